"""Which atoms of a residue are nitroxide oxygens, and how each label is turned."""

import math
from typing import NamedTuple

import gemmi
import numpy as np

from spinlib.experiment import Array
from spinlib.lab.files.structures.residues import Atom, Residue

# The name of each component's oxygen, from the wwPDB Chemical Component Dictionary.
KNOWN_OXYGENS = (
    dict.fromkeys(["925", "GFX", "MTN", "QPM", "R1A", "R1B", "R1F", "R7A", "RXR", "V1A"], "O1")
    | dict.fromkeys(["SL2", "SL3", "SLN"], "OR")
    | {"81T": "O09", "A1IMO": "O14", "A1IMP": "O16", "RCY": "O1J", "MXT": "O2", "S6M": "O27"}
    | {"KFL": "O28", "J4T": "O3", "SSJ": "O41", "JSJ": "O6", "3X9": "OAH", "90Z": "OAX"}
    | {"3BS": "OAY"}
)
_OTHER_NAMES = {"R1", "R1C", "R1M", "CYR1", "MTSL"}  # in force fields and rotamer libraries

_BOND_ANGSTROM = 1.75  # Longer than any bond among C, N and O; shorter than any other contact.
_FEWEST_ATOMS = 10  # N, O, and two carbons that each carry three more.
_LARGEST_AMINO_ACID = 15
_MOST_ATOMS = 2000
_TORN_ANGSTROM = 20  # from one atom of a residue to the next


class _Conformer(NamedTuple):
    """The atoms of one alternate location with the shared ones, and which pairs are bonded."""

    atoms: list[Atom]
    elements: Array
    bonded: Array

    def neighbours(self, among: Array) -> Array:
        """How many of the atoms `among` each atom is bonded to."""
        return self.bonded[:, among].sum(axis=1)

    @property
    def flanking(self) -> Array:
        """For a nitrogen, how many fully substituted carbons it carries; for other atoms, 0."""
        carbons = (self.elements == "C") & (self.bonded.sum(axis=1) >= 4)
        return (self.elements == "N") * self.neighbours(carbons)


def nitroxide_oxygens(residue: Residue) -> list[list[Atom]]:
    """The positions of each oxygen, by the residue's bonds or else by its name.

    By its bonds it has only one, to a nitrogen between two fully substituted carbons. That leaves
    out nitro groups, oximes, hydroxamates and amine oxides.
    """
    found: list[Atom] = []
    for conformer in _conformers(residue) if len(residue.atoms) >= _FEWEST_ATOMS else ():
        bonds = conformer.bonded.sum(axis=1)
        nitrogens = (conformer.flanking == 2) & (bonds == 3)
        oxygens = (conformer.elements == "O") & (bonds == 1) & (conformer.neighbours(nitrogens) > 0)
        found += [conformer.atoms[index] for index in np.flatnonzero(oxygens)]
    if found and found[0].name == "O":  # which other oxygens may be called too
        return [[atom] for atom in found]
    known = KNOWN_OXYGENS.get(residue.place.name.upper())
    names = {a.name for a in found} or {a.name for a in residue.atoms if a.name.upper() == known}
    return [[atom for atom in residue.atoms if atom.name == name] for name in sorted(names)]


def looks_like_label(residue: Residue, kinds: set[str]) -> bool:
    """Whether its name, a part of the nitroxide's ring or its torn state suggests a label.

    `kinds` are the names of the residues beside it that are labels.
    """
    name = residue.place.name
    if name.upper() in KNOWN_OXYGENS or name.upper() in _OTHER_NAMES:
        return True
    if name in kinds and not _is_standard(name):
        return True
    for conformer in _conformers(residue):
        oxidised = conformer.neighbours(conformer.elements == "O") > 0
        if (conformer.flanking + oxidised >= 2).any():
            return True
        torn = np.linalg.norm(np.diff(residue.xyz, axis=0), axis=1).max() > _TORN_ANGSTROM
        if torn and len(conformer.atoms) >= _FEWEST_ATOMS and {*"CNO"} <= {*conformer.elements}:
            return True
    return False


def field_angles_deg(residue: Residue, atom: Atom) -> tuple[float, float] | None:
    """θ and φ of the structure's z in the frame of the nitroxide whose O or N is `atom`.

    The label's x runs from N to O, and its z is normal to that and to the line between the two
    carbons on N. Reversing an axis changes no resonance, so both angles are given from 0 to 90°.
    """
    for atoms, elements, bonded in _conformers(residue) if atom.element in ("N", "O") else ():
        own, xyz = np.array([a is atom for a in atoms]), np.array([a.xyz for a in atoms])
        for n in np.flatnonzero((elements == "N") & (own | bonded[own].any(axis=0))):
            oxygens, carbons = (xyz[bonded[n] & (elements == name)] for name in "OC")
            if (len(oxygens), len(carbons)) == (1, 2):
                x = oxygens[0] - xyz[n]
                z = np.cross(x, carbons[1] - carbons[0])
                if z.any():
                    n_x, n_y, n_z = (abs(v[2]) / math.hypot(*v) for v in (x, np.cross(z, x), z))
                    theta, phi = math.atan2(math.hypot(n_x, n_y), n_z), math.atan2(n_y, n_x)
                    return round(math.degrees(theta), 2), round(math.degrees(phi), 2)
    return None


def _is_standard(name: str) -> bool:
    kind = gemmi.find_tabulated_residue(name)
    return bool(kind and kind.is_standard())


def _conformers(residue: Residue) -> list[_Conformer]:
    """None for a plain amino acid. Lone pairs and other virtual sites have no bonds."""
    real = [atom for atom in residue.atoms if atom.element in {*"CNOSPF"}]
    if not 4 <= len(real) <= _MOST_ATOMS:
        return []
    if _is_standard(residue.place.name) and len(real) <= _LARGEST_AMINO_ACID:
        return []
    conformers = []
    for altloc in dict.fromkeys(atom.altloc for atom in real):
        own = {atom.name for atom in real if atom.altloc == altloc}
        atoms = [a for a in real if a.altloc == altloc or not (a.altloc or a.name in own)]
        xyz = np.array([atom.xyz for atom in atoms])
        bonded = np.linalg.norm(xyz[:, None] - xyz, axis=-1) < _BOND_ANGSTROM
        np.fill_diagonal(bonded, False)
        conformers.append(_Conformer(atoms, np.array([atom.element for atom in atoms]), bonded))
    return conformers
