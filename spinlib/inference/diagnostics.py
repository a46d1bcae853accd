"""R-hat and effective sample size, after Vehtari et al., Bayesian Analysis 16, 667 (2021).

Draws are shaped (chain, draw, ...). Both measures split each chain in two and work on ranks. The
tests hold them to ArviZ's, which takes longer to import than a reconstruction takes to run.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import ndtri

from spinlib.arrays import Array

MAX_R_HAT, MIN_ESS = 1.05, 100
"""Beyond either, the chains are reported as not converged."""


def _split(draws: Array) -> Array:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Array) -> Array:
    pooled = draws.reshape(draws.shape[0] * draws.shape[1], -1)
    ranks = np.empty(pooled.shape)
    for column, values in zip(ranks.T, pooled.T, strict=True):
        _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
        column[:] = (counts.cumsum() - (counts - 1) / 2)[which]
    return ndtri((ranks - 0.375) / (len(pooled) + 0.25)).reshape(draws.shape)


def _variances(chains: Array) -> tuple[Array, Array]:
    """The mean variance within a chain, and the estimate that counts their differences too."""
    within = chains.var(axis=1, ddof=1).mean(axis=0)
    return within, within * (1 - 1 / chains.shape[1]) + chains.mean(axis=1).var(axis=0, ddof=1)


def r_hat(draws: Array) -> Array:
    """Near 1 if the chains agree in centre and in spread; infinite if they never moved."""
    halves, ratios = _split(draws), []
    for values in (halves, np.abs(halves - np.median(halves, axis=(0, 1)))):
        within, pooled = _variances(_normal_scores(values))
        ratios.append(np.where(within > 1e-20, pooled / np.maximum(within, 1e-20), np.inf))
    return np.sqrt(np.maximum(*ratios))


def effective_samples(draws: Array) -> Array:
    """The number of independent draws that would fix the bulk of the distribution as well."""
    chains = _normal_scores(_split(draws))
    count, length = chains.shape[:2]
    spectrum = fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length, axis=1)
    covariance = fft.irfft((np.abs(spectrum) ** 2).mean(axis=0), axis=0)[:length] / length
    within, pooled = _variances(chains)
    correlation = 1 - (within - covariance) / np.maximum(pooled, 1e-20)
    correlation[0] = 1
    pairs = correlation[0 : length - 1 : 2] + correlation[1::2]
    time = 2 * np.minimum.accumulate(pairs.clip(min=0), axis=0).sum(axis=0) - 1  # Geyer's rule
    return count * length / np.maximum(time, 1 / np.log10(count * length))


class Diagnosis(NamedTuple):
    """Both measures, for each quantity."""

    r_hat: Array
    ess: Array


def diagnose(draws: Array) -> Diagnosis:
    """`r_hat` and `effective_samples`, of any number of quantities or of none."""
    if not draws.size:
        return Diagnosis(np.zeros(draws.shape[2:]), np.zeros(draws.shape[2:]))
    return Diagnosis(r_hat(draws), effective_samples(draws))
