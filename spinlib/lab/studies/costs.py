"""What the paper's idealisations hide: a moving tip, a wrong one, real labels, spins' flips."""

import dataclasses
import math
import warnings
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import pdist

from spinlib import cramer_rao_nm, magnet, protocol, simulate
from spinlib.checks.scoring import pair_up
from spinlib.errors import SpinlibWarning
from spinlib.experiment import Array, Experiment, Scan, as_spins, pixel_centres_nm
from spinlib.lab.engine import labels
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.reconstruct import reconstruct
from spinlib.lab.result import Reconstruction
from spinlib.noise import noise_aN_per_nm, random_stream
from spinlib.spin import GAMMA_RAD_PER_US_MT, MU_E_AN_NM_PER_MT, cycle_average, moment_aN_nm_per_mT
from spinlib.spin_noise import SpinNoise


def best_scale(dk_aN_per_nm: Array, template: Array) -> float:
    """The multiple of `template` that, with a constant, best fits a map."""
    columns = np.c_[template.ravel(), np.ones(template.size)]
    return float(np.linalg.lstsq(columns, dk_aN_per_nm.ravel())[0][0])


def ring_response(z_nm: float, experiment: Experiment, axis: int = 0) -> float:
    """R on the ring, where the tip crosses it sideways (axis 0) or glides along it (1)."""
    place_nm = np.eye(2)[axis] * magnet.ring_radii_nm(z_nm, experiment)[axis]
    if np.isnan(place_nm).any():
        return math.nan
    model = ForwardModel(experiment, place_nm[:1], place_nm[1:], tabulate=False)
    weight = magnet.weight_mT_per_nm2(place_nm[0], place_nm[1], z_nm, experiment)
    full = moment_aN_nm_per_mT(experiment) * float(weight)
    return model.ring(np.array([0, 0, z_nm])).item() / full


def landau_zener_response(z_nm: float, experiment: Experiment) -> float:
    """R where the ring is crossed sideways, if each crossing flips the spin with probability P.

    P = 1 - exp(-π γ B1² / 2 Gx v), for a sweep that starts and ends far from resonance.
    """
    e, radius_nm = experiment, magnet.ring_radii_nm(z_nm, experiment)[0]
    gradient = abs(magnet.gradients_mT_per_nm(radius_nm, 0.0, z_nm, e)[0])
    rate_mT_per_us = gradient * protocol.peak_speed_nm_per_us(e) + 1e-100
    stays = math.exp(-math.pi * GAMMA_RAD_PER_US_MT * e.b1_mT**2 / (2 * rate_mT_per_us))
    return float(cycle_average(2 * stays - 1, 0.0, e))


def noise_free_fit(spins_nm: Array, true: Experiment, believed: Experiment) -> Reconstruction:
    """Fit a map without noise, so that all of the error in ``best_nm`` is the wrong belief's."""
    with warnings.catch_warnings(action="ignore", category=SpinlibWarning):
        scan, noise = simulate(spins_nm, true, noise=False), noise_aN_per_nm(true)
        return reconstruct(
            scan, believed, len(spins_nm), noise_aN_per_nm=noise, sign=1, draws=8, faults=False
        )


def calibration_errors_nm(
    spins_nm: Array, experiment: Experiment, name: str, fraction: float
) -> tuple[Array, Array]:
    """Errors in coordinates (n, 3) and distances, if parameter `name` is believed too large."""
    believed = experiment.replace(**{name: getattr(experiment, name) * (1 + fraction)})
    best_nm = noise_free_fit(spins_nm, experiment, believed).best_nm
    order, _ = pair_up(best_nm - best_nm.mean(axis=0), spins_nm - spins_nm.mean(axis=0))
    return best_nm[order] - spins_nm, np.subtract(pdist(best_nm[order]), pdist(spins_nm))


def one_ring_errors_nm(
    pair_nm: Array, experiment: Experiment, seed: int, count: int = 2000
) -> tuple[Array, Array]:
    """The error in a pair's distance if one ring of each label is taken for an ideal spin.

    There is no noise. For each of `count` random orientations of the two labels, the first array
    takes the mean of each label's lines, and the second one line at random.
    """
    angles = labels.squared_cosines(labels.random_orientations_deg(2 * count, seed))
    lines_mT = labels.offsets_of(angles, experiment).reshape(count, 2, -1)
    any_line_mT = np.random.default_rng(seed).permuted(lines_mT, axis=2)[..., 0]
    on_axis_mT = magnet.offset_mT(0.0, 0.0, pair_nm[:, 2], experiment)
    apart_nm = pair_nm[0] - pair_nm[1]

    def errors_nm(line_mT: Array) -> Array:
        z_nm = labels.depths_at_nm(np.zeros(line_mT.shape), on_axis_mT + line_mT, experiment)
        seen_nm = np.hypot(np.hypot(*apart_nm[:2]), z_nm[:, 0] - z_nm[:, 1])
        return seen_nm - np.linalg.norm(apart_nm)

    return errors_nm(lines_mT.mean(axis=2)), errors_nm(any_line_mT)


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
    maps = [experiment, labels.at_frequency(experiment, second_GHz)] if second_GHz else experiment
    bound_nm = partial(cramer_rao_nm, pair_nm, maps, nuisance=True, distances=True, lock_in=lock_in)
    seeds = range(count if labels.label_of(experiment).angles else 1)
    bounds_nm = [bound_nm(seed=seed) for seed in seeds]
    return float(np.sqrt(np.mean(np.square(bounds_nm))))


def flip_noise_aN_per_nm(spins_nm: ArrayLike, experiment: Experiment) -> Array:
    """The standard deviation [y, x] that flips add: µe sqrt(Σ W² var), summed over the spins.

    Every spin fluctuates as it would at equilibrium, whether or not the slice passes through it.
    """
    tip_nm = pixel_centres_nm(experiment)
    squares = np.zeros((tip_nm.size, tip_nm.size))
    for x, y, z in as_spins(spins_nm):
        squares += magnet.weight_mT_per_nm2(x - tip_nm, y - tip_nm[:, None], z, experiment) ** 2
    return MU_E_AN_NM_PER_MT * math.sqrt(SpinNoise.of(experiment, 1).variance) * np.sqrt(squares)


def with_flips(scan: Scan, noise_aN_per_nm: Array, seed: int) -> Scan:
    """The scan with that noise added. A pixel lasts many T1, so it is Gaussian and independent."""
    flips = random_stream(seed, "flips").normal(0, noise_aN_per_nm)
    return dataclasses.replace(scan, dk_aN_per_nm=scan.dk_aN_per_nm + flips)
