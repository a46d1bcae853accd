"""A figure that the reader can move: an ipywidget in Jupyter, and plain HTML with no kernel."""

import json
from collections.abc import Callable, Iterable
from functools import cache
from html import escape
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from spinlib.display.html import anchor_html, caption_html, cell_text, data_url, image_html
from spinlib.display.notebook import publish
from spinlib.display.style import encode, render

_FRAME_QUALITY = 70
_ON_INPUT = (
    "const f = this.closest('figure'), [text, source] = JSON.parse(f.dataset.frames)[this.value];"
    "f.querySelector('img').src = source; f.querySelector('output').textContent = text;"
    "this.setAttribute('aria-valuetext', text)"
)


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

    values = list(values)
    texts = [f"{cell_text(value)} {unit}".strip() for value in values]
    layout: list[Any] = []

    @cache
    def frame(index: int) -> bytes:
        figure = draw(values[index])
        if len(layout) == len(figure.axes):  # keep the first frame's, so that nothing jumps
            figure.set_layout_engine("none")
            for ax, position in zip(figure.axes, layout, strict=True):
                ax.set_position(position)
        picture = render(figure)
        layout[:] = [ax.get_position(original=True) for ax in figure.axes]
        return encode(picture, quality=_FRAME_QUALITY)

    def still(index: int) -> str:
        return f"{image_html(data_url(frame(index)), alt)}<p>{caption_html(caption, number)}</p>"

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
    stills = [(texts[index], data_url(frame(index))) for index in kept]
    text, source = stills[shown := kept.index(start)]
    name = escape(f"{label} ({unit})" if unit else label)
    static = (
        f'<figure class="spin-figure spin-slider"{anchor_html(number)} '
        f'data-frames="{escape(json.dumps(stills))}">'
        f'<label><span>{escape(label)}</span> <input type="range" min="0" max="{len(stills) - 1}" '
        f'value="{shown}" autocomplete="off" aria-label="{name}" aria-valuetext="{escape(text)}" '
        f'oninput="{_ON_INPUT}"> <output>{escape(text)}</output></label>'
        f"{image_html(source, alt)}<figcaption>{caption_html(caption, number)}</figcaption>"
        "</figure>"
    )
    publish({**live._repr_mimebundle_(), "text/html": static, "text/plain": alt})
