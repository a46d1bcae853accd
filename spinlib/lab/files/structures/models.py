"""The models of a PDB or mmCIF file, gzipped or not."""

import gzip
import re
from collections.abc import Iterator
from pathlib import Path

import gemmi

from spinlib.errors import InputError, warn
from spinlib.lab.files.refusals import MAX_STRUCTURE_BYTES, MB, check_file, damaged, one_line
from spinlib.lab.files.structures.nitroxides import KNOWN_OXYGENS
from spinlib.lab.files.structures.residues import Atom, Place, Residue, gather
from spinlib.lab.files.text.encoding import decode, read_text

_SUFFIXES = {".pdb", ".ent", ".pdb1", ".cif", ".mmcif", ".gz"}
_OTHER_FORMATS = {
    **dict.fromkeys((".gro", ".g96", ".tpr", ".xtc", ".trr"), "a GROMACS file"),
    **dict.fromkeys((".psf", ".dcd", ".crd"), "a CHARMM, NAMD or Amber file"),
    **dict.fromkeys((".prmtop", ".parm7", ".inpcrd", ".rst7"), "an Amber file"),
    **dict.fromkeys((".mol", ".mol2", ".sdf"), "a MOL, MOL2 or SDF molecule"),
    **dict.fromkeys((".bcif", ".mmtf"), "a binary form of mmCIF"),
}
_GZIP = b"\x1f\x8b"
_CIF = re.compile(r"^[ \t]*_atom_site\.", re.MULTILINE | re.IGNORECASE)
_RECORD = re.compile(r"^(?:ATOM |HETATM|MODEL|END|CRYST1).*", re.MULTILINE | re.IGNORECASE)
_PLAIN = "|".join(["ALA", "GLY", "LEU", "VAL", "SER", "THR", "ILE", "PHE", "HOH", *KNOWN_OXYGENS])
_WIDE_CHAIN = re.compile(rf"^(?:ATOM  |HETATM).{{11}}(?:{_PLAIN})(\S\S)", re.MULTILINE)
_NUMBER = re.compile(r" *[+-]?(\d+\.?\d*|\.\d+) *")


def is_structure(path: str | Path) -> bool:
    """Whether the file is a structure, by its suffix or else by how it begins."""
    check_file(path)
    with open(path, "rb") as file:
        start = decode(file.read(MB))
    atoms = re.search(r"^(ATOM  |HETATM)[ \d]{5} .{42}|^data_\S+\s+[#_l]", start, re.MULTILINE)
    return Path(path).suffix.lower() in {*_SUFFIXES, *_OTHER_FORMATS} or bool(atoms)


def read_models(path: str | Path) -> Iterator[tuple[int, list[Residue]]]:
    """The residues of each model, with its number in the file."""
    if name := _OTHER_FORMATS.get(Path(path).suffix.lower()):
        check_file(path)
        raise InputError(
            f"It is {name}, which spinlib does not read. Save one frame as PDB or mmCIF, from a "
            "viewer or, for GROMACS, with gmx editconf -f IN -o OUT.pdb."
        )
    text = _text(path).replace("\N{NO-BREAK SPACE}", " ")
    if not _CIF.search(text):
        yield from _pdb_models(text)
        return
    with damaged("mmCIF"):
        blocks = gemmi.cif.read_string(text.encode("ascii", "replace").decode())
        block = next((b for b in blocks if b.find_values("_atom_site.Cartn_x")), None)
        structure = gemmi.make_structure_from_block(block) if block else gemmi.Structure()
    for model in structure:
        atoms = (
            (
                Place(chain.name, "", str(residue.seqid), residue.name),
                Atom(
                    a.name, a.altloc.strip("\0"), (a.pos.x, a.pos.y, a.pos.z), a.occ, a.element.name
                ),
            )
            for chain in model
            for residue in chain
            for a in residue
        )
        yield model.num, gather(atoms, structure.cell)


def _text(path: str | Path) -> str:
    check_file(path, MAX_STRUCTURE_BYTES)
    with open(path, "rb") as file:
        if file.read(2) != _GZIP:
            return read_text(path, MAX_STRUCTURE_BYTES)
    with damaged("gzip"), gzip.open(path) as packed:
        size = 0
        while block := packed.read(MB):
            if (size := size + len(block)) > MAX_STRUCTURE_BYTES:
                raise InputError(
                    f"Unpacked, it exceeds the limit of {MAX_STRUCTURE_BYTES // MB} MB. Save the "
                    "labelled chains alone."
                )
        packed.seek(0)
        return decode(packed.read(size))


def _pdb_models(text: str) -> Iterator[tuple[int, list[Residue]]]:
    """The models of a PDB file, as molecular dynamics and rotamer programs write it too.

    gemmi would refuse repeated model numbers, stop at an END between models, take a residue's
    fourth letter for its chain, merge molecules that share their numbers, and read a damaged
    coordinate as zero.
    """
    wide_chains = set(_WIDE_CHAIN.findall(text))
    number, cell = 1, gemmi.UnitCell()
    atoms: list[tuple[Place, Atom]] = []
    for record in _RECORD.finditer(text):
        line = record[0].upper() if record[0][:1].islower() else record[0]
        if line.startswith(("ATOM", "HETATM")):
            if len(line) < 54 or not all(_NUMBER.fullmatch(line, i, i + 8) for i in (30, 38, 46)):
                cut = len(line) < 54 and record.end() == len(text)
                raise InputError(
                    f"Line {text.count(chr(10), 0, record.start()) + 1} has no coordinates in "
                    f"columns 31 to 54: {one_line(line)!r}. "
                    f"{'The file is truncated' if cut else 'Its columns moved'}: save it again."
                )
            atoms.append(_pdb_atom(line, wide_chains))
        elif line.startswith("CRYST1"):
            sizes = [float(size) for size in re.findall(r"\d+\.\d+", line[6:54])]
            if len(sizes) == 6 and all(0 < angle < 180 for angle in sizes[3:]):
                cell = gemmi.UnitCell(*sizes)
        else:
            if atoms:
                yield number, gather(atoms, cell)
                number, atoms = number + 1, []
            if stated := re.match(r"MODEL\s*(\d{1,9})", line):
                number = int(stated[1])
    if atoms:
        if "\nSEQRES" in text or not text.endswith("\n"):
            warn("The PDB file has no END record. If it is truncated, labels may be missing.")
        yield number, gather(atoms, cell)


def _pdb_atom(line: str, wide_chains: set[str]) -> tuple[Place, Atom]:
    """Column 21 ends a residue's name, unless it starts one of the `wide_chains`."""
    split = 20 if line[20:22] in wide_chains else 21
    segment = line[72:76].strip()
    chain, number, name = line[split:22].strip(), line[22:27].strip(), line[17:split].strip()
    xyz = float(line[30:38]), float(line[38:46]), float(line[46:54])
    occupancy = float(line[54:60]) if _NUMBER.fullmatch(line, 54, 60) else 1.0
    atom = Atom(line[12:16].strip(), line[16].strip(), xyz, occupancy, line[76:78].strip())
    return Place(chain or segment, segment, number, name), atom
