"""Simulate, reconstruct blind, and only then compare with the truth."""

import time
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import pdist
from scipy.stats import binomtest

from spinlib.arrays import Array, as_spins
from spinlib.errors import InputError, SpinlibWarning, check_integer, check_number, check_seed
from spinlib.experiment import Experiment
from spinlib.inference.reconstruct import reconstruct
from spinlib.inference.result import Reconstruction
from spinlib.physics.signal import simulate

CROWD_BOX_NM = ((-4.0, -4.0, -4.5), (4.0, 4.0, -1.0))
FOUND_WITHIN_NM = 0.1


def random_spins(
    count: int, seed: int, apart_nm: float = 0.8, box_nm: ArrayLike = CROWD_BOX_NM
) -> Array:
    """Spins dropped one by one into a box, each at least `apart_nm` from those before."""
    count, rng = check_integer("count", count), np.random.default_rng([check_seed(seed), 1])
    check_number("apart_nm", apart_nm, 0)
    spins_nm, (low_nm, high_nm) = np.zeros((0, 3)), as_spins(box_nm)
    for _ in range(100_000):
        if len(spins_nm) == count:
            return spins_nm
        spin_nm = rng.uniform(low_nm, high_nm)
        if (np.linalg.norm(spins_nm - spin_nm, axis=1) >= apart_nm).all():
            spins_nm = np.vstack([spins_nm, spin_nm])
    raise InputError(f"{count} spins {apart_nm:g} nm apart do not fit the box. Enlarge it.")


def pair_up(found_nm: Array, true_nm: Array, within_nm: float = np.inf) -> tuple[Array, Array]:
    """Indices of found and of true spins that match one to one, in the order of the true ones."""
    apart_nm = np.linalg.norm(true_nm[:, None] - found_nm, axis=2)
    true, found = linear_sum_assignment(np.minimum(apart_nm, 2 * within_nm))
    close = apart_nm[true, found] <= within_nm
    return found[close], true[close]


@dataclass(frozen=True)
class Trial:
    """A reconstruction beside the truth. Spins pair up if they are within `within_nm`."""

    true_nm: Array
    result: Reconstruction
    seconds: float
    within_nm: float = 1.0

    @property
    def pairs(self) -> tuple[Array, Array]:
        """See `pair_up`."""
        return pair_up(self.result.spins_nm, self.true_nm, self.within_nm)

    @property
    def errors_nm(self) -> Array:
        """Found less true, (pairs, 3)."""
        found, true = self.pairs
        return self.result.spins_nm[found] - self.true_nm[true]

    @property
    def misses_nm(self) -> Array:
        """How far each paired spin is from the truth."""
        return np.linalg.norm(self.errors_nm, axis=1)

    @property
    def recovered(self) -> int:
        """True spins with a found one within `FOUND_WITHIN_NM`."""
        return int((self.misses_nm <= FOUND_WITHIN_NM).sum())

    @property
    def spurious(self) -> int:
        """Found spins that are not among those recovered."""
        return self.result.n_spins - self.recovered

    @property
    def ranks(self) -> Array:
        """The share of draws below each true coordinate; uniform if the error bars are honest."""
        found, true = self.pairs
        return (self.result.draws_nm[:, :, found] < self.true_nm[true]).mean(axis=(0, 1)).ravel()

    @property
    def distance_errors_nm(self) -> tuple[Array, Array]:
        """For each two paired spins, the found distance less the true one, and its error bar."""
        found, true = self.pairs
        by_pair = {(d.spin_a - 1, d.spin_b - 1): d for d in self.result.distances}
        measured = [by_pair[min(pair), max(pair)] for pair in combinations(found, 2)]
        true_nm = pdist(self.true_nm[true]) if measured else np.zeros(0)
        errors_nm = np.array([d.distance_nm for d in measured]) - true_nm
        return errors_nm, np.array([d.sd_nm for d in measured])


@dataclass(frozen=True)
class Summary:
    """Several trials. The errors are over paired spins, and NaN if there are none."""

    right_count: int
    warned: int
    amplitude: float
    rms_error_nm: float
    rms_sd_nm: float
    rms_distance_error_nm: float
    rms_distance_sd_nm: float


def summarise(trials: list[Trial]) -> Summary:
    """Pool the trials' coordinates and distances."""

    def rms(parts: Iterable[Array]) -> float:
        values = np.concatenate([part.ravel() for part in parts])
        return float(np.sqrt(np.mean(values**2))) if values.size else np.nan

    amplitudes = [t.result.amplitude for t in trials if t.result.n_spins]
    return Summary(
        right_count=sum(t.result.n_spins == len(t.true_nm) for t in trials),
        warned=sum(bool(t.result.warnings) for t in trials),
        amplitude=float(np.mean(amplitudes or np.nan)),
        rms_error_nm=rms(t.errors_nm for t in trials),
        rms_sd_nm=rms(t.result.sd_nm[t.pairs[0]] for t in trials),
        rms_distance_error_nm=rms(t.distance_errors_nm[0] for t in trials),
        rms_distance_sd_nm=rms(t.distance_errors_nm[1] for t in trials),
    )


def trial(
    spins_nm: ArrayLike,
    experiment: Experiment,
    seed: int,
    fitted_with: Experiment | None = None,
    **options: Any,
) -> Trial:
    """One map and its reconstruction. Warnings stay in the result, and are not raised."""
    with warnings.catch_warnings(action="ignore", category=SpinlibWarning):
        scan = simulate(spins_nm, experiment, seed)
        start = time.perf_counter()
        result = reconstruct(scan, fitted_with, seed=seed, **options)
    return Trial(as_spins(spins_nm), result, time.perf_counter() - start)


def coverage(ranks: Array, levels: ArrayLike) -> Array:
    """The share of true coordinates inside the central interval of each nominal level."""
    if not ranks.size:
        return np.full(np.shape(levels), np.nan)
    return (2 * np.abs(ranks - 0.5) <= np.expand_dims(levels, -1)).mean(axis=-1)


def share_interval(successes: int, trials: int) -> tuple[float, float]:
    """The exact 95% confidence interval of a success rate."""
    low, high = binomtest(successes, trials).proportion_ci()
    return float(low), float(high)
