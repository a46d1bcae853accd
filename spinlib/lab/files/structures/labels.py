"""The spins of a structure: one a labelled site, in the structure's own frame."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from spinlib.checks.lists import listed
from spinlib.errors import InputError, check_integer, warn
from spinlib.lab.files.refusals import MAX_LISTED_SPINS, naming, one_line
from spinlib.lab.files.structures import nitroxides
from spinlib.lab.files.structures.pdb import RECOVERED_ATOM, RECOVERED_RESIDUE, read_models
from spinlib.lab.files.structures.residues import Atom, Residue, Site, overlap, with_sites
from spinlib.lab.files.text.units import NM_PER_ANGSTROM

_HOW_TO_SELECT = (
    "Choose atoms with --atoms [CHAIN:][RESIDUE:]ATOM, as in --atoms A:28:CB,A:48:CB or "
    "--atoms CYS:SG (atoms= in Python)."
)
_MOST_NAMED = 30
_Seen = list[tuple[Site, "LabelledSite", Residue]]
_SAME_ANCHOR_ANGSTROM, _RECENT = 1.4, 200  # half the least step of a backbone; sites to look back
_REACH_NM = 2  # no two rotamers of a label are further apart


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
    model = None if model is None else check_integer("model", model)
    chains, patterns = _items(chain), _items(atoms)
    sites: dict[tuple[Site, object], list[LabelledSite]] = {}
    alternates: _Seen = []
    unused, spinless, rejoined = set(patterns), {}, {}
    with naming(path):
        for number, site, residue in _residues(path, model, chains):
            matches = [(p, atom.name) for p in patterns for atom in _matching(p, residue)]
            unused -= {pattern for pattern, _ in matches}
            chosen = {name: [a for a in residue.atoms if a.name == name] for _, name in matches}
            spins = chosen.items() if patterns else list(enumerate(_spin_atoms(residue)))
            for which, positions in spins:
                found = [_label(atom, residue, number) for atom in positions]
                if not patterns or nitroxides.nitroxide_oxygens(residue):
                    site = _shared_site(site, found[0], residue, alternates)
                sites.setdefault((site, which), []).extend(found)
            if not (spins or patterns):
                spinless[site] = residue
            elif spins and residue.rejoined:
                rejoined[str(residue)] = True
            if len(sites) > MAX_LISTED_SPINS:
                raise InputError(f"That is more than {MAX_LISTED_SPINS} spins. Choose fewer atoms.")
        if unused:
            raise InputError(f"No atom matches {', '.join(sorted(unused))}. {_HOW_TO_SELECT}")
        labelled, kinds = {site for site, _ in sites}, {one[0].residue for one in sites.values()}
        lacking = [
            str(residue)
            for site, residue in spinless.items()
            if site not in labelled and nitroxides.looks_like_label(residue, kinds)
        ]
        lost = f"No spin for {_some(lacking)}: the nitroxide is incomplete, or torn apart."
        if not sites:
            cause = f" {lost}" if lacking else ""
            raise InputError(f"No nitroxide spin label was found.{cause} {_HOW_TO_SELECT}")
    if lacking:
        warn(f"{lost} {_HOW_TO_SELECT}")
    if rejoined:
        warn(
            f"The molecule of {_some(rejoined)} is wrapped across the periodic box, and is made "
            "whole. Separate molecules are left where they are: check the distances between them."
        )
    labels = [_most_occupied(site) for site in sites.values()]
    if several := [label for label in labels if label.conformers > 1]:
        spread_nm = max(label.spread_nm for label in several)
        doubt = " If its models are separate molecules, end the file's name in .pdb1."
        warn(
            f"Several conformers of {_some(several)}, up to {spread_nm:.2f} nm apart: the most "
            "occupied is taken, or the first of equals. --model chooses one model of an ensemble."
            f"{doubt if spread_nm > _REACH_NM else ''}"
        )
    return sorted(labels, key=_in_sequence)


def _items(given: str | Sequence[str] | None) -> list[str]:
    text = given if isinstance(given, str) else ",".join(map(str, given or ()))
    return text.replace(",", " ").split()


def _some(items: Iterable[object]) -> str:
    return listed([one_line(item) for item in items], _MOST_NAMED)


def _residues(
    path: str | Path, model: int | None, chains: list[str]
) -> Iterator[tuple[int, Site, Residue]]:
    """Every residue of the chosen model and chains, with its model's number and its site."""
    numbers, names = {}, {}
    assembly = re.search(r"\.pdb\d+(\.gz)?$", str(path).lower())  # its models are symmetry mates
    for number, residues in read_models(path):
        numbers[number] = True
        copy = number if assembly else 0
        for site, residue in with_sites(residues, copy) if model in (None, number) else ():
            names[residue.place.chain] = True
            if not chains or residue.place.chain in chains:
                yield number, site, residue
    if model is not None and numbers and model not in numbers:
        raise InputError(f"It has no model {model}. Its models are {_some(numbers)}.")
    if not names:
        raise InputError("It holds no atoms. Check that it is a whole PDB or mmCIF file.")
    if absent := [name for name in chains if name not in names]:
        raise InputError(f"It has no chain {_some(absent)}. Its chains are {_some(names)}.")


def _spin_atoms(residue: Residue) -> list[list[Atom]]:
    recovered = [atom for atom in residue.atoms if atom.name == RECOVERED_ATOM]
    if residue.place.name == RECOVERED_RESIDUE and recovered:
        return [recovered]
    return nitroxides.nitroxide_oxygens(residue)


def _matching(pattern: str, residue: Residue) -> list[Atom]:
    """The residue's atoms that fit ``[CHAIN:][RESIDUE:]ATOM``."""
    parts, place = pattern.split(":"), residue.place
    if len(parts) > 3:
        raise InputError(f"Cannot understand the atom {pattern!r}. {_HOW_TO_SELECT}")
    in_chain, in_residue, name = ["*"] * (3 - len(parts)) + parts
    residue_names = ("*", "", place.name.upper(), place.number.upper())
    if in_chain not in ("*", "", place.chain) or in_residue.upper() not in residue_names:
        return []
    return [atom for atom in residue.atoms if name.upper() in ("*", atom.name.upper())]


def _label(atom: Atom, residue: Residue, model: int) -> LabelledSite:
    x, y, z = (round(NM_PER_ANGSTROM * value, 9) for value in atom.xyz)
    if not math.isfinite(x + y + z):
        raise InputError(f"{atom.name} of {residue} has no coordinates.")
    theta_deg, phi_deg = nitroxides.field_angles_deg(residue, atom) or (None, None)
    place = residue.place
    site = place.chain, place.name, place.number, atom.name, atom.altloc, model
    occupancy = round(atom.occupancy, 4)
    return LabelledSite((x, y, z), *site, occupancy, theta_deg=theta_deg, phi_deg=phi_deg)


def _shared_site(site: Site, label: LabelledSite, residue: Residue, alternates: _Seen) -> Site:
    """Rotamers are one site, even if they are numbered as separate residues.

    They share their CA or CB. Failing those they overlap, as a biradical's bonded halves do not.
    """
    anchors = {atom.name: atom.xyz for atom in residue.atoms if atom.name in ("CA", "CB")}
    place_nm = label.position_nm
    for other_site, other, theirs in alternates[-_RECENT:]:
        if math.dist(other.position_nm, place_nm) < 2 * _REACH_NM:
            apart = [math.dist(a.xyz, anchors[a.name]) for a in theirs.atoms if a.name in anchors]
            rival = label.altloc != other.altloc or 0 < label.occupancy + other.occupancy <= 1.01
            clash = not apart and other.model == label.model and overlap(residue, theirs, not rival)
            if clash or min(apart, default=math.inf) < _SAME_ANCHOR_ANGSTROM:
                return other_site
    alternates.append((site, label, residue))
    return site


def _most_occupied(site: list[LabelledSite]) -> LabelledSite:
    best = max(site, key=lambda label: label.occupancy)
    spread_nm = max(math.dist(best.position_nm, label.position_nm) for label in site)
    return replace(best, conformers=len(site), spread_nm=round(spread_nm, 4))


def _in_sequence(label: LabelledSite) -> tuple[str, int, str]:
    """PDB and mmCIF list ligands in different orders; chain and number are the same in both."""
    digits = "".join(c for c in label.number if c in "-0123456789")
    return label.chain, int(digits or 0), label.number
