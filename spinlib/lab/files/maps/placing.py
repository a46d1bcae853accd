"""Put a container's signal on the axes that were found for it."""

import math

import numpy as np

from spinlib.errors import InputError
from spinlib.experiment import Array
from spinlib.lab.files.maps.axes import is_count, is_steady, to_grid
from spinlib.lab.files.maps.bare import from_block
from spinlib.lab.files.maps.calibrate import Hints, RawMap
from spinlib.lab.files.maps.stored import Stored
from spinlib.lab.files.refusals import MAX_POINTS, one_line


def placed(signal: Stored, axes: dict[str, Stored], order: str, hints: Hints) -> RawMap:
    """The signal's values on a grid, whether x and y are vectors, meshes or lists of points."""
    points = [axis.shape for axis in axes.values()] == [signal.shape] * 2
    if len(signal.shape) != 2 and not (points or signal.elsewhere):
        raise InputError(
            f"{one_line(signal.path)!r} is a {'stack' if signal.shape[1:] else 'list'} of shape "
            f"{signal.shape}. Save one map, indexed [y, x], or choose another with --channel."
        )
    if points and math.prod(signal.shape) > MAX_POINTS:
        raise InputError(f"The limit is {MAX_POINTS} points. Save x and y as two vectors.")
    values, stated = signal.load(), any(signal.dimensions)
    turned = values.T if order == "xy" and not points else values
    if len(axes) < 2:
        raw = _on_one_axis(turned, *next(iter(axes.items())), order) if axes else None
        return raw or (RawMap(turned) if stated else from_block(values, hints))
    values, x, y = turned, axes["x"].load(), axes["y"].load()
    if points:
        values, x, y = to_grid(x.ravel(), y.ravel(), values.ravel())
    elif x.size == y.size == 2 < min(values.shape):  # the ends: of the scan, or its outer pixels?
        first_row = "bottom" if y[0] < y[1] else "top"
        return RawMap(values[:, :: 1 if x[0] < x[1] else -1], first_row=first_row)
    elif (y.shape, x.shape) == tuple((n + 1,) for n in values.shape):  # the pixels' edges
        x, y = (x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2
    elif x.ndim == y.ndim == 1 and sum(np.equal(values.shape, (y.size, x.size))) >= 2 - stated:
        rows, columns = _written(y, values), _written(x, values.T)
        values, x, y = values[:rows, :columns], x[:columns], y[:rows]
    if x.ndim != 1 or values.shape != (*y.shape, x.size):
        raise InputError(
            f"{one_line(signal.path)!r} has the shape {signal.shape}, x {x.shape} and y {y.shape}. "
            "Save an x for each column and a y for each row, or give --layout transposed."
        )
    return RawMap(values, x=x, y=y, xy_units=(axes["x"].unit, axes["y"].unit))


def _on_one_axis(values: Array, letter: str, axis: Stored, order: str) -> RawMap | None:
    """A lone x or y gives no grid, but says which way the map runs; as a mesh, line by line."""
    lines, places = values if letter == "x" else values.T, axis.load()
    places = places.T if (order == "xy") == (letter == "x") else places
    if places.shape not in (lines.shape, lines.shape[1:]):
        return None
    places = np.atleast_2d(places)
    if not all(map(is_steady, places)) or (is_count(places[0]) and not axis.unit):
        return None
    falling = places[:, :1] > places[:, -1:]
    if letter == "y":
        return RawMap(values, first_row="top" if falling.all() else "bottom")
    return RawMap(np.where(falling, values[:, ::-1], values))


def _written(axis: Array, lines: Array) -> int:
    """How many lines come before those that were allocated and left blank, as their axis was."""
    steps = np.diff(axis[: len(lines)])
    count = 1 + int(np.logical_and.accumulate(steps * steps[0] > 0).sum())
    return len(lines) if np.nan_to_num(lines[count:]).any() else count
