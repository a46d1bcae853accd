"""The kit that draws a spin depends on where it is, and not on what was drawn before."""

import numpy as np
import pytest

from spinlib import Experiment, InputError
from spinlib.interpolation import slab_end_nm, slab_of
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.ring import REACH_RATIO, zones_of

E = Experiment()


@pytest.mark.parametrize("pose", [np.zeros(10), np.array([3.0, 1, 0, 9, -4, 2, 0, 0, 0, 20])])
def test_spins_of_many_kits_are_drawn_as_a_new_model_draws_each(pose):
    rng = np.random.default_rng(0)
    spins_nm = rng.uniform([-40, -40, -9], [40, 40, 3], (30, 3))
    spins_nm[::5, 2] = slab_end_nm(-1, E) - pose[5]  # on the face between two slabs
    spins_nm = spins_nm.repeat(2, axis=0)
    alone = [ForwardModel(E).rings(spin[None], pose)[0] for spin in spins_nm]
    model = ForwardModel(E)
    assert np.array_equal(model.rings(spins_nm, pose), alone)
    assert np.array_equal(model.rings(spins_nm[::-1], pose), alone[::-1])
    assert len(model._kits) > 4


@pytest.mark.parametrize("seed", range(4))
def test_a_spins_zone_holds_its_depth_and_every_pixel(seed):
    rng = np.random.default_rng(seed)
    model = ForwardModel(E, *rng.uniform(-60, 90, (2, 9)))
    spins_nm = rng.uniform(-50, 50, (50, 3))
    pose = rng.uniform(-5, 5, model.at_rest.size)
    zones = zones_of(spins_nm, pose, model._extent)
    for spin_nm, (near, far, power) in zip(spins_nm, zones, strict=True):
        x_nm, y_nm, z_nm = spin_nm[:, None, None] - model.places_nm(pose)
        assert (near, far) == (slab_of(z_nm.min(), E), slab_of(z_nm.max(), E))
        farthest_nm = np.hypot(x_nm, y_nm).max()
        assert farthest_nm + model.half_sweep_nm < REACH_RATIO**power < 3 * farthest_nm


def test_a_spin_inside_the_tip_is_refused_after_one_that_is_not():
    with pytest.raises(InputError, match="inside the tip"):
        ForwardModel(E).map(np.array([[0, 0, -2.0], [0, 0, -2 * E.height_nm]]))


def test_a_fit_has_a_table_for_a_whole_molecule_under_a_close_tip():
    close = {"height_nm": 12, "tip_radius_nm": 45, "amplitude_nm": 23, "width_nm": 30, "pixels": 48}
    e = Experiment(model="bloch", b1_mT=0.03, burst_us=1.6, tune="field", **close)
    nearest_nm = np.array([[0, 0, -4.0]])
    exact = ForwardModel(e)
    fitting = exact.for_fitting(exact.noise_aN_per_nm)

    assert exact.kit_for(nearest_nm, exact.at_rest).response.slow
    assert not fitting.kit_for(nearest_nm, exact.at_rest).response.slow
    misfit = fitting.map(nearest_nm) - exact.map(nearest_nm)
    assert np.linalg.norm(misfit) < 0.05 * np.linalg.norm(exact.map(nearest_nm))
