"""A figure as files for a paper: a vector drawing, and the numbers that it shows.

The CSV file has a column for each quantity of each series, side by side, as plotting programs like
them. A shorter series leaves the rest of its columns empty.
"""

import base64
import re
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from spinlib.display.html import caption_html, image_html
from spinlib.display.plotted import plotted_columns
from spinlib.display.vector import svg_text
from spinlib.experiment import Array
from spinlib.lab.files.report_folder import figure_files, link_html
from spinlib.lab.files.writing import atomic_paths, csv_text

_LONGEST_NAME = 80


def numbers_csv(figure: Figure) -> str:
    """All that is drawn on the figure, to seven significant figures."""
    columns = plotted_columns(figure)
    header = [" ".join(one.heading.split()) for one in columns]
    cells = [_cells(one.values) for one in columns]
    rows = [",".join(row) + "\n" for row in zip_longest(*cells, fillvalue="")]
    return csv_text(header, []) + "".join(rows)


def _cells(values: Array) -> list[str]:
    """The numbers as text, and nothing for NaN. An image's places repeat, and are formed once."""
    distinct, indices = np.unique(values, return_inverse=True)
    texts = np.array([f"{value:.7g}" for value in distinct.tolist()], object)
    texts[np.isnan(distinct)] = ""
    cells: list[str] = texts[indices].tolist()
    return cells


def save_figure(figure: Figure, folder: str | Path, name: str) -> None:
    """Write ``NAME.svg`` and ``NAME.csv`` into `folder`."""
    texts = {f"{name}.svg": svg_text(figure), f"{name}.csv": numbers_csv(figure)}
    with atomic_paths(folder, texts) as scratch:
        for file_name, text in texts.items():
            scratch[file_name].write_text(text, encoding="utf-8", errors="replace", newline="")


class ReportFigures:
    """Gathers a report's figures. `texts` then holds their files, by their paths from the page.

    A page that will stand alone is not `linked`, and gathers nothing.
    """

    def __init__(self, linked: bool = True) -> None:
        self.linked = linked
        self.texts: dict[str, str] = {}

    def html(
        self,
        name: str,
        figure: Figure,
        caption: str,
        alt: str,
        numbers: Mapping[str, Sequence[object]] | None = None,
    ) -> str:
        """The figure in the page, with links to its files. `numbers` replaces what is drawn."""
        svg = svg_text(figure)
        encoded = base64.b64encode(svg.encode(errors="replace")).decode()
        image = image_html(f"data:image/svg+xml;base64,{encoded}", alt)

        links = ""
        if self.linked:
            links = self._keep(name, svg, _table_csv(numbers) if numbers else numbers_csv(figure))
        return (
            f'<figure class="spin-figure">{image}'
            f"<figcaption>{caption_html(caption)}{links}</figcaption></figure>"
        )

    def _keep(self, name: str, svg: str, csv: str) -> str:
        """Add a figure's two files to `texts`, and return the links to them."""
        svg_path, csv_path = self._free_paths(name)
        self.texts |= {svg_path: svg, csv_path: csv}
        links = link_html(svg_path, svg, "SVG"), link_html(csv_path, csv, "CSV")
        return f' <span class="spin-files">{" · ".join(links)}</span>'

    def _free_paths(self, name: str) -> tuple[str, str]:
        """Paths that any file system takes, and that no earlier figure has in any case."""
        plain = re.sub(r"[^A-Za-z0-9_]+", "_", name)[:_LONGEST_NAME] or "figure"
        taken = {path.lower() for path in self.texts}
        while taken.intersection(figure_files(plain.lower())):
            plain += "_"
        return figure_files(plain)


def _table_csv(columns: Mapping[str, Sequence[object]]) -> str:
    return csv_text(list(columns), zip_longest(*columns.values(), fillvalue=""))
