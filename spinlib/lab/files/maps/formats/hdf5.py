"""List the groups and arrays of an HDF5 file, each as a `Stored`.

The walk follows links within the file, and MATLAB 7.3's references from cells and struct arrays.
It opens no other file, and reads no array of numbers until that array is wanted.
"""

import math
from collections import Counter, deque
from dataclasses import dataclass
from functools import partial
from typing import Any

import h5py
import numpy as np

from spinlib.errors import InputError, warn
from spinlib.experiment import Array
from spinlib.lab.files.maps.containers.stored import OPAQUE, Stored, element_paths, plain_attributes
from spinlib.lab.files.maps.formats.hdf5_dimensions import stated_dimensions
from spinlib.lab.files.refusals import MAX_ELEMENTS, check_unpacked, one_line
from spinlib.lab.files.text.encoding import decode

_MAX_LINKS = 8  # in a chain, or to one group; more are taken for a loop
_CHUNK_OVERHEAD_BYTES = 2048  # what the HDF5 library spends on each chunk, however small

# MATLAB and netCDF write datasets that stand for no values, with one of these in their attributes.
_PLACEHOLDER_MARKS = ("MATLAB_empty", "is a netCDF dimension but not")

_Children = list[tuple[str, Any]]  # each a path, and what it leads to


@dataclass(frozen=True)
class _Visit:
    """One name of one object in the file."""

    place: tuple[int, ...]
    """Its number among its siblings, after those of its parents. This sorts the listing."""
    path: str
    node: Any
    """A group, a dataset, a link to another file, or a link to nothing."""
    parent_attributes: dict[str, Any]


def list_entries(file: h5py.File) -> list[Stored]:
    """Each group and array, under every name that links give it. A group precedes its contents."""
    entries: dict[tuple[int, ...], Stored] = {}
    times_seen: Counter[Any] = Counter()

    # The walk is breadth first, so that a group is seen by its own name before a loop repeats it.
    queue = deque([_Visit(place=(), path="", node=file, parent_attributes={})])
    while queue:
        visit = queue.popleft()
        node = visit.node
        if not isinstance(node, h5py.Group | h5py.Dataset):
            other_file = getattr(node, "filename", "")
            entries[visit.place] = Stored(visit.path, dtype=OPAQUE, elsewhere=other_file)
            continue

        attributes = plain_attributes(node.attrs)
        times_seen[node] += 1
        entry, children = _examine(visit, attributes, times_seen[node])
        if entry is not None:
            entries[visit.place] = entry
        for index, (path, child) in enumerate(children):
            queue.append(_Visit((*visit.place, index), path, child, attributes))

    return [entries[place] for place in sorted(entries)]


def _examine(
    visit: _Visit, attributes: dict[str, Any], times_seen: int
) -> tuple[Stored | None, _Children]:
    """The entry for a group or a dataset, if it gets one, and the objects that lie within it."""
    node = visit.node
    if isinstance(node, h5py.Group):
        path = f"{visit.path}/".lstrip("/")
        children = _members(node, path) if times_seen <= _MAX_LINKS else []
        return Stored(path, attributes=attributes), children

    if node.is_virtual or node.external:  # Even its shape may need the other file.
        return Stored(visit.path, attributes=attributes, elsewhere=_other_file(node)), []

    is_matlabs = "MATLAB_class" in attributes or "MATLAB_class" in visit.parent_attributes
    if is_matlabs and h5py.check_ref_dtype(node.dtype):
        if node.size * times_seen > MAX_ELEMENTS:  # It is a log, or it refers to itself.
            return None, []
        return None, _matlab_elements(node, visit.path, is_cell="MATLAB_class" in attributes)

    if any(mark in str(attributes) for mark in _PLACEHOLDER_MARKS):
        return None, []
    if not node.size:
        return Stored(visit.path, (0,), read=np.zeros(0).view), []
    return _array_entry(node, visit.path, attributes, visit.parent_attributes), []


def _members(group: h5py.Group, path: str) -> _Children:
    """The members of a group, without MATLAB's own, whose names start with "#"."""
    names = sorted(name for name in group if type(name) is str)
    return [(path + name, _follow(group, name)) for name in names if not name.startswith("#")]


def _follow(group: h5py.Group, path: str, links_followed: int = 0) -> Any:
    """What a path leads to: an object, a link to another file, or None.

    It goes a step at a time, because h5py would open any other file on the way.
    """
    node = group.file if path.startswith("/") else group
    for name in path.split("/"):
        if name in ("", "."):
            continue
        if not isinstance(node, h5py.Group) or links_followed > _MAX_LINKS:
            return node if isinstance(node, h5py.ExternalLink) else None

        link = node.get(name, getlink=True)
        if isinstance(link, h5py.SoftLink):
            node = _follow(node, link.path, links_followed + 1)
        elif isinstance(link, h5py.HardLink):
            node = node[name]
        else:
            node = link
    return node


def _other_file(dataset: h5py.Dataset) -> str:
    """The name of the first file from which an external or a virtual dataset takes its values."""
    if dataset.external:
        file_name, _, _ = dataset.external[0]
        return file_name
    sources = dataset.virtual_sources()
    return sources[0].file_name if sources else "?"


def _matlab_elements(references: h5py.Dataset, path: str, is_cell: bool) -> _Children:
    """The elements of a cell, as "scans/2", or of a struct array's field, as "scans/2/df"."""
    owner = path
    field = ""
    if not is_cell:
        owner, _, field = path.rpartition("/")

    children = []
    paths = element_paths(owner, references.shape[::-1])
    for element_path, reference in zip(paths, np.ravel(references[()]), strict=True):
        element = references.file[reference] if reference else None
        children.append((f"{element_path}/{field}".rstrip("/"), element))
    return children


def _array_entry(
    dataset: h5py.Dataset, path: str, attributes: dict[str, Any], group_attributes: dict[str, Any]
) -> Stored:
    if dataset.dtype.kind in "fiu" and dataset.dtype.itemsize > 1 and dataset.fillvalue:
        attributes.setdefault("_FillValue", dataset.fillvalue)

    # NeXus names the signal in its group's attributes. Older files mark the array itself.
    if str(group_attributes.get("signal")) == path.split("/")[-1]:
        attributes["signal"] = 1

    transposed = "MATLAB_class" in attributes  # MATLAB stores its columns first.
    shape = dataset.shape[::-1] if transposed else dataset.shape
    is_matlab_text = attributes.get("MATLAB_class") == "char"
    if is_matlab_text:
        shape = shape[:-1]  # Each row of characters is one text.

    dimensions = stated_dimensions(dataset, path, attributes, group_attributes)
    return Stored(
        path,
        shape,
        dtype=np.dtype(str) if is_matlab_text or dataset.dtype.kind == "O" else dataset.dtype,
        read=partial(_read, dataset, transposed),
        attributes=attributes,
        dimensions=dimensions.paths,
        source=dataset,
        is_order_disputed=dimensions.is_disputed,
    )


def _read(dataset: h5py.Dataset, transposed: bool, field: str | None = None) -> Array:
    """The values of a dataset, or of one field of its records."""
    _check_filters(dataset)
    if dataset.id.get_storage_size():
        _check_memory(dataset)
        values = dataset[()] if field is None else dataset[field]
    else:
        warn(f"{one_line(dataset.name)!r} was never written. Check that the scan ran.")
        values = np.full(dataset.shape, dataset.fillvalue if field is None else 0)
    return values.T if transposed else values


def _check_filters(dataset: h5py.Dataset) -> None:
    """Name a compression that is not installed, which would otherwise look like damage."""
    settings = dataset.id.get_create_plist()
    for index in range(settings.get_nfilters()):
        code, _, _, name = settings.get_filter(index)
        if not h5py.h5z.filter_avail(code):
            compression = one_line(decode(name)) or f"filter {code}"
            raise InputError(
                f"It is compressed with {compression}, which h5py lacks. "
                "Save it with gzip or no compression, as h5repack -f GZIP=4 does."
            )


def _check_memory(dataset: h5py.Dataset) -> None:
    """Refuse a dataset whose chunks, each unpacked whole, would take too much memory."""
    chunk_shape = dataset.chunks or dataset.shape
    chunks = math.prod(
        math.ceil(size / chunk_size)
        for size, chunk_size in zip(dataset.shape, chunk_shape, strict=True)
    )
    chunk_bytes = math.prod(chunk_shape) * dataset.dtype.itemsize + _CHUNK_OVERHEAD_BYTES
    check_unpacked(chunks * chunk_bytes, dataset.file.id.get_filesize())
