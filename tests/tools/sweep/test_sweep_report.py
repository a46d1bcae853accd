"""What a sweep's report says of its results."""

import pandas as pd
import pytest
from sweep_support import write_sweep

from spinlib.tools.sweep.folder import SweepTable, manifest_of
from spinlib.tools.sweep.meanings import best_ends, error_bar_of, label
from spinlib.tools.sweep.plan import plan_sweep
from spinlib.tools.sweep.report import write_report


@pytest.mark.parametrize(
    ("name", "about", "expected"),
    [
        ("noise_aN_per_nm", "", "Noise (aN/nm)"),
        ("ring_snr", "", "Ring SNR"),
        ("burst_us", "length of a burst, µs", "Length of a burst (µs)"),
        ("x1_nm", "x of spin 1, nm", "x of spin 1 (nm)"),
        ("jump_nm", "its move, nm RMS", "Its move, nm RMS"),
    ],
)
def test_a_name_becomes_words_and_a_unit(name, about, expected):
    assert label(name, {name: about}) == expected


def test_error_bars_and_the_better_end_follow_from_the_names():
    results = ["distance_nm", "distance_sd_nm", "clean_distance_nm", "clean_sd_nm", "y", "y_err"]
    bars = [error_bar_of(name, results) for name in results]
    assert bars == ["distance_sd_nm", None, "clean_sd_nm", None, "y_err", None]
    ends = [best_ends(name) for name in ("spin_noise_snr", "bound_x_nm", "y")]
    assert ends == [["highest"], ["lowest"], ["highest", "lowest"]]


def test_two_parameters_give_a_heat_map_with_its_best_point_and_its_numbers(tmp_path):
    grid = {"a_nm": [3, 1, 2], "b": ["$p", "q"]}
    points = [{"a_nm": a, "b": b} for a in grid["a_nm"] for b in grid["b"]]
    snrs = [1, 2, 3, 9, 5, 6]
    runs = [(point, {"snr": snr, "snr_sd": 0.5}) for point, snr in zip(points, snrs, strict=True)]
    runs[0] = (points[0], None)
    write_report(SweepTable(write_sweep(tmp_path, grid, runs, defaults={"model": "bloch"})))

    page = (tmp_path / "report.html").read_text("utf-8")
    assert "The star marks the highest, 9, at a_nm=1, b=q" in page
    assert "error bar that its run recorded" in page and "Model: bloch" in page
    assert "<svg" in (tmp_path / "figures/snr.svg").read_text("utf-8")
    expected = [point | {"snr": one["snr"], "snr_sd": 0.5} for point, one in runs[1:]]
    assert pd.read_csv(tmp_path / "figures/snr.csv").to_dict("records") == expected


def test_the_settings_that_a_report_states_are_those_of_the_runs(tmp_path):
    (tmp_path / "lab.toml").write_text("model = bloch\ntune = field\nspin_label = nitroxide")
    fixed = {"parameter_file": str(tmp_path / "lab.toml")}
    plan = plan_sweep("03_signal_maps", grid={"pixels": [8]}, fixed=fixed)
    manifest = manifest_of(plan, "", tmp_path)
    assert manifest["defaults"]["model"] == "bloch" and manifest["defaults"]["t1_ms"] == 1.3
    assert not {"pixels", "b_ext_mT", "spin_label"} & set(manifest["defaults"])
    assert manifest["results_about"]["blur_nm"] == "width of the ring along x"
