"""The readings of a campaign's batch, from a table in any format, matched to the batch's points."""

from importlib import import_module
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from spinlib.errors import InputError
from spinlib.experiment import Array, Experiment
from spinlib.lab.campaign.record import Batch
from spinlib.lab.files.maps import calibrate, load_scan
from spinlib.lab.files.maps.formats import format_of
from spinlib.lab.files.refusals import naming
from spinlib.lab.files.text.encoding import read_text
from spinlib.lab.files.text.units import length_nm

_SAME_NM = 0.02
_IMAGES = ("nanonis", "gwy", "gsf")


def _check_whole(path: Path, values: Array) -> None:
    """A number that was cut before its exponent is far out. Any other cut loses only digits."""
    if not read_text(path).endswith("\n") and abs(values[-1]) > 2 * abs(values[:-1]).max(initial=0):
        raise InputError(
            "It stops within its last line, whose reading is far from the rest, so it may be cut "
            "short. Wait until it is written, or end that line."
        )


def _listed(
    path: Path, e: Experiment, channel: str | None, unit: str | None, xy_unit: str | None
) -> tuple[Array, Array | None]:
    """The values in aN/nm, and their places (n, 2) in nm if the file has them."""
    if (module := format_of(path)) not in _IMAGES:
        reader = import_module(f"spinlib.lab.files.maps.formats.{module}")
        raw = reader.read(path, calibrate.Hints(channel, points=True))
        if raw.values.ndim == 1:
            calibrate.check_described(raw, unit, xy_unit, has_pitch=raw.x is None)
            values = raw.values * calibrate.scale_to_aN_per_nm(raw, unit, e)
            if module in ("text_map", "lvm"):
                _check_whole(path, values)
            scales = [length_nm(xy_unit or one) for one in raw.xy_units]
            return values, None if raw.x is None else np.c_[raw.x, raw.y] * scales
    scan = load_scan(path, channel=channel, unit=unit, xy_unit=xy_unit, experiment=e)
    return scan.dk_aN_per_nm.ravel(), np.dstack(np.meshgrid(scan.x_nm, scan.y_nm)).reshape(-1, 2)


def _nearest(batch: Batch, places_nm: Array) -> Array:
    """The batch's point at each place, or -1."""
    points_nm = np.c_[batch.x_nm, batch.y_nm]
    if places_nm.shape == points_nm.shape and np.abs(places_nm - points_nm).max() < _SAME_NM:
        return np.arange(len(points_nm))
    apart_nm, nearest = KDTree(points_nm).query(np.nan_to_num(places_nm, nan=1e12))
    return np.where(apart_nm < _SAME_NM, nearest, -1)


def load_readings(path: str | Path, batch: Batch, told: list[Batch], **how: str | None) -> Array:
    """One reading in aN/nm for each point, in the batch's order.

    Rows with x and y may come in any order, and rows without must be in the batch's. `how` holds
    the `channel`, `unit` and `xy_unit` of `load_scan`.
    """
    with naming(path), np.errstate(all="ignore"):
        choices = (how.get(name) for name in ("channel", "unit", "xy_unit"))
        values, places_nm = _listed(Path(path), batch.experiment, *choices)
        if places_nm is None:
            return values
        points = _nearest(batch, places_nm)
        for earlier in told if (points < 0).any() else []:
            if (_nearest(earlier, places_nm) >= 0).all():
                raise InputError(
                    f"These are the points of batch {earlier.number}, which was told already. "
                    f"Batch {batch.number} is awaited."
                )
        if (strays := np.flatnonzero(points < 0)).size:
            x_nm, y_nm = places_nm[strays[0]]
            raise InputError(
                f"{strays.size} of its {points.size} readings are at no point of batch "
                f"{batch.number}, such as x = {x_nm:g}, y = {y_nm:g} nm. Check file and unit."
            )
        counts = np.bincount(points, minlength=batch.x_nm.size)
        for wrong, what in ((counts > 1, "more than one reading"), (counts < 1, "no reading")):
            if wrong.any():
                raise InputError(
                    f"It has {what} for {wrong.sum()} of the {counts.size} points of batch "
                    f"{batch.number}, first for point {wrong.argmax() + 1}. Give one for each."
                )
        return values[np.argsort(points)]
