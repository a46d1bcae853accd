"""What a campaign chose, why it ended, and the doubts about that."""

from collections.abc import Iterator

import numpy as np

from spinlib.experiment import Array
from spinlib.lab.campaign.measured import SETTINGS
from spinlib.lab.campaign.record import Record
from spinlib.lab.campaign.surveys import SHORTFALL, hours_needed, measured_hours
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.fit.roughness import SCANNER_SCALE
from spinlib.lab.fit.series import Belief
from spinlib.lab.posterior.rough import COUPLING
from spinlib.lab.result import Log, Reconstruction

ENDINGS = {
    "precision": ("every distance is as precise as was asked", ""),
    "no spin": ("no spin shows, though a drift of some nm in a survey would hide one", ""),
    "one spin": ("only one spin shows, though a longer survey could show a faint second", ""),
    "hours": ("max_hours is spent", "Revise it to go on."),
    "stalled": ("more time would hardly help", "Ask for less precision, or give second_GHz."),
    "lost": (
        "the rings were lost, or drift too fast",
        "Check the tip, let it settle, and start anew.",
    ),
    "crowd": ("it shows too many spins to follow", "Scan the whole map, and use reconstruct."),
}
"""Why a campaign may stop; and what to do, if that deserves a warning."""

_MISSED = 1.1  # times the precision, which the chains' own scatter does not explain


def shrinkable_sd_nm(result: Reconstruction) -> float:
    """The worst distance's error bar, less the doubts about the apparatus that no time shrinks."""
    fixed = {*result.apparatus, SCANNER_SCALE, COUPLING}
    parts_nm = [sds for source, sds in result.budget_nm.items() if source not in fixed]
    return float(np.linalg.norm(parts_nm, axis=0).max(initial=0))


def ending(record: Record, stopped_by: str | None) -> str:
    """In a sentence."""
    hours = f"{record.clock_h():.3g} h, with the lock-in counted"
    if not stopped_by:
        return f"The campaign has taken {hours}, and is not finished."
    why, _ = ENDINGS[stopped_by]
    if stopped_by == "precision" and (record.uncertain or not record.roughness.is_exact):
        why += ", but for the doubts about the apparatus"
    return f"The campaign stopped after {hours}: {why}."


def doubts_of_ending(
    record: Record, belief: Belief, result: Reconstruction, stopped_by: str | None
) -> Iterator[str]:
    """It ended too soon, or is not finished."""
    _, advice = ENDINGS.get(stopped_by or "", ("", ""))
    if advice:
        yield f"{ending(record, stopped_by)} {advice}"

    worst_nm = shrinkable_sd_nm(result)
    if stopped_by == "precision" and worst_nm > _MISSED * record.aims.precision_nm:
        yield (
            f"Longer chains put the worst error bar at {worst_nm:.2g} nm, over the precision that "
            "was asked. Revise precision_nm downward to go on."
        )
    if belief.rivals:
        yield "The readings still allow another spin, or one in another place, so go on measuring."


def remarks_on(record: Record, index: int) -> Iterator[str]:
    """What a batch lacks or cannot use, and which of its settings are not those asked for."""
    asked, batch = record.asked[index], record.batches[index]
    lacking = asked.lacking(record.readings[index])
    if lacking > 0:
        yield f"Batch {batch.number} has no reading for {lacking} of its {asked.x_nm.size} points."

    _, remarks = record.usable(index)
    yield from remarks

    for name in SETTINGS:
        stated, wanted = getattr(batch.experiment, name), getattr(asked.experiment, name)
        if abs(stated - wanted) > SETTINGS[name]:
            yield (
                f"Batch {batch.number} is fitted at its own {name} of {stated:g}, where "
                f"{wanted:g} was asked."
            )


def doubts_of_batches(record: Record, belief: Belief, fit: Fit) -> Iterator[str]:
    """Readings were left out, or the survey was too short."""
    for index in belief.used:
        yield from remarks_on(record, index)

    survey_h = measured_hours(record, belief.used[0])
    needed_h = hours_needed(record.experiments[0], record.series.noise_in_1_s(fit))
    if needed_h > SHORTFALL * survey_h:
        yield (
            f"The survey lasted {survey_h:.2g} h, but at its noise a ring needs {needed_h:.2g} h, "
            "both with the lock-in counted, so spins may have been missed. Start anew, with more "
            "survey_hours and max_hours."
        )


def log_of(
    record: Record, belief: Belief, progress: list[list[float]], stopped_by: str | None
) -> Log:
    """For `progress` and `stopped_by`, see `Campaign`."""
    batches = record.batches
    sizes = [batch.x_nm.size for batch in batches]
    table: dict[str, Array] = {
        "purpose": np.array([batch.purpose for batch in batches]),
        "f_mw_GHz": np.array([batch.experiment.f_mw_GHz for batch in batches]),
        "b_ext_mT": np.array([batch.experiment.b_ext_mT for batch in batches]),
        "height_nm": np.array([batch.experiment.height_nm for batch in batches]),
        "points": np.array(sizes),
        "hours": np.array([record.hours_of(batch) for batch in batches]),
        "n_spins": np.array([int(spins) for spins, _ in progress]),
        "distance_sd_nm": np.array([sd_nm for _, sd_nm in progress]),
    }

    series = record.series
    shifts_nm = np.full((len(batches), 3), np.nan)
    shifts_nm[belief.used] = [series.shift_nm(belief, index) for index in belief.used]
    table |= {f"shift_{name}_nm": shifts_nm[:, axis] for axis, name in enumerate("xyz")}

    readings = {"batch": np.repeat([batch.number for batch in batches], sizes)}
    for name in ("x_nm", "y_nm", "dwell_s"):
        readings[name] = np.hstack([getattr(batch, name) for batch in batches])
    readings["dk_aN_per_nm"] = np.hstack(record.readings)
    return Log(ending(record, stopped_by), table, readings)
