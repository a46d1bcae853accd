"""Read MATLAB's .mat files before version 7.3. Later ones are HDF5, which `netcdf` reads.

SciPy cannot list a struct without making every array in it. So the file is walked here, as
MathWorks' "MAT-File Format" lays it out, and each array is only a view of the file's bytes.

After its header, the file is a series of elements. An element is a tag, which gives its type and
size, and then its content. Each variable is one element, perhaps compressed, that holds further
elements: its flags, its shape, its name and its values. The values of a cell or of a struct are
variables in turn. `from_arrays` finds the map among all these.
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
from spinlib.lab.files.maps.containers import from_arrays
from spinlib.lab.files.maps.containers.stored import OPAQUE, Stored, element_paths
from spinlib.lab.files.maps.raw import Hints, RawMap
from spinlib.lab.files.refusals import (
    MAX_CONTAINER_BYTES,
    MAX_ELEMENTS,
    check_data_size,
    check_file,
    check_unpacked,
    damaged,
)

_HEADER_BYTES = 128
_TAG_BYTES = 8
_MAX_TEXT_LENGTH = 80  # A text is only ever read as a unit or an angle.

# The types of element.
_COMPRESSED = 15
_DTYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
    16: "u1",  # UTF-8
    17: "u2",  # UTF-16
    18: "u4",  # UTF-32
}

# The classes of variable, which are the lowest byte of its flags.
_CELL = 1
_STRUCT = 2
_CHAR = 4
_SPARSE = 5
_NUMERIC = range(6, 16)

_LOGICAL_FLAG = 0x200
_COMPLEX_FLAG = 0x800

_Elements = Iterator[tuple[int, memoryview]]


def read(path: Path, hints: Hints) -> RawMap:
    """A variable, a field of a struct such as ``scan/df``, or an element such as ``scans/2``."""
    check_file(path, MAX_CONTAINER_BYTES)
    data = path.read_bytes()
    with damaged("MATLAB"):
        entries = _list_version_5(data) if data.startswith(b"MATLAB") else _list_version_4(data)
        return from_arrays(entries, hints)


def _list_version_4(data: bytes) -> list[Stored]:
    """Version 4 has no structs and no compression, so SciPy may safely load all of it."""
    return [
        Stored(name, value.shape, value.dtype, read=value.view)
        for name, value in loadmat(BytesIO(data)).items()
        if isinstance(value, np.ndarray)
    ]


def _list_version_5(data: bytes) -> list[Stored]:
    """The arrays in a file of version 5, whose layout versions 6 and 7 share."""
    byte_order = "<" if data[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"

    entries: list[Stored] = []
    unpacked_bytes = 0
    for element_type, variable in _elements(memoryview(data)[_HEADER_BYTES:], byte_order):
        if element_type == _COMPRESSED:
            # The tag is unpacked first, so that the size is checked before any memory is taken.
            tag = zlib.decompressobj().decompress(variable, _TAG_BYTES)
            size = _TAG_BYTES + int(np.frombuffer(tag, f"{byte_order}u4")[1])
            unpacked_bytes += size
            check_unpacked(unpacked_bytes, len(data))

            # Asking for a byte too many makes zlib reach the end, and test its checksum.
            element = zlib.decompressobj().decompress(variable, size + 1)
            variable = memoryview(element)[_TAG_BYTES:]
        entries += _list_variable(variable, "", byte_order, MAX_ELEMENTS)
    return entries


def _elements(data: memoryview, byte_order: str) -> _Elements:
    """The type and the content of each element in `data`."""
    while len(data) >= _TAG_BYTES:
        first_word, second_word = np.frombuffer(data, f"{byte_order}u4", 2).tolist()
        small_size, element_type = divmod(first_word, 2**16)
        if small_size:  # A small element has its size in the first word, and fills the second.
            start = 4
            size = small_size
        else:
            start = _TAG_BYTES
            size = second_word

        end = start + size
        content = data[start:end]
        check_data_size(size, len(content))
        yield element_type, content

        padding = 0 if first_word == _COMPRESSED else -end % 8
        data = data[end + padding :]


def _next_array(parts: _Elements, byte_order: str, dtype: str = "") -> Array:
    """The next element as an array, of its own type unless `dtype` is given."""
    element_type, content = next(parts)
    return np.frombuffer(content, byte_order + (dtype or _DTYPES[element_type]))


def _list_variable(
    variable: memoryview, path: str, byte_order: str, max_elements: int
) -> Iterator[Stored]:
    """The arrays in one variable. It has a `path` if it lies in another, and else its own name.

    A cell of more than `max_elements`, counting those of the cells in it, is taken for a log and
    is passed over.
    """
    if not variable:
        return
    parts = _elements(variable, byte_order)
    flags = int(_next_array(parts, byte_order)[0])
    matlab_class = flags & 0xFF
    if matlab_class not in (_CELL, _STRUCT, _CHAR, _SPARSE, *_NUMERIC):
        return

    shape = tuple(_next_array(parts, byte_order).tolist())
    name = _next_array(parts, byte_order, "u1").tobytes().decode("latin-1")
    path = path or name
    count = math.prod(shape)

    if matlab_class in _NUMERIC and path and count:
        values = _next_array(parts, byte_order).reshape(shape, order="F")
        yield Stored(path, shape, _declared_type(values, flags), read=values.view)
    elif matlab_class == _SPARSE:
        yield Stored(path, dtype=OPAQUE)
    elif matlab_class == _CHAR and count:
        characters = _next_array(parts, byte_order)[:_MAX_TEXT_LENGTH]
        yield Stored(path, shape[:-1], np.dtype(str), read=characters.view)  # A row is one text.
    elif matlab_class in (_CELL, _STRUCT) and 0 < count <= max_elements:
        fields = _field_names(parts, byte_order) if matlab_class == _STRUCT else [""]
        places = product(element_paths(path, shape), fields)
        for (element_path, field), (_, inner) in zip(places, parts, strict=False):
            inner_path = f"{element_path}/{field}".rstrip("/")
            yield from _list_variable(inner, inner_path, byte_order, max_elements // count)


def _declared_type(values: Array, flags: int) -> np.dtype:
    """The type of a numeric variable, which its flags may make other than that of its bytes."""
    if flags & _LOGICAL_FLAG:
        return np.dtype(bool)
    if flags & _COMPLEX_FLAG:
        return np.dtype(complex)
    return values.dtype


def _field_names(parts: _Elements, byte_order: str) -> list[str]:
    """The names of a struct's fields. One element gives the length to which they are padded."""
    length = _next_array(parts, byte_order)[0] or 1
    return [name.decode("latin-1") for name in _next_array(parts, byte_order, f"S{length}")]
