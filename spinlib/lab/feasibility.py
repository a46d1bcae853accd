"""Whether an instrument could measure a molecule: in what time, how, and what to improve first."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spinlib import magnet
from spinlib.errors import Checked, InputError, SpinlibWarning, quantity
from spinlib.experiment import Array, Experiment, as_experiment, as_spins
from spinlib.lab.engine.labels import offset_range_mT
from spinlib.lab.planning import BURSTS_US, Plan, framed, moved_by, plan_experiment, time_needed

_HEIGHTS = 7  # that are tried, and likewise of the others
_AMPLITUDES = 5
_MODULATIONS = 13
_PIXELS = 128  # along each side, as the paper has
_LABELS_FINER = 3  # In the same time, a single line gives about so many times the precision.
_LEAST_CLEARANCE_NM = 0.25


@dataclass(frozen=True, kw_only=True)
class Limits(Checked):
    """What is wanted, and how far the settings may go. A limit of 0 follows from the experiment."""

    _kind = "limit of a plan"
    heading = "plan"

    precision_nm: float = quantity(0.05, "standard deviation wanted on a distance, nm", 1e-4, 100)
    second_GHz: float = quantity(0.0, "a second frequency, for real labels; 0 for none", 0, 3e3)
    min_height_nm: float = quantity(0.0, "the least gap, nm; 0 for half of height_nm", 0, 1e5)
    max_height_nm: float = quantity(0.0, "the greatest, nm; 0 for twice height_nm", 0, 1e5)
    max_amplitude_nm: float = quantity(0.0, "the greatest swing; 0 for twice amplitude_nm", 0, 1e4)
    max_b1_mT: float = quantity(0.0, "the strongest microwave field, mT; 0 for b1_mT", 0, 100)
    min_modulation_ms: float = quantity(1.0, "the shortest on period, ms", 1e-3, 1e5)
    max_modulation_ms: float = quantity(1000.0, "the longest, ms", 1e-3, 1e5)
    placement_nm: float = quantity(0.25, "how far the molecule may be out of place, nm", 0, 1e3)
    overhead_s: float = quantity(0.0, "time lost in moving to each pixel, s", 0, 1e4)

    def filled_in(self, e: Experiment) -> "Limits":
        """With each 0 replaced by what it stands for."""
        limits = self.replace(
            min_height_nm=self.min_height_nm
            or min(e.height_nm, self.max_height_nm or math.inf) / 2,
            max_height_nm=self.max_height_nm or 2 * max(e.height_nm, self.min_height_nm),
            max_amplitude_nm=self.max_amplitude_nm or min(2 * e.amplitude_nm, 1e4),
            max_b1_mT=self.max_b1_mT or e.b1_mT,
        )
        for name in ("height_nm", "modulation_ms"):
            if getattr(limits, f"min_{name}") > getattr(limits, f"max_{name}"):
                raise InputError(f"min_{name} is more than max_{name}. Swap them.")
        if not (limits.max_b1_mT and limits.max_amplitude_nm):
            raise InputError("No plan gives a signal while b1_mT or amplitude_nm is 0. Set both.")
        return limits


class Improvement(NamedTuple):
    """One change to the instrument, and the plan's hours after it."""

    change: str
    hours: float


@dataclass(frozen=True)
class Feasibility:
    """The best `plan` within some `limits`. All its hours count the lock-in."""

    spins_nm: Array
    limits: Limits
    plan: Plan
    as_stated: Plan
    """With the experiment's own settings, but for the slice and the scan's size."""
    by_height: list[Plan]
    """With the plan's other settings, and the slice kept on the sample."""
    improvements: list[Improvement]
    """The greatest saving first. The other settings stay, so each might save more."""
    orientations_deg: ArrayLike | None = None
    """Of real labels, as they were given."""

    @property
    def at_limits(self) -> list[str]:
        """The limits that the plan is up against."""
        planned = self.plan.experiment
        reached = []
        for name, limit in self.limits.to_dict().items():
            end, _, setting = name.partition("_")  # as in min_height_nm
            if end in ("min", "max") and math.isclose(getattr(planned, setting), limit):
                reached.append(name)
        return reached


def feasibility(
    spins_nm: ArrayLike,
    experiment: Experiment | None = None,
    orientations_deg: ArrayLike | None = None,
    **limits: float,
) -> Feasibility:
    """`plan_experiment` over the height, amplitude and modulation too, within some `Limits`."""
    spins = as_spins(spins_nm)
    stated = as_experiment(experiment)
    by = moved_by(experiment or stated)
    planner = _Planner(spins, Limits(**limits).filled_in(stated), orientations_deg, by)

    heights_nm = planner.heights_nm(stated)
    amplitudes_nm = planner.amplitudes_nm(stated, heights_nm)
    choices = {
        "height_nm": _nearest_first(heights_nm, stated.height_nm),
        "amplitude_nm": _nearest_first(amplitudes_nm, stated.amplitude_nm),
        "modulation_ms": _nearest_first(planner.modulations_ms(stated), stated.modulation_ms),
    }
    plan = planner.best(stated, choices)
    best = plan.experiment

    improvements = [
        Improvement(change, planner.like(best, **changes).hours)
        for change, changes in _improvements(best)
    ]
    own = {name: getattr(stated, name) for name in (*choices, "b1_mT", "burst_us")}
    return Feasibility(
        spins,
        planner.limits,
        plan,
        as_stated=planner.like(best, **own),
        by_height=[planner.like(best, height_nm=height_nm) for height_nm in heights_nm],
        improvements=sorted(improvements, key=lambda one: one.hours),
        orientations_deg=orientations_deg,
    )


@dataclass(frozen=True)
class _Planner:
    """Plans for one molecule within some limits. The slice is moved `by` the field or frequency."""

    spins_nm: Array
    limits: Limits
    orientations_deg: ArrayLike | None
    by: str

    @property
    def _allowances(self) -> dict[str, Any]:
        names = ("placement_nm", "overhead_s", "second_GHz")
        allowances = {name: getattr(self.limits, name) for name in names}
        return allowances | {"orientations_deg": self.orientations_deg}

    def best(self, e: Experiment, choices: dict[str, list]) -> Plan:
        """Over these choices, and the planner's usual ones.

        They are first made for one frame of single lines, which is many times quicker. The slice's
        depth, the modulation and the burst are then chosen again for the scan itself.
        """
        sketch = e.replace(height_step_nm=0, spin_label="ideal")
        finer = 1 if e.spin_label == "ideal" else _LABELS_FINER
        aims = self.limits.replace(
            second_GHz=0, precision_nm=max(self.limits.precision_nm / finer, 1e-4)
        )
        with warnings.catch_warnings(action="ignore", category=SpinlibWarning):
            sketched = replace(self, limits=aims)._plan(sketch, choices | {"pixels": [_PIXELS]})

        names = ("height_nm", "amplitude_nm", "b1_mT", "pixels")
        held = {name: [getattr(sketched.experiment, name)] for name in names}
        usual_us = {min(burst_us, e.period_us) for burst_us in BURSTS_US}
        bursts_us = _nearest_first(sorted(usual_us), sketched.experiment.burst_us)
        return self._plan(e, choices | held | {"burst_us": bursts_us})

    def _plan(self, e: Experiment, choices: dict[str, list]) -> Plan:
        return plan_experiment(
            self.spins_nm,
            self.limits.precision_nm,
            e.replace(tune="frequency") if self.by == "frequency" else e,
            max_b1_mT=self.limits.max_b1_mT,
            choices=choices,
            **self._allowances,
        )

    def like(self, planned: Experiment, **changes: Any) -> Plan:
        """After some changes, with the slice as far beyond the spins as it was."""
        middle_line_mT = float(np.mean(offset_range_mT(planned)))
        deepest_nm = self.spins_nm[:, 2].max() + self.limits.placement_nm
        beyond_nm = magnet.slice_z_nm(planned, middle_line_mT) - deepest_nm
        clearance_nm = max(beyond_nm - planned.height_step_nm / 2, _LEAST_CLEARANCE_NM)

        changed = planned.replace(**changes)
        try:
            e = framed(self.spins_nm, changed, clearance_nm, self.limits.placement_nm, self.by)
            return time_needed(self.spins_nm, self.limits.precision_nm, e, **self._allowances)
        except InputError:  # No field puts the slice there, or a table does not reach so far.
            return Plan(changed, math.inf, math.inf, ring_snr=0.0, limited_by="detection")

    def heights_nm(self, e: Experiment) -> list[float]:
        """Those within the limits at which the tip clears the spins, and the slice can be tuned."""
        limits = self.limits
        tried_nm = _spaced(*self._height_range_nm(e), _HEIGHTS)
        nearest_nm = limits.placement_nm + e.height_step_nm - self.spins_nm[:, 2].min()

        def can_be_tuned(height_nm: float) -> bool:
            alone = e.replace(height_nm=height_nm, b_ext_mT=0)
            excess_mT = magnet.offset_mT(0.0, 0.0, self.spins_nm[:, 2].min(), alone)
            return self.by == "frequency" or float(excess_mT) < 0

        heights_nm = [nm for nm in tried_nm if nm > 2 * nearest_nm and can_be_tuned(nm)]
        if not heights_nm:
            raise InputError(
                f"Up to {limits.max_height_nm:g} nm, the tip is too near the spins or its own "
                "field is above resonance. Raise max_height_nm or f_mw_GHz."
            )
        return heights_nm

    def _height_range_nm(self, e: Experiment) -> tuple[float, float]:
        """The limits, narrowed to keep the spins within any table of the tip's field."""
        least_nm = self.limits.min_height_nm
        most_nm = self.limits.max_height_nm
        tip = magnet.tip_of(e)
        if not isinstance(tip, magnet.TableTip):
            return least_nm, most_nm

        leeway_nm = self.limits.placement_nm + e.height_step_nm / 2
        z_nm = self.spins_nm[:, 2]
        tabled_from_nm = math.ceil(tip.low_nm[2] - z_nm.min() + leeway_nm)
        tabled_to_nm = math.floor(tip.high_nm[2] - z_nm.max() - leeway_nm)
        if max(least_nm, tabled_from_nm) > min(most_nm, tabled_to_nm):
            raise InputError(
                f"The tip's table has the gap from {tip.low_nm[2]:g} to {tip.high_nm[2]:g} nm, "
                f"which holds the spins at no height from {least_nm:g} to {most_nm:g} nm. Export "
                "a larger table, or change min_height_nm and max_height_nm."
            )
        return max(least_nm, tabled_from_nm), min(most_nm, tabled_to_nm)

    def amplitudes_nm(self, e: Experiment, heights_nm: list[float]) -> list[float]:
        """About those that are best for one spin under thermal noise, at the extreme heights."""
        least_nm = magnet.best_amplitude_nm(e.replace(height_nm=heights_nm[0])) / 2
        most_nm = 1.5 * magnet.best_amplitude_nm(e.replace(height_nm=heights_nm[-1]))
        most_nm = min(round(most_nm), self.limits.max_amplitude_nm)
        return _spaced(min(round(least_nm, 1), most_nm), most_nm, _AMPLITUDES)

    def modulations_ms(self, e: Experiment) -> list[float]:
        """Within the limits and any measured spectrum, and long enough to hold a burst."""
        least_ms = max(self.limits.min_modulation_ms, e.repeat_us / 1e3)
        most_ms = self.limits.max_modulation_ms
        if e.surface_spectrum:
            (lowest_Hz, _), *_, (highest_Hz, _) = e.surface_spectrum
            least_ms = max(least_ms, 1e3 / (2 * highest_Hz))
            most_ms = min(most_ms, 1e3 / (2 * lowest_Hz))
        if least_ms > most_ms:
            raise InputError(
                "No modulation lies within its limits, the time between bursts and "
                "surface_spectrum. Widen min_modulation_ms and max_modulation_ms."
            )
        return _spaced(least_ms, most_ms, _MODULATIONS)


def _spaced(low: float, high: float, count: int) -> list[float]:
    """From one to the other in equal ratios. Those between have two figures."""
    between = [float(f"{value:.2g}") for value in np.geomspace(low, high, count)[1:-1]]
    return sorted({low, high, *(value for value in between if low < value < high)})


def _nearest_first(values: list[float], stated: float) -> list[float]:
    """The search starts from the first, and keeps that unless another is clearly better."""
    if values[0] <= stated <= values[-1]:
        values = [stated, *values]
    return sorted(set(values), key=lambda value: abs(math.log(value / stated)) if stated else value)


def _improvements(e: Experiment) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each by a factor of two, so that they can be compared."""
    yield "Half the temperature", {"temperature_K": e.temperature_K / 2}
    yield "Twice the ringdown time", {"ringdown_s": 2 * e.ringdown_s}
    yield "Twice the microwave field", {"b1_mT": 2 * e.b1_mT}
    yield "Twice the frequency", {"f_mw_GHz": 2 * e.f_mw_GHz}

    if e.detector_noise_pm_per_rtHz:
        halved = e.detector_noise_pm_per_rtHz / 2
        yield "Half the detector's noise", {"detector_noise_pm_per_rtHz": halved}
    if e.surface_noise_mHz_per_rtHz or e.surface_spectrum:
        quieter = {
            "surface_noise_mHz_per_rtHz": e.surface_noise_mHz_per_rtHz / 2,
            "surface_spectrum": [(f_Hz, density / 2) for f_Hz, density in e.surface_spectrum],
        }
        yield "Half the surface's noise", quieter
    if e.dead_layer_nm:
        yield "Half the dead layer", {"dead_layer_nm": e.dead_layer_nm / 2}

    sizes = ["tip_radius_nm"] if e.tip == "sphere" else ["rod_x_nm", "rod_y_nm"]
    if e.tip == "nanorod" or (e.tip == "sphere" and e.tip_radius_nm > 4 * e.dead_layer_nm):
        yield "A tip of half the width", {name: getattr(e, name) / 2 for name in sizes}
