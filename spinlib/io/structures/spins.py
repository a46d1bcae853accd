"""Spins to simulate, from a list of coordinates or from a structure."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from spinlib.arrays import Array, as_spins
from spinlib.errors import InputError, check_number, warn
from spinlib.io.limits import MAX_SPINS, MAX_TEXT_BYTES
from spinlib.io.refusals import naming, one_line
from spinlib.io.structures.labels import find_labels
from spinlib.io.structures.models import is_structure
from spinlib.io.structures.pdb_out import RECOVERED_ATOM
from spinlib.io.text.table import read_table
from spinlib.io.text.units import axis_of, length_nm, split_unit

STRUCTURE_CENTRE_NM = (0.0, 0.0, -2.5)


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
    `chain` and `atoms` choose within a structure: see `spinlib.io.labels.find_labels`.
    """
    if is_structure(path):
        labels = find_labels(path, model=model, chain=chain, atoms=atoms)
        if centre_nm is None and any(label.atom != RECOVERED_ATOM for label in labels):
            centre_nm = STRUCTURE_CENTRE_NM
        return place([label.position_nm for label in labels], centre_nm)
    if (model, chain, atoms) != (None, None, None):
        raise InputError(f"{path} is a list of spins: leave out --model, --chain and --atoms.")
    with naming(path):
        spins_nm = _read_list(path)
    return place(spins_nm, centre_nm)


def place(spins_nm: ArrayLike, centre_nm: ArrayLike | None) -> Array:
    """The spins moved so that their mean is `centre_nm`; None leaves them where they are."""
    spins = as_spins(spins_nm)
    if centre_nm is None:
        return spins
    centre = [check_number("centre_nm", value) for value in np.ravel(centre_nm).tolist()]
    if len(centre) != 3:
        raise InputError("centre_nm must be three numbers: x, y and z in nm.")
    return spins - spins.mean(axis=0) + centre if len(spins) else spins


def _read_list(path: str | Path) -> Array:
    table = read_table(path, MAX_TEXT_BYTES)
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
    if not len(spins_nm):
        warn(f"{path} lists no spins.")
    if len(spins_nm) > MAX_SPINS:
        raise InputError(f"It lists {len(spins_nm)} spins, and the limit is {MAX_SPINS}.")
    for row, column in np.argwhere(~np.isfinite(spins_nm))[:1]:
        raise InputError(f"Spin {row + 1} has no finite {'xyz'[column]}. Give it, or drop the row.")
    return spins_nm
