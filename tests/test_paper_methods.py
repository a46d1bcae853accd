import numpy as np
import pytest
import slow
from scipy.stats import binomtest

from spinlib import (
    PAPER_SPINS_NM,
    Experiment,
    InputError,
    Scan,
    cramer_rao_nm,
    signal_map,
    simulate,
)
from spinlib.checks.scoring import Outcome, misses_nm, share_interval
from spinlib.lab.bounds import blank_fit, place_covariance
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.search.filters import local_maxima
from spinlib.lab.studies.trials import verdict
from spinlib.metropolis import cold_starts, metropolis
from spinlib.tikhonov import Density, deconvolve, focal_stack, warm_start

PAPER, SPINS = Experiment(), np.array(PAPER_SPINS_NM)


def test_tikhonov_against_a_dense_solve():
    rng, shape = np.random.default_rng(0), (6, 9)
    psf, scan = (
        rng.normal(size=shape),
        Scan(rng.normal(size=shape), 0.5 * np.arange(9), np.arange(6)),
    )
    columns = [np.roll(psf, (j - 3, i - 4), (0, 1)).ravel() for j, i in np.ndindex(shape)]
    matrix = 0.5 * np.transpose(columns)
    dense = np.linalg.solve(
        matrix.T @ matrix + 0.3 * np.eye(54), matrix.T @ scan.dk_aN_per_nm.ravel()
    )
    assert deconvolve(scan, psf[None], np.zeros(1), 0.3).per_nm2.ravel() == pytest.approx(dense)


def test_the_papers_methods_refuse_a_list_and_several_heights():
    axis_nm = np.arange(2.0)
    density = Density(np.zeros((2, 2, 2)), axis_nm, axis_nm, axis_nm - 3)
    listed = Scan(np.zeros(2), axis_nm, axis_nm)
    tilted = Scan(np.zeros((2, 2)), axis_nm, axis_nm, height_nm=[[60, 60], [61, 61]])
    for scan in (listed, tilted):
        with pytest.raises(InputError, match="Deconvolution needs one raster"):
            deconvolve(scan, density.per_nm2, density.z_nm, 1)
        with pytest.raises(InputError, match="Deconvolution needs one raster"):
            focal_stack(scan, PAPER)
        with pytest.raises(InputError, match="chain needs one raster"):
            warm_start(scan, PAPER, density, SPINS, 0)


def test_a_rasters_own_height_replaces_the_experiments():
    higher = Experiment(pixels=24, height_nm=60.7)
    scan = simulate(SPINS, higher, 0)
    stated = Scan(scan.dk_aN_per_nm, scan.x_nm, scan.y_nm, height_nm=np.full((24, 24), 60.7))

    expected, _ = focal_stack(scan, higher, planes=3)
    psfs, _ = focal_stack(stated, higher.replace(height_nm=60), planes=3)
    np.testing.assert_array_equal(psfs, expected)


def test_local_maxima_against_a_loop():
    values = np.random.default_rng(0).normal(size=(5, 6, 7))
    around = {
        i: values[tuple(slice(max(k - 1, 0), k + 2) for k in i)] for i in np.ndindex(values.shape)
    }
    expected = [i for i, near in around.items() if values[i] == near.max() > 0.5]
    assert list(map(tuple, local_maxima(values, 0.5))) == sorted(expected, key=lambda i: -values[i])


@pytest.mark.parametrize("seed", range(3))
def test_tikhonov_finds_the_papers_planes(seed):
    _, density = focal_stack(simulate(SPINS, seed=seed), PAPER)
    peaks_nm = density.peaks_nm(2)
    assert sorted(peaks_nm[:, 2]) == pytest.approx([-3.05, -1.80], abs=0.09)
    assert misses_nm(peaks_nm, SPINS).max() < 0.4


def test_the_bound_against_an_independent_value_and_plain_differences():
    assert cramer_rao_nm(SPINS)[0] == pytest.approx([0.0069, 0.0066, 0.0010], abs=6e-5)
    assert cramer_rao_nm(SPINS, PAPER.replace(model="bloch"))[0] == pytest.approx(
        [0.031, 0.014, 0.0028], rel=0.04
    )
    e, steps = PAPER.replace(pixels=48), 1e-5 * np.eye(6).reshape(6, 2, 3)
    x, y = slow.grid(e)
    columns = [
        (slow.lorentzian_map(SPINS + d, e) - slow.lorentzian_map(SPINS - d, e)) / 2e-5
        for d in steps
    ]
    jacobian = np.reshape([*columns, slow.lorentzian_map(SPINS, e), x * 0 + 1, x, y], (10, -1))
    expected = 0.0619 * np.sqrt(np.diag(np.linalg.inv(jacobian @ jacobian.T))[:6])
    assert cramer_rao_nm(SPINS, e, nuisance=True).ravel() == pytest.approx(expected, rel=0.02)


def test_the_bound_on_a_distance_against_random_draws():
    fit = blank_fit(SPINS, [ForwardModel(PAPER)], [0.0619], nuisance=False)
    covariance = place_covariance(fit, fit.precision())
    drawn = np.random.default_rng(0).multivariate_normal(SPINS.ravel(), covariance, 20_000)
    spread = np.linalg.norm(drawn[:, :3] - drawn[:, 3:], axis=1).std()
    assert cramer_rao_nm(SPINS, distances=True) == pytest.approx([spread], rel=0.02)


def test_metropolis_samples_the_width_of_the_well():
    scan = simulate(SPINS[:1], PAPER.replace(averaging_s=30), seed=0)
    chain = metropolis(scan, scan.experiment, SPINS[:1], 0.0008, 12_000, seed=0)
    bound_nm = cramer_rao_nm(SPINS[:1], scan.experiment)
    assert chain.settled_nm.std(axis=0) == pytest.approx(bound_nm, rel=0.25)
    residual = scan.dk_aN_per_nm - signal_map(chain.spins_nm[-1])
    assert chain.chi2[-1] == pytest.approx((residual**2).sum() / (0.0619**2 / 10), rel=1e-3)


def test_a_cold_chain_stays_in_its_box_and_follows_its_seed():
    scan = simulate(SPINS, PAPER.replace(pixels=32))
    one, other = cold_starts(scan, scan.experiment, 2, 2, seed=0, iterations=2000)
    (again,) = cold_starts(scan, scan.experiment, 2, 1, seed=0, iterations=2000)
    assert (one.spins_nm == again.spins_nm).all() and (one.spins_nm != other.spins_nm).any()
    assert np.abs(one.spins_nm).max() <= 5 and one.spins_nm[..., 2].max() <= 0 < one.accepted
    with pytest.raises(InputError, match="inside its prior box"):
        metropolis(scan, scan.experiment, [0, 0, 1], 1.0, 10, 0)


@pytest.mark.slow
def test_cold_starts_find_the_papers_spins():
    """On a coarser map than the paper's, in shorter chains. Luck alone would do it once in 7000."""
    e, outcomes = PAPER.replace(pixels=48, averaging_s=3 * (128 / 48) ** 2), []
    for seed in range(3):
        chains = cold_starts(simulate(SPINS, e, seed), e, 2, 2, seed, iterations=10_000)
        outcomes += [Outcome.of(chain, SPINS) for chain in chains]
    assert sum(outcome.succeeded for outcome in outcomes) >= 2


def test_a_chain_can_be_given_another_way_to_draw():
    scan = simulate(SPINS)
    (chain,) = cold_starts(scan, PAPER, 2, 1, 0, iterations=5, draw=lambda _: scan.dk_aN_per_nm)
    assert not chain.chi2.any()


@pytest.mark.parametrize("successes", [0, 1, 5, 6])
def test_a_success_rates_interval_is_scipys(successes):
    assert share_interval(successes, 6) == pytest.approx(binomtest(successes, 6).proportion_ci())


def test_verdicts():
    assert verdict(0.422, "0.42") == verdict(2.2, "2") == "Holds."
    assert verdict(0.42, "0.32") == "Differs: 31% higher here."
    assert verdict(0.0115, "5750") == "Differs: 500,000 times lower here."
