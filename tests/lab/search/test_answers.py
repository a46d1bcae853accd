"""Rival answers: their probabilities, and error bars that cover them."""

import numpy as np
import pytest
from _likelihood import Likelihood
from scipy.special import softmax

from spinlib import (
    PAPER_SPINS_NM,
    Experiment,
    Scan,
    load_reconstruction,
    reconstruct,
    save_reconstruction,
    signal_map,
    simulate,
)
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.fit.observed import Observed

pytestmark = pytest.mark.filterwarnings("ignore::spinlib.SpinlibWarning")
FAINT = Experiment(model="bloch", pixels=64, width_nm=25, averaging_s=1.8)
SPIN_NM = np.array([[0.15, 0.66, -1.0]])


@pytest.mark.slow
def test_draws_of_faint_rings_have_the_spread_that_quadrature_gives():
    """Over many maps, some of which have side minima that the chains alone would miss."""
    offsets_nm = np.mgrid[-0.3:0.3:9j, -0.3:0.3:41j, -0.06:0.06:31j].reshape(3, -1).T
    ratios = []
    with_rivals = 0
    for seed in range(12):
        scan = simulate(SPIN_NM, FAINT, seed)
        result = reconstruct(scan, seed=seed, faults=False)
        likelihood = Likelihood(Observed.of(ForwardModel(FAINT), scan.dk_aN_per_nm))
        points_nm = result.best_nm + offsets_nm
        weights = softmax([likelihood(point_nm[None]) for point_nm in points_nm])
        variance_nm2 = np.cov(points_nm[:, 1], aweights=weights, ddof=0)
        ratios.append(result.sd_nm[0, 1] / np.sqrt(variance_nm2))
        with_rivals += bool(result.rivals)
    assert with_rivals
    assert np.abs(np.log(ratios)).max() < np.log(1.25)
    assert np.median(ratios) == pytest.approx(1, abs=0.1)


def with_faint_ring(sigmas):
    """An empty map, with a ring that stands so many standard deviations out of its noise."""
    noise = simulate([], seed=0)
    ring = signal_map(PAPER_SPINS_NM[0])
    ring /= np.linalg.norm(ring)
    values = noise.dk_aN_per_nm
    values = values + ring * (sigmas * values.std() - np.vdot(ring, values))
    return Scan(values, noise.x_nm, noise.y_nm)


def test_a_ring_near_the_threshold_gives_the_probability_of_each_count(tmp_path):
    faint, doubtful, clear = (reconstruct(with_faint_ring(sigmas)) for sigmas in (3, 6.3, 9))
    assert faint.count_probabilities[0] > 0.99 and not faint.warnings
    assert clear.count_probabilities == {1: pytest.approx(1)}

    assert doubtful.n_spins == 0 and 0.3 < doubtful.count_probabilities[1] < 0.999
    assert sum(doubtful.count_probabilities.values()) == pytest.approx(1)
    assert doubtful.rivals[0].spins_nm[0] == pytest.approx(PAPER_SPINS_NM[0], abs=0.4)
    assert "There may be 1 spin, with a probability of" in doubtful.warnings[0]

    save_reconstruction(doubtful, tmp_path)
    assert load_reconstruction(tmp_path).count_probabilities == doubtful.count_probabilities
    assert "Rival answers" in (tmp_path / "report.html").read_text("utf-8")
