"""List an HDF5 file, with what NeXus, netCDF-4, Igor and MATLAB 7.3 state about its arrays."""

import math
import re
from collections import Counter
from contextlib import suppress
from functools import partial
from typing import Any

import h5py
import numpy as np

from spinlib.errors import InputError, warn
from spinlib.experiment import Array
from spinlib.lab.files.maps.stored import OPAQUE, Stored, element_paths, plain
from spinlib.lab.files.refusals import MAX_ELEMENTS, check_unpacked, one_line
from spinlib.lab.files.text.encoding import decode
from spinlib.lab.files.text.units import axis_of

_MOST_LINKS = 8  # in a chain, or to one group; more are taken for a loop
_NO_VALUES = ("MATLAB_empty", "is a netCDF dimension but not")
_CHUNK_BYTES = 2048  # that the library spends on each chunk, however small


def listed(root: h5py.File) -> list[Stored]:
    """Each group and array, under every name that links give it. No other file is opened."""
    queue: list[tuple] = [((), "", root, {})]
    found, visits = dict[tuple, Stored](), Counter[Any]()
    for place, path, node, above in queue:  # breadth first, so that loops exhaust no true name
        if not isinstance(node, h5py.Group | h5py.Dataset):  # a link to another file, or to nothing
            found[place] = Stored(path, dtype=OPAQUE, elsewhere=getattr(node, "filename", ""))
            continue
        attributes, children = plain(node.attrs), list[tuple[str, Any]]()
        visits[node] += 1
        if isinstance(node, h5py.Group):
            found[place] = Stored(path := f"{path}/".lstrip("/"), attributes=attributes)
            names = sorted(n for n in node if type(n) is str and visits[node] <= _MOST_LINKS)
            children = [(path + n, _follow(node, n)) for n in names if n[0] != "#"]  # MATLAB's own
        elif node.is_virtual or node.external:  # even its shape may need the other file
            sources = node.external or [source[1:] for source in node.virtual_sources()] or ["?"]
            found[place] = Stored(path, attributes=attributes, elsewhere=sources[0][0])
        elif "MATLAB_class" in above | attributes and h5py.check_ref_dtype(node.dtype):
            if node.size * visits[node] > MAX_ELEMENTS:
                continue
            # A cell has its own class. A field of a struct array has none, and follows its number.
            is_cell = "MATLAB_class" in attributes
            owner, _, field = (path, "", "") if is_cell else path.rpartition("/")
            pairs = zip(element_paths(owner, node.shape[::-1]), np.ravel(node[()]), strict=True)
            children = [(f"{own}/{field}".rstrip("/"), ref and root[ref]) for own, ref in pairs]
        elif not any(mark in str(attributes) for mark in _NO_VALUES):
            empty = Stored(path, (0,), read=np.zeros(0).view)
            found[place] = _stored(path, node, attributes, above) if node.size else empty
        queue += [((*place, n), *child, attributes) for n, child in enumerate(children)]
    return [found[place] for place in sorted(found)]


def _follow(group: Any, path: str, links: int = 0) -> Any:
    """What a path leads to: an object, a link to another file, or None."""
    node = group.file if path.startswith("/") else group
    for name in filter(".".__ne__, filter(None, path.split("/"))):
        if not isinstance(node, h5py.Group) or links > _MOST_LINKS:
            return node if isinstance(node, h5py.ExternalLink) else None
        link = node.get(name, getlink=True)
        if isinstance(link, h5py.SoftLink):
            node = _follow(node, link.path, links + 1)
        else:
            node = node[name] if isinstance(link, h5py.HardLink) else link
    return node


def _stored(path: str, dataset: h5py.Dataset, attributes: dict, above: dict) -> Stored:
    if dataset.dtype.kind in "fiu" and dataset.dtype.itemsize > 1 and dataset.fillvalue:
        attributes.setdefault("_FillValue", dataset.fillvalue)
    if str(above.get("signal")) == path.split("/")[-1]:
        attributes["signal"] = 1  # as NeXus once marked it
    order = -1 if "MATLAB_class" in attributes else 1  # which stores its columns first
    is_remark = type(above.get("axes")) is str and not above.keys() & {"signal", "NX_class"}
    dimensions = _dimensions(path, dataset, attributes if is_remark else above | attributes)
    is_char, read = attributes.get("MATLAB_class") == "char", partial(_read, dataset, order)
    shape = dataset.shape[:0:-1] if is_char else dataset.shape[::order]  # each row is one text
    dtype = np.dtype(str) if is_char or dataset.dtype.kind == "O" else dataset.dtype
    return Stored(path, shape, dtype, read, attributes, dimensions, source=dataset)


def _dimensions(path: str, dataset: h5py.Dataset, stated: dict) -> list[str]:
    """By dimension scales, or else their labels, or NeXus's `axes` and their indices."""
    given = stated.get("axes", stated.get("DIMENSION_LABELS", stated.get("dims", "")))
    names = [decode(n) if isinstance(n, bytes) else str(n) for n in np.ravel(given)]
    if names in (["xy"], ["yx"]):
        names = list(names[0])
    elif len(names) == 1:
        names = re.split("[,:]" if "," in names[0] else "[: ]", names[0])
    names = [name.strip(" []'\".") for name in names]
    if len(names) == sum(size > 1 for size in dataset.shape) > 1:  # a stack of one map
        names = [names.pop(0) if size > 1 else "" for size in dataset.shape]
    names = list("xyzt"[: dataset.ndim]) if "IGORWaveType" in stated else names
    names = names if len(names) == dataset.ndim else [""] * dataset.ndim
    for key, index in stated.items() if dataset.ndim > 1 else ():
        name = key.removesuffix("_indices")
        is_axis = name != key and (name in names or (axis_of(name) and "" in names))
        if is_axis and str(index).isdigit() and int(index) < dataset.ndim:
            names.remove(name if name in names else "")
            names.insert(int(index), name)
    paths = [name and path[: path.rfind("/") + 1] + name for name in names]
    for i, scales in enumerate(dataset.attrs.get("DIMENSION_LIST", ())):
        with suppress(LookupError, ValueError, OSError, AttributeError):  # none, or since deleted
            own = [dataset.file[scale].name.lstrip("/") for scale in scales]
            paths[i] = max(own, key=lambda scale: bool(axis_of(scale.split("/")[-1])))
    return paths


def _read(dataset: h5py.Dataset, order: int, *field: str) -> Array:
    settings = dataset.id.get_create_plist()
    for code, *_, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"It is compressed with {one_line(decode(name)) or f'filter {code}'}, which h5py "
                "lacks. Save it with gzip or no compression, as h5repack -f GZIP=4 does."
            )
    if not dataset.id.get_storage_size():
        warn(f"{one_line(dataset.name)!r} was never written. Check that the scan ran.")
        return np.full(dataset.shape[::order], 0 if field else dataset.fillvalue)
    chunk = dataset.chunks or dataset.shape
    count = math.prod(math.ceil(a / b) for a, b in zip(dataset.shape, chunk, strict=True))
    chunk_bytes = math.prod(chunk) * dataset.dtype.itemsize + _CHUNK_BYTES
    check_unpacked(count * chunk_bytes, dataset.file.id.get_filesize())
    return dataset[field] if order > 0 else dataset[field].T
