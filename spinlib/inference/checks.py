"""Reasons to doubt a reconstruction, each as a sentence that says what to do about it."""

import math
from collections.abc import Iterator

import numpy as np

from spinlib.arrays import Array
from spinlib.inference.diagnostics import MAX_R_HAT, MIN_ESS
from spinlib.inference.observed import CHANCE_SIGMAS
from spinlib.inference.places import close_pairs
from spinlib.inference.result import Reconstruction
from spinlib.scan import Scan

_SPIKE_SIGMAS = 7.0
_AMPLITUDE_RANGE = (2 / 3, 1.5)
_LISTED = 3


def _listed(items: list[str]) -> str:
    more = f" and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return ", ".join(items[:_LISTED]) + more


def _place(point_nm: Array) -> str:
    return f"({', '.join(f'{value:.2f}' for value in point_nm)}) nm"


def grid(scan: Scan, sharpness_nm: Array, largest_ring_nm: float) -> Iterator[str]:
    """A scan on quite another scale than the rings."""
    span_nm = max(np.ptp(scan.x_nm), np.ptp(scan.y_nm))
    if max(scan.pitch_nm) > largest_ring_nm / 4 or span_nm < 10 * sharpness_nm[0]:
        yield (
            f"A map of {span_nm:.3g} nm in pixels of {max(scan.pitch_nm):.3g} nm cannot "
            f"show rings of up to {largest_ring_nm:.0f} nm in radius. Check the unit of x and y."
        )


def convergence(result: Reconstruction) -> Iterator[str]:
    """Chains that disagree, or that are too short."""
    if not result.converged:
        yield (
            f"The chains have not converged: R-hat reaches {result.r_hat.max():.2f} (at most "
            f"{MAX_R_HAT} is wanted) and the effective sample size falls to {result.ess.min():.0f} "
            f"(at least {MIN_ESS}). Do not trust the error bars; ask for more draws."
        )


def amplitude(result: Reconstruction) -> Iterator[str]:
    """A signal of the wrong size or sign."""
    size, slack = abs(result.amplitude), 3 * result.amplitude_sd
    if not result.n_spins or "amplitude" in result.settings:
        return
    if result.amplitude < 0 and "sign" not in result.settings:
        yield (
            f"The rings have the opposite sign to the prediction (amplitude "
            f"{result.amplitude:.3g}). A lock-in's phase can do that; coordinates are not affected."
        )
    if size + slack < _AMPLITUDE_RANGE[0] or size - slack > _AMPLITUDE_RANGE[1]:
        hint = "whether model 'bloch' fits better" if size < 1 else "whether two spins share a ring"
        if size < 1 and result.experiment.model == "bloch":
            hint = "b1_mT"
        yield (
            f"The signal's amplitude is {size:.3g} times the prediction. Check the map's unit, "
            f"the experiment's parameters, and {hint}."
        )


def spins(result: Reconstruction, sharpness_nm: Array, left_out_nm: Array) -> Iterator[str]:
    """Spins that merge, lack evidence or press on the prior, and rings that were not counted."""
    pairs, merged, weak = [], set(), result.evidence < result.threshold
    for a, b in close_pairs(result.spins_nm, sharpness_nm, 25):
        drawn_nm = np.linalg.norm(result.draws_nm[:, :, a] - result.draws_nm[:, :, b], axis=-1)
        if (weak[a] and weak[b]) or drawn_nm.mean() < 3 * drawn_nm.std():
            pairs.append(f"{a + 1} and {b + 1}")
            merged |= {a, b}
    if pairs:
        yield (
            f"Spins {_listed(pairs)} cannot be told apart: their rings coincide within the noise. "
            "Only the pair's mean position is well known; average for longer to separate them."
        )
    if unsupported := [str(i + 1) for i in np.flatnonzero(weak) if i not in merged]:
        yield (
            f"There is too little evidence for spin {_listed(unsupported)} (Δχ² under "
            f"{result.threshold:.0f}), so those coordinates may mean nothing."
        )
    room_nm = np.abs(result.spins_nm[:, 2:] - result.z_range_nm).min(axis=1)
    if pressed := [str(i + 1) for i in np.flatnonzero(~weak & (room_nm < 2 * result.sd_nm[:, 2]))]:
        yield (
            f"Spin {_listed(pressed)} lies at the end of the searched depths, and may truly be "
            "beyond it. Widen z_range_nm."
        )
    if len(left_out_nm):
        yield (
            f"Rings of under half a spin's amplitude were left out, at "
            f"{_listed([_place(point) for point in left_out_nm])}. They may be weak spins, or a "
            "sign that the model does not fit."
        )


def residual(
    result: Reconstruction, clutter_aN_per_nm: float, correlations: dict[str, float]
) -> Iterator[str]:
    """A residual that is not independent Gaussian noise of the stated size."""
    values = result.residual_aN_per_nm
    count, spread = np.isfinite(values).sum(), math.sqrt(np.nanmean(values**2))
    noise, faults = result.noise_aN_per_nm, []
    if spread < 0.5 * noise and "noise_aN_per_nm" not in result.settings:
        yield (
            f"The map has almost no noise. The error bars assume {noise:.2g} aN/nm, the least "
            "that the model's own accuracy allows."
        )
        return
    if abs(spread / noise - 1) > 0.05 + CHANCE_SIGMAS / math.sqrt(2 * count):
        faults.append(f"its spread is {spread:.3g} aN/nm, not the {noise:.3g} given")
    faults += [f"neighbours along {axis} correlate by {r:.2f}" for axis, r in correlations.items()]
    if clutter_aN_per_nm > 1.3 * max(spread, noise):
        faults.append("it holds broad structure")
    if np.nanmax(np.abs(values)) > _SPIKE_SIGMAS * spread:
        row, column = np.unravel_index(np.nanargmax(np.abs(values)), values.shape)
        where_nm = np.array([result.scan.x_nm[column], result.scan.y_nm[row]])
        faults.append(f"the pixel at {_place(where_nm)} is an outlier")
    if faults:
        yield (
            f"The residual is not noise: {'; '.join(faults)}. Spins may be missing or false, and "
            "the error bars wrong. Look at the residual, and check the model and its parameters."
        )
