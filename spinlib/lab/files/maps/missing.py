"""Read the pixels that a file's attributes declare to be missing."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spinlib.experiment import Array
from spinlib.lab.filled import HUGE

_NETCDF_DEFAULT_FILL = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 2**32 - 1,
    "i8": 2 - 2**63,
    "u8": 2**64 - 2,
}

PACKING_ATTRIBUTES = {
    "_Unsigned",
    "scale_factor",
    "add_offset",
    "_FillValue",
    "missing_value",
    "valid_min",
    "valid_max",
    "valid_range",
}
"""Those that `unpacked` applies."""


def unpacked(stored: Array, attributes: Mapping[str, Any]) -> Array:
    """An array's values by netCDF's attribute conventions, with NaN for those declared missing."""
    declared_type = stored.dtype
    if declared_type.kind == "i" and str(attributes.get("_Unsigned")).lower() == "true":
        stored = stored.view(declared_type.str.replace("i", "u"))

    values = stored.astype(float)
    values *= attributes.get("scale_factor", 1)
    values += attributes.get("add_offset", 0)

    def comparable(attribute: Any) -> tuple[Array, Array]:
        """The array and an attribute on one scale. A float beside integers is already unpacked."""
        if declared_type.kind != "f" and np.asarray(attribute).dtype.kind == "f":
            return values, attribute
        return stored, np.asarray(attribute).astype(declared_type).view(stored.dtype)

    missing = abs(values) > HUGE
    type_code = declared_type.str[1:]  # without the byte order
    fill_value = attributes.get("_FillValue", _NETCDF_DEFAULT_FILL.get(type_code, []))
    for markers in (fill_value, attributes.get("missing_value", [])):
        missing |= np.isin(stored, markers)
        missing |= np.isin(*comparable(markers))

    separate_limits = (attributes.get("valid_min"), attributes.get("valid_max"))
    limits = attributes.get("valid_range", separate_limits)
    for is_beyond, limit in zip((np.less, np.greater), limits, strict=True):
        if limit is not None:
            missing |= is_beyond(*comparable(limit))

    values[missing] = np.nan
    return values
