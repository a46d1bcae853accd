"""A figure as files for a paper: a vector drawing, and the numbers that it shows.

The CSV file has a column for each quantity of each series, side by side, as plotting programs like
them. A shorter series leaves the rest of its columns empty.
"""

import base64
import io
import re
from collections.abc import Mapping, Sequence
from html import escape
from itertools import zip_longest
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from spinlib.display.html import caption_html, image_html
from spinlib.display.plotted import plotted_columns
from spinlib.lab.files.writing import csv_text, write_text

FOLDER = "figures"


def svg_text(figure: Figure) -> str:
    """The drawing, which is the same text whenever the figure is the same."""
    file = io.StringIO()
    with matplotlib.rc_context({"svg.hashsalt": "spinlib"}):
        figure.savefig(file, format="svg", dpi="figure", metadata={"Date": None})
    return file.getvalue()


def numbers_csv(figure: Figure) -> str:
    """All that is drawn on the figure, to seven significant figures."""
    columns = plotted_columns(figure)
    header = [" ".join(f"{one.series}: {one.quantity}".split()) for one in columns]
    cells = [[f"{value:.7g}" for value in one.values.tolist()] for one in columns]
    rows = (",".join(row) + "\n" for row in zip_longest(*cells, fillvalue=""))
    return csv_text(header, []) + "".join(rows).replace("nan", "")


def save_figure(figure: Figure, folder: str | Path, name: str) -> None:
    """Write ``NAME.svg`` and ``NAME.csv`` into `folder`."""
    write_text(Path(folder, f"{name}.svg"), svg_text(figure))
    write_text(Path(folder, f"{name}.csv"), numbers_csv(figure))


class ReportFigures:
    """Gathers a report's figures. `texts` then holds their files, by their paths from the page."""

    def __init__(self) -> None:
        self.texts: dict[str, str] = {}

    def html(
        self,
        name: str,
        figure: Figure,
        caption: str,
        alt: str,
        numbers: Mapping[str, Sequence[object]] | None = None,
    ) -> str:
        """The figure within the page, with links to its files. `numbers` replaces what is drawn."""
        stem = self._free_stem(name)
        svg = svg_text(figure)
        self.texts[f"{stem}.svg"] = svg
        if numbers is None:
            self.texts[f"{stem}.csv"] = numbers_csv(figure)
        else:
            self.texts[f"{stem}.csv"] = csv_text(list(numbers), zip(*numbers.values(), strict=True))

        source = f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"
        links = f'<a href="{escape(stem)}.svg">SVG</a> · <a href="{escape(stem)}.csv">CSV</a>'
        return (
            f'<figure class="spin-figure">{image_html(source, alt)}'
            f"<figcaption>{caption_html(caption)} {links}</figcaption></figure>"
        )

    def _free_stem(self, name: str) -> str:
        """A path that any file system takes, and that no earlier figure has in any case."""
        plain = re.sub(r"[^A-Za-z0-9_]+", "_", name)[:80] or "figure"
        taken = {path.lower() for path in self.texts}
        stem = f"{FOLDER}/{plain}"
        while f"{stem}.svg".lower() in taken:
            stem += "_"
        return stem
