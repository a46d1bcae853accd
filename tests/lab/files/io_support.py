"""An asymmetric map, and writers that follow each format's documentation without spinlib."""

import struct
import warnings
from pathlib import Path

import numpy as np
import pytest

from spinlib import SpinlibWarning, load_scan

SHARED = Path(__file__).parents[4] / "shared" / "data"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="../shared/data is absent")

X_NM = np.array([-1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5])
Y_NM = np.array([-1.6, -0.8, 0.0, 0.8, 1.6])
WIDTH_NM, HEIGHT_NM = 3.5, 4.0


def pattern(x_nm, y_nm):
    """In aN/nm. No mirror, turn or transposition leaves it the same."""
    return 10.25 + 3 * x_nm + 0.7 * y_nm + x_nm * y_nm + 0.5 * y_nm**2


DK = pattern(X_NM, Y_NM[:, None])
TOP_DOWN = pattern(X_NM, Y_NM[::-1, None])
POINTS = [(x, y, round(pattern(x, y), 6)) for y in Y_NM.tolist() for x in X_NM.tolist()]


def assert_is_pattern(scan):
    """To the precision of a 32-bit float."""
    np.testing.assert_allclose(scan.x_nm, X_NM, atol=1e-6)
    np.testing.assert_allclose(scan.y_nm, Y_NM, atol=1e-6)
    np.testing.assert_allclose(scan.dk_aN_per_nm, DK, rtol=2e-7)


def load_quietly(path, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SpinlibWarning)
        return load_scan(path, **keywords)


def saved(folder, name, content, encoding="utf-8"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return path


def lines_of(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def sxm(channels, direction="up", angle=0, extra="", order=">", says="MSBFIRST", pixels=None):
    """Each channel is a name, a unit, its traces and its image from the top down."""
    rows, columns = channels[0][3].shape
    table = "".join(
        f"\t{i}\t{name}\t{unit}\t{traces}\t1.0E+0\t0.0E+0\n"
        for i, (name, unit, traces, _) in enumerate(channels)
    )
    header = (
        f":NANONIS_VERSION:\n2\n:SCANIT_TYPE:\n  FLOAT  {says}\n"
        f":SCAN_PIXELS:\n  {pixels or f'{columns} {rows}'}\n"
        f":SCAN_RANGE:\n  {WIDTH_NM}E-9  {HEIGHT_NM}E-9\n:SCAN_OFFSET:\n  -3.3E-7  1.2E-7\n"
        f":SCAN_ANGLE:\n  {angle:.3E}\n:SCAN_DIR:\n{direction}\n:COMMENT:\n\n{extra}"
        f":DATA_INFO:\n\tChannel\tName\tUnit\tDirection\tCalibration\tOffset\n{table}\n"
        ":SCANIT_END:\n\n\n\x1a\x04"
    )
    data = b""
    for _, _, traces, image in channels:
        in_time = image[::-1] if direction == "up" else image
        if traces != "backward":
            data += in_time.astype(order + "f4").tobytes()
        if traces != "forward":
            data += in_time[:, ::-1].astype(order + "f4").tobytes()
    return header.encode("cp1252") + data


def gsf(image=TOP_DOWN * 1e-9, encoding="utf-8", **changes):
    fields = {"XRes": image.shape[1], "YRes": image.shape[0], "XYUnits": "m", "ZUnits": "N/m"}
    fields |= {"XReal": WIDTH_NM * 1e-9, "YReal": HEIGHT_NM * 1e-9, "XOffset": 4e-8} | changes
    lines = "".join(f"{key} = {value}\n" for key, value in fields.items() if value is not None)
    header = f"Gwyddion Simple Field 1.0\n{lines}".encode(encoding)
    return header + b"\0" * (4 - len(header) % 4) + image.astype("<f4").tobytes()


def gwy_object(kind, *components):
    body = b"".join(components)
    return kind.encode() + b"\0" + struct.pack("<I", len(body)) + body


def gwy_text(name, text):
    return name.encode() + b"\0s" + text.encode("cp1252") + b"\0"


def gwy_image(key, image, unit="N/m"):
    return f"{key}\0o".encode() + gwy_object(
        "GwyDataField",
        b"xres\0i" + struct.pack("<i", image.shape[1]),
        b"yres\0i" + struct.pack("<i", image.shape[0]),
        b"xreal\0d" + struct.pack("<d", WIDTH_NM * 1e-9),
        b"yreal\0d" + struct.pack("<d", HEIGHT_NM * 1e-9),
        b"si_unit_xy\0o" + gwy_object("GwySIUnit", gwy_text("unitstr", "m")),
        b"si_unit_z\0o" + gwy_object("GwySIUnit", gwy_text("unitstr", unit)),
        b"data\0D" + struct.pack("<I", image.size) + image.astype("<f8").tobytes(),
    )


def gwy(*components):
    return b"GWYP" + gwy_object("GwyContainer", *components)
