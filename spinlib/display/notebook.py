"""What a chapter puts on its page. Each output works in Jupyter and on the static site."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from html import escape
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from spinlib.display import html

RESULTS_KEY = "spinlib_results"
RESULTS_FORMAT_VERSION = 1
_FRAME_QUALITY = 70
_ON_INPUT = (
    "const f = this.closest('figure'), [text, source] = JSON.parse(f.dataset.frames)[this.value];"
    "f.querySelector('img').src = source; f.querySelector('output').textContent = text;"
    "this.setAttribute('aria-valuetext', text)"
)


def publish(bundle: dict[str, Any]) -> None:
    """Emit one output in several forms, keyed by MIME type."""
    from IPython.display import display  # slow to load, and no report needs it

    display(bundle, raw=True)


def show(figure: Figure, caption: str, alt: str, number: str = "") -> None:
    """A figure with its caption, its alt text, and a number such as "2.1" to refer to it by."""
    picture = html.render(figure)
    png = html.encode(picture, "png")
    page = html.figure_html(picture, caption, alt, number)
    publish({"text/html": page, "image/png": png, "text/plain": alt})


def say(markdown: str) -> None:
    """Prose that depends on results."""
    publish({"text/markdown": markdown, "text/plain": markdown})


def answer(markdown: str) -> None:
    """The answer to an exercise, folded in JupyterLab as well as on the site."""
    fold = '<details class="spin-answer"><summary>Show the answer</summary>'
    publish({"text/markdown": f"{fold}\n\n{markdown}\n\n</details>", "text/plain": markdown})


def note(text: str) -> None:
    """A remark that the reader should not miss."""
    publish({"text/html": html.note_html(text), "text/plain": text})


def table(header: Sequence[str], rows: Iterable[Iterable[object]], caption: str = "") -> None:
    """A table; numbers are rounded for reading."""
    cells = [[html.cell_text(value) for value in row] for row in rows]
    plain = "\n".join(" | ".join(row) for row in [header, *cells])
    publish({"text/html": html.table_html(header, cells, caption), "text/plain": plain})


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
    page = html.table_html(["Recorded result", "Value"], rows)
    plain = "\n".join(f"{name} = {value}" for name, value in rows)
    publish({"application/json": results_payload(results), "text/html": page, "text/plain": plain})


def results_payload(results: Mapping[str, Any]) -> dict[str, Any]:
    """The JSON object that carries `results`. JSON has no NaN or infinity, so those become null."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping | set):
            return dict(value) if isinstance(value, Mapping) else list(value)
        return value.tolist() if hasattr(value, "tolist") else str(value)

    values = json.loads(json.dumps(results, default=plain), parse_constant=lambda _: None)
    return {RESULTS_KEY: values, "format_version": RESULTS_FORMAT_VERSION}


def slider(
    draw: Callable[[Any], Figure],
    values: Iterable[Any],
    *,
    label: str,
    unit: str,
    caption: str,
    alt: str,
    start: int = 0,
    frames: int = 13,
    keep: Iterable[int] = (),
    number: str = "",
) -> None:
    """Show ``draw(value)`` under a slider over `values`, beginning at index `start`.

    With a kernel, each value is drawn when the reader reaches it. The static page holds up to
    `frames` of them, evenly spread, the first one shown, and those at the indices in `keep`.
    """
    import ipywidgets

    values, titled = list(values), html.caption_html(caption, number)
    texts = [f"{html.cell_text(value)} {unit}".strip() for value in values]
    layout: list[Any] = []

    @cache
    def frame(index: int) -> str:
        figure = draw(values[index])
        if len(layout) == len(figure.axes):  # keep the first frame's, so that nothing jumps
            figure.set_layout_engine("none")
            for ax, position in zip(figure.axes, layout, strict=True):
                ax.set_position(position)
        picture = html.render(figure)
        layout[:] = [ax.get_position(original=True) for ax in figure.axes]
        return html.data_url(picture, _FRAME_QUALITY)

    def still(index: int) -> str:
        return f"{html.image_html(frame(index), alt)}<p>{titled}</p>"

    image = ipywidgets.HTML(still(start))  # the Image widget has no alt text
    control = ipywidgets.SelectionSlider(
        options=[(text, index) for index, text in enumerate(texts)],
        value=start,
        description=label,
        style={"description_width": "initial"},
        layout={"width": "95%"},
    )
    control.observe(lambda change: setattr(image, "value", still(change.new)), "value")
    live = ipywidgets.VBox([control, image])

    spread = np.linspace(0, len(values) - 1, frames).round().astype(int).tolist()
    kept = sorted({start, *keep, *spread})
    stills = [(texts[index], frame(index)) for index in kept]
    text, source = stills[shown := kept.index(start)]
    name = escape(f"{label} ({unit})" if unit else label)
    static = (
        f'<figure class="spin-figure spin-slider"{html.anchor_html(number)} '
        f'data-frames="{escape(json.dumps(stills))}">'
        f'<label><span>{escape(label)}</span> <input type="range" min="0" max="{len(stills) - 1}" '
        f'value="{shown}" autocomplete="off" aria-label="{name}" aria-valuetext="{escape(text)}" '
        f'oninput="{_ON_INPUT}"> <output>{escape(text)}</output></label>'
        f"{html.image_html(source, alt)}<figcaption>{titled}</figcaption></figure>"
    )
    publish({**live._repr_mimebundle_(), "text/html": static, "text/plain": alt})
