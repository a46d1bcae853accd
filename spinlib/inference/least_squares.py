"""Move spins downhill in the sum of squares, by the method of Levenberg and Marquardt."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from spinlib.arrays import Array
from spinlib.inference.observed import Observed
from spinlib.physics.forward import FINE_STEP

Amplitudes = Literal["each", "common"] | float
"""A free amplitude for each spin, one free amplitude for all, or a known one."""

_MAX_MOVE_LINEWIDTHS = 12
_SINGLE_PRECISION_FROM = 12  # spins; the search needs only a direction, and gets it twice as fast


@dataclass(frozen=True)
class Fit:
    """Spins (n, 3), their amplitudes relative to the prediction, and what they leave over."""

    spins_nm: Array
    amplitudes: Array
    residual: Array
    squares: float

    def __len__(self) -> int:
        return len(self.spins_nm)


def stiffened(gram: Array, damping: float = 1e-9) -> Array:
    """A Gram matrix with its diagonal raised, so that it can be inverted."""
    diagonal = np.abs(np.diag(gram))
    return gram + np.diag(damping * diagonal + 1e-14 * diagonal.max(initial=0) + 1e-100)


def non_negative(gram: Array, products: Array, damping: float = 1e-9) -> Array:
    """The a ≥ 0 that minimises |Ja - y|², from JᵀJ and Jᵀy."""
    if not len(gram):
        return np.zeros(0)
    root = cholesky(stiffened(gram, damping))
    return nnls(root, solve_triangular(root, products, trans="T"), maxiter=50 * len(root))[0]


def fit_at(data: Observed, spins_nm: Array, mode: Amplitudes) -> Fit:
    """The best non-negative amplitudes for spins that stay where they are."""
    if mode == "each" and len(spins_nm) > 1:
        amplitudes = non_negative(*data.normal_equations(spins_nm, data.values, None))
        signal = data.signal(spins_nm, amplitudes)
    else:
        signal = data.flatten(data.model.map(spins_nm))
        best = max(signal @ data.values / (signal @ signal + 1e-100), 0.0)
        amplitudes = np.full(len(spins_nm), amplitude := best if isinstance(mode, str) else mode)
        signal *= amplitude
    residual = data.values - signal
    return Fit(spins_nm, amplitudes, residual, float(residual @ residual))


def tied(columns: Array, mode: Amplitudes) -> Array:
    """Four entries a spin, along the last axis, as the free parameters: coordinates first."""
    moves, scales = np.delete(columns, np.s_[3::4], axis=-1), columns[..., 3::4]
    if mode == "common":
        scales = scales.sum(axis=-1, keepdims=True)
    return np.concatenate([moves, scales], axis=-1) if isinstance(mode, str) else moves


def refine(
    data: Observed,
    fit: Fit,
    mode: Amplitudes,
    box_nm: Array,
    enough: float,
    linewidths: float = FINE_STEP,
    iterations: int = 30,
) -> Fit:
    """Improve the fit inside `box_nm` (2, 3), until a step gains less than `enough`."""
    damping = 1e-4
    reach_nm = _MAX_MOVE_LINEWIDTHS * data.model.sharpness_nm
    for _ in range(iterations):
        if mode == "each" and not fit.amplitudes.all():
            fit = fit_at(data, fit.spins_nm[fit.amplitudes > 0], mode)
        if not fit.amplitudes.any():
            break
        dtype = np.float32 if len(fit) >= _SINGLE_PRECISION_FROM else np.float64
        gram, gradient = data.normal_equations(fit.spins_nm, fit.residual, linewidths, dtype)
        gram, gradient = tied(tied(gram, mode).T, mode), tied(gradient, mode)
        for _ in range(5):
            step = np.linalg.solve(stiffened(gram, damping), gradient)[: 3 * len(fit)]
            moves_nm = step.reshape(-1, 3) / np.maximum(fit.amplitudes, 1e-100)[:, None]
            moves_nm /= np.abs(moves_nm / reach_nm).max(axis=1, keepdims=True, initial=1)
            trial = fit_at(data, np.clip(fit.spins_nm + moves_nm, *box_nm), mode)
            if trial.squares < fit.squares:
                break
            damping = max(10 * damping, 1e-3)
        else:
            break
        gain, fit, damping = fit.squares - trial.squares, trial, max(damping / 10, 1e-5)
        if gain < enough:
            break
    return fit
