"""Nanonis .sxm scans: a text header, then 32-bit floats in the order they were measured.

A scan "up" starts at the bottom row and one "down" at the top. A backward trace runs from right
to left. Pixels that an aborted scan did not reach are NaN.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from spinlib.errors import InputError, warn
from spinlib.experiment import Array
from spinlib.lab.files import refusals
from spinlib.lab.files.maps.calibrate import Hints, RawMap, angle_in, choose, image_axes
from spinlib.lab.files.refusals import damaged, one_line
from spinlib.lab.files.text.dialect import number
from spinlib.lab.files.text.encoding import decode

_TRACES = {"both": ("forward", "backward"), "forward": ("forward",), "backward": ("backward",)}


def read(path: Path, hints: Hints) -> RawMap:
    """One channel's trace. Only the tags that are needed have to make sense."""
    with damaged("Nanonis"):
        header, offset = _header(path)
        columns, rows = (int(size) for size in header["SCAN_PIXELS"].split())
        if header["NANONIS_VERSION"].strip() == "1" and rows != columns:
            columns, rows = rows, columns
            warn(
                f"A version 1 file is read as Gwyddion reads it, with its sizes swapped: {columns} "
                f"× {rows} pixels. The published format has no such swap: look at the map."
            )
        refusals.check_shape(rows, columns)
        titles, *table = (line.strip().split("\t") for line in header["DATA_INFO"].split("\n"))
        channels = [dict(zip(titles, cells, strict=False)) for cells in table]
        traces = [_TRACES[channel["Direction"].strip().lower()] for channel in channels]
        image_bytes, held_bytes = 4 * rows * columns, path.stat().st_size - offset
        times = f"{header.get('ACQ_TIME')} {header.get('SCAN_TIME')}"
        if re.search("N/A|NaN", times) and held_bytes == image_bytes * len(traces):
            traces = [stored[:1] for stored in traces]  # A grid's slice claims both, and has one.
        refusals.check_data_size(image_bytes * sum(map(len, traces)), held_bytes)
        index = choose([(channel["Name"], channel["Unit"]) for channel in channels], hints)
        name, stored = channels[index]["Name"], traces[index]
        wanted = _TRACES["both"] if hints.trace == "mean" else (hints.trace or stored[0],)
        images = []
        for trace in wanted:
            if trace not in stored:
                raise InputError(f"{one_line(name)!r} has no {trace} trace. Leave out --trace.")
            start = offset + image_bytes * (sum(map(len, traces[:index])) + stored.index(trace))
            image = _in_byte_order(np.fromfile(path, ">f4", rows * columns, offset=start), header)
            images.append(image.reshape(rows, columns)[:, :: -1 if trace == "backward" else 1])
        values = np.array(images, dtype=np.float64).mean(axis=0)
        top_down = {"down": values, "up": values[::-1]}[header["SCAN_DIR"].lower()]
        x, y = image_axes(values.shape, *map(number, header["SCAN_RANGE"].split()))
        unit, angle_deg = channels[index]["Unit"], angle_in({"angle": header.get("SCAN_ANGLE")})
        f_c_Hz = number(header.get("OSCILLATION CONTROL>CENTER FREQUENCY (HZ)", "0"))
    raw = RawMap(top_down, unit.strip(), name, x, y, ("m", "m"), None, angle_deg, f_c_Hz)
    return replace(raw, travel="both" if wanted[1:] else wanted[0])


def _header(path: Path) -> tuple[dict[str, str], int]:
    """The text under each ``:TAG:``, and the offset of the data."""
    with path.open("rb") as file:
        start = file.read(refusals.MAX_HEADER_BYTES)
    end = re.search(rb":SCANIT_END:\s*\x1a\x04", start)
    if end is None:
        raise InputError("Its header has no end: it is truncated or damaged. Copy it again.")
    _, *parts = re.split(r"(?m)^:(.+):[ \t]*$", decode(start[: end.start()]))
    header = {tag.upper(): text.strip() for tag, text in zip(parts[::2], parts[1::2], strict=True)}
    for tag in ("SCAN_PIXELS", "SCAN_RANGE", "SCAN_DIR", "DATA_INFO"):
        if header.get(tag, "") in ("", "N/A"):
            raise InputError(f"Its header lacks {tag}. Save it again from the Nanonis software.")
    return header, end.end()


def _in_byte_order(big_endian: Array, header: dict[str, str]) -> Array:
    """Old files say LSBFIRST of big-endian data. The wrong order gives absurd magnitudes."""
    stated = " ".join((header.get("SCANIT_TYPE") or "FLOAT MSBFIRST").split())
    if stated == "FLOAT MSBFIRST":
        return big_endian
    if stated != "FLOAT LSBFIRST":
        raise InputError(f"Its data are {one_line(stated)}, not FLOAT. Convert it with Gwyddion.")
    return min(
        (big_endian.view("<f4"), big_endian),
        key=lambda image: np.count_nonzero((abs(image) < 1e-25) | (abs(image) > 1e12)),
    )
