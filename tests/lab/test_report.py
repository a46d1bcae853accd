"""Corrections and the error budget as tables, and a result in a few words."""

from dataclasses import replace

import numpy as np

from spinlib.lab.report import budget_table, corrections_table, count_and_distance
from spinlib.lab.result import Correction


def with_spins(result, count):
    """The same draws, repeated at other places."""
    draws_nm = result.draws_nm[:, :, np.arange(count) % 2] + np.arange(count)[:, None]
    pairs = np.ones(count * (count - 1) // 2)
    return replace(result, draws_nm=draws_nm, budget_nm={"noise": 0.005 * pairs, "label": pairs})


def test_a_few_distances_run_across_the_budget_and_many_run_down(paper_result):
    header, rows, _ = budget_table(with_spins(paper_result, 2))
    assert header == ["Source", "Spins 1 and 2"]
    assert rows[:2] == [["noise", "0.005"], ["label", "1.000"]] and rows[2][0] == "total"
    header, rows, _ = budget_table(with_spins(paper_result, 4))
    assert header == ["Spins", "noise", "label", "total"]
    assert rows[5][:3] == ["3 and 4", "0.005", "1.000"]


def test_a_total_below_its_parts_is_explained(paper_result):
    apparatus = {"tip_radius_nm": (0.0, 7.5), "scanner_scale": (0.0, 0.02)}
    assert "ties" not in budget_table(replace(paper_result, apparatus=apparatus))[2]
    assert "ties" in budget_table(replace(with_spins(paper_result, 2), apparatus=apparatus))[2]


def test_each_map_has_a_column_of_corrections(paper_result):
    second = replace(paper_result.maps[0], corrections={"swing_deg": Correction(15, given=True)})
    first = {"lag_pixels": Correction(1.02, 0.03)}
    header, rows, _ = corrections_table(
        replace(paper_result, corrections=first, other_maps=(second,))
    )
    assert header[:3] == ["Corrected", "Map 1", "Map 2"]
    assert rows[0][:3] == ["swing", None, "15 (given)"]
    assert rows[1][1].split() == ["1.020", "±", "0.030"] and rows[1][2] is None


def test_only_a_pair_is_given_a_distance(paper_result):
    assert count_and_distance(paper_result).startswith("2 spins, 2.1")
    assert count_and_distance(with_spins(paper_result, 1)) == "1 spin"
