"""Bring the answer to a long run up to date, after each new batch.

The new batch is first placed: the sample may have jumped, and the rings may be lost. Then the same
climb as for a map goes on from the last answer, over all the batches in use.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.special import logsumexp

from spinlib.experiment import Array, Experiment
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.labels import WORKING_BROADENING_MT
from spinlib.lab.engine.pose import Term
from spinlib.lab.fit.forecast import Forecast
from spinlib.lab.fit.least_squares import Fit, downhill, refine
from spinlib.lab.fit.options import Options, check_faults
from spinlib.lab.fit.series import Belief, Series
from spinlib.lab.search import tuning
from spinlib.lab.search.answers import distinct
from spinlib.lab.search.candidates import Search
from spinlib.lab.search.climb import Climb
from spinlib.lab.search.corrections import with_broadening
from spinlib.lab.search.found import search_scan
from spinlib.lab.search.moves import ALL, QUICK
from spinlib.lab.search.places import Places
from spinlib.lab.search.score import Score
from spinlib.lab.search.trials import rings_apart_nm

MOST_SPINS = 8
"""That can be followed."""
FASTEST_DRIFT_NM = 5.0
"""Likewise, in as long as a survey takes."""
SUSPECT_CHI2 = 12.0
"""The least gain of a ring worth keeping in mind. One true ring in some thousands gains less."""

_SURVEY_STARTS = 2  # at rest, and at the likeliest drift. Later batches test the rivals.
_BEYOND_NOISE = 2 / 3  # of a spin's price; one empty survey in a hundred has a suspect at a half
_ROUGH_NM = 0.1  # about a survey's error
_FAR_MOVE_NM = 0.5  # which takes a ring off its points
_FEW_BATCHES = 3
_PLACINGS = 500  # of the sample, that are tried at each multiple of its spread
_LOST_ODDS = 20.0  # the Bayes factor, of noise alone over the rings, at which a batch is lost


def working(e: Experiment) -> Experiment:
    """With a guess at a real label's broadening, if none is stated."""
    is_unknown = e.spin_label != "ideal" and not e.broadening_mT
    return e.replace(broadening_mT=WORKING_BROADENING_MT) if is_unknown else e


def fit_of(series: Series, belief: Belief) -> Fit:
    """A belief as a fit to all the batches that it uses."""
    return series.fit_of(belief, _places(series, belief).box_nm)


def _places(series: Series, belief: Belief) -> Places:
    survey = series.scans[belief.used[0]]
    e = series.experiment(belief.used[0]).replace(broadening_mT=belief.broadening_mT)
    return Places(ForwardModel(e, survey.x_nm, survey.y_nm))


def search_of(series: Series, belief: Belief, fit: Fit, rng: Generator) -> Search:
    """For fits to the same batches as this one."""
    places = Places(fit.data.model)
    stated_mT = series.experiment(belief.used[0]).broadening_mT
    stated = [fit.data.but(model=fit.data.model.broadened(stated_mT)), *fit.problem.maps[1:]]
    return Search(places, Score(stated, places.cells), rng, least_gain=SUSPECT_CHI2)


# Placing a new batch


def surveyed(series: Series, rng: Generator) -> Belief:
    """What the last batch, a survey, shows by itself."""
    index = len(series.scans) - 1
    e = working(series.experiment(index))

    # The choice of points takes the swing to be along x.
    faults = check_faults({"swing_deg": False, "broadening_mT": False, "jump_nm": False})
    options = Options(faults=faults, roughness=series.roughness)
    found = search_scan(series.scans[index], e, options, rng, index, QUICK, _SURVEY_STARTS)
    fit = found.best

    drift_nm = fit.poses[0][:3]
    return Belief(
        used=[index],
        treatments=[fit.data.treatment],
        sign=fit.data.sign if len(fit) else 1,
        broadening_mT=e.broadening_mT,
        spins=fit.spins,
        moves=drift_nm[None] / series.hours(index),
        doubts=list(found.doubts),
        warp={key.name: fit.motion.get(key, 0.0) for key in fit.data.rough if len(fit)},
    )


def located(series: Series, belief: Belief, index: int, rng: Generator) -> Belief | None:
    """With a batch of points in use, where the rings match it best; None if they are not there."""
    unmoved = series.with_batch(belief, index)
    if not len(belief.spins):
        return unmoved

    fit = fit_of(series, belief)
    raised_nm = series.experiment(index).height_nm - fit.data.model.experiment.height_nm
    ahead = Forecast(series, belief, fit, series.middle_h(index)).warped_by(raised_nm)
    batch = _NewBatch(series, unmoved, fit)

    # `middle` takes a state to where the middle of the molecule is during the batch.
    size = fit.spins.size
    middle = ahead.shift.copy()
    middle[:, :size] = np.tile(np.eye(3, fit.problem.per_spin), len(fit)) / len(fit)
    spread = middle @ ahead.covariance @ middle.T
    move_nm = batch.likeliest_move_nm(np.linalg.cholesky(spread), rng)

    # The forecast's own draws differ in shape too. The last molecule stands for a larger jump.
    molecules = ahead.draws(_PLACINGS, rng)
    molecules[..., :3] -= ahead.shift @ ahead.mean
    seen, expected = batch.sigmas(np.vstack([molecules, batch.moved(move_nm[None])]))
    if logsumexp(seen * expected - expected**2 / 2) < np.log(seen.size / _LOST_ODDS):
        return None

    state = ahead.mean + ahead.covariance @ middle.T @ np.linalg.solve(spread, move_nm)
    spins = np.clip(state[:size], fit.priors.low[:size], fit.priors.high[:size])
    keys = [*fit.problem.free_keys, *Term("shift", index).keys]
    moved = series.moved(unmoved, dict(zip(keys, state[size:].tolist(), strict=True)))
    return replace(moved, spins=spins.reshape(fit.spins.shape))


def expected_rings(series: Series, belief: Belief, fit: Fit, index: int) -> Array:
    """What a new batch of points should read, in its own order, if the sample has not jumped."""
    batch = _NewBatch(series, series.with_batch(belief, index), fit)
    rings = batch.data.model.map(fit.spins, batch.pose)
    return belief.sign * fit.amplitudes[0] * batch.data.readings.as_in(series.scans[index], rings)


class _NewBatch:
    """The last batch of a belief, against which the spins of the fit to the others are tried."""

    def __init__(self, series: Series, belief: Belief, fit: Fit) -> None:
        index = belief.used[-1]
        self.fit = fit
        self.data = series.points(belief, [index], fit)
        self.pose = self.data.model.pose(series.motion(belief))

        # However wide the doubt about the sample's place, no spin is tried inside the tip.
        gap_nm = series.experiment(index).height_nm
        self.nearest_z_nm = -gap_nm / 2 - series.shift_nm(belief, index)[2]
        self.noise = series.noise_in_1_s(fit) / series.mean_dwell_s([index]) ** 0.5

    def moved(self, moves_nm: Array) -> Array:
        """The molecule after each of some moves, (moves, n, unknowns)."""
        molecules = np.tile(self.fit.spins, (len(moves_nm), 1, 1))
        molecules[..., :3] += moves_nm[:, None]
        return molecules

    def sigmas(self, molecules: Array) -> tuple[Array, Array]:
        """The SNR with which each molecule shows in the batch, and that with which it should."""
        data = self.data
        molecules = molecules.copy()
        molecules[..., 2] = molecules[..., 2].clip(self.nearest_z_nm, None)
        signals = sum(data.model.rings(spins, self.pose) for spins in molecules.swapaxes(0, 1))
        signals = signals * data.weights
        squares = np.square(signals).sum(axis=1)
        squares -= np.square(data.background.coordinates(signals)).sum(axis=1)

        sizes = np.sqrt(np.maximum(squares, 1e-30))
        seen = np.maximum(signals @ data.values / sizes, 0)
        return seen / self.noise, self.fit.amplitudes[0] * sizes / self.noise

    def likeliest_move_nm(self, root: Array, rng: Generator) -> Array:
        """Under a prior with heavy tails, Student's t, whose covariance has this root."""
        best = np.zeros(3)
        for scales in ((1, 3, 10), (1 / 2,)):
            ways = best + np.vstack([scale * rng.normal(size=(_PLACINGS, 3)) for scale in scales])
            seen, _ = self.sigmas(self.moved(ways @ root.T))
            costs = 6 * np.log1p(np.square(ways).sum(axis=1) / 3) - seen**2
            best = ways[costs.argmin()]
        return root @ best


# Climbing again


def examined(series: Series, belief: Belief, rng: Generator) -> Belief:
    """With the best answer to the batches in use, and the rivals that those have not refuted.

    Points that were chosen under one answer say little about the rest, so each rival is kept in
    mind from batch to batch.
    """
    if len(belief.spins) > MOST_SPINS:
        return belief
    fit = downhill(fit_of(series, belief), _ROUGH_NM)
    fit = downhill(fit_of(series, series.after(belief, fit)))  # under the priors its moves imply
    search = search_of(series, belief, fit, rng)

    # A wide line can stand in for a missed label, so answers are sought at both widths.
    starts = [fit]
    if len(fit) and fit.problem.has_angles:
        starts.append(with_broadening(fit, search.score))
    if _move_is_in_doubt(series, belief):
        still = series.motion(replace(belief, moves=np.zeros_like(belief.moves)))
        starts.append(downhill(fit.but(motion=still), _ROUGH_NM))
    climbs = []
    for start in dict.fromkeys(starts):
        earlier = [downhill(start.but(spins), _ROUGH_NM) for spins in belief.rivals]
        climbs.append(Climb(search, start, earlier).run(ALL))
    best, *others = distinct(min(climbs, key=lambda climb: climb.score).fits)

    rivals: list[Fit] = []
    near_rivals = []
    for other in filter(lambda other: _stands(other, best), others):
        cell_nm = search.places.cell_nm
        if _has_same_rings(other, best, cell_nm):
            near_rivals.append(other)
        elif not any(_has_same_rings(other, rival, cell_nm) for rival in rivals):
            rivals.append(other)

    return replace(
        series.after(belief, best),
        rivals=[_aligned(series, belief, rival, best) for rival in rivals[: tuning.STARTS]],
        near_rivals=[rival.spins for rival in near_rivals],
    )


def _move_is_in_doubt(series: Series, belief: Belief) -> bool:
    """Whether a far move rests on a few batches of points. A wrong spin can mimic one there."""
    points = len(belief.used) - len(belief.treatments)
    moved_nm = np.linalg.norm(series.shift_nm(belief, belief.used[-1]))
    return len(belief.treatments) == 1 and points <= _FEW_BATCHES and bool(moved_nm > _FAR_MOVE_NM)


def _stands(other: Fit, best: Fit) -> bool:
    """A further spin is refuted if it hardly lowers χ², and another place if it fits far worse."""
    if len(other) > len(best):
        return other.excess(best) < -SUSPECT_CHI2
    return len(other) == len(best) and other.excess(best) < tuning.REFUTED_CHI2


def _has_same_rings(one: Fit, other: Fit, within_nm: float) -> bool:
    """Whether two fits have the same spins, but for a shift of them all if they are several."""
    if len(one) != len(other):
        return False
    spins = one.spins.copy()
    if len(one) > 1:
        spins[:, :3] += (other.spins - spins)[:, :3].mean(axis=0)
    return all(rings_apart_nm(other, other.spins, spin).min() < within_nm for spin in spins)


def _aligned(series: Series, belief: Belief, rival: Fit, best: Fit) -> Array:
    """A rival's spins, moved to suit the best fit's shift in the last batch."""
    its_nm, best_nm = (
        series.shift_nm(series.after(belief, fit), belief.used[-1]) for fit in (rival, best)
    )
    spins = rival.spins.copy()
    spins[:, :3] += its_nm - best_nm
    return spins


def kept_fits(series: Series, belief: Belief, rng: Generator) -> tuple[list[Fit], Score]:
    """A belief's best fit and its rivals, and the score that chose among them."""
    fit = fit_of(series, belief)
    score = search_of(series, belief, fit, rng).score
    rivals = [refine(fit.but(spins)) for spins in belief.near_rivals]
    rivals += [downhill(fit.but(spins)) for spins in belief.rivals]
    return [fit, *rivals], score


def survey_had_suspects(series: Series, belief: Belief, rng: Generator) -> bool:
    """Whether the survey alone shows more than noise would.

    With no spin to mark the sample's place, later batches may have refuted that only because the
    sample had moved.
    """
    alone = replace(belief, used=belief.used[:1], moves=belief.moves[:1])
    alone = replace(alone, treatments=belief.treatments[:1])
    fit = fit_of(series, alone)
    climb = Climb(search_of(series, alone, fit, rng), fit).run(QUICK)

    least = _BEYOND_NOISE * climb.search.score.spin_price
    return any(len(other) and -other.excess(fit) > least for other in climb.fits)
