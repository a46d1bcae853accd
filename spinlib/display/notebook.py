"""Put a chapter's figures, prose, tables and results on its page.

Each output is published in several forms at once. Jupyter, the static site, a terminal and a sweep
then each take the form that they can use.
"""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import spinlib
from spinlib.display import html

# A sweep finds a run's results under this key, in one of the notebook's JSON outputs.
RESULTS_KEY = "spinlib_results"
RESULTS_FORMAT_VERSION = 1

# It finds warnings, and figures that were left out, under these keys of an output's metadata.
WARNING_KEY = "spinlib_warning"
UNDRAWN_KEY = "spinlib_undrawn"

FIGURES_VARIABLE = "SPINLIB_FIGURES"  # of the environment, which a sweep sets to "no"


@dataclass
class _Saving:
    """Where this notebook's figures are saved, if anywhere, and how many had no number."""

    folder: Path | None = None
    unnumbered: int = 0


_saving = _Saving()


def save_figures_in(folder: object) -> None:
    """From here on, save each figure in `folder` as SVG, with its numbers as CSV. "" ends that."""
    if folder:
        spinlib.require("lab", "Saving figures")
    _saving.folder = Path(str(folder)).expanduser() if folder else None
    _saving.unnumbered = 0


def save_if_asked(figure: Figure, number: str) -> None:
    """Save a figure, if `save_figures_in` has named a folder."""
    if _saving.folder is None:
        return
    if not number:
        _saving.unnumbered += 1
    spinlib.save_figure(figure, _saving.folder, f"figure_{number or _saving.unnumbered}")


def is_left_undrawn(caption: str) -> bool:
    """Whether nobody will look at this run's figures. If so, the caption stands in for one."""
    if os.environ.get(FIGURES_VARIABLE) != "no":
        return False
    publish({"text/plain": f"Not drawn: {caption}"}, {UNDRAWN_KEY: True})
    return True


def publish(bundle: dict[str, Any], metadata: dict[str, Any] | None = None) -> None:
    """Emit one output in several forms, keyed by MIME type."""
    from IPython.display import display  # IPython is slow to import, and reports do not need it.

    display(bundle, raw=True, metadata=metadata)


def show(figure: Figure, caption: str, alt: str, number: str = "") -> None:
    """Show a figure with its caption, its alt text, and a number such as "2.1" to refer to."""
    if is_left_undrawn(caption):
        return

    save_if_asked(figure, number)
    picture = html.render(figure)
    png = html.png_base64(picture)
    captioned = html.figure_html(picture, caption, alt, number)
    publish({"text/html": captioned, "image/png": png, "text/plain": alt})


def say(markdown: str) -> None:
    """Show prose that depends on results."""
    publish({"text/markdown": markdown, "text/plain": markdown})


def answer(markdown: str) -> None:
    """Show an exercise's working and its answer, folded in JupyterLab as well as on the site."""
    folded = (
        '<details class="spin-answer"><summary>Show the worked solution</summary>'
        f"\n\n{markdown}\n\n</details>"
    )
    publish({"text/markdown": folded, "text/plain": markdown})


def note(text: str, warns: bool = True) -> None:
    """Show a remark that the reader should not miss. A sweep's report lists those that warn."""
    metadata = {WARNING_KEY: text.removeprefix("Warning. ")} if warns else None
    publish({"text/html": html.note_html(text), "text/plain": text}, metadata)


def table(header: Sequence[str], rows: Iterable[Iterable[object]], caption: str = "") -> None:
    """Show a table, with its numbers rounded for reading."""
    text_rows = [html.row_texts(row) for row in rows]
    plain = "\n".join(" | ".join(texts) for texts in [header, *text_rows])
    publish({"text/html": html.table_html(header, text_rows, caption), "text/plain": plain})


def compare(rows: Iterable[Iterable[object]], as_in_paper: bool) -> None:
    """Show a table whose rows are (quantity, value computed here, value printed in the paper)."""
    if as_in_paper:
        table(["Quantity", "This build", "The paper"], rows)
    else:
        caption = "These settings are not the paper's, so the two columns need not agree."
        table(["Quantity", "Your settings", "The paper, at its own settings"], rows, caption)


def record(**results: object) -> None:
    """Publish results as JSON for a sweep or a script, and as a table for the reader."""
    for_reader = html.table_html(["Recorded result", "Value"], results.items())
    plain = "\n".join(f"{name} = {value}" for name, value in results.items())
    payload = results_payload(results)
    publish({"application/json": payload, "text/html": for_reader, "text/plain": plain})


def results_payload(results: Mapping[str, object]) -> dict[str, Any]:
    """The JSON object that carries `results`. JSON has no NaN or infinity, so those become null."""
    # Writing the results and reading them back converts the values at every depth.
    text = json.dumps(results, default=_as_json_type)
    values = json.loads(text, parse_constant=lambda _: None)
    return {RESULTS_KEY: values, "format_version": RESULTS_FORMAT_VERSION}


def _as_json_type(value: object) -> object:
    """The nearest thing that JSON can hold to a value that it cannot, such as a NumPy array."""
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, set):
        return list(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    return str(value)
