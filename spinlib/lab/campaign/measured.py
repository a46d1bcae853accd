"""A batch as it was measured, which may not be quite as it was asked for.

A table may state each reading's place, dwell and time, and the field, frequency and height. What it
states is what was measured. It may lack some points, and have its rows in any order.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from spinlib.errors import InputError, unknown_name
from spinlib.experiment import Array, Experiment
from spinlib.lab.campaign.record import Batch

SETTINGS = {"f_mw_GHz": 1e-3, "b_ext_mT": 0.03, "height_nm": 0.03}
"""Those that may differ between batches, each with how far it may stray within one, as an RMS."""
_OF_A_READING = ("x_nm", "y_nm", "dwell_s", "time_s")

_ROUNDING = 1e-3  # nm of a place, or share of a dwell: so small a change is only the table's digits
_IN_ORDER_NM = 0.3  # how far a stage may miss its point
_OUT_OF_ORDER_NM = 0.1  # which is well within the distance to the next point
_MOST_ROWS = 0.8  # the share that must be so near, for the table to be this batch's
_LEAST_READ = 1 / 4  # of a batch's points
_OTHER_RASTER = 0.25  # of its width, by which a survey's own raster may differ from the one asked
_OVERLOADED_AN_PER_NM = 1e12


def as_measured(
    asked: Batch, dk_aN_per_nm: ArrayLike, stated: Mapping[str, ArrayLike], earlier: list[Batch]
) -> tuple[Batch, Array]:
    """The batch that was measured, and a reading or NaN for each of its points, in its order.

    `earlier` are the batches that were asked for before, by which an old table is recognised.
    """
    readings = _numbers("dk_aN_per_nm", dk_aN_per_nm)
    readings[np.abs(readings) >= _OVERLOADED_AN_PER_NM] = np.nan
    columns = _columns(asked, readings, stated)

    rows = _rows_in_use(columns, readings)
    readings = readings[rows]
    columns = {name: values[rows] for name, values in columns.items()}
    _check_enough(asked, readings)

    settings = _settings(asked.experiment, columns, ~np.isnan(readings))
    batch = replace(asked, experiment=asked.experiment.replace(**settings))
    if asked.purpose == "survey":
        return _on_a_raster(batch, readings, columns, earlier)
    return _in_order(batch, readings, columns, earlier)


def _numbers(name: str, given: ArrayLike) -> Array:
    """A copy, with NaN for any that is masked."""
    try:
        return np.array(np.ma.filled(np.ma.array(given, float), np.nan))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, one for each point.") from None


def _columns(asked: Batch, readings: Array, stated: Mapping[str, ArrayLike]) -> dict[str, Array]:
    """All that is stated, with a value for each reading. The places are the batch's by default."""
    if ("x_nm" in stated) != ("y_nm" in stated):
        raise InputError("Give both x_nm and y_nm, or neither.")
    if readings.ndim != 1 or ("x_nm" not in stated and readings.size != asked.x_nm.size):
        raise InputError(
            f"Batch {asked.number} has {asked.x_nm.size} points, but the readings have shape "
            f"{readings.shape}. Give one for each point, in a flat list in the batch's order; or "
            "give the x and y of each."
        )

    columns = {"x_nm": asked.x_nm, "y_nm": asked.y_nm}
    for name, given in stated.items():
        if name not in (*_OF_A_READING, *SETTINGS):
            raise unknown_name("keyword", name, (*_OF_A_READING, *SETTINGS))
        values = _numbers(name, given)
        if values.shape not in ((), readings.shape):
            raise InputError(f"{name} needs one value, or one for each of the readings.")
        columns[name] = np.broadcast_to(values, readings.shape)
    return columns


def _rows_in_use(columns: dict[str, Array], readings: Array) -> Array:
    """Without a row that has no place and no reading, or that only repeats another."""
    for name, values in columns.items():
        is_wrong = ~np.isfinite(values) | ((values <= 0) & (name == "dwell_s"))
        is_wrong &= ~np.isnan(readings)
        if is_wrong.any():
            raise InputError(f"Reading {is_wrong.argmax() + 1} has no valid {name}. Fill that in.")

    has_a_place = np.isfinite(columns["x_nm"] + columns["y_nm"])
    table = np.column_stack([columns["x_nm"], columns["y_nm"], np.nan_to_num(readings)])
    _, firsts = np.unique(table, axis=0, return_index=True)
    return np.intersect1d(firsts, np.flatnonzero(has_a_place))


def _check_enough(asked: Batch, readings: Array) -> None:
    missing = asked.lacking(readings)
    if missing > (1 - _LEAST_READ) * asked.x_nm.size:
        raise InputError(
            f"{missing} of the {asked.x_nm.size} readings of batch {asked.number} are missing or "
            "overloaded. Measure more of them, and tell the whole batch again."
        )


def _settings(asked: Experiment, columns: dict[str, Array], is_read: Array) -> dict[str, float]:
    """Those that differ from the ones asked for. A batch has one value of each."""
    settings = {}
    for name in SETTINGS.keys() & columns.keys():
        values = columns[name][is_read]
        if values.std() > SETTINGS[name]:
            raise InputError(
                f"{name} runs from {values.min():g} to {values.max():g} within the batch, which "
                "must be measured at one value. Keep only the rows at one of them."
            )
        if not np.allclose(values.mean(), getattr(asked, name), rtol=1e-9):
            settings[name] = float(values.mean())
    return settings


def _points_of(columns: dict[str, Array], batch: Batch) -> Array | None:
    """Which of a batch's points each row was aimed at; or None if the rows are not that batch's."""
    places_nm = np.column_stack([columns["x_nm"], columns["y_nm"]])
    points_nm = np.column_stack([batch.x_nm, batch.y_nm])
    if places_nm.shape == points_nm.shape:
        misses_nm = np.linalg.norm(places_nm - points_nm, axis=1)
        if np.mean(misses_nm < _IN_ORDER_NM) >= _MOST_ROWS:
            return np.arange(len(points_nm))

    misses_nm, nearest = KDTree(points_nm).query(places_nm)
    return nearest if np.mean(misses_nm < _OUT_OF_ORDER_NM) >= _MOST_ROWS else None


def _strangers(columns: dict[str, Array], batch: Batch, earlier: list[Batch]) -> InputError:
    """The error for rows that are not this batch's."""
    for old in earlier:
        if _points_of(columns, old) is not None:
            return InputError(
                f"These are the points of batch {old.number}, which was told already. "
                f"Batch {batch.number} is awaited."
            )
    return InputError(
        f"These readings are at no point of batch {batch.number}, or too few of them are. The "
        f"first is at x = {columns['x_nm'][0]:g}, y = {columns['y_nm'][0]:g} nm. Check the file, "
        "and the unit of x and y."
    )


def _dwells_s(columns: dict[str, Array], asked_s: Array) -> Array:
    stated_s = columns.get("dwell_s", asked_s)
    differs = (stated_s > 0) & (np.abs(stated_s / asked_s - 1) > _ROUNDING)
    return np.where(differs, stated_s, asked_s)


def _in_order(
    batch: Batch, readings: Array, columns: dict[str, Array], earlier: list[Batch]
) -> tuple[Batch, Array]:
    """Scattered points, where they were read. Without times, they were read in the order asked."""
    points = _points_of(columns, batch)
    if points is None:
        raise _strangers(columns, batch, earlier)
    order = np.lexsort((points, np.nan_to_num(columns.get("time_s", points))))

    fields = {"dwell_s": _dwells_s(columns, batch.dwell_s[points])}
    for name in ("x_nm", "y_nm"):
        asked_nm = getattr(batch, name)[points]
        differs = np.abs(columns[name] - asked_nm) > _ROUNDING
        fields[name] = np.where(differs, columns[name], asked_nm)

    x_nm, y_nm, dwell_s = (fields[name][order] for name in ("x_nm", "y_nm", "dwell_s"))
    return replace(batch, x_nm=x_nm, y_nm=y_nm, dwell_s=dwell_s), readings[order]


def _on_a_raster(
    batch: Batch, readings: Array, columns: dict[str, Array], earlier: list[Batch]
) -> tuple[Batch, Array]:
    """A survey stays a raster: the table's own if it is one, and else the one that was asked."""
    batch = _with_own_raster(batch, columns)
    points = _points_of(columns, batch)
    if points is None:
        raise _strangers(columns, batch, earlier)

    # A stage that could not reach a pixel has read another place, which a raster cannot hold.
    misses_nm = np.hypot(columns["x_nm"] - batch.x_nm[points], columns["y_nm"] - batch.y_nm[points])
    is_there = (misses_nm < _IN_ORDER_NM) & ~np.isnan(readings)
    counts = np.bincount(points[is_there], minlength=batch.x_nm.size)
    if counts.max() > 1:
        raise InputError(
            f"It has more than one reading for {np.count_nonzero(counts > 1)} of the {counts.size} "
            f"points of batch {batch.number}, first for point {counts.argmax() + 1}. Give one."
        )

    values = np.full(batch.x_nm.size, np.nan)
    values[points[is_there]] = readings[is_there]
    dwell_s = batch.dwell_s.copy()
    dwell_s[points[is_there]] = _dwells_s(columns, batch.dwell_s[points])[is_there]
    return replace(batch, dwell_s=dwell_s), values


def _with_own_raster(batch: Batch, columns: dict[str, Array]) -> Batch:
    """With the rows' own pixels, if they are a whole raster over much the same area."""
    axes_nm = [np.unique(columns[name]) for name in ("x_nm", "y_nm")]
    asked_nm = [np.unique(batch.x_nm), np.unique(batch.y_nm)]
    if axes_nm[0].size * axes_nm[1].size != columns["x_nm"].size:
        return batch

    for own_nm, one_nm in zip(axes_nm, asked_nm, strict=True):
        if np.abs(own_nm[[0, -1]] - one_nm[[0, -1]]).max() > _OTHER_RASTER * np.ptp(one_nm):
            return batch

    # A survey that was stopped after a whole line is still the one that was asked.
    apart_nm = [
        np.abs(own_nm[:, None] - one_nm).min(axis=1).max()
        for own_nm, one_nm in zip(axes_nm, asked_nm, strict=True)
    ]
    if max(apart_nm) <= _ROUNDING:
        return batch

    x_nm, y_nm = (grid_nm.ravel() for grid_nm in np.meshgrid(*axes_nm))
    return replace(batch, x_nm=x_nm, y_nm=y_nm, dwell_s=np.full(x_nm.size, batch.dwell_s[0]))
