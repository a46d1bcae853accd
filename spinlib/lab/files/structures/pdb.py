"""PDB and mmCIF files: their models in, gzipped or not, and recovered spins out."""

import gzip
import math
import re
import string
import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path

import gemmi
import numpy as np
from numpy.typing import ArrayLike

from spinlib.errors import InputError, warn
from spinlib.experiment import as_spins
from spinlib.lab.files.refusals import (
    MAX_LISTED_SPINS,
    MAX_STRUCTURE_BYTES,
    MB,
    check_file,
    damaged,
    one_line,
)
from spinlib.lab.files.structures.nitroxides import KNOWN_OXYGENS
from spinlib.lab.files.structures.residues import Atom, Place, Residue, gather
from spinlib.lab.files.text.encoding import decode, read_text
from spinlib.lab.files.text.units import NM_PER_ANGSTROM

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
RECOVERED_RESIDUE = "SPN"
RECOVERED_ATOM = "OSP"
_RESIDUES_A_CHAIN = 9999
_ABOUT = (
    "Electron spins located by spinlib, in angstroms, in the frame of the scan.",
    "ANISOU holds the variances of x, y and z; B is 8 pi^2 times their mean.",
)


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
        atoms = []
        for found in model.all():
            place = Place(found.chain.name, "", str(found.residue.seqid), found.residue.name)
            a = found.atom
            xyz = a.pos.x, a.pos.y, a.pos.z
            atoms.append((place, Atom(a.name, a.altloc.strip("\0"), xyz, a.occ, a.element.name)))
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


def pdb_text(
    spins_nm: ArrayLike, sd_nm: ArrayLike | None = None, remarks: Iterable[str] = ()
) -> str:
    """A PDB with an oxygen atom a spin, the standard deviations `sd_nm` as its ellipsoid."""
    spins = as_spins(spins_nm) / NM_PER_ANGSTROM
    sd = np.zeros_like(spins) if sd_nm is None else np.reshape(sd_nm, (-1, 3)) / NM_PER_ANGSTROM
    if sd.shape != spins.shape or len(spins) > MAX_LISTED_SPINS:
        raise InputError(f"Give at most {MAX_LISTED_SPINS} spins, and a row of sd_nm for each.")
    lines = []
    for remark in (*_ABOUT, *([remarks] if isinstance(remarks, str) else remarks)):
        plain = "".join(c if " " <= c <= "~" else " " if c.isspace() else "?" for c in remark)
        lines += [f"REMARK 999 {line}" for line in textwrap.wrap(plain, 68)]
    variances = np.nan_to_num(np.minimum(sd, 31.6) ** 2, nan=31.6**2)  # All that a field holds.
    for index, (xyz, variance) in enumerate(zip(spins, variances, strict=True)):
        chain, number = divmod(index, _RESIDUES_A_CHAIN)
        atom = (
            f"{(index + 1) % 100_000:5d}  {RECOVERED_ATOM} {RECOVERED_RESIDUE} "
            f"{string.ascii_uppercase[chain]}{number + 1:4d} "
        )
        b_factor = min(8 * math.pi**2 * variance.mean(), 999.99)
        tensor = "".join(f"{round(1e4 * u):7d}" for u in (*variance, 0, 0, 0))
        lines.append(f"HETATM{atom}   {''.join(map(_field, xyz))}  1.00{b_factor:6.2f}{'O':>12}")
        lines.append(f"ANISOU{atom} {tensor}{'O':>8}")
    return "".join(f"{line:80}\n" for line in (*lines, "END"))


def _field(angstrom: float) -> str:
    """Eight columns. A coordinate far from the origin gives up decimals to stay within them."""
    for decimals in (3, 2, 1, 0):
        if len(text := f"{angstrom:8.{decimals}f}") == 8:
            return text
    raise InputError("A spin is too far from the origin for a PDB file. Check the unit of x and y.")
