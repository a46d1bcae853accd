"""Move the unknowns downhill in χ², by the method of Levenberg and Marquardt."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise, starmap
from typing import Any

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from spinlib.experiment import Array
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.fit.observed import Observed, correlations
from spinlib.lab.fit.problem import Problem, Unknowns
from spinlib.lab.running import side_by_side
from spinlib.maps import FINE_STEP

_BAND_VALUES = 2**22  # of J in memory at once; each further band sets every ring up again
_SINGLE_PRECISION_FROM = 12  # spins without angles, whose valleys would need more digits

Point = tuple[Array, Array, Array]
"""The spins, the pose and the spins' amplitudes."""
Columns = tuple[Array, list[tuple[Array, float]], int]
"""The two ends (2, n, unknowns) of each spin's differences; two poses and the step between, for
each unknown that moves the pose; and the number of amplitudes: none, one for all, or one each."""

_MAX_MOVE_LINEWIDTHS = 12


@lru_cache(maxsize=16)
def _bands(model: ForwardModel, count: int) -> list[tuple[slice, ForwardModel]]:
    slices = starmap(slice, pairwise(np.linspace(0, model.shape[0], count + 1).astype(int)))
    return [(lines, model.band(lines) if count > 1 else model) for lines in slices]


def _draw(model: ForwardModel, point: Point, columns: Columns) -> Array:
    """Jᵀ, by central differences."""
    (spins, pose, amplitudes), (ends, pose_ends, scales) = point, columns
    count, each = ends.shape[1:]
    shape = count * each + len(pose_ends) + scales, model.shape[0] * model.shape[1]
    out = np.zeros(shape, np.float32)
    moved = np.tile(spins[:, None], (2, 1, each, 1))
    moved[:, :, range(each), range(each)] = ends
    weights = (amplitudes[:, None] / (ends[1] - ends[0])).ravel()
    rows = np.tile(np.arange(count * each), 2)
    model.add(moved.reshape(-1, spins.shape[1]), np.r_[-weights, weights], rows, pose, out)
    for row, (poses, step) in enumerate(pose_ends, count * each):
        for posed, weight in zip(poses, (-1 / step, 1 / step), strict=True):
            model.add(spins, weight * amplitudes, np.full(count, row), posed, out)
    if scales:
        model.add(spins, np.ones(count), len(out) - scales + np.arange(count) % scales, pose, out)
    return out


def products(data: Observed, target: Array, point: Point, columns: Columns) -> tuple[Array, Array]:
    """JᵀJ and Jᵀ`target` with the background left free, for a flattened `target`."""
    spins, width = point[0], data.model.shape[1]
    single = len(spins) >= _SINGLE_PRECISION_FROM and spins.shape[1] == 3
    size = (columns[0][0].size + len(columns[1]) + columns[2]) * target.size

    def band_products(band: tuple[slice, ForwardModel]) -> tuple[Array, Array, Array]:
        lines, model = band
        pixels = slice(lines.start * width, lines.stop * width)
        rows: Array = np.asarray(_draw(model, point, columns), np.float32 if single else float)
        if data.sureness is not None or not data.measured[pixels].all():
            rows *= data.weights[pixels]
        own = rows @ rows.T, rows @ target[pixels].astype(rows.dtype)
        return own[0].astype(float), own[1].astype(float), data.background.coordinates(rows, lines)

    count = 2 * (1 + size // (2 * _BAND_VALUES)) if size > _BAND_VALUES / 16 else 1
    parts = side_by_side(band_products, _bands(data.model, min(count, data.model.shape[0])))
    gram, gradient, background = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
    return gram - background @ background.T, gradient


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


@dataclass(frozen=True)
class Fit:
    """Spins (n, unknowns) and poses (maps, pose), with amplitudes (maps, n) and what is left."""

    problem: Problem
    spins: Array
    poses: Array
    amplitudes: Array
    residuals: tuple[Array, ...]

    def __len__(self) -> int:
        return len(self.spins)

    @property
    def data(self) -> Observed:
        """The first map, which in a search is the only one."""
        return self.problem.maps[0]

    @property
    def state(self) -> Array:
        """The unknowns as one vector."""
        return np.r_[self.spins.ravel(), self.problem.moves_of(self.poses)]

    @cached_property
    def unknowns(self) -> Unknowns:
        """The bounds and priors of `state`."""
        return self.problem.unknowns(len(self))

    @cached_property
    def squares(self) -> Array:
        """Each map's sum of squared residuals."""
        return np.array([residual @ residual for residual in self.residuals])

    @cached_property
    def noises(self) -> Array:
        """Each map's standard deviation of a pixel: the one given, or else the residual's."""
        found = []
        for data, squares in zip(self.problem.maps, self.squares, strict=True):
            spread = np.sqrt(squares / max(data.freedom - 3 * len(self), 1))
            found.append(data.noise_aN_per_nm or max(spread, data.noise_floor))
        return np.array(found)

    @property
    def fixed_noises(self) -> list[float | None]:
        """Each map's noise where it is given or at its floor; None where it is to be drawn."""
        return [
            noise if data.noise_aN_per_nm or noise == data.noise_floor else None
            for data, noise in zip(self.problem.maps, self.noises, strict=True)
        ]

    @cached_property
    def correlated(self) -> dict[str, float]:
        """The `correlations` of the first map's residual."""
        taken = len(self.data.background) / self.data.freedom
        return correlations(self.data.as_map(self.residuals[0]), taken)

    def chi2(self, noises: Array) -> float:
        """With the priors' share."""
        state, unknowns = self.state, self.unknowns
        return float(self.squares @ noises**-2 + unknowns.pull(state) @ (unknowns.mean - state))

    def but(self, spins: Array | None = None, poses: Array | None = None, **changes: Any) -> "Fit":
        """`fit_at` other spins or poses, or with some of the problem's fields changed."""
        problem = self.problem.but(**changes) if changes else self.problem
        spins = self.spins if spins is None else spins
        return fit_at(problem, spins, self.poses if poses is None else poses)

    def at(self, state: Array) -> "Fit":
        """`fit_at` another state."""
        poses = self.problem.poses_of(state[self.spins.size :], self.poses)
        return self.but(state[: self.spins.size].reshape(self.spins.shape), poses)

    def left_for(self, *spins: int) -> Array:
        """What the other spins leave of the first map."""
        own = self.data.model.map(self.spins[[*spins]], self.poses[0], self.amplitudes[0, [*spins]])
        return self.residuals[0] + self.data.flatten(own)

    def alone(self, index: int) -> "Fit":
        """The fit to one of the maps, with its pose held."""
        problem = Problem.of(self.problem.maps[index], self.problem.box_nm, self.poses.shape[1])
        return fit_at(problem, self.spins, self.poses[[index]])

    def normal_equations(self, linewidths: float = FINE_STEP) -> tuple[Array, Array]:
        """Half the curvature and the downhill slope of `chi2`: by the state, then by amplitudes.

        Derivatives are taken across so many `linewidths`; a long step sees past sharp edges.
        """
        return self._fine_equations if linewidths == FINE_STEP else self._equations(linewidths)

    @cached_property
    def _fine_equations(self) -> tuple[Array, Array]:
        """Kept, since a fit's last step, its evidence and its error bars all need them."""
        gram, gradient = self._equations(FINE_STEP)
        gram.flags.writeable = gradient.flags.writeable = False
        return gram, gradient

    def _equations(self, linewidths: float) -> tuple[Array, Array]:
        problem, unknowns, size = self.problem, self.unknowns, self.state.size
        counts = [len(self) if problem.each else data.amplitude is None for data in problem.maps]
        gram, gradient = np.zeros((size + sum(counts),) * 2), np.zeros(size + sum(counts))
        gram[range(size), range(size)] = unknowns.precision
        gradient[:size] = unknowns.pull(self.state)
        steps = linewidths * unknowns.sharpness
        inside = np.clip(self.state, unknowns.low, unknowns.high)  # a start may lie beyond
        ends = np.clip(inside + [-steps, steps], unknowns.low, unknowns.high)
        spin_ends = ends[:, : self.spins.size].reshape(2, *self.spins.shape)
        moves, move_ends = self.state[self.spins.size :], ends[:, self.spins.size :]
        posed = problem.poses_of(
            np.where(np.eye(moves.size), move_ends[:, None], moves), self.poses
        )
        for m, links in enumerate(problem.links):
            moving = np.flatnonzero(links.any(axis=0))
            pose_ends = [(posed[:, j, m], move_ends[1, j] - move_ends[0, j]) for j in moving]
            point = self.spins, self.poses[m], self.amplitudes[m]
            columns = spin_ends, pose_ends, counts[m]
            own_gram, own_gradient = products(problem.maps[m], self.residuals[m], point, columns)
            scales = size + sum(counts[:m]) + np.arange(counts[m])
            own = np.r_[np.arange(self.spins.size), self.spins.size + moving, scales]
            gram[np.ix_(own, own)] += own_gram / self.noises[m] ** 2
            gradient[own] += own_gradient / self.noises[m] ** 2
        return gram, gradient

    def precision(self, linewidths: float = FINE_STEP) -> Array:
        """The Gaussian that approximates the posterior of the state, with amplitudes left free."""
        gram, size = stiffened(self.normal_equations(linewidths)[0]), self.state.size
        link = gram[size:, :size]
        return gram[:size, :size] - link.T @ np.linalg.solve(gram[size:, size:], link)


def fit_at(problem: Problem, spins: Array, poses: Array) -> Fit:
    """The best non-negative amplitudes for spins that stay where they are."""
    amplitudes, residuals = np.ones((len(poses), len(spins))), []
    for data, pose, scales in zip(problem.maps, poses, amplitudes, strict=True):
        if problem.each and len(spins) > 1:
            columns: Columns = np.zeros((2, len(spins), 0)), [], len(spins)
            scales[:] = non_negative(*products(data, data.values, (spins, pose, scales), columns))
            signal = data.flatten(data.model.map(spins, pose, scales))
        else:
            signal = data.flatten(data.model.map(spins, pose))
            best = max(signal @ data.values / (signal @ signal + 1e-100), 0.0)
            scales *= (size := best if problem.each or data.amplitude is None else data.amplitude)
            signal *= size
        residuals.append(data.values - signal)
    return Fit(problem, spins, poses, amplitudes, tuple(residuals))


def bounded_step(gram: Array, gradient: Array, least: Array, most: Array) -> Array:
    """The solution of gram · step = gradient, with its first entries kept within limits.

    An entry that would pass a limit is held there and the rest are solved again, so that the step
    stays in a narrow valley, such as that between a label's depth and its azimuth.
    """
    step, free, size = np.zeros(gradient.size), np.ones(gradient.size, bool), least.size
    for _ in range(6):
        held = gram[np.ix_(free, ~free)] @ step[~free]
        step[free] = np.linalg.solve(gram[np.ix_(free, free)], gradient[free] - held)
        beyond = (step[:size] < least) | (step[:size] > most)
        step[:size] = np.clip(step[:size], least, most)
        if not beyond.any():
            break
        free[:size] &= ~beyond
    return step[:size]


def refine(fit: Fit, linewidths: float = FINE_STEP, iterations: int = 30) -> Fit:
    """Improve the fit until χ² stops falling. A spin whose own amplitude vanishes is dropped."""
    damping = 1e-4 if fit.problem.per_spin == 3 else 1e-6  # a label's valley is narrow
    for _ in range(iterations):
        if fit.problem.each and not fit.amplitudes.all():
            fit = fit.but(fit.spins[fit.amplitudes[0] > 0])
        if not fit.amplitudes.any():
            break
        gram, gradient = fit.normal_equations(linewidths)
        state, unknowns, before = fit.state, fit.unknowns, fit.chi2(fit.noises)
        for _ in range(6):
            limits = unknowns.low - state, unknowns.high - state
            step = bounded_step(stiffened(gram, damping), gradient, *limits)
            excess = np.maximum(np.abs(step) / (_MAX_MOVE_LINEWIDTHS * unknowns.sharpness), 1)
            if fit.problem.free.any():
                step /= excess.max()
            else:  # one wild spin should not hold back the rest of a crowd
                step /= np.repeat(excess.reshape(fit.spins.shape).max(axis=1), fit.spins.shape[1])
            trial = fit.at(np.clip(state + step, unknowns.low, unknowns.high))
            if (gain := before - trial.chi2(fit.noises)) > 0:
                break
            damping = max(10 * damping, 1e-3)
        else:
            break
        fit, damping = trial, max(damping / 10, 1e-5 if fit.problem.per_spin == 3 else 1e-8)
        if gain < (0.01 + linewidths) * len(fit):  # far less than each spin's own error costs
            break
    return fit
