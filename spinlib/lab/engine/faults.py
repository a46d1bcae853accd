"""What goes wrong in a long scan, and how each fault changes a map."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from spinlib.errors import Checked, InputError, quantity
from spinlib.experiment import Array, Experiment
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.ring import POSE
from spinlib.noise import random_stream


@dataclass(frozen=True, kw_only=True)
class Faults(Checked):
    """The faults of a simulated scan, whose lines run along x and are taken from low y to high.

    The spins are at their given places at the middle line. `reconstruct` can correct all but the
    last two faults, and warns of those.

    >>> Faults(drift_x_nm=3, spikes=40).changes()
    {'drift_x_nm': 3.0, 'spikes': 40}
    """

    _kind = "fault"

    drift_x_nm: float = quantity(0.0, "steady drift along x in the whole scan, nm", -1e4, 1e4)
    drift_y_nm: float = quantity(0.0, "the same along y, nm", -1e4, 1e4)
    swing_deg: float = quantity(0.0, "angle of the cantilever's swing, from x towards y", -180, 180)
    lag_pixels: float = quantity(0.0, "lock-in time constant; negative for a scan to -x", -100, 100)
    line_offsets_aN_per_nm: float = quantity(0.0, "RMS offset of a line, aN/nm", 0, 1e12)
    patches_aN_per_nm: float = quantity(0.0, "RMS of a smooth background, aN/nm", 0, 1e12)
    patch_nm: float = quantity(5.0, "width of the Gaussian that smooths it, nm", 1e-3, 1e5)
    spikes: int = quantity(0, "number of wild pixels", 0, 10**7)
    spike_aN_per_nm: float = quantity(1.0, "their typical size, of either sign, aN/nm", 0, 1e12)
    curved_drift_nm: float = quantity(0.0, "bow of the drift along x from steady, nm", -1e4, 1e4)
    jump_nm: float = quantity(0.0, "a sudden move along x in the middle third, nm", -1e4, 1e4)


FAULTS = {field.name: field for field in dataclasses.fields(Faults)}


def ar1_of(lag_pixels: float) -> float:
    """k in v[i] = (1 - k) s[i] + k v[i - 1], for a lock-in with this time constant."""
    return math.exp(-1 / abs(lag_pixels)) if lag_pixels else 0.0


def lag_pixels_of(ar1: Array) -> Array:
    """The inverse of `ar1_of`, without its sign."""
    return -1 / np.log(np.clip(ar1, 1e-300, 1 - 1e-9))


def lagged(values: Array, ar1: float) -> Array:
    """A map [line, pixel] as a lock-in reads it; `ar1` is negative if the lines run backward."""
    read, k = values.copy(), abs(ar1)
    along = read if ar1 > 0 else read[:, ::-1]
    for i in range(1, along.shape[1] if k else 0):
        along[:, i] = (1 - k) * along[:, i] + k * along[:, i - 1]
    return read


class Scanner:
    """The two things that faults do to `spinlib.simulate`'s map: move rings, and spoil readings."""

    def __init__(self, experiment: Experiment, faults: object, seed: int) -> None:
        if not isinstance(faults, Faults | Mapping):
            raise InputError("faults must be a spinlib.Faults, or a dict like {'drift_x_nm': 3}.")
        self.faults = faults if isinstance(faults, Faults) else Faults(**faults)
        self.model, self.rng = ForwardModel(experiment), random_stream(seed, "faults")
        self.jump_at = self.rng.uniform(1 / 3, 2 / 3)  # of the way through the scan
        self.moves = bool(self.faults.changes().keys() & {*POSE, "curved_drift_nm", "jump_nm"})

    def rings(self, spins: Array) -> Array:
        """The map of some spins, under drift and swing."""
        f, model = self.faults, self.model
        pose = np.array([getattr(f, name, 0.0) for name in POSE])
        if not (f.curved_drift_nm or f.jump_nm):
            return model.map(spins, pose)
        times = np.linspace(0, 1, model.shape[0])
        moves_nm = f.curved_drift_nm * (2 * times - 1) ** 2 + f.jump_nm * (times > self.jump_at)
        poses = pose + np.outer(moves_nm - moves_nm[times.size // 2], np.eye(pose.size)[0])
        return np.vstack([model.band(np.s_[j : j + 1]).map(spins, p) for j, p in enumerate(poses)])

    def read(self, dk_aN_per_nm: Array) -> Array:
        """A map [line, pixel] with its background, its lines' offsets, the lag and then spikes."""
        f, shape, (patchy, lined, spiked) = self.faults, dk_aN_per_nm.shape, self.rng.spawn(3)
        values = dk_aN_per_nm + lined.normal(0, f.line_offsets_aN_per_nm, (shape[0], 1))
        if f.patches_aN_per_nm:
            width = min(f.patch_nm / (self.model.x_nm[1] - self.model.x_nm[0]), max(shape))
            patches = ndimage.gaussian_filter(patchy.normal(size=np.multiply(shape, 2)), width)
            patches = patches[shape[0] // 2 :, shape[1] // 2 :][: shape[0], : shape[1]]
            values += f.patches_aN_per_nm * (patches - patches.mean()) / patches.std()
        values = lagged(values, math.copysign(ar1_of(f.lag_pixels), f.lag_pixels))
        if f.spikes > values.size:
            raise InputError(f"spikes = {f.spikes} is more than the map's {values.size} pixels.")
        sizes = spiked.choice([-1, 1], f.spikes) * spiked.uniform(0.5, 1.5, f.spikes)
        pixels = spiked.choice(values.size, f.spikes, replace=False)
        values.flat[pixels] += f.spike_aN_per_nm * sizes
        return values
