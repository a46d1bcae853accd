import dataclasses
import pickle

import numpy as np
import pytest

from spinlib import Experiment, InputError, Scan, signal_map, simulate
from spinlib.experiment import PARAMETERS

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
