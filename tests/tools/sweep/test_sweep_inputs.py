"""A night's scans as one table: files among the parameters, and a table that is held open."""

import gc
import os
from pathlib import Path

import pytest
from io_support import POINTS, lines_of
from numba.core.event import install_recorder
from sweep_support import read_rows, write_notebook

from spinlib import Experiment, InputError, SpinlibWarning, load_sweep
from spinlib.lab.studies.trials import trial
from spinlib.tools import book_root
from spinlib.tools.cli import main
from spinlib.tools.sweep import driver, sources
from spinlib.tools.sweep.dispatch import collect
from spinlib.tools.sweep.plan import plan_sweep
from spinlib.tools.sweep.plots import Sample, result_figure
from spinlib.tools.sweep.resume import prepare
from spinlib.tools.sweep.task import RunOutcome


@pytest.fixture(autouse=True)
def quick_garbage_collection():
    """A sweep collects garbage after each run. Spare it the objects that other tests left."""
    gc.freeze()


@pytest.fixture(autouse=True)
def analyse(tmp_path, monkeypatch):
    """A book with a guide/analyse.ipynb, and the user in a folder of their own."""
    for folder in ("installed/book/guide", "user/night"):
        (tmp_path / folder).mkdir(parents=True)
    monkeypatch.setattr(sources, "book_root", lambda: tmp_path / "installed")
    monkeypatch.chdir(tmp_path / "user")
    code = "import spinlib\nrecord(low=spinlib.load_scan(scan_file).dk_aN_per_nm.min())"
    parameters = "scan_file = ''\nnote = ''\nothers = []"
    return write_notebook(tmp_path / "installed/book/guide/analyse.ipynb", parameters, code)


def write_scan(path, low):
    Path(path).write_text("x_nm,y_nm,dk_aN_per_nm\n" + lines_of([(-1.5, -1.6, low), *POINTS[1:]]))


def pretend(restart=False, **sweep):
    """Sweep without kernels, and return the scan_file of each run that was needed."""
    plan = plan_sweep("analyse", **sweep)
    out = Path("out")
    todo = prepare(plan, out, "sha", restart, print)
    news = ((run, RunOutcome("ok", results={"n": len(todo)}, notebook="{}")) for run in todo)
    collect(plan, out, news, len(todo), print)
    return [run["parameters"]["scan_file"] for run in todo]


@pytest.mark.slow
def test_a_night_of_scans_with_one_unreadable_and_one_changed(capsys):
    write_scan("night/a.csv", -1)
    Path("night/b.csv").write_text("Dear diary")
    command = ["sweep", "analyse", "--grid", "scan_file=night/b.csv,night/a.csv", "-o", "out"]
    assert main([*command, "-j", "1"]) == 1
    bad, good = read_rows(Path("out"))
    assert (good["scan_file"], good["status"], good["low"]) == ("night/a.csv", "ok", "-1.0")
    assert bad["status"] == "failed" and "night/b.csv: It holds no table" in bad["cause"]
    write_scan("night/a.csv", -2)
    assert main([*command[:3], "scan_file=night/a.*", "-o", "out"]) == 0
    assert "night/a.csv changed. The stale runs, 1 of 1" in capsys.readouterr().err
    assert [load_sweep(folder).low[0] for folder in ("out", "out/stale/1")] == [-2, -1]


def test_only_a_change_of_content_makes_a_run_stale():
    for name in ("a", "b", "shared"):
        Path(name).write_text(name)
    sweep = {"grid": {"scan_file": [Path("a"), "b"]}, "fixed": {"others": ["shared", "\0" * 999]}}
    assert pretend(**sweep) == ["a", "b"]
    os.utime("a", (0, 0))
    assert pretend(**sweep) == []
    Path("b").write_text("c")
    assert pretend(**sweep) == ["b"]
    assert pretend(**sweep) == []
    assert load_sweep("out/stale/1").scan_file.tolist() == ["b"]
    Path("shared").write_text("other")
    assert pretend(**sweep) == ["a", "b"]
    Path("a").unlink()
    assert pretend(**sweep) == []


def test_patterns_give_their_files_in_order():
    for name in ("b.sxm", "a.sxm", "a.txt"):
        Path("night", name).touch()
    plan = plan_sweep("analyse", grid={"scan_file": "night/*.sxm,gone.sxm", "note": "*"})
    assert plan.grid == {"scan_file": ["night/a.sxm", "night/b.sxm", "gone.sxm"], "note": ["*"]}
    with pytest.raises(InputError, match="No file matches"):
        plan_sweep("analyse", grid={"scan_file": "day/*.sxm"})


def test_patterns_reach_every_depth_through_brackets_and_commas():
    def files(text):
        return plan_sweep("analyse", grid={"scan_file": text}).grid["scan_file"]

    paths = ["night/a/b/1.nc", "night/run [4K]/2.nc", "night/top,3.nc", "night/x, y/4.NC"]
    for path in map(Path, paths):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    assert files("night/**/*.nc") == files("night/**") == paths
    patterns = "night/[a-c]/*/*.nc", "night/run [4K]/*.nc", paths[2], "night/x, y/*.nc"
    assert [files(pattern) for pattern in patterns] == [[path] for path in paths]
    assert files(f'"{paths[2]}","{patterns[3]}"') == paths[2:]
    assert files("night/**.nc") == files(Path("night/**/*.nc")) == paths

    Path("night/run 4").mkdir()
    Path("night/run 4/5.nc").touch()
    assert files("night/run [4K]/*.nc") == files("night/run [4K]/[25].nc") == paths[1:2]
    assert files("night") == ["night"]  # a user's own notebook may take a folder


def test_a_run_elsewhere_is_given_the_full_path(tmp_path):
    own = write_notebook(tmp_path / "own.ipynb", "scan_file = ''\nnote = ''")
    Path("a").touch()
    given = {"scan_file": "a", "note": "a"}
    full = {"scan_file": str(Path.cwd() / "a"), "note": "a"}
    for notebook, at_home in (("analyse", given), (own, full)):
        inputs = plan_sweep(notebook, grid=given).inputs
        assert inputs.located(given, inputs.home) == at_home
        assert inputs.located(given, None) == full
    (tmp_path / "a").touch()
    assert inputs.located(given, inputs.home) == given


def test_long_names_of_files_are_told_apart_on_an_axis():
    files = [f"/data/2024/night/A151216.123306-0260{n}.sxm" for n in (1, 2)]
    samples = [Sample({"file": file}, 2) for file in files]
    figure, _, _ = result_figure("n", "N", samples, {"file": files}, {})
    labels = [label.get_text() for label in figure.axes[0].get_xticklabels()]
    assert [label[-6:] for label in labels] == ["01.sxm", "02.sxm"]


def test_a_table_held_open_as_on_windows_stops_nothing(monkeypatch):
    def refusing(move):
        def guarded(source, target):
            if Path("out/results.csv") in (Path(source), Path(target)):
                raise PermissionError(13, "The file is being used by another process")
            return move(source, target)

        return guarded

    pretend(grid={"scan_file": "a"})
    with monkeypatch.context() as windows:
        for name in ("replace", "rename"):
            windows.setattr(os, name, refusing(getattr(os, name)))
        for restart, needed in ((False, ["b"]), (True, ["a", "b"])):
            with pytest.warns(SpinlibWarning, match="hold open.*results.newer.csv"):
                assert pretend(restart, grid={"scan_file": "a,b"}) == needed
    assert Path("out/results.newer.csv").read_text().count(",ok,") == 2
    assert pretend(grid={"scan_file": "a,b"}) == []
    assert len(read_rows(Path("out"))) == 2 and not Path("out/results.newer.csv").exists()


def test_quoted_numbers_and_legacy_code_pages_in_yaml(tmp_path):
    write_notebook(Path("n.ipynb"), "a = 1.0\nb = 1\nseed = 0")
    text = "notebook: n.ipynb\ngrid:\n  a: ['0.4', 0.8]\n  b: {linear: [1, 2, '2']}\n"
    text += "repeats: '2'\nseed: '3'\ntimeout_s: '60'\ntitle: Сигналы\n"
    Path("s.yaml").write_text(text, "utf-8")
    plan = plan_sweep("s.yaml")
    assert (len(plan.runs), plan.seed, plan.timeout_s, plan.title) == (8, 3, 60, "Сигналы")
    Path("s.yaml").write_text(text, "cp1251")
    with pytest.warns(SpinlibWarning, match="not in UTF-8"):
        assert plan_sweep("s.yaml").runs == plan.runs


@pytest.mark.parametrize(
    ("code", "models", "expected"),
    [
        ("from spinlib import Experiment", "paper,saturation", []),
        ("from spinlib import Experiment", "saturation,bloch", ["bloch"]),
        ("from spinlib import *; reconstruct(Experiment)", "paper,bloch", ["bloch", "paper"]),
        ("print(model)", "paper,bloch", []),
    ],
)
def test_only_what_needs_the_engine_is_compiled_for(code, models, expected):
    notebook = write_notebook(Path("n.ipynb"), "model = 'paper'", code)
    plan = plan_sweep(notebook, grid={"model": models})
    assert driver.models_to_compile(plan.notebook.code, driver._models_of(plan)) == expected


@pytest.mark.parametrize("path", sorted(book_root().glob("book/0*.ipynb")), ids=lambda p: p.stem)
def test_a_sweep_of_the_papers_chapters_compiles_nothing(path):
    plan = plan_sweep(path, grid={"b1_mT": "0.01,0.02"})
    assert driver.models_to_compile(plan.notebook.code, driver._models_of(plan)) == []


@pytest.mark.slow
def test_warm_up_leaves_nothing_for_a_run_to_compile():
    driver.warm_up(("paper", "bloch"))
    with install_recorder("numba:compile") as compilations:
        for model in ("paper", "bloch"):
            e = Experiment(model=model, b1_mT=0.05, pixels=64, spin_label="trityl")
            assert trial([1, 0, -1], e, 0, draws=20).result.n_spins == 1
    assert not compilations.buffer
