"""Turn figures, tables and notes into HTML that needs no other file.

A picture is embedded as a data URL, and a page carries its own style sheet. Every argument that is
text is escaped here, unless its name ends in ``_html``.
"""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from numbers import Integral, Real
from pathlib import Path
from urllib.parse import quote

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

# WebP's quality runs from 0 to 100.
_FIGURE_QUALITY = 88
# Both are below Pillow's defaults, which make files a little smaller but take longer.
_WEBP_EFFORT = 2
_PNG_COMPRESSION = 3

# These widths, in characters, decide whether a table fits on a phone.
_PHONE_WIDTH = 40
_CELL_PADDING = 2
_LONGEST_PHRASE = 60  # A longer text is taken for a sentence.
_SENTENCE_WIDTH = 24  # A sentence is hard to read in a narrower column.

# The background is translucent, so that it suits both a light and a dark page.
_NOTE_STYLE = (
    "border-left:4px solid #E69F00;background:#E69F0022;padding:0.5em 0.8em;margin:0.5em 0"
)

_MOST_DECIMALS = 6


class Link(str):
    """A relative path, which a table shows as a link to that file."""


def render(figure: Figure) -> Image.Image:
    """Draw the figure, and return its pixels."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    return Image.fromarray(pixels).convert("RGB")


def png_base64(picture: Image.Image) -> str:
    """The picture as a PNG file, in base 64."""
    file = io.BytesIO()
    picture.save(file, "png", compress_level=_PNG_COMPRESSION)
    return base64.b64encode(file.getvalue()).decode()


def data_url(picture: Image.Image, quality: int = _FIGURE_QUALITY) -> str:
    """The picture as a WebP file within a URL, which can be the source of an image."""
    file = io.BytesIO()
    picture.save(file, "webp", quality=quality, method=_WEBP_EFFORT)
    encoded = base64.b64encode(file.getvalue()).decode()
    return f"data:image/webp;base64,{encoded}"


def image_html(source: str, alt: str) -> str:
    """An image that shrinks to fit its column. Its `source` comes from `data_url`."""
    return f'<img src="{source}" alt="{escape(alt)}" style="max-width:100%;height:auto">'


def caption_html(caption: str, number: str = "") -> str:
    """A figure's caption, headed by its number if it has one."""
    if not number:
        return escape(caption)
    return f"<strong>Figure {escape(number)}.</strong> {escape(caption)}"


def anchor_html(number: str) -> str:
    """The attribute by which a link finds a numbered figure, or nothing if it has no number."""
    return f' id="figure-{escape(number)}"' if number else ""


def figure_html(figure: Figure | Image.Image, caption: str, alt: str, number: str = "") -> str:
    """A figure with its caption, and with a description for those who cannot see it."""
    picture = render(figure) if isinstance(figure, Figure) else figure
    image = image_html(data_url(picture), alt)
    return (
        f'<figure class="spin-figure"{anchor_html(number)}>{image}'
        f"<figcaption>{caption_html(caption, number)}</figcaption></figure>"
    )


def cell_text(value: object) -> str:
    """A value as a table shows it: a float is rounded, and a missing value is a dash."""
    if isinstance(value, Link):
        return value
    is_nan = not isinstance(value, np.ndarray) and value != value  # Only NaN differs from itself.
    if value is None or is_nan:
        return "–"
    if not isinstance(value, Real) or isinstance(value, Integral):
        return str(value)

    size = abs(float(value))
    if size < 1:
        return format(value, ".3g")
    if 1e3 <= size < 1e6:
        return format(value, ".0f")  # 25000 reads better than 2.5e+04.
    return format(value, ".4g")


def plus_minus(value: float, sd: float) -> str:
    """A value and its standard deviation, both rounded at the deviation's second figure.

    The value stands alone if the deviation is zero or NaN.
    """
    if not sd > 0:
        return f"{value:.4g}"

    leading_power = np.floor(np.log10(sd))
    decimals = int(np.clip(1 - leading_power, 0, _MOST_DECIMALS))
    return f"{value:.{decimals}f}\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}{sd:.{decimals}f}"


def table_html(header: Sequence[str], rows: Iterable[Iterable[object]], caption: str = "") -> str:
    """A table, below its caption if it has one.

    A table too wide for a phone gets the class ``spin-wide``. On a narrow screen the style sheet
    then shows each of its rows as a card.
    """
    text_rows = [row_texts(row) for row in rows]
    classes = "spin-table"
    if _table_width(header, text_rows) > _PHONE_WIDTH:
        classes += " spin-wide"

    title = f'<p class="spin-caption">{escape(caption)}</p>' if caption else ""
    head = "".join(f'<th scope="col">{escape(name)}</th>' for name in header)
    body = "".join(_row_html(header, texts) for texts in text_rows)
    return (
        f'{title}<div class="{classes}" style="overflow-x:auto" tabindex="0">'
        f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"
    )


def row_texts(row: Iterable[object]) -> list[str]:
    """The text of each cell in a row."""
    return [cell_text(value) for value in row]


def _row_html(header: Sequence[str], texts: Sequence[str]) -> str:
    """A row in which each cell carries its column's name, for a card to show."""
    cells = "".join(
        f'<td data-label="{escape(name)}">{_cell_html(text)}</td>'
        for name, text in zip(header, texts, strict=False)
    )
    return f"<tr>{cells}</tr>"


def _cell_html(text: str) -> str:
    if isinstance(text, Link):
        return f'<a href="./{escape(quote(text))}">{escape(text)}</a>'
    return escape(text)


def _table_width(header: Sequence[str], text_rows: Sequence[Sequence[str]]) -> int:
    """The fewest characters across in which a table can be read, with its cells wrapped."""
    width = 0
    for column in zip(header, *text_rows, strict=False):
        width += max(_wrapped_width(text) for text in column) + _CELL_PADDING
    return width


def _wrapped_width(text: str) -> int:
    """The characters across that a cell needs. A short phrase needs only its longest word."""
    if len(text) > _LONGEST_PHRASE:
        return _SENTENCE_WIDTH
    return max(len(word) for word in text.split(" "))


def note_html(text: str) -> str:
    """A remark that is set off from the rest of the page."""
    return f'<p class="spin-note" role="note" style="{_NOTE_STYLE}">{escape(text)}</p>'


def page_html(title: str, body_html: str) -> str:
    """A whole page, with `title` as its heading and ``page.css`` as its style."""
    style = Path(__file__).with_name("page.css").read_text(encoding="utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{style}</style></head>\n"
        f"<body><main><h1>{escape(title)}</h1>\n{body_html}\n</main></body></html>\n"
    )
