"""A map among named arrays, as netCDF, HDF5, MATLAB and NumPy files hold them."""

import math
import posixpath
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from spinlib.errors import InputError, warn
from spinlib.experiment import Array
from spinlib.lab.files.maps.axes import best_named, is_steady, to_grid
from spinlib.lab.files.maps.bare import from_block
from spinlib.lab.files.maps.calibrate import Hints, RawMap, angle_in, choose
from spinlib.lab.files.maps.missing import unpacked
from spinlib.lab.files.refusals import MAX_TABLE_CELLS, check_shape, one_line
from spinlib.lab.files.text.units import axis_of, length_nm, split_unit

_ORDER = "--layout matrix if it is indexed [y, x], or --layout transposed if [x, y]"


@dataclass(frozen=True, eq=False)
class Stored:
    """One array, not yet read. `path` has a / after each group; `dimensions` are paths too."""

    path: str
    stored_shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[], Array]
    attributes: Mapping[str, Any] = field(default_factory=dict)
    dimensions: Sequence[str] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        """Without the axes of length one."""
        return tuple(size for size in self.stored_shape if size != 1)

    @property
    def name(self) -> str:
        """Without its groups."""
        return posixpath.basename(self.path)

    @cached_property
    def unit(self) -> str:
        """From an attribute, or else from the name."""
        stated = (v for k, v in self.attributes.items() if k.lower() in ("units", "unit"))
        return str(next(stated, split_unit(self.name)[1]))

    @cached_property
    def axis(self) -> str:
        """The coordinate that it is, if any. An image called X may be a lock-in's output."""
        letter = axis_of(self.name) or axis_of(str(self.attributes.get("axis", "")))
        if letter and len(self.shape) == 2 and not length_nm(self.unit):
            mesh = self.load()
            return letter if is_steady(mesh[0]) or is_steady(mesh[:, 0]) else ""
        return letter

    def load(self) -> Array:
        """The values as floats, once they are known to be real numbers, and not too many."""
        if (count := math.prod(self.shape)) > MAX_TABLE_CELLS:
            check_shape(max(self.shape[0], 2), max(count // self.shape[0], 2))
        if self.dtype.kind not in "fiu":
            pickled = "pickled Python objects, which are never loaded"
            kind = pickled if self.dtype.hasobject else one_line(self.dtype)
            raise InputError(f"Its array holds {kind}. Save an array of real numbers.")
        return unpacked(np.asarray(self.read()), self.attributes).reshape(self.shape)


def from_arrays(stored: Sequence[Stored], hints: Hints) -> RawMap:
    """The one array that is a map, or a list of points, with the x and y nearest to it."""
    arrays = [array for whole in stored for array in _fields(whole)]
    for array in arrays:
        if array.dtype.kind == "b" and len(array.shape) == 2:
            warn(f"The mask {one_line(array.path)!r} is not applied. Mark missing pixels with NaN.")
    arrays = [array for array in arrays if array.shape and array.dtype.kind not in "bSU"]
    nearest = cache(lambda group: _nearest_axes(arrays, group))

    def beside(array: Stored) -> dict[str, Stored]:
        return nearest(posixpath.dirname(array.path))

    others = [array for array in arrays if array not in beside(array).values()]
    points = [a for a in others if [axis.shape for axis in beside(a).values()] == [a.shape] * 2]
    maps = [array for array in others if len(array.shape) == 2] or points
    if arrays and not maps:
        shapes = ", ".join(f"{array.path} {array.shape}".strip() for array in arrays[:20])
        raise InputError(f"Its arrays are {one_line(shapes, 300)}. Save one map, indexed [y, x].")
    signal = maps[choose([(array.path, array.unit) for array in maps], hints)]
    raw = _placed(signal, dict(beside(signal)), {array.path: array for array in arrays}, hints)
    angle_deg = angle_in(signal.attributes)
    return replace(raw, unit=signal.unit, title=signal.path, angle_deg=angle_deg)


def _fields(array: Stored) -> list[Stored]:
    """A table of records as an array for each column; any other array as itself."""
    columns = []
    for name in array.dtype.names or ():
        path, kind = posixpath.join(array.path, name.replace("/", "_per_")), array.dtype[name]
        read = partial(lambda field: array.read()[field], name)
        columns.append(Stored(path, array.stored_shape + kind.shape, kind.base, read))
    return columns or [array]


def _nearest_axes(arrays: list[Stored], group: str) -> dict[str, Stored]:
    """x and y from `group` itself, or else from the group that is most closely related."""

    def kinship(array: Stored) -> tuple[int, int]:
        shared = posixpath.commonpath([f"/{group}", f"/{posixpath.dirname(array.path)}"])
        return len(shared), -array.path.count("/")

    axes = {}
    for letter in "xy":
        if named := [array for array in arrays if array.axis == letter and len(array.shape) < 3]:
            closest = max(map(kinship, named))
            named = [array for array in named if kinship(array) == closest]
            axes[letter] = named[best_named([(array.name, array.unit) for array in named])]
    return axes


def _placed(
    signal: Stored, axes: dict[str, Stored], by_path: dict[str, Stored], hints: Hints
) -> RawMap:
    """The signal on its axes. Dimensions that have names are told apart by them, not by order."""
    values = signal.load()
    named = [d for d, size in zip(signal.dimensions, signal.stored_shape, strict=False) if size > 1]
    points = [axis.shape for axis in axes.values()] == [signal.shape] * 2
    order = {"matrix": "yx", "transposed": "xy"}.get(hints.layout or "", "")
    if named and not points:
        stated = (by_path[d].axis if d in by_path else axis_of(d.split("/")[-1]) for d in named)
        if (order := order or "".join(stated)) not in ("xy", "yx"):
            raise InputError(
                f"{one_line(signal.path)!r} has the dimensions {one_line(', '.join(named))}. Name "
                f"them x and y, or give {_ORDER}."
            )
        axes |= {letter: by_path[d] for letter, d in zip(order, named, strict=True) if d in by_path}
    if len(axes) < 2 and not named:
        return from_block(values, replace(hints, channel=None))
    values = values.T if order == "xy" and not points else values
    if len(axes) < 2:
        return RawMap(values)
    x, y = axes["x"].load(), axes["y"].load()
    if points:
        values, x, y = to_grid(x.ravel(), y.ravel(), values.ravel())
    elif named and x.ndim == y.ndim == 1:  # An unlimited dimension may be written only in part.
        rows, columns = np.minimum(values.shape, [np.isfinite(y).sum(), np.isfinite(x).sum()])
        if np.isnan(values[rows:]).all() and np.isnan(values[:, columns:]).all():
            values, x, y = values[:rows, :columns], x[:columns], y[:rows]
    if x.ndim != 1 or values.shape != (*y.shape, x.size):
        raise InputError(
            f"{one_line(signal.path)!r} has the shape {signal.shape}, x {x.shape} and y {y.shape}. "
            "Rows must be y and columns x: give --layout transposed if it is indexed [x, y]."
        )
    return RawMap(values, x=x, y=y, xy_units=(axes["x"].unit, axes["y"].unit))
