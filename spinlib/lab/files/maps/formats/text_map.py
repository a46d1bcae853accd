"""Read and write maps as text.

`read_table` parses the text. A table whose header names x and y is a table of points. One under
Gwyddion's comments is one of that program's exports. Any other is a block of bare numbers, whose
layout `bare.from_block` works out.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from spinlib.errors import InputError, warn
from spinlib.experiment import Scan
from spinlib.lab.files.maps.axes import is_steady
from spinlib.lab.files.maps.bare import COLUMN_LAYOUTS, from_block, states_size, x_column
from spinlib.lab.files.maps.columns import from_columns, other_columns
from spinlib.lab.files.maps.conditions import MAX_SET_HEIGHTS, condition_of
from spinlib.lab.files.maps.edges import has_both_axes
from spinlib.lab.files.maps.formats import csv_notes, gwyddion_text
from spinlib.lab.files.maps.masks import is_named_as_a_mask, masked_by_columns
from spinlib.lab.files.maps.points import arrange, as_saved
from spinlib.lab.files.maps.raw import Column, Hints, RawMap
from spinlib.lab.files.maps.recorded import conditions_of, needs_attributes, recorded_fields
from spinlib.lab.files.refusals import check_list_size, one_line
from spinlib.lab.files.text.cells import is_comment, number
from spinlib.lab.files.text.encoding import read_text
from spinlib.lab.files.text.table import TextTable, read_table
from spinlib.lab.files.text.units import axis_of, split_unit

_ROWS_AT_A_TIME = 2**16  # This bounds the memory that writing takes.
_CUT_SHORT = "The file stops within its last line and may be truncated; that line is left out."


def write(scan: Scan, path: Path) -> None:
    """Write a line for each reading, with every digit kept. In a raster, x runs fastest."""
    if not needs_attributes(scan):
        _write_plain_map(scan, path)
        return

    x_nm, y_nm = scan.places_nm
    columns = {"x_nm": x_nm, "y_nm": y_nm, "dk_aN_per_nm": scan.dk_aN_per_nm} | conditions_of(scan)
    table = np.column_stack([values.ravel() for values in columns.values()])
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(csv_notes.notes_of(scan))
        file.write(",".join(columns) + "\n")
        for start in range(0, len(table), _ROWS_AT_A_TIME):
            rows = table[start : start + _ROWS_AT_A_TIME].tolist()
            file.writelines(",".join(map(repr, row)) + "\n" for row in rows)


def _write_plain_map(scan: Scan, path: Path) -> None:
    x_texts = [repr(x_nm) for x_nm in scan.x_nm.tolist()]
    y_texts = [repr(y_nm) for y_nm in scan.y_nm.tolist()]
    with path.open("w", encoding="ascii", newline="") as file:
        file.write("x_nm,y_nm,dk_aN_per_nm\n")
        for y, row in zip(y_texts, scan.dk_aN_per_nm, strict=True):
            file.writelines(
                f"{x},{y},{dk!r}\n" for x, dk in zip(x_texts, row.tolist(), strict=True)
            )


def read(path: Path, hints: Hints) -> RawMap:
    """The map in a text file; or the list of readings in it, if `hints.points` is set."""
    if hints.points:
        return _read_list(path, hints)

    table = read_table(path)
    names_x_and_y = {"x", "y"} <= {axis_of(name) for name in table.names}
    if names_x_and_y and hints.layout in (None, *COLUMN_LAYOUTS):
        return _read_points(table, hints)

    header = gwyddion_text.header_fields(table.notes)
    if gwyddion_text.is_xyz_export(header):
        return gwyddion_text.read_xyz(table, header, hints)
    if hints.layout in (None, "columns") and gwyddion_text.is_bare_xyz_export(table, path.suffix):
        return gwyddion_text.read_bare_xyz(table, hints)
    return _read_block(table, header, hints)


def _read_list(path: Path, hints: Hints) -> RawMap:
    readings = _lone_column(path)
    if readings is not None:
        return readings

    table = read_table(path)
    if not table.names:
        return from_block(table.values, hints)
    return from_columns(_named_columns(table), hints)


def _lone_column(path: Path) -> RawMap | None:
    """The readings in a file of one number a line, perhaps under a name; or else None."""
    lines = [line.strip() for line in read_text(path).split("\n") if not is_comment(line)]
    lines = [line for line in lines if line]
    if len(lines) < 2 or any(number(line) is None for line in lines[1:]):
        return None

    name = ""
    if number(lines[0]) is None:
        name = lines.pop(0).strip('"')
    values = np.array([number(line) for line in lines], float)
    return RawMap(values, unit=split_unit(name)[1], title=name)


def _named_columns(table: TextTable) -> list[Column]:
    return [
        Column(name, unit=split_unit(name)[1], load=partial(table.column, index))
        for index, name in enumerate(table.names)
        if name
    ]


def _read_points(table: TextTable, hints: Hints) -> RawMap:
    """A table that names x and y, as a raster or as a list of readings."""
    columns = _named_columns(table)
    if not table.ends_in_newline and _ends_in_a_lone_height(columns[-1]):
        warn(_CUT_SHORT)
        table.values = table.values[:-1]
        table.ends_in_newline = True

    points = from_columns(columns, hints)
    others = other_columns(columns, points.title)
    masks = [mask for mask in _mask_columns(table) if mask.name != points.title]
    points = replace(points, values=masked_by_columns(points.values, masks))
    attributes = csv_notes.attributes_in(table.notes)
    recorded = recorded_fields(attributes)

    # The heading that `write` gives the values is no title.
    title = "" if points.title.lower() == "dk_an_per_nm" else points.title
    recorded.setdefault("title", title)

    raw = None
    if attributes.get("arrangement") == "list":
        check_list_size(points.values.size)
        raw = as_saved(points, others)
    elif attributes:
        raw = _saved_raster(points, others)

    if raw is None:
        raw = arrange(points, others)
        if not (raw.is_list or table.ends_in_newline):
            _mask_cut_pixel(raw, points)
    return replace(raw, **recorded)


def _mask_columns(table: TextTable) -> list[Column]:
    return [
        Column(name, unit="", load=partial(table.marks, index))
        for index, name in enumerate(table.names)
        if is_named_as_a_mask(name) and not split_unit(name)[1]
    ]


def _ends_in_a_lone_height(last_column: Column) -> bool:
    """Whether the table's last number is a height unlike all others, as 60.7 is if cut to 6."""
    condition = condition_of(last_column)
    if condition is None or condition.field != "height_nm":
        return False

    heights = last_column.load()
    set_heights = np.unique(heights[:-1])
    return 0 < set_heights.size <= MAX_SET_HEIGHTS and heights[-1] not in set_heights


def _saved_raster(points: RawMap, others: list[Column]) -> RawMap | None:
    """The raster that `write` saved, or None if its rows have since been sorted or cut."""
    assert points.x is not None and points.y is not None, "a table of points has both"
    x = np.unique(points.x)
    y = np.unique(points.y)
    if x.size * y.size != points.values.size:
        return None
    shape = (y.size, x.size)
    x_runs_fastest = (points.x.reshape(shape) == x).all()
    y_ascends = (points.y.reshape(shape) == y[:, None]).all()
    if not (x_runs_fastest and y_ascends):
        return None

    saved = as_saved(points, others)
    conditions = {name: values.reshape(shape) for name, values in saved.conditions.items()}
    return replace(saved, values=saved.values.reshape(shape), x=x, y=y, conditions=conditions)


def _mask_cut_pixel(raster: RawMap, points: RawMap) -> None:
    """A file that stops in the middle of both a line and the scan may have lost its last digits."""
    assert raster.x is not None and raster.y is not None, "it was made from points"
    assert points.x is not None and points.y is not None, "a table of points has both"
    rows, columns = raster.values.shape
    last_row = abs(raster.y - points.y[-1]).argmin()
    last_column = abs(raster.x - points.x[-1]).argmin()

    ends_at_a_corner = last_row in (0, rows - 1) and last_column in (0, columns - 1)
    has_every_pixel = len(points.values) >= raster.values.size
    if not (ends_at_a_corner or has_every_pixel):
        warn(_CUT_SHORT)
        raster.values[last_row, last_column] = np.nan


def _read_block(table: TextTable, header: list[gwyddion_text.Field], hints: Hints) -> RawMap:
    """The map in a table that does not name x and y: a matrix, or nameless columns."""
    _allow_corner_label(table)
    if _restore_row_of_x(table):
        hints = replace(hints, layout="axes")
    for index in table.words:
        table.column(index)  # This raises an error that names the cell that is no number.

    has_gwyddion_width = gwyddion_text.width_index(header) is not None
    looks_like_points = x_column(table.values, hints) is not None
    if looks_like_points and hints.layout:
        return from_block(table.values, hints)
    if looks_like_points and not has_gwyddion_width:
        if table.names:
            raise InputError(
                f"Its columns are {one_line(', '.join(table.names), 200)}. Name two of them x and "
                "y, as in x_nm,y_nm, or give --layout columns."
            )
        return from_block(table.values, hints)

    # In a matrix, an empty row or cell that was passed over may have been meant as pixels.
    if table.empty_rows:
        warn(f"{table.empty_rows} empty rows are skipped. Fill them with nan if unmeasured.")
    if table.padded:
        warn("Every row ends in an empty cell, which is not counted as a pixel.")
    return gwyddion_text.read_matrix(table, header, hints) or from_block(table.values, hints)


def _allow_corner_label(table: TextTable) -> None:
    """Accept a word, such as "y/x", in the corner between a row of x and a column of y."""
    if 0 not in table.words:
        return
    row, _, _ = table.words[0]
    # Only a column's first word is noted. But with another below it, the column would be no axis.
    if row == 0 and has_both_axes(table.values):
        del table.words[0]


def _restore_row_of_x(table: TextTable) -> bool:
    """Put back a row of x that lacks its corner cell, and return whether there was one.

    The parser sets aside the lines above the data that are too short to be rows. One that is
    neither a row of x nor the size of the matrix draws a warning.
    """
    shape = table.values.shape
    rows, columns = shape
    for line in map(np.array, table.short_lines):
        is_one_cell_short = line.size == columns - 1 and line.size > 2
        if is_one_cell_short and not states_size(line, shape):
            if not (is_steady(line) and is_steady(table.values[:, 0])):
                raise InputError("Its first row is a cell short, and no axis. Mend it, with nan.")
            table.values = np.vstack([[np.nan, *line], table.values])
            return True

        if not states_size(line[:2], shape):
            text = " ".join(f"{value:g}" for value in line)
            warn(
                f"The line {one_line(text)!r} is left out. It is not the size of the {rows} rows "
                f"of {columns} below it: check the file's end."
            )
    return False
