"""The whole method: search each map, fit them together, sample, and check."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from spinlib.errors import check_integer, check_seed, warn
from spinlib.experiment import Array, Experiment, Scan
from spinlib.lab.bounds import fit_budget_nm, with_apparatus
from spinlib.lab.doubts import ambiguous, of_map, of_spins, wrong_label
from spinlib.lab.engine.faults import Faults
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.labels import degrees
from spinlib.lab.fit.apparatus import follow_valley
from spinlib.lab.fit.broadening import broadening_step
from spinlib.lab.fit.evidence import Evidence
from spinlib.lab.fit.least_squares import Fit, refine
from spinlib.lab.fit.observed import Observed, Treatment, step_noise
from spinlib.lab.fit.options import Options, checked_maps
from spinlib.lab.result import Correction, Reconstruction, map_result, plane_map
from spinlib.lab.running import one_thread, progress_bar
from spinlib.lab.sampling.chains import MAX_R_HAT, Draws, sample
from spinlib.lab.search.count import with_count
from spinlib.lab.search.match import together
from spinlib.lab.search.selection import Answer, unresolved
from spinlib.lab.search.survey import Found, Survey
from spinlib.noise import random_stream

_ABSURD = 30.0  # times the predicted amplitude
_UNRESOLVED_DRAWS, _BETTER_CHI2 = 20, 4.0


def reconstruct(
    scan: Scan | Sequence[Scan],
    experiment: Experiment | Sequence[Experiment] | None = None,
    n_spins: int | None = None,
    seed: int = 0,
    *,
    noise_aN_per_nm: ArrayLike | None = None,
    amplitude: float | None = None,
    sign: int | None = None,
    background: ArrayLike | None = None,
    z_range_nm: tuple[float, float] | None = None,
    chains: int = 4,
    draws: int | None = None,
    progress: bool = False,
    faults: Mapping[str, bool | float | str | None] | Faults | bool | None = None,
    uncertain: Mapping[str, float] | None = None,
) -> Reconstruction:
    """Find the spins in a scan, with error bars. Whatever is left as None is estimated.

    Args:
        scan: The map, or a list of maps of one molecule, which may have been shifted between them.
            A map's own pixel grid is used, whatever the experiment's says.
        experiment: The apparatus, or one for each map. By default a scan's own, or the paper's.
        n_spins: How many spins there are.
        seed: For the search's trial positions and for the chains.
        noise_aN_per_nm: The standard deviation of a pixel. Or an array [y, x] of each pixel's own,
            by which the fit weighs them; for several maps, a list of such arrays.
        amplitude: The signal over the prediction, with its sign; 1 trusts the prediction.
        sign: +1 if the rings are negative in Δk, as predicted; -1 if they are positive.
        background: A constant (aN/nm), or a plane: that and its slopes along x and y (aN/nm²).
        z_range_nm: The depths to search. By default, all at which a ring can cross the map, from
            the end of the resonant slice half-way to the tip.
        chains: How many chains to run.
        draws: The length of each. By default they run until they converge, within a budget.
        progress: Whether to show progress bars, on a terminal.
        faults: By default each fault is corrected where the map supports that. A dict says
            otherwise for some: True fits one, False forbids it, and a number gives its size, as in
            ``{"swing_deg": 15, "lag": False}``. The names are those of `Faults`, or their first
            words. True or False alone does the same for all. A real label's "broadening_mT" is
            treated likewise, except that True alone leaves it to the map.
        uncertain: Standard deviations of the experiment's parameters, and of "scanner_scale" as a
            fraction, to include in the error bars. Each error is taken to be the same in all maps.

    Each doubt about the result is raised as a `SpinlibWarning` and kept in its ``warnings``.
    """
    scans, experiments = checked_maps(scan, experiment)
    seed, chains = check_seed(seed), check_integer("chains", chains, 2, 64)
    known = {"n_spins": n_spins, "amplitude": amplitude, "sign": sign, "background": background}
    known |= {"noise_aN_per_nm": noise_aN_per_nm, "z_range_nm": z_range_nm}
    options = Options(scans, **known, draws=draws, faults=faults, uncertain=uncertain)
    maps = [*zip(scans, map(options.stated, experiments), strict=True)]
    with one_thread():
        result = _reconstruct(maps, options, seed, chains, progress)
    for message in result.warnings:
        warn(message)
    return result


def search_map(
    scan: Scan, e: Experiment, options: Options, rng: Generator, bars: bool, starts: int | None
) -> tuple[Found, list[str]]:
    """A map's spins, in the number that the user gave, from at most so many starts; and doubts."""

    def by_line(values: Array) -> Array:
        return np.ascontiguousarray(values if scan.lines_along == "x" else values.T)

    model = ForwardModel(e, scan.x_nm, scan.y_nm, lines_along=scan.lines_along)
    values = by_line(scan.dk_aN_per_nm - plane_map(options.plane, scan))
    pixel_noise = options.pixel_noises.get(scan)
    data = Observed(
        model.for_fitting(options.noise_aN_per_nm or step_noise(values) or model.noise_aN_per_nm),
        values,
        Treatment(degree=1 if options.background is None else -1),
        options.amplitude and abs(options.amplitude),
        options.noise_aN_per_nm,
        sureness=None if pixel_noise is None else options.noise_aN_per_nm / by_line(pixel_noise),
    )
    with progress_bar(bars, "Searching", "rounds") as bar:

        def on_round(count: int) -> None:
            bar.set_postfix_str(f"{count} spins")
            bar.update()

        found = Survey(scan, data, options, rng, on_round).run(starts)
    fit, doubts = found.answer.fit, []
    if not options.amplitude and fit.amplitudes.max(initial=0) > _ABSURD and fit.correlated:
        doubts.append(
            f"The best rings would need {fit.amplitudes[0, 0]:.3g} times a spin's signal, and "
            "would still not explain the map, so none is reported. Check the channel and the units."
        )
        found = Found(Answer(fit := fit.but(fit.spins[:0]), np.zeros((0, 3))), found.search)
    doubts += wrong_label(found)
    if options.n_spins not in (None, len(fit)):
        doubts.append(
            f"n_spins is {options.n_spins}, but the map supports {len(fit)}. Leave n_spins "
            "out to let the map decide."
        )
        fit = with_count(found.search, fit, options.n_spins or 0)
        found = found._replace(answer=found.answer._replace(fit=fit))
    return found, doubts


def _deepest_first(fit: Fit) -> Fit:
    return fit.but(fit.spins[np.argsort(-fit.spins[:, 2], kind="stable")])


def _lag_moves_nm(fit: Fit, shape: tuple[int, ...], rng: Generator) -> Array:
    """An error in the lag, which was measured on the noise, slides all spins along the lines."""
    lag, model = fit.data.treatment, fit.data.model
    delay_sd_nm = lag.ar1_sd / (1 - abs(lag.ar1)) ** 2 * np.diff(model.along_nm).mean()
    return rng.normal(0, delay_sd_nm, (*shape, 1, 1)) * np.eye(3)["xy".index(model.lines_along)]


def _move(drawn: Draws, fit: Fit, moves: Array) -> None:
    """Add to each draw a change of the state, and then of any free amplitudes."""
    spins, poses, amplitudes = np.split(moves, [fit.spins.size, fit.state.size], axis=-1)
    drawn.spins[:] += spins.reshape(drawn.spins.shape)
    drawn.spins[..., 3:] = drawn.spins[..., 3:].clip(0, 1)
    drawn.poses[:] += np.inner(poses, fit.problem.links)
    for m in range(amplitudes.shape[-1]):
        drawn.linear[m][..., 0] += fit.problem.maps[m].sign * amplitudes[..., m]


def _drawn_broadening(fit: Fit, drawn: Draws, only: int | None, rng: Generator) -> Correction:
    """See `broadening_step`. Its draws move the others in `drawn`."""
    step = broadening_step(fit, only)
    growths = step.draws(drawn.spins.shape[:2], rng)
    _move(drawn, fit, np.multiply.outer(growths, step.slopes))
    drawn_mT = step.broadening_mT(growths)
    return Correction(float(drawn_mT.mean()), float(drawn_mT.std()))


def _add_broadenings(
    fit: Fit, drawn: Draws, stated: list[Experiment], options: Options, rng: Generator
) -> list[Correction | None]:
    """Each scan's broadening. The maps of one run, which a `motion` ties, share theirs."""
    choice, widths = options.faults["broadening_mT"], list[Correction | None]()
    for m, (data, e) in enumerate(zip(fit.problem.maps, stated, strict=False)):
        fitted = choice is True or data.model.experiment.broadening_mT != e.broadening_mT
        if not (len(fit) and fitted and options.may_fit_broadening(e)):
            widths.append(Correction(choice, given=True) if type(choice) is float else None)
        elif fit.problem.motion:
            return [_drawn_broadening(fit, drawn, None, rng)] * len(stated)
        else:
            widths.append(_drawn_broadening(fit, drawn, m, rng))
    return widths


def _each_map(fit: Fit) -> tuple[list[Fit], Array]:
    """The fit to each map alone, and the evidence that they give each spin between them."""
    alone = [fit.alone(m) for m in range(len(fit.poses))] if fit.poses[1:].size else [fit]
    return alone, np.sum([Evidence(one).losses for one in alone], axis=0)


def _sampled(
    fit: Fit, threshold: float, doubted: bool, draws: int | None, run: Callable[..., Draws]
) -> tuple[Fit, list[Fit], Array, Draws]:
    """The fit, `_each_map` of it, and its draws. Chains that find a better fit start again."""
    for last_try in (False, True):
        alone, support = _each_map(fit)
        # Long chains would only make a wrong fit's error bars precise.
        extend = not (doubted or any(one.correlated for one in alone))
        length = draws or (_UNRESOLVED_DRAWS if unresolved(fit) else None)
        drawn = run(fit, fit.precision(), support < threshold, draws=length, extend=extend)
        if last_try or draws or not extend or drawn.diagnosis.r_hat.max(initial=0) <= MAX_R_HAT:
            break
        ends = zip(drawn.spins[:, -1], drawn.poses[:, -1], strict=True)
        best = min((refine(fit.but(*end)) for end in ends), key=lambda one: one.chi2(fit.noises))
        if best.chi2(fit.noises) > fit.chi2(fit.noises) - _BETTER_CHI2:
            break
        fit = _deepest_first(best)
    return fit, alone, support, drawn


def posterior(
    fit: Fit,
    maps: list[tuple[Scan, Experiment]],
    options: Options,
    threshold: float,
    doubted: bool,
    seed: int,
    rng: Generator,
    **sampling: Any,
) -> tuple[Reconstruction, list[Fit]]:
    """Sample around a fit whose first maps are these; and the fit to each map alone.

    The result warns only of the spins. A `doubted` fit gets short chains.
    """
    z_range_nm, fit, valley = tuple(fit.problem.box_nm[:, 2].tolist()), _deepest_first(fit), None
    if options.uncertain and len(fit):
        fit, valley = follow_valley(fit, options.uncertain)
    run = partial(sample, rng=rng, **sampling)
    fit, alone, support, drawn = _sampled(fit, threshold, doubted, options.draws, run)
    widths = _add_broadenings(fit, drawn, [e for _, e in maps], options, rng)
    first, *others = (
        map_result(fit, m, *one, drawn, options, widths[m]) for m, one in enumerate(maps)
    )
    result = Reconstruction(
        **vars(first),
        other_maps=tuple(others),
        seed=seed,
        settings=options.given(),
        draws_nm=drawn.spins[..., :3] + _lag_moves_nm(fit, drawn.spins.shape[:2], rng),
        orientation_draws_deg=degrees(drawn.spins[..., 3:]) if fit.problem.per_spin > 3 else None,
        best_nm=fit.spins[:, :3].copy(),
        evidence=support,
        threshold=threshold,
        z_range_nm=z_range_nm,
        acceptance=drawn.acceptance,
        diagnosis=drawn.diagnosis,
    )
    budget_nm = fit_budget_nm(fit, drawn.precision, result.draws_nm)
    result = dataclasses.replace(result, budget_nm=budget_nm, warnings=(*of_spins(result, fit),))
    return with_apparatus(result, valley, options.uncertain, rng) if valley else result, alone


def _reconstruct(
    maps: list[tuple[Scan, Experiment]], options: Options, seed: int, chains: int, bars: bool
) -> Reconstruction:
    rng, several = random_stream(seed, "chains"), len(maps) > 1
    searches = [search_map(*one, options, rng, bars, starts=None) for one in maps]
    founds, doubts_of_maps = zip(*searches, strict=True)
    fits, threshold = [found.answer.fit for found in founds], founds[0].search.score.spin_price
    fit, doubts = together(fits) if several else (fits[0], [])
    result, alone = posterior(
        fit, maps, options, threshold, any(doubts_of_maps), seed, rng, chains=chains, bars=bars
    )
    for m, (one, found) in enumerate(zip(alone, founds, strict=True)):
        own = [*doubts_of_maps[m], *of_map(result.maps[m], one, found, options)]
        doubts += [f"Map {m + 1}: " * several + doubt for doubt in own]
    doubts += [] if several else ambiguous(founds[0])
    return dataclasses.replace(result, warnings=(*doubts, *result.warnings))
