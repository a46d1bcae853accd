"""The one rule that finds a map and its axes among named arrays, whatever container holds them.

What the file states wins. What it leaves open is taken only from near the signal, or is asked for.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from os.path import commonprefix

import numpy as np

from spinlib.errors import InputError, warn
from spinlib.experiment import Array
from spinlib.lab.files.maps.axes import best_named, rank, to_grid
from spinlib.lab.files.maps.bare import from_block
from spinlib.lab.files.maps.calibrate import ANGLE, ELSEWHERE, Hints, RawMap, angle_in, choose
from spinlib.lab.files.maps.stored import Stored, plain
from spinlib.lab.files.refusals import MAX_POINTS, one_line
from spinlib.lab.files.text.units import axis_of, is_signal, length_nm, split_unit, words_of

_ORDER = "--layout matrix if it is indexed [y, x], or --layout transposed if [x, y]"
_SIGNAL = re.compile(r"(d|δ|delta_?)[kf]")


def from_arrays(listed: Sequence[Stored], hints: Hints) -> RawMap:
    """The signal on its axes, with any scan angle that is noted near it."""
    stored = [part for whole in listed for part in _fields(whole)]
    arrays = [a for a in stored if (a.shape or a.elsewhere) and a.dtype.kind not in "SU"]
    signal, channels = _signal([array for array in arrays if not array.is_mask], hints)

    def depth(other: Stored) -> int:
        return len(commonprefix([other.group, signal.group]))

    def branch(other: Stored) -> tuple[str, ...]:
        return other.group[: depth(other) + 1]

    # Axes beside another channel are its own. So is all in the branch of a rival, another scan.
    others = [a for a in channels if a.group != signal.group]
    rivals = [a for a in others if a.unit == signal.unit or is_signal(a.unit)]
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
    scalars = (a for a in near if not a.shape and ANGLE.fullmatch(a.name.lower()))
    notes |= plain({f"{a.path}::{a.name}": a.read() for a in scalars})
    masks = [a.path for a in near if a.is_mask and math.prod(a.shape) == math.prod(signal.shape)]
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


def _signal(arrays: list[Stored], hints: Hints) -> tuple[Stored, list[Stored]]:
    """The array asked for or stated, and all the channels. Beside a stack, dk or df is meant."""
    ranked = sorted((a for a in arrays if a.axis), key=lambda a: rank(a.name, a.unit))
    axes = {(a.group, a.axis): a for a in ranked}

    def described(alias: Stored) -> tuple[bool, ...]:
        return "signal" in alias.attributes, any(alias.dimensions), (alias.group, "x") in axes

    aliases = {a.source: a for a in sorted(arrays[::-1], key=described)}  # the best of each's names
    kept = {*aliases.values()} - {*axes.values()}
    channels = _channels([a for a in arrays if a in kept], {(a.axis, a.shape) for a in ranked})
    if asked := [a for a in arrays if a.path and a.path == (hints.channel or "").lstrip("/")]:
        return max(asked[0], aliases[asked[0].source], key=described), channels
    if arrays and not channels:
        shapes = ", ".join(f"{array.path} {array.shape}".strip() for array in arrays[:20])
        raise InputError(f"Its arrays are {one_line(shapes, 300)}. Save one map, indexed [y, x].")
    possible = [a for a in channels if is_signal(a.unit) or not a.unit]
    meant = [a for a in possible if str(a.attributes.get("signal")) == "1"]
    if not meant and any(len(a.shape) != 2 for a in channels):
        meant = [*filter(_named_signal, possible)]
    if hints.channel is None and len(meant) == 1:
        return meant[0], channels
    listing = [(a.path, ELSEWHERE if a.elsewhere else a.unit) for a in channels]
    return channels[choose(listing, hints)], channels


def _channels(arrays: list[Stored], axes: set[tuple]) -> list[Stored]:
    """The images; then the lists of points, the stacks and the links, which could be the signal."""
    images = [a for a in arrays if len(a.shape) == 2]
    sides = {(size,) for image in images for size in image.shape}
    lists = [a for a in arrays if len(a.shape) == 1 and a.shape not in sides]
    points = [a for a in lists if {("x", a.shape), ("y", a.shape)} <= axes or _named_signal(a)]
    return images + points + [a for a in arrays if len(a.shape) not in (1, 2)]


def _named_signal(array: Stored) -> bool:
    return bool(_SIGNAL.fullmatch(split_unit(array.name)[0].lower()))


def _nearest(letter: str, signal: Stored, nearness: dict[Stored, tuple]) -> list[Stored]:
    """The nearest arrays called x, or y; none if something else may be this signal's axis."""
    fitting = [a for a in nearness if len(a.shape) == 1 and a.shape[0] in signal.shape]
    others = [a for a in fitting if not a.axis and (a.letter == letter or length_nm(a.unit))]
    named = [a for a in nearness if a.axis == letter]
    best = max((nearness[a] for a in named + others), default=None)
    named = [a for a in named if nearness[a] == best]
    matched = any(words_of(a.name) & words_of(signal.name) for a in others)  # x_zoom and dk_zoom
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
    if len(paths) == 2 and not order:
        order = {"x": "xy", "y": "yx"}.get(letters[0]) or {"x": "yx", "y": "xy"}.get(letters[1], "")
    axes = {}
    for letter in "xy":
        own = along[order.index(letter)] if order and len(paths) == 2 else []
        found = (layout and own) or [a for a in stated if a.letter == letter] or own
        if found := found or _nearest(letter, signal, nearness):
            axes[letter] = found[best_named([(a.name, a.unit) for a in found])]
    meshes = [axis.shape for axis in axes.values()] == [signal.shape] * 2
    if len(paths) == 2 and all(paths) and not (order or meshes):
        raise InputError(
            f"{one_line(signal.path)!r} has the dimensions {one_line(', '.join(paths))}. Name "
            f"them x and y, or give {_ORDER}."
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
    elif x.ndim == y.ndim == 1 and (stated or values.shape == (y.size, x.size)):
        rows, columns = _written(y, values), _written(x, values.T)
        values, x, y = values[:rows, :columns], x[:columns], y[:rows]
    if x.ndim != 1 or values.shape != (*y.shape, x.size):
        raise InputError(
            f"{one_line(signal.path)!r} has the shape {signal.shape}, x {x.shape} and y {y.shape}. "
            "Rows must be y and columns x: give --layout transposed if it is indexed [x, y]."
        )
    return RawMap(values, x=x, y=y, xy_units=(axes["x"].unit, axes["y"].unit))


def _written(axis: Array, lines: Array) -> int:
    """How many lines come before those that were allocated and left blank, as their axis was."""
    steps = np.diff(axis[: len(lines)])
    count = 1 + int(np.logical_and.accumulate(steps * steps[0] > 0).sum())
    return len(lines) if np.nan_to_num(lines[count:]).any() else count
