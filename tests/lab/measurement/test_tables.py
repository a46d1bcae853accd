"""Tables of readings at several heights and times: how they are arranged, and how they fit."""

import dataclasses

import numpy as np
import pytest

from spinlib import (
    PAPER_SPINS_NM,
    Experiment,
    Scan,
    load_reconstruction,
    reconstruct,
    save_scan,
    simulate,
)
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.measurement.readings import readings_of, scattered_readings
from spinlib.maps import signal_aN_per_nm
from spinlib.tools.cli import main

E = Experiment()
SPINS_NM = np.array(PAPER_SPINS_NM)
AXIS_NM = np.linspace(-22, 22, 96)
pytestmark = pytest.mark.filterwarnings("error::spinlib.SpinlibWarning")


def path(lines, serpentine=False):
    """x, y and height of each reading, for lines given as (y, height)."""
    rows = []
    for number, (y_nm, height_nm) in enumerate(lines):
        x_nm = AXIS_NM[::-1] if serpentine and number % 2 else AXIS_NM
        rows.append(np.broadcast_arrays(x_nm, y_nm, height_nm))
    return np.hstack(rows)


def up_and_down():
    """Two frames, with alternate lines at two heights, which the second frame swaps."""
    heights_nm = E.height_nm + 0.7 * (-1) ** np.arange(AXIS_NM.size)
    up = list(zip(AXIS_NM, heights_nm, strict=True))
    return up + list(zip(AXIS_NM[::-1], heights_nm, strict=True))


PATHS = {
    "two frames and two heights": (path(up_and_down()), 4),
    "serpentine": (path(up_and_down(), serpentine=True), 4),
    "trace and retrace": (path([(y, 60) for y in AXIS_NM.repeat(2)], serpentine=True), 2),
    "two passes": (path([(y, 60) for y in np.tile(AXIS_NM, 2)]), 2),
    "lines along y": (path(up_and_down())[[1, 0, 2]], 4),
}


def table(x_nm, y_nm, height_nm, seed=0, drift_nm=(0, 0, 0), dwell_s=3.0, noise=1.0):
    """By the plain signal equation, with the sample in its stated place at the middle time."""
    dwell_s = dwell_s * np.ones(x_nm.size)
    time_s = 1.7e9 + dwell_s.cumsum()
    moves_nm = np.multiply.outer(drift_nm, (time_s - time_s[0]) / np.ptp(time_s) - 1 / 2)

    values = np.random.default_rng(seed).normal(0, noise * 0.0619 * np.sqrt(3 / dwell_s))
    for spin_nm in SPINS_NM:
        x, y, z = spin_nm[:, None] + moves_nm
        values += signal_aN_per_nm(x - x_nm, y - y_nm, z + height_nm - E.height_nm, E)
    return Scan(values, x_nm, y_nm, height_nm=height_nm, time_s=time_s, dwell_s=dwell_s)


def assert_found(result):
    assert result.n_spins == 2
    assert (np.abs(result.spins_nm - SPINS_NM) < 4 * result.sd_nm).all()


@pytest.mark.parametrize("name", PATHS)
def test_rasters_within_a_table_are_found_and_drawn_as_its_points_would_be(name):
    places, frames = PATHS[name]
    scan = table(*places, noise=0)
    fast = readings_of(scan, E)
    assert fast.tips.lines_along == ("y" if name == "lines along y" else "x")
    assert fast.tips.size == scan.x_nm.size and np.unique(fast.tips.frame).size == frames
    assert (fast.as_in(scan, fast.dk_aN_per_nm) == scan.dk_aN_per_nm).all()

    pose = np.array([0.2, -0.1, 0.05, 0, 0, 0, 0, 0, 0, 10])
    slow = scattered_readings([scan], E, [0], None)
    drawn = [
        one.as_in(scan, ForwardModel(E, tips=one.tips).map(SPINS_NM, pose)) for one in (fast, slow)
    ]
    assert drawn[0] == pytest.approx(drawn[1], abs=0.003)


def test_a_table_may_come_in_any_order_with_readings_lacking_and_with_a_pause():
    scan = table(*path(up_and_down()))
    kept = np.random.default_rng(0).permutation(scan.x_nm.size)[:-500]
    time_s = scan.time_s + 9000 * (np.arange(scan.x_nm.size) >= 40 * AXIS_NM.size)
    columns = {"height_nm": scan.height_nm[kept], "time_s": time_s[kept]}
    shuffled = Scan(scan.dk_aN_per_nm[kept], scan.x_nm[kept], scan.y_nm[kept], **columns)

    readings = readings_of(shuffled, E)
    assert readings.tips.shape == (192, 96) and np.isnan(readings.dk_aN_per_nm).sum() == 500
    assert_found(reconstruct(shuffled, draws=150))


@pytest.mark.slow
@pytest.mark.parametrize("name", PATHS)
def test_a_drifting_sample_is_found_from_any_path(name):
    result = reconstruct(table(*PATHS[name][0], drift_nm=(1.5, -1, 0)), exact_apparatus=True)
    assert_found(result)
    assert result.corrections.keys() == {"drift_x_nm", "drift_y_nm"}
    drift_nm = [result.corrections[f"drift_{axis}_nm"].value for axis in "xy"]
    assert drift_nm == pytest.approx([1.5, -1], abs=0.1)


@pytest.mark.slow
def test_scattered_readings_with_their_own_heights_and_dwells_and_some_spoilt():
    rng = np.random.default_rng(1)
    x_nm, y_nm, height_nm = rng.uniform([-20, -20, 59], [20, 20, 61], (3000, 3)).T
    scan = table(x_nm, y_nm, height_nm, dwell_s=rng.uniform(3, 30, 3000))
    values = scan.dk_aN_per_nm.copy()
    values[[10, 500, 900]] = [3, -99, np.nan]
    values[-200:] = 0

    with pytest.warns(match="The last 200 readings"):
        result = reconstruct(dataclasses.replace(scan, dk_aN_per_nm=values))
    assert_found(result)
    assert len(result.warnings) == 1 and result.corrections["spikes"].value == 2
    assert result.noise_aN_per_nm == pytest.approx(0.0619 * np.sqrt(3 / 16.5), rel=0.05)
    assert np.isnan(result.residual_aN_per_nm).sum() == 203


@pytest.mark.slow
def test_a_serpentines_lag_runs_with_each_line():
    scan = table(*PATHS["serpentine"][0])
    lines = scan.dk_aN_per_nm.reshape(-1, AXIS_NM.size).copy()
    for i in range(1, AXIS_NM.size):
        lines[:, i] += np.exp(-1) * (lines[:, i - 1] - lines[:, i])

    result = reconstruct(dataclasses.replace(scan, dk_aN_per_nm=lines.ravel()))
    assert_found(result)
    assert result.corrections["lag_pixels"].value == pytest.approx(1, abs=0.12)


def test_a_rasters_own_height_replaces_the_experiments():
    scan = simulate(SPINS_NM, E.replace(height_nm=59))
    stated = dataclasses.replace(scan, experiment=None, height_nm=np.full((128, 128), 59.0))
    assert_found(reconstruct(stated))


@pytest.mark.slow
def test_the_command_fits_stores_and_draws_a_table(tmp_path):
    scan = table(*path(up_and_down()), drift_nm=(1.5, -1, 0))
    save_scan(scan, tmp_path / "table.csv")
    assert main(["reconstruct", str(tmp_path / "table.csv"), "-o", str(tmp_path / "out")]) == 0

    result = load_reconstruction(tmp_path / "out")
    assert_found(result)
    assert (result.scan.height_nm == scan.height_nm).all()
    assert (result.scan.time_s == scan.time_s).all()
    assert np.std(result.residual_aN_per_nm) == pytest.approx(0.0619, rel=0.03)
    assert "59.3 to 60.7" in (tmp_path / "out/report.html").read_text("utf-8")
