"""Read a notebook, and learn which parameters it takes without running it.

They are the names that its cell tagged ``parameters`` assigns. That cell is parsed as Python here,
because papermill's own reading misses a line that has ``=`` in its comment.
"""

import ast
import io
import json
import math
import re
import tokenize
import warnings
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode

from spinlib.errors import InputError
from spinlib.experiment import PARAMETERS, Experiment
from spinlib.lab.files.text.encoding import read_text
from spinlib.tools.sweep.values import digest

# A value reaches a run as JSON, where a tuple is a list.
_KIND_BY_TYPE_NAME: dict[str, type] = {
    "bool": bool,
    "int": int,
    "float": float,
    "str": str,
    "list": list,
    "tuple": list,
    "dict": dict,
}
REMARK_TAG = "sweep-remark"
_ADDED_BY_A_RUN = {"injected-parameters", "papermill-error-cell-tag", REMARK_TAG}
UNUSED_HEADING = "Accepted, but not used by this chapter"
_IPYTHON_MAGIC = re.compile(r"^[%!].*", re.MULTILINE)


@dataclass(frozen=True)
class Parameter:
    """One name that the parameters cell assigns."""

    default: Any  # None when it is not a literal
    kind: type | None  # None when it takes any value
    about: str  # the comment that follows it
    derived_from: frozenset[str]  # the names from which its default is computed
    in_experiment: bool  # whether it is one of the parameters of an `Experiment`
    may_be_none: bool = False  # whether its annotation allows None beside its kind
    is_used: bool = True  # False below the comment `UNUSED_HEADING`


@dataclass(frozen=True)
class Notebook:
    """A notebook without its outputs, ready to be sent to a worker."""

    path: Path
    text: str
    sha256: str  # of the cells' source and tags, so saving it with outputs changes nothing
    parameters: dict[str, Parameter]
    code: str  # the source of all its code cells
    results_about: dict[str, str]  # the comment beside each name in a call of `record`
    overwritten: dict[str, int]  # the cell, from 1, that resets a parameter before it is used
    injected: dict[str, Any]  # the values with which papermill last ran it


def read_notebook(path: Path) -> Notebook:
    """Read and check the notebook at `path`."""
    text = read_text(path)
    try:
        with warnings.catch_warnings(action="ignore"):  # about cell ids, which nbformat mends
            notebook = nbformat.v4.upgrade(nbformat.reads(text, as_version=4))
        injected = _injected_values(notebook)
        _clear_earlier_run(notebook)
        sha256 = digest([[cell.cell_type, cell.source, _tags(cell)] for cell in notebook.cells])
        kernelspec = notebook.metadata.get("kernelspec", {})
        language = kernelspec.get("language", "python").lower()
    except Exception:  # nbformat raises whatever the broken JSON leads it into
        raise InputError(f"{path} is no Jupyter notebook. Give an .ipynb file.") from None

    if not language.startswith(("python", "ipython")):
        raise InputError(f"{path} is written in {language}. A sweep runs Python notebooks.")

    tagged = [cell for cell in notebook.cells if "parameters" in _tags(cell)]
    if not tagged or tagged[0].cell_type != "code":
        raise InputError(
            f"{path} has no code cell tagged 'parameters'. Assign the defaults in one cell and "
            "add that tag (in JupyterLab: Property Inspector, Add Tag)."
        )

    code = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    uses_experiment = "spinlib" in code and ("Experiment" in code or "read_parameters" in code)
    try:
        parameters = _read_parameters(tagged[0].source, uses_experiment)
    except (SyntaxError, ValueError) as error:
        raise InputError(f"Mend the parameters cell of {path}: {error}.") from None

    return Notebook(
        path=path,
        text=json.dumps(notebook),
        sha256=sha256,
        parameters=parameters,
        code=code,
        results_about=_results_about(notebook),
        overwritten=_overwritten(notebook, parameters),
        injected=injected,
    )


def _statements(cell: NotebookNode) -> list[ast.stmt]:
    """Those of a code cell, or none if it is not plain Python."""
    if cell.cell_type != "code":
        return []
    try:
        return ast.parse(_IPYTHON_MAGIC.sub("", cell.source)).body
    except (SyntaxError, ValueError):
        return []


def _injected_values(notebook: NotebookNode) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for cell in notebook.cells:
        if "injected-parameters" in _tags(cell):
            for statement in _statements(cell):
                values |= _literals_assigned(statement)
    return values


def _literals_assigned(statement: ast.stmt) -> dict[str, Any]:
    """The names to which a statement gives a plain value, with those values."""
    if not isinstance(statement, ast.Assign | ast.AnnAssign) or statement.value is None:
        return {}

    literals = {}
    for target in statement.targets if isinstance(statement, ast.Assign) else [statement.target]:
        for name, value in _assignments(target, statement.value):
            with suppress(ValueError, TypeError):
                literals[name] = ast.literal_eval(value)
    return literals


def _overwritten(notebook: NotebookNode, parameters: Collection[str]) -> dict[str, int]:
    """papermill's values follow the first parameters cell, so a later cell can undo them."""
    first = next(i for i, cell in enumerate(notebook.cells) if "parameters" in _tags(cell))
    unread = set(parameters)
    overwritten: dict[str, int] = {}

    for number, cell in enumerate(notebook.cells[first + 1 :], first + 2):
        for statement in _statements(cell):
            names = [node for node in ast.walk(statement) if isinstance(node, ast.Name)]
            read = {name.id for name in names if isinstance(name.ctx, ast.Load)}
            if "parameters" in _tags(cell):
                reset = {name.id for name in names}.intersection(parameters) - read
            else:
                reset = unread.intersection(_literals_assigned(statement))
            overwritten = dict.fromkeys(reset, number) | overwritten
            unread = set() if read & {"globals", "locals", "vars"} else unread - read
    return overwritten


def _results_about(notebook: NotebookNode) -> dict[str, str]:
    about: dict[str, str] = {}
    for cell in notebook.cells:
        nodes = [node for statement in _statements(cell) for node in ast.walk(statement)]
        calls = [node for node in nodes if isinstance(node, ast.Call)]
        for call in calls:
            if ast.unparse(call.func).rpartition(".")[2] == "record":
                about |= _keywords_about(call, _IPYTHON_MAGIC.sub("", cell.source))
    return about


def _keywords_about(call: ast.Call, source: str) -> dict[str, str]:
    """The comment after each keyword that has its line to itself."""
    comments = _comments_by_line(source)
    lines = [keyword.end_lineno or keyword.lineno for keyword in call.keywords]
    return {
        keyword.arg: comments[line]
        for keyword, line in zip(call.keywords, lines, strict=True)
        if keyword.arg and line in comments and lines.count(line) == 1
    }


def _tags(cell: NotebookNode) -> list[str]:
    return cell.metadata.get("tags", [])


def _clear_earlier_run(notebook: NotebookNode) -> None:
    """Remove what Jupyter or papermill left in the notebook when it was last run."""
    notebook.cells = [cell for cell in notebook.cells if not _ADDED_BY_A_RUN & set(_tags(cell))]
    notebook.metadata.pop("widgets", None)
    notebook.metadata.pop("papermill", None)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = []
            cell.execution_count = None


def _read_parameters(source: str, uses_experiment: bool) -> dict[str, Parameter]:
    """The parameters that a cell with this `source` assigns, by name."""
    source = _IPYTHON_MAGIC.sub("", source)
    statements = ast.parse(source, "cell").body
    comments = _comments_by_line(source)
    headings = [line for line, comment in comments.items() if comment == UNUSED_HEADING]
    first_unused_line = min(headings, default=math.inf)

    parameters = {}
    for statement in statements:
        if isinstance(statement, ast.Assign):
            targets = statement.targets
            annotation = None
        elif isinstance(statement, ast.AnnAssign):
            targets = [statement.target]
            annotation = statement.annotation
        else:
            continue
        if statement.value is None:  # an annotation alone
            continue

        # A value of several lines has its comment after the last of them, or else the first.
        last_line = statement.end_lineno or statement.lineno
        about = comments.get(last_line) or comments.get(statement.lineno, "")
        for target in targets:
            for name, value in _assignments(target, statement.value):
                parameter = _parameter(name, value, annotation, about, uses_experiment)
                parameters[name] = replace(parameter, is_used=statement.lineno < first_unused_line)
    return parameters


def _comments_by_line(source: str) -> dict[int, str]:
    comments = {}
    for token in tokenize.generate_tokens(io.StringIO(source).readline):
        if token.type == tokenize.COMMENT:
            line, _column = token.start
            comments[line] = token.string.lstrip("# ")
    return comments


def _assignments(target: ast.expr, value: ast.expr) -> Iterator[tuple[str, ast.expr]]:
    """Each name that ``a = 1`` or ``a, b = 1, 2`` assigns, with its expression."""
    if isinstance(target, ast.Name):
        yield target.id, value
    elif isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple):
        for inner_target, inner_value in zip(target.elts, value.elts, strict=False):
            yield from _assignments(inner_target, inner_value)


def _parameter(
    name: str, value: ast.expr, annotation: ast.expr | None, about: str, uses_experiment: bool
) -> Parameter:
    """The parameter that one assignment defines.

    Its type is the one that `Experiment` gives it, or else its annotation's, or else its default's.
    """
    try:
        default = ast.literal_eval(value)
    except (ValueError, TypeError):
        default = None

    in_experiment = uses_experiment and _experiment_accepts(name, default)
    may_be_none = False
    kind: type | None
    if in_experiment and Experiment.takes_a_file(name):
        kind = None  # a table, or the name of its file
    elif in_experiment:
        kind = type(PARAMETERS[name].default)
    elif annotation is not None:
        kind, may_be_none = _annotated_kind(annotation)
    else:
        kind = _KIND_BY_TYPE_NAME.get(type(default).__name__)

    derived_from = frozenset(node.id for node in ast.walk(value) if isinstance(node, ast.Name))
    return Parameter(default, kind, about, derived_from, in_experiment, may_be_none)


def _annotated_kind(annotation: ast.expr) -> tuple[type | None, bool]:
    """The one type that an annotation allows, if it is one; and whether it allows None too."""
    text = ast.unparse(annotation).strip("'").replace("typing.", "")
    text = re.sub(r"^Optional\[(.*)\]$", r"\1 | None", text)
    text = re.sub(r"^Union\[(\w+), (\w+)\]$", r"\1 | \2", text)

    outer_types = re.sub(r"\[.*\]", "", text).lower().split(" | ")  # list, of List[float]
    others = [name for name in outer_types if name != "none"]
    kind = _KIND_BY_TYPE_NAME.get(others[0]) if len(others) == 1 else None
    return kind, "none" in outer_types


def _experiment_accepts(name: str, default: Any) -> bool:
    """Whether this is a parameter of `Experiment`, and not a namesake such as model = "linear"."""
    try:
        Experiment.check(name, default)
    except InputError:
        return False
    return True
