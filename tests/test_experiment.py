import dataclasses
import pickle

import numpy as np
import pytest

from spinlib import Experiment, InputError, Scan, signal_map, simulate
from spinlib.experiment import COLUMNS, PARAMETERS

NUMERIC = [name for name, field in PARAMETERS.items() if "limits" in field.metadata]


def test_defaults_are_table_one_and_frozen():
    e = Experiment()
    assert (e.t1_ms, e.t2_us, e.b1_mT, e.f_mw_GHz, e.amplitude_nm) == (1.3, 0.45, 0.01, 39.4, 63.5)
    assert e.scan_hours == pytest.approx(13.65, abs=0.01)
    assert e.changes() == {} and pickle.loads(pickle.dumps(e)) == e
    with pytest.raises(dataclasses.FrozenInstanceError):
        e.b1_mT = 1


@pytest.mark.parametrize("name", NUMERIC)
def test_a_bad_number_names_its_parameter(name):
    for value in (-1, float("nan"), float("inf"), "1", None, True, 1e200, 10**400):
        with pytest.raises(InputError, match=name):
            Experiment(**{name: value})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"b1_mt": 1}, "Did you mean 'b1_mT'"),
        ({"temperature": 1}, "Did you mean 'temperature_K'"),
        ({"model": "block"}, "Did you mean 'bloch'"),
        ({"pixels": 12.5}, "whole number"),
        ({"burst_us": 200}, "longer than a cantilever cycle"),
        ({"t2_us": 1e4}, "twice T1"),
    ],
)
def test_the_error_says_what_to_change(settings, message):
    with pytest.raises(InputError, match=message):
        Experiment().replace(**settings)


@pytest.mark.parametrize("spins", [[[1, 2]], [[0, 0, np.nan]], "here", [[0, 0, -61]]])
def test_bad_spins_are_refused(spins):
    with pytest.raises(InputError):
        signal_map(spins)


def test_a_scan_checks_its_axes_and_holds_no_truth():
    with pytest.raises(InputError, match="rows are y"):
        Scan(np.zeros((3, 4)), np.arange(3), np.arange(4))
    with pytest.raises(InputError, match="ascending"):
        Scan(np.zeros((2, 2)), [1, 0], [0, 1])
    assert not any("spin" in name for name in vars(simulate([0, 0, -2])))


def test_a_list_has_a_place_for_each_reading_and_may_repeat_one():
    scan = Scan([1, np.inf, 3, 4, 5], [2, 0, 2, 0, 2], [0, 0, 8, 8, 0], time_s=[-1, 0, 1, 2, 3])
    assert not scan.is_raster
    assert scan.measured.tolist() == [True, False, True, True, True]
    np.testing.assert_array_equal(scan.places_nm, [[2, 0, 2, 0, 2], [0, 0, 8, 8, 0]])
    assert scan.pitch_nm == (2, 2)
    assert scan.height_nm is None and scan.dwell_s is None


def test_a_raster_gives_the_place_of_each_pixel():
    x_nm, y_nm = Scan(np.zeros((2, 3)), [0, 1, 2], [5, 7]).places_nm
    assert x_nm.tolist() == [[0, 1, 2], [0, 1, 2]]
    assert y_nm.tolist() == [[5, 5, 5], [7, 7, 7]]


@pytest.mark.parametrize("name", COLUMNS)
def test_a_column_is_a_copy_that_nobody_can_change(name):
    given = np.array([1.0, 2.0])
    column = getattr(Scan([0, 0], [0, 1], [0, 1], **{name: given}), name)
    given[0] = 9
    assert column.tolist() == [1, 2]
    assert not column.flags.writeable


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"x_nm": [0, 1, 2]}, "x_nm has shape"),
        ({"y_nm": [0, np.nan]}, "y_nm is missing"),
        ({"height_nm": 60}, "one value for each reading"),
        ({"height_nm": [60, 0]}, "height_nm must be positive"),
        ({"dwell_s": [-1, 1]}, "dwell_s must be positive"),
        ({"time_s": [0, np.inf]}, "time_s is missing"),
        ({"time_s": ["noon", "night"]}, "time_s must be an array of numbers"),
    ],
)
def test_a_bad_column_is_named(fields, message):
    with pytest.raises(InputError, match=message):
        Scan(**{"dk_aN_per_nm": [0, 0], "x_nm": [0, 1], "y_nm": [0, 1]} | fields)


def test_only_one_raster_at_one_height_passes_for_a_raster():
    level = Scan(np.zeros((2, 2)), [0, 1], [0, 1], height_nm=np.full((2, 2), 60))
    level.require_raster("This")

    tilted = dataclasses.replace(level, height_nm=[[60, 60], [61, 61]])
    for scan in (tilted, Scan([0, 0], [0, 1], [0, 1])):
        with pytest.raises(InputError, match="This needs one raster.*spinlib.reconstruct"):
            scan.require_raster("This")
