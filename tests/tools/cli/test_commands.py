"""The commands as a user types them, from a file of spins to a result."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spinlib
from spinlib.tools import book_root
from spinlib.tools.cli import main
from spinlib.tools.cli.flags import COMMANDS


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda command, *more: main([*command.split(), *map(str, more)])


@pytest.mark.parametrize("suffix", ["nc", "csv", "gsf", "npz"])
def test_an_asymmetric_pair_comes_back_through_each_format(run, suffix):
    Path("spins.csv").write_text("x_nm,y_nm,z_nm\n4,-1,-1.2\n-2,3,-2.5\n")
    assert run(f"simulate spins.csv --seed 3 -o map.{suffix}") == 0
    assert run(f"reconstruct map.{suffix} -o out") == 0
    found = pd.read_csv("out/spins.csv").values
    assert np.abs((found[:, :3] - [[4, -1, -1.2], [-2, 3, -2.5]]) / found[:, 3:]).max() < 4


@pytest.mark.parametrize("name", ["3M8D.pdb", "chilife_ub1_A28R1_K48R1.pdb"])
def test_real_structures_give_back_their_labels(run, shared, name):
    path = shared / "structures" / name
    assert run("simulate -o map.nc", path) == 0
    assert run("reconstruct map.nc -o out") == 0
    labels_nm = spinlib.load_spins(path)
    found = pd.read_csv("out/spins.csv").values
    assert np.abs((found[:, :3] - labels_nm[np.argsort(-labels_nm[:, 2])]) / found[:, 3:]).max() < 4
    assert list(pd.read_csv("out/distances.csv").distance_nm) == pytest.approx(
        [3.49] * (len(labels_nm) - 1), abs=0.03
    )


def test_the_maps_own_settings_are_used_unless_overridden(run):
    run("simulate --set f_mw_GHz=39.3 --set width_nm=60 -o map.nc")
    run("reconstruct map.nc --n-spins 2 -o own")
    run("reconstruct map.nc --set f_mw_GHz=39.4 --sign 1 --z-range-nm -6 0 --seed 4 -o other")
    own = spinlib.load_reconstruction("own")
    other = spinlib.load_reconstruction("other")
    assert own.spins_nm == pytest.approx(np.array(spinlib.PAPER_SPINS_NM), abs=0.04)
    assert (other.spins_nm - own.spins_nm)[:, 2] == pytest.approx(-0.77, abs=0.05)
    assert other.seed == 4
    assert other.settings == {"sign": 1, "z_range_nm": [-6, 0]}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("simulate --set b1_mt=x -o new.nc", "b1_mT"),
        ("simulate --set burst=1 -o new.nc", "burst_us"),
        ("simulate -o map.nc", "--force"),
        ("simulate missing.csv -o new.nc", "missing.csv"),
        ("reconstruct missing.nc -o new", "missing.nc"),
        ("reconstruct map.nc --n-spins -2 -o new", "n_spins"),
        ("reconstruct map.nc -o map.nc", "no folder"),
        ("book .", "not an empty folder"),
    ],
)
def test_bad_input_gives_a_message_and_leaves_nothing(run, capsys, command, message):
    run("simulate -o map.nc")
    assert run(command) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["map.nc"]


def test_a_copy_of_the_book_is_whole_and_keeps_edits(run):
    assert run("book --no-build copy") == 0
    notebooks = "book/**/[!.]*.ipynb"
    ours = {path.name for path in book_root().glob(notebooks)}
    copied = {path.name for path in Path("copy").glob(notebooks)}
    assert len(copied) >= 10
    assert copied == {name for name in ours if "checkpoint" not in name}
    assert Path("copy/_toc.yml").exists()
    Path("copy/book/index.md").write_text("# Mine")
    assert run("book --no-build copy") == 0
    assert Path("copy/book/index.md").read_text() == "# Mine"


def test_help_imports_no_numerical_package():
    program = (
        "import sys, spinlib.tools.cli as c; print(c.build_parser().format_help(), *sys.modules)"
    )
    words = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert set(COMMANDS) <= set(words)
    assert not {"numpy", "numba", "matplotlib"} & set(words)


def test_every_public_name_loads():
    assert all(getattr(spinlib, name) for name in spinlib.__all__)


@pytest.mark.slow
def test_a_fresh_process_reconstructs_without_the_slowest_imports(run, paper_result):
    """It also loads the compiled loops from disk, with none of Numba's compiler set up."""
    spinlib.save_scan(paper_result.scan, "map.nc")
    command = [sys.executable, "-X", "importtime", "-m", "spinlib", "reconstruct", "map.nc"]
    done = subprocess.run([*command, "-o", "out"], capture_output=True, text=True, check=True)

    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "numba" in imported and not imported & {"xarray", "pandas", "dask"}
    assert spinlib.load_reconstruction("out").spins_nm == pytest.approx(paper_result.spins_nm)
