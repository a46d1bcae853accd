"""Find what an HDF5 file states about the axis along each index of an array.

There are several conventions. Each of these overrules those before it:

1. A list of names, in an attribute `axes` (NeXus), `DIMENSION_LABELS` or `dims`.
2. Igor's waves are always indexed [x, y, z, t].
3. NeXus's attribute ``x_indices = 0`` says that x runs along the first index.
4. A dimension scale, as netCDF-4 writes, refers to the axis itself.
"""

import re
from contextlib import suppress
from typing import Any

import h5py
import numpy as np

from spinlib.lab.files.text.encoding import decode
from spinlib.lab.files.text.units import axis_of


def stated_dimensions(
    dataset: h5py.Dataset, path: str, attributes: dict[str, Any], group_attributes: dict[str, Any]
) -> list[str]:
    """For each index of the dataset at `path`, the path of its axis, or "" if none is stated."""
    # Outside NeXus, a group's text such as axes = "x, y" is a remark that implies no order.
    is_nexus = "signal" in group_attributes or "NX_class" in group_attributes
    is_remark = type(group_attributes.get("axes")) is str and not is_nexus
    stated = attributes if is_remark else group_attributes | attributes

    names = _one_for_each_index(_listed_names(stated), dataset.shape)
    if "IGORWaveType" in stated:
        names = list("xyzt"[: dataset.ndim])
    if len(names) != dataset.ndim:
        names = [""] * dataset.ndim
    if dataset.ndim > 1:
        _move_to_stated_indices(names, stated)

    group, slash, _ = path.rpartition("/")
    paths = [group + slash + name if name else "" for name in names]

    for index, references in enumerate(dataset.attrs.get("DIMENSION_LIST", ())):
        # An index may have no scale, or one that has since been deleted.
        with suppress(LookupError, ValueError, OSError, AttributeError):
            scales = [dataset.file[reference].name.lstrip("/") for reference in references]
            paths[index] = max(scales, key=_is_named_as_an_axis)
    return paths


def _listed_names(stated: dict[str, Any]) -> list[str]:
    """The names in a list, or in one text such as "xy", "x:y" or "[x, y]". NeXus's "." is none."""
    listed = stated.get("axes", stated.get("DIMENSION_LABELS", stated.get("dims", "")))
    names = [decode(name) if isinstance(name, bytes) else str(name) for name in np.ravel(listed)]

    if len(names) == 1:
        text = names[0]
        if text in ("xy", "yx"):
            return list(text)
        names = re.split("[,:]" if "," in text else "[: ]", text)
    return [name.strip(" []'\".") for name in names]


def _one_for_each_index(names: list[str], shape: tuple[int, ...]) -> list[str]:
    """Add a "" for each index of length one that the names leave out, as in a stack of one map."""
    long_indices = sum(size > 1 for size in shape)
    if long_indices < 2 or len(names) != long_indices:
        return names
    remaining = iter(names)
    return [next(remaining) if size > 1 else "" for size in shape]


def _move_to_stated_indices(names: list[str], stated: dict[str, Any]) -> None:
    """Put each axis where its ``NAME_indices`` says. An unlisted x, y or z takes an empty place."""
    for key, index in stated.items():
        if not key.endswith("_indices"):
            continue
        if not (str(index).isdigit() and int(index) < len(names)):
            continue

        name = key.removesuffix("_indices")
        if name in names:
            names.remove(name)
        elif axis_of(name) and "" in names:
            names.remove("")
        else:
            continue
        names.insert(int(index), name)


def _is_named_as_an_axis(path: str) -> bool:
    return bool(axis_of(path.split("/")[-1]))
