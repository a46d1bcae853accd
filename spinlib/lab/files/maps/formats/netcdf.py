"""spinlib's own map format, and any other netCDF or HDF5 file, as MATLAB 7.3 also writes."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import Any

import h5py

from spinlib import __version__
from spinlib.errors import InputError, check_seed, warn
from spinlib.experiment import Experiment, Scan
from spinlib.lab.files import refusals
from spinlib.lab.files.maps.calibrate import Hints, RawMap
from spinlib.lab.files.maps.containers import from_arrays
from spinlib.lab.files.maps.formats.hdf5 import listed
from spinlib.lab.files.maps.stored import Stored, plain
from spinlib.lab.files.refusals import damaged, one_line

FORMAT_VERSION = 3
_OWN_AXES = {  # an attribute, and the program that states axes in a way of its own
    "IGORWaveScaling": "Igor",
    "navigate": "HyperSpy",
    "pymodaq_version": "PyMoDAQ",
    "pandas_type": "pandas",
}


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
    # Through a Python file HDF5 takes no lock, so it can read a scan that is still held open.
    with path.open("rb") as file, ExitStack() as stack:
        classic = file.read(3) == b"CDF"
        stack.enter_context(damaged("netCDF" if classic else "HDF5"))
        root, *arrays = _classic(path) if classic else listed(stack.enter_context(h5py.File(file)))
        paths = {array.path for array in arrays}
        if classic and paths & {"FloatField", "H"} and "rangex" in paths:
            fix = "Open it in Gwyddion, and save it as .gwy."
            raise InputError(f"It is a GXSM scan, with a calibration of its own. {fix}")
        marks = set() if hints.layout else {key for array in arrays for key in array.attributes}
        if "OCTAVE_NEW_FORMAT" in marks:
            fix = "Save it with save -v7, or give --layout transposed."
            raise InputError(f"It is in Octave's HDF5 format, which stores columns first. {fix}")
        if "Position_Values" in marks:
            raise InputError("It is a pyUSID file. Save its get_n_dim_form() as an array [y, x].")
        recorded = _provenance(root.attributes) if "dk_aN_per_nm" in paths else {}
        raw = from_arrays([root, *arrays], hints)
    if "pandas_type" in marks and raw.x is not None and "block" in raw.title:
        fix = "Save it with to_csv, or give --layout columns if they are x, y and the signal."
        raise InputError(f"It is a pandas table, whose columns' names are not read. {fix}")
    for mark in sorted(marks & {*_OWN_AXES}) if raw.x is None else ():
        warn(
            f"The axes that {_OWN_AXES[mark]} recorded are not read. Check that the map is not "
            "mirrored or transposed, and confirm with --layout matrix or transposed."
        )
    title = root.attributes.get("title", "" if raw.title == "dk_aN_per_nm" else raw.title)
    return replace(raw, title=str(title), **recorded)


def _classic(path: Path) -> Iterator[Stored]:
    """As `hdf5.listed`, for netCDF before version 4."""
    from scipy.io import netcdf_file

    refusals.check_file(path, refusals.MAX_CONTAINER_BYTES)
    file = netcdf_file(BytesIO(path.read_bytes()))  # from which no more can be asked than is there
    yield Stored("", attributes=plain(file._attributes))
    for name, v in file.variables.items():
        yield Stored(name, v.shape, v.data.dtype, v.data.view, plain(v._attributes), v.dimensions)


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
