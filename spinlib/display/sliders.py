"""A figure under a slider, which works both in Jupyter and on the static site.

One output carries two sliders. Jupyter shows a widget, for which the kernel draws each value when
the reader reaches it. The static site has no kernel, so it shows an HTML slider over a few frames
that were drawn beforehand.
"""

import json
from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from spinlib.display import html
from spinlib.display.notebook import is_left_undrawn, publish, save_if_asked

# A page holds many frames, so they are compressed harder than a single figure is.
_FRAME_QUALITY = 70

# The browser runs this when the static slider moves. It shows the chosen frame and its text, and
# gives the text to screen readers.
_ON_INPUT = (
    "const f = this.closest('figure'), [text, source] = JSON.parse(f.dataset.frames)[this.value];"
    "f.querySelector('img').src = source; f.querySelector('output').textContent = text;"
    "this.setAttribute('aria-valuetext', text)"
)


class _Frame(NamedTuple):
    """One stop of the static slider. In JSON it is the pair that `_ON_INPUT` reads."""

    text: str
    source: str


class _Pictures:
    """The picture for each of a slider's values, drawn when it is first needed and then kept."""

    def __init__(self, draw: Callable[[Any], Figure], values: Sequence[object]) -> None:
        self._draw = draw
        self._values = values
        self._sources: dict[int, str] = {}
        self._axes_positions: list[Bbox] = []

    def first(self, index: int) -> Figure:
        """Draw the picture that the others' axes will follow, and return its figure."""
        figure = self._draw(self._values[index])
        self._sources[index] = self._render(figure)
        return figure

    def source(self, index: int) -> str:
        """The data URL of the picture for the value at `index`."""
        if index not in self._sources:
            figure = self._draw(self._values[index])
            self._sources[index] = self._render(figure)
        return self._sources[index]

    def _render(self, figure: Figure) -> str:
        """Render a figure with its axes where the last one's were, so that nothing jumps."""
        if len(figure.axes) == len(self._axes_positions):
            figure.set_layout_engine("none")
            for ax, position in zip(figure.axes, self._axes_positions, strict=True):
                ax.set_position(position)

        picture = html.render(figure)
        self._axes_positions = [ax.get_position(original=True) for ax in figure.axes]
        return html.data_url(picture, _FRAME_QUALITY)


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
    """Show ``draw(value)`` under a slider over `values`.

    Args:
        draw: A function that makes the figure for one value.
        values: The values at which the slider stops.
        label: The name of the quantity that the slider sets.
        unit: Its unit, which follows each value.
        caption: The text below the figure.
        alt: A description of the figure, for those who cannot see it.
        start: The index of the value that is shown first.
        frames: How many values, evenly spread, the static page holds. It also holds `start`.
        keep: The indices of further values for the static page to hold.
        number: A number such as "2.1", by which the text refers to the figure.
    """
    if is_left_undrawn(caption):
        return

    values = list(values)
    texts = [f"{html.cell_text(value)} {unit}".strip() for value in values]
    pictures = _Pictures(draw, values)
    save_if_asked(pictures.first(start), number)
    caption_html = html.caption_html(caption, number)

    def captioned_picture(index: int) -> str:
        return f"{html.image_html(pictures.source(index), alt)}<p>{caption_html}</p>"

    widget_bundle = _widget_bundle(captioned_picture, texts, start, label)

    evenly_spread = np.linspace(0, len(values) - 1, frames).round().astype(int).tolist()
    kept_indices = sorted({start, *keep, *evenly_spread})
    kept_frames = [_Frame(texts[index], pictures.source(index)) for index in kept_indices]
    first_shown = kept_indices.index(start)

    static_html = (
        f'<figure class="spin-figure spin-slider"{html.anchor_html(number)} '
        f'data-frames="{escape(json.dumps(kept_frames))}">'
        f"{_control_html(kept_frames, first_shown, label, unit)}"
        f"{html.image_html(kept_frames[first_shown].source, alt)}"
        f"<figcaption>{caption_html}</figcaption></figure>"
    )
    publish({**widget_bundle, "text/html": static_html, "text/plain": alt})


def _widget_bundle(
    html_at: Callable[[int], str], texts: Sequence[str], start: int, label: str
) -> dict[str, Any]:
    """Make Jupyter's slider above ``html_at(index)``, and return the output that shows it."""
    import ipywidgets  # This is slow to import, and reports do not need it.

    # An HTML widget holds the picture, because the Image widget has no alt text.
    picture = ipywidgets.HTML(html_at(start))
    control = ipywidgets.SelectionSlider(
        options=[(text, index) for index, text in enumerate(texts)],
        value=start,
        description=label,
        style={"description_width": "initial"},
        layout={"width": "95%"},
    )

    def show_chosen(change: dict[str, Any]) -> None:
        picture.value = html_at(change["new"])

    control.observe(show_chosen, "value")
    return ipywidgets.VBox([control, picture])._repr_mimebundle_()


def _control_html(frames: Sequence[_Frame], first_shown: int, label: str, unit: str) -> str:
    """The static slider itself, between its label and the text of its value."""
    spoken_label = f"{label} ({unit})" if unit else label
    value_html = escape(frames[first_shown].text)
    return (
        f"<label><span>{escape(label)}</span> "
        f'<input type="range" min="0" max="{len(frames) - 1}" value="{first_shown}" '
        f'autocomplete="off" aria-label="{escape(spoken_label)}" aria-valuetext="{value_html}" '
        f'oninput="{_ON_INPUT}"> '
        f"<output>{value_html}</output></label>"
    )
