"""Choose the settings that reach a wanted precision on every distance soonest."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from spinlib.arrays import Array, as_spins
from spinlib.errors import InputError, check_number, unknown_name, warn
from spinlib.experiment import Experiment, as_experiment
from spinlib.inference.bounds import covariance_nm2, distance_sd_nm
from spinlib.physics import geometry
from spinlib.physics.forward import FINE_STEP, ForwardModel
from spinlib.threads import one_thread

MIN_RING_SNR = 12.0
"""Well above the 7 that the search needs to see a ring. Below this, the bound promises too much."""
MIN_MODULATION_PERIODS = 5
_WORTH_A_CHANGE = 0.02
# Where the molecule may lie, in units of placement_nm. No two of these sit alike on the pixels.
_PLACEMENTS = np.array([[0, 0, 0], [0.9, -0.3, 1], [-0.6, 0.8, -1], [-0.2, -0.9, 0.4]])


@dataclass(frozen=True)
class Plan:
    """Settings, and what they achieve for the worst pair in the worst placement.

    `limited_by` is "precision", "detection" (the weakest ring must be seen) or "dwell" (a pixel
    must last a few modulation periods). `hours` includes the overhead.
    """

    experiment: Experiment
    hours: float
    distance_sd_nm: float
    ring_snr: float
    limited_by: str


def time_needed(
    spins_nm: ArrayLike,
    precision_nm: float,
    experiment: Experiment | None = None,
    *,
    placement_nm: float = 0.25,
    overhead_s: float = 0.0,
) -> Plan:
    """The experiment with only its averaging time chosen. Arguments are `plan_experiment`'s.

    The hours are infinite if a spin draws no ring.
    """
    spins, e = _checked(spins_nm, precision_nm, placement_nm, overhead_s), as_experiment(experiment)
    model = ForwardModel(e.replace(averaging_s=1.0), tabulate=False)
    # An edge sharper than the error bar helps less than its slope promises. So slopes are taken
    # across twice the wanted precision.
    step = float(np.clip(2 * precision_nm / model.sharpness_nm[0], FINE_STEP, 2))
    sd_nm, snr = 0.0, math.inf
    with one_thread():
        for placed_nm in spins + placement_nm * _PLACEMENTS[:, None]:
            weakest = min(float(np.linalg.norm(model.ring(spin_nm))) for spin_nm in placed_nm)
            snr = min(snr, weakest / model.noise_aN_per_nm)
            if not snr or not placed_nm[:, 2].max() < model.slice_z_nm():
                return Plan(e, math.inf, math.inf, 0.0, "detection")
            covariance = covariance_nm2(placed_nm, model, nuisance=True, linewidths=step)
            sd_nm = max(sd_nm, float(distance_sd_nm(placed_nm, covariance).max()))
    needs_s = {
        "precision": (sd_nm / precision_nm) ** 2,
        "detection": (MIN_RING_SNR / snr) ** 2,
        "dwell": MIN_MODULATION_PERIODS * 2e-3 * e.modulation_ms,
    }
    limit = max(needs_s, key=needs_s.__getitem__)
    root_s, hours = math.sqrt(needs_s[limit]), e.pixels**2 * (needs_s[limit] + overhead_s) / 3600
    averaged = e.replace(averaging_s=min(needs_s[limit], 1e12))
    return Plan(averaged, hours, sd_nm / root_s, snr * root_s, limit)


def framed(
    spins_nm: Array, experiment: Experiment, clearance_nm: float, placement_nm: float
) -> Experiment:
    """The slice `clearance_nm` beyond the deepest spin, and a scan that just holds the rings."""
    e = geometry.tuned(experiment, spins_nm[:, 2].max() + placement_nm + clearance_nm)
    radii_nm = np.array([geometry.ring_radii_nm(z - placement_nm, e) for z in spins_nm[:, 2]])
    reach_nm = np.abs(spins_nm[:, :2]) + radii_nm + [geometry.half_sweep_nm(e), 0] + placement_nm
    return e.replace(
        width_nm=round(2 * np.nanmax(reach_nm) + 0.5, 1), f_mw_GHz=round(e.f_mw_GHz, 4)
    )


def plan_experiment(
    spins_nm: ArrayLike,
    precision_nm: float,
    experiment: Experiment | None = None,
    *,
    max_b1_mT: float = 0.05,
    placement_nm: float = 0.25,
    overhead_s: float = 0.0,
    choices: Mapping[str, Sequence[float]] | None = None,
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
    """
    spins, base = (
        _checked(spins_nm, precision_nm, placement_nm, overhead_s),
        as_experiment(experiment),
    )
    check_number("max_b1_mT", max_b1_mT, 1e-4, 100)
    options: dict[str, Sequence[float]] = {
        "clearance_nm": (1.0, 0.25, 0.5, 1.5, 2.5, 4.0),
        "b1_mT": [round(share * max_b1_mT, 9) for share in (1, 0.6, 0.35, 0.2)],
        "burst_us": sorted({min(us, base.period_us) for us in (0.1, 0.2, 0.4, 0.8, 1.2, 1.6)})[
            ::-1
        ],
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

    @cache
    def plan(clearance_nm: float, b1_mT: float, burst_us: float, pixels: float) -> Plan:
        e = base.replace(b1_mT=b1_mT, burst_us=burst_us, pixels=pixels)
        e = framed(spins, e, clearance_nm, placement_nm)
        return time_needed(spins, precision_nm, e, placement_nm=placement_nm, overhead_s=overhead_s)

    best, before = {name: values[0] for name, values in options.items()}, None
    while best != before:
        before = best
        for name, values in options.items():
            for trial in [best | {name: value} for value in values]:
                if plan(**trial).hours < (1 - _WORTH_A_CHANGE) * plan(**best).hours:
                    best = trial
    if math.isinf(plan(**best).hours):
        raise InputError("None of the settings gives a signal. Check amplitude_nm and the choices.")
    if plan(**best).hours > 24 * 7:
        warn("The best plan takes over a week; drift would spoil it. Ask for less precision.")
    return plan(**best)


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
