"""Read the records of a PDB file, also as molecular dynamics and rotamer programs write them.

gemmi is not used for this. It would refuse repeated model numbers, stop at an END between models,
take a residue's fourth letter for its chain, merge molecules that share their numbers, and read a
damaged coordinate as zero.
"""

import re
from collections.abc import Iterator

import gemmi

from spinlib.errors import InputError, warn
from spinlib.lab.files.refusals import one_line
from spinlib.lab.files.structures.nitroxides import KNOWN_OXYGENS
from spinlib.lab.files.structures.residues import Atom, Model, Place

_RECORD = re.compile(r"^(?:ATOM |HETATM|MODEL|END|CRYST1).*", re.MULTILINE | re.IGNORECASE)
_NUMBER = re.compile(r" *[+-]?(\d+\.?\d*|\.\d+) *")

# The fields of an atom's record. The format counts its columns from 1, and these count from 0.
_ATOM_NAME = slice(12, 16)
_ALTLOC = slice(16, 17)
_RESIDUE_NAME = slice(17, 21)
_CHAIN = slice(21, 22)
_RESIDUE_NUMBER = slice(22, 27)  # with its insertion code
_X = slice(30, 38)
_Y = slice(38, 46)
_Z = slice(46, 54)
_OCCUPANCY = slice(54, 60)
_SEGMENT = slice(72, 76)
_ELEMENT = slice(76, 78)

# Column 21 is blank in the standard. Some programs end a residue's name there, and others start a
# chain's. It must be a chain's where it follows a name that is known to have three letters.
_SHORT_RESIDUE_NAME = slice(17, 20)
_WIDE_CHAIN = slice(20, 22)
_KNOWN_NAMES = ["ALA", "GLY", "LEU", "VAL", "SER", "THR", "ILE", "PHE", "HOH", *KNOWN_OXYGENS]
_WIDE_CHAIN_AFTER_KNOWN_NAME = re.compile(
    rf"^(?:ATOM  |HETATM).{{11}}(?:{'|'.join(_KNOWN_NAMES)})(\S\S)", re.MULTILINE
)

_CELL = slice(6, 54)  # the three lengths and three angles of a CRYST1 record


def pdb_models(text: str) -> Iterator[Model]:
    """The models of a PDB file. Each MODEL, ENDMDL or END record ends one."""
    wide_chains = set(_WIDE_CHAIN_AFTER_KNOWN_NAME.findall(text))
    number = 1
    cell = gemmi.UnitCell()
    atoms: list[tuple[Place, Atom]] = []

    for record in _RECORD.finditer(text):
        line = record[0]
        if line[0].islower():
            line = line.upper()

        if line.startswith(("ATOM", "HETATM")):
            if not _has_coordinates(line):
                raise _no_coordinates(line, record)
            atoms.append((_place(line, wide_chains), _atom(line)))
        elif line.startswith("CRYST1"):
            cell = _unit_cell(line) or cell
        else:
            if atoms:
                yield Model(number, atoms, cell)
                number += 1
                atoms = []
            stated_number = re.match(r"MODEL\s*(\d{1,9})", line)
            if stated_number:
                number = int(stated_number[1])

    if atoms:
        # Many programs write no END. But a deposited file, which has SEQRES records, always does.
        if "\nSEQRES" in text or not text.endswith("\n"):
            warn("The PDB file has no END record. If it is truncated, labels may be missing.")
        yield Model(number, atoms, cell)


def _has_coordinates(line: str) -> bool:
    return len(line) >= _Z.stop and all(_NUMBER.fullmatch(line[axis]) for axis in (_X, _Y, _Z))


def _no_coordinates(line: str, record: re.Match[str]) -> InputError:
    """The refusal of an atom's record, with its line number and the likely cause."""
    text = record.string
    line_number = text.count("\n", 0, record.start()) + 1
    truncated = len(line) < _Z.stop and record.end() == len(text)
    cause = "The file is truncated" if truncated else "Its columns moved"
    return InputError(
        f"Line {line_number} has no coordinates in columns 31 to 54: {one_line(line)!r}. "
        f"{cause}: save it again."
    )


def _place(line: str, wide_chains: set[str]) -> Place:
    """Where an atom belongs. Its segment stands in for a chain that is blank."""
    if line[_WIDE_CHAIN] in wide_chains:
        name = line[_SHORT_RESIDUE_NAME].strip()
        chain = line[_WIDE_CHAIN]
    else:
        name = line[_RESIDUE_NAME].strip()
        chain = line[_CHAIN].strip()

    segment = line[_SEGMENT].strip()
    return Place(chain or segment, segment, line[_RESIDUE_NUMBER].strip(), name)


def _atom(line: str) -> Atom:
    name = line[_ATOM_NAME].strip()
    xyz = (float(line[_X]), float(line[_Y]), float(line[_Z]))
    occupancy = float(line[_OCCUPANCY]) if _NUMBER.fullmatch(line[_OCCUPANCY]) else 1.0
    return Atom(name, line[_ALTLOC].strip(), xyz, occupancy, line[_ELEMENT].strip())


def _unit_cell(line: str) -> gemmi.UnitCell | None:
    """The cell of a CRYST1 record, or None if its numbers describe none."""
    numbers = [float(text) for text in re.findall(r"\d+\.\d+", line[_CELL])]
    angles_deg = numbers[3:]
    if len(numbers) == 6 and all(0 < angle < 180 for angle in angles_deg):
        return gemmi.UnitCell(*numbers)
    return None
