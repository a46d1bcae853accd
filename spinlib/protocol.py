"""Chapter 1: one pixel in time, from the bursts through the cantilever to the lock-in."""

import math
from dataclasses import dataclass

import numpy as np

from spinlib.errors import InputError
from spinlib.experiment import Array, Experiment, Values
from spinlib.magnet import weight_mT_per_nm2
from spinlib.spin import burst_train, exact_response, moment_aN_nm_per_mT, relax_between

_SAMPLES_A_CYCLE = 16
_MAX_CYCLES = 500_000


def frequency_shift_Hz(dk_aN_per_nm: Values, experiment: Experiment) -> Values:
    """Eq. (1.4): Δf = f_c Δk / 2k."""
    return dk_aN_per_nm / experiment.dk_aN_per_nm_per_Hz


def peak_speed_nm_per_us(experiment: Experiment) -> float:
    """Eq. (1.5): v = 2π f_c x0p, the tip's speed at its zero crossing."""
    return 2 * math.pi * experiment.amplitude_nm / experiment.period_us


def tip_x_nm(times_us: Values, experiment: Experiment) -> Array:
    """The tip's place at each time from the middle of a burst, x0p sin ω_c t."""
    return experiment.amplitude_nm * np.sin(2 * np.pi * np.asarray(times_us) / experiment.period_us)


def half_sweep_nm(experiment: Experiment) -> float:
    """Eq. (1.5): half of Δx, which the tip covers on each side of zero during a burst."""
    cycles = min(experiment.burst_us / experiment.period_us, 0.5)  # Half a cycle covers it all.
    return experiment.amplitude_nm * math.sin(math.pi * cycles)


def burst_timing(experiment: Experiment, cycles: int) -> tuple[Array, Array, Array]:
    """Times (µs), the tip's position (nm) at those times, and the centre of each burst (µs)."""
    times_us = experiment.period_us * np.linspace(-0.5, cycles - 0.5, 60 * cycles)
    centres_us = experiment.period_us * np.arange(0, cycles, experiment.cycles_per_burst)
    return times_us, tip_x_nm(times_us, experiment), centres_us


def demodulate_Hz(position_nm: Array, f_c_Hz: float) -> Array:
    """The frequency shift in each cycle of a position record, from the drift of its phase."""
    reference = np.exp(-2j * np.pi * np.arange(_SAMPLES_A_CYCLE) / _SAMPLES_A_CYCLE)
    phasors_nm = position_nm.reshape(-1, _SAMPLES_A_CYCLE) @ reference
    phase_rad = np.unwrap(np.angle(phasors_nm))
    return np.gradient(phase_rad) * f_c_Hz / (2 * np.pi)


def lock_in(values: Array, period: int) -> float:
    """The step of the square wave, `period` samples long, that has the same first harmonic.

    The sign is that of the first half of the period against the second.
    """
    reference = np.exp(-2j * np.pi * (np.arange(values.size) + 0.5) / period)
    harmonic = np.mean(values * reference)

    # A square wave with a step of 1 has the harmonic -i / (period · sin(π / period)).
    step = abs(harmonic) * period * np.sin(np.pi / period)
    return float(-np.sign(harmonic.imag) * step)


@dataclass(frozen=True)
class Waveforms:
    """Signals for one spin on the tip's axis, with one value for each cantilever cycle.

    `steady_Hz` is the shift if the bursts never stopped. `lock_in_Hz` is the lock-in's reading,
    scaled so that a perfect square wave between zero and `steady_Hz` would read `steady_Hz`.
    """

    time_ms: Array
    gate: Array
    mz: Array
    shift_Hz: Array
    demodulated_Hz: Array
    filtered_Hz: Array
    f_mod_Hz: float
    steady_Hz: float
    lock_in_Hz: float


def waveforms(
    experiment: Experiment, offset_mT: float = 0.0, periods: int = 4, bandwidth_Hz: float = 250.0
) -> Waveforms:
    """Follow the chain without noise. The on and off periods are rounded to whole bursts."""
    e = experiment
    f_c_Hz = 1e3 * e.f_c_kHz
    bursts_on = max(round(1e3 * e.modulation_ms / e.repeat_us), 1)
    cycles_a_period = 2 * bursts_on * e.cycles_per_burst
    total_cycles = cycles_a_period * periods
    if total_cycles > _MAX_CYCLES:
        raise InputError(
            f"These waveforms span {total_cycles} cantilever cycles, over the limit of "
            f"{_MAX_CYCLES}. Shorten modulation_ms."
        )

    # The bursts are switched on and off, and the spin follows.
    fired = np.tile(np.repeat([True, False], bursts_on), periods)
    cycles = (np.arange(total_cycles * _SAMPLES_A_CYCLE) + 0.5) / _SAMPLES_A_CYCLE
    mz = relax_between(burst_train(offset_mT, fired, e), cycles * e.period_us, e)

    # The spin shifts the cantilever's frequency, and so its phase.
    saturated_dk_aN_per_nm = moment_aN_nm_per_mT(e) * float(weight_mT_per_nm2(0.0, 0.0, 0.0, e))
    saturated_Hz = float(frequency_shift_Hz(saturated_dk_aN_per_nm, e))
    shift_Hz = saturated_Hz * (mz - 1)
    extra_cycles = np.cumsum(shift_Hz) / (f_c_Hz * _SAMPLES_A_CYCLE)
    position = np.sin(2 * np.pi * (cycles % 1 + extra_cycles))

    # The instrument recovers the shift from the position alone.
    demodulated_Hz = demodulate_Hz(position, f_c_Hz)
    return Waveforms(
        time_ms=_mean_of_each_cycle(cycles) / e.f_c_kHz,
        gate=np.repeat(fired, e.cycles_per_burst),
        mz=_mean_of_each_cycle(mz),
        shift_Hz=_mean_of_each_cycle(shift_Hz),
        demodulated_Hz=demodulated_Hz,
        filtered_Hz=_low_pass(demodulated_Hz, bandwidth_Hz, f_c_Hz),
        f_mod_Hz=f_c_Hz / cycles_a_period,
        steady_Hz=saturated_Hz * float(exact_response(offset_mT, e)),
        lock_in_Hz=lock_in(demodulated_Hz[-cycles_a_period:], cycles_a_period),
    )


def _mean_of_each_cycle(samples: Array) -> Array:
    return samples.reshape(-1, _SAMPLES_A_CYCLE).mean(axis=1)


def _low_pass(values: Array, bandwidth_Hz: float, f_c_Hz: float) -> Array:
    """One value for each cycle, through a Bessel filter of the second order."""
    from scipy import signal  # It is slow to import, and every map needs the rest of this module.

    corner_Hz = min(bandwidth_Hz, 0.4 * f_c_Hz)  # below the Nyquist frequency
    sections = signal.bessel(2, corner_Hz, norm="mag", fs=f_c_Hz, output="sos")
    return signal.sosfilt(sections, values)
