"""Integrate the Bloch equations while the moving tip carries the offset through resonance.

The burst is cut into pieces, within each of which the offset is a parabola in time, given by its
values at the piece's start, middle and end. A piece that comes near resonance is taken in small
exact rotations. In any other, the magnetisation follows the effective field, in one step.

Two magnetisations start from equilibrium. The "real" one relaxes towards equilibrium, and the
"fading" one towards zero. The equations are linear, so a burst that starts from mz = 1 + d gives
the real one plus d times the fading one. That yields the exact periodic solution, in which the
spin rests for τ - τp and the average includes the burst. Coherence is taken to die between bursts.

In place of mz the code holds dz = mz - 1, so that single precision is enough.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from spinlib.experiment import Array
from spinlib.lab.engine.compiled import compiled, f32, inlined, internal
from spinlib.spin import GAMMA_RAD_PER_US_MT

# A state has a column for each pixel. Each magnetisation has these rows in it:
_MX = 0
_MY = 1
_DZ = 2
_AREA = 3  # the integral of dz over time, in µs

_REAL = 0  # the first row of the real magnetisation
_FADING = 4  # and of the fading one
_STATE_ROWS = 8

# A block is flat. It holds the state of a few pixels, row after row, and then their three offsets.
_BLOCK_PIXELS = 64  # a fixed number, which lets the compiler vectorise
_BLOCK_ROWS = _STATE_ROWS + 3


class Burst(NamedTuple):
    """A burst's settings, and how to integrate it."""

    b1_mT: float = 0.0
    burst_us: float = 1.0
    repeat_us: float = 1.0
    t1_us: float = 1.0
    t2_us: float = 1.0
    steps: int = 1
    """How many rotations a piece takes if it is near resonance."""
    margin_mT: float = 1.0
    """A piece is near resonance if its offset comes this close to zero."""
    coherent: bool = True
    """Whether coherence outlasts a piece. If so, one near piece makes them all count as near."""
    spread: Array = np.array([[0.0], [1.0]])
    """The broadening: a row of extra offsets in mT, and a row of their weights in the mean of R."""


@compiled
def add_passage(response: Any, layers: Array, line_mT: float, scale: float, out: Array) -> None:
    """Add scale · R · weight to `out`, by integrating the burst. `Response` has the arguments."""
    burst = response.burst
    times = len(layers) - 1
    weights = layers[times]

    offsets_mT = np.empty((times, out.size), f32)
    for sample in range(burst.spread.shape[1]):
        raised_mT = f32(line_mT + burst.spread[0, sample])
        for time in range(times):
            for i in range(out.size):
                offsets_mT[time, i] = layers[time, i] + raised_mT

        state = _state_after_burst(burst, offsets_mT)
        _add_periodic_mean(burst, state, weights, scale * burst.spread[1, sample], out)


@internal
def _add_periodic_mean(
    burst: Burst, state: Array, weights: Array, scale: float, out: Array
) -> None:
    """Add scale · R · weight to `out`, where R is the mean of dz once the bursts are steady."""
    # What the rest between two bursts does to dz. Its area there is `rest_us` times its start.
    recovery = -math.expm1((burst.burst_us - burst.repeat_us) / burst.t1_us)
    recovered = f32(recovery)
    remaining = f32(1 - recovery)
    rest_us = f32(recovery * burst.t1_us)

    scale_per_us = f32(scale / burst.repeat_us)
    for i in range(out.size):
        real_dz = state[_REAL + _DZ, i]
        fading_dz = state[_FADING + _DZ, i]

        # A burst takes dz from start to end, and the rest must take it back to the same start.
        start_dz = remaining * real_dz / (recovered - remaining * fading_dz)
        end_dz = real_dz + start_dz * (f32(1) + fading_dz)

        fading_area_us = f32(burst.burst_us) + state[_FADING + _AREA, i]  # of mz, and not of dz
        burst_area_us = state[_REAL + _AREA, i] + start_dz * fading_area_us
        out[i] += scale_per_us * weights[i] * (burst_area_us + end_dz * rest_us)


@internal
def _state_after_burst(burst: Burst, offsets_mT: Array) -> Array:
    """Follow both magnetisations from equilibrium, through the offsets [time, pixel].

    Piece k starts at time 2k, has its middle at 2k + 1, and ends where the next starts.
    """
    times, pixels = offsets_mT.shape
    pieces = (times - 1) // 2
    piece_us = burst.burst_us / pieces

    is_near = np.zeros(pixels, np.bool_)
    if burst.coherent:
        for piece in range(pieces):
            _mark_near(offsets_mT[2 * piece :], burst.margin_mT, is_near)

    state = np.zeros((_STATE_ROWS, pixels), f32)
    for piece in range(pieces):
        piece_mT = offsets_mT[2 * piece :]
        if not burst.coherent:
            is_near[:] = False
            _mark_near(piece_mT, burst.margin_mT, is_near)
        _take_piece(burst, piece_us, piece_mT, is_near, state)
    return state


@internal
def _mark_near(piece_mT: Array, margin_mT: float, is_near: Array) -> None:
    """Mark the pixels whose parabola, through the first three rows, comes within the margin."""
    for i in range(is_near.size):
        start_mT = piece_mT[0, i]
        middle_mT = piece_mT[1, i]
        end_mT = piece_mT[2, i]
        lowest_mT = min(start_mT, middle_mT, end_mT)
        highest_mT = max(start_mT, middle_mT, end_mT)
        clearance_mT = max(lowest_mT, -highest_mT)  # negative if the offset changes sign

        # Between its three points, a parabola goes beyond them by no more than this.
        overshoot_mT = abs(start_mT + end_mT - f32(2) * middle_mT) * f32(1 / 8)
        is_near[i] |= clearance_mT < f32(margin_mT) + overshoot_mT


@internal
def _take_piece(
    burst: Burst, piece_us: float, piece_mT: Array, is_near: Array, state: Array
) -> None:
    """Advance the state by one piece: in steps where it `is_near`, and at once elsewhere."""
    near = np.flatnonzero(is_near)
    block_count = (near.size + _BLOCK_PIXELS - 1) // _BLOCK_PIXELS
    blocks = np.zeros((block_count, _BLOCK_ROWS * _BLOCK_PIXELS), f32)
    for n, pixel in enumerate(near):
        block = n // _BLOCK_PIXELS
        column = n % _BLOCK_PIXELS
        for row in range(_STATE_ROWS):
            blocks[block, row * _BLOCK_PIXELS + column] = state[row, pixel]
        for row in range(3):
            blocks[block, (_STATE_ROWS + row) * _BLOCK_PIXELS + column] = piece_mT[row, pixel]

    for block in range(block_count):
        _rotate_in_steps(burst, piece_us, blocks[block])

    # Every pixel follows the field, so that the loop vectorises. The near ones are then replaced.
    _follow_field(burst, piece_us, piece_mT, state[:_FADING], 0.0)
    _follow_field(burst, piece_us, piece_mT, state[_FADING:], 1.0)
    for n, pixel in enumerate(near):
        block = n // _BLOCK_PIXELS
        column = n % _BLOCK_PIXELS
        for row in range(_STATE_ROWS):
            state[row, pixel] = blocks[block, row * _BLOCK_PIXELS + column]


# Far from resonance


@internal
def _follow_field(
    burst: Burst, piece_us: float, piece_mT: Array, state: Array, sink: float
) -> None:
    """Take one magnetisation through a piece at once, to second order in the tilt B1/ΔB.

    The tilt is the effective field's angle from z. Relaxation takes dz towards -`sink`.
    """
    b1_mT = f32(burst.b1_mT)
    floor_mT2 = f32(burst.margin_mT**2)
    half_us = f32(piece_us / 2)
    half_dephasing = f32(piece_us / (2 * burst.t2_us))
    t1_loss = f32(-math.expm1(-piece_us / burst.t1_us))

    start_mT = piece_mT[0]
    middle_mT = piece_mT[1]
    end_mT = piece_mT[2]
    mx = state[_MX]
    my = state[_MY]
    dz = state[_DZ]
    area_us = state[_AREA]

    for i in range(start_mT.size):
        # Each is B1/ΔB, but the floor keeps it finite near resonance.
        start_tilt = b1_mT * start_mT[i] / max(start_mT[i] * start_mT[i], floor_mT2)
        middle_tilt = b1_mT * middle_mT[i] / max(middle_mT[i] * middle_mT[i], floor_mT2)
        end_tilt = b1_mT * end_mT[i] / max(end_mT[i] * end_mT[i], floor_mT2)

        # Shares of mz are lost by projecting onto the field and back, and by dephasing meanwhile.
        projection_loss = f32(0.5) * (start_tilt * start_tilt + end_tilt * end_tilt)
        dephasing_loss = half_dephasing * middle_tilt * (start_tilt + end_tilt)
        old_dz = dz[i]
        lost_mz = (old_dz + f32(1)) * (projection_loss + dephasing_loss)
        new_dz = old_dz + mx[i] * start_tilt - lost_mz
        new_dz -= t1_loss * (new_dz + f32(sink))

        mx[i] = end_tilt * (new_dz + f32(1))
        dz[i] = new_dz
        area_us[i] += half_us * (old_dz + new_dz)
    my[:] = 0


# Near resonance


@internal
def _rotate_in_steps(burst: Burst, piece_us: float, block: Array) -> None:
    """Take both magnetisations of a block through a piece, in small rotations about the field.

    A rotation is held as a quaternion, which is made from half of its angle.
    """
    step_us = piece_us / burst.steps
    half_angle_per_mT = GAMMA_RAD_PER_US_MT * step_us / 2
    about_x = f32(half_angle_per_mT * burst.b1_mT)

    # What half of a step of relaxation does.
    t1_loss = -math.expm1(-step_us / (2 * burst.t1_us))
    t2_kept = math.exp(-step_us / (2 * burst.t2_us))
    relaxation = (f32(t1_loss), f32(t2_kept), f32(step_us / 2))

    for step in range(burst.steps):
        # Lagrange's weights give the parabola at the step's middle. u runs from -1 to 1.
        u = (2 * step + 1) / burst.steps - 1
        start_weight = f32(half_angle_per_mT * u * (u - 1) / 2)
        middle_weight = f32(half_angle_per_mT * (1 - u * u))
        end_weight = f32(half_angle_per_mT * u * (u + 1) / 2)

        for i in range(_BLOCK_PIXELS):
            at = _STATE_ROWS * _BLOCK_PIXELS + i
            start_mT = block[at]
            middle_mT = block[at + _BLOCK_PIXELS]
            end_mT = block[at + 2 * _BLOCK_PIXELS]
            about_z = start_weight * start_mT + middle_weight * middle_mT + end_weight * end_mT

            half_angle = np.sqrt(about_z * about_z + about_x * about_x + f32(1e-30))  # never 0
            sine, cosine = _sine_cosine(half_angle)
            quaternion = (cosine, about_x * (sine / half_angle), about_z * (sine / half_angle))
            _step(block, _REAL * _BLOCK_PIXELS + i, quaternion, relaxation, f32(0))
            _step(block, _FADING * _BLOCK_PIXELS + i, quaternion, relaxation, f32(1))


@inlined
def _step(block: Array, at: int, quaternion: tuple, relaxation: tuple, sink: float) -> None:
    """Relax for half a step, rotate, and relax again. Relaxation takes dz towards -`sink`.

    `at` is where one pixel's magnetisation begins in the block.
    """
    cosine, qx, qz = quaternion
    t1_loss, t2_kept, half_us = relaxation

    old_dz = block[at + _DZ * _BLOCK_PIXELS]
    mx = t2_kept * block[at + _MX * _BLOCK_PIXELS]
    my = t2_kept * block[at + _MY * _BLOCK_PIXELS]
    dz = old_dz - t1_loss * (old_dz + sink)

    # With q = (qx, 0, qz) and t = 2 q × m, the rotation takes m to m + cosine · t + q × t.
    tx = f32(-2) * qz * my
    ty = f32(2) * (qz * mx - qx * (dz + f32(1)))
    tz = f32(2) * qx * my
    dz += cosine * tz + qx * ty
    mx = mx + cosine * tx - qz * ty
    my = my + cosine * ty + qz * tx - qx * tz

    dz -= t1_loss * (dz + sink)
    block[at + _MX * _BLOCK_PIXELS] = t2_kept * mx
    block[at + _MY * _BLOCK_PIXELS] = t2_kept * my
    block[at + _DZ * _BLOCK_PIXELS] = dz
    block[at + _AREA * _BLOCK_PIXELS] += half_us * (old_dz + dz)


@inlined
def _sine_cosine(angle: float) -> tuple[float, float]:
    """sin and cos as polynomials, because those vectorise.

    Both may have the wrong sign together, which does not change a quaternion's rotation.
    """
    half_turns = np.floor(angle * f32(1 / math.pi) + f32(0.5))
    x = angle - f32(math.pi) * half_turns  # within ±π/2
    x2 = x * x

    # Taylor's series. The last term of each is a little smaller, to stand for those left out.
    sine_tail = f32(1 / 120) + x2 * (f32(-1 / 5040) + x2 * (f32(1 / 362880) + x2 * f32(-1 / 41e6)))
    cosine_tail = f32(1 / 24) + x2 * (f32(-1 / 720) + x2 * (f32(1 / 40320) + x2 * f32(-1 / 3.7e6)))
    sine = x + x * x2 * (f32(-1 / 6) + x2 * sine_tail)
    cosine = f32(1) + x2 * (f32(-0.5) + x2 * cosine_tail)
    return sine, cosine
