"""What a container notes beside its signal: units, an angle, or an unused mask, scale or axis."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spinlib.errors import warn
from spinlib.lab.files.maps.axes import is_steady
from spinlib.lab.files.maps.calibrate import ANGLE, angle_in
from spinlib.lab.files.maps.stored import Stored
from spinlib.lab.files.refusals import one_line
from spinlib.lab.files.text.units import is_signal, length_nm, words_of

_UNIT = re.compile(r"units?[_/]|[_ ]?units?$", re.IGNORECASE)


def with_noted_units(stored: list[Stored]) -> Iterator[Stored]:
    """As dk_unit, xy_unit or units/x give them. Plain units serve x and y, or a lone channel."""
    notes = {a.path + key: str(v) for a in stored if not a.name for key, v in a.attributes.items()}
    texts = (a for a in stored if a.dtype.kind in "SU" and _UNIT.search(a.path))
    notes |= {a.path: a.text() for a in texts if not a.shape}  # or ["m", "m"] would spell mm
    units = {_UNIT.sub("", path): text for path, text in notes.items() if _UNIT.search(path)}
    data = (a for a in stored if (a.shape or a.dtype.hasobject) and a.dtype.kind not in "SU")
    channels = Counter(a.group[:n] for a in data if not a.axis for n in range(len(a.group) + 1))
    for a in stored:
        names = ["xy", "XY", ""] if a.axis else [""] * (channels[a.group] == 1)
        shared = (units.get("/".join([*a.group, name]), "") for name in names)
        unit = units.get(a.path) or next(filter(length_nm if a.axis else is_signal, shared), "")
        lacks_it = unit and a.shape and not a.unit
        yield replace(a, attributes={"units": unit, **a.attributes}) if lacks_it else a


def warn_if_mirrored(signal: Stored, near: list[Stored]) -> None:
    """A vector that falls may be the map's x, though it was not taken for that."""
    for other in (a for a in near if a.letter == "x" and a.shape in [(n,) for n in signal.shape]):
        if is_steady(line := other.places[0]) and line[0] > line[-1]:
            warn(
                f"{one_line(other.path)!r} falls. If it is this map's x, the map is read mirrored: "
                "save it beside the map, under the name x."
            )


def scan_angle_deg(signal: Stored, near: list[Stored]) -> float:
    """By the signal's or a group's attributes, or by a variable. A mask or a scale warns."""
    noted = [a for a in near if a is signal or not a.name]
    notes = {f"{a.path}::{key}": value for a in noted for key, value in a.attributes.items()}
    angles = (a for a in near if ANGLE.fullmatch(a.name.lower()) and len(a.shape) < 2)
    settings = (a for a in angles if a.shape != signal.shape or "scan" in a.name.lower())
    notes |= {f"{a.path}::{a.name}": a.text() for a in settings}  # and not a lock-in's phase
    masks = [a.path for a in near if a.is_mask and a.shape == signal.shape and a is not signal]
    for mask in masks + [k for k, v in notes.items() if "mask" in words_of(k) and np.ndim(v) == 2]:
        warn(f"The mask {one_line(mask)!r} is not applied. Mark missing pixels with NaN.")
    for name in [*notes, *(a.path for a in near)]:
        if name.endswith("scaling_factor"):  # as NeXus has it, whose offset has had two meanings
            warn(f"{one_line(name)!r} is not applied. Save the scaled values.")
    return angle_in(notes)
