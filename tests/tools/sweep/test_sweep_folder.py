"""The folder, its table and its report."""

import itertools
import json
import re
import shutil
from pathlib import Path

import pytest
from sweep_support import read_rows, write_notebook, write_sweep

from spinlib import InputError, load_sweep
from spinlib.lab.files.locking import lock
from spinlib.tools.sweep.folder import (
    SweepTable,
    read_manifest,
    refuse_foreign,
    write_csv,
    write_record,
)
from spinlib.tools.sweep.plan import plan_sweep
from spinlib.tools.sweep.plots import Sample, result_figure
from spinlib.tools.sweep.report import write_report
from spinlib.tools.sweep.resume import prepare
from spinlib.tools.sweep.task import RunOutcome

FORMAT_1 = Path(__file__).with_name("format_1")


def report(folder):
    write_report(SweepTable(folder))
    return (folder / "report.html").read_text("utf-8")


def test_a_folder_of_format_1_opens(tmp_path):
    table = load_sweep(FORMAT_1)
    assert list(table) == ["x", "seed", "repeat", "status", "cause", "inverse", "notebook"]
    assert table.status.tolist() == ["failed", "ok", "pending"]
    assert (table.inverse[1], table.attrs["grid"]) == (0.5, {"x": [0, 2, 4]})
    assert "ZeroDivisionError" in report(shutil.copytree(FORMAT_1, tmp_path / "copy"))


def test_runs_keep_the_ids_and_seeds_of_format_1(tmp_path):
    notebook = write_notebook(tmp_path / "n.ipynb", "x = 1\nseed = 0")
    plan = plan_sweep(notebook, grid={"x": [0, 2, 4]}, repeats=1)
    assert plan.runs == read_manifest(FORMAT_1)["runs"]

    without_repeats = plan_sweep(notebook, grid={"x": [2]}, seed=7)
    assert without_repeats.runs == [{"id": "2794f764de8bc529", "parameters": {"x": 2, "seed": 7}}]


@pytest.mark.parametrize(
    ("manifest", "message"),
    [
        (None, "has no sweep.json"),
        ('{"format_version": 99}', "newer spinlib"),
        ('{"format_version": 1}', "damaged"),
        ('{"format_ver', "damaged"),
        ("[]", "damaged"),
    ],
)
def test_a_folder_that_cannot_be_read_says_why(tmp_path, manifest, message):
    if manifest:
        (tmp_path / "sweep.json").write_text(manifest)
    with pytest.raises(InputError, match=message):
        load_sweep(tmp_path)


def test_other_work_is_not_overwritten(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(InputError, match="holds report.html"):
        refuse_foreign(tmp_path)
    with pytest.raises(InputError, match="Cannot write"), lock(tmp_path / "report.html"):
        pass


def test_a_run_that_lost_its_record_or_its_notebook_is_missing(tmp_path):
    plan = plan_sweep(write_notebook(tmp_path / "n.ipynb", "x = 0"), grid={"x": [0, 1, 2]})
    out = tmp_path / "out"
    for run in prepare(plan, out, "sha", False, print):
        write_record(out, run, RunOutcome("ok", notebook="{}"), inputs={}, figures=False)

    _, second, third = plan.runs
    (out / f"runs/{second['id']}.json").write_text('{"status": "o')
    (out / f"runs/{third['id']}.ipynb").unlink()
    assert prepare(plan, out, "sha", False, print) == [second, third]
    assert load_sweep(out).status.tolist() == ["ok", "pending", "ok"]


def test_a_restart_moves_runs_aside_even_when_nothing_is_stale(tmp_path):
    plan = plan_sweep(write_notebook(tmp_path / "n.ipynb", "x = 0"), grid={"x": [1, 2]})
    out = tmp_path / "out"
    for y in (10, 20):
        assert prepare(plan, out, "sha", True, print) == plan.runs
        outcome = RunOutcome("ok", results={"y": y}, notebook="{}")
        write_record(out, plan.runs[0], outcome, inputs={}, figures=False)
        assert prepare(plan, out, "sha", False, print) == plan.runs[1:]
    assert (load_sweep(out / "stale/1").y[0], load_sweep(out).y[0]) == (10, 20)


def test_names_that_collide_lose_nothing(tmp_path):
    results = {"x": 3, "result.x": 4, "status": 5, "notebook": 6}
    write_sweep(tmp_path, {"x": [1]}, [({"x": 1, "status": 2}, results)])
    assert load_sweep(tmp_path).to_dict("records") == [
        {"x": 1, "parameter.status": 2, "status": "ok", "cause": "", "notebook": ""}
        | {"result.result.x": 3, "result.x": 4, "result.status": 5, "result.notebook": 6}
    ]


def test_text_stays_text_in_the_table_and_the_report(tmp_path):
    labels = ["=1+1", "<script>$\\oops{$", "漢\ud800"]
    runs = [
        ({"x": x, "label": label}, {"<i>$\\y$": -x, "@list": [1, None], "note": "a\rb"})
        for x, label in itertools.product((1, 2), labels)
    ]
    grid = {"x": [1, 2], "label": labels}
    write_sweep(tmp_path, grid, [*runs, (runs[0][0], None)], title="<u>", about={"x": "$\\a$"})
    write_csv(SweepTable(tmp_path))
    row = read_rows(tmp_path)[0]
    assert (row["label"], row["<i>$\\y$"], row["note"]) == ("'=1+1", "-1", "a\nb")
    assert json.loads(row["'@list"]) == [1, None]
    page = report(tmp_path)
    assert not re.search(r"<(script|i|b|u)>|(src|href)=\"(?!data:|figures/\w+\.(svg|csv)\")", page)
    assert "&lt;b&gt;bad" in page
    assert len(re.findall(r'<img[^>]* alt="Plot of', page)) == 1


def test_the_report_plots_the_results_that_vary_or_those_asked_for(tmp_path):
    runs = [({"x": x}, {"rises": x, "flat": 1 + x * 1e-9, "gap": x or None}) for x in range(3)]
    page = report(write_sweep(tmp_path / "a", {"x": [0, 1, 2]}, runs))
    assert re.findall(r'alt="Plot of (\w+)', page) == ["rises", "gap"]
    page = report(write_sweep(tmp_path / "b", {"x": [0, 1, 2]}, runs, plot=["flat", "rise"]))
    assert re.findall(r'alt="Plot of (\w+)', page) == ["flat"]
    assert "Did you mean" in page
    assert "No finished run recorded" in report(write_sweep(tmp_path / "c", {}, [({"x": 1}, {})]))


def test_a_figure_draws_the_means_of_repeats_against_each_parameter():
    grid = {"x": [100, 1, 10], "kind": ["a", "b"], "many": [1, 2, 3, 4]}
    samples = [
        Sample({"x": x, "kind": kind, "many": many}, x * many + repeat)
        for x, kind, many, repeat in itertools.product(*grid.values(), (0, 1))
    ]
    figure, caption, alt = result_figure("y", "Y", samples, grid, {"x": "depth, nm"})
    by_x, by_kind, by_many = figure.axes
    assert (by_x.get_xlabel(), by_x.get_ylabel(), by_x.get_xscale()) == ("Depth, nm", "Y", "log")
    assert by_x.lines[0].get_xydata().tolist() == [[1, 3], [10, 25.5], [100, 250.5]]
    assert [label.get_text() for label in by_kind.get_xticklabels()] == ["a", "b"]
    assert by_many.get_legend().get_texts()[0].get_text().strip() == "100, a"
    assert by_many.lines[0].get_ydata().tolist() == [100.5, 200.5, 300.5, 400.5]
    assert "pools" in caption
    assert "greatest, 401, at x=100" in alt
