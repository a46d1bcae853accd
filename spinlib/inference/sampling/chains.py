"""Run the sampler from a fit, for as long as it takes to converge or the budget allows."""

from typing import NamedTuple

import numpy as np

from spinlib.arrays import Array
from spinlib.inference.diagnostics import MAX_R_HAT, MIN_ESS, Diagnosis, diagnose
from spinlib.inference.fit.least_squares import Fit
from spinlib.inference.fit.likelihood import draw_linear, terms_of
from spinlib.inference.sampling.sampler import Sampler
from spinlib.progress import progress_bar

_FIRST_DRAWS, _CROWD_DRAWS, _MOST_DRAWS = 400, 300, 4000
_RING_BUDGET, _RINGS_A_SPIN = 120_000, 3000  # the most rings that extending the chains may draw
_AIM_R_HAT, _AIM_ESS = 1.02, 400


class Draws(NamedTuple):
    """(chain, draw, ...) of the spins' unknowns, the maps' poses, and each map's `draw_linear`."""

    spins: Array
    poses: Array
    linear: list[Array]
    acceptance: float
    diagnosis: Diagnosis
    """Of the coordinates."""
    precision: Array
    """That guided the chains."""


def _enough(diagnosis: Diagnosis, fit: Fit) -> bool:
    """Whether the worst coordinate is well clear of a warning, and the typical one meets the aims.

    Labels are excused the aims: their depths mix slowly, but together, so distances do not suffer.
    """
    ratios, sizes = diagnosis
    typical = np.quantile(ratios, 0.9) < _AIM_R_HAT and np.quantile(sizes, 0.1) > _AIM_ESS
    clear = ratios.max() < MAX_R_HAT - 0.01 and sizes.min() > 1.5 * MIN_ESS
    return bool(clear and (typical or fit.problem.per_spin > 3))


def _without_spins(
    fit: Fit, precision: Array, shape: tuple[int, int], rng: np.random.Generator
) -> Draws:
    linear = []
    for data, noise, squares in zip(fit.problem.maps, fit.fixed_noises, fit.squares, strict=True):
        terms = terms_of(data, noise)
        seen = np.broadcast_to([0, 1e-100, squares, 0, 0, 0], (*shape, 6))
        linear.append(draw_linear(data, terms, seen, rng))
        linear[-1][..., 0] = np.nan
    spins, poses = (np.broadcast_to(part, (*shape, *part.shape)) for part in (fit.spins, fit.poses))
    return Draws(spins.copy(), poses.copy(), linear, np.nan, diagnose(spins[..., :3]), precision)


def sample(
    fit: Fit,
    precision: Array,
    doubtful: Array,
    chains: int,
    draws: int | None,
    rng: np.random.Generator,
    bars: bool = False,
    extend: bool = True,
) -> Draws:
    """See `Sampler`. With no `draws`, and if they may `extend`, chains grow until they converge."""
    length = draws or (_FIRST_DRAWS if len(fit) < 20 else _CROWD_DRAWS)
    if not len(fit):
        return _without_spins(fit, precision, (chains, length), rng)
    sampler = Sampler(fit, precision, doubtful, chains, rng)
    warm_up = min(max(length // 3, 20), 500)
    budget = max(_RING_BUDGET, _RINGS_A_SPIN * len(fit)) if extend and not draws else 0
    with progress_bar(bars, "Sampling", "draws", total=warm_up + length) as bar:
        sampler.warm_up(warm_up, bar.update)
        states, seen = sampler.run(length, bar.update)
        while True:
            spins = states[..., : fit.spins.size].reshape(chains, -1, *fit.spins.shape)
            diagnosis = diagnose(spins[..., :3])
            if not budget or _enough(diagnosis, fit):
                break
            sampler.favour_slow_blocks(states[:, -length:])
            rings = chains * len(fit.poses) * int(sampler.blocks.redrawn[sampler.schedule].sum())
            more = min(states.shape[1] // 2, _MOST_DRAWS - states.shape[1], budget // rings)
            if more < length // 8:
                break
            budget -= more * rings
            bar.total += more
            more_states, more_seen = sampler.run(more, bar.update)
            states, seen = np.hstack([states, more_states]), np.hstack([seen, more_seen])
    poses = np.tile(fit.poses, (*states.shape[:2], 1, 1))
    poses[:, :, fit.problem.free] = states[..., fit.spins.size :]
    linear = [
        draw_linear(data, terms, seen[:, :, m], rng)
        for m, (data, terms) in enumerate(zip(fit.problem.maps, sampler.terms, strict=True))
    ]
    return Draws(spins, poses, linear, sampler.accepted / sampler.proposed, diagnosis, precision)
