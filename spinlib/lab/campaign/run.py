"""When to survey, when to go on, and when to stop."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from spinlib.errors import InputError, check_seed, unknown_name, warn
from spinlib.experiment import Experiment, as_experiment
from spinlib.lab.bounds import distance_sd_nm, lock_in_cost, place_covariance
from spinlib.lab.campaign import log, steadiness
from spinlib.lab.campaign.focus import next_batch
from spinlib.lab.campaign.measured import as_measured
from spinlib.lab.campaign.questions import question_last_batch
from spinlib.lab.campaign.record import Aims, Batch, Record, Rehearsed, Withdrawn
from spinlib.lab.campaign.surveys import (
    check_survey_can_work,
    hours_needed,
    longer_survey,
    replaces_a_short_survey,
    second_survey,
    survey,
)
from spinlib.lab.doubts import MORE_DRAWS
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.fit.options import check_exact, check_uncertain
from spinlib.lab.fit.roughness import DRIFT
from spinlib.lab.fit.series import Belief
from spinlib.lab.fit.solving import stiffened
from spinlib.lab.posterior.of_series import series_posterior
from spinlib.lab.result import Reconstruction
from spinlib.lab.running import one_thread
from spinlib.lab.search.finding_again import found_again
from spinlib.lab.search.following import (
    MOST_SPINS,
    examined,
    fit_of,
    located,
    survey_had_suspects,
    surveyed,
)
from spinlib.noise import random_stream

# The share of the precision that the fit's Gaussian must reach before chains are run to confirm it.
_MARGIN = 0.975
_MARGIN_FOR_SHARP_LINES = 0.9  # whose chains spread about a tenth more widely than the Gaussian
_UNCONVERGED = 1.04  # by which longer chains may widen the error bars of such brief ones

# In the search for a second spin. Points on a lone ring do not surely show that the sample moves.
_SURVEYS_OF_A_LONE_SPIN = 2
_SURVEYS_IF_MOVING = 4

_READINGS = ("step", "rms")
_FOR_A_CAMPAIGN = "more readings usually cure that, so revise precision_nm downward"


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
        uncertain: Doubts about the apparatus, as in `reconstruct`. The result's error bars include
            them. The campaign measures the tip's warp, by stepping the height. No time can shrink
            the other doubts, so it stops on the error without them.
        exact_apparatus: As in `reconstruct`: by default, only simulated readings have one.
        max_hours: The limit on dwells and moves together (500).
        survey_hours: A survey's length. By default, enough for a ring of the predicted amplitude.
        shortest_dwell_s: The lock-in's, if that is more than five on-off periods.
        overhead_s: Time lost in moving to each point (0).
        jump_nm: How far the sample usually moves between batches, RMS along each axis (0.05).
        drift_nm_per_h: Likewise its steady drift (0.03). Both are fitted; these are their priors.
        travel_nm: How far from zero the stage reaches, along x and along y. 0 is no limit.
    """

    def __init__(
        self,
        experiment: Experiment | None = None,
        precision_nm: float = 0.02,
        second_GHz: float | None = None,
        seed: int = 0,
        *,
        uncertain: Mapping[str, float] | None = None,
        exact_apparatus: bool | None = None,
        **aims: Any,
    ) -> None:
        aims |= {"precision_nm": precision_nm, "second_GHz": second_GHz or 0}
        self.record = Record(
            as_experiment(experiment),
            Aims(**aims),
            check_uncertain(uncertain),
            check_exact(exact_apparatus),
        )
        _check_supported(self.record)
        self.seed = check_seed(seed)
        self.belief: Belief | None = None
        self.progress: list[list[float]] = []
        """After each batch that has been fitted: the count, and the worst distance's error bar."""
        self.pending: Batch | None = None
        """The batch that was asked for, until it is told."""
        self.stopped_by: str | None = None
        """None while it runs, and then a key of `ENDINGS`, such as "precision" or "hours"."""
        self._results: dict[tuple[bool, bool], tuple[Reconstruction, Fit]] = {}

    @property
    def hours(self) -> float:
        """Of the dwells and moves that have been told. They are real, and so count the lock-in."""
        return self.record.clock_h()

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

    def tell(
        self,
        batch: Batch,
        dk_aN_per_nm: ArrayLike,
        *,
        reading: str = "step",
        accept: bool = False,
        **stated: ArrayLike,
    ) -> None:
        """Keep the readings of a batch. A refusal changes nothing.

        Args:
            batch: The one that `ask` gave.
            dk_aN_per_nm: One reading for each point, in the batch's order, or NaN if one is
                missing. With `x_nm` and `y_nm` they may be fewer, and in any order.
            reading: "step", the change that the microwaves make; or "rms", as a lock-in gives it.
            accept: Take readings whose scale or noise is far from what was expected.
            **stated: What was really measured, if not what was asked: `x_nm`, `y_nm`, `dwell_s`
                and `time_s` of each reading, and the `f_mw_GHz`, `b_ext_mT` and `height_nm`.
        """
        self._check_awaited(batch)
        if reading not in _READINGS:
            raise unknown_name("reading", str(reading), _READINGS)

        measured, readings = as_measured(batch, dk_aN_per_nm, stated, self.record.asked)
        if reading == "rms":
            readings *= lock_in_cost(measured.experiment)
        for told, earlier in zip(self.record.batches, self.record.readings, strict=True):
            if np.array_equal(readings, earlier, equal_nan=True):
                raise InputError(f"These are the readings of batch {told.number}, told already.")

        is_rehearsed = isinstance(dk_aN_per_nm, Rehearsed)
        record = self.record.with_batch(batch, measured, readings, is_rehearsed)
        with one_thread():
            question_last_batch(record, self.belief, accept)
        for remark in log.remarks_on(record, len(record.batches) - 1):
            warn(remark)

        self.record = record
        self.pending = None
        self._results = {}

    def undo(self) -> Batch:
        """Take back the last batch that was told, and await it again. Returns that batch.

        Its readings stay in ``record.withdrawn``. The earlier batches are fitted afresh.
        """
        record = self.record
        if not record.batches:
            raise InputError("No batch has been told, so there is none to take back.")

        draft = copy.copy(self)  # so that an interruption leaves nothing half done
        draft.belief = None
        draft.progress = []
        with one_thread():
            for count in range(1, len(record.batches)):
                draft.record = record.until(count)
                draft._fit_last_batch(draft._streams()[0])

        draft.record = record.until(len(record.batches) - 1)
        last = Withdrawn(record.batches[-1], record.readings[-1])
        draft.record.withdrawn = [*record.withdrawn, last]
        draft.pending = record.asked[-1]
        draft.stopped_by = None
        draft._results = {}
        vars(self).update(vars(draft))
        return record.asked[-1]

    def revise(self, **aims: float) -> None:
        """Change `precision_nm` or `max_hours`, from the next batch on. An ended run may resume."""
        fixed = aims.keys() - {"precision_nm", "max_hours"}
        if fixed:
            raise InputError(f"Only precision_nm and max_hours can change, not {min(fixed)}.")
        self.record.aims = self.record.aims.replace(**aims)
        self.stopped_by = None
        self._results = {}

    def _check_awaited(self, batch: object) -> None:
        """Refuse any batch but the one that was last asked for."""
        if not isinstance(batch, Batch):
            raise InputError("tell takes the batch that ask gave, and then its readings.")
        if any(map(batch.same_points, self.record.asked)):
            raise InputError(f"Batch {batch.number} was told already. Ask for the next one.")
        if not (self.pending and batch.same_points(self.pending)):
            raise InputError("That is not the batch which this campaign asked for. Ask again.")

    @property
    def result(self) -> Reconstruction:
        """From all the readings so far. Each of its doubts is raised as a warning."""
        self.ask()
        if self.belief is None:
            raise InputError("There is no result before the first batch is told.")
        record = self.record
        result, fit = self._posterior(brief=True, whole=True)
        if not result.converged:
            result, fit = self._posterior(brief=False, whole=True)

        warnings = (
            *log.doubts_of_ending(record, self.belief, result, self.stopped_by),
            *log.doubts_of_batches(record, self.belief, fit),
            *steadiness.doubts_of_motion(record, self.belief),
            *(doubt.replace(MORE_DRAWS, _FOR_A_CAMPAIGN) for doubt in result.warnings),
        )
        for doubt in warnings:
            warn(doubt)
        return replace(
            result,
            settings=record.aims.changes() | result.settings,
            warnings=warnings,
            campaign=log.log_of(record, self.belief, self.progress, self.stopped_by),
        )

    def _posterior(self, brief: bool, whole: bool) -> tuple[Reconstruction, Fit]:
        """Only the `whole` of it includes the doubts about the apparatus."""
        assert self.belief
        uncertain = self.record.uncertain if whole else {}
        key = brief, bool(uncertain)
        if key not in self._results:
            with one_thread():
                series = self.record.series
                self._results[key] = series_posterior(
                    series, self.belief, uncertain, self.seed, brief
                )
        return self._results[key]

    # Choosing what to do next

    def _first(self) -> Batch:
        e = self.record.experiments[0]
        needed_h = hours_needed(e)
        check_survey_can_work(e, self.record.aims.reach_nm)
        batch = survey(self.record, e, self.record.aims.survey_hours or needed_h)
        if batch is None:
            raise InputError(
                f"max_hours is too short for a survey, which needs {needed_h:.2g} h with the "
                "lock-in counted."
            )
        return batch

    def _next(self) -> Batch | str:
        """The next batch, or the reason to stop."""
        record = self.record
        count = len(record.batches)
        for_fitting, for_choosing = self._streams()
        if len(self.progress) < count:
            self._fit_last_batch(for_fitting)

        belief = self.belief
        assert belief
        if belief.used[-1] < count - 1:  # The last batch did not show the rings.
            return self._survey_again(belief)
        if len(belief.spins) > MOST_SPINS:
            return "crowd"
        if steadiness.is_too_fast(record, belief):
            return "lost"

        fit = fit_of(record.series, belief)
        longer = longer_survey(record, fit) if len(belief.used) == 1 else None
        if longer:
            return longer
        if belief.rivals or len(fit) > 1:
            return self._focus(belief, fit, for_choosing)
        if not len(fit) and survey_had_suspects(record.series, belief, for_choosing):
            return self._survey_again(belief)

        has_moved = steadiness.may_hide_a_spin(record, belief)
        surveys_wanted = _SURVEYS_IF_MOVING if has_moved else _SURVEYS_OF_A_LONE_SPIN
        if len(fit) and len(belief.treatments) < surveys_wanted:
            return self._survey_again(belief)
        if has_moved:
            return "lost"
        return "one spin" if len(fit) else "no spin"

    def _streams(self) -> list[Generator]:
        """Random numbers for fitting the last batch, and for choosing the next."""
        return random_stream(self.seed, "chains").spawn(2 * len(self.record.batches))[-2:]

    def _fit_last_batch(self, rng: Generator) -> None:
        """If it does not show the rings, the belief stays as it was."""
        series = self.record.series
        belief = self.belief
        if belief and self.record.batches[-1].purpose != "survey":
            belief = located(series, belief, len(series.scans) - 1, rng)
        elif belief and not replaces_a_short_survey(self.record, belief):
            is_last_try = steadiness.is_out_of_tries(self.record, belief)
            belief = found_again(series, belief, is_last_try, rng)
        else:
            belief = surveyed(series, rng)

        if belief is None:
            self.progress = [*self.progress, self.progress[-1]]
            return
        self.belief = examined(series, belief, rng)
        fit = fit_of(series, self.belief)

        worst_nm = np.nan
        if len(fit) > 1:
            covariance = place_covariance(fit, stiffened(series.smooth_precision(fit)))
            worst_nm = float(distance_sd_nm(fit.spins[:, :3], covariance).max())
        self.progress = [*self.progress, [len(fit), worst_nm]]

    def _focus(self, belief: Belief, fit: Fit, rng: Generator) -> Batch | str:
        """More points, unless chains confirm that the fit's Gaussian has reached the precision."""
        aim_nm = self.record.aims.precision_nm
        _, gaussian_nm = self.progress[-1]
        margin = _MARGIN if belief.broadening_mT else _MARGIN_FOR_SHARP_LINES
        if belief.rivals or not gaussian_nm <= margin * aim_nm:
            return next_batch(self.record, belief, fit, margin * aim_nm, rng)

        drawn, _ = self._posterior(brief=True, whole=False)
        drawn_nm = log.shrinkable_sd_nm(drawn) * (1 if drawn.converged else _UNCONVERGED)
        if drawn_nm <= aim_nm:
            return "precision"
        return next_batch(self.record, belief, fit, aim_nm * gaussian_nm / drawn_nm, rng)

    def _survey_again(self, belief: Belief) -> Batch | str:
        """Unless too many batches have been lost."""
        if steadiness.is_out_of_tries(self.record, belief):
            return "lost"
        return second_survey(self.record, belief) or "hours"


def _check_supported(record: Record) -> None:
    if record.experiment.height_step_nm:
        raise InputError("A campaign chooses its own heights. Leave out height_step_nm.")
    if DRIFT in record.uncertain:
        raise InputError(
            f"For a campaign give the setting drift_nm_per_h, and no doubt of {DRIFT}."
        )
