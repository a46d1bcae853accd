import dataclasses
import math

import numpy as np
import pytest

from spinlib import PAPER_SPINS_NM, Experiment, Faults, InputError, load_scan, reconstruct, simulate
from spinlib.lab.engine.faults import ar1_of
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.fit.least_squares import fit_at
from spinlib.lab.fit.observed import Observed, Treatment
from spinlib.lab.fit.problem import Problem
from spinlib.lab.search.linear_faults import linear_faults
from spinlib.lab.studies.trials import ORDINARY_FAULTS, Trial, random_faults, random_spins, trial

PAPER, SPINS = Experiment(), np.array(PAPER_SPINS_NM)
pytestmark = pytest.mark.filterwarnings("ignore::spinlib.SpinlibWarning")


def assert_honest(result, spins_nm=SPINS):
    one = Trial(spins_nm, result, 0)
    assert result.n_spins == len(spins_nm) == len(one.errors_nm)
    assert np.abs(one.errors_nm / result.sd_nm[one.pairs[0]]).max() < 4
    assert [warning for warning in result.warnings if "converged" not in warning] == []


def fitted(sizes, **options):
    return reconstruct(simulate(SPINS, faults=sizes), draws=100, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "sizes",
    [
        {"drift_x_nm": 3, "drift_y_nm": 0},
        {"drift_x_nm": -3, "drift_y_nm": -4},
        {"drift_x_nm": 0.2, "drift_y_nm": 0.3},
        {"swing_deg": 20},
        {"swing_deg": -75},
        {"lag_pixels": 1},
        {"lag_pixels": -2.5},
        {"line_offsets_aN_per_nm": 0.2},
        {"patches_aN_per_nm": 0.1},
        {"spikes": 30},
    ],
    ids=str,
)
def test_each_fault_is_measured_and_no_other_is_corrected(sizes):
    result = fitted(sizes)
    assert_honest(result)
    assert result.corrections.keys() == sizes.keys()
    for name, (value, sd, given) in result.corrections.items():
        assert value == pytest.approx(sizes[name], abs=4 * sd or 0.3 * sizes[name]) and not given


@pytest.mark.parametrize("lag_pixels", [-4, 4])
def test_the_rawer_noise_at_the_start_of_a_line_is_no_spike(lag_pixels):
    treatment = Treatment(ar1=math.copysign(ar1_of(lag_pixels), lag_pixels))
    for seed in range(10):
        values = simulate([], seed=seed, faults={"lag_pixels": lag_pixels}).dk_aN_per_nm
        data = Observed.of(ForwardModel(PAPER), values, treatment)
        empty = fit_at(Problem((data,), np.eye(2, 3)), np.zeros((0, 3)))
        assert not linear_faults(empty, True, lag_pixels).spikes


@pytest.mark.parametrize("size", [-99, 1e4])
def test_one_huge_spike_is_not_searched_as_if_it_were_a_crowd(size, monkeypatch):
    monkeypatch.delattr("spinlib.lab.search.moves.with_crowd")
    scan = simulate(SPINS, PAPER.replace(averaging_s=1))
    values = scan.dk_aN_per_nm.copy()
    values[20, 30] = size

    result = reconstruct(dataclasses.replace(scan, dk_aN_per_nm=values), draws=100)
    assert_honest(result)
    assert list(result.corrections) == ["spikes"] and result.corrections["spikes"].value == 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_all_faults_together(seed):
    spins_nm = random_spins(1 + seed, seed)
    result = trial(spins_nm, PAPER, seed, with_faults=random_faults(seed), draws=100).result
    assert_honest(result, spins_nm)
    assert len(result.corrections) == 7 and "Corrected: drift along x" in str(result)
    assert np.nanstd(result.residual_aN_per_nm) == pytest.approx(0.0619, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_faulty_map_without_spins_gives_none(seed):
    assert trial([], PAPER, seed, with_faults=random_faults(seed)).result.n_spins == 0


@pytest.mark.slow
def test_a_drift_is_found_though_many_weak_rings_pass_for_the_distorted_ones():
    """On this map, eight round rings leave a residual with no correlation between pixels."""
    drift = Faults(drift_x_nm=2.4, drift_y_nm=-1.8)
    result = reconstruct(simulate(SPINS, faults=drift), draws=100)
    assert_honest(result)
    assert result.corrections.keys() == {"drift_x_nm", "drift_y_nm"}


@pytest.mark.slow
def test_a_stretched_ring_that_fits_parts_of_two_does_not_set_the_drift():
    spins_nm = random_spins(3, 58)
    assert_honest(
        trial(spins_nm, PAPER, 58, with_faults=random_faults(58), draws=100).result, spins_nm
    )


@pytest.mark.slow
def test_nitroxides_with_all_faults():
    e = Experiment(spin_label="nitroxide", broadening_mT=0.25)
    assert_honest(trial(SPINS, e, 0, with_faults=ORDINARY_FAULTS, draws=150).result)


@pytest.mark.slow
def test_faults_in_a_long_scan_and_in_one_that_was_aborted():
    long = trial(SPINS, PAPER.replace(averaging_s=300), 0, with_faults=ORDINARY_FAULTS, draws=100)
    assert_honest(long.result)
    scan = simulate(SPINS, faults=ORDINARY_FAULTS)
    values = np.where(scan.y_nm[:, None] > 12, np.nan, scan.dk_aN_per_nm + 1e4)
    assert_honest(reconstruct(dataclasses.replace(scan, dk_aN_per_nm=values), draws=100))


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [{"spikes": 10}, {"lag_pixels": 1}], ids=str)
def test_strong_rings_on_coarse_pixels_are_not_taken_for_background(sizes):
    e = Experiment(
        b1_mT=0.03, burst_us=1.3, temperature_K=1.2, pixels=56, width_nm=44, averaging_s=8
    )
    result = trial(SPINS, e, 0, with_faults=Faults(**sizes), draws=100).result
    assert_honest(result)
    assert result.corrections.keys() == sizes.keys()


def test_a_clean_map_gives_the_answer_that_it_gives_without_the_trial(paper_result):
    assert not paper_result.corrections and paper_result.corrected_aN_per_nm is None
    assert (reconstruct(paper_result.scan, faults=False).draws_nm == paper_result.draws_nm).all()


@pytest.mark.slow
def test_a_fault_can_be_forced_forbidden_or_given():
    forced = fitted({}, faults={"drift": True, "line_offsets": "on"})
    assert_honest(forced)
    assert forced.corrections.keys() == {"drift_x_nm", "drift_y_nm", "line_offsets_aN_per_nm"}
    given = fitted({"swing_deg": 20, "lag_pixels": -1}, faults={"swing_deg": 20, "lag": -1})
    assert_honest(given)
    assert given.corrections == {
        "swing_deg": (20, 0, True),
        "lag_pixels": pytest.approx((-1, 0, True)),
    }
    scan = simulate(SPINS[0], faults={"swing_deg": 20, "spikes": 5})
    forbidden = reconstruct(scan, draws=100, faults={"swing": False})
    assert "swing_deg" not in forbidden.corrections and forbidden.warnings


@pytest.mark.slow
def test_a_stated_swing_and_lines_along_y():
    scan = simulate(SPINS, faults=Faults(swing_deg=40, line_offsets_aN_per_nm=0.2, lag_pixels=1))
    turned = dataclasses.replace(
        scan, dk_aN_per_nm=scan.dk_aN_per_nm.T, swing_deg=50, lines_along="y"
    )
    result = reconstruct(turned, draws=100)
    assert_honest(result, SPINS[:, [1, 0, 2]])
    assert result.corrections.keys() == {"line_offsets_aN_per_nm", "lag_pixels"}


@pytest.mark.slow
def test_forward_and_backward_traces_together():
    traces = [simulate(SPINS, seed=2 + way, faults={"lag_pixels": way}) for way in (1, -1)]
    result = reconstruct(traces, draws=150)
    assert_honest(result)
    lags = [one.corrections["lag_pixels"].value for one in result.maps]
    assert lags == pytest.approx([1, -1], abs=0.12)


def trace(travel, seed=0):
    lag_pixels = 1.5 if travel == "forward" else -1.5
    return dataclasses.replace(
        simulate(SPINS, seed=seed, faults={"lag_pixels": lag_pixels}), travel=travel
    )


@pytest.mark.slow
def test_a_given_lag_follows_the_direction_of_travel():
    both = reconstruct([trace("forward", 1), trace("backward")], faults={"lag": 1.5}, draws=100)
    assert_honest(both)
    assert [one.corrections["lag_pixels"].value for one in both.maps] == pytest.approx([1.5, -1.5])
    shift_nm, sd_nm, _ = both.maps[1].corrections["shift_x_nm"]
    assert abs(shift_nm) < 4 * sd_nm < 0.1
    assert_honest(reconstruct(trace("backward"), faults={"lag": -1.5}, draws=100))


@pytest.mark.slow
def test_a_lag_in_a_mean_of_two_traces_warns():
    forward, backward = trace("forward", 1), trace("backward")
    values = (forward.dk_aN_per_nm + backward.dk_aN_per_nm) / 2
    mean = dataclasses.replace(forward, dk_aN_per_nm=values, travel="both")
    assert any("--trace both" in warning for warning in reconstruct(mean, draws=8).warnings)


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [{"curved_drift_nm": 1.5}, {"jump_nm": 0.7}], ids=str)
def test_what_is_not_modelled_warns(sizes):
    assert any("curved drift or a jump" in warning for warning in fitted(sizes).warnings)


@pytest.mark.slow
@pytest.mark.parametrize("trace", ["forward", "backward"])
def test_a_real_scan_without_spins_gives_none(shared, trace):
    path = shared / "scans/A151216.123306-02602.sxm"
    scan = load_scan(path, channel="Frequency_Shift", trace=trace)
    assert reconstruct(scan).n_spins == 0


@pytest.mark.parametrize(
    ("faults", "message"),
    [({"lagg": True}, "lag_pixels"), ({"lag": "yes"}, "on, off"), ({"drift": 3}, "separately")],
)
def test_bad_choices(faults, message):
    with pytest.raises(InputError, match=message):
        fitted({}, faults=faults)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [20022, 20039])
def test_a_finer_background_does_not_swallow_labels_that_are_yet_to_be_found(seed):
    e = Experiment(model="bloch", b1_mT=0.05, spin_label="nitroxide", broadening_mT=0.25)
    spins_nm = random_spins(1 + seed % 4, seed, 2.0)
    one = trial(spins_nm, e, seed, with_faults=random_faults(seed), draws=8)
    assert one.result.n_spins == len(one.misses_nm) == len(spins_nm)
