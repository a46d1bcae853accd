"""Spins to simulate, from a list of coordinates or from a structure."""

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
from spinlib.lab.files.structures.pdb import RECOVERED_ATOM, is_structure
from spinlib.lab.files.text.table import TextTable, read_table
from spinlib.lab.files.text.units import axis_of, length_nm, split_unit

STRUCTURE_CENTRE_NM = (0.0, 0.0, -2.5)
_ANGLES = {"theta_deg": "theta|θ|ϑ", "phi_deg": "phi|φ|ϕ"}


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
    at (0, 0, -2.5) nm, while a table, or a PDB of recovered spins, is taken as it is. `model`,
    `chain` and `atoms` choose within a structure: see `labels.find_labels`.
    """
    if is_structure(path):
        labels = find_labels(path, model=model, chain=chain, atoms=atoms)
        if centre_nm is None and any(label.atom != RECOVERED_ATOM for label in labels):
            centre_nm = STRUCTURE_CENTRE_NM
        return place([label.position_nm for label in labels], centre_nm)
    with naming(path):
        spins_nm = _coordinates_nm(_read_list(path, model, chain, atoms))
    if not len(spins_nm):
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
    # What is doubtful about the spins themselves is for load_spins to say, once.
    with warnings.catch_warnings(action="ignore", category=SpinlibWarning), naming(path):
        if is_structure(path):
            labels = find_labels(path, model=model, chain=chain, atoms=atoms)
            names = [str(label) for label in labels]
            angles_deg = np.array([(one.theta_deg, one.phi_deg) for one in labels], dtype=float)
            cause = "the model lacks the N, the O or a carbon beside them"
        else:
            table = _read_list(path, model, chain, atoms)
            names = [f"spin {row + 1}" for row in range(len(table.values))]
            angles_deg = np.column_stack([_angle_deg(table, name) for name in _ANGLES])
            cause = "theta_deg or phi_deg is empty"
    if np.isnan(angles_deg).all():
        return None
    if lacking := [names[row] for row in np.flatnonzero(np.isnan(angles_deg).any(axis=1))]:
        warn(f"{path}: no orientation for {listed(lacking, 20)}: {cause}.")
    return angles_deg


def place(spins_nm: ArrayLike, centre_nm: ArrayLike | None) -> Array:
    """The spins moved so that their mean is `centre_nm`; None leaves them where they are."""
    spins = as_spins(spins_nm)
    if centre_nm is None:
        return spins
    centre = check_numbers("centre_nm", centre_nm, [3])
    return spins - spins.mean(axis=0) + centre if len(spins) else spins


def _read_list(path: str | Path, *selection: object) -> TextTable:
    if any(choice is not None for choice in selection):
        raise InputError(f"{path} is a list of spins: leave out --model, --chain and --atoms.")
    return read_table(path, MAX_TEXT_BYTES)


def _angle_deg(table: TextTable, name: str) -> Array:
    """The column of one of `_ANGLES`, in degrees or radians; NaN where there is none."""
    pattern = rf"(?:{_ANGLES[name]})[\s_/(\[]*(?:in )?(deg|degrees?|°|rad|radians?|)[)\]]?"
    matches = (re.fullmatch(pattern, heading.lower()) for heading in table.names)
    found = [(index, match[1]) for index, match in enumerate(matches) if match]
    if not found:
        return np.full(len(table.values), np.nan)
    index, unit = found[0]
    if len(found) > 1 or not unit:
        raise InputError(f"An orientation needs one column with its unit. Name it {name}.")
    angles_deg = table.column(index) * (math.degrees(1) if unit.startswith("rad") else 1)
    for row in np.flatnonzero(abs(angles_deg) > 360)[:1]:
        raise InputError(f"Spin {row + 1} has {name} = {angles_deg[row]:g}. Keep it within ±360.")
    return angles_deg


def _coordinates_nm(table: TextTable) -> Array:
    axes = [axis_of(name) for name in table.names]
    columns = []
    for axis in "xyz":
        scale = axes.count(axis) == 1 and length_nm(split_unit(table.names[axes.index(axis)])[1])
        if not scale:
            found = one_line(", ".join(table.names), 200) or "none"
            raise InputError(
                f"A list of spins needs one column for {axis} with its unit, under a header "
                f"such as x_nm,y_nm,z_nm (or x_A for ångström). Names found: {found}."
            )
        columns.append(scale * table.column(axes.index(axis)))
    spins_nm = np.column_stack(columns)
    if len(spins_nm) > MAX_LISTED_SPINS:
        raise InputError(f"It lists {len(spins_nm)} spins, and the limit is {MAX_LISTED_SPINS}.")
    for row, column in np.argwhere(~np.isfinite(spins_nm))[:1]:
        raise InputError(f"Spin {row + 1} has no finite {'xyz'[column]}. Give it, or drop the row.")
    return spins_nm
