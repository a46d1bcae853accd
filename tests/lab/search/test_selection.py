import ast
import re
from pathlib import Path

import numpy as np
import pytest

from spinlib import PAPER_SPINS_NM, Experiment, SpinlibWarning, simulate
from spinlib.lab.engine.faults import ar1_of
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.fit.least_squares import fit_at, refine
from spinlib.lab.fit.observed import Observed, Treatment
from spinlib.lab.fit.problem import Problem
from spinlib.lab.search import selection, tuning
from spinlib.lab.search.count import spins_of_rings
from spinlib.lab.search.filters import near_bank
from spinlib.lab.search.places import Places
from spinlib.lab.search.rings import Search
from spinlib.lab.studies.trials import random_spins

SPINS, AT_REST = np.array(PAPER_SPINS_NM), np.zeros((1, 6))


def true_fit(e=None, **faults):
    scan = simulate(SPINS, e, faults=faults or None)
    data = Observed(ForwardModel(scan.experiment), scan.dk_aN_per_nm)
    places = Places(data.model, None)
    return fit_at(Problem.of(data, places.box_nm), SPINS, AT_REST), places


def test_the_truth_scores_better_than_anything_more_or_less():
    fit, places = true_fit()
    score, fit = selection.Score(fit.data, places.cells), refine(fit)
    treatments = Treatment(8), Treatment(line_offsets=True), Treatment(ar1=0.1)
    rivals = [
        fit.but(SPINS[:1]),
        fit.but(np.vstack([SPINS, [20, 20, -0.3]]), each=True),
        fit.but(free=selection.DRIFT[None]),
        *(fit.but(maps=(fit.data.treated(treatment),)) for treatment in treatments),
    ]
    assert all(score(refine(rival)) > score(fit) + 10 for rival in rivals)


def test_undoing_a_true_lag_scores_better_though_it_magnifies_the_noise():
    fit, places = true_fit(lag_pixels=1)
    score = selection.Score(fit.data, places.cells)
    undone = {k: fit.but(maps=(fit.data.treated(Treatment(ar1=k)),)) for k in (0, ar1_of(1), 0.6)}
    assert min(undone, key=lambda k: score(undone[k])) == ar1_of(1)
    assert undone[ar1_of(1)].noises > fit.noises


def test_a_labels_filter_is_the_best_sum_of_its_rings_filters():
    fit, places = true_fit(Experiment(spin_label="nitroxide_15N", pixels=48))
    bank = near_bank(fit.data, AT_REST[0], places, 3, 0)
    scores = bank.scores(fit.data.values)
    slow = np.einsum("spl,splyx->spyx", bank.shares, scores[bank.planes]).max(axis=0)
    assert bank.of_labels(scores) == pytest.approx(slow, abs=1e-5)


def test_the_tuned_numbers_are_in_one_file_and_the_guide_counts_them():
    """Elsewhere there may be small whole numbers, guards against zero, and these few."""
    allowed = {"selection": [1e-5, 1e-3, 200], "poses": [90, 90], "crowd": [1e-5]}
    for path in Path(tuning.__file__).parent.glob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        numbers = [n.value for n in nodes if type(getattr(n, "value", None)) in (int, float)]
        inline = sorted(n for n in numbers if n > 1e-9 and n not in (0.5, 1, 2, 3))
        assert path.stem == "tuning" or inline == allowed.get(path.stem, []), path.name
    guide = (Path(__file__).parents[3] / "book/guide/performance.md").read_text("utf-8")
    assert int(re.search(r"(\d+) tuned numbers", guide)[1]) == sum(map(str.isupper, vars(tuning)))


def test_a_tilted_label_is_proposed_though_a_fine_background_takes_most_of_it():
    """Its three rings form a band, in which no single ring marks the label's place."""
    e = Experiment(spin_label="nitroxide", broadening_mT=0.25)
    model, rng, shares = ForwardModel(e), np.random.default_rng(0), []
    places = Places(model, None)
    for label in rng.uniform([-4, -4, -4.5, 0.3, 0], [4, 4, -3, 0.7, 1], (8, 5)):
        data = Observed(model, model.ring(label).astype(float), Treatment(14, line_offsets=True))
        empty = fit_at(Problem.of(data, places.box_nm), np.zeros((0, 5)), AT_REST)
        search = Search(empty, places, selection.Score(data, places.cells), rng)
        best = search.polisher(empty).exact_matches(search.candidates(empty, 0), data.values).max()
        shares.append(best / np.linalg.norm(data.values))
    assert min(shares) > tuning.NEAR_MISS


def test_an_amplitude_that_the_user_gives_is_the_one_expected():
    fit, _ = true_fit()
    half = fit.data.but(values=fit.data.values / 2)
    answers = [fit.but(maps=(data,)) for data in (fit.data, half, half.but(amplitude=0.5))]
    explained = [selection.Answer(one, SPINS[:0]).explains_map for one in answers]
    assert explained == [True, False, True]


@pytest.mark.slow
def test_what_a_crowds_fit_lacks_is_peeled_from_its_residual():
    spins_nm = random_spins(40, 0)
    with pytest.warns(SpinlibWarning, match="leaves the scan"):
        scan = simulate(spins_nm)
    data = Observed(ForwardModel(scan.experiment), scan.dk_aN_per_nm, amplitude=1.0)
    places = Places(data.model, None)
    fit = fit_at(Problem.of(data, places.box_nm), spins_nm[6:], AT_REST)
    search = Search(fit, places, selection.Score(data, places.cells), np.random.default_rng(0))
    apart_nm = np.linalg.norm(search.peeled(fit) - spins_nm[:6, None], axis=2)
    assert apart_nm.min(axis=1).max() < places.cell_nm


def test_a_weak_ring_is_left_out_unless_it_was_only_a_piece_of_another():
    fit, places = true_fit()
    search = Search(fit, places, selection.Score(fit.data, places.cells), np.random.default_rng(0))
    third = fit.data.flatten(0.3 * fit.data.model.ring(np.array([4.0, -3, -2])))
    with_third = fit.data.but(values=fit.data.values + third)
    rings = fit.but(np.vstack([SPINS, [4, -3, -2]]), maps=(with_third,), each=True)
    assert spins_of_rings(search, rings).left_out_nm.tolist() == [[4, -3, -2]]
    split = np.vstack([SPINS + [[0, 0.02, 0], [0, 0, 0]], SPINS[0] - [0, 0.15, 0]])
    assert not len(spins_of_rings(search, fit.but(split, each=True)).left_out_nm)
