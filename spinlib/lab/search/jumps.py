"""Whether some lines of a raster are displaced against the rest, and a jump that explains it."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtri

from spinlib.experiment import Array
from spinlib.lab.engine.pose import Term
from spinlib.lab.fit.least_squares import COARSE_STEP, Fit, downhill, fit_at
from spinlib.lab.search import tuning
from spinlib.lab.search.score import misfits

_BANDS = 10  # of lines, that are tested for a displacement
_FALSE_UNSTEADY = 2e-4  # how often a steady scan is called unsteady


def _by_line(fit: Fit, linewidths: float) -> tuple[Array, Array]:
    """For a slide of each line by itself along x and y: JᵀJ (lines, 2, 2) and Jᵀr (lines, 2)."""
    data = fit.data
    model = data.model
    slopes = []
    for step_nm in np.eye(2, fit.problem.per_spin) * linewidths * model.sharpness_nm[0]:
        ahead = model.map(fit.spins + step_nm, fit.poses[0])
        behind = model.map(fit.spins - step_nm, fit.poses[0])
        slopes.append((ahead - behind) * data.weights.reshape(model.shape))

    grams = np.einsum("ajk,bjk->jab", slopes, slopes).astype(float)
    pulls = np.einsum("ajk,jk->ja", slopes, fit.residuals[0].reshape(model.shape))
    return grams, pulls


def _gains(fit: Fit, grams: Array, pulls: Array) -> Array:
    """The fall in χ² if each of some groups of lines could slide."""
    grams = grams + (1e-6 * grams.max() + 1e-100) * np.eye(2)
    slides = np.linalg.solve(grams, pulls[..., None])[..., 0]
    return (pulls * slides).sum(axis=1) / fit.noises[0] ** 2


def unsteady(fit: Fit) -> bool:
    """Whether a raster's rings would fit better if each band of lines could slide by itself."""
    lines = fit.data.model.shape[0]
    if not len(fit) or lines < 2 * _BANDS:
        return False

    firsts = np.linspace(0, lines, _BANDS, endpoint=False).astype(int)
    grams, pulls = (np.add.reduceat(part, firsts) for part in _by_line(fit, 1 / 2))
    return bool(_gains(fit, grams, pulls).sum() > chdtri(2 * _BANDS - 2, _FALSE_UNSTEADY))


def with_jumps(fit: Fit) -> Iterator[Fit]:
    """Refits with one jump, if the fit to a lone raster hints at any, at the likeliest lines."""
    model = fit.data.model
    if not (0 < len(fit) <= tuning.MANY_SPINS and model.tips.lines_along):
        return
    if not (unsteady(fit) or misfits(fit)):
        return

    line_times = np.sort(model.tips.time.ravel())
    between = (line_times[1:] + line_times[:-1]) / 2
    for time in between[_likeliest_steps(fit)]:
        jumped = downhill(_jumping_at(fit, time), tuning.JUMP_NM)

        # With its size now known, the jump's line shows far more sharply.
        near = between[np.argsort(np.abs(between - time))[: 2 * _BANDS]]
        best = min((_jumping_at(jumped, other) for other in near), key=lambda one: one.squares[0])
        yield downhill(best)


def _likeliest_steps(fit: Fit) -> Array:
    """The last line before each of the two likeliest jumps, counted in order of time.

    At a jump, the residual of the next few lines pulls the rings one way, and that of the last few
    pulls them the other.
    """
    order = np.argsort(fit.data.model.tips.time.ravel())
    rough = max(tuning.JUMP_NM / 2 / fit.data.model.sharpness_nm[0], COARSE_STEP)
    grams, pulls = (np.cumsum(part[order], axis=0) for part in _by_line(fit, rough))

    last = np.arange(order.size - 1)
    reach = order.size // _BANDS
    before, after = np.maximum(last - reach, 0), np.minimum(last + reach, order.size - 1)
    gains = _gains(
        fit, grams[after] - grams[before], pulls[after] - 2 * pulls[last] + pulls[before]
    )

    best = gains.argmax()
    elsewhere = np.where(np.abs(last - best) > reach, gains, 0).argmax()
    return np.array([best, elsewhere])


def _jumping_at(fit: Fit, time: float) -> Fit:
    """With one jump of free size at this time. A jump that the fit already has is moved there."""
    model = fit.data.model
    jump = Term("jump", model.terms[0].batch, time=time)
    terms = (*(term for term in model.terms if term.name != "jump"), jump)
    problem = fit.problem.but(maps=(fit.data.but(model=model.but(terms=terms)),))

    new_keys = [key for key in jump.keys if key not in problem.free_keys]
    problem = problem.but(free=problem.free + problem.pose_unknowns(new_keys))
    return fit_at(problem, fit.spins, fit.motion)
