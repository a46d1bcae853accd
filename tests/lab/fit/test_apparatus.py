import numpy as np
import pytest

from spinlib import PAPER_SPINS_NM, Experiment, InputError, Scan, reconstruct, simulate
from spinlib.lab.studies.trials import trial

PAPER, SPINS = Experiment(), np.array(PAPER_SPINS_NM)
TRUE_NM = np.linalg.norm(SPINS[0] - SPINS[1])


@pytest.mark.slow
def test_a_doubt_widens_the_error_bars_by_what_a_wrong_belief_costs():
    """A tip believed one standard deviation too large, or too small, is about one out."""
    for radius_nm in (67.5, 82.5):
        believed = PAPER.replace(tip_radius_nm=radius_nm)
        result = trial(SPINS, PAPER, 0, believed, uncertain={"tip_radius_nm": 7.5}).result
        (pair,), budget = result.distances, result.budget_nm
        assert abs(pair.distance_nm - TRUE_NM) == pytest.approx(pair.sd_nm, rel=0.35)
        assert np.abs(result.spins_nm - SPINS)[:, 2] == pytest.approx(result.sd_nm[:, 2], rel=0.1)
        assert np.hypot(budget["noise"], budget["tip_radius_nm"]) == pytest.approx(
            pair.sd_nm, rel=0.06
        )
        assert "tip_radius_nm ± 7.5" in result.assumptions


def test_a_wrong_height_moves_depths_and_no_distance(paper_result):
    result = reconstruct(paper_result.scan, uncertain={"height_nm": 2})
    assert result.sd_nm[:, 2] == pytest.approx(2, rel=0.06) and result.budget_nm["height_nm"] < 1e-3
    assert "taken as exact" in paper_result.assumptions and not paper_result.budget_nm["label"]


@pytest.mark.slow
def test_the_scanners_scale():
    scan = simulate(SPINS)
    stretched = Scan(scan.dk_aN_per_nm, 1.01 * scan.x_nm, 1.01 * scan.y_nm, simulated=True)
    wrong, right = (reconstruct(one).distances[0].distance_nm for one in (stretched, scan))
    result = reconstruct(stretched, uncertain={"scanner_scale": 0.01})
    assert result.budget_nm["scanner_scale"] == pytest.approx(abs(wrong - right), rel=0.2)


@pytest.mark.slow
def test_a_parameter_that_the_map_measures_is_corrected():
    believed = PAPER.replace(amplitude_nm=70)
    result = trial(SPINS, PAPER, 1, believed, uncertain={"amplitude_nm": 7}).result
    (change_nm, sd_nm), (pair,) = result.apparatus["amplitude_nm"], result.distances
    assert abs(70 + change_nm - 63.5) < 4 * sd_nm < 4
    assert abs(pair.distance_nm - TRUE_NM) < 4 * pair.sd_nm < 0.05


@pytest.mark.parametrize(
    ("uncertain", "message"),
    [
        ({"tip_radius": 5}, "Did you mean 'tip_radius_nm'"),
        ({"pixels": 1}, "a count or a choice"),
        ({"width_nm": 1}, "scanner_scale"),
        ({"height_nm": -1}, "at least 0"),
        ({"scanner_scale": 2}, "at most"),
    ],
)
def test_bad_doubts(paper_result, uncertain, message):
    with pytest.raises(InputError, match=message):
        reconstruct(paper_result.scan, uncertain=uncertain)
