"""Find the readings, and their x and y, among the named columns of a table."""

from collections.abc import Callable
from dataclasses import dataclass

from spinlib.errors import InputError
from spinlib.experiment import Array
from spinlib.lab.files.maps.axes import likeliest_axis
from spinlib.lab.files.maps.channels import choose_channel
from spinlib.lab.files.maps.raw import Hints, RawMap
from spinlib.lab.files.text.units import axis_of


@dataclass(frozen=True)
class Column:
    """A column that is loaded only if it is needed, since the others may hold anything."""

    name: str
    unit: str
    load: Callable[[], Array]


def from_columns(columns: list[Column], hints: Hints) -> RawMap:
    """A list of readings, with their x and y if the table has both. It is not put on a grid."""
    x_column = _axis_column(columns, "x")
    y_column = _axis_column(columns, "y")
    channels = [column for column in columns if column not in (x_column, y_column)]
    if not channels:
        raise InputError("It has x and y but no column of values. Add one, such as dk_aN_per_nm.")
    signal = channels[choose_channel([(column.name, column.unit) for column in channels], hints)]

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
