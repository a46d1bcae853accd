"""A tip's field, from a table with a row for each place of a grid."""

import re
from pathlib import Path

import numpy as np

from spinlib.errors import InputError
from spinlib.experiment import Array, TipTable
from spinlib.lab.files.refusals import MAX_TEXT_BYTES, check_file, naming, one_line
from spinlib.lab.files.text.table import TextTable, read_table
from spinlib.lab.files.text.units import axis_of, field_mT, length_nm, split_unit, words_of
from spinlib.tip_table import tip_from_table

_DECIMALS = 6  # of a nm. Places that agree so far are one, whatever an export's rounding.


def load_tip_table(path: str | Path) -> TipTable:
    """A tip for ``Experiment(tip=...)``, as `tip_from_table` makes it.

    The table has a column each of x, y, the gap and Bz, named with their units, as in
    ``x (nm), y (nm), gap (nm), Bz (mT)``. Its rows may be in any order.
    """
    check_file(path, MAX_TEXT_BYTES)
    with naming(path):
        table = read_table(path)
        *places_nm, fields_mT = (_column(table, name) for name in ("x", "y", "gap", "bz"))
        axes_nm, gridded_mT = _on_a_grid(places_nm, fields_mT)
        x_nm, y_nm, gap_nm = axes_nm
        return tip_from_table(x_nm, y_nm, gap_nm, gridded_mT)


def _quantity_of(heading: str) -> str:
    """Which of "x", "y", "gap" and "bz" a heading names, or else ""."""
    words = words_of(heading)
    if "bz" in words or {"b", "z"} <= words:
        return "bz"
    if "gap" in words:
        return "gap"
    return axis_of(heading)


def _unit_of(heading: str) -> str:
    """That in brackets, or else the last word, as of Bz_mT."""
    _, unit = split_unit(heading)
    return unit or re.split(r"[\s_/]", heading.strip())[-1]


def _column(table: TextTable, quantity: str) -> Array:
    """In nm, or in mT."""
    indices = [index for index, name in enumerate(table.names) if _quantity_of(name) == quantity]
    scale = None
    if len(indices) == 1:
        unit = _unit_of(table.names[indices[0]])
        scale = field_mT(unit) if quantity == "bz" else length_nm(unit)
    if scale is None:
        raise InputError(
            "A tip's table needs one column each of x, y, gap and Bz, named with their units, as "
            "in 'x (nm),y (nm),gap (nm),Bz (mT)'. The gap is the distance below the tip's surface. "
            f"It has: {one_line(', '.join(table.names)) or 'no names'}."
        )

    values = scale * table.column(indices[0])
    if not np.isfinite(values).all():
        raise InputError(
            f"Its column {one_line(table.names[indices[0]])!r} has an empty cell or a NaN. Give a "
            "number at every place, and keep the grid outside the magnet."
        )
    return values


def _on_a_grid(places_nm: list[Array], fields_mT: Array) -> tuple[list[Array], Array]:
    """The three axes, and the field [x, y, gap]."""
    axes_nm = []
    indices = []
    for column_nm in places_nm:
        axis_nm, index = np.unique(column_nm.round(_DECIMALS), return_inverse=True)
        axes_nm.append(axis_nm)
        indices.append(index)

    x_count, y_count, gap_count = shape = tuple(axis_nm.size for axis_nm in axes_nm)
    distinct = np.unique(indices, axis=1).shape[1]
    if not fields_mT.size == distinct == x_count * y_count * gap_count:
        raise InputError(
            f"Its {fields_mT.size} rows have {x_count} values of x, {y_count} of y and {gap_count} "
            "of the gap, but not each combination once. Export the field on a grid, not the mesh."
        )

    gridded_mT = np.empty(shape)
    gridded_mT[tuple(indices)] = fields_mT
    return axes_nm, gridded_mT
