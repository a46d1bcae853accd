"""The fit's fast algebra against dense least squares."""

import numpy as np
import pytest
from _likelihood import Likelihood

from spinlib import Experiment, signal_map, simulate
from spinlib.experiment import pixel_centres_nm
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.pose import Key, own_terms
from spinlib.lab.fit.least_squares import fit_at
from spinlib.lab.fit.likelihood import add_to_sums, best_amplitude, draw_linear
from spinlib.lab.fit.observed import Observed, Treatment
from spinlib.lab.fit.problem import Problem
from spinlib.lab.fit.solving import bounded_step
from spinlib.lab.measurement.tips import Tips

SMALL, SPIN = Experiment(pixels=40, width_nm=26, averaging_s=6), np.array([[0.3, -0.2, -1.0]])
SCAN = simulate(SPIN, SMALL)
VALUES = SCAN.dk_aN_per_nm + 0.3 + 0.01 * SCAN.x_nm
VALUES[30:, 5:] = VALUES[7] = np.nan
KEPT, (X, Y) = np.isfinite(VALUES), np.meshgrid(SCAN.x_nm, SCAN.y_nm)


def dense_terms(degree, line_offsets):
    powers = [(i, j) for i, j in np.ndindex(5, 5) if np.hypot(i, j) <= degree]
    lines = [y == Y for y in SCAN.y_nm] if line_offsets else []
    return np.array([*((X / 13) ** i * (Y / 13) ** j for i, j in powers), *lines])[:, KEPT]


@pytest.mark.parametrize(
    ("degree", "line_offsets"), [(1, False), (4, False), (3, True), (-1, True)]
)
def test_the_likelihood_against_a_dense_fit(degree, line_offsets):
    design = np.c_[signal_map(SPIN, SMALL)[KEPT], dense_terms(degree, line_offsets).T]
    best, _, rank, _ = np.linalg.lstsq(design, VALUES[KEPT])
    squares = np.square(VALUES[KEPT] - design @ best).sum()
    data = Observed.of(ForwardModel(SMALL), VALUES, Treatment(degree, line_offsets))
    expected = -(KEPT.sum() - rank) / 2 * np.log(squares)
    assert Likelihood(data)(SPIN) == pytest.approx(expected, abs=1e-3)


def test_the_linear_terms_are_drawn_from_their_gaussian():
    design = np.transpose([signal_map(SPIN, SMALL)[KEPT], np.ones(KEPT.sum()), X[KEPT], Y[KEPT]])
    best, (squares,), *_ = np.linalg.lstsq(design, VALUES[KEPT])
    data, sums = Observed.of(ForwardModel(SMALL), VALUES), np.zeros(5)
    terms, ring = Likelihood(data).terms, data.model.map(SPIN).ravel()
    add_to_sums(terms, 0 * ring, ring, sums)
    seen = np.tile([*best_amplitude(terms, sums), *(data.readout @ sums[2:])], (1, 20_000, 1))
    linear = draw_linear(data, terms, seen, np.random.default_rng(0))[0][:, [0, 2, 3, 4]]
    sd = np.sqrt(squares / (KEPT.sum() - 4) * np.diag(np.linalg.inv(design.T @ design)))
    assert linear.std(axis=0) == pytest.approx(sd, rel=0.03)
    assert np.abs((linear.mean(axis=0) - best) / sd).max() < 0.04


def test_the_normal_equations_of_two_maps_against_a_dense_jacobian():
    e = SMALL.replace(spin_label="nitroxide", broadening_mT=0.25, width_nm=44)
    along_y = Tips.raster(pixel_centres_nm(e), pixel_centres_nm(e), "y", batch=1)
    second = ForwardModel(e.replace(b1_mT=0.02), tips=along_y, terms=own_terms(1))
    spins = np.array([[0.3, -0.2, -1.0, 0.4, 0.3], [2, 1, -0.5, 0.1, 0.6]])
    motion = {Key("drift_x_nm"): 1.0, Key("drift_y_nm"): -2.0, Key("swing_deg", 1): 10.0}
    motion |= {Key("shift_x_nm", 1): 0.5, Key("shift_y_nm", 1): -1.0, Key("shift_z_nm", 1): 0.2}

    maps = []
    for model in (ForwardModel(e), second):
        values = model.map(spins, model.pose(motion)) + 0 * VALUES
        maps.append(Observed.of(model, values, Treatment(2, True), None, 0.05))
    problem = Problem(tuple(maps), np.array([[-9.0] * 3, [9] * 3]))
    fit = fit_at(problem, spins, motion).freeing(motion)

    def signals(state):
        moved = fit.at(state)
        pairs = zip(maps, moved.poses, strict=True)
        return np.array([data.flatten(data.model.map(moved.spins, pose)) for data, pose in pairs])

    steps = np.diag(0.04 * fit.steps)
    slopes = [(signals(fit.state + d) - signals(fit.state - d)) / (2 * d.sum()) for d in steps]
    columns = np.reshape([*slopes, *(np.eye(2)[:, :, None] * signals(fit.state))], (18, -1)) / 0.05
    expected = columns @ columns.T + np.diag([*fit.priors.precision, 0, 0])
    scales = np.sqrt(np.outer(*[np.diag(expected)] * 2))
    assert fit.normal_equations()[0] / scales == pytest.approx(expected / scales, abs=2e-3)


def test_a_bounded_step_stays_in_its_valley():
    gram = np.array([[1e6 + 1, -1e6], [-1e6, 1e6 + 1]])
    step = bounded_step(gram, gram @ [1, 1], np.array([-9, -9]), np.array([9, 0.5]))
    assert step == pytest.approx([0.5, 0.5], abs=1e-5)
