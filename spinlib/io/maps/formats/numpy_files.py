"""NumPy's .npy and .npz, indexed [y, x]. Nothing is unpickled."""

import math
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from spinlib.arrays import Array
from spinlib.errors import InputError, warn
from spinlib.io.limits import MAX_MAP_PIXELS, check_data_size, check_shape
from spinlib.io.maps.bare import from_block
from spinlib.io.maps.grid import to_grid
from spinlib.io.maps.raw import Hints, RawMap, choose
from spinlib.io.refusals import damaged, one_line
from spinlib.io.text.units import axis_of, split_unit
from spinlib.scan import Scan


def write(scan: Scan, path: Path) -> None:
    """The map and its axes, under names that carry their units."""
    with path.open("wb") as file:
        np.savez(file, dk_aN_per_nm=scan.dk_aN_per_nm, x_nm=scan.x_nm, y_nm=scan.y_nm)


def read(path: Path, hints: Hints) -> RawMap:
    """A lone array, or the one array of an archive that is a map, with any x and y beside it."""
    with damaged("NumPy"), path.open("rb") as file:
        if file.read(2) == b"PK":
            with zipfile.ZipFile(file) as archive:
                return _read_archive(archive, hints)
        block = _array(file, path.stat().st_size)
    if block.ndim != 2:
        raise InputError(f"Its array has the shape {block.shape}. Save one map, indexed [y, x].")
    return from_block(block, hints)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    file.seek(0)
    npy = np.lib.format
    parse = npy.read_array_header_1_0 if npy.read_magic(file)[0] == 1 else npy.read_array_header_2_0
    shape, _, dtype = parse(file)
    return shape, dtype


def _array(file: IO[bytes], size_bytes: int) -> Array:
    """The array, once its header is known to describe real numbers that the file holds."""
    shape, dtype = _header(file)
    if dtype.kind not in "fiu":
        kind = "pickled Python objects, which are never loaded" if dtype.hasobject else dtype
        raise InputError(f"Its array holds {one_line(kind)}. Save an array of real numbers.")
    count = math.prod(shape)
    if count > MAX_MAP_PIXELS:
        check_shape(max(shape[0], 2), max(count // shape[0], 2))
    check_data_size(count * dtype.itemsize, size_bytes - file.tell())
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def _read_archive(archive: zipfile.ZipFile, hints: Hints) -> RawMap:
    members = {i.filename[:-4]: i for i in archive.infolist() if i.filename.endswith(".npy")}
    if not members:
        raise InputError("It is a workbook or an archive with no NumPy array. Export it as CSV.")

    def load(name: str) -> Array:
        with archive.open(members[name]) as file:
            return _array(file, members[name].file_size)

    shapes = {}
    for name, member in members.items():
        with archive.open(member) as file:
            shape, dtype = _header(file)
        if dtype.kind == "b" and len(shape) == 2:
            warn(f"The mask {one_line(name)!r} is not applied. Mark missing pixels with NaN.")
        else:
            shapes[name] = shape
    axes = {axis_of(name): name for name, shape in shapes.items() if len(shape) in (1, 2)}
    axis_names = [axes[axis] for axis in "xy" if axis in axes]
    others = [name for name in shapes if name not in axis_names]
    names = [name for name in others if len(shapes[name]) == 2]
    if not names and len(axis_names) == 2:
        names = [name for name in others if shapes[name] == shapes[axes["x"]]]
    name = names[choose([(name, split_unit(name)[1]) for name in names], hints)]
    values, unit = load(name), split_unit(name)[1]
    if len(axis_names) < 2:
        return replace(from_block(values, replace(hints, channel=None)), unit=unit, title=name)
    x, y = (np.squeeze(load(axis)).astype(float) for axis in axis_names)
    if x.shape == y.shape == values.shape:
        values, x, y = to_grid(x.ravel(), y.ravel(), values.ravel().astype(float))
    elif x.ndim != 1 or values.shape != (*y.shape, x.size):
        raise InputError(
            f"{one_line(name)!r} has the shape {values.shape}, x {x.shape} and y {y.shape}. "
            "Rows must be y and columns x: transpose the map if it is indexed [x, y]."
        )
    return RawMap(values, unit, name, x, y, (split_unit(axes["x"])[1], split_unit(axes["y"])[1]))
