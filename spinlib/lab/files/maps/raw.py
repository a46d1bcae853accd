"""What a format's reader is told, what it hands back, and how it picks a channel."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from spinlib.errors import InputError, unknown_name
from spinlib.experiment import Array, Experiment
from spinlib.lab.files.refusals import one_line
from spinlib.lab.files.text.units import is_signal, split_unit

_MAX_LISTED = 40
_ANGLE = re.compile(r"(scan[ _:]*)?(angle|rotation|rotate ang\.)([ _]angle)?(_deg| ?[(\[].*)?")


@dataclass(frozen=True)
class Hints:
    """The user's choices among what a file holds; see `load_scan`."""

    channel: str | None = None
    trace: str | None = None
    layout: str | None = None


@dataclass(frozen=True)
class RawMap:
    """One channel in the file's own order and units; "" is a unit that the file does not give.

    `x` and `y` are the coordinates of the columns and of the rows, with y upward, or None where
    the file gives none. `first_row` is "top" or "bottom" where the format fixes that even so.
    """

    values: Array
    unit: str = ""
    title: str = ""
    x: Array | None = None
    y: Array | None = None
    xy_units: tuple[str, str] = ("", "")
    first_row: str | None = None
    angle_deg: float = 0.0
    f_c_Hz: float | None = None
    experiment: Experiment | None = None
    seed: int | None = None
    swing_deg: float | None = None
    lines_along: str = "x"


def centres(count: int, extent: float) -> Array:
    """The centres of `count` pixels that tile `extent`, measured from its middle."""
    return (np.arange(count) - (count - 1) / 2) * (extent / count)


def image_axes(
    shape: tuple[int, ...], width: float | None, height: float | None
) -> tuple[Array | None, Array | None]:
    """x and y for an image stored from the top down; None unless both sizes are known."""
    if width is None or height is None:
        return None, None
    if not (0 < width < np.inf and 0 < height < np.inf):
        raise InputError(f"The header gives the scan's size as {width:g} × {height:g}. Mend it.")
    return centres(shape[1], width), -centres(shape[0], height)


def angle_in(metadata: Mapping[str, object]) -> float:
    """The scan's rotation, where free-form metadata record one; else zero."""
    for key, value in metadata.items():
        name = re.split("::|>", key.lower())[-1]
        if name == "scanfield":  # Nanonis: the centre's x and y, width, height and angle
            value = "".join(str(value).split(";")[4:5])
        elif not _ANGLE.fullmatch(name):
            continue
        angle = re.match(r"\s*[+-]?\d+(\.\d*)?(e[+-]?\d+)?", str(value).replace(",", ".").lower())
        if angle and float(angle[0]):
            return float(angle[0])
    return 0.0


def choose(channels: Sequence[tuple[str, str]], hints: Hints) -> int:
    """The index of the wanted one among `channels`, each a name and a unit."""
    if not channels:
        raise InputError(
            "It holds no two-dimensional array of numbers. Check that it is the right file."
        )
    listing = ", ".join(
        f"{number}: {one_line(name)} ({one_line(unit) or 'no unit'})"
        for number, (name, unit) in enumerate(channels[:_MAX_LISTED], 1)
    )
    flag = "Choose one by name or number with --channel (channel= in Python)"
    if hints.channel is not None:
        matches = _named(hints.channel, [name for name, _ in channels])
    elif len(channels) == 1:
        matches = [0]
    else:
        matches = [index for index, (_, unit) in enumerate(channels) if is_signal(unit)]
    suffix = f"({hints.trace or 'forward'})"  # as Gwyddion names the traces of a channel
    matches = [index for index in matches if channels[index][0].lower().endswith(suffix)] or matches
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(f"Several channels could be the signal. It holds {listing}. {flag}.")
    raise InputError(
        f"No channel is marked as a force gradient or a frequency shift. It holds {listing}. "
        f"{flag}, and give its unit with --unit."
    )


def _named(wanted: str, names: list[str]) -> list[int]:
    """Channels of exactly that name; else but for case, spacing, unit or group; else by number."""

    def loose(name: str) -> str:
        return re.sub(r"[\s_]+", " ", name).strip(" /").casefold()

    for spell in (str, loose, lambda n: loose(split_unit(n)[0]), lambda n: loose(n.split("/")[-1])):
        typed = wanted if spell is str else loose(wanted)
        if matches := [index for index, name in enumerate(names) if spell(name) == typed]:
            return matches
    if wanted in map(str, range(1, len(names) + 1)):
        return [int(wanted) - 1]
    raise unknown_name("channel", wanted, map(one_line, names[:_MAX_LISTED]))
