"""Self-tuning Metropolis-Hastings chains that start from the best fit.

Near the best fit the posterior is almost Gaussian, with a covariance that least squares supplies.
Most proposals are therefore fresh draws from that Gaussian, given heavier tails; most are accepted
and each is nearly independent of the last. The rest are random steps, whose size is tuned during
warm-up, and which carry a chain through where the Gaussian is a poor guide. A crowd is updated a
few spins at a time. The acceptance rule is exact, so a poor guide costs time but adds no bias.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spinlib.arrays import Array
from spinlib.inference.likelihood import Likelihood

_BLOCK_SPINS = 3
_TAILS = 10  # degrees of freedom of the Student-t proposal
_STEP_SHARE, _STEP_ACCEPTANCE = 0.15, 0.3
_OVERDISPERSION = 2.0


@dataclass
class _Block:
    """Some coordinates, and their Gaussian given all the others."""

    indices: Array
    pull: Array  # the block lies pull @ (all - centre) from its conditional mean
    root: Array
    whiten: Array
    step: float


def _groups(precision: Array, alone: Array) -> list[list[int]]:
    """Sets of spins to move together: those most strongly coupled, but none of `alone`."""
    count, scales = len(alone), np.sqrt(np.diag(precision))
    partial = (precision / np.outer(scales, scales)).reshape(count, 3, count, 3)
    coupling = np.square(partial).sum(axis=(1, 3))
    group_of = [[spin] for spin in range(count)]
    for i, j in sorted(zip(*np.triu_indices(count, 1), strict=True), key=lambda p: -coupling[p]):
        joined = group_of[i] + group_of[j]
        if (
            group_of[i] is not group_of[j]
            and len(joined) <= _BLOCK_SPINS
            and not alone[joined].any()
        ):
            for spin in joined:
                group_of[spin] = joined
    return [group for spin, group in enumerate(group_of) if group[0] == spin]


class Sampler:
    """Chains for the spins, uniform a priori in `box_nm`, guided by N(centre, precision⁻¹)."""

    def __init__(
        self,
        likelihood: Likelihood,
        centre_nm: Array,
        precision_per_nm2: Array,
        box_nm: Array,
        doubtful: Array,
        chains: int,
        rng: np.random.Generator,
    ) -> None:
        self.likelihood, self.rng = likelihood, rng
        self.low_nm, self.high_nm = np.tile(box_nm, len(centre_nm))
        precision_per_nm2 = precision_per_nm2 + np.diag(12 / (self.high_nm - self.low_nm) ** 2)
        self.groups = _groups(precision_per_nm2, doubtful)
        self._guide(centre_nm.ravel(), precision_per_nm2)
        root = np.linalg.cholesky(self.covariance_nm2)
        scatter_nm = rng.normal(size=(chains, centre_nm.size)) @ root.T
        starts_nm = self.centre_nm + _OVERDISPERSION * scatter_nm * np.repeat(~doubtful, 3)
        self.states_nm = np.clip(starts_nm, self.low_nm, self.high_nm)
        self.proposed = self.accepted = 0

    def _guide(self, centre_nm: Array, precision: Array) -> None:
        self.centre_nm, self.covariance_nm2, self.blocks = centre_nm, np.linalg.inv(precision), []
        for group in self.groups:
            indices = (3 * np.array(group)[:, None] + np.arange(3)).ravel()
            own = precision[np.ix_(indices, indices)]
            whiten = np.linalg.cholesky(own).T
            pull = np.linalg.solve(own, precision[indices])
            step = 2.38 / math.sqrt(indices.size)
            self.blocks.append(_Block(indices, pull, np.linalg.inv(whiten), whiten, step))

    def warm_up(self, draws: int, tick: Callable[[], object]) -> None:
        """Tune the steps and, for a few spins, blend the chains' own spread into the guide.

        A chain that starts in a side minimum, too improbable to matter, restarts at the best fit.
        """
        size, density = self.low_nm.size, self.likelihood
        self.run(draws // 3, tick, tune=True)
        least = density(self.centre_nm.reshape(-1, 3)) - size / 2 - 3 * math.sqrt(size) - 2
        for state_nm in self.states_nm:
            if density(state_nm.reshape(-1, 3)) < least:
                state_nm[:] = self.centre_nm
        seen_nm = self.run(2 * draws // 3, tick, tune=True)[0].reshape(-1, size)
        if len(seen_nm) > 25 * size:
            blend = (self.covariance_nm2 + np.cov(seen_nm.T)) / 2
            self._guide((self.centre_nm + seen_nm.mean(axis=0)) / 2, np.linalg.inv(blend))
            self.run(draws // 3, tick, tune=True)
        self.proposed = self.accepted = 0

    def run(
        self, draws: int, tick: Callable[[], object], tune: bool = False
    ) -> tuple[Array, Array]:
        """Continue each chain. Returns coordinates (chain, draw, n, 3) and the likelihood sums."""
        path_nm = np.empty((len(self.states_nm), draws, self.low_nm.size))
        sums_seen = np.empty((len(self.states_nm), draws, 5))
        likelihood, draw_map = self.likelihood, self.likelihood.data.model.map
        for chain, state_nm in enumerate(self.states_nm):
            maps = [draw_map(state_nm[block.indices].reshape(-1, 3)) for block in self.blocks]
            total = sum(maps[1:], maps[0].astype(np.float64))
            sums = likelihood.sums(total, maps[0], maps[0])
            density = likelihood.log_density(sums)
            for draw in range(draws):
                for b, block in enumerate(self.blocks):
                    stepping = self.rng.random() < _STEP_SHARE
                    new_nm, correction = self._propose(block, state_nm, stepping)
                    i, accept = block.indices, False
                    if ((new_nm >= self.low_nm[i]) & (new_nm <= self.high_nm[i])).all():
                        new_map = draw_map(new_nm.reshape(-1, 3))
                        new_sums = likelihood.sums(total, maps[b], new_map)
                        new_density = likelihood.log_density(new_sums)
                        accept = -self.rng.exponential() < new_density - density + correction
                    if accept:
                        if len(maps) > 1:  # a lone block cancels against the total as it is
                            total += new_map
                            total -= maps[b]
                            maps[b] = new_map
                        state_nm[i], sums, density = new_nm, new_sums, new_density
                    if tune and stepping:
                        block.step *= math.exp(0.4 * (accept - _STEP_ACCEPTANCE))
                    self.proposed, self.accepted = self.proposed + 1, self.accepted + accept
                path_nm[chain, draw], sums_seen[chain, draw] = state_nm, sums
                tick()
        return path_nm.reshape(*path_nm.shape[:2], -1, 3), sums_seen

    def _propose(self, block: _Block, state_nm: Array, stepping: bool) -> tuple[Array, float]:
        """New coordinates, and the logarithm of Hastings's ratio q(old) / q(new)."""
        size, old_nm = block.indices.size, state_nm[block.indices]
        new = self.rng.normal(size=size)
        if stepping:
            return old_nm + block.step * (block.root @ new), 0.0
        new *= math.sqrt(_TAILS / self.rng.chisquare(_TAILS))
        away_nm = block.pull @ (state_nm - self.centre_nm)
        old = block.whiten @ away_nm
        ratio = (_TAILS + new @ new) / (_TAILS + old @ old)
        return old_nm - away_nm + block.root @ new, (_TAILS + size) / 2 * math.log(ratio)
