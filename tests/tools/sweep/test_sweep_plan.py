"""What is checked before any run starts."""

import json

import nbformat
import numpy as np
import pytest
from sweep_support import write_notebook

from spinlib import InputError, SpinlibWarning
from spinlib.tools import BOOK_PARTS
from spinlib.tools.cli import main
from spinlib.tools.sweep import sources
from spinlib.tools.sweep.notebook import read_notebook
from spinlib.tools.sweep.plan import plan_sweep

PARAMETERS = """
%load_ext autoreload
burst_us = 0.8  # length of a burst, µs; 1 = long
width_nm = 50
pixels = 128
model = "paper"
n = 3
gain: float = 1
label = "a#b"
noisy, free = True, None
spins_nm = [
    [0, 0, 1],  # the first
    [1, 0, 1],
]  # positions, nm
seed = 0
"""


@pytest.fixture
def notebook(tmp_path):
    return write_notebook(tmp_path / "n.ipynb", PARAMETERS, "from spinlib import Experiment")


def points(plan):
    return [run["parameters"] for run in plan.runs]


def test_parameters_are_found_with_their_comments(notebook):
    found = read_notebook(notebook).parameters
    assert {name: p.about for name, p in found.items() if p.about} == {
        "burst_us": "length of a burst, µs; 1 = long",
        "spins_nm": "positions, nm",
    }
    assert len(found) == 11


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("burst_us", "1, 1e-3,.5", [1.0, 0.001, 0.5]),
        ("width_nm", "20.5,30", [20.5, 30.0]),
        ("gain", "0.5", [0.5]),
        ("n", "-2,010,4.0,1e2", [-2, 10, 4, 100]),
        ("label", "007,no,1.50,@x: #y", ["007", "no", "1.50", "@x: #y"]),
        ("label", '"a,b",c', ["a,b", "c"]),
        ("noisy", "true,False", [True, False]),
        ("free", "None,2,'2',x,[1e-3]", [None, 2, "2", "x", [0.001]]),
        ("spins_nm", "[[0,0,-1.5]],[[1,0,1],[2,0,1]]", [[[0, 0, -1.5]], [[1, 0, 1], [2, 0, 1]]]),
        ("gain", "linear:-0.1:0.3:5", [-0.1, 0.0, 0.1, 0.2, 0.3]),
        ("gain", {"log": [1e-3, 1, 4]}, [0.001, 0.01, 0.1, 1.0]),
        ("pixels", "log:128:16:4", [128, 64, 32, 16]),
        ("gain", np.array([1, 2], dtype=np.float32), [1.0, 2.0]),
        ("n", range(2), [0, 1]),
        ("spins_nm", [np.ones((1, 3))], [[[1.0, 1.0, 1.0]]]),
    ],
)
def test_values_take_the_type_of_the_parameter(notebook, name, given, expected):
    assert json.dumps(plan_sweep(notebook, grid={name: given}).grid[name]) == json.dumps(expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--grid burst=1,2", "Did you mean 'burst_us'"),
        ("--grid n=1 --set pixel=2", "Did you mean 'pixels'"),
        ("--grid burst_us=1,long", "burst_us must be a number, not 'long'"),
        ("--grid burst_us=nan", "finite"),
        ("--grid free=inf", "finite"),
        ("--grid burst_us=true", "must be a number"),
        ("--grid pixels=16.5", "whole number"),
        ("--grid n=0.5", "a default such as 1.0"),
        ("--grid noisy=1", "true or false"),
        ("--grid spins_nm=3", "must be a list"),
        ("--grid spins_nm=[[1,2", "Check brackets"),
        ("--grid spins_nm=" + "[0.123456789," * 5000, "nested too deeply"),
        ("--grid model=papr", "Did you mean 'paper'"),
        ("--grid gain=1,1.0", "twice"),
        ("--grid gain=1,,2", "empty"),
        ("--grid gain", "NAME=VALUE"),
        ("--grid n=1 --grid n=2", "twice"),
        ("--grid n=1 --set n=2", "twice"),
        ("--grid gain=log:0:1:3", "positive ends"),
        ("--grid gain=linear:0:1", "a start, a stop and a count"),
        ("--grid gain=linear:0:1:1", "at least 2"),
        ("--grid gain=linear:0:1:1e12 --grid n=1,2", "2,000,000,000,000 runs"),
        ("--grid gain=linear:0:1:1e200 --grid burst_us=log:1:2:1e200", "e+400 runs"),
        ("--grid n=1,2 --repeats 3 --max-runs 5", "6 runs (2 n × 3 repeats)"),
        ("--grid seed=1,2 --repeats 2", "own seeds"),
        ("--repeats 0", "at least 1"),
        ("--repeats 2 --seed -1", "seed must be"),
        ("--grid n=1 --timeout 0", "timeout must be positive"),
        ("--grid n=1 --jobs 0", "jobs must be"),
        ("--set n=1", "Nothing to sweep"),
    ],
    ids=lambda text: text[:40],
)
def test_bad_arguments_are_refused_before_anything_is_written(notebook, capsys, arguments, message):
    out = notebook.parent / "out"
    assert main(["sweep", str(notebook), "-o", str(out), *arguments.split()]) == 2
    assert message in capsys.readouterr().err
    assert not out.exists()


def test_a_number_out_of_range_only_warns(notebook):
    with pytest.warns(SpinlibWarning, match="burst_us must be positive"):
        assert plan_sweep(notebook, grid={"burst_us": [1, -1]}).grid == {"burst_us": [1, -1]}


def test_a_namesake_of_an_experiment_parameter_is_the_users_own(tmp_path):
    path = write_notebook(tmp_path / "n.ipynb", "model = 'linear'", "import spinlib.Experiment")
    assert points(plan_sweep(path, grid={"model": ["cubic"]})) == [{"model": "cubic"}]


def test_a_value_derived_in_the_parameters_cell_warns(tmp_path):
    path = write_notebook(tmp_path / "n.ipynb", "a = 1\nb = 2 * a")
    with pytest.warns(SpinlibWarning, match="b is computed from a"):
        plan_sweep(path, grid={"a": [1, 2]})
    with pytest.raises(InputError, match="Add 'seed = 0'"):
        plan_sweep(path, repeats=2)


def test_seeds_differ_between_runs_and_survive_a_larger_grid(notebook):
    small = plan_sweep(notebook, grid={"n": [2], "gain": [1]}, repeats=2)
    large = plan_sweep(notebook, grid={"gain": [1.0], "n": [1, 2]}, repeats=3)
    other = plan_sweep(notebook, grid={"gain": [1.0], "n": [1, 2]}, repeats=3, seed=1)
    assert small.runs == large.runs[3:5]
    assert len({point["seed"] for point in points(large) + points(other)}) == 12
    assert points(plan_sweep(notebook, grid={"n": [1]}, seed=5)) == [{"n": 1, "seed": 5}]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.filterwarnings("ignore:.*not in UTF-8")
def test_yaml_gives_the_sweep_and_arguments_override_it(notebook, encoding):
    path = notebook.with_name("s.yaml")
    text = (
        "notebook: n.ipynb\ntitle: Bursts, µs\nrepeats: 2\nseed: 7\ntimeout_s: 1e2\nplot: [snr]\n"
        "grid:\n  burst_us: {log: [1e-1, 1e1, 3]}\n  label: [no, 010]\nset:\n  n:\xa04\n"
    )
    path.write_text(text, encoding=encoding, newline="\r\n")
    plan = plan_sweep(path)
    grid = {"burst_us": [0.1, 1, 10], "label": ["no", "010"]}
    assert plan.runs == plan_sweep(notebook, grid=grid, fixed={"n": 4}, repeats=2, seed=7).runs
    assert (plan.title, plan.timeout_s, plan.plot) == ("Bursts, µs", 100, ["snr"])
    plan = plan_sweep(notebook, config=path, grid={"n": [1, 2]}, fixed={"label": "x"}, repeats=1)
    assert list(plan.grid) == ["burst_us", "n"]
    assert len(plan.runs) == 6
    assert points(plan)[0]["label"] == "x"


def test_a_toml_file_sets_parameters_as_it_does_for_other_commands(notebook):
    path = notebook.with_name("lab.toml")
    path.write_text("pixels = 32\nburst_us = 2\nseed = 3")
    plan = plan_sweep(notebook, config=path, grid={"burst_us": [1]})
    assert points(plan) == [{"burst_us": 1, "pixels": 32, "seed": 3}]


def test_one_instrument_serves_a_ready_sweep_and_a_notebook_that_lacks_some_of_it(notebook):
    path = notebook.with_name("lab.toml")
    path.write_text("pixels = 32\ntune = field\nsurface_spectrum = [[1, 2], [100, 1]]")
    first = points(plan_sweep("burst_blur", config=path))[0]
    assert (first["tune"], first["surface_spectrum"]) == ("field", [[1, 2], [100, 1]])

    fields = plan_sweep("03_signal_maps", config=path, grid={"b_ext_mT": [1200]})
    assert "tune" not in points(fields)[0]

    with pytest.warns(SpinlibWarning, match="does not take tune, surface_spectrum"):
        plan = plan_sweep(notebook, config=path, grid={"burst_us": [1]})
    assert points(plan) == [{"burst_us": 1, "pixels": 32}]


def test_a_sweep_over_what_a_chapter_does_not_use_is_refused():
    with pytest.raises(InputError, match="does not use pixels"):
        plan_sweep("02_bloch", grid={"pixels": [32, 64]})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is no sweep"),
        ("grid: {n: [1]}", "names no notebook"),
        ("notebook: n.ipynb\nrepeat: 2", "Did you mean 'repeats'"),
        ("notebook: n.ipynb\ngrid: [1, 2]", "grid takes"),
        ("notebook: n.ipynb\ngrid:\n  n: [1]\n  n: [2]", "n is given twice"),
        ("notebook: n.ipynb\ngrid:\n\tn: [1]", "line 3"),
        ("notebook: n.ipynb\ngrid: {n: []}", "empty"),
        ("notebook: n.ipynb\ngrid: {gain: {lg: [1, 2, 3]}}", "Did you mean 'log'"),
        ("notebook: n.ipynb\ngrid: {free: [&a [1], [*a, *a]]}", "aliases"),
        ("notebook: n.ipynb\ngrid: {free: !!python/object/apply:os.getpid []}", "tags"),
    ],
)
def test_bad_yaml_is_refused(notebook, text, message):
    notebook.with_name("s.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        plan_sweep(notebook.with_name("s.yaml"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"cells"', "cells", "no Jupyter notebook"),
        ('"cells"', '"rooms"', "no Jupyter notebook"),
        ('"parameters"', '"other"', "no code cell tagged 'parameters'"),
        ('"language": "python"', '"language": "julia"', "written in julia"),
        ("n = 3", "n = = 3", "Mend the parameters cell"),
    ],
)
def test_bad_notebooks_are_refused(notebook, old, new, message):
    notebook.write_text(notebook.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(InputError, match=message):
        read_notebook(notebook)


def test_only_the_source_of_a_notebook_makes_it_another(notebook):
    before = read_notebook(notebook).sha256
    nb = nbformat.read(notebook, 4)
    nb.cells[0].outputs = [nbformat.v4.new_output("stream", text="saved")]
    nb.cells[0].id = "other"
    nb.cells[0].execution_count = 4
    nbformat.write(nb, notebook)
    assert read_notebook(notebook).sha256 == before
    nb.cells[-1].source += " as E"
    nbformat.write(nb, notebook)
    assert read_notebook(notebook).sha256 != before


def test_chapters_and_ready_sweeps_are_found_by_name(tmp_path, monkeypatch, capsys):
    for folder in ("beyond", "sweeps"):
        (tmp_path / "book" / folder).mkdir(parents=True)
    chapter = write_notebook(tmp_path / "book/beyond/far.ipynb", "a = 1")
    (tmp_path / "book/sweeps/ready.yaml").write_text("notebook: far\ngrid: {a: [1, 2]}")
    monkeypatch.setattr(sources, "book_root", lambda: tmp_path)
    monkeypatch.chdir(tmp_path / "book/sweeps")
    for name in ("far", "far.ipynb", "beyond/far", "book/beyond/far.ipynb"):
        assert sources.find_source(name) == chapter
    assert main(["sweep", "ready", "--dry-run"]) == 0
    assert capsys.readouterr().out.startswith("a=1\na=2\n2 runs")
    with pytest.raises(InputError, match="no file redy. .*Did you mean 'ready'"):
        sources.find_source("redy")
    with pytest.raises(InputError, match="no file mine/far.ipynb"):
        sources.find_source("mine/far.ipynb")


def test_in_a_copy_of_the_book_a_name_means_the_copys_chapter(tmp_path, monkeypatch):
    for copy in ("installed", "mine"):
        (tmp_path / copy / "book/sweeps").mkdir(parents=True)
        for part in {*BOOK_PARTS} - {"book"}:
            (tmp_path / copy / part).touch()
        write_notebook(tmp_path / copy / "book/one.ipynb", "a = 1")
        (tmp_path / copy / "book/sweeps/ready.yaml").write_text("notebook: one\ngrid: {a: [1]}")
    monkeypatch.setattr(sources, "book_root", lambda: tmp_path / "installed")
    monkeypatch.chdir(tmp_path)
    assert plan_sweep("ready").notebook.path == tmp_path / "installed/book/one.ipynb"
    mine = tmp_path / "mine/book/one.ipynb"
    assert plan_sweep("mine/book/sweeps/ready.yaml").notebook.path == mine
    monkeypatch.chdir(tmp_path / "mine")
    assert plan_sweep("ready").notebook.path == mine
    own = write_notebook(mine.with_name("own.ipynb"), "a = 1")
    assert sources.working_folder(mine) == tmp_path / "mine"
    assert sources.working_folder(own) == own.parent
