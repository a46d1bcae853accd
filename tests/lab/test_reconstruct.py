import warnings

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from spinlib import (
    PAPER_SPINS_NM,
    Experiment,
    InputError,
    Scan,
    SpinlibWarning,
    cramer_rao_nm,
    reconstruct,
    simulate,
)
from spinlib.lab import running
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.studies.trials import Trial, coverage, random_spins, summarise, trial
from spinlib.magnet import tuned

PAPER, SPINS = Experiment(), np.array(PAPER_SPINS_NM)
SCAN = simulate(SPINS, seed=1)
pytestmark = pytest.mark.filterwarnings("error::spinlib.SpinlibWarning")


def altered(values):
    return Scan(values, SCAN.x_nm, SCAN.y_nm)


def assert_found(result, spins_nm):
    """Every spin, no other, and no coordinate beyond four of its own standard deviations."""
    one = Trial(np.reshape(spins_nm, (-1, 3)), result, 0)
    assert result.n_spins == len(one.true_nm) == len(one.errors_nm)
    assert np.abs(one.errors_nm / result.sd_nm[one.pairs[0]]).max() < 4


def test_the_papers_pair_comes_back_at_the_bound(paper_result):
    assert_found(paper_result, SPINS)
    # Pixels sample a ring's edge unevenly, so one map's error bars scatter about the bound.
    others = [reconstruct(simulate(SPINS, seed=seed), faults=False) for seed in range(1, 5)]
    typical_nm = np.median([result.sd_nm for result in (paper_result, *others)], axis=0)
    assert typical_nm == pytest.approx(cramer_rao_nm(SPINS), rel=0.3)
    assert paper_result.converged and not paper_result.warnings
    assert paper_result.noise_aN_per_nm == pytest.approx(0.0619, rel=0.02)
    assert abs(paper_result.amplitude - 1) < 4 * paper_result.amplitude_sd < 0.06
    (pair,) = paper_result.distances
    assert abs(pair.distance_nm - 2.146) < 4 * pair.sd_nm < 0.04
    assert pair.high_nm - pair.low_nm == pytest.approx(3.92 * pair.sd_nm, rel=0.1)
    assert paper_result.evidence[0] == pytest.approx(59**2, rel=0.15)


def test_a_seed_repeats_exactly_and_a_true_count_changes_nothing(paper_result):
    assert (reconstruct(paper_result.scan, n_spins=2).draws_nm == paper_result.draws_nm).all()


@pytest.mark.slow
def test_the_number_of_cores_changes_nothing(monkeypatch):
    e, results = PAPER.replace(width_nm=60, pixels=96, averaging_s=6), []
    scan = simulate(random_spins(26, 0), e, faults={"spikes": 3})
    for count in (1, 3):
        monkeypatch.setattr(running, "cores", lambda count=count: count)
        with pytest.warns(SpinlibWarning, match="not converged"):
            results.append(reconstruct(scan, draws=10))
    assert results[0].n_spins == 26 and (results[0].draws_nm == results[1].draws_nm).all()


@pytest.mark.slow
def test_one_to_four_spins_over_several_seeds():
    trials = [trial(random_spins(1 + s % 4, s), PAPER, s, draws=300) for s in range(8)]
    summary = summarise(trials)
    assert summary.right_count == 8
    assert summary.rms_error_nm == pytest.approx(summary.rms_sd_nm, rel=0.35)
    assert coverage(np.concatenate([t.ranks for t in trials]), 0.95) >= 0.85


@pytest.mark.parametrize("seed", range(3))
def test_the_pair_in_a_tenth_of_the_time(seed):
    assert_found(trial(SPINS, PAPER.replace(averaging_s=0.3), seed).result, SPINS)


@pytest.mark.parametrize("seed", range(3))
def test_an_empty_map_gives_empty_tables(seed):
    result = reconstruct(simulate([], seed=seed))
    assert result.spins_nm.shape == result.sd_nm.shape == (0, 3)
    assert result.distances == [] and result.converged and "No spins found" in str(result)


@pytest.mark.slow
def test_a_crowd():
    crowd = trial(random_spins(40, seed=0), PAPER, seed=0, draws=60)
    assert (crowd.recovered, crowd.spurious) == (40, 0)


@pytest.mark.parametrize(
    "spins_nm",
    [[[15, -12, -13]], [[0, 0, -0.4]], [[28, 3, -3]], [[0, 0, -8], [-18, 10, -1]]],
    ids=["near the tip", "barely in the slice", "outside the map", "far apart"],
)
def test_the_search_covers_the_whole_map_and_every_depth(spins_nm):
    assert_found(trial(spins_nm, PAPER, seed=0).result, spins_nm)


@pytest.mark.slow
@pytest.mark.parametrize(
    "e",
    [
        PAPER.replace(model="bloch"),
        PAPER.replace(model="bloch", burst_us=6, b1_mT=0.03),
        tuned(PAPER.replace(tip="nanorod")),
        PAPER.replace(pixels=200),
    ],
    ids=lambda e: str(e.changes()),
)
def test_other_models_tips_and_grids(e):
    assert_found(trial(SPINS, e, seed=0, draws=400).result, SPINS)


@pytest.mark.slow
def test_a_faint_ring_ends_in_its_best_minimum_whatever_the_searchs_seed():
    """This map has a side minimum 0.09 nm away, which is worse by 12 in χ²."""
    scan = simulate(SPINS, PAPER.replace(model="bloch"), seed=0)
    with warnings.catch_warnings(action="ignore", category=SpinlibWarning):  # of the short chains
        best_nm = [reconstruct(scan, seed=seed, draws=8).best_nm for seed in range(8)]
    assert np.abs(np.subtract(best_nm, SPINS)[..., 1]).max() < 0.06


def test_an_oblong_shifted_and_aborted_scan():
    x_nm, y_nm, spins_nm = np.linspace(70, 130, 90), np.linspace(-42, 2, 150), SPINS + [100, -20, 0]
    values = ForwardModel(PAPER, x_nm, y_nm).map(spins_nm)
    values = values + np.random.default_rng(0).normal(0, 0.06, values.shape)
    values[110:] = values[20, 30:50] = np.nan
    assert_found(reconstruct(Scan(values, x_nm, y_nm)), spins_nm)


@pytest.mark.slow
def test_sign_amplitude_noise_and_plane_are_estimated_or_fixed():
    scan = altered(-0.4 * SCAN.dk_aN_per_nm + 3 + 0.01 * SCAN.x_nm - 0.02 * SCAN.y_nm[:, None])
    with pytest.warns(SpinlibWarning) as caught:
        free = reconstruct(scan)
    assert [w.message.args[0] for w in caught] == list(free.warnings)
    assert "opposite sign" in free.warnings[0] and "times the prediction" in free.warnings[1]
    assert_found(free, SPINS)
    assert (free.amplitude, free.noise_aN_per_nm) == pytest.approx((-0.4, 0.4 * 0.0619), rel=0.04)
    assert free.background == pytest.approx([3, 0.01, -0.02], abs=1e-3)
    assert free.residual_aN_per_nm.std() == pytest.approx(free.noise_aN_per_nm, rel=0.01)

    fixed = reconstruct(scan, amplitude=-0.4, noise_aN_per_nm=0.025, background=(3, 0.01, -0.02))
    assert_found(fixed, SPINS)
    assert (fixed.amplitude, fixed.noise_aN_per_nm) == pytest.approx((-0.4, 0.025), rel=1e-12)
    assert fixed.background == pytest.approx([3, 0.01, -0.02], rel=1e-12)
    assert trial(SPINS, PAPER, 0, sign=-1).result.n_spins == 0


@pytest.mark.slow
def test_a_range_of_depths_is_obeyed():
    result = trial(SPINS, PAPER.replace(pixels=80), 0, z_range_nm=(-2.2, -1), draws=100).result
    assert Trial(SPINS, result, 0).recovered == 1 and result.z_range_nm == pytest.approx((-2.2, -1))
    assert -2.2 <= result.draws_nm[..., 2].min() <= result.draws_nm[..., 2].max() <= -1
    assert any("that z_range_nm or sign rules out" in warning for warning in result.warnings)


@pytest.mark.parametrize("away_nm", [[0.3, 0, 0], [0, 0.2, 0], [0, 0, 0.05]])
def test_a_close_pair_is_not_mistaken_for_another_arrangement(away_nm):
    spins_nm = np.array([[0, 0, -2], [0, 0, -2], [3, 1, -3]]) + np.outer([0, 1, 0], away_nm)
    assert_found(trial(spins_nm, PAPER, 0).result, spins_nm)


def test_a_spin_against_the_end_of_the_range_is_flagged():
    result = trial(SPINS[0], PAPER, 0, z_range_nm=(-1.81, -1), draws=100).result
    assert any("end of the searched depths" in warning for warning in result.warnings)


def test_two_spins_in_one_place_are_counted_and_flagged():
    result = trial([[0, 0, -2], [0, 0, -2], [3, 1, -3]], PAPER, 0, draws=300).result
    assert result.n_spins == 3
    assert any("1 and 2 cannot be told apart" in warning for warning in result.warnings)


@pytest.mark.parametrize("count", [0, 1, 3])
def test_a_wrong_count_is_obeyed_and_flagged(count):
    result = trial(SPINS, PAPER, 0, n_spins=count, draws=100).result
    assert result.n_spins == count and "the map supports 2" in result.warnings[0]
    assert Trial(SPINS, result, 0).recovered == min(count, 2)


@pytest.mark.parametrize("size", [0.06, 0.3])
@pytest.mark.slow
def test_uncorrected_scan_lines_give_a_warning_and_no_false_spin(size):
    lines = np.random.default_rng(0).normal(0, size, (128, 1))
    with pytest.warns(SpinlibWarning) as caught:
        result = reconstruct(
            altered(SCAN.dk_aN_per_nm + lines), draws=200, faults=False, exact_apparatus=True
        )
    assert any("neighbours along x correlate" in str(w.message) for w in caught)
    assert result.spins_nm == pytest.approx(SPINS, abs=0.2)


@pytest.mark.slow
def test_topography_is_not_taken_for_spins():
    rng, axis_nm = np.random.default_rng(0), np.linspace(-1, 1, 64)
    hills = 3000 * gaussian_filter(rng.normal(size=(64, 64)), 4) + rng.normal(0, 10, (64, 64))
    with pytest.warns(SpinlibWarning):
        result = reconstruct(Scan(hills, axis_nm, axis_nm), draws=50)
    assert result.n_spins == 0 and any("Check the channel" in doubt for doubt in result.warnings)


@pytest.mark.slow
def test_other_doubts():
    def said(scan, **options):
        with pytest.warns(SpinlibWarning):
            return " ".join(reconstruct(scan, **options).warnings)

    spiked = SCAN.dk_aN_per_nm.copy()
    spiked[0, -1] = 2
    assert "(25.00, -25.00) nm is an outlier" in said(altered(spiked), faults=False)
    assert "have not converged" in said(SCAN, draws=10)
    assert "not the 0.1 given" in said(SCAN, noise_aN_per_nm=0.1)
    assert "almost no noise" in said(simulate(SPINS, noise=False))
    assert "almost no noise" in said(altered(np.zeros((128, 128))))
    assert "unit of x and y" in said(Scan(SCAN.dk_aN_per_nm, 1e-9 * SCAN.x_nm, 1e-9 * SCAN.y_nm))
    moving = simulate(SPINS, PAPER.replace(model="bloch"))
    assert "model 'bloch'" in said(moving, experiment=PAPER, draws=100)


@pytest.mark.parametrize(
    "options",
    [
        {"n_spins": -1},
        {"n_spins": 1.5},
        {"n_spins": 1000},
        {"noise_aN_per_nm": 0},
        {"amplitude": 0},
        {"sign": 0},
        {"sign": 1, "amplitude": -1},
        {"background": (1, 2)},
        {"z_range_nm": (0, -5)},
        {"z_range_nm": (1, 5)},
        {"chains": 1},
        {"draws": 2},
        {"seed": -1},
        {"experiment": "paper"},
        {"faults": "all"},
        {"uncertain": 7.5},
    ],
    ids=str,
)
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        reconstruct(SCAN, **options)


def test_maps_that_cannot_be_reconstructed():
    with pytest.raises(InputError, match="over the limit"):
        reconstruct(Scan(np.zeros((1100, 1100)), np.arange(1100), np.arange(1100)))
    with pytest.raises(InputError, match="measured pixels"):
        reconstruct(altered(np.full((128, 128), np.nan)))
    with pytest.raises(InputError, match="No resonant slice"):
        reconstruct(SCAN, PAPER.replace(f_mw_GHz=90))
    with pytest.raises(InputError, match="b1_mT"):
        reconstruct(SCAN, PAPER.replace(b1_mT=0))
    with pytest.raises(InputError, match="Check its unit"):
        reconstruct(altered(1e18 * SCAN.dk_aN_per_nm))
    with pytest.raises(InputError, match="load_scan"):
        reconstruct(SCAN.dk_aN_per_nm)
