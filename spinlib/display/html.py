"""HTML that needs no other file. All text is escaped here."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from numbers import Integral, Real

from matplotlib.figure import Figure
from PIL import Image

from spinlib.display.style import encode, render

_PAGE_STYLE = """
:root { color-scheme: light dark; }
body { font: 16px/1.5 system-ui, sans-serif; max-width: 56rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: break-word; }
figure { margin: 1.5rem 0; }
img { border-radius: 6px; }
figcaption, .spin-caption { font-size: 0.9em; opacity: 0.85; text-align: left; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 0.25rem 0.6rem; border-bottom: 1px solid #8885; text-align: left; }
"""


def data_url(webp: bytes) -> str:
    """A WebP picture as the source of an image."""
    return f"data:image/webp;base64,{base64.b64encode(webp).decode()}"


def image_html(source: str, alt: str) -> str:
    """An image that shrinks to fit its column."""
    return f'<img src="{source}" alt="{escape(alt)}" style="max-width:100%;height:auto">'


def figure_html(figure: Figure | Image.Image, caption: str, alt: str) -> str:
    """A figure with its caption and its description for those who cannot see it."""
    picture = render(figure) if isinstance(figure, Figure) else figure
    image = image_html(data_url(encode(picture)), alt)
    return f'<figure class="spin-figure">{image}<figcaption>{escape(caption)}</figcaption></figure>'


def cell_text(value: object) -> str:
    """A table's cell: three or four significant figures, and a dash where there is no value."""
    if value is None or value != value:
        return "–"
    if isinstance(value, Real) and not isinstance(value, Integral):
        size = abs(float(value))
        return format(value, ".0f" if 1e3 <= size < 1e6 else ".4g" if size >= 1 else ".3g")
    return str(value)


def _cell_html(text: str) -> str:
    """A sentence keeps a readable width, even if the table must then scroll."""
    style = ' style="min-width:14em"' if len(text) > 40 else ""
    return f"<td{style}>{escape(text)}</td>"


def table_html(header: Sequence[str], rows: Iterable[Iterable[object]], caption: str = "") -> str:
    """A table that scrolls by itself on a narrow screen."""
    head = "".join(f'<th scope="col">{escape(name)}</th>' for name in header)
    cells = ("".join(_cell_html(cell_text(value)) for value in row) for row in rows)
    body = "".join(f"<tr>{row}</tr>" for row in cells)
    return (
        (f'<p class="spin-caption">{escape(caption)}</p>' if caption else "")
        + '<div class="spin-table" style="overflow-x:auto" tabindex="0"><table>'
        + f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"
    )


def note_html(text: str) -> str:
    """A remark set off from the page, in either colour scheme."""
    style = "border-left:4px solid #E69F00;background:#E69F0022;padding:0.5em 0.8em;margin:0.5em 0"
    return f'<p class="spin-note" role="note" style="{style}">{escape(text)}</p>'


def page_html(title: str, body_html: str) -> str:
    """A whole page."""
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_PAGE_STYLE}</style></head>\n"
        f"<body><main><h1>{escape(title)}</h1>\n{body_html}\n</main></body></html>\n"
    )
