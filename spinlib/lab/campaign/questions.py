"""Question a batch whose scale or noise is far from what was expected, before it changes the plan.

A wrong gain or unit scales the noise and the rings alike. So the test is of the readings' scatter,
with each weighed by the root of its dwell.
"""

import math
from typing import NamedTuple

import numpy as np

from spinlib.errors import InputError
from spinlib.experiment import Array, Experiment
from spinlib.lab.bounds import lock_in_cost
from spinlib.lab.campaign.record import Record
from spinlib.lab.fit.noise import robust_sd
from spinlib.lab.fit.series import Belief
from spinlib.lab.search.following import expected_rings, fit_of
from spinlib.noise import noise_aN_per_nm

# Shares of the expected scatter. A slow lock-in may lower it by a third.
_LOWEST = 0.58
_HIGHEST = 1.7
_HIGHEST_AT_FIRST = 2.5  # since an instrument is often noisier than its owner states
_IMPOSSIBLE = 200  # times more or less, which nobody can mean

_RINGS_SHOW = 5  # standard deviations
_TAMED = 0.02  # the share of readings at each end that may be spikes
_LIKE_RMS = 1.35  # the factor within which a ratio is taken for that of a lock-in's RMS reading


class _Scatter(NamedTuple):
    """That of a batch over what was expected, and the most that it may be unquestioned."""

    ratio: float
    highest: float = _HIGHEST


def question_last_batch(record: Record, belief: Belief | None, accept: bool) -> None:
    """Refuse the record's last batch if its scatter is odd; or with `accept`, only if absurd."""
    batch = record.batches[-1]
    ratio, highest = _scatter(record, belief)
    if not 1 / _IMPOSSIBLE < ratio < _IMPOSSIBLE:
        raise InputError(
            f"The readings scatter by {ratio:.2g} times what is expected. Check the channel and "
            "the unit."
        )
    if accept or _LOWEST < ratio < highest:
        return

    advice = "Check the gain, the unit and the dwell."
    rms_share = 1 / lock_in_cost(batch.experiment)
    if abs(math.log(ratio / rms_share)) < math.log(_LIKE_RMS):
        advice = (
            f"A lock-in's RMS reading is {rms_share:.2f} of the step that spinlib assumes: if "
            'these are such, give --reading rms (reading="rms").'
        )
    elif abs(math.log(ratio * rms_share)) < math.log(_LIKE_RMS):
        advice += " Give --reading rms for every batch or for none."
    source = "the stated noise" if belief is None else "the earlier batches"
    raise InputError(
        f"The readings of batch {batch.number} scatter {ratio:.2g} times as much as {source} "
        f"would have it, so they are not taken. {advice} If they are right as they stand, tell "
        "them again with --accept (accept=True)."
    )


def _stated_noise(experiment: Experiment) -> float:
    """In aN/nm, for a dwell of one second."""
    return noise_aN_per_nm(experiment.replace(averaging_s=1)) * lock_in_cost(experiment)


def _scatter(record: Record, belief: Belief | None) -> _Scatter:
    index = len(record.batches) - 1
    batch = record.batches[index]
    readings, _ = record.usable(index)
    is_read = ~np.isnan(readings)
    roots = np.sqrt(batch.dwell_s[is_read])
    seen = _weighed(readings[is_read], roots)

    noise = _stated_noise(batch.experiment)
    if belief is None:
        return _Scatter(robust_sd(seen) / noise, _HIGHEST_AT_FIRST)

    series = record.series
    fit = fit_of(series, belief)
    noise *= series.noise_in_1_s(fit) / _stated_noise(series.experiment(belief.used[0]))
    if batch.purpose == "survey" or not len(fit):
        return _Scatter(robust_sd(seen) / noise)

    # Points are chosen on the rings, which add to their scatter unless they have been lost.
    rings = _weighed(expected_rings(series, belief, fit, index)[is_read], roots)
    seen = seen.clip(*np.quantile(seen, [_TAMED, 1 - _TAMED]))
    with_rings = math.hypot(noise, rings.std())
    rings_show = seen @ rings > _RINGS_SHOW * seen.std() * np.linalg.norm(rings)
    if rings_show or seen.std() > with_rings:
        return _Scatter(seen.std() / with_rings)

    # The rings may be lost, so any scatter between the noise's and theirs is as it should be.
    return _Scatter(min(seen.std() / noise, 1))


def _weighed(values: Array, roots: Array) -> Array:
    """About their median, and as if each had been read for one second."""
    return (values - np.median(values)) * roots
