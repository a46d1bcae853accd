"""A measured spectrum of noise, as analysers and people save it."""

import numpy as np
import pytest

from spinlib import Experiment, InputError, load_noise_spectrum
from spinlib.lab.files.config import read_settings, toml_text

ROWS = np.array([[10, 2], [1000, 0.5]])


@pytest.mark.parametrize(
    "text",
    [
        "f (Hz),noise (mHz/rtHz)\n10,2\n1000,0.5\n",
        "F (HZ),Noise (M Hz/Rt Hz)\n10,2\n1000,0.5\n",
        "frequency_Hz,noise_mHz_per_rtHz\n1000,0.5\n10,2\n",
        "ASD [Hz/sqrt(Hz)];Frequency [kHz]\r\n0,002;0,01\r\n0,0005;1\r\n",
        "Freq (Hz)\tPSD (Hz^2/Hz)\n0\t1\n10\t4e-6\n1000\t2.5e-7\n",
        "f,noise\nHz,mHz/rtHz\n10,2\n1000,0.5\n",
        "Analyser 3\nFrequency\tASD\n[kHz]\t[Hz/sqrt(Hz)]\n0.01\t0.002\n1\t0.0005\n",
        "\ufefff (Hz),S (µHz/√Hz)\n10,2000\n1000,500\n\n",
    ],
)
def test_each_way_of_saving_it_gives_the_same_rows(tmp_path, text):
    (tmp_path / "noise.csv").write_text(text, encoding="utf-8", newline="")
    assert load_noise_spectrum(tmp_path / "noise.csv") == pytest.approx(ROWS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("f,noise\n10,2\n1000,0.5\n", "named with their units"),
        ("10,2\n1000,0.5\n", "named with their units"),
        ("f (Hz),noise (m/rtHz)\n10,2\n1000,0.5\n", "named with their units"),
        ("f (Hz),noise (Hz^2/Hz)\n10,-54\n1000,-66\n", "not in dB"),
        ("f (Hz),noise (Hz/rtHz)\n10,-54\n1000,-66\n", "not in dB"),
    ],
)
def test_a_spectrum_in_doubt_is_refused(tmp_path, text, message):
    (tmp_path / "noise.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        load_noise_spectrum(tmp_path / "noise.csv")


def test_a_fine_spectrum_is_averaged_in_power(tmp_path):
    powers = np.random.default_rng(0).exponential(1e-6, 20000)
    rows = np.column_stack([np.linspace(100, 1000, powers.size), powers])
    np.savetxt(tmp_path / "fine.csv", rows, delimiter=",", header="f_Hz,Hz2_per_Hz", comments="")
    thinned = load_noise_spectrum(tmp_path / "fine.csv")
    assert len(thinned) == 21 and thinned[:, 1] == pytest.approx(1, abs=0.12)


def test_it_prints_as_set_takes_it():
    e = Experiment(surface_spectrum=ROWS * [1, 1e-6])
    assert Experiment(**read_settings(None, [f"surface_spectrum={e.surface_spectrum}"])) == e


def test_a_file_of_parameters_finds_it_beside_itself_and_can_hold_it(tmp_path):
    (tmp_path / "Noise.csv").write_text("f (Hz),noise (mHz/rtHz)\n10,2\n1000,0.5\n")
    (tmp_path / "lab.toml").write_text("surface_spectrum = Noise.csv\n[plan]\nmin_height_nm = 9\n")
    e = Experiment(**read_settings(tmp_path / "lab.toml"))
    assert e == Experiment(surface_spectrum=ROWS)

    (tmp_path / "whole.toml").write_text(toml_text(e.to_dict(), []))
    assert Experiment(**read_settings(tmp_path / "whole.toml")) == e
