"""Batches that were not measured as they were asked for, and taking one back."""

import copy
import warnings
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from spinlib import PAPER_SPINS_NM, Campaign, Experiment, InputError, SpinlibWarning
from spinlib.lab.bounds import lock_in_cost
from spinlib.lab.campaign import steadiness
from spinlib.lab.campaign.measured import as_measured
from spinlib.lab.campaign.record import Aims, Batch, Record
from spinlib.lab.filled import mask_filled
from spinlib.lab.studies.instrument import Instrument
from spinlib.lab.studies.spoiling import SPOILERS, tell_spoilt

pytestmark = pytest.mark.filterwarnings("ignore::spinlib.errors.SpinlibWarning")

LAB = Experiment(model="bloch", b1_mT=0.05)
X_NM, Y_NM, DK = np.random.default_rng(0).normal(0, [[9], [9], [0.1]], (3, 60)).round(4)
POINTS = Batch(2, "focus", LAB, X_NM, Y_NM, np.full(60, 5.0))
SURVEY = Batch(3, "survey", LAB, *np.reshape(np.meshgrid(range(10), range(6)), (2, -1)), [2] * 60)


@pytest.fixture(scope="module")
def surveyed():
    """A campaign that awaits its second batch, and its instrument."""
    run, instrument = Campaign(LAB, seed=1), Instrument(PAPER_SPINS_NM, 1)
    run.tell(run.ask(), instrument.read(run.ask()))
    run.ask()
    return run, instrument


@pytest.mark.parametrize("asked", [POINTS, SURVEY], ids=["points", "survey"])
def test_rows_may_be_shuffled_lacking_repeated_and_read_back(asked):
    rng = np.random.default_rng(1)
    rows = [*rng.permutation(57), 4]
    x_nm, y_nm = rng.normal([asked.x_nm, asked.y_nm], 0.01)
    stated = {"x_nm": x_nm[rows], "y_nm": y_nm[rows], "dwell_s": 1 + x_nm[rows] ** 2}
    batch, readings = as_measured(asked, DK[rows], stated | {"b_ext_mT": 1208}, [])

    assert readings[:57] == pytest.approx(DK[:57]) and np.isnan(readings[57:]).all()
    assert batch.dwell_s[:57] == pytest.approx(1 + x_nm[:57] ** 2, rel=1e-3)
    assert batch.x_nm[:57] == pytest.approx(
        (x_nm if asked is POINTS else asked.x_nm)[:57], abs=1e-3
    )
    assert batch.experiment == LAB.replace(b_ext_mT=1208)


def test_times_give_the_order_and_a_survey_may_have_its_own_pixels():
    stated = {"x_nm": X_NM, "y_nm": Y_NM, "time_s": -np.arange(60)}
    assert as_measured(POINTS, DK, stated, [])[1] == pytest.approx(DK[::-1])

    stated = {"x_nm": 0.98 * SURVEY.x_nm + 0.4, "y_nm": SURVEY.y_nm}
    batch, readings = as_measured(SURVEY, DK, stated, [])
    assert batch.x_nm == pytest.approx(stated["x_nm"]) and readings == pytest.approx(DK)


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"x_nm": X_NM + (X_NM > 0), "y_nm": Y_NM}, "at no point of batch 2"),
        ({"x_nm": Y_NM, "y_nm": X_NM}, "batch 1, which was told already"),
        ({"x_nm": X_NM}, "both x_nm and y_nm"),
        ({"b_ext_mT": 1200 + X_NM}, "must be measured at one value"),
        ({"dwell_s": X_NM}, "no valid dwell_s"),
        ({"dwell": 1}, "Did you mean 'dwell_s'"),
    ],
)
def test_what_cannot_be_this_batch_is_named(stated, message):
    with pytest.raises(InputError, match=message):
        as_measured(POINTS, DK, stated, [Batch(1, "focus", LAB, Y_NM, X_NM, POINTS.dwell_s)])


def test_a_frozen_run_is_masked_but_not_a_coarse_meters_repeats():
    frozen = DK.copy()
    frozen[20:31] = frozen[20]
    assert "Readings 21 to 31 are all" in mask_filled(frozen)[0]
    assert np.flatnonzero(np.isnan(frozen)).tolist() == list(range(20, 31))
    assert not mask_filled(np.random.default_rng(0).normal(0, 0.7, 7000).round())


@pytest.mark.parametrize("way", SPOILERS)
def test_a_spoilt_batch_is_used_and_keeps_the_distance(surveyed, way):
    run, instrument = copy.deepcopy(surveyed)
    tell_spoilt(run, run.ask(), instrument, way, np.random.default_rng(0))
    run._fit_last_batch(np.random.default_rng(0))

    count, sd_nm = run.progress[-1]
    distance_nm = np.linalg.norm(np.subtract(*run.belief.spins))
    assert run.belief.used == [0, 1] and count == 2
    assert abs(distance_nm - 2.146) < 4 * sd_nm < 4 * run.progress[0][1]


def test_an_odd_scale_is_questioned_and_can_be_explained_or_accepted(surveyed):
    run, instrument = copy.deepcopy(surveyed)
    batch = run.ask()
    readings = instrument.read(batch)
    rms = readings / lock_in_cost(batch.experiment)
    for wrong, message in ((3 * readings, "Check the gain"), (rms, "--reading rms")):
        with pytest.raises(InputError, match=message):
            run.tell(batch, wrong)
        assert run.ask() is batch and len(run.record.batches) == 1

    copy.deepcopy(run).tell(batch, 3 * readings, accept=True)
    run.tell(batch, rms, reading="rms")
    assert run.record.readings[-1] == pytest.approx(readings)


def test_undo_leaves_the_campaign_as_it_was(surveyed):
    run, instrument = copy.deepcopy(surveyed)
    batch = run.ask()
    run.tell(batch, 3 * np.array(instrument.read(batch)), accept=True, dwell_s=9)
    assert not run.record.simulated

    before, _ = surveyed
    assert run.undo().same_points(batch) and run.ask().same_points(batch)
    assert run.record.simulated and (run.hours, run.progress) == (before.hours, before.progress)
    assert np.array_equal(run.belief.spins, before.belief.spins)
    assert run.undo().number == 1 and len(run.record.withdrawn) == 2
    with pytest.raises(InputError, match="none to take back"):
        run.undo()


def test_a_survey_that_stopped_early_is_taken_again():
    run = Campaign(LAB)
    readings = Instrument(PAPER_SPINS_NM).read(run.ask())
    readings[2500:] = 0
    with pytest.warns(SpinlibWarning, match="last 4556 readings are all 0"):
        run.tell(run.ask(), readings)
    assert run.ask().purpose == "survey"


def test_no_point_lies_beyond_the_stages_travel(surveyed):
    run, _ = copy.deepcopy(surveyed)
    assert np.abs(run.ask().y_nm).max() > 19
    run.pending = None
    run.record.aims = run.record.aims.replace(travel_nm=18)
    farthest_nm = np.abs([run.ask().x_nm, run.ask().y_nm]).max(axis=0)
    assert farthest_nm.max() <= 18 and np.mean(farthest_nm == 18) < 0.05


@pytest.mark.slow
def test_a_sample_that_sinks_out_of_the_slice_is_found_again():
    instrument = Instrument(PAPER_SPINS_NM, 4)
    instrument.drift_nm_per_h = np.array([0.3, -0.2, 0.9])
    run = Campaign(LAB, 0.05, seed=4)
    with warnings.catch_warnings(action="ignore"):
        while batch := run.ask():
            run.tell(batch, instrument.read(batch))
    assert run.stopped_by == "precision" and len(run.belief.spins) == 2
    assert run.belief.moves[0] == pytest.approx(instrument.drift_nm_per_h, abs=0.2)


def test_a_lone_spin_is_reported_only_after_a_second_survey():
    run, instrument = Campaign(LAB, survey_hours=3), Instrument(PAPER_SPINS_NM[:1])
    while batch := run.ask():
        run.tell(batch, instrument.read(batch))
    purposes = [batch.purpose for batch in run.record.batches]
    assert run.stopped_by == "one spin" and purposes.count("survey") == 2


def test_one_knock_does_not_become_the_usual_jump(surveyed):
    run, _ = surveyed
    series = run.record.series
    knocks_nm = np.array([[0, 0, 0], [2, 2, 2], [2, 2, 2]])
    assert series.usual_jump_nm(replace(run.belief, moves=knocks_nm[:2])) == series.jump_nm
    assert series.usual_jump_nm(replace(run.belief, moves=knocks_nm)) == 2


def test_it_gives_up_after_two_surveys_in_vain_but_counts_no_short_one():
    def is_out_of_tries(batches, used):
        record = Record(LAB, Aims(), batches=batches)
        return steadiness.is_out_of_tries(record, SimpleNamespace(used=used))

    assert not is_out_of_tries([SURVEY, POINTS, SURVEY, POINTS], used=[2])
    assert is_out_of_tries([SURVEY, POINTS, SURVEY, SURVEY, POINTS], used=[3])
    assert not is_out_of_tries([SURVEY, SURVEY, POINTS, SURVEY], used=[1])
