"""Integrate the Bloch equations while the moving tip carries the offset through resonance."""

import math

import numba
import numpy as np

from spinlib.arrays import Array
from spinlib.experiment import Experiment
from spinlib.physics.constants import GAMMA_RAD_PER_US_MT
from spinlib.physics.spin import cycle_average

_BATCH = 256


@numba.njit(cache=True, fastmath=True, inline="always")
def _sine_cosine(angle: float) -> tuple[float, float]:
    """sin and cos up to a common sign, as polynomials, because those vectorise."""
    a = angle - math.pi * np.floor(angle / math.pi + 0.5)
    sine, cosine = 1.0, 1.0
    for k in range(7, 0, -1):
        sine = 1 - a * a * (1 / (2 * k * (2 * k + 1))) * sine
        cosine = 1 - a * a * (1 / (2 * k * (2 * k - 1))) * cosine
    return a * sine, cosine


@numba.njit(cache=True, fastmath=True, error_model="numpy", nogil=True)
def _integrate(turns: Array, tilt: float, e1: float, e2: float, steps: int) -> tuple[Array, Array]:
    """L and S for each column of `turns`, the precession angle a step at equally spaced times.

    Between each three times the angle follows a parabola, over `steps` steps. A step is an exact
    rotation between two half steps of relaxation (e1, e2). The row vector that reads out mz runs
    backwards in time, so a single vector yields both L, its last z, and S, its summed z.
    """
    kept, gained = np.empty(turns.shape[1]), np.empty(turns.shape[1])
    for start in range(0, turns.shape[1], _BATCH):
        batch = turns[::-1, start : start + _BATCH].copy()
        n = batch.shape[1]
        x, y, z, total = np.zeros(n), np.zeros(n), np.ones(n), np.zeros(n)
        for piece in range(0, len(batch) - 1, 2):
            before, middle, after = batch[piece], batch[piece + 1], batch[piece + 2]
            for step in range(steps):
                u = (2 * step + 1) / steps - 1
                w0, w1, w2 = u * (u - 1) / 2, 1 - u * u, u * (u + 1) / 2
                for i in range(n):
                    turn = w0 * before[i] + w1 * middle[i] + w2 * after[i]
                    angle = math.sqrt(turn * turn + tilt * tilt + 1e-30)
                    sine, cosine = _sine_cosine(angle / 2)
                    qx, qz = tilt * (sine / angle), turn * (sine / angle)
                    vx, vy, vz = e2 * x[i], e2 * y[i], e1 * z[i]
                    tx, ty, tz = -2 * qz * vy, 2 * (qz * vx - qx * vz), 2 * qx * vy
                    turned_z = vz + cosine * tz + qx * ty
                    total[i] += z[i] + turned_z
                    x[i] = e2 * (vx + cosine * tx - qz * ty)
                    y[i] = e2 * (vy + cosine * ty + qz * tx - qx * tz)
                    z[i] = e1 * turned_z
        kept[start : start + n], gained[start : start + n] = z, (1 - e1) * total
    return kept, gained


def step_count(experiment: Experiment, rate_mT_per_us: float) -> int:
    """Steps that resolve nutation, dephasing and a sweep at the given rate."""
    sweep_per_us = math.sqrt(GAMMA_RAD_PER_US_MT * rate_mT_per_us)
    rabi_per_us = GAMMA_RAD_PER_US_MT * experiment.b1_mT
    per_us = max(3 * sweep_per_us, 12 * rabi_per_us, 12 / experiment.t2_us)
    return max(math.ceil(per_us * experiment.burst_us), 24)


def passage_response(offsets_mT: Array, steps: int, experiment: Experiment) -> Array:
    """R for each column of offsets, given at an odd number of even times through the burst."""
    pieces = len(offsets_mT) // 2
    steps_a_piece = -(-steps // pieces)
    step_us = experiment.burst_us / (steps_a_piece * pieces)
    rad_per_mT = GAMMA_RAD_PER_US_MT * step_us
    kept, gained = _integrate(
        np.ascontiguousarray(offsets_mT, dtype=np.float64) * rad_per_mT,
        experiment.b1_mT * rad_per_mT,
        math.exp(-step_us / (2 * experiment.t1_us)),
        math.exp(-step_us / (2 * experiment.t2_us)),
        steps_a_piece,
    )
    return cycle_average(kept, gained, experiment)
