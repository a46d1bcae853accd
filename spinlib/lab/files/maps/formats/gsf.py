"""Read and write Gwyddion Simple Field files, .gsf.

The file has a line that names the format, and then lines of ``name = value``. One to four zero
bytes pad this header to a multiple of four. Little-endian 32-bit floats follow, from the top row
down.

The package gsffile is used only to write. Its reader stops at a second "=" in a line, and at any
text that is not UTF-8.
"""

from pathlib import Path

import gsffile
import numpy as np

from spinlib.errors import InputError, warn
from spinlib.experiment import Array, Scan
from spinlib.lab.files.maps.axes import image_axes
from spinlib.lab.files.maps.channels import check_only_channel
from spinlib.lab.files.maps.raw import Hints, RawMap
from spinlib.lab.files.maps.rotation import angle_in
from spinlib.lab.files.refusals import (
    MAX_HEADER_BYTES,
    check_data_size,
    check_shape,
    damaged,
    one_line,
)
from spinlib.lab.files.text.encoding import decode
from spinlib.lab.files.text.units import AN_PER_NM_PER_N_PER_M, NM_PER_M

_FLOAT_BYTES = 4
_RMS_FACTOR = "SpinlibRmsFactor"  # a field of our own, which the format allows
_TOLERANCE = 0.01  # of a pixel: how far an axis may be from even, or from centred


def read(path: Path, hints: Hints) -> RawMap:
    """The file's one channel. The header is checked against the file's size first."""
    header, data_start = _read_header(path)
    title = header.get("Title", "")
    unit = header.get("ZUnits", "")
    xy_unit = header.get("XYUnits", "")

    with damaged("Gwyddion Simple Field"):
        rows = int(header["YRes"])
        columns = int(header["XRes"])
        check_shape(rows, columns)
        check_data_size(_FLOAT_BYTES * rows * columns, path.stat().st_size - data_start)
        check_only_channel(title, unit, hints)
        values = np.fromfile(path, "<f4", rows * columns, offset=data_start).reshape(rows, columns)

        width = float(header["XReal"]) if "XReal" in header else None
        height = float(header["YReal"]) if "YReal" in header else None
        x, y = image_axes(values.shape, width, height)
        rms_factor = float(header[_RMS_FACTOR]) if _RMS_FACTOR in header else None

    return RawMap(
        values,
        unit=unit,
        title=title,
        x=x,
        y=y,
        xy_units=(xy_unit, xy_unit),
        first_row="top",
        angle_deg=angle_in(header),
        rms_factor=rms_factor,
    )


def _read_header(path: Path) -> tuple[dict[str, str], int]:
    """The header's values by their names, and the offset at which the data start."""
    with path.open("rb") as file:
        text, terminator, _ = file.read(MAX_HEADER_BYTES).partition(b"\0")

    header = {}
    for line in decode(text).split("\n")[1:]:
        name, _, value = line.partition("=")
        header[name.strip()] = value.strip()
    if not (terminator and "XRes" in header and "YRes" in header):
        raise InputError("Its header is incomplete: it is truncated or damaged. Save it again.")

    padding = _FLOAT_BYTES - len(text) % _FLOAT_BYTES
    return header, len(text) + padding


def write(scan: Scan, path: Path) -> None:
    """Write the map in SI base units, as the format asks."""
    x_pitch_nm, y_pitch_nm = scan.pitch_nm
    header = {
        "XYUnits": "m",
        "ZUnits": "N/m",
        "Title": one_line(scan.title).replace("=", ":") or "Spring-constant shift",
        **_extent("X", scan.x_nm, x_pitch_nm),
        **_extent("Y", -scan.y_nm, y_pitch_nm),  # Gwyddion's y runs downward.
    }
    if scan.rms_factor is not None:
        header[_RMS_FACTOR] = scan.rms_factor
    top_down_N_per_m = scan.dk_aN_per_nm[::-1] / AN_PER_NM_PER_N_PER_M

    lower_case_path = path.with_suffix(".gsf")  # gsffile refuses the suffix .GSF.
    gsffile.write_gsf(lower_case_path, top_down_N_per_m.astype(np.float32), header)
    lower_case_path.replace(path)


def _extent(letter: str, axis_nm: Array, pitch_nm: float) -> dict[str, float]:
    """The header's fields for one axis: its length and where its first pixel begins, in metres."""
    if abs(abs(np.diff(axis_nm)) / pitch_nm - 1).max() > _TOLERANCE:
        raise InputError("A .gsf file needs evenly spaced pixels. Save this map as .nc.")
    if abs(axis_nm[0] + axis_nm[-1]) > _TOLERANCE * pitch_nm:
        warn(f"Read from a .gsf file, {letter.lower()} is measured from the scan's centre.")

    return {
        f"{letter}Real": axis_nm.size * pitch_nm / NM_PER_M,
        f"{letter}Offset": float(axis_nm.min() - pitch_nm / 2) / NM_PER_M,
    }
