import numpy as np
import pytest

from spinlib import PAPER_SPINS_NM, Experiment, InputError, reconstruct, simulate
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.labels import at_frequency, oriented
from spinlib.lab.fit.evidence import Evidence
from spinlib.lab.fit.held import Broadening
from spinlib.lab.fit.joint import at_best
from spinlib.lab.fit.least_squares import fit_at, refine
from spinlib.lab.fit.observed import Observed
from spinlib.lab.fit.problem import Problem

SPINS, ANGLES = np.array(PAPER_SPINS_NM), {"orientations_deg": [[70, 20], [40, 75]]}
UNSTATED = Experiment(spin_label="nitroxide", pixels=80, averaging_s=8)
pytestmark = pytest.mark.filterwarnings("ignore::spinlib.SpinlibWarning")


def scan_of(width_mT, e=UNSTATED, seed=0):
    return simulate(SPINS, e.replace(broadening_mT=width_mT), seed, **ANGLES)


def assert_measures(result, width_mT):
    (pair,) = result.distances
    assert abs(pair.distance_nm - 2.146) < 4 * pair.sd_nm
    for one in result.maps:
        value_mT, sd_mT, given = one.corrections["broadening_mT"]
        assert abs(value_mT - width_mT) < 4 * sd_mT < width_mT and not given


@pytest.mark.parametrize("changes", [{}, {"model": "bloch", "b1_mT": 0.05}], ids=str)
def test_the_step_agrees_with_fitting_again_at_other_widths(changes):
    scan = scan_of(0.3, UNSTATED.replace(**changes))
    data = Observed.of(ForwardModel(scan.experiment), scan.dk_aN_per_nm)
    spins = oriented(SPINS, ANGLES["orientations_deg"], scan.experiment)
    start = fit_at(Problem((data,), np.array([[-9.0] * 3, [9, 9, 0]])), spins)
    width = Broadening()
    joint = at_best(refine(width.at(start, 0.15)), [width])
    fit = joint.fit
    (best,) = joint.mean
    sd = joint.root.item()

    changes = best + sd * np.array([-3, 0, 3])
    others = [refine(width.at(fit, float(mT))) for mT in width.values(fit, changes)]
    curvature, slope, _ = np.polyfit(changes, [other.excess(fit) for other in others], 2)
    assert -slope / (2 * curvature) == pytest.approx(best, abs=sd / 2)
    assert curvature**-0.5 == pytest.approx(sd, rel=0.2)

    amplitude_slope, _ = np.polyfit(changes, [other.amplitudes[0] for other in others], 1)
    assert sd * abs(amplitude_slope - joint.slopes[-1, 0]) < Evidence(fit).strength_sds.min() / 10


@pytest.mark.slow
@pytest.mark.parametrize(("true_mT", "stated_mT"), [(0.1, 0), (0.4, 0), (0.5, 0.25)])
def test_a_width_that_is_missing_or_wrong_is_measured(true_mT, stated_mT):
    result = reconstruct(scan_of(true_mT), UNSTATED.replace(broadening_mT=stated_mT), draws=100)
    assert_measures(result, true_mT)
    assert "broadened as fitted" in result.assumptions and "broadening 0." in str(result)


@pytest.mark.slow
def test_in_a_long_scan_two_narrow_labels_do_not_pass_for_a_broad_one():
    long = UNSTATED.replace(averaging_s=800)
    assert_measures(reconstruct(scan_of(0.4, long), long, draws=100), 0.4)


@pytest.mark.slow
def test_each_of_two_maps_measures_it():
    stated = [UNSTATED, at_frequency(UNSTATED, 67)]
    scans = [scan_of(0.35, e, seed) for seed, e in enumerate(stated)]
    assert_measures(reconstruct(scans, stated, draws=100), 0.35)


@pytest.mark.slow
def test_it_can_be_forced_forbidden_or_given():
    scan, quick = scan_of(0.25), {"draws": 20}
    assert not reconstruct(scan, **quick).corrections
    assert_measures(reconstruct(scan, faults={"broadening": "on"}, draws=100), 0.25)
    wrong = UNSTATED.replace(broadening_mT=0.4)
    assert not reconstruct(scan, wrong, faults=False, **quick).corrections
    given = reconstruct(scan, UNSTATED, faults={"broadening_mT": 0.25}, **quick)
    assert given.corrections == {"broadening_mT": (0.25, 0, True)} and given.n_spins == 2
    with pytest.raises(InputError, match="at least 0"):
        reconstruct(scan, faults={"broadening_mT": -1})
