"""Which unknowns move together, and the Gaussian that guides each such block.

A block *moves* some unknowns, and may *drag* others along the valley that they share, as a label's
azimuth drags its depth. Its Gaussian is that of least squares, given the unknowns outside it.
"""

from typing import NamedTuple

import numpy as np

from spinlib.experiment import Array
from spinlib.lab.fit.least_squares import Fit

STEP_SHARE = 0.15  # of proposals that are random steps, at first
_ANGLE_STEP_SHARE = 0.5
_MOST_SPINS = 3  # in a block
_COUPLED = 0.15  # a sum of squared partial correlations, above which two spins share a block
_WIDENING = 1.15  # of a guide's variance: a narrow one leaves a chain stuck in the tails
_NONE = np.zeros(0, int)


class Blocks(NamedTuple):
    """Each array has a row for each block, padded to the largest of `sizes`."""

    sizes: Array
    pull: Array
    origin: Array
    """A block lies pull · state - origin from the mean of its Gaussian."""
    push: Array
    """A move of a block changes the state by move · push."""
    root: Array
    whiten: Array
    """The root of its covariance, and the inverse of that."""
    redrawn: Array
    """Marks the spins whose rings change."""
    angle: Array
    """The index of the one squared cosine that it moves, or -1."""
    step_share: Array
    """How many of its proposals are random steps."""

    def away(self, states: Array, block: int) -> Array:
        """The block's distance from its mean, in each of the states."""
        size = self.sizes[block]
        return states @ self.pull[block, :size].T - self.origin[block, :size]

    def shape(self, block: int, covariance: Array) -> None:
        """Set a block's covariance."""
        own = np.s_[block, : self.sizes[block], : self.sizes[block]]
        self.root[own] = np.linalg.cholesky((covariance + covariance.T) / 2)
        self.whiten[own] = np.linalg.inv(self.root[own])

    def adapt(self, states: Array) -> None:
        """Move each block's Gaussian two thirds of the way to that of some states."""
        for block, size in enumerate(self.sizes):
            away = self.away(states, block)
            root = self.root[block, :size, :size]
            self.origin[block, :size] += 2 / 3 * away.mean(axis=0)
            self.shape(block, _WIDENING * (root @ root.T + 2 * np.cov(away.T)) / 3)


class _Part(NamedTuple):
    """The indices in the state of one block's unknowns."""

    moved: Array
    dragged: Array = _NONE


def blocks_for(fit: Fit, centre: Array, precision: Array, doubtful: Array) -> Blocks:
    """Around a `centre`. A `doubtful` spin moves by itself, so that it cannot hold others back."""
    parts = _of_spins(fit, precision, doubtful)
    parts += _of_a_run(fit) if fit.problem.is_one_run else _of_poses(fit)

    count = len(parts)
    sizes = np.array([part.moved.size for part in parts])
    largest = sizes.max()
    blocks = Blocks(
        sizes=sizes,
        pull=np.zeros((count, largest, centre.size)),
        origin=np.zeros((count, largest)),
        push=np.zeros((count, largest, centre.size)),
        root=np.zeros((count, largest, largest)),
        whiten=np.zeros((count, largest, largest)),
        redrawn=np.zeros((count, len(fit)), bool),
        angle=np.full(count, -1),
        step_share=np.full(count, STEP_SHARE),
    )

    for block, (moved, dragged) in enumerate(parts):
        link = precision[np.ix_(dragged, moved)]
        drag = -np.linalg.solve(precision[np.ix_(dragged, dragged)], link).T
        push = blocks.push[block, : moved.size]
        push[:, moved] = np.eye(moved.size)
        push[:, dragged] = drag

        rows = precision[moved] + drag @ precision[dragged]  # with the dragged integrated out
        covariance = np.linalg.inv(rows[:, moved])
        blocks.pull[block, : moved.size] = covariance @ rows
        blocks.origin[block, : moved.size] = covariance @ rows @ centre
        blocks.shape(block, covariance)

        of_spins, of_poses = np.split(push.any(axis=0), [fit.spins.size])
        blocks.redrawn[block] = of_spins.reshape(fit.spins.shape).any(axis=1) | of_poses.any()
        if fit.unknowns[moved[0]].source == "label":
            blocks.angle[block] = moved[0]
            blocks.step_share[block] = _ANGLE_STEP_SHARE
    return blocks


def _places(fit: Fit) -> Array:
    """The indices of each spin's x, y and z, (n, 3)."""
    return np.arange(fit.spins.size).reshape(fit.spins.shape)[:, :3]


def _of_spins(fit: Fit, precision: Array, doubtful: Array) -> list[_Part]:
    """The places of each group of spins; and each angle, which drags the unknowns before it."""
    places = _places(fit)
    of_places = precision[np.ix_(places.ravel(), places.ravel())]
    parts = [_Part(places[group].ravel()) for group in groups(of_places, doubtful)]

    for own in np.arange(fit.spins.size).reshape(fit.spins.shape):
        parts += [_Part(own[[angle]], own[:angle]) for angle in range(3, own.size)]
    return parts


def groups(precision: Array, alone: Array) -> list[list[int]]:
    """Sets of spins to move together: those strongly coupled, but none of `alone`."""
    count = len(alone)
    scales = np.sqrt(np.diag(precision))
    partial = (precision / np.outer(scales, scales)).reshape(count, 3, count, 3)
    coupling = np.square(partial).sum(axis=(1, 3)) * ~(alone | alone[:, None])

    group_of = [[spin] for spin in range(count)]
    coupled = np.argwhere(np.triu(coupling, 1) > _COUPLED)
    for i, j in sorted(coupled, key=lambda pair: -coupling[*pair]):
        joined = group_of[i] + group_of[j]
        if group_of[i] is not group_of[j] and len(joined) <= _MOST_SPINS:
            for spin in joined:
                group_of[spin] = joined
    return [group for spin, group in enumerate(group_of) if group[0] == spin]


def _of_poses(fit: Fit) -> list[_Part]:
    """All that is sideways drags the spins' places. A map's depth drags everything, since it
    trades against every label's azimuth and depth at once.
    """
    keys = fit.problem.free_keys
    depths = [fit.index_of(key) for key in keys if key.name == "shift_z_nm"]
    sideways = [fit.index_of(key) for key in keys if key.name != "shift_z_nm"]

    parts = [_Part(np.array(sideways), _places(fit).ravel())] if sideways else []
    for depth in depths:
        parts.append(_Part(np.array([depth]), np.delete(np.arange(fit.state.size), depth)))
    return parts


def _of_a_run(fit: Fit) -> list[_Part]:
    """A jump that the next one undoes moves a single batch. The first can also move the spins."""
    places = _places(fit).ravel()
    drift, *jumps = np.arange(fit.spins.size, fit.state.size).reshape(-1, 3)

    parts = [_Part(drift, np.concatenate([places, *jumps]))]
    if jumps:
        parts.append(_Part(jumps[0], places))
        parts += map(_Part, jumps, [*jumps[1:], _NONE])
    return parts
