"""R for the models whose line is a Lorentzian, with or without broadening.

The line is read at the offset nearest to zero that the spin meets in a burst, which is zero itself
if the offset changes sign. Let the "edge" F(u) be 1 for u < 0, and a Lorentzian of height 1 for
u > 0. Then, from the lowest and the highest offsets of the burst,

    R = R(0) · [F(lowest) + F(-highest) - 1].

That is linear in F, so broadening only needs to smooth F. The smooth F is held as a polynomial in
s = u / sqrt(u² + bend²), which runs from -1 to 1 as u runs over all offsets.
"""

import math
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtr

from spinlib.experiment import Array
from spinlib.lab.engine.compiled import borrowing, f32, inlined
from spinlib.spin import lorentzian

_TERMS = 10  # of the polynomial, which `_edge` writes out
_FITTED_POINTS = 200  # values of s, between its two ends
_END_EMPHASIS = 100  # in the fit. F must end at 1 and 0, or rings would stand on a floor.
_BENDS = np.geomspace(0.5, 4, 16)  # those that are tried, in widths of the broadened line
_GAUSSIAN_NODES = 61  # of a sum over the broadening
_LORENTZIAN_NODES = 400  # of a sum over the line

# Full "fastmath" would replace a division by an estimate and a correction, which is slower here.
_with_true_division = partial(borrowing, fastmath={"nnan", "nsz", "contract"})


class Line(NamedTuple):
    """A Lorentzian of height R(0), and the polynomial for its edge if it is broadened."""

    height: float = 0.0
    halfwidth_mT: float = 1.0
    bend_mT: float = 0.0
    """The scale of s. It is zero for a sharp line, which needs no polynomial."""
    coefficients: Array = np.zeros(_TERMS, np.float32)
    """Of the powers of s, from the lowest."""


# Broadening a line


@lru_cache(maxsize=16)
def broadened(height: float, halfwidth_mT: float, broadening_mT: float) -> Line:
    """The line averaged over a Gaussian spread of offsets, to 0.2% of its height."""
    sharp = Line(float(height), float(halfwidth_mT))
    if not broadening_mT:
        return sharp

    bends_mT = math.hypot(broadening_mT, halfwidth_mT) * _BENDS
    fits = [_fit_edge(bend_mT, halfwidth_mT, broadening_mT) for bend_mT in bends_mT]
    best = np.argmin([error for _, error in fits])
    coefficients, _ = fits[best]
    return sharp._replace(bend_mT=float(bends_mT[best]), coefficients=coefficients.astype(f32))


def _fit_edge(bend_mT: float, halfwidth_mT: float, broadening_mT: float) -> tuple[Array, float]:
    """The polynomial in s that fits the smooth F best at this bend, and its largest error."""
    s = np.r_[-1 + 1e-9, chebpts1(_FITTED_POINTS), 1 - 1e-9]
    emphasis = np.r_[_END_EMPHASIS, np.ones(_FITTED_POINTS), _END_EMPHASIS]
    u_mT = bend_mT * s / np.sqrt(1 - s * s)
    edge = _smooth_edge(u_mT, halfwidth_mT, broadening_mT)

    powers = np.vander(s, _TERMS, increasing=True)
    coefficients = np.linalg.lstsq(powers * emphasis[:, None], edge * emphasis)[0]
    error = np.abs(powers @ coefficients - edge).max()
    return coefficients, error


def _smooth_edge(u_mT: Array, halfwidth_mT: float, broadening_mT: float) -> Array:
    """F convolved with the Gaussian, as a sum over whichever of the two is the narrower."""
    if broadening_mT < halfwidth_mT / 2:
        sigmas, weights = hermegauss(_GAUSSIAN_NODES)
        moved_mT = np.maximum(u_mT[:, None] + broadening_mT * sigmas, 0)
        return lorentzian(moved_mT, 1.0, halfwidth_mT) @ weights / weights.sum()

    # F is a sum of small steps down. At u = halfwidth · tan(πt/2) it is cos²(πt/2), so the step
    # there is in proportion to sin(πt). The Gaussian turns each step into a normal distribution.
    t = (np.arange(_LORENTZIAN_NODES) + 0.5) / _LORENTZIAN_NODES
    steps_at_mT = halfwidth_mT * np.tan(np.pi * t / 2)
    weights = np.sin(np.pi * t)
    smooth_steps = ndtr((steps_at_mT - u_mT[:, None]) / broadening_mT)
    return smooth_steps @ weights / weights.sum()


# Reading a line


@_with_true_division
def add_nearest(response: Any, layers: Array, line_mT: float, scale: float, out: Array) -> None:
    """Add scale · R · weight to `out`, by reading the line. `Response` has the arguments.

    Its loops stay in one function: moved to its own, the last one takes nearly three times as long.
    """
    line = response.line
    times = len(layers) - 1
    raised_mT = f32(line_mT)
    halfwidth_mT2 = f32(line.halfwidth_mT**2)
    first_mT = layers[0]
    second_mT = layers[1]
    weights = layers[times]

    # Gather each pixel's two extreme offsets in the first two layers, in either order.
    for time in range(2, times):
        for i in range(out.size):
            met_mT = (first_mT[i], second_mT[i], layers[time, i])
            first_mT[i] = min(met_mT)
            second_mT[i] = max(met_mT)

    # A sharp line is the Lorentzian itself, at the offset nearest to zero.
    height = f32(scale * line.height)
    if not line.bend_mT:
        for i in range(out.size):
            lowest_mT = min(first_mT[i], second_mT[i])
            highest_mT = max(first_mT[i], second_mT[i])
            nearest_mT = max(lowest_mT, min(highest_mT, -raised_mT)) + raised_mT
            denominator_mT2 = nearest_mT * nearest_mT + halfwidth_mT2
            out[i] += weights[i] * (height * halfwidth_mT2) / denominator_mT2
        return

    # A broadened line is made from its two edges.
    bend_mT2 = f32(line.bend_mT**2)
    c = line.coefficients
    in_registers = (c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7], c[8], c[9])
    for i in range(out.size):
        lowest_mT = min(first_mT[i], second_mT[i])
        highest_mT = max(first_mT[i], second_mT[i])
        low_edge = _edge(lowest_mT + raised_mT, bend_mT2, in_registers)
        high_edge = _edge(-highest_mT - raised_mT, bend_mT2, in_registers)
        out[i] += weights[i] * height * (low_edge + high_edge - f32(1))


@inlined
def _edge(u_mT: float, bend_mT2: float, c: tuple[float, ...]) -> float:
    """F(u) = Σ c[k] s^k. Even and odd terms are summed apart, so neither waits for the other."""
    s = u_mT / np.sqrt(u_mT * u_mT + bend_mT2)
    s2 = s * s
    even = c[0] + s2 * (c[2] + s2 * (c[4] + s2 * (c[6] + s2 * c[8])))
    odd = s * (c[1] + s2 * (c[3] + s2 * (c[5] + s2 * (c[7] + s2 * c[9]))))
    return even + odd
