"""The spins of a structure: one a labelled site, in the structure's own frame."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import gemmi
import numpy as np

from spinlib.arrays import Array
from spinlib.errors import InputError, check_integer, warn
from spinlib.io.limits import MAX_SPINS
from spinlib.io.refusals import naming, one_line
from spinlib.io.structures.models import read_models
from spinlib.io.structures.nitroxides import KNOWN_OXYGENS, field_angles_deg, nitroxide_oxygens
from spinlib.io.structures.pdb_out import RECOVERED_ATOM, RECOVERED_RESIDUE
from spinlib.io.text.units import NM_PER_ANGSTROM

_HOW_TO_SELECT = (
    "Choose atoms with --atoms [CHAIN:][RESIDUE:]ATOM, as in --atoms A:28:CB,A:48:CB or "
    "--atoms CYS:SG (atoms= in Python)."
)
_OVERLAP_ANGSTROM = 2.5


@dataclass(frozen=True)
class Label:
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
) -> list[Label]:
    """The nitroxide oxygens of a PDB or mmCIF file, or the `atoms` chosen instead.

    Where alternate locations or models give a site several positions, the one with the highest
    occupancy is taken, and on a tie the first in the file. `model` and `chain` narrow the search.
    Each of `atoms` is ``[CHAIN:][RESIDUE:]ATOM``, with a residue's number or name, or ``*``.
    """
    model = None if model is None else check_integer("model", model)
    chains, patterns = _items(chain), _items(atoms)
    sites: dict[tuple[str, ...], list[Label]] = {}
    alternates: list[tuple[tuple[str, ...], str, int, Array]] = []
    unused, bare = set(patterns), {}
    with naming(path):
        for number, chain_name, residue in _residues(path, model, chains):
            if patterns:
                matches = [(p, n) for p in patterns for n in _matching(p, chain_name, residue)]
                unused -= {pattern for pattern, _ in matches}
                names = list(dict.fromkeys(name for _, name in matches))
            else:
                names = _spin_atoms(residue)
            place = (chain_name, residue.segment, str(residue.seqid))
            if not (patterns or names) and residue.name in KNOWN_OXYGENS:
                bare[place] = f"{residue.name} {chain_name}{residue.seqid}"
            for index, name in enumerate(names):
                found = [_label(a, residue, chain_name, number) for a in residue if a.name == name]
                key: tuple[str, ...] = (*place, name if patterns else str(index))
                if not patterns and len(found) == 1 and found[0].altloc:
                    key = _shared_site(key, found[0], residue, alternates)
                sites.setdefault(key, []).extend(found)
            if len(sites) > MAX_SPINS:
                raise InputError(f"That is more than {MAX_SPINS} spins. Choose fewer atoms.")
        if unused:
            raise InputError(f"No atom matches {', '.join(sorted(unused))}. {_HOW_TO_SELECT}")
        labelled = {key[:3] for key in sites}
        if lacking := [name for place, name in bare.items() if place not in labelled]:
            warn(f"No spin for {_some(lacking)}: the nitroxide oxygen is not in the model.")
        if not sites:
            raise InputError(f"No nitroxide spin label was found. {_HOW_TO_SELECT}")
    labels = [_most_occupied(site) for site in sites.values()]
    if several := [label for label in labels if label.conformers > 1]:
        warn(
            f"Several conformers of {_some(several)}, up to "
            f"{max(label.spread_nm for label in several):.2f} nm apart: the most occupied is "
            "taken, or the first of equals. --model chooses one model of an ensemble."
        )
    return sorted(labels, key=_in_sequence)


def _items(given: str | Sequence[str] | None) -> list[str]:
    text = given if isinstance(given, str) else ",".join(map(str, given or ()))
    return text.replace(",", " ").split()


def _some(items: Iterable[object]) -> str:
    return one_line(", ".join(map(str, items)), 200)


def _residues(
    path: str | Path, model: int | None, chains: list[str]
) -> Iterator[tuple[int, str, gemmi.Residue]]:
    """Every residue of the chosen model and chains, with its model's number and chain's name."""
    numbers, names = {}, {}
    for number, content in read_models(path):
        numbers[number] = True
        for chain in content if model in (None, number) else ():
            names[chain.name] = True
            if not chains or chain.name in chains:
                yield from ((number, chain.name, residue) for residue in chain)
    if model is not None and numbers and model not in numbers:
        raise InputError(f"It has no model {model}. Its models are {_some(numbers)}.")
    if not names:
        raise InputError("It holds no atoms. Check that it is a whole PDB or mmCIF file.")
    if absent := [name for name in chains if name not in names]:
        raise InputError(f"It has no chain {_some(absent)}. Its chains are {_some(names)}.")


def _spin_atoms(residue: gemmi.Residue) -> list[str]:
    if residue.name == RECOVERED_RESIDUE and residue.find_atom(RECOVERED_ATOM, "*"):
        return [RECOVERED_ATOM]
    return nitroxide_oxygens(residue)


def _matching(pattern: str, chain: str, residue: gemmi.Residue) -> list[str]:
    """The names of the residue's atoms that fit ``[CHAIN:][RESIDUE:]ATOM``."""
    parts = pattern.split(":")
    if len(parts) > 3:
        raise InputError(f"Cannot understand the atom {pattern!r}. {_HOW_TO_SELECT}")
    in_chain, in_residue, name = ["*"] * (3 - len(parts)) + parts
    residue_names = ("*", "", residue.name.upper(), str(residue.seqid).upper())
    if in_chain not in ("*", "", chain) or in_residue.upper() not in residue_names:
        return []
    return [atom.name for atom in residue if name.upper() in ("*", atom.name.upper())]


def _label(atom: gemmi.Atom, residue: gemmi.Residue, chain: str, model: int) -> Label:
    x, y, z = (round(NM_PER_ANGSTROM * value, 9) for value in atom.pos.tolist())
    if not math.isfinite(x + y + z):
        raise InputError(f"{atom.name} of {residue.name} {residue.seqid} has no coordinates.")
    altloc, number = atom.altloc.strip("\0"), str(residue.seqid)
    theta_deg, phi_deg = field_angles_deg(residue, atom) or (None, None)
    site = chain, residue.name, number, atom.name, altloc, model
    return Label((x, y, z), *site, round(atom.occ, 4), theta_deg=theta_deg, phi_deg=phi_deg)


def _shared_site(
    key: tuple[str, ...],
    label: Label,
    residue: gemmi.Residue,
    alternates: list[tuple[tuple[str, ...], str, int, Array]],
) -> tuple[str, ...]:
    """Alternate locations numbered as separate residues are one site where their atoms overlap."""
    xyz = np.array([atom.pos.tolist() for atom in residue])
    for other_key, altloc, model, other_xyz in alternates:
        rival = model == label.model and altloc != label.altloc and other_key[-1] == key[-1]
        if rival and np.linalg.norm(xyz[:, None] - other_xyz, axis=-1).min() < _OVERLAP_ANGSTROM:
            return other_key
    alternates.append((key, label.altloc, label.model, xyz))
    return key


def _most_occupied(site: list[Label]) -> Label:
    best = max(site, key=lambda label: label.occupancy)
    spread_nm = max(math.dist(best.position_nm, label.position_nm) for label in site)
    return replace(best, conformers=len(site), spread_nm=round(spread_nm, 4))


def _in_sequence(label: Label) -> tuple[str, int, str]:
    """PDB and mmCIF list ligands in different orders; chain and number are the same in both."""
    digits = "".join(c for c in label.number if c in "-0123456789")
    return label.chain, int(digits or 0), label.number
