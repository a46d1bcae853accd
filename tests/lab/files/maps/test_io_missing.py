"""What a file marks as missing, or has filled in, is not signal."""

import h5py
import numpy as np
import pytest
import xarray as xr
from io_support import gsf, lines_of, load_quietly, saved
from scipy import sparse

from spinlib import SpinlibWarning, load_scan

pytestmark = pytest.mark.filterwarnings("error::spinlib.SpinlibWarning")

COUNTS = np.random.default_rng(0).integers(10, 100, (5, 6))
DECLARED = {  # the type, the stored mark, and the attributes
    "default float": ("f4", 9.969209968386869e36, {}),
    "default double": ("f8", 9.969209968386869e36, {}),
    "default short": ("i2", -32767, {"scale_factor": 0.5, "add_offset": 3.0}),
    "default int": ("i4", -2147483647, {}),
    "fill": ("f4", -1, {"_FillValue": np.float32(-1)}),
    "missing, in a wider type": ("f4", 0.1, {"missing_value": np.float64(0.1)}),
    "several missing": ("i2", 2, {"missing_value": np.int16([1, 2])}),
    "range": ("f8", 101, {"valid_range": [0.0, 100.0]}),
    "minimum": ("f8", 5, {"valid_min": 10}),
    "packed maximum": ("i2", 120, {"valid_max": np.int16(100), "scale_factor": 0.5}),
    "unpacked maximum": ("i2", 120, {"valid_max": 50.0, "scale_factor": 0.5}),
    "unsigned": ("i1", -1, {"_Unsigned": "true", "valid_range": np.int8([0, -2])}),
}


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
@pytest.mark.parametrize("name", DECLARED)
def test_netcdf_conventions(tmp_path, engine, name):
    kind, mark, attributes = DECLARED[name]
    stored = COUNTS.astype(kind)
    stored[1, 2:4] = mark
    axes = {n: (n, np.arange(size) / 2, {"units": "nm"}) for n, size in (("x", 6), ("y", 5))}
    dataset = xr.Dataset({"dk": (("y", "x"), stored, {"units": "aN/nm", **attributes})}, axes)
    encoding = {} if name == "fill" else {"dk": {"_FillValue": None}}
    dataset.to_netcdf(tmp_path / "a.nc", engine=engine, encoding=encoding)
    expected = COUNTS * attributes.get("scale_factor", 1.0) + attributes.get("add_offset", 0)
    expected[1, 2:4] = np.nan
    with pytest.warns(SpinlibWarning, match="2 of 30"):
        np.testing.assert_array_equal(load_scan(tmp_path / "a.nc").dk_aN_per_nm, expected)


def test_rows_never_written_to_an_hdf5_file(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        signal = file.create_dataset("dk_aN_per_nm", (5, 6), "f4", fillvalue=50.5)
        signal[:3] = COUNTS[:3]
        file["x_nm"] = range(6)
        file["y_nm"] = [0, 1, 2, 9.97e36, 9.97e36]
        for dimension, name in zip(signal.dims, ("y_nm", "x_nm"), strict=True):
            file[name].make_scale(name)
            dimension.attach_scale(file[name])
    np.testing.assert_array_equal(load_scan(tmp_path / "a.h5").dk_aN_per_nm, COUNTS[:3])


@pytest.mark.parametrize("mark", [-9999, 99999, -32768, 65535, 9.9e37, -3.4e38])
def test_marks_that_nothing_declares(tmp_path, mark):
    image = COUNTS / 100
    image[2, 1] = image[0, 0] = mark
    path = saved(tmp_path, "a.txt", lines_of(image))
    with pytest.warns(SpinlibWarning, match="missing"):
        scan = load_scan(path, unit="aN/nm", pixel_nm=1, first_row="bottom")
    np.testing.assert_array_equal(scan.measured, image != mark)


def test_such_a_number_among_its_like_is_data(tmp_path):
    assert load_scan(saved(tmp_path, "a.gsf", gsf(COUNTS - COUNTS.max() + 999.0))).measured.all()


def interpolated(image, unmeasured):
    """The solution of Laplace's equation, with which Gwyddion fills what was not scanned."""
    along = [
        sparse.csgraph.laplacian(sparse.eye(n, k=1) + sparse.eye(n, k=-1)) for n in image.shape
    ]
    matrix = sparse.kronsum(along[1], along[0]).tocsr()
    free = unmeasured.ravel()
    return sparse.linalg.spsolve(
        matrix[free][:, free], -matrix[free][:, ~free] @ image[~unmeasured]
    )


FILLS = {
    "zero": lambda image, unmeasured: 0,
    "mean": lambda image, unmeasured: image[~unmeasured].mean(),
    "interpolated": interpolated,
}


@pytest.mark.parametrize("fill", FILLS)
@pytest.mark.parametrize("turns", range(4))
@pytest.mark.parametrize("pixels", [24, 5 * 24 + 7, 15 * 24 + 20])
def test_the_rest_of_an_aborted_scan(tmp_path, fill, turns, pixels):
    image = np.random.default_rng(pixels).normal(-30, 1, (22, 24))
    unmeasured = np.arange(image.size).reshape(image.shape) < pixels
    image[unmeasured] = FILLS[fill](image, unmeasured)
    with pytest.warns(SpinlibWarning, match="not scanned|are missing"):
        scan = load_scan(saved(tmp_path, "a.gsf", gsf(np.rot90(image, turns))))
    measured = np.rot90(scan.measured[::-1], -turns)
    assert not measured[unmeasured].any()
    assert measured.sum() >= (~unmeasured).sum() - 4


def test_a_last_line_or_a_last_value_held_to_the_end(tmp_path):
    image = np.random.default_rng(1).normal(size=(20, 20))
    repeated = image.copy()
    held = image.copy()
    repeated[12:] = image[11]
    held.flat[250:] = image.flat[249]
    for filled, count in ((repeated, 240), (held, 249)):
        scan = load_quietly(saved(tmp_path, "a.gsf", gsf(filled)))
        assert count - 2 <= scan.measured.sum() <= count
