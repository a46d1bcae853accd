"""A sweep's ``report.html``: one page that needs no other file."""

import itertools
import math
import os
import statistics
import warnings
from collections import defaultdict
from collections.abc import Iterator
from html import escape
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from spinlib.display.html import figure_html, page_html, table_html
from spinlib.display.maps import panels
from spinlib.errors import unknown_name
from spinlib.lab.files.writing import write_text
from spinlib.tools.sweep.folder import REPORT, SweepTable
from spinlib.tools.sweep.values import show_point, show_value

MAX_FIGURES = 24
MAX_ROWS = 500
NO_RESULTS = (
    "No finished run recorded a number. A notebook does so with spinlib.display.record(name=value)."
)

MAX_LINES = 6
_MARKERS = "os^Dv<"

Sample = tuple[dict[str, Any], float]  # where on the grid a run was, and its result


def write_report(table: SweepTable) -> None:
    """Write the page: what was swept, what failed, the plots and the table."""
    body = "\n".join(itertools.chain(_summary(table), _plots(table), _runs(table)))
    page = page_html(table.manifest["title"], body)
    write_text(table.folder / REPORT, page.encode(errors="backslashreplace").decode())


def _paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _summary(table: SweepTable) -> Iterator[str]:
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


def _plots(table: SweepTable) -> Iterator[str]:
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
    results = {name: [result for _, result in found] for name, found in samples.items()}
    varying = [k for k, v in results.items() if not math.isclose(min(v), max(v), rel_tol=1e-6)]
    names = [name for name in chosen if name in samples] or varying or [*samples]
    for name in names[:MAX_FIGURES]:
        with warnings.catch_warnings(action="ignore"):  # of glyphs that the font lacks
            yield figure_html(*result_figure(name, samples[name], grid, table.manifest["about"]))
    if rest := [name for name in table.results if name not in names[:MAX_FIGURES]]:
        yield _paragraph(f"In the table only: {', '.join(rest)}.")


def _runs(table: SweepTable) -> Iterator[str]:
    yield "<h2>Runs</h2>"
    if table.counts.total() > MAX_ROWS:
        yield _paragraph(f"The first {MAX_ROWS} runs; results.csv has them all.")
    header = [column for column in table.header if column != "cause"]
    rows = [
        ["" if row[column] is None else show_value(row[column]) for column in header]
        for row in itertools.islice(table, MAX_ROWS)
    ]
    yield table_html(header, rows)


def is_number(value: Any) -> bool:
    """Whether `value` has a place on an axis. True and false count as 1 and 0."""
    return isinstance(value, int | float) and abs(value) < 1e150


def result_figure(
    name: str, samples: list[Sample], grid: dict[str, list[Any]], about: dict[str, str]
) -> tuple[Figure, str, str]:
    """A figure with a panel for each axis of `grid`, its caption and its alt text."""
    ncols = min(2, len(grid))
    nrows = -(-len(grid) // ncols)
    figure, _ = panels(ncols, nrows, height=3.2 * nrows)
    for spare in figure.axes[len(grid) :]:
        spare.remove()
    results = [result for _, result in samples]
    notes = set()
    for ax, swept in zip(figure.axes, grid, strict=True):
        notes |= _panel(ax, swept, samples, grid)
        ax.set_xlabel(f"{swept}\n{show_value(about.get(swept, ''), 46)}".strip(), parse_math=False)
        ax.set_ylabel(show_value(name, 40), parse_math=False)
        if _spans(results, 100):
            ax.set_yscale("log")
    against = f"{name} against {' and '.join(grid)}"
    (low_at, low), (high_at, high) = (pick(samples, key=lambda s: s[1]) for pick in (min, max))
    least, most = f"{low:.4g}, at {show_point(low_at)}", f"{high:.4g}, at {show_point(high_at)}"
    extremes = f"It is least, {least} and greatest, {most}."
    return figure, " ".join([f"{against}.", *sorted(notes)]), f"Plot of {against}. {extremes}"


def _spans(values: list[Any], factor: float) -> bool:
    return min(values) > 0 and max(values) >= factor * min(values)


def _panel(ax: Axes, swept: str, samples: list[Sample], grid: dict[str, list[Any]]) -> set[str]:
    """Draw a line for each setting of the other parameters; return what the caption must add."""
    values = grid[swept]
    numeric = all(is_number(value) and not isinstance(value, bool) for value in values)
    lines: dict[tuple[int, ...], list[Sample]] = defaultdict(list)
    others = [name for name in grid if name != swept]
    for point, result in samples:
        lines[tuple(grid[name].index(point[name]) for name in others)].append((point, result))
    notes = set()
    if len(lines) > MAX_LINES:
        lines, others = {(): samples}, []
        notes.add("A panel with no legend pools all values of the other parameters.")
    for marker, line in zip(_MARKERS, lines.values(), strict=False):
        at: dict[float, list[float]] = defaultdict(list)
        for point, result in line:
            at[point[swept] if numeric else values.index(point[swept])].append(result)
        xs = sorted(at)
        label = ", ".join(show_value(line[0][0][name], 24) for name in others)
        means = [statistics.fmean(at[x]) for x in xs]
        (drawn,) = ax.plot(xs, means, marker=marker, ls="-" if numeric else "", label=f" {label}")
        if len(line) > len(xs):
            runs = zip(*[(x, result) for x in xs for result in at[x]], strict=True)
            ax.plot(*runs, ".", color=drawn.get_color(), alpha=0.35)
            notes.add("Faint dots are single runs; markers are their means.")
    if others:
        legend = ax.legend(title=", ".join(others), frameon=True)  # or its markers pass for data
        for text in legend.get_texts():
            text.set_parse_math(False)
    if not numeric:
        labels = [show_value(value, 200) for value in values]
        if (over := max(map(len, labels)) - 24) > 0:  # the names of files differ at their ends
            alike = min(len(os.path.commonprefix(labels)), over + 1)
            labels = [show_value("…" * (alike > 0) + label[alike:], 24) for label in labels]
        slant: dict = {"rotation": 30, "ha": "right"} if sum(map(len, labels)) > 30 else {}
        ax.set_xticks(range(len(values)), labels, parse_math=False, **slant)
        ax.set_xlim(-0.5, len(values) - 0.5)
    elif _spans(values, 10) and statistics.median(values) < 0.4 * max(values):
        ax.set_xscale("log")
    elif all(isinstance(value, int) for value in values):
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    return notes
