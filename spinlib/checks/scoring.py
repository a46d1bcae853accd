"""Mark an answer against the true spins, which the methods never see.

A method finds spins in no particular order. So each is first paired with a true spin, in the way
that makes the sum of the distances least, and the errors are those of the pairs.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment
from scipy.special import betaincinv

from spinlib.experiment import Array, as_spins
from spinlib.metropolis import Chain

# A chain has succeeded if it leaves every spin closer than this to the truth.
SUCCESS_WITHIN_NM = 1.0


def pair_up(found_nm: Array, true_nm: Array, within_nm: float = np.inf) -> tuple[Array, Array]:
    """Match found spins with true ones, one to one, and drop pairs more than `within_nm` apart.

    Returns the pairs' indices in `found_nm` and in `true_nm`, in the order of the true spins.
    """
    apart_nm = np.linalg.norm(true_nm[:, None] - found_nm, axis=2)

    # All distant pairs cost the same, so that a stray spin cannot break up a close pair.
    cost_nm = np.minimum(apart_nm, 2 * within_nm)
    true_indices, found_indices = linear_sum_assignment(cost_nm)

    is_close = apart_nm[true_indices, found_indices] <= within_nm
    return found_indices[is_close], true_indices[is_close]


def misses_nm(found_nm: Array, true_nm: Array) -> Array:
    """How far each true spin is from the found one that is paired with it, or NaN if none is."""
    found_indices, true_indices = pair_up(found_nm, true_nm)
    errors_nm = found_nm[found_indices] - true_nm[true_indices]

    distances_nm = np.full(len(true_nm), np.nan)
    distances_nm[true_indices] = np.linalg.norm(errors_nm, axis=1)
    return distances_nm


def share_interval(successes: int, trials: int) -> tuple[float, float]:
    """Clopper and Pearson's exact 95% confidence interval of a success rate."""
    failures = trials - successes
    low = betaincinv(successes, failures + 1, 0.025) if successes > 0 else 0
    high = betaincinv(successes + 1, failures, 0.975) if failures > 0 else 1
    return float(low), float(high)


@dataclass(frozen=True)
class Outcome:
    """A chain after its burn-in, with its spins put in the order of the true ones.

    `draws_nm` has the shape (draws, n, 3) for n spins, and `true_nm` the shape (n, 3).
    """

    draws_nm: Array
    true_nm: Array

    @classmethod
    def of(cls, chain: Chain, true_nm: ArrayLike) -> Self:
        """Match the chain's spins with the true ones, by their mean positions."""
        true_spins_nm = as_spins(true_nm)
        order, _ = pair_up(chain.settled_nm.mean(axis=0), true_spins_nm)
        return cls(chain.settled_nm[:, order], true_spins_nm)

    @property
    def mean_nm(self) -> Array:
        """Each spin's mean position, (n, 3)."""
        return self.draws_nm.mean(axis=0)

    @property
    def sd_nm(self) -> Array:
        """The standard deviation of each coordinate, (n, 3)."""
        # Measured from the first draw, a chain that never moved gives exactly zero.
        return (self.draws_nm - self.draws_nm[0]).std(axis=0)

    @property
    def miss_nm(self) -> float:
        """The largest distance of any spin's mean position from its true one."""
        return float(np.linalg.norm(self.mean_nm - self.true_nm, axis=1).max())

    @property
    def succeeded(self) -> bool:
        """Whether every spin is within `SUCCESS_WITHIN_NM` of the truth."""
        return self.miss_nm < SUCCESS_WITHIN_NM

    @property
    def distances_nm(self) -> Array:
        """The distance between the first two spins, at each draw."""
        return np.linalg.norm(self.draws_nm[:, 0] - self.draws_nm[:, 1], axis=1)
