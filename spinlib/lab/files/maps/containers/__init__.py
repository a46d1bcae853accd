"""Find a map and its axes among named arrays, by one rule for every kind of container.

The reader of an HDF5, netCDF, MATLAB, NumPy or LabVIEW file only lists its arrays, each as a
`stored.Stored`. `from_arrays` does the rest. What the file states wins. What it leaves open is
taken only from near the signal, or else the user is asked for it.

- `gathering` and `scaling` undo the ways in which CF and NeXus pack an array.
- `signal` chooses the array that is the map.
- `neighbours` tells which other arrays belong with it, and not with another scan.
- `coordinates` finds its x and y, and which of them is its first index.
- `masking` leaves out the pixels that a mask marks.
- `placing` puts its values on those axes.
- `remarks` reads the units and the scan angle that are noted beside it.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from spinlib.lab.files.maps.columns import from_columns
from spinlib.lab.files.maps.containers.coordinates import find_axes
from spinlib.lab.files.maps.containers.gathering import with_gathered_places
from spinlib.lab.files.maps.containers.masking import with_masks_applied
from spinlib.lab.files.maps.containers.neighbours import possible_axes, without_other_scans
from spinlib.lab.files.maps.containers.placing import place_on_axes
from spinlib.lab.files.maps.containers.remarks import (
    notes_near,
    warn_if_mirrored,
    warn_of_unused_scaling,
    with_noted_units,
)
from spinlib.lab.files.maps.containers.scaling import with_scaling_applied
from spinlib.lab.files.maps.containers.signal import check_no_stand_in, find_signal
from spinlib.lab.files.maps.containers.stored import Stored
from spinlib.lab.files.maps.raw import Column, Hints, RawMap
from spinlib.lab.files.maps.rotation import angle_in


def from_arrays(listed: Sequence[Stored], hints: Hints) -> RawMap:
    """The signal on its axes, with any scan angle that is noted near it."""
    entries = with_noted_units(_with_records_split(listed))
    entries = with_gathered_places(with_scaling_applied(entries))
    arrays = [entry for entry in entries if (entry.shape or entry.elsewhere) and not entry.is_text]
    if hints.points and arrays and all(array.ndim == 1 for array in arrays):
        return from_columns([Column(array.path, array.unit, array.load) for array in arrays], hints)

    column = _column_of_a_matrix(hints.channel, arrays)
    signal, channels = find_signal(arrays, replace(hints, channel=None) if column else hints)
    if hints.channel is None:
        check_no_stand_in(signal, entries)

    neighbours = possible_axes(signal, arrays, channels)
    axes, order = find_axes(signal, arrays, neighbours, channels, hints.layout)

    near = without_other_scans(entries, signal, channels)
    notes = notes_near(signal, near)
    masked = with_masks_applied(signal, near, notes)
    raw = place_on_axes(masked, axes, order, arrays, replace(hints, channel=column))

    if raw.x is None and "x" not in axes:
        warn_if_mirrored(signal, near)
    warn_of_unused_scaling(near, notes)
    return replace(raw, unit=signal.unit, title=signal.path, angle_deg=angle_in(notes))


def _with_records_split(listed: Sequence[Stored]) -> list[Stored]:
    """The same entries, but with each table of records as an array for each of its fields."""
    entries = []
    for entry in listed:
        if entry.dtype.names:
            entries += [_field_of(entry, name) for name in entry.dtype.names]
        else:
            entries.append(entry)
    return entries


def _field_of(table: Stored, name: str) -> Stored:
    """One field of a table. It has the table's attributes, but one unit cannot serve all fields."""
    field_type = table.dtype[name]
    attributes = {
        key: value for key, value in table.attributes.items() if "unit" not in key.lower()
    }
    return Stored(
        path=f"{table.path}/{name.replace('/', '_per_')}".lstrip("/"),
        stored_shape=table.stored_shape + field_type.shape,
        dtype=field_type.base,
        read=partial(table.read, name),
        attributes=attributes,
        dimensions=table.dimensions,
    )


def _column_of_a_matrix(channel: str | None, arrays: list[Stored]) -> str | None:
    """`channel`, if it is like "column 4" and so names a part of an array, and not an array."""
    if channel is None or not channel.startswith("column "):
        return None
    return None if any(array.name == channel for array in arrays) else channel
