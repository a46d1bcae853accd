"""What a report says first: the distance, whether to trust it, and every warning."""

import re
from dataclasses import replace
from html import escape
from pathlib import Path

import numpy as np
import pytest

import spinlib
from spinlib.lab.report import report_html
from spinlib.lab.report.verdict import headline, verdict
from spinlib.lab.sampling.diagnosis import Diagnosis
from spinlib.tools.cli import main


@pytest.mark.parametrize(
    ("places_nm", "expected"),
    [
        ([], "No spins found."),
        ([0], "1 spin, so there is no distance."),
        ([0, 2], "2 spins, 2 nm apart."),
        ([0, 2, 3], "3 spins, 1, 2 and 3 nm apart."),
        ([0, 2, 3, 7], "4 spins, from 1 to 7 nm apart."),
    ],
)
def test_the_headline_gives_the_distances(paper_result, places_nm, expected):
    draws_nm = np.zeros((*paper_result.draws_nm.shape[:2], len(places_nm), 3))
    draws_nm[..., 0] = places_nm
    assert headline(replace(paper_result, draws_nm=draws_nm)).split() == expected.split()


def test_only_a_result_with_no_doubt_is_trusted(paper_result):
    assert verdict(paper_result).startswith("This result can be trusted")
    unmixed = Diagnosis(paper_result.r_hat + 1, paper_result.ess)
    for change, start in [
        ({"reading_warnings": ("a",)}, "Read the warning below"),
        ({"warnings": ("a",), "reading_warnings": ("b",)}, "Read the 2 warnings below"),
        ({"diagnosis": unmixed}, "Do not trust this result: independent runs"),
        ({"evidence": np.array([1e3, 1])}, "Do not trust this result: noise alone"),
    ]:
        assert verdict(replace(paper_result, **change)).startswith(start)


@pytest.mark.filterwarnings("ignore::spinlib.SpinlibWarning")
def test_a_fit_that_leaves_a_ring_in_the_residual_is_not_trusted(paper_result):
    result = spinlib.reconstruct(paper_result.scan, n_spins=1, faults=False, draws=20)
    assert verdict(result).startswith("Do not trust this result: the fit leaves more than noise")


def test_the_page_goes_from_the_answer_to_the_residual_and_alone_has_no_links(paper_result):
    result = replace(paper_result, warnings=("of the fit",), reading_warnings=("of <the> file",))
    page = report_html(result)
    parts = [headline(result), verdict(result), "of the fit", "of &lt;the&gt; file"]
    parts += ["fit and residual</h2>", "Distances</h2>", "Positions</h2>"]
    places = [page.index(part) for part in parts]
    assert places == sorted(places) and "href=" not in page


@pytest.fixture
def file_with_a_gap(paper_result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = paper_result.scan.dk_aN_per_nm.copy()
    values[3, 4] = np.nan
    spinlib.save_scan(replace(paper_result.scan, dk_aN_per_nm=values), "map.npz")
    return "map.npz"


def test_a_warning_from_reading_stays_with_the_result(file_with_a_gap):
    with pytest.warns(spinlib.SpinlibWarning, match="1 of 16384 pixels") as caught:
        scan = spinlib.load_scan(file_with_a_gap)
    said = tuple(str(one.message) for one in caught)

    spinlib.save_reconstruction(spinlib.reconstruct(scan, exact_apparatus=True), "out")
    assert spinlib.load_reconstruction("out").reading_warnings == said
    assert escape(said[0]) in Path("out/report.html").read_text("utf-8")


def test_the_command_reports_all_that_it_said_of_the_file_once(file_with_a_gap, capsys):
    assert main(["reconstruct", file_with_a_gap, "--exact-apparatus", "-o", "out"]) == 0
    printed = capsys.readouterr()
    page = Path("out/report.html").read_text("utf-8")

    said = re.findall(r"map\.npz:? .*", printed.err + printed.out)
    assert len(said) == 2 and [page.count(escape(one)) for one in said] == [1, 1]
