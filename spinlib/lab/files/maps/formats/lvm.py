"""LabVIEW's measurement file: a text table in segments, each of which may have a header."""

import io
import re
from pathlib import Path

from spinlib.errors import InputError
from spinlib.lab.files.maps.calibrate import Hints, RawMap
from spinlib.lab.files.maps.formats.text_map import from_table
from spinlib.lab.files.text.dialect import number
from spinlib.lab.files.text.encoding import read_text
from spinlib.lab.files.text.table import parse_table
from spinlib.lab.files.text.units import axis_of, split_unit

_SPECIAL = re.compile(r"^\*\*\*Start_Special.*?^\*\*\*End_Special", re.MULTILINE | re.DOTALL)


def read(path: Path, hints: Hints) -> RawMap:
    """The channels of all segments, without LabVIEW's own time and comment columns."""
    text = _SPECIAL.sub(lambda block: "\n" * block[0].count("\n"), read_text(path))
    separator = "," if re.search(r"^Separator,", text, re.MULTILINE) else "\t"
    names: dict[int, str] = {}
    units: dict[int, str] = {}
    lines = []  # one for each of the file's, so that an error can name it
    for cells in (line.split(separator) for line in text.split("\n")):
        kept = []
        if cells[0] == "Y_Unit_Label":
            units = dict(enumerate(cells))
        elif cells[0] == "X_Value":
            found = {i: n for i, n in enumerate(cells) if n not in ("X_Value", "Comment", "")}
            if names and found != names:
                raise InputError("Its segments have different channels. Save one scan a file.")
            if not names and {"x", "y"} <= set(map(axis_of, found.values())):
                unitless = [i for i, n in found.items() if units.get(i) and not split_unit(n)[1]]
                kept = [f"{n} ({units[i]})" if i in unitless else n for i, n in found.items()]
            names = found
        elif number(cells[0]) is not None and any(cells):
            kept = [cells[i] if i < len(cells) else "" for i in names]
        lines.append("\t".join(kept))
    return from_table(parse_table(io.StringIO("\n".join(lines))), hints)
