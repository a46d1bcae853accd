import math

import numpy as np
import pytest

from spinlib import PAPER_SPINS_NM, Experiment, InputError, SpinlibWarning, plan_experiment
from spinlib.checks.visibility import doubts
from spinlib.lab.bounds import lock_in_share
from spinlib.lab.planning import MIN_RING_SNR, time_needed
from spinlib.lab.studies.costs import calibration_errors_nm
from spinlib.lab.studies.trials import summarise, trial
from spinlib.protocol import waveforms

SPINS = np.array(PAPER_SPINS_NM)


def test_half_the_error_costs_four_times_as_long_until_a_floor():
    fine, finer, coarse = (time_needed(SPINS, nm) for nm in (0.0006, 0.0003, 1.0))
    assert finer.hours == pytest.approx(4 * fine.hours) and fine.limited_by == "precision"
    assert coarse.limited_by == "detection" and coarse.ring_snr == pytest.approx(MIN_RING_SNR)
    assert math.isinf(time_needed(SPINS + [0, 0, 3], 0.01).hours)


@pytest.mark.slow
def test_a_plan_is_quicker_and_delivers():
    plan = plan_experiment(SPINS, 0.02, max_b1_mT=0.03)
    assert plan.hours < time_needed(SPINS, 0.02).hours
    for change in ({"pixels": 96}, {"pixels": 160}, {"b1_mT": 0.03}, {"burst_us": 0.2}):
        assert (
            0.98 * plan.hours <= time_needed(SPINS, 0.02, plan.experiment.replace(**change)).hours
        )
    assert plan.experiment.b1_mT <= 0.03 and not doubts(SPINS, plan.experiment)
    summary = summarise([trial(SPINS, plan.experiment, seed, draws=150) for seed in range(10)])
    assert summary.right_count == 10
    assert 0.4 < summary.rms_distance_error_nm / plan.distance_sd_nm < 1.6


def test_the_hours_count_the_lock_in():
    real, ideal = (time_needed(SPINS, 0.005, lock_in=counted) for counted in (True, False))
    assert real.experiment == ideal.experiment and ideal.dwell_s == ideal.experiment.averaging_s
    trace = waveforms(Experiment())
    share = trace.lock_in_Hz / trace.steady_Hz
    assert real.hours / ideal.hours == pytest.approx(np.pi**2 / 2 / share**2, rel=0.02)


@pytest.mark.parametrize("changes", [{"modulation_ms": 2}, {"b1_mT": 0.003}, {"t1_ms": 6}], ids=str)
def test_the_lock_ins_share_against_the_whole_waveform(changes):
    e = Experiment(**changes)
    trace = waveforms(e, periods=12)
    assert lock_in_share(e) == pytest.approx(trace.lock_in_Hz / trace.steady_Hz, rel=0.03)


@pytest.mark.slow
def test_labels_need_a_second_frequency_for_a_fine_distance():
    e = Experiment(spin_label="nitroxide", broadening_mT=0.25)
    one, two = (time_needed(SPINS, 0.03, e, second_GHz=second) for second in (None, 67))
    assert two.second.f_mw_GHz == 67 and two.hours < one.hours / 10
    assert two.hours == pytest.approx(2 * 128**2 * two.dwell_s / 3600)
    with pytest.warns(SpinlibWarning, match="add second_GHz"):
        plan_experiment(SPINS, 0.03, e, choices={"pixels": [96], "burst_us": [0.8]})


def test_a_wrong_height_moves_every_depth_and_no_distance():
    moves_nm, distances_nm = calibration_errors_nm(SPINS, Experiment(), "height_nm", 0.01)
    assert moves_nm == pytest.approx(np.array([[0, 0, -0.6]] * 2), abs=1e-3)
    assert np.abs(distances_nm).max() < 1e-3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"spins_nm": SPINS[0]}, "two or more spins"),
        ({"precision_nm": 0}, "precision_nm"),
        ({"choices": {"burst": [1]}}, "burst_us"),
        ({"experiment": Experiment(amplitude_nm=0)}, "gives a signal"),
    ],
)
def test_bad_requests(arguments, message):
    with pytest.raises(InputError, match=message):
        plan_experiment(**{"spins_nm": SPINS, "precision_nm": 0.02, **arguments})
