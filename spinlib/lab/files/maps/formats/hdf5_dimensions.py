"""Find what an HDF5 file states about the axis along each index of an array.

There are several conventions. Each of these overrules those before it:

1. A list of names, in an attribute `axes` (NeXus), `DIMENSION_LABELS` or `dims`.
2. Igor's waves are always indexed [x, y, z, t].
3. NeXus's attribute ``x_indices = 0`` says that x runs along the first index.
4. A dimension scale, as netCDF-4 writes, refers to the axis itself.

But if 3 or 4 puts an axis elsewhere than the list of names does, the order is disputed.
"""

import re
from contextlib import suppress
from typing import Any, NamedTuple

import h5py
import numpy as np

from spinlib.lab.files.text.encoding import decode
from spinlib.lab.files.text.units import axis_of


class Dimensions(NamedTuple):
    """What a file states about the indices of one array."""

    paths: list[str]
    """For each index, the path of its axis, or "" if none is stated."""
    is_disputed: bool


def stated_dimensions(
    dataset: h5py.Dataset, path: str, attributes: dict[str, Any], group_attributes: dict[str, Any]
) -> Dimensions:
    """Those of the dataset at `path`."""
    # Outside NeXus, a group's text such as axes = "x, y" is a remark that implies no order.
    is_nexus = "signal" in group_attributes or "NX_class" in group_attributes
    is_remark = type(group_attributes.get("axes")) is str and not is_nexus
    stated = attributes if is_remark else group_attributes | attributes

    names = _one_for_each_index(_listed_names(stated), dataset.shape)
    if "IGORWaveType" in stated:
        names = list("xyzt"[: dataset.ndim])
    if len(names) != dataset.ndim:
        names = [""] * dataset.ndim
    listed_paths = _paths_beside(path, names)
    if dataset.ndim > 1:
        _move_to_stated_indices(names, stated)

    paths = _paths_beside(path, names)
    for index, references in enumerate(dataset.attrs.get("DIMENSION_LIST", ())):
        # An index may have no scale, or one that has since been deleted.
        with suppress(LookupError, ValueError, OSError, AttributeError):
            scales = [dataset.file[reference].name.lstrip("/") for reference in references]
            paths[index] = max(scales, key=_is_named_as_an_axis)

    listed = [_label(axis_path) for axis_path in listed_paths]
    for index, label in enumerate(map(_label, paths)):
        if label and label in listed and label != listed[index]:
            return Dimensions(listed_paths, is_disputed=True)
    return Dimensions(paths, is_disputed=False)


def _paths_beside(path: str, names: list[str]) -> list[str]:
    group, slash, _ = path.rpartition("/")
    return [group + slash + name if name else "" for name in names]


def _label(path: str) -> str:
    """The letter of an axis, or else its name."""
    name = path.split("/")[-1]
    return axis_of(name) or name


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
