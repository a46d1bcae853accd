"""spinlib without lab/ and tools/, beside the notebooks.

The chapters run here through `.ci/vendored`, which gives them a Python with the six packages alone.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from notebook_runner import attempt, execute

ROOT = Path(__file__).parents[1]
PYTHON = os.environ.get("VENDORED_PYTHON", sys.executable)
OTHER = {"b1_mT": 0.03, "burst_us": 1.3, "pixels": 56, "width_nm": 44, "averaging_s": 8}
PAIR = OTHER | {"x1_nm": 2, "z1_nm": -1.1, "y2_nm": -2.5, "z2_nm": -2.2}
ROD = {"tip": "nanorod", "f_mw_GHz": 41.7}
# The book's build runs the long chains, and the site's tests check that one of them succeeds.
SHORTENED = {"04_reverse_monte_carlo": {"iterations": 1500, "chains": 2}}
# For each chapter: a result and its value at the defaults, and other settings that change it.
CHAPTERS = {
    "00_background": ("polarisation", 0.422, {"temperature_K": 0.3}),
    "01_protocol": ("blur_nm", 2.075, PAIR | ROD | {"model": "bloch"}),
    "02_bloch": ("halfwidth_mT", 0.094 / 2, {"b1_mT": 0.03, "t2_us": 2}),
    "03_signal_maps": ("ring_snr", 59, PAIR | ROD | {"model": "bloch"}),
    "04_reverse_monte_carlo": ("bound_x_nm", 0.0069, PAIR),
    "05_tikhonov": ("distance_nm", 2.146, PAIR | {"planes": 30, "model": "saturation"}),
    "06_spin_noise": ("readings", 19500, OTHER | {"n_spins": 5}),
    "other_detectors": ("bound_nm", 0.0453, {"x1_nm": 2, "pixels": 40}),
}


@pytest.fixture
def copy(tmp_path):
    left_out = shutil.ignore_patterns("lab", "tools", "__pycache__")
    shutil.copytree(ROOT / "spinlib", tmp_path / "spinlib", ignore=left_out)
    for notebook in [*ROOT.glob("book/0*.ipynb"), ROOT / "book/beyond/other_detectors.ipynb"]:
        shutil.copy(notebook, tmp_path)
    return tmp_path


@pytest.mark.vendored
@pytest.mark.parametrize("name", CHAPTERS)
def test_a_chapter_runs_at_its_defaults_and_at_other_settings(copy, name):
    result, expected, settings = CHAPTERS[name]
    shortened = SHORTENED.get(name, {})
    usual = execute(f"{name}.ipynb", shortened, copy, python=PYTHON)
    other = execute(f"{name}.ipynb", shortened | settings, copy, python=PYTHON)

    assert usual.results[result] == pytest.approx(expected, rel=0.02)
    assert other.results[result] != pytest.approx(expected, rel=0.02)
    for done in (usual, other):
        assert done.results.get("has_signal", True)
        assert not [text for text in done.printed if "font cache" not in text]


@pytest.mark.vendored
def test_a_chapter_that_needs_the_laboratory_says_so(copy):
    done = attempt("04_reverse_monte_carlo.ipynb", {"model": "bloch"}, copy, python=PYTHON)
    assert done.returncode and "model 'bloch' needs spinlib/lab/" in done.stderr


ASK_FOR_EACH = """
import sys
import spinlib
from spinlib import *
for request in sys.argv[1:]:
    try:
        exec(request)
    except ImportError as error:
        print(error)
"""
REQUESTS = [
    "spinlib.reconstruct",
    "from spinlib import load_scan",
    "spinlib.run_sweep",
    "Experiment(spin_label='nitroxide')",
    "Experiment(g_xx=2.008)",
    "signal_map([0, 0, -2], Experiment(broadening_mT=0.2))",
    "simulate([0, 0, -2], faults={'spikes': 2})",
    "cramer_rao_nm([0, 0, -2], nuisance=True)",
]


@pytest.mark.slow
def test_each_request_for_the_laboratory_gets_one_sentence(copy):
    command = [PYTHON, "-c", ASK_FOR_EACH, *REQUESTS]
    said = subprocess.check_output(command, cwd=copy, text=True).splitlines()
    done = subprocess.run([PYTHON, "-m", "spinlib"], cwd=copy, capture_output=True, text=True)
    said += done.stderr.splitlines()
    assert done.returncode == 1 and len(said) == len(REQUESTS) + 1
    assert all(" needs spinlib/" in line and ": copy " in line for line in said)


PAPER_ALONE = """
import sys
import spinlib.display
from spinlib import PAPER_SPINS_NM, cramer_rao_nm, simulate
from spinlib import metropolis, protocol, rings, spin_noise, tikhonov
from spinlib.checks import convergence, scoring, visibility
scan = simulate(PAPER_SPINS_NM)
tikhonov.focal_stack(scan, scan.experiment, planes=3)
metropolis.cold_starts(scan, scan.experiment, 2, 1, 0, iterations=10)
cramer_rao_nm(PAPER_SPINS_NM)
print(*sys.modules)
"""
SIMULATE = """
import sys
from spinlib.tools.cli import main
main(["simulate", "-o", "a.csv"])
print(*sys.modules)
"""


@pytest.mark.slow
def test_the_command_simulates_an_ideal_map_without_numba(tmp_path):
    loaded = subprocess.check_output([sys.executable, "-c", SIMULATE], text=True, cwd=tmp_path)
    assert (tmp_path / "a.csv").exists() and "numba" not in loaded.split()


def test_the_paper_leaves_the_laboratory_alone_where_it_is_installed():
    loaded = subprocess.check_output([sys.executable, "-c", PAPER_ALONE], text=True).split()
    assert "spinlib.maps" in loaded and not {"numba", "spinlib.lab", "spinlib.tools"} & {*loaded}
