"""Readings as the fit sees them: one weighted vector, less its spikes, lag and background."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from spinlib.experiment import Array, Experiment
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.pose import Key, Term
from spinlib.lab.fit.background import Background
from spinlib.lab.fit.noise import step_noise
from spinlib.lab.measurement.readings import Readings

_NOISE_FLOOR = 1e-3  # of the peak: the forward model is not held to better than this


@dataclass(frozen=True)
class Treatment:
    """What is taken out of a map before rings are fitted to it. The default is a plane."""

    degree: int = 1
    line_offsets: bool = False
    """With `degree`, as in `Background.of`."""
    ar1: float = 0.0
    """The lock-in's k in v[i] = (1 - k) s[i] + k v[i - 1]; negative if the scan ran backward."""
    ar1_sd: float = 0.0
    """How well that is known, or 0 if it was given."""
    spikes: tuple[int, ...] = ()
    """Flat indices of the readings to leave out."""

    @property
    def delay_pixels(self) -> float:
        """By how much the lag moves a ring along the lines."""
        return self.ar1 / (1 - abs(self.ar1))


def earlier(readings: Readings, values: Array, way: float) -> Array:
    """The value that the lock-in read before each, if the lines ran the `way` of that sign.

    It is NaN at the start of a line.
    """
    padded = np.pad(readings.aligned(values), [(0, 0), (1, 1)], constant_values=np.nan)
    return readings.aligned(padded[:, :-2] if way > 0 else padded[:, 2:])


def fitting_model(
    e: Experiment, readings: Readings, terms: tuple[Term, ...], noise_aN_per_nm: float | None = None
) -> ForwardModel:
    """`ForwardModel.for_fitting` some readings, whose noise is measured roughly if not given."""
    model = ForwardModel(e, tips=readings.tips, terms=terms)
    noise = noise_aN_per_nm or step_noise(readings.tips, readings.dk_aN_per_nm)
    return model.for_fitting(noise or model.noise_aN_per_nm)


@dataclass(eq=False)
class Observed:
    """Some readings, and the model of their rings. The rest of `fit` calls this a *map*.

    `values` are the readings times `sign` and `weights`, less their background, as a flat vector.
    The weights are zero where a reading is missing or left out. Elsewhere they are its `sureness`,
    so that the fit meets the same noise in all.
    """

    model: ForwardModel
    readings: Readings
    treatment: Treatment = Treatment()
    amplitude: float | None = None
    """Its size, or None if that is unknown."""
    noise_aN_per_nm: float | None = None
    """Of a typical reading, or None if that is unknown."""
    sign: int = 1
    rough: Mapping[Key, float] = field(default_factory=dict)
    """The numbers of its pose that are known only roughly, and the standard deviation of each."""

    def __post_init__(self) -> None:
        treatment = self.treatment
        unlagged = self._unlagged()
        measured = ~np.isnan(unlagged)
        sureness = self.readings.sureness
        weights = measured if sureness is None else np.where(measured, sureness, 0)

        tips = self.model.tips
        self.background = Background.of(tips, weights, treatment.degree, treatment.line_offsets)
        self.flatten = self.background.flatten
        self.weights = weights.ravel()
        self.measured = measured.ravel()
        self._inverse_weights = 1 / np.where(self.measured, self.weights, np.inf)
        self.unlagged = np.nan_to_num(unlagged).ravel()
        self.freedom = max(int(measured.sum()) - len(self.background), 2)

        # The background is taken out twice, in case it is huge.
        self.values = self.sign * self.background.project(self.flatten(self.unlagged))
        peak = float(np.quantile(np.abs(self.values), 0.999))
        self.noise_floor = max(_NOISE_FLOOR * peak, 1e-12)

    def _unlagged(self) -> Array:
        """The readings as they were before the lock-in smoothed them, with NaN for the spikes."""
        values = self.readings.dk_aN_per_nm.copy()
        values.flat[list(self.treatment.spikes)] = np.nan
        k = self.treatment.ar1
        if not k:
            return values

        before = earlier(self.readings, values, k)
        unlagged = (values - abs(k) * before) / (1 - abs(k))

        # Both neighbours must be there, so that either direction of lag sees the same pixels.
        after = earlier(self.readings, values, -k)
        return np.where(np.isnan(after), np.nan, unlagged)

    @classmethod
    def of(cls, model: ForwardModel, dk_aN_per_nm: Array, *args: Any, **named: Any) -> "Observed":
        """For values [line, pixel] at a model's own tips, which came from no scan."""
        source = np.arange(model.tips.size).reshape(model.shape)
        return cls(model, Readings(model.tips, dk_aN_per_nm, source), *args, **named)

    def treated(self, treatment: Treatment) -> "Observed":
        """The same map under another treatment."""
        return self if treatment == self.treatment else replace(self, treatment=treatment)

    def but(self, **changes: object) -> "Observed":
        """A quick copy with another `model`, `amplitude`, `noise_aN_per_nm` or `values`."""
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def signed(self, sign: int) -> "Observed":
        """The map times `sign`."""
        return self.but(sign=sign, values=sign * self.sign * self.values)

    def unweighted(self, vector: Array) -> Array:
        """A weighted vector in aN/nm again, with zero at the missing readings."""
        return vector * self._inverse_weights

    def as_map(self, vector: Array) -> Array:
        """A vector as a new array [line, pixel], with NaN at the missing readings."""
        return np.where(self.measured, vector, np.nan).reshape(self.model.shape)

    @cached_property
    def plane(self) -> Array:
        """1, x and y at each reading: (3, readings)."""
        x_nm, y_nm, _ = self.model.places_nm().reshape(3, -1)
        return np.array([np.ones(x_nm.size), x_nm, y_nm])

    @cached_property
    def readout(self) -> Array:
        """From the background's coordinates to the offset and the two slopes of its plane."""
        plane = self.plane * self.weights
        return self.background.coordinates(np.linalg.pinv(plane @ plane.T, 1e-14) @ plane)
