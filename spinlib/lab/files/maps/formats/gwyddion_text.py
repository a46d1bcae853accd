"""Read Gwyddion's two text exports. Each starts with comments of the form ``# key: text``.

    ASCII matrix             XYZ
    # Channel: df            # Channel: df
    # Width: 50.0 nm         # Lateral units: m
    # Height: 50.0 nm        # Value units: Hz
    # Value units: Hz        (a line of x, y and value for each pixel, with y running downward)
    (rows from the top down)

Gwyddion writes the keys in the user's language, but always in this order. So one key is
recognised, and the others are found by their places. The axes are measured from the centre.

By default Gwyddion writes no header. An XYZ export is then known by the way it lists its pixels.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spinlib.errors import InputError, warn
from spinlib.lab.files.maps.axes import image_axes
from spinlib.lab.files.maps.channels import check_only_channel
from spinlib.lab.files.maps.grid import looks_gridded, to_grid
from spinlib.lab.files.maps.raw import Hints, RawMap
from spinlib.lab.files.text.cells import is_comment, number
from spinlib.lab.files.text.table import TextTable
from spinlib.lab.files.text.units import length_nm

# A key that is not ASCII is taken on trust, since an old code page may have left it illegible.
_NOT_ASCII = r".*[^ -~].*"
_CHANNEL_KEY = re.compile(rf"channel|kanal|canale?|{_NOT_ASCII}")
_WIDTH_KEY = re.compile(rf"width|breite|largeur|larghezza|largura|anch(o|ura)|{_NOT_ASCII}")

_NUMBER_AND_UNIT = re.compile(r"(?P<number>[\d.,]+(?:[eE][+-]?\d+)?)\s*(?P<unit>\D*)")
_MATRIX_FIELDS = 4  # in the header of one image
_WIDEST_SCAN_M = 1e-3
_HALF_PIXEL_TOLERANCE = 0.01  # relative


class Field(NamedTuple):
    """One comment of the header, with its key in lower case."""

    key: str
    text: str


class _Size(NamedTuple):
    value: float
    unit: str


def header_fields(notes: list[str]) -> list[Field]:
    """Those of a table's notes that have the form ``# key: text``."""
    fields = []
    for line in filter(is_comment, notes):
        parts = re.split("[:：]", line.strip(' \t#;,"'), maxsplit=1)
        if len(parts) == 2:
            key, text = parts
            fields.append(Field(key.strip().lower(), text.strip()))
    return fields


def is_xyz_export(header: list[Field]) -> bool:
    """Whether the header gives a channel, and then a unit of length with no number."""
    if len(header) < 2:
        return False
    return bool(_CHANNEL_KEY.fullmatch(header[0].key) and length_nm(header[1].text))


def read_xyz(table: TextTable, header: list[Field], hints: Hints) -> RawMap:
    """The map in an XYZ export."""
    title = header[0].text
    xy_unit = header[1].text
    unit = _text_at(header, 2)
    if table.values.shape[1] != 3:
        raise InputError("Gwyddion's XYZ export has three columns, and this has not. Export again.")
    check_only_channel(title, unit, hints)
    return replace(_xyz_image(table), unit=unit, title=title, xy_units=(xy_unit, xy_unit))


def is_bare_xyz_export(table: TextTable, suffix: str) -> bool:
    """Whether three nameless columns list pixels as Gwyddion does, row by row and in metres.

    The file must also end in .xyz, or start half a pixel from zero as an image with no offset does.
    """
    if table.names or table.notes or table.words or table.values.shape[1] != 3:
        return False
    x, y, _ = table.values.T
    if not (abs(table.values[:, :2]) < _WIDEST_SCAN_M).all() or not looks_gridded(x, y):
        return False

    x_steps = np.diff(x)
    y_steps = np.diff(y)
    is_row_by_row = ((y_steps > 0) | ((y_steps == 0) & (x_steps > 0))).all()
    if not is_row_by_row:
        return False

    pixel = [np.diff(np.unique(axis)).min() for axis in (x, y)]
    corner = [2 * x.min(), 2 * y.min()]
    return suffix.lower() == ".xyz" or np.allclose(corner, pixel, _HALF_PIXEL_TOLERANCE, atol=0)


def read_bare_xyz(table: TextTable, hints: Hints) -> RawMap:
    """The map in an XYZ export that has no header, and so no units."""
    check_only_channel("column 3", "", hints)
    if hints.first_row is None:
        warn(
            "Its nameless columns are taken for Gwyddion's XYZ export: x, then y growing downward, "
            "then the value. Confirm with --first-row top. If y grows upward, give --first-row "
            "bottom; if y comes before x, --layout columns-yx (first_row=, layout= in Python)."
        )
    return replace(_xyz_image(table), is_y_assumed=True)


def _xyz_image(table: TextTable) -> RawMap:
    values, x, downward_y = to_grid(table.column(0), table.column(1), table.column(2))
    x = x - (x[0] + x[-1]) / 2
    y = (downward_y[0] + downward_y[-1]) / 2 - downward_y
    return RawMap(values, x=x, y=y)


def width_index(header: list[Field]) -> int | None:
    """The index of the field that gives the width of an ASCII matrix, if there is one."""
    for index, field in enumerate(header):
        if _WIDTH_KEY.fullmatch(field.key) and _size(field.text):
            return index
    return None


def read_matrix(table: TextTable, header: list[Field], hints: Hints) -> RawMap | None:
    """The map in an ASCII matrix, or None unless the header gives its width and its height."""
    at_width = width_index(header)
    if at_width is None:
        return None

    by_key = dict(header)
    width = _size(header[at_width].text)
    height = _size(by_key.get("height", _text_at(header, at_width + 1)))
    if width is None or height is None:
        return None

    widths_given = sum(field.key == header[at_width].key for field in header)
    if widths_given > 1 and len(header) > _MATRIX_FIELDS:
        raise InputError("It holds several images, one after another. Export one channel alone.")

    title = _text_at(header, at_width - 1)
    unit = by_key.get("value units", _text_at(header, at_width + 2))
    check_only_channel(title, unit, hints)

    x, y = image_axes(table.values.shape, width.value, height.value)
    xy_units = (width.unit, height.unit)
    return RawMap(
        table.values, unit=unit, title=title, x=x, y=y, xy_units=xy_units, first_row="top"
    )


def _text_at(header: list[Field], index: int) -> str:
    return header[index].text if 0 <= index < len(header) else ""


def _size(text: str) -> _Size | None:
    """The number and the unit in a text such as "12.34 µm"."""
    match = _NUMBER_AND_UNIT.fullmatch(text[:80])
    if match is None:
        return None
    value = number(match["number"])
    return None if value is None else _Size(value, match["unit"])
