"""NumPy's .npy and .npz, indexed [y, x]. Nothing is unpickled."""

import math
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from spinlib.errors import InputError
from spinlib.experiment import Array, Scan
from spinlib.lab.files.maps.calibrate import Hints, RawMap
from spinlib.lab.files.maps.containers import from_arrays
from spinlib.lab.files.maps.stored import Stored
from spinlib.lab.files.refusals import check_data_size, check_unpacked, damaged


def write(scan: Scan, path: Path) -> None:
    """The map and its axes, under names that carry their units."""
    with path.open("wb") as file:
        np.savez(file, dk_aN_per_nm=scan.dk_aN_per_nm, x_nm=scan.x_nm, y_nm=scan.y_nm)


def read(path: Path, hints: Hints) -> RawMap:
    """A lone array, or those of an archive."""
    size = path.stat().st_size
    with damaged("NumPy"), path.open("rb") as file:
        if file.read(2) != b"PK":
            return from_arrays([_stored("", lambda: path.open("rb"), size, size)], hints)
        with zipfile.ZipFile(file) as archive:
            arrays = [
                _stored(member.filename[:-4], partial(archive.open, member), member.file_size, size)
                for member in archive.infolist()
                if member.filename.endswith(".npy")
            ]
            if not arrays:
                raise InputError("It is a workbook or an archive with no .npy. Export it as CSV.")
            return from_arrays(arrays, hints)


def _stored(
    name: str, reopen: Callable[[], IO[bytes]], size_bytes: int, packed_bytes: int
) -> Stored:
    npy = np.lib.format
    with reopen() as file:
        version = npy.read_magic(file)[0]
        header = npy.read_array_header_1_0 if version == 1 else npy.read_array_header_2_0
        (shape, _, dtype), held_bytes = header(file), size_bytes - file.tell()
    if version == 3 and dtype.names:  # which is version 2 in UTF-8
        dtype.names = tuple(field.encode("latin-1").decode() for field in dtype.names)

    def load(*field: str) -> Array:
        check_data_size(math.prod(shape) * dtype.itemsize, held_bytes)
        check_unpacked(held_bytes, packed_bytes)
        with reopen() as file:
            return npy.read_array(file, allow_pickle=False)[field[0] if field else ()]

    return Stored(name, shape, dtype, load)
