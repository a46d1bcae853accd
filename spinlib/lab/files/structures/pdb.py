"""Recovered spins as a PDB file, to be seen in a molecular viewer.

Each spin is an oxygen atom in a residue of its own, and its error bars are the atom's ellipsoid.
"""

import math
import string
import textwrap
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from spinlib.errors import InputError
from spinlib.experiment import Array, as_spins
from spinlib.lab.files.refusals import MAX_LISTED_SPINS
from spinlib.lab.files.text.units import NM_PER_ANGSTROM

RECOVERED_RESIDUE = "SPN"
RECOVERED_ATOM = "OSP"
RECOVERED_UPWARD = "OSU"
"""The atom's name in a file whose z points towards the tip, against the scan's."""

_ABOUT = (
    "Electron spins located by spinlib, in angstroms, with x and y as in the scan.",
    "ANISOU holds the variances of x, y and z; B is 8 pi^2 times their mean.",
)

# The format's fields have fixed widths, which set these limits.
_LINE_COLUMNS = 80
_REMARK_COLUMNS = 68
_COORDINATE_COLUMNS = 8
_SERIAL_NUMBERS = 100_000
_RESIDUES_A_CHAIN = 9999
_LARGEST_SD_ANGSTROM = 31.6
_LARGEST_B_FACTOR = 999.99

_ANISOU_PER_SQUARE_ANGSTROM = 1e4


def pdb_text(
    spins_nm: ArrayLike,
    sd_nm: ArrayLike | None = None,
    remarks: Iterable[str] = (),
    upward: bool = False,
) -> str:
    """A PDB file with an atom for each spin, and the standard deviations `sd_nm` as ellipsoids.

    `upward` turns z round, so that it points towards the tip.
    """
    spins_angstrom = as_spins(spins_nm) / NM_PER_ANGSTROM * [1, 1, -1 if upward else 1]
    atom = RECOVERED_UPWARD if upward else RECOVERED_ATOM
    about_z = f"z points {'towards' if upward else 'away from'} the tip."
    if sd_nm is None:
        sd_angstrom = np.zeros_like(spins_angstrom)
    else:
        sd_angstrom = np.reshape(sd_nm, (-1, 3)) / NM_PER_ANGSTROM
    if sd_angstrom.shape != spins_angstrom.shape or len(spins_angstrom) > MAX_LISTED_SPINS:
        raise InputError(f"Give at most {MAX_LISTED_SPINS} spins, and a row of sd_nm for each.")

    if isinstance(remarks, str):
        remarks = [remarks]
    lines = []
    for remark in (*_ABOUT, about_z, *remarks):
        lines += _remark_records(remark)

    # fmin also replaces NaN, so that an unknown error bar is drawn as the largest.
    variances = np.fmin(sd_angstrom, _LARGEST_SD_ANGSTROM) ** 2
    for index, xyz in enumerate(spins_angstrom):
        lines += _spin_records(index, atom, xyz, variances[index])

    lines.append("END")
    return "".join(line.ljust(_LINE_COLUMNS) + "\n" for line in lines)


def _remark_records(remark: str) -> list[str]:
    printable = "".join(_as_ascii(character) for character in remark)
    return [f"REMARK 999 {line}" for line in textwrap.wrap(printable, _REMARK_COLUMNS)]


def _as_ascii(character: str) -> str:
    if character.isascii() and character.isprintable():
        return character
    return " " if character.isspace() else "?"


def _spin_records(index: int, atom: str, xyz_angstrom: Array, variances: Array) -> list[str]:
    """The HETATM and ANISOU records of one spin. `variances` are of x, y and z, in Å²."""
    serial = (index + 1) % _SERIAL_NUMBERS
    chain_index, residue_index = divmod(index, _RESIDUES_A_CHAIN)
    chain = string.ascii_uppercase[chain_index]
    identity = f"{serial:5d}  {atom} {RECOVERED_RESIDUE} {chain}{residue_index + 1:4d} "

    position = "".join(_coordinate_field(value) for value in xyz_angstrom)
    b_factor = min(8 * math.pi**2 * variances.mean(), _LARGEST_B_FACTOR)
    covariances = (0, 0, 0)
    tensor = [round(_ANISOU_PER_SQUARE_ANGSTROM * value) for value in (*variances, *covariances)]
    tensor_fields = "".join(f"{value:7d}" for value in tensor)
    return [
        f"HETATM{identity}   {position}  1.00{b_factor:6.2f}{'O':>12}",
        f"ANISOU{identity} {tensor_fields}{'O':>8}",
    ]


def _coordinate_field(angstrom: float) -> str:
    """A coordinate in its columns. One that is far from the origin gives up decimals to fit."""
    for decimals in (3, 2, 1, 0):
        text = f"{angstrom:{_COORDINATE_COLUMNS}.{decimals}f}"
        if len(text) == _COORDINATE_COLUMNS:
            return text
    raise InputError("A spin is too far from the origin for a PDB file. Check the unit of x and y.")
