"""Corrections and the error budget as tables, and a result in a few words."""

from dataclasses import replace

import numpy as np

from spinlib.lab.report import answers_table, budget_table, corrections_table, count_and_distance
from spinlib.lab.result import Correction, Rival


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


def test_each_rival_is_described_by_how_it_differs(paper_result):
    best_nm = paper_result.best_nm
    rivals = (
        Rival(best_nm + [[0, 0, 0], [0, 0.12, 0]], 0.2),
        Rival(np.vstack([best_nm, [5, 6, -2]]), 0.1),
        Rival(best_nm[1:], 0.05),
    )
    result = replace(paper_result, rivals=rivals)
    assert answers_table(result)[1] == [
        [2, "65.0%", "This is the one reported."],
        [2, "20.0%", "Spin 2 is 0.12 nm away."],
        [3, "10.0%", "There is another at (5.00, 6.00, -2.00) nm."],
        [1, "5.0%", "Spin 1 is not there."],
    ]
    assert "Probability of each count: 1 spin, 5%; 2 spins, 85%; 3 spins, 10%." in repr(result)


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
