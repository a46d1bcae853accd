"""spinlib's own map format, and any other netCDF file with a variable over x and y."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import h5py
import xarray as xr

from spinlib.arrays import Array
from spinlib.errors import InputError, check_seed
from spinlib.experiment import Experiment
from spinlib.io.limits import check_shape
from spinlib.io.maps.raw import Hints, RawMap, choose
from spinlib.io.refusals import check_format, damaged, one_line
from spinlib.io.text.units import axis_of, split_unit
from spinlib.scan import Scan
from spinlib.version import __version__

FORMAT_VERSION = 2


def write(scan: Scan, path: Path) -> None:
    """The map with its axes, and what made it as attributes."""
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
    """Dimensions are told apart by name, never by order."""
    with path.open("rb") as file, damaged("netCDF"):
        engine = "scipy" if file.read(3) == b"CDF" else "h5netcdf"
        if engine == "h5netcdf":
            with h5py.File(file) as hdf:  # On a damaged root h5netcdf prints a stray traceback.
                dict(hdf.attrs)
        file.seek(0)
        options: dict[str, Any] = {"phony_dims": "sort"} if engine == "h5netcdf" else {}
        with xr.open_dataset(
            file, engine=engine, decode_times=False, create_default_indexes=False, **options
        ) as dataset:
            return _read_dataset(dataset, hints)


def _read_dataset(dataset: xr.Dataset, hints: Hints) -> RawMap:
    recorded = _provenance(dataset.attrs)
    maps = [v for v in dataset.data_vars.values() if v.ndim == 2 and v.dtype.kind in "fiu"]
    signal = maps[choose([(str(v.name), _unit(v)) for v in maps], hints)]
    dimensions = {axis_of(str(name)): name for name in signal.dims}
    if dimensions.keys() != {"x", "y"}:
        raise InputError(
            f"{signal.name!r} has the dimensions {signal.dims}. Name them x and y, so that the "
            "map cannot be transposed."
        )
    check_shape(signal.sizes[dimensions["y"]], signal.sizes[dimensions["x"]])
    x: Array | None = None
    y: Array | None = None
    units = ("", "")
    if all(name in signal.coords for name in signal.dims):
        axes = signal[dimensions["x"]], signal[dimensions["y"]]
        x, y = (axis.to_numpy().astype(float) for axis in axes)
        units = _unit(axes[0]), _unit(axes[1])
    own = signal.name == "dk_aN_per_nm"
    return RawMap(
        signal.transpose(dimensions["y"], dimensions["x"]).to_numpy(),
        _unit(signal),
        str(dataset.attrs.get("title", "" if own else signal.name)),
        x,
        y,
        units,
        **recorded,
    )


def _unit(variable: xr.DataArray) -> str:
    attributes = variable.attrs
    return str(attributes.get("units", attributes.get("unit", split_unit(str(variable.name))[1])))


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
