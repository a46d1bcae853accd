"""Measure a ring, and draw it under other readings of the paper's signal equation."""

import math

import numpy as np
from numpy.typing import ArrayLike

from spinlib.arrays import Array, as_spins
from spinlib.experiment import Experiment
from spinlib.physics import geometry
from spinlib.physics.constants import GAMMA_RAD_PER_US_MT
from spinlib.physics.forward import ForwardModel
from spinlib.physics.noise import noise_aN_per_nm
from spinlib.physics.spin import burst_line, cycle_average, lorentzian, moment_aN_nm_per_mT
from spinlib.physics.tips import tip_of
from spinlib.scan import pixel_centres_nm

VISIBLE_SNR = 1.0
_PAPER_PHASES = 64


def one_map(spins_nm: ArrayLike, experiment: Experiment) -> Array:
    """`signal_map` without a model's tables, for one map at each of many settings."""
    return ForwardModel(experiment, tabulate=False).map(as_spins(spins_nm)).astype(np.float64)


def peak_snr(dk_aN_per_nm: Array, experiment: Experiment) -> float:
    """The strongest pixel of a noise-free map over the noise of one pixel."""
    return float(np.abs(dk_aN_per_nm).max() / noise_aN_per_nm(experiment))


def total_snr(dk_aN_per_nm: Array, experiment: Experiment) -> float:
    """sqrt(Σ Δk²) / σ: the SNR of a matched filter for the whole of a noise-free map."""
    return math.sqrt(np.square(dk_aN_per_nm).sum()) / noise_aN_per_nm(experiment)


def ring_snr(spin_nm: ArrayLike, experiment: Experiment) -> float:
    """`total_snr` of one spin's ring."""
    return total_snr(one_map(spin_nm, experiment), experiment)


def best_scale(dk_aN_per_nm: Array, template: Array) -> float:
    """The multiple of `template` that, with a constant, best fits a map."""
    columns = np.c_[template.ravel(), np.ones(template.size)]
    return float(np.linalg.lstsq(columns, dk_aN_per_nm.ravel())[0][0])


def all_visible(spins_nm: ArrayLike, experiment: Experiment) -> bool:
    """Whether each spin draws a ring, of which enough lies in the scan to rise above the noise."""
    slice_nm = geometry.slice_z_nm(experiment)
    spins = as_spins(spins_nm)
    return all(s[2] < slice_nm and ring_snr(s, experiment) > VISIBLE_SNR for s in spins)


def cross_section(z_nm: float, experiment: Experiment, axis: int = 0) -> tuple[Array, Array]:
    """Distance from the spin (nm) and Δk, finely, across the ring along x (axis 0) or y (1)."""
    radius_nm = np.nan_to_num(geometry.ring_radii_nm(z_nm, experiment)[axis])
    half_nm = 1.5 * geometry.half_sweep_nm(experiment) + 1.5
    for reach_nm in half_nm * 2.0 ** np.arange(8):  # until the cut holds the whole of a broad line
        along_nm = np.linspace(max(radius_nm - reach_nm, 0), radius_nm + reach_nm, 1201)
        grid_nm = (along_nm, np.zeros(1)) if axis == 0 else (np.zeros(1), along_nm)
        ring = ForwardModel(experiment, *grid_nm, tabulate=False).ring(np.array([0, 0, z_nm]))
        dk = ring.ravel().astype(np.float64)
        if max(abs(dk[-1]), abs(dk[0]) * (along_nm[0] > 0)) <= 0.3 * np.abs(dk).max():
            break
    return along_nm, dk


def blur_nm(z_nm: float, experiment: Experiment, axis: int = 0) -> float:
    """The ring's full width at half maximum, along x (axis 0) or y (1). NaN if there is no ring."""
    along_nm, dk = cross_section(z_nm, experiment, axis)
    if not dk.any() or math.isnan(geometry.ring_radii_nm(z_nm, experiment)[axis]):
        return math.nan
    return float(np.ptp(along_nm[np.abs(dk) >= np.abs(dk).max() / 2]))


def ring_response(z_nm: float, experiment: Experiment, axis: int = 0) -> float:
    """R on the ring, where the tip crosses it sideways (axis 0) or glides along it (1)."""
    place_nm = np.eye(2)[axis] * geometry.ring_radii_nm(z_nm, experiment)[axis]
    if np.isnan(place_nm).any():
        return math.nan
    model = ForwardModel(experiment, place_nm[:1], place_nm[1:], tabulate=False)
    weight = geometry.weight_mT_per_nm2(place_nm[0], place_nm[1], z_nm, experiment)
    full = moment_aN_nm_per_mT(experiment) * float(weight)
    return model.ring(np.array([0, 0, z_nm])).item() / full


def landau_zener_response(z_nm: float, experiment: Experiment) -> float:
    """R where the ring is crossed sideways, if each crossing flips the spin with probability P.

    P = 1 - exp(-π γ B1² / 2 Gx v), for a sweep that starts and ends far from resonance.
    """
    e, radius_nm = experiment, geometry.ring_radii_nm(z_nm, experiment)[0]
    gradient = abs(geometry.gradients_mT_per_nm(radius_nm, 0.0, z_nm, e)[0])
    rate_mT_per_us = gradient * geometry.peak_speed_nm_per_us(e) + 1e-100
    stays = math.exp(-math.pi * GAMMA_RAD_PER_US_MT * e.b1_mT**2 / (2 * rate_mT_per_us))
    return float(cycle_average(2 * stays - 1, 0.0, e))


def three_protocols(experiment: Experiment, b1_mT: float) -> dict[str, Experiment]:
    """The paper's comparison: a tip at rest, a burst of half a cycle, and a short burst."""
    e = experiment.replace(b1_mT=b1_mT)
    return {
        "tip at rest": e.replace(model="saturation", amplitude_nm=0),
        "long burst": e.replace(model="saturation", burst_us=e.period_us / 2),
        "short burst": e,
    }


def _relative_nm(spins_nm: ArrayLike, experiment: Experiment) -> list[tuple[Array, Array, float]]:
    centres_nm = pixel_centres_nm(experiment)
    return [(x - centres_nm, y - centres_nm[:, None], z) for x, y, z in as_spins(spins_nm)]


def printed_map(spins_nm: ArrayLike, experiment: Experiment) -> Array:
    """The paper's sum over 64 phases as printed, the Lorentzian taken afresh at each.

    Only the sign of the tip's field in the offset is repaired; as printed, no spin is resonant.
    """
    e, line, tip = experiment, burst_line(experiment), tip_of(experiment)
    total, amplitude_nm = np.zeros((e.pixels, e.pixels)), max(e.amplitude_nm, 1e-3)
    for x_nm, y_nm, z_nm in _relative_nm(spins_nm, e):
        for sine in np.sin(2 * np.pi * np.arange(_PAPER_PHASES) / _PAPER_PHASES):
            now_nm = x_nm - amplitude_nm * sine
            response = lorentzian(geometry.offset_mT(now_nm, y_nm, z_nm, e), *line)
            total += response * tip.gradient_mT_per_nm(now_nm, y_nm, e.height_nm + z_nm) * sine
    return moment_aN_nm_per_mT(e) * 2 / (amplitude_nm * _PAPER_PHASES) * total


def zero_crossing_map(spins_nm: ArrayLike, experiment: Experiment) -> Array:
    """The map if the tip stood still at its zero crossing for the whole burst."""
    e, total = experiment, np.zeros((experiment.pixels, experiment.pixels))
    for place_nm in _relative_nm(spins_nm, e):
        response = lorentzian(geometry.offset_mT(*place_nm, e), *burst_line(e))
        total += response * geometry.weight_mT_per_nm2(*place_nm, e)
    return moment_aN_nm_per_mT(e) * total
