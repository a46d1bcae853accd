"""What a chain proposes, in compiled code.

A block moves some unknowns and may drag others along the valley that they share, as a label's
azimuth drags its depth. Most proposals are fresh draws from the block's Gaussian, which least
squares supplies, given heavier tails; so each is nearly independent of the last. The rest are
random steps, which carry a chain through where the Gaussian is a poor guide.

A label's angles are bounded, so its blocks must take many turns to cross the posterior, and each
would draw rings. They take those turns on a `Surrogate`, which draws none, and only the end of that
walk is proposed. This is the surrogate transition method, or delayed acceptance of a whole walk.
"""

import math
from typing import NamedTuple

import numpy as np

from spinlib.experiment import Array
from spinlib.lab.engine.compiled import internal
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.fit.problem import Unknowns

TAILS = 8  # degrees of freedom of the Student-t proposal
_STEP_SHARE, _ANGLE_STEP_SHARE = 0.15, 0.5
_MOST_SPINS, _COUPLED = 3, 0.15  # a sum of squared partial correlations
_WIDENING = 1.15  # of a guide's variance: a narrow one leaves a chain stuck in the tails
_TEMPERING, _ROUND_TRIPS = 0.9, 6


class Blocks(NamedTuple):
    """Each array has a row a block, padded to the largest of `sizes`.

    A block lies pull · state - origin from its conditional mean, and a move of it changes the state
    by move · push. `root` is that of its covariance, and `whiten` the inverse. `redrawn` marks the
    spins whose rings change. `angle` is the index of the one squared cosine that it moves, or -1.
    `step_share` is how many of its proposals are random steps.
    """

    sizes: Array
    pull: Array
    origin: Array
    push: Array
    root: Array
    whiten: Array
    redrawn: Array
    angle: Array
    step_share: Array

    def away(self, states: Array, block: int) -> Array:
        """The block's distance from its conditional mean, in each of the states."""
        size = self.sizes[block]
        return states @ self.pull[block, :size].T - self.origin[block, :size]

    def shape(self, block: int, covariance: Array) -> None:
        """Set a block's covariance."""
        own = np.s_[block, : self.sizes[block], : self.sizes[block]]
        self.root[own] = np.linalg.cholesky((covariance + covariance.T) / 2)
        self.whiten[own] = np.linalg.inv(self.root[own])

    def adapt(self, states: Array) -> None:
        """Blend the centre and the spread of some states into each block's guide."""
        for block, size in enumerate(self.sizes):
            away, root = self.away(states, block), self.root[block, :size, :size]
            self.origin[block, :size] += 0.7 * away.mean(axis=0)
            self.shape(block, _WIDENING * (0.4 * root @ root.T + 0.6 * np.cov(away.T)))


def groups(precision: Array, alone: Array) -> list[list[int]]:
    """Sets of spins to move together: those strongly coupled, but none of `alone`."""
    count, scales = len(alone), np.sqrt(np.diag(precision))
    partial = (precision / np.outer(scales, scales)).reshape(count, 3, count, 3)
    coupling = np.square(partial).sum(axis=(1, 3)) * ~(alone | alone[:, None])
    group_of = [[spin] for spin in range(count)]
    for i, j in sorted(np.argwhere(np.triu(coupling, 1) > _COUPLED), key=lambda p: -coupling[*p]):
        joined = group_of[i] + group_of[j]
        if group_of[i] is not group_of[j] and len(joined) <= _MOST_SPINS:
            for spin in joined:
                group_of[spin] = joined
    return [group for spin, group in enumerate(group_of) if group[0] == spin]


def _moved_and_dragged(fit: Fit, precision: Array, doubtful: Array) -> list[tuple[Array, Array]]:
    indices = np.arange(fit.spins.size).reshape(fit.spins.shape)
    places, slots = indices[:, :3].ravel(), fit.problem.slots(len(fit))
    together = groups(precision[np.ix_(places, places)], doubtful)
    parts = [(indices[group, :3].ravel(), places[:0]) for group in together]
    for own in indices:  # each angle drags the unknowns before it
        parts += [(own[[angle]], own[:angle]) for angle in range(3, own.size)]
    if fit.problem.motion:
        # A jump that the next one undoes moves a single batch. The first can also move the spins.
        drift, *jumps = np.arange(fit.spins.size, len(precision)).reshape(-1, 3)
        parts += [(drift, np.r_[places, *jumps]), *((first, places) for first in jumps[:1])]
        return parts + [*zip(jumps, [*jumps[1:], places[:0]], strict=False)]
    depths = slots[:, 2][slots[:, 2] >= 0]
    if (lateral := np.setdiff1d(slots[slots >= 0], depths)).size:
        parts.append((lateral, places))
    # A map's height trades against every label's azimuth and depth at once.
    return parts + [(depth[None], np.delete(np.arange(len(precision)), depth)) for depth in depths]


def blocks_for(fit: Fit, centre: Array, precision: Array, doubtful: Array) -> Blocks:
    """A `doubtful` spin moves by itself, so that it cannot hold the others back."""
    parts = _moved_and_dragged(fit, precision, doubtful)
    sizes = np.array([moved.size for moved, _ in parts])
    shape = len(parts), sizes.max()
    pull, push = np.zeros((2, *shape, centre.size))
    root, whiten = np.zeros((2, *shape, sizes.max()))
    redrawn, angle = np.zeros((len(parts), len(fit)), bool), np.full(len(parts), -1)
    shares = np.full(len(parts), _STEP_SHARE)
    blocks = Blocks(sizes, pull, np.zeros(shape), push, root, whiten, redrawn, angle, shares)
    for block, (moved, dragged) in enumerate(parts):
        link = precision[np.ix_(dragged, moved)]
        drag = -np.linalg.solve(precision[np.ix_(dragged, dragged)], link).T
        rows = precision[moved] + drag @ precision[dragged]  # with the dragged integrated out
        covariance, own = np.linalg.inv(rows[:, moved]), push[block, : moved.size]
        own[:, moved], own[:, dragged] = np.eye(moved.size), drag
        pull[block, : moved.size] = covariance @ rows
        blocks.origin[block, : moved.size] = covariance @ rows @ centre
        blocks.shape(block, covariance)
        of_spins, of_poses = np.split(own.any(axis=0), [fit.spins.size])
        redrawn[block] = of_spins.reshape(fit.spins.shape).any(axis=1) | of_poses.any()
        if moved.size == 1 and fit.unknowns.a[moved[0]] != 1:
            angle[block], shares[block] = moved[0], _ANGLE_STEP_SHARE
    return blocks


@internal
def _angle_step(value: float, spread: float) -> tuple[float, float]:
    """A step in the angle itself, in which the prior has no spike; and Hastings's log ratio."""
    new = math.cos(math.acos(math.sqrt(value)) + spread) ** 2
    return new - value, 0.5 * math.log((new * (1 - new) + 1e-300) / (value * (1 - value)))


@internal
def propose(
    blocks: Blocks, block: int, step: float, dice: Array, state: Array, trial: Array
) -> tuple[float, bool]:
    """Fill `trial`; return the log of Hastings's ratio q(old)/q(new), and whether it was a step.

    `dice` holds a uniform number, the Student-t's scale, one number for the caller, then normals.
    """
    size, angle, ratio = blocks.sizes[block], blocks.angle[block], 0.0
    stepped = dice[0] < blocks.step_share[block]
    away, scale, old, new = np.empty(size), step if stepped else dice[1], 0.0, 0.0
    for j in range(state.size):
        trial[j] = state[j]
    for i in range(size):
        total, whitened, move = -blocks.origin[block, i], 0.0, 0.0
        for j in range(state.size):
            total += blocks.pull[block, i, j] * state[j]
        away[i] = total
        for j in range(i + 1):
            whitened += blocks.whiten[block, i, j] * away[j]
            move += blocks.root[block, i, j] * scale * dice[3 + j]
        old, new = old + whitened**2, new + (scale * dice[3 + i]) ** 2
        if not stepped:
            move -= away[i]
        elif angle >= 0:
            move, ratio = _angle_step(state[angle], move)
        for j in range(state.size):
            trial[j] += move * blocks.push[block, i, j]
    if not stepped:
        ratio = (TAILS + size) / 2 * math.log((TAILS + new) / (TAILS + old))
    return ratio, stepped


@internal
def log_prior_ratio(unknowns: Unknowns, state: Array, trial: Array) -> float:
    ratio = 0.0
    for j in range(state.size):
        if trial[j] != state[j]:
            low, high = unknowns.low[j], unknowns.high[j]
            if not low < trial[j] < high:
                return -1e300
            if unknowns.a[j] * unknowns.b[j] != 1:
                ratio += (unknowns.a[j] - 1) * math.log((trial[j] - low) / (state[j] - low))
                ratio += (unknowns.b[j] - 1) * math.log((high - trial[j]) / (high - state[j]))
    return ratio


class Surrogate(NamedTuple):
    """The log-likelihood as least squares has it: slope·d - d·curvature·d / 2, d from `centre`."""

    centre: Array
    slope: Array
    curvature: Array


def surrogate_of(fit: Fit, precision: Array) -> Surrogate:
    """A little broader than the fit's own Gaussian, so that no chain sticks in the tails."""
    state, prior = fit.state, fit.unknowns
    slope = fit.normal_equations()[1][: state.size] - prior.pull(state)
    return Surrogate(state, _TEMPERING * slope, _TEMPERING * (precision - np.diag(prior.precision)))


def walk_through(blocks: Array) -> Array:
    """The blocks there and back, several times: only a symmetric route keeps detailed balance."""
    return np.tile(np.r_[blocks, blocks[::-1]], _ROUND_TRIPS)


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
    unknowns: Unknowns,
    blocks: Blocks,
    route: Array,
    steps: Array,
    dice: Array,
    end: Array,
) -> float:
    """Move `end` by Metropolis under the surrogate and the prior; return the surrogate's fall."""
    trial = np.empty(end.size)
    first = now = _log_surrogate(surrogate, end)
    for k in range(route.size):
        ratio, _ = propose(blocks, route[k], steps[route[k]], dice[k], end, trial)
        then = _log_surrogate(surrogate, trial)
        if ratio + log_prior_ratio(unknowns, end, trial) + then - now > -dice[k, 2]:
            now = then
            for j in range(end.size):
                end[j] = trial[j]
    return first - now
