"""A `Scan`'s arrays as an xarray Dataset, and back. Any netCDF file of spinlib's holds them so.

A raster lies over the dimensions (`y_nm`, `x_nm`). A list lies over `reading`, along which `x_nm`
and `y_nm` are coordinates.
"""

from typing import Any

import xarray as xr

from spinlib.experiment import COLUMNS, Scan

_DESCRIPTIONS = {
    "dk_aN_per_nm": {"units": "aN/nm", "long_name": "spring-constant shift"},
    "height_nm": {"units": "nm", "long_name": "gap from the tip's surface to z of zero"},
    "time_s": {"units": "s", "long_name": "time of the reading"},
    "dwell_s": {"units": "s", "long_name": "averaging time of the reading"},
}


def dimensions_of(scan: Scan) -> tuple[str, ...]:
    """The dimensions of an array that has a value for each of the scan's readings."""
    return ("y_nm", "x_nm") if scan.is_raster else ("reading",)


def to_dataset(scan: Scan) -> xr.Dataset:
    """The readings, their places, and any heights, times and dwells. It has no attributes."""
    dimensions = dimensions_of(scan)
    variables = {}
    for name, description in _DESCRIPTIONS.items():
        values = getattr(scan, name)
        if values is not None:
            variables[name] = (dimensions, values, description)

    coordinates = {
        "x_nm": (dimensions[-1], scan.x_nm, {"units": "nm"}),
        "y_nm": (dimensions[0], scan.y_nm, {"units": "nm"}),
    }
    return xr.Dataset(variables, coordinates)


def from_dataset(dataset: xr.Dataset | xr.DataTree, **fields: Any) -> Scan:
    """The scan whose arrays `to_dataset` stored. `fields` are its others, such as `experiment`."""
    names = ["dk_aN_per_nm", "x_nm", "y_nm"]
    names += [name for name in COLUMNS if name in dataset.variables]
    arrays: dict[str, Any] = {name: dataset.variables[name].values for name in names}
    return Scan(**arrays, **fields)
