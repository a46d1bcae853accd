"""Begin a chapter, and end it early without an error if its settings leave nothing to compute.

A notebook has no ``return``, and an exception would fail a sweep's run or the site's build. So
`stop_unless` gives IPython an input transformer, which replaces the code of each later cell by a
remark that the cell was skipped. The transformer lets the chapter's first cells through, and
`announce` removes it, so the reader can change the parameters and start again.
"""

import ast
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spinlib.display.notebook import note, record
from spinlib.errors import SpinlibWarning
from spinlib.experiment import Experiment
from spinlib.rows import Rows

_SKIPPED = "*Skipped. Change the parameters, and run the chapter again from its top.*"

# This is taken at import, before any call of `announce` has replaced it.
_python_showwarning = warnings.showwarning


def announce(experiment: Experiment, **others: tuple[ArrayLike, ArrayLike]) -> bool:
    """Say which settings differ from the paper's, and return True if none does.

    `others` gives (value, the paper's value) for parameters that are no part of the experiment.
    From here on, each of spinlib's warnings appears once, as a note on the page, and a chapter
    that `stop_unless` ended runs again.
    """
    transformers = _input_transformers()
    if transformers is not None and _skip_cell in transformers:
        transformers.remove(_skip_cell)
    show_warnings_as_notes()

    changes = {name: _rounded(value) for name, value in experiment.changes().items()}
    for name, (value, papers_value) in others.items():
        if not np.array_equal(value, papers_value):
            changes[name] = _rounded(value)

    if changes:
        listing = ", ".join(f"{name} = {value}" for name, value in changes.items())
        note(f"This run's settings are not the paper's: {listing}.", warns=False)
    return not changes


def _rounded(setting: object) -> object:
    """A setting as a note gives it, with any floats in it cut to six decimals."""
    if isinstance(setting, Rows):
        return "a table"

    values = np.asarray(setting)
    if values.dtype.kind == "f":
        values = values.round(6)
    return values.tolist()


def kind_of_noise(experiment: Experiment) -> str:
    """The conditions of a figure, as in "with thermal noise alone"."""
    if experiment.thermal_only() == experiment:
        return "thermal noise alone"
    return "the detector's and the surface's noise as stated"


def stop_unless(has_signal: object, *reasons: str, **results: object) -> None:
    """End the chapter here if there is no signal. It must be the last statement of its cell.

    The page gives the `reasons`, the run records ``has_signal=False`` and any `results`, and every
    later cell is skipped. That is no error to papermill, to a sweep or to the site's build.
    A chapter that runs as a plain script exits with status 0.
    """
    if has_signal:
        return

    note(" ".join([*reasons, "The rest of this page's code is not run."]))
    record(has_signal=False, **results)

    transformers = _input_transformers()
    if transformers is None:
        raise SystemExit(0)
    if _skip_cell not in transformers:
        transformers.append(_skip_cell)


def show_warnings_as_notes() -> None:
    """Put each of spinlib's warnings on the page once, and leave all others to Python."""
    shown = set()

    def show_warning(
        message: Warning | str, category: type[Warning], *where: Any, **options: Any
    ) -> None:
        if not issubclass(category, SpinlibWarning):
            _python_showwarning(message, category, *where, **options)
        elif str(message) not in shown:
            shown.add(str(message))
            note(f"Warning. {message}")

    warnings.simplefilter("always", SpinlibWarning)
    warnings.showwarning = show_warning


def _input_transformers() -> list[object] | None:
    """The functions that IPython applies to a cell before it runs, or None in a plain script."""
    from IPython import get_ipython  # IPython is slow to import, and reports do not need it.

    shell = get_ipython()
    return None if shell is None else shell.input_transformers_post


def _skip_cell(lines: list[str]) -> list[str]:
    """Replace a cell's code by a remark that it was skipped, unless it starts the chapter."""
    if _starts_a_chapter("".join(lines)):
        return lines
    return ["import spinlib.display\n", f"spinlib.display.say({_SKIPPED!r})\n"]


def _starts_a_chapter(source: str) -> bool:
    """Whether a cell is the set-up, which calls `announce`, or only sets parameters to literals."""
    try:
        cell = ast.parse(source)
    except (SyntaxError, ValueError):
        return False

    if any(_calls_announce(node) for node in ast.walk(cell)):
        return True
    return all(_assigns_a_literal(statement) for statement in cell.body)


def _calls_announce(node: ast.AST) -> bool:
    if not isinstance(node, ast.Call):
        return False
    function_name = ast.unparse(node.func)
    return function_name == "announce" or function_name.endswith(".announce")


def _assigns_a_literal(statement: ast.stmt) -> bool:
    if not isinstance(statement, ast.Assign | ast.AnnAssign) or statement.value is None:
        return False
    try:
        ast.literal_eval(statement.value)
    except ValueError:
        return False
    return True
