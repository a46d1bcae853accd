import json

import numpy as np
import pytest
import slow

from spinlib import Experiment, magnet
from spinlib.magnet import tip_of

SPHERE, ROD = Experiment(), Experiment(tip="nanorod")


def test_values_pinned_from_mrfmsim_0_4_2():
    sphere, rod = tip_of(SPHERE), tip_of(ROD)
    assert sphere.field_mT(0, 0, 60) == pytest.approx(205.76131687)
    assert sphere.field_mT(-15, 7, 61.814) == pytest.approx(189.2365316876)
    assert sphere.gradient_mT_per_nm(-15, 7, 61.814) == pytest.approx(0.90006376175)
    assert magnet.weight_mT_per_nm2(0, 0, 0, SPHERE) == pytest.approx(0.03878921707)
    assert magnet.weight_mT_per_nm2(-15, 7, 1.814, SPHERE) == pytest.approx(0.0338727033)
    assert rod.field_mT(0, 0, 60) == pytest.approx(289.19229605)
    assert rod.field_mT(-15, 7, 61.814) == pytest.approx(269.96535329)
    assert rod.gradient_mT_per_nm(-15, 7, 61.814) == pytest.approx(1.34344608868)


@pytest.mark.parametrize(
    ("key", "e", "surface_nm"),
    [
        ("sphere", SPHERE, 75),
        ("rectangular", ROD, 0),
        ("rectangular_xy_swapped", ROD.replace(rod_x_nm=225, rod_y_nm=79), 0),
    ],
)
def test_every_reference_field(shared, key, e, surface_nm):
    values = json.loads((shared / "reference/mrfmsim_values.json").read_text())[key]
    x, y, z = np.transpose(values["points"])
    gap = np.abs(z) - surface_nm
    assert tip_of(e).field_mT(x, y, gap) == pytest.approx(values["Bz"])
    assert tip_of(e).gradient_mT_per_nm(x, y, gap) == pytest.approx(values["Bzx"], abs=1e-9)


def test_the_field_at_the_pole_of_the_sphere():
    assert tip_of(SPHERE).field_mT(0, 0, 0) == pytest.approx(2 / 3 * 1800)


@pytest.mark.parametrize("e", [SPHERE, ROD])
def test_gradient_and_weight_against_slow_forms(e):
    x, y, z = np.random.default_rng(0).uniform([-60, -60, -30], [60, 60, 20], (50, 3)).T
    tip, h = tip_of(e), 1e-2
    ahead, here, behind = (tip.field_mT(x + d, y, 60 + z) for d in (h, 0, -h))
    assert tip.gradient_mT_per_nm(x, y, 60 + z) == pytest.approx(
        (ahead - behind) / (2 * h), abs=1e-6
    )
    still = magnet.weight_mT_per_nm2(x, y, z, e.replace(amplitude_nm=0))
    assert still == pytest.approx(-(ahead - 2 * here + behind) / h**2, abs=1e-6)
    moment = slow.spin.moment_aN_nm_per_mT(e)
    assert moment * magnet.weight_mT_per_nm2(x, y, z, e) == pytest.approx(
        slow.weight(x, y, z, e), abs=1e-8
    )


def test_the_slice_and_its_rings():
    assert magnet.slice_z_nm(SPHERE) == pytest.approx(-0.30, abs=0.005)
    assert magnet.tuned(SPHERE).f_mw_GHz == pytest.approx(39.361, abs=5e-4)
    assert magnet.best_amplitude_nm(SPHERE) / 135 == pytest.approx(0.47, abs=0.005)
    near, far = (magnet.ring_radii_nm(z, SPHERE)[0] for z in (-3, -1))
    assert near > far and magnet.offset_mT(near, 0, -3, SPHERE) == pytest.approx(0, abs=1e-7)
    assert np.isnan(magnet.ring_radii_nm(0, SPHERE)).all()
    assert np.isnan(magnet.slice_z_nm(SPHERE.replace(f_mw_GHz=100)))
