"""Make many trial spins, and judge each against what a fit leaves, without fitting it."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from spinlib import magnet
from spinlib.experiment import Array, Experiment
from spinlib.lab.engine.compiled import call, compiled, f32, with_fixed_types
from spinlib.lab.engine.labels import evenly_split, offsets_of
from spinlib.lab.engine.ring import Kit
from spinlib.lab.fit.least_squares import COARSE_STEP, Fit
from spinlib.lab.fit.likelihood import Terms, add_to_sums, terms_of
from spinlib.lab.fit.observed import Observed
from spinlib.lab.running import side_by_side
from spinlib.lab.search.places import Places

_FINEST_SPLITTING_MT = 0.12  # Least squares goes on from this near, however sharp the lines are.
_AZIMUTHS = 9
_LEAST_LEFT = 1e-3  # of a ring by its background: less would be lost in single precision


# Judging


class Matches(NamedTuple):
    """For each trial's signal s and a residual r, both over the noise: s·r and s·s."""

    products: Array
    squares: Array

    @property
    def gains(self) -> Array:
        """The fall in χ² if the trial were added."""
        return 2 * self.products - self.squares

    @property
    def sigmas(self) -> Array:
        """The root of that fall if it had its own best strength; negative for a negative one."""
        return self.products / np.sqrt(self.squares + 1e-30)


@with_fixed_types
@compiled
def _match_each(kit: Kit, terms: Terms, pose: Array, trials: Array, out: Array) -> None:
    blank = np.zeros(terms.values.size, f32)
    for n in range(len(trials)):
        ring = np.zeros(blank.size, f32)
        call(kit.code, (kit, pose, trials[n], 1.0, ring))
        sums = np.zeros(2 + terms.which.size)
        add_to_sums(terms, blank, ring, sums)

        taken = 0.0
        for t in range(2, sums.size):
            taken += sums[t] ** 2
        out[n, 0] = sums[1]
        out[n, 1] = max(sums[0] - taken, _LEAST_LEFT * sums[0])


def matches_in(data: Observed, pose: Array, trials: Array, targets: Sequence[Array]) -> Matches:
    """Of trials (targets, n, unknowns) with their own weighted targets, at a noise of 1."""
    terms = terms_of(data)
    out = np.empty((*trials.shape[:2], 2))

    trials = np.array(trials, float, order="C")
    likely_z_nm = np.median(trials[..., 2], axis=1)
    half = trials.shape[1] // 2
    parts = np.s_[:half, half:] if len(targets) == 1 else [np.s_[:]]  # for a second core

    tasks = []
    for own, z_nm, target, rows in zip(trials, likely_z_nm, targets, out, strict=True):
        kit = data.model.kit_for(own[:, :3], pose, z_nm)
        own_terms = terms._replace(values=data.unweighted(target).astype(f32))
        tasks += [(kit, own_terms, pose, own[some], rows[some]) for some in parts]

    side_by_side(lambda task: _match_each(*task), tasks)
    return Matches(out[..., 0], out[..., 1])


def matches(fit: Fit, trials: Array, maps: Iterable[int] | None = None) -> Matches:
    """Of trials (n, unknowns) at the fit's amplitudes, in all of its maps or in some."""
    products = np.zeros(len(trials))
    squares = np.zeros(len(trials))
    for m in range(len(fit.poses)) if maps is None else maps:
        own = matches_in(fit.problem.maps[m], fit.poses[m], trials[None], [fit.residuals[m]])
        scale = (fit.amplitudes[m] or 1) / fit.noises[m]
        products += scale * own.products[0] / fit.noises[m]
        squares += scale**2 * own.squares[0]
    return Matches(products, squares)


def pair_gains(fit: Fit, trials: Array) -> Array:
    """The fall in χ² if each two of the trials were added together, (n, n)."""
    products = np.zeros(len(trials))
    overlaps = np.zeros((len(trials), len(trials)))
    for m in at_first_frequency(fit):
        data = fit.problem.maps[m]
        rings = data.model.rings(trials, fit.poses[m])
        rings *= (data.weights * fit.amplitudes[m] / fit.noises[m]).astype(f32)
        background = data.background.coordinates(rings)
        products += rings @ fit.residuals[m].astype(f32) / fit.noises[m]
        overlaps += rings @ rings.T - background @ background.T

    gains = 2 * products - np.diag(overlaps)
    return gains + gains[:, None] - 2 * overlaps


def at_first_frequency(fit: Fit) -> list[int]:
    """The maps in which a label's azimuth need not be known, since it trades against its depth."""
    frequencies_GHz = [data.model.experiment.f_mw_GHz for data in fit.problem.maps]
    return [m for m, f_GHz in enumerate(frequencies_GHz) if f_GHz == frequencies_GHz[0]]


# Spins near a given one


def polished(
    places: Places,
    data: Observed,
    pose: Array,
    rings_nm: Array,
    targets: Sequence[Array],
    reach_nm: float,
    rng: Generator,
    count: int,
) -> Array:
    """For each apparent place (n, 3), the single ring that best matches its own target.

    So many are tried within `reach_nm`, and then half as many close to the best of those.
    """
    one_line = data.but(model=places.one_line)
    for own_reach_nm, own_count in ((reach_nm, count), (reach_nm / 3, count // 2)):
        moves_nm = own_reach_nm * rng.uniform(-1, 1, (len(rings_nm), own_count + 1, 3))
        z_nm = rings_nm[:, 2:]
        radii_nm = places.radius_nm(z_nm)
        moves_nm[..., 2] = places.depth_nm(radii_nm + moves_nm[..., 2]) - z_nm
        moves_nm[:, 0] = 0

        trials = rings_nm[:, None] + moves_nm
        if not data.model.label.angles:
            trials = np.clip(trials, *places.box_nm)
        best = matches_in(one_line, pose, trials, targets).sigmas.argmax(axis=1)
        rings_nm = trials[range(len(trials)), best]
    return rings_nm


def scattered(fit: Fit, spin: Array, cell_nm: float, count: int, rng: Generator) -> Array:
    """Spins around one, on every scale from a linewidth to a few cells. They keep its azimuth."""
    steps = np.array([unknown.step for unknown in fit.problem.of_a_spin])
    steps[4:] = 0
    linewidths = np.geomspace(min(cell_nm / 8 / steps[0], 1), 2 * cell_nm / steps[0], count)
    trials = rng.normal(spin, linewidths[:, None] * steps)
    return _within_bounds(fit, trials)


def parted(fit: Fit, spins: Array, cell_nm: float, count: int, rng: Generator) -> Array:
    """Trials for a pair in place of one or two spins.

    The readings fix the middle of the pair far better than how it is parted. So trials come on
    opposite sides of that middle, and some lie along each axis.
    """
    middle = spins.mean(axis=0)
    steps = np.array([unknown.step for unknown in fit.problem.of_a_spin])
    linewidths = np.geomspace(1 / 2, 4 * cell_nm / steps[0], count // 16)
    along_axes = np.multiply.outer(linewidths, np.diag(steps)[:3]).reshape(-1, steps.size)

    others = scattered(fit, middle, 2 * cell_nm, count // 2 - len(along_axes), rng) - middle
    others[::2] += spins[0] - middle
    away = np.vstack([along_axes, others])
    return _within_bounds(fit, np.vstack([middle + away, middle - away]))


def _within_bounds(fit: Fit, trials: Array) -> Array:
    low, high, *_ = zip(*(unknown.prior for unknown in fit.problem.of_a_spin), strict=True)
    return np.clip(trials, low, high)


# Labels that draw a given ring


def labels_through(fit: Fit, places: Places, ring_nm: Array) -> Array:
    """Labels [line, splitting, unknown] that draw this apparent ring as that line."""
    model = fit.data.model
    e = model.experiment
    spans_mT = np.ptp(offsets_of(evenly_split(e, 2), e), axis=1)
    step_mT = max(COARSE_STEP * model.linewidth_mT, _FINEST_SPLITTING_MT)
    angles = evenly_split(e, int(np.ptp(spans_mT) / step_mT) + 2)
    return _keeping_ring(fit, places, ring_nm, 0.0, angles)


def at_best_azimuth(fit: Fit, places: Places, spin: Array) -> Array:
    """The label with the same rings at the first frequency that best suits the other maps."""
    others = [m for m in range(len(fit.poses)) if m not in at_first_frequency(fit)]
    if spin.size < 5 or not others:
        return spin

    angles = np.column_stack([np.full(_AZIMUTHS, spin[3]), np.linspace(0, 1, _AZIMUTHS)])
    first_line_mT = offsets_of(spin[None, 3:], fit.data.model.experiment)[0, 0]
    trials = _keeping_ring(fit, places, spin[:3], first_line_mT, angles)[0]
    return trials[matches(fit, trials, others).gains.argmax()]


def _keeping_ring(
    fit: Fit, places: Places, place_nm: Array, line_mT: float, angles: Array
) -> Array:
    """Labels [line, angles, unknown] whose line draws the ring that `line_mT` does from a place."""
    lines_mT = offsets_of(angles, fit.data.model.experiment).T / fit.gain
    trials = np.empty((*lines_mT.shape, fit.problem.per_spin))
    trials[..., :2] = place_nm[:2]
    trials[..., 2] = places.same_ring_z_nm(place_nm[2], line_mT / fit.gain, lines_mT)
    trials[..., 3:] = angles
    return _within_bounds(fit, trials)


def rings_apart_nm(fit: Fit, trials: Array, spin: Array) -> Array:
    """Roughly the farthest that a ring of each trial lies from this spin's, in any of the maps."""
    both = np.vstack([spin, trials])
    experiments: dict[float, Experiment] = {
        data.model.experiment.f_mw_GHz: data.model.experiment for data in fit.problem.maps
    }

    apart_mT = np.zeros(len(trials))
    for e in experiments.values():
        lines_mT = offsets_of(both[:, 3:], e) + magnet.offset_mT(0.0, 0.0, both[:, 2:3], e)
        apart_mT = np.maximum(apart_mT, np.abs(lines_mT[1:] - lines_mT[0]).max(axis=1))

    model = fit.data.model
    in_radius_nm = apart_mT * model.sharpness_nm[0] / model.linewidth_mT
    return np.linalg.norm((trials - spin)[:, :2], axis=1) + in_radius_nm


def close_pairs(spins_nm: Array, sharpness_nm: Array, linewidths: float) -> Array:
    """Indices (m, 2) of the spins whose rings lie within so many linewidths of each other."""
    apart = np.linalg.norm((spins_nm[:, None, :3] - spins_nm[:, :3]) / sharpness_nm, axis=2)
    return np.argwhere(np.triu(apart < linewidths, 1))
