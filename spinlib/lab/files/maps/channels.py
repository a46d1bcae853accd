"""Choose one of a file's channels: the one that the user named, or else the only likely signal."""

import re
from collections.abc import Sequence

from spinlib.errors import InputError, unknown_name
from spinlib.lab.files.maps.raw import Hints
from spinlib.lab.files.refusals import one_line
from spinlib.lab.files.text.units import is_signal, split_unit

ELSEWHERE = "in another file"
"""Stands for the unit of a channel that only links to another file, and so may be the signal."""

_MAX_LISTED = 40  # channels in one message


def choose_channel(channels: Sequence[tuple[str, str]], hints: Hints) -> int:
    """The index of the wanted one among `channels`, each of which is a name and a unit."""
    if not channels:
        raise InputError("It holds no two-dimensional array of numbers. Is it the right file?")

    names = [name for name, _ in channels]
    units = [unit for _, unit in channels]
    if hints.channel is not None:
        matches = _matching(hints.channel, names)
    elif len(channels) == 1:
        matches = [0]
    else:
        matches = [i for i, unit in enumerate(units) if is_signal(unit) or unit == ELSEWHERE]

    # Gwyddion saves a channel's two traces as "df (Forward)" and "df (Backward)".
    ending = f"({hints.trace or 'forward'})"
    of_the_trace = [index for index in matches if names[index].lower().endswith(ending)]
    matches = of_the_trace or matches
    if len(matches) == 1:
        return matches[0]

    listing = ", ".join(
        f"{number}: {one_line(name)} ({one_line(unit) or 'no unit'})"
        for number, (name, unit) in enumerate(channels[:_MAX_LISTED], 1)
    )
    advice = "Choose one by name or number with --channel (channel= in Python)"
    if matches:
        raise InputError(f"Several channels could be the signal. It holds {listing}. {advice}.")
    raise InputError(
        f"No channel is marked as a force gradient or a frequency shift. It holds {listing}. "
        f"{advice}, and give its unit with --unit. Add --reading rms if it is a lock-in's RMS."
    )


def check_only_channel(name: str, unit: str, hints: Hints) -> None:
    """In a file of one channel, refuse a `--channel` that names some other."""
    choose_channel([(name, unit)], hints)


def _matching(wanted: str, names: list[str]) -> list[int]:
    """The indices of the channels that `wanted` names, by the strictest rule that finds any."""
    if wanted in names:
        return [index for index, name in enumerate(names) if name == wanted]

    without_units = [split_unit(name)[0] for name in names]
    without_groups = [name.rpartition("/")[2] for name in names]
    groups = [name.rpartition("/")[0] for name in names]
    for spellings in (names, without_units, without_groups, groups):
        matches = [i for i, spelling in enumerate(spellings) if _loose(spelling) == _loose(wanted)]
        if matches:
            return matches

    numbers = [str(number) for number in range(1, len(names) + 1)]
    if wanted in numbers:
        return [numbers.index(wanted)]
    raise unknown_name("channel", wanted, map(one_line, names[:_MAX_LISTED]))


def _loose(name: str) -> str:
    """A name in a form that ignores its case and spacing, and how it writes "per"."""
    spaced = re.sub(r"[\s_]+", " ", name.replace("_per_", "/"))
    return spaced.strip(" /").casefold()
