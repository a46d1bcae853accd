"""The models of a structure file, each as a list of residues.

The file may be PDB or mmCIF, and may be gzipped. gemmi reads mmCIF, and `pdb_records` reads PDB.
"""

import gzip
import re
from collections.abc import Iterator
from pathlib import Path

import gemmi

from spinlib.errors import InputError
from spinlib.lab.files.refusals import MAX_STRUCTURE_BYTES, MB, check_file, damaged
from spinlib.lab.files.structures.pdb_records import pdb_models
from spinlib.lab.files.structures.periodic import make_whole
from spinlib.lab.files.structures.residues import Atom, Model, Place, Residue, gather
from spinlib.lab.files.text.encoding import decode_file, read_text

_SUFFIXES = {".pdb", ".ent", ".pdb1", ".cif", ".mmcif", ".gz"}

# These are not read, but are named in the refusal.
_OTHER_FORMATS = {
    **dict.fromkeys((".gro", ".g96", ".tpr", ".xtc", ".trr"), "a GROMACS file"),
    **dict.fromkeys((".psf", ".dcd", ".crd"), "a CHARMM, NAMD or Amber file"),
    **dict.fromkeys((".prmtop", ".parm7", ".inpcrd", ".rst7"), "an Amber file"),
    **dict.fromkeys((".mol", ".mol2", ".sdf"), "a MOL, MOL2 or SDF molecule"),
    **dict.fromkeys((".bcif", ".mmtf"), "a binary form of mmCIF"),
}

_GZIP_SIGNATURE = b"\x1f\x8b"
_PDB_ATOM = re.compile(r"^(ATOM  |HETATM)[ \d]{5} .{42}", re.MULTILINE)
_CIF_BLOCK = re.compile(r"^data_\S+\s+[#_l]", re.MULTILINE)  # then a comment, a tag or "loop_"
_CIF_ATOMS = re.compile(r"^[ \t]*_atom_site\.", re.MULTILINE | re.IGNORECASE)

# Each atom needs one column of each of these groups.
_NEEDED_COLUMNS = (
    ("Cartn_x",),
    ("Cartn_y",),
    ("Cartn_z",),
    ("label_atom_id", "auth_atom_id"),
    ("label_comp_id", "auth_comp_id"),
    ("label_seq_id", "auth_seq_id"),
)
# Some programs leave these out, and gemmi then reads no atom. Each is filled with its default.
_DEFAULT_COLUMNS = {
    "id": "0",
    "type_symbol": "X",
    "label_alt_id": ".",
    "label_asym_id": "A",
    "occupancy": "1",
    "B_iso_or_equiv": "0",
}


def is_structure(path: str | Path) -> bool:
    """Whether the file is a structure, by its suffix or else by how it begins."""
    check_file(path)
    suffix = Path(path).suffix.lower()
    if suffix in _SUFFIXES or suffix in _OTHER_FORMATS:
        return True

    with open(path, "rb") as file:
        start = decode_file(file.read(MB))
    return bool(_PDB_ATOM.search(start) or _CIF_BLOCK.search(start))


def read_models(path: str | Path) -> Iterator[tuple[int, list[Residue]]]:
    """The number of each model in the file, and its residues, with wrapped molecules made whole."""
    other_format = _OTHER_FORMATS.get(Path(path).suffix.lower())
    if other_format:
        check_file(path)
        raise InputError(
            f"It is {other_format}, which spinlib does not read. Save one frame as PDB or mmCIF, "
            "from a viewer or, for GROMACS, with gmx editconf -f IN -o OUT.pdb."
        )

    text = _unpacked_text(path).replace("\N{NO-BREAK SPACE}", " ")
    models = _mmcif_models(text) if _CIF_ATOMS.search(text) else pdb_models(text)
    for model in models:
        residues = gather(model.atoms)
        make_whole(residues, model.cell)
        yield model.number, residues


def _unpacked_text(path: str | Path) -> str:
    check_file(path, MAX_STRUCTURE_BYTES)
    with open(path, "rb") as file:
        is_gzipped = file.read(len(_GZIP_SIGNATURE)) == _GZIP_SIGNATURE
    if not is_gzipped:
        return read_text(path, MAX_STRUCTURE_BYTES)

    with damaged("gzip"), gzip.open(path) as packed:
        # It is measured first, so that a file which is too large takes no memory.
        size = 0
        while block := packed.read(MB):
            size += len(block)
            if size > MAX_STRUCTURE_BYTES:
                raise InputError(
                    f"Unpacked, it exceeds the limit of {MAX_STRUCTURE_BYTES // MB} MB. Save the "
                    "labelled chains alone."
                )

        packed.seek(0)
        return decode_file(packed.read(size))


def _mmcif_models(text: str) -> Iterator[Model]:
    with damaged("mmCIF"):
        structure = _mmcif_structure(text)

    for model in structure:
        atoms = [_mmcif_atom(entry) for entry in model.all()]
        yield Model(model.num, atoms, structure.cell)


def _mmcif_structure(text: str) -> gemmi.Structure:
    """The structure in the first block that has coordinates, or else an empty one."""
    ascii_text = text.encode("ascii", "replace").decode()
    blocks = [block for block in gemmi.cif.read_string(ascii_text) if _atom_table(block)]
    if not blocks:
        return gemmi.Structure()

    block = max(blocks, key=lambda one: bool(one.find_values("_atom_site.Cartn_x")))
    _complete_columns(block)
    return gemmi.make_structure_from_block(block)


def _atom_table(block: gemmi.cif.Block) -> gemmi.cif.Table:
    return block.find_mmcif_category("_atom_site.")


def _complete_columns(block: gemmi.cif.Block) -> None:
    """Add the atoms' columns that have a default, and refuse a block that lacks any other."""
    table = _atom_table(block)
    table.ensure_loop()
    present = {tag.lower().removeprefix("_atom_site.") for tag in table.tags}

    for names in _NEEDED_COLUMNS:
        if not any(name.lower() in present for name in names):
            raise InputError(
                f"Its atoms lack the column _atom_site.{names[0]}. Save it again as mmCIF or PDB, "
                "from a viewer such as PyMOL or ChimeraX."
            )

    for name, default in _DEFAULT_COLUMNS.items():
        if name.lower() not in present:
            _atom_table(block).loop.add_columns([f"_atom_site.{name}"], default)


def _mmcif_atom(entry: gemmi.CRA) -> tuple[Place, Atom]:
    """One of gemmi's entries of chain, residue and atom."""
    residue = entry.residue
    place = Place(entry.chain.name, segment="", number=str(residue.seqid), name=residue.name)

    atom = entry.atom
    altloc = atom.altloc.strip("\0")  # gemmi's mark for none
    xyz = (atom.pos.x, atom.pos.y, atom.pos.z)
    return place, Atom(atom.name, altloc, xyz, atom.occ, atom.element.name)
