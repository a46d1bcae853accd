"""A sweep's ``report.html``: one page that needs no other file."""

import itertools
import math
import warnings
from collections import defaultdict
from collections.abc import Iterator
from html import escape

from spinlib.display.html import figure_html, page_html, table_html
from spinlib.errors import unknown_name
from spinlib.io.atomic import write_text
from spinlib.sweep.folder import REPORT
from spinlib.sweep.plots import Sample, is_number, result_figure
from spinlib.sweep.results import Table
from spinlib.sweep.values import show_point, show_value

MAX_FIGURES = 24
MAX_ROWS = 500
NO_RESULTS = (
    "No finished run recorded a number. A notebook does so with spinlib.display.record(name=value)."
)


def write_report(table: Table) -> None:
    """Write the page: what was swept, what failed, the plots and the table."""
    body = "\n".join(itertools.chain(_summary(table), _plots(table), _runs(table)))
    page = page_html(table.manifest["title"], body)
    write_text(table.folder / REPORT, page.encode(errors="backslashreplace").decode())


def _paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _summary(table: Table) -> Iterator[str]:
    manifest = table.manifest
    notebook, spinlib, grid = manifest["notebook"], manifest["spinlib"], manifest["grid"]
    yield _paragraph(
        f"{table.summary}. Notebook {notebook['name']} ({notebook['sha256'][:8]}), "
        f"spinlib {spinlib['version']} ({spinlib['sha256'][:8]})."
    )
    rows = []
    for name, value in manifest["runs"][0]["parameters"].items():
        values = show_value(", ".join(map(show_value, grid.get(name, [value]))), 300)
        if name == "seed" and manifest["seed"] is not None:
            values = f"one for each run, derived from {manifest['seed']}"
        rows.append([name, values, manifest["about"].get(name, "")])
    yield table_html(["Parameter", "Values", "Meaning"], rows)
    failures = (
        [show_point({name: row[name] for name in table.parameters.values()}), row["cause"]]
        for row in table
        if row["cause"]
    )
    if rows := list(itertools.islice(failures, MAX_ROWS)):
        yield "<h2>Runs that failed</h2>"
        yield table_html(["Run", "Cause"], rows)


def _plots(table: Table) -> Iterator[str]:
    runs, chosen = table.manifest["runs"], table.manifest["plot"]
    grid = {name: values for name, values in table.manifest["grid"].items() if len(values) > 1}
    grid = grid or {"repeat": list(range(len(runs)))}
    samples: dict[str, list[Sample]] = defaultdict(list)
    for index, (run, row) in enumerate(zip(runs, table, strict=True)):
        point = {name: run["parameters"].get(name, index) for name in grid}
        for name, column in table.results.items():
            if is_number(row[column]):
                samples[name].append((point, float(row[column])))
    yield "<h2>Results</h2>"
    if not samples:
        yield _paragraph(NO_RESULTS)
        return
    for name in chosen:
        if name not in samples:
            yield _paragraph(str(unknown_name("result to plot", name, samples)))
    varying = [name for name, found in samples.items() if _varies(found)]
    names = [name for name in chosen if name in samples] or varying or [*samples]
    for name in names[:MAX_FIGURES]:
        with warnings.catch_warnings(action="ignore"):  # of glyphs that the font lacks
            yield figure_html(*result_figure(name, samples[name], grid, table.manifest["about"]))
    if rest := [name for name in table.results if name not in names[:MAX_FIGURES]]:
        yield _paragraph(f"In the table only: {', '.join(rest)}.")


def _varies(samples: list[Sample]) -> bool:
    """Whether a result changes by more than rounding."""
    results = [result for _, result in samples]
    return not math.isclose(min(results), max(results), rel_tol=1e-6)


def _runs(table: Table) -> Iterator[str]:
    yield "<h2>Runs</h2>"
    if table.counts.total() > MAX_ROWS:
        yield _paragraph(f"The first {MAX_ROWS} runs; results.csv has them all.")
    header = [column for column in table.header if column != "cause"]
    rows = [
        ["" if row[column] is None else show_value(row[column]) for column in header]
        for row in itertools.islice(table, MAX_ROWS)
    ]
    yield table_html(header, rows)
