"""Recovered spins as a PDB file, for PyMOL or ChimeraX."""

import math
import string
import textwrap
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from spinlib.errors import InputError
from spinlib.experiment import as_spins
from spinlib.lab.files.refusals import MAX_LISTED_SPINS
from spinlib.lab.files.text.units import NM_PER_ANGSTROM

RECOVERED_RESIDUE = "SPN"
RECOVERED_ATOM = "OSP"
_RESIDUES_A_CHAIN = 9999
_ABOUT = (
    "Electron spins located by spinlib, in angstroms, in the frame of the scan.",
    "ANISOU holds the variances of x, y and z; B is 8 pi^2 times their mean.",
)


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
