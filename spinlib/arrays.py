"""The array type, and the check that every list of spins passes on its way in."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spinlib.errors import InputError

Array = NDArray[Any]
Values = float | Array


def as_spins(spins_nm: ArrayLike) -> Array:
    """Coordinates as a finite (n, 3) float array. One (x, y, z), or none, will do."""
    try:
        spins = np.asarray(spins_nm, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("spins_nm must be rows of three numbers: [[x, y, z], ...].") from None
    if spins.size == 0 or spins.shape == (3,):
        spins = spins.reshape(-1, 3)
    if spins.ndim != 2 or spins.shape[1] != 3:
        raise InputError(f"spins_nm must have shape (n, 3), a row a spin, not {spins.shape}.")
    if not np.isfinite(spins).all():
        raise InputError("spins_nm holds a NaN or an infinity; every coordinate must be finite.")
    return spins
