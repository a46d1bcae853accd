"""Read the readings of a campaign's batch, with whatever their file states of them.

The file may be a list in any format that holds one. A survey may also come back as a map.
"""

from pathlib import Path
from typing import Any

import numpy as np

from spinlib.errors import InputError
from spinlib.experiment import Array, Scan
from spinlib.lab.campaign.record import Batch
from spinlib.lab.files.maps.calibrate import check_described, scale_to_aN_per_nm
from spinlib.lab.files.maps.formats import format_module, format_of
from spinlib.lab.files.maps.loading import load_scan
from spinlib.lab.files.maps.raw import Hints, RawMap
from spinlib.lab.files.maps.recorded import conditions_of
from spinlib.lab.files.refusals import naming
from spinlib.lab.files.text.encoding import read_text
from spinlib.lab.files.text.units import length_nm

_IMAGE_FORMATS = ("nanonis", "gwy", "gsf")
_TEXT_FORMATS = ("text_map", "lvm")
_CENTRED_NM = 1e-3


def load_readings(
    path: str | Path,
    batch: Batch,
    *,
    channel: str | None = None,
    unit: str | None = None,
    xy_unit: str | None = None,
    reading: str = "step",
) -> tuple[Array, dict[str, Any]]:
    """The readings in aN/nm, and the keywords by which `Campaign.tell` takes the rest of the file.

    The keywords here are those of `load_scan`.
    """
    with naming(path), np.errstate(all="ignore"):
        format_name = format_of(Path(path))
        raw = None
        if format_name not in _IMAGE_FORMATS:
            raw = format_module(format_name).read(Path(path), Hints(channel, points=True))
        if raw is None or not raw.is_list:
            how: dict[str, Any] = {"channel": channel, "unit": unit, "xy_unit": xy_unit}
            scan = load_scan(path, experiment=batch.experiment, reading=reading, **how)
            return _from_a_map(scan, batch)

        # A list without x and y takes its places from the batch, so no pixel size is asked for.
        check_described(raw, unit, xy_unit, has_pitch=raw.x is None)
        values = raw.values * scale_to_aN_per_nm(raw, unit, batch.experiment)
        if format_name in _TEXT_FORMATS:
            _check_last_number_is_whole(Path(path), values)
        return values, {"reading": reading, **_stated_in(raw, batch, xy_unit)}


def _from_a_map(scan: Scan, batch: Batch) -> tuple[Array, dict[str, Array]]:
    stated = {name: values.ravel() for name, values in conditions_of(scan).items()}

    # An image is read from its own centre. Its offset is the piezo's, which is not the campaign's.
    for name, places_nm in zip(("x_nm", "y_nm"), scan.places_nm, strict=True):
        is_centred = abs(places_nm.min() + places_nm.max()) < _CENTRED_NM
        centre_nm = getattr(batch, name).mean() if is_centred and scan.is_raster else 0
        stated[name] = places_nm.ravel() + centre_nm
    return scan.dk_aN_per_nm.ravel(), stated


def _stated_in(raw: RawMap, batch: Batch, xy_unit: str | None) -> dict[str, Array]:
    stated = dict(raw.conditions)
    numbers = stated.pop("batch", np.zeros(0))
    others = np.setdiff1d(numbers[~np.isnan(numbers)], [batch.number])
    if others.size:
        raise InputError(
            f"It has rows of batch {others[0]:g}, and batch {batch.number} is awaited. Give only "
            "that batch's rows."
        )

    if raw.x is not None and raw.y is not None:
        x_unit_nm, y_unit_nm = (length_nm(xy_unit or file_unit) for file_unit in raw.xy_units)
        stated |= {"x_nm": raw.x * x_unit_nm, "y_nm": raw.y * y_unit_nm}
    return stated


def _check_last_number_is_whole(path: Path, values: Array) -> None:
    """Refuse a text that seems to be cut before the exponent of its last number.

    That leaves a reading far larger than the others. A cut elsewhere in it only loses digits.
    """
    if read_text(path).endswith("\n"):
        return
    if abs(values[-1]) > 2 * abs(values[:-1]).max(initial=0):
        raise InputError(
            "It stops within its last line, whose reading is far from the rest, so it may be cut "
            "short. Wait until it is written, or end that line."
        )
