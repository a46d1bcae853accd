"""Integrate the Bloch equations while the moving tip carries the offset through resonance.

The burst is cut into pieces, within each of which the offset is a parabola in time. A piece that
comes near resonance is taken in small exact rotations. In any other, the magnetisation follows
the effective field, in one step.

Two magnetisations start from equilibrium: one that relaxes towards it, and one towards zero.
Between them they give the outcome from any start, and so the exact periodic solution, in which
the spin rests for τ - τp and the average includes the burst. Each is held as its departure from
equilibrium, so that single precision is enough. Coherence is taken to die between bursts.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from spinlib.experiment import Array
from spinlib.lab.engine.compiled import compiled, f32, inlined, internal
from spinlib.spin import GAMMA_RAD_PER_US_MT

_LANES = 64  # pixels integrated together; a fixed number lets the compiler vectorise
_STATE = 8  # for each magnetisation: mx, my, mz - 1, and the integral of that over time (µs)


class Burst(NamedTuple):
    """A burst's settings, and how to integrate it.

    A piece takes `steps` steps if its offset comes within `margin_mT` of zero, or, if `coherent`,
    if any piece's does. R is averaged over the extra offsets spread[0], with weights spread[1].
    """

    b1_mT: float = 0.0
    burst_us: float = 1.0
    repeat_us: float = 1.0
    t1_us: float = 1.0
    t2_us: float = 1.0
    steps: int = 1
    margin_mT: float = 1.0
    coherent: bool = True
    spread: Array = np.array([[0.0], [1.0]])


@inlined
def _sine_cosine(angle: float) -> tuple[float, float]:
    """sin and cos up to a common sign, as polynomials, because those vectorise."""
    a = angle - f32(math.pi) * np.floor(angle * f32(1 / math.pi) + f32(0.5))
    b = a * a
    sine = f32(1 / 120) + b * (f32(-1 / 5040) + b * (f32(1 / 362880) + b * f32(-1 / 41e6)))
    cosine = f32(1 / 24) + b * (f32(-1 / 720) + b * (f32(1 / 40320) + b * f32(-1 / 3.7e6)))
    return a + a * b * (f32(-1 / 6) + b * sine), f32(1) + b * (f32(-0.5) + b * cosine)


@inlined
def _step(w: Array, at: int, turn: tuple, relax: tuple, sink: float) -> None:
    """Relax for half a step, rotate by a quaternion, and relax again; mz - 1 tends to -`sink`."""
    (cosine, qx, qz), (lost, e2, half_us) = turn, relax
    before = w[at + 2 * _LANES]
    x, y, n = e2 * w[at], e2 * w[at + _LANES], before - lost * (before + sink)
    tx, ty, tz = f32(-2) * qz * y, f32(2) * (qz * x - qx * (n + f32(1))), f32(2) * qx * y
    n += cosine * tz + qx * ty
    n -= lost * (n + sink)
    w[at] = e2 * (x + cosine * tx - qz * ty)
    w[at + _LANES] = e2 * (y + cosine * ty + qz * tx - qx * tz)
    w[at + 2 * _LANES] = n
    w[at + 3 * _LANES] += half_us * (before + n)


@internal
def _rotate(burst: Burst, piece_us: float, w: Array) -> None:
    """Take a piece in steps. Rows of `_LANES` in `w` hold the state, then the three offsets."""
    step_us = piece_us / burst.steps
    per_mT = GAMMA_RAD_PER_US_MT * step_us / 2
    lost, e2 = -math.expm1(-step_us / (2 * burst.t1_us)), math.exp(-step_us / (2 * burst.t2_us))
    tilt, relax = f32(per_mT * burst.b1_mT), (f32(lost), f32(e2), f32(step_us / 2))
    for step in range(burst.steps):
        u = (2 * step + 1) / burst.steps - 1
        w0, w1 = f32(per_mT * u * (u - 1) / 2), f32(per_mT * (1 - u * u))
        w2 = f32(per_mT * u * (u + 1) / 2)
        for i in range(_LANES):
            at = _STATE * _LANES + i
            turn = w0 * w[at] + w1 * w[at + _LANES] + w2 * w[at + 2 * _LANES]
            angle = np.sqrt(turn * turn + tilt * tilt + f32(1e-30))
            sine, cosine = _sine_cosine(angle)
            quaternion = cosine, tilt * (sine / angle), turn * (sine / angle)
            _step(w, i, quaternion, relax, f32(0))
            _step(w, 4 * _LANES + i, quaternion, relax, f32(1))


@internal
def _follow(burst: Burst, piece_us: float, offsets: Array, state: Array, sink: float) -> None:
    """Take a piece far from resonance, for one magnetisation, to second order in B1/ΔB."""
    b1, floor, half_us = f32(burst.b1_mT), f32(burst.margin_mT**2), f32(piece_us / 2)
    dephasing, lost = f32(piece_us / (2 * burst.t2_us)), f32(-math.expm1(-piece_us / burst.t1_us))
    a, b, c = offsets[0], offsets[1], offsets[2]
    x, y, z, total = state[0], state[1], state[2], state[3]
    for i in range(a.size):
        first, middle = b1 * a[i] / max(a[i] * a[i], floor), b1 * b[i] / max(b[i] * b[i], floor)
        last, before = b1 * c[i] / max(c[i] * c[i], floor), z[i]
        tilted = f32(0.5) * (first * first + last * last) + dephasing * middle * (first + last)
        n = before + x[i] * first - (before + f32(1)) * tilted
        n -= lost * (n + f32(sink))
        x[i], z[i] = last * (n + f32(1)), n
        total[i] += half_us * (before + n)
    y[:] = 0


@internal
def _advance(burst: Burst, piece_us: float, offsets: Array, near: Array, state: Array) -> None:
    """Take one piece, with offsets (3, pixels), in steps at the pixels that are `near`."""
    chosen = np.flatnonzero(near)
    lanes = np.zeros((-(-chosen.size // _LANES), (_STATE + 3) * _LANES), f32)
    for m, i in enumerate(chosen):
        for k in range(_STATE):
            lanes[m // _LANES, k * _LANES + m % _LANES] = state[k, i]
        for k in range(3):
            lanes[m // _LANES, (_STATE + k) * _LANES + m % _LANES] = offsets[k, i]
    for batch in range(len(lanes)):
        _rotate(burst, piece_us, lanes[batch])
    _follow(burst, piece_us, offsets, state[:4], 0.0)
    _follow(burst, piece_us, offsets, state[4:], 1.0)
    for m, i in enumerate(chosen):
        for k in range(_STATE):
            state[k, i] = lanes[m // _LANES, k * _LANES + m % _LANES]


@internal
def _mark(offsets: Array, margin_mT: float, near: Array) -> None:
    """Mark the pixels whose parabola, through offsets (3, pixels), comes within the margin."""
    for i in range(near.size):
        a, b, c = offsets[0, i], offsets[1, i], offsets[2, i]
        overshoot = abs(a + c - f32(2) * b) * f32(1 / 8)
        near[i] |= max(min(a, b, c), -max(a, b, c)) < f32(margin_mT) + overshoot


@compiled
def add_passage(response: Any, layers: Array, line_mT: float, scale: float, out: Array) -> None:
    """See `Response`."""
    burst = response.burst
    count, pieces = len(layers) - 1, (len(layers) - 2) // 2
    offsets, weight = np.empty((count, out.size), f32), layers[count]
    recovery = -math.expm1((burst.burst_us - burst.repeat_us) / burst.t1_us)
    regained, left, rest_us = f32(recovery), f32(1 - recovery), f32(recovery * burst.t1_us)
    for node in range(burst.spread.shape[1]):
        for k in range(count):
            for i in range(out.size):
                offsets[k, i] = layers[k, i] + f32(line_mT + burst.spread[0, node])
        state, near = np.zeros((_STATE, out.size), f32), np.zeros(out.size, np.bool_)
        for piece in range(pieces if burst.coherent else 0):
            _mark(offsets[2 * piece :], burst.margin_mT, near)
        for piece in range(pieces):
            if not burst.coherent:
                near[:] = False
                _mark(offsets[2 * piece :], burst.margin_mT, near)
            _advance(burst, burst.burst_us / pieces, offsets[2 * piece :], near, state)
        share = f32(scale * burst.spread[1, node] / burst.repeat_us)
        for i in range(out.size):
            start = left * state[2, i] / (regained - left * state[6, i])  # mz - 1, each period
            during = state[3, i] + start * (f32(burst.burst_us) + state[7, i])
            end = state[2, i] + start * (f32(1) + state[6, i])
            out[i] += share * weight[i] * (during + end * rest_us)
