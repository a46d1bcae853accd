"""Write a sweep's ``report.html``, and each of its figures as SVG and CSV.

The page says what was swept, gives every failure and warning, and plots the results against the
parameters. It ends with the settings and the table. Each function here yields one part as HTML.
"""

import itertools
import math
import warnings
from collections import defaultdict
from collections.abc import Iterator
from html import escape
from typing import Any

from spinlib.display.html import Link, note_html, page_html, table_html
from spinlib.errors import unknown_name
from spinlib.lab.files.figures import ReportFigures
from spinlib.lab.files.report_folder import write_report_folder
from spinlib.tools.sweep.folder import REPORT, WARNINGS, SweepTable
from spinlib.tools.sweep.meanings import error_bar_of, label
from spinlib.tools.sweep.plots import Grid, Sample, is_number, result_figure
from spinlib.tools.sweep.values import show_run, show_value

NO_RESULTS = (
    "No finished run recorded a number. A notebook does so with spinlib.display.record(name=value)."
)

# These keep the page of a large sweep quick to write and to open.
MAX_FIGURES = 24
MAX_ROWS = 500
_MOST_RUNS_NAMED = 20  # beside one warning

_CONDITIONS = {"model": "Model:", "spin_label": "Spins:", "tip": "Tip:"}

_CONSTANT_WITHIN = 1e-6  # a result that varies by a smaller fraction is not worth a plot


def write_report(table: SweepTable) -> None:
    """Write the page and its figures into the table's folder."""
    figures = ReportFigures()
    parts = [
        *_overview(table),
        *_failures(table),
        *_warnings(table),
        *_plots(table, figures),
        *_settings(table.manifest),
        *_runs(table),
    ]
    page = page_html(table.manifest["title"], "\n".join(parts))
    write_report_folder(table.folder, figures.texts | {REPORT: page}, overwrite=True)


def _paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _overview(table: SweepTable) -> Iterator[str]:
    """How the runs stand, what ran them, and what they were given."""
    manifest = table.manifest
    notebook = manifest["notebook"]
    spinlib = manifest["spinlib"]
    yield f"<p><strong>{escape(table.summary)}.</strong></p>"

    first_point = manifest["runs"][0]["parameters"]
    shared = manifest.get("defaults", {}) | first_point
    conditions = [
        f"{words} {show_value(shared[name])}. "
        for name, words in _CONDITIONS.items()
        if name in shared and name not in manifest["grid"]
    ]
    yield _paragraph(
        f"{''.join(conditions)}Notebook {notebook['name']} ({notebook['sha256'][:8]}), "
        f"spinlib {spinlib['version']} ({spinlib['sha256'][:8]})."
    )

    rows = []
    for name, first_value in first_point.items():
        if name == "seed" and manifest["seed"] is not None:
            shown = f"one for each run, derived from {manifest['seed']}"
        else:
            values = manifest["grid"].get(name, [first_value])
            shown = show_value(", ".join(map(show_value, values)), width=300)
        rows.append([name, shown, manifest["about"].get(name, "")])
    yield table_html(["Parameter", "Values", "Meaning"], rows)


def _failures(table: SweepTable) -> Iterator[str]:
    """The runs that failed and why, or nothing if none did."""
    runs_and_rows = zip(table.manifest["runs"], table, strict=True)
    failed = ((run, row["cause"]) for run, row in runs_and_rows if row["cause"])
    rows = [
        [show_run(run, table.manifest["grid"]), cause]
        for run, cause in itertools.islice(failed, MAX_ROWS)
    ]
    if rows:
        yield "<h2>Runs that failed</h2>"
        yield table_html(["Run", "Cause"], rows)


def _warnings(table: SweepTable) -> Iterator[str]:
    """Each warning in full, with the runs that gave it."""
    runs_by_warning = table.runs_by_warning()
    if not runs_by_warning:
        return

    yield "<h2>Warnings</h2>"
    for text, runs in itertools.islice(runs_by_warning.items(), MAX_ROWS):
        yield note_html(warning_text(text, runs, table))
    if len(runs_by_warning) > MAX_ROWS:
        yield _paragraph(f"The first {MAX_ROWS} warnings; results.csv has them all.")


def warning_text(text: str, runs: list[str], table: SweepTable) -> str:
    """A warning, after the runs that gave it."""
    if len(runs) == table.counts.total() > 1:
        return f"Every run: {text}"
    more = f", and {len(runs) - _MOST_RUNS_NAMED} more" if len(runs) > _MOST_RUNS_NAMED else ""
    return f"{'; '.join(runs[:_MOST_RUNS_NAMED])}{more}: {text}"


def _plots(table: SweepTable, figures: ReportFigures) -> Iterator[str]:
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
        words = label(name, table.manifest.get("results_about", {}))
        with warnings.catch_warnings(action="ignore"):  # about glyphs that the font lacks
            shown = result_figure(name, words, samples[name], grid, table.manifest["about"])
            html = figures.html(name, *shown, _numbers(name, samples[name], table))
        yield html

    not_plotted = [name for name in table.results if name not in plotted]
    if not_plotted:
        yield _paragraph(f"In the table only: {', '.join(not_plotted)}.")


def _numbers(name: str, samples: list[Sample], table: SweepTable) -> dict[str, list[Any]]:
    """The columns of a figure's CSV file, which has a row for each run."""
    columns = {swept: [sample.point[swept] for sample in samples] for swept in samples[0].point}
    columns[table.results[name]] = [sample.result for sample in samples]
    bar = error_bar_of(name, table.results)
    if bar is not None:
        columns[table.results[bar]] = [sample.error_bar for sample in samples]
    return columns


def _settings(manifest: dict[str, Any]) -> Iterator[str]:
    """The parameters that the sweep left alone."""
    rows = [
        [name, show_value(value), manifest["about"].get(name, "")]
        for name, value in manifest.get("defaults", {}).items()
    ]
    if rows:
        yield "<h2>Other settings</h2>"
        yield f"<details><summary>The {len(rows)} that all runs share</summary>"
        yield table_html(["Parameter", "Value", "Meaning"], rows)
        yield "</details>"


def _grid_to_plot(manifest: dict[str, Any]) -> Grid:
    """The axes that have more than one value. If there are none, the runs' numbers serve as one."""
    grid = {name: values for name, values in manifest["grid"].items() if len(values) > 1}
    if grid:
        return grid
    return {"repeat": list(range(len(manifest["runs"])))}


def _samples_by_result(table: SweepTable, grid: Grid) -> dict[str, list[Sample]]:
    """For each result, the runs in which it is a number."""
    samples = defaultdict(list)
    bars = {name: error_bar_of(name, table.results) for name in table.results}
    runs_and_rows = zip(table.manifest["runs"], table, strict=True)
    for run_number, (run, row) in enumerate(runs_and_rows):
        point = {name: run["parameters"].get(name, run_number) for name in grid}
        for name, column in table.results.items():
            if is_number(row[column]):
                bar = row.get(table.results.get(bars[name] or "", ""))
                error_bar = abs(float(bar)) if bar is not None and is_number(bar) else None
                samples[name].append(Sample(point, float(row[column]), error_bar))
    return samples


def _varies(samples: list[Sample]) -> bool:
    results = [sample.result for sample in samples]
    return not math.isclose(min(results), max(results), rel_tol=_CONSTANT_WITHIN)


def _runs(table: SweepTable) -> Iterator[str]:
    """The table itself, without the causes and warnings, which stand at the top."""
    yield "<h2>Runs</h2>"
    if table.counts.total() > MAX_ROWS:
        yield _paragraph(f"The first {MAX_ROWS} runs; results.csv has them all.")

    header = [column for column in table.header if column not in ("cause", WARNINGS, "notebook")]
    rows = []
    for row in itertools.islice(table, MAX_ROWS):
        cells = ["" if row[column] is None else show_value(row[column]) for column in header]
        rows.append([*cells, Link(row["notebook"]) if row["notebook"] else ""])
    yield table_html([*header, "notebook"], rows)
    yield "<p>For a run's figures, give its notebook to <code>spinlib redraw</code>.</p>"

    about = table.manifest.get("results_about", {})
    meanings = [[column, label(name, about)] for name, column in table.results.items()]
    if meanings:
        yield table_html(["Result", "Meaning"], meanings)
