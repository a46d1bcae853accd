"""A matrix's axes, index and size are never pixels, and its pixels are never an axis."""

import numpy as np
import pytest
from io_support import lines_of, load_quietly, saved

import spinlib
from spinlib import InputError, SpinlibWarning, load_scan

pytestmark = pytest.mark.filterwarnings("error::spinlib.SpinlibWarning")

BARE = {"unit": "aN/nm", "pixel_nm": 0.5, "first_row": "bottom"}
SHAPES = [(5, 6), (6, 6), (24, 17)]


def noise(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).round(3)


def framed(corner, x, y, image):
    return [[corner, *x], *([at, *row] for at, row in zip(y, image, strict=True))]


AXES = {
    "from the corner": lambda n: 0.5 * np.arange(1, n + 1),
    "from zero": lambda n: 0.5 * np.arange(n),
    "measured": lambda n: (10 + 0.5 * np.arange(n) + 0.012 * (np.arange(n) % 3 - 1)).round(3),
    "rounded": lambda n: (0.3125 * np.arange(n)).round(2),
    "falling": lambda n: 3 - 0.5 * np.arange(n),
    "tiny": lambda n: 0.002 * np.arange(n),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("corner", [0, "", "nan", "y/x", 6])
@pytest.mark.parametrize("axis", AXES)
def test_both_axes(tmp_path, shape, corner, axis):
    image = noise(shape)
    y, x = map(AXES[axis], shape)
    path = saved(tmp_path, "a.csv", lines_of(framed(corner, x, y, image)))
    scan = load_scan(path, unit="aN/nm", xy_unit="nm")
    way = -1 if axis == "falling" else 1
    np.testing.assert_array_equal(scan.dk_aN_per_nm, image[::way, ::way])
    np.testing.assert_allclose(np.r_[scan.x_nm, scan.y_nm], np.r_[x[::way], y[::way]], atol=0.011)
    by_pitch = load_quietly(path, unit="aN/nm", pixel_nm=0.5)
    np.testing.assert_array_equal(by_pitch.dk_aN_per_nm, scan.dk_aN_per_nm)


def ramp(count):
    return 2 + 0.5 * np.arange(count)


FRAMES = {
    "x row": lambda m, r, c: [ramp(c), *m],
    "x row last": lambda m, r, c: [*m, ramp(c)],
    "y column": lambda m, r, c: np.c_[ramp(r), m],
    "times": lambda m, r, c: np.c_[1.7e9 + 384.0 * np.arange(r) + noise(r), m],
    "pandas": lambda m, r, c: framed("", range(c), range(r), m),
    "R": lambda m, r, c: framed('""', [f'"V{n}"' for n in range(c)], range(1, r + 1), m),
    "no corner": lambda m, r, c: [ramp(c), *np.c_[ramp(r), m]],
    "index and x": lambda m, r, c: [range(c), ramp(c), *m],
    "index and both": lambda m, r, c: [["", "", *ramp(c)], *np.c_[range(r), ramp(r), m]],
    "size": lambda m, r, c: [[c, r], *m],
    "size, rows first": lambda m, r, c: [[r, c], *m],
    "size and pitch": lambda m, r, c: [[c, r, 0.5, 0.5], *m],
    "size on two lines": lambda m, r, c: [[c], [r], *m],
    "size padded with zeros": lambda m, r, c: [[c, r, *[0] * (c - 2)], *m],
    "size and axes": lambda m, r, c: [[c, r], *framed(0, ramp(c), ramp(r), m)],
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("delimiter", [",", " ", "\t"])
@pytest.mark.parametrize("frame", FRAMES)
def test_what_surrounds_a_matrix_is_left_out(tmp_path, shape, delimiter, frame):
    if (frame, delimiter) == ("index and both", " "):
        delimiter = ";"  # spaces cannot show two empty cells
    image = noise(shape, 1)
    path = saved(tmp_path, "a.txt", lines_of(FRAMES[frame](image, *shape), delimiter))
    np.testing.assert_array_equal(load_quietly(path, **BARE).dk_aN_per_nm, image)


def test_a_size_line_from_a_spreadsheet_and_one_that_disagrees(tmp_path):
    body = lines_of(noise((5, 6)))
    assert load_scan(saved(tmp_path, "a.csv", "6,5,,,,\n" + body), **BARE).measured.shape == (5, 6)
    with pytest.warns(SpinlibWarning, match="'6 9' is left out.*5 rows of 6"):
        load_scan(saved(tmp_path, "a.csv", "6,9\n" + body), **BARE)
    with pytest.raises(InputError, match="a cell short"):
        load_scan(saved(tmp_path, "a.csv", body[body.index(",") + 1 :]), **BARE)


def test_an_index_does_not_say_which_way_is_up(tmp_path):
    image = noise((5, 6))
    path = saved(tmp_path, "a.csv", lines_of(FRAMES["pandas"](image, 5, 6)))
    scan = load_scan(path, **BARE | {"first_row": "top"})
    np.testing.assert_array_equal(scan.dk_aN_per_nm, image[::-1])
    with pytest.warns(SpinlibWarning, match="--first-row"):
        load_scan(path, unit="aN/nm", pixel_nm=1)


def test_doubts_name_the_flag_that_settles_them(tmp_path):
    image = noise((5, 6))
    x = [0, 1, 3, 4, 8, 9]
    y = [0, 2, 3, 7, 8]
    uneven = saved(tmp_path, "a.csv", lines_of(framed(0, x, y, image)))
    assert load_scan(uneven, unit="aN/nm", xy_unit="nm", layout="axes").x_nm.tolist() == x
    ordered = np.c_[[0.3, -0.5, -0.7, -0.8, -2.7], image]  # by chance, under an empty corner
    with pytest.raises(InputError, match="not all along.*--layout"):
        load_scan(saved(tmp_path, "e.csv", lines_of([["", *ramp(6)], *ordered])), **BARE)
    lone = saved(tmp_path, "b.csv", lines_of([ramp(6), *image]))
    with pytest.warns(SpinlibWarning, match="positions of the columns.*--layout matrix"):
        load_scan(lone, **BARE)
    assert load_scan(lone, layout="matrix", **BARE).measured.shape == (6, 6)
    with pytest.raises(InputError, match="narrow.*--layout"):
        load_scan(saved(tmp_path, "c.csv", lines_of(noise((99, 3)))), **BARE)
    turned = saved(tmp_path, "d.csv", lines_of(image.T))
    np.testing.assert_array_equal(
        load_scan(turned, layout="transposed", **BARE).dk_aN_per_nm, image
    )


@pytest.mark.parametrize("before", [0, 1, 2])
def test_nameless_points_after_a_count_and_a_time_and_with_jitter(tmp_path, before):
    image = noise((9, 8))
    x, y = np.meshgrid(ramp(8), ramp(9))
    points = np.c_[x.ravel(), y.ravel(), image.ravel()] + noise((72, 3), 2) * [0.005, 0.005, 0]
    rows = np.c_[range(72), 3.1 * np.arange(72), points][:, 2 - before :]
    with pytest.warns(SpinlibWarning, match=f"column {before + 1} is taken for x"):
        scan = load_scan(saved(tmp_path, "a.txt", lines_of(rows, " ")), unit="aN/nm", xy_unit="nm")
    np.testing.assert_array_equal(scan.dk_aN_per_nm, image)


def assert_all_is_pixels(tmp_path, image):
    np.save(tmp_path / "a.npy", image)
    np.testing.assert_array_equal(load_scan(tmp_path / "a.npy", **BARE).dk_aN_per_nm, image)


def test_noise_on_any_slope_is_all_pixels(tmp_path):
    for seed in range(150):
        rng = np.random.default_rng(seed)
        rows, columns = rng.integers(16, 40, 2)
        slopes = rng.normal(size=2) * 10.0 ** rng.uniform(-2, 2, 2)
        plane = slopes[0] * np.arange(columns) + slopes[1] * np.arange(rows)[:, None]
        assert_all_is_pixels(tmp_path, plane + rng.normal(size=plane.shape) * rng.choice([0, 1, 1]))


@pytest.mark.slow
def test_rings_without_noise_are_all_pixels(tmp_path):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        spins = rng.uniform([-25, -25, -5], [25, 25, -0.5], (rng.integers(1, 5), 3))
        image = spinlib.signal_map(spins, spinlib.Experiment(pixels=int(rng.choice([32, 128]))))
        assert_all_is_pixels(tmp_path, image + rng.choice([0, 1e-3]) * np.arange(len(image)))


def points_text(x_nm, y_nm, digits, skipped=()):
    image = noise((len(y_nm), len(x_nm)))
    return "x (m),y (m),dk_aN_per_nm\n" + "".join(
        f"{x / 1e9:.{digits}g},{y / 1e9:.{digits}g},{image[row, column]}\n"
        for row, y in enumerate(y_nm)
        for column, x in enumerate(x_nm)
        if row not in skipped
    )


@pytest.mark.parametrize(("pitch_nm", "start_nm"), [(0.3937, 1175), (0.3937, 995), (0.123, -1525)])
def test_rounded_coordinates_are_evened(tmp_path, pitch_nm, start_nm):
    axis = start_nm + pitch_nm * np.arange(32)
    scan = load_scan(saved(tmp_path, "a.csv", points_text(axis, axis, 5)))
    np.testing.assert_allclose(scan.x_nm, axis, atol=0.02)
    assert np.ptp(np.diff(scan.x_nm)) < 1e-9
    assert scan.pitch_nm[0] == pytest.approx(pitch_nm, 3e-3)


def test_rounded_coordinates_with_a_skipped_line_or_merged_pixels(tmp_path):
    axis = 1175 + 0.3937 * np.arange(32)
    with pytest.warns(SpinlibWarning, match="32 of 1024"):
        scan = load_scan(saved(tmp_path, "a.csv", points_text(axis, axis, 5, skipped=[9])))
    np.testing.assert_allclose(scan.y_nm, axis, atol=0.02)
    with pytest.raises(InputError, match="rounding has merged"):
        load_scan(saved(tmp_path, "a.csv", points_text(axis, axis, 4)))
    path = saved(tmp_path, "b.csv", lines_of(framed(0, axis.round(), axis, noise((32, 32)))))
    with pytest.raises(InputError, match="rounding has merged.*--pixel-nm"):
        load_scan(path, unit="aN/nm", xy_unit="nm")
    assert load_quietly(path, **BARE).measured.shape == (32, 32)


def test_coordinates_in_32_bits_are_evened_and_uneven_ones_are_kept(tmp_path):
    far = 3e5 + 0.3937 * np.arange(32)
    uneven = np.arange(32) ** 1.1
    np.savez(tmp_path / "a.npz", dk_aN_per_nm=noise((32, 32)), x_nm=far.astype("f4"), y_nm=uneven)
    scan = load_scan(tmp_path / "a.npz")
    np.testing.assert_allclose(scan.x_nm, far, atol=3e-3, rtol=0)
    np.testing.assert_array_equal(scan.y_nm, uneven)
