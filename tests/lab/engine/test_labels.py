import json

import numpy as np
import pytest
import slow

from spinlib import (
    PAPER_SPINS_NM,
    Experiment,
    InputError,
    SpinlibWarning,
    magnet,
    signal_map,
    simulate,
)
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.labels import (
    at_frequency,
    oriented,
    random_orientations_deg,
    resonance_fields_mT,
)

NITROXIDE = Experiment(spin_label="nitroxide")


def test_lines_against_full_diagonalisation(shared):
    for line in json.loads((shared / "reference/nitroxide_fields.json").read_text())["lines"]:
        e = Experiment(spin_label={"14N": "nitroxide", "15N": "nitroxide_15N"}[line["nucleus"]])
        (fields,) = resonance_fields_mT([line["theta_deg"], line["phi_deg"]], e)
        assert fields == pytest.approx(line["fields_mT"], abs=0.02)


def test_a_few_lines_from_easyspyn():
    expected = [
        [1400.4313, 1401.1473, 1401.8681],
        [1402.3162, 1405.9594, 1409.6029],
        [1401.1721, 1403.1038, 1405.0305],
    ]
    fields = resonance_fields_mT([[90, 0], [0, 0], [60, 45]], NITROXIDE)
    assert fields == pytest.approx(np.array(expected), abs=0.02)
    assert resonance_fields_mT([30, 10], Experiment()) == pytest.approx(39.4 / 0.028)
    trityl = resonance_fields_mT([[0, 0], [90, 20]], Experiment(spin_label="trityl"))
    assert trityl.ravel() == pytest.approx(39400 / 13.996245 / np.array([2.00258, 2.00319]))


def summed(draw, e, angles_deg, nodes=161):
    """Ideal spins in shifted fields: one for each line, and for each step of its broadening."""
    sigmas = np.linspace(-5, 5, nodes if e.broadening_mT else 1) * bool(e.broadening_mT)
    weights = np.exp(-(sigmas**2) / 2)
    lines_mT = e.f_mw_GHz / 0.028 - resonance_fields_mT(angles_deg, e)[0]
    shifts_mT = lines_mT[:, None] + e.broadening_mT * sigmas
    maps = [[draw(e.replace(b_ext_mT=e.b_ext_mT + s)) for s in line] for line in shifts_mT]
    return np.average(np.mean(maps, axis=0), axis=0, weights=weights)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"spin_label": "nitroxide_15N", "model": "saturation"},
        {"spin_label": "trityl", "broadening_mT": 0.02},
        {"spin_label": "ideal", "broadening_mT": 0.06},
        {"spin_label": "trityl", "broadening_mT": 0.25},
        {"spin_label": "trityl", "broadening_mT": 0.25, "model": "saturation"},
        {"tip": "nanorod", "f_mw_GHz": magnet.tuned(Experiment(tip="nanorod")).f_mw_GHz},
    ],
    ids=str,
)
def test_a_label_against_plain_numpy(changes):
    e, spin_nm = NITROXIDE.replace(pixels=15, width_nm=41, **changes), [[0.4, -0.7, -1.5]]
    exact = summed(lambda one: slow.lorentzian_map(spin_nm, one), e, [50, 30])
    fast = signal_map(spin_nm, e, orientations_deg=[[50, 30]])
    assert np.abs(fast - exact).max() < 0.003 * np.abs(exact).max()


@pytest.mark.slow
@pytest.mark.parametrize(("burst_us", "b1_mT"), [(0.8, 0.01), (0.8, 0.05), (3, 0.05), (10, 0.02)])
def test_a_broadened_label_under_the_moving_tip(burst_us, b1_mT):
    e = Experiment(model="bloch", broadening_mT=0.25, burst_us=burst_us, b1_mT=b1_mT)
    e = e.replace(spin_label="nitroxide_15N" if b1_mT == 0.01 else "trityl")
    x_nm, y_nm, spin_nm = np.linspace(0, 24, 25), np.linspace(0, 22, 45), np.array([[0, 0, -1.5]])

    def sharp(one):
        ideal = one.replace(spin_label="ideal", broadening_mT=0)
        return ForwardModel(ideal, x_nm, y_nm, tabulate=False).map(spin_nm)

    exact = summed(sharp, e, [50, 30], nodes=141)
    fast = ForwardModel(e, x_nm, y_nm).map(oriented(spin_nm, [[50, 30]], e))
    assert np.abs(fast - exact).max() < 0.015 * np.abs(exact).max()


def test_orientations_are_given_or_drawn_evenly_from_the_seed():
    cosines = np.cos(np.radians(random_orientations_deg(20_000, 0)))
    assert (cosines**2).mean(axis=0) == pytest.approx([1 / 3, 1 / 2], abs=0.01)
    drawn_deg = random_orientations_deg(2, 5)
    drawn = simulate(PAPER_SPINS_NM, NITROXIDE, 5, noise=False).dk_aN_per_nm
    for given in (drawn_deg, [drawn_deg[0], [np.nan, np.nan]], 180 - drawn_deg):
        again = signal_map(PAPER_SPINS_NM, NITROXIDE, orientations_deg=given, seed=5)
        assert again == pytest.approx(drawn, abs=1e-4)
    assert np.abs(signal_map(PAPER_SPINS_NM, NITROXIDE, seed=6) - drawn).max() > 0.01
    with pytest.raises(InputError, match="2 rows of two"):
        signal_map(PAPER_SPINS_NM, NITROXIDE, orientations_deg=[[10, 20]])
    with pytest.raises(InputError, match="Did you mean 'nitroxide'"):
        Experiment(spin_label="nitroxid")


def test_close_labels_warn_of_their_coupling():
    with pytest.warns(SpinlibWarning, match="1 and 2 are closer.*dipolar"):
        simulate([[0, 0, -1], [1, 0, -1]], NITROXIDE)


def test_a_second_frequency_keeps_the_rings_in_place():
    radii_nm = []
    for e in (NITROXIDE, at_frequency(NITROXIDE, 67)):
        line_mT = e.f_mw_GHz / 0.028 - resonance_fields_mT([54.7, 45], e)[0, 1]
        radii_nm.append(magnet.ring_radii_nm(-2, e, line_mT))
    assert radii_nm[1] == pytest.approx(radii_nm[0], abs=0.1)


def test_a_labels_own_values_move_its_lines_as_the_formula_says():
    e = Experiment(spin_label="nitroxide", g_xx=2.0083, a_yy_MHz=13, a_zz_MHz=95)
    for angles_deg, g, a_MHz in (
        ([90, 0], 2.0083, 20.2),
        ([90, 90], 2.00621, 13),
        ([0, 0], 2.00222, 95),
    ):
        expected_mT = (39400 + a_MHz * np.array([-1, 0, 1])) / (13.996245 * g)
        assert resonance_fields_mT(angles_deg, e)[0] == pytest.approx(expected_mT, abs=1e-3)
    assert e.replace(b1_mT=0.02).g_xx == e.replace(spin_label="nitroxide").g_xx == 2.0083
    assert e.replace(spin_label="ideal") == Experiment()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"g_xx": 2.008}, "'ideal' has no g_xx"),
        ({"spin_label": "trityl", "a_zz_MHz": 90}, "'trityl' has no a_zz_MHz"),
        ({"spin_label": "nitroxide", "g_zz": 0.002}, "whole g factor"),
    ],
)
def test_values_that_a_label_cannot_have_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        Experiment(**values)
