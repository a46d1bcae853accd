"""The score, the filters and the moves, each by itself."""

import numpy as np
import pytest

from spinlib import PAPER_SPINS_NM, Experiment, SpinlibWarning, simulate
from spinlib.lab.engine.faults import ar1_of
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.labels import oriented
from spinlib.lab.engine.pose import Key
from spinlib.lab.fit.least_squares import fit_at, refine
from spinlib.lab.fit.observed import Observed, Treatment
from spinlib.lab.fit.problem import Problem
from spinlib.lab.measurement.tips import Tips
from spinlib.lab.search import moves, tuning
from spinlib.lab.search.candidates import Search
from spinlib.lab.search.climb import Climb
from spinlib.lab.search.filters import near_bank
from spinlib.lab.search.found import Found
from spinlib.lab.search.places import Places
from spinlib.lab.search.score import Score, explains
from spinlib.lab.search.trials import matches, pair_gains
from spinlib.lab.studies.trials import random_spins, trial

SPINS = np.array(PAPER_SPINS_NM)
NITROXIDE = Experiment(spin_label="nitroxide", broadening_mT=0.25)


def fit_and_search(data, spins):
    places = Places(data.model)
    fit = fit_at(Problem((data,), places.box_nm), spins)
    return fit, Search(places, Score([data], places.cells), np.random.default_rng(0))


def true_fit(e=None, **faults):
    scan = simulate(SPINS, e, faults=faults or None)
    data = Observed.of(ForwardModel(scan.experiment), scan.dk_aN_per_nm)
    return fit_and_search(data, oriented(SPINS, None, scan.experiment))


def test_the_truth_scores_better_than_anything_more_or_less():
    fit, search = true_fit()
    fit = refine(fit)
    treatments = Treatment(8), Treatment(line_offsets=True), Treatment(ar1=0.1)
    rivals = [
        fit.but(SPINS[:1]),
        fit.but(np.vstack([SPINS, [20, 20, -0.3]])),
        fit.freeing([Key("drift_x_nm"), Key("drift_y_nm")]),
        *(fit.but(maps=(fit.data.treated(treatment),)) for treatment in treatments),
    ]
    assert all(search.score(refine(rival)) > search.score(fit) + 10 for rival in rivals)


def test_undoing_a_true_lag_scores_better_though_it_magnifies_the_noise():
    fit, search = true_fit(lag_pixels=1)
    undone = {k: fit.but(maps=(fit.data.treated(Treatment(ar1=k)),)) for k in (0, ar1_of(1), 0.6)}
    assert min(undone, key=lambda k: search.score(undone[k])) == ar1_of(1)
    assert undone[ar1_of(1)].noises > fit.noises


def test_an_amplitude_that_the_user_gives_is_the_one_expected():
    fit, _ = true_fit()
    half = fit.data.but(values=fit.data.values / 2)
    fits = [fit.but(maps=(data,)) for data in (fit.data, half, half.but(amplitude=0.5))]
    assert list(map(explains, fits)) == [True, False, True]


def test_a_labels_filter_is_the_best_sum_of_its_rings_filters():
    fit, search = true_fit(Experiment(spin_label="nitroxide_15N", pixels=48))
    bank = near_bank(search.places, fit.poses[0], 3 * search.places.cell_nm, 0, 2)
    scores = bank.aim(fit.data, fit.poses[0]).scores(fit.data.values)
    planes, shares = bank.label_sums
    slow = np.einsum("spl,splyx->spyx", shares, scores[planes]).max(axis=0)
    assert bank.of_labels(scores) == pytest.approx(slow.clip(0), abs=1e-5)


def test_the_filter_gathers_a_ring_from_readings_at_every_height():
    rng = np.random.default_rng(0)
    x_nm, y_nm = rng.uniform(-20, 20, (2, 12_000))
    raised_nm = np.sort(rng.uniform(0, 1.5, 12_000))
    model = ForwardModel(Experiment(), tips=Tips.scattered(x_nm, y_nm, raised_nm))
    spin_nm = np.array([2.0, -1, -3])
    fit, search = fit_and_search(Observed.of(model, model.ring(spin_nm).astype(float)), SPINS[:0])

    bank = search.banks(fit)[0]
    (place_nm,), (height,) = bank.peaks(bank.scores(fit.data.values), 0, 1)
    assert place_nm == pytest.approx(spin_nm, abs=search.places.cell_nm)
    assert height > tuning.NEAR_MISS * np.linalg.norm(fit.data.values)


def test_the_gains_of_trials_are_those_of_whole_fits():
    fit, _ = true_fit(NITROXIDE, patches_aN_per_nm=0.05)
    empty = fit.but(maps=(fit.data.treated(Treatment(6)),)).isolating([0, 1])
    trials = np.random.default_rng(0).normal(fit.spins.repeat(2, axis=0), 0.01).clip(None, 1)
    trials[:, 3:] = trials[:, 3:].clip(0, 1)

    slow = [-empty.but(trial[None]).excess(empty) for trial in trials]
    prior = [empty.but(trial[None]).priors.chi2(trial) for trial in trials]
    assert matches(empty, trials).gains == pytest.approx(np.add(slow, prior), rel=1e-3)
    both = -empty.but(trials[[0, 3]]).excess(empty) + prior[0] + prior[3]
    assert pair_gains(empty, trials)[0, 3] == pytest.approx(both, rel=1e-3)


def test_a_tilted_label_is_proposed_though_a_fine_background_takes_most_of_it():
    """Its three rings form a band, in which no single ring marks the label's place."""
    model = ForwardModel(NITROXIDE)
    rng = np.random.default_rng(0)
    shares = []
    for label in rng.uniform([-4, -4, -4.5, 0.3, 0], [4, 4, -3, 0.7, 1], (8, 5)):
        values = model.ring(label).astype(float)
        data = Observed.of(model, values, Treatment(14, line_offsets=True), noise_aN_per_nm=0.01)
        empty, search = fit_and_search(data, np.zeros((0, 5)))
        shares.append(search.candidates(empty).gains[0] ** 0.5 * 0.01 / np.linalg.norm(data.values))
    assert min(shares) > tuning.NEAR_MISS


@pytest.mark.slow
def test_what_a_crowds_fit_lacks_is_added_in_one_move():
    spins_nm = random_spins(40, 0)
    with pytest.warns(SpinlibWarning, match="leaves the scan"):
        scan = simulate(spins_nm)
    data = Observed.of(ForwardModel(scan.experiment), scan.dk_aN_per_nm, amplitude=1.0)
    fit, search = fit_and_search(data, spins_nm[6:])

    (more,) = moves.add_many(search, fit)
    apart_nm = np.linalg.norm(more.spins - spins_nm[:, None], axis=2)
    assert len(more) == 40 and apart_nm.min(axis=1).max() < 0.1


def test_a_weak_ring_is_no_spin_but_is_spoken_of():
    fit, search = true_fit()
    assert not len(Found([refine(fit)], search).left_out_nm)

    third = fit.data.flatten(0.3 * fit.data.model.ring(np.array([4.0, -3, -2])))
    with_third = fit.but(maps=(fit.data.but(values=fit.data.values + third),))
    found = Found(Climb(search, refine(with_third)).run(moves.ALL).fits, search)
    assert len(found.best) == 2
    assert found.left_out_nm == pytest.approx(np.array([[4, -3, -2]]), abs=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wrong", "move"),
    [
        ([[-1.4, -1.4, -1.2, 0.04, 0.5], [-0.4, -1.4, -0.6, 0, 0.6]], moves.split),
        (
            [[-2.4, -1.2, -1.1, 0, 0.3], [0.6, -1.5, -0.6, 0, 0.2], [0.6, -1.5, -1.4, 0, 0.2]],
            moves.merge,
        ),
    ],
    ids=["split", "merge"],
)
def test_labels_that_share_their_rings_wrongly_are_put_right(wrong, move):
    true = np.array([[-2.4, -1.2, -1.15, 0.0, 0.3], [0.6, -1.5, -1.0, 0.02, 0.2]])
    model = ForwardModel(NITROXIDE)
    values = np.random.default_rng(0).normal(model.map(true), model.noise_aN_per_nm)
    start, search = fit_and_search(Observed.of(model, values), np.array(wrong))

    best = Climb(search, start).run([move]).best
    assert np.sort(best.spins[:, 0]) == pytest.approx(true[:, 0], abs=0.15)


@pytest.mark.parametrize("true_ones", [0, 1, 2])
def test_arcs_that_were_paired_wrongly_are_paired_again(true_ones):
    """A long burst leaves only the top and the bottom of each ring."""
    fit, search = true_fit(Experiment(model="bloch", burst_us=3))
    swapped = np.array([[-0.6, -1.39, -2.3], [-0.6, 3.33, -2.42]])
    start = fit.but(np.vstack([fit.spins[:true_ones], swapped]))
    best = Climb(search, start).run(moves.ALL).best
    assert np.sort(best.spins, axis=0) == pytest.approx(np.sort(fit.spins, axis=0), abs=0.2)


def test_a_strong_signal_is_not_shared_between_two_spins_on_each_ring():
    data = Observed.of(ForwardModel(Experiment()), 1.4 * simulate(SPINS, seed=2).dk_aN_per_nm)
    fit, search = fit_and_search(data, np.vstack([SPINS, SPINS + [0.01, 0, 0]]))
    best = Climb(search, refine(fit)).run(moves.QUICK).best
    assert np.sort(best.spins, axis=0) == pytest.approx(np.sort(SPINS, axis=0), abs=0.05)


def test_two_close_faint_rings_do_not_keep_each_others_tops():
    spins_nm = random_spins(2, 21299)
    one = trial(spins_nm, Experiment(model="bloch"), 21299)
    assert np.abs(one.errors_nm / one.result.sd_nm[one.pairs[0]]).max() < 3


def test_a_ring_that_shows_one_arc_turns_with_the_swing():
    places = Places(ForwardModel(Experiment(tip="nanorod", tune="field")))
    z_nm = places.depth_nm(45.0)  # Across the swing it leaves the map, and along it, it does not.
    aside_nm = np.array([[15, 0, z_nm], [0, 15, z_nm]])
    assert places.shows_one_arc(aside_nm, swing_deg=0).tolist() == [True, False]
    assert places.shows_one_arc(aside_nm, swing_deg=90).tolist() == [False, True]
