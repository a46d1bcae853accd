"""MATLAB's .mat before version 7.3, which is HDF5. A matrix is indexed (y, x), as by meshgrid.

SciPy cannot list a struct without making every array in it. So the file's tagged elements are
walked here, as MathWorks' "MAT-File Format" lays them out, and an array is only a view of them.
"""

import math
import zlib
from collections.abc import Iterator
from io import BytesIO
from itertools import product
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from spinlib.experiment import Array
from spinlib.lab.files import refusals
from spinlib.lab.files.maps.calibrate import Hints, RawMap
from spinlib.lab.files.maps.containers import from_arrays
from spinlib.lab.files.maps.stored import OPAQUE, Stored, element_paths

_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 12: "i8", 13: "u8"}
_TYPES |= {7: "f4", 9: "f8", 16: "u1", 17: "u2", 18: "u4"}  # floats, and Unicode
_CELL, _STRUCT, _CHAR, _SPARSE, _NUMERIC = 1, 2, 4, 5, range(6, 16)
_COMPRESSED, _LOGICAL, _COMPLEX = 15, 0x200, 0x800


def read(path: Path, hints: Hints) -> RawMap:
    """A variable, a field of a struct as ``scan/df``, or an element as ``scans/2``."""
    size, unpacked = refusals.check_file(path, refusals.MAX_CONTAINER_BYTES), 0
    data, arrays = path.read_bytes(), list[Stored]()
    with refusals.damaged("MATLAB"):
        if not data.startswith(b"MATLAB"):  # version 4 is flat, and never compressed
            named = [item for item in loadmat(BytesIO(data)).items() if hasattr(item[1], "flat")]
            return from_arrays([Stored(n, v.shape, v.dtype, v.view) for n, v in named], hints)
        order = "<" if data[126:128] == b"IM" else ">"
        for kind, element in _elements(memoryview(data)[128:], order):
            if kind == _COMPRESSED:
                tag = zlib.decompressobj().decompress(element, 8)
                count = 8 + int(np.frombuffer(tag, f"{order}u4")[1])
                refusals.check_unpacked(unpacked := unpacked + count, size)
                element = memoryview(zlib.decompressobj().decompress(element, count + 1))[8:]
            arrays += _arrays("", element, order, refusals.MAX_ELEMENTS)
        return from_arrays(arrays, hints)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the content of each. A small one shares its eight bytes with its tag."""
    while len(data) >= 8:
        kind, size = np.frombuffer(data, f"{order}u4", 2).tolist()
        start, size = (4, kind >> 16) if kind >> 16 else (8, size)
        refusals.check_data_size(size, len(element := data[start : start + size]))
        yield kind & 0xFFFF, element
        data = data[start + size + (-(start + size) % 8) * (kind != _COMPRESSED) :]


def _arrays(path: str, matrix: memoryview, order: str, most: int) -> Iterator[Stored]:
    """Those in one matrix, whose parts are its flags, shape and name, and then its contents.

    A cell of more than `most` elements, with those of its own cells, is a log and is passed over.
    """
    parts = _elements(matrix, order)

    def take(dtype: str = "") -> Array:
        kind, part = next(parts)
        return np.frombuffer(part, order + (dtype or _TYPES[kind]))

    flags = int(take()[0]) if matrix else 0
    if (kind := flags & 0xFF) not in (_CELL, _STRUCT, _CHAR, _SPARSE, *_NUMERIC):
        return
    shape, name = tuple(take().tolist()), take("u1").tobytes().decode("latin-1")
    if kind in _NUMERIC and (path or name) and all(shape):
        values = take().reshape(shape, order="F")
        dtype = bool if flags & _LOGICAL else complex if flags & _COMPLEX else values.dtype
        yield Stored(path or name, shape, np.dtype(dtype), values.view)
    elif kind == _SPARSE:
        yield Stored(path or name, dtype=OPAQUE)
    elif kind == _CHAR and all(shape):
        yield Stored(path or name, shape[:-1], np.dtype(str), take()[:80].view)
    elif kind in (_CELL, _STRUCT) and 0 < (count := math.prod(shape)) <= most:
        names = take(f"S{take()[0] or 1}") if kind == _STRUCT else [b""]
        paths = product(element_paths(path or name, shape), (n.decode("latin-1") for n in names))
        for (element, field), (_, part) in zip(paths, parts, strict=False):
            yield from _arrays(f"{element}/{field}".rstrip("/"), part, order, most // count)
