"""A fit of spins to some maps, and how it moves downhill in χ² by Levenberg and Marquardt."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from spinlib.experiment import Array
from spinlib.lab.engine.pose import GAIN, Key, Motion
from spinlib.lab.fit.jacobian import Columns, products
from spinlib.lab.fit.noise import correlations
from spinlib.lab.fit.observed import Observed
from spinlib.lab.fit.problem import Problem
from spinlib.lab.fit.solving import bounded_step, non_negative, stiffened
from spinlib.lab.fit.unknowns import Prior, Unknown
from spinlib.maps import FINE_STEP

COARSE_STEP = 1.5
"""Linewidths, across which slopes are taken so as to see past a ring's sharp edges."""
FEW_ITERATIONS = 6
_LONGEST_MOVE_LINEWIDTHS = 12


@dataclass(frozen=True, eq=False)
class Fit:
    """Spins (n, unknowns) and a motion, with the best linear terms for them and what is left.

    Spin n's ring in map m is its model's, times `amplitudes[m]` and `strengths[n]`.
    """

    problem: Problem
    spins: Array
    motion: Motion
    amplitudes: Array
    strengths: Array
    residuals: tuple[Array, ...]

    def __len__(self) -> int:
        return len(self.spins)

    @property
    def data(self) -> Observed:
        """The first map, which is often the only one."""
        return self.problem.maps[0]

    @cached_property
    def poses(self) -> list[Array]:
        """Each map's."""
        return [data.model.pose(self.motion) for data in self.problem.maps]

    @property
    def gain(self) -> float:
        """How many times as steep as stated the tip's field is."""
        return float(np.exp(self.motion.get(Key(GAIN), 0.0)))

    def rings(self, m: int = 0) -> Array:
        """Their sum in one map [line, pixel], with no sign, weights or background."""
        scales = self.amplitudes[m] * self.strengths
        return self.problem.maps[m].model.map(self.spins, self.poses[m], scales)

    # The unknowns

    @cached_property
    def unknowns(self) -> list[Unknown]:
        """Each spin's in turn, and then the free numbers of the poses."""
        return len(self) * self.problem.of_a_spin + list(self.problem.free)

    @cached_property
    def state(self) -> Array:
        """The value of each of the `unknowns`."""
        moves = [self.motion.get(key, 0.0) for key in self.problem.free_keys]
        return np.concatenate([self.spins.ravel(), moves])

    @cached_property
    def priors(self) -> Prior:
        """Theirs, as arrays."""
        return Prior.of_all([unknown.prior for unknown in self.unknowns])

    @cached_property
    def steps(self) -> Array:
        """Theirs, as an array."""
        return np.array([unknown.step for unknown in self.unknowns])

    def index_of(self, key: Key) -> int:
        """Where in the state a free number of the poses is."""
        return self.spins.size + self.problem.free_keys.index(key)

    @property
    def free_amplitudes(self) -> list[int]:
        """The maps whose amplitude is unknown. While the spins are untied, none is."""
        if self.problem.untied:
            return []
        return [m for m, data in enumerate(self.problem.maps) if data.amplitude is None]

    # How good it is

    @cached_property
    def squares(self) -> Array:
        """Each map's sum of squared residuals."""
        return np.array([residual @ residual for residual in self.residuals])

    @cached_property
    def noises(self) -> Array:
        """Each map's standard deviation of a reading: the one given, or else the residual's."""
        noises = []
        for data, squares in zip(self.problem.maps, self.squares, strict=True):
            spread = np.sqrt(squares / max(data.freedom - 3 * len(self), 1))
            noises.append(data.noise_aN_per_nm or max(spread, data.noise_floor))
        return np.array(noises)

    def chi2(self, noises: Array) -> float:
        """Under these noises, with the priors' share."""
        return float(self.squares @ noises**-2) + self.priors.chi2(self.state)

    def excess(self, other: "Fit") -> float:
        """By how much its χ² exceeds another fit's, under that one's noises."""
        return self.chi2(other.noises) - other.chi2(other.noises)

    @property
    def explained(self) -> float:
        """By how much its spins lower χ²."""
        without = np.array([data.values @ data.values for data in self.problem.maps])
        return float((without - self.squares) @ self.noises**-2)

    @cached_property
    def correlated(self) -> dict[str, float]:
        """The `correlations` of the first map's residual."""
        data = self.data
        taken = len(data.background) / data.freedom
        return correlations(data.model.tips, data.as_map(self.residuals[0]), taken)

    # Other fits

    def but(
        self, spins: Array | None = None, motion: Motion | None = None, **changes: Any
    ) -> "Fit":
        """With other spins, or another motion, or some of the problem's fields changed."""
        problem = self.problem.but(**changes) if changes else self.problem
        spins = self.spins if spins is None else spins
        motion = self.motion if motion is None else motion
        return fit_at(problem, spins, motion)

    def at(self, state: Array) -> "Fit":
        """At another state."""
        size = self.spins.size
        moves = dict(zip(self.problem.free_keys, state[size:].tolist(), strict=True))
        other = self.but(state[:size].reshape(self.spins.shape), {**self.motion, **moves})

        # The unknowns are the same, and listing a crowd's afresh would take as long as its rings.
        vars(other).update(unknowns=self.unknowns, priors=self.priors, steps=self.steps)
        return other

    def replacing(self, gone: Iterable[int], new: Array | None = None) -> "Fit":
        """Without some spins, and with any `new` ones at the end."""
        spins = np.delete(self.spins, list(gone), axis=0)
        return self.but(spins if new is None else np.vstack([spins, new]))

    def freeing(self, keys: Iterable[Key]) -> "Fit":
        """With just these numbers of the poses unknown."""
        return replace(self, problem=self.problem.but(free=self.problem.pose_unknowns(keys)))

    def alone(self, m: int) -> "Fit":
        """The fit to one of the maps, with its pose held."""
        problem = self.problem.but(maps=(self.problem.maps[m],), free=())
        residuals = (self.residuals[m],)
        return replace(self, problem=problem, amplitudes=self.amplitudes[[m]], residuals=residuals)

    def isolating(self, chosen: Iterable[int], share: float = 1.0) -> "Fit":
        """An empty fit to what all but the `chosen` spins leave, in which to try others for them.

        The poses and noises are held, and so is each amplitude, at this `share` of its value.
        """
        chosen = list(chosen)
        maps = []
        for m, data in enumerate(self.problem.maps):
            scales = self.amplitudes[m] * self.strengths[chosen]
            own = data.flatten(data.model.map(self.spins[chosen], self.poses[m], scales))
            held = {"amplitude": share * self.amplitudes[m], "noise_aN_per_nm": self.noises[m]}
            maps.append(data.but(values=self.residuals[m] + own, **held))
        return self.but(self.spins[:0], maps=tuple(maps), free=(), untied=False)

    # Its slopes

    def normal_equations(
        self, linewidths: float = FINE_STEP, further: Sequence[Sequence[Array]] = ()
    ) -> tuple[Array, Array]:
        """Half the curvature of `chi2`, and half its downhill slope.

        They are by the state; then by the `free_amplitudes`, or by each untied spin's strength; and
        then by any `further` unknowns, each given as its weighted slope in each map. Differences
        are taken across so many `linewidths`.
        """
        if linewidths == FINE_STEP and not further:
            return self._fine_equations
        return self._equations(linewidths, further)

    @cached_property
    def _fine_equations(self) -> tuple[Array, Array]:
        """Kept, since a fit's last step, the search and the error bars all need them."""
        gram, gradient = self._equations(FINE_STEP, ())
        gram.flags.writeable = False
        gradient.flags.writeable = False
        return gram, gradient

    def _equations(
        self, linewidths: float, further: Sequence[Sequence[Array]]
    ) -> tuple[Array, Array]:
        size = self.state.size
        linear = len(self) if self.problem.untied else len(self.free_amplitudes)
        total = size + linear + len(further)

        gram = np.zeros((total, total))
        gram[range(size), range(size)] = self.priors.precision
        gradient = np.zeros(total)
        gradient[:size] = self.priors.pull(self.state)

        for m, data in enumerate(self.problem.maps):
            columns, indices = self._columns(m, linewidths)
            columns = columns._replace(ready=[*columns.ready, *(slope[m] for slope in further)])
            indices += range(size + linear, total)

            own_gram, own_gradient = products(data, columns, self.residuals[m])
            gram[np.ix_(indices, indices)] += own_gram / self.noises[m] ** 2
            gradient[indices] += own_gradient / self.noises[m] ** 2
        return gram, gradient

    def _columns(self, m: int, linewidths: float) -> tuple[Columns, list[int]]:
        """The slopes that one map has, and the index of each among all."""
        data = self.problem.maps[m]
        size = self.spins.size
        low, high = self.priors.low[:size], self.priors.high[:size]
        inside = np.clip(self.state[:size], low, high)  # A start may lie beyond its bounds.
        steps = linewidths * self.steps[:size]
        ends = np.clip([inside - steps, inside + steps], low, high).reshape(2, *self.spins.shape)

        indices = list(range(size))
        moves = []
        for index, unknown in enumerate(self.problem.free, size):
            if unknown.key in data.model.keys:
                moves.append((data.model.keys.index(unknown.key), linewidths * unknown.step))
                indices.append(index)

        amplitude = self.amplitudes[m]
        columns = Columns(self.spins, self.poses[m], amplitude * self.strengths, ends, moves)
        if self.problem.untied:
            indices += range(self.state.size, self.state.size + len(self))
            return columns._replace(each_ring=amplitude or 1e-30), indices
        if m in self.free_amplitudes:
            indices.append(self.state.size + self.free_amplitudes.index(m))
            signal = (data.values - self.residuals[m]) / (amplitude or 1)
            return columns._replace(ready=[signal]), indices
        return columns, indices

    def precision(self, linewidths: float = FINE_STEP) -> Array:
        """That of the Gaussian which approximates the state's posterior, with amplitudes free."""
        gram, _ = self.normal_equations(linewidths)
        gram = stiffened(gram)
        size = self.state.size
        link = gram[size:, :size]
        return gram[:size, :size] - link.T @ np.linalg.solve(gram[size:, size:], link)


def fit_at(problem: Problem, spins: Array, motion: Motion | None = None) -> Fit:
    """The best non-negative amplitudes, or strengths, for spins that stay where they are."""
    motion = motion or {}
    if problem.untied:
        return _untied_fit_at(problem, spins, motion)

    amplitudes = []
    residuals = []
    for data in problem.maps:
        signal = data.flatten(data.model.map(spins, data.model.pose(motion)))
        amplitude = data.amplitude
        if amplitude is None:
            best = signal @ data.values / (signal @ signal + 1e-100)
            amplitude = max(best, 0.0) if len(spins) else 1.0
        amplitudes.append(amplitude)
        residuals.append(data.values - amplitude * signal)
    return Fit(problem, spins, motion, np.array(amplitudes), np.ones(len(spins)), tuple(residuals))


def _untied_fit_at(problem: Problem, spins: Array, motion: Motion) -> Fit:
    """Of a single map, whose amplitude is the one given or else the predicted one."""
    (data,) = problem.maps
    pose = data.model.pose(motion)
    amplitude = data.amplitude or 1.0

    columns = Columns(spins, pose, np.ones(len(spins)), each_ring=amplitude)
    strengths = non_negative(*products(data, columns, data.values)) if len(spins) else np.zeros(0)

    signal = data.flatten(data.model.map(spins, pose, amplitude * strengths))
    return Fit(problem, spins, motion, np.array([amplitude]), strengths, (data.values - signal,))


def refine(fit: Fit, linewidths: float = FINE_STEP, iterations: int = 30) -> Fit:
    """Improve the fit until χ² stops falling. An untied spin whose strength vanishes is dropped."""
    least_damping = 1e-8 if fit.problem.has_angles else 1e-5  # A label's valley is narrow.
    damping = 10 * least_damping
    for _ in range(iterations):
        if not fit.strengths.all():
            fit = fit.but(fit.spins[fit.strengths > 0])
        if not (len(fit) and fit.amplitudes.any()):
            break

        equations = fit.normal_equations(linewidths)
        for _ in range(FEW_ITERATIONS):
            trial = _stepped(fit, *equations, damping)
            gain = -trial.excess(fit)
            if gain > 0:
                break
            damping = max(10 * damping, 1e-3)
        else:
            break

        fit = trial
        damping = max(damping / 10, least_damping)
        if gain < (0.01 + linewidths) * len(fit):  # far less than each spin's own error costs
            break
    return fit


def _stepped(fit: Fit, gram: Array, gradient: Array, damping: float) -> Fit:
    """After one damped step, which keeps within the bounds and is not too long to trust."""
    low, high = fit.priors.low, fit.priors.high
    step = bounded_step(stiffened(gram, damping), gradient, low - fit.state, high - fit.state)

    too_long = np.maximum(np.abs(step) / (_LONGEST_MOVE_LINEWIDTHS * fit.steps), 1)
    if fit.problem.free:
        step /= too_long.max()
    else:  # One wild spin should not hold back the rest of a crowd.
        step /= too_long.reshape(fit.spins.shape).max(axis=1).repeat(fit.problem.per_spin)
    return fit.at(np.clip(fit.state + step, low, high))


def coarse_steps(fit: Fit, rough_nm: float) -> list[float]:
    """Linewidths across which to take slopes in turn, from spins that may be so far out."""
    steps = [max(rough_nm / fit.data.model.sharpness_nm[0], COARSE_STEP)]
    while steps[-1] > 2 * COARSE_STEP:
        steps.append(steps[-1] / 3)
    return steps


def downhill(fit: Fit, rough_nm: float = 0.0, iterations: int = 30) -> Fit:
    """`refine` by the rings' broad shape at first, and then by their detail."""
    for linewidths in coarse_steps(fit, rough_nm):
        fit = refine(fit, linewidths, min(iterations, FEW_ITERATIONS))
    return refine(fit, FINE_STEP, iterations)
