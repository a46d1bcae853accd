"""Gwyddion's native format: a tree of objects, with each image stored from the top row down.

The package gwyfile is not used: it trusts every length, and stops at any text that is not UTF-8.
"""

import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from spinlib.errors import warn
from spinlib.experiment import Array
from spinlib.lab.files import refusals
from spinlib.lab.files.maps.calibrate import Hints, RawMap, angle_in, choose, image_axes
from spinlib.lab.files.refusals import damaged
from spinlib.lab.files.text.encoding import decode

_ITEM_BYTES = {"b": 1, "c": 1, "i": 4, "q": 8, "d": 8}
_Tree = dict[str, tuple[str, int, int]]


def read(path: Path, hints: Hints) -> RawMap:
    """One image. Pixels under its mask are missing: that is how Gwyddion marks bad data."""
    refusals.check_file(path, refusals.MAX_CONTAINER_BYTES)
    data = path.read_bytes()
    with damaged("Gwyddion"):
        top = _tree(data, 4)
        keys = [key for key in top if re.fullmatch(r"/\d+/data", key)]
        keys.sort(key=lambda key: int(key.split("/")[1]))
        channels = [
            (_text(data, top, f"{key}/title") or key, _unit(data, top[key][1], "si_unit_z"))
            for key in keys
        ]
        index = choose(channels, hints)
        (title, unit), key = channels[index], keys[index]
        values = _image(data, image := _tree(data, top[key][1]))
        if mask := top.get(key.replace("data", "mask")):
            masked = _image(data, _tree(data, mask[1])) > 0.5
            values = np.where(masked, np.nan, values)
            if masked.any():
                warn("Pixels under Gwyddion's mask are left out. Remove the mask to use them.")
        meta = _tree(data, found[1]) if (found := top.get(key.replace("data", "meta"))) else {}
        angle_deg = angle_in({name: _text(data, meta, name) for name in meta})
        xy_unit = _unit(data, top[key][1], "si_unit_xy")
        x, y = image_axes(values.shape, *(_number(data, image, n) for n in ("xreal", "yreal")))
    return RawMap(values, unit, title, x, y, (xy_unit, xy_unit), "top", angle_deg)


def _image(data: bytes, parts: _Tree) -> Array:
    columns, rows = _number(data, parts, "xres"), _number(data, parts, "yres")
    refusals.check_shape(rows, columns)
    refusals.check_data_size(8 * rows * columns, parts["data"][2] - (start := parts["data"][1] + 4))
    return np.ndarray((rows, columns), "<f8", data, start)


def _number(data: bytes, tree: _Tree, name: str) -> Any:
    return struct.unpack_from(f"<{tree[name][0]}", data, tree[name][1])[0] if name in tree else None


def _unit(data: bytes, image_start: int, name: str) -> str:
    unit = _tree(data, image_start).get(name)
    return _text(data, _tree(data, unit[1]), "unitstr") if unit else ""


def _text(data: bytes, tree: _Tree, name: str) -> str:
    kind, start, end = tree.get(name, ("", 0, 0))
    return decode(data[start:end].rstrip(b"\0")) if kind in ("s", "c") else ""


def _tree(data: bytes, start: int) -> _Tree:
    """The type, start and end of each component of the object at `start`, by name."""
    tree, end = {}, _end(data, "o", start, len(data))
    at = data.index(b"\0", start) + 5
    while at < end:
        name_end = data.index(b"\0", at, end)
        name, kind = decode(data[at:name_end]), chr(data[name_end + 1])
        at = _end(data, kind, name_end + 2, end)
        tree[name] = kind, name_end + 2, at
    return tree


def _end(data: bytes, kind: str, start: int, limit: int) -> int:
    """Where the value of type `kind` at `start` ends. A capital letter is a counted array."""
    if kind in _ITEM_BYTES:
        end = start + _ITEM_BYTES[kind]
    elif kind in "so":
        end = data.index(b"\0", start, limit) + 1
        end += 4 + struct.unpack_from("<I", data, end)[0] if kind == "o" else 0
    else:
        (count,), end = struct.unpack_from("<I", data, start), start + 4
        if kind in "SO":
            for _ in range(count):
                end = _end(data, kind.lower(), end, limit)
        else:
            end += count * _ITEM_BYTES[kind.lower()]
    if end > limit:
        refusals.check_data_size(end - start, limit - start)
    return end
