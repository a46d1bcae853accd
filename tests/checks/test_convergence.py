"""The diagnostics of chains agree with ArviZ, and notice chains that are stuck."""

import warnings

import numpy as np
import pytest

from spinlib.checks.convergence import effective_samples
from spinlib.lab.sampling.diagnosis import r_hat


@pytest.mark.parametrize(("memory", "apart"), [(0.0, 0.0), (0.8, 0.0), (0.5, 0.7)])
def test_diagnostics_against_arviz(memory, apart):
    with warnings.catch_warnings(action="ignore"):
        import arviz

    chains = np.random.default_rng(0).normal(size=(4, 1001))
    for i in range(1, 1001):
        chains[:, i] += memory * chains[:, i - 1]
    chains = np.round(chains + apart * np.arange(4)[:, None], 2)
    assert r_hat(chains) == pytest.approx(float(arviz.rhat(chains)), abs=1e-4)
    assert effective_samples(chains) == pytest.approx(float(arviz.ess(chains)), rel=0.03)


def test_chains_that_never_moved_have_not_converged():
    assert r_hat(np.ones((4, 100))) == np.inf
    assert effective_samples(np.arange(4.0)[:, None] * np.ones(100)) < 10
