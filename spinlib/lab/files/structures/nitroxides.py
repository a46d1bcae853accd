"""Which atoms of a residue are nitroxide oxygens, and how each label is turned.

A nitroxide is found by its chemistry, with bonds inferred from distances, so that a label of any
name is recognised. Where the model lacks part of the ring, a table of known components helps.
"""

import math
from typing import NamedTuple

import gemmi
import numpy as np

from spinlib.experiment import Array
from spinlib.lab.files.structures.residues import Atom, Residue

KNOWN_OXYGENS = {
    "3BS": "OAY",
    "3X9": "OAH",
    "81T": "O09",
    "90Z": "OAX",
    "925": "O1",
    "A1IMO": "O14",
    "A1IMP": "O16",
    "GFX": "O1",
    "J4T": "O3",
    "JSJ": "O6",
    "KFL": "O28",
    "MTN": "O1",
    "MXT": "O2",
    "QPM": "O1",
    "R1A": "O1",
    "R1B": "O1",
    "R1F": "O1",
    "R7A": "O1",
    "RCY": "O1J",
    "RXR": "O1",
    "S6M": "O27",
    "SL2": "OR",
    "SL3": "OR",
    "SLN": "OR",
    "SSJ": "O41",
    "V1A": "O1",
}
"""The name of each component's oxygen, from the wwPDB Chemical Component Dictionary."""

_OTHER_LABEL_NAMES = {"R1", "R1C", "R1M", "CYR1", "MTSL"}  # in force fields and rotamer libraries

_BONDING_ELEMENTS = {"C", "N", "O", "S", "P", "F"}  # Lone pairs and virtual sites have no bonds.
_PSEUDO_ATOMS = {"NEN"}  # chiLife marks each rotamer's spin so, and calls that a nitrogen.
_BOND_ANGSTROM = 1.75  # longer than any bond among C, N and O, and shorter than any other contact
_TORN_ANGSTROM = 20  # A residue is torn if one of its atoms is so far from the next.

_NITROXIDE_ATOMS = 10  # N, O, and two carbons that each carry three more
_FRAME_ATOMS = 4  # N, O and the two carbons define the label's frame.
_LARGEST_AMINO_ACID_ATOMS = 15
_MOST_ATOMS = 2000  # Bonds are sought between all pairs, which is too slow in a larger residue.


class _Conformer(NamedTuple):
    """The atoms of one alternate location with the shared ones, and which pairs are bonded."""

    atoms: list[Atom]
    xyz: Array
    elements: Array
    bonded: Array

    def bond_counts(self) -> Array:
        """How many atoms each atom is bonded to."""
        return self.bonded.sum(axis=1)

    def bonds_to(self, among: Array) -> Array:
        """How many of the atoms marked in `among` each atom is bonded to."""
        return self.bonded[:, among].sum(axis=1)

    def flanking_carbons(self) -> Array:
        """For each nitrogen, how many fully substituted carbons it carries. Other atoms get 0."""
        substituted = (self.elements == "C") & (self.bond_counts() >= 4)
        return np.where(self.elements == "N", self.bonds_to(substituted), 0)


def nitroxide_oxygens(residue: Residue) -> list[list[Atom]]:
    """Each nitroxide oxygen of the residue, as a list of its alternate locations.

    They are found by the residue's bonds, or else by its name.
    """
    oxygens = _oxygens_by_bonds(residue)
    if oxygens and oxygens[0].name == "O":
        # The residue's other oxygens may be called O too, so the name cannot group them.
        return [[atom] for atom in oxygens]

    if not oxygens:
        known_name = KNOWN_OXYGENS.get(residue.place.name.upper())
        oxygens = [atom for atom in residue.atoms if atom.name.upper() == known_name]
    names = sorted({atom.name for atom in oxygens})
    return [residue.atoms_named(name) for name in names]


def looks_like_label(residue: Residue, label_names: set[str]) -> bool:
    """Whether its name, a part of the nitroxide's ring or its torn state suggests a label.

    `label_names` are the names of the residues in the same file that are labels.
    """
    if not _real_atoms(residue):
        return False

    name = residue.place.name
    if name.upper() in KNOWN_OXYGENS or name.upper() in _OTHER_LABEL_NAMES:
        return True
    if name in label_names and not _is_standard(name):
        return True

    for conformer in _conformers(residue):
        if _has_part_of_nitroxide(conformer):
            return True
        if _has_atoms_for_nitroxide(conformer) and _is_torn(residue):
            return True
    return False


def field_angles_deg(residue: Residue, atom: Atom) -> tuple[float, float] | None:
    """θ and φ of the structure's z in the frame of the nitroxide whose O or N is `atom`.

    The label's x runs from N to O, and its z is normal to that and to the line between the two
    carbons on N. Reversing an axis changes no resonance, so both angles are given from 0 to 90°.
    The result is None if the atoms define no such frame.
    """
    if atom.element not in ("N", "O"):
        return None

    for conformer in _conformers(residue):
        is_given = np.array([each is atom for each in conformer.atoms])
        is_bonded_to_given = conformer.bonds_to(is_given) > 0
        nitrogens = (conformer.elements == "N") & (is_given | is_bonded_to_given)
        for nitrogen in np.flatnonzero(nitrogens).tolist():
            axes = _label_axes(conformer, nitrogen)
            if axes is not None:
                return _angles_of_z_deg(axes)
    return None


def _label_axes(conformer: _Conformer, nitrogen: int) -> list[Array] | None:
    """The label's x, y and z, of any length, if the nitrogen carries one oxygen and two carbons."""
    neighbours = conformer.bonded[nitrogen]
    oxygens = conformer.xyz[neighbours & (conformer.elements == "O")]
    carbons = conformer.xyz[neighbours & (conformer.elements == "C")]
    if len(oxygens) != 1 or len(carbons) != 2:
        return None

    x = oxygens[0] - conformer.xyz[nitrogen]
    z = np.cross(x, carbons[1] - carbons[0])
    if not z.any():
        return None
    return [x, np.cross(z, x), z]


def _angles_of_z_deg(axes: list[Array]) -> tuple[float, float]:
    """θ and φ of the structure's z in the frame of `axes`, folded into the first octant."""
    along_x, along_y, along_z = (abs(axis[2]) / math.hypot(*axis) for axis in axes)
    theta = math.atan2(math.hypot(along_x, along_y), along_z)
    phi = math.atan2(along_y, along_x)
    return round(math.degrees(theta), 2), round(math.degrees(phi), 2)


def _oxygens_by_bonds(residue: Residue) -> list[Atom]:
    """The oxygens whose only bond is to a nitrogen between two fully substituted carbons.

    That leaves out nitro groups, oximes, hydroxamates and amine oxides.
    """
    if len(residue.atoms) < _NITROXIDE_ATOMS:
        return []

    found = []
    for conformer in _conformers(residue):
        bond_counts = conformer.bond_counts()
        nitrogens = (conformer.flanking_carbons() == 2) & (bond_counts == 3)
        end_oxygens = (conformer.elements == "O") & (bond_counts == 1)
        oxygens = end_oxygens & (conformer.bonds_to(nitrogens) > 0)
        found += [conformer.atoms[index] for index in np.flatnonzero(oxygens)]
    return found


def _has_part_of_nitroxide(conformer: _Conformer) -> bool:
    """Whether a nitrogen carries both of a nitroxide's carbons, or one of them and an oxygen."""
    carbons = conformer.flanking_carbons()
    has_oxygen = conformer.bonds_to(conformer.elements == "O") > 0
    return bool(np.any((carbons >= 2) | ((carbons == 1) & has_oxygen)))


def _has_atoms_for_nitroxide(conformer: _Conformer) -> bool:
    return len(conformer.atoms) >= _NITROXIDE_ATOMS and {"C", "N", "O"} <= set(conformer.elements)


def _is_torn(residue: Residue) -> bool:
    steps_angstrom = np.linalg.norm(np.diff(residue.xyz, axis=0), axis=1)
    return bool(steps_angstrom.max() > _TORN_ANGSTROM)


def _is_standard(name: str) -> bool:
    kind = gemmi.find_tabulated_residue(name)
    return bool(kind and kind.is_standard())


def _real_atoms(residue: Residue) -> list[Atom]:
    """Those that can have bonds."""
    atoms = [atom for atom in residue.atoms if atom.element in _BONDING_ELEMENTS]
    return [atom for atom in atoms if atom.name.upper() not in _PSEUDO_ATOMS]


def _conformers(residue: Residue) -> list[_Conformer]:
    """A conformer for each alternate location. A residue that cannot be a label has none."""
    atoms = _real_atoms(residue)
    if not _FRAME_ATOMS <= len(atoms) <= _MOST_ATOMS:
        return []
    if _is_standard(residue.place.name) and len(atoms) <= _LARGEST_AMINO_ACID_ATOMS:
        return []

    altlocs = dict.fromkeys(atom.altloc for atom in atoms)
    return [_conformer(atoms, altloc) for altloc in altlocs]


def _conformer(all_atoms: list[Atom], altloc: str) -> _Conformer:
    own_names = {atom.name for atom in all_atoms if atom.altloc == altloc}
    atoms = []
    for atom in all_atoms:
        is_shared = not atom.altloc and atom.name not in own_names
        if atom.altloc == altloc or is_shared:
            atoms.append(atom)

    xyz = np.array([atom.xyz for atom in atoms])
    elements = np.array([atom.element for atom in atoms])
    bonded = np.linalg.norm(xyz[:, None] - xyz, axis=-1) < _BOND_ANGSTROM
    np.fill_diagonal(bonded, False)
    return _Conformer(atoms, xyz, elements, bonded)
