"""How a spin answers a burst, as compiled code takes it; and the answer that is a Lorentzian.

That is taken at the smallest offset of the burst, which is zero if the offset changes sign. So with
F(u) the Lorentzian at max(u, 0), R = R(0) · [F(lowest) + F(-highest) - 1], and broadening only
needs to smooth F.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from spinlib.experiment import Array, Experiment
from spinlib.lab.engine.compiled import address_of, borrowing, call, f32, inlined
from spinlib.lab.engine.passage import Burst
from spinlib.lab.engine.table import ResponseTable
from spinlib.magnet import falls_away
from spinlib.protocol import half_sweep_nm
from spinlib.spin import lorentzian

_WHOLE_SWEEP_SHIFTS = 129
_TERMS = 10


class Line(NamedTuple):
    """R(0) and the Lorentzian's half-width. If `bend_mT` is not zero, the line is broadened, and F
    is a polynomial with these `powers` in s = u / sqrt(u² + bend²).
    """

    height: float = 0.0
    halfwidth_mT: float = 1.0
    bend_mT: float = 0.0
    powers: Array = np.zeros(_TERMS, np.float32)


@lru_cache(maxsize=16)
def broadened(height: float, halfwidth_mT: float, broadening_mT: float) -> Line:
    """The line averaged over a Gaussian spread of offsets, to 0.2% of its height."""
    if not broadening_mT:
        return Line(float(height), float(halfwidth_mT))
    # F is the chance that a random offset exceeds u: one that is 1 - F(u) likely to be under u.
    chances = (np.arange(400) + 0.5) / 400
    edges_mT, weights = halfwidth_mT * np.tan(np.pi * chances / 2), np.sin(np.pi * chances)
    s, fits = np.r_[-1 + 1e-9, np.polynomial.chebyshev.chebpts1(200), 1 - 1e-9], []
    emphasis = np.r_[100, np.ones(200), 100]  # F must end at 1 and 0, or rings would have a floor
    for bend_mT in math.hypot(broadening_mT, halfwidth_mT) * np.geomspace(0.5, 4, 16):
        u_mT = bend_mT * s / np.sqrt(1 - s * s)
        smooth = ndtr((edges_mT - u_mT[:, None]) / broadening_mT) @ weights / weights.sum()
        if broadening_mT < halfwidth_mT / 2:  # the Gaussian is the narrower, so sum over it instead
            spread, shares = np.polynomial.hermite_e.hermegauss(61)
            moved_mT = np.maximum(u_mT[:, None] + broadening_mT * spread, 0)
            smooth = lorentzian(moved_mT, 1.0, halfwidth_mT) @ shares / shares.sum()
        terms = np.vander(s, _TERMS, increasing=True)
        best = np.linalg.lstsq(terms * emphasis[:, None], smooth * emphasis)[0]
        fits.append((np.abs(terms @ best - smooth).max(), float(bend_mT), best))
    _, bend_mT, best = min(fits, key=lambda fit: fit[0])
    return Line(float(height), float(halfwidth_mT), bend_mT, best.astype(np.float32))


@inlined
def _edge(u: float, bend2: float, c: tuple[float, ...]) -> float:
    """F. Its even and odd terms are summed apart, so that neither waits for the other."""
    s = u / np.sqrt(u * u + bend2)
    t = s * s
    even = c[0] + t * (c[2] + t * (c[4] + t * (c[6] + t * c[8])))
    return even + s * (c[1] + t * (c[3] + t * (c[5] + t * (c[7] + t * c[9]))))


@partial(borrowing, fastmath={"nnan", "nsz", "contract"})  # true division is quicker here
def add_nearest(response: Any, layers: Array, line_mT: float, scale: float, out: Array) -> None:
    """See `Response`."""
    line = response.line
    count, raised, b2 = len(layers) - 1, f32(line_mT), f32(line.halfwidth_mT**2)
    first, second, weight = layers[0], layers[1], layers[count]
    for k in range(2, count):  # gather the extremes in the first two layers
        for i in range(out.size):
            met = first[i], second[i], layers[k, i]
            first[i], second[i] = min(met), max(met)
    height, one = f32(scale * line.height), f32(1)
    if not line.bend_mT:
        for i in range(out.size):
            lowest, highest = min(first[i], second[i]), max(first[i], second[i])
            nearest = max(lowest, min(highest, -raised)) + raised
            out[i] += weight[i] * (height * b2) / (nearest * nearest + b2)
        return
    bend2, p = f32(line.bend_mT**2), line.powers
    c = p[0], p[1], p[2], p[3], p[4], p[5], p[6], p[7], p[8], p[9]
    for i in range(out.size):
        lowest, highest = min(first[i], second[i]), max(first[i], second[i])
        both = _edge(lowest + raised, bend2, c) + _edge(-highest - raised, bend2, c)
        out[i] += weight[i] * height * (both - one)


class Response(NamedTuple):
    """R from the resonance offsets that a spin meets during one burst.

    `code` is the address of a compiled ``add(response, layers, line_mT, scale, out)``, which adds
    scale · R · weight to `out`, for a line that raises every offset by `line_mT`. The float32
    `layers` are the offset with the tip displaced by each of `shifts_nm`, and then the weight. If
    the response needs the `extremes`, the sweep's highest offset is put among them. `linewidth_mT`
    is the scale of the sharpest feature of R. The code reads its own one of the last three fields.
    """

    code: int
    shifts_nm: Array
    linewidth_mT: float
    extremes: bool = False
    line: Line = Line()
    burst: Burst = Burst()
    table: ResponseTable = ResponseTable()

    @property
    def slow(self) -> bool:
        """Whether each ring is integrated afresh."""
        return self.burst.steps > 1


def response_by(add: Callable[..., None], *fields: Any, **named: Any) -> Response:
    """The response whose code is `add`."""
    blank, layers = Response(0, *fields, **named), np.zeros((1, 1), np.float32)
    return blank._replace(code=address_of(add, blank, layers, 0.0, 1.0, layers[0]))


@partial(borrowing, no_cpython_wrapper=False)
def add_lines(response: Response, layers: Array, lines_mT: Array, scale: float, out: Array) -> None:
    """Add the response of each of a label's lines, which share the `scale`."""
    for line_mT in lines_mT:
        call(response.code, (response, layers, line_mT, scale / lines_mT.size, out))


def response_at(offsets_mT: Array, response: Response) -> Array:
    """R of one line, for each column of offsets (shifts, n)."""
    layers = np.ones((len(offsets_mT) + 1, offsets_mT.shape[1]), np.float32)
    layers[:-1], out = offsets_mT, np.zeros(offsets_mT.shape[1], np.float32)
    add_lines(response, layers, np.zeros(1), 1.0, out)
    return out


def at_nearest_offset(experiment: Experiment, height: float, halfwidth_mT: float) -> Response:
    """The response of a Lorentzian line at the smallest offset of the sweep."""
    line = broadened(height, halfwidth_mT, experiment.broadening_mT)
    linewidth_mT = math.hypot(halfwidth_mT, experiment.broadening_mT)
    # The offset's extremes lie at the sweep's ends or overhead, if the field falls away.
    count = 2 if falls_away(experiment, 0.9 * experiment.height_nm) else _WHOLE_SWEEP_SHIFTS
    shifts_nm = half_sweep_nm(experiment) * np.linspace(-1, 1, count)
    return response_by(add_nearest, shifts_nm, linewidth_mT, True, line=line)
