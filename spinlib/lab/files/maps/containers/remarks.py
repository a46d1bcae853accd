"""Read what a container notes beside its signal, in a variable or in an attribute.

Units and a scan angle are used. A scaling factor of no known array, and a vector that may be the
map's x, are not used, and each draws a warning.
"""

import re
from collections import Counter
from dataclasses import replace
from typing import Any

from spinlib.errors import warn
from spinlib.lab.files.maps.axes import is_steady
from spinlib.lab.files.maps.containers.stored import Stored
from spinlib.lab.files.maps.rotation import ANGLE_NAME
from spinlib.lab.files.refusals import one_line
from spinlib.lab.files.text.units import is_signal, length_nm

_UNIT_WORD = re.compile(r"units?[_/]|[_ ]?units?$", re.IGNORECASE)  # unit_x, units/x or x_unit


def with_noted_units(entries: list[Stored]) -> list[Stored]:
    """The same entries, where an array that lacks a unit takes one that is noted for it."""
    units = _noted_units(entries)
    channel_counts = _channels_within_each_group(entries)

    completed = []
    for entry in entries:
        unit = units.get(entry.path) or _shared_unit(entry, units, channel_counts[entry.group])
        if unit and entry.shape and not entry.unit:
            entry = replace(entry, attributes={"units": unit, **entry.attributes})
        completed.append(entry)
    return completed


def _noted_units(entries: list[Stored]) -> dict[str, str]:
    """Each noted unit, by the path that it is for: a note at scan/dk_unit is for scan/dk."""
    notes: dict[str, str] = {}
    for entry in entries:
        if not entry.name:  # It stands for a group.
            notes |= {entry.path + key: str(value) for key, value in entry.attributes.items()}
    for entry in entries:
        # Only a single text counts, since the list ["m", "m"] would be read as mm.
        if entry.is_text and not entry.shape and _UNIT_WORD.search(entry.path):
            notes[entry.path] = entry.text()

    return {
        _UNIT_WORD.sub("", path): text for path, text in notes.items() if _UNIT_WORD.search(path)
    }


def _channels_within_each_group(entries: list[Stored]) -> Counter[tuple[str, ...]]:
    """How many arrays other than axes each group holds, with those in the groups below it."""
    counts: Counter[tuple[str, ...]] = Counter()
    for entry in entries:
        is_data = (entry.shape or entry.dtype.hasobject) and not entry.is_text
        if is_data and not entry.axis:
            counts.update(entry.group[:depth] for depth in range(len(entry.group) + 1))
    return counts


def _shared_unit(entry: Stored, units: dict[str, str], channels_in_group: int) -> str:
    """The unit that an entry takes from a note in its group that does not name it, or "".

    An `xy_unit` serves x and y. A plain `units` serves them too if it is a length, or the group's
    only channel if it is the unit of a signal.
    """

    def noted_for(name: str) -> str:
        return units.get("/".join([*entry.group, name]), "")

    if entry.axis:
        candidates = [noted_for("xy"), noted_for("XY"), noted_for("")]
        return next(filter(length_nm, candidates), "")
    if channels_in_group == 1 and is_signal(noted_for("")):
        return noted_for("")
    return ""


def notes_near(signal: Stored, near: list[Stored]) -> dict[str, Any]:
    """The attributes of the signal and of the groups, and the variables that may be a scan angle.

    Each key has the form "path::name".
    """
    notes: dict[str, Any] = {}
    for entry in near:
        if entry is signal or not entry.name:
            notes |= {f"{entry.path}::{key}": value for key, value in entry.attributes.items()}

    for entry in near:
        name = entry.name.lower()
        # An "angle" with a value for each reading is a lock-in's phase.
        is_phase = entry.shape == signal.shape and "scan" not in name
        if ANGLE_NAME.fullmatch(name) and entry.ndim < 2 and not is_phase:
            notes[f"{entry.path}::{entry.name}"] = entry.text()
    return notes


def warn_of_unused_scaling(near: list[Stored], notes: dict[str, Any]) -> None:
    """Warn of each scaling factor that is left among the entries `near` and the `notes`."""
    for name in [*notes, *(entry.path for entry in near)]:
        if name.endswith("scaling_factor"):
            warn(
                f"{one_line(name)!r} is not applied, since it does not say which array it scales. "
                "Save it beside that array, under a name such as dk_scaling_factor."
            )


def warn_if_mirrored(signal: Stored, near: list[Stored]) -> None:
    """Warn of a falling vector that may be the map's x, although it was not taken for that."""
    for entry in near:
        fits = entry.ndim == 1 and entry.shape[0] in signal.shape
        if not fits or entry.suggested_axis != "x":
            continue
        x = entry.positions[0]
        if is_steady(x) and x[0] > x[-1]:
            warn(
                f"{one_line(entry.path)!r} falls. If it is this map's x, the map is read mirrored: "
                "save it beside the map, under the name x."
            )
