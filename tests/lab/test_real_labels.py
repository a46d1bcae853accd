import numpy as np
import pytest

from spinlib import PAPER_SPINS_NM, Experiment, InputError, cramer_rao_nm, reconstruct, simulate
from spinlib.lab.engine.labels import at_frequency, random_orientations_deg
from spinlib.lab.studies.trials import Trial, random_spins, trial

IDEAL, SPINS = Experiment(), np.array(PAPER_SPINS_NM)
NITROXIDE = Experiment(spin_label="nitroxide", broadening_mT=0.25)
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::spinlib.SpinlibWarning")]


def assert_honest(one):
    """One row a label, and no coordinate or distance beyond four of its standard deviations."""
    found, _ = one.pairs
    assert one.result.n_spins == len(one.true_nm) == len(found)
    assert np.abs(one.errors_nm / one.result.sd_nm[found]).max() < 4
    assert np.abs(np.divide(*one.distance_errors_nm)).max(initial=0) < 4


@pytest.mark.parametrize("seed", range(4))
def test_one_to_four_nitroxides_with_their_depths_and_tilts(seed):
    one = trial(random_spins(1 + seed, seed, 2.0), NITROXIDE, seed, draws=200)
    assert_honest(one)
    found, true = one.pairs
    misses_deg = one.result.orientations_deg[found] - random_orientations_deg(1 + seed, seed)[true]
    assert np.abs(misses_deg[:, 0] / one.result.orientation_sd_deg[found, 0]).max() < 4
    assert "nitroxide labels broadened by 0.25 mT" in str(one.result)


@pytest.mark.parametrize(
    "changes",
    [
        {"broadening_mT": 0},
        {"spin_label": "nitroxide_15N"},
        {"spin_label": "trityl"},
        {"model": "bloch", "b1_mT": 0.05},
        {"g_xx": 2.0083, "a_xx_MHz": 17, "a_yy_MHz": 13, "a_zz_MHz": 95},
    ],
    ids=str,
)
def test_other_labels_and_models(changes):
    one = trial(SPINS, NITROXIDE.replace(**changes), 0, draws=200)
    assert_honest(one)
    assert not any("spin_label" in warning for warning in one.result.warnings)


def test_one_map_leaves_the_azimuth_in_the_error_bar_and_a_second_frequency_takes_it_out():
    angles = {"orientations_deg": [[70, 20], [55, 75]]}
    one, two = (
        trial(SPINS, NITROXIDE, 0, also_at_GHz=second, draws=300, **angles) for second in (None, 67)
    )
    assert_honest(one), assert_honest(two)
    (wide,), (narrow,) = one.result.distances, two.result.distances
    assert one.result.budget_nm["label"] > 2 * one.result.budget_nm["noise"]
    assert narrow.sd_nm < 0.05 < wide.sd_nm
    both = [NITROXIDE, at_frequency(NITROXIDE, 67)]
    for found, experiment in ((wide, NITROXIDE), (narrow, both)):
        (bound_nm,) = cramer_rao_nm(SPINS, experiment, nuisance=True, distances=True, **angles)
        assert found.sd_nm == pytest.approx(bound_nm, rel=0.25)


@pytest.mark.parametrize("broadening_mT", [0, 0.25])
@pytest.mark.parametrize(
    ("true", "told"), [("nitroxide", "ideal"), ("nitroxide_15N", "ideal"), ("ideal", "nitroxide")]
)
def test_the_wrong_label_is_named(true, told, broadening_mT):
    made, believed = (
        IDEAL.replace(spin_label=name, broadening_mT=broadening_mT * (name != "ideal"))
        for name in (true, told)
    )
    result = trial(SPINS, made, 0, believed, draws=8).result
    assert any(f"Try spin_label = {true!r}" in warning for warning in result.warnings)


def test_a_doubt_about_g_needs_no_value_of_its_own():
    result = trial(SPINS, NITROXIDE, 0, draws=50, uncertain={"g_xx": 3e-4}).result
    assert 0 < result.budget_nm["g_xx"][0] < result.budget_nm["label"][0]


def test_close_labels_warn_of_their_coupling():
    result = trial([[0, 0, -1], [1, 0.5, -1.6]], NITROXIDE, 0, draws=50).result
    assert result.n_spins == 2 and any("dipolar" in warning for warning in result.warnings)


def test_the_shift_between_maps_is_found_however_large():
    shift_nm = np.array([6, -4, 0.5])
    result = reconstruct([simulate(SPINS, seed=1), simulate(SPINS + shift_nm, seed=2)], draws=200)
    assert_honest(Trial(SPINS, result, 0))
    found = np.array([result.maps[1].corrections[f"shift_{axis}_nm"][:2] for axis in "xyz"])
    assert np.abs((found[:, 0] - shift_nm) / found[:, 1]).max() < 4
    assert result.distances[0].sd_nm == pytest.approx(0.0073 / np.sqrt(2), rel=0.25)


@pytest.mark.parametrize(
    ("spins_nm", "changes", "seed", "reason"),
    [
        ([[0, 0, -2], [3, 1, -3]], {}, 2, "not of one molecule"),
        (SPINS[0], {}, 2, "not of one molecule"),
        ([], {}, 2, "Map 2 shows no spin"),
        (SPINS, {"spin_label": "trityl"}, 2, "different values of spin_label"),
        (SPINS, {}, 1, "hold the same values"),
    ],
)
def test_maps_that_cannot_belong_together_are_refused(spins_nm, changes, seed, reason):
    with pytest.raises(InputError, match=reason):
        reconstruct([simulate(SPINS, seed=1), simulate(spins_nm, IDEAL.replace(**changes), seed)])


def test_two_empty_maps_give_no_spin():
    assert reconstruct([simulate([], seed=1), simulate([], seed=2)]).n_spins == 0
