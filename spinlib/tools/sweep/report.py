"""Write a sweep's ``report.html``, one page that needs no other file.

The page says what was swept and which runs failed, plots the results against the parameters, and
ends with the table. Each function here yields one part of it as HTML.
"""

import itertools
import math
import warnings
from collections import defaultdict
from collections.abc import Iterator
from html import escape
from typing import Any

from spinlib.display.html import figure_html, page_html, table_html
from spinlib.errors import unknown_name
from spinlib.lab.files.writing import write_text
from spinlib.tools.sweep.folder import REPORT, SweepTable
from spinlib.tools.sweep.plots import Grid, Sample, is_number, result_figure
from spinlib.tools.sweep.values import show_point, show_value

NO_RESULTS = (
    "No finished run recorded a number. A notebook does so with spinlib.display.record(name=value)."
)

# These keep the page of a large sweep quick to write and to open.
MAX_FIGURES = 24
MAX_ROWS = 500

_CONSTANT_WITHIN = 1e-6  # a result that varies by a smaller fraction is not worth a plot


def write_report(table: SweepTable) -> None:
    """Write the page into the table's folder."""
    parts = [*_overview(table), *_failures(table), *_plots(table), *_runs(table)]
    page = page_html(table.manifest["title"], "\n".join(parts))

    # A file's name may hold characters that UTF-8 cannot encode.
    encodable_page = page.encode(errors="backslashreplace").decode()
    write_text(table.folder / REPORT, encodable_page)


def _paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _overview(table: SweepTable) -> Iterator[str]:
    """How the runs stand, what ran them, and the values of each parameter."""
    manifest = table.manifest
    notebook = manifest["notebook"]
    spinlib = manifest["spinlib"]
    yield _paragraph(
        f"{table.summary}. Notebook {notebook['name']} ({notebook['sha256'][:8]}), "
        f"spinlib {spinlib['version']} ({spinlib['sha256'][:8]})."
    )

    rows = []
    for name, first_value in manifest["runs"][0]["parameters"].items():
        if name == "seed" and manifest["seed"] is not None:
            shown = f"one for each run, derived from {manifest['seed']}"
        else:
            values = manifest["grid"].get(name, [first_value])
            shown = show_value(", ".join(map(show_value, values)), width=300)
        rows.append([name, shown, manifest["about"].get(name, "")])
    yield table_html(["Parameter", "Values", "Meaning"], rows)


def _failures(table: SweepTable) -> Iterator[str]:
    """The runs that failed and why, or nothing if none did."""
    failed = (row for row in table if row["cause"])
    rows = []
    for row in itertools.islice(failed, MAX_ROWS):
        point = {column: row[column] for column in table.parameters.values()}
        rows.append([show_point(point), row["cause"]])

    if rows:
        yield "<h2>Runs that failed</h2>"
        yield table_html(["Run", "Cause"], rows)


def _plots(table: SweepTable) -> Iterator[str]:
    """A figure for each result that was asked for, or else for each that varies."""
    yield "<h2>Results</h2>"
    grid = _grid_to_plot(table.manifest)
    samples = _samples_by_result(table, grid)
    if not samples:
        yield _paragraph(NO_RESULTS)
        return

    asked_for = []
    for name in table.manifest["plot"]:
        if name in samples:
            asked_for.append(name)
        else:
            yield _paragraph(str(unknown_name("result to plot", name, samples)))

    varying = [name for name in samples if _varies(samples[name])]
    names = asked_for or varying or list(samples)
    plotted = names[:MAX_FIGURES]
    for name in plotted:
        with warnings.catch_warnings(action="ignore"):  # about glyphs that the font lacks
            figure, caption, alt = result_figure(name, samples[name], grid, table.manifest["about"])
            html = figure_html(figure, caption, alt)
        yield html

    not_plotted = [name for name in table.results if name not in plotted]
    if not_plotted:
        yield _paragraph(f"In the table only: {', '.join(not_plotted)}.")


def _grid_to_plot(manifest: dict[str, Any]) -> Grid:
    """The axes that have more than one value. If there are none, the runs' numbers serve as one."""
    grid = {name: values for name, values in manifest["grid"].items() if len(values) > 1}
    if grid:
        return grid
    return {"repeat": list(range(len(manifest["runs"])))}


def _samples_by_result(table: SweepTable, grid: Grid) -> dict[str, list[Sample]]:
    """For each result, the runs in which it is a number."""
    samples = defaultdict(list)
    runs_and_rows = zip(table.manifest["runs"], table, strict=True)
    for run_number, (run, row) in enumerate(runs_and_rows):
        point = {name: run["parameters"].get(name, run_number) for name in grid}
        for name, column in table.results.items():
            if is_number(row[column]):
                samples[name].append(Sample(point, float(row[column])))
    return samples


def _varies(samples: list[Sample]) -> bool:
    results = [sample.result for sample in samples]
    return not math.isclose(min(results), max(results), rel_tol=_CONSTANT_WITHIN)


def _runs(table: SweepTable) -> Iterator[str]:
    """The table itself, without the causes, which `_failures` shows."""
    yield "<h2>Runs</h2>"
    if table.counts.total() > MAX_ROWS:
        yield _paragraph(f"The first {MAX_ROWS} runs; results.csv has them all.")

    header = [column for column in table.header if column != "cause"]
    rows = []
    for row in itertools.islice(table, MAX_ROWS):
        values = [row[column] for column in header]
        rows.append(["" if value is None else show_value(value) for value in values])
    yield table_html(header, rows)
