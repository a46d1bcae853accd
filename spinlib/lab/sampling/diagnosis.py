"""Whether some chains have converged."""

from typing import NamedTuple

import numpy as np

from spinlib.checks.convergence import chain_variances, effective_samples, split_ranks
from spinlib.experiment import Array

MAX_R_HAT = 1.05
"""Beyond it, or under `MIN_ESS`, chains are reported as not converged."""


def r_hat(draws: Array) -> Array:
    """Near 1 if the chains agree in centre and in spread, as in Vehtari et al. (2021)."""
    ratios = []
    for values in (draws, np.abs(draws - np.median(draws, axis=(0, 1)))):
        within, pooled = chain_variances(split_ranks(values))
        ratios.append(np.where(within > 1e-20, pooled / np.maximum(within, 1e-20), np.inf))
    return np.sqrt(np.maximum(*ratios))


class Diagnosis(NamedTuple):
    """R-hat and the effective sample size, for each quantity."""

    r_hat: Array
    ess: Array


def diagnose(draws: Array) -> Diagnosis:
    """Of draws (chain, draw, ...) of any number of quantities, or of none."""
    if not draws.size:
        return Diagnosis(np.zeros(draws.shape[2:]), np.zeros(draws.shape[2:]))
    return Diagnosis(r_hat(draws), effective_samples(draws))
