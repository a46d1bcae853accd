"""Which of a container's arrays could be the signal, and which is."""

import re

from spinlib.errors import InputError
from spinlib.lab.files.maps.axes import rank
from spinlib.lab.files.maps.calibrate import ELSEWHERE, Hints, choose
from spinlib.lab.files.maps.stored import Stored
from spinlib.lab.files.refusals import one_line
from spinlib.lab.files.text.units import is_signal, split_unit, words_of

_SIGNAL = re.compile(r"(d|δ|delta_?)[kf]")
_ERRORS = {"sd", "std", "stdev", "sigma", "err", "error", "errors", "uncertainty", "variance"}


def signal_among(arrays: list[Stored], hints: Hints) -> tuple[Stored, list[Stored]]:
    """The array that is asked for or is meant, and all the channels."""
    ranked = sorted((a for a in arrays if a.axis), key=lambda a: rank(a.name, a.unit))
    axes = {(a.group, a.axis): a for a in ranked}

    def described(alias: Stored) -> tuple[bool, ...]:
        return "signal" in alias.attributes, any(alias.dimensions), (alias.group, "x") in axes

    aliases = {a.source: a for a in sorted(arrays[::-1], key=described)}  # of each, its best name
    kept = {*aliases.values()} - {*axes.values()}
    measured = [a for a in arrays if a in kept and not a.is_mask]
    channels = _channels(measured, {(a.axis, a.shape) for a in ranked})
    if asked := [a for a in arrays if a.path and a.path == (hints.channel or "").lstrip("/")]:
        return max(asked[0], aliases[asked[0].source], key=described), channels
    if arrays and not channels:
        shapes = ", ".join(f"{array.path} {array.shape}".strip() for array in arrays[:20])
        raise InputError(f"Its arrays are {one_line(shapes, 300)}. Save one map, indexed [y, x].")
    if hints.channel is None and len(meant := _meant(channels)) == 1:
        return meant[0], channels
    listing = [(a.path, ELSEWHERE if a.elsewhere else a.unit) for a in channels]
    signal = channels[choose(listing, hints)]
    if hints.channel is None and words_of(signal.name) & _ERRORS:
        raise InputError(f"{one_line(signal.path)!r} may be errors. Name the map with --channel.")
    return signal, channels


def check_no_stand_in(signal: Stored, stored: list[Stored]) -> None:
    """Refuse a signal that was only the last image left, beside a dk or df that is no image."""

    def under_that_name(array: Stored) -> bool:
        return any(_SIGNAL.fullmatch(split_unit(n)[0].lower()) for n in array.path.split("/"))

    for other in [] if is_signal(signal.unit) or under_that_name(signal) else stored:
        is_whole = named_signal(other) and other.path.endswith(other.name)
        cuts = [(n,) for n in signal.shape if is_whole]
        is_setting_or_cut = other.shape in [(), *cuts] and not other.dtype.hasobject
        if under_that_name(other) and not is_setting_or_cut:
            raise InputError(
                f"{one_line(other.path)!r} is no image of numbers. Save it as one, indexed [y, x]; "
                f"or, if {one_line(signal.path)!r} is the map, name that with --channel."
            )


def _meant(channels: list[Stored]) -> list[Stored]:
    """Those that the file calls its signal. Beside a stack or a link, those named dk or df."""
    stated = [a for a in channels if str(a.attributes.get("signal")) == "1"]
    in_units = [a for a in channels if len(a.shape) == 2 and is_signal(a.unit)]
    named = [a for a in channels if named_signal(a) and len(a.shape) != 1]
    named = [a for a in named if len(a.shape) != 2 or in_units in ([], [a])]
    if stated:  # unless that is a height, say
        return [a for a in stated if is_signal(a.unit) or not a.unit] or named or stated
    return named if any(len(a.shape) != 2 for a in channels) else []


def _channels(arrays: list[Stored], axes: set[tuple]) -> list[Stored]:
    """The images; then the lists of points, the stacks and the links that could be the signal."""
    images = [a for a in arrays if len(a.shape) == 2]
    sides = {size for image in images for size in image.shape}

    def likely(array: Stored) -> bool:
        if len(array.shape) == 1:
            listed = {("x", array.shape), ("y", array.shape)} <= axes
            listed = listed and (not images or is_signal(array.unit))
            unplaced = not any((side,) == shape for side in sides for _, shape in axes)
            return array.shape[0] not in sides and (listed or (named_signal(array) and unplaced))
        marked = named_signal(array) or "signal" in array.attributes
        layers = sum(size in sides for size in array.shape) >= 2
        return marked or layers or is_signal(array.unit) or not (images and array.shape)

    return images + [a for a in arrays if len(a.shape) != 2 and likely(a)]


def named_signal(array: Stored) -> bool:
    """Whether it is called dk or df."""
    return bool(_SIGNAL.fullmatch(split_unit(array.name)[0].lower()))
