"""When to survey, when to go on, and when to stop."""

import copy
import math
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from spinlib.errors import InputError, check_seed, warn
from spinlib.experiment import Array, Experiment, as_experiment
from spinlib.lab.campaign.belief import Belief, fit_of, worst_sd_nm
from spinlib.lab.campaign.conclusion import concluded, with_log
from spinlib.lab.campaign.focus import following, next_batch
from spinlib.lab.campaign.forecast import located
from spinlib.lab.campaign.record import Aims, Batch, Record
from spinlib.lab.campaign.rivals import examined, survey_had_suspects
from spinlib.lab.campaign.surveys import hours_needed, longer_survey, survey, surveyed
from spinlib.lab.result import Reconstruction
from spinlib.lab.running import one_thread
from spinlib.noise import noise_aN_per_nm, random_stream

_MARGIN = 0.975  # of the precision, which the fit's Gaussian must reach before chains confirm it
_UNCONVERGED = 1.04  # by which longer chains may widen the error bars of such brief ones
_LOST_IN_A_ROW, _LOST_IN_ALL = 3, 8  # batches, after which the campaign gives up
_USUAL_SCATTER = 1 / 200, 200  # over the survey's, or for that over the thermal noise
_MOST_SPINS = 8


class Campaign:
    """Choose each batch of points from the readings so far. It never drives an instrument. ::

        run = Campaign(experiment, precision_nm=0.02)
        while (batch := run.ask()) is not None:
            run.tell(batch, measure(batch.experiment, batch.x_nm, batch.y_nm, batch.dwell_s))
        print(run.result)

    Args:
        experiment: The apparatus. Its width is where the campaign first looks.
        precision_nm: The standard deviation wanted on every distance.
        second_GHz: A second frequency, which real labels need for better than about 0.1 nm.
        seed: For the search, the choice of points and the chains.
        max_hours: The limit on dwells and moves together (500).
        survey_hours: A survey's length. By default, enough for a ring of the predicted amplitude.
        shortest_dwell_s: The lock-in's, if that is more than five on-off periods.
        overhead_s: Time lost in moving to each point (0).
        jump_nm: How far the sample usually moves between batches, RMS along each axis (0.05).
        drift_nm_per_h: Likewise its steady drift (0.03). Both are fitted; these are their priors.
    """

    def __init__(
        self,
        experiment: Experiment | None = None,
        precision_nm: float = 0.02,
        second_GHz: float | None = None,
        seed: int = 0,
        **aims: Any,
    ) -> None:
        aims |= {"precision_nm": precision_nm, "second_GHz": second_GHz or 0}
        self.record, self.seed = Record(as_experiment(experiment), Aims(**aims)), check_seed(seed)
        self.belief: Belief | None = None
        self.progress: list[list[float]] = []
        """After each batch that has been fitted: the count, and the worst distance's error bar."""
        self.pending: Batch | None = None
        """The batch that was asked for, until it is told."""
        self.stopped_by: str | None = None
        """None while it runs, and then a key of `ENDINGS`, such as "precision" or "hours"."""
        self._results: dict[bool, Reconstruction] = {}

    @property
    def hours(self) -> float:
        """The sum of the dwells that have been told."""
        return math.fsum(batch.hours for batch in self.record.batches)

    def ask(self) -> Batch | None:
        """The next batch, which is the same until it is told; or None at the end."""
        if not (self.pending or self.stopped_by):
            draft = copy.copy(self)  # so that an interruption leaves nothing half done
            with one_thread():
                step = draft._next() if self.record.batches else draft._first()
            if isinstance(step, str):
                draft.stopped_by = step
            else:
                draft.pending = step
            vars(self).update(vars(draft))
        return self.pending

    def tell(self, batch: Batch, dk_aN_per_nm: ArrayLike) -> None:
        """Keep one reading for each point of the batch, in its order. A refusal changes nothing."""
        self._check_awaited(batch)
        try:
            readings: Array = np.ma.filled(np.ma.array(dk_aN_per_nm, float, copy=True), np.nan)
        except (TypeError, ValueError):
            raise InputError("dk_aN_per_nm must be numbers, one for each point.") from None
        if readings.shape != batch.x_nm.shape:
            raise InputError(
                f"Batch {batch.number} has {batch.x_nm.size} points, but the readings have shape "
                f"{readings.shape}. Give one for each point, in a flat list in the batch's order."
            )
        if (missing := np.flatnonzero(~(np.abs(readings) < 1e12))).size:
            raise InputError(
                f"{missing.size} readings of batch {batch.number} are missing or overloaded, the "
                f"first at point {missing[0] + 1}. Measure those, and tell the whole batch again."
            )
        thermal = noise_aN_per_nm(batch.experiment.replace(averaging_s=batch.dwell_s[0]))
        usual = np.std(self.record.readings[0]) if self.record.readings else thermal
        if not _USUAL_SCATTER[0] < readings.std() / usual < _USUAL_SCATTER[1]:
            raise InputError(
                f"The readings scatter by {readings.std():.2g} aN/nm, where about {usual:.2g} is "
                "expected. Check the channel and the unit."
            )
        for told, earlier in zip(self.record.batches, self.record.readings, strict=True):
            if np.array_equal(readings, earlier):
                raise InputError(f"These are the readings of batch {told.number}, told already.")
        self.record.batches.append(batch)
        self.record.readings.append(readings)
        self.pending, self._results = None, {}

    def revise(self, **aims: float) -> None:
        """Change `precision_nm` or `max_hours`, from the next batch on. An ended run may resume."""
        if fixed := aims.keys() - {"precision_nm", "max_hours"}:
            raise InputError(f"Only precision_nm and max_hours can change, not {min(fixed)}.")
        self.record.aims = self.record.aims.replace(**aims)
        self.stopped_by, self._results = None, {}

    def _check_awaited(self, batch: object) -> None:
        """Refuse any batch but the one that was last asked for."""
        if not isinstance(batch, Batch):
            raise InputError("tell takes the batch that ask gave, and then its readings.")
        if any(map(batch.same_points, self.record.batches)):
            raise InputError(f"Batch {batch.number} was told already. Ask for the next one.")
        if not (self.pending and batch.same_points(self.pending)):
            raise InputError("That is not the batch which this campaign asked for. Ask again.")

    @property
    def result(self) -> Reconstruction:
        """From all the readings so far. Each of its doubts is raised as a warning."""
        self.ask()
        if self.belief is None:
            raise InputError("There is no result before the first batch is told.")
        result = self._posterior(brief=True)
        if not result.converged:
            result = self._posterior(brief=False)
        result = with_log(result, self.record, self.belief, self.progress, self.stopped_by)
        for doubt in result.warnings:
            warn(doubt)
        return result

    def _posterior(self, brief: bool) -> Reconstruction:
        assert self.belief
        if brief not in self._results:
            with one_thread():
                self._results[brief] = concluded(self.record, self.belief, self.seed, brief)
        return self._results[brief]

    def _first(self) -> Batch:
        needed_h = hours_needed(e := self.record.experiments[0])
        if batch := survey(self.record, e, self.record.aims.survey_hours or needed_h):
            return batch
        raise InputError(f"max_hours is too short for a survey, which needs {needed_h:.2g} h.")

    def _fit_last_batch(self, rng: Generator) -> None:
        """If it does not show the rings, the belief stays as it was."""
        record, belief = self.record, self.belief
        if belief and record.batches[-1].purpose != "survey":
            belief = located(record, belief, len(record.batches) - 1, rng)
        else:
            before = belief if belief and len(belief.spins) and len(belief.used) > 1 else None
            belief = surveyed(record, before, bool(before and self._out_of_tries(before)), rng)
        if belief is None:
            self.progress = [*self.progress, self.progress[-1]]
            return
        crowded = len(belief.spins) > _MOST_SPINS
        fit, rivals = (fit_of(record, belief), []) if crowded else examined(record, belief, rng)
        self.belief = belief.after(fit, rivals)
        self.progress = [*self.progress, [len(fit), worst_sd_nm(fit, record.aims.precision_nm)]]

    def _next(self) -> Batch | str:
        """The next batch, or the reason to stop."""
        record, count = self.record, len(self.record.batches)
        fitting, choosing = random_stream(self.seed, "chains").spawn(2 * count)[-2:]
        if len(self.progress) < count:
            self._fit_last_batch(fitting)
        belief = self.belief
        assert belief
        if belief.used[-1] < count - 1:
            return self._survey_again(belief)
        fit, sd_nm, aim_nm = fit_of(record, belief), self.progress[-1][1], record.aims.precision_nm
        if len(fit) > _MOST_SPINS:
            return "crowd"
        if batch := longer_survey(record, belief, fit):
            return batch
        if len(fit) < 2 and not belief.rivals:
            if not len(fit) and survey_had_suspects(record, belief, choosing):
                return self._survey_again(belief)
            return "one spin" if len(fit) else "no spin"
        if sd_nm <= _MARGIN * aim_nm and not belief.rivals:
            drawn = self._posterior(brief=True)
            drawn_nm = max(pair.sd_nm for pair in drawn.distances)
            drawn_nm *= 1 if drawn.converged else _UNCONVERGED
            if drawn_nm <= aim_nm:
                return "precision"
            return next_batch(record, belief, fit, aim_nm * sd_nm / drawn_nm, choosing)
        return next_batch(record, belief, fit, _MARGIN * aim_nm, choosing)

    def _out_of_tries(self, belief: Belief) -> bool:
        count, used = len(self.record.batches), belief.used
        return count - used[-1] > _LOST_IN_A_ROW or count - len(used) >= _LOST_IN_ALL

    def _survey_again(self, belief: Belief) -> Batch | str:
        """Where the sample should be by then. A second try is longer: the usual can miss a spin."""
        if self._out_of_tries(belief):
            return "lost"
        record, first = self.record, self.record.batches[belief.used[0]]
        hours = first.hours * (2 if record.batches[-1].purpose == "survey" else 1)
        moved_nm = belief.shift_nm(record, len(record.batches), record.clock_h() + hours)
        centre_nm = first.x_nm.mean() + moved_nm[0], first.y_nm.mean() + moved_nm[1]
        return survey(record, following(first.experiment, moved_nm[2]), hours, centre_nm) or "hours"
