"""Files that the release stored open whole: every value is the one that the release read."""

import numpy as np
import pytest
import stored_files
from public_interface import pinned

import spinlib

pytestmark = pytest.mark.filterwarnings("ignore:.*pixels are missing")

RELEASED = pinned("files")
# Computed from the draws on opening, so the order of a sum may change their last digits.
SUMMARIES = [
    "amplitude",
    "amplitude_sd",
    "background",
    "distances",
    "ess",
    "intervals_nm",
    "noise_aN_per_nm",
    "r_hat",
    "sd_nm",
    "spins_nm",
]


def differences(thing, expected):
    found = {}
    for attribute, was in expected.items():
        now = stored_files.read(thing, attribute)
        try:
            if attribute in SUMMARIES:
                np.testing.assert_allclose(now, was, rtol=1e-9, strict=True)
            else:
                np.testing.assert_equal(now, was)
        except AssertionError:
            found[attribute] = {"was": was, "now": now}
    return found


@pytest.mark.release
@pytest.mark.parametrize("name", RELEASED["values"])
def test_a_stored_map_or_posterior_opens_whole(name):
    assert not differences(stored_files.load(name), RELEASED["values"][name])


@pytest.mark.release
@pytest.mark.parametrize("name", stored_files.POSTERIORS)
def test_a_stored_posterior_loses_nothing_when_saved_again(name, tmp_path):
    spinlib.save_reconstruction(stored_files.load(name), tmp_path)
    assert not differences(spinlib.load_reconstruction(tmp_path), RELEASED["values"][name])


@pytest.mark.release
@pytest.mark.parametrize("name", RELEASED["sweeps"])
def test_a_stored_sweep_opens_whole(name):
    was, now = RELEASED["sweeps"][name], stored_files.sweep_table(name)
    assert list(now["columns"].items())[: len(was["columns"])] == list(was["columns"].items())
    assert {key: now["attrs"][key] for key in was["attrs"]} == was["attrs"]


@pytest.mark.slow
def test_csv_files_keep_their_columns_and_new_ones_come_after(tmp_path):
    was, now = RELEASED["columns"], stored_files.csv_columns(tmp_path)
    assert {name: now[name][: len(columns)] for name, columns in was.items()} == was
