"""What describes a reader's own instrument: its tuning, dead layer, scan and noise."""

import math
import re
from pathlib import Path

import numpy as np
import pytest

import spinlib
from spinlib import PAPER_SPINS_NM, Experiment, InputError, magnet, maps, noise, simulate
from spinlib.checks.visibility import doubts
from spinlib.experiment import pixel_axes_nm
from spinlib.lab.engine.labels import at_frequency, offset_range_mT
from spinlib.lab.files.config import read_settings

SPINS = np.array(PAPER_SPINS_NM)
SPECTRUM = ((10.0, 2.0), (1000.0, 0.2))


@pytest.mark.parametrize(("tune", "kept"), [("field", "f_mw_GHz"), ("frequency", "b_ext_mT")])
@pytest.mark.parametrize("change", [{}, {"height_nm": 25}, {"tip": "nanorod", "dead_layer_nm": 48}])
def test_the_slice_follows_the_height_and_the_tip(tune, kept, change):
    e = Experiment(tune=tune).replace(**change)
    assert magnet.slice_z_nm(e) == pytest.approx(0, abs=1e-6)
    assert getattr(e, kept) == getattr(Experiment(), kept)


@pytest.mark.parametrize("tune", ["field", "frequency"])
def test_a_label_is_tuned_by_the_middle_of_its_spectrum(tune):
    e = Experiment(tune=tune, spin_label="nitroxide")
    assert magnet.slice_z_nm(e, np.mean(offset_range_mT(e))) == pytest.approx(0, abs=0.01)


def test_a_value_for_what_is_tuned_ends_the_tuning():
    e = Experiment(tune="field").replace(b_ext_mT=1100)
    assert (e.tune, e.b_ext_mT) == ("neither", 1100)


def test_a_scan_keeps_the_field_that_was_used_whatever_its_heights():
    e = Experiment(tune="field", height_step_nm=1.4, pixels=16)
    scan = simulate(SPINS, e)
    assert scan.at_own_height(scan.experiment).b_ext_mT == e.b_ext_mT
    assert np.array_equal(scan.dk_aN_per_nm, simulate(SPINS, e.settled()).dk_aN_per_nm)
    assert at_frequency(e, 67) == at_frequency(e.settled(), 67)


def test_a_tip_that_no_field_can_tune_is_refused():
    with pytest.raises(InputError, match="Raise f_mw_GHz or height_nm"):
        Experiment(tune="field", f_mw_GHz=9, height_nm=10)


@pytest.mark.parametrize(("tune", "name"), [("neither", "b_ext_mT"), ("frequency", "f_mw_GHz")])
def test_advice_moves_the_field_unless_the_frequency_may_move(tune, name):
    e = Experiment(tune=tune)
    (advice,) = doubts(np.array([[0, 0, 2.0]]), e)
    value = float(advice.split(f"{name} = ")[1].split()[0])
    assert 2 < magnet.slice_z_nm(e.replace(**{name: value})) < 4


@pytest.mark.parametrize(
    ("tip", "core"), [("sphere", {"tip_radius_nm": 65}), ("nanorod", {"rod_z_nm": 1484})]
)
def test_a_dead_layer_is_a_smaller_magnet_farther_away(tip, core):
    dead = Experiment(tip=tip, dead_layer_nm=10, tune="field", pixels=32)
    same = dead.settled().replace(dead_layer_nm=0, height_nm=70, **core)
    rings = spinlib.signal_map(SPINS, same)
    assert spinlib.signal_map(SPINS, dead) == pytest.approx(rings, abs=-1e-3 * rings.min())

    with pytest.raises(InputError, match="dead_layer_nm = 2000 must be less"):
        dead.replace(dead_layer_nm=2000)


@pytest.mark.parametrize("model", ["paper", "bloch"])
def test_an_oblong_scan_is_the_equation_at_its_own_pixels(model):
    e = Experiment(tip="nanorod", tune="field", width_y_nm=100, pixels=24, model=model)
    scan = simulate(SPINS[:1], e, noise=False)
    x_nm, y_nm = scan.places_nm
    plain = maps.signal_aN_per_nm(SPINS[0, 0] - x_nm, SPINS[0, 1] - y_nm, SPINS[0, 2], e)
    assert (np.ptp(scan.x_nm), np.ptp(scan.y_nm)) == (50, 100)
    assert scan.dk_aN_per_nm == pytest.approx(plain, abs=-0.02 * plain.min())
    assert np.array_equal(maps.one_map(SPINS, e).shape, [axis.size for axis in pixel_axes_nm(e)])


def test_a_rods_advised_scan_holds_its_rings():
    e = Experiment(tip="nanorod", tune="field")
    (advice,) = doubts(SPINS, e)
    x_nm, y_nm = (float(advice.split(f"{name} = ")[1].split()[0]) for name in ("width_nm", "y_nm"))
    assert y_nm > 1.5 * x_nm and not doubts(SPINS, e.replace(width_nm=x_nm, width_y_nm=y_nm))


def test_the_detector_equals_the_thermal_noise_at_a_known_floor_and_grows_as_f_squared():
    e = Experiment(detector_noise_pm_per_rtHz=0.43)
    thermal, detector, surface = noise.noise_densities(e).values()
    assert detector == pytest.approx(thermal, rel=0.02) and surface == 0
    assert noise.noise_densities(e.replace(modulation_ms=4.9))["detector"] == 4 * detector


def test_white_frequency_noise_averages_down_as_its_density_says():
    e = Experiment(surface_noise_mHz_per_rtHz=5, surface_frequency_power=0, temperature_K=1e-4)
    rate_Hz = 100
    shifts_Hz = np.random.default_rng(0).normal(0, 5e-3 * math.sqrt(rate_Hz / 2), (4000, 300))
    pixels = e.dk_aN_per_nm_per_Hz * shifts_Hz.mean(axis=1)  # each of 3 s
    assert noise.noise_aN_per_nm(e) == pytest.approx(pixels.std(), rel=0.04)


def test_a_spectrum_that_is_a_power_law_is_that_law_at_any_gap():
    settings = {"height_nm": 30, "surface_gap_nm": 50, "modulation_ms": 3}
    law = Experiment(surface_noise_mHz_per_rtHz=2, surface_frequency_Hz=10, **settings)
    measured = Experiment(surface_spectrum=SPECTRUM, **settings)
    expected = law.dk_aN_per_nm_per_Hz**2 / 2 * 4e-6 * (10 * 6e-3) * (50 / 30) ** 1.2
    for e in (law, measured):
        assert noise.noise_densities(e)["surface"] == pytest.approx(expected)

    with pytest.raises(InputError, match="runs from 10 to 1000 Hz"):
        noise.noise_aN_per_nm(measured.replace(modulation_ms=500))
    with pytest.raises(InputError, match="not both"):
        law.replace(surface_spectrum=SPECTRUM)


def test_maps_bounds_and_files_all_have_the_whole_noise(tmp_path):
    quiet = Experiment(pixels=64)
    noisy = quiet.replace(surface_spectrum=SPECTRUM, detector_noise_pm_per_rtHz=1)
    ratio = noise.noise_aN_per_nm(noisy) / noise.noise_aN_per_nm(quiet)
    assert ratio > 3
    assert simulate([], noisy).dk_aN_per_nm == pytest.approx(
        ratio * simulate([], quiet).dk_aN_per_nm
    )
    assert spinlib.cramer_rao_nm(SPINS, noisy) == pytest.approx(
        ratio * spinlib.cramer_rao_nm(SPINS, quiet), rel=1e-3
    )

    two_frames = noisy.replace(pixels=8, height_step_nm=1)
    for name in ("map.nc", "map.csv", "map.npz"):
        spinlib.save_scan(simulate([], two_frames), tmp_path / name)
        assert spinlib.load_scan(tmp_path / name).experiment == two_frames


def test_a_spheres_field_as_a_function_is_the_sphere_in_the_paper_and_in_the_lab():
    sphere = Experiment(pixels=48, averaging_s=30)
    own = sphere.replace(tip=spinlib.add_tip(magnet.Sphere(sphere).field_mT))
    rings = spinlib.signal_map(SPINS, sphere)
    assert spinlib.signal_map(SPINS, own) == pytest.approx(rings, abs=-1e-3 * rings.min())
    found = spinlib.reconstruct(simulate(SPINS, own), draws=400)
    assert found.spins_nm == pytest.approx(SPINS, abs=0.05)


def test_a_tips_name_follows_its_field():
    small, large = (magnet.Sphere(Experiment(tip_radius_nm=nm)) for nm in (70, 80))
    assert spinlib.add_tip(small.field_mT) == spinlib.add_tip(lambda *at: small.field_mT(*at))
    assert spinlib.add_tip(small.field_mT) != spinlib.add_tip(large.field_mT)
    with pytest.raises(InputError, match="one finite field"):
        spinlib.add_tip(lambda *at: 1.0)


@pytest.mark.parametrize("model", ["paper", "bloch"])
def test_a_tip_off_its_axis_draws_the_rings_of_spins_moved_the_other_way(model):
    e = Experiment(pixels=32, model=model)
    sphere = magnet.Sphere(e)
    aside = e.replace(tip=spinlib.add_tip(lambda x, y, gap: sphere.field_mT(x - 3, y + 2, gap)))
    rings = spinlib.signal_map(SPINS - [3, -2, 0], e)
    assert spinlib.signal_map(SPINS, aside) == pytest.approx(rings, abs=-0.02 * rings.min())


def test_the_guides_recipe_for_a_tip():
    guide = Path(__file__).parents[1] / "book/guide/paper_alone.md"
    recipe = "".join(re.findall(r"```python\n(.*?)```", guide.read_text("utf-8"), re.S))
    made = {}
    exec(recipe.replace('tune="field"', 'tune="field", pixels=32'), made)
    assert made["rings"].min() < -0.05
    assert made["tabled_rings"] == pytest.approx(made["rings"], abs=-0.03 * made["rings"].min())


def test_a_field_that_is_typed_is_never_silently_retuned(tmp_path):
    (tmp_path / "lab.toml").write_text('tune = "field"')
    assert Experiment(**read_settings(tmp_path / "lab.toml", ["b_ext_mT=1100"])).b_ext_mT == 1100
    with pytest.raises(InputError, match="sets b_ext_mT, which is also given"):
        read_settings(None, ["tune=field", "b_ext_mT=1100"])
