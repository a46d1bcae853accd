"""Check what `reconstruct` is given, before any work is done."""

from typing import Any

import numpy as np

from spinlib.errors import InputError, check_integer, check_number
from spinlib.experiment import Experiment
from spinlib.inference.search import MAX_SPINS
from spinlib.scan import Scan

MAX_PIXELS, MIN_PIXELS = 1024**2, 64
_MAX_AN_PER_NM = 1e12


def checked(scan: Scan, experiment: Experiment, **values: Any) -> dict[str, Any]:
    """The optional arguments that were given, by name, once they are known to be usable."""
    if scan.dk_aN_per_nm.size > MAX_PIXELS:
        raise InputError(
            f"The map has {scan.dk_aN_per_nm.size} pixels, over the limit of {MAX_PIXELS} "
            "(1024 × 1024) for a reconstruction. Crop it, or average neighbouring pixels."
        )
    if scan.measured.sum() < MIN_PIXELS:
        raise InputError(
            f"The map has {scan.measured.sum()} measured pixels; a reconstruction needs at least "
            f"{MIN_PIXELS}. Scan more of them."
        )
    if np.nanmax(np.abs(scan.dk_aN_per_nm)) > _MAX_AN_PER_NM:
        raise InputError(
            f"The map holds values over {_MAX_AN_PER_NM:g} aN/nm. Check its unit, and mark missing "
            "pixels as NaN."
        )
    if experiment.b1_mT == 0:
        raise InputError("With b1_mT = 0 no spin gives a signal. Give the field that was used.")
    rules = {
        "n_spins": lambda name, v: check_integer(
            name, v, 0, min(MAX_SPINS, scan.measured.sum() // 8)
        ),
        "noise_aN_per_nm": lambda name, v: check_number(name, v, 1e-12, 1e12),
        "amplitude": lambda name, v: check_number(name, v, -1e12, 1e12),
        "sign": lambda name, v: check_integer(name, v, -1, 1),
        "background": lambda name, v: [check_number(name, c) for c in np.ravel(v).tolist()],
        "z_range_nm": lambda name, v: tuple(check_number(name, z) for z in np.ravel(v).tolist()),
        "draws": lambda name, v: check_integer(name, v, 8, 10**6),
    }
    given: dict[str, Any] = {k: rules[k](k, v) for k, v in values.items() if v is not None}
    signs = {np.sign(given[name]) for name in ("sign", "amplitude") if name in given}
    if 0 in signs or len(signs) > 1:
        raise InputError("sign must be 1 or -1, amplitude must not be 0, and the two must agree.")
    if len(given.get("background", [0])) not in (1, 3):
        raise InputError("background must be one number, or three: offset, x slope and y slope.")
    if len(z_nm := given.get("z_range_nm", (0, 1))) != 2 or z_nm[0] >= z_nm[1]:
        raise InputError("z_range_nm must be two depths, the lower first, such as (-5, 0).")
    return given
