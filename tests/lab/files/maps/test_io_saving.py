"""Maps that spinlib writes, and the command that converts them."""

from pathlib import Path

import gsffile
import h5py
import numpy as np
import pytest
from io_support import DK, TOP_DOWN, X_NM, Y_NM, assert_is_pattern, saved, sxm

import spinlib
from spinlib import Experiment, InputError, Scan, SpinlibWarning, load_scan, save_scan
from spinlib.lab.files.maps import check_map_path
from spinlib.tools.cli import build_parser, commands, main

pytestmark = pytest.mark.filterwarnings("error::spinlib.SpinlibWarning")

SCAN = Scan(DK, X_NM, Y_NM)
RECORDED = Scan(DK, X_NM, Y_NM, Experiment(b1_mT=0.05, model="bloch"), 2**63 - 1, "Höhe <b>")


@pytest.mark.parametrize("suffix", [".nc", ".csv", ".gsf", ".npz", ".GSF", ".NPZ"])
def test_round_trip_and_no_overwriting(tmp_path, suffix):
    path = tmp_path / "new" / f"map{suffix}"
    save_scan(Scan(-DK, X_NM, Y_NM), path)
    with pytest.raises(InputError, match="--force"):
        save_scan(SCAN, path)
    save_scan(SCAN, path, overwrite=True)
    assert_is_pattern(load_scan(path))
    assert list(path.parent.iterdir()) == [path]


def test_netcdf_keeps_what_made_the_map(tmp_path):
    save_scan(RECORDED, tmp_path / "map.nc")
    for path in (tmp_path / "map.nc", Path(__file__).parent / "map_format_1.nc"):
        scan = load_scan(path)
        assert_is_pattern(scan)
        assert (scan.experiment.b1_mT, scan.experiment.model) == (0.05, "bloch")
        assert (scan.seed, scan.title) == (RECORDED.seed, RECORDED.title)


def test_netcdf_keeps_the_swing_and_the_fast_axis(tmp_path):
    oblique = Scan(DK, X_NM, Y_NM, swing_deg=-15, lines_along="y")
    save_scan(oblique, tmp_path / "map.nc")
    for path, keywords, expected in (
        (tmp_path / "map.nc", {}, (-15, "y")),
        (tmp_path / "map.nc", {"swing_deg": 0, "lines_along": "x"}, (0, "x")),
        (tmp_path / "map.nc", {"cantilever_axis": "y"}, (75, "x")),
        (Path(__file__).parent / "map_format_1.nc", {}, (None, "x")),
    ):
        scan = load_scan(path, **keywords)
        assert (scan.swing_deg, scan.lines_along) == expected
    with pytest.warns(SpinlibWarning, match="--swing-deg=-15, --lines-along y"):
        save_scan(oblique, tmp_path / "map.csv")


def test_a_map_of_format_2_opens_whole():
    scan = load_scan(Path(__file__).parent / "map_format_2.nc")
    assert_is_pattern(scan)
    assert (scan.seed, scan.title, scan.swing_deg, scan.lines_along) == (7, "Höhe <b>", -15, "y")
    labels = {"spin_label": "nitroxide", "broadening_mT": 0.25}
    assert scan.experiment == Experiment(model="bloch", b1_mT=0.05, **labels)
    assert load_scan(Path(__file__).parent / "map_format_1.nc").experiment.spin_label == "ideal"


def test_a_map_of_format_3_opens_whole(tmp_path):
    stored = load_scan(Path(__file__).parent / "map_format_3.nc")
    save_scan(stored, tmp_path / "map.nc")
    for scan in (stored, load_scan(tmp_path / "map.nc")):
        assert_is_pattern(scan)
        assert scan.experiment == Experiment(spin_label="nitroxide", g_xx=2.0083, a_zz_MHz=95)
        assert scan.travel == "backward"
    with pytest.warns(SpinlibWarning, match="a_zz_MHz=95.0, --travel backward"):
        save_scan(stored, tmp_path / "map.csv")


def test_a_swing_has_no_sense_so_half_a_turn_is_none():
    swings = [Scan(DK, X_NM, Y_NM, swing_deg=a).swing_deg for a in (0.1, 90, -90, 200, -360)]
    assert swings == [0.1, 90, 90, 20, 0]
    for name, value in (("swing_deg", np.nan), ("swing_deg", "20"), ("lines_along", "rows")):
        with pytest.raises(InputError, match=name):
            Scan(DK, X_NM, Y_NM, **{name: value})


def test_later_format_is_refused(tmp_path):
    save_scan(SCAN, tmp_path / "map.nc")
    with h5py.File(tmp_path / "map.nc", "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match="map format 99.*Upgrade spinlib"):
        load_scan(tmp_path / "map.nc")


def test_netcdf_that_claims_a_huge_map_is_refused(tmp_path):
    with h5py.File(tmp_path / "map.nc", "w") as file:
        signal = file.create_dataset("dk_aN_per_nm", (10**9, 10**9), "f8", chunks=(8, 8))
        for dimension, name in zip(signal.dims, ("y_nm", "x_nm"), strict=True):
            file.create_dataset(name, (10**9,), "f8", chunks=(8,)).make_scale(name)
            dimension.attach_scale(file[name])
    with pytest.raises(InputError, match="limit"):
        load_scan(tmp_path / "map.nc")


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_damaged_netcdf_is_refused(tmp_path):
    save_scan(SCAN, tmp_path / "map.nc")
    whole = (tmp_path / "map.nc").read_bytes()
    for at in (whole.index(b"OHDR") + 20, whole.index(DK[1].tobytes())):
        with pytest.raises(InputError, match="damaged"):
            load_scan(saved(tmp_path, "bad.nc", whole[:at] + b"\xa5" + whole[at + 1 :]))


def test_other_formats_say_what_they_lose(tmp_path):
    with pytest.warns(SpinlibWarning, match="b1_mT=0.05"):
        save_scan(RECORDED, tmp_path / "map.csv")
    assert (tmp_path / "map.csv").read_text().startswith("x_nm,y_nm,dk_aN_per_nm\n-1.5,-1.6,")
    with pytest.warns(SpinlibWarning, match="x is measured from the scan's centre"):
        save_scan(Scan(DK, X_NM + 5, Y_NM), tmp_path / "map.gsf")
    np.testing.assert_allclose(gsffile.read_gsf(tmp_path / "map.gsf")[0], TOP_DOWN / 1e9, 2e-7)
    with pytest.raises(InputError, match="evenly spaced"):
        save_scan(Scan(DK, X_NM**3, Y_NM), tmp_path / "uneven.gsf")


def test_bad_output_paths(tmp_path):
    file = saved(tmp_path, "file", "")
    for path, cause in ((tmp_path, "folder"), ("a.png", r"\.nc"), (file / "a.nc", "no folder")):
        with pytest.raises(InputError, match=cause):
            check_map_path(path, True)


def test_convert_uses_and_records_the_settings(tmp_path, capsys):
    source = saved(tmp_path, "a.sxm", sxm([("df", "Hz", "both", TOP_DOWN / 50)]))
    command = ["convert", str(source), "-o", str(tmp_path / "a.nc"), "--trace", "backward"]
    command += ["--set", "spring_aN_per_nm=2e5", "--set", "f_c_kHz=8"]
    assert main(command) == 0
    assert "7 x 5 pixels of 0.5 x 0.8 nm" in capsys.readouterr().out
    scan = load_scan(tmp_path / "a.nc")
    assert_is_pattern(scan)
    assert scan.experiment == Experiment(spring_aN_per_nm=2e5, f_c_kHz=8)
    assert main(command) == 2
    assert main([*command, "--force", "--pixel-nm", "wide"]) == 2
    assert "--pixel-nm takes" in capsys.readouterr().err


def test_both_traces_from_the_command_line(tmp_path, capsys):
    source = str(saved(tmp_path, "a.sxm", sxm([("dk", "aN/nm", "both", TOP_DOWN)], angle=20)))
    words = ["reconstruct", source, "-o", "out", "--trace", "both", "--swing-deg", "-20"]
    reading = commands.reading_options(build_parser().parse_args(words), {})
    scans = spinlib.load_scans(source, **reading)
    assert [(s.title, s.swing_deg) for s in scans] == [("dk, forward", -20), ("dk, backward", -20)]
    assert_is_pattern(load_scan(source, **reading | {"trace": "mean"}))
    assert main(["convert", source, "--trace", "both", "-o", str(tmp_path / "a.nc")]) == 2
    assert "two maps" in capsys.readouterr().err
