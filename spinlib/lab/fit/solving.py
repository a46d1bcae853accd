"""Solve normal equations that are nearly singular, or whose solution is bounded."""

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from spinlib.experiment import Array

_MOST_SOLVES = 6


def stiffened(gram: Array, damping: float = 1e-9) -> Array:
    """A Gram matrix with its diagonal raised, so that it can be inverted."""
    diagonal = np.abs(np.diag(gram))
    return gram + np.diag(damping * diagonal + 1e-14 * diagonal.max(initial=0) + 1e-100)


def non_negative(gram: Array, products: Array, damping: float = 1e-9) -> Array:
    """The a ≥ 0 that minimises |Ja - y|², from JᵀJ and Jᵀy."""
    if not len(gram):
        return np.zeros(0)
    root = cholesky(stiffened(gram, damping))
    solution, _ = nnls(root, solve_triangular(root, products, trans="T"), maxiter=50 * len(root))
    return solution


def bounded_step(gram: Array, gradient: Array, least: Array, most: Array) -> Array:
    """The first entries of the solution of gram · step = gradient, each kept within its limits.

    An entry that would pass a limit is held there and the rest are solved again. So the step stays
    in a narrow valley, such as that between a label's depth and its azimuth.
    """
    size = least.size
    step = np.linalg.solve(gram, gradient)
    free = np.ones(gradient.size, bool)
    for _ in range(_MOST_SOLVES):
        beyond = (step[:size] < least) | (step[:size] > most)
        if not beyond.any():
            break
        step[:size] = np.clip(step[:size], least, most)
        free[:size] &= ~beyond

        rows = gram[free]
        step[free] = np.linalg.solve(rows[:, free], gradient[free] - rows[:, ~free] @ step[~free])
    return np.clip(step[:size], least, most)
