"""Scattered points and a drift in depth, against a map for each reading, where it was taken."""

import numpy as np
import pytest

from spinlib import Experiment
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.labels import oriented
from spinlib.lab.engine.pose import Key, Term
from spinlib.lab.measurement.tips import Tips

SPIN_NM = np.array([[0.4, -0.3, -2.2]])
EXPERIMENTS = [
    Experiment(),
    Experiment(model="bloch", b1_mT=0.05),
    Experiment(model="bloch", b1_mT=0.05, spin_label="nitroxide", broadening_mT=0.25),
]


def one_reading(e, spins, x_nm, y_nm, shift_nm, swing_deg=0.0):
    model = ForwardModel(e, np.array([x_nm]), np.array([y_nm]))
    moved = spins + np.pad(shift_nm, (0, spins.shape[1] - 3))
    return model.map(moved, model.pose({Key("swing_deg"): swing_deg})).item()


@pytest.mark.parametrize("e", EXPERIMENTS, ids=["paper", "bloch", "nitroxide"])
def test_each_reading_has_its_own_place_height_time_and_field(e):
    rng = np.random.default_rng(0)
    spins = oriented(SPIN_NM, None, e)
    places = rng.uniform(8, 21, 300) * np.exp(2j * np.pi * rng.random(300))
    raised_nm = np.sort(rng.uniform(-2, 1.5, 300))
    time = rng.uniform(-0.5, 1.5, 300)
    batch = np.arange(300) // 150
    tips = Tips.scattered(places.real, places.imag, raised_nm, time, batch, -3.0 * batch)

    drift_nm, jump_nm = rng.normal(0, [0.5, 0.5, 0.2], (2, 3))
    model = ForwardModel(e, tips=tips, terms=(Term("drift"), Term("shift", 1)))
    (drawn,) = model.map(spins, np.array([*drift_nm, *jump_nm, 0, 0, 0, 10]))

    shifts_nm = np.outer(time, drift_nm) + np.outer(batch, jump_nm) + np.outer(raised_nm, [0, 0, 1])
    slow = [
        one_reading(e.replace(b_ext_mT=e.b_ext_mT - 3 * b), spins, z.real, z.imag, shift_nm, 10)
        for z, shift_nm, b in zip(places, shifts_nm, batch.tolist(), strict=True)
    ]
    assert np.min(slow) < -0.04 and drawn == pytest.approx(slow, abs=0.002)


def test_a_raster_drifts_in_depth_line_by_line():
    model = ForwardModel(EXPERIMENTS[1])
    drift_nm = np.array([0.5, 0, 0.6])
    slow = []
    for line, time in enumerate(np.linspace(-0.5, 0.5, 128)):
        one_line = model.but(tips=model.tips.lines(slice(line, line + 1)))
        slow.append(one_line.map(SPIN_NM + time * drift_nm)[0])

    drifting = model.pose(dict(zip(Term("drift").keys, drift_nm, strict=True)))
    assert model.map(SPIN_NM, drifting) == pytest.approx(np.array(slow), abs=0.002)
    assert np.abs(model.map(SPIN_NM, np.where(drifting == 0.6, 0, drifting)) - slow).max() > 0.05
