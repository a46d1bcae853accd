"""Read NumPy's .npy and .npz files, and write .npz. A map is indexed [y, x].

An .npy file is a header, which gives the shape and type of one array, and then its values. An .npz
file is a zip archive of those. At first only the headers are read, and `from_arrays` chooses among
the arrays. Nothing is ever unpickled.
"""

import json
import math
import zipfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from spinlib.errors import InputError
from spinlib.experiment import Array, Scan
from spinlib.lab.files.maps.containers import from_arrays
from spinlib.lab.files.maps.containers.stored import Stored
from spinlib.lab.files.maps.raw import Hints, RawMap
from spinlib.lab.files.maps.recorded import (
    attributes_of,
    conditions_of,
    may_hold_readings,
    needs_attributes,
    recorded_fields,
)
from spinlib.lab.files.refusals import check_data_size, check_unpacked, damaged

_ATTRIBUTES = "spinlib_attributes"  # the name of a text that holds them as JSON


def write(scan: Scan, path: Path) -> None:
    """Write the scan's arrays, under names that carry their units."""
    arrays: dict[str, Any] = {
        "dk_aN_per_nm": scan.dk_aN_per_nm,
        "x_nm": scan.x_nm,
        "y_nm": scan.y_nm,
        **conditions_of(scan),
    }
    if needs_attributes(scan):
        arrays[_ATTRIBUTES] = json.dumps(attributes_of(scan))

    with path.open("wb") as file:
        np.savez(file, **arrays)


def read(path: Path, hints: Hints) -> RawMap:
    """The map in a lone array, or among the arrays of an archive."""
    file_bytes = path.stat().st_size
    with damaged("NumPy"), path.open("rb") as file:
        is_archive = file.read(2) == b"PK"
        if not is_archive:
            entry = _entry("", lambda: path.open("rb"), file_bytes, file_bytes)
            return from_arrays([entry], hints)

        with zipfile.ZipFile(file) as archive:
            return _find_map(_list_archive(archive, file_bytes), hints)


def _find_map(entries: list[Stored], hints: Hints) -> RawMap:
    """The map among an archive's arrays, with anything that spinlib recorded beside it."""
    texts = [entry.text() for entry in entries if entry.path == _ATTRIBUTES]
    if not texts:
        return from_arrays(entries, hints)

    attributes = json.loads(texts[0])
    raw = from_arrays(entries, replace(hints, as_saved=may_hold_readings(attributes)))
    fields: dict[str, Any] = {"title": ""} | recorded_fields(attributes)
    return replace(raw, **fields)


def _list_archive(archive: zipfile.ZipFile, file_bytes: int) -> list[Stored]:
    entries = []
    for member in archive.infolist():
        if member.filename.endswith(".npy"):
            name = member.filename.removesuffix(".npy")
            entries.append(
                _entry(name, partial(archive.open, member), member.file_size, file_bytes)
            )
    if not entries:
        raise InputError("It is a workbook or an archive with no .npy. Export it as CSV.")
    return entries


def _entry(name: str, open_npy: Callable[[], IO[bytes]], npy_bytes: int, file_bytes: int) -> Stored:
    """One .npy, which is `npy_bytes` long when unpacked from a file of `file_bytes`."""
    with open_npy() as file:
        shape, dtype = _read_header(file)
        data_bytes = npy_bytes - file.tell()

    def read_values(field: str | None = None) -> Array:
        check_data_size(math.prod(shape) * dtype.itemsize, data_bytes)
        check_unpacked(data_bytes, file_bytes)
        with open_npy() as file:
            values = npy.read_array(file, allow_pickle=False)
        return values if field is None else values[field]

    return Stored(name, shape, dtype, read=read_values)


def _read_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    """The shape and the type of the array."""
    version, _ = npy.read_magic(file)
    read_header = npy.read_array_header_1_0 if version == 1 else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)

    # NumPy has no public reader for version 3, which is version 2 in UTF-8 in place of Latin-1.
    if version == 3 and dtype.names:
        dtype.names = tuple(name.encode("latin-1").decode() for name in dtype.names)
    return shape, dtype
