"""Scattered points and a drift in depth, against a map for each reading, where it was taken."""

import numpy as np
import pytest

from spinlib import Experiment
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.labels import oriented
from spinlib.lab.engine.points import Points

SPIN_NM = np.array([[0.4, -0.3, -2.2]])
EXPERIMENTS = [
    Experiment(),
    Experiment(model="bloch", b1_mT=0.05),
    Experiment(model="bloch", b1_mT=0.05, spin_label="nitroxide", broadening_mT=0.25),
]


def one_by_one(e, spins, tips, pose):
    shifts_nm = pose[:3] + np.outer(tips[:, 2], pose[[3, 4, 6]])
    model = ForwardModel(e)
    return [
        model.on_grid([x], [y]).map(spins, np.r_[shift_nm, 0, 0, pose[5]]).item()
        for (x, y, _), shift_nm in zip(tips, shifts_nm, strict=True)
    ]


@pytest.mark.parametrize("e", EXPERIMENTS, ids=["paper", "bloch", "nitroxide"])
def test_each_batch_has_its_own_pose_and_field(e):
    rng, spins, weaker_mT = np.random.default_rng(0), oriented(SPIN_NM, None, e), [0.0, 3.0]
    radii_nm = (14, 21) if e.broadening_mT else (11, 18)
    places = rng.uniform(*radii_nm, (2, 150)) * np.exp(2j * np.pi * rng.random((2, 150)))
    tips = list(np.stack([places.real, places.imag, rng.uniform(-0.5, 0.5, (2, 150))], axis=-1))
    poses = rng.normal(0, [0.5, 0.5, 0.1, 0.5, 0.5, 10, 0.3], (2, 7))
    drawn = Points(e, tips, np.array(weaker_mT)).map(spins, poses.ravel()).reshape(2, -1)
    for got, own, pose, mT in zip(drawn, tips, poses, weaker_mT, strict=True):
        slow = one_by_one(e.replace(b_ext_mT=e.b_ext_mT - mT), spins, own, pose)
        assert np.min(slow) < -0.04 and got == pytest.approx(slow, abs=0.002)


def test_a_raster_drifts_in_depth_line_by_line():
    model, pose = ForwardModel(EXPERIMENTS[1]), np.array([0.2, 0, 0.1, 0.5, 0, 0, 0.6])
    poses = pose[:6] + np.outer(np.linspace(-0.5, 0.5, 128), [0, 0, pose[6], 0, 0, 0])
    slow = np.vstack([model.band(np.s_[j : j + 1]).map(SPIN_NM, p) for j, p in enumerate(poses)])
    assert model.map(SPIN_NM, pose) == pytest.approx(slow, abs=0.002)
    assert np.abs(model.map(SPIN_NM, pose[:6]) - slow).max() > 0.05
