"""Choose the array that is the map.

The channels are the arrays that could be it: every image, and any list, stack or link that looks
like the signal. Those that cannot be read as a map count too. They are then refused by name,
where otherwise some other image would be read in their place.
"""

import re

from spinlib.errors import InputError
from spinlib.lab.files.maps.axes import axis_rank
from spinlib.lab.files.maps.channels import ELSEWHERE, choose_channel
from spinlib.lab.files.maps.conditions import only_other
from spinlib.lab.files.maps.containers.stored import Stored
from spinlib.lab.files.maps.raw import Hints
from spinlib.lab.files.refusals import one_line
from spinlib.lab.files.text.units import is_signal, split_unit, words_of

_SIGNAL_NAME = re.compile(r"(d|δ|delta_?)[kf]")
_ERROR_WORDS = {"sd", "std", "stdev", "sigma", "err", "error", "errors", "uncertainty", "variance"}
_MAX_LISTED = 20  # arrays in one message


def find_signal(arrays: list[Stored], hints: Hints) -> tuple[Stored, list[Stored]]:
    """The array that the user named or that the file means, and all the channels."""
    group_axes = _axes_of_each_group(arrays)

    def how_well_described(array: Stored) -> tuple[bool, ...]:
        return "signal" in array.attributes, any(array.dimensions), (array.group, "x") in group_axes

    # Links may give an array several names. It goes by the first of the best described.
    best_alias: dict[object, Stored] = {}
    for array in arrays:
        best_so_far = best_alias.get(array.source, array)
        best_alias[array.source] = max(best_so_far, array, key=how_well_described)

    distinct = set(best_alias.values()) - set(group_axes.values())
    measured = [array for array in arrays if array in distinct and not array.is_mask]
    channels = _channels(measured, axes=[array for array in arrays if array.axis])

    wanted_path = (hints.channel or "").lstrip("/")
    for array in arrays:
        if wanted_path and array.path == wanted_path:
            return max(array, best_alias[array.source], key=how_well_described), channels

    if arrays and not channels:
        shapes = ", ".join(f"{array.path} {array.shape}".strip() for array in arrays[:_MAX_LISTED])
        raise InputError(f"Its arrays are {one_line(shapes, 300)}. Save one map, indexed [y, x].")
    return _choose_among(channels, hints), channels


def is_signal_name(name: str) -> bool:
    """Whether `name`, without its unit, is dk, df or another spelling of those."""
    return bool(_SIGNAL_NAME.fullmatch(split_unit(name)[0].lower()))


def check_no_stand_in(signal: Stored, entries: list[Stored]) -> None:
    """Refuse a signal that was chosen only because the entry called dk or df is no image."""
    if is_signal(signal.unit) or _has_signal_in_path(signal):
        return

    for other in filter(_has_signal_in_path, entries):
        # A single number, or one line through the map, is no rival. A line in a cell called dk
        # or in a group called dk is one, because the map may be stored there line by line.
        stands_alone = is_signal_name(other.name) and other.path.endswith(other.name)
        is_cut = stands_alone and other.ndim == 1 and other.shape[0] in signal.shape
        is_harmless = (other.ndim == 0 or is_cut) and not other.dtype.hasobject
        if not is_harmless:
            raise InputError(
                f"{one_line(other.path)!r} is no image of numbers. Save it as one, indexed [y, x]; "
                f"or, if {one_line(signal.path)!r} is the map, name that with --channel."
            )


def _has_signal_in_path(entry: Stored) -> bool:
    return any(map(is_signal_name, entry.path.split("/")))


def _axes_of_each_group(arrays: list[Stored]) -> dict[tuple[tuple[str, ...], str], Stored]:
    """The likeliest x and y of each group, by the group and the letter."""
    axes = [array for array in arrays if array.axis]
    axes.sort(key=lambda axis: axis_rank(axis.name, axis.unit))
    return {(axis.group, axis.axis): axis for axis in axes}  # The last of each is kept.


def _channels(arrays: list[Stored], axes: list[Stored]) -> list[Stored]:
    """The images, and after them the lists, stacks and links that could be the signal."""
    images = [array for array in arrays if array.ndim == 2]
    image_sides = {size for image in images for size in image.shape}
    x_shapes = {axis.shape for axis in axes if axis.axis == "x"}
    y_shapes = {axis.shape for axis in axes if axis.axis == "y"}
    images_have_an_axis = any((side,) in x_shapes | y_shapes for side in image_sides)

    def list_could_be_signal(array: Stored) -> bool:
        if array.shape[0] in image_sides:  # It runs along an image, as an axis or a cut does.
            return False
        has_x_and_y = array.shape in x_shapes and array.shape in y_shapes
        if has_x_and_y and (not images or is_signal(array.unit)):
            return True
        return is_signal_name(array.name) and not images_have_an_axis

    def stack_or_link_could_be_signal(array: Stored) -> bool:
        if not images or not array.shape:  # A link has no shape, so it could be anything.
            return True
        is_marked = is_signal_name(array.name) or "signal" in array.attributes
        has_layers_like_an_image = sum(size in image_sides for size in array.shape) >= 2
        return is_marked or has_layers_like_an_image or is_signal(array.unit)

    def could_be_signal(array: Stored) -> bool:
        if array.ndim == 1:
            return list_could_be_signal(array)
        return stack_or_link_could_be_signal(array)

    return images + [array for array in arrays if array.ndim != 2 and could_be_signal(array)]


def _choose_among(channels: list[Stored], hints: Hints) -> Stored:
    if hints.channel is None:
        meant = _meant_by_the_file(channels)
        if len(meant) == 1:
            return meant[0]

    listing = [(array.path, ELSEWHERE if array.elsewhere else array.unit) for array in channels]
    index = None
    if hints.channel is None and all(array.ndim == 1 for array in channels):
        index = only_other([array.as_column for array in channels])
    if index is None:
        index = choose_channel(listing, hints)

    signal = channels[index]
    if hints.channel is None and words_of(signal.name) & _ERROR_WORDS:
        raise InputError(f"{one_line(signal.path)!r} may be errors. Name the map with --channel.")
    return signal


def _meant_by_the_file(channels: list[Stored]) -> list[Stored]:
    """The channels that the file points to, by NeXus's `signal` attribute or by their names."""
    # An image called dk or df does not count if another image has the unit of a signal.
    images_by_unit = [array for array in channels if array.ndim == 2 and is_signal(array.unit)]
    by_name = []
    for array in channels:
        is_outranked = array.ndim == 2 and images_by_unit not in ([], [array])
        if is_signal_name(array.name) and array.ndim != 1 and not is_outranked:
            by_name.append(array)

    marked = [array for array in channels if str(array.attributes.get("signal")) == "1"]
    if marked:
        # What NeXus marks may be something else, such as a height.
        plausible = [array for array in marked if is_signal(array.unit) or not array.unit]
        return plausible or by_name or marked

    # Among images alone, the units decide and the names do not.
    return [] if all(array.ndim == 2 for array in channels) else by_name
