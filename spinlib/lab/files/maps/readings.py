"""Read the readings of a campaign's batch, and match each to one of the batch's points.

The file may be a list in any format that holds one. A survey may also come back as a map.
"""

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from spinlib.errors import InputError
from spinlib.experiment import Array, Experiment
from spinlib.lab.campaign.record import Batch
from spinlib.lab.files.maps.calibrate import check_described, scale_to_aN_per_nm
from spinlib.lab.files.maps.formats import format_module, format_of
from spinlib.lab.files.maps.loading import load_scan
from spinlib.lab.files.maps.raw import Hints
from spinlib.lab.files.refusals import naming
from spinlib.lab.files.text.encoding import read_text
from spinlib.lab.files.text.units import length_nm

_SAME_PLACE_NM = 0.02  # This allows for coordinates that were rounded.
_FAR_AWAY_NM = 1e12  # This stands for a coordinate of NaN, which a KDTree refuses.
_NO_POINT = -1

_IMAGE_FORMATS = ("nanonis", "gwy", "gsf")
_TEXT_FORMATS = ("text_map", "lvm")


def load_readings(
    path: str | Path,
    batch: Batch,
    told: list[Batch],
    *,
    channel: str | None = None,
    unit: str | None = None,
    xy_unit: str | None = None,
) -> Array:
    """One reading in aN/nm for each point, in the batch's order.

    Rows with x and y may come in any order, and rows without must be in the batch's. `told` holds
    the earlier batches, so that an old file is recognised. The keywords are those of `load_scan`.
    """
    with naming(path), np.errstate(all="ignore"):
        values, places_nm = _read(Path(path), batch.experiment, channel, unit, xy_unit)
        if places_nm is None:
            return values

        points = _points_at(places_nm, batch)
        if (points == _NO_POINT).any():
            raise _error_for_strays(places_nm, points, batch, told)
        _check_one_reading_each(points, batch)
        return values[np.argsort(points)]


def _read(
    path: Path, experiment: Experiment, channel: str | None, unit: str | None, xy_unit: str | None
) -> tuple[Array, Array | None]:
    """The values in aN/nm, and their places (n, 2) in nm if the file has them."""
    format_name = format_of(path)
    raw = None
    if format_name not in _IMAGE_FORMATS:
        raw = format_module(format_name).read(path, Hints(channel, points=True))

    if raw is None or not raw.is_list:
        scan = load_scan(path, channel=channel, unit=unit, xy_unit=xy_unit, experiment=experiment)
        x_nm, y_nm = scan.places_nm
        return scan.dk_aN_per_nm.ravel(), np.column_stack([x_nm.ravel(), y_nm.ravel()])

    # A list without x and y takes its places from the batch, so no pixel size is asked for.
    check_described(raw, unit, xy_unit, has_pitch=raw.x is None)
    values = raw.values * scale_to_aN_per_nm(raw, unit, experiment)
    if format_name in _TEXT_FORMATS:
        _check_last_number_is_whole(path, values)
    if raw.x is None:
        return values, None

    units_nm = [length_nm(xy_unit or file_unit) for file_unit in raw.xy_units]
    return values, np.column_stack([raw.x, raw.y]) * units_nm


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


def _points_at(places_nm: Array, batch: Batch) -> Array:
    """The index of the batch's point at each place, or `_NO_POINT`."""
    points_nm = np.column_stack([batch.x_nm, batch.y_nm])
    same_length = places_nm.shape == points_nm.shape
    if same_length and np.abs(places_nm - points_nm).max() < _SAME_PLACE_NM:
        return np.arange(len(points_nm))

    distances_nm, nearest = KDTree(points_nm).query(np.nan_to_num(places_nm, nan=_FAR_AWAY_NM))
    return np.where(distances_nm < _SAME_PLACE_NM, nearest, _NO_POINT)


def _error_for_strays(
    places_nm: Array, points: Array, batch: Batch, told: list[Batch]
) -> InputError:
    """The error for readings that are at no point of `batch`."""
    for earlier in told:
        if (_points_at(places_nm, earlier) != _NO_POINT).all():
            return InputError(
                f"These are the points of batch {earlier.number}, which was told already. "
                f"Batch {batch.number} is awaited."
            )

    strays_nm = places_nm[points == _NO_POINT]
    x_nm, y_nm = strays_nm[0]
    return InputError(
        f"{len(strays_nm)} of its {points.size} readings are at no point of batch "
        f"{batch.number}, such as x = {x_nm:g}, y = {y_nm:g} nm. Check file and unit."
    )


def _check_one_reading_each(points: Array, batch: Batch) -> None:
    counts = np.bincount(points, minlength=batch.x_nm.size)
    for is_wrong, fault in ((counts > 1, "more than one reading"), (counts < 1, "no reading")):
        if is_wrong.any():
            raise InputError(
                f"It has {fault} for {is_wrong.sum()} of the {counts.size} points of batch "
                f"{batch.number}, first for point {is_wrong.argmax() + 1}. Give one for each."
            )
