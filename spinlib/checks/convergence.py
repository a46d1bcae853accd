"""The effective sample size of chains, after Vehtari et al., Bayesian Analysis 16, 667 (2021)."""

import numpy as np
from scipy import fft
from scipy.special import ndtri

from spinlib.experiment import Array

MIN_ESS = 100  # with fewer, error bars are rough


def split_ranks(draws: Array) -> Array:
    """Draws (chain, draw, ...) with each chain cut in two, as the normal scores of their ranks."""
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])
    pooled = halves.reshape(len(halves) * half, -1)
    ranks = np.empty(pooled.shape)
    for column, values in zip(ranks.T, pooled.T, strict=True):  # scipy.stats is slow to import
        _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
        column[:] = (counts.cumsum() - (counts - 1) / 2)[which]
    return ndtri((ranks - 0.375) / (len(pooled) + 0.25)).reshape(halves.shape)


def chain_variances(chains: Array) -> tuple[Array, Array]:
    """The mean variance within a chain, and the estimate that counts their differences too."""
    within = chains.var(axis=1, ddof=1).mean(axis=0)
    return within, within * (1 - 1 / chains.shape[1]) + chains.mean(axis=1).var(axis=0, ddof=1)


def effective_samples(draws: Array) -> Array:
    """The number of independent draws that would fix the bulk of the distribution as well."""
    chains = split_ranks(draws)
    count, length = chains.shape[:2]
    spectrum = fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length, axis=1)
    covariance = fft.irfft((np.abs(spectrum) ** 2).mean(axis=0), axis=0)[:length] / length
    within, pooled = chain_variances(chains)
    correlation = 1 - (within - covariance) / np.maximum(pooled, 1e-20)
    correlation[0] = 1
    pairs = correlation[0 : length - 1 : 2] + correlation[1::2]
    time = 2 * np.minimum.accumulate(pairs.clip(min=0), axis=0).sum(axis=0) - 1  # Geyer's rule
    return count * length / np.maximum(time, 1 / np.log10(count * length))
