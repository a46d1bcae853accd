"""Put a chapter's figures, prose, tables and results on its page.

Each output is published in several forms at once. Jupyter, the static site, a terminal and a sweep
then each take the form that they can use.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from spinlib.display import html

# A sweep finds a run's results under this key, in one of the notebook's JSON outputs.
RESULTS_KEY = "spinlib_results"
RESULTS_FORMAT_VERSION = 1


def publish(bundle: dict[str, Any]) -> None:
    """Emit one output in several forms, keyed by MIME type."""
    from IPython.display import display  # IPython is slow to import, and reports do not need it.

    display(bundle, raw=True)


def show(figure: Figure, caption: str, alt: str, number: str = "") -> None:
    """Show a figure with its caption, its alt text, and a number such as "2.1" to refer to."""
    picture = html.render(figure)
    png = html.png_base64(picture)
    captioned = html.figure_html(picture, caption, alt, number)
    publish({"text/html": captioned, "image/png": png, "text/plain": alt})


def say(markdown: str) -> None:
    """Show prose that depends on results."""
    publish({"text/markdown": markdown, "text/plain": markdown})


def answer(markdown: str) -> None:
    """Show the answer to an exercise, folded in JupyterLab as well as on the site."""
    folded = (
        '<details class="spin-answer"><summary>Show the answer</summary>'
        f"\n\n{markdown}\n\n</details>"
    )
    publish({"text/markdown": folded, "text/plain": markdown})


def note(text: str) -> None:
    """Show a remark that the reader should not miss."""
    publish({"text/html": html.note_html(text), "text/plain": text})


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
