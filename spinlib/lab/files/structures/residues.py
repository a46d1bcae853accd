"""Atoms gathered into residues, sites and whole molecules, however the file has cut them up."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import gemmi
import numpy as np
from scipy.spatial.distance import cdist

from spinlib.experiment import Array

_NEIGHBOURS_ANGSTROM = 12  # no atom of a protein is further than this from the next in its file
_OVERLAP_ANGSTROM = 2.5  # closer than the atoms of two molecules can be
_CLASH_ANGSTROM = 1.0  # closer than even a bond between two residues

Site = tuple[str, str, str, int, int]  # chain, segment, number, molecule, and copy in an assembly


class Place(NamedTuple):
    """What a file calls a residue. Separate molecules may have the same."""

    chain: str
    segment: str
    number: str
    name: str


class Atom(NamedTuple):
    """An atom, in ångströms. `stated` is the file's word for its element, if any."""

    name: str
    altloc: str
    xyz: tuple[float, float, float]
    occupancy: float
    stated: str

    @property
    def element(self) -> str:
        """One letter. Programs that guess from a name make calcium of CA1, and cadmium of CD1."""
        stated = self.stated.strip("X")
        is_letter = len(stated) == 1 and stated.isalpha()
        return (stated if is_letter else self.name.lstrip("0123456789"))[:1].upper()


@dataclass
class Residue:
    """One copy of a residue, with its alternate locations and without hydrogens."""

    place: Place
    atoms: list[Atom] = field(default_factory=list)
    rejoined: bool = False
    """Whether its molecule was wrapped across the periodic box."""

    def __str__(self) -> str:
        return f"{self.place.name} {self.place.chain}{self.place.number}"

    @property
    def xyz(self) -> Array:
        """The positions, (n, 3)."""
        return np.array([atom.xyz for atom in self.atoms])


def gather(atoms: Iterable[tuple[Place, Atom]], cell: gemmi.UnitCell) -> list[Residue]:
    """The residues of one model. An atom that comes again starts another copy of its residue."""
    residues: list[Residue] = []
    latest: dict[Place, tuple[Residue, set[tuple[str, str]]]] = {}
    for place, atom in atoms:
        if atom.element in ("H", "D") and atom.name != place.name:  # but not the ions HG and DY
            continue
        residue, seen = latest.get(place, (None, set()))
        if residue is None or _starts_copy(atom, residue, seen, residue is residues[-1]):
            residue, seen = latest[place] = Residue(place), set()
            residues.append(residue)
        residue.atoms.append(atom)
        seen.add((atom.name, atom.altloc))
    if residues and min(cell.a, cell.b, cell.c) > 2 * _NEIGHBOURS_ANGSTROM and cell.volume > 0:
        _rejoin(residues, np.array(cell.orth.mat.tolist()))
    return residues


def with_sites(residues: list[Residue], copy: int) -> Iterator[tuple[Site, Residue]]:
    """Each residue of one model with its site, which conformers of one another share.

    Residues with one number are conformers if they overlap, or are partly occupied and follow one
    another. Otherwise they are in separate molecules, however alike the file names them.
    """
    latest: dict[tuple[str, ...], tuple[Site, Residue]] = {}
    before = None
    for residue in residues:
        site, other = latest.get(residue.place[:3], ((*residue.place[:3], 0, copy), None))
        if other is not None:
            occupancy = sum(min(atom.occupancy for atom in r.atoms) for r in (residue, other))
            shares = other is before and 0 < occupancy <= 1.01 and not other.atoms[-1].altloc
            if not (shares or overlap(residue, other)):
                site = (*site[:3], site[3] + 1, copy)
        latest[residue.place[:3]], before = (site, residue), residue
        yield site, residue


def overlap(one: Residue, other: Residue, may_be_bonded: bool = False) -> bool:
    """Whether the two take up the same space, so that both cannot be there at once."""
    least = _CLASH_ANGSTROM if may_be_bonded else _OVERLAP_ANGSTROM
    return bool(cdist(one.xyz, other.xyz).min() < least)


def _starts_copy(atom: Atom, residue: Residue, seen: set[tuple[str, str]], unbroken: bool) -> bool:
    """Whether `atom` belongs to another copy of `residue`, which it follows `unbroken` or not."""
    if (atom.name, atom.altloc) in seen:  # unless every carbon is called C, and so forth
        return not (unbroken and all(a.name == a.element for a in (atom, *residue.atoms)))
    return not unbroken and math.dist(atom.xyz, residue.atoms[-1].xyz) > _NEIGHBOURS_ANGSTROM


def _rejoin(residues: list[Residue], box: Array) -> None:
    """Move each atom to the periodic image beside the atom before it, along each molecule."""
    molecules: list[list[Residue]] = []
    end = None  # the carbonyl carbon of the last residue
    to_box = np.linalg.inv(box).T
    for residue in residues:
        backbone = {a.name: np.array(a.xyz) for a in residue.atoms if a.name in ("N", "C")}
        bond = (backbone["N"] - end) @ to_box if end is not None and "N" in backbone else None
        if bond is None or np.linalg.norm(box @ (bond - np.rint(bond))) > 2:
            molecules.append([])
        molecules[-1].append(residue)
        end = backbone.get("C")
    for molecule in molecules:
        xyz = np.concatenate([residue.xyz for residue in molecule])
        steps = np.diff(xyz, axis=0, prepend=xyz[:1]) @ to_box
        if not (jumps := np.rint(steps)).any():
            continue
        jumps[np.linalg.norm((steps - jumps) @ box.T, axis=1) > _NEIGHBOURS_ANGSTROM] = 0
        shifts = jumps.cumsum(axis=0)
        shifts -= np.quantile(shifts, 0.5, axis=0, method="lower")  # most of it stays where it is
        moved = iter((xyz - shifts @ box.T).tolist())
        for residue in molecule if shifts.any() else ():
            residue.atoms = [atom._replace(xyz=tuple(next(moved))) for atom in residue.atoms]
            residue.rejoined = True
