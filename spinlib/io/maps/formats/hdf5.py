"""The arrays of an HDF5 file, which is also what netCDF-4 and MATLAB 7.3 write."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from spinlib.arrays import Array
from spinlib.errors import InputError
from spinlib.io.maps.containers import Stored
from spinlib.io.refusals import one_line
from spinlib.io.text.encoding import decode

_NO_VARIABLE = "This is a netCDF dimension but not"
_BOOKKEEPING = ("DIMENSION_LIST", "REFERENCE_LIST")


@contextmanager
def opened(path: Path) -> Iterator[tuple[list[Stored], dict[str, Any]]]:
    """The arrays in every group, and the file's own attributes."""
    # Through a Python file HDF5 takes no lock, so it can read a scan that is still held open.
    with path.open("rb") as file, h5py.File(file) as root:
        nodes: list[Any] = []
        root.visititems(lambda _, node: nodes.append(node))
        arrays = [_stored(node) for node in nodes if isinstance(node, h5py.Dataset) and node.shape]
        yield [array for array in arrays if _holds_numbers(array)], plain(root.attrs)


def plain(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Attributes with bytes as text, and an array of one value as that value."""
    found = {}
    for name in attributes.keys() - _BOOKKEEPING:
        value = attributes[name]
        value = value.flat[0] if isinstance(value, np.ndarray) and value.size == 1 else value
        found[name] = decode(value) if isinstance(value, bytes) else value
    return found


def _holds_numbers(array: Stored) -> bool:
    return not (
        array.dtype.kind == "O"
        or array.path.startswith("#")  # MATLAB's own
        or array.attributes.get("MATLAB_class") in ("char", "logical")
        or str(array.attributes.get("NAME")).startswith(_NO_VARIABLE)
    )


def _stored(dataset: h5py.Dataset) -> Stored:
    attributes = plain(dataset.attrs)
    for name, value in plain(dataset.parent.attrs).items():  # such as the scan's angle
        attributes[f"group::{name}"] = value
    if dataset.dtype.kind in "fiu" and dataset.dtype.itemsize > 1 and dataset.fillvalue:
        attributes.setdefault("_FillValue", dataset.fillvalue)
    shape, read = dataset.shape, partial(_read, dataset)
    dimensions = [axis[0].name.lstrip("/") if len(axis) else axis.label for axis in dataset.dims]
    if "MATLAB_class" in attributes:  # which stores its columns first
        shape, read = shape[::-1], partial(_read, dataset, transposed=True)
    elif "IGORWaveType" in attributes:
        dimensions = list("xyzt")
    elif not all(name or size == 1 for name, size in zip(dimensions, shape, strict=True)):
        dimensions = []
    names = dimensions if any(dimensions) else []
    return Stored(dataset.name.lstrip("/"), shape, dataset.dtype, read, attributes, names)


def _read(dataset: h5py.Dataset, transposed: bool = False) -> Array:
    settings = dataset.id.get_create_plist()
    for code, *_, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"It is compressed with {one_line(decode(name)) or f'filter {code}'}, which h5py "
                "lacks. Save it with gzip or no compression, as h5repack -f GZIP=4 does."
            )
    return dataset[()].T if transposed else dataset[()]
