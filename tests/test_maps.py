import numpy as np
import pytest
import slow

from spinlib import (
    PAPER_SPINS_NM,
    Experiment,
    InputError,
    SpinlibWarning,
    magnet,
    maps,
    noise,
    rings,
    signal_map,
    simulate,
)
from spinlib.experiment import pixel_centres_nm
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.studies.costs import landau_zener_response, ring_response
from spinlib.maps import ideal_rings, signal_aN_per_nm, slopes

PAPER, BLOCH = Experiment(), Experiment(model="bloch")
ROD = magnet.tuned(Experiment(tip="nanorod"))
SPINS = np.array(PAPER_SPINS_NM)


def error(fast, exact):
    return np.abs(fast - exact).max() / np.abs(exact).max()


def in_numpy(spins, e):
    tip_nm = pixel_centres_nm(e)
    return ideal_rings(np.array(spins, float), tip_nm, tip_nm, e).sum(axis=0)


def by_the_engine(spins, e):
    return ForwardModel(e).map(np.array(spins, float))


# The engine trades accuracy for speed: its tiles are cut for 0.1% of the peak, and its table of
# the Bloch response for 0.5% more. NumPy's steps through a burst are sized for about 0.2%.
@pytest.mark.parametrize(
    ("draw", "e", "tolerance"),
    [
        (signal_map, PAPER, 0.0002),
        (in_numpy, BLOCH, 0.0025),
        (by_the_engine, PAPER, 0.001),
        (by_the_engine, BLOCH, 0.006),
    ],
)
def test_reference_maps(shared, draw, e, tolerance):
    reference = np.loadtxt(shared / f"reference/lysozyme_{e.model}.txt")
    assert error(draw(SPINS, e), reference) < tolerance


def test_figures_from_an_independent_implementation():
    assert noise.peak_snr(signal_map(SPINS), PAPER) == pytest.approx(2.1, abs=0.05)
    assert rings.ring_snr(SPINS[0], PAPER) == pytest.approx(59, abs=0.6)
    assert rings.ring_snr(SPINS[0], BLOCH) == pytest.approx(15, abs=0.6)
    assert rings.ring_snr(SPINS[0], BLOCH.replace(b1_mT=0.05)) == pytest.approx(61, abs=0.6)
    assert ring_response(-1.814, BLOCH, axis=0) == pytest.approx(-0.1501, rel=0.006)
    assert ring_response(-1.814, BLOCH, axis=1) == pytest.approx(-0.8409, rel=0.002)
    assert landau_zener_response(-1.814, BLOCH) == pytest.approx(-0.15, abs=0.01)
    assert noise.peak_snr(rings.printed_map(SPINS[0], PAPER), PAPER) < 0.05
    assert noise.total_snr(rings.zero_crossing_map(SPINS[0], PAPER), PAPER) == pytest.approx(
        14, abs=0.6
    )
    assert rings.blur_nm(-1.814, PAPER) == pytest.approx(2.07 + 0.1, abs=0.02)


@pytest.mark.parametrize(
    "e",
    [
        PAPER,
        ROD,
        PAPER.replace(b1_mT=0.002, burst_us=5),
        PAPER.replace(model="saturation", amplitude_nm=0),
        PAPER.replace(model="saturation", burst_us=77, width_nm=200),
        PAPER.replace(width_nm=3000, burst_us=40),
        PAPER.replace(f_mw_GHz=33.3, width_nm=500),
        magnet.tuned(PAPER.replace(height_nm=15, tip_radius_nm=30, width_nm=30)),
    ],
    ids=lambda e: str(e.changes()),
)
def test_the_fast_map_against_plain_numpy(e):
    e = e.replace(pixels=51)
    spins = np.random.default_rng(0).uniform([-8, -8, -9], [8, 8, -0.2], (3, 3))
    assert error(signal_map(spins, e), slow.lorentzian_map(spins, e)) < 0.001
    assert error(by_the_engine(spins, e), signal_map(spins, e)) < 0.001


@pytest.mark.parametrize(
    "e",
    [
        PAPER,
        ROD,
        BLOCH,
        PAPER.replace(model="saturation"),
        PAPER.replace(f_mw_GHz=33.3, width_nm=500),
    ],
    ids=lambda e: str(e.changes()),
)
def test_the_interpolated_rings_against_the_signal_equation(e):
    x_nm = pixel_centres_nm(e.replace(pixels=41))
    y_nm = x_nm[5:]
    spins_nm = np.random.default_rng(1).uniform([-8, -8, -9], [8, 8, -0.2], (3, 3))
    x, y, z = spins_nm.T[:, :, None, None]
    exact = signal_aN_per_nm(x - x_nm, y - y_nm[:, None], z, e)
    assert error(ideal_rings(spins_nm, x_nm, y_nm, e), exact) < 0.0005


@pytest.mark.parametrize(
    ("e", "tolerance"), [(PAPER, 1e-6), (BLOCH, 0.005)], ids=["paper", "bloch"]
)
def test_the_signal_equation_against_the_slow_physics(e, tolerance):
    x_nm = np.linspace(12, 20, 33)  # across the ring
    slow_pixels = slow.bloch_pixels if e.model == "bloch" else slow.lorentzian_pixels
    exact = slow_pixels(x_nm, 2.0, -1.814, e)
    assert error(signal_aN_per_nm(x_nm, 2.0, -1.814, e), exact) < tolerance


@pytest.mark.parametrize("seed", range(24))
def test_any_tip_and_scan(seed):
    """Every fifth slice lies in the tip's reversed field, and some rods are flat plates."""
    rng = np.random.default_rng(seed)

    def size(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    ranges = {"tip_radius_nm": (5, 2000), "rod_x_nm": (20, 400), "rod_y_nm": (20, 400)}
    ranges |= {"rod_z_nm": (50, 2000), "height_nm": (20, 300), "amplitude_nm": (1, 120)}
    ranges |= {"burst_us": (0.1, 77), "t2_us": (0.05, 200), "b1_mT": (0.001, 0.1)}
    kinds = {"tip": ["sphere", "nanorod"][seed % 2], "model": ["saturation", "paper"][seed % 3 > 0]}
    e = Experiment(pixels=25, **kinds, **{name: size(*ends) for name, ends in ranges.items()})
    e = magnet.tuned(e) if seed % 5 else e.replace(f_mw_GHz=33.6 - 0.028 * size(0.1, 10))
    z_nm = -e.height_nm * size(0.01, 0.4)
    radius_nm = np.nan_to_num(magnet.ring_radii_nm(z_nm, e), nan=200).max()
    e = e.replace(width_nm=radius_nm * size(2, 20))
    spins = [[*rng.normal(0, radius_nm / 3, 2), z_nm], [0, 0, z_nm / 3]]
    assert error(signal_map(spins, e), slow.lorentzian_map(spins, e)) < 0.002


@pytest.mark.parametrize("changes", [{}, {"b1_mT": 0.05, "burst_us": 1.6}], ids=str)
def test_the_engines_moving_tip_against_numpys(changes):
    e = BLOCH.replace(pixels=51, **changes)
    assert error(by_the_engine(SPINS, e), in_numpy(SPINS, e)) < 0.0075  # the two tolerances above


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"b1_mT": 0.05},
        {"b1_mT": 0.002, "cycles_per_burst": 3},
        {"burst_us": 1.6, "t2_us": 2.0},
        {"burst_us": 0.2, "amplitude_nm": 20},
        {"burst_us": 4.0},
        {"burst_us": 3.0, "t2_us": 2.0, "b1_mT": 0.05},
        {"burst_us": 10.0, "b1_mT": 0.05},
        {"tip": "nanorod", "f_mw_GHz": ROD.f_mw_GHz},
    ],
    ids=str,
)
@pytest.mark.parametrize("z_nm", [-1.2, -7.0])
def test_the_moving_tip_against_direct_integration(changes, z_nm):
    e = BLOCH.replace(**changes)
    z_nm = max(z_nm, -30 / e.burst_us)  # a long sweep across a large ring is slow to integrate
    radius_x, radius_y = magnet.ring_radii_nm(z_nm, e)
    x_nm = np.r_[-radius_x + np.linspace(-1.5, 1.5, 7), np.linspace(0, 1.1 * radius_x, 14)]
    y_nm = np.r_[np.linspace(0, 0.9 * radius_y, 6), radius_y + np.linspace(-0.4, 0.2, 13)]
    x, y = np.meshgrid(x_nm, y_nm)
    some = np.s_[:: 1 + 2 * int(e.burst_us)]  # a long burst is slow to integrate
    exact = slow.bloch_pixels(-x.ravel()[some], -y.ravel()[some], z_nm, e)
    spin_nm = np.array([[0, 0, z_nm]])
    assert error(ideal_rings(spin_nm, x_nm, y_nm, e).ravel()[some], exact) < 0.005
    for tabulate in (True, False):
        fast = ForwardModel(e, x_nm, y_nm, tabulate=tabulate).map(spin_nm)
        assert error(fast.ravel()[some], exact) < 0.01


def test_the_blur_of_a_broad_line_is_not_clipped():
    e, x_nm = PAPER.replace(model="saturation", b1_mT=0.05), np.linspace(0, 40, 8001)
    cut = -ForwardModel(e, x_nm, np.zeros(1)).ring(np.array([0, 0, -1.814]))[0]
    assert rings.blur_nm(-1.814, e) == pytest.approx(np.ptp(x_nm[cut > cut.max() / 2]), abs=0.05)


def test_maps_add_and_are_indexed_y_then_x():
    first, second = (signal_map(spin) for spin in ([5, -3, -1], [0, 0, -3]))
    both, engine = np.array([[5.0, -3, -1], [0, 0, -3]]), ForwardModel(PAPER)
    assert engine.map(both) == pytest.approx(sum(map(engine.ring, both)), abs=1e-7)
    # NumPy draws two spins at once, on nodes that suit both, and in single precision.
    assert signal_map(both) == pytest.approx(first + second, abs=2e-5)
    x, y = slow.grid(PAPER)
    assert [np.average(a, weights=first) for a in (x, y)] == pytest.approx([5, -3], abs=0.15)
    assert first.max() <= 0 and not signal_map([]).any()


def test_a_map_drawn_in_blocks_matches_one_drawn_whole():
    fine = signal_map(SPINS, PAPER.replace(pixels=4 * 127 + 1))
    assert error(fine[::4, ::4], signal_map(SPINS)) < 1e-4


def test_slopes_against_differences_of_the_slow_map():
    e = PAPER.replace(pixels=40)
    for slope, step in zip(slopes(SPINS[:1], e).T, 1e-5 * np.eye(3), strict=True):
        ahead, behind = (slow.lorentzian_map([SPINS[0] + d], e) for d in (step, -step))
        assert error(slope, (ahead - behind).ravel() / 2e-5) < 0.02


def test_noise_follows_the_seed_and_the_formula():
    one, again, other = (simulate(SPINS, seed=seed).dk_aN_per_nm for seed in (1, 1, 2))
    assert (one == again).all() and (one != other).all()
    assert (one - signal_map(SPINS)).std() == pytest.approx(0.0619, rel=0.02)
    with pytest.raises(InputError, match="noise is infinite"):
        simulate(SPINS, PAPER.replace(amplitude_nm=0))


@pytest.mark.parametrize(
    ("spin", "changes", "message"),
    [
        ([0, 0, 1], {}, "beyond the resonant slice"),
        ([20, 0, -2], {}, "leaves the scan"),
        ([0, 0, -2], {"f_mw_GHz": 90}, "No resonant slice"),
        ([0, 0, -2], {"b1_mT": 0}, "no microwaves"),
        ([0, 0, -2], {"b1_mT": 0.001}, "Torrey"),
        ([0, 0, -2], {"t1_ms": 0.02}, "shorter than a cantilever cycle"),
    ],
)
def test_a_misleading_map_warns(spin, changes, message):
    with pytest.warns(SpinlibWarning, match=message):
        simulate(spin, PAPER.replace(**changes))


def test_a_maps_noise_and_the_chains_share_no_random_numbers():
    pixels = (simulate(SPINS, seed=4).dk_aN_per_nm - signal_map(SPINS)).ravel()
    for use in ("chains", "spins", "orientations", "faults", "shifts", "directions", "flips"):
        others = noise.random_stream(4, use).normal(size=pixels.size)
        assert abs(np.corrcoef(pixels, others)[0, 1]) < 4 / np.sqrt(pixels.size)


def test_under_a_flat_magnet_a_sweep_meets_the_offset_on_the_axis():
    flat = Experiment(tip="nanorod", rod_x_nm=600, rod_y_nm=600, rod_z_nm=100, burst_us=70)
    assert not magnet.falls_away(flat, flat.height_nm)

    def offset_mT(x_nm):
        return magnet.offset_mT(x_nm, 0.0, 0.0, flat)

    lowest_mT, _ = maps._offsets_met_mT(offset_mT, np.array([3.0, 20.0]), 0.0, flat)
    assert lowest_mT == pytest.approx(float(offset_mT(0.0)), abs=1e-10)
