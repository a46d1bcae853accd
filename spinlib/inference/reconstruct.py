"""The whole method: search, count, refine, sample, and check."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from spinlib.errors import InputError, check_integer, check_seed, warn
from spinlib.experiment import Experiment, as_experiment
from spinlib.inference import checks
from spinlib.inference.arguments import checked
from spinlib.inference.chains import sample
from spinlib.inference.count import find
from spinlib.inference.evidence import evidence
from spinlib.inference.likelihood import Likelihood
from spinlib.inference.observed import Observed
from spinlib.inference.result import Reconstruction
from spinlib.inference.search import Search
from spinlib.physics.forward import ForwardModel
from spinlib.scan import Scan
from spinlib.threads import one_thread


def reconstruct(
    scan: Scan,
    experiment: Experiment | None = None,
    n_spins: int | None = None,
    seed: int = 0,
    *,
    noise_aN_per_nm: float | None = None,
    amplitude: float | None = None,
    sign: int | None = None,
    background: ArrayLike | None = None,
    z_range_nm: tuple[float, float] | None = None,
    chains: int = 4,
    draws: int | None = None,
    progress: bool = False,
) -> Reconstruction:
    """Find the spins in a scan, with error bars. Whatever is left as None is estimated.

    Args:
        scan: The map. Its own pixel grid is used, whatever the experiment's says.
        experiment: The apparatus. By default the scan's own, or else the paper's.
        n_spins: How many spins there are.
        seed: For the search's trial positions and for the chains.
        noise_aN_per_nm: The standard deviation of a pixel.
        amplitude: The signal over the prediction, with its sign; 1 trusts the prediction.
        sign: +1 if the rings are negative in Δk, as predicted; -1 if they are positive.
        background: A constant (aN/nm), or a plane: that and its slopes along x and y (aN/nm²).
        z_range_nm: The depths to search. By default, all at which a ring can cross the map, from
            the end of the resonant slice half-way to the tip.
        chains: How many chains to run.
        draws: The length of each. By default they run until they converge, within a budget.
        progress: Whether to show progress bars.

    Each doubt about the result is raised as a `SpinlibWarning` and kept in its ``warnings``.
    """
    if not isinstance(scan, Scan):
        raise InputError(
            f"scan must be a spinlib.Scan, not {type(scan).__name__}. Read one with "
            "load_scan(path), or wrap an array with Scan(dk_aN_per_nm, x_nm, y_nm)."
        )
    experiment = as_experiment(scan.experiment if experiment is None else experiment)
    seed, chains = check_seed(seed), check_integer("chains", chains, 2, 64)
    given = checked(
        scan,
        experiment,
        n_spins=n_spins,
        noise_aN_per_nm=noise_aN_per_nm,
        amplitude=amplitude,
        sign=sign,
        background=background,
        z_range_nm=z_range_nm,
        draws=draws,
    )
    with one_thread():
        result = _reconstruct(scan, experiment, seed, given, chains, progress)
    for message in result.warnings:
        warn(message)
    return result


def _reconstruct(
    scan: Scan, experiment: Experiment, seed: int, given: dict[str, Any], chains: int, bars: bool
) -> Reconstruction:
    model, rng = ForwardModel(experiment, scan.x_nm, scan.y_nm), np.random.default_rng(seed)
    plane = np.array([*given.get("background", []), 0, 0, 0][:3])
    plane_map = plane[0] + plane[1] * scan.x_nm + plane[2] * scan.y_nm[:, None]
    upright = Observed(model, scan.dk_aN_per_nm - plane_map, "background" not in given)
    size = abs(given["amplitude"]) if "amplitude" in given else None
    with tqdm(desc="Searching", unit=" rounds", disable=not bars, leave=False) as bar:

        def on_round(count: int) -> None:
            bar.set_postfix_str(f"{count} spins")
            bar.update()

        search = Search(
            upright, given.get("z_range_nm"), given.get("noise_aN_per_nm"), rng, on_round
        )
        sign, fit, left_out_nm, doubts = find(search, upright, size or "common", given)

    data = upright if sign > 0 else upright.negated
    noise, clutter = search.noise(fit), search.clutter(fit)
    fixed_noise = noise if search.known_noise or noise == search.noise_floor else None
    likelihood = Likelihood(data, size, fixed_noise)
    support = evidence(data, fit) / noise**2
    draws_nm, sums, acceptance = sample(
        search, likelihood, fit, support < search.threshold, chains, given.get("draws"), bars
    )
    rest = likelihood.draw_rest(sums.reshape(-1, 5), rng).reshape(*sums.shape)
    signal = (fit.amplitudes[0] if len(fit) else 0) * model.map(fit.spins_nm).astype(np.float64)
    offset, x_slope, y_slope = data.to_coefficients @ (data.planes @ (data.raw - signal.ravel()))
    best = signal + offset + x_slope * scan.x_nm + y_slope * scan.y_nm[:, None]
    order = np.argsort(-draws_nm[..., 2].mean(axis=(0, 1)))
    result = Reconstruction(
        scan=scan,
        experiment=experiment,
        seed=seed,
        settings=given,
        draws_nm=draws_nm[:, :, order],
        amplitude_draws=rest[..., 0] * (sign if len(fit) else np.nan),
        noise_draws_aN_per_nm=rest[..., 1],
        background_draws=plane + sign * rest[..., 2:],
        best_nm=fit.spins_nm[order],
        fit_aN_per_nm=plane_map + sign * best,
        evidence=support[order],
        threshold=search.threshold,
        z_range_nm=(float(search.places.box_nm[0, 2]), float(search.places.box_nm[1, 2])),
        acceptance=acceptance,
    )
    doubts += checks.grid(scan, model.sharpness_nm, search.places.radii_nm[-1])
    doubts += checks.convergence(result)
    doubts += checks.amplitude(result)
    doubts += checks.spins(result, model.sharpness_nm, left_out_nm)
    doubts += checks.residual(result, clutter, data.correlations(fit.residual))
    return dataclasses.replace(result, warnings=tuple(doubts))
