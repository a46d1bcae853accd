"""A Lorentzian taken at the smallest offset that a spin meets while the microwaves are on."""

import numba
import numpy as np

from spinlib.arrays import Array
from spinlib.experiment import Experiment
from spinlib.physics.geometry import half_sweep_nm
from spinlib.physics.spin import resonance_field_mT

_RETURN_FIELD_SHIFTS = 129


@numba.njit(cache=True, fastmath=True, error_model="numpy", nogil=True)
def _add(fields: Array, height: float, b: float, out: Array) -> None:
    first, second, weight = fields[0], fields[1], fields[2]
    top, b2, zero = np.float32(height * b * b), np.float32(b * b), np.float32(0)
    for i in range(out.size):
        low, high = min(first[i], second[i]), max(first[i], second[i])
        nearest = max(max(low, -high), zero)
        out[i] += weight[i] * top / (nearest * nearest + b2)


class NearestOffset:
    """The smallest offset is zero if the offset changes sign within the sweep."""

    folded = True

    def __init__(self, experiment: Experiment, height: float, halfwidth_mT: float) -> None:
        # The extremes lie at the ends of the sweep, unless the slice is out where the tip's field
        # has reversed and passes through a minimum.
        reversed_field = resonance_field_mT(experiment) <= experiment.b_ext_mT
        count = _RETURN_FIELD_SHIFTS if reversed_field else 2
        self.shifts_nm = half_sweep_nm(experiment) * np.linspace(-1, 1, count)
        self.height = height
        self.linewidth_mT = halfwidth_mT

    def accumulate(self, fields: Array, out: Array) -> None:
        """See `Response`."""
        if len(fields) > 3:
            fields = np.array([fields[:-1].min(axis=0), fields[:-1].max(axis=0), fields[-1]])
        _add(fields, self.height, self.linewidth_mT, out)
