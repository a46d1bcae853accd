"""Reasons to doubt a reconstruction, each as a sentence that says what to do about it."""

import math
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
from scipy.special import chdtri

from spinlib.checks.convergence import MIN_ESS
from spinlib.checks.lists import listed
from spinlib.lab.engine.labels import dipolar_doubts, offsets_of
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.fit.observed import CHANCE_SIGMAS
from spinlib.lab.fit.options import Options
from spinlib.lab.result import MapResult, Reconstruction
from spinlib.lab.sampling.chains import MAX_R_HAT
from spinlib.lab.search import tuning
from spinlib.lab.search.places import close_pairs
from spinlib.lab.search.selection import unresolved
from spinlib.lab.search.survey import Found

_SPIKE_SIGMAS = 7.0  # which noise reaches in one map of ten million
_FINE_DEGREE = 20  # of a background whose ripples could be a ring
_FAR_TOO_NOISY = 30  # times the thermal noise, under which the paper's ring has an SNR of 2
_FAINT = 2.5  # times the threshold of evidence: a spin that is fainter is only a near miss
_AMPLITUDE_RANGE = (tuning.WEAKEST, 1 / tuning.WEAKEST)
_CLOSE_CHI2 = 8.0  # within which a rival keeps 2% of the likelihood
_BANDS, _BY_CHANCE = 10, 2e-4  # of lines; and how often a steady scan is called unsteady


def _place(point_nm: Iterable[float]) -> str:
    return f"({', '.join(f'{value:.2f}' for value in point_nm)}) nm"


def of_map(result: MapResult, fit: Fit, found: Found, options: Options) -> Iterator[str]:
    """Doubts about one map, given the final fit to it alone."""
    scan, largest_nm = result.scan, found.search.places.radii_nm[-1]
    span_nm = max(np.ptp(scan.x_nm), np.ptp(scan.y_nm))
    if max(scan.pitch_nm) > largest_nm / 4 or span_nm < 10 * fit.data.model.sharpness_nm[0]:
        yield (
            f"A map of {span_nm:.3g} nm in pixels of {max(scan.pitch_nm):.3g} nm cannot "
            f"show rings of up to {largest_nm:.0f} nm in radius. Check the unit of x and y."
        )
    if unresolved(fit):
        yield (
            f"The search gave up at {len(fit)} spins, with much of the map unexplained. Too many "
            "rings overlap, or the model is wrong. Do not use these coordinates."
        )
    if len(fit) and options.amplitude is None:
        yield from of_amplitude(result, options)
    drawn, deficit = np.abs(result.amplitude_draws), found.answer.amplitude_deficit
    if deficit and result.corrections and drawn.mean() + 2.5 * drawn.std() < 1:
        yield (
            f"These faint rings have {drawn.mean():.2f} of the predicted amplitude. Unless the "
            "calibration explains that, a spin may be missing or misplaced. Average for longer."
        )
    more = fit.data.treatment.degree > _FINE_DEGREE or fit.correlated or found.better_label
    if more and (options.z_range_nm or options.known_sign):
        yield (
            "The map holds more than these spins explain, which may be the ring of a spin that "
            "z_range_nm or sign rules out. Try without them, and look at the uncorrected map."
        )
    thermal = fit.data.model.noise_aN_per_nm
    if not len(fit) and fit.noises[0] > _FAR_TOO_NOISY * thermal:
        yield (
            f"The noise is {fit.noises[0] / thermal:.3g} times the cantilever's thermal noise at "
            "these settings, so no spin could be seen. Check the channel and the unit."
        )
    if len(found.answer.left_out_nm):
        yield (
            f"Rings of under half a spin's amplitude were left out, at "
            f"{listed([*map(_place, found.answer.left_out_nm)], 3)}. They may be weak spins, "
            "or a sign that the model does not fit."
        )
    if scan.travel == "both" and fit.data.treatment.ar1:
        yield (
            "This is the mean of two traces, each of which lags its own way, but a lag can only be "
            "undone one way. The spins are displaced along the lines. Fit the traces as two maps, "
            "with --trace both (load_scans in Python)."
        )
    clutter = found.search.banks(fit)[0].spread(fit.residuals[0])
    yield from _residual(result, fit, clutter, options)


def of_amplitude(result: MapResult, options: Options) -> Iterator[str]:
    """A signal of the wrong size or sign."""
    amplitude, slack = result.amplitude_draws.mean(), 3 * result.amplitude_draws.std()
    if amplitude < 0 and options.sign is None:
        yield (
            f"The rings have the opposite sign to the prediction (amplitude {amplitude:.3g}). "
            "A lock-in's phase can do that; coordinates are not affected."
        )
    size = abs(amplitude)
    if size + slack < _AMPLITUDE_RANGE[0] or size - slack > _AMPLITUDE_RANGE[1]:
        hint = "whether model 'bloch' fits better" if size < 1 else "whether two spins share a ring"
        if size < 1 and result.experiment.model == "bloch":
            hint = "b1_mT"
        yield (
            f"The signal's amplitude is {size:.3g} times the prediction. Check the map's unit, "
            f"the experiment's parameters, spin_label among them, and {hint}."
        )


def _residual(result: MapResult, fit: Fit, clutter: float, options: Options) -> Iterator[str]:
    """A residual that is not independent Gaussian noise of the stated size."""
    values, scan = fit.data.as_map(fit.residuals[0]), result.scan
    values = values if scan.lines_along == "x" else values.T
    spread = math.sqrt(fit.squares[0] / fit.data.freedom)
    noise, faults = float(result.noise_draws_aN_per_nm.mean()), []
    if spread < 0.5 * noise and options.noise_aN_per_nm is None:
        yield (
            f"The map has almost no noise. The error bars assume {noise:.2g} aN/nm, the least "
            "that the model's own accuracy allows."
        )
        return
    if abs(spread / noise - 1) > 0.05 + CHANCE_SIGMAS / math.sqrt(2 * fit.data.freedom):
        faults.append(f"its spread is {spread:.3g} aN/nm, not the {noise:.3g} given")
    axes = {"along": scan.lines_along, "across": "xy".replace(scan.lines_along, "")}
    for way, size in fit.correlated.items():
        faults.append(f"neighbours along {axes[way]} correlate by {size:.2f}")
    if clutter > 1.3 * max(spread, noise):
        faults.append("it holds broad structure")
    if np.nanmax(np.abs(values)) > _SPIKE_SIGMAS * spread:
        row, column = np.unravel_index(np.nanargmax(np.abs(values)), values.shape)
        faults.append(f"the pixel at {_place([scan.x_nm[column], scan.y_nm[row]])} is an outlier")
    if faults:
        yield (
            f"The residual is not noise: {'; '.join(faults)}. Spins may be missing or false, and "
            "the error bars wrong. Look at the residual, and check the model and its parameters."
        )
    if unsteady(fit):
        yield (
            "Some lines of the map are displaced against the rest, as by curved drift or a jump of "
            "the tip, which are not modelled. Distances may be out by more than their error bars. "
            "Look at the residual, and mask or crop the lines on one side of a jump."
        )


def of_spins(result: Reconstruction, fit: Fit) -> Iterator[str]:
    """Chains that disagree, and spins that merge, couple, lack evidence or press on the prior."""
    if not result.converged:
        yield (
            f"The chains have not converged: R-hat reaches {result.r_hat.max():.2f} (at most "
            f"{MAX_R_HAT} is wanted) and the effective sample size falls to {result.ess.min():.0f} "
            f"(at least {MIN_ESS}). Do not trust the error bars; ask for more draws."
        )
    pairs, merged, weak = [], set(), result.evidence < result.threshold
    for a, b in close_pairs(result.spins_nm, fit.data.model.sharpness_nm, 25):
        drawn_nm = np.linalg.norm(result.draws_nm[:, :, a] - result.draws_nm[:, :, b], axis=-1)
        if (weak[a] and weak[b]) or drawn_nm.mean() < 3 * drawn_nm.std():
            pairs.append(f"{a + 1} and {b + 1}")
            merged |= {a, b}
    if pairs:
        yield (
            f"Spins {listed(pairs)} cannot be told apart: their rings coincide within the noise. "
            "Only the pair's mean position is well known; average for longer to separate them."
        )
    yield from dipolar_doubts(result.spins_nm, result.experiment)
    if unsupported := [i + 1 for i in np.flatnonzero(weak) if i not in merged]:
        yield (
            f"There is too little evidence for spin {listed(unsupported)} (Δχ² under "
            f"{result.threshold:.0f}), so those coordinates may mean nothing."
        )
    faint = (result.evidence < _FAINT * result.threshold) & ~weak
    if faint.any() and (result.corrections or result.orientation_draws_deg is not None):
        yield (
            f"The evidence for spin {listed((np.flatnonzero(faint) + 1).tolist())} is slight, "
            "so another as faint may have been missed. Average for longer."
        )
    room_nm = np.abs(result.spins_nm[:, 2:] - fit.problem.box_nm[:, 2]).min(axis=1)
    if (pressed := np.flatnonzero(~weak & (room_nm < 2 * result.sd_nm[:, 2])) + 1).size:
        yield (
            f"Spin {listed(pressed.tolist())} lies at the end of the searched depths, and may "
            "truly be beyond it. Widen z_range_nm."
        )


def wrong_label(found: Found) -> Iterator[str]:
    """Rings that another `spin_label` explains better."""
    model = found.answer.fit.data.model
    label = model.experiment.spin_label
    if found.better_label and model.label.lines == 1:
        yield (
            f"The rings come in concentric sets, as a nitroxide's do, but spin_label is {label!r}. "
            "Each ring was counted as a spin, so the count and distances are probably wrong. "
            f"Try spin_label = {found.better_label!r}."
        )
    elif found.better_label:
        yield (
            f"The map is better fitted by single rings than by the {model.label.lines} of "
            f"spin_label {label!r}. Try spin_label = 'ideal' or 'trityl'. A nitroxide whose "
            "nucleus never flips also draws one ring, but at a wrong depth, by up to a nanometre."
        )


def ambiguous(found: Found) -> Iterator[str]:
    """Labels whose rings fit almost as well as other lines, at another depth."""
    fit, depths_nm = found.answer.fit, []
    for n in range(len(fit) if len(fit) <= tuning.MANY_SPINS else 0):
        rival = found.search.other_lines(fit, n)
        if rival is None or rival.chi2(fit.noises) > fit.chi2(fit.noises) + _CLOSE_CHI2:
            continue
        both = np.array([fit.spins[n], rival.spins[n]])
        spans_mT = np.ptp(offsets_of(both[:, 3:], fit.data.model.experiment), axis=1)
        if np.ptp(spans_mT) > 1 or np.ptp(both[:, 2]) > 0.5:  # more than the azimuth can do
            depths_nm.append("z = {:.1f} nm (or {:.1f})".format(*both[:, 2]))
    if depths_nm:
        yield (
            f"The map hardly tells which ring is which line for the label at {listed(depths_nm)}. "
            "The error bars leave out that choice. Widen the scan to hold every ring, or add a map."
        )


def unsteady(fit: Fit) -> bool:
    """Whether the rings would fit better if each band of lines could slide by itself."""
    data, (lines, width) = fit.data, fit.data.model.shape
    if not len(fit) or lines < 2 * _BANDS:
        return False
    draw, pose = partial(data.model.map, fit.spins), fit.poses[0]
    steps = np.eye(2, pose.size) * data.model.sharpness_nm[0] / 2
    slopes = np.array([draw(pose + step) - draw(pose - step) for step in steps])
    slopes *= data.weights.reshape(lines, width)
    starts = np.linspace(0, lines, _BANDS, endpoint=False).astype(int)
    grams = np.add.reduceat(np.einsum("ajk,bjk->jab", slopes, slopes), starts).astype(float)
    pulls = np.einsum("ajk,jk->ja", slopes, fit.residuals[0].reshape(lines, width))
    pulls = np.add.reduceat(pulls, starts)
    grams += (1e-6 * grams.max() + 1e-100) * np.eye(2)
    gain = np.vdot(pulls, np.linalg.solve(grams, pulls[..., None])) / fit.noises[0] ** 2
    return bool(gain > chdtri(2 * _BANDS - 2, _BY_CHANCE))
