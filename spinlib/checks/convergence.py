"""The effective sample size of Markov chains: how many independent draws they are worth.

The method is that of Vehtari et al., Bayesian Analysis 16, 667 (2021). Each chain is cut in two,
so that a drift shows as a difference between the halves. Each draw is replaced by the normal score
of its rank, so that heavy tails do no harm. The number of draws is then divided by the
autocorrelation time.

Arrays are indexed (chain, draw, ...), and each quantity on the further axes is treated separately.
"""

import numpy as np
from scipy import fft
from scipy.special import ndtri

from spinlib.experiment import Array

# With fewer effective samples than this, error bars are rough.
MIN_ESS = 100

# Chains that never moved have no variance, and this keeps a division by it finite.
_SMALLEST_VARIANCE = 1e-20


def split_ranks(draws: Array) -> Array:
    """Cut each chain in two, and replace each draw by the normal score of its rank among all."""
    half_length = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half_length], draws[:, -half_length:]])
    total_draws = len(halves) * half_length
    pooled = halves.reshape(total_draws, -1)

    ranks = np.empty(pooled.shape)
    for quantity in range(pooled.shape[1]):
        ranks[:, quantity] = _ranks(pooled[:, quantity])

    # Blom's offsets keep the lowest and the highest rank at finite scores.
    quantiles = (ranks - 3 / 8) / (total_draws + 1 / 4)
    return ndtri(quantiles).reshape(halves.shape)


def _ranks(values: Array) -> Array:
    """Each value's rank, counted from 1. Equal values share the mean of their ranks.

    `scipy.stats.rankdata` does the same, but `scipy.stats` is slow to import.
    """
    _, group_of_value, group_sizes = np.unique(values, return_inverse=True, return_counts=True)
    highest_ranks = group_sizes.cumsum()
    mean_ranks = highest_ranks - (group_sizes - 1) / 2
    return mean_ranks[group_of_value]


def chain_variances(chains: Array) -> tuple[Array, Array]:
    """The mean variance within a chain, and a pooled variance that adds that between chains."""
    length = chains.shape[1]
    within = chains.var(axis=1, ddof=1).mean(axis=0)
    between = chains.mean(axis=1).var(axis=0, ddof=1)
    pooled = within * (1 - 1 / length) + between
    return within, pooled


def effective_samples(draws: Array) -> Array:
    """The number of independent draws that would fix the bulk of the distribution as well."""
    chains = split_ranks(draws)
    total_draws = chains.shape[0] * chains.shape[1]
    correlation_time = _correlation_time(_autocorrelation(chains))

    # Anticorrelated draws can give a time near zero, so the gain over independent ones is capped.
    shortest_time = 1 / np.log10(total_draws)
    return total_draws / np.maximum(correlation_time, shortest_time)


def _autocorrelation(chains: Array) -> Array:
    """The correlation (lag, ...) between draws. Chains that disagree raise it at every lag."""
    length = chains.shape[1]
    deviations = chains - chains.mean(axis=1, keepdims=True)

    # Padding to twice the length keeps a chain's end from wrapping round to its start.
    spectrum = fft.rfft(deviations, 2 * length, axis=1)
    power = (np.abs(spectrum) ** 2).mean(axis=0)
    autocovariance = fft.irfft(power, axis=0)[:length] / length

    within, pooled = chain_variances(chains)
    correlation = 1 - (within - autocovariance) / np.maximum(pooled, _SMALLEST_VARIANCE)
    correlation[0] = 1
    return correlation


def _correlation_time(correlation: Array) -> Array:
    """The sum of the correlation over all lags, positive and negative, by Geyer's rule.

    The true sums of neighbouring lags are positive and decreasing. Forcing the estimates to be so
    too keeps the noise at long lags out of the total.
    """
    even_lags = correlation[0:-1:2]
    odd_lags = correlation[1::2]
    positive_sums = (even_lags + odd_lags).clip(min=0)
    decreasing_sums = np.minimum.accumulate(positive_sums, axis=0)
    return 2 * decreasing_sums.sum(axis=0) - 1
