"""Whole campaigns against a simulated instrument, and what `tell` refuses."""

import copy
import warnings
from dataclasses import replace

import numpy as np
import pytest

from spinlib import (
    PAPER_SPINS_NM,
    Campaign,
    Experiment,
    InputError,
    SpinlibWarning,
    load_campaign,
    reconstruct,
    save_campaign,
)
from spinlib.checks.convergence import effective_samples
from spinlib.lab.sampling.chains import Sampler
from spinlib.lab.search import starts
from spinlib.lab.search.following import examined, fit_of, located
from spinlib.lab.studies.instrument import Instrument, bound_hours, campaign_trial
from spinlib.noise import random_stream

LAB = Experiment(model="bloch", b1_mT=0.05)
NITROXIDE = LAB.replace(spin_label="nitroxide", broadening_mT=0.25)
PAIR_NM = np.array(PAPER_SPINS_NM)
APART_NM = np.linalg.norm(PAIR_NM[0] - PAIR_NM[1])


def measured(run, read, batches=40):
    for _ in range(batches):
        if batch := run.ask():
            run.tell(batch, read(batch))
    return run


def result_of(run):
    with warnings.catch_warnings(action="ignore", category=SpinlibWarning):
        return run.result


def holds_the_distance(result):
    (pair,) = result.distances
    return abs(pair.distance_nm - APART_NM) < 4 * pair.sd_nm


@pytest.mark.slow
def test_it_stops_at_the_precision_far_sooner_than_a_raster_and_later_than_the_bound():
    run = measured(Campaign(LAB, 0.03, seed=1), Instrument(PAIR_NM, 1).read)
    result = result_of(run)
    assert run.stopped_by == "precision" and run.ask() is None and holds_the_distance(result)
    assert result.distances[0].sd_nm < 0.033 and list(result.budget_nm) == [
        "noise",
        "label",
        "faults",
    ]
    assert bound_hours(Instrument(PAIR_NM), LAB, precision_nm=0.03) < run.hours < 6
    log = result.campaign
    assert log.batches["purpose"][0] == "survey" and log.ending in repr(result)
    assert log.readings["dwell_s"].sum() / 3600 == pytest.approx(run.hours)


@pytest.mark.slow
def test_walks_through_a_samples_moves_keep_the_posterior_and_draw_fewer_rings():
    class OneBlockAtATime(Sampler):
        def _walks(self):
            return []

    def drawn(kind):
        sampler = kind(fit, fit.precision(), np.zeros(2, bool), 4, np.random.default_rng(0))
        sampler.warm_up(80)
        return sampler.run(300)[0][..., fit.spins.size :], sampler.rings_a_draw

    run = Campaign(NITROXIDE, seed=4, survey_hours=40)
    instrument = Instrument(PAIR_NM, 4)
    measured(run, instrument.read, batches=5).ask()
    fit = fit_of(run.record.series, run.belief)
    (walked, rings), (plain, plain_rings) = drawn(Sampler), drawn(OneBlockAtATime)
    assert len(fit) == 2 and len(run.belief.moves) == 5 and rings < plain_rings / 2
    sd = plain.std(axis=(0, 1))
    error = sd * np.sqrt(1 / effective_samples(walked) + 1 / effective_samples(plain))
    assert (abs(walked.mean(axis=(0, 1)) - plain.mean(axis=(0, 1))) < 4 * error).all()
    assert (abs(walked.std(axis=(0, 1)) - sd) < 4 * error).all()


@pytest.mark.slow
def test_more_turns_for_ideal_spins_keep_the_distance_and_steady_its_error_bar():
    def distances_nm(one_turn_each):
        sampler = Sampler(fit, fit.precision(), np.zeros(2, bool), 4, np.random.default_rng(0))
        sampler.warm_up(80)
        if one_turn_each:
            sampler.schedule = np.unique(sampler.schedule)
        states = sampler.run(1000)[0]
        return np.linalg.norm(states[..., :3] - states[..., 3:6], axis=-1, keepdims=True)

    run = measured(Campaign(LAB, 0.01, seed=2), Instrument(PAIR_NM, 2).read, batches=4)
    run.ask()
    fit = fit_of(run.record.series, run.belief)
    favoured, plain = distances_nm(False), distances_nm(True)
    (many,), (few,) = effective_samples(favoured), effective_samples(plain)
    assert len(fit) == 2 and many > 1.2 * few
    error = plain.std() * np.sqrt(1 / many + 1 / few)
    assert abs(favoured.mean() - plain.mean()) < 4 * error
    assert abs(favoured.std() - plain.std()) < 4 * error


@pytest.mark.slow
def test_a_drifting_sample_is_followed_in_all_three_directions():
    instrument = Instrument(PAIR_NM, 2)
    instrument.drift_nm_per_h = np.array([0.3, -0.2, 0.3])
    run = measured(Campaign(LAB, 0.025, seed=2), instrument.read)
    assert run.stopped_by == "precision" and holds_the_distance(result_of(run))
    assert run.belief.moves[0] == pytest.approx(instrument.drift_nm_per_h, abs=0.12)
    assert run.record.batches[-1].experiment.height_nm < LAB.height_nm  # which keeps the gap


@pytest.mark.slow
def test_wild_missing_and_filled_in_readings_are_left_out_of_any_batch():
    instrument = Instrument(PAIR_NM, 1)

    def read(batch):
        readings = instrument.read(batch)
        readings[[7, 40]] = [-99, np.nan]
        if batch.number == 3:
            readings[-30:] = 0
        return readings

    with pytest.warns(SpinlibWarning, match="Batch "):
        run = measured(Campaign(LAB, 0.03, seed=1), read)
    result = result_of(run)
    assert run.stopped_by == "precision" and holds_the_distance(result) and run.hours < 6
    assert run.belief.used == list(range(len(run.record.batches)))
    assert str(result.warnings).count("left out: number 8 (-99)") == len(run.record.batches)
    assert "The last 30 readings are all 0" in str(result.warnings)


@pytest.mark.slow
def test_doubts_about_the_apparatus_widen_the_result_but_do_not_keep_it_from_stopping(tmp_path):
    doubts = {"scanner_scale": 0.03, "tip_radius_nm": 7.5}
    run = measured(Campaign(LAB, 0.04, seed=1, uncertain=doubts), Instrument(PAIR_NM, 1).read)
    save_campaign(run, tmp_path)
    result = result_of(load_campaign(tmp_path))
    (pair,) = result.distances
    budget_nm = result.budget_nm

    assert run.stopped_by == "precision" and run.hours < 6 and holds_the_distance(result)
    assert np.hypot(budget_nm["noise"], budget_nm["faults"]) < 0.044 < pair.sd_nm
    assert np.linalg.norm(list(budget_nm.values())) == pytest.approx(pair.sd_nm)
    assert "scanner_scale ± 0.03" in result.assumptions
    assert "Longer chains" not in str(result.warnings)


@pytest.mark.slow
def test_it_surveys_again_when_the_rings_are_lost_and_says_so():
    instrument = Instrument(PAIR_NM, 3)
    # A survey of the usual length misses a spin now and then, and is then taken once more.
    run = measured(Campaign(LAB, 0.015, seed=3, survey_hours=3.5), instrument.read, batches=2)
    measured(run, Instrument([], 3).read, batches=1)  # moved rings might still cross the points
    instrument.shift_nm += [4, -3, 0.8]
    result = result_of(measured(run, instrument.read))
    assert list(result.campaign.batches["purpose"]).count("survey") == len(result.maps) == 2
    assert holds_the_distance(result) and "Batch 3 did not show the rings" in str(result.warnings)
    assert result.campaign.batches["shift_x_nm"][-1] == pytest.approx(4, abs=0.5)


@pytest.mark.slow
def test_even_a_short_batch_tells_its_rings_from_noise():
    instrument = Instrument(PAIR_NM, 10)
    run = measured(Campaign(LAB, seed=10), instrument.read, batches=2)
    batch = replace(run.ask(), dwell_s=run.ask().dwell_s * 0.25 / run.ask().hours)
    record, rng = run.record, np.random.default_rng(0)

    def is_kept(spins_nm, seed):
        readings = Instrument(spins_nm + instrument.shift_nm, seed).read(batch)
        longer = record.with_batch(batch, batch, readings, rehearsed=True)
        return located(longer.series, run.belief, 2, rng) is not None

    assert sum(is_kept(PAIR_NM, seed) for seed in range(40)) >= 38
    assert sum(is_kept(PAIR_NM[:0], seed) for seed in range(40)) <= 8


@pytest.mark.slow
def test_it_starts_afresh_when_the_surveys_show_other_spins_than_it_believed():
    instrument = Instrument([[-2.5, 0, -2], [2.5, -1, -3]], 9)
    run = measured(Campaign(LAB, 0.03, seed=9), instrument.read, batches=2)
    instrument.spins_nm = PAIR_NM
    result = result_of(measured(run, instrument.read))
    assert run.stopped_by == "precision" and holds_the_distance(result)
    assert run.belief.used[0] > 2 and "a fresh start" in str(result.warnings)


@pytest.mark.slow
def test_it_gives_up_when_the_sample_has_gone():
    instrument = Instrument(PAIR_NM, 4)
    run = measured(Campaign(LAB, seed=4), instrument.read, batches=2)
    instrument.shift_nm += [0, 0, 30]
    assert measured(run, instrument.read).stopped_by == "lost"
    first, *_, again, last = (b.hours for b in run.record.batches if b.purpose == "survey")
    assert first < again < last / 2 < 2 * first  # each is wider than the one before
    with pytest.warns(SpinlibWarning) as caught:
        assert run.result.n_spins == 2
    assert "rings were lost" in str(caught[0].message)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_an_empty_sample_ends_with_no_spin(seed):
    result = campaign_trial(Instrument([], seed), LAB).result
    assert result.n_spins == 0 and not result.warnings and "no spin" in result.campaign.ending


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_suspect_beyond_noise_that_has_moved_away_brings_another_survey(seed):
    run, empty = Campaign(LAB, seed=seed, survey_hours=0.8), Instrument([], seed)
    first = run.ask()
    noise = empty.read(first)
    ring = Instrument(PAIR_NM[:1], seed).read(first) - noise
    ring /= np.linalg.norm(ring)
    run.tell(first, noise + ring * (6.2 * noise.std() - ring @ noise))  # too faint to be a spin
    measured(run, empty.read)
    purposes = [batch.purpose for batch in run.record.batches]
    assert run.progress[0][0] == 0 and purposes[1] == "test"
    assert purposes.count("survey") == 2 and run.stopped_by == "lost"


@pytest.mark.slow
def test_the_limits_of_time_and_dwell_hold_and_can_be_revised():
    run = Campaign(LAB, seed=5, max_hours=3, overhead_s=0.2, shortest_dwell_s=4)
    measured(run, read := Instrument(PAIR_NM, 5).read)
    dwells_s = np.hstack([batch.dwell_s for batch in run.record.batches])
    assert run.stopped_by == "hours" and dwells_s.min() >= 4
    assert 2.9 < (dwells_s + 0.2).sum() / 3600 <= 3 + 1e-9
    assert run.hours == pytest.approx((dwells_s + 0.2).sum() / 3600)
    assert result_of(run).campaign.batches["hours"].sum() == pytest.approx(run.hours)
    assert "max_hours is spent" in result_of(run).warnings[0]
    run.revise(max_hours=3.5)
    assert 3 < measured(run, read).hours <= 3.5 + 1e-9


@pytest.mark.slow
def test_a_noisier_instrument_gets_a_longer_survey():
    rng, instrument = np.random.default_rng(6), Instrument(PAIR_NM, 6)

    def read(batch):
        return rng.normal(instrument.read(batch), 0.44 / np.sqrt(batch.dwell_s))  # twice in all

    run = measured(Campaign(LAB, seed=6), read, batches=1)
    assert run.ask().purpose == "survey" and 2.2 < run.ask().hours / run.hours < 8


@pytest.mark.slow
def test_a_missed_label_and_a_misplaced_one_are_put_right():
    run = Campaign(NITROXIDE, second_GHz=67, seed=7)
    measured(run, Instrument(PAIR_NM, 7).read, batches=3).ask()
    series = run.record.series
    right = run.belief
    rng = np.random.default_rng(0)
    best = fit_of(series, right)
    assert len(best) == 2
    for wrong in (*right.spins[:, None], right.spins + [[0, 1.2, 0, 0, 0], [0, 0, 0, 0, 0]]):
        fit = fit_of(series, examined(series, replace(right, spins=wrong, rivals=[]), rng))
        assert len(fit) == 2 and fit.chi2(best.noises) < best.chi2(best.noises) + 6
        assert fit.data.model.experiment.broadening_mT < 0.4


@pytest.mark.slow
def test_a_fast_drift_that_was_not_stated_does_not_pass_for_jumps():
    """After four batches the share of it that one run has fitted scatters by about an eighth."""
    true_nm_per_h, fitted = np.array([0.3, -0.2, 0.3]), []
    for seed in range(7):
        instrument = Instrument(PAIR_NM, seed)
        instrument.drift_nm_per_h = true_nm_per_h
        run = measured(Campaign(LAB, seed=seed), instrument.read, batches=4)
        run.ask()
        fitted.append(run.belief.moves[0])
    shares = np.dot(fitted, true_nm_per_h) / (true_nm_per_h @ true_nm_per_h)
    assert shares.mean() == pytest.approx(1, abs=0.2)
    assert np.median(fitted, axis=0) == pytest.approx(true_nm_per_h, abs=0.1)


@pytest.mark.slow
def test_a_spin_between_two_true_ones_does_not_pass_for_a_moving_sample():
    """This survey shows only such a spin, whose ring the next batch seems to find a nm away."""
    seed = 20002
    instrument = Instrument(PAIR_NM + random_stream(seed, "shifts").uniform(-1, 1, 3) / 4, seed)
    run = measured(Campaign(LAB, seed=seed), instrument.read, batches=4)
    run.ask()
    assert np.linalg.norm(np.subtract(*run.belief.spins)) == pytest.approx(APART_NM, abs=0.2)
    assert np.abs(run.belief.moves[0]).max() < 0.2


def test_a_survey_gets_two_starts_where_a_lone_map_would_get_more(monkeypatch):
    answers = []
    monkeypatch.setattr(starts, "_is_enough", lambda best, gained: answers.append(best))
    run = measured(Campaign(LAB, seed=1, survey_hours=4), Instrument(PAIR_NM, 1).read, batches=1)
    run.ask()
    assert len(answers) == len(run.belief.spins) == 2
    answers.clear()
    with warnings.catch_warnings(action="ignore", category=SpinlibWarning):
        reconstruct(run.record.scan(0), LAB, draws=20)
    assert len(answers) > 2


def test_a_survey_that_was_cut_short_rules_out_no_spin():
    run = measured(Campaign(LAB, max_hours=0.1), Instrument(PAIR_NM).read)
    assert "spins may have been missed" in str(result_of(run).warnings)


def test_every_part_of_a_batch_spans_its_whole_time():
    run = measured(Campaign(LAB, seed=8), Instrument(PAIR_NM, 8).read, batches=1)
    batch = run.ask()
    times = run.record.times_s(batch.dwell_s) / batch.dwell_s.sum() - 1 / 2
    for side in (batch.x_nm > 0, batch.x_nm < 0, batch.y_nm > 0, batch.y_nm < 0):
        assert abs(np.average(times[side], weights=batch.dwell_s[side])) < 0.08


def test_wrong_readings_are_refused_and_change_nothing():
    run = Campaign(LAB)
    batch = run.ask()
    readings = Instrument(PAIR_NM).read(batch)
    for wrong, told, message in [
        (batch, readings[:-1], "7056 points, but"),
        (batch, np.where(np.arange(readings.size) % 5, np.nan, readings), "5644 of the 7056"),
        (batch, np.ma.masked_greater(readings, -0.5), "missing"),
        (batch, ["a"] * readings.size, "must be numbers"),
        (batch, 0 * readings, "scatter by 0 "),
        (batch, 10 * readings, "Check the gain"),
        (batch, 0.43 * readings, "--reading rms"),
        (batch, 1e-9 * readings, "Check the channel and the unit"),
        (Campaign(LAB.replace(width_nm=40)).ask(), readings, "not the batch"),
        (readings, batch, "takes the batch"),
    ]:
        with pytest.raises(InputError, match=message):
            run.tell(wrong, told)
        assert run.ask() is batch and run.hours == 0
    with pytest.raises(InputError, match="no result before"):
        run.result  # noqa: B018
    run.tell(copy.deepcopy(batch), readings)
    with pytest.raises(InputError, match="told already"):
        run.tell(batch, readings)
    assert run.hours == batch.hours


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"precision_nm": 0}, "precision_nm must be positive"),
        ({"max_hour": 3}, "Did you mean 'max_hours'"),
        ({"max_hours": 0.02}, "too short for a survey"),
        ({"experiment": LAB.replace(b1_mT=0)}, "No spin gives a signal"),
        ({"experiment": LAB.replace(amplitude_nm=0)}, "No spin gives a signal"),
        ({"experiment": LAB.replace(tip="nanorod")}, "draws no ring within the survey"),
        ({"travel_nm": 20}, "beyond travel_nm"),
        ({"experiment": LAB.replace(f_mw_GHz=90)}, "No resonant slice"),
    ],
)
def test_impossible_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        Campaign(**{"experiment": LAB} | settings).ask()
