"""What a campaign is to achieve, the batches that it asks for, and their readings."""

import math
from dataclasses import dataclass, field, fields
from functools import cached_property

import numpy as np

from spinlib.errors import Checked, quantity
from spinlib.experiment import Array, Experiment, Scan
from spinlib.lab.engine.labels import at_frequency
from spinlib.lab.planning import MIN_MODULATION_PERIODS

HOUR_S = 3600.0
_DWELLS_A_MOVE = 8  # so that moving takes at most a ninth of the time


@dataclass(frozen=True, kw_only=True)
class Aims(Checked):
    """The keywords of `Campaign`."""

    _kind = "setting of a campaign"

    precision_nm: float = quantity(0.02, "standard deviation wanted on a distance, nm", 1e-4, 100)
    second_GHz: float = quantity(0.0, "a second frequency, for real labels; 0 for none", 0, 3e3)
    max_hours: float = quantity(500.0, "the limit on dwells and moves together, h", 1e-2, 1e6)
    survey_hours: float = quantity(0.0, "length of a survey; 0 for what a ring needs, h", 0, 1e6)
    shortest_dwell_s: float = quantity(0.0, "the lock-in's, if over five on-off periods, s", 0, 1e4)
    overhead_s: float = quantity(0.0, "time lost in moving to each point, s", 0, 1e4)
    jump_nm: float = quantity(0.05, "usual move between batches along each axis, nm RMS", 0, 2)
    drift_nm_per_h: float = quantity(0.03, "usual steady drift along each axis, nm/h RMS", 0, 100)


AIMS = {one.name: one for one in fields(Aims)}


@dataclass(frozen=True, eq=False)
class Batch:
    """Points to measure in this order, each for its dwell, with the apparatus as in `experiment`.

    Batches are numbered from 1. The `purpose` is "survey", a raster; "test", of rival answers; or
    "focus", on the distances.
    """

    number: int
    purpose: str
    experiment: Experiment
    x_nm: Array
    y_nm: Array
    dwell_s: Array

    def __post_init__(self) -> None:
        for name in ("x_nm", "y_nm", "dwell_s"):
            values = np.array(getattr(self, name), float)
            values.flags.writeable = False
            object.__setattr__(self, name, values)

    @property
    def hours(self) -> float:
        """The sum of the dwells."""
        return float(self.dwell_s.sum()) / HOUR_S

    def same_points(self, other: "Batch") -> bool:
        """Whether the other is this batch, or a copy of it."""
        parts = ((getattr(self, name), getattr(other, name)) for name in vars(self))
        return all(np.array_equal(*pair) for pair in parts)


@dataclass
class Record:
    """The batches that have been measured, and the readings of each in aN/nm."""

    experiment: Experiment
    aims: Aims
    batches: list[Batch] = field(default_factory=list)
    readings: list[Array] = field(default_factory=list)

    @cached_property
    def experiments(self) -> list[Experiment]:
        """At each frequency. Surveys take the first: the higher, where spins polarise more."""
        e, second_GHz = self.experiment, self.aims.second_GHz
        both = [e, at_frequency(e, second_GHz)] if second_GHz not in (0, e.f_mw_GHz) else [e]
        return sorted(both, key=lambda one: -one.f_mw_GHz)

    @property
    def least_dwell_s(self) -> float:
        """That the lock-in allows, and that is worth a move."""
        lock_in_s = MIN_MODULATION_PERIODS * 2e-3 * self.experiment.modulation_ms
        return max(lock_in_s, self.aims.shortest_dwell_s, _DWELLS_A_MOVE * self.aims.overhead_s)

    def clock_h(self, count: int | None = None) -> float:
        """The time, with moves, of so many batches or of all. Pauses between them are not known."""
        spent_h = (b.hours + b.x_nm.size * self.aims.overhead_s / HOUR_S for b in self.batches)
        return math.fsum(list(spent_h)[:count])

    @property
    def hours_left(self) -> float:
        """Of `max_hours`."""
        return max(self.aims.max_hours - self.clock_h(), 0)

    def times(self, dwell_s: Array) -> Array:
        """Of each reading in a batch, from the middle of the batch and as a share of its length."""
        ends_s = np.cumsum(dwell_s + self.aims.overhead_s)
        return (ends_s - dwell_s / 2) / ends_s[-1] - 1 / 2

    def scan(self, index: int) -> Scan:
        """A survey as a map."""
        batch = self.batches[index]
        x_nm, y_nm = np.unique(batch.x_nm), np.unique(batch.y_nm)
        values = self.readings[index].reshape(y_nm.size, x_nm.size)
        return Scan(values, x_nm, y_nm, batch.experiment, title="survey", travel="forward")
