"""What the paper's idealisations hide: a moving tip, a wrong one, real labels, spins' flips."""

import dataclasses
import math
import warnings

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import pdist

from spinlib import cramer_rao_nm, magnet, protocol, simulate
from spinlib.checks.scoring import pair_up
from spinlib.errors import SpinlibWarning
from spinlib.experiment import Array, Experiment, Scan, as_spins, pixel_axes_nm
from spinlib.lab.engine import labels
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.reconstruct import reconstruct
from spinlib.lab.result import Reconstruction
from spinlib.noise import noise_aN_per_nm, random_stream
from spinlib.spin import GAMMA_RAD_PER_US_MT, MU_E_AN_NM_PER_MT, cycle_average, moment_aN_nm_per_mT
from spinlib.spin_noise import SpinNoise

# A tip that moves during the burst


def best_scale(dk_aN_per_nm: Array, template: Array) -> float:
    """The multiple of `template` that, with a constant, best fits a map."""
    columns = np.c_[template.ravel(), np.ones(template.size)]
    scale, _constant = np.linalg.lstsq(columns, dk_aN_per_nm.ravel())[0]
    return float(scale)


def ring_response(z_nm: float, experiment: Experiment, axis: int = 0) -> float:
    """R on the ring, where the tip crosses it sideways (axis 0) or glides along it (axis 1).

    It is NaN if a spin at that depth draws no ring.
    """
    radius_nm = magnet.ring_radii_nm(z_nm, experiment, side=1)[axis]
    if math.isnan(radius_nm):
        return math.nan
    place_nm = np.zeros(2)
    place_nm[axis] = radius_nm

    # Draw a map of that one pixel, and divide Δk by p µe W.
    model = ForwardModel(experiment, -place_nm[:1], -place_nm[1:], tabulate=False)
    dk_aN_per_nm = model.ring(np.array([0, 0, z_nm]))
    weight_mT_per_nm2 = magnet.weight_mT_per_nm2(place_nm[0], place_nm[1], z_nm, experiment)
    p_mu_e_W = moment_aN_nm_per_mT(experiment) * float(weight_mT_per_nm2)
    return dk_aN_per_nm.item() / p_mu_e_W


def landau_zener_response(z_nm: float, experiment: Experiment) -> float:
    """R where the ring is crossed sideways, if each crossing flips the spin with probability P.

    P = 1 - exp(-π γ B1² / 2 Gx v), for a sweep that starts and ends far from resonance.
    """
    radius_nm, _ = magnet.ring_radii_nm(z_nm, experiment, side=1)
    gradient_mT_per_nm, _, _ = magnet.gradients_mT_per_nm(radius_nm, 0.0, z_nm, experiment)
    speed_nm_per_us = protocol.peak_speed_nm_per_us(experiment)
    rate_mT_per_us = abs(gradient_mT_per_nm) * speed_nm_per_us + 1e-100  # never 0

    exponent = math.pi * GAMMA_RAD_PER_US_MT * experiment.b1_mT**2 / (2 * rate_mT_per_us)
    stays = math.exp(-exponent)  # 1 - P
    kept = 2 * stays - 1  # the share of mz that is left, on average
    return float(cycle_average(kept, 0.0, experiment))


# An apparatus that is not as it is believed to be


def noise_free_fit(spins_nm: Array, true: Experiment, believed: Experiment) -> Reconstruction:
    """Fit a map without noise, so that all of the error in ``best_nm`` is the wrong belief's."""
    with warnings.catch_warnings(action="ignore", category=SpinlibWarning):
        scan = simulate(spins_nm, true, noise=False)
        noise = noise_aN_per_nm(true)
        return reconstruct(
            scan, believed, len(spins_nm), noise_aN_per_nm=noise, sign=1, draws=8, faults=False
        )


def calibration_errors_nm(
    spins_nm: Array, experiment: Experiment, name: str, fraction: float
) -> tuple[Array, Array]:
    """Errors in coordinates (n, 3) and in distances, if `name` is believed `fraction` too large."""
    believed_value = getattr(experiment, name) * (1 + fraction)
    believed = experiment.replace(**{name: believed_value})
    best_nm = noise_free_fit(spins_nm, experiment, believed).best_nm

    # The whole structure may have moved, so the spins are matched about their centres.
    order, _ = pair_up(best_nm - best_nm.mean(axis=0), spins_nm - spins_nm.mean(axis=0))
    found_nm = best_nm[order]
    return found_nm - spins_nm, pdist(found_nm) - pdist(spins_nm)


# Real labels


def one_ring_errors_nm(
    pair_nm: Array, experiment: Experiment, seed: int, count: int = 2000
) -> tuple[Array, Array]:
    """The error in a pair's distance if one ring of each label is taken for an ideal spin.

    There is no noise. For each of `count` random orientations of the two labels, the first array
    takes the mean of each label's lines, and the second one line at random.
    """
    orientations = labels.squared_cosines(labels.random_orientations_deg(2 * count, seed))
    lines_mT = labels.offsets_of(orientations, experiment).reshape(count, 2, -1)

    mean_line_mT = lines_mT.mean(axis=2)
    shuffled_mT = np.random.default_rng(seed).permuted(lines_mT, axis=2)
    any_line_mT = shuffled_mT[:, :, 0]
    return (
        _errors_as_ideal_nm(pair_nm, mean_line_mT, experiment),
        _errors_as_ideal_nm(pair_nm, any_line_mT, experiment),
    )


def _errors_as_ideal_nm(pair_nm: Array, line_mT: Array, experiment: Experiment) -> Array:
    """The error in the distance for each row of `line_mT` (n, 2), if those are read as depths."""
    on_axis_mT = magnet.offset_mT(0.0, 0.0, pair_nm[:, 2], experiment)
    seen_z_nm = labels.depths_at_nm(np.zeros(line_mT.shape), on_axis_mT + line_mT, experiment)

    apart_nm = pair_nm[0] - pair_nm[1]
    sideways_nm = np.hypot(apart_nm[0], apart_nm[1])
    seen_distance_nm = np.hypot(sideways_nm, seen_z_nm[:, 0] - seen_z_nm[:, 1])
    return seen_distance_nm - np.linalg.norm(apart_nm)


def typical_bound_nm(
    pair_nm: Array,
    experiment: Experiment,
    second_GHz: float | None = None,
    count: int = 6,
    lock_in: bool = False,
) -> float:
    """The bound on a pair's distance, as its RMS over `count` random orientations of both labels.

    `second_GHz` adds a map of the same length at that frequency. `lock_in` is `cramer_rao_nm`'s.
    """
    maps: Experiment | list[Experiment] = experiment
    if second_GHz:
        maps = [experiment, labels.at_frequency(experiment, second_GHz)]
    if not labels.label_of(experiment).angles:  # Every orientation gives the same bound.
        count = 1

    bounds_nm = [
        cramer_rao_nm(pair_nm, maps, nuisance=True, distances=True, lock_in=lock_in, seed=seed)
        for seed in range(count)
    ]
    return float(np.sqrt(np.mean(np.square(bounds_nm))))


# Spins that flip


def flip_noise_aN_per_nm(spins_nm: ArrayLike, experiment: Experiment) -> Array:
    """The standard deviation [y, x] that flips add: µe sqrt(Σ W² var), summed over the spins.

    Every spin fluctuates as it would at equilibrium, whether or not the slice passes through it.
    """
    tip_x_nm, tip_y_nm = pixel_axes_nm(experiment)
    squared_weights = np.zeros((tip_y_nm.size, tip_x_nm.size))
    for x_nm, y_nm, z_nm in as_spins(spins_nm):
        weight = magnet.weight_mT_per_nm2(
            x_nm - tip_x_nm, y_nm - tip_y_nm[:, None], z_nm, experiment
        )
        squared_weights += weight**2

    one_spin_sd = math.sqrt(SpinNoise.of(experiment, 1).variance)
    return MU_E_AN_NM_PER_MT * one_spin_sd * np.sqrt(squared_weights)


def with_flips(scan: Scan, noise_aN_per_nm: Array, seed: int) -> Scan:
    """The scan with that noise added. A pixel lasts many T1, so it is Gaussian and independent."""
    flips_aN_per_nm = random_stream(seed, "flips").normal(0, noise_aN_per_nm)
    return dataclasses.replace(scan, dk_aN_per_nm=scan.dk_aN_per_nm + flips_aN_per_nm)
