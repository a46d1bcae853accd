"""Atoms gathered into residues, and residues into sites, however the file has cut them up.

A file may give one name and number to several residues. They can be conformers of one site, or
belong to separate molecules. Their distances and occupancies tell which.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import gemmi
import numpy as np
from scipy.spatial.distance import cdist

from spinlib.experiment import Array

NEIGHBOURS_ANGSTROM = 12
"""No atom of a protein is further than this from the next one in its file."""

_OVERLAP_ANGSTROM = 2.5  # closer than the atoms of two molecules can be
_CLASH_ANGSTROM = 1.0  # closer than even a bond between two residues
_FULL_OCCUPANCY = 1.01  # Occupancies are rounded to two decimals, so their sum may exceed 1.


class Place(NamedTuple):
    """What a file calls a residue. Residues of separate molecules may have the same place."""

    chain: str
    segment: str
    number: str
    name: str


class Site(NamedTuple):
    """One position in one molecule, which all the conformers of a residue share."""

    chain: str
    segment: str
    number: str
    molecule: int
    """Counts the separate molecules that have this chain, segment and number."""
    copy: int
    """Which copy it is in, if the file is an assembly of symmetry mates."""


class Atom(NamedTuple):
    """An atom, with its position in ångströms."""

    name: str
    altloc: str
    """The letter of its alternate location, if it has one."""
    xyz: tuple[float, float, float]
    occupancy: float
    stated_element: str
    """The element as the file gives it, which may be blank or wrong."""

    @property
    def element(self) -> str:
        """The element as one letter.

        A stated element of two letters is not trusted. Programs that guess it from the atom's name
        make calcium of CA1, and cadmium of CD1.
        """
        stated = self.stated_element.strip("X")  # X stands for an unknown element.
        if len(stated) == 1 and stated.isalpha():
            return stated.upper()
        return self.name.lstrip("0123456789")[:1].upper()


class Model(NamedTuple):
    """One model as a file lists it, before its atoms are gathered into residues."""

    number: int
    atoms: list[tuple[Place, Atom]]
    cell: gemmi.UnitCell


@dataclass
class Residue:
    """One copy of a residue, with its alternate locations and without hydrogens."""

    place: Place
    atoms: list[Atom] = field(default_factory=list)
    rejoined: bool = False
    """Whether its molecule was wrapped across the periodic box, and has been made whole."""

    def __str__(self) -> str:
        return f"{self.place.name} {self.place.chain}{self.place.number}"

    @property
    def xyz(self) -> Array:
        """The atoms' positions in ångströms, (n, 3)."""
        return np.array([atom.xyz for atom in self.atoms])

    def atoms_named(self, name: str) -> list[Atom]:
        """The atom of this name, in each of its alternate locations."""
        return [atom for atom in self.atoms if atom.name == name]


def gather(atoms: Iterable[tuple[Place, Atom]]) -> list[Residue]:
    """The residues of one model. An atom that comes again starts another copy of its residue."""
    residues: list[Residue] = []
    latest: dict[Place, Residue] = {}
    seen: dict[Place, set[tuple[str, str]]] = {}  # the latest copy's names and alternate locations
    for place, atom in atoms:
        if _is_hydrogen(atom, place):
            continue

        residue = latest.get(place)
        if residue is None or _starts_copy(atom, residue, seen[place], residue is residues[-1]):
            residue = Residue(place)
            residues.append(residue)
            latest[place] = residue
            seen[place] = set()

        residue.atoms.append(atom)
        seen[place].add((atom.name, atom.altloc))
    return residues


def with_sites(residues: list[Residue], copy: int) -> Iterator[tuple[Site, Residue]]:
    """Each residue of one model with its site.

    Residues with one number are conformers if they overlap, or are partly occupied and follow one
    another. Otherwise they are in separate molecules, however alike the file names them.
    """
    latest: dict[tuple[str, str, str], tuple[Site, Residue]] = {}
    previous = None
    for residue in residues:
        place = residue.place
        address = (place.chain, place.segment, place.number)
        if address in latest:
            site, earlier = latest[address]
            takes_turns = earlier is previous and _take_turns(earlier, residue)
            if not (takes_turns or overlap(residue, earlier)):
                site = site._replace(molecule=site.molecule + 1)
        else:
            site = Site(*address, molecule=0, copy=copy)

        latest[address] = (site, residue)
        previous = residue
        yield site, residue


def overlap(one: Residue, other: Residue, may_be_bonded: bool = False) -> bool:
    """Whether the two take up the same space, so that both cannot be there at once."""
    closest_allowed = _CLASH_ANGSTROM if may_be_bonded else _OVERLAP_ANGSTROM
    return bool(cdist(one.xyz, other.xyz).min() < closest_allowed)


def fit_one_site(occupancy: float, other_occupancy: float) -> bool:
    """Whether two occupancies could be shares of one site. Zeros mean that none are given."""
    return 0 < occupancy + other_occupancy <= _FULL_OCCUPANCY


def _take_turns(earlier: Residue, later: Residue) -> bool:
    """Whether the two share a site by their occupancies, in a file without alternate locations."""
    if earlier.atoms[-1].altloc:
        return False
    earlier_occupancy = min(atom.occupancy for atom in earlier.atoms)
    later_occupancy = min(atom.occupancy for atom in later.atoms)
    return fit_one_site(earlier_occupancy, later_occupancy)


def _is_hydrogen(atom: Atom, place: Place) -> bool:
    """Whether the atom is hydrogen, and not an ion such as HG, which has its residue's name."""
    return atom.element in ("H", "D") and atom.name != place.name


def _starts_copy(atom: Atom, residue: Residue, seen: set[tuple[str, str]], unbroken: bool) -> bool:
    """Whether `atom` belongs to another copy of `residue`.

    `unbroken` is true if no other residue has started since this one did.
    """
    if (atom.name, atom.altloc) in seen:
        if not unbroken:
            return True
        # Some programs call every carbon C, and so forth. There a name repeats within a residue.
        return any(each.name != each.element for each in (atom, *residue.atoms))
    return not unbroken and math.dist(atom.xyz, residue.atoms[-1].xyz) > NEIGHBOURS_ANGSTROM
