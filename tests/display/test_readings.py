"""Lists of readings as images or as dots, and their groups by height."""

import numpy as np
import pytest
from matplotlib.collections import PathCollection

from spinlib import Scan
from spinlib.display import draw_map, draw_readings, height_groups, panels

X_NM = np.linspace(-3, 3, 7)
Y_NM = np.linspace(0, 10, 6)
MESH_X_NM, MESH_Y_NM = np.meshgrid(X_NM, Y_NM)
VALUES = MESH_X_NM + 10 * MESH_Y_NM


def drawn(values, x_nm, y_nm, **keywords):
    _, (ax,) = panels()
    return draw_readings(ax, np.ravel(values), np.ravel(x_nm), np.ravel(y_nm), **keywords)


def pixels_of(image):
    return image.get_array().filled(np.nan)


def test_alternate_lines_are_drawn_as_their_own_map_is():
    _, (ax,) = panels()
    expected = draw_map(ax, VALUES[1::2], X_NM, Y_NM[1::2])
    image = drawn(VALUES[1::2], MESH_X_NM[1::2], MESH_Y_NM[1::2])
    np.testing.assert_array_equal(pixels_of(image), pixels_of(expected))
    assert image.get_extent() == pytest.approx(expected.get_extent())


def test_a_place_shows_the_mean_of_its_measured_readings():
    visits = np.array([VALUES + 1, VALUES - 1])
    visits[0, 2, 3] = np.nan
    visits[:, 0, 0] = np.nan
    image = drawn(visits, [MESH_X_NM, MESH_X_NM + 1e-12], [MESH_Y_NM, MESH_Y_NM])

    expected = VALUES.copy()
    expected[2, 3] -= 1
    expected[0, 0] = np.nan
    np.testing.assert_array_equal(pixels_of(image), expected)


def test_skipped_lines_stay_blank():
    rows = [0, 1, 4, 5]
    image = drawn(VALUES[rows], MESH_X_NM[rows], MESH_Y_NM[rows])
    assert np.isnan(pixels_of(image)).all(axis=1).tolist() == [0, 0, 1, 1, 0, 0]


@pytest.mark.parametrize("shape", ["scatter", "line", "diagonal"])
def test_readings_on_no_grid_are_dots_at_their_places(shape):
    rng = np.random.default_rng(0)
    x_nm = np.sort(rng.uniform(-5, 5, 30)) if shape == "scatter" else np.arange(30.0)
    y_nm = {"scatter": rng.uniform(-5, 5, 30), "line": np.zeros(30), "diagonal": x_nm}[shape]
    dots = drawn(x_nm * y_nm, x_nm, y_nm)
    assert isinstance(dots, PathCollection)
    np.testing.assert_allclose(dots.get_offsets(), np.c_[x_nm, y_nm], atol=1e-6)
    np.testing.assert_array_equal(dots.get_array(), x_nm * y_nm)


@pytest.mark.parametrize("shear", [0, 0.0123])
def test_both_kinds_of_picture_take_the_keywords_of_a_map(shear):
    keywords = {"title": "fit", "limits": (-1, 2), "cmap": "RdBu", "bar": "Hz", "of": "sample"}
    picture = drawn(VALUES, MESH_X_NM + shear * MESH_Y_NM, MESH_Y_NM, **keywords)
    assert isinstance(picture, PathCollection) == bool(shear)
    assert (picture.axes.get_title(), picture.axes.get_xlabel()) == ("fit", "sample x (nm)")
    assert (picture.get_clim(), picture.get_cmap().name) == ((-1, 2), "RdBu")
    assert picture.colorbar.ax.get_ylabel() == "Hz"


@pytest.mark.parametrize(
    ("heights_nm", "titles"),
    [
        ([60.7, 60.7], [""]),
        ([60.699999999, 60, 60], ["60 nm", "60.7 nm"]),
        ([60, 60.002], ["60 nm", "60.002 nm"]),
        ([60, 61, 62, 63, 64], ["60 to 61 nm", "62 nm", "63 nm", "64 nm"]),
        ([60, 60.03, 60.05, 61, 61.02, 61.04], ["60 to 60.05 nm", "61 to 61.04 nm"]),
        (np.arange(50, 70), ["50 to 54 nm", "55 to 59 nm", "60 to 64 nm", "65 to 69 nm"]),
    ],
)
def test_each_reading_is_in_one_group_of_heights(heights_nm, titles):
    zeros = np.zeros(len(heights_nm))
    groups = height_groups(Scan(zeros, zeros, zeros, height_nm=heights_nm))
    assert [title for title, _ in groups] == titles
    assert (sum(mask for _, mask in groups) == 1).all()


def test_the_groups_of_a_raster_have_its_shape():
    ((title, mask),) = height_groups(Scan(VALUES, X_NM, Y_NM))
    assert title == "" and mask.shape == VALUES.shape and mask.all()

    (_, low), (_, high) = height_groups(Scan(VALUES, X_NM, Y_NM, height_nm=60 + (MESH_Y_NM > 5)))
    np.testing.assert_array_equal(high, MESH_Y_NM > 5)
    np.testing.assert_array_equal(low, ~high)
