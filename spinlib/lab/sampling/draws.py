"""Run chains around a fit until they converge, and draw its linear terms to go with them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from spinlib.checks.convergence import MIN_ESS
from spinlib.experiment import Array
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.fit.likelihood import draw_linear
from spinlib.lab.running import progress_bar
from spinlib.lab.sampling.chains import Sampler, all_terms
from spinlib.lab.sampling.diagnosis import MAX_R_HAT, Diagnosis, diagnose

_CHEAP_DRAWS = 400  # in each chain at first, for a few ideal spins at rest
_COSTLY_DRAWS = 240
_FEW_SPINS = 20
_MOST_DRAWS = 4000
_RINGS_A_SPIN = 3000  # that longer chains may draw, as if there were at least twice `_FEW_SPINS`
_AIM_R_HAT = 1.02


class Draws(NamedTuple):
    """Arrays (chain, draw, ...) for one fit."""

    states: Array
    linear: Array
    """[chain, draw, map]: the signed amplitude, the noise, and the plane's offset and slopes."""
    acceptance: float
    diagnosis: Diagnosis
    """Of the coordinates."""


def spins_in(fit: Fit, states: Array) -> Array:
    """The spins (..., n, unknowns) in some of a fit's states."""
    return states[..., : fit.spins.size].reshape(*states.shape[:-1], *fit.spins.shape)


def sample(
    fit: Fit,
    doubtful: Array,
    chains: int,
    draws: int | None,
    rng: Generator,
    bars: bool = False,
    extend: bool = True,
    rivals: Sequence[Array] = (),
) -> Draws:
    """See `Sampler`. With no `draws`, and if they may `extend`, chains grow until they converge."""
    is_cheap = len(fit) < _FEW_SPINS and not (fit.problem.has_angles or fit.problem.is_one_run)
    length = draws or (_CHEAP_DRAWS if is_cheap else _COSTLY_DRAWS)
    if not len(fit):
        return _without_spins(fit, (chains, length), rng)

    sampler = Sampler(fit, fit.precision(), doubtful, chains, rng, rivals)
    warm_up = int(np.clip(length // 3, 20, _CHEAP_DRAWS))
    spare_rings = _RINGS_A_SPIN * max(len(fit), 2 * _FEW_SPINS) if extend and not draws else 0

    with progress_bar(bars, "Sampling", "draws", total=warm_up + length) as bar:
        sampler.warm_up(warm_up, bar.update)
        states, seen = sampler.run(length, bar.update)
        diagnosis = diagnose(spins_in(fit, states)[..., :3])

        while spare_rings and not _is_enough(diagnosis, fit):
            sampler.favour_slow_blocks(states[:, -length:])
            rings = math.ceil(sampler.rings_a_draw)
            done = states.shape[1]
            more = min(done // 4, _MOST_DRAWS - done, spare_rings // rings)
            if more < length // 8:
                break

            spare_rings -= more * rings
            bar.total += more
            more_states, more_seen = sampler.run(more, bar.update)
            states = np.hstack([states, more_states])
            seen = np.hstack([seen, more_seen])
            diagnosis = diagnose(spins_in(fit, states)[..., :3])

    acceptance = float(sampler.accepted / sampler.proposed)
    return Draws(states, _linear(fit, seen, rng), acceptance, diagnosis)


def _is_enough(diagnosis: Diagnosis, fit: Fit) -> bool:
    """Whether the worst coordinate is well clear of a warning, and the typical one far better.

    Labels are excused the latter: their depths mix slowly, but together, so distances do not
    suffer. So are spins in a moving sample, whose common place is what mixes slowly.
    """
    ratios, sizes = diagnosis
    if ratios.max() > MAX_R_HAT - 0.01 or sizes.min() < 1.5 * MIN_ESS:
        return False
    if fit.problem.has_angles or fit.problem.is_one_run:
        return True
    return bool(np.quantile(ratios, 0.9) < _AIM_R_HAT and np.quantile(sizes, 0.1) > 4 * MIN_ESS)


def _linear(fit: Fit, seen: Array, rng: Generator) -> Array:
    each_map = zip(fit.problem.maps, all_terms(fit), np.moveaxis(seen, 2, 0), strict=True)
    return np.stack([draw_linear(*one, rng) for one in each_map], axis=2)


def _without_spins(fit: Fit, shape: tuple[int, int], rng: Generator) -> Draws:
    seen = np.zeros((*shape, len(fit.poses), 6))
    seen[..., 1] = 1e-100
    seen[..., 2] = fit.squares
    linear = _linear(fit, seen, rng)
    linear[..., 0] = np.nan

    states = np.tile(fit.state, (*shape, 1))
    return Draws(states, linear, np.nan, diagnose(spins_in(fit, states)[..., :3]))
