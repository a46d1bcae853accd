"""Plot one result of a sweep against each of the swept parameters.

Each parameter gets a panel, with a line for each setting of the other parameters. Where several
runs fall on one point of a line, as repeats do, the line passes through their mean. Names and
values come from the user, so no text is parsed as mathematics. Two parameters give a heat map,
beside the panel of the one that has more values.
"""

import math
import os
import statistics
import textwrap
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from spinlib.display.maps import panels
from spinlib.tools.sweep.meanings import best_ends, label
from spinlib.tools.sweep.values import show_point, show_value

_MARKERS = ("o", "s", "^", "D", "v", "<")
_MAX_LINES = len(_MARKERS)  # more could not be told apart, and are pooled into one
_PANEL_HEIGHT_INCHES = 3.2
_LEGEND_INCHES = 0.7
_LARGEST_NUMBER = 1e150  # beyond this, Matplotlib's arithmetic on an axis may overflow

# An axis is logarithmic if its largest value is at least this many times its smallest.
_LOG_RATIO_OF_RESULTS = 100
_LOG_RATIO_OF_PARAMETER = 10
# A parameter's values must also crowd towards the low end: their median must lie below this
# fraction of the largest. That of evenly spaced values lies above a half.
_LOG_MEDIAN_FRACTION = 0.4

_LABEL_LENGTH = 24  # characters of a value in a legend or at a tick
_LEVEL_LABELS_LENGTH = 30  # characters of all a panel's ticks, beyond which they are slanted

_SLANT: dict[str, Any] = {"rotation": 30, "horizontalalignment": "right"}
_AXIS_LABEL_WIDTH = 32
_MOST_TICKS = 7  # along a side of a heat map

_MARKS = {"highest": (np.nanargmax, "*", "star"), "lowest": (np.nanargmin, "o", "circle")}

_BARS_NOTE = "Each bar is the error bar that its run recorded."
_POOLED_NOTE = "A panel with no legend pools all values of the other parameters."
_MEANS_NOTE = "Faint dots are single runs; markers are their means."

Grid = dict[str, list[Any]]  # the values of each swept parameter


class Sample(NamedTuple):
    """Where on the grid a run was, and the result that it gave."""

    point: dict[str, Any]
    result: float
    error_bar: float | None = None


def is_number(value: Any) -> bool:
    """Whether `value` has a place on an axis. True and false count as 1 and 0."""
    return isinstance(value, int | float) and abs(value) < _LARGEST_NUMBER


def result_figure(
    name: str, words: str, samples: list[Sample], grid: Grid, about: dict[str, str]
) -> tuple[Figure, str, str]:
    """The figure of the result `name`, which means `words`, with its caption and its alt text.

    `about` has a few words on each parameter, which go under its axis.
    """
    columns = min(2, len(grid))
    rows = math.ceil(len(grid) / columns)
    row_inches = _PANEL_HEIGHT_INCHES + (_LEGEND_INCHES if len(grid) > 1 else 0)
    figure, axes = panels(columns, rows, height=row_inches * rows)
    for spare in axes[len(grid) :]:
        spare.remove()

    notes = []
    lines = list(zip(axes, grid, strict=False))
    if len(grid) == 2:
        notes.append(_draw_heat_map(axes[0], name, words, samples, grid, about))
        lines = [(axes[1], max(grid, key=lambda swept: len(grid[swept])))]

    for ax, swept in lines:
        notes += sorted(_draw_panel(ax, swept, samples, grid))
        ax.set_xlabel(_wrapped(label(swept, about)), parse_math=False)
        ax.set_ylabel(_wrapped(words), parse_math=False)
        if _spans([sample.result for sample in samples], _LOG_RATIO_OF_RESULTS):
            ax.set_yscale("log")

    subject = f"{name} against {' and '.join(grid)}"
    caption = " ".join([f"{words}: {subject}.", *dict.fromkeys(notes)])
    return figure, caption, _alt_text(subject, samples)


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _AXIS_LABEL_WIDTH, max_lines=2, placeholder="…")


def _draw_heat_map(
    ax: Axes, name: str, words: str, samples: list[Sample], grid: Grid, about: dict[str, str]
) -> str:
    """Draw the mean at each point of two parameters, and mark the best. Return a caption."""
    (x_name, xs), (y_name, ys) = grid.items()
    means = np.full((len(ys), len(xs)), np.nan)
    for cell in _group_by(list(grid), samples, grid):
        point = cell[0].point
        place = ys.index(point[y_name]), xs.index(point[x_name])
        means[place] = statistics.fmean(sample.result for sample in cell)

    # A cell for each value, in order, whatever their spacing.
    x_order, y_order = _in_order(xs), _in_order(ys)
    means = means[np.ix_(y_order, x_order)]
    xs, ys = [xs[i] for i in x_order], [ys[i] for i in y_order]

    is_wide = _spans([sample.result for sample in samples], _LOG_RATIO_OF_RESULTS)
    mesh = ax.pcolormesh(range(len(xs)), range(len(ys)), means, norm="log" if is_wide else None)
    mesh.set_edgecolor("face")  # or a vector drawing shows seams
    ax.figure.colorbar(mesh, ax=ax, location="top").set_label(_wrapped(words), parse_math=False)
    for axis, swept, values in ((ax.xaxis, x_name, xs), (ax.yaxis, y_name, ys)):
        _tick_cells(axis, values)
        axis.set_label_text(_wrapped(label(swept, about)), parse_math=False)

    sentences = []
    for end in best_ends(name):
        find, marker, shape = _MARKS[end]
        row, column = np.unravel_index(find(means), means.shape)
        ax.plot(column, row, marker, ms=13, color="white", markeredgecolor="black")
        where = show_point({x_name: xs[column], y_name: ys[row]})
        sentences.append(f"The {shape} marks the {end}, {means[row, column]:.4g}, at {where}.")
    return " ".join(sentences)


def _in_order(values: list[Any]) -> list[int]:
    """The indices that sort numbers, and leave anything else as it was given."""
    indices = range(len(values))
    return sorted(indices, key=values.__getitem__) if all(map(is_number, values)) else list(indices)


def _tick_cells(axis: Axis, values: list[Any]) -> None:
    """Name some of the cells along an axis, as many as there is room for."""
    texts = [f"{one:.3g}" if isinstance(one, float) else show_value(one, 200) for one in values]
    step = math.ceil(len(values) / _MOST_TICKS)
    labels = _shortened(texts)[::step]

    is_crowded = isinstance(axis, XAxis) and sum(map(len, labels)) > _LEVEL_LABELS_LENGTH
    slant = _SLANT if is_crowded else {}
    axis.set_ticks(range(0, len(values), step), labels, parse_math=False, **slant)


def _alt_text(subject: str, samples: list[Sample]) -> str:
    least = min(samples, key=lambda sample: sample.result)
    greatest = max(samples, key=lambda sample: sample.result)
    return (
        f"Plot of {subject}. It is least, {least.result:.4g}, at {show_point(least.point)} "
        f"and greatest, {greatest.result:.4g}, at {show_point(greatest.point)}."
    )


def _spans(values: list[float], ratio: float) -> bool:
    """Whether all `values` are positive, and the largest is at least `ratio` times the smallest."""
    return min(values) > 0 and max(values) >= ratio * min(values)


def _draw_panel(ax: Axes, swept: str, samples: list[Sample], grid: Grid) -> set[str]:
    """Plot the samples against the parameter `swept`. Return the notes that the caption needs."""
    values = grid[swept]
    is_numeric = all(is_number(value) and not isinstance(value, bool) for value in values)
    notes = set()

    others = [name for name in grid if name != swept]
    lines = _group_by(others, samples, grid)
    if len(lines) > _MAX_LINES:
        lines = [samples]
        others = []
        notes.add(_POOLED_NOTE)

    for line, marker in zip(lines, _MARKERS, strict=False):
        results_at: dict[float, list[float]] = defaultdict(list)
        bars = []
        for point, result, error_bar in line:
            x = point[swept] if is_numeric else values.index(point[swept])
            results_at[x].append(result)
            if error_bar is not None:
                bars.append((x, result, error_bar))

        setting = line[0].point
        legend = ", ".join(show_value(setting[name], _LABEL_LENGTH) for name in others)
        colour = _draw_means(ax, results_at, marker, legend, joined=is_numeric)
        if len(line) > len(results_at):
            _draw_single_runs(ax, results_at, colour)
            notes.add(_MEANS_NOTE)
        if bars:
            xs, results, error_bars = np.transpose(bars)
            ax.errorbar(xs, results, error_bars, fmt="none", color=colour, capsize=2, lw=1)
            notes.add(_BARS_NOTE)

    if others:
        _draw_legend(ax, others)
    if is_numeric:
        _scale_numeric_axis(ax, values)
    else:
        _label_categories(ax, values)
    return notes


def _group_by(names: list[str], samples: list[Sample], grid: Grid) -> list[list[Sample]]:
    """The samples, in groups that share their values of the parameters `names`."""
    groups = defaultdict(list)
    for sample in samples:
        # A value may be a list, which cannot be a key, so its place on its axis stands for it.
        places = tuple(grid[name].index(sample.point[name]) for name in names)
        groups[places].append(sample)
    return list(groups.values())


def _draw_means(
    ax: Axes, results_at: dict[float, list[float]], marker: str, legend: str, joined: bool
) -> Any:
    """Mark the mean of the results at each x, and return the colour that they got."""
    xs = sorted(results_at)
    means = [statistics.fmean(results_at[x]) for x in xs]
    linestyle = "-" if joined else ""

    # Without the space, a label that starts with an underscore would be left out of the legend.
    [line] = ax.plot(xs, means, marker=marker, linestyle=linestyle, label=f" {legend}")
    return line.get_color()


def _draw_single_runs(ax: Axes, results_at: dict[float, list[float]], colour: Any) -> None:
    xs = []
    results = []
    for x in sorted(results_at):
        for result in results_at[x]:
            xs.append(x)
            results.append(result)
    ax.plot(xs, results, ".", color=colour, alpha=0.35)


def _draw_legend(ax: Axes, names: list[str]) -> None:
    # It stands above the panel, where it hides no point.
    place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1)}
    legend = ax.legend(title=", ".join(names), ncols=3 if len(names) == 1 else 2, **place)
    for text in legend.get_texts():
        text.set_parse_math(False)


def _scale_numeric_axis(ax: Axes, values: list[float]) -> None:
    is_crowded_low = statistics.median(values) < _LOG_MEDIAN_FRACTION * max(values)
    if is_crowded_low and _spans(values, _LOG_RATIO_OF_PARAMETER):
        ax.set_xscale("log")
    elif all(isinstance(value, int) for value in values):
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))


def _label_categories(ax: Axes, values: list[Any]) -> None:
    """Name each of `values`, which are not numbers, at x = 0, 1, 2 and so on."""
    labels = _shortened([show_value(value, width=200) for value in values])

    slant = _SLANT if sum(map(len, labels)) > _LEVEL_LABELS_LENGTH else {}
    ax.set_xticks(range(len(values)), labels, parse_math=False, **slant)
    ax.set_xlim(-0.5, len(values) - 0.5)


def _shortened(labels: list[str]) -> list[str]:
    """The labels, cut to `_LABEL_LENGTH`.

    The start that they all share is cut first, since the names of files differ at their ends.
    """
    excess = max(map(len, labels)) - _LABEL_LENGTH
    if excess <= 0:
        return labels

    shared = len(os.path.commonprefix(labels))
    cut = min(shared, excess + 1)  # one more, to make room for the ellipsis
    if cut > 0:
        labels = [f"…{text[cut:]}" for text in labels]
    return [show_value(text, _LABEL_LENGTH) for text in labels]
