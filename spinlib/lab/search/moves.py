"""The moves of the search. Each proposes other fits than the best so far, one at a time.

A move is for a change that no gradient leads to. Least squares then does the rest.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import combinations

import numpy as np
from scipy.spatial.distance import pdist

from spinlib.experiment import Array
from spinlib.lab.engine.labels import DIPOLAR_NM
from spinlib.lab.fit.evidence import Evidence
from spinlib.lab.fit.least_squares import FEW_ITERATIONS, Fit, downhill, refine
from spinlib.lab.fit.options import MAX_SPINS
from spinlib.lab.search import tuning
from spinlib.lab.search.candidates import Search
from spinlib.lab.search.crowd import stand_out, with_crowd
from spinlib.lab.search.score import (
    cluttered,
    explains,
    falls_short,
    is_faint,
    misfits,
    relative_amplitude,
)
from spinlib.lab.search.trials import (
    at_best_azimuth,
    at_first_frequency,
    close_pairs,
    labels_through,
    matches,
    pair_gains,
    parted,
    rings_apart_nm,
    scattered,
)

Move = Callable[[Search, Fit], Iterator[Fit]]

_WORTH_A_REFIT = 3 * tuning.REFUTED_CHI2  # The other spins may yet make room for such a trial.
_TANGLED_CELLS = 5  # within which two faint rings can trade their thin tops and bottoms
_PAIR_VALUES = 2**24  # of trial rings in memory at once


def add_many(search: Search, fit: Fit) -> Iterator[Fit]:
    """A crowd, if that is what a lone raster leaves."""
    is_lone_raster = len(fit.poses) == 1 and fit.data.model.tips.lines_along
    if not is_lone_raster:
        return
    if cluttered(fit) or (len(fit) > tuning.MANY_SPINS and len(search.candidates(fit).spins) > 1):
        yield with_crowd(search, fit)


def add(search: Search, fit: Fit) -> Iterator[Fit]:
    """One spin more, where the residual looks most like a ring."""
    if len(fit) >= MAX_SPINS:
        return
    for spin in search.candidates(fit).spins:
        more = downhill(fit.replacing([], spin), search.places.cell_nm / 2)
        if not misfits(more):
            yield more
            continue

        # Ever more spins would explain ever less of a map that the model does not fit.
        is_slight = fit.excess(more) < tuning.SLIGHT * more.explained / len(more)
        is_raster = more.data.model.tips.lines_along
        if not is_slight and (not is_raster or stand_out(search, more)[-1]):
            yield more
        return


def drop(search: Search, fit: Fit) -> Iterator[Fit]:
    """Without one of the spins that the others could most nearly stand in for."""
    if not len(fit):
        return
    losses = Evidence(fit).losses
    for n in _one_by_one(fit):  # The Gaussian misjudges a spin that only lowers the amplitude.
        losses[n] = min(losses[n], fit.replacing([n]).excess(fit))
    for n in np.argsort(losses)[: tuning.STARTS]:
        if losses[n] < 2 * search.score.spin_price:
            yield downhill(fit.replacing([n]))


def thin_out(search: Search, fit: Fit) -> Iterator[Fit]:
    """As few of some weak spins as their signal calls for, since they may share their rings."""
    amplitude = relative_amplitude(fit)
    count = round(amplitude * len(fit))
    if amplitude >= tuning.WEAKEST or not 0 < count < len(_one_by_one(fit)) - 1:
        return
    yield downhill(_best_few(search, fit, count))


def halve(search: Search, fit: Fit) -> Iterator[Fit]:
    """Half of the spins, in case every arc is drawn twice.

    A signal stronger than predicted can be shared out so. To drop any one spin is then worse,
    since its arcs would be weaker than the others.
    """
    if len(_one_by_one(fit)) < 4 or relative_amplitude(fit) * tuning.WEAKEST > 1:
        return
    fewer = _best_few(search, fit, len(fit) // 2)
    if fewer.excess(fit) < fit.explained / 4:  # Half of some true spins would lose twice that.
        yield downhill(fewer)


def _best_few(search: Search, fit: Fit, count: int) -> Fit:
    """So many of its spins where they are, after the least missed have gone one by one."""
    while len(fit) > count:
        fit = min((fit.replacing([n]) for n in range(len(fit))), key=search.score)
    return fit


def shift(search: Search, fit: Fit) -> Iterator[Fit]:
    """One spin in another minimum nearby.

    A faint ring's χ² has minima a tenth of a nanometre apart, as its thin top and bottom meet one
    row of pixels or the next. Neither least squares nor the chains cross between them.
    A ring that is thicker than the rows are apart has no such minima.
    """
    model = fit.data.model
    is_thick = 2 * model.sharpness_nm[1] > model.tips.pitch_nm.max()
    if is_thick and not (is_faint(fit) or fit.problem.is_one_run):
        return

    for n in _one_by_one(fit):
        empty = fit.isolating([n])
        own = empty.but(fit.spins[[n]])
        trials = scattered(fit, fit.spins[n], search.places.cell_nm, 3 * tuning.TRIALS, search.rng)
        for other in _other_minima(own, empty, trials):
            if other.excess(own) < _WORTH_A_REFIT:
                yield refine(_in_place_of(fit, n, other.spins[0]))


def _other_minima(own: Fit, empty: Fit, trials: Array) -> Iterator[Fit]:
    """Minima of a single spin, reached from the best trials that lie in no basin yet known.

    A trial within a basin is worse than its minimum by about what the curvature predicts.
    """
    curvature = own.precision()
    gains = matches(empty, np.vstack([own.spins, trials])).gains
    losses = gains[0] - gains[1:]

    def predicted(points: Array, centre: Array) -> Array:
        return np.einsum("ni,ij,nj->n", points - centre, curvature, points - centre)

    def outside(minimum: Fit) -> Array:
        return losses - minimum.excess(own) < predicted(trials, minimum.spins[0]) / 2

    known = own.spins
    is_open = outside(own) & (is_faint(own) | (losses < _WORTH_A_REFIT))
    for _ in range(tuning.STARTS):
        if not is_open.any():
            return
        best = np.flatnonzero(is_open)[losses[is_open].argmin()]
        minimum = refine(empty.but(trials[[best]]), iterations=FEW_ITERATIONS)

        is_open &= outside(minimum) & (predicted(trials, trials[best]) > tuning.REFUTED_CHI2 / 2)
        if minimum.excess(own) < -1 or predicted(known, minimum.spins[0]).min() > 3**2:
            known = np.vstack([known, minimum.spins])
            yield minimum


def relabel(search: Search, fit: Fit) -> Iterator[Fit]:
    """One label with one of its rings as another of its lines, or with another azimuth."""
    if fit.data.model.label.lines == 1:
        return
    for n in _one_by_one(fit):
        spin = fit.spins[n]
        rings_nm = search.places.rings_of(spin, fit.gain)
        trials = np.concatenate([labels_through(fit, search.places, ring) for ring in rings_nm])
        trials = trials.reshape(-1, spin.size)
        is_other = rings_apart_nm(fit.alone(0), trials, spin) > search.places.cell_nm
        trials = np.vstack([spin, trials[is_other]])

        empty = fit.isolating([n])
        gains = matches(empty, trials, at_first_frequency(fit)).gains
        best = 1 + np.argsort(-gains[1:])[:2]
        near_enough = best[gains[best] > gains[0] - _WORTH_A_REFIT - tuning.SLIGHT * gains[0]]
        starts = [at_best_azimuth(empty, search.places, one) for one in trials[[0, *near_enough]]]
        yield from _tried_for(search, fit, n, empty, starts)


def _tried_for(
    search: Search, fit: Fit, n: int, empty: Fit, starts: Iterable[Array]
) -> Iterator[Fit]:
    """Refits with spin n at each of some starts, if alone it ends elsewhere and nearly as well."""
    own = empty.but(fit.spins[[n]])

    def is_elsewhere(spin: Array) -> bool:
        return bool(rings_apart_nm(fit, spin[None], fit.spins[n])[0] > search.places.cell_nm)

    for start in filter(is_elsewhere, starts):
        other = downhill(empty.but(start[None]), iterations=FEW_ITERATIONS)
        is_near = other.excess(own) < _WORTH_A_REFIT + tuning.SLIGHT * own.explained
        if is_near and is_elsewhere(other.spins[0]):
            yield downhill(_in_place_of(fit, n, other.spins[0]))


def reseat(search: Search, fit: Fit) -> Iterator[Fit]:
    """One label wherever else the filter would put it, if the others were all there is."""
    if fit.data.model.label.lines == 1 or not (is_faint(fit) or _leaves_more(search, fit)):
        return
    for n in _one_by_one(fit):
        empty = fit.isolating([n])
        spins = search.candidates(empty).spins
        elsewhere = spins[rings_apart_nm(fit, spins, fit.spins[n]) > search.places.cell_nm]
        yield from _tried_for(search, fit, n, empty, elsewhere[:2])


def merge(search: Search, fit: Fit) -> Iterator[Fit]:
    """One spin afresh, in place of two that may be sharing its rings."""
    for gone in _suspect_pairs(fit, search.places.cell_nm, is_doubtful=falls_short(fit)):
        for spin in search.candidates(fit.isolating(gone)).spins[:1]:
            fewer = fit.replacing(gone, spin)
            if fewer.excess(fit) < fit.explained / len(fit) / 2:
                yield downhill(fewer, search.places.cell_nm / 2)


def split(search: Search, fit: Fit) -> Iterator[Fit]:
    """Two spins afresh, in place of one that is too strong, or of two that share their rings.

    Two rings side by side look much like two of slightly different size, or like a single one.
    """
    is_doubtful = is_faint(fit) or (fit.data.model.label.lines > 1 and _leaves_more(search, fit))
    groups = _suspect_pairs(fit, search.places.cell_nm, is_doubtful)
    has_spare_amplitude = (relative_amplitude(fit) - 1) * len(fit) > 1 / 4
    if has_spare_amplitude or (len(fit) == 1 and is_faint(fit)):
        groups += [[n] for n in _one_by_one(fit)]

    for gone in groups:
        empty = fit.isolating(gone, share=1 if len(gone) == 2 else tuning.WEAKEST)
        other = fit.replacing(gone, _best_pair(search, empty, fit.spins[gone]).spins)
        if other.excess(fit) < _WORTH_A_REFIT:
            yield refine(other)


def rejoin(search: Search, fit: Fit) -> Iterator[Fit]:
    """Two spins afresh, each with one's arc on one side and the other's on the opposite side.

    A long sweep washes out a ring's sides, and a rod's long rings leave the map at both ends.
    Either leaves two arcs, which pair up almost as well wrongly.
    """
    if fit.data.model.label.lines > 1:
        return
    swing = np.radians(fit.poses[0][-1])
    directions = np.array([[np.cos(swing), np.sin(swing)], [-np.sin(swing), np.cos(swing)]])

    for pair in map(list, combinations(_one_by_one(fit), 2)):
        for direction, share in zip(directions, search.places.radius_shares, strict=True):
            spins = _with_arcs_traded(search, fit.spins[pair], direction, share)
            if np.linalg.norm(spins - fit.spins[pair], axis=1).max() < fit.steps[1] / 2:
                continue
            other = fit.replacing(pair, spins)
            if other.excess(fit) < fit.explained / len(fit) / 2:
                yield downhill(other)


def _with_arcs_traded(search: Search, spins: Array, direction: Array, share: float) -> Array:
    """Two spins whose rings trade their rear arcs. Along `direction` they have this `share` of
    their larger radius.
    """
    centres_nm = spins[:, :2] @ direction
    radii_nm = share * search.places.radius_nm(spins[:, 2])
    fronts_nm = centres_nm + radii_nm
    rears_nm = (centres_nm - radii_nm)[::-1]

    traded = spins.copy()
    traded[:, :2] += np.outer((fronts_nm + rears_nm) / 2 - centres_nm, direction)
    traded[:, 2] = search.places.depth_nm((fronts_nm - rears_nm) / 2 / share)
    return traded


def _best_pair(search: Search, empty: Fit, spins: Array) -> Fit:
    """From many trials around one or two spins."""
    count = min(8 * tuning.TRIALS, _PAIR_VALUES // empty.data.values.size)
    trials = parted(empty, spins, search.places.cell_nm, count, search.rng)
    gains = pair_gains(empty, trials)
    if len(spins) == 2:  # The pair as it is needs no trial.
        near_nm = rings_apart_nm(empty, spins[:1], spins[1])[0] / 4
        first, second = (rings_apart_nm(empty, trials, spin) < near_nm for spin in spins)
        gains[np.outer(first, second) | np.outer(second, first)] = -np.inf

    pairs = []
    for _ in range(tuning.STARTS):
        pair = list(np.unravel_index(gains.argmax(), gains.shape))
        start = np.array([at_best_azimuth(empty, search.places, one) for one in trials[pair]])
        pairs.append(downhill(empty.but(start), iterations=FEW_ITERATIONS))
        gains[pair] = -np.inf
        gains[:, pair] = -np.inf
    return min(pairs, key=lambda pair: pair.excess(empty))


def _suspect_pairs(fit: Fit, cell_nm: float, is_doubtful: bool) -> list[list[int]]:
    """Those that may be shared out wrongly, the closest first."""
    if len(fit) < 2:
        return []
    if fit.data.model.label.lines == 1:
        sharpness_nm = fit.data.model.sharpness_nm
        within_nm = (_TANGLED_CELLS if is_doubtful else 2) * cell_nm
        close = close_pairs(fit.spins, sharpness_nm, within_nm / sharpness_nm[0])
        return close.tolist()[: tuning.MANY_SPINS]

    pairs = np.transpose(np.triu_indices(len(fit), 1))
    apart_nm = pdist(fit.spins[:, :3])
    count = int(np.count_nonzero(apart_nm < DIPOLAR_NM))  # Few true labels are so close.
    if is_doubtful and len(fit) <= tuning.MANY_SPINS:
        count = max(count, len(fit) - 1)
    return pairs[np.argsort(apart_nm)[: min(count, tuning.MANY_SPINS)]].tolist()


def _leaves_more(search: Search, fit: Fit) -> bool:
    """Whether the residual holds anything beyond noise."""
    return not explains(fit) or bool((search.candidates(fit).gains > search.score.even_price).any())


def _one_by_one(fit: Fit) -> range:
    """Every spin, unless there are too many to try."""
    return range(len(fit) if len(fit) <= tuning.MANY_SPINS else 0)


def _in_place_of(fit: Fit, n: int, spin: Array) -> Fit:
    spins = fit.spins.copy()
    spins[n] = spin
    return fit.but(spins)


ONLY_ONCE = {add_many}
"""In a climb, since it is slow and goes on by itself for as long as it gains."""
QUICK: tuple[Move, ...] = (add_many, add, relabel, drop, merge, halve)
"""The moves that find the count. They are enough to compare starts, and to measure faults."""
ALL: tuple[Move, ...] = (*QUICK, shift, reseat, split, thin_out, rejoin)
