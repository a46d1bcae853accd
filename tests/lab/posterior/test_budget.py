import numpy as np
import pytest

from spinlib import PAPER_SPINS_NM, Experiment
from spinlib.lab.studies.trials import ORDINARY_FAULTS, random_spins, trial

UNSTATED = Experiment(spin_label="nitroxide")
DOUBTS = {"tip_radius_nm": 7.5, "scanner_scale": 0.02, "amplitude_nm": 5}


def assert_adds_up(result):
    whole_nm = np.linalg.norm(list(result.budget_nm.values()), axis=0)
    assert whole_nm == pytest.approx([pair.sd_nm for pair in result.distances], rel=1e-6)


def test_a_clean_pair_has_only_noise(paper_result):
    assert_adds_up(paper_result)
    assert [source for source, sds_nm in paper_result.budget_nm.items() if sds_nm.any()] == [
        "noise"
    ]


@pytest.mark.slow
def test_doubts_that_the_map_ties_together_still_add_up():
    result = trial(random_spins(3, 0), Experiment(), 0, uncertain=DOUBTS, draws=200).result
    assert_adds_up(result)
    doubts = ["scanner_scale", "tip_radius_nm", "amplitude_nm"]  # the scanner's comes first
    assert list(result.budget_nm) == ["noise", "label", "faults", *doubts]


@pytest.mark.slow
def test_every_kind_of_unknown_at_once():
    true = UNSTATED.replace(broadening_mT=0.3, averaging_s=12)
    options = {"with_faults": ORDINARY_FAULTS, "uncertain": {"scanner_scale": 0.02}, "draws": 100}
    result = trial(PAPER_SPINS_NM, true, 0, UNSTATED.replace(averaging_s=12), **options).result
    assert_adds_up(result)
    assert all(result.budget_nm[source] > 0 for source in ("noise", "label", "faults"))
    assert result.budget_nm["scanner_scale"] == pytest.approx(0.02 * 2.146, rel=0.6)
    assert all(result.corrections[name].sd for name in ("lag_pixels", "broadening_mT", "swing_deg"))
