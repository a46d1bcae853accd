"""Choose within a structure: a model, some chains, and atoms by pattern."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from spinlib.checks.lists import listed
from spinlib.errors import InputError
from spinlib.lab.files.refusals import one_line
from spinlib.lab.files.structures.models import read_models
from spinlib.lab.files.structures.residues import Atom, Residue, Site, with_sites

HOW_TO_SELECT = (
    "Choose atoms with --atoms [CHAIN:][RESIDUE:]ATOM, as in --atoms A:28:CB,A:48:CB or "
    "--atoms CYS:SG (atoms= in Python)."
)

_MOST_NAMED = 30  # in one message
_ANY = ("*", "")

# The models of a biological assembly, such as 1abc.pdb1, are symmetry mates and not conformers.
_ASSEMBLY_SUFFIX = re.compile(r"\.pdb\d+(\.gz)?$")


def split_choices(given: str | Sequence[str] | None) -> list[str]:
    """The chains or patterns in a string or in a list of strings, parted by commas or spaces."""
    if not isinstance(given, str):
        given = ",".join(str(item) for item in given or ())
    return given.replace(",", " ").split()


def name_some(items: Iterable[object]) -> str:
    """The first of the items, listed for a message."""
    return listed([one_line(item) for item in items], _MOST_NAMED)


def chosen_residues(
    path: str | Path, model: int | None, chains: list[str]
) -> Iterator[tuple[int, Site, Residue]]:
    """Every residue of the chosen model and chains, after its model's number and its site.

    Once the file has been read, a model or a chain that it lacks is refused.
    """
    is_assembly = _ASSEMBLY_SUFFIX.search(str(path).lower())

    # These dictionaries serve as sets that keep the file's order.
    models_found: dict[int, None] = {}
    chains_found: dict[str, None] = {}
    for number, residues in read_models(path):
        models_found[number] = None
        if model is not None and number != model:
            continue

        for site, residue in with_sites(residues, copy=number if is_assembly else 0):
            chains_found[residue.place.chain] = None
            if not chains or residue.place.chain in chains:
                yield number, site, residue

    if model is not None and models_found and model not in models_found:
        raise InputError(f"It has no model {model}. Its models are {name_some(models_found)}.")
    if not chains_found:
        raise InputError("It holds no atoms. Check that it is a whole PDB or mmCIF file.")
    absent = [chain for chain in chains if chain not in chains_found]
    if absent:
        raise InputError(
            f"It has no chain {name_some(absent)}. Its chains are {name_some(chains_found)}."
        )


def matching_atoms(pattern: str, residue: Residue) -> list[Atom]:
    """The residue's atoms that fit ``[CHAIN:][RESIDUE:]ATOM``. Only the chain's case matters."""
    parts = pattern.split(":")
    if len(parts) > 3:
        raise InputError(f"Cannot understand the atom {pattern!r}. {HOW_TO_SELECT}")
    omitted = ["*"] * (3 - len(parts))
    chain, name_or_number, atom_name = omitted + parts

    place = residue.place
    if chain not in (*_ANY, place.chain):
        return []
    if name_or_number.upper() not in (*_ANY, place.name.upper(), place.number.upper()):
        return []
    return [atom for atom in residue.atoms if atom_name.upper() in ("*", atom.name.upper())]
