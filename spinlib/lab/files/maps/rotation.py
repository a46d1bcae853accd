"""Rotated scans: the angle that a file records, and the direction of the cantilever's swing.

A spin's ring blurs along the swing, so the swing's direction in the image must be known. Programs
differ in the sign of their scan angle. That angle therefore only shows that the user must be asked.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from spinlib.errors import InputError
from spinlib.experiment import Scan
from spinlib.lab.files.maps.raw import RawMap
from spinlib.lab.files.maps.recorded import conditions_of

ANGLE_NAME = re.compile(
    r"""
    (?P<scan> scan[ _:]*)?
    (angle | rotation | rotate[ ]ang\.)
    ([ _]angle)?
    (?(scan) ([ _]?(x|y|fast|slow))? )  # NeXus gives each axis its own, as in scan_angle_x.
    (_?(deg|rad)\w* | [ ]?[(\[].*)?  # a unit, as in angle_deg or "angle (rad)"
    """,
    re.VERBOSE,
)
"""The names, in lower case, under which programs record a scan angle."""

_LEADING_NUMBER = re.compile(r"\s*[+-]?\d+(\.\d*)?(e[+-]?\d+)?")
_MAX_UNROTATED_DEG = 0.05  # A smaller angle is taken for zero.
_OPPOSITE = {"forward": "backward", "backward": "forward"}


def angle_in(metadata: Mapping[str, object]) -> float:
    """The first scan angle other than zero in free-form metadata, in degrees; or else zero."""
    for key, value in metadata.items():
        name = re.split("::|>", key.lower())[-1]  # without its section, as in "Scan::Angle"
        if ANGLE_NAME.fullmatch(name):
            text = str(value)
        elif name == "scanfield":
            # Nanonis writes "centre x;centre y;width;height;angle".
            parts = str(value).split(";")
            text = parts[4] if len(parts) > 4 else ""
        else:
            continue

        match = _LEADING_NUMBER.match(text.replace(",", ".").lower())
        angle = float(match[0]) if match else 0.0
        if angle:
            in_radians = "rad" in name or "rad" in text
            return math.degrees(angle) if in_radians else angle
    return 0.0


def check_swing_known(raw: RawMap, cantilever_axis: str | None, swing_deg: float | None) -> None:
    """Refuse a rotated scan until the user has said how the cantilever swings in it."""
    if cantilever_axis is not None and swing_deg is not None:
        raise InputError("--cantilever-axis and --swing-deg both say how it swings. Give one.")

    from_zero_deg = abs((raw.angle_deg + 180) % 360 - 180)
    is_unrotated = from_zero_deg <= _MAX_UNROTATED_DEG
    if not is_unrotated and cantilever_axis is None and swing_deg is None:
        raise InputError(
            f"The scan is rotated: its scan angle is {raw.angle_deg:g}°, and the rings blur along "
            "the cantilever's swing. Give the swing's angle in the image, anticlockwise from its "
            "rows, with --swing-deg; or, if it lies along the rows or the columns, give "
            "--cantilever-axis x or y (swing_deg=, cantilever_axis= in Python)."
        )


def quarter_turn(scan: Scan) -> Scan:
    """The scan turned clockwise: the new x is the old y, and the new y is minus the old x.

    A transposition alone would mirror the molecule.
    """
    travel = scan.travel
    if scan.lines_along == "x" and travel in _OPPOSITE:
        travel = _OPPOSITE[travel]  # A line that ran up the old x runs down the new y.

    arrays: dict[str, Any] = {"dk_aN_per_nm": scan.dk_aN_per_nm, **conditions_of(scan)}
    y_nm = -scan.x_nm
    if scan.is_raster:
        arrays = {name: values.T[::-1] for name, values in arrays.items()}
        y_nm = y_nm[::-1]

    return replace(
        scan,
        **arrays,
        x_nm=scan.y_nm,
        y_nm=y_nm,
        swing_deg=None if scan.swing_deg is None else scan.swing_deg - 90,
        lines_along="y" if scan.lines_along == "x" else "x",
        travel=travel,
    )
