"""Make molecules whole that a simulation has wrapped across its periodic box.

Such a molecule jumps by a box's length between one atom and the next. The jumps are found in
fractional coordinates, where each is a whole number, and are taken out.
"""

import gemmi
import numpy as np

from spinlib.experiment import Array
from spinlib.lab.files.structures.residues import NEIGHBOURS_ANGSTROM, Residue

_PEPTIDE_BOND_ANGSTROM = 2  # longer than any bond from one residue's C to the next one's N


def make_whole(residues: list[Residue], cell: gemmi.UnitCell) -> None:
    """Move each atom to its periodic image beside the atom before it, along each molecule."""
    # In a smaller cell, a jump could not be told from a real step between atoms.
    is_large = min(cell.a, cell.b, cell.c) > 2 * NEIGHBOURS_ANGSTROM
    if not (is_large and cell.volume > 0):
        return

    box = np.array(cell.orth.mat.tolist()).T  # Its rows are the edges of the cell.
    to_fractions = np.linalg.inv(box)
    for molecule in _molecules(residues, box, to_fractions):
        xyz = np.concatenate([residue.xyz for residue in molecule])
        shifts = _shifts(xyz, box, to_fractions)
        if shifts.any():
            _move_atoms(molecule, xyz - shifts @ box)


def _molecules(residues: list[Residue], box: Array, to_fractions: Array) -> list[list[Residue]]:
    """The residues in runs that peptide bonds join, within the box or across its walls."""
    molecules: list[list[Residue]] = []
    last_carbon = None
    for residue in residues:
        positions = {atom.name: atom.xyz for atom in residue.atoms}
        bonded = False
        if last_carbon is not None and "N" in positions:
            step = np.subtract(positions["N"], last_carbon) @ to_fractions
            bond = (step - np.rint(step)) @ box
            bonded = bool(np.linalg.norm(bond) <= _PEPTIDE_BOND_ANGSTROM)

        if not bonded:
            molecules.append([])
        molecules[-1].append(residue)
        last_carbon = positions.get("C")
    return molecules


def _shifts(xyz: Array, box: Array, to_fractions: Array) -> Array:
    """By how many of each edge of the box each atom of a molecule is displaced, (n, 3)."""
    steps = np.diff(xyz, axis=0, prepend=xyz[:1]) @ to_fractions
    jumps = np.rint(steps)
    if not jumps.any():
        return jumps

    # A jump is real only if taking it out leaves the two atoms neighbours.
    remaining_angstrom = np.linalg.norm((steps - jumps) @ box, axis=1)
    jumps[remaining_angstrom > NEIGHBOURS_ANGSTROM] = 0

    # Taking off the median leaves most of the molecule where it is.
    shifts = jumps.cumsum(axis=0)
    return shifts - np.quantile(shifts, 0.5, axis=0, method="lower")


def _move_atoms(molecule: list[Residue], xyz: Array) -> None:
    positions = iter(xyz.tolist())
    for residue in molecule:
        residue.atoms = [atom._replace(xyz=tuple(next(positions))) for atom in residue.atoms]
        residue.rejoined = True
