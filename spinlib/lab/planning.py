"""Choose the settings that reach a wanted precision on every distance soonest."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from spinlib import magnet, protocol
from spinlib.errors import InputError, check_number, unknown_name, warn
from spinlib.experiment import Array, Experiment, as_experiment, as_spins
from spinlib.lab.bounds import blank_fit, distance_sd_nm, lock_in_cost, place_covariance
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.labels import at_frequency, offset_range_mT, offsets_of, oriented
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.running import one_thread
from spinlib.maps import FINE_STEP

MIN_RING_SNR = 12.0
"""Well above the 7 that the search needs to see a ring. Below this, the bound promises too much."""
MIN_MODULATION_PERIODS = 5
_WORTH_A_CHANGE, _BURSTS_US = 0.02, (0.1, 0.2, 0.4, 0.8, 1.2, 1.6)
# Where the molecule may lie, in units of placement_nm. No two of these sit alike on the pixels.
_PLACEMENTS = np.array([[0, 0, 0], [0.9, -0.3, 1], [-0.6, 0.8, -1], [-0.2, -0.9, 0.4]])


@dataclass(frozen=True)
class Plan:
    """Settings, and what they achieve for the worst pair in the worst placement.

    `limited_by` is "precision", "detection" (the weakest ring must be seen) or "dwell" (a pixel
    must last a few modulation periods). `hours` includes the overhead, and any `second` map.

    A real pixel lasts `dwell_s`. That is several times the experiment's `averaging_s`, which is
    the time that gives the same noise by the paper's formula: see `bounds.lock_in_cost`.
    """

    experiment: Experiment
    hours: float
    distance_sd_nm: float
    ring_snr: float
    limited_by: str
    dwell_s: float = math.nan
    second: Experiment | None = None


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

    The hours are infinite if a spin draws no ring.
    """
    spins, e = _checked(spins_nm, precision_nm, placement_nm, overhead_s), as_experiment(experiment)
    experiments = [e, at_frequency(e, second_GHz)] if second_GHz else [e]
    models = [ForwardModel(one.replace(averaging_s=1.0), tabulate=False) for one in experiments]
    noises = [model.noise_aN_per_nm for model in models]
    # An edge sharper than the error bar helps less than its slope promises. So slopes are taken
    # across twice the wanted precision, except where that would blur a label's narrow valley.
    widest = FINE_STEP if models[0].label.angles else 2
    step = float(np.clip(2 * precision_nm / models[0].sharpness_nm[0], FINE_STEP, widest))
    bounds, snr = [], math.inf
    with one_thread():
        for seed, moved_nm in enumerate(placement_nm * _PLACEMENTS):
            placed = oriented(spins + moved_nm, orientations_deg, e, seed)
            for model, noise in zip(models, noises, strict=True):
                snr = min(snr, float(np.linalg.norm(model.rings(placed), axis=1).min()) / noise)
            outermost_mT = offsets_of(placed[:, 3:], e).max(axis=1)
            if not snr or (magnet.offset_mT(0.0, 0.0, placed[:, 2], e) + outermost_mT <= 0).any():
                return Plan(e, math.inf, math.inf, 0.0, "detection")
            bounds.append(_bound(blank_fit(placed, models, noises, nuisance=True), step))

    def worst_nm(averaging_s: float) -> float:
        return max(bound(averaging_s) for bound in bounds)

    def excess(log_s: float) -> float:
        return math.log(worst_nm(math.exp(log_s)) / precision_nm)

    low, high = math.log(1e-6), math.log(1e9)
    if excess(high) > 0:
        return Plan(e, math.inf, worst_nm(math.exp(high)), math.inf, "precision")
    dwell_a_second = lock_in_cost(e) ** 2 if lock_in else 1.0
    needs_s = {
        "precision": math.exp(brentq(excess, low, high)) if excess(low) > 0 else 0.0,
        "detection": (MIN_RING_SNR / snr) ** 2,
        "dwell": MIN_MODULATION_PERIODS * 2e-3 * e.modulation_ms / dwell_a_second,
    }
    limit = max(needs_s, key=needs_s.__getitem__)
    averaging_s, dwell_s = min(needs_s[limit], 1e12), needs_s[limit] * dwell_a_second
    first, *second = (one.replace(averaging_s=max(averaging_s, 1e-9)) for one in experiments)
    hours = len(experiments) * e.pixels**2 * (dwell_s + overhead_s) / 3600
    reached = worst_nm(averaging_s), snr * math.sqrt(averaging_s)
    return Plan(first, hours, *reached, limit, dwell_s, *second)


def _bound(fit: Fit, linewidths: float) -> Callable[[float], float]:
    """The worst distance's standard deviation after any time, from a fit to one second's maps."""
    prior = np.diag(fit.unknowns.precision)
    information = fit.precision(linewidths) - prior

    def bound_nm(averaging_s: float) -> float:
        covariance = place_covariance(fit, averaging_s * information + prior)
        return float(distance_sd_nm(fit.spins[:, :3], covariance).max())

    return bound_nm


def framed(
    spins_nm: Array, experiment: Experiment, clearance_nm: float, placement_nm: float
) -> Experiment:
    """The slice `clearance_nm` beyond the deepest spin, and a scan that just holds the rings.

    For a real label that is the slice of a typical line, and the scan holds its outermost ring.
    """
    e, (low_mT, high_mT) = experiment, offset_range_mT(experiment)
    raised = e.replace(b_ext_mT=max(e.b_ext_mT + (low_mT + high_mT) / 2, 0))
    f_mw_GHz = magnet.tuned(raised, spins_nm[:, 2].max() + placement_nm + clearance_nm).f_mw_GHz
    e, depths_nm = e.replace(f_mw_GHz=f_mw_GHz), spins_nm[:, 2] - placement_nm
    radii_nm = np.array([magnet.ring_radii_nm(z, e, high_mT) for z in depths_nm])
    reach_nm = np.abs(spins_nm[:, :2]) + radii_nm + [protocol.half_sweep_nm(e), 0] + placement_nm
    width_nm = round(2 * np.nanmax(reach_nm) + 0.5, 1)
    return e.replace(width_nm=width_nm, f_mw_GHz=round(e.f_mw_GHz, 4))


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
    """Choose frequency, B1, burst, pixels, width and averaging time, by the Cramér-Rao bound.

    Each setting in turn takes the best of its choices, until none saves 2% of the time.

    Args:
        spins_nm: The structure's spins (n, 3), where they are expected to lie.
        precision_nm: The standard deviation wanted on every distance.
        experiment: The apparatus and the model. Use model "bloch" to plan a real one.
        max_b1_mT: The strongest microwave field on offer.
        placement_nm: How far the molecule may be from where it is expected, along each axis.
        overhead_s: Time lost at each pixel, to moving and settling.
        choices: Values to try in place of the defaults, for "b1_mT", "burst_us", "pixels" or
            "clearance_nm", which is how far the slice reaches beyond the deepest spin.
        second_GHz: The frequency of a second map, of the same length. Real labels need one for
            distances better than about 0.1 nm.
        orientations_deg: θ and φ (n, 2) of real labels. By default each placement has others.
        lock_in: Whether to count the lock-in's share of the signal and the cost of switching the
            bursts on and off. The paper's noise formula leaves both out.
    """
    spins = _checked(spins_nm, precision_nm, placement_nm, overhead_s)
    base = as_experiment(experiment)
    check_number("max_b1_mT", max_b1_mT, 1e-4, 100)
    options: dict[str, Sequence[float]] = {
        "clearance_nm": (1.0, 0.25, 0.5, 1.5, 2.5, 4.0),
        "b1_mT": [round(share * max_b1_mT, 9) for share in (1, 0.6, 0.35, 0.2)],
        "burst_us": sorted({min(us, base.period_us) for us in _BURSTS_US}, reverse=True),
        # Coarser pixels miss most of a ring's edge. The bound then rests on a few of them, and
        # simulated scans fall well short of it.
        "pixels": (128, 96, 160),
    }
    for name, values in (choices or {}).items():
        if name not in options:
            raise unknown_name("choice", name, options)
        options[name] = [check_number(name, value, 0) for value in np.ravel(values).tolist()]
        if not options[name]:
            raise InputError(f"choices lists no value for {name}. Give at least one.")

    aims: dict[str, Any] = {"placement_nm": placement_nm, "overhead_s": overhead_s}
    aims |= {"second_GHz": second_GHz, "orientations_deg": orientations_deg, "lock_in": lock_in}
    timed = cache(partial(time_needed, spins, precision_nm, **aims))

    def plan(clearance_nm: float, **settings: float) -> Plan:
        return timed(framed(spins, base.replace(**settings), clearance_nm, placement_nm))

    best, before = {name: values[0] for name, values in options.items()}, None
    while best != before:
        before = best
        for name, values in options.items():
            for trial in [best | {name: value} for value in values]:
                if plan(**trial).hours < (1 - _WORTH_A_CHANGE) * plan(**best).hours:
                    best = trial
    chosen = plan(**best)
    if "clearance_nm" not in (choices or {}):  # the given frequency and width may do better still
        given = base.replace(**{name: best[name] for name in best.keys() - {"clearance_nm"}})
        chosen = min(chosen, timed(given), key=lambda one: one.hours)
    advice = "Ask for less precision"
    if base.spin_label != "ideal" and not second_GHz:
        advice += ", or add second_GHz: one map leaves a label's depth tied to its orientation"
    if math.isinf(chosen.hours) and chosen.limited_by == "precision":
        raise InputError(f"No time is long enough for {precision_nm:g} nm. {advice}.")
    if math.isinf(chosen.hours):
        raise InputError("None of the settings gives a signal. Check amplitude_nm and the choices.")
    if chosen.hours > 24 * 7:
        warn(f"The best plan takes over a week; drift would spoil it. {advice}.")
    return chosen


def _checked(
    spins_nm: ArrayLike, precision_nm: float, placement_nm: float, overhead_s: float
) -> Array:
    check_number("precision_nm", precision_nm, 1e-6)
    check_number("placement_nm", placement_nm, 0, 1e3)
    check_number("overhead_s", overhead_s, 0)
    spins = as_spins(spins_nm)
    if len(spins) < 2 or len(np.unique(spins, axis=0)) < len(spins):
        raise InputError("A distance needs two or more spins, each in a place of its own.")
    return spins
