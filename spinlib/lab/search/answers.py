"""From the fits that a search has kept to distinct answers, each with its probability.

Answers with the same count are weighed by Laplace's approximation to their evidence: the height of
the likelihood, times the volume of its peak. Every count is taken to be as likely as any other
beforehand, and a further spin pays for all the places where noise might have shown one.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import softmax

from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.search import tuning
from spinlib.lab.search.score import Score

LEAST_PROBABILITY = 1e-3
_SAME_SIGMAS = 4  # within which chains from one fit reach the other


class Answer(NamedTuple):
    """A fit, and the probability that the truth lies at it and not at another answer."""

    fit: Fit
    probability: float


def in_order_of(fit: Fit, other: Fit) -> Fit:
    """A fit with its spins in the order of another's, which has as many."""
    apart_nm = np.linalg.norm(other.spins[:, None, :3] - fit.spins[:, :3], axis=2)
    _, order = linear_sum_assignment(apart_nm)
    return fit if (order == np.arange(len(fit))).all() else fit.but(fit.spins[order])


def distinct(fits: list[Fit]) -> list[Fit]:
    """Without those that are only an earlier one again, within its error bars."""
    kept: list[Fit] = []
    for fit in fits:
        if not any(_is_same(fit, earlier) for earlier in kept):
            kept.append(fit)
    return kept


def _is_same(fit: Fit, earlier: Fit) -> bool:
    if len(fit) != len(earlier):
        return False
    if not len(fit):
        return True
    apart = in_order_of(fit, earlier).state - earlier.state
    return bool(apart @ earlier.precision() @ apart < _SAME_SIGMAS**2)


def weighed(fits: list[Fit], score: Score) -> list[Answer]:
    """The first of some fits, which is the one to report; and then its rivals, likeliest first.

    A rival with more spins can be likelier than the first, since a spin is only reported when it
    is nearly certain.
    """
    best = fits[0]

    def misfit(fit: Fit) -> float:
        return fit.excess(best) + score.even_price * (len(fit) - len(best))

    fits = distinct([fit for fit in fits if misfit(fit) < tuning.REFUTED_CHI2])
    log_weights = np.array([-misfit(fit) / 2 for fit in fits])

    first_of_count: dict[int, Fit] = {}
    for k, fit in enumerate(fits):
        first = first_of_count.setdefault(len(fit), fit)
        if fit is not first:
            log_weights[k] += _log_volume(fit) - _log_volume(first)

    reported, *rivals = map(Answer, fits, softmax(log_weights).tolist())
    rivals = [rival for rival in rivals if rival.probability >= LEAST_PROBABILITY]
    return [reported, *sorted(rivals, key=lambda rival: -rival.probability)]


def _log_volume(fit: Fit) -> float:
    return float(-np.linalg.slogdet(fit.precision()).logabsdet / 2)
