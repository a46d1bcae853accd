"""Where the rings should be in a batch that is not yet in the fit."""

import copy

import numpy as np
from numpy.random import Generator
from scipy.linalg import block_diag

from spinlib.experiment import Array
from spinlib.lab.engine.pose import Term
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.fit.series import Belief, Series
from spinlib.lab.fit.solving import stiffened

_PROPOSALS = 5000  # of which those that best keep to the spins' bounds are the draws


class Forecast:
    """A Gaussian for a fit's state with one more jump at its end.

    `shift` takes such a state to the sample's shift at `time_h`, the middle of the batch.
    """

    def __init__(self, series: Series, belief: Belief, fit: Fit, time_h: float) -> None:
        self.fit = fit
        self.mean = np.append(fit.state, np.zeros(3))

        known = np.linalg.inv(stiffened(series.smooth_precision(fit)))
        self.covariance = block_diag(known, series.usual_jump_nm(belief) ** 2 * np.eye(3))

        first = belief.used[0]
        shares = np.ones(len(belief.used))
        shares[0] = (time_h - series.middle_h(first)) / series.hours(first)
        moves = slice(fit.spins.size, fit.spins.size + 3 * shares.size)
        self.shift = np.zeros((3, self.mean.size))
        self.shift[:, moves] = np.kron(shares, np.eye(3))
        self.shift[:, -3:] = np.eye(3)

        self.rough = np.arange(moves.stop, fit.state.size)
        """Where in the state the unknowns of a roughly known apparatus are."""

    def warped_by(self, raised_nm: float) -> "Forecast":
        """For a tip that is raised, whose warp then moves the rings as a shift would."""
        other = copy.copy(self)
        other.shift = self.shift.copy()
        for axis, key in enumerate(Term("rise").keys):
            if key in self.fit.problem.free_keys:
                other.shift[axis, self.fit.index_of(key)] = raised_nm
        return other

    def deeper_by(self, depth_nm: float) -> "Forecast":
        """For a sample that will seem so much deeper, as it does from a tip that is raised."""
        other = self.warped_by(depth_nm)
        other.mean = self.mean.copy()
        other.mean[-1] += depth_nm
        return other

    def draws(self, count: int, rng: Generator) -> Array:
        """Of the spins (count, n, unknowns), where the sample's shift has put them."""
        spins, shifts_nm, _ = self.parts(count, rng)
        spins[..., :3] += shifts_nm[:, None]
        return spins

    def parts(self, count: int, rng: Generator) -> tuple[Array, Array, Array]:
        """Draws of the spins (count, n, unknowns) within bounds, of the shift, and of `rough`."""
        fit = self.fit
        size = fit.spins.size
        states = rng.multivariate_normal(self.mean, self.covariance, _PROPOSALS, "ignore")
        inside = np.clip(states[:, :size], fit.priors.low[:size], fit.priors.high[:size])

        beyond = np.abs(inside - states[:, :size]).sum(axis=1)
        kept = np.argsort(beyond, kind="stable")[:count]
        spins = inside[kept].reshape(count, *fit.spins.shape)
        return spins, states[kept] @ self.shift.T, states[kept][:, self.rough]
