"""Which atoms of a residue are nitroxide oxygens, and how each label is turned."""

import math
from collections import Counter

import gemmi
import numpy as np

from spinlib.arrays import Array

# Oxygen's name: the components that have it. From the wwPDB Chemical Component Dictionary.
_COMPONENTS = {
    "O09": "81T",
    "O1": "925 GFX MTN QPM R1A R1B R1F R7A RXR V1A",
    "O14": "A1IMO",
    "O16": "A1IMP",
    "O1J": "RCY",
    "O2": "MXT",
    "O27": "S6M",
    "O28": "KFL",
    "O3": "J4T",
    "O41": "SSJ",
    "O6": "JSJ",
    "OAH": "3X9",
    "OAX": "90Z",
    "OAY": "3BS",
    "OR": "SL2 SL3 SLN",
}
KNOWN_OXYGENS = {code: name for name, codes in _COMPONENTS.items() for code in codes.split()}

_BOND_ANGSTROM = 1.75  # Longer than any bond among C, N and O; shorter than any other contact.
_FEWEST_ATOMS = 10  # N, O, and two carbons that each carry three more.
_LARGEST_AMINO_ACID = 15
_MOST_ATOMS = 2000


def nitroxide_oxygens(residue: gemmi.Residue) -> list[str]:
    """The oxygens' names, by the bonds of a residue without hydrogens, else by its own name."""
    names: set[str] = set()
    if len(residue) >= _FEWEST_ATOMS and not _is_plain_amino_acid(residue):
        for atoms in _conformers(residue):
            if _FEWEST_ATOMS <= len(atoms) <= _MOST_ATOMS:
                names.update(_by_bonds(atoms))
    known = KNOWN_OXYGENS.get(residue.name.upper())
    return (
        sorted(names) or [atom.name for atom in residue if known and atom.name.upper() == known][:1]
    )


def field_angles_deg(residue: gemmi.Residue, atom: gemmi.Atom) -> tuple[float, float] | None:
    """θ and φ of the structure's z in the frame of the nitroxide whose O or N is `atom`.

    The label's x runs from N to O, and its z is normal to that and to the line between the two
    carbons on N. Reversing an axis changes no resonance, so both angles are given from 0 to 90°.
    """
    if atom.element.name not in ("N", "O") or _is_plain_amino_acid(residue):
        return None
    for atoms in _conformers(residue):
        own = np.array([a.name == atom.name and a.pos.dist(atom.pos) == 0 for a in atoms])
        if not own.any() or len(atoms) > _MOST_ATOMS:
            continue
        elements, xyz, bonded = _bonds(atoms)
        for n in np.flatnonzero((elements == "N") & (own | bonded[own.argmax()])):
            oxygens, carbons = (xyz[bonded[n] & (elements == name)] for name in "OC")
            if (len(oxygens), len(carbons)) == (1, 2):
                x = oxygens[0] - xyz[n]
                z = np.cross(x, carbons[1] - carbons[0])
                if z.any():
                    n_x, n_y, n_z = (abs(v[2]) / math.hypot(*v) for v in (x, np.cross(z, x), z))
                    theta, phi = math.atan2(math.hypot(n_x, n_y), n_z), math.atan2(n_y, n_x)
                    return round(math.degrees(theta), 2), round(math.degrees(phi), 2)
    return None


def _is_plain_amino_acid(residue: gemmi.Residue) -> bool:
    kind = gemmi.find_tabulated_residue(residue.name)
    return bool(kind and kind.is_standard()) and len(residue) <= _LARGEST_AMINO_ACID


def _conformers(residue: gemmi.Residue) -> list[list[gemmi.Atom]]:
    """The atoms of each alternate location with the shared ones. A repeated name starts a copy."""
    seen: Counter[tuple[str, str]] = Counter()
    groups: dict[tuple[str, int], list[gemmi.Atom]] = {}
    for atom in residue:
        groups.setdefault((atom.altloc, seen[atom.name, atom.altloc]), []).append(atom)
        seen[atom.name, atom.altloc] += 1
    shared = {atom.name: atom for atom in groups.get(("\0", 0), [])}
    return [list((shared | {a.name: a for a in atoms}).values()) for atoms in groups.values()]


def _bonds(atoms: list[gemmi.Atom]) -> tuple[Array, Array, Array]:
    """The atoms' elements and positions, and which pairs are bonded."""
    xyz = np.array([atom.pos.tolist() for atom in atoms])
    bonded = np.linalg.norm(xyz[:, None] - xyz, axis=-1) < _BOND_ANGSTROM
    np.fill_diagonal(bonded, False)
    return np.array([atom.element.name for atom in atoms]), xyz, bonded


def _by_bonds(atoms: list[gemmi.Atom]) -> list[str]:
    """Oxygens whose one bond is to a nitrogen between two fully substituted carbons.

    That leaves out nitro groups, oximes, hydroxamates and amine oxides.
    """
    elements, _, bonded = _bonds(atoms)
    bonds = bonded.sum(axis=1)
    carbons = (elements == "C") & (bonds >= 4)
    nitrogens = (elements == "N") & (bonds == 3) & (bonded[:, carbons].sum(axis=1) == 2)
    oxygens = (elements == "O") & (bonds == 1) & bonded[:, nitrogens].any(axis=1)
    return [atoms[index].name for index in np.flatnonzero(oxygens)]
