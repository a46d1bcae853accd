"""A lock-in's RMS readings: converted once, for the fit's own settings, and recognised if not."""

from dataclasses import replace

import numpy as np
import pytest

from spinlib import (
    PAPER_SPINS_NM,
    Experiment,
    InputError,
    Scan,
    SpinlibWarning,
    load_reconstruction,
    load_scan,
    reconstruct,
    save_scan,
    simulate,
)
from spinlib.lab.bounds import lock_in_cost
from spinlib.tools.cli import main

pytestmark = pytest.mark.filterwarnings("error::spinlib.SpinlibWarning")

STRONG = Experiment(t1_ms=4, b1_mT=0.05, pixels=48, averaging_s=60)
SETTINGS = ["--set", "b1_mT=0.05", "--set", "t1_ms=4"]
QUICK = {"exact_apparatus": True, "faults": False}
FACTOR = lock_in_cost(STRONG)

SIMULATED = simulate(PAPER_SPINS_NM, STRONG, seed=1)
STEPS = Scan(SIMULATED.dk_aN_per_nm, SIMULATED.x_nm, SIMULATED.y_nm)
RMS = replace(STEPS, dk_aN_per_nm=STEPS.dk_aN_per_nm / FACTOR)


@pytest.fixture
def rms_file(tmp_path):
    path = tmp_path / "rms.npz"
    sd = np.full(RMS.measured.shape, 0.006)
    np.savez(path, dk_aN_per_nm=RMS.dk_aN_per_nm, sd_aN_per_nm=sd, x_nm=RMS.x_nm, y_nm=RMS.y_nm)
    return path


def assert_is_steps(scan):
    np.testing.assert_allclose(scan.dk_aN_per_nm, STEPS.dk_aN_per_nm, rtol=2e-7)


@pytest.mark.parametrize("suffix", [".nc", ".csv", ".npz", ".gsf"])
def test_a_saved_map_is_converted_once_and_only_once(tmp_path, suffix):
    save_scan(RMS, tmp_path / f"rms{suffix}")
    scan = load_scan(tmp_path / f"rms{suffix}", reading="rms", experiment=STRONG)
    assert_is_steps(scan)

    save_scan(scan, tmp_path / f"steps{suffix}")
    assert_is_steps(load_scan(tmp_path / f"steps{suffix}"))
    with pytest.warns(SpinlibWarning, match="--reading rms is not applied"):
        assert_is_steps(load_scan(tmp_path / f"steps{suffix}", reading="rms"))


def test_a_simulated_map_holds_steps(tmp_path):
    save_scan(SIMULATED, tmp_path / "a.nc")
    with pytest.warns(SpinlibWarning, match="spinlib simulated it"):
        assert_is_steps(load_scan(tmp_path / "a.nc", reading="rms"))
    with pytest.raises(InputError, match="rms"):
        load_scan(tmp_path / "a.nc", reading="peak")


def test_convert_uses_the_settings_that_it_records(rms_file, tmp_path):
    assert lock_in_cost(Experiment()) != pytest.approx(FACTOR, rel=0.05)
    words = ["convert", str(rms_file), "--channel", "dk", "--reading", "rms", *SETTINGS]
    assert main([*words, "-o", str(tmp_path / "a.nc")]) == 0
    assert_is_steps(load_scan(tmp_path / "a.nc"))


@pytest.mark.parametrize("noise", [["--noise", "0.006"], ["--noise-channel", "sd"]])
def test_the_map_and_its_noise_are_converted_for_the_fits_settings(rms_file, tmp_path, noise):
    words = ["reconstruct", str(rms_file), "--channel", "dk", "--reading", "rms", *noise]
    words += ["--set-for", "1", "t1_ms=4", "--set", "b1_mT=0.05"]
    words += ["--exact-apparatus", "--no-faults"]
    assert main([*words, "-o", str(tmp_path / "result")]) == 0

    result = load_reconstruction(tmp_path / "result")
    assert_is_steps(result.scan)
    assert result.scan.rms_factor == FACTOR
    assert result.noise_aN_per_nm == pytest.approx(0.006 * FACTOR)
    assert (result.n_spins, result.amplitude) == (2, pytest.approx(1, abs=0.02))


@pytest.mark.parametrize("amplitude", [None, 1])
def test_the_factor_is_recognised(amplitude):
    with pytest.warns(SpinlibWarning):
        result = reconstruct(RMS, STRONG, amplitude=amplitude, **QUICK)
    assert "give --reading rms" in result.warnings[0]
    assert "unit" not in result.warnings[0]
    assert result.experiment.spin_label == "ideal" and "nitroxide" not in str(result.warnings)


def test_so_is_a_needless_conversion_but_no_other_gain():
    needless = replace(STEPS, dk_aN_per_nm=STEPS.dk_aN_per_nm * FACTOR, rms_factor=FACTOR)
    with pytest.warns(SpinlibWarning, match="--reading step"):
        reconstruct(needless, STRONG, **QUICK)
    with pytest.warns(SpinlibWarning, match="Check the map's unit"):
        reconstruct(replace(STEPS, dk_aN_per_nm=STEPS.dk_aN_per_nm / 10), STRONG, **QUICK)
    assert not reconstruct(STEPS, STRONG, amplitude=1, **QUICK).warnings
