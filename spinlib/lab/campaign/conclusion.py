"""A campaign's posterior, the log of where its time went, and the doubts that are its own."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spinlib.checks.lists import listed
from spinlib.experiment import Array
from spinlib.lab.campaign.belief import Belief, amplitude_of, fit_of
from spinlib.lab.campaign.record import Record
from spinlib.lab.campaign.rivals import Examiner
from spinlib.lab.campaign.surveys import SHORTFALL, hours_needed, options_for
from spinlib.lab.doubts import of_amplitude
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.fit.observed import CHANCE_SIGMAS
from spinlib.lab.reconstruct import posterior
from spinlib.lab.result import Log, Reconstruction
from spinlib.lab.search import tuning
from spinlib.noise import random_stream

ENDINGS = {
    "precision": ("every distance is as precise as was asked", ""),
    "no spin": ("no spin shows, though a drift of some nm in a survey would hide one", ""),
    "one spin": ("only one spin shows, though a longer survey could show a faint second", ""),
    "hours": ("max_hours is spent", "Revise it to go on."),
    "stalled": ("more time would hardly help", "Ask for less precision, or give second_GHz."),
    "lost": ("the rings were lost, and not found again", "Check the tip, and start anew."),
    "crowd": ("it shows too many spins to follow", "Scan the whole map, and use reconstruct."),
}
"""Why a campaign may stop; and what to do, if that deserves a warning."""
_CHAINS = 4
_MISSED = 1.1  # times the precision, which the chains' own scatter does not explain
_FOLLOWED_NM = 2.0  # of drift within a survey, which then bends a ring by its own thickness


def concluded(record: Record, belief: Belief, seed: int, brief: bool) -> Reconstruction:
    """The posterior of all the batches in use. Its maps are the surveys among them.

    `brief` chains are not extended to converge.
    """
    rng = random_stream(seed, "chains")
    fit, options = fit_of(record, belief), options_for(record, belief.used[0], broadening=None)
    scans = [record.scan(i) for i in belief.used if record.batches[i].purpose == "survey"]
    e = record.experiments[0].replace(height_nm=fit.data.model.experiment.height_nm)
    maps, spin_price = [(scan, e) for scan in scans], Examiner(fit, rng).spin_price
    result, _ = posterior(fit, maps, options, spin_price, brief, seed, rng, chains=_CHAINS)
    doubts = [*belief.doubts, *(of_amplitude(result, options) if len(fit) else [])]
    doubts += [*_misfits(record, belief, fit), *_too_fast(record, belief), *result.warnings]
    had_h = record.batches[belief.used[0]].hours
    needed_h = hours_needed(record.experiments[0], belief.survey_noise(record, fit))
    if needed_h > SHORTFALL * had_h:
        doubts.append(
            f"The survey lasted {had_h:.2g} h, but at its noise a ring needs {needed_h:.2g} h, so "
            "spins may have been missed. Start anew, with more survey_hours and max_hours."
        )
    return replace(result, settings=record.aims.changes(), warnings=tuple(doubts))


def _misfits(record: Record, belief: Belief, fit: Fit) -> Iterator[str]:
    """Points that scatter more than the survey's did, or whose rings are weaker."""
    for m in range(len(belief.treatments), len(fit.poses)):
        data, ratio = fit.problem.maps[m], fit.noises[m] / belief.survey_noise(record, fit)
        where = f"The points at {data.model.experiment.f_mw_GHz:g} GHz"
        wildest = np.abs(fit.residuals[m]).max() / fit.noises[m]
        if ratio > 1.05 + CHANCE_SIGMAS / np.sqrt(2 * data.freedom) or wildest > CHANCE_SIGMAS + 1:
            yield (
                f"{where} scatter {ratio:.2g} times as much as the survey's noise would have it, "
                f"and the wildest by {wildest:.0f} times their own. Long dwells may be noisier "
                "than short ones, or the sample unsteady, or the spins or the model wrong."
            )
        if (share := amplitude_of(fit, m) / amplitude_of(fit)) < tuning.WEAKEST:
            yield (
                f"{where} show {share:.2f} of the survey's amplitude. Unless b1_mT explains that, "
                "the spins are misplaced."
            )


def _too_fast(record: Record, belief: Belief) -> Iterator[str]:
    speed = float(np.linalg.norm(belief.moves[0]))
    if len(belief.spins) and speed * record.batches[belief.used[0]].hours > _FOLLOWED_NM:
        yield (
            f"The sample drifts by {speed:.2g} nm an hour, which is too fast to follow well: a "
            "survey can miss a spin. Let the instrument settle."
        )
    points = (batch.number for batch in record.batches if batch.purpose != "survey")
    if lost := [number for number in points if number - 1 not in belief.used]:
        yield (
            f"Batch {listed(lost)} did not show the rings where they were expected, or came before "
            "a fresh start, and is left out. The sample jumped, or drifts too fast to follow, or "
            "spin_label or the model is wrong."
        )


def with_log(
    result: Reconstruction,
    record: Record,
    belief: Belief,
    progress: list[list[float]],
    stopped_by: str | None,
) -> Reconstruction:
    """With the tables of its batches and readings, and why it ended. See `Campaign`."""
    hours = f"{sum(batch.hours for batch in record.batches):.3g} h"
    why, advice = ENDINGS.get(stopped_by or "", ("", ""))
    ending = f"The campaign stopped after {hours}: {why}."
    ending = ending if why else f"The campaign has taken {hours}, and is not finished."
    doubts = [f"{ending} {advice}"] if advice else []
    worst_nm = max((pair.sd_nm for pair in result.distances), default=0)
    if stopped_by == "precision" and worst_nm > _MISSED * record.aims.precision_nm:
        doubts.append(
            f"Longer chains put the worst error bar at {worst_nm:.2g} nm, over the precision that "
            "was asked. Revise precision_nm downward to go on."
        )
    if belief.rivals:
        doubts.append(
            "The readings still allow another spin, or one in another place. The error bars leave "
            "that out, so go on measuring."
        )
    log = Log(ending, *_tables(record, belief, progress))
    return replace(result, warnings=(*doubts, *result.warnings), campaign=log)


def _tables(record: Record, belief: Belief, progress: list[list[float]]) -> tuple[dict, dict]:
    batches, count = record.batches, range(len(record.batches))
    unknown, sizes = np.full(3, np.nan), [batch.x_nm.size for batch in batches]
    shifts_nm = [belief.shift_nm(record, i) if i in belief.used else unknown for i in count]
    table: dict[str, Array] = {
        "purpose": np.array([batch.purpose for batch in batches]),
        "f_mw_GHz": np.array([batch.experiment.f_mw_GHz for batch in batches]),
        "b_ext_mT": np.array([batch.experiment.b_ext_mT for batch in batches]),
        "height_nm": np.array([batch.experiment.height_nm for batch in batches]),
        "points": np.array(sizes),
        "hours": np.array([batch.hours for batch in batches]),
        "n_spins": np.array([int(spins) for spins, _ in progress]),
        "distance_sd_nm": np.array([sd_nm for _, sd_nm in progress]),
    }
    table |= {f"shift_{axis}_nm": np.array(shifts_nm)[:, k] for k, axis in enumerate("xyz")}
    readings = {"batch": np.repeat([batch.number for batch in batches], sizes)}
    for name in ("x_nm", "y_nm", "dwell_s"):
        readings[name] = np.hstack([getattr(batch, name) for batch in batches])
    return table, readings | {"dk_aN_per_nm": np.hstack(record.readings)}
