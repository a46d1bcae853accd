"""What a chain proposes, in compiled code.

Most proposals are fresh draws from a block's Gaussian, given heavier tails, so each is nearly
independent of the last. The rest are random steps, which carry a chain through where the Gaussian
is a poor guide.

A label's angles are bounded, so its blocks must take many turns to cross the posterior, and each
would draw rings. They take those turns on a `Surrogate`, which draws none, and only the end of that
*walk* is proposed. This is the surrogate transition method, or delayed acceptance of a whole walk.

A proposal's random numbers are one row of *dice*, whose columns are named below.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from spinlib.experiment import Array
from spinlib.lab.engine.compiled import internal
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.fit.unknowns import Prior
from spinlib.lab.sampling.blocks import Blocks

TAILS = 8  # degrees of freedom of the Student-t proposal
_TEMPERING = 0.9  # of the surrogate, so that no chain sticks in the tails
_ROUND_TRIPS = 10  # in a walk

KIND = 0  # uniform: whether to step or to draw afresh
SCALE = 1  # of the Student-t
ALLOWANCE = 2  # exponential: the fall in the log density that is accepted
NORMALS = 3  # and onward


def roll_dice(shape: tuple[int, int], normals: int, rng: Generator) -> Array:
    """(*shape, columns)."""
    scales = np.sqrt(TAILS / rng.chisquare(TAILS, shape))
    allowances = rng.exponential(size=shape)
    return np.dstack([rng.random(shape), scales, allowances, rng.normal(size=(*shape, normals))])


@internal
def _angle_step(value: float, spread: float) -> tuple[float, float]:
    """A step in the angle itself, in which the prior has no spike; and Hastings's log ratio."""
    new = math.cos(math.acos(math.sqrt(value)) + spread) ** 2
    return new - value, 0.5 * math.log((new * (1 - new) + 1e-300) / (value * (1 - value)))


@internal
def propose(
    blocks: Blocks, block: int, step: float, dice: Array, state: Array, trial: Array
) -> tuple[float, bool]:
    """Fill `trial`. Returns the log of Hastings's ratio q(old)/q(new), and whether it stepped."""
    size = blocks.sizes[block]
    stepped = dice[KIND] < blocks.step_share[block]
    scale = step if stepped else dice[SCALE]
    for j in range(state.size):
        trial[j] = state[j]

    away = np.empty(size)  # from the mean of the block's Gaussian
    old_squares = 0.0
    new_squares = 0.0
    ratio = 0.0
    for i in range(size):
        total = -blocks.origin[block, i]
        for j in range(state.size):
            total += blocks.pull[block, i, j] * state[j]
        away[i] = total

        whitened = 0.0
        move = 0.0
        for j in range(i + 1):
            whitened += blocks.whiten[block, i, j] * away[j]
            move += blocks.root[block, i, j] * scale * dice[NORMALS + j]
        old_squares += whitened**2
        new_squares += (scale * dice[NORMALS + i]) ** 2

        if not stepped:
            move -= away[i]
        elif blocks.angle[block] >= 0:
            move, ratio = _angle_step(state[blocks.angle[block]], move)
        for j in range(state.size):
            trial[j] += move * blocks.push[block, i, j]

    if not stepped:
        ratio = (TAILS + size) / 2 * math.log((TAILS + new_squares) / (TAILS + old_squares))
    return ratio, stepped


@internal
def log_prior_ratio(priors: Prior, state: Array, trial: Array) -> float:
    """Of the trial over the state. Beyond the bounds it is hugely negative."""
    ratio = 0.0
    for j in range(state.size):
        if trial[j] == state[j]:
            continue
        low = priors.low[j]
        high = priors.high[j]
        if not low < trial[j] < high:
            return -1e300
        if priors.a[j] != 1 or priors.b[j] != 1:
            ratio += (priors.a[j] - 1) * math.log((trial[j] - low) / (state[j] - low))
            ratio += (priors.b[j] - 1) * math.log((high - trial[j]) / (high - state[j]))
    return ratio


class Surrogate(NamedTuple):
    """The log-likelihood as least squares has it: slope·d - d·curvature·d / 2, d from `centre`."""

    centre: Array = np.zeros(0)
    slope: Array = np.zeros(0)
    curvature: Array = np.zeros((0, 0))


def surrogate_of(fit: Fit, precision: Array) -> Surrogate:
    """A little broader than the fit's own Gaussian, and without its priors."""
    _, gradient = fit.normal_equations()
    slope = gradient[: fit.state.size] - fit.priors.pull(fit.state)
    curvature = precision - np.diag(fit.priors.precision)
    return Surrogate(fit.state, _TEMPERING * slope, _TEMPERING * curvature)


def walk_through(blocks: Array) -> Array:
    """The blocks there and back, several times: only a symmetric route keeps detailed balance."""
    return np.tile(np.concatenate([blocks, blocks[::-1]]), _ROUND_TRIPS)


@internal
def _log_surrogate(surrogate: Surrogate, state: Array) -> float:
    total = 0.0
    for i in range(state.size):
        pull = 0.0
        for j in range(state.size):
            pull += surrogate.curvature[i, j] * (state[j] - surrogate.centre[j])
        total += (surrogate.slope[i] - pull / 2) * (state[i] - surrogate.centre[i])
    return total


@internal
def walk(
    surrogate: Surrogate,
    priors: Prior,
    blocks: Blocks,
    route: Array,
    steps: Array,
    dice: Array,
    end: Array,
) -> float:
    """Move `end` by Metropolis under the surrogate and the priors. Returns the surrogate's fall."""
    trial = np.empty(end.size)
    first = _log_surrogate(surrogate, end)
    here = first
    for k in range(route.size):
        ratio, _ = propose(blocks, route[k], steps[route[k]], dice[k], end, trial)
        there = _log_surrogate(surrogate, trial)
        if ratio + log_prior_ratio(priors, end, trial) + there - here > -dice[k, ALLOWANCE]:
            here = there
            for j in range(end.size):
                end[j] = trial[j]
    return first - here
