"""Put a container's signal on the axes that were found for it.

The x and y may give the position of every value, as meshes or lists of points do. Or they may be
vectors: of the pixels' centres, of their edges, or of only the two ends of the scan.
"""

import math
from dataclasses import replace

import numpy as np

from spinlib.errors import InputError
from spinlib.experiment import COLUMNS, Array
from spinlib.lab.files.maps.axes import is_count, is_steady
from spinlib.lab.files.maps.bare import from_block
from spinlib.lab.files.maps.columns import other_columns
from spinlib.lab.files.maps.containers.coordinates import have_a_position_for_each_value
from spinlib.lab.files.maps.containers.stored import Stored
from spinlib.lab.files.maps.points import arrange, as_saved
from spinlib.lab.files.maps.raw import Hints, RawMap
from spinlib.lab.files.refusals import MAX_POINTS, one_line


def place_on_axes(
    signal: Stored, axes: dict[str, Stored], order: str, arrays: list[Stored], hints: Hints
) -> RawMap:
    """The signal's values, with any heights, times and dwells that the other `arrays` hold.

    `axes` and `order` are as `find_axes` returns them.
    """
    groups = {signal.group, *(axis.group for axis in axes.values())}
    alike = [array for array in arrays if array.shape == signal.shape and array.group in groups]
    siblings = [array for array in alike if array.source != signal.source]
    if have_a_position_for_each_value(axes, signal):
        return _on_points(signal, axes["x"], axes["y"], siblings, hints)

    # In another program's file, an image called "height" is the sample's.
    raw = _as_image(signal, axes, order, hints)
    saved = [array for array in siblings if hints.as_saved and array.path in COLUMNS]
    conditions = {array.path: _as_image(array, axes, order, hints).values for array in saved}
    return replace(raw, conditions=conditions, is_verbatim=bool(conditions))


def _as_image(signal: Stored, axes: dict[str, Stored], order: str, hints: Hints) -> RawMap:
    """The array's values, indexed [y, x]."""
    if signal.ndim != 2 and not signal.elsewhere:  # Loading refuses a link, in its own words.
        kind = "stack" if signal.ndim > 1 else "list"
        raise InputError(
            f"{one_line(signal.path)!r} is a {kind} of shape {signal.shape}. "
            "Save one map, indexed [y, x], or text columns x, y and value; or choose another "
            "array with --channel."
        )

    as_stored = signal.load()
    values = as_stored.T if order == "xy" else as_stored
    if len(axes) == 2:
        return _on_vectors(signal, values, axes["x"], axes["y"])

    if len(axes) == 1:
        [(letter, axis)] = axes.items()
        raw = _along_one_axis(values, letter, axis, order)
        if raw is not None:
            return raw

    # An array with stated dimensions is all pixels. Any other may hold its own x and y.
    return RawMap(values) if any(signal.dimensions) else from_block(as_stored, hints)


def _on_points(
    signal: Stored, x_axis: Stored, y_axis: Stored, siblings: list[Stored], hints: Hints
) -> RawMap:
    if math.prod(signal.shape) > MAX_POINTS:
        raise InputError(f"The limit is {MAX_POINTS} points. Save x and y as two vectors.")

    points = RawMap(
        signal.load().ravel(),
        unit=signal.unit,
        x=x_axis.load().ravel(),
        y=y_axis.load().ravel(),
        xy_units=(x_axis.unit, y_axis.unit),
    )
    if signal.ndim != 1:  # Images on meshes are no table.
        return arrange(points, [])

    others = other_columns([array.as_column for array in siblings], signal.name)
    return as_saved(points, others) if hints.as_saved else arrange(points, others)


def _on_vectors(signal: Stored, values: Array, x_axis: Stored, y_axis: Stored) -> RawMap:
    x = x_axis.load()
    y = y_axis.load()
    rows, columns = values.shape

    # Two ends may be the scan's edges or its outer pixels' centres, so they give only directions.
    if x.size == y.size == 2 and min(rows, columns) > 2:
        x_step = 1 if x[0] < x[1] else -1
        return RawMap(values[:, ::x_step], first_row="bottom" if y[0] < y[1] else "top")

    if x.shape == (columns + 1,) and y.shape == (rows + 1,):  # These are the pixels' edges.
        x = (x[1:] + x[:-1]) / 2
        y = (y[1:] + y[:-1]) / 2
    elif x.ndim == y.ndim == 1:
        # An aborted scan may leave blank lines, or one axis of another length than the map's.
        # The second is believed only where the file states that these are the map's axes.
        fits = (x.size == columns, y.size == rows)
        if all(fits) or (any(fits) and any(signal.dimensions)):
            rows = _lines_written(y, values)
            columns = _lines_written(x, values.T)
            values = values[:rows, :columns]
            x = x[:columns]
            y = y[:rows]

    if x.ndim != 1 or values.shape != (*y.shape, x.size):
        raise InputError(
            f"{one_line(signal.path)!r} has the shape {signal.shape}, x {x.shape} and y {y.shape}. "
            "Save an x for each column and a y for each row, or give --layout transposed."
        )
    return RawMap(values, x=x, y=y, xy_units=(x_axis.unit, y_axis.unit))


def _lines_written(axis: Array, lines: Array) -> int:
    """How many lines there are until the axis stops advancing, if all the later ones are blank."""
    steps = np.diff(axis[: len(lines)])
    advances = steps * steps[0] > 0
    count = 1 + int(np.logical_and.accumulate(advances).sum())
    return len(lines) if np.nan_to_num(lines[count:]).any() else count


def _along_one_axis(values: Array, letter: str, axis: Stored, order: str) -> RawMap | None:
    """The map turned to run as its lone x or y does, or None if that axis says nothing.

    One axis gives no grid. A mesh of x gives the direction of each line separately.
    """
    # Arrange both so that the axis runs along each row.
    positions = axis.load()
    if order == "xy":
        positions = positions.T
    lines = values
    if letter == "y":
        positions = positions.T
        lines = values.T
    if positions.shape not in (lines.shape, lines.shape[1:]):
        return None

    positions = np.atleast_2d(positions)
    if not all(map(is_steady, positions)):
        return None
    if is_count(positions[0]) and not axis.unit:
        return None

    falls = positions[:, :1] > positions[:, -1:]
    if letter == "y":
        return RawMap(values, first_row="top" if falls.all() else "bottom")
    return RawMap(np.where(falls, values[:, ::-1], values))
