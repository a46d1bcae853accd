"""Where a spin is in resonance, and how hard it pulls on the oscillating tip.

Positions are of the spin relative to the tip's axis. A spin at z lies ``height_nm + z`` below the
tip's surface, so negative z is nearer the tip.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from spinlib.arrays import Array, Values
from spinlib.errors import InputError
from spinlib.experiment import Experiment
from spinlib.physics.constants import GAMMA_GHZ_PER_MT
from spinlib.physics.labels import offsets_of
from spinlib.physics.spin import resonance_field_mT
from spinlib.physics.tips import tip_of

_FAR_NM = 1e8
_SMALL_NM = 1e-3
_MAX_PHASES = 2000


def offset_mT(x_nm: Values, y_nm: Values, z_nm: Values, experiment: Experiment) -> Array:
    """ΔB = B_ext + B_tip - B_res."""
    tip_mT = tip_of(experiment).field_mT(x_nm, y_nm, experiment.height_nm + z_nm)
    return tip_mT + (experiment.b_ext_mT - resonance_field_mT(experiment))


def weight_mT_per_nm2(x_nm: Values, y_nm: Values, z_nm: Values, experiment: Experiment) -> Array:
    """W = (2/x0p) · mean over θ of Gx(x - x0p sin θ) sin θ, which tends to -∂²Bz/∂x².

    The integrand is periodic, so the midpoint rule converges geometrically.
    """
    tip, gap_nm = tip_of(experiment), experiment.height_nm + z_nm
    amplitude_nm = max(experiment.amplitude_nm, _SMALL_NM)
    clear_nm = np.min(np.maximum(gap_nm, np.abs(y_nm) - tip.half_sizes_nm[1]))  # below, or beside
    phases = min(6 + math.ceil(8 * amplitude_nm / clear_nm), _MAX_PHASES)
    sines = np.cos(np.pi * (np.arange(phases) + 0.5) / phases)
    total = sum(s * tip.gradient_mT_per_nm(x_nm - amplitude_nm * s, y_nm, gap_nm) for s in sines)
    return np.asarray(total * (2 / (amplitude_nm * phases)))


def gradients_mT_per_nm(x_nm: float, y_nm: float, z_nm: float, experiment: Experiment) -> Array:
    """∂Bz/∂x, ∂Bz/∂y and ∂Bz/∂z at one point."""
    x, y, z = np.array([[x_nm], [y_nm], [z_nm]]) + _SMALL_NM * np.c_[np.eye(3), -np.eye(3)]
    ahead, behind = np.split(offset_mT(x, y, z, experiment), 2)
    return (ahead - behind) / (2 * _SMALL_NM)


def peak_speed_nm_per_us(experiment: Experiment) -> float:
    """The tip's speed at its zero crossing, 2π f_c x0p."""
    return 2 * math.pi * experiment.amplitude_nm / experiment.period_us


def half_sweep_nm(experiment: Experiment) -> float:
    """The tip covers this much on each side of the zero crossing during a burst."""
    phase = math.pi * min(experiment.burst_us / experiment.period_us, 0.5)
    return experiment.amplitude_nm * math.sin(phase)


def _root(offset: Callable[[float], Array], start_nm: float) -> float:
    """Where a falling offset crosses zero beyond `start_nm`, or NaN if it never does."""
    if not offset(start_nm) > 0 > offset(_FAR_NM):
        return math.nan
    return float(brentq(offset, start_nm, _FAR_NM, xtol=1e-10, maxiter=200))


def slice_z_nm(experiment: Experiment, line_mT: float = 0.0) -> float:
    """z of the resonant slice at its deepest, on the axis. NaN if there is none.

    `line_mT` is how far below an ideal spin's field the line lies.
    """
    gaps_nm = np.geomspace(_SMALL_NM, _FAR_NM, 400)
    inside = gaps_nm[offset_mT(0.0, 0.0, gaps_nm - experiment.height_nm, experiment) > -line_mT]
    if not inside.size:
        return math.nan
    start_nm = inside[-1] - experiment.height_nm
    return _root(lambda z: offset_mT(0.0, 0.0, z, experiment) + line_mT, start_nm)


def ring_radii_nm(z_nm: float, experiment: Experiment, line_mT: float = 0.0) -> tuple[float, float]:
    """The ring's radius along x and along y, before blur. NaN if the spin draws none."""
    return (
        _root(lambda x: offset_mT(x, 0.0, z_nm, experiment) + line_mT, 0.0),
        _root(lambda y: offset_mT(0.0, y, z_nm, experiment) + line_mT, 0.0),
    )


def _bisect(falling: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Where each of many falling functions crosses zero, or the nearer end if it does not."""
    for _ in range(45):
        middle = (low + high) / 2
        inside = falling(middle) > 0
        low, high = np.where(inside, middle, low), np.where(inside, high, middle)
    return low


def largest_radii_nm(z_nm: Array, experiment: Experiment, line_mT: Values = 0.0) -> Array:
    """The larger of `ring_radii_nm` at each of many depths; 0 where there is no ring."""
    along, start_nm = np.eye(2)[:, :, None], np.zeros((2, z_nm.size))
    radii_nm = _bisect(
        lambda r: offset_mT(r * along[0], r * along[1], z_nm, experiment) + line_mT,
        start_nm,
        start_nm + 1e6,
    )
    return np.where(radii_nm < 9e5, radii_nm, 0).max(axis=0)


def depths_at_nm(xy_nm: Array, offsets_mT: Array, experiment: Experiment) -> Array:
    """z of spins at x = y = `xy_nm` that have these offsets."""
    start_nm = np.full(xy_nm.shape, -0.98 * experiment.height_nm)
    z_nm = _bisect(
        lambda z: offset_mT(xy_nm, xy_nm, z, experiment) - offsets_mT, start_nm, start_nm + 1e6
    )
    if (z_nm == start_nm).any() or z_nm.max() > 9e5:
        raise InputError("No depth below the tip would then give these rings.")
    return z_nm


def tuned(experiment: Experiment, slice_at_z_nm: float = 0.0) -> Experiment:
    """The experiment at the frequency that puts the slice's deepest point at a given z."""
    excess_mT = float(offset_mT(0.0, 0.0, slice_at_z_nm, experiment))
    return experiment.replace(f_mw_GHz=experiment.f_mw_GHz + GAMMA_GHZ_PER_MT * excess_mT)


def at_frequency(experiment: Experiment, f_mw_GHz: float) -> Experiment:
    """The experiment at another frequency, with the field that keeps the rings' typical size."""

    def typical_mT(e: Experiment) -> float:
        return resonance_field_mT(e) - float(offsets_of(np.array([[1 / 3, 1 / 2]]), e).mean())

    retuned = experiment.replace(f_mw_GHz=f_mw_GHz)
    b_ext_mT = experiment.b_ext_mT + typical_mT(retuned) - typical_mT(experiment)
    return retuned.replace(b_ext_mT=round(b_ext_mT, 1))


def best_amplitude_nm(experiment: Experiment) -> float:
    """The amplitude that maximises x0p · W, and so the SNR, for a spin on the axis at z = 0."""

    def loss(log_nm: float) -> float:
        trial = experiment.replace(amplitude_nm=math.exp(log_nm))
        return -trial.amplitude_nm * float(weight_mT_per_nm2(0.0, 0.0, 0.0, trial))

    bounds = (math.log(experiment.height_nm / 10), math.log(min(100 * experiment.height_nm, 9e3)))
    return math.exp(minimize_scalar(loss, bounds=bounds, method="bounded").x)
