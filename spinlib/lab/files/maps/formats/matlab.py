"""MATLAB's .mat before version 7.3, which is HDF5. A matrix is indexed (y, x), as by meshgrid."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from spinlib.errors import InputError
from spinlib.lab.files.maps.calibrate import Hints, RawMap
from spinlib.lab.files.maps.containers import Stored, from_arrays
from spinlib.lab.files.refusals import MAX_CONTAINER_BYTES, MAX_TABLE_CELLS, check_file, damaged


def read(path: Path, hints: Hints) -> RawMap:
    """A variable, or a field of a struct as ``scan/df``."""
    check_file(path, MAX_CONTAINER_BYTES)
    with damaged("MATLAB"), path.open("rb") as file:
        try:
            listing = whosmat(file)
        except TypeError:  # how SciPy meets a table, a string or another object
            listing = []
        count = sum(math.prod(shape) for _, shape, kind in listing if kind != "sparse")
        if count > MAX_TABLE_CELLS:
            raise InputError(f"It holds more than {MAX_TABLE_CELLS} values. Save the map alone.")
        masks = {name for name, _, kind in listing if kind == "logical"}
        variables = loadmat(file, simplify_cells=True)
        variables |= {name: variables[name] != 0 for name in masks}
        named = [item for item in variables.items() if not item[0].startswith("__")]
        arrays = [array for name, value in named for array in _arrays(name, value)]
    return from_arrays(arrays, hints)


def _arrays(path: str, value: Any) -> Iterator[Stored]:
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield Stored(path, value.shape, value.dtype, lambda: value)
    elif isinstance(value, dict | list) or (isinstance(value, np.ndarray) and value.ndim):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from _arrays(f"{path}/{name}", item)
