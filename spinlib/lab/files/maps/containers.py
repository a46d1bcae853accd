"""The one rule that finds a map and its axes among named arrays, whatever container holds them.

What the file states wins. What it leaves open is taken only from near the signal, or is asked for.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from os.path import commonprefix

import numpy as np

from spinlib.errors import InputError, warn
from spinlib.experiment import Array
from spinlib.lab.files.maps.axes import best_named, to_grid
from spinlib.lab.files.maps.bare import from_block, from_columns
from spinlib.lab.files.maps.calibrate import ANGLE, Hints, RawMap, angle_in
from spinlib.lab.files.maps.channels import signal_among
from spinlib.lab.files.maps.stored import Stored
from spinlib.lab.files.refusals import MAX_POINTS, one_line
from spinlib.lab.files.text.units import axis_of, is_signal, length_nm, words_of

_ORDER = "--layout matrix if it is indexed [y, x], or --layout transposed if [x, y]"


def from_arrays(listed: Sequence[Stored], hints: Hints) -> RawMap:
    """The signal on its axes, with any scan angle that is noted near it."""
    stored = [part for whole in listed for part in _fields(whole)]
    arrays = [a for a in stored if (a.shape or a.elsewhere) and a.dtype.kind not in "SU"]
    if hints.points and arrays and all(len(a.shape) == 1 for a in arrays):
        return from_columns([(a.path, a.unit, a.load) for a in arrays], hints)
    signal, channels = signal_among(arrays, hints)

    def depth(other: Stored) -> int:
        return len(commonprefix([other.group, signal.group]))

    def branch(other: Stored) -> tuple[str, ...]:
        return other.group[: depth(other) + 1]

    # Axes beside other data are theirs. So is all in the branch of a rival, another scan.
    others = [a for a in channels if a.group != signal.group]
    rivals = [a for a in others if a.unit == signal.unit or is_signal(a.unit)]
    others += [a for a in arrays if a.group[depth(a) :] and not axis_of(a.name) and not a.axis]
    taken, theirs = {*map(branch, others)}, {branch(a) for a in rivals if a.group[depth(a) :]}
    least = min(max(map(depth, rivals), default=-1) + 1, len(signal.group))
    free = (a for a in arrays if depth(a) >= least and branch(a) not in taken)
    raw = _placed(signal, arrays, {a: (depth(a), -len(a.group)) for a in free}, hints)
    angle_deg = _angle_deg(signal, [a for a in stored if branch(a) not in theirs])
    return replace(raw, unit=signal.unit, title=signal.path, angle_deg=angle_deg)


def _angle_deg(signal: Stored, near: list[Stored]) -> float:
    """By the attributes of the signal and of groups, or by a variable. A mask there is named."""
    noted = [a for a in near if a is signal or not a.name]
    notes = {f"{a.path}::{key}": value for a in noted for key, value in a.attributes.items()}
    angles = (a for a in near if ANGLE.fullmatch(a.name.lower()) and len(a.shape) < 2)
    settings = (a for a in angles if a.shape != signal.shape or "scan" in a.name.lower())
    notes |= {f"{a.path}::{a.name}": a.text() for a in settings}  # and not a lock-in's phase
    masks = [a.path for a in near if a.is_mask and a.shape == signal.shape and a is not signal]
    for mask in masks + [k for k, v in notes.items() if "mask" in words_of(k) and np.ndim(v) == 2]:
        warn(f"The mask {one_line(mask)!r} is not applied. Mark missing pixels with NaN.")
    return angle_in(notes)


def _fields(array: Stored) -> list[Stored]:
    """A table of records as an array for each column; any other array as itself."""
    columns, shared = [], {k: v for k, v in array.attributes.items() if "unit" not in k.lower()}
    for name in array.dtype.names or ():
        path, kind = f"{array.path}/{name.replace('/', '_per_')}".lstrip("/"), array.dtype[name]
        shape, read = array.stored_shape + kind.shape, partial(array.read, name)
        columns.append(Stored(path, shape, kind.base, read, shared, array.dimensions))
    return columns or [array]


def _nearest(letter: str, signal: Stored, nearness: dict[Stored, tuple]) -> list[Stored]:
    """The nearest arrays called x, or y; none if something else may be this signal's axis."""
    fitting = [a for a in nearness if len(a.shape) == 1 and a.shape[0] in signal.shape]
    others = [a for a in fitting if not a.axis and (a.letter == letter or length_nm(a.unit))]
    named = [a for a in nearness if a.axis == letter]
    best = max((nearness[a] for a in named + others), default=None)
    named = [a for a in named if nearness[a] == best]
    matched = any(a.letter and words_of(a.name) & words_of(signal.name) for a in others)  # x_zoom
    return [] if matched or len({a.group for a in named}) > 1 else named


def _axes(
    signal: Stored, arrays: list[Stored], nearness: dict[Stored, tuple], layout: str | None
) -> tuple[dict[str, Stored], str]:
    """The signal's x and y, where they are known; and its order, "yx" or "xy", if that is."""
    paths = [d for d, size in zip(signal.dimensions, signal.stored_shape, strict=False) if size > 1]
    names = str(signal.attributes.get("coordinates", "")).split()  # by the CF conventions
    told = {*paths, *(n[1:] if n[0] == "/" else "/".join([*signal.group, n]) for n in names)}
    stated = [a for a in arrays if a.path in told or (a.axis and told & {*a.dimensions} - {""})]
    along = [[a for a in stated if d and (a.path == d or [*a.dimensions] == [d])] for d in paths]
    letters = [
        max((a.letter for a in own), default="") or axis_of(path.split("/")[-1])
        for path, own in zip(paths, along, strict=True)
    ]
    order = {"matrix": "yx", "transposed": "xy"}.get(layout or "", "")
    said = "|".join(letter or path for letter, path in zip(letters, paths, strict=True))
    order = order or ("xy" * (said in ("x|y", "x|", "|y")) + "yx" * (said in ("y|x", "y|", "|x")))
    axes = {}
    for letter in "xy":
        own = along[order.index(letter)] if order and len(paths) == 2 else []
        found = (layout and own) or [a for a in stated if a.letter == letter] or own
        if found := found or _nearest(letter, signal, nearness):
            axes[letter] = found[best_named([(a.name, a.unit) for a in found])]
    meshes = [axis.shape for axis in axes.values()] == [signal.shape] * 2
    numbered = [a.path for a in axes.values() if str(a.attributes.get("axis")).isdigit()]
    unclear = paths if all(paths) and paths else numbered  # old NeXus counts from either end
    if len(unclear) == 2 and not (order or meshes):
        raise InputError(
            f"{one_line(signal.path)!r} has the dimensions {one_line(', '.join(unclear))}, whose "
            f"order is unclear. Give {_ORDER}."
        )
    return axes, order


def _placed(
    signal: Stored, arrays: list[Stored], nearness: dict[Stored, tuple], hints: Hints
) -> RawMap:
    """The signal's values on a grid, whether x and y are vectors, meshes or lists of points."""
    axes, order = _axes(signal, arrays, nearness, hints.layout)
    points = [axis.shape for axis in axes.values()] == [signal.shape] * 2
    if len(signal.shape) != 2 and not (points or signal.elsewhere):
        raise InputError(
            f"{one_line(signal.path)!r} is a {'stack' if signal.shape[1:] else 'list'} of shape "
            f"{signal.shape}. Save one map, indexed [y, x], or choose another with --channel."
        )
    if points and math.prod(signal.shape) > MAX_POINTS:
        raise InputError(f"The limit is {MAX_POINTS} points. Save x and y as two vectors.")
    values, stated = signal.load(), any(signal.dimensions)
    if len(axes) < 2 and not stated:
        return from_block(values, replace(hints, channel=None))
    values = values.T if order == "xy" and not points else values
    if len(axes) < 2:
        return RawMap(values)
    x, y = axes["x"].load(), axes["y"].load()
    if points:
        values, x, y = to_grid(x.ravel(), y.ravel(), values.ravel())
    elif x.size == y.size == 2 < min(values.shape):  # the ends: of the scan, or its outer pixels?
        first_row = "bottom" if y[0] < y[1] else "top"
        return RawMap(values[:, :: 1 if x[0] < x[1] else -1], first_row=first_row)
    elif x.ndim == y.ndim == 1 and sum(np.equal(values.shape, (y.size, x.size))) >= 2 - stated:
        rows, columns = _written(y, values), _written(x, values.T)
        values, x, y = values[:rows, :columns], x[:columns], y[:rows]
    if x.ndim != 1 or values.shape != (*y.shape, x.size):
        raise InputError(
            f"{one_line(signal.path)!r} has the shape {signal.shape}, x {x.shape} and y {y.shape}. "
            "Save an x for each column and a y for each row, or give --layout transposed."
        )
    return RawMap(values, x=x, y=y, xy_units=(axes["x"].unit, axes["y"].unit))


def _written(axis: Array, lines: Array) -> int:
    """How many lines come before those that were allocated and left blank, as their axis was."""
    steps = np.diff(axis[: len(lines)])
    count = 1 + int(np.logical_and.accumulate(steps * steps[0] > 0).sum())
    return len(lines) if np.nan_to_num(lines[count:]).any() else count
