"""Read Gwyddion's native format, .gwy.

After the four bytes "GWYP", the file is one object. An object is the name of its type, its length
in bytes, and its components. A component is a name, a letter for its type, and a value, which may
be another object. Names end in a zero byte, and numbers are little-endian.

The top object holds channel 0 as "/0/data", with "/0/data/title", "/0/mask" and "/0/meta" beside
it. An image is stored from the top row down.

The package gwyfile is not used: it trusts every length, and stops at any text that is not UTF-8.
"""

import re
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from spinlib.errors import warn
from spinlib.experiment import Array
from spinlib.lab.files.maps.axes import image_axes
from spinlib.lab.files.maps.channels import choose_channel
from spinlib.lab.files.maps.raw import Hints, RawMap
from spinlib.lab.files.maps.rotation import angle_in
from spinlib.lab.files.refusals import (
    MAX_CONTAINER_BYTES,
    check_data_size,
    check_file,
    check_shape,
    damaged,
)
from spinlib.lab.files.text.encoding import decode

# The types of fixed size are a boolean, a character, two integers and a double. The others are
# "s" for a string and "o" for an object. A capital letter means a count and then that many values.
_ITEM_BYTES = {"b": 1, "c": 1, "i": 4, "q": 8, "d": 8}
_COUNT_BYTES = 4


def read(path: Path, hints: Hints) -> RawMap:
    """One channel. Pixels under its mask are missing, since that is how Gwyddion marks bad data."""
    check_file(path, MAX_CONTAINER_BYTES)
    data = path.read_bytes()

    with damaged("Gwyddion"):
        top = _Object(data, start=len(b"GWYP"))
        keys = [key for key in top.components if re.fullmatch(r"/\d+/data", key)]
        keys.sort(key=lambda key: int(key.split("/")[1]))
        channels = [
            (top.text(f"{key}/title") or key, _unit(top.child(key), "si_unit_z")) for key in keys
        ]
        index = choose_channel(channels, hints)
        title, unit = channels[index]
        key = keys[index]

        image = top.child(key)
        values = _masked(_pixels(image), top, key.replace("data", "mask"))
        angle_deg = angle_in(_metadata(top, key.replace("data", "meta")))
        xy_unit = _unit(image, "si_unit_xy")
        x, y = image_axes(values.shape, image.number("xreal"), image.number("yreal"))

    return RawMap(
        values,
        unit=unit,
        title=title,
        x=x,
        y=y,
        xy_units=(xy_unit, xy_unit),
        first_row="top",
        angle_deg=angle_deg,
    )


@dataclass(frozen=True)
class _Component:
    """The letter for a value's type, and where the value lies in the file."""

    kind: str
    start: int
    end: int


class _Object:
    """The object at `start` in a file's `data`. A value is decoded only when it is asked for."""

    def __init__(self, data: bytes, start: int) -> None:
        self.data = data
        self.components: dict[str, _Component] = {}

        end = _end_of_value(data, "o", start, len(data))
        type_name_end = data.index(b"\0", start)
        position = type_name_end + 1 + _COUNT_BYTES
        while position < end:
            name_end = data.index(b"\0", position, end)
            name = decode(data[position:name_end])
            kind = chr(data[name_end + 1])
            value_start = name_end + 2
            position = _end_of_value(data, kind, value_start, end)
            self.components[name] = _Component(kind, value_start, position)

    def child(self, name: str) -> "_Object":
        return _Object(self.data, self.components[name].start)

    def number(self, name: str) -> Any:
        """An int or a float, or None if there is no such component."""
        component = self.components.get(name)
        if component is None:
            return None
        # The struct module has the same letters for numbers as Gwyddion has.
        return struct.unpack_from(f"<{component.kind}", self.data, component.start)[0]

    def text(self, name: str) -> str:
        """A string, or "" if there is no such component or it is of another type."""
        component = self.components.get(name)
        if component is None or component.kind not in ("s", "c"):
            return ""
        return decode(self.data[component.start : component.end].rstrip(b"\0"))


def _pixels(image: _Object) -> Array:
    columns = image.number("xres")
    rows = image.number("yres")
    check_shape(rows, columns)

    doubles = image.components["data"]
    start = doubles.start + _COUNT_BYTES
    check_data_size(_ITEM_BYTES["d"] * rows * columns, doubles.end - start)
    return np.ndarray((rows, columns), "<f8", buffer=image.data, offset=start)


def _masked(values: Array, top: _Object, mask_key: str) -> Array:
    """The values with NaN under the mask, which is an image of zeros and ones, if there is one."""
    if mask_key not in top.components:
        return values

    is_masked = _pixels(top.child(mask_key)) > 0.5
    values = np.where(is_masked, np.nan, values)
    if is_masked.any():
        warn("Pixels under Gwyddion's mask are left out. Remove the mask to use them.")
    return values


def _metadata(top: _Object, meta_key: str) -> dict[str, str]:
    if meta_key not in top.components:
        return {}
    meta = top.child(meta_key)
    return {name: meta.text(name) for name in meta.components}


def _unit(image: _Object, name: str) -> str:
    return image.child(name).text("unitstr") if name in image.components else ""


def _end_of_value(data: bytes, kind: str, start: int, limit: int) -> int:
    """Where the value of type `kind` at `start` ends. It is an error to end after `limit`."""
    if kind in _ITEM_BYTES:
        end = start + _ITEM_BYTES[kind]
    elif kind == "s":
        end = data.index(b"\0", start, limit) + 1
    elif kind == "o":
        length_start = data.index(b"\0", start, limit) + 1
        end = length_start + _COUNT_BYTES + _count_at(data, length_start)
    elif kind in ("S", "O"):
        end = start + _COUNT_BYTES
        for _ in range(_count_at(data, start)):
            end = _end_of_value(data, kind.lower(), end, limit)
    else:
        end = start + _COUNT_BYTES + _count_at(data, start) * _ITEM_BYTES[kind.lower()]

    if end > limit:
        check_data_size(end - start, limit - start)  # This refuses the file as truncated.
    return end


def _count_at(data: bytes, position: int) -> int:
    return struct.unpack_from("<I", data, position)[0]
