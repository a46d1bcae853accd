"""Choose the settings that reach a wanted precision on every distance soonest.

`time_needed` finds the time that one set of settings takes, by the Cramér-Rao bound.
`plan_experiment` searches the settings for the least such time.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from spinlib import magnet, protocol
from spinlib.errors import InputError, check_number, unknown_name, warn
from spinlib.experiment import Array, Experiment, as_experiment, as_spins
from spinlib.lab.bounds import (
    blank_fit,
    distance_sd_nm,
    lock_in_cost,
    place_covariance,
    planned_model,
)
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.labels import at_frequency, offset_range_mT, offsets_of, oriented
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.running import one_thread
from spinlib.maps import FINE_STEP
from spinlib.noise import noise_density_aN2_per_nm2_Hz

MIN_RING_SNR = 12.0
"""Well above the 7 that the search needs to see a ring. Below this, the bound promises too much."""

MIN_MODULATION_PERIODS = 5
"""The fewest periods of switching the bursts on and off that a lock-in is given at a pixel."""

# Where the molecule may lie, in units of placement_nm. No two of these sit alike on the pixels.
_PLACEMENTS = np.array([[0, 0, 0], [0.9, -0.3, 1], [-0.6, 0.8, -1], [-0.2, -0.9, 0.4]])

_SEARCHED_S = (1e-6, 1e9)  # the averaging times among which the wanted precision is sought
_MIN_AVERAGING_S = 1e-9  # the least that an `Experiment` takes
_MAX_AVERAGING_S = 1e12  # and the most
_WIDEST_STEP = 2  # linewidths, across which a slope is taken
_BORDER_NM = 0.25  # of a scan, beyond its outermost ring
_WORTH_A_CHANGE = 0.02  # the share of the time that another setting must save
_WEEK_HOURS = 24 * 7
_ROUND_ENOUGH = 1.2  # the ratio of its sides within which a scan is left square

# These parameters set only the noise, so settings that differ in no others share their rings.
_OF_NOISE_ALONE = (
    "averaging_s",
    "modulation_ms",
    "ringdown_s",
    "spring_aN_per_nm",
    "detector_noise_pm_per_rtHz",
    "surface_noise_mHz_per_rtHz",
    "surface_spectrum",
)
_USUAL_NOISE = {name: getattr(Experiment(), name) for name in _OF_NOISE_ALONE}

# The settings that are tried. The search starts from the first of each.
_CLEARANCES_NM = (1.0, 0.25, 0.5, 1.5, 2.5, 4.0)
_SHARES_OF_MAX_B1 = (1, 0.6, 0.35, 0.2)
BURSTS_US = (1.6, 1.2, 0.8, 0.4, 0.2, 0.1)
# Coarser pixels miss most of a ring's edge. The bound then rests on a few of them, and simulated
# scans fall well short of it.
_PIXELS = (128, 96, 160)
_KEPT_UNLESS_CHOSEN = ("height_nm", "amplitude_nm", "modulation_ms")


@dataclass(frozen=True)
class Plan:
    """Settings, and what they achieve for the worst pair in the worst placement.

    `limited_by` is "precision", "detection" (the weakest ring must be seen) or "dwell" (a pixel
    must last a few modulation periods). `hours` includes the overhead, and any `second` map.

    A real pixel lasts `dwell_s`. That is several times the experiment's `averaging_s`, which is
    the time that gives the same noise by the paper's formula: see `bounds.lock_in_cost`. Two
    frames share that dwell.
    """

    experiment: Experiment
    hours: float
    distance_sd_nm: float
    ring_snr: float
    limited_by: str
    dwell_s: float = math.nan
    second: Experiment | None = None


# The time that given settings need


class _Prospects(NamedTuple):
    """What some maps would show of a molecule, in the worst of its placements."""

    snr_in_a_second: float
    """Of the weakest ring, with one second of averaging. It grows as the root of the time."""
    bounds: list[Callable[[float], float]]
    """A `_bound` for each placement."""

    quietness: float = 1.0
    """The power of the noise that those were made for, over the true one."""

    def worst_sd_nm(self, averaging_s: float) -> float:
        return max(bound(self.quietness * averaging_s) for bound in self.bounds)

    def quieter_by(self, factor: float) -> "_Prospects":
        return _Prospects(self.snr_in_a_second * math.sqrt(factor), self.bounds, factor)


def time_needed(
    spins_nm: ArrayLike,
    precision_nm: float,
    experiment: Experiment | None = None,
    *,
    placement_nm: float = 0.25,
    overhead_s: float = 0.0,
    second_GHz: float | None = None,
    orientations_deg: ArrayLike | None = None,
    lock_in: bool = True,
) -> Plan:
    """The experiment with only its averaging time chosen. Arguments are `plan_experiment`'s.

    The hours are infinite if a spin draws no ring, or if no time reaches the precision.
    """
    spins = _checked(spins_nm, precision_nm, placement_nm, overhead_s)
    experiment = as_experiment(experiment)
    magnet.check_reach(_at_either_depth(spins, placement_nm), experiment)
    experiments = [experiment]
    if second_GHz:
        experiments.append(at_frequency(experiment, second_GHz))

    prospects = _prospects(spins, precision_nm, experiments, placement_nm, orientations_deg)
    if prospects is None:
        return Plan(experiment, math.inf, math.inf, ring_snr=0.0, limited_by="detection")
    best_sd_nm = prospects.worst_sd_nm(max(_SEARCHED_S))
    if best_sd_nm > precision_nm:
        return Plan(experiment, math.inf, best_sd_nm, ring_snr=math.inf, limited_by="precision")

    dwell_over_averaging = 1.0
    if lock_in:
        dwell_over_averaging = lock_in_cost(experiment) ** 2

    # Three things each ask for some averaging time, and the longest decides.
    least_dwell_s = MIN_MODULATION_PERIODS * 2e-3 * experiment.modulation_ms  # on, and then off
    needs_s = {
        "precision": _averaging_for_s(precision_nm, prospects),
        "detection": (MIN_RING_SNR / prospects.snr_in_a_second) ** 2,
        "dwell": experiment.frames * least_dwell_s / dwell_over_averaging,
    }
    limited_by = max(needs_s, key=lambda need: needs_s[need])
    dwell_s = needs_s[limited_by] * dwell_over_averaging
    averaging_s = min(needs_s[limited_by], _MAX_AVERAGING_S)

    timed = [one.replace(averaging_s=max(averaging_s, _MIN_AVERAGING_S)) for one in experiments]
    all_pixels = len(experiments) * experiment.pixels**2
    return Plan(
        experiment=timed[0],
        hours=all_pixels * (dwell_s + experiment.frames * overhead_s) / 3600,
        distance_sd_nm=prospects.worst_sd_nm(averaging_s),
        ring_snr=prospects.snr_in_a_second * math.sqrt(averaging_s),
        limited_by=limited_by,
        dwell_s=dwell_s,
        second=timed[1] if second_GHz else None,
    )


def _at_either_depth(spins_nm: Array, placement_nm: float) -> Array:
    """The spins at the nearest and at the farthest that the molecule may lie."""
    deeper_nm = np.array([0, 0, placement_nm])
    return np.vstack([spins_nm - deeper_nm, spins_nm + deeper_nm])


def _prospects(
    spins_nm: Array,
    precision_nm: float,
    experiments: list[Experiment],
    placement_nm: float,
    orientations_deg: ArrayLike | None,
) -> _Prospects | None:
    """Try the molecule in each placement. None if a spin draws no ring in one of them."""
    usual = tuple(one.replace(**_USUAL_NOISE) for one in experiments)
    placements = []
    for seed, moved_nm in enumerate(placement_nm * _PLACEMENTS):
        placed = oriented(spins_nm + moved_nm, orientations_deg, experiments[0], seed)
        placements.append(tuple(map(tuple, placed.tolist())))

    prospects = _prospects_of(tuple(placements), precision_nm, usual)
    if prospects is None:
        return None
    usual_power, power = map(noise_density_aN2_per_nm2_Hz, (usual[0], experiments[0]))
    return prospects.quieter_by(usual_power / power)


@lru_cache(maxsize=32)
def _prospects_of(
    placements: tuple, precision_nm: float, experiments: tuple[Experiment, ...]
) -> _Prospects | None:
    each = [planned_model(one.replace(averaging_s=1.0)) for one in experiments]
    models, noises = map(list, zip(*each, strict=True))

    weakest_snr = math.inf
    bounds = []
    with one_thread():
        linewidths = _slope_step(models[0], precision_nm)
        for placed in map(np.array, placements):
            for model, noise in zip(models, noises, strict=True):
                rings = model.rings(placed)
                weakest_aN_per_nm = float(np.linalg.norm(rings, axis=1).min())
                weakest_snr = min(weakest_snr, weakest_aN_per_nm / noise)
            if weakest_snr == 0 or _any_beyond_the_slice(placed, experiments[0]):
                return None

            fit = blank_fit(placed, models, noises, nuisance=True)
            bounds.append(_bound(fit, linewidths))
    return _Prospects(weakest_snr, bounds)


def _slope_step(model: ForwardModel, precision_nm: float) -> float:
    """The linewidths across which the bound takes its slopes.

    An edge sharper than the error bar helps less than its slope promises. So slopes are taken
    across twice the wanted precision, except where that would blur the narrow valley in which a
    label's depth trades against its orientation.
    """
    if model.label.angles:
        return FINE_STEP
    nm_a_linewidth = model.sharpness_nm[0]
    return float(np.clip(2 * precision_nm / nm_a_linewidth, FINE_STEP, _WIDEST_STEP))


def _any_beyond_the_slice(spins: Array, experiment: Experiment) -> bool:
    """Whether some spin is too deep for any of its lines to resonate, even right under the tip."""
    on_axis_mT = magnet.offset_mT(0.0, 0.0, spins[:, 2], experiment)
    outermost_line_mT = offsets_of(spins[:, 3:], experiment).max(axis=1)
    return bool((on_axis_mT + outermost_line_mT <= 0).any())


def _bound(fit: Fit, linewidths: float) -> Callable[[float], float]:
    """A function from the averaging time to the worst distance's standard deviation.

    `fit` is to maps with one second of averaging. Their information grows with the time, while
    the prior's does not.
    """
    prior = np.diag(fit.priors.precision)
    information = fit.precision(linewidths) - prior

    def bound_nm(averaging_s: float) -> float:
        covariance = place_covariance(fit, averaging_s * information + prior)
        each_pair_nm = distance_sd_nm(fit.spins[:, :3], covariance)
        return float(each_pair_nm.max())

    return bound_nm


def _averaging_for_s(precision_nm: float, prospects: _Prospects) -> float:
    """The averaging time that just reaches a precision, which the longest time must be able to."""

    def log_excess(log_s: float) -> float:  # Between logarithms, it is nearly a straight line.
        return math.log(prospects.worst_sd_nm(math.exp(log_s)) / precision_nm)

    log_shortest = math.log(min(_SEARCHED_S))
    log_longest = math.log(max(_SEARCHED_S))
    if log_excess(log_shortest) > 0:
        return math.exp(brentq(log_excess, log_shortest, log_longest))
    return 0.0


# The settings that need the least time


def plan_experiment(
    spins_nm: ArrayLike,
    precision_nm: float,
    experiment: Experiment | None = None,
    *,
    max_b1_mT: float = 0.05,
    placement_nm: float = 0.25,
    overhead_s: float = 0.0,
    choices: Mapping[str, Sequence[float]] | None = None,
    second_GHz: float | None = None,
    orientations_deg: ArrayLike | None = None,
    lock_in: bool = True,
) -> Plan:
    """Choose field, B1, burst, pixels, width and averaging time, by the Cramér-Rao bound.

    Each setting in turn takes the best of its choices, until none saves 2% of the time. The
    frequency moves in place of the field if the experiment has ``tune="frequency"``.

    Args:
        spins_nm: The structure's spins (n, 3), where they are expected to lie.
        precision_nm: The standard deviation wanted on every distance.
        experiment: The apparatus and the model. Use model "bloch" to plan a real one. With a
            `height_step_nm`, the plan is for two frames, which must also measure the tip.
        max_b1_mT: The strongest microwave field on offer.
        placement_nm: How far the molecule may be from where it is expected, along each axis.
        overhead_s: Time lost at each pixel, to moving and settling.
        choices: Values to try in place of the defaults, for "b1_mT", "burst_us", "pixels" or
            "clearance_nm", which is how far the slice reaches beyond the deepest spin. Also for
            "height_nm", "amplitude_nm" or "modulation_ms", which otherwise stay as they are.
        second_GHz: The frequency of a second map, of the same length. Real labels need one for
            distances better than about 0.1 nm.
        orientations_deg: θ and φ (n, 2) of real labels. By default each placement has others.
        lock_in: Whether to count the lock-in's share of the signal and the cost of switching the
            bursts on and off. The paper's noise formula leaves both out.
    """
    spins = _checked(spins_nm, precision_nm, placement_nm, overhead_s)
    base = as_experiment(experiment)
    by = moved_by(experiment or base)
    check_number("max_b1_mT", max_b1_mT, 1e-4, 100)
    choices = choices or {}
    options = _options(base, max_b1_mT, choices)
    extremes_nm = _at_either_depth(spins, placement_nm)

    @cache  # The search comes back to the same settings many times.
    def timed(candidate: Experiment) -> Plan:
        if magnet.beyond_reach(extremes_nm, candidate):
            return Plan(candidate, math.inf, math.inf, ring_snr=0.0, limited_by="detection")
        return time_needed(
            spins,
            precision_nm,
            candidate,
            placement_nm=placement_nm,
            overhead_s=overhead_s,
            second_GHz=second_GHz,
            orientations_deg=orientations_deg,
            lock_in=lock_in,
        )

    def unframed(settings: dict[str, float]) -> Experiment:
        fields = {name: value for name, value in settings.items() if name != "clearance_nm"}
        return base.replace(**fields)

    def plan_with(settings: dict[str, float]) -> Plan:
        return timed(framed(spins, unframed(settings), settings["clearance_nm"], placement_nm, by))

    best = _quickest_settings(options, plan_with)
    plan = plan_with(best)
    if "clearance_nm" not in choices:  # The given field and width may do better still.
        as_given = timed(unframed(best))
        if as_given.hours < plan.hours:
            plan = as_given

    magnet.check_reach(extremes_nm, plan.experiment)
    _check_practical(plan, precision_nm, second_GHz)
    return plan


def _options(
    experiment: Experiment, max_b1_mT: float, choices: Mapping[str, Sequence[float]]
) -> dict[str, Sequence[float]]:
    """The values to try for each setting: the user's choices, or else the defaults."""
    bursts_us = {min(burst_us, experiment.period_us) for burst_us in BURSTS_US}
    options: dict[str, Sequence[float]] = {
        "clearance_nm": _CLEARANCES_NM,
        "b1_mT": [round(share * max_b1_mT, 9) for share in _SHARES_OF_MAX_B1],
        "burst_us": sorted(bursts_us, reverse=True),
        "pixels": _PIXELS,
        **{name: [getattr(experiment, name)] for name in _KEPT_UNLESS_CHOSEN},
    }

    for name, values in choices.items():
        if name not in options:
            raise unknown_name("choice", name, options)
        options[name] = [check_number(name, value, 0) for value in np.ravel(values).tolist()]
        if not options[name]:
            raise InputError(f"choices lists no value for {name}. Give at least one.")
    return options


def _quickest_settings(
    options: dict[str, Sequence[float]], plan_with: Callable[[dict[str, float]], Plan]
) -> dict[str, float]:
    """Change one setting at a time, until no change is worth making."""
    best = {name: values[0] for name, values in options.items()}
    best_hours = plan_with(best).hours

    improved = True
    while improved:
        improved = False
        for name, values in options.items():
            for value in values:
                trial = best | {name: value}
                hours = plan_with(trial).hours
                if hours < (1 - _WORTH_A_CHANGE) * best_hours:
                    best = trial
                    best_hours = hours
                    improved = True
    return best


def moved_by(experiment: Experiment) -> str:
    """What a plan changes to move the slice. A resonator seldom lets that be the frequency."""
    return "frequency" if experiment.tune == "frequency" else "field"


def framed(
    spins_nm: Array,
    experiment: Experiment,
    clearance_nm: float,
    placement_nm: float,
    by: str = "field",
) -> Experiment:
    """The experiment with its scan's size, and its "field" or "frequency", to suit the spins.

    The slice reaches `clearance_nm` beyond the deepest spin, and the scan just holds the rings,
    even if the molecule is `placement_nm` out of place. For a real label that is the slice of the
    spectrum's middle, and the scan holds the outermost line's ring.
    """
    leeway_nm = placement_nm + experiment.height_step_nm / 2
    slice_z_nm = spins_nm[:, 2].max() + leeway_nm + clearance_nm
    tuned = magnet.tuned(experiment, slice_z_nm, by, of_label=True)
    _, highest_line_mT = offset_range_mT(tuned)

    # Rings are largest if the molecule is nearer the tip, and the sweep widens them along x.
    nearest_z_nm = spins_nm[:, 2] - leeway_nm
    radii_nm = np.array([magnet.ring_radii_nm(z, tuned, highest_line_mT) for z in nearest_z_nm])
    sweep_nm = [protocol.half_sweep_nm(tuned), 0]
    reach_nm = np.abs(spins_nm[:, :2]) + radii_nm + sweep_nm + placement_nm
    widths_nm = (2 * (np.nanmax(reach_nm, axis=0) + _BORDER_NM)).round(1)

    is_round = experiment.tip == "sphere" or widths_nm.max() < _ROUND_ENOUGH * widths_nm.min()
    width_nm, width_y_nm = (widths_nm.max(), 0.0) if is_round else widths_nm
    return tuned.replace(
        width_nm=width_nm,
        width_y_nm=width_y_nm,
        b_ext_mT=round(tuned.b_ext_mT, 3),
        f_mw_GHz=round(tuned.f_mw_GHz, 4),
    )


# Checks


def _check_practical(plan: Plan, precision_nm: float, second_GHz: float | None) -> None:
    """Refuse a plan that never ends, and warn of one that takes too long."""
    advice = "Ask for less precision"
    if plan.experiment.spin_label != "ideal" and not second_GHz:
        advice += ", or add second_GHz: one map leaves a label's depth tied to its orientation"

    if math.isinf(plan.hours) and plan.limited_by == "precision":
        raise InputError(f"No time is long enough for {precision_nm:g} nm. {advice}.")
    if math.isinf(plan.hours):
        raise InputError("None of the settings gives a signal. Check amplitude_nm and the choices.")
    if plan.hours > _WEEK_HOURS:
        warn(f"The best plan takes over a week; drift would spoil it. {advice}.")


def _checked(
    spins_nm: ArrayLike, precision_nm: float, placement_nm: float, overhead_s: float
) -> Array:
    """The spins as an array, once they and the aims have been found to make sense."""
    check_number("precision_nm", precision_nm, 1e-6)
    check_number("placement_nm", placement_nm, 0, 1e3)
    check_number("overhead_s", overhead_s, 0)

    spins = as_spins(spins_nm)
    if len(spins) < 2 or len(np.unique(spins, axis=0)) < len(spins):
        raise InputError("A distance needs two or more spins, each in a place of its own.")
    return spins
