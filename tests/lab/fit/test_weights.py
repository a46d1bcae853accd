"""Readings with errors of their own, and poses that share their unknowns."""

import numpy as np
import pytest

from spinlib import (
    PAPER_SPINS_NM,
    Experiment,
    InputError,
    Scan,
    load_reconstruction,
    reconstruct,
    save_reconstruction,
    signal_map,
)
from spinlib.experiment import pixel_centres_nm
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.pose import Term
from spinlib.lab.fit.least_squares import fit_at
from spinlib.lab.fit.likelihood import add_to_sums, best_amplitude, terms_of
from spinlib.lab.fit.observed import Observed
from spinlib.lab.fit.problem import Problem
from spinlib.lab.fit.unknowns import of_a_pose
from spinlib.lab.measurement.readings import Readings
from spinlib.lab.measurement.tips import Tips
from spinlib.tools.cli import main

E = Experiment(model="bloch", b1_mT=0.05, pixels=40, spin_label="trityl", broadening_mT=0.3)
SPINS = np.c_[PAPER_SPINS_NM, [0.3, 0.6]]
BOX_NM = np.array([[-9.0, -9, -6], [9, 9, 0]])


def uneven_scan(seed):
    """Half the lines, and a tenth of the other pixels, are ten times as noisy."""
    rng, tip_nm = np.random.default_rng(seed), pixel_centres_nm(Experiment())
    errors = np.where((rng.random((128, 1)) < 0.5) | (rng.random((128, 128)) < 0.1), 0.5, 0.05)
    return Scan(rng.normal(signal_map(PAPER_SPINS_NM) + 2, errors), tip_nm, tip_nm), errors


def weighted(model, values, sureness, **known):
    source = np.arange(values.size).reshape(values.shape)
    return Observed(model, Readings(model.tips, values, source, sureness), **known)


def test_the_weighted_fit_and_likelihood_are_dense_least_squares():
    rng, model = np.random.default_rng(0), ForwardModel(E)
    sureness, rings = rng.uniform(0.2, 3, model.shape), model.map(SPINS)
    values = rng.normal(0.8 * rings + 0.5, 0.01 / sureness)
    values[3, 5:20] = np.nan
    data, kept = weighted(model, values, sureness), ~np.isnan(values)
    columns = (
        np.array([rings, np.ones(model.shape), *model.places_nm()[:2]])[:, kept] * sureness[kept]
    )
    (amplitude, *_), (squares,), *_ = np.linalg.lstsq(columns.T, (values * sureness)[kept])

    fit = fit_at(Problem((data,), BOX_NM), SPINS)
    assert (fit.amplitudes[0], fit.squares[0]) == pytest.approx((amplitude, squares), rel=1e-6)
    terms, sums = terms_of(data, None), np.zeros(2 + len(data.background))
    add_to_sums(terms, 0 * rings.ravel(), rings.ravel(), sums)
    assert best_amplitude(terms, sums)[::2] == pytest.approx((amplitude, squares), rel=1e-3)


def test_the_slope_of_chi2_by_a_shared_motion_is_that_of_differences():
    rng = np.random.default_rng(1)
    x_nm, y_nm, time = rng.uniform([-20, -20, -0.5], [20, 20, 1.5], (600, 3)).T
    tips = Tips.scattered(x_nm, y_nm, time=time, batch=np.arange(600) // 300)
    model = ForwardModel(E, tips=tips, terms=(Term("drift"), Term("shift", 1)))
    values = rng.normal(model.map(SPINS), 0.01)
    data = weighted(model, values, rng.uniform(1, 2, (1, 600)), amplitude=1.0, noise_aN_per_nm=0.02)

    keys = model.keys[:6]
    free = tuple(of_a_pose(key, model, BOX_NM, sd=0.2) for key in keys)
    moves_nm = [0.05, -0.1, 0.03, 0.08, 0.06, -0.02]
    fit = fit_at(Problem((data,), BOX_NM, free), SPINS, dict(zip(keys, moves_nm, strict=True)))
    assert fit.state[-6:] == pytest.approx(moves_nm)
    assert fit.priors.precision[-6:] == pytest.approx(0.2**-2)
    for j in range(fit.spins.size, fit.state.size):
        step = 0.004 * np.eye(fit.state.size)[j]
        fall = fit.at(fit.state - step).chi2(fit.noises) - fit.at(fit.state + step).chi2(fit.noises)
        gram, gradient = fit.normal_equations()
        assert gradient[j] == pytest.approx(fall / 0.016, rel=0.03, abs=0.03 * gram[j, j] ** 0.5)


@pytest.mark.parametrize("seed", range(3))
def test_a_raster_is_weighed_by_its_pixels_errors(seed, tmp_path):
    scan, errors = uneven_scan(seed)
    result = reconstruct(scan, noise_aN_per_nm=errors)
    assert result.n_spins == 2 and not result.warnings and not result.corrections
    assert (np.abs(result.spins_nm - PAPER_SPINS_NM) < 4 * result.sd_nm).all()
    assert result.budget_nm["noise"] < 0.015  # all pixels alike would give 0.045
    assert np.std(result.residual_aN_per_nm / errors) == pytest.approx(1, abs=0.03)
    save_reconstruction(result, tmp_path)
    assert np.array_equal(load_reconstruction(tmp_path).pixel_noise_aN_per_nm, errors)


def test_the_command_takes_the_errors_from_a_channel(tmp_path):
    scan, errors = uneven_scan(3)
    arrays = {"dk_aN_per_nm": scan.dk_aN_per_nm, "sd_aN_per_nm": errors}
    np.savez(path := tmp_path / "map.npz", x_nm=scan.x_nm, y_nm=scan.y_nm, **arrays)
    flags = ["--channel", "dk", "--noise-channel", "sd", "-o", str(tmp_path / "out")]
    assert main(["reconstruct", str(path), *flags]) == 0
    assert load_reconstruction(tmp_path / "out").budget_nm["noise"] < 0.015


def test_errors_that_do_not_suit_the_map_are_refused():
    scan, errors = uneven_scan(0)
    for wrong in (errors[1:], [errors, errors], [0.1, 0.2], [["a"]]):
        with pytest.raises(InputError, match=r"array \[y, x\] for each map"):
            reconstruct(scan, noise_aN_per_nm=wrong)
    for value in (0, -1, np.nan):
        with pytest.raises(InputError, match="positive, finite error"):
            reconstruct(scan, noise_aN_per_nm=np.where(np.eye(128), value, errors))
