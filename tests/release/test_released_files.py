"""Files that a release stored open whole: every value is the one that the release read."""

import json

import numpy as np
import pytest
import stored_files
from packaging.version import Version

import spinlib
from spinlib.lab.studies.instrument import Instrument

pytestmark = pytest.mark.filterwarnings("ignore:.*pixels are missing")

PINNED = {
    path.parent.name: json.loads(path.read_text("utf-8"))
    for path in sorted(stored_files.SNAPSHOT.glob("*/files.json"))
}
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


def each_pinned(part, names):
    """Cases of (release, name, what it read), for each release that stored one of these files."""
    return [
        pytest.param(release, name, pinned[part][name], id=f"{release}-{name}")
        for release, pinned in PINNED.items()
        for name in names
        if name in pinned[part]
    ]


MAPS = each_pinned("values", stored_files.MAPS)
POSTERIORS = each_pinned("values", stored_files.POSTERIORS)
CAMPAIGNS = each_pinned("values", stored_files.CAMPAIGNS)


def differences(thing, expected):
    found = {}
    for attribute, was in expected.items():
        if (
            attribute.rpartition(".")[2] == "pose"
        ):  # It was never stored, but made from corrections.
            continue
        now = stored_files.read(thing, attribute)
        try:
            if attribute in SUMMARIES:
                np.testing.assert_allclose(now, was, rtol=1e-9, strict=True)
            else:
                np.testing.assert_equal(now, was)
        except AssertionError:
            found[attribute] = {"was": was, "now": now}
    return found


@pytest.mark.parametrize(("release", "name", "was"), MAPS + POSTERIORS + CAMPAIGNS)
def test_a_stored_map_posterior_or_campaign_opens_whole(release, name, was):
    assert not differences(stored_files.load(release, name), was)


@pytest.mark.parametrize(("release", "name", "was"), POSTERIORS)
def test_a_stored_posterior_loses_nothing_when_saved_again(release, name, was, tmp_path):
    spinlib.save_reconstruction(stored_files.load(release, name), tmp_path)
    assert not differences(spinlib.load_reconstruction(tmp_path), was)


@pytest.mark.parametrize(("release", "name", "was"), CAMPAIGNS)
def test_a_stored_campaign_loses_nothing_when_saved_again(release, name, was, tmp_path):
    spinlib.save_campaign(stored_files.load(release, name), tmp_path)
    assert not differences(spinlib.load_campaign(tmp_path), was)


@pytest.mark.slow
@pytest.mark.parametrize(("release", "name", "was"), CAMPAIGNS)
def test_a_stored_campaign_goes_on_or_gives_its_result(release, name, was):
    run = stored_files.load(release, name)
    if was["stopped_by"]:
        (pair,) = run.result.distances
        assert run.ask() is None and abs(pair.distance_nm - 2.146) < 4 * pair.sd_nm < 0.17
    else:
        awaited = run.ask()
        instrument = Instrument(spinlib.PAPER_SPINS_NM, run.seed)
        run.tell(awaited, instrument.read(awaited))
        assert run.ask().number == was["pending.number"] + 1 and run.progress[-1][0] == 2


@pytest.mark.parametrize(("release", "name", "was"), each_pinned("sweeps", stored_files.SWEEPS))
def test_a_stored_sweep_opens_whole(release, name, was):
    now = stored_files.sweep_table(release, name)
    assert list(now["columns"].items())[: len(was["columns"])] == list(was["columns"].items())
    assert {key: now["attrs"][key] for key in was["attrs"]} == was["attrs"]


@pytest.mark.slow
@pytest.mark.parametrize("release", PINNED)
def test_csv_files_keep_their_columns_and_new_ones_come_after(release, tmp_path):
    was = PINNED[release]["columns"]
    now = stored_files.csv_columns(release, tmp_path)
    assert {name: now[name][: len(columns)] for name, columns in was.items()} == was


@pytest.mark.parametrize("release", PINNED)
def test_the_version_is_later_than_any_that_a_release_stamped(release):
    """Or a release that meets a newer file would ask for an upgrade to itself."""
    stamped = PINNED[release]["sweeps"]["sweep"]["attrs"]["spinlib"]["version"]
    assert Version(spinlib.__version__) > Version(stamped)
