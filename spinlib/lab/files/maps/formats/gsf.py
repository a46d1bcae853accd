"""Gwyddion Simple Field: ``name = value`` lines, then 32-bit floats from the top row down."""

from pathlib import Path

import gsffile
import numpy as np

from spinlib.errors import InputError, warn
from spinlib.experiment import Scan
from spinlib.lab.files import refusals
from spinlib.lab.files.maps.calibrate import Hints, RawMap, angle_in, choose, image_axes
from spinlib.lab.files.refusals import damaged, one_line
from spinlib.lab.files.text.encoding import decode
from spinlib.lab.files.text.units import AN_PER_NM_PER_N_PER_M, NM_PER_M


def read(path: Path, hints: Hints) -> RawMap:
    """The file's one channel. The header is checked against the file's size first."""
    with path.open("rb") as file:
        text, ended, _ = file.read(refusals.MAX_HEADER_BYTES).partition(b"\0")
    pairs = (line.partition("=") for line in decode(text).split("\n")[1:])
    header = {name.strip(): value.strip() for name, _, value in pairs}
    if not (ended and "XRes" in header and "YRes" in header):
        raise InputError("Its header is incomplete: it is truncated or damaged. Save it again.")
    with damaged("Gwyddion Simple Field"):
        shape = int(header["YRes"]), int(header["XRes"])
        refusals.check_shape(*shape)
        offset = len(text) + 4 - len(text) % 4
        refusals.check_data_size(4 * shape[0] * shape[1], path.stat().st_size - offset)
        title, unit = header.get("Title", ""), header.get("ZUnits", "")
        choose([(title, unit)], hints)
        # gsffile's reader stops at a second "=" in a line, and at a legacy code page.
        values = np.fromfile(path, "<f4", shape[0] * shape[1], offset=offset).reshape(shape)
        width, height = (float(header[n]) if n in header else None for n in ("XReal", "YReal"))
        x, y = image_axes(shape, width, height)
    xy_unit = header.get("XYUnits", "")
    return RawMap(values, unit, title, x, y, (xy_unit, xy_unit), "top", angle_in(header))


def write(scan: Scan, path: Path) -> None:
    """The map in base units, as the format asks."""
    header: dict[str, object] = {"XYUnits": "m", "ZUnits": "N/m"}
    header["Title"] = one_line(scan.title).replace("=", ":") or "Spring-constant shift"
    for name, axis, pitch_nm in zip("XY", (scan.x_nm, -scan.y_nm), scan.pitch_nm, strict=True):
        if abs(abs(np.diff(axis)) / pitch_nm - 1).max() > 0.01:
            raise InputError("A .gsf file needs evenly spaced pixels. Save this map as .nc.")
        if abs(axis[0] + axis[-1]) > 0.01 * pitch_nm:
            warn(f"Read from a .gsf file, {name.lower()} is measured from the scan's centre.")
        header[f"{name}Real"] = axis.size * pitch_nm / NM_PER_M
        header[f"{name}Offset"] = float(axis.min() - pitch_nm / 2) / NM_PER_M
    values = (scan.dk_aN_per_nm[::-1] / AN_PER_NM_PER_N_PER_M).astype(np.float32)
    exact = path.with_suffix(".gsf")  # gsffile refuses .GSF
    gsffile.write_gsf(exact, values, header)
    exact.replace(path)
