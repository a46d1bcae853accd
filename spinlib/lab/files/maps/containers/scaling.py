"""Apply NeXus's linear correction: value = (stored + offset) × scaling_factor.

The two numbers for an array called df lie beside it, as df_scaling_factor and df_offset. Older
files call those of their signal plain scaling_factor and offset, or make them its attributes.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from spinlib.errors import InputError, warn
from spinlib.experiment import Array
from spinlib.lab.files.maps.containers.stored import Stored
from spinlib.lab.files.refusals import one_line

_FACTOR = "scaling_factor"
_OFFSET = "offset"


def with_scaling_applied(entries: list[Stored]) -> list[Stored]:
    """The same entries, with each array corrected, and without the numbers that were used."""
    by_path = {entry.path: entry for entry in entries}
    corrected = {}
    used: set[Stored] = set()
    for array in entries:
        if not array.shape or array.is_text:
            continue

        is_nexus = _is_in_nexus_data(array, by_path)
        factor = _term(_FACTOR, array, by_path)
        offset = _term(_OFFSET, array, by_path)
        # In any other file, an x_offset by itself is more likely the scan's place.
        if factor is None and (offset is None or not is_nexus):
            continue

        scaled = array.with_values(partial(_scaled, array, factor, offset, is_nexus))
        attributes = {key: value for key, value in scaled.attributes.items() if key != _FACTOR}
        corrected[array] = replace(scaled, attributes=attributes)
        used.update(term for term in (factor, offset) if term is not None)

    return [corrected.get(entry, entry) for entry in entries if entry not in used]


def _is_in_nexus_data(array: Stored, by_path: dict[str, Stored]) -> bool:
    group = by_path.get(_path_beside(array, ""))
    attributes = group.attributes if group else {}
    return attributes.get("NX_class") == "NXdata" or "signal" in {*attributes, *array.attributes}


def _term(name: str, array: Stored, by_path: dict[str, Stored]) -> Stored | None:
    """The array's scaling factor or its offset, wherever the file keeps that."""
    own = by_path.get(f"{array.path}_{name}")
    if own is not None:
        return own
    if name in array.attributes:
        return _as_entry(f"{array.path}@{name}", array.attributes[name])

    plain = by_path.get(_path_beside(array, name))
    return plain if plain is not None and _is_the_groups_signal(array, by_path) else None


def _as_entry(path: str, attribute: Any) -> Stored:
    values = np.asarray(attribute)
    return Stored(path, values.shape, values.dtype, read=values.view)


def _path_beside(array: Stored, name: str) -> str:
    return "/".join([*array.group, name])


def _is_the_groups_signal(array: Stored, by_path: dict[str, Stored]) -> bool:
    """Whether the file marks it as that, or its group holds no other channel."""
    if "signal" in array.attributes:
        return True
    beside = [entry for entry in by_path.values() if entry.group == array.group and entry.shape]
    channels = [
        entry
        for entry in beside
        if not (entry.axis or entry.is_mask or entry.is_text or entry.name in (_FACTOR, _OFFSET))
    ]
    return channels == [array]


def _scaled(array: Stored, factor: Stored | None, offset: Stored | None, is_nexus: bool) -> Array:
    values = array.load()
    if offset is not None:
        values = values + _numbers(offset, array)
    if factor is not None:
        values = values * _numbers(factor, array)

    if factor is not None and not is_nexus:
        after = f", after {one_line(offset.path)!r} is added" if offset else ""
        warn(
            f"{one_line(array.path)!r} is multiplied by {one_line(factor.path)!r}{after}, as in "
            "NeXus. If its values are scaled already, remove that from the file."
        )
    return values


def _numbers(term: Stored, array: Stored) -> Array:
    """A factor or an offset: one number, or one for each of the array's values."""
    if term.dtype.kind not in "fiu" or term.elsewhere or term.shape not in ((), array.shape):
        raise InputError(
            f"{one_line(term.path)!r} is neither one number nor one for each value of "
            f"{one_line(array.path)!r}. Mend it, or save the scaled values without it."
        )
    return np.asarray(term.read(), float).reshape(term.shape)
