"""What goes wrong in a long scan, and how each fault changes a map."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from spinlib.errors import Checked, InputError, quantity
from spinlib.experiment import Array, Experiment, Scan
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.pose import Key
from spinlib.lab.measurement.frames import blank_frames
from spinlib.lab.measurement.readings import readings_of
from spinlib.noise import random_stream


@dataclass(frozen=True, kw_only=True)
class Faults(Checked):
    """The faults of a simulated scan, whose lines run along x and are taken from low y to high.

    The spins are at their given places at the middle line. `reconstruct` can correct each
    fault. With an exact apparatus, it only warns of a curved drift or a jump.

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
_MOVES = ("drift_x_nm", "drift_y_nm", "swing_deg", "curved_drift_nm", "jump_nm")


def ar1_of(lag_pixels: float) -> float:
    """k in v[i] = (1 - k) s[i] + k v[i - 1], for a lock-in with this time constant."""
    return math.exp(-1 / abs(lag_pixels)) if lag_pixels else 0.0


def lag_pixels_of(ar1: Array) -> Array:
    """The inverse of `ar1_of`, without its sign."""
    return -1 / np.log(np.clip(ar1, 1e-300, 1 - 1e-9))


def lagged(values: Array, ar1: float) -> Array:
    """A map [line, pixel] as a lock-in reads it; `ar1` is negative if the lines run backward."""
    if not ar1:
        return values
    k = abs(ar1)
    read = values.copy()
    in_order = read if ar1 > 0 else read[:, ::-1]
    for i in range(1, in_order.shape[1]):
        in_order[:, i] = (1 - k) * in_order[:, i] + k * in_order[:, i - 1]
    return read


class Scanner:
    """`spinlib.simulate`'s scan, if it has faults or two frames. Arrays are [line, pixel].

    Faults do two things: they move rings, and they spoil readings.
    """

    def __init__(self, experiment: Experiment, faults: object, seed: int) -> None:
        if not isinstance(faults, Faults | Mapping):
            raise InputError("faults must be a spinlib.Faults, or a dict like {'drift_x_nm': 3}.")
        self.faults = faults if isinstance(faults, Faults) else Faults(**faults)
        self.table = blank_frames(experiment) if experiment.height_step_nm else None
        self.readings = readings_of(self.table, experiment) if self.table else None
        self.model = ForwardModel(experiment, tips=self.readings.tips if self.readings else None)
        self.rng = random_stream(seed, "faults")
        self.jump_at = self.rng.uniform(1 / 3, 2 / 3)  # of the way through the scan
        self.draws_rings = bool(self.table) or any(name in _MOVES for name in self.faults.changes())

    def rings(self, spins: Array) -> Array:
        """The map of some spins, under drift and swing."""
        faults = self.faults
        model = self.model
        steady = {Key(name): value for name, value in faults.changes().items()}
        if not (faults.curved_drift_nm or faults.jump_nm):
            return model.map(spins, model.pose(steady))

        times = model.tips.time.ravel() + 1 / 2
        shifts_nm = faults.curved_drift_nm * (2 * times - 1) ** 2
        shifts_nm += faults.jump_nm * (times > self.jump_at)
        shifts_nm -= shifts_nm[np.argsort(times)[times.size // 2]]

        lines = []
        for line, shift_nm in enumerate(shifts_nm):
            one_line = model.but(tips=model.tips.lines(slice(line, line + 1)))
            pose = model.pose(steady | {Key("shift_x_nm"): shift_nm})
            lines.append(one_line.map(spins, pose))
        return np.vstack(lines)

    def read(self, dk_aN_per_nm: Array) -> Array:
        """A map [line, pixel] with its background, its lines' offsets, the lag and then spikes."""
        faults = self.faults
        for_patches, for_lines, for_spikes = self.rng.spawn(3)

        offsets = for_lines.normal(0, faults.line_offsets_aN_per_nm, (len(dk_aN_per_nm), 1))
        values = dk_aN_per_nm + offsets
        if faults.patches_aN_per_nm:
            values += faults.patches_aN_per_nm * self._patches(for_patches)

        values = lagged(values, math.copysign(ar1_of(faults.lag_pixels), faults.lag_pixels))
        return values + faults.spike_aN_per_nm * self._spikes(for_spikes)

    def as_table(self, dk_aN_per_nm: Array) -> Scan:
        """Two frames' readings, in the order of their measurement."""
        assert self.table and self.readings
        in_order = self.readings.as_in(self.table, dk_aN_per_nm)
        return dataclasses.replace(self.table, dk_aN_per_nm=in_order)

    def _patches(self, rng: Generator) -> Array:
        """Smoothed noise with an RMS of 1, cut from the middle of a map twice the size."""
        across_nm, line = np.unique(self.model.tips.across_nm, return_inverse=True)
        lines, pixels = across_nm.size, self.model.shape[1]
        width = min(self.faults.patch_nm / self.model.tips.pitch_nm[0], max(lines, pixels))
        larger = ndimage.gaussian_filter(rng.normal(size=(2 * lines, 2 * pixels)), width)
        patches = larger[lines // 2 :, pixels // 2 :][:lines, :pixels]
        return ((patches - patches.mean()) / patches.std())[line]

    def _spikes(self, rng: Generator) -> Array:
        """A map that is zero, but for some pixels of about ±1."""
        count = self.faults.spikes
        spikes = np.zeros(self.model.shape)
        if count > spikes.size:
            raise InputError(f"spikes = {count} is more than the map's {spikes.size} pixels.")

        sizes = rng.choice([-1, 1], count) * rng.uniform(0.5, 1.5, count)
        spikes.flat[rng.choice(spikes.size, count, replace=False)] = sizes
        return spikes
