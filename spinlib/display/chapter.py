"""Begin a chapter; and end it early, without an error, if its settings leave nothing to compute.

A notebook has no ``return``, and an exception would fail a sweep's run or the site's build. So the
kernel is told to pass over the later cells, until the chapter is started again from its top.
"""

import ast
import sys
import warnings
from typing import Any

import numpy as np

from spinlib.display.notebook import note, record
from spinlib.errors import SpinlibWarning
from spinlib.experiment import Experiment

_python_showwarning = warnings.showwarning

_SKIPPED = "*Skipped. Change the parameters, and run the chapter again from its top.*"


def _shell() -> Any:
    return sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None


def stop_unless(has_signal: object, *reasons: str, **results: Any) -> None:
    """End the chapter here if there is no signal. It must be the last statement of its cell.

    The page gives the `reasons`, the run records ``has_signal=False`` and any `results`, and every
    later cell is skipped. That is no error to papermill, to a sweep or to the site's build.
    """
    if not has_signal:
        note(" ".join([*reasons, "The rest of this page's code is not run."]))
        record(has_signal=False, **results)
        if (shell := _shell()) is None:  # a plain script
            raise SystemExit(0)
        if _skip not in shell.input_transformers_post:
            shell.input_transformers_post.append(_skip)


def announce(experiment: Experiment, **others: tuple[Any, Any]) -> bool:
    """Say which settings differ from the paper's, and return whether none does.

    `others` gives (value, the paper's value) for parameters that are no part of the experiment.
    From here on, each of spinlib's warnings appears once, as a note on the page.
    A chapter that `stop_unless` ended can run again.
    """
    if (shell := _shell()) is not None and _skip in shell.input_transformers_post:
        shell.input_transformers_post.remove(_skip)
    seen = set()

    def showwarning(message: Warning | str, category: type[Warning], *more: Any) -> None:
        if not issubclass(category, SpinlibWarning):
            _python_showwarning(message, category, *more)
        elif str(message) not in seen:
            seen.add(str(message))
            note(f"Warning. {message}")

    warnings.simplefilter("always", SpinlibWarning)
    warnings.showwarning = showwarning  # type: ignore[assignment]
    changes = experiment.changes()
    for name, (now, then) in others.items():
        if not np.array_equal(now, then):
            changes[name] = np.round(now, 6).tolist()
    if changes:
        listing = ", ".join(f"{name} = {value}" for name, value in changes.items())
        note(f"This run's settings are not the paper's: {listing}.")
    return not changes


def _skip(lines: list[str]) -> list[str]:
    if _starts_a_chapter("".join(lines)):
        return lines
    return [f"__import__('spinlib.display').display.say({_SKIPPED!r})\n"]


def _starts_a_chapter(source: str) -> bool:
    """Whether a cell only sets parameters to literals, or is the set-up that calls `announce`."""
    try:
        cell = ast.parse(source)
        calls = [ast.unparse(node.func) for node in ast.walk(cell) if isinstance(node, ast.Call)]
        if any(name.rpartition(".")[2] == "announce" for name in calls):
            return True
        for line in cell.body:
            if not isinstance(line, ast.Assign | ast.AnnAssign) or line.value is None:
                return False
            ast.literal_eval(line.value)
    except (SyntaxError, ValueError):
        return False
    return True
