"""Chapter 6: the noise of the spins' own flips. Moments are in units of one electron's."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from spinlib.experiment import Array, Experiment
from spinlib.magnet import weight_mT_per_nm2
from spinlib.spin import MU_E_AN_NM_PER_MT, polarisation, resonance_field_mT


@dataclass(frozen=True)
class SpinNoise:
    """Ns spins of polarisation p, read Na times at intervals of τ = `wait` · T1."""

    spins: int
    readings: int
    polarisation: float
    wait: float

    @classmethod
    def of(cls, experiment: Experiment, spins: int) -> Self:
        """One pixel of the experiment."""
        readings = max(round(1e6 * experiment.averaging_s / experiment.repeat_us), 1)
        p = polarisation(resonance_field_mT(experiment), experiment.temperature_K)
        return cls(spins, readings, p, experiment.repeat_us / experiment.t1_us)

    @property
    def variance(self) -> float:
        """Eq. (6.4): Ns (1 - p²) [Na (1 - E1²) - 2 E1 (1 - E1^Na)] / (Na (1 - E1))²."""
        n = self.readings
        lost = -math.expm1(-self.wait)  # 1 - E1, without loss of digits
        lost_in_all = -math.expm1(-n * self.wait)  # 1 - E1^Na

        bracket = n * lost * (2 - lost) - 2 * (1 - lost) * lost_in_all
        return self.spins * (1 - self.polarisation**2) * bracket / (n * lost) ** 2

    @property
    def approximate_variance(self) -> float:
        """Eq. (6.5): Ns (1 - p²) 2 T1 / (Na τ), for τ ≪ T1 ≪ Na τ."""
        return self.spins * (1 - self.polarisation**2) * 2 / (self.readings * self.wait)

    @property
    def snr(self) -> float:
        """The mean, Ns p, over the exact standard deviation; Eq. (6.6) is its limit."""
        variance = self.variance or math.ulp(0)  # Wholly polarised spins have none.
        return self.spins * self.polarisation / math.sqrt(variance)

    def noise_aN_per_nm(self, z_nm: float, experiment: Experiment) -> float:
        """Eq. (6.7): the noise as a force gradient, for spins on the tip's axis at this depth."""
        weight = abs(float(weight_mT_per_nm2(0.0, 0.0, z_nm, experiment)))
        return MU_E_AN_NM_PER_MT * weight * math.sqrt(self.variance)

    def flips(self, records: int, rng: np.random.Generator) -> Array:
        """Readings (records, Na) of the summed moment of spins that flip at random.

        A spin flips up at the rate (1 + p)/2T1 and down at (1 - p)/2T1. Its flips are drawn in
        continuous time, so nothing here assumes the correlation function behind `variance`.
        """
        times = self.wait * np.arange(self.readings)
        total = np.zeros((records, self.readings))
        for record in total:
            for _ in range(self.spins):
                record += np.repeat(*self._stays(times, rng))
        return total

    def _stays(self, times: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """One spin's states in turn, +1 or -1, and how many of the times (in T1) fall in each."""
        rate_up = (1 + self.polarisation) / 2  # which is also the chance of being up
        rate_down = 1 - rate_up
        if rng.random() < rate_up:
            start = 1
            rates = [rate_down, rate_up]
        else:
            start = -1
            rates = [rate_up, rate_down]
        mean_stays = 1 / np.maximum(rates, 1e-300)

        # Draw stays in the two states by turns, many at once, until they outlast the readings.
        pairs_at_once = int(times[-1] / 4) + 4
        flip_times = np.zeros(1)
        while flip_times[-1] <= times[-1]:
            stays = rng.exponential(mean_stays, (pairs_at_once, 2))
            flip_times = np.append(flip_times, flip_times[-1] + stays.cumsum())

        readings_so_far = np.searchsorted(times, flip_times[1:], side="right")
        states = np.tile([start, -start], readings_so_far.size // 2)
        return states, np.diff(readings_so_far, prepend=0)

    def simulated_variance(self, records: int, seed: int | list[int]) -> tuple[float, float]:
        """The variance of the mean over simulated records, and its standard error."""
        rng = np.random.default_rng(seed)
        times = self.wait * np.arange(self.readings)

        # These are the means of `flips`, from the stays alone, which are far fewer than readings.
        sums = [np.dot(*self._stays(times, rng)) for _ in range(records * self.spins)]
        means = np.reshape(sums, (records, self.spins)).sum(axis=1) / self.readings

        squares = (means - means.mean()) ** 2
        return float(means.var(ddof=1)), float(squares.std() / math.sqrt(records))
