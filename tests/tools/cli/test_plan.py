"""``spinlib plan``, and the study behind it."""

import re

import numpy as np
import pytest

from spinlib import (
    PAPER_SPINS_NM,
    Experiment,
    InputError,
    feasibility,
    load_spins,
    noise,
    plan_experiment,
)
from spinlib.checks.visibility import doubts
from spinlib.lab import planning
from spinlib.lab.comparison import precision_to_tell_nm
from spinlib.lab.files.config import read_settings
from spinlib.lab.planning import BURSTS_US, time_needed
from spinlib.tools.cli import main, plan

SPINS = np.array(PAPER_SPINS_NM)
ONE_CHOICE = {"b1_mT": [0.01], "burst_us": [0.8], "pixels": [96], "clearance_nm": [1]}
HELD = {"min_height_nm": 60, "max_height_nm": 60, "max_amplitude_nm": 30, "max_modulation_ms": 1}


@pytest.mark.parametrize(("tune", "kept"), [("neither", "f_mw_GHz"), ("frequency", "b_ext_mT")])
def test_a_plan_moves_the_field_unless_the_frequency_may_move(tune, kept):
    rod = Experiment(tip="nanorod", tune=tune)
    planned = plan_experiment(SPINS, 0.05, rod, choices=ONE_CHOICE).experiment
    assert getattr(planned, kept) == getattr(rod, kept)
    assert planned.width_y_nm > 1.5 * planned.width_nm and not doubts(SPINS, planned)


def test_hours_grow_with_the_power_of_the_noise():
    noisy = Experiment(surface_noise_mHz_per_rtHz=2, detector_noise_pm_per_rtHz=1)
    powers = [noise.noise_density_aN2_per_nm2_Hz(e) for e in (noisy, Experiment())]
    hours = [time_needed(SPINS, 0.005, e).hours for e in (noisy, Experiment())]
    assert hours[0] / hours[1] == pytest.approx(powers[0] / powers[1], rel=1e-3)


@pytest.mark.slow
def test_steep_surface_noise_gives_a_best_height_within_the_limits():
    e = Experiment(surface_noise_mHz_per_rtHz=0.3, surface_gap_power=10)
    found = feasibility(SPINS, e, precision_nm=0.005, min_height_nm=20, max_height_nm=120)
    hours = [one.hours for one in found.by_height]
    assert 20 < found.plan.experiment.height_nm < 120 and "min_height_nm" not in found.at_limits
    assert found.plan.hours < 1.05 * min(hours) < min(hours[0], hours[-1]) / 2
    assert found.plan.hours <= found.as_stated.hours

    saved = {one.change: one.hours / found.plan.hours for one in found.improvements}
    shares = noise.noise_densities(found.plan.experiment)
    left = 1 - 3 / 4 * shares["surface"] / sum(shares.values())
    assert saved["Half the surface's noise"] == pytest.approx(left, rel=0.05)
    assert list(saved.values()) == sorted(saved.values())


@pytest.mark.slow
def test_the_command_writes_settings_that_take_the_hours_that_it_prints(tmp_path, capsys):
    config = tmp_path / "lab.toml"
    config.write_text(
        'f_mw_GHz = 17.5\ntune = "field"\nmodel = "paper"\nheight_step_nm = 0\n'
        "[plan]\nprecision_nm = 0.01\nmin_height_nm = 50\nmax_height_nm = 50\n"
    )
    assert main(["plan", "--config", str(config), "-o", str(tmp_path)]) == 0
    said = capsys.readouterr().out
    hours = float(re.search(r"takes ([\d.]+) hours, with the lock-in counted", said)[1])

    planned = Experiment(**read_settings(tmp_path / "parameters.toml"))
    assert (planned.f_mw_GHz, planned.height_nm) == (17.5, 50)
    assert time_needed(SPINS, 0.01, planned).hours == pytest.approx(hours, rel=0.01)
    assert "plan format 1" in (tmp_path / "parameters.toml").read_text("utf-8").splitlines()[0]
    assert said.splitlines()[0] in (tmp_path / "report.html").read_text("utf-8")
    assert main(["simulate", "--config", str(config), "-o", str(tmp_path / "map.nc")]) == 0


def test_every_burst_is_tried_for_the_two_frames_themselves(monkeypatch):
    tried_us = set()

    def noting(spins_nm, precision_nm, e, **allowances):
        if e.height_step_nm:
            tried_us.add(e.burst_us)
        return time_needed(spins_nm, precision_nm, e, **allowances)

    monkeypatch.setattr(planning, "time_needed", noting)
    feasibility(SPINS, Experiment(height_step_nm=1.4, b1_mT=0.05), precision_nm=0.1, **HELD)
    assert tried_us == set(BURSTS_US)


def test_a_plan_against_a_rival_is_for_the_precision_that_tells_them_apart(tmp_path, capsys):
    files = []
    for distance_nm in (2.1, 3):
        files.append(tmp_path / f"{distance_nm}.csv")
        files[-1].write_text(f"x_nm,y_nm,z_nm\n0,0,-2\n{distance_nm},0,-2\n")
    settings = {"model": "paper", "height_step_nm": 0} | HELD
    flags = [f"--set={name}={value}" for name, value in settings.items()]
    assert main(["plan", str(files[0]), "--against", str(files[1]), "--spread-nm=0.1", *flags]) == 0

    said = capsys.readouterr().out
    needed_nm = precision_to_tell_nm(*map(load_spins, files), 0.1)
    assert f"distances must be good to {needed_nm:.2g} nm" in said
    assert f"Every distance to {needed_nm:.2g} nm takes" in said


def test_a_plan_takes_its_labels_orientations_from_their_file(tmp_path, monkeypatch):
    labels = tmp_path / "labels.csv"
    labels.write_text("x_nm,y_nm,z_nm,theta_deg,phi_deg\n0,0,-2,10,20\n2,0,-2,80,40\n")
    given = []

    def stop(spins_nm, experiment, orientations_deg=None, **limits):
        given.append(orientations_deg)
        raise InputError("A real label's plan would take too long here.")

    monkeypatch.setattr(plan, "feasibility", stop)
    main(["plan", str(labels), "--set", "spin_label=nitroxide"])
    assert np.array_equal(given, [[[10, 20], [80, 40]]])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["min_height_nm=50", "max_height_nm=40"], "Swap them"),
        (["f_mw_GHz=2"], "Raise max_height_nm or f_mw_GHz"),
        (["b1_mT=0"], "Set both"),
        (["precision=0.1"], "Did you mean 'precision_nm'"),
    ],
)
def test_impossible_limits_are_refused(settings, message, capsys):
    assert main(["plan", *(word for one in settings for word in ("--set", one))]) == 2
    assert message in capsys.readouterr().err
