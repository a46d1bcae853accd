"""HTML that needs no other file. All text is escaped here."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from numbers import Integral, Real
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

_SENTENCE, _PHONE = 24, 40  # widths, in characters


def render(figure: Figure) -> Image.Image:
    """The figure's pixels."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def encode(picture: Image.Image, kind: str, quality: int = 88) -> str:
    """The picture as a WebP or PNG file, in base 64."""
    picture.save(buffer := io.BytesIO(), kind, quality=quality, method=2, compress_level=3)
    return base64.b64encode(buffer.getvalue()).decode()


def data_url(picture: Image.Image, quality: int = 88) -> str:
    """A picture as the source of an image."""
    return f"data:image/webp;base64,{encode(picture, 'webp', quality)}"


def image_html(source: str, alt: str) -> str:
    """An image that shrinks to fit its column."""
    return f'<img src="{source}" alt="{escape(alt)}" style="max-width:100%;height:auto">'


def caption_html(caption: str, number: str = "") -> str:
    """A figure's caption, headed by its number if it has one."""
    return (f"<strong>Figure {escape(number)}.</strong> " if number else "") + escape(caption)


def anchor_html(number: str) -> str:
    """The attribute by which a link finds a numbered figure."""
    return f' id="figure-{escape(number)}"' if number else ""


def figure_html(figure: Figure | Image.Image, caption: str, alt: str, number: str = "") -> str:
    """A figure with its caption and its description for those who cannot see it."""
    picture = render(figure) if isinstance(figure, Figure) else figure
    image = image_html(data_url(picture), alt)
    return (
        f'<figure class="spin-figure"{anchor_html(number)}>{image}'
        f"<figcaption>{caption_html(caption, number)}</figcaption></figure>"
    )


def cell_text(value: object) -> str:
    """A table's cell: three or four significant figures, and a dash where there is no value."""
    if value is None or value != value:
        return "–"
    if isinstance(value, Real) and not isinstance(value, Integral):
        size = abs(float(value))
        return format(value, ".0f" if 1e3 <= size < 1e6 else ".4g" if size >= 1 else ".3g")
    return str(value)


def _narrowest(column: Iterable[str]) -> int:
    """The characters that a column needs: its longest word, or a readable share of a sentence."""
    return max(_SENTENCE if len(text) > 60 else max(map(len, text.split(" "))) for text in column)


def table_html(header: Sequence[str], rows: Iterable[Iterable[object]], caption: str = "") -> str:
    """A table. One too wide for a phone is marked, and each row is then shown as a card."""
    texts = [[cell_text(value) for value in row] for row in rows]
    width = sum(_narrowest(column) + 2 for column in zip(header, *texts, strict=False))
    head = "".join(f'<th scope="col">{escape(name)}</th>' for name in header)
    body = ""
    for row in texts:
        cells = zip(map(escape, header), map(escape, row), strict=False)
        body += "<tr>" + "".join(f'<td data-label="{a}">{b}</td>' for a, b in cells) + "</tr>"
    return (
        (f'<p class="spin-caption">{escape(caption)}</p>' if caption else "")
        + f'<div class="spin-table{" spin-wide" * (width > _PHONE)}" style="overflow-x:auto" '
        + f'tabindex="0"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'
    )


def note_html(text: str) -> str:
    """A remark set off from the page, in either colour scheme."""
    style = "border-left:4px solid #E69F00;background:#E69F0022;padding:0.5em 0.8em;margin:0.5em 0"
    return f'<p class="spin-note" role="note" style="{style}">{escape(text)}</p>'


def plus_minus(value: float, sd: float) -> str:
    """A value and its standard deviation, to the second figure of the latter."""
    if not sd > 0:
        return f"{value:.4g}"
    decimals = int(np.clip(1 - np.floor(np.log10(sd)), 0, 6))
    return f"{value:.{decimals}f}\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}{sd:.{decimals}f}"


def page_html(title: str, body_html: str) -> str:
    """A whole page."""
    style = Path(__file__).with_name("page.css").read_text(encoding="utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{style}</style></head>\n"
        f"<body><main><h1>{escape(title)}</h1>\n{body_html}\n</main></body></html>\n"
    )
