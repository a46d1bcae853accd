"""A table of R, for bursts whose offsets at the start, the middle and the end fix all the rest.

With u from -1 to 1 through the burst, the parabola through those three offsets is

    ΔB(u) = mean + slope · u + bend · (u² - 1/3),

and the table's three axes are the bend, the slope and the mean. The sign of the slope does not
matter: reversing a burst transposes its propagator, which leaves R alone. Pixels that stay far
from resonance are not in the table, and take a closed form for the line's wings.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spinlib.experiment import Array
from spinlib.lab.engine.compiled import compiled, f32, inlined, internal

_SLOPE_FLOOR_MT = 0.05  # the slope's axis is sqrt(slope + floor): finest where R changes fastest
_SLOPE_HEADROOM = 1.04  # the steepest burst may fall between the examples
_LEAST_SPAN_MT = 1e-6  # gives an axis two points, even if the examples are all alike
_GAUSSIAN_REACH = 4  # standard deviations, beyond which the broadening is cut off
_FLAGS_A_WORD = 8  # bytes in a 64-bit integer


class ResponseTable(NamedTuple):
    """R near resonance, as a table, and beyond `margin_mT` from it, as two terms in 1/ΔB²."""

    values: Array = np.zeros((2, 2, 2), f32)
    """R on an even grid, [bend, root of the slope, mean]."""
    low: tuple[float, ...] = (0.0, 0.0, 0.0)
    """Where each axis starts."""
    cells_per_unit: tuple[float, ...] = (1.0, 1.0, 1.0)
    margin_mT: float = 1.0
    edges_mT2: float = 0.0
    """The sudden start of the burst lowers R by this over ΔB², and so does its sudden end."""
    dwell_mT2: float = 0.0
    """Dephasing in between lowers R by this times the mean of 1/ΔB²."""


# Making a table


class _Grid(NamedTuple):
    """The ends of a table's three axes, and the number of points on each."""

    low: tuple[float, float, float]
    high: tuple[float, float, float]
    sizes: Array
    samples_a_cell: int
    """How many times more finely the mean is sampled, before the broadening smooths it."""


def tabulate(
    sharp_response: Callable[[Array], Array],
    examples_mT: Array,
    wings: ResponseTable,
    linewidth_mT: float,
    broadening_mT: float,
    max_samples: float,
    coarser: float,
) -> ResponseTable | None:
    """`wings`, with a table added. None if that would need over `max_samples` values of R.

    Args:
        sharp_response: R without broadening, from offsets (3, n) at a burst's start, middle, end.
        examples_mT: Such offsets, of bursts that the table must cover.
        wings: A table that has only its margin and its closed form.
        linewidth_mT: The scale of the finest feature of `sharp_response`.
        broadening_mT: The standard deviation of the Gaussian that smooths it.
        max_samples: The most bursts for which `sharp_response` may be asked.
        coarser: Widens the steps. At 1, they keep interpolation to 0.5% of the peak.
    """
    grid = _grid_over(examples_mT, wings.margin_mT, linewidth_mT, broadening_mT, coarser)
    if grid.sizes.prod(dtype=float) * grid.samples_a_cell > max_samples:
        return None

    values = _values_on(grid, sharp_response, broadening_mT)
    low = tuple(float(start) for start in grid.low)
    cells_per_unit = (grid.sizes - 1) / np.subtract(grid.high, grid.low)
    return wings._replace(values=values, low=low, cells_per_unit=tuple(cells_per_unit.tolist()))


def _grid_over(
    examples_mT: Array, margin_mT: float, linewidth_mT: float, broadening_mT: float, coarser: float
) -> _Grid:
    """A grid that covers the examples' bends and slopes, and every mean that is near resonance."""
    start_mT, middle_mT, end_mT = examples_mT
    bends_mT = (start_mT + end_mT) / 2 - middle_mT
    steepest_mT = _SLOPE_HEADROOM * np.abs(end_mT - start_mT).max() / 2
    reach_mT = steepest_mT + np.abs(bends_mT).max() + margin_mT + _GAUSSIAN_REACH * broadening_mT
    lowest_root = math.sqrt(_SLOPE_FLOOR_MT)
    highest_root = math.sqrt(_SLOPE_FLOOR_MT + steepest_mT + _LEAST_SPAN_MT)
    low = (bends_mT.min() - _LEAST_SPAN_MT, lowest_root, -reach_mT)
    high = (bends_mT.max(), highest_root, reach_mT)

    # A step is a part of the sharp line's width or of the broadening, whichever gives the longer.
    mean_step_mT = max(linewidth_mT / 4, coarser * broadening_mT / 8)
    bend_step_mT = 3 * mean_step_mT
    sharp_root_step = linewidth_mT / (4 * lowest_root)
    broad_root_step = coarser * broadening_mT / (10 * highest_root)
    steps = (bend_step_mT, max(sharp_root_step, broad_root_step), mean_step_mT)
    sizes = np.ceil(np.subtract(high, low) / steps).astype(int) + 1

    # However broad the result, the samples that are smoothed must follow the sharp line.
    sample_step_mT = linewidth_mT / 2 * coarser**0.85
    return _Grid(low, high, sizes, math.ceil(mean_step_mT / sample_step_mT))


def _values_on(
    grid: _Grid, sharp_response: Callable[[Array], Array], broadening_mT: float
) -> Array:
    """R at each point of the grid: sampled finely along the mean, smoothed, and thinned."""
    bend_count, slope_count, mean_count = grid.sizes
    sample_count = grid.samples_a_cell * (mean_count - 1) + 1
    bends_mT = np.linspace(grid.low[0], grid.high[0], bend_count)
    roots = np.linspace(grid.low[1], grid.high[1], slope_count)
    slopes_mT = roots[:, None] ** 2 - _SLOPE_FLOOR_MT
    means_mT = np.linspace(grid.low[2], grid.high[2], sample_count)
    kernel = _gaussian_kernel(broadening_mT / (means_mT[1] - means_mT[0]))

    values = np.empty(grid.sizes, f32)
    for plane, bend_mT in enumerate(bends_mT):
        middle_mT = means_mT - bend_mT / 3
        between_ends_mT = means_mT + 2 * bend_mT / 3
        start_mT = between_ends_mT - slopes_mT
        end_mT = between_ends_mT + slopes_mT
        offsets_mT = np.array(np.broadcast_arrays(start_mT, middle_mT, end_mT))

        sharp = sharp_response(offsets_mT.reshape(3, -1)).reshape(slope_count, sample_count)
        values[plane] = _smoothed(sharp, kernel, grid.samples_a_cell)
    return values


def _gaussian_kernel(sigma_samples: float) -> Array:
    """An odd number of weights that sum to one. With no width, that is a single weight."""
    sigma_samples += 1e-9  # never 0
    half = round(_GAUSSIAN_REACH * sigma_samples)
    sigmas = np.arange(-half, half + 1) / sigma_samples
    weights = np.exp(-(sigmas**2) / 2).astype(f32)
    return weights / weights.sum()


def _smoothed(rows: Array, kernel: Array, stride: int) -> Array:
    """Each row convolved with the kernel, but only at every `stride`-th sample."""
    half = kernel.size // 2
    padded = np.pad(rows, [(0, 0), (half, half)], "edge")
    windows = sliding_window_view(padded, kernel.size, axis=1)
    return np.einsum("rwk,k->rw", windows[:, ::stride], kernel)


# Reading a table. Indices are unsigned, which spares Numba's check for a negative one.


@compiled
def add_from_table(response: Any, layers: Array, line_mT: float, scale: float, out: Array) -> None:
    """Add scale · R · weight to `out`, by reading the table. `Response` has the arguments."""
    table = response.table
    is_near = _add_wings(table, layers, line_mT, scale, out)
    near = _flagged(is_near)
    corners, bend_parts, slope_parts, mean_parts = _locate(table, layers, line_mT, near)

    # How far apart neighbours lie along each axis of the flat table.
    _, slope_count, mean_count = table.values.shape
    values = table.values.ravel()
    next_mean = np.uint32(1)
    next_slope = np.uint32(mean_count)
    next_bend = np.uint32(slope_count * mean_count)

    for n in range(near.size):
        # The cell has four edges along the mean. Their names count the bend, and then the slope.
        at_00 = corners[n]
        at_01 = at_00 + next_slope
        at_10 = at_00 + next_bend
        at_11 = at_10 + next_slope

        # Interpolate along the mean, then the slope, and then the bend.
        r_00 = _between(values[at_00], values[at_00 + next_mean], mean_parts[n])
        r_01 = _between(values[at_01], values[at_01 + next_mean], mean_parts[n])
        r_10 = _between(values[at_10], values[at_10 + next_mean], mean_parts[n])
        r_11 = _between(values[at_11], values[at_11 + next_mean], mean_parts[n])
        r_0 = _between(r_00, r_01, slope_parts[n])
        r_1 = _between(r_10, r_11, slope_parts[n])
        r = _between(r_0, r_1, bend_parts[n])

        out[near[n]] += f32(scale) * r * layers[3, near[n]]


@inlined
def _between(first: float, second: float, part: float) -> float:
    return first + part * (second - first)


@internal
def _add_wings(table: Any, layers: Array, line_mT: float, scale: float, out: Array) -> Array:
    """Add the closed form at the far pixels. Return a byte for each pixel: 1 if it is near.

    The bytes are padded with zeros to whole words, for `_flagged`.
    """
    starts_mT = layers[0]
    middles_mT = layers[1]
    ends_mT = layers[2]
    weights = layers[3]
    edges_mT2 = f32(scale * table.edges_mT2)
    half_dwell_mT2 = f32(scale * table.dwell_mT2 / 2)
    raised_mT = f32(line_mT)
    margin_mT = f32(table.margin_mT)

    word_count = (out.size + _FLAGS_A_WORD - 1) // _FLAGS_A_WORD
    is_near = np.zeros(word_count * _FLAGS_A_WORD, np.uint8)
    for i in range(out.size):
        a = starts_mT[i] + raised_mT
        b = middles_mT[i] + raised_mT
        c = ends_mT[i] + raised_mT
        is_far = max(min(a, b, c), -max(a, b, c)) >= margin_mT

        # -R = edges · (1/a² + 1/c²) + dwell · (1/ab + 1/bc) / 2, written with a single division.
        numerator = edges_mT2 * (a * a + c * c) * b + half_dwell_mT2 * (a + c) * a * c
        out[i] -= weights[i] * numerator / (a * a * c * c * b) if is_far else f32(0)
        is_near[i] = not is_far
    return is_near


@internal
def _flagged(flags: Array) -> Array:
    """``np.flatnonzero`` of bytes that are 0 or 1. It skips a whole word of zeros at a time."""
    words = flags.view(np.uint64)
    indices = np.empty(flags.size + 1, np.uint32)
    count = 0
    for word in range(words.size):
        if words[word]:
            first = _FLAGS_A_WORD * word
            for i in range(np.uint64(first), np.uint64(first + _FLAGS_A_WORD)):
                # In place of a branch, each index is written, and stays only if it is counted.
                indices[np.uint64(count)] = i
                count += flags[i]
    return indices[:count]


@internal
def _locate(
    table: Any, layers: Array, line_mT: float, near: Array
) -> tuple[Array, Array, Array, Array]:
    """Find the cell of each pixel in `near`.

    Returns the flat index of the cell's first corner, and how far through the cell the pixel lies
    along the bend, the slope and the mean, each from 0 to 1.
    """
    # The pixels are packed side by side first, so that the second loop vectorises.
    start_mT = np.empty(near.size, f32)
    middle_mT = np.empty(near.size, f32)
    end_mT = np.empty(near.size, f32)
    for n in range(near.size):
        start_mT[n] = layers[0, near[n]]
        middle_mT[n] = layers[1, near[n]]
        end_mT[n] = layers[2, near[n]]

    # The results overwrite the offsets, which saves making three more arrays.
    bend_parts = start_mT
    slope_parts = middle_mT
    mean_parts = end_mT
    corners = np.empty(near.size, np.uint32)

    low = table.low
    per_unit = table.cells_per_unit
    bend_count, slope_count, mean_count = table.values.shape
    for n in range(near.size):
        bend_mT = f32(0.5) * (start_mT[n] + end_mT[n]) - middle_mT[n]
        root_slope = np.sqrt(f32(0.5) * abs(end_mT[n] - start_mT[n]) + f32(_SLOPE_FLOOR_MT))
        mean_mT = middle_mT[n] + f32(line_mT) + bend_mT * f32(1 / 3)

        mean_cell, mean_parts[n] = _cell(mean_mT, low[2], per_unit[2], mean_count)
        slope_cell, slope_parts[n] = _cell(root_slope, low[1], per_unit[1], slope_count)
        bend_cell, bend_parts[n] = _cell(bend_mT, low[0], per_unit[0], bend_count)
        corners[n] = (bend_cell * slope_count + slope_cell) * mean_count + mean_cell
    return corners, bend_parts, slope_parts, mean_parts


@inlined
def _cell(value: float, low: float, per_unit: float, size: int) -> tuple[np.int32, np.float32]:
    """The cell of one axis that holds a value, or else the nearest, and how far through it."""
    place = (value - f32(low)) * f32(per_unit)
    last_place = f32(size - 1.01)  # just short of the last point, at which no cell starts
    place = min(max(place, f32(0)), last_place)
    return np.int32(place), place - np.floor(place)
