"""Instrument formats: one asymmetric pattern must come out of each the same way up."""

import io
import struct
import zipfile

import numpy as np
import pytest
import xarray as xr
from io_support import (
    DK,
    HEIGHT_NM,
    POINTS,
    SHARED,
    TOP_DOWN,
    WIDTH_NM,
    X_NM,
    Y_NM,
    assert_is_pattern,
    gsf,
    gwy,
    gwy_image,
    gwy_object,
    gwy_text,
    load_quietly,
    needs_shared,
    pattern,
    saved,
    sxm,
)

from spinlib import Experiment, InputError, SpinlibWarning, load_scan, load_scans

pytestmark = pytest.mark.filterwarnings("error::spinlib.SpinlibWarning")

HEIGHT = ("Z", "m", "both", np.ones_like(DK))
SIGNAL = ("dk", "N/m", "both", TOP_DOWN * 1e-9)
GWY_SIGNAL = gwy_image("/3/data", TOP_DOWN * 1e-9) + gwy_text("/3/data/title", "dk")


@pytest.mark.parametrize("direction", ["up", "down"])
@pytest.mark.parametrize("trace", [None, "forward", "backward", "mean"])
def test_sxm_in_either_direction_and_trace(tmp_path, direction, trace):
    path = saved(tmp_path, "a.SXM", sxm([HEIGHT, SIGNAL], direction, extra=":Note:\n4 °C\n"))
    assert_is_pattern(load_scan(path, trace=trace))


def test_sxm_traces_are_told_apart(tmp_path):
    backward = (3e-9 * DK[:, ::-1]).astype(">f4").tobytes()
    path = saved(tmp_path, "a.sxm", sxm([SIGNAL])[: -len(backward)] + backward)
    for trace, factor in ((None, 1), ("backward", 3), ("mean", 2)):
        np.testing.assert_allclose(load_scan(path, trace=trace).dk_aN_per_nm, factor * DK, 2e-7)
    both = [scan.dk_aN_per_nm for scan in load_scans(path, trace="both")]
    np.testing.assert_allclose(both, [DK, 3 * DK], 2e-7)
    assert len(load_scans(path)) == 1


@pytest.mark.parametrize("only", ["forward", "backward"])
def test_sxm_channels_with_one_trace(tmp_path, only):
    channels = [("Z", "m", "forward", DK), ("dk", "N/m", only, SIGNAL[3]), HEIGHT]
    path = saved(tmp_path, "a.sxm", sxm(channels))
    assert_is_pattern(load_scan(path))
    with pytest.raises(InputError, match="has no .* trace"):
        load_scan(path, trace="mean")


@pytest.mark.parametrize("order", "<>")
def test_sxm_that_says_little_endian_may_be_either(tmp_path, order):
    path = saved(tmp_path, "a.sxm", sxm([SIGNAL], order=order, says="LSBFIRST"))
    assert_is_pattern(load_scan(path))


def test_frequency_shift_converts_with_the_given_cantilever(tmp_path):
    k_aN_per_nm = 2.5e5
    f_Hz = 8000.0
    resonance = ":Oscillation Control>Center Frequency (Hz):\n8E+3\n"
    shift = ("df", "Hz", "both", TOP_DOWN * f_Hz / (2 * k_aN_per_nm))
    path = saved(tmp_path, "a.sxm", sxm([shift], extra=resonance))
    scan = load_scan(path, experiment=Experiment(spring_aN_per_nm=k_aN_per_nm, f_c_kHz=8))
    assert_is_pattern(scan)
    assert scan.experiment is None
    with pytest.warns(SpinlibWarning, match="paper's cantilever|resonance at 8 kHz") as caught:
        load_scan(path)
    assert len(caught) == 2


def test_choosing_a_channel(tmp_path):
    path = saved(tmp_path, "a.sxm", sxm([HEIGHT, ("Freq_Shift", "Hz", "both", DK), SIGNAL]))
    with pytest.raises(InputError, match=r"2: Freq_Shift \(Hz\), 3: dk \(N/m\).*--channel"):
        load_scan(path)
    for channel in ("dk", "DK", 3):
        assert_is_pattern(load_scan(path, channel=channel))
    assert load_quietly(path, channel="freq shift").title == "Freq_Shift"
    with pytest.raises(InputError, match="Did you mean 'Freq_Shift'"):
        load_scan(path, channel="FreqShft")
    with pytest.raises(InputError, match="in m, which is not a force gradient"):
        load_scan(path, channel="Z")


ROTATED = {
    "a.sxm": sxm([SIGNAL], angle=30),
    "a.gsf": gsf(Rotation="30 deg"),
    "a.gwy": gwy(GWY_SIGNAL, b"/3/meta\0o" + gwy_object("GwyContainer", gwy_text("Angle", "30"))),
}


@pytest.mark.parametrize("name", ROTATED)
def test_rotated_scan_needs_the_cantilevers_axis(tmp_path, name):
    path = saved(tmp_path, name, ROTATED[name])
    with pytest.raises(InputError, match="rotated.*30°.*--cantilever-axis"):
        load_scan(path)
    assert_is_pattern(load_scan(path, cantilever_axis="x"))
    scan = load_scan(path, swing_deg=30)
    assert_is_pattern(scan)
    assert (scan.swing_deg, scan.lines_along) == (30, "x")
    with pytest.raises(InputError, match="Give one"):
        load_scan(path, swing_deg=30, cantilever_axis="y")


def test_cantilever_along_y_turns_the_map_without_mirroring_it(tmp_path):
    scan = load_scan(saved(tmp_path, "a.sxm", sxm([SIGNAL], angle=90)), cantilever_axis="y")
    np.testing.assert_allclose(scan.x_nm, Y_NM, atol=1e-9)
    np.testing.assert_allclose(scan.dk_aN_per_nm, pattern(-scan.y_nm[:, None], scan.x_nm), 2e-7)
    assert (scan.swing_deg, scan.lines_along) == (None, "y")


def test_aborted_scan_is_masked(tmp_path):
    image = SIGNAL[3].copy()
    image[:2] = np.nan
    with pytest.warns(SpinlibWarning, match="14 of 35 pixels"):
        scan = load_scan(saved(tmp_path, "a.sxm", sxm([("dk", "N/m", "both", image)])))
    assert scan.measured.all(axis=1).tolist() == [True, True, True, False, False]


def test_scan_padded_with_zeros_is_masked_but_a_sparse_one_is_not(tmp_path):
    image = np.random.default_rng(0).normal(size=(20, 20))
    image.flat[-45:] = 0
    with pytest.warns(SpinlibWarning, match="not scanned|45 of 400"):
        scan = load_scan(saved(tmp_path, "a.gsf", gsf(image)))
    np.testing.assert_array_equal(scan.measured, image[::-1] != 0)
    assert load_scan(saved(tmp_path, "b.gsf", gsf(image * (image > 1)))).measured.all()


@pytest.mark.parametrize("title", ["a", "ab", "abc", "abcd", "k = 1 at 4 °C"])
def test_gsf_with_any_padding_and_title(tmp_path, title):
    scan = load_scan(saved(tmp_path, "a.gsf", gsf(Title=title, encoding="cp1252")))
    assert_is_pattern(scan)
    assert scan.title == title


def test_gsf_without_size_or_units_names_the_flags(tmp_path):
    path = saved(tmp_path, "a.gsf", gsf(XReal=None, YReal=None, XYUnits=None, ZUnits=None))
    with pytest.raises(InputError, match="--unit.*--pixel-nm"):
        load_scan(path)
    assert_is_pattern(load_scan(path, unit="N/m", pixel_nm=(0.5, 0.8)))


def test_overriding_the_file_warns_or_is_refused(tmp_path):
    path = saved(tmp_path, "a.gsf", gsf(TOP_DOWN, ZUnits="V", XReal=1e-6))
    with pytest.warns(SpinlibWarning, match="values in V|spaces x by") as caught:
        assert_is_pattern(load_scan(path, unit="aN/nm", pixel_nm=(0.5, 0.8)))
    assert len(caught) == 2
    with pytest.raises(InputError, match="Leave out --first-row"):
        load_quietly(path, unit="aN/nm", first_row="bottom")


def test_gwy_among_other_channels_and_odd_metadata(tmp_path):
    others = gwy_text("/filename", "C:\\Müller.gwy") + b"/raw\0C" + struct.pack("<I", 3) + b"abc"
    path = saved(tmp_path, "a.gwy", gwy(others, gwy_image("/0/data", DK, "m"), GWY_SIGNAL))
    assert_is_pattern(load_scan(path))


def test_gwy_mask_marks_missing_pixels(tmp_path):
    mask = np.zeros_like(DK)
    mask[0, 1] = 1
    with pytest.warns(SpinlibWarning, match="mask"):
        scan = load_scan(saved(tmp_path, "a.gwy", gwy(GWY_SIGNAL, gwy_image("/3/mask", mask))))
    assert np.argwhere(~scan.measured).tolist() == [[4, 1]]


def test_npy_matrix_and_points(tmp_path):
    path = tmp_path / "a.npy"
    given = {"unit": "aN/nm", "pixel_nm": (0.5, 0.8)}
    np.save(path, np.asfortranarray(DK))
    with pytest.raises(InputError, match="--unit.*7 × 5 pixels.*--pixel-nm"):
        load_scan(path)
    with pytest.warns(SpinlibWarning, match="--first-row"):
        assert_is_pattern(load_scan(path, **given))
    np.save(path, TOP_DOWN)
    assert_is_pattern(load_scan(path, first_row="top", **given))
    np.save(path, POINTS)
    assert_is_pattern(load_scan(path, unit="aN/nm", xy_unit="nm", layout="columns"))


IJ = np.meshgrid(X_NM, Y_NM, indexing="ij")


@pytest.mark.parametrize(
    "arrays",
    [
        {"dk_aN_per_nm": DK, "x_nm": X_NM, "y_nm": Y_NM, "height_m": DK, "seed": 3},
        {"signal_N_per_m": TOP_DOWN * 1e-9, "X_um": X_NM / 1e3, "Y_A": Y_NM[::-1] * 10},
        {"dk_aN_per_nm": DK.T, "x_nm": IJ[0], "y_nm": IJ[1]},
        dict(zip(("x_nm", "y_nm", "dk_aN_per_nm"), np.transpose(POINTS), strict=True)),
    ],
)
def test_npz(tmp_path, arrays):
    np.savez_compressed(tmp_path / "a.npz", **arrays)
    assert_is_pattern(load_scan(tmp_path / "a.npz"))


def test_transposed_npz_is_refused(tmp_path):
    np.savez(tmp_path / "a.npz", dk_aN_per_nm=DK.T, x_nm=X_NM, y_nm=Y_NM)
    with pytest.raises(InputError, match="transpose"):
        load_scan(tmp_path / "a.npz")


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_foreign_netcdf_is_read_by_dimension_name(tmp_path, engine):
    axes = {"x": ("x", X_NM / 1e3, {"units": "µm"}), "y": ("y", Y_NM[::-1], {"units": "nm"})}
    dataset = xr.Dataset({"k": (("x", "y"), TOP_DOWN.T * 1e-9, {"units": "N m-1"})}, axes)
    dataset.to_netcdf(tmp_path / "a.nc", engine=engine)
    assert_is_pattern(load_scan(tmp_path / "a.nc"))


def npy_claiming(shape):
    file = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
    return file.getvalue() + bytes(64)


def zipped(name, content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(name, content)
    return file.getvalue()


REFUSED = {
    "huge.sxm": (sxm([SIGNAL], pixels="99999 99999"), "limit"),
    "short.sxm": (sxm([SIGNAL], pixels="4000 4000"), "truncated"),
    "long.sxm": (sxm([SIGNAL], pixels="5 5"), "damaged"),
    "huge.gsf": (gsf(XRes=10**9), "limit"),
    "short.gsf": (gsf(XRes=4000), "truncated"),
    "negative.gsf": (gsf(XReal=-1), "size"),
    "huge.npy": (npy_claiming((10**6, 10**6)), "limit"),
    "short.npy": (npy_claiming((4000, 4000)), "truncated"),
    "huge.npz": (zipped("a.npy", npy_claiming((10**6, 10**6))), "limit"),
    "endless.gwy": (gwy(b"/a\0S\xff\xff\xff\xffabc"), "damaged"),
    "old.gwy": (b"GWYOGwyContainer\0", "save it again"),
    "book.xlsx": (zipped("xl/workbook.xml", "<a/>"), "Export it as CSV"),
    "picture.png": (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x01\x02", "binary"),
    "text.sxm": (b"1 2\n3 4\n", "does not begin"),
    "empty.nc": (b"", "empty"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals_name_the_file_and_the_cause(tmp_path, name):
    content, cause = REFUSED[name]
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        load_scan(saved(tmp_path, name, content))


def test_pickles_are_never_loaded(tmp_path):
    class MakesFolder:
        def __reduce__(self):
            return (tmp_path / "ran").mkdir, ()

    objects = np.full((2, 2), MakesFolder())
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", dk=objects)
    for name in ("a.npy", "a.npz"):
        with pytest.raises(InputError, match="pickled"):
            load_scan(tmp_path / name)
    assert not (tmp_path / "ran").exists()


@needs_shared
def test_real_nanonis_scan():
    scan = load_quietly(SHARED / "scans/A151216.123306-02602.sxm")
    hertz = scan.dk_aN_per_nm / (2 * 1e6 / 6500)
    assert (scan.title, hertz.shape) == ("Frequency_Shift", (128, 128))
    assert scan.pitch_nm == pytest.approx((2 / 128, 2 / 128))
    expected = [-3.23275, -1.90274, -1.88308]
    assert [hertz.mean(), hertz[0, 0], hertz[0, -1]] == pytest.approx(expected, abs=1e-5)
    back = load_quietly(SHARED / "scans/A151216.123306-02602.sxm", trace="backward").dk_aN_per_nm
    assert (back - scan.dk_aN_per_nm).std() < (back[:, ::-1] - scan.dk_aN_per_nm).std()


def test_a_gwy_image_is_read_as_gwyfile_wrote_it(tmp_path):
    objects = pytest.importorskip("gwyfile.objects")
    sizes = {"xreal": WIDTH_NM * 1e-9, "yreal": HEIGHT_NM * 1e-9}
    image = objects.GwyDataField(TOP_DOWN * 1e-9, **sizes, si_unit_xy="m", si_unit_z="N/m")
    objects.GwyContainer({"/0/data": image}).tofile(str(tmp_path / "a.gwy"))
    assert_is_pattern(load_scan(tmp_path / "a.gwy"))


@needs_shared
def test_real_gwyddion_files():
    scans = SHARED / "scans"
    with pytest.raises(InputError, match="'Topography' is in m, which is not a force gradient"):
        load_scan(scans / "GwiddionReader_chip.gsf")
    chip = load_quietly(scans / "GwiddionReader_chip.gsf", unit="aN/nm")
    assert chip.dk_aN_per_nm.mean() == pytest.approx(1.61414e-5, rel=1e-5)
    assert chip.pitch_nm == pytest.approx((80_000 / 300,) * 2)
    with pytest.raises(InputError, match="GWYO"):
        load_scan(scans / "GwiddionReader_chip.gwy")
    test = load_scan(scans / "gwyfile_test.gwy", unit="aN/nm", pixel_nm=1)
    assert (test.title, test.dk_aN_per_nm.mean()) == ("Test", pytest.approx(5.15297e-4, rel=1e-5))
    german = load_quietly(scans / "gwyddion-export-german.txt", unit="aN/nm")
    assert german.dk_aN_per_nm.tolist() == [[9, 9, 9], [0, 0, 0], [-2, -3, -6], [1, 1.5, 3]]
    assert german.pitch_nm == pytest.approx((12340 / 3, 5678.9 / 4))


def test_a_trace_knows_its_direction_of_travel_even_when_turned(tmp_path):
    path = saved(tmp_path, "a.sxm", sxm([SIGNAL]))
    traces = None, "forward", "backward", "mean"
    found = [load_scan(path, trace=trace).travel for trace in traces]
    assert found == ["forward", "forward", "backward", "both"]
    assert load_scan(path, cantilever_axis="y").travel == "backward"  # as x becomes -y
    assert load_scan(path, travel="backward").travel == "backward"
    with pytest.raises(InputError, match="travel"):
        load_scan(path, travel="left")
