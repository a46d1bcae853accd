"""A later survey of a molecule that has drifted or jumped."""

import numpy as np
import pytest

from spinlib import PAPER_SPINS_NM, Campaign, Experiment
from spinlib.lab.campaign.surveys import survey
from spinlib.lab.search.finding_again import found_again
from spinlib.lab.search.following import fit_of, surveyed
from spinlib.lab.search.outlines import drift_between, outline_of
from spinlib.lab.studies.instrument import Instrument

LAB = Experiment(model="bloch", b1_mT=0.05)
HOURS = 4  # of each survey, which then surely shows its rings


def two_surveys(spins_nm, drift_nm_per_h=(0, 0, 0), jump_nm=(0, 0, 0)):
    """Their series, and what the first shows by itself."""
    instrument = Instrument(spins_nm, jump_nm=0)
    instrument.drift_nm_per_h = np.array(drift_nm_per_h, float)
    record = Campaign(LAB).record
    for _ in range(2):
        batch = survey(record, LAB, HOURS)
        record = record.with_batch(batch, batch, instrument.read(batch), rehearsed=True)
        instrument.shift_nm += jump_nm
    return record.series, surveyed(record.until(1).series, np.random.default_rng(0))


def test_two_outlines_give_the_drift_and_undo_the_shift_that_it_causes():
    drift_nm_per_h = np.array([0, 0, 0.25])
    series, first = two_surveys([[1, -2, -4]], drift_nm_per_h)
    second = surveyed(series, np.random.default_rng(0))
    earlier, later = (
        outline_of(belief.spins[0], fit_of(series, belief), middle_h, HOURS)
        for belief, middle_h in ((first, 0), (second, HOURS))
    )
    assert abs(first.spins[0, 1] + 2) > 0.6  # which one survey takes for the spin's y
    assert drift_between(earlier, later) == pytest.approx(drift_nm_per_h, abs=0.04)
    assert later.spin_under(drift_nm_per_h) == pytest.approx([1, -2, -3.5], abs=0.2)


@pytest.mark.parametrize(
    ("drift_nm_per_h", "jump_nm"), [([0.2, 0.1, -0.3], [0, 0, 0]), ([0, 0, 0], [4, -3, 0])]
)
def test_a_drift_is_told_from_a_jump(drift_nm_per_h, jump_nm):
    series, first = two_surveys(PAPER_SPINS_NM, drift_nm_per_h, jump_nm)
    belief = found_again(series, first, False, np.random.default_rng(0))
    assert belief.used == [0, 1] and len(belief.spins) == 2
    assert belief.moves[0] == pytest.approx(drift_nm_per_h, abs=0.08)
    assert belief.moves[1] == pytest.approx(jump_nm, abs=0.3)


def test_a_survey_of_noise_is_not_taken_for_the_molecule():
    series, first = two_surveys(PAPER_SPINS_NM, jump_nm=[0, 0, 30])
    assert found_again(series, first, True, np.random.default_rng(0)) is None
