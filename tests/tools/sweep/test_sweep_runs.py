"""Real sweeps on this machine: failing, resuming, going stale and being killed."""

import json
import random
import signal
import sys

import nbformat
import pytest
from sweep_support import (
    Installation,
    finish,
    gated_notebook,
    held_processes,
    is_gone,
    read_rows,
    wait_until,
    write_notebook,
)

from spinlib import load_sweep

pytestmark = pytest.mark.slow


@pytest.fixture
def spinlib(tmp_path):
    with Installation(tmp_path / "site") as installation:
        yield installation


def written(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("runs/*")}


def test_each_way_to_fail_is_a_row_and_the_others_finish(spinlib, tmp_path):
    code = """
import os, time
if fate == "raise": raise ValueError("no signal")
if fate == "hang": time.sleep(300)
if fate == "crash": os._exit(1)
record(y=1.5)
"""
    notebook = write_notebook(tmp_path / "n.ipynb", "fate = ''", code)
    out = tmp_path / "out"
    grid = "fate=hang,raise,crash,live"
    status, printed = spinlib.sweep(notebook, "--grid", grid, "--timeout", 8, "-j", 2, "-o", out)
    rows = read_rows(out)
    assert (status, "[4/4" in printed) == (1, True)
    assert [row["status"] for row in rows] == ["timeout", "failed", "failed", "ok"]
    assert [row["y"] for row in rows] == ["", "", "", "1.5"]
    for row, cause in zip(rows, ["after 8 s", "ValueError: no signal", "died", ""], strict=True):
        assert cause in row["cause"]
        executed = nbformat.read(out / row["notebook"], 4)
        nbformat.validate(executed)
        assert executed.metadata.papermill.parameters == {"fate": row["fate"]}
    assert "ValueError: no signal" in (out / "report.html").read_text("utf-8")


def test_a_run_gets_its_values_one_thread_and_this_python(spinlib, tmp_path):
    """Another python3 kernel, a long TMPDIR, braces in a path and no venv on PATH do no harm."""
    (tmp_path / "kernels/python3").mkdir(parents=True)
    spec = {"argv": ["false"], "display_name": "Another", "language": "python"}
    (tmp_path / "kernels/python3/kernel.json").write_text(json.dumps(spec))
    (scratch := tmp_path / ("long" * 30)).mkdir()
    spinlib.env |= {"JUPYTER_PATH": str(tmp_path), "PATH": "/bin", "TMPDIR": str(scratch)}
    spinlib.env |= {"OMP_NUM_THREADS": "8"}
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
    status, printed = spinlib.sweep(notebook, *arguments)
    assert (status, printed.count("\n")) == (0, 1), printed
    (row,) = load_sweep(out).drop(columns="notebook").to_dict("records")
    assert row == {
        **{"spins": [[0, 0.001]], "text": text, "status": "ok", "cause": ""},
        **{"python": sys.executable, "package": str(spinlib.package), "threads": "1"},
        **{"result.text": text, "result.spins": [[0, 0.001]], "beside": "found", "nan": None},
        "fit.depth": 2,
    }


def test_a_second_call_runs_only_what_is_missing_or_failed(spinlib, tmp_path):
    code = "import os, random\nassert x or os.path.exists('mended')\nrandom.seed(seed)"
    notebook = write_notebook(
        tmp_path / "n.ipynb", "x = 0\nseed = 0", code, "record(draw=random.random())"
    )
    out = tmp_path / "out"
    assert spinlib.sweep(notebook, "--grid", "x=0,1", "--repeats", 1, "-o", out)[0] == 1
    before = written(out)
    (tmp_path / "mended").touch()
    call = (
        f"from spinlib.sweep.driver import run_sweep; print(run_sweep({str(notebook)!r}, "
        f"{str(out)!r}, grid=dict(x=range(3)), repeats=1).status.tolist())"
    )
    status, printed = finish(spinlib.start("-c", call))
    assert (status, "['ok', 'ok', 'ok']" in printed) == (0, True), printed
    assert "1 done already, 2 to run" in printed
    assert len(before.items() & written(out).items()) == 2
    table = load_sweep(out)
    assert table.draw.tolist() == [random.Random(seed).random() for seed in table.seed]

    before = written(out)
    status, printed = spinlib.sweep(notebook, "--grid", "x=2", "--repeats", 1, "-o", out)
    assert (status, len(read_rows(out)), written(out)) == (0, 1, before)
    assert "2 earlier runs are outside this grid" in printed


def test_stale_runs_are_named_and_kept(spinlib, tmp_path):
    notebook = write_notebook(tmp_path / "n.ipynb", "x = 0", "record(y=x)")
    out = tmp_path / "out"
    arguments = (notebook, "--grid", "x=1", "-o", out)
    assert spinlib.sweep(*arguments)[0] == 0
    before = written(out)
    write_notebook(notebook, "x = 0", "record(y=2 * x)")
    status, printed = spinlib.sweep(*arguments)
    assert (status, written(out)) == (2, before)
    assert "stale: the notebook changed" in printed
    status, printed = spinlib.sweep(*arguments, "--restart")
    assert (status, f"now in {out / 'stale/1'}" in printed) == (0, True)
    assert (load_sweep(out).y[0], load_sweep(out / "stale/1").y[0]) == (2, 1)
    spinlib.edit()
    status, printed = spinlib.sweep(*arguments)
    assert (status, "stale: spinlib changed" in printed) == (2, True)


def test_a_run_during_which_spinlib_changed_is_not_recorded(spinlib, tmp_path):
    code = "import spinlib\nif x == 2: open(spinlib.__path__[0] + '/new.py', 'w').close()"
    notebook = write_notebook(tmp_path / "n.ipynb", "x = 0", code)
    status, printed = spinlib.sweep(notebook, "--grid", "x=1,2,3", "-j", 1, "-o", tmp_path / "out")
    assert (status, "source was edited" in printed) == (2, True)
    assert [row["status"] for row in read_rows(tmp_path / "out")] == ["ok", "pending", "pending"]


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=str)
def test_a_signal_loses_no_finished_run_and_leaves_no_process(spinlib, tmp_path, how):
    out = tmp_path / "out"
    arguments = (gated_notebook(tmp_path), "--grid", "x=1,2", "-j", 1, "-o", out)
    sweep = spinlib.start_sweep(*arguments)
    kernel, child, _ = held_processes(tmp_path)
    if how == signal.SIGKILL:
        status, printed = spinlib.sweep(*arguments)
        assert (status, "Another sweep is running" in printed) == (2, True)
    sweep.send_signal(how)
    assert finish(sweep)[0] == (-how if how == signal.SIGKILL else 130)
    wait_until(lambda: is_gone(kernel) and is_gone(child))
    assert [row["status"] for row in read_rows(out)] == ["ok", "pending"]
    if how == signal.SIGKILL:
        (tmp_path / "gate").touch()
        status, printed = spinlib.sweep(*arguments)
        assert (status, "1 done already, 1 to run" in printed) == (0, True)
        assert load_sweep(out).square.tolist() == [1, 4]
