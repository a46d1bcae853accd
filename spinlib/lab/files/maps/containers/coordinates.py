"""Find the arrays that are the signal's x and y, and the order of the signal's indices.

The file may state them, as dimensions or as CF `coordinates`. Otherwise they are the nearest
arrays that are called x and y. An order is "yx" for a map indexed [y, x], "xy" for one indexed
[x, y], or "" if it is unknown.
"""

from dataclasses import dataclass

import numpy as np

from spinlib.errors import InputError, warn
from spinlib.lab.files.maps.axes import is_steady, likeliest_axis
from spinlib.lab.files.maps.containers.neighbours import nearness
from spinlib.lab.files.maps.containers.signal import is_signal_name
from spinlib.lab.files.maps.containers.stored import Stored
from spinlib.lab.files.refusals import one_line
from spinlib.lab.files.text.units import axis_of, length_nm, split_unit

_ORDER_OF_LAYOUT = {"matrix": "yx", "transposed": "xy"}
_ORDER_ADVICE = "--layout matrix if it is indexed [y, x], or --layout transposed if [x, y]"
_MESH_RATIO = 10  # A mesh changes this many times more along its own axis than across it.


@dataclass(frozen=True)
class _Dimension:
    """One index of the signal."""

    path: str
    """What the file calls it, or ""."""
    arrays: list[Stored]
    """The stated coordinates that run along it."""

    @property
    def label(self) -> str:
        """Its letter, by the name of its arrays or by its own; or else its path."""
        letter = max((array.suggested_axis for array in self.arrays), default="")
        return letter or axis_of(self.path.split("/")[-1]) or self.path


def find_axes(
    signal: Stored,
    arrays: list[Stored],
    neighbours: list[Stored],
    channels: list[Stored],
    layout: str | None,
) -> tuple[dict[str, Stored], str]:
    """Those of the signal's x and y that are found, by their letters; and the signal's order.

    An axis that the file states may be any of the `arrays`. Any other is one of the `neighbours`.
    """
    sized_paths = zip(signal.dimensions, signal.stored_shape, strict=False)
    paths = [path for path, size in sized_paths if size > 1]
    stated = _stated_coordinates(signal, paths, arrays)
    dimensions = [_Dimension(path, _running_along(path, stated)) for path in paths]

    file_order = _order_of_dimensions(dimensions) or _order_of_meshes(signal, neighbours)
    if signal.is_order_disputed:
        _check_layout_given(signal, layout)
        file_order = ""
    order = _ORDER_OF_LAYOUT.get(layout or "", file_order)
    if file_order and file_order != order:
        indices = ", ".join(file_order)
        warn(f"The file has the map indexed [{indices}]; it is read as --layout {layout}.")

    axes = {}
    for letter in "xy":
        by_name = [array for array in stated if array.suggested_axis == letter]
        by_order = dimensions[order.index(letter)].arrays if order and len(paths) == 2 else []
        # A layout that the user gave overrules the names, unless it only settles a dispute.
        overrules = layout and not signal.is_order_disputed
        candidates = (by_order or by_name) if overrules else (by_name or by_order)
        if not candidates:
            candidates = _nearest_named(letter, signal, neighbours, channels)
        if candidates:
            best = likeliest_axis([(array.name, array.unit) for array in candidates])
            axes[letter] = candidates[best]

    if not order:
        _check_default_order(signal, axes, paths)
    return axes, order


def _check_layout_given(signal: Stored, layout: str | None) -> None:
    if layout not in _ORDER_OF_LAYOUT:
        raise InputError(
            f"It states two orders for the indices of {one_line(signal.path)!r}: its list of axes "
            f"says the opposite of its _indices or its dimension scales. Give {_ORDER_ADVICE}."
        )


def _stated_coordinates(signal: Stored, paths: list[str], arrays: list[Stored]) -> list[Stored]:
    """The arrays that the file names as the signal's coordinates, and any x or y along those."""
    stated_paths = set(paths)
    for name in str(signal.attributes.get("coordinates", "")).split():
        is_absolute = name.startswith("/")
        stated_paths.add(name[1:] if is_absolute else "/".join([*signal.group, name]))

    def is_stated(array: Stored) -> bool:
        shares_a_dimension = any(path in stated_paths for path in array.dimensions if path)
        return array.path in stated_paths or (shares_a_dimension and bool(array.axis))

    return [array for array in arrays if is_stated(array)]


def _running_along(path: str, arrays: list[Stored]) -> list[Stored]:
    """The arrays that are the dimension at `path`, or that have it as their only dimension."""
    if not path:
        return []
    return [array for array in arrays if array.path == path or list(array.dimensions) == [path]]


def _order_of_dimensions(dimensions: list[_Dimension]) -> str:
    """The order by the labels of two dimensions. One is enough if the other has no name at all."""
    labels = tuple(dimension.label for dimension in dimensions)
    if labels in [("x", "y"), ("x", ""), ("", "y")]:
        return "xy"
    if labels in [("y", "x"), ("y", ""), ("", "x")]:
        return "yx"
    return ""


def _order_of_meshes(signal: Stored, neighbours: list[Stored]) -> str:
    """The order is "xy" if a mesh of x changes from row to row, as MATLAB's ndgrid makes it."""
    meshes = [array for array in neighbours if array.axis and array.shape == signal.shape]
    if not meshes or signal.ndim != 2:
        return ""

    # A mesh of y says the same as a mesh of x, once it is transposed.
    mesh = meshes[0].positions if meshes[0].axis == "x" else meshes[0].positions.T
    first_column = mesh[:, 0]
    if is_steady(first_column) and np.ptp(first_column) > _MESH_RATIO * np.ptp(mesh[0]):
        return "xy"
    return ""


def _nearest_named(
    letter: str, signal: Stored, neighbours: list[Stored], channels: list[Stored]
) -> list[Stored]:
    """The nearest arrays called x, or y. There are none if another vector may be that axis."""
    named = [array for array in neighbours if array.axis == letter]
    fitting = [array for array in neighbours if array.ndim == 1 and array.shape[0] in signal.shape]
    unnamed = [vector for vector in fitting if not vector.axis]

    # A vector that looks like an axis hides any named one that is further from the signal.
    lookalikes = [
        vector for vector in unnamed if vector.suggested_axis == letter or length_nm(vector.unit)
    ]
    nearest = max((nearness(array, signal) for array in named + lookalikes), default=None)
    named = [array for array in named if nearness(array, signal) == nearest]

    # A second pair of axes, such as x2 and y2, belongs to the channel with the same tag: dk2.
    second_axes = [
        vector for vector in unnamed if vector.suggested_axis and is_steady(vector.positions[0])
    ]
    has_second_pair = {"x", "y"} <= {vector.suggested_axis for vector in second_axes}
    is_main_channel = is_signal_name(signal.name) or channels == [signal]
    for second in second_axes:
        if second.suggested_axis != letter:
            continue
        owners = _channels_tagged_like(second, channels)
        may_be_the_signals = not owners and not is_main_channel
        if signal in owners or (may_be_the_signals and has_second_pair):
            return []
        if may_be_the_signals and named:
            warn(
                f"{one_line(named[0].path)!r} is taken as the axis, not {one_line(second.path)!r}."
            )

    in_one_group = len({array.group for array in named}) == 1
    return named if in_one_group else []


def _channels_tagged_like(axis: Stored, channels: list[Stored]) -> list[Stored]:
    """The channels whose names hold the rest of the axis's name, such as the "zoom" of x_zoom."""
    name = split_unit(axis.name)[0].lower()
    tag = name.replace(axis.suggested_axis, "", 1).strip("_ ")
    return [channel for channel in channels if tag in split_unit(channel.name)[0].lower()]


def _check_default_order(signal: Stored, axes: dict[str, Stored], paths: list[str]) -> None:
    """A map of unknown order is read as [y, x]. Warn or refuse if the file casts doubt on that."""
    if signal.ndim == 2:
        side = signal.shape[0]
        if [axis.stored_shape for axis in axes.values()] == [(side, 1), (1, side)]:
            warn(
                "x is a column and y a row, yet the square map is read as [y, x]. "
                f"Give {_ORDER_ADVICE}."
            )

    if have_a_position_for_each_value(axes, signal):
        return

    # Old NeXus files number their axes, but some count from the first index and some from the last.
    numbered = [axis.path for axis in axes.values() if str(axis.attributes.get("axis")).isdigit()]
    unclear = paths if paths and all(paths) else numbered
    if len(unclear) == 2:
        raise InputError(
            f"{one_line(signal.path)!r} has the dimensions {one_line(', '.join(unclear))}, whose "
            f"order is unclear. Give {_ORDER_ADVICE}."
        )


def have_a_position_for_each_value(axes: dict[str, Stored], signal: Stored) -> bool:
    """Whether x and y are both meshes, or both lists of points, of the signal's own shape."""
    return len(axes) == 2 and all(axis.shape == signal.shape for axis in axes.values())
