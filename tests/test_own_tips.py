"""Tips from a table of the field, and tips that are not even in x and y."""

import numpy as np
import pytest

import spinlib
from spinlib import PAPER_SPINS_NM, Experiment, InputError, SpinlibWarning, magnet, maps, rings
from spinlib.experiment import pixel_axes_nm
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.fit.observed import Observed
from spinlib.lab.measurement.readings import readings_of
from spinlib.lab.measurement.tips import Tips
from spinlib.lab.planning import time_needed
from spinlib.lab.search.filters import near_bank
from spinlib.lab.search.places import Places
from spinlib.lab.studies.film import field_sweep_Hz

SPINS = np.array(PAPER_SPINS_NM)
SPHERE = magnet.Sphere(Experiment())
LUMP = magnet.Sphere(Experiment(tip_radius_nm=25))
AXES = np.linspace(-120, 120, 25), np.linspace(-60, 60, 13), np.linspace(40, 80, 5)


def lopsided_mT(x_nm, y_nm, gap_nm):
    return SPHERE.field_mT(x_nm, y_nm, gap_nm) + LUMP.field_mT(x_nm - 40, y_nm + 25, gap_nm + 5)


def tabulated(field_mT, axes=AXES):
    return field_mT(*np.meshgrid(*axes, indexing="ij"))


def plain_map(spins_nm, e):
    x_nm, y_nm = pixel_axes_nm(e)
    return sum(maps.signal_aN_per_nm(x - x_nm, y - y_nm[:, None], z, e) for x, y, z in spins_nm)


@pytest.fixture(scope="module")
def sphere_table():
    return spinlib.tip_from_table(*AXES, tabulated(SPHERE.field_mT))


@pytest.fixture(scope="module")
def lopsided():
    return Experiment(
        tip=spinlib.add_tip(lopsided_mT), tune="field", pixels=40, width_nm=60
    ).settled()


# Tables


def test_between_its_rows_a_table_has_the_spheres_field_and_weight(sphere_table):
    sphere = Experiment()
    tabled = Experiment(tip=sphere_table)
    places_nm = np.random.default_rng(0).uniform([-55, -55, -15], [55, 55, 15], (200, 3)).T

    # A two-thousandth of a nm in depth, and a part in ten thousand.
    assert magnet.offset_mT(*places_nm, tabled) == pytest.approx(
        magnet.offset_mT(*places_nm, sphere), abs=2e-3
    )
    weights = magnet.weight_mT_per_nm2(*places_nm, sphere)
    assert magnet.weight_mT_per_nm2(*places_nm, tabled) == pytest.approx(
        weights, abs=1e-4 * weights.max()
    )
    assert magnet.is_even(tabled)


@pytest.mark.parametrize("model", ["paper", "bloch"])
def test_a_spheres_table_draws_the_spheres_map(sphere_table, model):
    sphere = Experiment(pixels=40, model=model)
    expected = maps.one_map(SPINS, sphere)
    found = maps.one_map(SPINS, sphere.replace(tip=sphere_table))
    assert found == pytest.approx(expected, abs=-0.01 * expected.min())


def test_far_from_its_table_the_field_stays_small_and_falls_to_zero(sphere_table):
    tip = magnet.tip_of(Experiment(tip=sphere_table))
    away_nm = np.geomspace(200, 1e8, 60)
    for place_nm in [(away_nm, 0, 60), (0, away_nm, 60), (0, 0, away_nm)]:
        errors_mT = np.abs(tip.field_mT(*place_nm) - SPHERE.field_mT(*place_nm))
        assert errors_mT.max() < 0.05 * SPHERE.field_mT(0, 0, 60) and errors_mT[-1] < 1e-6


def test_a_meshs_noise_is_averaged_away():
    exact_mT = tabulated(SPHERE.field_mT)
    noisy_mT = np.random.default_rng(0).normal(exact_mT, 0.1)
    tip = magnet.tip_of(Experiment(tip=spinlib.tip_from_table(*AXES, noisy_mT)))
    assert (tabulated(tip.field_mT) - exact_mT).std() < 0.1 / 3


def test_a_lopsided_table_stays_lopsided(lopsided):
    tabled = lopsided.replace(tip=spinlib.tip_from_table(*AXES, tabulated(lopsided_mT)))
    expected = plain_map(SPINS, lopsided)
    assert not magnet.is_even(tabled)
    assert maps.one_map(SPINS, tabled) == pytest.approx(expected, abs=-0.03 * expected.min())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"amplitude_nm": 110}, "x from -120 to 120 nm, but the rings and the swing need -12"),
        ({"height_nm": 41}, "the gap from 40 to 80 nm, but the spins need 38.0 to 39.2"),
        ({"height_nm": 85}, "the gap from 40 to 80 nm"),
        ({"b_ext_mT": 1330, "amplitude_nm": 20}, "y from -60 to 60 nm"),
    ],
)
def test_what_the_table_does_not_reach_is_refused(sphere_table, change, message):
    e = Experiment(tip=sphere_table, **change)
    for use in (spinlib.simulate, maps.one_map, lambda spins, e: time_needed(spins, 0.05, e)):
        with pytest.raises(InputError, match="The tip's table has"):
            use(SPINS, e)
    assert message in magnet.beyond_reach(SPINS, e)


def test_a_fit_is_refused_if_the_table_lacks_the_swing(sphere_table):
    scan = spinlib.simulate(SPINS, Experiment(pixels=16))
    with pytest.raises(InputError, match="lower amplitude_nm"):
        spinlib.reconstruct(scan, Experiment(tip=sphere_table, amplitude_nm=130))


def test_a_plan_keeps_within_the_table(sphere_table):
    choices = {"b1_mT": [0.01], "burst_us": [0.8], "pixels": [96], "clearance_nm": [1]}
    e = Experiment(tip=sphere_table)
    plan = spinlib.plan_experiment(SPINS, 0.05, e, choices=choices | {"height_nm": [30, 60]})
    as_sphere = time_needed(SPINS, 0.05, plan.experiment.replace(tip="sphere"))
    assert plan.experiment.height_nm == 60
    assert plan.hours == pytest.approx(as_sphere.hours, rel=0.02)

    with pytest.raises(InputError, match="the gap from 40 to 80 nm"):
        spinlib.plan_experiment(SPINS, 0.05, e, choices=choices | {"height_nm": [30]})
    with pytest.raises(InputError, match="at no height from 15 to 30 nm"):
        spinlib.feasibility(SPINS, e, max_height_nm=30)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x, y, gap, b: (x, y, gap, b.T), r"indexed \[x, y, gap\]"),
        (lambda x, y, gap, b: (x + 120, y, gap, b), "both sides of the tip's axis"),
        (lambda x, y, gap, b: (x, y, gap - 50, b), "inside the tip"),
        (lambda x, y, gap, b: (x, y, gap[::-1], b), "ascending"),
        (lambda x, y, gap, b: (x, y, gap, b[..., ::-1]), "does not fall"),
        (lambda x, y, gap, b: (x, y, gap, -b), "change its sign"),
        (lambda x, y, gap, b: (1e-9 * x, y, gap, b), "Check its unit"),
        (lambda x, y, gap, b: (x, y, gap, np.where(b > 300, np.nan, b)), "a NaN"),
        (lambda x, y, gap, b: (x / 10, y / 10, gap, b), "misses it by"),
    ],
)
def test_a_table_in_doubt_is_refused(spoil, message):
    with pytest.raises(InputError, match=message):
        spinlib.tip_from_table(*spoil(*AXES, tabulated(SPHERE.field_mT)))


def test_a_table_that_no_magnet_quite_gives_is_doubted():
    rough_mT = tabulated(SPHERE.field_mT)
    rough_mT[::2] += 2
    with pytest.warns(SpinlibWarning, match="misses it by 0.[3-9]%"):
        spinlib.tip_from_table(*AXES, rough_mT)


def test_a_tip_from_a_function_says_how_to_open_its_files():
    with pytest.raises(InputError, match="call spinlib.add_tip with that function first"):
        Experiment(tip="own_00000000")


# Lopsided tips


@pytest.mark.parametrize(
    "change", [{}, {"model": "bloch"}, {"model": "saturation", "burst_us": 10}], ids=str
)
def test_each_fast_way_draws_a_lopsided_tip_as_the_equation_does(lopsided, change):
    e = lopsided.replace(**change)
    expected = plain_map(SPINS, e)
    tolerance = -0.01 * expected.min()
    assert expected != pytest.approx(expected[::-1, ::-1], abs=30 * tolerance)
    assert spinlib.signal_map(SPINS, e) == pytest.approx(expected, abs=tolerance)
    assert ForwardModel(e).map(SPINS) == pytest.approx(expected, abs=tolerance)

    x_nm, y_nm = (axis_nm.ravel() for axis_nm in np.meshgrid(*pixel_axes_nm(e)))
    at_points = ForwardModel(e, tips=Tips.scattered(x_nm, y_nm)).map(SPINS)
    assert at_points.ravel() == pytest.approx(expected.ravel(), abs=tolerance)


def test_a_lopsided_rings_filter_peaks_at_its_spin(lopsided):
    e = lopsided.replace(pixels=64)
    model = ForwardModel(e)
    bank = near_bank(Places(model), model.at_rest, cell_nm=0.8, margin=0, longest=1)
    data = Observed(model, readings_of(spinlib.simulate(SPINS[1], e, noise=False), e))
    scores = bank.aim(data, model.at_rest).scores(data.values)
    (found_nm,), _ = bank.peaks(scores, above=0, count=1)
    assert found_nm == pytest.approx(SPINS[1], abs=0.8)


def test_spins_are_found_under_a_lopsided_tip(lopsided):
    scan = spinlib.simulate(SPINS, lopsided.replace(pixels=48, averaging_s=30))
    found = spinlib.reconstruct(scan, draws=400)
    assert (np.abs(found.spins_nm - SPINS) < 4 * found.sd_nm).all() and found.sd_nm.max() < 0.03


def test_a_lopsided_ring_is_measured_on_the_side_that_is_cut():
    sphere = Experiment()
    aside = Experiment(tip=spinlib.add_tip(lambda x, y, gap: SPHERE.field_mT(x - 6, y, gap)))
    radius_nm, _ = magnet.ring_radii_nm(-2, sphere)
    assert magnet.ring_radii_nm(-2, aside)[0] == pytest.approx(radius_nm + 6)
    assert rings.blur_nm(-2, aside) == pytest.approx(rings.blur_nm(-2, sphere), rel=0.01)


def test_a_film_is_refused_under_a_tip_of_ones_own(lopsided):
    with pytest.raises(InputError, match="sphere or nanorod"):
        field_sweep_Hz(1200, lopsided, thickness_nm=100, density_per_nm3=0.01)
