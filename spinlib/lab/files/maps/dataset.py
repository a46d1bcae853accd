"""A `Scan`'s arrays as a group of a netCDF file, and back. All of spinlib's files hold them so.

A raster lies over the dimensions (`y_nm`, `x_nm`). A list lies over `reading`, along which `x_nm`
and `y_nm` are coordinates.
"""

from typing import Any

from spinlib.experiment import COLUMNS, Array, Scan
from spinlib.lab.files.netcdf_groups import Group, Variable

_DESCRIPTIONS = {
    "dk_aN_per_nm": {"units": "aN/nm", "long_name": "spring-constant shift"},
    "height_nm": {"units": "nm", "long_name": "gap from the tip's surface to z of zero"},
    "time_s": {"units": "s", "long_name": "time of the reading"},
    "dwell_s": {"units": "s", "long_name": "averaging time of the reading"},
}


def dimensions_of(scan: Scan) -> tuple[str, ...]:
    """The dimensions of an array that has a value for each of the scan's readings."""
    return ("y_nm", "x_nm") if scan.is_raster else ("reading",)


def for_each_reading(scan: Scan, values: Array, **attributes: str) -> Variable:
    """An array that has a value for each of the scan's readings."""
    if not scan.is_raster:
        attributes["coordinates"] = "x_nm y_nm"  # By this, readers know a list's places.
    return Variable(dimensions_of(scan), values, attributes)


def places_of(scan: Scan) -> dict[str, Variable]:
    """The scan's x and y."""
    dimensions = dimensions_of(scan)
    return {
        "x_nm": Variable(dimensions[-1:], scan.x_nm, {"units": "nm"}),
        "y_nm": Variable(dimensions[:1], scan.y_nm, {"units": "nm"}),
    }


def to_group(scan: Scan) -> Group:
    """The readings, their places, and any heights, times and dwells. It has no attributes."""
    variables = {}
    for name, description in _DESCRIPTIONS.items():
        values = getattr(scan, name)
        if values is not None:
            variables[name] = for_each_reading(scan, values, **description)
    return Group(variables | places_of(scan))


def from_dataset(dataset: Any, **fields: Any) -> Scan:
    """The scan in such a group, as xarray opens it. `fields` are its others, such as `seed`."""
    names = ["dk_aN_per_nm", "x_nm", "y_nm"]
    names += [name for name in COLUMNS if name in dataset.variables]
    arrays: dict[str, Any] = {name: dataset.variables[name].values for name in names}
    return Scan(**arrays, **fields)
