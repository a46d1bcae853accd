"""LabVIEW's measurement file: a text table in segments, each of which may have a header."""

import io
import re
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path

import numpy as np

from spinlib.errors import InputError, warn
from spinlib.lab.files.maps.axes import looks_gridded
from spinlib.lab.files.maps.bare import from_block
from spinlib.lab.files.maps.calibrate import Hints, RawMap
from spinlib.lab.files.maps.containers import from_arrays
from spinlib.lab.files.maps.stored import Stored
from spinlib.lab.files.text.dialect import number
from spinlib.lab.files.text.encoding import read_text
from spinlib.lab.files.text.table import TextTable, parse_table
from spinlib.lab.files.text.units import axis_of, split_unit

_SPECIAL = re.compile(r"^\*\*\*Start_Special.*?^\*\*\*End_Special", re.MULTILINE | re.DOTALL)
_NO_CHANNEL = ("X_Value", "Comment", "")


def read(path: Path, hints: Hints) -> RawMap:
    """Channels x, y and a value; or each channel an image, a segment a line; or one matrix."""
    channels, sizes, table = _segments(text := read_text(path))
    names, units = map(list, zip(*channels, strict=True))
    columns = [table.column(i + 1) for i in range(len(names))]
    named = {"x", "y"} <= set(map(axis_of, names))
    grids = [i for i in range(len(names) - 2) if looks_gridded(*columns[i : i + 2])]
    # The channels of a matrix that was saved in blocks are its columns, and have no names.
    untitled = "Untitled" in names[0]
    most_channels = min(len(sizes), sizes[0]) if untitled else len(sizes[1:]) * sizes[0]
    if hints.points:
        names = names if named or len(names) != 3 else ["x", "y", names[2]]
    elif grids and not (named or hints.layout):
        letters = "yx" if Stored(names[ix := grids[0]]).letter == "y" else "xy"
        if not names[ix].startswith("Untitled"):
            warn(f"{names[ix]!r} is taken as {letters[0]}, and the next as {letters[1]}.")
        names, units, columns = [*letters, *names[ix + 2 :]], units[ix:], columns[ix:]
    elif not named and re.search(r"^Delta_X[\t,]+-", text, re.MULTILINE):
        raise InputError("Its X_Value falls, and is not read. Save x and y as channels.")
    elif most_channels > len(names) and not grids and hints.layout != "columns":
        segments = (np.split(column, np.cumsum(sizes[:-1])) for column in columns)
        columns = [np.array([*zip_longest(*lines, fillvalue=np.nan)]).T for lines in segments]
    elif len(names) == 1:  # "Samples" is no guide to a line's length: it is often a buffer's
        raise InputError("Its lines are not marked. Save x and y too, or a header for each line.")
    elif not named and (len(set(units)) == 1 or hints.layout):
        raw = from_block(np.transpose(columns), hints)
        return replace(raw, unit=units[0]) if len(set(units)) == 1 and not grids else raw
    paths = (f"{n} ({u})".removesuffix(" ()") for n, u in zip(names, units, strict=True))
    each = zip((path.replace("/", "_per_") for path in paths), columns, strict=True)
    return from_arrays([Stored(path, c.shape, c.dtype, c.view) for path, c in each], hints)


def _segments(text: str) -> tuple[list[tuple[str, str]], list[int], TextTable]:
    """Each channel's name and unit, each segment's length, and a table of 0 and the channels."""
    text = _SPECIAL.sub(lambda block: "\n" * block[0].count("\n"), text)
    separator = "," if re.search(r"^Separator,", text, re.MULTILINE) else "\t"
    channels, labels, sizes = dict[int, tuple[str, str]](), dict[int, str](), list[int]()
    lines = text.split("\n")  # which keep their places, so that an error can name one
    for line, cells in enumerate(line.split(separator) for line in lines):
        lines[line] = ""
        if cells[0] == "Y_Unit_Label":
            labels = dict(enumerate(cells))
        elif cells[0] == "X_Value":
            own = {i: split_unit(n) for i, n in enumerate(cells) if n not in _NO_CHANNEL}
            found = {i: (n, u or labels.get(i, "")) for i, (n, u) in own.items()}
            if channels and found != channels:
                raise InputError("Its segments differ in channels or units. Save them alike.")
            channels, sizes = found, [*sizes, 0]
        elif sizes and number(cells[0]) is not None and any(cells):
            lines[line] = "\t".join(["0", *("".join(cells[i : i + 1]) or "nan" for i in channels)])
            sizes[-1] += 1
    return [*channels.values()], sizes, parse_table(io.StringIO("\n".join(lines)))
