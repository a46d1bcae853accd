"""Draw one faint spin's place by importance sampling, where chains would miss some of its minima.

The thin top and bottom of a ring meet one row of pixels or the next, so a faint ring's χ² is rugged
over some tenths of a nanometre. Trials are first scattered widely. Each later round is drawn around
the better trials so far, and more closely. Every trial is weighed against the mixture of all the
rounds, so that none is wasted.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from spinlib.experiment import Array

_FIRST_TRIALS = 1000
_TRIALS_A_ROUND = 600
_CENTRES_A_ROUND = 100
_ROUNDS = ((2.5, 0.2), (1.5, 0.4), (1.0, 0.7))
"""How far trials lie from their centres, in a minimum's own widths; and the power of the weights
by which those centres are chosen, which is low at first so that no minimum is lost early."""


class _Round:
    """A mixture of Gaussians about some `centres`, whose covariance has this `root`."""

    def __init__(self, centres: Array, root: Array, count: int) -> None:
        self.centres = centres
        self.root = root
        self.count = count

    def trials(self, rng: Generator) -> Array:
        own_centres = np.resize(self.centres, (self.count, len(self.root)))
        return own_centres + rng.normal(size=own_centres.shape) @ self.root.T

    def log_density(self, points: Array) -> Array:
        """Of its trials, up to a constant that all rounds share."""
        whiten = np.linalg.inv(self.root).T
        squares = cdist(points @ whiten, self.centres @ whiten, "sqeuclidean")
        each = self.count / len(self.centres) / np.linalg.det(self.root)
        return np.log(each * np.exp(-squares / 2).sum(axis=1) + 1e-300)


def draw_rugged(
    log_likelihood: Callable[[Array], Array],
    best: Array,
    covariance: Array,
    reach: Array,
    count: int,
    rng: Generator,
) -> Array:
    """So many draws, under a flat prior.

    One minimum lies at `best` and has this `covariance`. Others may be about `reach` from it.
    """
    root = np.linalg.cholesky(covariance)
    wide_root = np.linalg.cholesky(covariance + np.diag(reach**2))
    rounds = [
        _Round(best[None], wide_root, _FIRST_TRIALS),
        _Round(best[None], 2 * root, _CENTRES_A_ROUND),
    ]
    points = np.vstack([one.trials(rng) for one in rounds])
    heights = log_likelihood(points)

    def weights(power: float) -> Array:
        tried = logsumexp([one.log_density(points) for one in rounds], axis=0)
        return softmax(power * heights - tried)

    for widths, power in _ROUNDS:
        centres = rng.choice(points, _CENTRES_A_ROUND, p=weights(power))
        rounds.append(_Round(centres, widths * root, _TRIALS_A_ROUND))
        trials = rounds[-1].trials(rng)
        points = np.vstack([points, trials])
        heights = np.append(heights, log_likelihood(trials))
    return rng.choice(points, count, p=weights(1.0))
