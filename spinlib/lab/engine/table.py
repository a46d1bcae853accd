"""A three-way table of R for bursts short enough that the offset follows one parabola.

With u from -1 to 1 through the burst, the offset is mean + slope·u + bend·(u² - 1/3). The sign of
the slope does not matter: reversing a burst transposes its propagator, which leaves R alone.
Pixels that stay far from resonance take a closed form for the wings instead.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spinlib.experiment import Array
from spinlib.lab.engine.compiled import compiled, f32, inlined, internal

_SLOPE_FLOOR_MT = 0.05  # the slope's axis is sqrt(slope + floor): finest where R changes fastest


class ResponseTable(NamedTuple):
    """R on a grid of bend, root slope and mean that starts at `low`, with `per` cells a unit.

    Beyond `margin_mT`, mz is lost in two ways: by the sudden start and end of the burst, as
    `edges_mT2` / ΔB² at each, and by dephasing, as the mean of `dwell_mT2` / ΔB² in between.
    """

    values: Array = np.zeros((2, 2, 2), f32)
    low: tuple[float, ...] = (0.0, 0.0, 0.0)
    per: tuple[float, ...] = (1.0, 1.0, 1.0)
    margin_mT: float = 1.0
    edges_mT2: float = 0.0
    dwell_mT2: float = 0.0


@internal
def _add_wings(table: Any, layers: Array, line_mT: float, scale: float, out: Array) -> Array:
    """Add the far wings to `out`, and return the pixels that come within the margin instead."""
    start, middle, end, weight = layers[0], layers[1], layers[2], layers[3]
    at_edges, between = f32(scale * table.edges_mT2), f32(scale * table.dwell_mT2 / 2)
    raised, margin = f32(line_mT), f32(table.margin_mT)
    flags = np.zeros((out.size + 7) // 8 * 8, np.uint8)
    for i in range(out.size):
        u, v, w = start[i] + raised, middle[i] + raised, end[i] + raised
        far = max(min(u, v, w), -max(u, v, w)) >= margin
        loss = at_edges * (u * u + w * w) * v + between * (u + w) * u * w
        out[i] -= weight[i] * loss / (u * u * w * w * v) if far else f32(0)
        flags[i] = not far
    near, count, words = np.empty(flags.size + 1, np.uint32), 0, flags.view(np.uint64)
    for word in range(words.size):
        if words[word]:
            for i in range(np.uint64(8 * word), np.uint64(8 * word + 8)):
                near[np.uint64(count)] = i
                count += flags[i]
    return near[:count]


@inlined
def _cell(value: float, low: float, per: float, size: int) -> tuple[np.int32, np.float32]:
    inside = min(max((value - f32(low)) * f32(per), f32(0)), f32(size - 1.01))
    return np.int32(inside), inside - np.floor(inside)


@compiled
def add_from_table(response: Any, layers: Array, line_mT: float, scale: float, out: Array) -> None:
    """See `Response`. The near pixels are packed first, so that finding their cells vectorises."""
    table = response.table
    near = _add_wings(table, layers, line_mT, scale, out)
    a, b, c = np.empty(near.size, f32), np.empty(near.size, f32), np.empty(near.size, f32)
    for m in range(near.size):
        a[m], b[m], c[m] = layers[0, near[m]], layers[1, near[m]], layers[2, near[m]]
    corners, (planes, rows, columns) = np.empty(near.size, np.uint32), table.values.shape
    low, per = table.low, table.per
    for m in range(near.size):
        bend = f32(0.5) * (a[m] + c[m]) - b[m]
        root_slope = np.sqrt(f32(0.5) * abs(c[m] - a[m]) + f32(_SLOPE_FLOOR_MT))
        k, c[m] = _cell(b[m] + f32(line_mT) + bend * f32(1 / 3), low[2], per[2], columns)
        j, b[m] = _cell(root_slope, low[1], per[1], rows)
        i, a[m] = _cell(bend, low[0], per[0], planes)
        corners[m] = (i * rows + j) * columns + k
    values, one = table.values.ravel(), np.uint32(1)
    row, plane = np.uint32(columns), np.uint32(rows * columns)
    for m in range(near.size):
        p, q = corners[m], corners[m] + plane
        v00 = values[p] + c[m] * (values[p + one] - values[p])
        v01 = values[p + row] + c[m] * (values[p + row + one] - values[p + row])
        v10 = values[q] + c[m] * (values[q + one] - values[q])
        v11 = values[q + row] + c[m] * (values[q + row + one] - values[q + row])
        v0, v1 = v00 + b[m] * (v01 - v00), v10 + b[m] * (v11 - v10)
        out[near[m]] += f32(scale) * (v0 + a[m] * (v1 - v0)) * layers[3, near[m]]


def tabulate(
    response: Callable[[Array], Array],
    examples_mT: Array,
    wings: ResponseTable,
    widths_mT: tuple[float, float],
    max_cells: float,
    coarser: float = 1.0,
) -> ResponseTable | None:
    """`wings`, with a table that covers the example bursts (3, n); None if that is too large.

    `response` gives the sharp line's R, and `widths_mT` are that line's and the broadening. Unless
    they are made `coarser`, the steps keep interpolation to 0.5% of the peak.
    """
    (start, middle, end), (linewidth_mT, broadening_mT) = examples_mT, widths_mT
    bends, slope_mT = (start + end) / 2 - middle, 1.04 * np.abs(end - start).max() / 2
    reach_mT = slope_mT + np.abs(bends).max() + wings.margin_mT + 4 * broadening_mT
    step_mT = max(linewidth_mT / 4, coarser * broadening_mT / 8)
    every = math.ceil(step_mT / (linewidth_mT / 2 * coarser**0.85))  # samples before smoothing
    root_low, root_high = math.sqrt(_SLOPE_FLOOR_MT), math.sqrt(_SLOPE_FLOOR_MT + slope_mT + 1e-6)
    root_step = max(linewidth_mT / (4 * root_low), coarser * broadening_mT / (10 * root_high))
    low, high = (bends.min() - 1e-6, root_low, -reach_mT), (bends.max(), root_high, reach_mT)
    sizes = np.ceil(np.subtract(high, low) / (3 * step_mT, root_step, step_mT)).astype(int) + 1
    if sizes.prod(dtype=float) * every > max_cells:
        return None
    means = np.linspace(-reach_mT, reach_mT, every * (sizes[2] - 1) + 1)
    slopes = np.linspace(root_low, root_high, sizes[1])[:, None] ** 2 - _SLOPE_FLOOR_MT
    half = round(4 * (sigma := broadening_mT / (means[1] - means[0]) + 1e-9))
    kernel = np.exp(-((np.arange(-half, half + 1) / sigma) ** 2) / 2).astype(f32)
    values = np.empty(sizes, f32)
    for plane, bend in zip(values, np.linspace(low[0], high[0], sizes[0]), strict=True):
        ends = means + 2 * bend / 3
        offsets_mT = np.array(np.broadcast_arrays(ends - slopes, means - bend / 3, ends + slopes))
        fine = response(offsets_mT.reshape(3, -1)).reshape(sizes[1], -1)
        windows = sliding_window_view(np.pad(fine, [(0, 0), (half, half)], "edge"), kernel.size, 1)
        plane[:] = np.einsum("smk,k->sm", windows[:, ::every], kernel / kernel.sum())
    per = (sizes - 1) / np.subtract(high, low)
    return wings._replace(values=values, low=tuple(map(float, low)), per=tuple(per.tolist()))
