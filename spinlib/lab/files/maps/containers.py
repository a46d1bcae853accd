"""The one rule that finds a map and its axes among named arrays, whatever container holds them.

What the file states wins. What it leaves open is taken only from near the signal, or is asked for.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from os.path import commonprefix

import numpy as np

from spinlib.errors import InputError, warn
from spinlib.lab.files.maps.axes import best_named, is_steady
from spinlib.lab.files.maps.bare import from_columns
from spinlib.lab.files.maps.calibrate import Hints, RawMap
from spinlib.lab.files.maps.channels import check_no_stand_in, named_signal, signal_among
from spinlib.lab.files.maps.placing import placed
from spinlib.lab.files.maps.remarks import scan_angle_deg, warn_if_mirrored, with_noted_units
from spinlib.lab.files.maps.stored import Stored
from spinlib.lab.files.refusals import one_line
from spinlib.lab.files.text.units import axis_of, is_signal, length_nm, split_unit

_SETTING = 3  # rows or columns: so small a matrix is a range or a rotation, and no scan
_ORDER = "--layout matrix if it is indexed [y, x], or --layout transposed if [x, y]"


def from_arrays(listed: Sequence[Stored], hints: Hints) -> RawMap:
    """The signal on its axes, with any scan angle that is noted near it."""
    stored = [*with_noted_units([part for whole in listed for part in _fields(whole)])]
    arrays = [a for a in stored if (a.shape or a.elsewhere) and a.dtype.kind not in "SU"]
    if hints.points and arrays and all(len(a.shape) == 1 for a in arrays):
        return from_columns([(a.path, a.unit, a.load) for a in arrays], hints)
    of_matrix = (hints.channel or "").startswith("column ")
    column = hints.channel if of_matrix and hints.channel not in {a.name for a in arrays} else None
    signal, channels = signal_among(arrays, replace(hints, channel=None) if column else hints)
    if hints.channel is None:
        check_no_stand_in(signal, stored)

    def depth(other: Stored) -> int:
        return len(commonprefix([other.group, signal.group]))

    def branch(other: Stored) -> tuple[str, ...]:
        return other.group[: depth(other) + 1]

    # Axes beside other data are theirs. So is all in the branch of a rival, another scan.
    others = [a for a in channels if a.group != signal.group]
    rivals = [a for a in others if a.unit == signal.unit or is_signal(a.unit)]
    others += [a for a in arrays if a.group[depth(a) :] and not axis_of(a.name) and not a.axis]
    scans = (a for a in rivals if a.group[depth(a) :] and all(n > _SETTING for n in a.shape))
    taken, theirs = {*map(branch, others)}, {*map(branch, scans)}
    least = min(max(map(depth, rivals), default=-1) + 1, len(signal.group))
    claimed = {d for a in channels for d in a.dimensions} - {*signal.dimensions, ""}
    free = (a for a in arrays if depth(a) >= least and branch(a) not in taken)
    nearness = {a: (depth(a), -len(a.group)) for a in free if a.path not in claimed}
    axes, order = _axes(signal, arrays, nearness, channels, hints.layout)
    raw = placed(signal, axes, order, replace(hints, channel=column))
    near = [a for a in stored if branch(a) not in theirs]
    if raw.x is None and "x" not in axes:
        warn_if_mirrored(signal, near)
    return replace(raw, unit=signal.unit, title=signal.path, angle_deg=scan_angle_deg(signal, near))


def _fields(array: Stored) -> list[Stored]:
    """A table of records as an array for each column; any other array as itself."""
    columns, shared = [], {k: v for k, v in array.attributes.items() if "unit" not in k.lower()}
    for name in array.dtype.names or ():
        path, kind = f"{array.path}/{name.replace('/', '_per_')}".lstrip("/"), array.dtype[name]
        shape, read = array.stored_shape + kind.shape, partial(array.read, name)
        columns.append(Stored(path, shape, kind.base, read, shared, array.dimensions))
    return columns or [array]


def _nearest(
    letter: str, signal: Stored, nearness: dict[Stored, tuple], channels: list[Stored]
) -> list[Stored]:
    """The nearest arrays called x, or y; none if something else may be this signal's axis."""
    fitting = [a for a in nearness if len(a.shape) == 1 and a.shape[0] in signal.shape]
    others = [a for a in fitting if not a.axis and (a.letter == letter or length_nm(a.unit))]
    named = [a for a in nearness if a.axis == letter]
    best = max((nearness[a] for a in named + others), default=None)
    named = [a for a in named if nearness[a] == best]
    rivals = [a for a in fitting if a.letter and not a.axis and is_steady(a.places[0])]
    for other in (a for a in rivals if a.letter == letter):
        tag = split_unit(other.name)[0].lower().replace(letter, "", 1).strip("_ ")  # 2, of x2
        owners = [a for a in channels if tag in split_unit(a.name)[0].lower()]
        unclaimed = not (owners or named_signal(signal) or channels == [signal])
        if signal in owners or (unclaimed and {a.letter for a in rivals} >= {"x", "y"}):
            return []
        if unclaimed and named:
            warn(f"{one_line(named[0].path)!r} is taken as the axis, not {one_line(other.path)!r}.")
    return named if len({a.group for a in named}) == 1 else []


def _axes(
    signal: Stored,
    arrays: list[Stored],
    nearness: dict[Stored, tuple],
    channels: list[Stored],
    layout: str | None,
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
    said = "|".join(letter or path for letter, path in zip(letters, paths, strict=True))
    order = "xy" * (said in ("x|y", "x|", "|y")) + "yx" * (said in ("y|x", "y|", "|x"))
    order = order or _order_of_meshes([a for a in nearness if a.axis and a.shape == signal.shape])
    given = {"matrix": "yx", "transposed": "xy"}.get(layout or "", order)
    if order not in ("", given):
        warn(f"The file has the map indexed [{', '.join(order)}]; it is read as --layout {layout}.")
    order = given
    axes = {}
    for letter in "xy":
        own = along[order.index(letter)] if order and len(paths) == 2 else []
        found = (layout and own) or [a for a in stated if a.letter == letter] or own
        if found := found or _nearest(letter, signal, nearness, channels):
            axes[letter] = found[best_named([(a.name, a.unit) for a in found])]
    meshes = [axis.shape for axis in axes.values()] == [signal.shape] * 2
    side = signal.shape[0] if len(signal.shape) == 2 else 0
    if not order and [axis.stored_shape for axis in axes.values()] == [(side, 1), (1, side)]:
        warn(f"x is a column and y a row, yet the square map is read as [y, x]. Give {_ORDER}.")
    numbered = [a.path for a in axes.values() if str(a.attributes.get("axis")).isdigit()]
    unclear = paths if all(paths) and paths else numbered  # old NeXus counts from either end
    if len(unclear) == 2 and not (order or meshes):
        raise InputError(
            f"{one_line(signal.path)!r} has the dimensions {one_line(', '.join(unclear))}, whose "
            f"order is unclear. Give {_ORDER}."
        )
    return axes, order


def _order_of_meshes(meshes: list[Stored]) -> str:
    """It is "xy" if x changes from row to row, or y along a row, as MATLAB's ndgrid makes them."""
    if not meshes or len(meshes[0].shape) != 2:
        return ""
    places = meshes[0].places if meshes[0].axis == "x" else meshes[0].places.T
    return "xy" * bool(is_steady(places[:, 0]) and np.ptp(places[:, 0]) > 10 * np.ptp(places[0]))
