"""How roughly an ordinary laboratory knows its apparatus, and the unknowns which that adds.

The sizes are standard deviations. They are guesses, and the user's `uncertain` replaces each.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from spinlib import magnet
from spinlib.experiment import Experiment
from spinlib.lab.engine.pose import CURVE, GAIN, SWEEP, Key, Term
from spinlib.lab.measurement.tips import Tips

TIP_WARP = "tip_warp"
SCANNER_SCALE = "scanner_scale"
DRIFT = "drift_nm"
MOST = {TIP_WARP: 0.5, SCANNER_SCALE: 0.3, DRIFT: 100.0}
"""The doubts that are no parameter of an experiment, and the most that each may be."""

COUPLING = "coupling"
"""The part of the error that close labels' fields add. It follows from their distance."""

OF_THE_TIP = magnet.TIP_SIZES
"""A doubt about one of these describes the tip's error, and so replaces the default warp."""

_SPHERES_WARP = 0.1
_OTHERS_WARP = 0.25  # A dead skin changes a thin rod far more.
_SCANNER_SCALE = 0.02
_DRIFT_NM = 1.5
_DRIFT_IN_Z = 0.2 / 1.5  # of that along x and y
_CREEP = 0.5  # of the drift
_BOW = 0.003  # of the scan's half-width
_SWEEP = 0.05  # of the tip's travel in a burst, which rests on the cantilever's amplitude


@dataclass(frozen=True)
class Roughness:
    """The sizes of the doubts. By default there are none."""

    tip_warp: float = 0.0
    """Of the tip's scale of depth and of its rings' aspect, as a fraction."""
    scanner_scale: float = 0.0
    """Of each of the scanner's three scales, and of its skew in radians."""
    drift_nm: float = 0.0
    """Along x and along y, over a whole scan."""
    is_measured: bool = False
    """Whether the lesser doubts of any real instrument apply too."""

    @classmethod
    def of(cls, e: Experiment, uncertain: Mapping[str, float], exact: bool) -> "Roughness":
        """What the user has stated; and unless the rest is `exact`, the defaults for that."""
        defaults = {}
        if not exact:
            is_described = any(name in uncertain for name in OF_THE_TIP)
            usual_warp = _SPHERES_WARP if e.tip == "sphere" else _OTHERS_WARP
            tip_warp = 0.0 if is_described else usual_warp
            defaults = {TIP_WARP: tip_warp, SCANNER_SCALE: _SCANNER_SCALE, DRIFT: _DRIFT_NM}
        stated = {name: sd for name, sd in uncertain.items() if name in MOST}
        return cls(**defaults | stated, is_measured=not exact)

    @property
    def is_exact(self) -> bool:
        """Whether there is no doubt at all."""
        return self == Roughness()

    @property
    def sizes(self) -> dict[str, float]:
        """Those that apply, by their names in `uncertain`."""
        return {name: getattr(self, name) for name in MOST if getattr(self, name)}

    def terms(
        self, e: Experiment, tips: Tips, batch: int, across: int, has_times: bool
    ) -> tuple[Term, ...]:
        """The further terms of one map. The tip's two, which warp the axis `across`, serve all."""
        if self.is_exact:
            return ()
        x_nm, y_nm = tips.corners_nm.mean(axis=0).tolist()
        middle_nm = x_nm, y_nm, float(np.nan_to_num(magnet.slice_z_nm(e)))
        half_x_nm, half_y_nm = (tips.spans_nm / 2).tolist()

        # Without times, an image does not say whether it was scanned upward or downward.
        creeps = ["creep"] if has_times else ["creep", "creep_back"]
        return (
            *(Term(name, batch) for name in creeps),
            Term("bow_x", batch, middle_nm, half_x_nm, axis=0),
            Term("bow_y", batch, middle_nm, half_y_nm, axis=1),
            Term("warp", 0, middle_nm, axis=across),
            Term("rise", 0),
        )

    def sds(self, e: Experiment, terms: tuple[Term, ...]) -> dict[Key, float]:
        """The prior of each number of a pose that these doubts leave unknown."""
        if self.is_exact:
            return {}
        creeps = sum(term.name.startswith("creep") for term in terms)
        drift_nm = self.drift_nm * np.array([1, 1, _DRIFT_IN_Z])

        sds = {Key(SWEEP): _SWEEP * self.is_measured, Key(GAIN): 2 * self.tip_warp}
        for term in terms:
            if term.name == "drift":
                sds.update(zip(term.keys, drift_nm, strict=True))
            elif term.name.startswith("creep"):
                sds.update(zip(term.keys, _CREEP * drift_nm / math.sqrt(creeps), strict=True))
            elif term.name.startswith("bow"):
                sds |= dict.fromkeys(term.keys[:2], _BOW * term.half_nm * self.is_measured)
            elif term.name == "warp":
                sds |= self._of_warp(term)
                sds[Key(CURVE)] = 2 * self.tip_warp / (e.height_nm + term.middle_nm[2])
            elif term.name == "rise":
                sds |= dict.fromkeys(term.keys[:2], self.tip_warp / 2)
                sds[term.keys[2]] = math.hypot(self.tip_warp, 2 * self.scanner_scale)
        return {key: float(sd) for key, sd in sds.items() if sd}

    def _of_warp(self, term: Term) -> dict[Key, float]:
        """The scanner's two scales and its skew shape a ring just as the tip does."""
        stretch = math.hypot(self.tip_warp, math.sqrt(2) * self.scanner_scale)
        shear = math.hypot(self.tip_warp / 2, self.scanner_scale)
        return {term.keys[term.axis]: stretch, term.keys[1 - term.axis]: shear}
