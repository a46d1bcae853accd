"""Read Nanonis scans, .sxm.

The file has a header of text, in which each line ``:TAG:`` is followed by its value. The tag
DATA_INFO is a table of the channels. After the header come the images of 32-bit floats: channel by
channel, and within a channel the forward trace before the backward one.

Pixels are stored in the order in which they were measured. A scan "up" starts at the bottom row,
and a scan "down" at the top. A backward trace runs from right to left. Pixels that an aborted scan
did not reach are NaN.
"""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from spinlib.errors import InputError, warn
from spinlib.experiment import Array
from spinlib.lab.files.maps.axes import image_axes
from spinlib.lab.files.maps.channels import choose_channel
from spinlib.lab.files.maps.raw import Hints, RawMap
from spinlib.lab.files.maps.rotation import angle_in
from spinlib.lab.files.refusals import (
    MAX_HEADER_BYTES,
    check_data_size,
    check_shape,
    damaged,
    one_line,
)
from spinlib.lab.files.text.cells import number
from spinlib.lab.files.text.encoding import decode

_HEADER_END = re.compile(rb":SCANIT_END:\s*\x1a\x04")
_TAG_LINE = re.compile(r"^:(.+):[ \t]*$", re.MULTILINE)
_NEEDED_TAGS = ("SCAN_PIXELS", "SCAN_RANGE", "SCAN_DIR", "DATA_INFO")
_RESONANCE_TAG = "OSCILLATION CONTROL>CENTER FREQUENCY (HZ)"

_TRACES = {"both": ("forward", "backward"), "forward": ("forward",), "backward": ("backward",)}
_ROW_STEP = {"down": 1, "up": -1}  # This puts the top row first.
_FLOAT_BYTES = 4

# Floats that are read in the wrong byte order mostly fall outside this range.
_MIN_PLAUSIBLE = 1e-25
_MAX_PLAUSIBLE = 1e12


@dataclass(frozen=True)
class _Channel:
    name: str
    unit: str
    traces: tuple[str, ...]
    """The directions for which it has an image, in their stored order."""


def read(path: Path, hints: Hints) -> RawMap:
    """One trace of one channel, or the mean of two. Tags that are not needed may hold anything."""
    with damaged("Nanonis"):
        header, data_start = _read_header(path)
        rows, columns = _shape(header)
        image_bytes = _FLOAT_BYTES * rows * columns
        channels = _channels(header, image_bytes, data_bytes=path.stat().st_size - data_start)

        index = choose_channel([(channel.name, channel.unit) for channel in channels], hints)
        channel = channels[index]
        channel_start = data_start + image_bytes * _count_images(channels[:index])
        travel = "both" if hints.trace == "mean" else hints.trace or channel.traces[0]

        images = []
        for trace in _TRACES[travel]:
            if trace not in channel.traces:
                raise InputError(
                    f"{one_line(channel.name)!r} has no {trace} trace. Leave out --trace."
                )
            start = channel_start + image_bytes * channel.traces.index(trace)
            image = _read_floats(path, start, rows * columns, header).reshape(rows, columns)
            images.append(image[:, ::-1] if trace == "backward" else image)

        mean = np.array(images, dtype=np.float64).mean(axis=0)
        top_down = mean[:: _ROW_STEP[header["SCAN_DIR"].lower()]]
        width_and_height_m = [number(size) for size in header["SCAN_RANGE"].split()]
        x_m, y_m = image_axes(top_down.shape, *width_and_height_m)

        return RawMap(
            top_down,
            unit=channel.unit.strip(),
            title=channel.name,
            x=x_m,
            y=y_m,
            xy_units=("m", "m"),
            angle_deg=angle_in({"angle": header.get("SCAN_ANGLE")}),
            f_c_Hz=number(header.get(_RESONANCE_TAG, "0")),
            travel=travel,
        )


def _read_header(path: Path) -> tuple[dict[str, str], int]:
    """The text under each tag, and the offset at which the data start."""
    with path.open("rb") as file:
        start = file.read(MAX_HEADER_BYTES)
    end = _HEADER_END.search(start)
    if end is None:
        raise InputError("Its header has no end: it is truncated or damaged. Copy it again.")

    _, *tags_and_texts = _TAG_LINE.split(decode(start[: end.start()]))
    tags = tags_and_texts[::2]
    texts = tags_and_texts[1::2]
    header = {tag.upper(): text.strip() for tag, text in zip(tags, texts, strict=True)}

    for tag in _NEEDED_TAGS:
        if header.get(tag, "") in ("", "N/A"):
            raise InputError(f"Its header lacks {tag}. Save it again from the Nanonis software.")
    return header, end.end()


def _shape(header: dict[str, str]) -> tuple[int, int]:
    """The numbers of rows and of columns in each image."""
    columns, rows = (int(size) for size in header["SCAN_PIXELS"].split())
    if header["NANONIS_VERSION"].strip() == "1" and rows != columns:
        columns, rows = rows, columns
        warn(
            f"A version 1 file is read as Gwyddion reads it, with its sizes swapped: {columns} "
            f"× {rows} pixels. The published format has no such swap: look at the map."
        )
    check_shape(rows, columns)
    return rows, columns


def _channels(header: dict[str, str], image_bytes: int, data_bytes: int) -> list[_Channel]:
    """The channels that DATA_INFO lists. Their images must fill the `data_bytes` of the file."""
    headings, *table = (line.strip().split("\t") for line in header["DATA_INFO"].split("\n"))
    channels = []
    for cells in table:
        row = dict(zip(headings, cells, strict=False))
        traces = _TRACES[row["Direction"].strip().lower()]
        channels.append(_Channel(row["Name"], row["Unit"], traces))

    # A slice that was exported from a grid of spectra has no times. It lists both traces of each
    # channel, but holds only the first.
    times = f"{header.get('ACQ_TIME')} {header.get('SCAN_TIME')}"
    if re.search("N/A|NaN", times) and data_bytes == image_bytes * len(channels):
        channels = [replace(channel, traces=channel.traces[:1]) for channel in channels]

    check_data_size(image_bytes * _count_images(channels), data_bytes)
    return channels


def _count_images(channels: list[_Channel]) -> int:
    return sum(len(channel.traces) for channel in channels)


def _read_floats(path: Path, start: int, count: int, header: dict[str, str]) -> Array:
    """The pixels of one image, in the right byte order."""
    big_endian = np.fromfile(path, ">f4", count, offset=start)
    stated_type = " ".join((header.get("SCANIT_TYPE") or "FLOAT MSBFIRST").split())
    if stated_type == "FLOAT MSBFIRST":
        return big_endian
    if stated_type != "FLOAT LSBFIRST":
        raise InputError(
            f"Its data are {one_line(stated_type)}, not FLOAT. Convert it with Gwyddion."
        )

    # Old files say LSBFIRST even of big-endian data, so the values themselves must decide.
    little_endian = big_endian.view("<f4")
    return min(little_endian, big_endian, key=_count_implausible)


def _count_implausible(values: Array) -> int:
    sizes = abs(values)
    return int(np.count_nonzero((sizes < _MIN_PLAUSIBLE) | (sizes > _MAX_PLAUSIBLE)))
