"""Spins to simulate, from a table of coordinates or from a structure.

`load_spins` gives their positions, and `load_orientations` gives their angles in the same order.
A table's columns are read here, and a structure's labels are found by `labels.find_labels`.
"""

import math
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from spinlib.checks.lists import check_numbers, listed
from spinlib.errors import InputError, SpinlibWarning, warn
from spinlib.experiment import Array, as_spins
from spinlib.lab.files.refusals import MAX_LISTED_SPINS, MAX_TEXT_BYTES, naming, one_line
from spinlib.lab.files.structures.labels import find_labels
from spinlib.lab.files.structures.models import is_structure
from spinlib.lab.files.structures.pdb import RECOVERED_ATOM, RECOVERED_UPWARD
from spinlib.lab.files.text.table import TextTable, read_table
from spinlib.lab.files.text.units import axis_of, length_nm, split_unit

STRUCTURE_CENTRE_NM = (0.0, 0.0, -2.5)

# The heading of an angle's column is one of its spellings, and then its unit: "θ (rad)".
_ANGLE_SPELLINGS = {"theta_deg": "theta|θ|ϑ", "phi_deg": "phi|φ|ϕ"}
_ANGLE_UNIT = r"[\s_/(\[]*(?:in )?(?P<unit>deg|degrees?|°|rad|radians?|)[)\]]?"

# What those headings' symbols become if UTF-8 is read as Windows-1252.
_GARBLED_SYMBOLS = [symbol.encode().decode("cp1252") for symbol in "°θϑφϕ"]

_MOST_NAMED = 20  # spins in one warning


def load_spins(
    path: str | Path,
    *,
    centre_nm: ArrayLike | None = None,
    model: int | None = None,
    chain: str | Sequence[str] | None = None,
    atoms: str | Sequence[str] | None = None,
) -> Array:
    """Coordinates in nm, (n, 3), from a table with x_nm, y_nm and z_nm, or from PDB or mmCIF.

    `centre_nm` moves the spins' mean position there. Without it a structure's labels are centred
    at (0, 0, -2.5) nm, while a table, or a PDB of recovered spins, is in its scan's frame.
    `model`, `chain` and `atoms` choose within a structure: see `labels.find_labels`.
    """
    if is_structure(path):
        labels = find_labels(path, model=model, chain=chain, atoms=atoms)
        spins_nm = as_spins([label.position_nm for label in labels])
        names = {label.atom for label in labels}
        if names == {RECOVERED_UPWARD}:
            spins_nm = spins_nm * [1, 1, -1]
        elif centre_nm is None and names - {RECOVERED_ATOM}:
            centre_nm = STRUCTURE_CENTRE_NM
        return place(spins_nm, centre_nm)

    with naming(path):
        table = _read_list(path, model, chain, atoms)
        spins_nm = _coordinates_nm(table)
    if len(spins_nm) == 0:
        warn(f"{path} lists no spins.")
    return place(spins_nm, centre_nm)


def load_orientations(
    path: str | Path,
    *,
    model: int | None = None,
    chain: str | Sequence[str] | None = None,
    atoms: str | Sequence[str] | None = None,
) -> Array | None:
    """θ and φ in degrees, (n, 2), for the rows of `load_spins`; None if the file gives none.

    They are the field's direction in each label's frame: θ from the normal to the C-NO-C plane,
    and φ from the N-O bond. A structure gives them by its atoms, with the field along its z, and
    a table by the columns theta_deg and phi_deg. An angle that is not given is NaN, with a warning.
    """
    # load_spins warns of what is doubtful about the spins themselves, so that is not repeated.
    with warnings.catch_warnings(action="ignore", category=SpinlibWarning), naming(path):
        if is_structure(path):
            labels = find_labels(path, model=model, chain=chain, atoms=atoms)
            names = [str(label) for label in labels]
            angles_deg = np.array([(label.theta_deg, label.phi_deg) for label in labels], float)
            cause = "the model lacks the N, the O or a carbon beside them"
        else:
            table = _read_list(path, model, chain, atoms)
            _check_headings_legible(table)
            names = [f"spin {row + 1}" for row in range(len(table.values))]
            angles_deg = np.column_stack([_angle_deg(table, name) for name in _ANGLE_SPELLINGS])
            cause = "theta_deg or phi_deg is empty"

    missing = np.isnan(angles_deg)
    if missing.all():
        return None
    if missing.any():
        lacking = [names[row] for row in np.flatnonzero(missing.any(axis=1))]
        warn(f"{path}: no orientation for {listed(lacking, _MOST_NAMED)}: {cause}.")
    return angles_deg


def place(spins_nm: ArrayLike, centre_nm: ArrayLike | None) -> Array:
    """The spins moved so that their mean is `centre_nm`. None leaves them where they are."""
    spins = as_spins(spins_nm)
    if centre_nm is None:
        return spins

    centre = check_numbers("centre_nm", centre_nm, [3])
    if len(spins) == 0:
        return spins
    return spins - spins.mean(axis=0) + centre


def _read_list(path: str | Path, *structure_choices: object) -> TextTable:
    """A table of spins. Choices that apply only to a structure are refused."""
    if any(choice is not None for choice in structure_choices):
        raise InputError(f"{path} is a list of spins: leave out --model, --chain and --atoms.")
    return read_table(path, MAX_TEXT_BYTES)


def _coordinates_nm(table: TextTable) -> Array:
    spins_nm = np.column_stack([_coordinate_nm(table, axis) for axis in "xyz"])
    if len(spins_nm) > MAX_LISTED_SPINS:
        raise InputError(f"It lists {len(spins_nm)} spins, and the limit is {MAX_LISTED_SPINS}.")

    not_finite = np.argwhere(~np.isfinite(spins_nm))
    if len(not_finite):
        row, column = not_finite[0]
        raise InputError(f"Spin {row + 1} has no finite {'xyz'[column]}. Give it, or drop the row.")
    return spins_nm


def _coordinate_nm(table: TextTable, axis: str) -> Array:
    """The one column for x, y or z, in nm."""
    columns = [index for index, name in enumerate(table.names) if axis_of(name) == axis]
    if len(columns) == 1:
        _, unit = split_unit(table.names[columns[0]])
        unit_nm = length_nm(unit)
        if unit_nm:
            return unit_nm * table.column(columns[0])

    found = one_line(", ".join(table.names), 200) or "none"
    raise InputError(
        f"A list of spins needs one column for {axis} with its unit, under a header "
        f"such as x_nm,y_nm,z_nm (or x_A for ångström). Names found: {found}."
    )


def _check_headings_legible(table: TextTable) -> None:
    """Refuse a garbled heading, since its column of angles would be passed over unseen."""
    for heading in table.names:
        if any(symbol in heading for symbol in _GARBLED_SYMBOLS):
            raise InputError(
                f"The heading {one_line(heading)!r} is garbled. Save the file again as UTF-8, or "
                "name its angles theta_deg and phi_deg."
            )


def _angle_deg(table: TextTable, name: str) -> Array:
    """The column for theta_deg or phi_deg, in degrees. It is all NaN if the table has none."""
    pattern = re.compile(f"(?:{_ANGLE_SPELLINGS[name]}){_ANGLE_UNIT}")
    unit_by_column = {}
    for index, heading in enumerate(table.names):
        match = pattern.fullmatch(heading.lower())
        if match:
            unit_by_column[index] = match["unit"]
    if not unit_by_column:
        return np.full(len(table.values), np.nan)

    index, unit = unit_by_column.popitem()
    has_other_columns = bool(unit_by_column)
    if has_other_columns or not unit:
        raise InputError(f"An orientation needs one column with its unit. Name it {name}.")

    unit_deg = math.degrees(1) if unit.startswith("rad") else 1
    angles_deg = unit_deg * table.column(index)
    too_large = np.flatnonzero(abs(angles_deg) > 360)
    if len(too_large):
        row = too_large[0]
        raise InputError(f"Spin {row + 1} has {name} = {angles_deg[row]:g}. Keep it within ±360.")
    return angles_deg
