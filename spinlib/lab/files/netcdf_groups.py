"""Write groups of named arrays as a netCDF-4 file, in the form that xarray would give them.

xarray itself, with the pandas and dask that it loads, takes longer to import than a map to fit.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import h5netcdf
import h5py
import numpy as np
from numpy.typing import ArrayLike


class Variable(NamedTuple):
    """An array, the name of each of its dimensions, and what is said of it."""

    dimensions: tuple[str, ...]
    values: ArrayLike
    attributes: Mapping[str, Any] = {}


@dataclass
class Group:
    """Variables by their names. One that has the name of its dimension is that dimension's axis."""

    variables: dict[str, Variable] = field(default_factory=dict)
    attributes: dict[str, Any] = field(default_factory=dict)

    def add_axis(self, name: str, values: ArrayLike) -> None:
        """Label the places along a dimension."""
        self.variables[name] = Variable((name,), values)


def write_groups(path: Path, groups: Mapping[str, Group], checksums: bool = False) -> None:
    """Write each group under its path. The root's is "/"."""
    with h5netcdf.File(path, "w") as file:
        for name, group in groups.items():
            stored = file if name == "/" else file.create_group(name)
            _write_group(stored, group, checksums)


def _write_group(stored: h5netcdf.Group, group: Group, checksums: bool) -> None:
    stored.attrs.update(group.attributes)

    sizes: dict[str, int] = {}
    for dimensions, values, _ in group.variables.values():
        sizes |= dict(zip(dimensions, np.shape(values), strict=True))
    stored.dimensions = sizes

    for name, (dimensions, given, attributes) in group.variables.items():
        values = np.asarray(given)
        if values.dtype.kind in "UO":
            values = values.astype(h5py.string_dtype())
        missing = np.nan if values.dtype.kind == "f" else None

        variable = stored.create_variable(
            name, dimensions, values.dtype, values, fillvalue=missing, fletcher32=checksums
        )
        variable.attrs.update(attributes)
