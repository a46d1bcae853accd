"""Unknowns that change the model itself: the lines' broadening, the lag, and the apparatus.

Each value of one needs its own tables or its own background, so the chains hold it fixed. It has a
column of the Jacobian like any other unknown, and `joint` gives it an error bar from that.

Each class is one such unknown, as a change from the value that a fit now has.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spinlib import magnet
from spinlib.errors import InputError
from spinlib.experiment import Array, Experiment, Values
from spinlib.lab.engine.faults import lag_pixels_of
from spinlib.lab.engine.labels import depths_at_nm, g_and_a, largest_radii_nm, offsets_of
from spinlib.lab.engine.pose import Key
from spinlib.lab.fit.least_squares import Fit, downhill
from spinlib.lab.fit.observed import Observed
from spinlib.lab.fit.roughness import SCANNER_SCALE
from spinlib.lab.fit.unknowns import KINDS, Prior

_CURVATURE_STEP = 0.5  # linewidths
_MOST_BROADENING_MT = 2.0
_MOST_GROWTH = math.log(4)  # A step may at most halve or double the linewidth.
_LINEAR_MISFIT = 3.0  # in standard deviations: a step no longer than this keeps the residual linear


class Slope(NamedTuple):
    """The effect of a change t in a held unknown.

    The fit's state, and then its free amplitudes, go with it by `carried`·t + `bend`·t². Each map's
    weighted signal then changes by its entry in `maps`, times t.
    """

    maps: list[Array]
    carried: Values = 0.0
    bend: Values = 0.0


class Held(ABC):
    """An unknown that the chains hold fixed. It acts in the `maps` with these indices."""

    name: str
    maps: tuple[int, ...]
    longest_step = math.inf

    @property
    def source(self) -> str:
        """The part of a distance's error that it is counted in."""
        return KINDS[self.name].source

    @abstractmethod
    def prior(self, fit: Fit) -> Prior:
        """Of the change."""

    @abstractmethod
    def slope(self, fit: Fit) -> Slope:
        """Its effect, to first order."""

    @abstractmethod
    def values(self, fit: Fit, changes: Values) -> Array:
        """After some changes, in the unit of its name."""

    def moved(self, fit: Fit, change: float) -> tuple[Fit, "Held"]:
        """A rough fit after a change, and this unknown as it then is."""
        return fit, self


@dataclass(frozen=True)
class Broadening(Held):
    """The Gaussian broadening of the lines, which nobody has measured for a frozen label.

    Its change is the log of the ratio by which the whole linewidth's square grows, in which χ² is
    nearly a parabola.
    """

    maps: tuple[int, ...] = (0,)
    name = "broadening_mT"
    longest_step = _MOST_GROWTH

    def prior(self, fit: Fit) -> Prior:
        """Anything up to `_MOST_BROADENING_MT`."""
        return Prior(self.change_to(fit, 0), self.change_to(fit, _MOST_BROADENING_MT) + 1e-9)

    def change_to(self, fit: Fit, broadening_mT: float) -> float:
        """The change that gives this broadening."""
        model = fit.problem.maps[self.maps[0]].model
        growth_mT2 = broadening_mT**2 - model.experiment.broadening_mT**2
        return math.log(max(1 + growth_mT2 / model.linewidth_mT**2, 1e-9))

    def values(self, fit: Fit, changes: Values) -> Array:
        """The inverse of `change_to`."""
        model = fit.problem.maps[self.maps[0]].model
        growth_mT2 = model.linewidth_mT**2 * np.expm1(changes)
        return np.sqrt(np.maximum(model.experiment.broadening_mT**2 + growth_mT2, 0))

    def slope(self, fit: Fit) -> Slope:
        """By the heat equation, a line's slope by its variance is half its curvature.

        A change of depth stands in for one of the offset, so this needs no new table.
        """
        slopes = [np.zeros_like(residual) for residual in fit.residuals]
        for m in self.maps:
            data = fit.problem.maps[m]
            deeper = np.zeros(fit.problem.per_spin)
            deeper[2] = _CURVATURE_STEP * data.model.sharpness_nm[2]

            spins = np.vstack([fit.spins - deeper, fit.spins, fit.spins + deeper])
            scales = np.outer([1, -2, 1], fit.amplitudes[m] * fit.strengths).ravel()
            curvature = data.model.map(spins, fit.poses[m], scales) / _CURVATURE_STEP**2
            slopes[m] = data.flatten(curvature) / 2
        return Slope(slopes)

    def moved(self, fit: Fit, change: float) -> tuple[Fit, Held]:
        """The spins stay."""
        return self.at(fit, float(self.values(fit, change))), self

    def at(self, fit: Fit, broadening_mT: float) -> Fit:
        """The same spins, with lines of this width."""
        maps = list(fit.problem.maps)
        for m in self.maps:
            maps[m] = maps[m].but(model=maps[m].model.broadened(broadening_mT))
        return fit.but(maps=tuple(maps))


@dataclass(frozen=True)
class Lag(Held):
    """The size of a lock-in's k. It was measured on the noise, which gives its prior."""

    maps: tuple[int, ...] = (0,)
    name = "lag_pixels"

    def prior(self, fit: Fit) -> Prior:
        """See the class."""
        return Prior.gaussian(0, self._data(fit).treatment.ar1_sd)

    def values(self, fit: Fit, changes: Values) -> Array:
        """Negative if the lines ran backward."""
        k = self._data(fit).treatment.ar1
        return np.sign(k) * lag_pixels_of(np.asarray(abs(k) + changes))

    def slope(self, fit: Fit) -> Slope:
        """A greater lag delays the rings more, so the sample was farther back along the lines."""
        data = self._data(fit)
        k = data.treatment.ar1
        back_nm = np.sign(k) * along_lines_nm(data) / (1 - abs(k)) ** 2

        carried = np.zeros(fit.state.size + len(fit.free_amplitudes))
        shifts = [data.model.key(f"shift_{axis}_nm") for axis in "xy"]
        if shifts[0] in fit.problem.free_keys:
            carried[[fit.index_of(key) for key in shifts]] = -back_nm
        else:
            carried[: fit.spins.size].reshape(fit.spins.shape)[:, :2] = -back_nm
        return Slope([np.zeros_like(residual) for residual in fit.residuals], carried)

    def _data(self, fit: Fit) -> Observed:
        return fit.problem.maps[self.maps[0]]


def along_lines_nm(data: Observed) -> Array:
    """x and y of a step of one pixel up a raster's lines, on average over their directions."""
    tips = data.model.tips
    is_along = np.array([tips.lines_along == axis for axis in "xy"])
    return is_along * tips.pitch_nm * (1 - 2 * np.mean(data.readings.turned))


@dataclass(frozen=True)
class Doubt(Held):
    """A parameter of the apparatus, or `SCANNER_SCALE`, with the standard deviation stated for it.

    The fit has it `offset` from its stated value, in all maps alike.
    """

    name: str
    sd: float
    offset: float = 0.0
    maps: tuple[int, ...] = ()

    @property
    def source(self) -> str:
        """Each doubt is its own."""
        return self.name

    def prior(self, fit: Fit) -> Prior:
        """Gaussian about the stated value."""
        return Prior.gaussian(-self.offset, max(self.sd, 1e-30))

    def values(self, fit: Fit, changes: Values) -> Array:
        """As offsets from the stated value."""
        return np.asarray(self.offset + changes)

    def slope(self, fit: Fit) -> Slope:
        """A wrong tip moves every ring far beyond its width, and the spins make up for nearly all
        of that. So the slope is taken along that valley, between fits on either side.
        """
        if not self.sd:
            return Slope([np.zeros_like(residual) for residual in fit.residuals])

        step = self.sd
        while True:
            sides = self._either_side(fit, step)
            misfit = max(_misfit(side, fit) for side in sides.values())
            if misfit <= 2 * _LINEAR_MISFIT or step < 1e-3 * self.sd:
                break
            step *= _LINEAR_MISFIT / misfit

        low = min(sides)
        high = max(sides)
        residuals = zip(sides[low].residuals, sides[high].residuals, strict=True)
        maps = [(below - above) / (high - low) for below, above in residuals]

        below, middle, above = (_unknowns(sides[change]) for change in (low, 0, high))
        # Over a shortened step, a bend would show only how well the fits have converged.
        has_bend = low == -high == -self.sd
        bend = (above + below - 2 * middle) / (2 * step**2) if has_bend else 0.0
        return Slope(maps, (above - below) / (high - low), bend)

    def _either_side(self, fit: Fit, step: float) -> dict[float, Fit]:
        """The best fit at no change, and at ±`step`. A parameter's range may end on one side."""
        sides = {0.0: fit}
        for change in (-step, step):
            try:
                rough, _ = self.moved(fit, change)
                sides[change] = downhill(rough)
            except InputError as error:
                refusal = error
        if len(sides) == 1:
            raise InputError(f"The uncertainty of {self.name} is too large. {refusal}")
        return sides

    def moved(self, fit: Fit, change: float) -> tuple[Fit, Held]:
        """With spins that keep their rings."""
        scale = 1 + change if self.name == SCANNER_SCALE else 1.0
        maps = []
        depths_nm = []
        for data in fit.problem.maps:
            old = data.model.experiment
            new = old if self.name == SCANNER_SCALE else _changed(old, self.name, change)
            model = data.model.but(experiment=new, tips=data.model.tips.magnified(scale))
            maps.append(data.but(model=model))

            shift_nm = fit.motion.get(data.model.key("shift_z_nm"), 0.0)
            depths_nm.append(_same_rings_z_nm(fit.spins, shift_nm, old, new, scale))

        spins = fit.spins.copy()
        spins[:, :2] *= scale
        spins[:, 2] = depths_nm[0]

        motion: dict[Key, float] = {}
        for key, value in fit.motion.items():
            is_sideways = key.name.endswith(("_x_nm", "_y_nm"))
            motion[key] = scale * value if is_sideways else value
        for data, own_nm in zip(maps, depths_nm, strict=True):
            if data.model.key("shift_z_nm") in motion:
                motion[data.model.key("shift_z_nm")] = float(np.mean(own_nm - depths_nm[0]))

        box_nm = fit.problem.box_nm + np.mean(spins[:, :3] - fit.spins[:, :3], axis=0)
        box_nm[:, 2] = np.maximum(box_nm[:, 2] + [-1, 1], -0.98 * new.height_nm)
        rough = fit.but(spins, motion, maps=tuple(maps), box_nm=box_nm)
        return rough, replace(self, offset=self.offset + change)


def _changed(experiment: Experiment, name: str, change: float) -> Experiment:
    """The label's g and A are written out first, since zero stands for their usual values."""
    whole = experiment.replace(**g_and_a(experiment))
    return whole.replace(**{name: getattr(whole, name) + change})


def _same_rings_z_nm(
    spins: Array, shift_nm: float, old: Experiment, new: Experiment, scale: float
) -> Array:
    """The depths at which `new` draws the rings that `old` does, magnified by `scale`."""
    z_nm = spins[:, 2] + shift_nm
    old_line_mT = offsets_of(spins[:, 3:], old).mean(axis=1)
    new_line_mT = offsets_of(spins[:, 3:], new).mean(axis=1)

    on_ring_nm = largest_radii_nm(z_nm, old, old_line_mT) / np.sqrt(2)  # along both x and y
    offsets_mT = magnet.offset_mT(on_ring_nm, on_ring_nm, z_nm, old) + old_line_mT - new_line_mT
    return depths_at_nm(scale * on_ring_nm, offsets_mT, new)


def _unknowns(fit: Fit) -> Array:
    return np.concatenate([fit.state, fit.amplitudes[fit.free_amplitudes]])


def _misfit(one: Fit, other: Fit) -> float:
    """How far apart two fits' signals are, in standard deviations."""
    differences = [a - b for a, b in zip(one.residuals, other.residuals, strict=True)]
    squares = np.array([difference @ difference for difference in differences])
    return math.sqrt(squares @ other.noises**-2)
