"""Nanonis .sxm scans: a text header, then 32-bit floats in the order they were measured.

A scan "up" starts at the bottom row and one "down" at the top. A backward trace runs from right
to left. Pixels that an aborted scan did not reach are NaN.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np
from nanonispy2.read import _parse_sxm_header

from spinlib.arrays import Array
from spinlib.errors import InputError
from spinlib.io.limits import MAX_HEADER_BYTES, check_data_size, check_shape
from spinlib.io.maps.raw import Hints, RawMap, choose, image_axes
from spinlib.io.refusals import damaged, one_line
from spinlib.io.text.cells import number
from spinlib.io.text.encoding import decode

_TRACES = {"both": ("forward", "backward"), "forward": ("forward",), "backward": ("backward",)}
_UNUSED_TAGS = ":SCAN_OFFSET:\n0 0\n:SCAN_TIME:\n0 0\n:BIAS:\n0\n:ACQ_TIME:\n0\n"


def read(path: Path, hints: Hints) -> RawMap:
    """One channel's trace.

    nanonispy2 parses the header. Its `Scan` class is not used, because it loads every channel
    before any size can be checked, and takes each to have both traces.
    """
    with damaged("Nanonis"):
        header, offset = _header(path)
        info = header["data_info"]
        columns, rows = map(int, header["scan_pixels"])
        check_shape(rows, columns)
        traces = [_TRACES[direction.strip().lower()] for direction in info["Direction"]]
        image_bytes = 4 * rows * columns
        check_data_size(image_bytes * sum(map(len, traces)), path.stat().st_size - offset)
        index = choose(list(zip(info["Name"], info["Unit"], strict=True)), hints)
        name, stored = info["Name"][index], traces[index]
        wanted = _TRACES["both"] if hints.trace == "mean" else (hints.trace or stored[0],)
        images = []
        for trace in wanted:
            if trace not in stored:
                raise InputError(f"{one_line(name)!r} has no {trace} trace. Leave out --trace.")
            start = offset + image_bytes * (sum(map(len, traces[:index])) + stored.index(trace))
            image = _in_byte_order(np.fromfile(path, ">f4", rows * columns, offset=start), header)
            images.append(image.reshape(rows, columns)[:, :: -1 if trace == "backward" else 1])
        values = np.array(images, dtype=np.float64).mean(axis=0)
        top_down = {"down": values, "up": values[::-1]}[header["scan_dir"].lower()]
        return RawMap(
            top_down,
            info["Unit"][index].strip(),
            name,
            *image_axes(values.shape, *header["scan_range"]),
            xy_units=("m", "m"),
            angle_deg=float(header.get("scan_angle", 0)),
            f_c_Hz=number(header.get("oscillation control>center frequency (hz)", "0")),
        )


def _header(path: Path) -> tuple[dict[str, Any], int]:
    """The header's tags, and the offset of the data."""
    with path.open("rb") as file:
        start = file.read(MAX_HEADER_BYTES)
    end = re.search(rb":SCANIT_END:\s*\x1a\x04", start)
    if end is None:
        raise InputError("Its header has no end: it is truncated or damaged. Copy it again.")
    lines = [line for line in decode(start[: end.start()]).split("\n") if line.strip()]
    for tag in ("SCAN_PIXELS", "SCAN_RANGE", "SCAN_DIR", "DATA_INFO"):
        if f":{tag}:" not in lines:
            raise InputError(f"Its header lacks {tag}. Save it again from the Nanonis software.")
    # The parser needs four tags that spinlib does not, and drops the last three lines.
    return _parse_sxm_header(_UNUSED_TAGS + "\n".join(lines) + "\n:END:\n0\n\n\n"), end.end()


def _in_byte_order(big_endian: Array, header: dict[str, Any]) -> Array:
    """Old files say LSBFIRST of big-endian data. The wrong order gives absurd magnitudes."""
    stated = " ".join(header.get("scanit_type", "FLOAT MSBFIRST").split())
    if stated == "FLOAT MSBFIRST":
        return big_endian
    if stated != "FLOAT LSBFIRST":
        raise InputError(f"Its data are {one_line(stated)}, not FLOAT. Convert it with Gwyddion.")
    return min(
        (big_endian.view("<f4"), big_endian),
        key=lambda image: np.count_nonzero((abs(image) < 1e-25) | (abs(image) > 1e12)),
    )
