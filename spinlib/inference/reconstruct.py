"""The whole method: search, count, refine, sample, and check."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from spinlib.arrays import Array
from spinlib.errors import InputError, check_integer, check_number, check_seed, warn
from spinlib.experiment import Experiment, as_experiment
from spinlib.inference import checks
from spinlib.inference.bounds import information_per_nm2
from spinlib.inference.count import as_spins, with_count
from spinlib.inference.diagnostics import MAX_R_HAT, MIN_ESS, effective_samples, r_hat
from spinlib.inference.evidence import evidence
from spinlib.inference.least_squares import Amplitudes, Fit, fit_at, stiffened
from spinlib.inference.likelihood import Likelihood
from spinlib.inference.observed import Observed
from spinlib.inference.result import Reconstruction
from spinlib.inference.sampler import Sampler
from spinlib.inference.search import MAX_SPINS, Search
from spinlib.physics.forward import ForwardModel
from spinlib.scan import Scan

MAX_PIXELS, MIN_PIXELS = 1024**2, 64
_FIRST_DRAWS, _CROWD_DRAWS, _MOST_DRAWS = 500, 200, 4000
_RING_BUDGET = 1.6e5  # the chains are not extended beyond this many evaluations of a ring
_AIM_R_HAT, _AIM_ESS = 1.02, 400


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
    given = _checked(scan, n_spins, noise_aN_per_nm, amplitude, sign, background, z_range_nm, draws)
    # Small products are slower on several threads, and sums would depend on how many there were.
    with threadpool_limits(1):
        result = _reconstruct(scan, experiment, seed, given, chains, progress)
    for message in result.warnings:
        warn(message)
    return result


def _checked(scan: Scan, *values: Any) -> dict[str, Any]:
    """The optional arguments that were given, by name, once they are known to be usable."""
    if scan.dk_aN_per_nm.size > MAX_PIXELS:
        raise InputError(
            f"The map has {scan.dk_aN_per_nm.size} pixels, over the limit of {MAX_PIXELS} "
            "(1024 × 1024) for a reconstruction. Crop it, or average neighbouring pixels."
        )
    if scan.measured.sum() < MIN_PIXELS:
        raise InputError(
            f"The map has {scan.measured.sum()} measured pixels; a reconstruction needs at least "
            f"{MIN_PIXELS}. Scan more of them."
        )
    rules = {
        "n_spins": lambda name, v: check_integer(
            name, v, 0, min(MAX_SPINS, scan.measured.sum() // 8)
        ),
        "noise_aN_per_nm": lambda name, v: check_number(name, v, 1e-12, 1e12),
        "amplitude": lambda name, v: check_number(name, v, -1e12, 1e12),
        "sign": lambda name, v: check_integer(name, v, -1, 1),
        "background": lambda name, v: [check_number(name, c) for c in np.ravel(v).tolist()],
        "z_range_nm": lambda name, v: tuple(check_number(name, z) for z in np.ravel(v).tolist()),
        "draws": lambda name, v: check_integer(name, v, 8, 10**6),
    }
    pairs = zip(rules.items(), values, strict=True)
    given: dict[str, Any] = {k: rule(k, value) for (k, rule), value in pairs if value is not None}
    if given.get("amplitude", 1) * given.get("sign", given.get("amplitude", 1)) == 0 or (
        given.get("amplitude", 0) * given.get("sign", 0) < 0
    ):
        raise InputError("sign must be 1 or -1, amplitude must not be 0, and the two must agree.")
    if len(given.get("background", [0])) not in (1, 3):
        raise InputError("background must be one number, or three: offset, x slope and y slope.")
    if len(z_nm := given.get("z_range_nm", (0, 1))) != 2 or z_nm[0] >= z_nm[1]:
        raise InputError("z_range_nm must be two depths, the lower first, such as (-5, 0).")
    return given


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
        sign, fit, left_out_nm, doubts = _find(search, upright, size or "common", given)

    data = upright if sign > 0 else upright.negated
    noise, clutter = search.noise(fit), search.clutter(fit)
    fixed_noise = noise if search.known_noise or noise == search.noise_floor else None
    likelihood = Likelihood(data, size, fixed_noise)
    support = evidence(data, fit) / noise**2
    draws_nm, sums, acceptance = _sample(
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
    doubts += checks.convergence(result)
    doubts += checks.amplitude(result)
    doubts += checks.spins(result, model.sharpness_nm, left_out_nm)
    doubts += checks.residual(result, clutter, data.correlations(fit.residual))
    return dataclasses.replace(result, warnings=tuple(doubts))


def _find(
    search: Search, upright: Observed, mode: Amplitudes, given: dict[str, Any]
) -> tuple[int, Fit, Array, list[str]]:
    """The sign, the best fit to the map times that sign, the rings left out, and any doubts."""
    known_sign = int(np.sign(given.get("sign", given.get("amplitude", 0))))
    outcomes = []
    for sign in [known_sign] if known_sign else search.likely_signs(upright):
        data = upright if sign > 0 else upright.negated
        fit, left_out_nm = as_spins(search, data, search.rings(data), mode)
        outcomes.append((sign, data, fit, left_out_nm))
        if len(fit) > 1 and not data.correlations(fit.residual):
            break  # nothing is left for the other sign to explain
    noise = min(search.noise(fit) for _, _, fit, _ in outcomes)
    sign, data, fit, left_out_nm = min(outcomes, key=lambda each: search.cost(each[2], noise))
    doubts = []
    if (count := given.get("n_spins", len(fit))) != len(fit):
        doubts.append(
            f"n_spins is {count}, but the map supports {len(fit)}. Leave n_spins out to let the "
            "map decide."
        )
        fit = with_count(search, data, fit_at(data, fit.spins_nm, mode), count, mode)
    return sign, fit, left_out_nm, doubts


def _enough(draws_nm: Array) -> bool:
    """Whether the typical coordinate meets the aims, and the worst is well clear of a warning."""
    ratios, sizes = r_hat(draws_nm), effective_samples(draws_nm)
    typical = np.quantile(ratios, 0.9) < _AIM_R_HAT and np.quantile(sizes, 0.1) > _AIM_ESS
    return bool(typical and ratios.max() < MAX_R_HAT - 0.01 and sizes.min() > 2 * MIN_ESS)


def _sample(
    search: Search,
    likelihood: Likelihood,
    fit: Fit,
    doubtful: Array,
    chains: int,
    draws: int | None,
    bars: bool,
) -> tuple[Array, Array, float]:
    """Coordinates and the likelihood's sums at each draw, and the share of proposals accepted."""
    length = draws or (_FIRST_DRAWS if len(fit) < 20 else _CROWD_DRAWS)
    if not len(fit):
        return np.zeros((chains, length, 0, 3)), np.zeros((chains, length, 5)), np.nan
    information = information_per_nm2(likelihood.data, fit.spins_nm, likelihood.amplitude is None)
    precision = stiffened(information, 1e-7) * (fit.amplitudes[0] / search.noise(fit)) ** 2
    box_nm = search.places.box_nm
    sampler = Sampler(likelihood, fit.spins_nm, precision, box_nm, doubtful, chains, search.rng)
    most = draws or min(_MOST_DRAWS, max(int(_RING_BUDGET / (chains * len(fit))), length))
    with tqdm(desc="Sampling", unit=" draws", disable=not bars, leave=False) as bar:
        sampler.warm_up(min(max(length // 3, 20), 500), bar.update)
        bar.reset(chains * length)
        draws_nm, sums = sampler.run(length, bar.update)
        while (more := min(draws_nm.shape[1], most - draws_nm.shape[1])) and not _enough(draws_nm):
            bar.total += chains * more
            more_nm, more_sums = sampler.run(more, bar.update)
            draws_nm, sums = np.hstack([draws_nm, more_nm]), np.hstack([sums, more_sums])
    return draws_nm, sums, sampler.accepted / sampler.proposed
