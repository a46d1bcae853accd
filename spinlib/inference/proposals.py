"""Proposals for a few spins at a time, guided by the Gaussian that least squares supplies.

Most are fresh draws from that Gaussian, given heavier tails, so each is nearly independent of the
last. The rest are random steps, which carry a chain through where the Gaussian is a poor guide.
"""

import math

import numpy as np

from spinlib.arrays import Array

_TAILS = 8  # degrees of freedom of the Student-t proposal
_STEP_SHARE, _STEP_ACCEPTANCE = 0.15, 0.3
_MOST_SPINS, _COUPLED = 3, 0.15  # a sum of squared partial correlations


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


class Block:
    """The coordinates of some spins, and their Gaussian given all the others."""

    def __init__(self, spins: list[int], centre_nm: Array, precision: Array, box_nm: Array) -> None:
        self.indices = (3 * np.array(spins)[:, None] + np.arange(3)).ravel()
        self.bounds_nm = np.tile(box_nm, len(spins)).T.tolist()
        own = precision[np.ix_(self.indices, self.indices)]
        # The block lies pull @ state - origin from its conditional mean.
        self.pull = np.linalg.solve(own, precision[self.indices])
        self.origin_nm = self.pull @ centre_nm
        self.step = 2.38 / math.sqrt(self.indices.size)
        self._shape(np.linalg.inv(own))

    def _shape(self, covariance_nm2: Array) -> None:
        self.root = np.linalg.cholesky((covariance_nm2 + covariance_nm2.T) / 2)
        self.whiten = np.linalg.inv(self.root)

    def adapt(self, seen_nm: Array) -> None:
        """Blend the centre and the spread of some states (draw, 3n) into the guide."""
        away_nm = seen_nm @ self.pull.T - self.origin_nm
        self.origin_nm += 0.7 * away_nm.mean(axis=0)
        self._shape(0.4 * self.root @ self.root.T + 0.6 * np.cov(away_nm.T))

    def tune(self, accepted: bool) -> None:
        """Lengthen the random step after a success, and shorten it after a failure."""
        self.step *= math.exp(0.4 * (accepted - _STEP_ACCEPTANCE))

    def propose(self, state_nm: Array, rng: np.random.Generator) -> tuple[Array, float, bool]:
        """New coordinates, the log of Hastings's ratio q(old)/q(new), and whether it was a step."""
        old_nm, new = state_nm[self.indices], rng.standard_normal(self.indices.size)
        if rng.random() < _STEP_SHARE:
            return old_nm + self.step * self.root.dot(new), 0.0, True
        new *= math.sqrt(_TAILS / rng.chisquare(_TAILS))
        away_nm = self.pull.dot(state_nm) - self.origin_nm
        old = self.whiten.dot(away_nm)
        ratio = (_TAILS + new.dot(new)) / (_TAILS + old.dot(old))
        return (
            old_nm - away_nm + self.root.dot(new),
            (_TAILS + new.size) / 2 * math.log(ratio),
            False,
        )

    def holds(self, values_nm: Array) -> bool:
        """Whether these coordinates are inside the prior's box."""
        return all(
            a <= v <= b for v, (a, b) in zip(values_nm.tolist(), self.bounds_nm, strict=True)
        )
