"""Real sweeps on this machine: failing, resuming, going stale and being killed.

A sweep gets a process of its own only where the test needs one: to send it a signal, or to give it
another environment or another spinlib.
"""

import json
import random
import signal
import sys

import nbformat
import pytest
from sweep_support import (
    Installation,
    edited_installation,
    finish,
    gated_notebook,
    held_processes,
    is_gone,
    read_rows,
    sweep_here,
    wait_until,
    write_notebook,
)

from spinlib import load_sweep, run_sweep

pytestmark = pytest.mark.slow


@pytest.fixture
def private_spinlib(tmp_path):
    with Installation(copy_in=tmp_path / "site") as installation:
        yield installation


def written(folder):
    """When each of the runs' files was last written."""
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("runs/*")}


def statuses(folder):
    return [row["status"] for row in read_rows(folder)]


def test_each_way_to_fail_is_a_row_and_the_others_finish(tmp_path, capfd):
    code = """
import os, time
if fate == "raise": raise ValueError("no signal")
if fate == "hang": time.sleep(300)
if fate == "crash": os._exit(1)
record(y=1.5)
"""
    notebook = write_notebook(tmp_path / "n.ipynb", "fate = ''", code)
    out = tmp_path / "out"
    options = ("--grid", "fate=hang,raise,crash,live", "--timeout", 4, "-j", 2)
    status, printed = sweep_here(capfd, notebook, *options, "-o", out)
    assert status == 1
    assert "[4/4" in printed

    rows = read_rows(out)
    assert statuses(out) == ["timeout", "failed", "failed", "ok"]
    assert [row["y"] for row in rows] == ["", "", "", "1.5"]
    for row, cause in zip(rows, ["after 4 s", "ValueError: no signal", "died", ""], strict=True):
        assert cause in row["cause"]
        executed = nbformat.read(out / row["notebook"], 4)
        nbformat.validate(executed)
        assert executed.metadata.papermill.parameters == {"fate": row["fate"]}
    assert "ValueError: no signal" in (out / "report.html").read_text("utf-8")


def test_a_run_gets_its_values_one_thread_and_this_python(private_spinlib, tmp_path):
    """Another python3 kernel, a long TMPDIR, braces in a path and no venv on PATH do no harm."""
    (tmp_path / "kernels/python3").mkdir(parents=True)
    spec = {"argv": ["false"], "display_name": "Another", "language": "python"}
    (tmp_path / "kernels/python3/kernel.json").write_text(json.dumps(spec))
    scratch = tmp_path / ("long" * 30)
    scratch.mkdir()
    private_spinlib.env |= {
        "JUPYTER_PATH": str(tmp_path),
        "PATH": "/bin",
        "TMPDIR": str(scratch),
        "OMP_NUM_THREADS": "8",
    }

    (tmp_path / "beside.txt").write_text("found")
    (tmp_path / "own_module.py").write_text("def read(): return open('beside.txt').read()")
    code = """
import os, sys, spinlib, own_module
from IPython.display import JSON
display(JSON({"fit": {"depth": 2}, "python": "overruled"}))
record(python=sys.executable, package=spinlib.__path__[0], threads=os.environ["OMP_NUM_THREADS"])
record(text=text, spins=spins, beside=own_module.read(), nan=float("nan"))
"""
    notebook = write_notebook(tmp_path / "{n}.ipynb", "text = ''  # a=b\nspins = []", code)
    text = "=µ\"\\n\n{x}'); 1/0 #"
    out = tmp_path / "{out}"

    arguments = ["--grid", "spins=[[0,1e-3]]", "--set", f"text={text}", "--quiet", "-o", out]
    status, printed = private_spinlib.sweep(notebook, *arguments)
    assert status == 0, printed
    assert printed.count("\n") == 1, printed

    [row] = load_sweep(out).drop(columns="notebook").to_dict("records")
    assert row == {
        "spins": [[0, 0.001]],
        "text": text,
        "status": "ok",
        "cause": "",
        "python": sys.executable,
        "package": str(private_spinlib.package),
        "threads": "1",
        "result.text": text,
        "result.spins": [[0, 0.001]],
        "beside": "found",
        "nan": None,
        "fit.depth": 2,
    }


def test_a_second_call_runs_only_what_is_missing_or_failed(tmp_path, capfd):
    code = """
import os, random
assert x or os.path.exists("mended")
random.seed(seed)
record(draw=random.random())
"""
    notebook = write_notebook(tmp_path / "n.ipynb", "x = 0\nseed = 0", code)
    out = tmp_path / "out"
    status, _ = sweep_here(capfd, notebook, "--grid", "x=0,1", "--repeats", 1, "-o", out)
    assert status == 1

    before = written(out)
    (tmp_path / "mended").touch()
    table = run_sweep(notebook, out, grid={"x": range(3)}, repeats=1)
    assert table.status.tolist() == ["ok", "ok", "ok"]
    assert "1 done already, 2 to run" in capfd.readouterr().err
    untouched = before.items() & written(out).items()
    assert len(untouched) == 2  # the record and the notebook of the run that was done
    assert table.draw.tolist() == [random.Random(seed).random() for seed in table.seed]

    before = written(out)
    status, printed = sweep_here(capfd, notebook, "--grid", "x=2", "--repeats", 1, "-o", out)
    assert status == 0
    assert len(read_rows(out)) == 1
    assert written(out) == before
    assert "2 earlier runs are outside this grid" in printed


def test_stale_runs_are_named_and_kept(tmp_path, capfd):
    notebook = write_notebook(tmp_path / "n.ipynb", "x = 0", "record(y=x)")
    out = tmp_path / "out"
    arguments = (notebook, "--grid", "x=1", "-o", out)
    status, _ = sweep_here(capfd, *arguments)
    assert status == 0

    before = written(out)
    write_notebook(notebook, "x = 0", "record(y=2 * x)")
    status, printed = sweep_here(capfd, *arguments)
    assert status == 2
    assert "stale: the notebook changed" in printed
    assert written(out) == before

    status, printed = sweep_here(capfd, *arguments, "--restart")
    assert status == 0
    assert f"now in {out / 'stale/1'}" in printed
    assert load_sweep(out).y[0] == 2
    assert load_sweep(out / "stale/1").y[0] == 1

    with edited_installation(tmp_path / "site") as other_spinlib:
        status, printed = other_spinlib.sweep(*arguments)
    assert status == 2
    assert "stale: spinlib changed" in printed


def test_a_run_during_which_spinlib_changed_is_not_recorded(private_spinlib, tmp_path):
    code = "import spinlib\nif x == 2: open(spinlib.__path__[0] + '/new.py', 'w').close()"
    notebook = write_notebook(tmp_path / "n.ipynb", "x = 0", code)
    out = tmp_path / "out"
    status, printed = private_spinlib.sweep(notebook, "--grid", "x=1,2,3", "-j", 1, "-o", out)
    assert status == 2
    assert "source was edited" in printed
    assert statuses(out) == ["ok", "pending", "pending"]


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM], ids=["SIGINT", "SIGTERM"])
def test_an_interruption_loses_no_finished_run_and_leaves_no_process(tmp_path, how):
    out = tmp_path / "out"
    with Installation() as spinlib:
        sweep = spinlib.start_sweep(gated_notebook(tmp_path), "--grid", "x=1,2", "-j", 1, "-o", out)
        kernel, child, _ = held_processes(tmp_path)
        sweep.send_signal(how)
        status, _ = finish(sweep)

    assert status == 130
    wait_until(lambda: is_gone(kernel) and is_gone(child))
    assert statuses(out) == ["ok", "pending"]


def test_a_sweep_holds_its_folder_until_it_is_killed_and_then_resumes(tmp_path, capfd):
    out = tmp_path / "out"
    arguments = (gated_notebook(tmp_path), "--grid", "x=1,2", "-j", 1, "-o", out)
    with Installation() as spinlib:
        sweep = spinlib.start_sweep(*arguments)
        kernel, child, _ = held_processes(tmp_path)
        status, printed = sweep_here(capfd, *arguments)
        assert status == 2
        assert "Another sweep is running" in printed

        sweep.kill()
        status, _ = finish(sweep)

    assert status == -signal.SIGKILL
    wait_until(lambda: is_gone(kernel) and is_gone(child))
    assert statuses(out) == ["ok", "pending"]

    (tmp_path / "gate").touch()
    status, printed = sweep_here(capfd, *arguments)
    assert status == 0
    assert "1 done already, 1 to run" in printed
    assert load_sweep(out).square.tolist() == [1, 4]
