"""The guide's printed commands, in an empty folder, with only what the built site offers.

The build itself runs those whose output the pages show, in a copy of the same files.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from bs4 import BeautifulSoup

from spinlib import load_sweep

pytestmark = pytest.mark.site

SITE = Path(__file__).parents[2] / "_build" / "html"
HELIX_NM = 3.378


def follow(page, folder, *starts):
    """Run the page's blocks of commands that start so. The site's files are all that they have."""
    shutil.unpack_archive(SITE / "examples.zip", folder)
    shutil.copy(SITE / "_sources/book/guide/analyse.ipynb", folder / "examples")
    html = BeautifulSoup((SITE / f"book/guide/{page}.html").read_text("utf-8"), "html.parser")
    blocks = [block.get_text() for block in html.select(".highlight-bash pre")]
    script = "".join(next(one for one in blocks if one.startswith(start)) for start in starts)

    # `make book` shows that the book builds, and another test that it does for an instrument.
    script = re.sub(r"(spinlib book \S+) --config \S+", r"\1 --no-build", script)
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-ec", script],
        cwd=folder / "examples",
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return folder / "examples"


def test_each_example_file_is_offered_singly_too(tmp_path):
    shutil.unpack_archive(SITE / "examples.zip", tmp_path)
    page = (SITE / "book/guide/examples.html").read_text("utf-8")
    files = [path.relative_to(tmp_path) for path in tmp_path.rglob("*.*")]
    assert {path.as_posix() for path in files} == set(re.findall(r'"../../(examples/.*?)"', page))
    assert all((SITE / path).read_bytes() == (tmp_path / path).read_bytes() for path in files)


def test_a_structure_is_simulated_and_found(tmp_path):
    folder = follow("your_data", tmp_path, "spinlib labels")
    for name, most_nm in (("one_map", 0.2), ("two_maps", 0.05)):
        (pair,) = pd.read_csv(folder / name / "distances.csv").itertuples()
        assert abs(pair.distance_nm - HELIX_NM) < 3 * pair.sd_nm < 3 * most_nm


def test_files_are_converted(tmp_path):
    assert (follow("files", tmp_path, "spinlib convert") / "converted.nc").exists()


def test_the_first_sweep_and_a_nights_scans(tmp_path):
    folder = follow("sweeps", tmp_path, "spinlib sweep 03", "spinlib sweep analyse")
    assert load_sweep(folder / "cold").peak_snr.is_monotonic_decreasing
    night = load_sweep(folder / "night_results")
    assert list(night.status) == ["ok", "ok"] and "missing" in night.run_warnings[0][0]


def test_the_downloaded_notebook_analyses_the_scan(tmp_path):
    folder = follow("analyse", tmp_path, "papermill")
    assert "2 spins" in (folder / "out.ipynb").read_text("utf-8")
    assert list(load_sweep(folder / "table").status) == ["ok", "ok"]


def test_one_file_serves_a_sweep_and_a_chapter(tmp_path):
    folder = follow("your_instrument", tmp_path, "spinlib sweep")
    assert load_sweep(folder / "heights").ring_snr.is_monotonic_decreasing
    assert "from instrument.toml" in (folder / "mine.ipynb").read_text("utf-8")
