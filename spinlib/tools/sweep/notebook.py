"""What a notebook takes, read from its parameters cell without running it."""

import ast
import io
import json
import re
import tokenize
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nbformat

from spinlib.errors import InputError
from spinlib.experiment import PARAMETERS, Experiment
from spinlib.lab.files.text.encoding import read_text
from spinlib.tools.sweep.values import digest

_KINDS = {kind.__name__: kind for kind in (bool, int, float, str, list, dict)} | {"tuple": list}


@dataclass(frozen=True)
class Parameter:
    """One name that the parameters cell assigns."""

    default: Any  # None when it is no literal
    kind: type | None  # None when it takes any value
    about: str  # the comment that follows it
    derived_from: frozenset[str]
    in_experiment: bool


@dataclass(frozen=True)
class Notebook:
    """A notebook without its outputs, ready to be sent to a worker."""

    path: Path
    text: str
    sha256: str  # of the cells' source and tags: saving it with outputs changes nothing
    parameters: dict[str, Parameter]


def read_notebook(path: Path) -> Notebook:
    """Read and check the notebook at `path`."""
    text = read_text(path)
    try:
        with warnings.catch_warnings(action="ignore"):  # about cell ids, which it mends
            nb = nbformat.v4.upgrade(nbformat.reads(text, as_version=4))
            nb.cells = [c for c in nb.cells if not _tagged(c, "injected-parameters")]
            nb.metadata.pop("widgets", None)
            nb.metadata.pop("papermill", None)
            for cell in nb.cells:
                if cell.cell_type == "code":
                    cell.outputs, cell.execution_count = [], None
            sha256 = digest([[c.cell_type, c.source, c.metadata.get("tags", [])] for c in nb.cells])
            language = nb.metadata.get("kernelspec", {}).get("language", "python").lower()
    except Exception:  # nbformat raises whatever the broken JSON leads it into
        raise InputError(f"{path} is no Jupyter notebook. Give an .ipynb file.") from None
    if not language.startswith(("python", "ipython")):
        raise InputError(f"{path} is written in {language}. A sweep runs Python notebooks.")
    cell = next((c for c in nb.cells if _tagged(c, "parameters")), None)
    if cell is None or cell.cell_type != "code":
        raise InputError(
            f"{path} has no code cell tagged 'parameters'. Assign the defaults in one cell and "
            "add that tag (in JupyterLab: Property Inspector, Add Tag)."
        )
    code = "\n".join(c.source for c in nb.cells if c.cell_type == "code")
    try:
        parameters = _parameters(cell.source, "spinlib" in code and "Experiment" in code)
    except (SyntaxError, ValueError) as error:
        raise InputError(f"Mend the parameters cell of {path}: {error}.") from None
    return Notebook(path, json.dumps(nb), sha256, parameters)


def _tagged(cell: Any, tag: str) -> bool:
    return tag in cell.metadata.get("tags", [])


def _parameters(source: str, uses_experiment: bool) -> dict[str, Parameter]:
    """Parse the cell as Python; papermill's own pattern misses a line with ``=`` in its comment."""
    source = re.sub(r"(?m)^[%!].*", "", source)  # IPython's magics
    statements = ast.parse(source, "cell").body
    tokens = tokenize.generate_tokens(io.StringIO(source).readline)
    comments = {t.start[0]: t.string.lstrip("# ") for t in tokens if t.type == tokenize.COMMENT}
    found = {}
    for node in statements:
        if not isinstance(node, ast.Assign | ast.AnnAssign) or node.value is None:
            continue
        about = comments.get(node.end_lineno or 0) or comments.get(node.lineno, "")
        targets = node.targets if isinstance(node, ast.Assign) else [node.target]
        for name, value in [pair for target in targets for pair in _unpack(target, node.value)]:
            try:
                default = ast.literal_eval(value)
            except (ValueError, TypeError):
                default = None
            kind: type | None = _KINDS.get(type(default).__name__)
            if isinstance(node, ast.AnnAssign):
                kind = _KINDS.get(ast.unparse(node.annotation).partition("[")[0].lower())
            in_experiment = uses_experiment and _is_field(name, default)
            if in_experiment:
                kind = type(PARAMETERS[name].default)
            uses = frozenset(n.id for n in ast.walk(value) if isinstance(n, ast.Name))
            found[name] = Parameter(default, kind, about, uses, in_experiment)
    return found


def _unpack(target: ast.expr, value: ast.expr) -> list[tuple[str, ast.expr]]:
    """Each name of ``a = 1`` or ``a, b = 1, 2`` with its expression."""
    if isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple):
        return [p for t, v in zip(target.elts, value.elts, strict=False) for p in _unpack(t, v)]
    return [(target.id, value)] if isinstance(target, ast.Name) else []


def _is_field(name: str, default: Any) -> bool:
    """Whether this is the Experiment's parameter, and not a namesake such as model = "linear"."""
    try:
        Experiment.check(name, default)
    except InputError:
        return False
    return True
