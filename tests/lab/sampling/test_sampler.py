import numpy as np
import pytest
from _likelihood import Likelihood

from spinlib import Experiment, simulate
from spinlib.lab import running
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.labels import oriented
from spinlib.lab.fit.least_squares import fit_at, refine
from spinlib.lab.fit.observed import Observed
from spinlib.lab.fit.problem import Problem
from spinlib.lab.sampling import blocks, chains, proposals

SMALL, SPIN = Experiment(pixels=40, width_nm=26, averaging_s=6), np.array([[0.3, -0.2, -1.0]])
BOX_NM = np.array([[-5.0, -5, -5], [5, 5, 1]])


def best_fit(e, spin, **truth):
    data = Observed.of(ForwardModel(e), simulate(spin[:, :3], e, **truth).dk_aN_per_nm)
    return refine(fit_at(Problem((data,), BOX_NM), spin))


def draws(fit, precision_scale=1, count=2500):
    rng = np.random.default_rng(0)
    sampler = chains.Sampler(fit, precision_scale * fit.precision(), np.zeros(1, bool), 4, rng)
    sampler.warm_up(200)
    return sampler.run(count)[0].reshape(-1, fit.state.size)


def moments(points, log_weights):
    weights = np.exp(log_weights - log_weights.max())
    mean = np.average(points, axis=0, weights=weights)
    return mean, np.sqrt(np.average((points - mean) ** 2, axis=0, weights=weights))


@pytest.fixture(scope="module")
def known():
    """A one-spin posterior, with its mean and spread by quadrature."""
    fit = best_fit(SMALL, SPIN)
    reach = 7 * np.sqrt(np.diag(np.linalg.inv(fit.precision())))
    points = SPIN + reach * (np.array(list(np.ndindex(27, 27, 27))) / 13 - 1)
    likelihood = Likelihood(fit.data)
    return fit, *moments(points, np.array([likelihood(point[None]) for point in points]))


@pytest.mark.parametrize("precision_scale", [1, 0.2, 4])
def test_chains_match_quadrature_even_with_a_wrong_guide(known, precision_scale):
    fit, mean, sd = known
    drawn = draws(fit, precision_scale)
    assert np.abs((drawn.mean(axis=0) - mean) / sd).max() < 0.1
    assert drawn.std(axis=0) == pytest.approx(sd, rel=0.07)


def test_a_sampler_without_hastings_ratio_fails_that_test(known, monkeypatch):
    """The ratio is q(old)/q(new). Without `whiten` q(old) is constant; the dice cancel q(new)."""
    advance = chains.advance

    def without_ratio(canvases, unknowns, blocks, schedule, steps, tuning, dice, *records):
        squares = dice[..., 1] ** 2 * np.square(dice[..., 3:]).sum(axis=-1)
        log_ratio = (proposals.TAILS + 3) / 2 * np.log1p(squares / proposals.TAILS)
        dice[..., 2] -= log_ratio * (dice[..., 0] >= blocks.step_share[0])
        blind = blocks._replace(whiten=0 * blocks.whiten)
        return advance(canvases, unknowns, blind, schedule, steps, tuning, dice, *records)

    monkeypatch.setattr(chains, "advance", without_ratio)
    fit, _, sd = known
    assert (draws(fit).std(axis=0) < 0.85 * sd).all()


@pytest.mark.slow
@pytest.mark.parametrize("theta_deg", [50, 88])
def test_a_labels_chains_match_importance_sampling(theta_deg):
    """The reference draws the azimuth from its prior, and the rest from a broad Gaussian."""
    e = Experiment(pixels=48, averaging_s=20, spin_label="nitroxide", broadening_mT=0.25)
    fit = best_fit(e, oriented(SPIN, [[theta_deg, 30]], e), orientations_deg=[[theta_deg, 30]])
    rng, precision, count = np.random.default_rng(1), fit.precision(), 40_000
    azimuths, units = np.cos(rng.uniform(0, np.pi / 2, count)) ** 2, rng.normal(size=(count, 4))
    own = np.linalg.inv(precision[:4, :4])
    rest = fit.state[:4] - np.outer(azimuths - fit.state[4], own @ precision[:4, 4])
    points = np.c_[rest + 1.5 * units @ np.linalg.cholesky(own).T, azimuths]
    kept, likelihood = points[:, 3] > 0, Likelihood(fit.data)
    densities = np.array([likelihood(point[None]) for point in points[kept]])
    priors = -np.log(points[kept, 3]) / 2
    mean, sd = moments(points[kept], densities + priors + np.square(units[kept]).sum(axis=1) / 2)
    drawn = draws(fit)
    assert np.abs((drawn.mean(axis=0) - mean) / sd).max() < 0.15
    assert drawn.std(axis=0) == pytest.approx(sd, rel=0.1)


def test_the_draws_do_not_depend_on_the_number_of_cores(known, monkeypatch):
    outcomes = []
    for count in (1, 3):
        monkeypatch.setattr(running, "cores", lambda count=count: count)
        outcomes.append(draws(known[0], count=300))
    assert (outcomes[0] == outcomes[1]).all()


def test_only_coupled_spins_move_together():
    precision = np.eye(12)
    precision[0, 6] = precision[6, 0] = precision[3, 9] = precision[9, 3] = 0.8
    assert blocks.groups(precision, np.arange(4) == 3) == [[0, 2], [1], [3]]


def test_random_steps_give_way_only_where_fresh_draws_succeed(known):
    def share(precision_scale):
        fit, rng = known[0], np.random.default_rng(0)
        sampler = chains.Sampler(fit, precision_scale * fit.precision(), np.zeros(1, bool), 4, rng)
        sampler.warm_up(200)
        return sampler.blocks.step_share[0]

    assert share(1) < blocks.STEP_SHARE / 2
    assert share(0.05) == blocks.STEP_SHARE


def test_a_chain_that_redraws_two_spins_at_once_keeps_its_sums():
    """What it has added up, change by change, is the sum of squares at its last state."""
    fit = best_fit(SMALL, np.vstack([SPIN, SPIN + np.array([0.15, 0, 0])]))
    sampler = chains.Sampler(fit, fit.precision(), np.zeros(2, bool), 2, np.random.default_rng(0))
    assert sampler.blocks.redrawn.all()
    states, seen = sampler.run(200)
    assert sampler.accepted > 20
    for state, (amplitude, _, squares) in zip(states[:, -1], seen[:, -1, 0, :3], strict=True):
        there = fit.at(state)
        assert (amplitude, squares) == pytest.approx((there.amplitudes[0], *there.squares), 1e-4)
