"""spinlib's own map format, and any other netCDF or HDF5 file."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from spinlib.errors import InputError, check_seed
from spinlib.experiment import Experiment
from spinlib.io.limits import MAX_CONTAINER_BYTES, check_file
from spinlib.io.maps.containers import Stored, from_arrays
from spinlib.io.maps.foreign import VIA_GWYDDION
from spinlib.io.maps.formats import hdf5
from spinlib.io.maps.raw import Hints, RawMap, angle_in
from spinlib.io.refusals import check_format, damaged, one_line
from spinlib.scan import Scan
from spinlib.version import __version__

FORMAT_VERSION = 2


def write(scan: Scan, path: Path) -> None:
    """The map with its axes, and what made it as attributes."""
    import xarray as xr  # which is slow to load, and not needed to read

    attributes: dict[str, Any] = {"format_version": FORMAT_VERSION, "spinlib_version": __version__}
    if scan.experiment is not None:
        attributes["experiment"] = json.dumps(scan.experiment.to_dict())
    if scan.seed is not None:
        attributes["seed"] = check_seed(scan.seed)
    if scan.title:
        attributes["title"] = one_line(scan.title, 200)
    if scan.swing_deg is not None:
        attributes["swing_deg"] = scan.swing_deg
    attributes["lines_along"] = scan.lines_along
    signal = {"units": "aN/nm", "long_name": "spring-constant shift"}
    xr.Dataset(
        {"dk_aN_per_nm": (("y_nm", "x_nm"), scan.dk_aN_per_nm, signal)},
        {name: (name, getattr(scan, name), {"units": "nm"}) for name in ("x_nm", "y_nm")},
        attributes,
    ).to_netcdf(
        path,
        engine="h5netcdf",
        encoding={name: {"fletcher32": True} for name in ("dk_aN_per_nm", "x_nm", "y_nm")},
    )


def read(path: Path, hints: Hints) -> RawMap:
    """One variable, with what spinlib recorded beside it."""
    with path.open("rb") as file:
        kind, opened = ("netCDF", _classic) if file.read(3) == b"CDF" else ("HDF5", hdf5.opened)
    with damaged(kind), opened(path) as (arrays, attributes):
        paths = {array.path for array in arrays}
        if paths & {"FloatField", "H"} and kind == "netCDF" and "rangex" in paths:
            raise InputError(f"It is a GXSM scan, with a calibration of its own. {VIA_GWYDDION}")
        recorded = _provenance(attributes) if "dk_aN_per_nm" in paths else {}
        raw = from_arrays(arrays, hints)
    title = attributes.get("title", "" if raw.title == "dk_aN_per_nm" else raw.title)
    angle_deg = raw.angle_deg or angle_in(attributes)
    return replace(raw, title=str(title), angle_deg=angle_deg, **recorded)


@contextmanager
def _classic(path: Path) -> Iterator[tuple[list[Stored], dict[str, Any]]]:
    """As `hdf5.opened`, for netCDF before version 4."""
    from scipy.io import netcdf_file

    check_file(path, MAX_CONTAINER_BYTES)
    with netcdf_file(path, mmap=False) as file:
        arrays = [
            Stored(
                name, v.shape, v.data.dtype, v.data.view, hdf5.plain(v._attributes), v.dimensions
            )
            for name, v in file.variables.items()
        ]
        yield arrays, hdf5.plain(file._attributes)


def _provenance(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """The fields of a `RawMap` that only a file of spinlib's own records."""
    if "spinlib_version" not in attributes:
        return {}
    check_format(attributes, "map", FORMAT_VERSION)
    readers: dict[str, Callable[[Any], Any]] = {
        "experiment": lambda text: Experiment(**json.loads(text)),
        "seed": check_seed,
        "swing_deg": float,
        "lines_along": str,
    }
    return {name: read(attributes[name]) for name, read in readers.items() if name in attributes}
