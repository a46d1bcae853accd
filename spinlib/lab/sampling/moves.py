"""One chain's moves, in compiled code: what is proposed, and the loop that accepts or rejects it.

A block moves some unknowns and may drag others along the valley that they share, as a label's
azimuth drags its depth. Most proposals are fresh draws from the block's Gaussian, which least
squares supplies, given heavier tails; so each is nearly independent of the last. The rest are
random steps, which carry a chain through where the Gaussian is a poor guide.
"""

import math
from typing import NamedTuple

import numpy as np

from spinlib.experiment import Array
from spinlib.lab.engine.compiled import call, compiled, internal
from spinlib.lab.engine.ring import Kit
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.fit.likelihood import Terms, add_to_sums, best_amplitude, log_density
from spinlib.lab.fit.problem import Unknowns

TAILS = 8  # degrees of freedom of the Student-t proposal
_STEP_SHARE, _ANGLE_STEP_SHARE = 0.15, 0.5
_MOST_SPINS, _COUPLED = 3, 0.15  # a sum of squared partial correlations
_STEP_ACCEPTANCE = 0.3


class Blocks(NamedTuple):
    """Each array has a row a block, padded to the largest of `sizes`.

    A block lies pull · state - origin from its conditional mean, and a move of it changes the state
    by move · push. `root` is that of its covariance, and `whiten` the inverse. `redrawn` marks the
    spins whose rings change. `angle` is the index of the one squared cosine that it moves, or -1.
    """

    sizes: Array
    pull: Array
    origin: Array
    push: Array
    root: Array
    whiten: Array
    redrawn: Array
    angle: Array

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
            self.shape(block, 0.4 * root @ root.T + 0.6 * np.cov(away.T))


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
    blocks = Blocks(sizes, pull, np.zeros(shape), push, root, whiten, redrawn, angle)
    for block, (moved, dragged) in enumerate(parts):
        link = precision[np.ix_(dragged, moved)]
        drag = -np.linalg.solve(precision[np.ix_(dragged, dragged)], link).T
        rows = precision[moved] + drag @ precision[dragged]  # with the dragged integrated out
        covariance, own = np.linalg.inv(rows[:, moved]), push[block, : moved.size]
        own[:, moved], own[:, dragged] = np.eye(moved.size), drag
        pull[block, : moved.size] = covariance @ rows
        blocks.origin[block, : moved.size] = covariance @ rows @ centre
        blocks.shape(block, covariance)
        redrawn[block] = own[:, : fit.spins.size].any(axis=0).reshape(fit.spins.shape).any(axis=1)
        if moved.size == 1 and fit.unknowns.a[moved[0]] != 1:
            angle[block] = moved[0]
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
    stepped = dice[0] < (_ANGLE_STEP_SHARE if angle >= 0 else _STEP_SHARE)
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


class Canvas(NamedTuple):
    """One map, and one chain's picture of it.

    `rings` (2, spins, pixels) holds each spin's ring, in the layer that `front` names, and its
    proposed one in the other. `maps` is their sum and the proposed change to that, and `sums` the
    likelihood's sums now and as proposed.
    """

    kit: Kit
    terms: Terms
    readout: Array
    pose: Array
    slots: Array
    rings: Array
    front: Array
    maps: Array
    sums: Array


@internal
def _redraw(canvas: Canvas, state: Array, per_spin: int, redrawn: Array) -> float:
    """Draw some spins as a state has them, and return the change in the log density."""
    pose, change, sums = canvas.pose, canvas.maps[1], canvas.sums[1]
    for part in range(pose.size):
        if canvas.slots[part] >= 0:
            pose[part] = state[canvas.slots[part]]
    kept = np.float32(0)
    for n in range(redrawn.size):
        if redrawn[n]:
            old, new = canvas.rings[canvas.front[n], n], canvas.rings[1 - canvas.front[n], n]
            for i in range(new.size):
                new[i] = 0
            spin = state[n * per_spin : (n + 1) * per_spin]
            call(canvas.kit.code, (canvas.kit, pose, spin, 1.0, new))
            for i in range(new.size):
                change[i] = kept * change[i] + (new[i] - old[i])
            kept = np.float32(1)
    for t in range(sums.size):
        sums[t] = canvas.sums[0, t]
    add_to_sums(canvas.terms, canvas.maps[0], change, sums)
    return log_density(canvas.terms, sums) - log_density(canvas.terms, canvas.sums[0])


@internal
def _accept(canvas: Canvas, redrawn: Array) -> None:
    total, change = canvas.maps[0], canvas.maps[1]
    for i in range(total.size):
        total[i] += change[i]
    for t in range(canvas.sums.shape[1]):
        canvas.sums[0, t] = canvas.sums[1, t]
    for n in range(redrawn.size):
        canvas.front[n] ^= redrawn[n]


@internal
def _record(canvas: Canvas, seen: Array) -> None:
    seen[0], seen[1], seen[2] = best_amplitude(canvas.terms, canvas.sums[0])
    for row in range(len(canvas.readout)):
        for t in range(canvas.readout.shape[1]):
            seen[3 + row] += canvas.readout[row, t] * canvas.sums[0, 2 + t]


@internal
def _log_prior_ratio(unknowns: Unknowns, state: Array, trial: Array) -> float:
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


@compiled
def advance(
    canvases: tuple[Canvas, ...],
    unknowns: Unknowns,
    blocks: Blocks,
    schedule: Array,
    steps: Array,
    tuning: float,
    dice: Array,
    path: Array,
    seen: Array,
) -> int:
    """Continue from path[0] on blank canvases, and count the proposals accepted.

    Each draw fills a row of `path` and of `seen` (see `draw_linear`). A block's random step
    lengthens after a success and shortens after a failure, at the rate `tuning`.
    """
    count, accepted = blocks.redrawn.shape[1], 0
    state, trial, every = path[0], np.empty(path.shape[1]), np.ones(count, np.bool_)
    per_spin = state.size
    for canvas in canvases:
        for slot in canvas.slots:
            per_spin -= slot >= 0
    per_spin //= count
    for canvas in canvases:
        _redraw(canvas, state, per_spin, every)
        _accept(canvas, every)
    for draw in range(len(dice)):
        state = path[draw + 1]
        for j in range(state.size):
            state[j] = path[draw, j]
        for turn in range(schedule.size):
            block = schedule[turn]
            ratio, stepped = propose(blocks, block, steps[block], dice[draw, turn], state, trial)
            ratio += _log_prior_ratio(unknowns, state, trial)
            if ratio > -1e299:
                for canvas in canvases:
                    ratio += _redraw(canvas, trial, per_spin, blocks.redrawn[block])
            accept = ratio > -dice[draw, turn, 2]
            if accept:
                accepted += 1
                for canvas in canvases:
                    _accept(canvas, blocks.redrawn[block])
                for j in range(state.size):
                    state[j] = trial[j]
            if stepped:
                growth = math.exp(tuning * (accept - _STEP_ACCEPTANCE))
                steps[block] = min(steps[block] * growth, 50)
        for m in range(len(canvases)):
            _record(canvases[m], seen[draw, m])
    return accepted
