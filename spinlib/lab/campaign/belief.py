"""What a campaign knows, as a few numbers that can be stored, and as one fit of all its readings.

The sample drifts steadily through the whole run, and jumps before each batch. Coordinates are those
at the middle of the first survey. Each survey is a map of the fit, and so are all the other points
of one frequency together.
"""

from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np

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
        others = self.rivals if rivals is None else [_aligned(rival, fit) for rival in rivals]
        return replace(self, spins=fit.spins, moves=moves, broadening_mT=width_mT, rivals=others)

    def raised_nm(self, record: Record) -> Array:
        """How far the tip was raised before each batch. To the fit that is a known jump in z."""
        heights_nm = [record.batches[i].experiment.height_nm for i in self.used]
        return np.outer(np.diff(heights_nm, prepend=heights_nm[0]), [0, 0, 1])

    def usual_jump_nm(self, record: Record) -> float:
        """The stated one, unless most jumps so far were larger."""
        squares = np.square(self.moves - self.raised_nm(record))[1:].mean(axis=1)
        return max(float(np.median([*squares, 0])) ** 0.5, record.aims.jump_nm, 1e-3)

    def pose_link(self, record: Record, index: int, end_h: float | None = None) -> Array:
        """From the moves to the `MOVING` pose of a batch; of the next, if its end is given.

        A batch that is not yet in use has three more columns, for its own jump.
        """
        first, jumps = self.used[0], [*self.used, index].index(index)
        start_h, end_h = record.clock_h(index), end_h or record.clock_h(index + 1)
        origin_h = (record.clock_h(first) + record.clock_h(first + 1)) / 2
        shares = np.zeros((2, max(len(self.used), jumps + 1)))
        shares[:, 0] = (start_h + end_h) / 2 - origin_h, end_h - start_h
        shares[0, 1 : jumps + 1] = 1
        return np.insert(np.kron(shares, np.eye(3)), MOVING.index("swing_deg"), 0, axis=0)

    def shift_nm(self, record: Record, index: int, end_h: float | None = None) -> Array:
        """Where the sample itself was in the middle of a batch, or is expected to be."""
        own = (self.moves - self.raised_nm(record)).ravel()
        return self.pose_link(record, index, end_h)[:3, : own.size] @ own

    def with_batch_at(self, record: Record, index: int, found_nm: Array | None) -> "Belief":
        """With one more batch in use, in which the sample had this shift, or else made no jump."""
        jump_nm = np.zeros(3) if found_nm is None else found_nm - self.shift_nm(record, index)
        more = replace(self, used=[*self.used, index])
        return replace(more, moves=np.vstack([self.moves, jump_nm + more.raised_nm(record)[-1]]))

    def survey_noise(self, record: Record, fit: Fit) -> float:
        """In a dwell of one second, aN/nm."""
        return float(fit.noises[0] * record.batches[self.used[0]].dwell_s[0] ** 0.5)

    def observed_points(self, record: Record, indices: list[int], like: ForwardModel) -> Observed:
        """Some batches of scattered points. Their noise is then that of a dwell of one second."""
        batches = [record.batches[i] for i in indices]
        fields_mT = np.array([batch.experiment.b_ext_mT for batch in batches])
        f_mw_GHz, most_mT = batches[0].experiment.f_mw_GHz, fields_mT.max()
        e = like.experiment.replace(f_mw_GHz=f_mw_GHz, b_ext_mT=most_mT)
        tips = [np.c_[b.x_nm, b.y_nm, record.times(b.dwell_s)] for b in batches]
        model = Points(e, tips, most_mT - fields_mT, like.softened)
        values = np.hstack([record.readings[i] for i in indices])[None]
        sureness = np.sqrt(np.hstack([batch.dwell_s for batch in batches]))[None]
        return Observed(model, values, sign=self.sign, sureness=sureness)


def _aligned(rival: Fit, fit: Fit) -> Array:
    """A rival's spins, moved to suit the other fit's shift of the last batch."""
    m, k = len(fit.poses) - 1, len(MOVING) * (fit.problem.maps[-1].model.batches - 1)
    return rival.spins + (rival.poses - fit.poses)[m, k : k + 3] @ np.eye(3, rival.spins.shape[1])


def _motion(record: Record, belief: Belief, links: Array, sharpness_nm: Array) -> Motion:
    """A move far beyond the usual size widens its own prior, which gives that heavy tails.

    The drift's is also as wide as the sample's mean speed, or a fast one would pass for jumps.
    """
    means, first, last = belief.raised_nm(record), belief.used[0], belief.used[-1]
    usual = np.full(len(belief.used), belief.usual_jump_nm(record))
    since_h = record.clock_h(last + 1) - record.clock_h(first)
    speed = max(record.aims.drift_nm_per_h, *np.abs(belief.shift_nm(record, last)) / since_h)
    usual[0] = np.clip(speed, 1e-6, _MOST_DRIFT_NM / record.batches[first].hours)
    sds = np.maximum(usual, np.abs(belief.moves - means).max(axis=1) / 2).repeat(3)
    sharpness = np.tile(sharpness_nm, len(usual)) / np.abs(links).max(axis=0)
    return Motion(links, means.ravel(), sds, sharpness)


def _grouped(record: Record, belief: Belief) -> list[list[int]]:
    """The batches of each map: the surveys first, and then the others by frequency."""

    def key(index: int) -> tuple[bool, int]:
        batch = record.batches[index]
        second = batch.experiment.f_mw_GHz != record.experiments[0].f_mw_GHz
        return (False, index) if batch.purpose == "survey" else (True, second)

    return [list(group) for _, group in groupby(sorted(belief.used, key=key), key)]


def fit_of(record: Record, belief: Belief) -> Fit:
    """With no spin yet to measure the amplitude, it is held at the prediction."""
    groups, maps = _grouped(record, belief), list[Observed]()
    e = record.batches[belief.used[0]].experiment.replace(broadening_mT=belief.broadening_mT)
    for (index,), treatment in zip(groups, belief.treatments, strict=False):
        scan = record.scan(index)
        noise = step_noise(scan.dk_aN_per_nm) or 1
        model = ForwardModel(e, scan.x_nm, scan.y_nm).for_fitting(noise)
        maps.append(Observed(model, scan.dk_aN_per_nm, treatment, sign=belief.sign))
    maps += [belief.observed_points(record, group, maps[0].model) for group in groups[len(maps) :]]
    maps = [data.but(amplitude=None if len(belief.spins) else 1.0) for data in maps]

    links: Array = np.zeros((len(groups), max(map(len, groups)), len(MOVING), belief.moves.size))
    for m, group in enumerate(groups):
        links[m, : len(group)] = [belief.pose_link(record, index) for index in group]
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
