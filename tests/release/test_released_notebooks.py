"""Each release's notebooks, unchanged, against today's spinlib."""

import warnings

import pytest
from _release import TODAY, NoHistory, git
from public_interface import each_pinned
from released_notebooks import recorded

pytestmark = pytest.mark.release

# These fit nothing, so all but their random results must come out as they did.
CALCULATED = ("00_background", "01_protocol", "02_bloch", "03_signal_maps", "06_spin_noise")
RANDOM = ("measured_noise_aN_per_nm", "simulated_variance")


def released_source(release, name):
    try:
        return git(release, "show", f"{release}:book/{name}.ipynb")
    except NoHistory as error:
        warnings.warn(f"{error} Today's {name} runs in place of the release's.", stacklevel=1)
        return (TODAY / "book" / f"{name}.ipynb").read_bytes()


@pytest.mark.parametrize(("release", "name", "before"), each_pinned("results"))
def test_a_released_notebook_runs_and_records_its_results(release, name, before, tmp_path):
    now = recorded(name, released_source(release, name), TODAY, tmp_path)
    assert not before.keys() - now.keys()
    assert not [key for key in before if now[key] is None and before[key] is not None]
    if name in CALCULATED:
        expected = {key: value for key, value in before.items() if key not in RANDOM}
        assert {key: now[key] for key in expected} == pytest.approx(expected, rel=0.01)
