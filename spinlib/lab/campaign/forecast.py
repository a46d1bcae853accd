"""Where the rings should be in the next batch; and, once it is measured, where they were."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.linalg import block_diag
from scipy.special import logsumexp

from spinlib.experiment import Array
from spinlib.lab.campaign.belief import Belief, amplitude_of, fit_of, smooth_precision
from spinlib.lab.campaign.record import Record
from spinlib.lab.fit.least_squares import Fit, stiffened

_TRIALS, _WIDER = 500, (1, 3, 10)  # places tried for the sample, at each multiple of its spread
_LOST_ODDS = 20.0  # the Bayes factor, of noise alone over the rings, at which a batch is lost


class Forecast(NamedTuple):
    """A Gaussian for the state with one more jump at its end, within the bounds of the spins.

    `shift` takes such a state to the sample's shift in the middle of the next batch.
    """

    fit: Fit
    mean: Array
    covariance: Array
    shift: Array

    def draws(self, count: int, rng: Generator) -> tuple[Array, Array]:
        """Of the spins (count, n, unknowns), and of the shift (count, 3)."""
        states = rng.multivariate_normal(self.mean, self.covariance, 5000, "ignore")
        size, bounds = self.fit.spins.size, self.fit.unknowns
        inside = np.clip(states[:, :size], bounds.low[:size], bounds.high[:size])
        kept = np.argsort(np.abs(inside - states[:, :size]).sum(axis=1), kind="stable")[:count]
        return inside[kept].reshape(count, *self.fit.spins.shape), states[kept] @ self.shift.T


def forecast(
    record: Record, belief: Belief, fit: Fit, index: int, end_h: float, height_nm: float
) -> Forecast:
    """For the next batch, which has the tip at this height."""
    precision = smooth_precision(fit, record.aims.precision_nm)
    jump_nm2 = belief.usual_jump_nm(record) ** 2 * np.eye(3)
    covariance = block_diag(np.linalg.inv(stiffened(precision)), jump_nm2)
    shift = np.c_[np.zeros((3, fit.spins.size)), belief.pose_link(record, index, end_h)[:3]]
    raised_nm = height_nm - record.batches[belief.used[-1]].experiment.height_nm
    return Forecast(fit, np.r_[fit.state, 0, 0, raised_nm], covariance, shift)


def located(record: Record, belief: Belief, index: int, rng: Generator) -> Belief | None:
    """With a batch of points in use, where the rings match it best; None if they are not there."""
    fit, unmoved = fit_of(record, belief), belief.with_batch_at(record, index, None)
    if not len(fit):
        return unmoved
    height_nm, size = record.batches[index].experiment.height_nm, fit.spins.size
    ahead = forecast(record, belief, fit, index, record.clock_h(index + 1), height_nm)
    pose = belief.pose_link(record, index) @ ahead.mean[size:]
    place = ahead.shift.copy()  # of the molecule's middle
    place[:, :size] = np.tile(np.eye(3, fit.spins.shape[1]), len(fit)) / len(fit)
    spread = place @ ahead.covariance @ place.T
    root = np.linalg.cholesky(spread)
    data = belief.observed_points(record, [index], fit.data.model)
    noise, ways = belief.survey_noise(record, fit), np.zeros((1, 3))

    def matches(molecules: Array) -> tuple[Array, Array]:
        """The SNR with which each (n, unknowns) shows in the batch, and with which it should."""
        maps = np.sum([data.model.rings(each, pose) for each in molecules.swapaxes(0, 1)], axis=0)
        sizes = data.sizes(maps)
        seen = np.maximum(maps * data.weights @ data.values / sizes, 0)
        return seen / noise, amplitude_of(fit) * sizes / noise

    for scales in (_WIDER, [1 / 2]):
        ways = ways[0] + np.vstack([scale * rng.normal(size=(_TRIALS, 3)) for scale in scales])
        moved = fit.spins + (ways @ root.T @ np.eye(3, fit.spins.shape[1]))[:, None]
        seen, _ = matches(moved)
        order = np.argsort(6 * np.log1p(np.square(ways).sum(axis=1) / 3) - seen**2)  # Student's t
        ways, best = ways[order], moved[order[:1]]
    drawn, shifts_nm = ahead.draws(_TRIALS, rng)  # whose shapes differ too
    drawn[..., :3] += (shifts_nm - pose[:3])[:, None]
    seen, expected = matches(np.vstack([drawn, best]))  # the last stands for a larger jump
    if logsumexp(seen * expected - expected**2 / 2) < np.log(seen.size / _LOST_ODDS):
        return None
    state = ahead.mean + ahead.covariance @ place.T @ np.linalg.solve(spread, root @ ways[0])
    spins = np.clip(state[:size], fit.unknowns.low[:size], fit.unknowns.high[:size])
    return replace(unmoved, spins=spins.reshape(len(fit), -1), moves=state[size:].reshape(-1, 3))
