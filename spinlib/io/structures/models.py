"""The models of a PDB or mmCIF file, gzipped or not, through gemmi."""

import gzip
import re
from collections.abc import Iterator
from pathlib import Path

import gemmi

from spinlib.errors import InputError, warn
from spinlib.io.limits import MAX_STRUCTURE_BYTES, MB, check_file
from spinlib.io.refusals import damaged, one_line
from spinlib.io.text.encoding import decode, read_text

_SUFFIXES = {".pdb", ".ent", ".pdb1", ".cif", ".mmcif", ".gz"}
_GZIP = b"\x1f\x8b"
_CIF = re.compile(r"^[ \t]*_atom_site\.", re.MULTILINE | re.IGNORECASE)
_RECORD = re.compile(r"^(?:ATOM |HETATM|MODEL|END).*", re.MULTILINE | re.IGNORECASE)
_COORDINATE = re.compile(r" *[+-]?(\d+\.?\d*|\.\d+) *")


def is_structure(path: str | Path) -> bool:
    """Whether the file is a structure, by its suffix or else by how it begins."""
    check_file(path)
    with open(path, "rb") as file:
        start = decode(file.read(MB))
    atoms = re.search(r"^(ATOM  |HETATM)[ \d]{5} .{42}|^data_\S+\s+[#_l]", start, re.MULTILINE)
    return Path(path).suffix.lower() in _SUFFIXES or bool(atoms)


def read_models(path: str | Path) -> Iterator[tuple[int, gemmi.Model]]:
    """Each model with its number in the file, without hydrogens."""
    # gemmi counts columns in bytes, so each character must be one.
    text = _text(path).encode("ascii", "replace").decode()
    pieces = [(None, text)] if _CIF.search(text) else _pdb_models(text)
    for number, piece in pieces:
        with damaged("mmCIF" if number is None else "PDB"):
            if number is None:
                blocks = gemmi.cif.read_string(piece)
                block = next(b for b in blocks if b.find_values("_atom_site.Cartn_x"))
                structure = gemmi.make_structure_from_block(block)
            else:
                structure = gemmi.read_pdb_string(piece)
        structure.remove_hydrogens()
        for model in structure:
            yield model.num if number is None else number, model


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


def _pdb_models(text: str) -> Iterator[tuple[int, str]]:
    """The atom records of each model.

    Rotamer programs repeat model numbers and write END between models, which gemmi would refuse
    or stop at; and gemmi reads a damaged coordinate as zero.
    """
    number, line = 1, ""
    atoms: list[str] = []
    for record in _RECORD.finditer(text):
        line = record[0].upper() if record[0][:1].islower() else record[0]
        if line.startswith(("ATOM", "HETATM")):
            if len(line) < 54 or not all(
                _COORDINATE.fullmatch(line, i, i + 8) for i in (30, 38, 46)
            ):
                raise InputError(
                    f"Line {text.count(chr(10), 0, record.start()) + 1} has no coordinates in "
                    f"columns 31 to 54: {one_line(line)!r}. The file is truncated, or its "
                    "columns have moved: save it again."
                )
            atoms.append(line[:78].ljust(80))
        elif line.startswith(("MODEL", "END")):
            if atoms:
                yield number, "\n".join(atoms)
                number, atoms = number + 1, []
            if stated := re.match(r"MODEL\s*(\d{1,9})", line):
                number = int(stated[1])
    if atoms:
        if "\nSEQRES" in text or not text.endswith("\n"):
            warn("The PDB file has no END record. If it is truncated, labels may be missing.")
        yield number, "\n".join(atoms)
