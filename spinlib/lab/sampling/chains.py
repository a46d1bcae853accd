"""Self-tuning Metropolis-Hastings chains that start around a fit.

Proposals are tuned during the warm-up and then frozen. The acceptance rule is exact, so a poor
proposal costs time but adds no bias. Each chain has random numbers of its own, so the draws do not
depend on how many chains run at once.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.random import Generator

from spinlib.experiment import Array
from spinlib.lab.engine.ring import Kit
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.fit.likelihood import Terms, terms_of
from spinlib.lab.fit.solving import stiffened
from spinlib.lab.fit.unknowns import Prior
from spinlib.lab.running import Tick, side_by_side
from spinlib.lab.sampling.blocks import blocks_for
from spinlib.lab.sampling.metropolis_loop import Canvas, Turns, advance
from spinlib.lab.sampling.proposals import Surrogate, roll_dice, surrogate_of, walk_through

_OVERDISPERSION = 2.0  # of the chains' starts, in standard deviations
_TUNING = 0.4  # the rate at which a random step's length adapts
_DRAWS_A_CALL = 250  # between which a bar moves, Ctrl-C is heard and round-off is forgotten
_LEAST_CHANCE = 0.02  # of a turn in a draw, however well the walks before it succeed
_MOST_TURNS = 8  # of a block in a draw
_MOVES_A_WALK = 4  # Each alone redraws every ring, and a walk through all of them seldom succeeds.
_USUAL_MAPS = 3  # a campaign's survey, and its points at two frequencies
_APART_SIGMAS = 3
_REACH_SIGMAS = 12
_REACH_LINEWIDTHS = 40


def all_terms(fit: Fit) -> list[Terms]:
    """Each map's. Its noise is drawn, unless that was given or is at its floor."""
    terms = []
    for data, noise in zip(fit.problem.maps, fit.noises, strict=True):
        is_fixed = data.noise_aN_per_nm or noise == data.noise_floor
        terms.append(terms_of(data, noise if is_fixed else None))
    return terms


class Sampler:
    """Chains for a fit's state, guided by a Gaussian of the given precision around it.

    The maps do not support the `doubtful` spins, which may therefore wander anywhere. The chains
    keep away from the spins of any `rivals`, which have chains of their own.
    """

    def __init__(
        self,
        fit: Fit,
        precision: Array,
        doubtful: Array,
        chains: int,
        rng: Generator,
        rivals: Sequence[Array] = (),
    ) -> None:
        precision = stiffened(precision, 1e-10 if fit.problem.has_angles else 1e-7)
        self.fit = fit
        self.rngs = rng.spawn(chains)
        self.priors = _within_reach(fit, precision, doubtful, rivals)
        self.terms = all_terms(fit)
        self.kits = [self._kit(m) for m in range(len(fit.poses))]

        low, high = self.priors.low, self.priors.high
        inset = 1e-4 * np.minimum(fit.steps, high - low)
        self.centre = np.clip(fit.state, low + inset, high - inset)
        self.blocks = blocks_for(fit, self.centre, precision, doubtful)
        self.schedule = np.arange(self.blocks.sizes.size)
        """The blocks that have a turn of their own in each draw."""
        self.walks = self._walks() if fit.problem.has_angles and not doubtful.any() else []
        self.surrogate = surrogate_of(fit, precision) if self.walks else Surrogate()

        # The best length of a random step is from Roberts, Gelman and Gilks (1997).
        self.steps = np.tile(2.38 / np.sqrt(self.blocks.sizes), (chains, 1))
        self.states = np.array([self._scattered(doubtful, rng) for _ in range(chains)])
        self.successes = np.full(len(self.walks) + self.schedule.size, 1 / 2)
        """The share of each turn's proposals that were accepted in the warm-up."""
        self.proposed = 0
        self.accepted = 0

    def _kit(self, m: int) -> Kit:
        """For all that the spins can reach in one map, short of the tip."""
        fit = self.fit
        model = fit.problem.maps[m].model
        ends = np.array(self.priors[:2])[:, : fit.spins.size]
        corners_nm = ends.reshape(-1, fit.problem.per_spin)[:, :3]

        nearest_nm = model.places_nm(fit.poses[m])[2].max() - 0.95 * model.experiment.height_nm
        corners_nm[:, 2] = corners_nm[:, 2].clip(nearest_nm)
        return model.kit_for(corners_nm, fit.poses[m], fit.spins[:, 2].min())

    def _walks(self) -> list[Array]:
        """The blocks to walk through together: all, each label's, and runs of a sample's moves."""
        redrawn = self.blocks.redrawn
        walks = [self.schedule] if len(self.fit) <= _MOST_TURNS else []
        if len(self.fit) == 1:
            return walks

        is_of_one = redrawn.sum(axis=1) == 1
        walks += [np.flatnonzero(is_of_one & redraws) for redraws in redrawn.T]
        if self.fit.problem.is_one_run:
            moves = np.flatnonzero(redrawn.all(axis=1))
            walks += np.array_split(moves, math.ceil(moves.size / _MOVES_A_WALK))
        return walks

    def _scattered(self, doubtful: Array, rng: Generator) -> Array:
        """A start wider than the posterior, so that chains which agree have truly met."""
        blocks = self.blocks
        state = self.centre
        for block in np.flatnonzero(~(blocks.redrawn & doubtful).any(axis=1)):
            unit = rng.standard_normal(blocks.root.shape[1])
            move = _OVERDISPERSION * (blocks.root[block] @ unit) @ blocks.push[block]
            for share in (1, -1, 1 / 3, -1 / 3):
                moved = state + share * move
                if ((moved > self.priors.low) & (moved < self.priors.high)).all():
                    state = moved
                    break
        return state

    # Tuning

    def warm_up(self, draws: int, tick: Tick = int) -> None:
        """Tune the proposals. `tick` is told of the draws made."""
        self.run(draws // 4, tick, _TUNING)
        self._restart_strays()
        states, _ = self.run(draws - draws // 4, tick, _TUNING)
        self.blocks.adapt(states.reshape(-1, self.centre.size))
        self.steps[:] = np.exp(np.log(self.steps).mean(axis=0))

        # Random steps are wasted on a block whose fresh draws mostly succeed.
        failures = 1 - self.successes[len(self.walks) :]
        self.blocks.step_share[:] *= np.minimum(2 * failures, 1) ** 3

        # A campaign stops on its distances' error bars, and would stop on a noisy one's low side.
        problem = self.fit.problem
        if problem.is_one_run and not problem.has_angles:
            moves_sample = self.blocks.push[..., self.fit.spins.size :].any(axis=(1, 2))
            self.schedule = np.append(self.schedule, np.tile(np.flatnonzero(~moves_sample), 2))
        self.proposed = 0
        self.accepted = 0

    def _restart_strays(self) -> None:
        """A block that began in a side minimum, too improbable to matter, restarts at the fit."""
        fit = self.fit
        for state in self.states:
            for block, size in enumerate(self.blocks.sizes):
                away = self.blocks.whiten[block, :size, :size] @ self.blocks.away(state, block)
                if away @ away < _far_chi2(size):
                    continue

                of_spins = self.blocks.redrawn[block].repeat(fit.problem.per_spin)
                own = np.append(of_spins, [of_spins.all()] * len(fit.problem.free)).astype(bool)
                restarted = np.where(own, self.centre, state)
                if fit.at(state).excess(fit) - fit.at(restarted).excess(fit) > _far_chi2(own.sum()):
                    state[:] = restarted

    def favour_slow_blocks(self, states: Array) -> None:
        """Give further turns in each draw to the few blocks that mixed slowly in these states."""
        changes = states[:, 2:] - states[:, :-2]
        mixing = np.square(changes).mean(axis=(0, 1)) / (2 * states.var(axis=(0, 1)) + 1e-300)
        slowest = np.array([mixing[(push == 1).any(axis=0)].min() for push in self.blocks.push])

        turns = np.bincount(self.schedule) * (np.median(slowest) / (slowest + 1e-9)) ** 2
        turns = np.clip(np.round(turns), 1, _MOST_TURNS)
        self.schedule = np.concatenate([np.flatnonzero(turns > n) for n in range(_MOST_TURNS)])

    # Running

    def _slots(self, m: int) -> Array:
        free = self.fit.problem.free_keys
        keys = self.fit.problem.maps[m].model.keys
        return np.array([self.fit.index_of(key) if key in free else -1 for key in keys])

    def _plan(self) -> tuple[Turns, Array]:
        """The turns, and each one's chance in a draw, which is less if earlier walks succeed."""
        turns = [*self.walks, *self.schedule[:, None]]
        chances = []
        failing = np.ones(self.blocks.sizes.size)
        for turn, blocks in enumerate(turns):
            chances.append(max(failing[blocks].max() ** 3, _LEAST_CHANCE))
            if turn < len(self.walks):
                failing[blocks] *= 1 - self.successes[turn]

        routes = [np.append(walk_through(blocks), 0) for blocks in self.walks]
        routes += turns[len(self.walks) :]
        changes = np.array([self.blocks.push[blocks].any(axis=(0, 1)) for blocks in turns])
        moves_spins = changes[:, : self.fit.spins.size].any(axis=1)
        all_slots = map(self._slots, range(len(self.kits)))
        maps = [moves_spins | changes[:, slots[slots >= 0]].any(axis=1) for slots in all_slots]

        planned = Turns(
            route=np.concatenate(routes),
            starts=np.cumsum([0, *map(len, routes)]),
            redrawn=np.array([self.blocks.redrawn[blocks].any(axis=0) for blocks in turns]),
            maps=np.column_stack(maps),
            surrogate=self.surrogate,
            taken=np.zeros((0, len(turns)), bool),
        )
        return planned, np.array(chances)

    @property
    def rings_a_draw(self) -> float:
        """On average, over all chains and maps."""
        turns, chances = self._plan()
        return float(len(self.states) * len(self.kits) * chances @ turns.redrawn.sum(axis=1))

    def _canvases(self) -> tuple[Canvas, ...]:
        """Each map's. The loop is compiled for each length of this, so a short one is padded."""
        canvases = [self._canvas(m) for m in range(len(self.kits))]
        return tuple(canvases + canvases[:1] * (_USUAL_MAPS - len(canvases)))

    def _canvas(self, m: int) -> Canvas:
        fit = self.fit
        data = fit.problem.maps[m]
        rows, spare = np.arange(2 * len(fit) + 2).reshape(2, -1)
        return Canvas(
            kit=self.kits[m],
            terms=self.terms[m],
            readout=data.readout,
            per_spin=fit.problem.per_spin,
            pose=fit.poses[m].copy(),
            slots=self._slots(m),
            maps=np.zeros((2 * rows.size, data.values.size), np.float32),
            rows=rows,
            spare=spare,
            sums=np.zeros((2 * rows.size, 2 + len(data.background))),
        )

    def run(self, draws: int, tick: Tick = int, tuning: float = 0.0) -> tuple[Array, Array]:
        """Continue each chain. Returns its states, and what `draw_linear` needs, by draw."""
        chains = len(self.states)
        paths = np.empty((chains, draws + 1, self.centre.size))
        paths[:, 0] = self.states
        seen = np.zeros((chains, draws, len(self.kits), 6))

        turns, chances = self._plan()
        tried = np.zeros((chains, chances.size), np.int64)
        accepted = np.zeros_like(tried)

        def continue_chain(first: int, last: int, chain: int) -> None:
            rng = self.rngs[chain]
            taken = rng.random((last - first, chances.size)) < chances
            tried[chain] += taken.sum(axis=0)
            advance(
                self._canvases(),
                self.priors,
                self.blocks,
                turns._replace(taken=taken),
                self.steps[chain],
                tuning,
                roll_dice((last - first, turns.route.size), self.blocks.sizes.max(), rng),
                paths[chain, first : last + 1],
                seen[chain, first:last],
                accepted[chain],
            )

        for first in range(0, draws, _DRAWS_A_CALL):
            last = min(first + _DRAWS_A_CALL, draws)
            side_by_side(partial(continue_chain, first, last), range(chains))
            tick(last - first)

        self.states = paths[:, -1].copy()
        self.proposed += tried.sum()
        self.accepted += accepted.sum()
        if tuning:
            self.successes = (accepted.sum(axis=0) + 1) / (tried.sum(axis=0) + 2)
        return paths[:, 1:], seen


def _far_chi2(unknowns: int) -> float:
    """A χ² that so many unknowns reach about once in a thousand times."""
    return unknowns + 6 * math.sqrt(unknowns) + 4


def _within_reach(fit: Fit, precision: Array, doubtful: Array, rivals: Sequence[Array]) -> Prior:
    """The priors, cut off far beyond any weight, so that one set of tables serves the chains.

    They are also cut half-way to each rival, in the coordinate that best tells the two apart.
    """
    sds = np.sqrt(np.abs(np.diag(np.linalg.inv(precision))))
    reach = _REACH_SIGMAS * sds + _REACH_LINEWIDTHS * fit.steps
    reach[~fit.priors.is_uniform] = np.inf
    reach[: fit.spins.size][doubtful.repeat(fit.problem.per_spin)] = np.inf

    low = np.maximum(fit.priors.low, fit.state - reach)
    high = np.minimum(fit.priors.high, fit.state + reach)

    for spins in rivals:
        apart = (spins - fit.spins).ravel()
        sigmas = np.abs(apart) / sds[: apart.size] * fit.priors.is_uniform[: apart.size]
        k = sigmas.argmax()
        if sigmas[k] > _APART_SIGMAS:
            half_way = fit.state[k] + apart[k] / 2
            low[k] = max(low[k], half_way) if apart[k] < 0 else low[k]
            high[k] = min(high[k], half_way) if apart[k] > 0 else high[k]
    return fit.priors._replace(low=low, high=high)
