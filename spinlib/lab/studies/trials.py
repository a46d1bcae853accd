"""Simulate, reconstruct blind, and only then compare with the truth, or with the paper."""

import math
import time
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import pdist

from spinlib import simulate
from spinlib.checks.scoring import pair_up
from spinlib.errors import InputError, SpinlibWarning, check_integer, check_number
from spinlib.experiment import Array, Experiment, as_spins
from spinlib.lab.engine.faults import Faults
from spinlib.lab.engine.labels import at_frequency, random_orientations_deg
from spinlib.lab.reconstruct import reconstruct
from spinlib.lab.result import Distance, Reconstruction
from spinlib.noise import random_stream

CROWD_BOX_NM = ((-4.0, -4.0, -4.5), (4.0, 4.0, -1.0))
"""Opposite corners of the box into which `random_spins` drops its spins."""

FOUND_WITHIN_NM = 0.1
"""How near to a true spin a found one must be, for that spin to count as recovered."""

SHIFT_NM = (1.5, 1.5, 0.3)
"""The most that the sample moves along x, y and z between two maps of one trial."""

ORDINARY_FAULTS = Faults(
    drift_x_nm=2.4,
    drift_y_nm=-1.8,
    swing_deg=15,
    lag_pixels=1,
    line_offsets_aN_per_nm=0.186,
    patches_aN_per_nm=0.1,
    spikes=40,
)
"""All that can be corrected, at once: 3 nm of drift, and line offsets of thrice Table I's noise."""

TOLERANCE = 0.05
"""The share by which a value computed here may differ from the one that the paper prints."""

_MAX_DROPS = 100_000  # after which a box is taken to be too small for its spins
SECOND_MAP_SEED = 2**40  # added to a trial's seed, so that no other trial has that map's noise


# Random samples and faults


def random_spins(
    count: int, seed: int, apart_nm: float = 0.8, box_nm: ArrayLike = CROWD_BOX_NM
) -> Array:
    """Spins dropped one by one into a box, each at least `apart_nm` from those before."""
    count = check_integer("count", count)
    rng = random_stream(seed, "spins")
    check_number("apart_nm", apart_nm, 0)
    low_nm, high_nm = as_spins(box_nm)

    spins_nm = np.zeros((0, 3))
    for _ in range(_MAX_DROPS):
        if len(spins_nm) == count:
            return spins_nm
        spin_nm = rng.uniform(low_nm, high_nm)
        distances_nm = np.linalg.norm(spins_nm - spin_nm, axis=1)
        if (distances_nm >= apart_nm).all():
            spins_nm = np.vstack([spins_nm, spin_nm])
    raise InputError(f"{count} spins {apart_nm:g} nm apart do not fit the box. Enlarge it.")


def random_faults(seed: int) -> Faults:
    """`ORDINARY_FAULTS`, with the drift, the swing and the lag each in a random direction."""
    rng = random_stream(seed, "directions")
    drift_rad = 2 * np.pi * rng.random()
    swing_sign, lag_sign = rng.choice([-1, 1], 2)

    usual = ORDINARY_FAULTS
    drift_nm = np.hypot(usual.drift_x_nm, usual.drift_y_nm)
    return usual.replace(
        drift_x_nm=drift_nm * math.cos(drift_rad),
        drift_y_nm=drift_nm * math.sin(drift_rad),
        swing_deg=swing_sign * usual.swing_deg,
        lag_pixels=lag_sign * usual.lag_pixels,
    )


# One trial


@dataclass(frozen=True)
class Trial:
    """A reconstruction beside the truth. Spins pair up if they are within `within_nm`."""

    true_nm: Array
    result: Reconstruction
    seconds: float
    within_nm: float = 1.0

    @property
    def pairs(self) -> tuple[Array, Array]:
        """The indices of the paired spins: among those found, and among the true ones."""
        return pair_up(self.result.spins_nm, self.true_nm, self.within_nm)

    @property
    def errors_nm(self) -> Array:
        """The found coordinates less the true ones, (pairs, 3)."""
        found, true = self.pairs
        return self.result.spins_nm[found] - self.true_nm[true]

    @property
    def misses_nm(self) -> Array:
        """How far each paired spin is from the truth."""
        return np.linalg.norm(self.errors_nm, axis=1)

    @property
    def recovered(self) -> int:
        """How many true spins have a found one within `FOUND_WITHIN_NM`."""
        return int((self.misses_nm <= FOUND_WITHIN_NM).sum())

    @property
    def spurious(self) -> int:
        """How many found spins are not among those recovered."""
        return self.result.n_spins - self.recovered

    @property
    def ranks(self) -> Array:
        """The share of draws below each true coordinate; uniform if the error bars are honest."""
        found, true = self.pairs
        draws_nm = self.result.draws_nm[:, :, found]  # [chain, draw, spin, axis]
        is_below = draws_nm < self.true_nm[true]
        return is_below.mean(axis=(0, 1)).ravel()

    def _distances(self) -> tuple[list[Distance], Array]:
        """For each two paired spins, the distance that was found, and the true one in nm."""
        found, true = self.pairs
        if len(found) < 2:
            return [], np.zeros(0)

        by_indices = {}
        for distance in self.result.distances:  # which count their spins from 1
            by_indices[distance.spin_a - 1, distance.spin_b - 1] = distance
        distances = [by_indices[min(pair), max(pair)] for pair in combinations(found, 2)]
        return distances, pdist(self.true_nm[true])

    @property
    def distance_errors_nm(self) -> tuple[Array, Array]:
        """For each two paired spins, the found distance less the true one, and its error bar."""
        distances, true_nm = self._distances()
        found_nm = np.array([distance.distance_nm for distance in distances])
        sd_nm = np.array([distance.sd_nm for distance in distances])
        return found_nm - true_nm, sd_nm

    @property
    def distances_covered(self) -> Array:
        """Whether each of those distances' 95% interval holds the truth."""
        distances, true_nm = self._distances()
        low_nm = np.array([distance.low_nm for distance in distances])
        high_nm = np.array([distance.high_nm for distance in distances])
        return (low_nm <= true_nm) & (true_nm <= high_nm)


def trial(
    spins_nm: ArrayLike,
    experiment: Experiment,
    seed: int,
    fitted_with: Experiment | list[Experiment] | None = None,
    *,
    with_faults: Faults | None = None,
    orientations_deg: ArrayLike | None = None,
    also_at_GHz: float | None = None,
    **options: Any,
) -> Trial:
    """One map and its reconstruction. Warnings stay in the result, and are not raised.

    The map is simulated `with_faults`. `also_at_GHz` adds a second map of the same labels, at that
    frequency and after a random shift of the sample. `options` go to `reconstruct`.
    """
    spins = as_spins(spins_nm)
    if orientations_deg is None:
        orientations_deg = random_orientations_deg(len(spins), seed)
    in_every_map: dict[str, Any] = {"orientations_deg": orientations_deg, "faults": with_faults}

    with warnings.catch_warnings(action="ignore", category=SpinlibWarning):
        scans = [simulate(spins, experiment, seed, **in_every_map)]
        if also_at_GHz:
            second = at_frequency(experiment, also_at_GHz)
            shift_nm = random_stream(seed, "shifts").uniform(-1, 1, 3) * SHIFT_NM
            second_seed = seed + SECOND_MAP_SEED
            scans.append(simulate(spins + shift_nm, second, second_seed, **in_every_map))

        start_s = time.perf_counter()
        result = reconstruct(scans, fitted_with, seed=seed, **options)
    return Trial(spins, result, time.perf_counter() - start_s)


# Many trials


@dataclass(frozen=True)
class Summary:
    """Several trials. The errors are over paired spins, and NaN if there are none."""

    right_count: int
    """How many of the trials found the true number of spins."""
    amplitude: float
    """The mean over those trials that found any spin."""
    rms_error_nm: float
    rms_sd_nm: float
    rms_distance_error_nm: float
    rms_distance_sd_nm: float


def summarise(trials: list[Trial]) -> Summary:
    """Pool the trials' coordinates and distances."""
    amplitudes = [one.result.amplitude for one in trials if one.result.n_spins]
    mean_amplitude = float(np.mean(amplitudes)) if amplitudes else math.nan

    paired_sds_nm = []
    for one in trials:
        found, _ = one.pairs
        paired_sds_nm.append(one.result.sd_nm[found])
    of_distances_nm = [one.distance_errors_nm for one in trials]

    return Summary(
        right_count=sum(one.result.n_spins == len(one.true_nm) for one in trials),
        amplitude=mean_amplitude,
        rms_error_nm=_pooled_rms(one.errors_nm for one in trials),
        rms_sd_nm=_pooled_rms(paired_sds_nm),
        rms_distance_error_nm=_pooled_rms(errors_nm for errors_nm, _ in of_distances_nm),
        rms_distance_sd_nm=_pooled_rms(sd_nm for _, sd_nm in of_distances_nm),
    )


def _pooled_rms(arrays: Iterable[Array]) -> float:
    """The root mean square of all the arrays' values together; NaN if there are none."""
    values = np.concatenate([array.ravel() for array in arrays])
    if not values.size:
        return math.nan
    return float(np.sqrt(np.mean(values**2)))


def coverage(ranks: Array, levels: ArrayLike) -> Array:
    """The share of true coordinates inside the central interval of each nominal level."""
    if not ranks.size:
        return np.full(np.shape(levels), np.nan)

    least_levels = 2 * np.abs(ranks - 0.5)  # of the narrowest interval that holds each truth
    is_inside = least_levels <= np.expand_dims(levels, -1)
    return is_inside.mean(axis=-1)


# Comparing with the paper


def agrees(here: float, as_printed: str) -> bool:
    """Whether they agree within `TOLERANCE`, or to the last printed digit."""
    _, _, decimals = as_printed.partition(".")
    half_digit = 0.5 * 10 ** -len(decimals)
    return math.isclose(here, float(as_printed), rel_tol=TOLERANCE, abs_tol=half_digit)


def verdict(here: float, as_printed: str) -> str:
    """`agrees` in words, with the size of any difference."""
    if agrees(here, as_printed):
        return "Holds."

    printed = float(as_printed)
    have_same_sign = here * printed > 0  # which is false for a zero or a NaN too
    if not have_same_sign:
        return "Differs."

    ratio = here / printed
    direction = "higher" if ratio > 1 else "lower"
    if 0.5 < ratio < 2:
        return f"Differs: {abs(ratio - 1):.0%} {direction} here."

    factor = max(ratio, 1 / ratio)
    to_two_figures = float(f"{factor:.2g}")
    return f"Differs: {to_two_figures:,g} times {direction} here."
