import pickle

import numpy as np
import pytest
import slow

from spinlib import PAPER_SPINS_NM, Experiment, Faults, InputError, simulate
from spinlib.experiment import pixel_centres_nm
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.pose import Key
from spinlib.lab.measurement.tips import Tips

SMALL, SPIN = Experiment(pixels=48), np.array([[1.0, -2.0, -2.5]])


def faulty(noise=False, **sizes):
    return simulate(SPIN, SMALL, 3, noise=noise, faults=sizes).dk_aN_per_nm


@pytest.mark.parametrize("seed", range(6))
def test_any_pose_against_plain_numpy(seed):
    rng = np.random.default_rng(seed)
    e = SMALL.replace(width_nm=[50, 130][seed % 2], burst_us=[0.8, 0.8, 9][seed % 3])
    shift_nm = rng.uniform(-1, 1, 3) * [3, 3, 1]
    drift_nm = rng.uniform(-5, 5, 2)
    swing_deg = rng.uniform(-90, 90)
    lines_along = "xy"[seed // 3]

    x, y = slow.grid(e)
    time = (y if lines_along == "x" else x) / e.width_nm
    x = SPIN[0, 0] + shift_nm[0] + drift_nm[0] * time - x
    y = SPIN[0, 1] + shift_nm[1] + drift_nm[1] * time - y
    turned = (x + 1j * y) * np.exp(-1j * np.radians(swing_deg))
    exact = slow.lorentzian_pixels(turned.real, turned.imag, SPIN[0, 2] + shift_nm[2], e)

    tip_nm = pixel_centres_nm(e)
    model = ForwardModel(e, tips=Tips.raster(tip_nm, tip_nm, lines_along))
    fast = model.map(SPIN, np.array([*drift_nm, 0, *shift_nm, 0, 0, 0, swing_deg]))
    error = (fast if lines_along == "x" else fast.T) - exact
    assert np.abs(error).max() < 0.003 * np.abs(exact).max()


@pytest.mark.parametrize("lines_along", "xy")
@pytest.mark.parametrize("swing_deg", [0, 25, 90, 180])
@pytest.mark.parametrize("pixels", [1, 15, 16, 17, 70])
def test_axes_of_any_length_and_order_against_plain_numpy(pixels, swing_deg, lines_along):
    rng, e = np.random.default_rng(pixels), SMALL.replace(burst_us=4)
    falling_nm = np.sort(rng.uniform(-40, 40, pixels))[::-1]
    there_and_back_nm = np.r_[np.linspace(-22, 20, 37), np.linspace(21, -19, 30)]
    x, y = np.meshgrid(falling_nm, there_and_back_nm)
    turned = (SPIN[0, 0] - x + 1j * (SPIN[0, 1] - y)) * np.exp(-1j * np.radians(swing_deg))
    exact = slow.lorentzian_pixels(turned.real, turned.imag, SPIN[0, 2], e)
    model = ForwardModel(e, tips=Tips.raster(falling_nm, there_and_back_nm, lines_along))
    fast = model.map(SPIN, model.pose({Key("swing_deg"): swing_deg}))
    error = (fast if lines_along == "x" else fast.T) - exact
    assert np.abs(error).max() < 0.003 * np.abs(slow.lorentzian_map(SPIN, e)).max()


def test_a_band_of_lines_drifts_as_within_the_whole_and_a_model_can_be_pickled():
    model = ForwardModel(SMALL)
    pose = model.pose({Key("drift_x_nm"): 3, Key("drift_y_nm"): -2, Key("swing_deg"): 20})
    whole = model.map(SPIN, pose)
    band = model.but(tips=model.tips.lines(slice(10, 25)))
    assert band.map(SPIN, pose) == pytest.approx(whole[10:25], abs=2e-4)
    assert (pickle.loads(pickle.dumps(model)).map(SPIN, pose) == whole).all()


@pytest.mark.parametrize("direction", [1, -1])
def test_the_lag_inverts_exactly_noise_and_all(direction):
    k, lagged = np.exp(-1 / 2), faulty(True, lag_pixels=2 * direction)[:, ::direction]
    undone = (lagged[:, 1:] - k * lagged[:, :-1]) / (1 - k)
    assert undone == pytest.approx(faulty(True)[:, ::direction][:, 1:])


def test_each_fault_has_its_stated_size():
    clean = faulty()
    lines = faulty(line_offsets_aN_per_nm=0.2) - clean
    assert np.ptp(lines, axis=1).max() < 1e-12 and lines.std() == pytest.approx(0.2, rel=0.3)
    assert (faulty(patches_aN_per_nm=0.1) - clean).std() == pytest.approx(0.1)
    assert np.count_nonzero(faulty(spikes=7) - clean) == 7
    moved = np.abs(faulty(jump_nm=1) - clean).max(axis=1) > 0.01
    assert moved.any() and moved[:16].any() != moved[32:].any()
    assert faulty(curved_drift_nm=2)[24] == pytest.approx(clean[24], abs=2e-4)
    assert np.abs(faulty(curved_drift_nm=2) - clean).max() > 0.05


def test_a_scan_does_not_record_its_faults():
    assert simulate(PAPER_SPINS_NM, faults=Faults(swing_deg=20)).swing_deg is None


@pytest.mark.parametrize(
    ("faults", "message"),
    [({"drift": 3}, "drift_x_nm"), ({"spikes": 10**6}, "more than"), ("all", "must be a")],
)
def test_bad_faults(faults, message):
    with pytest.raises(InputError, match=message):
        simulate(SPIN, faults=faults)
