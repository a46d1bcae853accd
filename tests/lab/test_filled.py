"""Values that stand in for a measurement, in a list of readings and in a map."""

import numpy as np
import pytest

from spinlib.lab.filled import mask_filled


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


@pytest.mark.parametrize("marker", [-9999, 65535])
def test_a_marker_in_a_list_is_masked_and_named(marker):
    values = noise(50)
    values[[3, 20]] = marker
    (remark,) = mask_filled(values)
    assert f"exactly {marker}" in remark
    assert np.flatnonzero(np.isnan(values)).tolist() == [3, 20]


def test_an_overload_is_masked_without_a_remark():
    values = noise(50)
    values[7] = 9.9e37
    assert mask_filled(values) == []
    assert np.flatnonzero(np.isnan(values)).tolist() == [7]


def test_the_flat_end_of_a_list_is_masked():
    values = np.r_[noise(50), np.full(8, 0.25)]
    (remark,) = mask_filled(values)
    assert "last 8 readings are all 0.25" in remark
    np.testing.assert_array_equal(values, np.r_[noise(50), np.full(8, np.nan)])


KEPT = {
    "noise": noise(50),
    "a short run": np.r_[noise(50), np.zeros(4)],
    "a short run in the middle": np.r_[noise(50), np.zeros(4), noise(5)],
    "a coarse meter": np.r_[np.round(0.4 * noise(200)), 1, np.zeros(8)],
    "one value throughout": np.full(50, 0.05),
    "a marker among its like": np.r_[990 + noise(50), 999],
}


@pytest.mark.parametrize("name", KEPT)
def test_what_may_have_been_measured_is_kept(name):
    values = KEPT[name].copy()
    assert mask_filled(values) == []
    np.testing.assert_array_equal(values, KEPT[name])


def test_the_flat_rows_of_a_map_are_masked_and_named():
    values = noise(10, 8)
    values[-3:] = 0
    (remark,) = mask_filled(values)
    assert "last 3 rows" in remark
    assert np.isnan(values).all(axis=1).tolist() == [False] * 7 + [True] * 3
