"""Simulate, reconstruct blind, and only then compare with the truth, or with the paper."""

import math
import time
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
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
from spinlib.lab.result import Reconstruction
from spinlib.noise import random_stream

CROWD_BOX_NM = ((-4.0, -4.0, -4.5), (4.0, 4.0, -1.0))
FOUND_WITHIN_NM = 0.1
SHIFT_NM = (1.5, 1.5, 0.3)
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
TOLERANCE = 0.05  # between a value computed here and the one that the paper prints


def random_spins(
    count: int, seed: int, apart_nm: float = 0.8, box_nm: ArrayLike = CROWD_BOX_NM
) -> Array:
    """Spins dropped one by one into a box, each at least `apart_nm` from those before."""
    count, rng = check_integer("count", count), random_stream(seed, "spins")
    check_number("apart_nm", apart_nm, 0)
    spins_nm, (low_nm, high_nm) = np.zeros((0, 3)), as_spins(box_nm)
    for _ in range(100_000):
        if len(spins_nm) == count:
            return spins_nm
        spin_nm = rng.uniform(low_nm, high_nm)
        if (np.linalg.norm(spins_nm - spin_nm, axis=1) >= apart_nm).all():
            spins_nm = np.vstack([spins_nm, spin_nm])
    raise InputError(f"{count} spins {apart_nm:g} nm apart do not fit the box. Enlarge it.")


def random_faults(seed: int) -> Faults:
    """`ORDINARY_FAULTS`, with the drift, the swing and the lag each in a random direction."""
    rng, usual = random_stream(seed, "directions"), ORDINARY_FAULTS
    drift_nm = np.hypot(usual.drift_x_nm, usual.drift_y_nm) * np.exp(2j * np.pi * rng.random())
    swing, lag = rng.choice([-1, 1], 2) * [usual.swing_deg, usual.lag_pixels]
    drifts = {"drift_x_nm": drift_nm.real, "drift_y_nm": drift_nm.imag}
    return usual.replace(**drifts, swing_deg=swing, lag_pixels=lag)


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

    def _distances(self) -> tuple[Array, Array]:
        """For each two paired spins, the found `Distance` as a row, and the true distance."""
        found, true = self.pairs
        by_pair = {(d.spin_a - 1, d.spin_b - 1): d for d in self.result.distances}
        rows = [by_pair[min(pair), max(pair)] for pair in combinations(found, 2)]
        return np.reshape(rows, (-1, 6)), pdist(self.true_nm[true]) if rows else np.zeros(0)

    @property
    def distance_errors_nm(self) -> tuple[Array, Array]:
        """For each two paired spins, the found distance less the true one, and its error bar."""
        rows, true_nm = self._distances()
        return rows[:, 2] - true_nm, rows[:, 3]

    @property
    def distances_covered(self) -> Array:
        """Whether each of those distances' 95% interval holds the truth."""
        rows, true_nm = self._distances()
        return (rows[:, 4] <= true_nm) & (true_nm <= rows[:, 5])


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
    spins, experiments = as_spins(spins_nm), [experiment]
    if orientations_deg is None:
        orientations_deg = random_orientations_deg(len(spins), seed)
    if also_at_GHz:
        experiments.append(at_frequency(experiment, also_at_GHz))
    shift_nm = random_stream(seed, "shifts").uniform(-1, 1, 3) * SHIFT_NM
    with warnings.catch_warnings(action="ignore", category=SpinlibWarning):
        scan = partial(simulate, orientations_deg=orientations_deg, faults=with_faults)
        scans = [scan(spins + m * shift_nm, e, seed + m * 2**40) for m, e in enumerate(experiments)]
        start = time.perf_counter()
        result = reconstruct(scans, fitted_with, seed=seed, **options)
    return Trial(spins, result, time.perf_counter() - start)


def coverage(ranks: Array, levels: ArrayLike) -> Array:
    """The share of true coordinates inside the central interval of each nominal level."""
    if not ranks.size:
        return np.full(np.shape(levels), np.nan)
    return (2 * np.abs(ranks - 0.5) <= np.expand_dims(levels, -1)).mean(axis=-1)


def agrees(here: float, as_printed: str) -> bool:
    """Whether they agree within `TOLERANCE`, or to the last printed digit."""
    half_digit = 0.5 * 10 ** -len(as_printed.partition(".")[2])
    return math.isclose(here, float(as_printed), rel_tol=TOLERANCE, abs_tol=half_digit)


def verdict(here: float, as_printed: str) -> str:
    """`agrees` in words, with the size of any difference."""
    if agrees(here, as_printed):
        return "Holds."
    printed = float(as_printed)
    if not here * printed > 0:
        return "Differs."
    ratio = here / printed
    if 0.5 < ratio < 2:
        return f"Differs: {abs(ratio - 1):.0%} {'higher' if ratio > 1 else 'lower'} here."
    factor = float(f"{max(ratio, 1 / ratio):.2g}")
    return f"Differs: {factor:,g} times {'higher' if ratio > 1 else 'lower'} here."
