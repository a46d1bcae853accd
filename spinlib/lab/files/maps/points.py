"""Arrange a table of points as a raster, or as a list of readings.

A table that visits each place of a grid once, at one height, is a raster. Any other is a list if
it states heights or times. Without those it is refused, since it is more likely a mistake: two
scans pasted together, or a wrong column.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spinlib.errors import InputError, warn
from spinlib.experiment import Array
from spinlib.lab.files.maps.conditions import (
    HEIGHT_MEANING,
    MAX_SET_HEIGHTS,
    Condition,
    find_conditions,
    levelled,
)
from spinlib.lab.files.maps.grid import Grid, grid_of, is_placed, snapped, to_grid
from spinlib.lab.files.maps.raw import Column, RawMap
from spinlib.lab.files.refusals import check_list_size, one_line


def arrange(points: RawMap, others: Sequence[Column]) -> RawMap:
    """The `points` as a raster or a list. `others` are the table's remaining columns."""
    assert points.x is not None and points.y is not None, "a table of points has both"
    conditions = find_conditions(others)
    if not conditions:
        values, x, y = to_grid(points.x, points.y, points.values)
        return replace(points, values=values, x=x, y=y)

    table = _Table(points, others, conditions)
    if not conditions.keys() & {"height_nm", "time_s"}:
        return table.as_raster(table.grid())
    if table.has_several_heights:
        return table.as_list()

    grid = table.grid_or_none()
    return table.as_list() if grid is None else table.as_raster(grid)


def as_saved(points: RawMap, others: Sequence[Column]) -> RawMap:
    """The `points` of a table that spinlib wrote, in which nothing is moved or left out."""
    conditions = {
        field: condition.column.load() * condition.scale
        for field, condition in find_conditions(others).items()
    }
    return replace(points, conditions=conditions, is_verbatim=True)


class _Table:
    """The rows that have a place, of a table that states some conditions."""

    def __init__(
        self, points: RawMap, others: Sequence[Column], conditions: dict[str, Condition]
    ) -> None:
        assert points.x is not None and points.y is not None, "a table of points has both"
        self._points = points
        self._others = others
        self._conditions = conditions

        self._kept = is_placed(points.x, points.y, points.values)
        self._x = points.x[self._kept]
        self._y = points.y[self._kept]
        self._values = points.values[self._kept]
        self._has_value = self._kept & np.isfinite(points.values)
        if not self._has_value.any():
            raise InputError("Every reading is missing. Check the channel, and that the scan ran.")

        self._heights_nm = None
        if "height_nm" in conditions:
            stated_nm = self._stated("height_nm")
            levelled_nm = levelled(stated_nm)
            self._heights_nm = stated_nm if levelled_nm is None else levelled_nm

    @property
    def has_several_heights(self) -> bool:
        return self._heights_nm is not None and bool(np.ptp(self._heights_nm) > 0)

    def grid(self) -> Grid:
        """The grid on which the rows lie. It is an error if there is none."""
        return grid_of(self._x, self._y)

    def grid_or_none(self) -> Grid | None:
        """The grid, if the rows lie on one and hold one reading for each place.

        A row that only repeats another's values is no second reading. All channels in the signal's
        unit are compared, so that a column of constant errors is arranged as its signal is.
        """
        try:
            grid = self.grid()
            grid.map_of(self._values)
        except InputError:
            return None
        if grid.is_scatter:
            return None

        channels = [column for column in self._others if column.unit == self._points.unit]
        if grid.has_repeats and any(self._differs_at_a_place(one, grid) for one in channels):
            return None
        return grid

    def as_raster(self, grid: Grid) -> RawMap:
        """The map. It does without a time or a dwell that cannot be read."""
        values = grid.map_of(self._values)

        conditions = {}
        for field, condition in self._conditions.items():
            try:
                numbers = self._numbers(field)
            except InputError as error:
                warn(f"The column {one_line(condition.column.name)!r} is not used. {error}")
                continue
            conditions[field] = _without_gaps(grid.scatter(numbers))
        return replace(self._points, values=values, x=grid.x, y=grid.y, conditions=conditions)

    def as_list(self) -> RawMap:
        """The readings in the file's order."""
        check_list_size(self._values.size)
        for letter, coordinates in (("x", self._x), ("y", self._y)):
            if np.ptp(coordinates) == 0:
                raise InputError(
                    f"Every reading has {letter} = {coordinates[0]:g}, but a scan must cover an "
                    f"area. Check the column of {letter}."
                )
        self._warn_of_topography()

        x, y = snapped(self._x, self._y)
        conditions = {field: self._numbers(field) for field in self._conditions}
        return replace(self._points, values=self._values, x=x, y=y, conditions=conditions)

    def _numbers(self, field: str) -> Array:
        """One condition for each row, with heights in their levels."""
        if field == "height_nm" and self._heights_nm is not None:
            return self._heights_nm
        return self._stated(field)

    def _stated(self, field: str) -> Array:
        numbers = self._conditions[field].load(self._has_value)
        return _without_gaps(numbers[self._kept])

    def _differs_at_a_place(self, column: Column, grid: Grid) -> bool:
        if any(column is condition.column for condition in self._conditions.values()):
            return False
        try:
            values = column.load()[self._kept]
        except InputError:  # It holds words, so it is no channel.
            return False
        return bool(grid.overwritten(values).any())

    def _warn_of_topography(self) -> None:
        """A raster whose every pixel has its own "Height" may have recorded the sample's."""
        if self._heights_nm is None or np.unique(self._heights_nm).size <= MAX_SET_HEIGHTS:
            return
        height = self._conditions["height_nm"]
        if height.is_plainly_named or self.grid_or_none() is None:
            return
        warn(
            f"{one_line(height.column.name)!r} is read as the tip's height, from "
            f"{self._heights_nm.min():.4g} to {self._heights_nm.max():.4g} nm: {HEIGHT_MEANING}. "
            "Name the column tip_height_nm to confirm that, or topography to leave it out."
        )


def _without_gaps(numbers: Array) -> Array:
    """The same numbers, with the one before it in place of each NaN.

    A `Scan` needs a condition even where it has no reading.
    """
    flat = numbers.ravel()
    is_known = ~np.isnan(flat)
    first_known = is_known.argmax()
    indices = np.where(is_known, np.arange(flat.size), first_known)
    latest_known = np.maximum.accumulate(indices)
    return flat[latest_known].reshape(numbers.shape)
