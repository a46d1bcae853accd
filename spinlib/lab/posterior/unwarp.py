"""From the places at which the stated tip would draw a fit's rings to the spins' true places.

The terms "warp" and "rise" say how the tip's path seems warped. Their vectors, with the stated
axes, make a matrix M, and every spin's offset from the slice's deepest point seems M times what it
is. That point itself is left where the stated tip has it, since no map can show where it lies.
"""

import numpy as np

from spinlib.experiment import Array
from spinlib.lab.engine.pose import CURVE, GAIN, Key, Term, term_named
from spinlib.lab.fit.joint import Joint
from spinlib.lab.fit.posed import Posed
from spinlib.lab.fit.roughness import TIP_WARP
from spinlib.lab.result import TipFinding

_LEAST_SCALE = 0.1


class Unwarp:
    """For a fit with these held unknowns. It changes nothing unless they warp the tip."""

    def __init__(self, joint: Joint | None) -> None:
        held = joint.held if joint else []
        self._of_tip = {
            one.key: k
            for k, one in enumerate(held)
            if isinstance(one, Posed) and one.source == TIP_WARP
        }
        self._joint = joint
        self._warp = term_named(joint.fit.data.model.terms, "warp") if joint else None

    def __call__(self, places_nm: Array, changes: Array) -> Array:
        """Places (..., n, 3), after some changes (..., held) in the held unknowns."""
        if not (self._warp and self._of_tip):
            return places_nm
        undo = np.linalg.inv(self._matrix(self._warp, changes))
        return (places_nm - self._warp.middle_nm) @ undo.mT + self._warp.middle_nm

    def _matrix(self, warp: Term, changes: Array) -> Array:
        across = warp.axis
        rise = Term("rise").keys

        matrix = np.tile(np.eye(3), (*changes.shape[:-1], 1, 1))
        matrix[..., across, across] = self._scale(warp.keys[across], -1, changes)
        matrix[..., 1 - across, across] = -self._value(warp.keys[1 - across], changes)
        matrix[..., 0, 2] = self._value(rise[0], changes)
        matrix[..., 1, 2] = self._value(rise[1], changes)
        matrix[..., 2, 2] = self._scale(rise[2], 1, changes)
        return matrix

    def _value(self, key: Key, changes: Array) -> Array:
        assert self._joint
        k = self._of_tip[key]
        return self._joint.held[k].values(self._joint.fit, changes[..., k])

    def _scale(self, key: Key, sign: int, changes: Array) -> Array:
        """1 ± a number of the pose. It changes in proportion, so as to stay positive."""
        assert self._joint
        best = max(1 + sign * float(self._value(key, self._joint.best)), _LEAST_SCALE)
        return best * np.exp((1 + sign * self._value(key, changes)) / best - 1)

    def findings(self, changes: Array) -> dict[str, TipFinding]:
        """From draws of the changes. The names are those of `result.TIP_MEANINGS`."""
        if not (self._joint and self._warp and self._of_tip):
            return {}
        warp = self._warp
        rise = Term("rise").keys
        stretch = warp.keys[warp.axis]
        shear = warp.keys[1 - warp.axis]

        # A ring is longer along the axis that is warped if the tip's path seems shorter.
        aspect = self._scale(stretch, -1, changes) ** (1 - 2 * warp.axis)
        draws = {
            "aspect": (stretch, aspect),
            "shear": (shear, self._value(shear, changes)),
            "depth_scale": (rise[2], self._scale(rise[2], 1, changes)),
            "lean_x": (rise[0], self._value(rise[0], changes)),
            "lean_y": (rise[1], self._value(rise[1], changes)),
            "gain": (Key(GAIN), np.exp(self._value(Key(GAIN), changes))),
            "curve_per_nm": (Key(CURVE), self._value(Key(CURVE), changes)),
        }
        prior_sds = self._joint.priors.precision**-0.5
        return {
            name: TipFinding(float(own.mean()), float(own.std()), prior_sds[self._of_tip[key]])
            for name, (key, own) in draws.items()
        }
