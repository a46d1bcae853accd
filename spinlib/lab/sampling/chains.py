"""Self-tuning Metropolis-Hastings chains that start around the best fit.

Proposals are tuned during the warm-up and then frozen. The acceptance rule is exact, so a poor
proposal costs time but adds no bias. Each chain has random numbers of its own, so the draws do not
depend on how many chains run at once.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from spinlib.checks.convergence import MIN_ESS, chain_variances, effective_samples, split_ranks
from spinlib.experiment import Array
from spinlib.lab.fit.least_squares import Fit, stiffened
from spinlib.lab.fit.likelihood import draw_linear, terms_of
from spinlib.lab.fit.problem import Unknowns
from spinlib.lab.running import Tick, progress_bar, side_by_side
from spinlib.lab.sampling.metropolis_loop import Canvas, Turns, advance
from spinlib.lab.sampling.moves import TAILS, Surrogate, blocks_for, surrogate_of, walk_through

MAX_R_HAT = 1.05  # beyond it, or under MIN_ESS, chains are reported as not converged
_OVERDISPERSION, _TUNING = 2.0, 0.4
_DRAWS_A_CALL = 250  # between which a bar moves, Ctrl-C is heard and round-off is forgotten
_MOST_TURNS, _LEAST_CHANCE, _MOST_LABELS_A_WALK = 8, 0.1, 8
_MORE_TURNS = 2  # for moving ideal spins: a campaign would stop on a noisy error bar's low side
_MOVES_A_WALK = 4  # each alone redraws every ring, and a walk through all of them seldom succeeds
_REACH_SIGMAS, _REACH_LINEWIDTHS = 12, 40
_FIRST_DRAWS, _COSTLY_DRAWS, _MOST_DRAWS = 400, 240, 4000
_RING_BUDGET, _RINGS_A_SPIN = 120_000, 3000  # the most rings that extending the chains may draw
_AIM_R_HAT, _AIM_ESS = 1.02, 400
_NO_SURROGATE = Surrogate(np.zeros(0), np.zeros(0), np.zeros((0, 0)))


def r_hat(draws: Array) -> Array:
    """Near 1 if the chains agree in centre and in spread, as in Vehtari et al. (2021)."""
    ratios = []
    for values in (draws, np.abs(draws - np.median(draws, axis=(0, 1)))):
        within, pooled = chain_variances(split_ranks(values))
        ratios.append(np.where(within > 1e-20, pooled / np.maximum(within, 1e-20), np.inf))
    return np.sqrt(np.maximum(*ratios))


class Diagnosis(NamedTuple):
    """Both measures, for each quantity."""

    r_hat: Array
    ess: Array


def diagnose(draws: Array) -> Diagnosis:
    """`r_hat` and `effective_samples`, of any number of quantities or of none."""
    if not draws.size:
        return Diagnosis(np.zeros(draws.shape[2:]), np.zeros(draws.shape[2:]))
    return Diagnosis(r_hat(draws), effective_samples(draws))


def _within_reach(fit: Fit, precision: Array, doubtful: Array) -> Unknowns:
    """The prior, cut off far beyond any weight, so that one set of tables serves the chains."""
    unknowns, state = fit.unknowns, fit.state
    reach = _REACH_SIGMAS * np.sqrt(np.abs(np.diag(np.linalg.inv(precision))))
    reach += _REACH_LINEWIDTHS * unknowns.sharpness
    reach[unknowns.a != 1] = np.inf
    reach[: fit.spins.size][np.repeat(doubtful, fit.spins.shape[1])] = np.inf
    low, high = np.maximum(unknowns.low, state - reach), np.minimum(unknowns.high, state + reach)
    return unknowns._replace(low=low, high=high)


class Sampler:
    """Chains for a fit's unknowns, guided by a Gaussian of the given precision around it.

    The maps do not support the `doubtful` spins, which may therefore wander anywhere.
    """

    def __init__(
        self, fit: Fit, precision: Array, doubtful: Array, chains: int, rng: Generator
    ) -> None:
        precision = stiffened(precision, 1e-7 if fit.problem.per_spin == 3 else 1e-10)
        self.fit, self.rngs = fit, rng.spawn(chains)
        self.unknowns = prior = _within_reach(fit, precision, doubtful)
        inset = 1e-4 * np.minimum(prior.sharpness, prior.high - prior.low)
        self.centre = np.clip(fit.state, prior.low + inset, prior.high - inset)
        self.blocks = blocks_for(fit, self.centre, precision, doubtful)
        self.schedule = np.arange(self.blocks.sizes.size)
        self.walks = self._walks() if fit.problem.per_spin > 3 and not doubtful.any() else []
        self.surrogate = surrogate_of(fit, precision) if self.walks else _NO_SURROGATE
        self.successes = np.full(len(self.walks) + self.schedule.size, 0.5)  # of each turn
        self.proposed = self.accepted = 0
        self.steps = np.tile(2.38 / np.sqrt(self.blocks.sizes), (chains, 1))
        self.states = np.array([self._scattered(doubtful, rng) for _ in range(chains)])
        self.terms = list(map(terms_of, fit.problem.maps, fit.fixed_noises))
        ends = np.array([prior.low, prior.high])
        corners = ends[:, : fit.spins.size].reshape(2, *fit.spins.shape)[:, :, :3]
        box_nm = np.array([corners[0].min(axis=0), corners[1].max(axis=0)])
        self.kits = []
        for data, pose, links in zip(fit.problem.maps, fit.poses, fit.problem.links, strict=True):
            shifts_nm = (ends - fit.state)[:, fit.spins.size :] @ links[:3].T
            if fit.problem.motion:  # whose priors are narrow beside the spins' own reach
                shifts_nm[:] = 0
            reached_nm = box_nm + shifts_nm
            nearest_nm = 0.05 * data.model.experiment.height_nm - pose[2]
            reached_nm[:, 2] = reached_nm[:, 2].clip(nearest_nm - data.model.experiment.height_nm)
            self.kits.append(data.model.kit_for(reached_nm, fit.spins[:, 2].min(), pose))

    def _walks(self) -> list[Array]:
        """The blocks to walk through together: all, each label's, and runs of a sample's moves."""
        count, redrawn = len(self.fit), self.blocks.redrawn
        walks = [self.schedule] * (count <= _MOST_LABELS_A_WALK)
        if count > 1:
            walks += [np.flatnonzero((redrawn.sum(axis=1) == 1) & spin) for spin in redrawn.T]
            if self.fit.problem.motion:
                moves = np.flatnonzero(redrawn.all(axis=1))
                walks += np.array_split(moves, math.ceil(moves.size / _MOVES_A_WALK))
        return walks

    def _plan(self) -> tuple[Turns, Array]:
        """The turns, and each one's chance in a draw: that of all the walks before it failing."""
        sets, chances = [*self.walks, *self.schedule[:, None]], []
        failing = np.ones(self.blocks.sizes.size)
        for turn, blocks in enumerate(sets):
            chances.append(max(failing[blocks].max() ** 2, _LEAST_CHANCE))
            if turn < len(self.walks):
                failing[blocks] *= 1 - self.successes[turn]
        routes = [np.r_[walk_through(blocks), 0] for blocks in self.walks] + sets[len(self.walks) :]
        starts = np.cumsum([0, *map(len, routes)])
        redrawn = np.array([self.blocks.redrawn[blocks].any(axis=0) for blocks in sets])
        moved = np.array([self.blocks.push[blocks].any(axis=(0, 1)) for blocks in sets])
        of_spins, of_poses = np.hsplit(moved, [self.fit.spins.size])
        maps = of_spins.any(axis=1, keepdims=True) | of_poses @ self.fit.problem.links.any(axis=1).T
        never = np.zeros((0, len(sets)), bool)
        turns = Turns(np.hstack(routes), starts, redrawn, maps, self.surrogate, never)
        return turns, np.array(chances)

    @property
    def rings_a_draw(self) -> float:
        """On average, over all chains and maps."""
        turns, chances = self._plan()
        return float(len(self.states) * len(self.kits) * chances @ turns.redrawn.sum(axis=1))

    def _scattered(self, doubtful: Array, rng: Generator) -> Array:
        """A start wider than the posterior, so that chains which agree have truly met."""
        state, blocks = self.centre, self.blocks
        for block in np.flatnonzero(~(blocks.redrawn & doubtful).any(axis=1)):
            unit = rng.standard_normal(blocks.root.shape[1])
            move = _OVERDISPERSION * (blocks.root[block] @ unit) @ blocks.push[block]
            for share in (1, -1, 0.3, -0.3):
                moved = state + share * move
                if ((moved > self.unknowns.low) & (moved < self.unknowns.high)).all():
                    state = moved
                    break
        return state

    def warm_up(self, draws: int, tick: Tick = int) -> None:
        """Tune the proposals; `tick` is told of the draws made.

        A block that starts in a side minimum, too improbable to matter, restarts at the best fit.
        """
        self.run(draws // 4, tick, _TUNING)
        for state in self.states:
            for block, size in enumerate(self.blocks.sizes):
                away = self.blocks.whiten[block, :size, :size] @ self.blocks.away(state, block)
                if away @ away > 4 * size + 10:
                    self._restart_if_improbable(state, block)
        states = self.run(draws - draws // 4, tick, _TUNING)[0]
        self.blocks.adapt(states.reshape(-1, self.centre.size))
        # Random steps are wasted on a block whose fresh draws mostly succeed.
        self.blocks.step_share[:] *= np.minimum(2 - 2 * self.successes[len(self.walks) :], 1) ** 3
        # Among ideal spins so few states show only luck; and a motion's blocks redraw every spin.
        if self.fit.problem.per_spin > 3 and not self.fit.problem.motion:
            self.favour_slow_blocks(states)
        elif self.fit.problem.per_spin == 3 and self.fit.problem.motion:
            of_spins = ~self.blocks.push[..., self.fit.spins.size :].any(axis=(1, 2))
            self.schedule = np.r_[self.schedule, np.tile(np.flatnonzero(of_spins), _MORE_TURNS)]
        self.steps[:] = np.exp(np.log(self.steps).mean(axis=0))
        self.proposed = self.accepted = 0

    def favour_slow_blocks(self, states: Array) -> None:
        """Give further turns in each draw to the few blocks that mixed slowly in these states."""
        halves = states[:, 2:] - states[:, :-2]
        mixing = np.square(halves).mean(axis=(0, 1)) / (2 * states.var(axis=(0, 1)) + 1e-300)
        slowest = np.array([mixing[(push == 1).any(axis=0)].min() for push in self.blocks.push])
        turns = np.bincount(self.schedule) * (np.median(slowest) / (slowest + 1e-9)) ** 2.5
        turns = np.clip(np.round(turns), 1, _MOST_TURNS)
        self.schedule = np.concatenate([np.flatnonzero(turns > n) for n in range(_MOST_TURNS)])

    def _restart_if_improbable(self, state: Array, block: int) -> None:
        spins = np.repeat(self.blocks.redrawn[block], self.fit.spins.shape[1])
        own = np.r_[spins, np.full(state.size - spins.size, spins.all())]
        restarted = np.where(own, self.centre, state)
        now, then = (self.fit.at(one).chi2(self.fit.noises) for one in (state, restarted))
        if now - then > own.sum() + 6 * np.sqrt(own.sum()) + 4:
            state[:] = restarted

    def _canvas(self, m: int) -> Canvas:
        problem, pose = self.fit.problem, self.fit.poses[m]
        data, posing = problem.maps[m], (pose.copy(), pose * ~problem.free[m], problem.links[m])
        rows, spare = np.arange(2 * len(self.fit) + 2).reshape(2, -1)
        maps = np.zeros((2 * rows.size, data.values.size), np.float32)
        sums = np.zeros((len(maps), 2 + len(data.background)))
        fixed = self.kits[m], self.terms[m], data.readout, problem.per_spin
        return Canvas(*fixed, *posing, maps, rows, spare, sums)

    def run(self, draws: int, tick: Tick = int, tuning: float = 0.0) -> tuple[Array, Array]:
        """Continue each chain: states (chain, draw, unknown), and what `draw_linear` needs."""
        chains, maps = len(self.states), range(len(self.kits))
        paths = np.empty((chains, draws + 1, self.centre.size))
        paths[:, 0], seen = self.states, np.zeros((chains, draws, len(maps), 6))

        turns, chances = self._plan()
        tried, accepted = np.zeros((2, chains, chances.size), np.int64)

        def continue_chain(first: int, last: int, chain: int) -> None:
            rng, shape = self.rngs[chain], (last - first, turns.route.size)
            taken = rng.random((last - first, chances.size)) < chances
            tried[chain] += taken.sum(axis=0)
            scales = np.sqrt(TAILS / rng.chisquare(TAILS, shape))
            normals = rng.standard_normal((*shape, self.blocks.sizes.max()))
            dice = np.dstack([rng.random(shape), scales, rng.exponential(size=shape), normals])
            canvases, steps = tuple(map(self._canvas, maps)), self.steps[chain]
            records = paths[chain, first : last + 1], seen[chain, first:last], accepted[chain]
            moves = self.blocks, turns._replace(taken=taken), steps, tuning
            advance(canvases, self.unknowns, *moves, dice, *records)

        for first in range(0, draws, _DRAWS_A_CALL):
            last = min(first + _DRAWS_A_CALL, draws)
            side_by_side(partial(continue_chain, first, last), range(chains))
            tick(last - first)
        self.states = paths[:, -1].copy()
        self.proposed, self.accepted = self.proposed + tried.sum(), self.accepted + accepted.sum()
        if tuning:
            self.successes = (accepted.sum(axis=0) + 1) / (tried.sum(axis=0) + 2)
        return paths[:, 1:], seen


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
    So are spins in a moving sample, whose common place is what mixes slowly.
    """
    ratios, sizes = diagnosis
    typical = np.quantile(ratios, 0.9) < _AIM_R_HAT and np.quantile(sizes, 0.1) > _AIM_ESS
    clear = ratios.max() < MAX_R_HAT - 0.01 and sizes.min() > 1.5 * MIN_ESS
    return bool(clear and (typical or fit.problem.per_spin > 3 or fit.problem.motion))


def _without_spins(fit: Fit, precision: Array, shape: tuple[int, int], rng: Generator) -> Draws:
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
    rng: Generator,
    bars: bool = False,
    extend: bool = True,
) -> Draws:
    """See `Sampler`. With no `draws`, and if they may `extend`, chains grow until they converge."""
    cheap = len(fit) < 20 and fit.problem.per_spin == 3 and not fit.problem.motion
    length = draws or (_FIRST_DRAWS if cheap else _COSTLY_DRAWS)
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
            rings = math.ceil(sampler.rings_a_draw)
            more = min(states.shape[1] // 4, _MOST_DRAWS - states.shape[1], budget // rings)
            if more < length // 8:
                break
            budget -= more * rings
            bar.total += more
            more_states, more_seen = sampler.run(more, bar.update)
            states, seen = np.hstack([states, more_states]), np.hstack([seen, more_seen])
    poses = fit.problem.poses_of(states[..., fit.spins.size :], fit.poses)
    linear = [
        draw_linear(data, terms, seen[:, :, m], rng)
        for m, (data, terms) in enumerate(zip(fit.problem.maps, sampler.terms, strict=True))
    ]
    acceptance = float(sampler.accepted / sampler.proposed)
    return Draws(spins, poses, linear, acceptance, diagnosis, precision)
