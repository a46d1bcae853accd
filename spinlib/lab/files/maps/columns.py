"""Find the readings, and their x and y, among the named columns of a table."""

from dataclasses import replace

import numpy as np

from spinlib.errors import InputError
from spinlib.lab.files.maps.axes import likeliest_axis
from spinlib.lab.files.maps.batch_columns import settings_among, stage_axes
from spinlib.lab.files.maps.channels import choose_channel
from spinlib.lab.files.maps.conditions import find_conditions, only_other
from spinlib.lab.files.maps.masks import is_named_as_a_mask, masked_by_columns
from spinlib.lab.files.maps.raw import Column, Hints, RawMap
from spinlib.lab.files.text.units import axis_of, is_signal


def from_columns(columns: list[Column], hints: Hints) -> RawMap:
    """A list of readings, with their x and y if the table has both. It is not put on a grid."""
    if hints.points:
        return _of_a_batch(columns, hints)
    return _listed(columns, _axis_column(columns, "x"), _axis_column(columns, "y"), hints)


def _of_a_batch(columns: list[Column], hints: Hints) -> RawMap:
    """Its `conditions` may also hold the field, the frequency and the batch's number."""
    settings, columns = settings_among(columns)

    # A lock-in's outputs are called X and Y too.
    places = [one for one in columns if not is_signal(one.unit) and one.name != hints.channel]
    x_column = _axis_column(places, "x")
    y_column = _axis_column(places, "y")
    if x_column is None and y_column is None:
        x_column, y_column = stage_axes(places)
    raw = _listed(columns, x_column, y_column, hints)

    others = [column for column in columns if column.name != raw.title]
    masks = [column for column in others if is_named_as_a_mask(column.name) and not column.unit]
    raw = replace(raw, values=masked_by_columns(raw.values, masks))
    has_value = ~np.isnan(raw.values)
    conditions = {field: one.load(has_value) for field, one in find_conditions(others).items()}
    return replace(raw, conditions=conditions | settings)


def _listed(
    columns: list[Column], x_column: Column | None, y_column: Column | None, hints: Hints
) -> RawMap:
    channels = [column for column in columns if column not in (x_column, y_column)]
    if not channels:
        raise InputError("It has x and y but no column of values. Add one, such as dk_aN_per_nm.")
    signal = _signal_column(channels, hints)

    if x_column is None and y_column is None:
        return RawMap(signal.load(), unit=signal.unit, title=signal.name)
    if x_column is None or y_column is None:
        raise InputError("It has only one of x and y. Give both, or neither.")

    values = signal.load()
    x = x_column.load()
    y = y_column.load()
    if not values.shape == x.shape == y.shape:
        raise InputError("Its x, y and readings differ in length. Save one of each for each point.")
    xy_units = (x_column.unit, y_column.unit)
    return RawMap(values, unit=signal.unit, title=signal.name, x=x, y=y, xy_units=xy_units)


def other_columns(columns: list[Column], signal_name: str) -> list[Column]:
    """The columns that are neither the signal nor called x or y."""
    return [
        column
        for column in columns
        if column.name != signal_name and axis_of(column.name) not in ("x", "y")
    ]


def _signal_column(channels: list[Column], hints: Hints) -> Column:
    """A height, a time or a dwell is the signal only if it is asked for, or is all there is."""
    index = only_other(channels) if hints.channel is None else None
    if index is None:
        index = choose_channel([(column.name, column.unit) for column in channels], hints)
    return channels[index]


def _axis_column(columns: list[Column], letter: str) -> Column | None:
    """The column of x or of y. A slash in its name may come before a unit or after a group."""
    candidates = [
        column
        for column in columns
        if letter in (axis_of(column.name), axis_of(column.name.split("/")[-1]))
    ]
    if not candidates:
        return None
    return candidates[likeliest_axis([(column.name, column.unit) for column in candidates])]
