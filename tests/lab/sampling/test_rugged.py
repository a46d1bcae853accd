"""Importance sampling, on a distribution that is known."""

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from spinlib.lab.sampling.rugged import draw_rugged


@pytest.mark.parametrize("seed", range(3))
def test_each_minimum_gets_its_share_of_the_draws(seed):
    covariance = np.diag([0.03, 0.015, 0.004]) ** 2
    centres = np.array([[0, 0, 0], [0, 0.2, 0.05], [0.1, -0.15, 0.03]])
    shares = np.array([0.3, 0.6, 0.1])

    def log_likelihood(points):
        each = [multivariate_normal(centre, covariance).logpdf(points) for centre in centres]
        return logsumexp(each, axis=0, b=shares[:, None])

    reach = np.array([0.16, 0.16, 0.04])
    rng = np.random.default_rng(seed)
    draws = draw_rugged(log_likelihood, centres[0], covariance, reach, 4000, rng)

    nearest = np.abs(draws[:, 1, None] - centres[:, 1]).argmin(axis=1)
    assert np.bincount(nearest) / len(draws) == pytest.approx(shares, abs=0.06)
    assert (draws - centres[nearest]).std(axis=0) == pytest.approx([0.03, 0.015, 0.004], rel=0.12)
