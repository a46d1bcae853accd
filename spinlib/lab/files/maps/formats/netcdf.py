"""spinlib's own map format, and any other netCDF or HDF5 file, as MATLAB 7.3 also writes."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from spinlib import __version__
from spinlib.errors import InputError, check_seed
from spinlib.experiment import Array, Experiment, Scan
from spinlib.lab.files import refusals
from spinlib.lab.files.maps.calibrate import Hints, RawMap, angle_in
from spinlib.lab.files.maps.containers import Stored, from_arrays
from spinlib.lab.files.refusals import damaged, one_line
from spinlib.lab.files.text.encoding import decode

FORMAT_VERSION = 3

_NO_VARIABLE = "This is a netCDF dimension but not"
_BOOKKEEPING = ("DIMENSION_LIST", "REFERENCE_LIST")


def write(scan: Scan, path: Path) -> None:
    """The map with its axes, and what made it as attributes."""
    import xarray as xr  # which is slow to load, and not needed to read

    attributes: dict[str, Any] = {"format_version": FORMAT_VERSION, "spinlib_version": __version__}
    recorded = {
        "experiment": scan.experiment and json.dumps(scan.experiment.to_dict()),
        "seed": scan.seed and check_seed(scan.seed),
        "title": one_line(scan.title, 200) or None,
        "swing_deg": scan.swing_deg,
        "lines_along": scan.lines_along,
        "travel": scan.travel,
    }
    attributes |= {name: value for name, value in recorded.items() if value is not None}
    signal = {"units": "aN/nm", "long_name": "spring-constant shift"}
    axes = {name: (name, getattr(scan, name), {"units": "nm"}) for name in ("x_nm", "y_nm")}
    data = xr.Dataset({"dk_aN_per_nm": (("y_nm", "x_nm"), scan.dk_aN_per_nm, signal)}, axes)
    checksums = {name: {"fletcher32": True} for name in data.variables}
    data.assign_attrs(attributes).to_netcdf(path, engine="h5netcdf", encoding=checksums)


def read(path: Path, hints: Hints) -> RawMap:
    """One variable, with what spinlib recorded beside it."""
    with path.open("rb") as file:
        kind, reader = ("netCDF", _classic) if file.read(3) == b"CDF" else ("HDF5", _hdf5)
    with damaged(kind), reader(path) as (arrays, attributes):
        paths = {array.path for array in arrays}
        if paths & {"FloatField", "H"} and kind == "netCDF" and "rangex" in paths:
            fix = "Open it in Gwyddion, and save it as .gwy."
            raise InputError(f"It is a GXSM scan, with a calibration of its own. {fix}")
        recorded = _provenance(attributes) if "dk_aN_per_nm" in paths else {}
        raw = from_arrays(arrays, hints)
    title = attributes.get("title", "" if raw.title == "dk_aN_per_nm" else raw.title)
    angle_deg = raw.angle_deg or angle_in(attributes)
    return replace(raw, title=str(title), angle_deg=angle_deg, **recorded)


@contextmanager
def _classic(path: Path) -> Iterator[tuple[list[Stored], dict[str, Any]]]:
    """As `_hdf5`, for netCDF before version 4."""
    from scipy.io import netcdf_file

    refusals.check_file(path, refusals.MAX_CONTAINER_BYTES)
    with netcdf_file(path, mmap=False) as file:
        arrays = [
            Stored(name, v.shape, v.data.dtype, v.data.view, plain(v._attributes), v.dimensions)
            for name, v in file.variables.items()
        ]
        yield arrays, plain(file._attributes)


def _provenance(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """The fields of a `RawMap` that only a file of spinlib's own records."""
    if "spinlib_version" not in attributes:
        return {}
    refusals.check_format(attributes, "map", FORMAT_VERSION)
    readers: dict[str, Callable[[Any], Any]] = {
        "experiment": lambda text: Experiment(**json.loads(text)),
        "seed": check_seed,
        "swing_deg": float,
        "lines_along": str,
        "travel": str,
    }
    return {name: read(attributes[name]) for name, read in readers.items() if name in attributes}


@contextmanager
def _hdf5(path: Path) -> Iterator[tuple[list[Stored], dict[str, Any]]]:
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
