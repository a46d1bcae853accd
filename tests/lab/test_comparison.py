"""Weighing candidate structures against a result."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import logsumexp

from spinlib import InputError, compare_structures, reconstruct, save_reconstruction, simulate
from spinlib.lab.comparison import Found, precision_to_tell_nm
from spinlib.tools.cli import main

CHIRAL = np.array([[0, 0, -1], [3, 0, -1.6], [0, 3, -2.2], [-1, -1, -3.4]])


def pair(distance_nm):
    return [[0, 0, 0], [0, 0, distance_nm]]


def turned(labels_nm, rng):
    return Rotation.from_quat(rng.normal(size=4)).apply(rng.permutation(labels_nm)) + 7


@pytest.fixture(scope="module")
def chiral():
    return reconstruct(simulate(CHIRAL), draws=100)


@pytest.mark.parametrize("count", [2, 3])
def test_the_odds_are_a_sum_over_random_turns_and_every_numbering(count):
    rng = np.random.default_rng(count)
    spins_nm = CHIRAL[:count] - CHIRAL[:count].mean(axis=0)
    sds_nm = np.tile([0.3, 0.2, 0.4], count)
    turns = Rotation.from_quat(rng.normal(size=(200_000, 4))).as_matrix()

    def plain(labels_nm):
        orders = rng.permuted(np.tile(np.arange(count), (len(turns), 1)), axis=1)
        placed_nm = (labels_nm - labels_nm.mean(axis=0))[orders] @ turns
        misses = (placed_nm - spins_nm).reshape(len(turns), -1) / sds_nm
        return logsumexp(-np.square(misses).sum(axis=1) / 2)

    one, other = 1.05 * spins_nm, 0.75 * spins_nm
    found = Found(spins_nm, np.diag(sds_nm**2), spread_nm=0)
    log_odds = found.weigh("", one)[1] - found.weigh("", other)[1]
    assert log_odds == pytest.approx(plain(one) - plain(other), abs=0.4) and log_odds > 0.5


def test_the_placement_and_the_numbering_of_a_candidate_do_not_matter(chiral):
    rng = np.random.default_rng(0)
    other = rng.normal(CHIRAL, 0.2)
    as_given = compare_structures(chiral, {"true": CHIRAL, "other": other}, 0.1)
    moved = {"other": turned(other, rng), "true": turned(CHIRAL, rng)}
    assert compare_structures(chiral, moved, 0.1).odds == pytest.approx(as_given.odds, rel=1e-3)
    assert as_given.candidates[0].name == "true" and as_given.candidates[0].rms_nm < 0.03


def test_a_mirror_image_does_not_fit_unless_the_scan_was_seen_from_the_other_side(chiral):
    candidates = {"molecule": CHIRAL, "mirrored": -CHIRAL}
    best, mirrored = compare_structures(chiral, candidates, 0.05).candidates
    assert best.name == "molecule" and not mirrored.fits and "mirror" in mirrored.remark

    measured = replace(chiral, scan=replace(chiral.scan, simulated=False))
    assert compare_structures(measured, candidates, 0.05).candidates[0].name == "mirrored"


def test_it_says_when_none_fits_and_when_it_cannot_tell(paper_result):
    none = compare_structures(paper_result, {"a": pair(4), "b": pair(5), "c": CHIRAL})
    assert none.verdict.startswith("None") and "It has 4 labels" in repr(none)
    both = compare_structures(paper_result, {"a": pair(2.1), "b": pair(2.2)})
    assert both.verdict.startswith("It could be") and both.odds < 1.2


def test_the_planned_precision_tells_two_structures_apart_nine_times_in_ten():
    rng = np.random.default_rng(1)
    one, other, spread_nm = CHIRAL[:3], CHIRAL[:3] * [1.2, 1, 1], 0.05
    variance = precision_to_tell_nm(one, other, spread_nm) ** 2 / 2

    def is_told():
        found = Found(rng.normal(one, (variance + spread_nm**2) ** 0.5), variance * np.eye(9), 0.05)
        return found.weigh("", one)[1] - found.weigh("", other)[1] > np.log(10)

    assert 0.8 < np.mean([is_told() for _ in range(60)]) < 0.99
    with pytest.raises(InputError, match="No time tells"):
        precision_to_tell_nm(one, other, 0.5)


def test_the_command(paper_result, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    save_reconstruction(paper_result, "fit")
    for name, distance_nm in (("open.csv", 3), ("closed.csv", 2.15)):
        np.savetxt(name, pair(distance_nm), delimiter=",", header="x_nm,y_nm,z_nm", comments="")

    assert main(["compare", "fit", "open.csv", "closed.csv", "--spread-nm", "0.1"]) == 0
    assert capsys.readouterr().out.startswith("closed.csv is likelier than open.csv")
    assert main(["compare", "fit", "absent.pdb"]) == 2
    assert main(["plan", "open.csv", "--against", "closed.csv"]) == 2
    assert "must be under 0.16 nm" in capsys.readouterr().err
