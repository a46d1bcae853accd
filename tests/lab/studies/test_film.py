"""A film's field sweep against a plain sum, and against Moore's measurement."""

import numpy as np
import pytest
from scipy.io import savemat
from scipy.stats import norm, qmc

from spinlib import Experiment, magnet, spin
from spinlib.errors import InputError
from spinlib.lab.engine import labels
from spinlib.lab.engine.forward import response_of
from spinlib.lab.engine.response import response_at
from spinlib.lab.files.field_sweeps import load_field_sweeps
from spinlib.lab.studies import moore
from spinlib.lab.studies.film import field_sweep_Hz
from spinlib.magnet import tip_of

FAR = moore.EXPERIMENT.replace(height_nm=972.2)
QUICK = FAR.replace(model="saturation", spin_label="ideal")
RESONANCE_MT = spin.resonance_field_mT(FAR)
FIELD_MT = np.arange(590, 840, 0.1)


def plain_sum_Hz(fields_mT, e, thickness_nm, points):
    """One spin per nm³, at scattered places, each with its own orientation and extra offset."""
    u = qmc.Sobol(7, seed=0).random(points).T
    _, half_y, half_z = tip_of(e).half_sizes_nm
    scale_nm = half_z + e.height_nm + thickness_nm / 2
    x, z = scale_nm * np.tan(np.pi * (u[:2] - 0.5))
    volume_nm3 = np.pi**2 * (scale_nm + x**2 / scale_nm) * (scale_nm + z**2 / scale_nm)
    y, z = half_y + e.height_nm + thickness_nm * u[2], z - half_z - e.height_nm
    lines_mT = labels.offsets_of(np.c_[u[3], np.cos(2 * np.pi * u[4])] ** 2, e)
    line_mT = lines_mT[np.arange(points), (u[5] * lines_mT.shape[1]).astype(int)]
    line_mT += e.broadening_mT * norm.ppf(u[6])
    sharp = e.replace(b_ext_mT=spin.resonance_field_mT(e), broadening_mT=0)
    response = response_of(sharp)
    met_mT = np.array([magnet.offset_mT(x - s, y, z, sharp) for s in response.shifts_nm])
    pull = magnet.weight_mT_per_nm2(x, y, z, e) * volume_nm3 * thickness_nm / points
    sums = [
        response_at(met_mT + (line_mT + b - sharp.b_ext_mT), response) @ pull for b in fields_mT
    ]
    dk_aN_per_nm = spin.moment_aN_nm_per_mT(e) * np.array(sums)
    return 1e3 * e.f_c_kHz * dk_aN_per_nm / (np.sqrt(2) * np.pi * e.spring_aN_per_nm)


CASES = {
    "bloch": (FAR.replace(spin_label="ideal", b1_mT=0.01), 220),
    "powder": (FAR.replace(model="paper", b1_mT=0.03, broadening_mT=0.8), 220),
    "short burst": (FAR.replace(burst_us=0.3, b1_mT=0.1, spin_label="trityl"), 20),
    "line as wide as the tip's field": (QUICK.replace(b1_mT=0.1, height_nm=2000), 500),
    "thick film": (QUICK.replace(spin_label="nitroxide_15N", b1_mT=0.03), 2000),
    "nanorod": (Experiment(tip="nanorod", model="saturation", burst_us=76), 30),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_sweep_is_the_sum_over_the_film(name):
    e, thickness_nm = CASES[name]
    fields_mT = spin.resonance_field_mT(e) + np.array([-30, -6, -4, -1, 0, 2, 7, 15, 26, 32])
    fast = field_sweep_Hz(fields_mT, e, thickness_nm=thickness_nm, density_per_nm3=1)
    slow = plain_sum_Hz(fields_mT, e, thickness_nm, 2**17)
    assert np.abs(fast - slow).max() < 0.025 * np.abs(slow).max()


def test_the_field_beside_a_rod_is_that_of_its_dipoles():
    rod = Experiment(tip="nanorod")
    half_nm = np.array(tip_of(rod).half_sizes_nm)
    inside_nm = half_nm * (2 * qmc.Sobol(3, seed=0).random(2**16) - 1)
    for place_nm in ([30, 200, 0], [-90, 180, 700], [10, 250, -900]):
        to_nm = place_nm - inside_nm
        r_nm = np.linalg.norm(to_nm, axis=1)
        each = (3 * to_nm[:, 2] ** 2 - r_nm**2) / r_nm**5 / (4 * np.pi)
        expected_mT = rod.magnetisation_mT * np.prod(2 * half_nm) * each.mean()
        found_mT = tip_of(rod).field_mT(*place_nm[:2], place_nm[2] - half_nm[2])
        assert found_mT == pytest.approx(expected_mT, rel=0.01)


@pytest.mark.slow
def test_layers_add_and_a_reading_does_not_depend_on_the_other_fields():
    def sweep(fields_mT, gap_nm, thickness_nm):
        e = QUICK.replace(height_nm=gap_nm, b_ext_mT=thickness_nm)
        return field_sweep_Hz(fields_mT, e, thickness_nm=thickness_nm, density_per_nm3=0.02)

    whole = sweep(FIELD_MT, 972.2, 220)
    layers = sweep(FIELD_MT, 972.2, 70) + sweep(FIELD_MT, 1042.2, 150)
    assert np.abs(layers - whole).max() < 0.01 * whole.max()
    assert sweep(FIELD_MT[800], 972.2, 220) == whole[800]
    assert np.array_equal(sweep(FIELD_MT[::-1].reshape(50, 50), 972.2, 220).ravel(), whole[::-1])


@pytest.mark.slow
def test_no_spins_or_no_microwaves_give_no_signal():
    assert not field_sweep_Hz(FIELD_MT, QUICK, thickness_nm=0, density_per_nm3=1).any()
    assert not field_sweep_Hz(FIELD_MT, QUICK.replace(b1_mT=0), **moore.FILM).any()


@pytest.mark.parametrize(
    ("fields_mT", "film", "cause"),
    [
        ([600, np.nan], {}, "b_ext_mT"),
        ("high", {}, "b_ext_mT"),
        (600, {"thickness_nm": -1}, "thickness_nm"),
        (600, {"density_per_nm3": 2.4e25}, "density_per_nm3.*unit"),
    ],
)
def test_bad_input_is_named(fields_mT, film, cause):
    with pytest.raises(InputError, match=cause):
        field_sweep_Hz(fields_mT, QUICK, **moore.FILM | film)


@pytest.mark.slow
def test_the_landmarks_at_the_widest_gap():
    """Pinned from `plain_sum_Hz` on 2²¹ points. Moore measured -6.3, 2.5 and 3.8 mHz."""
    df_Hz = field_sweep_Hz(FIELD_MT, FAR, **moore.FILM)
    found = moore.landmarks(FIELD_MT, df_Hz, RESONANCE_MT)
    assert FIELD_MT[found] == pytest.approx([639.4, 644.5, 670.9], abs=0.3)
    assert 1e3 * df_Hz[found] == pytest.approx([-4.95, 2.97, 4.04], abs=0.1)


def toy_Hz(field_mT, size=1.0):
    bumps = [(-10, 630, 4), (12, 642, 3), (-3, 660, 9), (4, 700, 12)]
    return size * sum(h * np.exp(-(((field_mT - at) / w) ** 2)) for h, at, w in bumps) / 1e3


def test_the_misfit_finds_a_shift_and_a_scale_and_counts_curves_alike():
    grids_mT = [np.arange(600, 800, step) for step in (1.5, 0.5)]
    measured = [moore.Sweep(50, b, toy_Hz(b + 2), b > 0) for b in grids_mT]
    exact = toy_Hz(FIELD_MT)
    free = moore.misfit(measured, FIELD_MT, [4 * exact] * 2, free_scale=True)
    assert free == pytest.approx((0, -2, 0.25), abs=1e-3)
    one_missed = moore.misfit(measured, FIELD_MT, [0 * exact, exact])
    alone = np.sqrt(np.mean(measured[0].df_Hz ** 2)) / measured[0].df_Hz.max()
    assert one_missed == pytest.approx((alone / np.sqrt(2), -2, 1), abs=1e-3)


def save_as_moore_did(path, sweeps):
    """The layout that matprocess.py in Marohn-Group/mrfmsim-examples reads, with raw channels."""
    cells = np.empty((1, len(sweeps)), object)
    for n, (gap_nm, field_mT, df_Hz, _) in enumerate(sweeps):
        raw_Hz = (df_Hz * np.exp(1.1j * n) + (0.002 - 0.001j))[::-1]
        values = ["", 0, "", f"{gap_nm} nm", 0, raw_Hz.real, raw_Hz.imag, field_mT[::-1] / 100]
        cells[0, -1 - n] = dict(zip("hgfedcba", values, strict=True))
    savemat(path, {"data": cells})
    return path


def test_a_matlab_file_and_a_table_give_the_same_sweeps(tmp_path):
    field_mT = np.arange(600, 801, 1.5)
    sweeps = [moore.Sweep(50.5 * n, field_mT, toy_Hz(field_mT, n), None) for n in range(1, 7)]
    rows = [f"{b};{1e3 * df};{s.gap_nm}" for s in sweeps for b, df in zip(*s[1:3], strict=True)]
    text = "\n".join(["field_mT;df_mHz;Separation_nm", *rows[::-1], "599;;101"]).replace(".", ",")
    (tmp_path / "a.csv").write_text(text, "utf-8-sig")
    for path in (tmp_path / "a.csv", save_as_moore_did(tmp_path / "a.MAT", sweeps)):
        for found, saved in zip(load_field_sweeps(path), sweeps, strict=True):
            assert found.gap_nm == saved.gap_nm and found.field_mT == pytest.approx(field_mT)
            assert found.df_Hz == pytest.approx(saved.df_Hz, abs=1e-9)
            assert found.field_mT[found.in_window][[0, -1]] == pytest.approx([621, 718.5], abs=1.6)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.csv", None, "does not exist"),
        ("a.csv", "separation_nm,field_mT,df_Hz\n50,600,1\n50,601,2\n", "no column df_mHz"),
        ("a.csv", "separation_nm,field_mT,df_mHz\n50,600,0\n50,601,0\n", "no reading"),
        ("a.csv", "separation_nm,field_mT,df_mHz\n50,600,1\n,601,2\n", "separation_nm must"),
        ("a.csv", "separation_nm,field_mT,df_mHz\n", "a.csv"),
        ("a.mat", "<!DOCTYPE html>" * 20, "not a readable MATLAB file"),
        ("a.mat", {"map": np.eye(3)}, "not laid out"),
        ("a.mat", {"data": np.eye(3)}, "not laid out"),
        ("a.mat", {"data": 3.0}, "not laid out"),
        ("a.mat", {"data": np.empty(0)}, "not laid out"),
        ("a.mat", {"data": [dict.fromkeys("abcdefgh", "far")] * 2}, "not laid out"),
    ],
)
def test_a_wrong_file_is_refused_with_its_cause(name, content, cause, tmp_path):
    if isinstance(content, dict):
        savemat(tmp_path / name, content)
    elif content:
        (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=cause):
        load_field_sweeps(tmp_path / name)


@pytest.fixture
def measured(shared):
    return load_field_sweeps(shared / "measured" / "moore_field_sweeps.csv")


def test_the_quoted_landmarks_are_those_of_the_measurement(measured):
    for sweep, quoted in zip(measured, moore.LANDMARKS, strict=True):
        found = moore.landmarks(sweep.field_mT, sweep.df_Hz, RESONANCE_MT)
        assert sweep.gap_nm == quoted.gap_nm
        assert sweep.field_mT[found] == pytest.approx(quoted.field_mT)
        assert sweep.df_Hz[found] == pytest.approx(quoted.df_Hz, abs=0.051e-3)


@pytest.mark.slow
def test_the_laboratorys_settings_predict_moores_sweeps(measured, tmp_path):
    settings = [moore.EXPERIMENT.replace(height_nm=sweep.gap_nm) for sweep in measured]
    predicted_Hz = [field_sweep_Hz(FIELD_MT, e, **moore.FILM) for e in settings]
    raw = load_field_sweeps(save_as_moore_did(tmp_path / "raw.mat", measured))
    for sweeps in (measured, raw):
        rms, shift_mT, scale = moore.misfit(sweeps, FIELD_MT, predicted_Hz)
        assert rms <= 0.14 and abs(shift_mT) < 3 and scale == 1
