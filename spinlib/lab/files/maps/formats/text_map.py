"""Maps as text: x, y, value columns, a matrix, and Gwyddion's two text exports."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from spinlib.errors import InputError, warn
from spinlib.experiment import Scan
from spinlib.lab.files.maps import bare
from spinlib.lab.files.maps.axes import is_steady, to_grid
from spinlib.lab.files.maps.calibrate import Hints, RawMap, choose, image_axes
from spinlib.lab.files.refusals import one_line
from spinlib.lab.files.text.dialect import is_comment, number
from spinlib.lab.files.text.encoding import read_text
from spinlib.lab.files.text.table import TextTable, read_table
from spinlib.lab.files.text.units import axis_of, length_nm, split_unit

# Gwyddion writes its header in the user's language, always in the same order. A first word that
# is not ASCII is taken on trust, since a legacy code page leaves it illegible.
_CHANNEL = re.compile(r"channel|kanal|canale?|.*[^ -~].*")
_WIDTH = re.compile(r"width|breite|largeur|larghezza|largura|anch(o|ura)|.*[^ -~].*")


def write(scan: Scan, path: Path) -> None:
    """A line a pixel, x running fastest, with every digit kept."""
    xs = [repr(x) for x in scan.x_nm.tolist()]
    with path.open("w", encoding="ascii", newline="") as file:
        file.write("x_nm,y_nm,dk_aN_per_nm\n")
        for y, row in zip(map(repr, scan.y_nm.tolist()), scan.dk_aN_per_nm, strict=True):
            file.writelines(f"{x},{y},{dk!r}\n" for x, dk in zip(xs, row.tolist(), strict=True))


def _lone_column(path: Path) -> RawMap | None:
    """Readings alone, one a line, perhaps under a name. No map is written so."""
    lines = [line.strip() for line in read_text(path).split("\n") if not is_comment(line)]
    name, *rest = [line for line in lines if line] or [""]
    if not rest or any(number(line) is None for line in rest):
        return None
    name, rest = (name.strip('"'), rest) if number(name) is None else ("", [name, *rest])
    return RawMap(np.array([*map(number, rest)], float), split_unit(name)[1], name)


def read(path: Path, hints: Hints) -> RawMap:
    """Named columns keep their coordinates; Gwyddion's exports are measured from the centre."""
    if hints.points and (column := _lone_column(path)):
        return column
    table = read_table(path)
    axes = [axis_of(name) for name in table.names]
    if "x" in axes and "y" in axes and hints.layout in (None, "columns"):
        return _named_columns(table, hints)
    if hints.points:
        return _named_columns(table, hints) if table.names else bare.from_block(table.values, hints)
    fields = _fields(table.notes)
    if len(fields) > 1 and _CHANNEL.fullmatch(fields[0][0]) and length_nm(fields[1][1]):
        return _gwyddion_points(table, fields, hints)
    if table.words.get(0, [1])[0] == 0 and bare.has_both_axes(table.values):
        del table.words[0]  # A label such as y\x; a word further down would break the axis.
    if _take_short_lines(table):
        hints = replace(hints, layout="axes")
    for index in table.words:
        table.column(index)
    widths = [i for i, (key, text) in enumerate(fields) if _WIDTH.fullmatch(key) and _size(text)]
    if bare.x_column(table.values, hints) is None or (widths and hints.layout is None):
        if table.empty_rows:
            warn(f"{table.empty_rows} empty rows are skipped. Fill them with nan if unmeasured.")
        if table.padded:
            warn("Every row ends in an empty cell, which is not counted as a pixel.")
        if widths and (raw := _gwyddion_matrix(table, fields, widths[0], hints)):
            return raw
    elif table.names and hints.layout is None:
        raise InputError(
            f"Its columns are {one_line(', '.join(table.names), 200)}. Name two of them x and y, "
            "as in x_nm,y_nm, or give --layout columns."
        )
    return bare.from_block(table.values, hints)


def _take_short_lines(table: TextTable) -> bool:
    """Account for the short lines above the data. Returns whether one is a row of x, now added."""
    rows, columns = table.values.shape
    for line in map(np.array, table.short_lines):
        if line.size == columns - 1 > 2 and not bare.states_size(line, (rows, columns)):
            if not (is_steady(line) and is_steady(table.values[:, 0])):
                raise InputError("Its first row is a cell short, and no axis. Mend it, with nan.")
            table.values = np.vstack([[np.nan, *line], table.values])
            return True
        if not bare.states_size(line[:2], (rows, columns)):
            warn(
                f"The line {one_line(' '.join(f'{value:g}' for value in line))!r} is left out. It "
                f"is not the size of the {rows} rows of {columns} below it: check the file's end."
            )
    return False


def _named_columns(table: TextTable, hints: Hints) -> RawMap:
    named = [
        (name, split_unit(name)[1], partial(table.column, i)) for i, name in enumerate(table.names)
    ]
    raw = bare.from_columns([column for column in named if column[0]], hints)
    if hints.points or raw.x is None or raw.y is None:
        return raw
    xs, ys, points = raw.x, raw.y, raw.values
    values, x, y = to_grid(xs, ys, points)
    last = abs(y - ys[-1]).argmin(), abs(x - xs[-1]).argmin()
    at_corner = last[0] in (0, y.size - 1) and last[1] in (0, x.size - 1)
    if not (table.ends_in_newline or at_corner or len(points) >= values.size):
        warn("The file stops within its last line and may be truncated; that line is left out.")
        values[last] = np.nan
    title = "" if raw.title.lower() == "dk_an_per_nm" else raw.title
    return replace(raw, values=values, title=title, x=x, y=y)


def _fields(notes: list[str]) -> list[tuple[str, str]]:
    """The comments of the form ``# key: text``."""
    comments = (line.strip(' \t#;,"') for line in notes if is_comment(line))
    pairs = (re.split("[:：]", comment, maxsplit=1) for comment in comments)
    return [(pair[0].strip().lower(), pair[1].strip()) for pair in pairs if len(pair) == 2]


def _size(text: str) -> tuple[float, str] | None:
    """The number and the unit in "12.34 µm"."""
    match = re.fullmatch(r"([\d.,]+(?:[eE][+-]?\d+)?)\s*(\D*)", text[:80])
    size = number(match[1]) if match else None
    return (size, match[2]) if match and size is not None else None


def _gwyddion_matrix(
    table: TextTable, fields: list[tuple[str, str]], at: int, hints: Hints
) -> RawMap | None:
    """Channel, width (field `at`), height and value units, then rows from the top down."""
    named = dict(fields)
    following = [text for _, text in fields[at + 1 : at + 3]] + ["", ""]
    width, height = _size(fields[at][1]), _size(named.get("height", following[0]))
    if not (width and height):
        return None
    if [key for key, _ in fields].count(fields[at][0]) > 1 and len(fields) > 4:
        raise InputError("It holds several images, one after another. Export one channel alone.")
    title = fields[at - 1][1] if at else ""
    unit = named.get("value units", following[1])
    choose([(title, unit)], hints)
    x, y = image_axes(table.values.shape, width[0], height[0])
    return RawMap(table.values, unit, title, x, y, (width[1], height[1]), "top")


def _gwyddion_points(table: TextTable, fields: list[tuple[str, str]], hints: Hints) -> RawMap:
    """Channel, lateral units and value units, then x, y, value with y running downward."""
    title, xy_unit, unit, *_ = [text for _, text in fields] + [""]
    if table.values.shape[1] != 3:
        raise InputError("Gwyddion's XYZ export has three columns, and this has not. Export again.")
    choose([(title, unit)], hints)
    values, x, y = to_grid(*map(table.column, range(3)))
    x, y = x - (x[0] + x[-1]) / 2, (y[0] + y[-1]) / 2 - y
    return RawMap(values, unit, title, x, y, (xy_unit, xy_unit))
