"""Read LabVIEW's measurement files, .lvm.

The file is a table of text in one or more segments. Each starts with a line of headings whose
first is "X_Value", and a line "Y_Unit_Label" above that may give the units. X_Value is a time or a
count, and the other columns are the channels. People store a map in these in three ways:

- as a list of points, with x and y among the channels;
- with a segment for each scan line, so that each channel is an image;
- as a matrix, with a channel for each of its columns.
"""

import io
import re
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path

import numpy as np

from spinlib.errors import InputError, warn
from spinlib.experiment import Array
from spinlib.lab.files.maps.bare import from_block
from spinlib.lab.files.maps.conditions import condition_of
from spinlib.lab.files.maps.containers import from_arrays
from spinlib.lab.files.maps.containers.stored import Stored
from spinlib.lab.files.maps.grid import looks_gridded
from spinlib.lab.files.maps.raw import Column, Hints, RawMap
from spinlib.lab.files.text.cells import number
from spinlib.lab.files.text.encoding import read_text
from spinlib.lab.files.text.table import parse_table
from spinlib.lab.files.text.units import axis_of, length_nm, split_unit

_SPECIAL_BLOCK = re.compile(r"^\*\*\*Start_Special.*?^\*\*\*End_Special", re.MULTILINE | re.DOTALL)
_COMMA_SEPARATED = re.compile(r"^Separator,", re.MULTILINE)
_FALLING_X_VALUE = re.compile(r"^Delta_X[\t,]+-", re.MULTILINE)
_NOT_CHANNELS = ("X_Value", "Comment", "")
_DEFAULT_NAME = "Untitled"  # LabVIEW calls nameless channels Untitled, Untitled 1, and so on.


@dataclass(frozen=True)
class _Channel:
    name: str
    unit: str
    values: Array


def read(path: Path, hints: Hints) -> RawMap:
    """The map, in whichever of the three ways it is stored."""
    text = read_text(path)
    channels, segment_lengths = _parse(text)
    names_x_and_y = {"x", "y"} <= {axis_of(channel.name) for channel in channels}

    if hints.points:
        if len(channels) == 3 and not names_x_and_y:
            channels = _with_axes_first(channels, "xy")
        return _find_map(channels, hints)

    if _is_table_of_readings(channels) and hints.layout in (None, "columns"):
        return _find_map(channels, hints)

    grid_index = _first_gridded_channel(channels)
    has_grid = grid_index is not None
    if has_grid and not names_x_and_y and not hints.layout:
        return _find_map(_with_guessed_axes(channels[grid_index:]), hints)
    if not names_x_and_y and _FALLING_X_VALUE.search(text):
        raise InputError("Its X_Value falls, and is not read. Save x and y as channels.")

    if (
        _segments_are_lines(channels, segment_lengths)
        and not has_grid
        and hints.layout != "columns"
    ):
        return _find_map([_as_image(channel, segment_lengths) for channel in channels], hints)
    if len(channels) == 1:
        # The header's "Samples" is no guide to a line's length. It is often that of a buffer.
        raise InputError("Its lines are not marked. Save x and y too, or a header for each line.")

    has_one_unit = len({channel.unit for channel in channels}) == 1
    if not names_x_and_y and (has_one_unit or hints.layout):
        raw = from_block(np.transpose([channel.values for channel in channels]), hints)
        return replace(raw, unit=channels[0].unit) if has_one_unit and not has_grid else raw
    return _find_map(channels, hints)


def _parse(text: str) -> tuple[list[_Channel], list[int]]:
    """The channels, with all their segments joined, and the number of rows in each segment."""
    # The rows of data are copied to a plain table, and every other line is left blank in it.
    # Thus each row keeps its line number, for an error to name.
    text = _SPECIAL_BLOCK.sub(lambda block: "\n" * block[0].count("\n"), text)
    separator = "," if _COMMA_SEPARATED.search(text) else "\t"

    unit_labels: list[str] = []
    headings: dict[int, tuple[str, str]] = {}
    segment_lengths: list[int] = []
    lines = text.split("\n")
    for line_index, line in enumerate(lines):
        cells = line.split(separator)
        lines[line_index] = ""
        if cells[0] == "Y_Unit_Label":
            unit_labels = cells
        elif cells[0] == "X_Value":
            new_headings = _headings(cells, unit_labels)
            if headings and new_headings != headings:
                raise InputError("Its segments differ in channels or units. Save them alike.")
            headings = new_headings
            segment_lengths.append(0)
        elif segment_lengths and number(cells[0]) is not None and any(cells):
            # A 0 stands for X_Value, which may be empty, since a table needs two columns.
            values = [_cell(cells, column) or "nan" for column in headings]
            lines[line_index] = "\t".join(["0", *values])
            segment_lengths[-1] += 1

    table = parse_table(io.StringIO("\n".join(lines)))
    channels = [
        _Channel(name, unit, table.column(column))
        for column, (name, unit) in enumerate(headings.values(), 1)
    ]
    return channels, segment_lengths


def _headings(cells: list[str], unit_labels: list[str]) -> dict[int, tuple[str, str]]:
    """The name and the unit of each channel, by the index of its column."""
    headings = {}
    for column, heading in enumerate(cells):
        if heading not in _NOT_CHANNELS:
            name, unit = split_unit(heading)
            headings[column] = (name, unit or _cell(unit_labels, column))
    return headings


def _cell(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _is_table_of_readings(channels: list[_Channel]) -> bool:
    """Whether x and y are lengths beside a height, a time or a dwell, whatever the segments are."""
    letters = {axis_of(channel.name) for channel in channels if length_nm(channel.unit)}
    columns = [Column(channel.name, channel.unit, channel.values.view) for channel in channels]
    return {"x", "y"} <= letters and any(map(condition_of, columns))


def _first_gridded_channel(channels: list[_Channel]) -> int | None:
    """The first channel that forms a grid with the next, and has values after those two."""
    for index in range(len(channels) - 2):
        if looks_gridded(channels[index].values, channels[index + 1].values):
            return index
    return None


def _with_guessed_axes(channels: list[_Channel]) -> list[_Channel]:
    """Call the first two channels x and y; or y and x, if the name of the first suggests y."""
    first_name = channels[0].name
    letters = "yx" if Stored(first_name).suggested_axis == "y" else "xy"
    if not first_name.startswith(_DEFAULT_NAME):
        warn(f"{first_name!r} is taken as {letters[0]}, and the next as {letters[1]}.")
    return _with_axes_first(channels, letters)


def _with_axes_first(channels: list[_Channel], letters: str) -> list[_Channel]:
    """The same channels, with the first two renamed to `letters`."""
    first, second, *others = channels
    return [replace(first, name=letters[0]), replace(second, name=letters[1]), *others]


def _segments_are_lines(channels: list[_Channel], segment_lengths: list[int]) -> bool:
    """Whether each segment is a scan line, and not a block of the rows of one matrix."""
    segments = len(segment_lengths)
    rows = segment_lengths[0]
    if _DEFAULT_NAME in channels[0].name:
        # Nameless channels may be a matrix's columns, unless they are fewer than an image's side.
        return len(channels) < min(segments, rows)
    return len(channels) < (segments - 1) * rows


def _as_image(channel: _Channel, segment_lengths: list[int]) -> _Channel:
    """The channel with a row for each segment. Short rows are filled out with NaN."""
    lines = np.split(channel.values, np.cumsum(segment_lengths[:-1]))
    columns = list(zip_longest(*lines, fillvalue=np.nan))
    return replace(channel, values=np.array(columns).T)


def _find_map(channels: list[_Channel], hints: Hints) -> RawMap:
    """Find the map among the channels, as among the arrays of any container."""
    entries = []
    for channel in channels:
        name = f"{channel.name} ({channel.unit})" if channel.unit else channel.name
        path = name.replace("/", "_per_")  # In a path, a slash would start a group.
        values = channel.values
        entries.append(Stored(path, values.shape, values.dtype, read=values.view))
    return from_arrays(entries, hints)
