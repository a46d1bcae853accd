"""How well the sample has been followed."""

from collections.abc import Iterator

import numpy as np

from spinlib.checks.lists import listed
from spinlib.lab.campaign.record import Record
from spinlib.lab.fit.series import Belief
from spinlib.lab.search.following import FASTEST_DRIFT_NM

# Of drift within a survey: this much can hide a spin, and this much bends a ring by its thickness.
_HIDING_NM = 0.7
_BENDING_NM = 2.0

_LOST_IN_A_ROW = 3  # batches, after which the campaign gives up
_LOST_IN_ALL = 8
_SURVEYS_IN_VAIN = 2  # Each lowers the tip, towards a sample that may be rising.


def is_too_fast(record: Record, belief: Belief) -> bool:
    """Whether the drift is beyond following. So fast a drift may have been fitted as jumps."""
    series = record.series
    first, last = belief.used[0], belief.used[-1]
    surveys = (series.ends_h[last] - series.start_h(first)) / record.batches[0].hours
    mean_nm = float(np.linalg.norm(series.shift_nm(belief, last))) / surveys
    return max(_drift_in_a_survey_nm(record, belief), mean_nm) > FASTEST_DRIFT_NM


def may_hide_a_spin(record: Record, belief: Belief) -> bool:
    """Whether the sample has moved enough to lose a batch, or to dim a ring in a survey."""
    has_drifted = _drift_in_a_survey_nm(record, belief) > _HIDING_NM
    return has_drifted or bool(_lost_batches(record, belief))


def is_out_of_tries(record: Record, belief: Belief) -> bool:
    """Whether so many batches have been lost that a further survey is not worth its time."""
    count = len(record.batches)
    if count - belief.used[-1] > _LOST_IN_A_ROW or count - len(belief.used) >= _LOST_IN_ALL:
        return True

    # A first survey that only gave way to a longer one was not in vain.
    is_survey = [batch.purpose == "survey" for batch in record.batches]
    first = [*is_survey, False].index(False) - 1
    in_vain = [is_survey[index] for index in range(first, count) if index not in belief.used]
    return sum(in_vain) >= _SURVEYS_IN_VAIN


def doubts_of_motion(record: Record, belief: Belief) -> Iterator[str]:
    """The drift is fast, or batches were lost."""
    if _drift_in_a_survey_nm(record, belief) > _BENDING_NM:
        yield (
            f"The sample drifts by {_speed_nm_per_h(belief):.2g} nm an hour, which is too fast to "
            "follow well: a survey can miss a spin. Let the instrument settle."
        )

    lost = _lost_batches(record, belief)
    if lost:
        yield (
            f"Batch {listed(lost)} did not show the rings where they were expected, or came before "
            "a fresh start, and is left out. The sample jumped, or drifts too fast to follow, or "
            "spin_label or the model is wrong."
        )


def _speed_nm_per_h(belief: Belief) -> float:
    """As fitted. Without a spin, nothing has measured it."""
    return float(np.linalg.norm(belief.moves[0])) if len(belief.spins) else 0.0


def _drift_in_a_survey_nm(record: Record, belief: Belief) -> float:
    """How far the spins drift in as long as the campaign's first survey took."""
    return _speed_nm_per_h(belief) * record.batches[0].hours


def _lost_batches(record: Record, belief: Belief) -> list[int]:
    """The numbers of the batches of points that the fit leaves out."""
    points = (batch.number for batch in record.batches if batch.purpose != "survey")
    return [number for number in points if number - 1 not in belief.used]
