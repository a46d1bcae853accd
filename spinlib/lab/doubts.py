"""Reasons to doubt a reconstruction, each as a sentence that says what to do about it."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from spinlib.checks.convergence import MIN_ESS
from spinlib.checks.lists import listed, plural
from spinlib.experiment import Array, Experiment, Scan
from spinlib.lab.engine.labels import dipolar_doubts
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.fit.noise import CHANCE_SIGMAS
from spinlib.lab.fit.options import Options
from spinlib.lab.lock_in import of_misstated_reading
from spinlib.lab.result import MapResult, Reconstruction
from spinlib.lab.sampling.diagnosis import MAX_R_HAT
from spinlib.lab.search import tuning
from spinlib.lab.search.found import Found, search_scan
from spinlib.lab.search.jumps import unsteady
from spinlib.lab.search.moves import QUICK
from spinlib.lab.search.score import falls_short, unresolved
from spinlib.lab.search.trials import close_pairs
from spinlib.magnet import beyond_reach

# A result keeps its warnings as sentences. By these words, its report knows the gravest.
GAVE_UP = "The search gave up"
NOT_NOISE = "The residual is not noise"
WRONG_AMPLITUDE = "The stated amplitude does not fit"

_SPIKE_SIGMAS = 7.0  # which noise reaches in one map of ten million
_FINE_DEGREE = 20  # of a background whose ripples could be a ring
_FAR_TOO_NOISY = 30  # times the expected noise, under which the paper's ring has an SNR of 2
_NEAR_MISS = 2.5  # times the threshold of evidence: a spin that is fainter was nearly missed
_MERGING_LINEWIDTHS = 25  # within which two rings may coincide
_NOTABLY_WIDER = 1.05
MORE_DRAWS = "ask for more draws"
_NOTABLE = 0.1  # the probability at which a rival answer is spoken of
_FAR_NM = 0.5  # by which a rival's spin lies elsewhere, and is no mere side minimum


def _place(point_nm: Iterable[float]) -> str:
    return f"({', '.join(f'{value:.2f}' for value in point_nm)}) nm"


def _numbers(is_chosen: Array) -> str:
    """The spins that are marked, counted from 1."""
    return listed((np.flatnonzero(is_chosen) + 1).tolist())


# About one map


def of_map(result: MapResult, fit: Fit, found: Found, options: Options) -> Iterator[str]:
    """Given the final fit to it alone, and what its own search found."""
    yield from _of_size(result, fit, found.search.places.widest_nm)
    yield from _of_search(fit, found, options)
    if lack := beyond_reach(fit.spins[:, :3], fit.data.model.experiment):
        yield f"These spins rest on a field that was extrapolated. {lack}"
    if len(fit) and options.amplitude is None:
        yield from of_amplitude(result, options)

    amplitudes = np.abs(result.amplitude_draws)
    if (
        falls_short(found.best)
        and result.corrections
        and amplitudes.mean() + 2.5 * amplitudes.std() < 1
    ):
        yield (
            f"These faint rings have {amplitudes.mean():.2f} of the predicted amplitude. Unless "
            "the calibration explains that, a spin may be missing or misplaced. Average for longer."
        )
    if result.scan.travel == "both" and fit.data.treatment.ar1:
        yield (
            "This is the mean of two traces, each of which lags its own way, but a lag can only be "
            "undone one way. The spins are displaced along the lines. Fit the traces as two maps, "
            "with --trace both (load_scans in Python)."
        )

    clutter = found.search.banks(fit)[0].spread(fit.residuals[0])
    yield from _of_residual(result, fit, clutter, options)


def _of_size(result: MapResult, fit: Fit, widest_nm: float) -> Iterator[str]:
    """A map whose scale, or whose noise, suggests a wrong unit."""
    model = fit.data.model
    span_nm = model.tips.spans_nm.max()
    pitch_nm = model.tips.pitch_nm.max()
    if pitch_nm > widest_nm / 4 or span_nm < 10 * model.sharpness_nm[0]:
        yield (
            f"A map of {span_nm:.3g} nm in pixels of {pitch_nm:.3g} nm cannot "
            f"show rings of up to {widest_nm:.0f} nm in radius. Check the unit of x and y."
        )

    expected = model.noise_aN_per_nm
    if result.scan.dwell_s is not None:
        expected *= math.sqrt(model.experiment.averaging_s / result.scan.dwell_s.mean())
    if not len(fit) and fit.noises[0] > _FAR_TOO_NOISY * expected:
        yield (
            f"The noise is {fit.noises[0] / expected:.3g} times what the cantilever should have at "
            "these settings, so no spin could be seen. Check the channel and the unit."
        )


def _of_search(fit: Fit, found: Found, options: Options) -> Iterator[str]:
    """Rings that the search could not account for."""
    if unresolved(fit):
        yield (
            f"{GAVE_UP} at {len(fit)} spins, with much of the map unexplained. Too many "
            "rings overlap, or the model is wrong. Do not use these coordinates."
        )

    if options.roughness.tip_warp and not fit.problem.has_angles:
        is_one_arc = found.search.places.shows_one_arc(fit.spins[:, :3], fit.poses[0][-1])
        if is_one_arc.any():
            yield (
                f"The map shows only one side of the ring of spin {_numbers(is_one_arc)}. With the "
                "tip in doubt, that arc may belong to another spin's ring. Widen the scan."
            )

    left_out_nm = found.left_out_nm if options.n_spins is None else np.zeros((0, 3))
    holds_more = fit.data.treatment.degree > _FINE_DEGREE or fit.correlated or len(left_out_nm)
    if holds_more and (options.z_range_nm or options.known_sign):
        yield (
            "The map holds more than these spins explain, which may be the ring of a spin that "
            "z_range_nm or sign rules out. Try without them, and look at the uncorrected map."
        )
    if len(left_out_nm):
        yield (
            f"A ring of under half a spin's amplitude was left out, at {_place(left_out_nm[0])}. "
            "It may be a weak spin, or a sign that the model does not fit."
        )


def of_amplitude(result: MapResult, options: Options) -> Iterator[str]:
    """A signal of the wrong size or sign."""
    amplitude = result.amplitude_draws.mean()
    if amplitude < 0 and options.sign is None:
        yield (
            f"The rings have the opposite sign to the prediction (amplitude {amplitude:.3g}). "
            "A lock-in's phase can do that; coordinates are not affected."
        )

    size = abs(amplitude)
    slack = 3 * result.amplitude_draws.std()
    if size - slack > 1 / tuning.WEAKEST:
        hint = "whether two spins share a ring"
    elif size + slack < tuning.WEAKEST:
        is_bloch = result.experiment.model == "bloch"
        hint = "b1_mT" if is_bloch else "whether model 'bloch' fits better"
    else:
        return

    advice = of_misstated_reading(size, result.scan, result.experiment) or (
        f"Check the map's unit, the experiment's parameters, spin_label among them, and {hint}."
    )
    yield f"The signal's amplitude is {size:.3g} times the prediction. {advice}"


def of_stated_amplitude(
    scan: Scan, experiment: Experiment, options: Options, rng: Generator
) -> Iterator[str]:
    """A stated amplitude that a measured scan misses by the lock-in's factor.

    The fit cannot show that: it finds no spin, or bends the tip to weaken its rings. So the scan is
    searched once more, briefly, with the amplitude left free.
    """
    if options.amplitude is None or scan.simulated:
        return

    freed = replace(options, amplitude=None, sign=options.known_sign, n_spins=None)
    best = search_scan(scan, experiment, freed, rng, moves=QUICK, tests_label=False).best
    size = best.amplitudes[0] / abs(options.amplitude)
    advice = of_misstated_reading(size, scan, experiment)
    if len(best) and advice:
        yield (
            f"{WRONG_AMPLITUDE}: left free, it is {size:.2g} times as large, with {len(best)} "
            f"{plural('spin', len(best))}. {advice}"
        )


def _of_residual(result: MapResult, fit: Fit, clutter: float, options: Options) -> Iterator[str]:
    """A residual that is not independent Gaussian noise of the stated size."""
    spread = math.sqrt(fit.squares[0] / fit.data.freedom)
    noise = float(result.noise_draws_aN_per_nm.mean())
    if spread < noise / 2 and options.noise_aN_per_nm is None:
        yield (
            f"The map has almost no noise. The error bars assume {noise:.2g} aN/nm, the least "
            "that the model's own accuracy allows."
        )
        return

    faults = list(_faults_of_residual(fit, spread, noise, clutter))
    if faults:
        yield (
            f"{NOT_NOISE}: {'; '.join(faults)}. Spins may be missing or false, and "
            "the error bars wrong. Look at the residual, and check the model and its parameters."
        )
    if unsteady(fit):
        yield (
            "Some lines of the map are displaced against the rest, as by curved drift or a jump of "
            "the tip that was not fitted. Distances may be out by more than their error bars. "
            "Look at the residual, and mask or crop the lines on one side of a jump."
        )


def _faults_of_residual(fit: Fit, spread: float, noise: float, clutter: float) -> Iterator[str]:
    data = fit.data
    if abs(spread / noise - 1) > 0.05 + CHANCE_SIGMAS / math.sqrt(2 * data.freedom):
        yield f"its spread is {spread:.3g} aN/nm, not the {noise:.3g} given"

    along = data.model.tips.lines_along
    across = "x" if along == "y" else "y"
    whose = {"along": f"neighbours along {along}", "across": f"neighbours along {across}"}
    for way, size in fit.correlated.items():
        yield f"{whose.get(way, 'neighbours')} correlate by {size:.2f}"
    if clutter > 1.3 * max(spread, noise):
        yield "it holds broad structure"

    wildest = np.abs(fit.residuals[0]).argmax()
    if abs(fit.residuals[0][wildest]) > _SPIKE_SIGMAS * spread:
        yield f"the pixel at {_place(data.plane[1:, wildest])} is an outlier"


# About the spins


def of_spins(result: Reconstruction, fit: Fit) -> Iterator[str]:
    """Chains that disagree, rival answers, and spins that merge, couple or lack evidence."""
    if not result.converged:
        yield (
            f"The chains have not converged: R-hat reaches {result.r_hat.max():.2f} (at most "
            f"{MAX_R_HAT} is wanted) and the effective sample size falls to {result.ess.min():.0f} "
            f"(at least {MIN_ESS}). Do not trust the error bars; {MORE_DRAWS}."
        )
    yield from _of_rivals(result)
    yield from _of_evidence(result, fit)
    yield from dipolar_doubts(result.spins_nm, result.experiment)

    is_pressed = _is_pressed(result, fit)
    if is_pressed.any():
        yield (
            f"Spin {_numbers(is_pressed)} lies at the end of the searched depths, and may "
            "truly be beyond it. Widen z_range_nm."
        )

    if result.widening > _NOTABLY_WIDER:
        yield f"For that residual, the error bars count the noise {result.widening:.2g} times over."

    stated: dict = result.settings.get("uncertain") or {}  # type: ignore[assignment]
    stated = result.roughness | stated
    for name, (change, _) in result.apparatus.items():
        if abs(change) > 3 * stated[name] > 0:
            yield (
                f"The map puts {name} {change:+.3g} from its stated value, over three "
                "times its stated uncertainty. Check that value, and the model."
            )


def _is_pressed(result: Reconstruction, fit: Fit) -> Array:
    """Whether each spin that is surely there lies against an end of the searched depths."""
    # A doubt about the apparatus widens the depths' error bars beyond what the search met.
    has_doubts = result.apparatus or result.tip
    near_nm = fit.data.model.sharpness_nm[2] if has_doubts else 2 * result.sd_nm[:, 2]
    room_nm = np.abs(fit.spins[:, 2:3] - fit.problem.box_nm[:, 2]).min(axis=1)
    return (result.evidence >= result.threshold) & (room_nm < near_nm)


def _of_rivals(result: Reconstruction) -> Iterator[str]:
    """Another count, or a spin somewhere else, that the readings leave likely."""
    for count, probability in result.count_probabilities.items():
        if count != result.n_spins and probability > _NOTABLE:
            yield (
                f"There may be {count} {plural('spin', count)}, with a probability of "
                f"{min(probability, 0.99):.0%}{' or more' if probability > 0.99 else ''}. A spin "
                "is reported only when noise would seldom mimic it. Average for longer."
            )

    for spins_nm, probability in result.rivals:
        if len(spins_nm) != result.n_spins or probability < _NOTABLE / 5:
            continue
        apart_nm = np.linalg.norm(spins_nm - result.best_nm, axis=1)
        n = int(apart_nm.argmax())
        if apart_nm[n] > _FAR_NM:
            yield (
                f"Spin {n + 1} may instead be at {_place(spins_nm[n])}, with a probability of "
                f"{probability:.0%}. The error bars span both places. Average for longer, or widen "
                "the scan to hold every ring."
            )


def _of_evidence(result: Reconstruction, fit: Fit) -> Iterator[str]:
    is_weak = result.evidence < result.threshold
    is_merged = np.zeros(result.n_spins, bool)
    pairs = []
    for a, b in close_pairs(result.spins_nm, fit.data.model.sharpness_nm, _MERGING_LINEWIDTHS):
        drawn_nm = np.linalg.norm(result.draws_nm[:, :, a] - result.draws_nm[:, :, b], axis=-1)
        if (is_weak[a] and is_weak[b]) or drawn_nm.mean() < 3 * drawn_nm.std():
            pairs.append(f"{a + 1} and {b + 1}")
            is_merged[[a, b]] = True
    if pairs:
        yield (
            f"Spins {listed(pairs)} cannot be told apart: their rings coincide within the noise. "
            "Only the pair's mean position is well known; average for longer to separate them."
        )

    if (is_weak & ~is_merged).any():
        yield (
            f"There is too little evidence for spin {_numbers(is_weak & ~is_merged)} (Δχ² under "
            f"{result.threshold:.0f}), so those coordinates may mean nothing."
        )

    is_slight = (result.evidence < _NEAR_MISS * result.threshold) & ~is_weak
    if is_slight.any() and (result.corrections or fit.problem.has_angles):
        yield (
            f"The evidence for spin {_numbers(is_slight)} is slight, "
            "so another as faint may have been missed. Average for longer."
        )
