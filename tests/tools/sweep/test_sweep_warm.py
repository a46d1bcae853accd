"""Runs that start warm and skip their figures must be like runs that do neither."""

import dataclasses
import os

import nbformat
import pandas as pd
import pytest
from sweep_support import sweep_here, write_notebook

from spinlib import InputError, SpinlibWarning, load_sweep, run_sweep
from spinlib.tools.cli import main
from spinlib.tools.sweep import warm
from spinlib.tools.sweep.execute import execute
from spinlib.tools.sweep.notebook import read_notebook
from spinlib.tools.sweep.task import Task, Warmth, libraries_of, spinlib_sha256

pytestmark = pytest.mark.slow


def pictures(path):
    outputs = [out for cell in nbformat.read(path, 4).cells for out in cell.get("outputs", [])]
    return sum("<img" in out.get("data", {}).get("text/html", "") for out in outputs)


def test_runs_share_no_state(tmp_path):
    (tmp_path / "own_module.py").write_text("import os\nPID = os.getpid()")
    code = """
import os, random, numpy as np, own_module
record(seen=hasattr(np, "mark"))
record(numpy=np.random.random(), python=random.random(), own=own_module.PID == os.getpid())
record(parent=os.getppid(), cwd=os.getcwd())
np.mark = 1
os.chdir("/")
"""
    notebook = write_notebook(tmp_path / "n.ipynb", "x = 0", code, "import numpy.random")
    table = run_sweep(notebook, tmp_path / "out", grid={"x": range(3)}, jobs=1, quiet=True)
    assert table.own.all() and not table.seen.any() and set(table.cwd) == {str(tmp_path)}
    assert table.numpy.nunique() == table.python.nunique() == 3
    assert table.parent.nunique() == 1


def test_only_well_known_libraries_are_imported_beforehand():
    code = "import numpy as np, mine\nimport numpyish\nfrom scipy import (\n fft,\n)\nimport mine"
    assert libraries_of(code) == ("numpy", "scipy", "scipy.fft")
    assert libraries_of(f"os.environ['OMP_NUM_THREADS'] = '2'\n{code}") == ()


def test_where_nothing_can_start_warm_a_run_starts_cold(tmp_path, monkeypatch):
    monkeypatch.setattr(warm, "IS_POSSIBLE", False)
    code = "import os\nrecord(y=2 * x, parent=os.getppid())"
    notebook = write_notebook(tmp_path / "n.ipynb", "x = 0", code)
    table = run_sweep(notebook, tmp_path / "out", grid={"x": [4]}, quiet=True)
    assert (table.y[0], table.parent[0]) == (8, os.getpid())


def test_a_parent_that_dies_costs_one_run(tmp_path):
    code = "import os, time\nif x: os.kill(os.getppid(), 9); time.sleep(100)\nrecord(y=1)"
    text = read_notebook(write_notebook(tmp_path / "n.ipynb", "x = 0", code)).text
    task = Task(text, {"x": 1}, spinlib_sha256(), 60, 1, warmth=Warmth())
    assert execute(task, lambda: False).status == "failed"
    assert execute(dataclasses.replace(task, parameters={}), lambda: False).results == {"y": 1}
    warm.dismiss_idle_parents()


def test_a_chapter_gives_the_same_results_whole_and_its_figures_are_one_command_away(
    tmp_path, capfd, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    arguments = ["06_spin_noise", "--grid", "z_nm=3", "--set", "records=20", "-o", "out"]
    status, printed = sweep_here(capfd, *arguments)
    assert status == 0 and "1 ok; 1 with warnings" in printed
    (lean,) = load_sweep("out").itertuples()
    assert "slice" in lean.run_warnings[0] and lean.run_warnings[0] in printed
    assert pictures(f"out/{lean.notebook}") == 0

    assert main(["redraw", f"out/{lean.notebook}"]) == 0
    assert "differ" not in capfd.readouterr().err
    (full,) = tmp_path.glob("out/full/*/*.ipynb")
    assert pictures(full) == 2
    assert "<svg" in full.with_name("figure_6.1.svg").read_text()
    numbers = pd.read_csv(full.with_name("figure_6.2.csv"))
    assert abs(numbers - lean.simulated_variance).min().min() < 1e-6 * lean.simulated_variance


def test_one_flag_keeps_the_figures_and_a_cell_may_be_skipped(tmp_path):
    code = """
import spinlib.errors
from spinlib.display import panels, show
show(panels()[0], "Nothing.", "Empty axes.")
spinlib.errors.warn("It is <b>odd</b>. " + 40 * "Very. " + "The end.")
record(y=x)
"""
    path = write_notebook(tmp_path / "n.ipynb", "x = 0", code, "record(extra=1)")
    notebook = nbformat.read(path, 4)
    notebook.cells[-1].metadata.tags = ["skip-in-sweep"]
    nbformat.write(notebook, path)

    for figures in (False, True):
        with pytest.warns(SpinlibWarning, match="1 of 1 runs gave warnings"):
            table = run_sweep(path, tmp_path / "out", grid={"x": [1]}, figures=figures, quiet=True)
        assert pictures(tmp_path / "out" / table.notebook[0]) == figures == ("extra" in table)
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert page.index("&lt;b&gt;odd") < page.index("The end.") < page.index("<h2>Results")
    assert f'href="./{table.notebook[0]}"' in page


def test_values_keep_their_types(tmp_path, capfd):
    cell = "a: str | None = None\nb = None\nc = {1: 0.5}\nd = {'1': 0}\ne = 0\nf: str | None = ''"
    notebook = write_notebook(tmp_path / "n.ipynb", cell, "record(all=repr([a, b, c, d, e, f]))")
    values = ["b=007", "c={2: 1, x: 010}", "d={2: 1}", "e=007", "f=none"]
    flags = [word for value in values for word in ("--set", value)]
    assert sweep_here(capfd, notebook, "--grid", "a=1e3", *flags, "-o", tmp_path / "out")[0] == 0
    expected = ["1e3", "007", {2: 1, "x": "010"}, {"2": 1}, 7, None]
    assert load_sweep(tmp_path / "out")["all"][0] == repr(expected)


@pytest.mark.parametrize("tags", [["parameters"], []])
def test_a_later_cell_may_not_undo_a_swept_value(tmp_path, tags):
    path = write_notebook(tmp_path / "n.ipynb", "x = 0\ny = 0", "z = y\nx, y = 1.0, 2")
    notebook = nbformat.read(path, 4)
    notebook.cells[-1].metadata.tags = tags
    nbformat.write(notebook, path)
    with pytest.raises(InputError, match="Cell 3 of n.ipynb sets x again"):
        run_sweep(path, tmp_path / "out", grid={"x": [5]})
    assert ("y" in read_notebook(path).overwritten) == bool(tags)  # which was used before


def test_a_scan_that_is_moved_away_stays_in_the_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "night").mkdir()
    notebook = write_notebook(tmp_path / "n.ipynb", "a_file = ''", "record(y=open(a_file).read())")

    def sweep(pattern, **options):
        return list(run_sweep(notebook, "out", grid={"a_file": pattern}, quiet=True, **options).y)

    for name in "ab":
        (tmp_path / f"night/{name}.txt").write_text(name)
    assert sweep("night/*.txt") == ["a", "b"]
    (tmp_path / "night/a.txt").unlink()
    assert sweep("night/*.txt") == sweep("night/*.txt", figures=True) == ["a", "b"]
    assert sweep("night/b*.txt") == ["b"]


def test_a_notebook_that_reconstructs_starts_warm_too(tmp_path):
    code = "import os, sys, spinlib\nrecord(parent=os.getppid(), loaded='numba' in sys.modules)"
    notebook = write_notebook(tmp_path / "n.ipynb", "x = 0", code, "# reconstruct(")
    table = run_sweep(notebook, tmp_path / "out", grid={"x": [1]}, quiet=True)
    assert table.loaded[0] and table.parent[0] != os.getpid()
