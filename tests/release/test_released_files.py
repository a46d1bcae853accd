"""Files that a release stored open whole: every value is the one that the release read."""

import numpy as np
import pytest
import stored_files
from _release import RELEASES
from packaging.version import Version
from public_interface import each_pinned, pinned

import spinlib

pytestmark = pytest.mark.filterwarnings("ignore:.*pixels are missing")

VALUES = each_pinned("files", "values")
# Computed from the draws on opening, so the order of a sum may change their last digits.
SUMMARIES = [
    "amplitude",
    "amplitude_sd",
    "background",
    "distances",
    "ess",
    "intervals_nm",
    "noise_aN_per_nm",
    "orientation_sd_deg",
    "orientations_deg",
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
@pytest.mark.parametrize(("release", "name", "was"), VALUES)
def test_a_stored_map_or_posterior_opens_whole(release, name, was):
    assert not differences(stored_files.load(release, name), was)


@pytest.mark.release
@pytest.mark.parametrize(
    ("release", "name", "was"), [case for case in VALUES if "draws_nm" in case.values[2]]
)
def test_a_stored_posterior_loses_nothing_when_saved_again(release, name, was, tmp_path):
    spinlib.save_reconstruction(stored_files.load(release, name), tmp_path)
    assert not differences(spinlib.load_reconstruction(tmp_path), was)


@pytest.mark.release
@pytest.mark.parametrize(("release", "name", "was"), each_pinned("files", "sweeps"))
def test_a_stored_sweep_opens_whole(release, name, was):
    now = stored_files.sweep_table(release, name)
    assert list(now["columns"].items())[: len(was["columns"])] == list(was["columns"].items())
    assert {key: now["attrs"][key] for key in was["attrs"]} == was["attrs"]


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES)
def test_csv_files_keep_their_columns_and_new_ones_come_after(release, tmp_path):
    was, now = pinned(release, "files")["columns"], stored_files.csv_columns(release, tmp_path)
    assert {name: now[name][: len(columns)] for name, columns in was.items()} == was


@pytest.mark.parametrize("release", RELEASES)
def test_the_version_is_later_than_any_that_a_release_stamped(release):
    """Or a release that meets a newer file would ask for an upgrade to itself."""
    stamped = pinned(release, "files")["sweeps"]["sweep"]["attrs"]["spinlib"]["version"]
    assert Version(spinlib.__version__) > Version(stamped)
