"""Self-tuning Metropolis-Hastings chains that start around the best fit.

Each draw updates every block of spins in turn. Proposals are tuned during the warm-up and then
frozen. The acceptance rule is exact, so a poor proposal costs time but adds no bias.
"""

import math
from collections.abc import Callable

import numba
import numpy as np

from spinlib.arrays import Array
from spinlib.inference.likelihood import Likelihood
from spinlib.inference.proposals import Block, groups

_OVERDISPERSION = 2.0


@numba.njit(cache=True, nogil=True)
def _swap(total: Array, old: Array, new: Array) -> None:
    for j in range(total.shape[0]):
        for i in range(total.shape[1]):
            total[j, i] = total[j, i] - old[j, i] + new[j, i]


class Sampler:
    """Chains for the spins, uniform a priori in `box_nm`, guided by N(centre, precision⁻¹).

    A `doubtful` spin moves by itself, so that it cannot hold the others back.
    """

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
        self.likelihood, self.centre_nm, self.rng = likelihood, centre_nm.ravel(), rng
        low_nm, high_nm = np.tile(box_nm, len(centre_nm))
        precision = precision_per_nm2 + np.diag(12 / (high_nm - low_nm) ** 2)
        self.blocks = [
            Block(g, self.centre_nm, precision, box_nm) for g in groups(precision, doubtful)
        ]
        unit = rng.standard_normal((centre_nm.size, chains))
        scatter_nm = np.linalg.solve(np.linalg.cholesky(precision).T, unit).T
        starts_nm = self.centre_nm + _OVERDISPERSION * scatter_nm * np.repeat(~doubtful, 3)
        self.states_nm = np.clip(starts_nm, low_nm, high_nm, order="C")
        self.proposed = self.accepted = 0

    def warm_up(self, draws: int, tick: Callable[[], object]) -> None:
        """Tune the proposals; `tick` is called at each draw.

        A block that starts in a side minimum, too improbable to matter, restarts at the best fit.
        """
        self.run(draws // 4, tick, tune=True)
        for state_nm in self.states_nm:
            for block in self.blocks:
                away = block.whiten @ (block.pull @ state_nm - block.origin_nm)
                if away @ away > 4 * away.size + 10:
                    self._restart_if_improbable(state_nm, block.indices)
        seen_nm = self.run(draws - draws // 4, tick, tune=True)[0]
        for block in self.blocks:
            block.adapt(seen_nm.reshape(-1, self.centre_nm.size))
        self.proposed = self.accepted = 0

    def _restart_if_improbable(self, state_nm: Array, indices: Array) -> None:
        restarted_nm = state_nm.copy()
        restarted_nm[indices] = self.centre_nm[indices]
        now, then = (self.likelihood(nm.reshape(-1, 3)) for nm in (state_nm, restarted_nm))
        if then - now > indices.size / 2 + 3 * math.sqrt(indices.size) + 2:
            state_nm[:] = restarted_nm

    def run(
        self, draws: int, tick: Callable[[], object], tune: bool = False
    ) -> tuple[Array, Array]:
        """Continue each chain. Returns coordinates (chain, draw, n, 3) and the likelihood sums."""
        path_nm = np.empty((len(self.states_nm), draws, self.centre_nm.size))
        sums_seen = np.empty((len(self.states_nm), draws, 5))
        likelihood, draw_map = self.likelihood, self.likelihood.data.model.map
        for chain, state_nm in enumerate(self.states_nm):
            maps = [draw_map(state_nm[block.indices].reshape(-1, 3)) for block in self.blocks]
            total = sum(maps[1:], maps[0].astype(np.float64))
            sums = likelihood.sums(total, maps[0], maps[0])
            density = likelihood.log_density(sums)
            for draw in range(draws):
                for b, block in enumerate(self.blocks):
                    new_nm, correction, stepped = block.propose(state_nm, self.rng)
                    if accept := block.holds(new_nm):
                        new_map = draw_map(new_nm.reshape(-1, 3))
                        new_sums = likelihood.sums(total, maps[b], new_map)
                        new_density = likelihood.log_density(new_sums)
                        accept = -self.rng.exponential() < new_density - density + correction
                    if accept:
                        _swap(total, maps[b], new_map)
                        state_nm[block.indices], maps[b] = new_nm, new_map
                        sums, density = new_sums, new_density
                    if tune and stepped:
                        block.tune(accept)
                    self.proposed, self.accepted = self.proposed + 1, self.accepted + accept
                path_nm[chain, draw], sums_seen[chain, draw] = state_nm, sums
                tick()
        return path_nm.reshape(*path_nm.shape[:2], -1, 3), sums_seen
