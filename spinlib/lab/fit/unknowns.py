"""Every kind of unknown, with its name, its unit and its prior.

Most are in a fit's *state*, which least squares and the chains move: each spin's place and angles,
and the sample's motion. Amplitudes and backgrounds are linear, and are solved for at each state.
The rest change the model itself, and are in `held`.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from spinlib.experiment import Array
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.labels import offset_range_mT
from spinlib.lab.engine.pose import CURVE, GAIN, SWEEP, SWING, Key
from spinlib.lab.fit.roughness import DRIFT, SCANNER_SCALE, TIP_WARP


class Kind(NamedTuple):
    """What an unknown means, the part of a distance's error that it is counted in, and what a
    fit of it assumes.
    """

    meaning: str
    unit: str
    source: str
    assumption: str = ""
    rough_source: str = ""
    """The part that it is counted in, where it is one of the doubts about the apparatus."""


_NO_TURN = "The sample did not turn between the maps."
_STEADY = "A stretch of the map is put down to steady drift, where the tip cannot explain it."
_CREEPING = "It slows as the logarithm of the time."
_WHOLE_SCAN = "nm from the first line to the last"


def _of_term(name: str, meaning: str, *fields: str) -> dict[str, Kind]:
    """For each axis of a term of the pose."""
    return {f"{name}_{axis}_nm": Kind(f"{meaning} along {axis}", *fields) for axis in "xyz"}


KINDS = {
    "x_nm": Kind("x", "nm", "noise"),
    "y_nm": Kind("y", "nm", "noise"),
    "z_nm": Kind("z", "nm", "noise"),
    "amplitude": Kind("amplitude", "of the prediction", "noise"),
    "cos2_theta": Kind("tilt", "cos²θ", "label"),
    "cos2_phi": Kind("azimuth", "cos²φ", "label"),
    "shift_x_nm": Kind("sample moved along x", "nm", "faults", _NO_TURN),
    "shift_y_nm": Kind("sample moved along y", "nm", "faults", _NO_TURN),
    "shift_z_nm": Kind(
        "sample moved along z", "nm", "faults", "This also takes up an error in the field."
    ),
    "drift_x_nm": Kind("drift along x", _WHOLE_SCAN, "faults", _STEADY, DRIFT),
    "drift_y_nm": Kind("drift along y", _WHOLE_SCAN, "faults", _STEADY, DRIFT),
    "drift_z_nm": Kind("drift along z", _WHOLE_SCAN, "faults", "The drift is steady.", DRIFT),
    **_of_term("creep", "creep", _WHOLE_SCAN, "faults", _CREEPING, DRIFT),
    **_of_term("creep_back", "creep from the last line", "nm", "faults", _CREEPING, DRIFT),
    **_of_term("jump", "jump", "nm", "faults", "There was one, between two lines."),
    **_of_term("bow_x", "bow of the x axis", "nm", "faults", "", SCANNER_SCALE),
    **_of_term("bow_y", "bow of the y axis", "nm", "faults", "", SCANNER_SCALE),
    **_of_term("warp", "warp", "nm a nm", "faults", "", TIP_WARP),
    **_of_term("rise", "warp by the height", "nm a nm", "faults", "", TIP_WARP),
    GAIN: Kind("steepness of the field", "log", "faults", "", TIP_WARP),
    CURVE: Kind("curve of the field in depth", "1/nm", "faults", "", TIP_WARP),
    SWEEP: Kind("length of the sweep", "log", "faults", "", SCANNER_SCALE),
    SWING: Kind(
        "swing", "degrees from x towards y", "faults", "The swing is in the plane of the scan."
    ),
    "lag_pixels": Kind(
        "lock-in lag", "pixels", "faults", "One time constant; negative if the lines run back."
    ),
    "line_offsets_aN_per_nm": Kind(
        "line offsets", "aN/nm RMS", "faults", "Each line has one constant offset."
    ),
    "patches_aN_per_nm": Kind(
        "smooth background", "aN/nm RMS", "faults", "It is smoother than the rings."
    ),
    "spikes": Kind(
        "spikes", "wild pixels", "faults", "A pixel far from all its neighbours is left out."
    ),
    "broadening_mT": Kind(
        "broadening", "mT", "label", "Every line of every label has the same Gaussian one."
    ),
}
"""A doubt about the apparatus is not listed: it has its parameter's name, and is its own source."""

_GAUSSIAN_REACH = 8.0  # standard deviations, to the ends of the beta distribution that stands in
_MOST_SWING_DEG = 270
_MOST_LOG_STEP = 0.1


class Prior(NamedTuple):
    """A beta distribution between two bounds, which by default is uniform.

    The fields may also be arrays, with an entry for each unknown of a list.
    """

    low: Any
    high: Any
    a: Any = 1.0
    b: Any = 1.0

    @classmethod
    def gaussian(cls, mean: float, sd: float) -> "Prior":
        """A beta distribution that cannot be told from one."""
        shape = (_GAUSSIAN_REACH**2 - 1) / 2
        return cls(mean - _GAUSSIAN_REACH * sd, mean + _GAUSSIAN_REACH * sd, shape, shape)

    @classmethod
    def of_all(cls, priors: Sequence["Prior"]) -> "Prior":
        """Several, as arrays."""
        return cls(*np.array(priors, float).reshape(-1, 4).T.copy())

    @property
    def is_uniform(self) -> Any:
        """Whether it only bounds the value."""
        return (self.a == 1) & (self.b == 1)

    @property
    def mean(self) -> Any:
        """The mean."""
        return self.low + (self.high - self.low) * self.a / (self.a + self.b)

    @property
    def precision(self) -> Any:
        """One over the variance."""
        total = self.a + self.b
        return total**2 * (total + 1) / (self.a * self.b * (self.high - self.low) ** 2)

    def pull(self, values: Array) -> Array:
        """Minus half the slope of `chi2`."""
        return np.where(self.is_uniform, 0, self.precision * (self.mean - values))

    def chi2(self, values: Array) -> float:
        """The prior as least squares takes it: Gaussian, or absent where it is uniform."""
        return float(self.pull(values) @ (self.mean - values))


class Unknown(NamedTuple):
    """An entry of a fit's state. `step` is the change that moves a ring by about one linewidth."""

    key: Key
    prior: Prior
    step: float
    is_rough: bool = False
    """Whether it is one of the doubts about the apparatus: see `roughness`."""

    @property
    def source(self) -> str:
        """The part of a distance's error that it is counted in."""
        return KINDS[self.key.name].source


def of_a_spin(models: Sequence[ForwardModel], box_nm: Array) -> list[Unknown]:
    """Its place within a box (2, 3), and its label's angles. Steps suit the sharpest model."""
    steps_nm = np.min([model.sharpness_nm for model in models], axis=0)
    linewidth_mT = min(model.linewidth_mT for model in models)

    unknowns = [
        Unknown(Key(f"{name}_nm"), Prior(*box_nm[:, axis]), steps_nm[axis])
        for axis, name in enumerate("xyz")
    ]

    # These priors are those of a label that points in every direction alike.
    unknowns.append(Unknown(Key("cos2_theta"), Prior(0, 1, 0.5, 1), min(linewidth_mT / 5, 0.1)))
    unknowns.append(Unknown(Key("cos2_phi"), Prior(0, 1, 0.5, 0.5), min(linewidth_mT / 2, 0.2)))
    return unknowns[: models[0].per_spin]


def of_a_pose(key: Key, model: ForwardModel, box_nm: Array, sd: float | None = None) -> Unknown:
    """A number of the model's pose: Gaussian about zero, or with no `sd` anywhere within reason."""
    if key.name == SWING:
        step_deg = math.degrees(model.sharpness_nm[0] / (model.half_sweep_nm + 1e-9))
        return Unknown(key, Prior(-_MOST_SWING_DEG, _MOST_SWING_DEG), min(step_deg, 3.0))
    if key.name in (GAIN, SWEEP, CURVE):
        return Unknown(key, Prior.gaussian(0, sd or 1), _step_in_shape(key.name, model))

    term, axis = divmod(model.keys.index(key), 3)
    typical_share = np.sqrt(np.mean(model.shares[term] ** 2))
    step_nm = model.sharpness_nm[axis] / max(typical_share, 0.1)

    farthest_nm = 2 * np.ptp(box_nm[:, axis])
    prior = Prior(-farthest_nm, farthest_nm) if sd is None else Prior.gaussian(0, sd)
    return Unknown(key, prior, step_nm)


def _step_in_shape(name: str, model: ForwardModel) -> float:
    if name == CURVE:
        typical_depth_nm = model.experiment.height_nm / 20
        return model.sharpness_nm[2] / typical_depth_nm**2
    if name == SWEEP:
        return min(model.sharpness_nm[0] / (model.half_sweep_nm + 1e-9), _MOST_LOG_STEP)

    # The gain parts a label's rings, and only thins an ideal spin's.
    outermost_mT = np.abs(offset_range_mT(model.experiment)).max()
    return min(model.linewidth_mT / (outermost_mT + 1e-9), _MOST_LOG_STEP)
