"""Find the masks that belong to a container's signal, in a variable or in an attribute."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from spinlib.errors import warn
from spinlib.experiment import Array
from spinlib.lab.files.maps.containers.stored import Stored
from spinlib.lab.files.maps.masks import MASK_WORDS, is_named_as_a_mask, masked
from spinlib.lab.files.refusals import one_line
from spinlib.lab.files.text.units import words_of


def with_masks_applied(signal: Stored, near: list[Stored], notes: dict[str, Any]) -> Stored:
    """The signal, with NaN wherever a mask among the entries `near` or the `notes` says so."""
    masks = [*_masks_in_variables(signal, near), *_masks_in_attributes(signal, notes)]
    if not masks:
        return signal

    values = signal.load()
    for name, marks in masks:
        values = masked(values, name, marks)
    return signal.with_values(values.view)


def _masks_in_variables(signal: Stored, near: list[Stored]) -> Iterator[tuple[str, Array]]:
    """The path of each, and its marks in the order of the signal's indices."""
    for entry in near:
        could_be_mask = entry.is_mask or (is_named_as_a_mask(entry.name) and not entry.unit)
        if not could_be_mask or entry.source == signal.source or entry.dtype.kind not in "bfiu":
            continue

        is_turned = any(entry.dimensions) and [*entry.dimensions] == [*signal.dimensions][::-1]
        shape = entry.shape[::-1] if is_turned else entry.shape
        if shape != signal.shape or _is_for_another_channel(entry, signal, near):
            continue

        marks = np.asarray(entry.read(), float).reshape(entry.shape)
        yield entry.path, marks.T if is_turned else marks


def _is_for_another_channel(mask: Stored, signal: Stored, near: list[Stored]) -> bool:
    """Whether it is named after another array, as topography_mask is."""
    owner = words_of(mask.name) - MASK_WORDS
    if not owner or owner <= words_of(signal.name):
        return False
    others = [entry for entry in near if entry.shape == signal.shape and entry is not mask]
    return any(owner <= words_of(other.name) for other in others)


def _masks_in_attributes(signal: Stored, notes: dict[str, Any]) -> Iterator[tuple[str, Array]]:
    for key, value in notes.items():
        name = key.rpartition("::")[2]
        if not is_named_as_a_mask(name) or np.ndim(value) != 2:
            continue
        if np.shape(value) == signal.shape and value.dtype.kind in "bfiu":
            yield name, value.astype(float)
        elif "mask" in words_of(name):
            warn(f"The mask {one_line(key)!r} is not applied, since it does not fit the map.")
