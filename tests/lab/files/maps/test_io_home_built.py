"""What home-built instruments write is read, and other formats are named."""

import gzip

import h5py
import numpy as np
import pytest
import xarray as xr
from io_support import (
    DK,
    POINTS,
    TOP_DOWN,
    X_NM,
    Y_NM,
    assert_is_pattern,
    gwy,
    gwy_image,
    gwy_object,
    gwy_text,
    lines_of,
    saved,
    sxm,
)
from scipy.io import savemat
from scipy.sparse import csc_matrix

from spinlib import InputError, SpinlibWarning, load_scan, load_scans, load_spins

pytestmark = pytest.mark.filterwarnings("error::spinlib.SpinlibWarning")

NAMED = {"dk_aN_per_nm": DK, "x_nm": X_NM, "y_nm": Y_NM}
COLUMNS = dict(zip(("x_nm", "y_nm", "dk_aN_per_nm"), np.transpose(POINTS), strict=True))
RECORDS = np.rec.fromarrays(list(COLUMNS.values()), names=list(COLUMNS))
LAYOUTS = {
    "plain": NAMED,
    "in a group": {f"night/scan/{name}": array for name, array in NAMED.items()},
    "axes above": {"scan/dk_aN_per_nm": DK, "x_nm": X_NM, "y_nm": Y_NM},
    "axes apart": {"data/dk_aN_per_nm": DK, "axes/x_nm": X_NM, "axes/y_nm": Y_NM},
    "axes of length one": {
        "dk_aN_per_nm": DK[None, ..., None],
        "x_nm": X_NM[None],
        "y_nm": Y_NM[:, None],
    },
    "beside a lock-in": NAMED | {"X": DK + 1, "Y": DK - 1, "stack": np.ones((2, 5, 7)), "gain": 3},
    "meshes": dict(zip(NAMED, (DK, *np.meshgrid(X_NM, Y_NM)), strict=True)),
    "points": COLUMNS | {"time": np.arange(35)},
}


def write_hdf5(path, arrays, matlab=False):
    with h5py.File(path, "w", userblock_size=512 * matlab) as file:
        for name, array in arrays.items():
            file[name] = np.atleast_2d(array).T if matlab else array
            if matlab:
                file[name].attrs["MATLAB_class"] = np.bytes_("double")
        file["note"] = "4 K"
    if matlab:
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file")
    return path


def write_mat(path, arrays, **options):
    structs = {"note": "4 K", "unread": csc_matrix(np.eye(3))}
    for name, array in arrays.items():
        *groups, leaf = name.split("/")
        inner = structs
        for group in groups:
            inner = inner.setdefault(group, {})
        inner[leaf] = array
    savemat(path, structs, **options)


WRITERS = {
    "a.h5": write_hdf5,
    "7.3.mat": lambda path, arrays: write_hdf5(path, arrays, matlab=True),
    "7.mat": lambda path, arrays: write_mat(path, arrays, do_compression=True),
    "a.npz": lambda path, arrays: np.savez(path, **arrays),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_named_arrays(tmp_path, name, layout):
    WRITERS[name](tmp_path / name, LAYOUTS[layout])
    assert_is_pattern(load_scan(tmp_path / name))


def test_records_old_matlab_files_and_a_lone_array(tmp_path):
    write_hdf5(tmp_path / "a.h5", {"table": RECORDS})
    np.save(tmp_path / "a.npy", RECORDS)
    write_mat(tmp_path / "4.mat", NAMED, format="4")
    saved(tmp_path, "text.mat", "x_nm y_nm dk_aN_per_nm\n" + lines_of(POINTS, " "))
    for path in tmp_path.iterdir():
        assert_is_pattern(load_scan(path))
    np.save(tmp_path / "b.npy", DK[None, :, :, None])
    bare = {"unit": "aN/nm", "pixel_nm": (0.5, 0.8), "first_row": "bottom"}
    assert_is_pattern(load_scan(tmp_path / "b.npy", **bare))
    np.save(tmp_path / "b.npy", [DK, DK])
    with pytest.raises(InputError, match=r"\(2, 5, 7\). Save one map"):
        load_scan(tmp_path / "b.npy", **bare)


def test_a_lock_ins_images_are_no_meshes(tmp_path):
    outputs = dict(zip("XY", np.random.default_rng(0).normal(size=(2, 5, 7)), strict=True))
    write_mat(tmp_path / "a.mat", outputs)
    scan = load_scan(tmp_path / "a.mat", channel="Y", unit="aN/nm", pixel_nm=1, first_row="bottom")
    np.testing.assert_array_equal(scan.dk_aN_per_nm, outputs["Y"])


def test_each_group_has_its_own_axes_units_and_angle(tmp_path):
    arrays = {"one/k": DK, "one/x": X_NM, "one/y": Y_NM, "two/k": DK.T, "two/x": X_NM * 10}
    path = write_hdf5(tmp_path / "a.hdf", arrays | {"two/y": Y_NM * 10})
    with h5py.File(path, "a") as file:
        for group, length in (("one", "nm"), ("two", np.array([b"A"]))):
            for name, unit in zip("kxy", (np.bytes_("aN/nm"), length, length), strict=True):
                file[group][name].attrs["Units"] = unit
        file["two"].attrs["scan_angle_deg"] = 30
    with pytest.raises(InputError, match="1: one/k .*2: two/k .*--channel"):
        load_scan(path)
    assert_is_pattern(load_scan(path, channel="/one/k"))
    with pytest.raises(InputError, match="--layout transposed"):
        load_scan(path, channel="two/k")
    with pytest.raises(InputError, match="rotated.*30°"):
        load_scan(path, channel="two/k", layout="transposed")
    assert_is_pattern(load_scan(path, channel="two/k", layout="transposed", swing_deg=0))


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdf_dimensions(tmp_path, engine):
    def written(dimensions, **axes):
        variable = (("time", *dimensions), DK.T[None], {"units": "aN/nm"})
        group = "scan" if engine == "h5netcdf" else None
        xr.Dataset({"k": variable}, axes).to_netcdf(tmp_path / "a.nc", engine=engine, group=group)
        return tmp_path / "a.nc"

    nm = {"units": "nm"}
    marked = {"u": ("u", X_NM, nm | {"axis": "X"}), "v": ("v", Y_NM, nm | {"axis": "Y"})}
    assert_is_pattern(load_scan(written("uv", **marked)))
    assert_is_pattern(load_scan(written("xy"), pixel_nm=(0.5, 0.8), first_row="bottom"))
    path = written("uv", u=("u", X_NM, nm), v=("v", Y_NM, nm))
    with pytest.raises(InputError, match="dimensions.*--layout"):
        load_scan(path)
    assert_is_pattern(load_scan(path, layout="transposed"))


def test_a_filter_that_is_not_installed_is_no_damage(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("k", data=DK, compression=32001, allow_unknown_filter=True)
    with pytest.raises(InputError, match="compressed with.*gzip"):
        load_scan(tmp_path / "a.h5")


def lvm(names=("x", "y", "dk"), segments=1, times="One", separator="\t", decimal="."):
    """As NI's specification has it, with a remark on one row only."""

    def row(first, cells):
        spread = [c for cell in cells for c in (first, cell)]
        return spread if times == "Multi" else [first, *cells]

    rows = [["LabVIEW Measurement", ""], ["Separator", "Tab" if separator == "\t" else "Comma"]]
    rows += [["X_Columns", times], ["***End_of_Header***", ""]]
    for part in np.array_split(POINTS, segments):
        rows += [["", ""], ["***Start_Special***"], [1, 2, 3, 4], ["***End_Special***"]]
        rows += [["Samples", 35, 35, 35], ["Y_Unit_Label", *row("", ("nm", "nm", "aN/nm"))[1:]]]
        rows += [["X0", 0, 0, 0], ["***End_of_Header***"], [*row("X_Value", names), "Comment"]]
        rows += [row("" if times == "No" else i, point) for i, point in enumerate(part)]
        rows[-2].append("lost lock")
    return lines_of(rows, separator).replace(".", decimal).replace("\n", "\r\n")


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"segments": 5},
        {"times": "Multi"},
        {"times": "No"},
        {"separator": ","},
        {"decimal": ","},
    ],
    ids=str,
)
def test_labview(tmp_path, form):
    assert_is_pattern(load_scan(saved(tmp_path, "a.lvm", lvm(**form))))


def test_labview_channels_without_names(tmp_path):
    path = saved(tmp_path, "a.lvm", lvm(("Untitled", "Untitled 1", "Untitled 2"), segments=2))
    assert_is_pattern(load_scan(path, unit="aN/nm", xy_unit="nm"))


TABLES = {
    "lock-in": "t (s),x (nm),y (nm),X (V),Y (V),dk (aN/nm)\n"
    + lines_of((9, x, y, 1, 2, v) for x, y, v in POINTS),
    "lock-in without units": "X,Y,x_nm,y_nm,dk_aN_per_nm\n" + lines_of((1, 2, *p) for p in POINTS),
    "rare remarks": "x_nm,y_nm,dk_aN_per_nm,note\n" + lines_of([(*POINTS[0], "ok"), *POINTS[1:]]),
    "WSxM": "WSxM file copyright UAM\nWSxM ASCII XYZ file\nX[nm]\t\tY[nm]\t\tZ[aN/nm]\n\n"
    + lines_of(POINTS, "\t"),
    "ruled": "x_nm | y_nm | dk_aN_per_nm\n-----|-----|---\n" + lines_of(POINTS, " | "),
    "dashes": "x_nm,y_nm,dk_aN_per_nm\n-,-,-\n" + lines_of(POINTS),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables(tmp_path, name):
    assert_is_pattern(load_scan(saved(tmp_path, "a.txt", TABLES[name])))


def test_a_row_of_dashes_is_no_spin(tmp_path):
    path = saved(tmp_path, "a.csv", "site,x_nm,y_nm,z_nm\n,-,-,-\nloop two,1,2,3\n")
    assert load_spins(path).tolist() == [[1, 2, 3]]


SIGNAL = ("dk", "aN/nm", "both", TOP_DOWN)


def test_nanonis_tags_that_are_not_needed_may_be_anything(tmp_path):
    odd = ":REC_TEMP:\n:BIAS:\nN/A\n:ACQ_TIME:\n:Z-CONTROLLER:\n\tName\ton\n\t\t0\n"
    assert_is_pattern(load_scan(saved(tmp_path, "a.sxm", sxm([SIGNAL], extra=odd))))
    one_trace = -4 * DK.size
    sliced = sxm([SIGNAL], extra=":ACQ_TIME:\nN/A\n")[:one_trace]
    assert_is_pattern(load_scan(saved(tmp_path, "a.sxm", sliced)))
    with pytest.raises(InputError, match="truncated"):
        load_scan(saved(tmp_path, "a.sxm", sxm([SIGNAL])[:one_trace]))


def test_nanonis_version_1_has_its_sizes_swapped(tmp_path):
    old = sxm([SIGNAL], pixels="5 7").replace(b"VERSION:\n2", b"VERSION:\n1")
    with pytest.warns(SpinlibWarning, match="version 1.*7 × 5"):
        assert_is_pattern(load_scan(saved(tmp_path, "a.sxm", old)))


def test_a_nanonis_scan_saved_by_gwyddion_keeps_its_traces_and_angle(tmp_path):
    meta = gwy_object("GwyContainer", gwy_text("Scan::Scanfield", "1E-7;2E-7;5E-8;5E-8;90E+0"))
    channels = [
        gwy_image(f"/{n}/data", n * TOP_DOWN, "aN/nm")
        + gwy_text(f"/{n}/data/title", f"dk ({trace})")
        + f"/{n}/meta\0o".encode()
        + meta
        for n, trace in enumerate(("Forward", "Backward"), 1)
    ]
    path = saved(tmp_path, "a.gwy", gwy(*channels))
    with pytest.raises(InputError, match="rotated.*90°"):
        load_scan(path)
    scans = load_scans(path, trace="both", cantilever_axis="x")
    np.testing.assert_allclose([scan.dk_aN_per_nm for scan in scans], [DK, 2 * DK])
    with pytest.raises(InputError, match="no trace called mean"):
        load_scan(path, trace="mean", channel=1)


BYTES = bytes(range(256))
REMARKS = b"Remark: 1 2\r\n" * 700
OTHER = {
    "a.stp": (b"WSxM file copyright UAM\r\nSxM Image file\r\n" + REMARKS + BYTES, "WSxM.*Gwyddion"),
    "a.001": (b"\\*File list\r\n" + REMARKS + BYTES, "Nanoscope"),
    "a.sm4": (b"8\0" + "STiMage 005".encode("utf-16-le") + BYTES, "RHK"),
    "a.Df_mtrx": (b"ONTMATRX0101" + BYTES, "Omicron"),
    "a.dat": (b"[Paramco32]\r\nDAC-Type=20\r\n" + REMARKS, "Createc"),
    "a.3ds": (b'Grid dim="7 x 5"\r\n' + BYTES, "Nanonis grid"),
    "a.itx": (b"IGOR\rWAVES/N=(2,2) df\rBEGIN\r1 2\r3 4\rEND\r", "Igor text"),
    "a.ibw": (b"\x05\0" + BYTES, "Igor binary"),
    "a.tdms": (b"TDSm" + BYTES, "TDMS"),
    "a.tiff": (b"II*\0" + BYTES, "TIFF"),
    "a.nc": (b"CDF\x05" + BYTES, "CDF-5.*nccopy"),
    "a.csv.gz": (gzip.compress(b"1 2\n3 4\n"), "Unpack"),
    "a.sxm": (b"<!DOCTYPE html><html>", "web page"),
    "a.own": (REMARKS + BYTES, "binary"),
    "a.csv": (b"1,2,3\n4,5\n6,7,8\n9,1,2\n", "Line 2 has 2 cells"),
}


@pytest.mark.parametrize("name", [*OTHER, "gxsm.nc"])
def test_sound_files_are_named_and_not_called_damaged(tmp_path, name):
    gxsm = xr.Dataset({"FloatField": (("dimy", "dimx"), DK), "rangex": 3.0})
    content, cause = OTHER.get(name) or (bytes(gxsm.to_netcdf(engine="scipy")), "GXSM.*Gwyddion")
    with pytest.raises(InputError, match=cause) as refusal:
        load_scan(saved(tmp_path, name, content))
    assert not {"damaged", "truncated"} & {*str(refusal.value).replace(".", " ").split()}


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_is_cut_short_is_called_so(tmp_path, name):
    WRITERS[name](tmp_path / name, NAMED)
    with pytest.raises(InputError, match="truncated"):
        load_scan(saved(tmp_path, name, (tmp_path / name).read_bytes()[:-40]))
