"""What a chapter puts on its page. Each output works in Jupyter and on the static site."""

import base64
import json
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from spinlib.display.html import cell_text, figure_html, note_html, table_html
from spinlib.display.stop import resume, skip_later_cells
from spinlib.display.style import encode, render
from spinlib.errors import SpinlibWarning
from spinlib.experiment import Experiment

_python_showwarning = warnings.showwarning

RESULTS_KEY = "spinlib_results"
RESULTS_FORMAT_VERSION = 1


def publish(bundle: dict[str, Any]) -> None:
    """Emit one output in several forms, keyed by MIME type."""
    from IPython.display import display  # slow to load, and no report needs it

    display(bundle, raw=True)


def show(figure: Figure, caption: str, alt: str, number: str = "") -> None:
    """A figure with its caption, its alt text, and a number such as "2.1" to refer to it by."""
    picture = render(figure)
    png = base64.b64encode(encode(picture, "png")).decode()
    html = figure_html(picture, caption, alt, number)
    publish({"text/html": html, "image/png": png, "text/plain": alt})


def say(markdown: str) -> None:
    """Prose that depends on results."""
    publish({"text/markdown": markdown, "text/plain": markdown})


def answer(markdown: str) -> None:
    """The answer to an exercise, folded in JupyterLab as well as on the site."""
    fold = '<details class="spin-answer"><summary>Show the answer</summary>'
    publish({"text/markdown": f"{fold}\n\n{markdown}\n\n</details>", "text/plain": markdown})


def note(text: str) -> None:
    """A remark that the reader should not miss."""
    publish({"text/html": note_html(text), "text/plain": text})


def table(header: Sequence[str], rows: Iterable[Iterable[object]], caption: str = "") -> None:
    """A table; numbers are rounded for reading."""
    cells = [[cell_text(value) for value in row] for row in rows]
    plain = "\n".join(" | ".join(row) for row in [header, *cells])
    publish({"text/html": table_html(header, cells, caption), "text/plain": plain})


def compare(rows: Iterable[Iterable[object]], as_in_paper: bool) -> None:
    """Rows of (quantity, computed here, printed in the paper)."""
    if as_in_paper:
        table(["Quantity", "This build", "The paper"], rows)
    else:
        caption = "These settings are not the paper's, so the two columns need not agree."
        table(["Quantity", "Your settings", "The paper, at its own settings"], rows, caption)


def record(**results: Any) -> None:
    """Results in machine-readable form, for a sweep or a script, and as a table for the reader."""
    rows = [[name, value] for name, value in results.items()]
    publish(
        {
            "application/json": results_payload(results),
            "text/html": table_html(["Recorded result", "Value"], rows),
            "text/plain": "\n".join(f"{name} = {value}" for name, value in rows),
        }
    )


def stop_unless(has_signal: object, *reasons: str, **results: Any) -> None:
    """End the chapter here if there is no signal. It must be the last statement of its cell.

    The page gives the `reasons`, the run records ``has_signal=False`` and any `results`, and every
    later cell is skipped. That is no error to papermill, to a sweep or to the site's build.
    """
    if not has_signal:
        note(" ".join([*reasons, "The rest of this page's code is not run."]))
        record(has_signal=False, **results)
        skip_later_cells()


def announce(experiment: Experiment, **others: tuple[Any, Any]) -> bool:
    """Say which settings differ from the paper's, and return whether none does.

    `others` gives (value, the paper's value) for parameters that are no part of the experiment.
    From here on, each of spinlib's warnings appears once, as a note on the page.
    A chapter that `stop_unless` ended can run again.
    """
    resume()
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


def results_payload(results: Mapping[str, Any]) -> dict[str, Any]:
    """The JSON object that carries `results`. JSON has no NaN or infinity, so those become null."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping | set):
            return dict(value) if isinstance(value, Mapping) else list(value)
        return value.tolist() if hasattr(value, "tolist") else str(value)

    values = json.loads(json.dumps(results, default=plain), parse_constant=lambda _: None)
    return {RESULTS_KEY: values, "format_version": RESULTS_FORMAT_VERSION}
