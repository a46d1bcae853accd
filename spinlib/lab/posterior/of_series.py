"""The posterior of a long run of batches. Its maps are the surveys among them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from spinlib.checks.lists import plural
from spinlib.lab import doubts
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.fit.noise import CHANCE_SIGMAS
from spinlib.lab.fit.options import Options
from spinlib.lab.fit.series import Belief, Series
from spinlib.lab.posterior.drawn import Chains
from spinlib.lab.posterior.whole import posterior
from spinlib.lab.result import Reconstruction
from spinlib.lab.search import tuning
from spinlib.lab.search.following import kept_fits
from spinlib.noise import random_stream

_MOST_NAMED = 5


def series_posterior(
    series: Series, belief: Belief, uncertain: Mapping[str, float], seed: int, brief: bool
) -> tuple[Reconstruction, Fit]:
    """With its warnings, and the fit at its centre. `brief` chains are not extended to converge."""
    rng = random_stream(seed, "chains")
    fits, score = kept_fits(series, belief, rng)

    e = series.experiment(belief.used[0])
    stated = [(series.scans[index], e) for index in belief.used if series.scans[index].is_raster]
    options = Options(uncertain=uncertain, roughness=series.roughness)
    chains = Chains(extend=not brief)
    result, fit = posterior(fits, score, stated, options, chains, seed, rng)

    warnings = list(belief.doubts)
    if len(fit):
        warnings += doubts.of_amplitude(result, options)
    for m in range(len(stated), len(fit.poses)):
        warnings += _of_points(series, fit, m)
    warnings += doubts.of_spins(result, fit)
    return replace(result, warnings=tuple(warnings)), fit


def _of_points(series: Series, fit: Fit, m: int) -> Iterator[str]:
    """Points that were left out, that scatter more than the survey's, or whose rings are weaker."""
    data = fit.problem.maps[m]
    where = f"points at {data.model.experiment.f_mw_GHz:g} GHz"
    yield from data.readings.remarks

    spikes = len(data.treatment.spikes)
    if spikes:
        places_nm = data.model.places_nm()[:2].reshape(2, -1).T[list(data.treatment.spikes)]
        named = ", ".join(f"({x_nm:.2f}, {y_nm:.2f})" for x_nm, y_nm in places_nm[:_MOST_NAMED])
        yield (
            f"Among the {where}, the fit leaves out {spikes} wild {plural('reading', spikes)}, "
            f"{'among them those ' if spikes > _MOST_NAMED else ''}at {named} nm."
        )

    ratio = series.noise_in_1_s(fit, m) / series.noise_in_1_s(fit)
    wildest = np.abs(fit.residuals[m]).max() / fit.noises[m]
    if ratio > 1.05 + CHANCE_SIGMAS / np.sqrt(2 * data.freedom) or wildest > CHANCE_SIGMAS + 1:
        yield (
            f"The {where} scatter {ratio:.2g} times as much as the survey's noise would have it, "
            f"and the wildest by {wildest:.0f} times their own. Long dwells may be noisier "
            "than short ones, or the sample unsteady, or the spins or the model wrong."
        )

    share = fit.amplitudes[m] / (fit.amplitudes[0] or 1)
    if share < tuning.WEAKEST:
        yield (
            f"The {where} show {share:.2f} of the survey's amplitude. Unless b1_mT explains that, "
            "the spins are misplaced."
        )
