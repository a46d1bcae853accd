"""What an unknown orientation costs the paper's pair."""

import numpy as np
import pytest

from spinlib import PAPER_SPINS_NM, Experiment, cramer_rao_nm
from spinlib.lab.studies.costs import one_ring_errors_nm, typical_bound_nm

PAIR_NM = np.array(PAPER_SPINS_NM)
NITROXIDE = Experiment(spin_label="nitroxide", broadening_mT=0.25)


def test_an_ideal_spins_one_ring_is_at_its_true_depth():
    assert np.abs(one_ring_errors_nm(PAIR_NM, Experiment(), 0, 5)).max() < 1e-6


def test_a_nitroxides_middle_ring_costs_what_an_independent_calculation_found():
    middle_nm, any_nm = one_ring_errors_nm(PAIR_NM, NITROXIDE, 0)
    assert np.sqrt(np.mean(middle_nm**2)) == pytest.approx(0.21, rel=0.1)
    assert any_nm.std() > 1.5 * middle_nm.std()


def test_the_typical_bounds_match_an_independent_calculation():
    assert typical_bound_nm(PAIR_NM, NITROXIDE) == pytest.approx(0.11, rel=0.1)
    assert typical_bound_nm(PAIR_NM, NITROXIDE, 67) == pytest.approx(0.023, rel=0.1)
    ideal_nm = cramer_rao_nm(PAIR_NM, nuisance=True, distances=True)[0]
    assert typical_bound_nm(PAIR_NM, Experiment(), count=2) == pytest.approx(ideal_nm)
