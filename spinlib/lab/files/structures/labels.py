"""The spins of a structure: one for each labelled site, in the structure's own frame.

Every position of every spin is collected first, from all alternate locations, rotamers and models.
Each spin then takes its most occupied position. Whatever is doubtful draws a warning.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from spinlib.errors import InputError, check_integer, warn
from spinlib.lab.files.refusals import MAX_LISTED_SPINS, naming
from spinlib.lab.files.structures import nitroxides
from spinlib.lab.files.structures.pdb import RECOVERED_ATOM, RECOVERED_RESIDUE, RECOVERED_UPWARD
from spinlib.lab.files.structures.residues import Atom, Residue, Site, fit_one_site, overlap
from spinlib.lab.files.structures.selection import (
    HOW_TO_SELECT,
    chosen_residues,
    matching_atoms,
    name_some,
    split_choices,
)
from spinlib.lab.files.text.units import NM_PER_ANGSTROM

_ANCHORS = ("CA", "CB")  # the atoms that all rotamers of a residue have in the same place
_SAME_ANCHOR_ANGSTROM = 1.4  # half the least step along a backbone
_REACH_NM = 2  # No two rotamers of a label are further apart.
_RECENT_SITES = 200  # A rotamer is compared with only so many earlier sites, to bound the time.


@dataclass(frozen=True)
class LabelledSite:
    """One spin. Its site has `conformers` positions, up to `spread_nm` from this one.

    `theta_deg` and `phi_deg` give the structure's z, and so the field, in the nitroxide's own
    frame. They are None where the atoms do not define one.
    """

    position_nm: tuple[float, float, float]
    chain: str
    residue: str
    number: str
    atom: str
    altloc: str
    model: int
    occupancy: float
    conformers: int = 1
    spread_nm: float = 0.0
    theta_deg: float | None = None
    phi_deg: float | None = None

    def __str__(self) -> str:
        return f"{self.residue} {self.chain}{self.number}"


def find_labels(
    path: str | Path,
    *,
    model: int | None = None,
    chain: str | Sequence[str] | None = None,
    atoms: str | Sequence[str] | None = None,
) -> list[LabelledSite]:
    """The nitroxide oxygens of a PDB or mmCIF file, or the `atoms` chosen instead.

    Where alternate locations or models give a site several positions, the one with the highest
    occupancy is taken, and on a tie the first in the file. `model` and `chain` narrow the search.
    Each of `atoms` is ``[CHAIN:][RESIDUE:]ATOM``, with a residue's number or name, or ``*``.
    """
    if model is not None:
        model = check_integer("model", model)
    chains = split_choices(chain)
    spins = _Spins(patterns=split_choices(atoms))

    with naming(path):
        for model_number, site, residue in chosen_residues(path, model, chains):
            spins.add_residue(residue, site, model_number)

        if spins.unmatched:
            unmatched = ", ".join(sorted(spins.unmatched))
            raise InputError(f"No atom matches {unmatched}. {HOW_TO_SELECT}")

        incomplete = spins.incomplete_labels()
        if not spins.positions:
            cause = f" {_no_spin_for(incomplete)}" if incomplete else ""
            raise InputError(f"No nitroxide spin label was found.{cause} {HOW_TO_SELECT}")

    if incomplete:
        warn(f"{_no_spin_for(incomplete)} {HOW_TO_SELECT}")
    if spins.rejoined:
        warn(
            f"The molecule of {name_some(spins.rejoined)} is wrapped across the periodic box, and "
            "is made whole. Separate molecules are left where they are: check the distances "
            "between them."
        )

    labels = [_most_occupied(positions) for positions in spins.positions.values()]
    _warn_of_conformers(labels)
    return sorted(labels, key=_sequence_order)


class _Rotamer(NamedTuple):
    """A labelled residue, with its site and the first position of its spin."""

    site: Site
    label: LabelledSite
    residue: Residue


class _Spins:
    """The positions of each spin, collected from one residue after another."""

    def __init__(self, patterns: list[str]) -> None:
        self.patterns = patterns
        self.unmatched = set(patterns)

        # A residue may hold several spins. They are told apart by name if chosen, else by order.
        self.positions: dict[tuple[Site, str | int], list[LabelledSite]] = {}
        self.spinless: dict[Site, Residue] = {}
        self.rejoined: dict[str, None] = {}  # a set of residues' names that keeps their order
        self.recent_rotamers: deque[_Rotamer] = deque(maxlen=_RECENT_SITES)

    def add_residue(self, residue: Residue, site: Site, model: int) -> None:
        """Add the positions of the residue's spins to those of its site."""
        spins = self._chosen_atoms(residue) if self.patterns else _spin_atoms(residue)
        if not spins and not self.patterns:
            self.spinless[site] = residue
        if spins and residue.rejoined:
            self.rejoined[str(residue)] = None

        for spin, atoms in spins.items():
            positions = [_label_at(atom, residue, model) for atom in atoms]
            is_label = not self.patterns or nitroxides.nitroxide_oxygens(residue)
            if is_label:
                site = self._shared_site(_Rotamer(site, positions[0], residue))
            self.positions.setdefault((site, spin), []).extend(positions)

        if len(self.positions) > MAX_LISTED_SPINS:
            raise InputError(f"That is more than {MAX_LISTED_SPINS} spins. Choose fewer atoms.")

    def incomplete_labels(self) -> list[Residue]:
        """The residues that look like labels, but whose sites have no spin."""
        labelled_sites = {site for site, _ in self.positions}
        label_names = {positions[0].residue for positions in self.positions.values()}
        return [
            residue
            for site, residue in self.spinless.items()
            if site not in labelled_sites and nitroxides.looks_like_label(residue, label_names)
        ]

    def _chosen_atoms(self, residue: Residue) -> dict[str | int, list[Atom]]:
        """The alternate locations of each atom that fits a pattern, by the atom's name."""
        chosen: dict[str | int, list[Atom]] = {}
        for pattern in self.patterns:
            for atom in matching_atoms(pattern, residue):
                chosen[atom.name] = residue.atoms_named(atom.name)
                self.unmatched.discard(pattern)
        return chosen

    def _shared_site(self, rotamer: _Rotamer) -> Site:
        """The site of an earlier rotamer of the same label, or else this rotamer's own.

        Some programs number the rotamers of one label as separate residues.
        """
        for earlier in self.recent_rotamers:
            if _are_one_label(rotamer, earlier):
                return earlier.site
        self.recent_rotamers.append(rotamer)
        return rotamer.site


def _spin_atoms(residue: Residue) -> dict[str | int, list[Atom]]:
    """The alternate locations of each nitroxide oxygen, or of a spin that spinlib recovered."""
    if residue.place.name == RECOVERED_RESIDUE:
        recovered = residue.atoms_named(RECOVERED_ATOM) or residue.atoms_named(RECOVERED_UPWARD)
        if recovered:
            return {0: recovered}
    return dict(enumerate(nitroxides.nitroxide_oxygens(residue)))


def _label_at(atom: Atom, residue: Residue, model: int) -> LabelledSite:
    x_nm, y_nm, z_nm = (round(NM_PER_ANGSTROM * value, 9) for value in atom.xyz)
    if not math.isfinite(x_nm + y_nm + z_nm):
        raise InputError(f"{atom.name} of {residue} has no coordinates.")

    theta_deg, phi_deg = nitroxides.field_angles_deg(residue, atom) or (None, None)
    return LabelledSite(
        position_nm=(x_nm, y_nm, z_nm),
        chain=residue.place.chain,
        residue=residue.place.name,
        number=residue.place.number,
        atom=atom.name,
        altloc=atom.altloc,
        model=model,
        occupancy=round(atom.occupancy, 4),
        theta_deg=theta_deg,
        phi_deg=phi_deg,
    )


def _are_one_label(one: _Rotamer, other: _Rotamer) -> bool:
    """Whether two residues are rotamers of one label.

    Rotamers share their CA or CB. If they lack those atoms, they are rotamers when they overlap,
    which the bonded halves of a biradical do not.
    """
    if math.dist(one.label.position_nm, other.label.position_nm) >= 2 * _REACH_NM:
        return False

    anchors = {atom.name: atom.xyz for atom in one.residue.atoms if atom.name in _ANCHORS}
    anchor_gaps_angstrom = [
        math.dist(atom.xyz, anchors[atom.name])
        for atom in other.residue.atoms
        if atom.name in anchors
    ]
    if anchor_gaps_angstrom:
        return min(anchor_gaps_angstrom) < _SAME_ANCHOR_ANGSTROM

    if one.label.model != other.label.model:
        return False
    altlocs_differ = one.label.altloc != other.label.altloc
    are_alternatives = altlocs_differ or fit_one_site(one.label.occupancy, other.label.occupancy)
    return overlap(one.residue, other.residue, may_be_bonded=not are_alternatives)


def _most_occupied(positions: list[LabelledSite]) -> LabelledSite:
    best = max(positions, key=lambda label: label.occupancy)
    spread_nm = max(math.dist(best.position_nm, label.position_nm) for label in positions)
    return replace(best, conformers=len(positions), spread_nm=round(spread_nm, 4))


def _no_spin_for(residues: list[Residue]) -> str:
    return f"No spin for {name_some(residues)}: the nitroxide is incomplete, or torn apart."


def _warn_of_conformers(labels: list[LabelledSite]) -> None:
    with_several = [label for label in labels if label.conformers > 1]
    if not with_several:
        return

    spread_nm = max(label.spread_nm for label in with_several)
    message = (
        f"Several conformers of {name_some(with_several)}, up to {spread_nm:.2f} nm apart: the "
        "most occupied is taken, or the first of equals. --model chooses one model of an ensemble."
    )
    if spread_nm > _REACH_NM:
        message += " If its models are separate molecules, end the file's name in .pdb1."
    warn(message)


def _sequence_order(label: LabelledSite) -> tuple[str, int, str]:
    """By chain and number, which PDB and mmCIF share, though they list ligands in other orders."""
    digits = "".join(character for character in label.number if character in "-0123456789")
    return label.chain, int(digits or 0), label.number
