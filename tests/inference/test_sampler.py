import warnings

import numpy as np
import pytest

from spinlib import Experiment, signal_map, simulate
from spinlib.inference import diagnostics, proposals
from spinlib.inference.bounds import information_per_nm2
from spinlib.inference.likelihood import Likelihood
from spinlib.inference.observed import Observed
from spinlib.inference.sampler import Sampler
from spinlib.physics.forward import ForwardModel

SMALL, SPIN = Experiment(pixels=40, width_nm=26, averaging_s=6), np.array([[0.3, -0.2, -1.0]])


def test_the_likelihood_against_a_dense_fit():
    scan = simulate(SPIN, SMALL)
    values = scan.dk_aN_per_nm + 0.3 + 0.01 * scan.x_nm
    values[30:, 5:] = np.nan
    kept = np.isfinite(values)
    x, y = np.meshgrid(scan.x_nm, scan.y_nm)
    design = np.transpose([signal_map(SPIN, SMALL)[kept], np.ones(kept.sum()), x[kept], y[kept]])
    best, (squares,), *_ = np.linalg.lstsq(design, values[kept])
    likelihood = Likelihood(Observed(ForwardModel(SMALL), values), None, None)
    assert likelihood(SPIN) == pytest.approx(-(kept.sum() - 4) / 2 * np.log(squares), abs=1e-3)

    ring = ForwardModel(SMALL).map(SPIN)
    sums = np.tile(likelihood.sums(ring.astype(float), ring, ring), (20_000, 1))
    linear = likelihood.draw_rest(sums, np.random.default_rng(0))[:, [0, 2, 3, 4]]
    sd = np.sqrt(squares / (kept.sum() - 4) * np.diag(np.linalg.inv(design.T @ design)))
    assert linear.std(axis=0) == pytest.approx(sd, rel=0.03)
    assert np.abs((linear.mean(axis=0) - best) / sd).max() < 0.04


@pytest.fixture(scope="module")
def known():
    """A one-spin posterior, with its mean and spread by quadrature."""
    data = Observed(ForwardModel(SMALL), simulate(SPIN, SMALL).dk_aN_per_nm)
    likelihood = Likelihood(data, None, None)
    precision = information_per_nm2(data, SPIN, True) / data.model.noise_aN_per_nm**2
    reach = 7 * np.sqrt(np.diag(np.linalg.inv(precision)))
    points = SPIN + reach * (np.array(list(np.ndindex(27, 27, 27))) / 13 - 1)
    density = np.array([likelihood(point[None]) for point in points])
    weights = np.exp(density - density.max())
    mean = np.average(points, axis=0, weights=weights)
    sd = np.sqrt(np.average((points - mean) ** 2, axis=0, weights=weights))
    return likelihood, precision, SPIN + [-reach, reach], mean, sd


def draws(known, precision_scale):
    likelihood, precision, box_nm, *_ = known
    rng = np.random.default_rng(0)
    sampler = Sampler(
        likelihood, SPIN, precision_scale * precision, box_nm, np.zeros(1, bool), 4, rng
    )
    sampler.warm_up(200, int)
    return sampler.run(2500, int)[0].reshape(-1, 3)


@pytest.mark.parametrize("precision_scale", [1, 0.2, 4])
def test_chains_match_quadrature_even_with_a_wrong_guide(known, precision_scale):
    drawn, (*_, mean, sd) = draws(known, precision_scale), known
    assert np.abs((drawn.mean(axis=0) - mean) / sd).max() < 0.1
    assert drawn.std(axis=0) == pytest.approx(sd, rel=0.07)


def test_a_sampler_without_hastings_ratio_fails_that_test(known, monkeypatch):
    propose = proposals.Block.propose
    monkeypatch.setattr(proposals.Block, "propose", lambda *args: (propose(*args)[0], 0.0, False))
    assert (draws(known, 1).std(axis=0) < 0.85 * known[-1]).all()


def test_only_coupled_spins_move_together():
    precision = np.eye(12)
    precision[0, 6] = precision[6, 0] = precision[3, 9] = precision[9, 3] = 0.8
    assert proposals.groups(precision, np.arange(4) == 3) == [[0, 2], [1], [3]]


@pytest.mark.parametrize(("memory", "apart"), [(0.0, 0.0), (0.8, 0.0), (0.5, 0.7)])
def test_diagnostics_against_arviz(memory, apart):
    with warnings.catch_warnings(action="ignore"):
        import arviz

    chains = np.random.default_rng(0).normal(size=(4, 1001))
    for i in range(1, 1001):
        chains[:, i] += memory * chains[:, i - 1]
    chains = np.round(chains + apart * np.arange(4)[:, None], 2)
    assert diagnostics.r_hat(chains) == pytest.approx(float(arviz.rhat(chains)), abs=1e-4)
    assert diagnostics.effective_samples(chains) == pytest.approx(
        float(arviz.ess(chains)), rel=0.03
    )


def test_chains_that_never_moved_have_not_converged():
    assert diagnostics.r_hat(np.ones((4, 100))) == np.inf
    assert diagnostics.effective_samples(np.arange(4.0)[:, None] * np.ones(100)) < 10
