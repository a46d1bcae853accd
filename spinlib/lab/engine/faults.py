"""What goes wrong in a long scan, and how each fault changes a map."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from spinlib.errors import Checked, InputError, quantity, warn
from spinlib.experiment import Array, Experiment, Scan
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.labels import label_doubts
from spinlib.lab.engine.ring import POSE
from spinlib.lab.running import progress_bar
from spinlib.maps import drawer
from spinlib.noise import random_stream, with_noise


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


def memory_of(lag_pixels: float) -> float:
    """k in v[i] = (1 - k) s[i] + k v[i - 1], for a lock-in with this time constant."""
    return math.exp(-1 / abs(lag_pixels)) if lag_pixels else 0.0


def lag_pixels_of(memory: Array) -> Array:
    """The inverse of `memory_of`, without its sign."""
    return -1 / np.log(np.clip(memory, 1e-300, 1 - 1e-9))


def lagged(values: Array, memory: float) -> Array:
    """A map [line, pixel] as a lock-in reads it; `memory` is negative if the lines run backward."""
    read, k = values.copy(), abs(memory)
    along = read if memory > 0 else read[:, ::-1]
    for i in range(1, along.shape[1] if k else 0):
        along[:, i] = (1 - k) * along[:, i] + k * along[:, i - 1]
    return read


def distorted_ring(model: ForwardModel, spin: Array, faults: Faults, jump_at: float) -> Array:
    """One spin's map under drift and swing. The jump comes `jump_at` (0 to 1) through the scan."""
    pose = np.array([getattr(faults, name, 0.0) for name in POSE])
    if not (faults.curved_drift_nm or faults.jump_nm):
        return model.map(spin[None], pose)
    times = np.linspace(0, 1, model.shape[0])
    moves_nm = faults.curved_drift_nm * (2 * times - 1) ** 2 + faults.jump_nm * (times > jump_at)
    poses = pose + np.outer(moves_nm - moves_nm[times.size // 2], np.eye(pose.size)[0])
    return np.vstack([model.band(np.s_[j : j + 1]).map(spin[None], p) for j, p in enumerate(poses)])


def misread(dk_aN_per_nm: Array, pitch_nm: float, faults: Faults, rng: Generator) -> Array:
    """A map [line, pixel] with its background, its lines' offsets, the lag and then the spikes."""
    shape, (patchy, lined, spiked) = dk_aN_per_nm.shape, rng.spawn(3)
    values = dk_aN_per_nm + lined.normal(0, faults.line_offsets_aN_per_nm, (shape[0], 1))
    if faults.patches_aN_per_nm:
        width = min(faults.patch_nm / pitch_nm, max(shape))
        patches = ndimage.gaussian_filter(patchy.normal(size=np.multiply(shape, 2)), width)
        patches = patches[shape[0] // 2 :, shape[1] // 2 :][: shape[0], : shape[1]]
        values += faults.patches_aN_per_nm * (patches - patches.mean()) / patches.std()
    values = lagged(values, math.copysign(memory_of(faults.lag_pixels), faults.lag_pixels))
    if faults.spikes > values.size:
        raise InputError(f"spikes = {faults.spikes} is more than the map's {values.size} pixels.")
    sizes = spiked.choice([-1, 1], faults.spikes) * spiked.uniform(0.5, 1.5, faults.spikes)
    pixels = spiked.choice(values.size, faults.spikes, replace=False)
    values.flat[pixels] += faults.spike_aN_per_nm * sizes
    return values


def faulty_scan(
    spins: Array, e: Experiment, seed: int, noise: bool, progress: bool, given: object
) -> Scan:
    """`spinlib.simulate`, for oriented labels and with any faults."""
    if not isinstance(given, Faults | Mapping | None):
        raise InputError("faults must be a spinlib.Faults, or a dict such as {'drift_x_nm': 3}.")
    faults = given if isinstance(given, Faults) else Faults(**(given or {}))
    model, rng = ForwardModel(e), random_stream(seed, "faults")
    draw, jump_at = drawer(e, model.x_nm, model.y_nm, many=True), rng.uniform(1 / 3, 2 / 3)
    moves = faults.changes().keys() & {*POSE, "curved_drift_nm", "jump_nm"}
    dk_aN_per_nm = np.zeros(model.shape)
    for spin in progress_bar(progress, "Simulating", "spins", spins, delay=2):
        dk_aN_per_nm += distorted_ring(model, spin, faults, jump_at) if moves else draw(spin[None])
    dk_aN_per_nm = with_noise(dk_aN_per_nm, e, seed) if noise else dk_aN_per_nm
    dk_aN_per_nm = misread(dk_aN_per_nm, model.x_nm[1] - model.x_nm[0], faults, rng)
    for doubt in label_doubts(spins, e):
        warn(doubt)
    return Scan(dk_aN_per_nm, model.x_nm, model.y_nm, e, seed if noise else None)
