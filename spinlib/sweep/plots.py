"""One result of a sweep, plotted against each swept parameter."""

import os
import statistics
from collections import defaultdict
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from spinlib.display.style import panels
from spinlib.sweep.values import show_point, show_value

MAX_LINES = 6
_MARKERS = "os^Dv<"

Sample = tuple[dict[str, Any], float]  # where on the grid a run was, and its result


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
    extremes = (
        f"It is least, {low:.4g}, at {show_point(low_at)} "
        f"and greatest, {high:.4g}, at {show_point(high_at)}."
    )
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
        slant: dict[str, Any] = (
            {"rotation": 30, "ha": "right"} if sum(map(len, labels)) > 30 else {}
        )
        ax.set_xticks(range(len(values)), labels, parse_math=False, **slant)
        ax.set_xlim(-0.5, len(values) - 0.5)
    elif _spans(values, 10) and statistics.median(values) < 0.4 * max(values):
        ax.set_xscale("log")
    elif all(isinstance(value, int) for value in values):
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    return notes
