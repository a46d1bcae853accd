"""What a campaign knows, as a few numbers that can be stored, and as one fit of all its readings.

The sample drifts steadily through the whole run, and jumps before each batch. Coordinates are those
at the middle of the first survey. Each survey is a map of the fit, and so are all the other points
of one frequency together.
"""

from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.linalg import block_diag

from spinlib.experiment import Array
from spinlib.lab.bounds import distance_sd_nm, place_covariance
from spinlib.lab.campaign.record import Record
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.points import Points
from spinlib.lab.engine.ring import MOVING
from spinlib.lab.fit.least_squares import Fit, fit_at, refine, stiffened
from spinlib.lab.fit.observed import Observed, Treatment, step_noise
from spinlib.lab.fit.problem import Motion, Problem
from spinlib.lab.search.places import Places
from spinlib.maps import FINE_STEP

_MOST_DRIFT_NM = 1.0  # RMS in one survey, beyond which its rings could not be found
_ROUGH_NM = 0.1  # about a survey's error, across which the first slopes are taken
_SHIFT_OVER_DISTANCE = 3.0  # their error bars
_TRIALS, _WIDER = 500, (1, 3, 10)  # places tried for the sample, at each multiple of its spread
_SURE_CHI2, _LEAST_SEEN = 50.0, 0.25  # a batch is lost if it shows under this share of so much


@dataclass(frozen=True)
class Belief:
    """`used` indexes the batches in the fit, and `treatments` has one for each survey among them.

    `moves` has a row for each: first the drift (nm/h), then the jump before each later one (nm).
    The `doubts` are those of the first survey's search. `rivals` are the spins of other answers.
    """

    used: list[int]
    treatments: list[Treatment]
    sign: int
    broadening_mT: float
    spins: Array
    moves: Array
    doubts: list[str]
    rivals: list[Array] = field(default_factory=list)

    def after(self, fit: Fit, rivals: list[Fit] | None = None) -> "Belief":
        """With the values of a fit to the same batches."""
        moves = fit.problem.moves_of(fit.poses).reshape(-1, 3)
        width_mT = fit.data.model.experiment.broadening_mT
        others = self.rivals if rivals is None else [aligned(rival, fit) for rival in rivals]
        return replace(self, spins=fit.spins, moves=moves, broadening_mT=width_mT, rivals=others)


def aligned(rival: Fit, fit: Fit) -> Array:
    """A rival's spins, moved to suit the other fit's shift of the last batch."""
    m, k = len(fit.poses) - 1, len(MOVING) * (fit.problem.maps[-1].model.batches - 1)
    return rival.spins + (rival.poses - fit.poses)[m, k : k + 3] @ np.eye(3, rival.spins.shape[1])


def _raised_nm(record: Record, belief: Belief) -> Array:
    """How far the tip was raised before each batch. To the fit that is a known jump in z."""
    heights_nm = [record.batches[i].experiment.height_nm for i in belief.used]
    return np.outer(np.diff(heights_nm, prepend=heights_nm[0]), [0, 0, 1])


def _usual_jump_nm(record: Record, belief: Belief) -> float:
    """The stated one, unless most jumps so far were larger."""
    squares = np.square(belief.moves - _raised_nm(record, belief))[1:].mean(axis=1)
    return max(float(np.median([*squares, 0])) ** 0.5, record.aims.jump_nm, 1e-3)


def _link(record: Record, belief: Belief, index: int, end_h: float | None = None) -> Array:
    """From the moves to the `MOVING` pose of a batch, which may be the next, if its end is given.

    A batch that is not yet in use has three more columns, for its own jump.
    """
    first, jumps = belief.used[0], [*belief.used, index].index(index)
    start_h, end_h = record.clock_h(index), end_h or record.clock_h(index + 1)
    origin_h = (record.clock_h(first) + record.clock_h(first + 1)) / 2
    shares = np.zeros((2, max(len(belief.used), jumps + 1)))
    shares[:, 0], shares[0, 1 : jumps + 1] = ((start_h + end_h) / 2 - origin_h, end_h - start_h), 1
    return np.insert(np.kron(shares, np.eye(3)), MOVING.index("swing_deg"), 0, axis=0)


def shift_nm(record: Record, belief: Belief, index: int, end_h: float | None = None) -> Array:
    """Where the sample itself was in the middle of a batch, or is expected to be."""
    own = (belief.moves - _raised_nm(record, belief)).ravel()
    return _link(record, belief, index, end_h)[:3, : own.size] @ own


def with_batch_at(record: Record, belief: Belief, index: int, found_nm: Array | None) -> Belief:
    """With one more batch in use, in which the sample had this shift, or else made no jump."""
    jump_nm = np.zeros(3) if found_nm is None else found_nm - shift_nm(record, belief, index)
    more = replace(belief, used=[*belief.used, index])
    return replace(more, moves=np.vstack([belief.moves, jump_nm + _raised_nm(record, more)[-1]]))


def _motion(record: Record, belief: Belief, links: Array, sharpness_nm: Array) -> Motion:
    """A move far beyond the usual size widens its own prior, which gives that heavy tails."""
    means, usual = _raised_nm(record, belief), np.ones(len(belief.used))
    usual *= _usual_jump_nm(record, belief)
    survey_h = record.batches[belief.used[0]].hours
    usual[0] = np.clip(record.aims.drift_nm_per_h, 1e-6, _MOST_DRIFT_NM / survey_h)
    sds = np.maximum(usual, np.abs(belief.moves - means).max(axis=1) / 2).repeat(3)
    sharpness = np.tile(sharpness_nm, len(usual)) / np.abs(links).max(axis=0)
    return Motion(links, means.ravel(), sds, sharpness)


def _observed(record: Record, belief: Belief, indices: list[int], like: ForwardModel) -> Observed:
    """Some batches of scattered points. Their noise is then that of a dwell of one second."""
    batches = [record.batches[i] for i in indices]
    fields_mT = np.array([batch.experiment.b_ext_mT for batch in batches])
    e = like.experiment.replace(f_mw_GHz=batches[0].experiment.f_mw_GHz, b_ext_mT=fields_mT.max())
    tips = [np.c_[b.x_nm, b.y_nm, record.times(b.dwell_s)] for b in batches]
    model = Points(e, tips, fields_mT.max() - fields_mT, like.softened)
    values = np.hstack([record.readings[i] for i in indices])[None]
    sureness = np.sqrt(np.hstack([batch.dwell_s for batch in batches]))[None]
    return Observed(model, values, sign=belief.sign, sureness=sureness)


def grouped(record: Record, belief: Belief) -> list[list[int]]:
    """The batches of each map: the surveys first, and then the others by frequency."""

    def key(index: int) -> tuple[bool, int]:
        batch = record.batches[index]
        second = batch.experiment.f_mw_GHz != record.experiments[0].f_mw_GHz
        return (False, index) if batch.purpose == "survey" else (True, second)

    return [list(group) for _, group in groupby(sorted(belief.used, key=key), key)]


def fit_of(record: Record, belief: Belief) -> Fit:
    """With no spin yet to measure the amplitude, it is held at the prediction."""
    groups, maps = grouped(record, belief), list[Observed]()
    e = record.batches[belief.used[0]].experiment.replace(broadening_mT=belief.broadening_mT)
    for (index,), treatment in zip(groups, belief.treatments, strict=False):
        scan = record.scan(index)
        model = ForwardModel(e, scan.x_nm, scan.y_nm).for_fitting(
            step_noise(scan.dk_aN_per_nm) or 1
        )
        maps.append(Observed(model, scan.dk_aN_per_nm, treatment, sign=belief.sign))
    maps += [_observed(record, belief, group, maps[0].model) for group in groups[len(maps) :]]
    maps = [data.but(amplitude=None if len(belief.spins) else 1.0) for data in maps]

    links: Array = np.zeros((len(groups), max(map(len, groups)), len(MOVING), belief.moves.size))
    for m, group in enumerate(groups):
        links[m, : len(group)] = [_link(record, belief, index) for index in group]
    links = links.reshape(len(groups), -1, belief.moves.size)
    free, model = np.asarray(links.any(axis=2)), maps[0].model
    motion = _motion(record, belief, links[free], model.sharpness_nm)
    problem = Problem(tuple(maps), Places(model, None).box_nm, free, motion=motion)
    return fit_at(problem, belief.spins, links @ belief.moves.ravel())


def settled(fit: Fit, iterations: int = 10) -> Fit:
    """Downhill by the rings' broad shape, and then by their detail."""
    rough = max(_ROUGH_NM / fit.data.model.sharpness_nm[0], 1.0)
    for linewidths in (rough, *[rough / 5] * int(rough > 5), FINE_STEP):
        fit = refine(fit, linewidths, iterations)
    return fit


def smooth_precision(fit: Fit, precision_nm: float) -> Array:
    """With slopes across a batch's uncertain shift: sharper edges help less than they promise.

    Such a step would blur a label's narrow valley, but a label's edges are never so sharp.
    """
    step = _SHIFT_OVER_DISTANCE * precision_nm / fit.data.model.sharpness_nm[0]
    return fit.precision(FINE_STEP if fit.problem.per_spin > 3 else np.clip(step, FINE_STEP, 5))


def worst_sd_nm(fit: Fit, precision_nm: float) -> float:
    """Of the distances, by that Gaussian; NaN if there is none."""
    if len(fit) < 2:
        return np.nan
    covariance = place_covariance(fit, stiffened(smooth_precision(fit, precision_nm)))
    return float(distance_sd_nm(fit.spins[:, :3], covariance).max())


def amplitude_of(fit: Fit, m: int = 0) -> float:
    """Of every spin in one map."""
    return fit.problem.maps[m].amplitude or float(fit.amplitudes[m, 0] if len(fit) else 1)


def survey_noise(record: Record, belief: Belief, fit: Fit) -> float:
    """In a dwell of one second, aN/nm."""
    return float(fit.noises[0] * record.batches[belief.used[0]].dwell_s[0] ** 0.5)


class Forecast(NamedTuple):
    """A Gaussian for the state with one more jump at its end, within the bounds of the spins.

    `shift` takes such a state to the sample's shift in the middle of the next batch.
    """

    fit: Fit
    mean: Array
    covariance: Array
    shift: Array

    def draws(self, count: int, rng: Generator) -> tuple[Array, Array]:
        """Of the spins (count, n, unknowns), and of the shift (count, 3)."""
        states = rng.multivariate_normal(self.mean, self.covariance, 5000, "ignore")
        size, bounds = self.fit.spins.size, self.fit.unknowns
        inside = np.clip(states[:, :size], bounds.low[:size], bounds.high[:size])
        kept = np.argsort(np.abs(inside - states[:, :size]).sum(axis=1), kind="stable")[:count]
        return inside[kept].reshape(count, *self.fit.spins.shape), states[kept] @ self.shift.T


def forecast(
    record: Record, belief: Belief, fit: Fit, index: int, end_h: float, height_nm: float
) -> Forecast:
    """For the next batch, which has the tip at this height."""
    precision = smooth_precision(fit, record.aims.precision_nm)
    jump_nm2 = _usual_jump_nm(record, belief) ** 2 * np.eye(3)
    covariance = block_diag(np.linalg.inv(stiffened(precision)), jump_nm2)
    shift = np.c_[np.zeros((3, fit.spins.size)), _link(record, belief, index, end_h)[:3]]
    raised_nm = height_nm - record.batches[belief.used[-1]].experiment.height_nm
    return Forecast(fit, np.r_[fit.state, 0, 0, raised_nm], covariance, shift)


def located(record: Record, belief: Belief, index: int, rng: Generator) -> Belief | None:
    """With a batch of points in use, where the rings match it best; None if they are not there."""
    fit, unmoved = fit_of(record, belief), with_batch_at(record, belief, index, None)
    if not len(fit):
        return unmoved
    height_nm, size = record.batches[index].experiment.height_nm, fit.spins.size
    ahead = forecast(record, belief, fit, index, record.clock_h(index + 1), height_nm)
    pose = _link(record, belief, index) @ ahead.mean[size:]
    place = ahead.shift.copy()  # of the molecule's middle
    place[:, :size] = np.tile(np.eye(3, fit.spins.shape[1]), len(fit)) / len(fit)
    spread = place @ ahead.covariance @ place.T
    root, data = np.linalg.cholesky(spread), _observed(record, belief, [index], fit.data.model)
    noise, ways = survey_noise(record, belief, fit), np.zeros((1, 3))

    def matches(molecules: Array) -> tuple[Array, Array]:
        """How far each (n, unknowns) shows in the batch, and how far it would at unit amplitude."""
        maps = np.sum([data.model.rings(each, pose) for each in molecules.swapaxes(0, 1)], axis=0)
        sizes = data.sizes(maps)
        return np.maximum(maps * data.weights @ data.values / sizes, 0) / noise, sizes / noise

    for scales in (_WIDER, [1 / 2]):
        ways = ways[0] + np.vstack([scale * rng.normal(size=(_TRIALS, 3)) for scale in scales])
        seen, _ = matches(fit.spins + (ways @ root.T @ np.eye(3, fit.spins.shape[1]))[:, None])
        order = np.argsort(6 * np.log1p(np.square(ways).sum(axis=1) / 3) - seen**2)  # Student's t
        ways, seen = ways[order], seen[order]
    drawn, shifts_nm = ahead.draws(_TRIALS, rng)  # whose shapes differ too
    drawn[..., :3] += (shifts_nm - pose[:3])[:, None]
    seen_in_draws, sizes = matches(drawn)
    expected = (amplitude_of(fit) * np.median(sizes)) ** 2
    if expected > _SURE_CHI2 and max(seen[0], *seen_in_draws) ** 2 < _LEAST_SEEN * expected:
        return None
    state = ahead.mean + ahead.covariance @ place.T @ np.linalg.solve(spread, root @ ways[0])
    spins = np.clip(state[:size], fit.unknowns.low[:size], fit.unknowns.high[:size])
    return replace(unmoved, spins=spins.reshape(len(fit), -1), moves=state[size:].reshape(-1, 3))
