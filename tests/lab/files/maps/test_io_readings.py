"""Tables with heights, times and dwells: as rasters or as lists, read and saved."""

import csv
import io
from dataclasses import replace

import h5py
import numpy as np
import pytest
import xarray as xr
from io_support import DK, POINTS, X_NM, Y_NM, assert_is_pattern, lines_of, load_quietly, saved
from scipy.io import savemat

import spinlib
from spinlib import Experiment, InputError, Scan, SpinlibWarning, load_scan, load_scans, save_scan
from spinlib.experiment import COLUMNS
from spinlib.lab.files import refusals
from spinlib.lab.files.maps.dataset import dimensions_of, from_dataset, to_group
from spinlib.lab.files.netcdf_groups import write_groups
from spinlib.tools.cli import main

pytestmark = pytest.mark.filterwarnings("error::spinlib.SpinlibWarning")

ARRAYS = ("x_nm", "y_nm", "dk_aN_per_nm", *COLUMNS)
RNG = np.random.default_rng(0)

ONCE = dict(zip(ARRAYS, np.transpose(POINTS), strict=False))
TWICE = {name: np.tile(values, 2) for name, values in ONCE.items()}
TWICE["dk_aN_per_nm"] = (TWICE["dk_aN_per_nm"] + RNG.normal(size=70)).round(4)
HEIGHTS_NM = np.repeat([60.0, 60.7], 35)
TIMES_S = 3.5 * np.arange(70)
TABLE = TWICE | {"height_nm": HEIGHTS_NM, "time_s": TIMES_S, "dwell_s": np.tile([1.5, 3.0], 35)}
SCATTER = dict(zip(ONCE, RNG.uniform(-5, 5, (3, 70)), strict=True))


def text_of(columns, delimiter=","):
    return lines_of([columns, *zip(*columns.values(), strict=True)], delimiter)


def load_table(folder, columns, **keywords):
    return load_scan(saved(folder, "table.csv", text_of(columns)), **keywords)


def changed(columns, name, index, value):
    cells = list(columns[name])
    cells[index] = value
    return columns | {name: cells}


def assert_is_list(scan, columns, rtol=1e-12):
    assert not scan.is_raster
    for name in ARRAYS:
        if name in columns:
            np.testing.assert_allclose(getattr(scan, name), columns[name], rtol=rtol, atol=1e-12)
        else:
            assert getattr(scan, name) is None


CLEAN = text_of(TABLE)
BODY = CLEAN.partition("\n")[2]
FORMS = {
    "clean": CLEAN,
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": text_of(TABLE, "\t"),
    "spaces": "X (nm) Y (nm) dk (aN/nm) Height (nm) t (s) Dwell (s)\n" + BODY.replace(",", "  "),
    "savetxt": "# " + text_of(TABLE, " "),
    "capitals": CLEAN.upper(),
    "titles": "Night 3, two heights\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\r\n,,,,,\r\n"),
    "no last newline": CLEAN.rstrip(),
    "columns reversed": text_of(dict(reversed(TABLE.items()))),
    "pandas index": text_of({"": range(70)} | TABLE),
    "row of units": "x,y,dk,height,time,dwell_s\nnm,nm,aN/nm,nm,s,s\n" + BODY,
    "units twice": CLEAN.replace("\n", "\nnm,nm,aN/nm,nm,s,s\n", 1),
    "units of time alone": CLEAN.replace("\n", "\n-,-,-,-,s,s\n", 1),
    "beside a piezo and a count": text_of(TABLE | {"z_nm": -TIMES_S, "time": range(70)}),
    "beside topography": text_of({"Height (nm)": -TIMES_S} | TABLE),
    "unwritten rows": CLEAN + "0,0,0,0,0,0\n" * 3,
    "a row with no place": CLEAN + ",,,60,999,3\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_is_the_same_however_it_is_saved(tmp_path, form):
    assert_is_list(load_scan(saved(tmp_path, "table.txt", FORMS[form])), TABLE)


@pytest.mark.parametrize(
    ("heading", "name", "scale"),
    [
        ("Height (nm)", "height_nm", 1),
        ("height_um", "height_nm", 1e3),
        ("Tip height [Å]", "height_nm", 0.1),
        ("TipHeight/m", "height_nm", 1e9),
        ("time [ms]", "time_s", 1e-3),
        ("t_s", "time_s", 1),
        ("time_h", "time_s", 3600),
        ("Elapsed time in minutes", "time_s", 60),
        ("t/µs", "time_s", 1e-6),
        ("dwell_ms", "dwell_s", 1e-3),
        ("Dwell time (sec)", "dwell_s", 1),
    ],
)
def test_names_and_units(tmp_path, heading, name, scale):
    columns = {heading: TABLE[name] / scale} | TABLE
    del columns[name]
    assert_is_list(load_table(tmp_path, columns), TABLE)


def lvm(columns, segments):
    rows = [["LabVIEW Measurement", ""], ["Separator", "Tab"], ["***End_of_Header***", ""]]
    for part in np.array_split(np.transpose(list(columns.values())), segments):
        rows += [["***End_of_Header***"], ["X_Value", *columns, "Comment"]]
        rows += [[index, *cells] for index, cells in enumerate(part)]
    return lines_of(rows, "\t")


def write_hdf5(path, columns):
    with h5py.File(path, "w") as file:
        for name, values in columns.items():
            file[f"night/{name}"] = values
        file["log/time_s"] = -TIMES_S


def write_netcdf(path, columns):
    variables = {}
    for name, values in columns.items():
        short_name, _, unit = name.partition("_")
        variables[short_name] = ("time", values, {"units": unit})
    xr.Dataset(variables).to_netcdf(path, engine="h5netcdf")


def write_records(path, columns):
    np.save(path, np.rec.fromarrays(list(columns.values()), names=list(columns)))


CONTAINERS = {
    "a.npz": lambda path, columns: np.savez(path, **columns),
    "a.npy": write_records,
    "a.mat": lambda path, columns: savemat(path, {"scan": columns}),
    "a.h5": write_hdf5,
    "a.nc": write_netcdf,
    "a.lvm": lambda path, columns: path.write_text(lvm(columns, 1)),
    "lines.lvm": lambda path, columns: path.write_text(lvm(dict(sorted(columns.items())), 5)),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_containers_hold_the_same_tables(tmp_path, name):
    CONTAINERS[name](tmp_path / name, TABLE)
    assert_is_list(load_scan(tmp_path / name), TABLE)

    CONTAINERS[name](tmp_path / name, ONCE | {"time_s": TIMES_S[:35]})
    raster = load_scan(tmp_path / name)
    assert_is_pattern(raster)
    np.testing.assert_array_equal(raster.time_s.ravel(), TIMES_S[:35])


def test_one_visit_at_one_height_is_a_raster_with_its_columns(tmp_path):
    heights_nm = 60.7 + np.linspace(-0.01, 0.01, 35)
    columns = ONCE | {"height_nm": heights_nm, "time_s": TIMES_S[:35], "dwell_ms": [500] * 35}
    scan = load_table(tmp_path, {name: values[::-1] for name, values in columns.items()})
    assert_is_pattern(scan)
    np.testing.assert_array_equal(scan.height_nm, np.full((5, 7), 60.7))
    np.testing.assert_array_equal(scan.time_s, TIMES_S[:35].reshape(5, 7))
    np.testing.assert_array_equal(scan.dwell_s, np.full((5, 7), 0.5))


@pytest.mark.parametrize(
    "heading", ["z", "z_nm", "Z height (nm)", "height", "Height (V)", "time", "T (K)", "index"]
)
def test_a_column_that_is_not_plain_leaves_a_raster_as_it_is(tmp_path, heading):
    scan = load_table(tmp_path, ONCE | {heading: TIMES_S[:35] - 9})
    assert_is_pattern(scan)
    assert [getattr(scan, name) for name in COLUMNS] == [None] * 3


def test_an_image_called_height_is_no_height(tmp_path):
    np.savez(tmp_path / "a.npz", dk_aN_per_nm=DK, x_nm=X_NM, y_nm=Y_NM, height_nm=DK)
    scan = load_scan(tmp_path / "a.npz")
    assert_is_pattern(scan)
    assert scan.height_nm is None


@pytest.mark.parametrize(("name", "cell"), [("time_s", "noon"), ("time_s", ""), ("dwell_s", 0)])
def test_a_raster_does_without_a_faulty_time_or_dwell_but_a_list_does_not(tmp_path, name, cell):
    with pytest.warns(SpinlibWarning, match=f"'{name}' is not used"):
        scan = load_table(tmp_path, changed(ONCE | {name: [1] * 35}, name, 4, cell))
    assert_is_pattern(scan)
    assert getattr(scan, name) is None

    with pytest.raises(InputError, match="Point 5 has|Line 6"):
        load_table(tmp_path, changed(TABLE, name, 4, cell))


def test_an_aborted_raster_has_a_time_for_every_pixel(tmp_path):
    columns = {name: values[:31] for name, values in (ONCE | {"time_s": TIMES_S}).items()}
    with pytest.warns(SpinlibWarning, match="4 of 35 pixels"):
        scan = load_table(tmp_path, columns)
    np.testing.assert_array_equal(scan.time_s.ravel(), np.minimum(TIMES_S[:35], TIMES_S[30]))


def test_rows_that_only_repeat_others_are_no_second_visit(tmp_path):
    columns = TWICE | {"dk_aN_per_nm": np.tile(ONCE["dk_aN_per_nm"], 2), "time_s": TIMES_S}
    assert_is_pattern(load_table(tmp_path, columns))


def test_a_column_of_constant_errors_is_arranged_as_its_signal_is(tmp_path):
    columns = TWICE | {"time_s": TIMES_S, "sd_aN_per_nm": np.full(70, 0.05)}
    noise = load_table(tmp_path, columns, channel="sd")
    assert noise.dk_aN_per_nm.tolist() == [0.05] * 70


LISTS = {
    "lines at alternate heights": ONCE | {"height_nm": np.repeat([60, 61, 60, 61, 60], 7)},
    "twice at one height": TWICE | {"height_nm": [60] * 70},
    "twice with times": TWICE | {"time_s": TIMES_S[::-1]},
    "scattered": SCATTER | {"time_s": TIMES_S},
    "a few scattered": {name: values[:9] for name, values in (TABLE | SCATTER).items()}
    | {"height_nm": [60] * 9},
    "a ramp of heights": ONCE | {"height_nm": np.linspace(60, 60.1, 35)},
}


@pytest.mark.parametrize("name", LISTS)
def test_what_is_no_raster_is_a_list_in_the_files_order(tmp_path, name):
    (scan,) = load_scans(saved(tmp_path, "table.csv", text_of(LISTS[name])))
    assert_is_list(scan, LISTS[name])


REFUSED = {
    "comes twice.*time_s.*list of readings": TWICE,
    "comes twice.*time_s": TWICE | {"time": TIMES_S, "dwell_s": TABLE["dwell_s"]},
    "not lie on a grid.*time_s.*list of readings": SCATTER,
    "Point 3 has a height of -2 nm.*positive.*gap from the tip's surface": changed(
        TABLE, "height_nm", 2, -2
    ),
    r"height of 6e\+10 nm": TWICE | {"height_m": HEIGHTS_NM},
    "Point 3 has a value but lacks 'height_nm'": changed(TABLE, "height_nm", 2, ""),
    "Point 3 has a value but lacks x or y": changed(TABLE, "x_nm", 2, ""),
    "could be the tip's height": TWICE | {"height_um": HEIGHTS_NM, "Height (nm)": HEIGHTS_NM},
    "Every reading has y = 2": TABLE | {"y_nm": [2] * 70},
    "Every reading is missing": TABLE | {"dk_aN_per_nm": [np.nan] * 70},
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals(tmp_path, cause):
    with pytest.raises(InputError, match=f"table.csv: .*{cause}"):
        load_table(tmp_path, REFUSED[cause])


def test_a_height_at_every_pixel_may_be_topography(tmp_path):
    heights_nm = 5 + np.sin(np.arange(35))
    with pytest.warns(SpinlibWarning, match="read as the tip's height.*tip_height_nm"):
        load_table(tmp_path, ONCE | {"Height (nm)": heights_nm})
    assert not load_table(tmp_path, ONCE | {"tip_height_nm": heights_nm}).is_raster
    assert load_table(tmp_path, ONCE | {"topography": heights_nm}).is_raster


@pytest.mark.parametrize("name", ["a.csv", "a.npz"])
def test_a_condition_is_never_mistaken_for_a_signal_without_a_unit(tmp_path, name):
    columns = TABLE | {"lockin": TABLE["dk_aN_per_nm"]}
    del columns["dk_aN_per_nm"]
    saved(tmp_path, "a.csv", text_of(columns))
    np.savez(tmp_path / "a.npz", **columns)
    assert_is_list(load_scan(tmp_path / name, unit="aN/nm"), TABLE)


def test_a_height_is_the_channel_if_it_is_alone_or_asked_for(tmp_path):
    alone = {"x_nm": ONCE["x_nm"], "y_nm": ONCE["y_nm"], "Height (nm)": ONCE["dk_aN_per_nm"]}
    beside = alone | {"df_Hz": TIMES_S[:35]}
    for columns, channel in ((alone, None), (beside, "height"), (beside, 1)):
        with pytest.warns(SpinlibWarning, match="values in nm"):
            scan = load_table(tmp_path, columns, channel=channel, unit="aN/nm")
        assert_is_pattern(scan)
        assert scan.height_nm is None


def test_jitter_in_places_and_heights_is_taken_out(tmp_path):
    rng = np.random.default_rng(1)
    jitter_nm = {"x_nm": 0.02, "y_nm": 0.02, "height_nm": 0.01}
    jittered = {name: TABLE[name] + rng.uniform(-nm, nm, 70) for name, nm in jitter_nm.items()}
    scan = load_table(tmp_path, TABLE | jittered)
    for name, lines in (("x_nm", 7), ("y_nm", 5), ("height_nm", 2)):
        assert np.unique(getattr(scan, name)).size == lines
        np.testing.assert_allclose(getattr(scan, name), TABLE[name], atol=jitter_nm[name])


def test_rounded_places_are_evened_as_a_rasters_are(tmp_path):
    thirds = {"x_nm": (TABLE["x_nm"] * 2 / 3).round(2)}
    first_visit = {name: values[:35] for name, values in (TABLE | thirds).items()}
    x_nm = np.unique(load_table(tmp_path, TABLE | thirds).x_nm)
    np.testing.assert_array_equal(x_nm, load_table(tmp_path, first_visit).x_nm)
    np.testing.assert_allclose(np.diff(x_nm), 1 / 3, rtol=2e-3)


def test_patches_far_apart_are_not_taken_for_jitter(tmp_path):
    corners_nm = np.random.default_rng(2).choice([-100, 100], (2, 70))
    columns = TABLE | {"x_nm": SCATTER["x_nm"] + corners_nm[0]}
    columns |= {"y_nm": SCATTER["y_nm"] + corners_nm[1]}
    assert_is_list(load_table(tmp_path, columns), columns)


def test_a_missing_reading_keeps_its_place_and_needs_no_height(tmp_path):
    columns = changed(changed(TABLE, "dk_aN_per_nm", 40, ""), "height_nm", 40, 0)
    with pytest.warns(SpinlibWarning, match="1 of 70 readings are missing"):
        scan = load_table(tmp_path, columns)
    assert_is_list(scan, changed(TABLE, "dk_aN_per_nm", 40, np.nan))


def test_a_filled_in_end_is_found_in_the_order_of_time(tmp_path):
    is_filled = np.arange(70) >= 62
    columns = TABLE | {"dk_aN_per_nm": np.where(is_filled, 0.5, TABLE["dk_aN_per_nm"])}
    order = np.random.default_rng(3).permutation(70)
    with pytest.warns(SpinlibWarning, match="last 8 readings are all 0.5|8 of 70"):
        scan = load_table(tmp_path, {name: values[order] for name, values in columns.items()})
    np.testing.assert_array_equal(scan.measured, ~is_filled[order])


def test_a_height_cut_short_is_not_believed(tmp_path):
    columns = TWICE | {"height_nm": HEIGHTS_NM}
    with pytest.warns(SpinlibWarning, match="truncated"):
        scan = load_scan(saved(tmp_path, "a.csv", text_of(columns).removesuffix("0.7\n")))
    assert_is_list(scan, {name: values[:-1] for name, values in columns.items()})


def test_options_of_a_list(tmp_path):
    bare = {name.removesuffix("_nm") if name[0] in "xy" else name: TABLE[name] for name in TABLE}
    with pytest.raises(InputError, match=r"give --xy-unit [^-]*$"):
        load_table(tmp_path, bare)
    in_angstrom = TABLE | {"x_nm": TABLE["x_nm"] / 10, "y_nm": TABLE["y_nm"] / 10}
    assert_is_list(load_table(tmp_path, bare, xy_unit="Å"), in_angstrom)
    with pytest.warns(SpinlibWarning, match="in nm; it is read as Å"):
        assert_is_list(load_table(tmp_path, TABLE, xy_unit="Å"), in_angstrom)
    with pytest.warns(SpinlibWarning, match="span .* Check the unit"):
        load_table(tmp_path, bare, xy_unit="m")

    scan = load_table(tmp_path, TABLE, swing_deg=20, lines_along="y", travel="backward")
    assert (scan.swing_deg, scan.lines_along, scan.travel) == (20, "y", "backward")
    for name, value in (("pixel_nm", 1), ("first_row", "top"), ("trace", "backward")):
        with pytest.raises(InputError, match="--" + name.replace("_", "-")):
            load_table(tmp_path, TABLE, **{name: value})


def test_a_turn_takes_each_readings_conditions_with_it(tmp_path):
    turned = TABLE | {"x_nm": TABLE["y_nm"], "y_nm": -TABLE["x_nm"]}
    assert_is_list(load_table(tmp_path, TABLE, cantilever_axis="y"), turned)

    raster = load_table(tmp_path, ONCE | {"time_s": ONCE["dk_aN_per_nm"]}, cantilever_axis="y")
    assert raster.time_s.shape == (7, 5)
    np.testing.assert_array_equal(raster.time_s, raster.dk_aN_per_nm)


def test_the_limit_on_a_lists_length_holds(tmp_path, monkeypatch):
    save_scan(Scan(**TABLE), tmp_path / "own.csv")
    monkeypatch.setattr(refusals, "MAX_POINTS", 69)
    for path in (saved(tmp_path, "a.csv", CLEAN), tmp_path / "own.csv"):
        with pytest.raises(InputError, match="70 readings, and the limit is 69"):
            load_scan(path)


MADE = {
    "experiment": Experiment(b1_mT=0.05, spin_label="nitroxide_15N", t1_ms=1 / 3),
    "seed": 2**63 - 1,
    "title": 'Höhe, "x" and y',
    "swing_deg": -15.5,
    "lines_along": "y",
    "travel": "backward",
}
ROUGH_NM = 60 + RNG.uniform(0, 0.01, 70)
SCANS = {
    "a list": Scan(**TABLE, **MADE),
    "a list without columns": Scan(**SCATTER),
    "a list that could be a raster": Scan(**ONCE),
    "a list that could be snapped": Scan(
        **TWICE | {"x_nm": TWICE["x_nm"] + ROUGH_NM}, height_nm=ROUGH_NM
    ),
    "a list that ends in zeros": Scan(np.r_[np.nan, 1:9, [0] * 9], [1, 0] * 9, [2, 0] * 9),
    "a raster with times": Scan(DK, (X_NM * 2 / 3).round(2), Y_NM, time_s=DK),
    "a raster at many heights": Scan(DK, X_NM, Y_NM, height_nm=60 + DK, dwell_s=DK, **MADE),
}


def assert_same(scan, expected):
    for name in ARRAYS:
        np.testing.assert_array_equal(getattr(scan, name), getattr(expected, name), strict=True)
    for name in MADE:
        assert getattr(scan, name) == getattr(expected, name)


@pytest.mark.parametrize("suffix", [".nc", ".csv", ".npz"])
@pytest.mark.parametrize("name", SCANS)
def test_a_saved_scan_comes_back_to_the_last_bit(tmp_path, name, suffix):
    save_scan(SCANS[name], tmp_path / f"a{suffix}")
    assert_same(load_quietly(tmp_path / f"a{suffix}"), SCANS[name])


@pytest.mark.parametrize("name", ["a list without columns", "a raster with times"])
def test_an_image_format_refuses_more_than_an_image(tmp_path, name):
    with pytest.raises(InputError, match="Save this scan as .nc, .csv or .npz"):
        save_scan(SCANS[name], tmp_path / "a.gsf")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
def test_a_saved_table_outlasts_a_spreadsheet(tmp_path, quoting):
    scan = replace(SCANS["a list"], title="night 3")
    save_scan(scan, tmp_path / "a.csv")
    rows = csv.reader((tmp_path / "a.csv").read_text().splitlines())
    again = io.StringIO()
    csv.writer(again, delimiter=";", quoting=quoting).writerows(
        (row + [""] * 5)[:6] for row in rows
    )
    assert_same(load_scan(saved(tmp_path, "b.csv", again.getvalue(), "utf-8-sig")), scan)


def test_a_saved_raster_may_be_sorted_or_transposed(tmp_path):
    scan = Scan(DK, X_NM, Y_NM, time_s=2 * DK, **MADE)
    save_scan(scan, tmp_path / "a.csv")
    lines = (tmp_path / "a.csv").read_text("utf-8").splitlines(keepends=True)
    sorted_text = "".join(lines[:-35] + sorted(lines[-35:]))
    assert_same(load_scan(saved(tmp_path, "b.csv", sorted_text)), scan)

    save_scan(scan, tmp_path / "a.nc")
    dataset = xr.load_dataset(tmp_path / "a.nc", engine="h5netcdf")
    dataset.transpose().sortby("y_nm", False).to_netcdf(tmp_path / "b.nc", engine="h5netcdf")
    assert_same(load_scan(tmp_path / "b.nc"), scan)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("format_version: 5", "format_version: 6", "map format 6.*Upgrade"),
        ("seed: 9", "seed: a", "gives seed as"),
        ("b1_mT=0.05", "b1_mT=high", "b1_mT"),
        ("b1_mT=", "b2_mT=", "b2_mT"),
    ],
)
def test_a_saved_tables_comments_are_checked(tmp_path, old, new, cause):
    save_scan(SCANS["a list"], tmp_path / "a.csv")
    text = (tmp_path / "a.csv").read_text("utf-8").replace(old, new)
    with pytest.raises(InputError, match=cause):
        load_scan(saved(tmp_path, "b.csv", text))


@pytest.mark.parametrize("name", SCANS)
def test_a_dataset_holds_a_scan_in_any_group_of_a_file(tmp_path, name):
    scan = SCANS[name]
    write_groups(tmp_path / "a.nc", {"seen": to_group(scan)})
    with xr.open_datatree(tmp_path / "a.nc", engine="h5netcdf") as tree:
        assert tree["seen"].dk_aN_per_nm.dims == dimensions_of(scan)
        assert set(tree["seen"].coords) == {"x_nm", "y_nm"}
        fields = {field: getattr(scan, field) for field in MADE}
        assert_same(from_dataset(tree["seen"], **fields), scan)


def test_convert_describes_a_list(tmp_path, capsys):
    source = saved(tmp_path, "a.csv", CLEAN)
    assert main(["convert", str(source), "-o", str(tmp_path / "a.nc"), "--set", "b1_mT=0.05"]) == 0
    said = capsys.readouterr().out
    assert "70 readings at 35 places over 3 x 3.2 nm, at 2 heights of 60 to 60.7 nm" in said

    scan = load_scan(tmp_path / "a.nc")
    assert_is_list(scan, TABLE)
    assert scan.experiment == Experiment(b1_mT=0.05)


def test_reconstruct_is_handed_the_list_and_its_errors(tmp_path, monkeypatch, capsys):
    def fit(scans, experiments, noise_aN_per_nm, **_):
        assert_is_list(scans[0], TABLE)
        np.testing.assert_array_equal(noise_aN_per_nm, [1 + TIMES_S])
        raise InputError("The fit was reached.")

    monkeypatch.setattr(spinlib, "reconstruct", fit)
    source = saved(tmp_path, "a.csv", text_of(TABLE | {"sd_aN_per_nm": 1 + TIMES_S}))
    command = ["reconstruct", str(source), "-o", str(tmp_path / "out"), "--set", "height_nm=50"]
    assert main([*command, "--channel", "dk", "--noise-channel", "sd"]) == 2
    said = capsys.readouterr()
    assert "The fit was reached" in said.err
    assert "in place of height_nm" in said.out
