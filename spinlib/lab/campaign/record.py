"""What a campaign is to achieve, the batches that it asks for, and their readings."""

import math
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from spinlib.errors import Checked, quantity
from spinlib.experiment import Array, Experiment, Scan
from spinlib.lab.engine.labels import at_frequency
from spinlib.lab.filled import mask_filled
from spinlib.lab.fit.roughness import DRIFT, Roughness
from spinlib.lab.fit.series import HOUR_S, Series
from spinlib.lab.planning import MIN_MODULATION_PERIODS
from spinlib.magnet import weight_mT_per_nm2
from spinlib.spin import moment_aN_nm_per_mT

_WILD = 25  # times the usual size of a reading and a whole spin's signal, together
_MOST_NAMED = 5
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
    travel_nm: float = quantity(0.0, "the stage's reach along x and y, nm; 0 for any", 0, 1e9)

    @property
    def reach_nm(self) -> float:
        """`travel_nm`, which is infinite if there is no limit."""
        return self.travel_nm or math.inf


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

    def lacking(self, readings: Array) -> int:
        """By how many these readings, without any NaN, fall short of one for each point."""
        return self.x_nm.size - int(np.count_nonzero(~np.isnan(readings)))

    def same_points(self, other: "Batch") -> bool:
        """Whether the other is this batch, or a copy of it."""
        return all(np.array_equal(own, getattr(other, name)) for name, own in vars(self).items())


class Rehearsed(np.ndarray):
    """Readings from spinlib's own simulated instrument, whose apparatus is just as stated."""


class Withdrawn(NamedTuple):
    """A batch that was taken back, with its readings."""

    batch: Batch
    readings: Array


@dataclass
class Record:
    """The batches that have been measured, and the readings of each in aN/nm, or NaN."""

    experiment: Experiment
    aims: Aims
    uncertain: dict[str, float] = field(default_factory=dict)
    exact_apparatus: bool | None = None
    rehearsed: int = 0
    """How many batches, from the first on, have `Rehearsed` readings."""
    batches: list[Batch] = field(default_factory=list)
    readings: list[Array] = field(default_factory=list)
    asked: list[Batch] = field(default_factory=list)
    """Each of the batches as it was asked for."""
    withdrawn: list[Withdrawn] = field(default_factory=list)
    _usable: dict[int, tuple[Array, list[str]]] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    @property
    def simulated(self) -> bool:
        """Whether all the readings so far are `Rehearsed`."""
        return self.rehearsed >= len(self.batches)

    def with_batch(self, asked: Batch, batch: Batch, readings: Array, rehearsed: bool) -> "Record":
        """With one more, as it was asked for and as it was measured."""
        is_still_simulated = rehearsed and self.simulated
        return replace(
            self,
            rehearsed=self.rehearsed + 1 if is_still_simulated else self.rehearsed,
            batches=[*self.batches, batch],
            readings=[*self.readings, readings],
            asked=[*self.asked, asked],
        )

    def until(self, count: int) -> "Record":
        """As it was after so many batches."""
        return replace(
            self,
            rehearsed=min(self.rehearsed, count),
            batches=self.batches[:count],
            readings=self.readings[:count],
            asked=self.asked[:count],
        )

    def usable(self, index: int) -> tuple[Array, list[str]]:
        """A batch's readings, with NaN for any that cannot be one; and a sentence on each kind.

        The fit goes on to find the spikes that are not so far out.
        """
        if index not in self._usable:
            self._usable[index] = self._sifted(index)
        return self._usable[index]

    def _sifted(self, index: int) -> tuple[Array, list[str]]:
        readings = np.array(self.readings[index])
        remarks = mask_filled(readings)

        e = self.batches[index].experiment
        one_spin = moment_aN_nm_per_mT(e) * float(weight_mT_per_nm2(0.0, 0.0, 0.0, e))
        sizes = np.abs(readings - np.nanmedian(readings))
        is_wild = sizes > _WILD * (np.nanmedian(sizes) + abs(one_spin))
        if is_wild.any():
            numbers = np.flatnonzero(is_wild) + 1
            more = f" and {numbers.size - _MOST_NAMED} more" if numbers.size > _MOST_NAMED else ""
            named = ", ".join(f"{n} ({readings[n - 1]:.3g})" for n in numbers[:_MOST_NAMED])
            remarks.append(f"These readings are wild, and are left out: number {named}{more}.")
            readings[is_wild] = np.nan
        return readings, [f"Batch {index + 1}: {remark}" for remark in remarks]

    @cached_property
    def experiments(self) -> list[Experiment]:
        """At each frequency. Surveys take the first: the higher, where spins polarise more."""
        both = [self.experiment]
        if self.aims.second_GHz not in (0, self.experiment.f_mw_GHz):
            both.append(at_frequency(self.experiment, self.aims.second_GHz))
        return sorted(both, key=lambda one: -one.f_mw_GHz)

    @property
    def roughness(self) -> Roughness:
        """The doubts about the tip and the scanner. Those about the drift are among the aims."""
        exact = self.simulated if self.exact_apparatus is None else self.exact_apparatus
        return Roughness.of(self.experiment, self.uncertain | {DRIFT: 0.0}, exact)

    @property
    def least_dwell_s(self) -> float:
        """That the lock-in allows, and that is worth a move."""
        lock_in_s = MIN_MODULATION_PERIODS * 2e-3 * self.experiment.modulation_ms
        return max(lock_in_s, self.aims.shortest_dwell_s, _DWELLS_A_MOVE * self.aims.overhead_s)

    def clock_h(self, count: int | None = None) -> float:
        """The time, with moves, of so many batches or of all. Pauses between them are not known."""
        return math.fsum(map(self.hours_of, self.batches[:count]))

    def hours_of(self, batch: Batch) -> float:
        """Its dwells and its moves."""
        return batch.hours + self.aims.overhead_s / HOUR_S * batch.x_nm.size

    @property
    def hours_left(self) -> float:
        """Of `max_hours`."""
        return max(self.aims.max_hours - self.clock_h(), 0)

    def times_s(self, dwell_s: Array) -> Array:
        """The middle of each reading in a batch, from the batch's start."""
        return np.cumsum(dwell_s + self.aims.overhead_s) - dwell_s / 2

    def scan(self, index: int) -> Scan:
        """A batch with its readings: a raster if it is a survey, and else a list."""
        batch = self.batches[index]
        columns: dict[str, Any] = {
            "dk_aN_per_nm": self.usable(index)[0],
            "height_nm": np.full(batch.x_nm.size, batch.experiment.height_nm),
            "time_s": HOUR_S * self.clock_h(index) + self.times_s(batch.dwell_s),
            "dwell_s": batch.dwell_s,
        }
        x_nm = batch.x_nm
        y_nm = batch.y_nm
        if batch.purpose == "survey":
            x_nm = np.unique(x_nm)
            y_nm = np.unique(y_nm)
            columns = {name: one.reshape(y_nm.size, x_nm.size) for name, one in columns.items()}

        about = {"experiment": batch.experiment, "title": batch.purpose, "travel": "forward"}
        return Scan(x_nm=x_nm, y_nm=y_nm, simulated=self.simulated, **columns | about)

    @property
    def series(self) -> Series:
        """All the batches, as the fit takes them."""
        indices = range(len(self.batches))
        return Series(
            scans=[self.scan(index) for index in indices],
            ends_h=[self.clock_h(index + 1) for index in indices],
            jump_nm=self.aims.jump_nm,
            drift_nm_per_h=self.aims.drift_nm_per_h,
            precision_nm=self.aims.precision_nm,
            roughness=self.roughness,
        )
