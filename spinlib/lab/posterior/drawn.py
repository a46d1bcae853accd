"""Draws of every unknown, over the best answer and its rivals.

Chains explore each answer, and their draws are mixed in proportion to its probability. A faint
ring's place is drawn over all its side minima. The held unknowns are then drawn from their
Gaussian, and each carries the others along with it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from spinlib.experiment import Array
from spinlib.lab.fit.evidence import Evidence
from spinlib.lab.fit.held import Held
from spinlib.lab.fit.joint import Joint
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.posterior.faint import with_side_minima
from spinlib.lab.posterior.smoothing import spread_out
from spinlib.lab.posterior.unwarp import Unwarp
from spinlib.lab.sampling.draws import Draws, sample, spins_in
from spinlib.lab.search import tuning
from spinlib.lab.search.answers import Answer, in_order_of

_FEWEST_DRAWS = 20  # in each of a rival's chains


class Chains(NamedTuple):
    """How many chains to run, and for how long. See `sample`."""

    number: int = 4
    draws: int | None = None
    extend: bool = True
    bars: bool = False


class Drawn:
    """The draws for some answers, of which the first is reported.

    `joint` is that of its held unknowns, if it has any. A spin whose evidence is under the
    `threshold` may wander anywhere.
    """

    def __init__(
        self,
        answers: Sequence[Answer],
        joint: Joint | None,
        threshold: float,
        chains: Chains,
        rng: Generator,
    ) -> None:
        self.fit = answers[0].fit
        self.joint = joint
        self.unwarp = Unwarp(joint)
        self.no_changes = np.zeros(len(joint.held) if joint else 0)
        self.evidence = Evidence(self.fit).losses if len(self.fit) else np.zeros(0)
        self._doubtful = self.evidence < threshold

        alike = [answer for answer in answers if len(answer.fit) == len(self.fit)]
        rivals = [in_order_of(answer.fit, self.fit) for answer in alike[1:]]
        self.of_best: Draws = sample(
            self.fit,
            self._doubtful,
            chains.number,
            chains.draws,
            rng,
            chains.bars,
            chains.extend,
            rivals=[rival.spins for rival in rivals],
        )
        """The best answer's own, with the held unknowns held."""
        if joint:
            spread = spread_out(self.of_best.states, self.fit, joint.linewidths)
            self.of_best = self.of_best._replace(states=spread)

        self.states = self.of_best.states.copy()
        self.linear = self.of_best.linear.copy()
        self.has_rivals = False
        if rivals:
            weights = np.array([answer.probability for answer in alike])
            self._mix_in([self.fit, *rivals], weights / weights.sum(), rng)

        is_faint = ~self._doubtful & (self.evidence < tuning.FAINT_CHI2)
        self.states = with_side_minima(self.fit, is_faint, self.states, rng)
        self.before_held = self.states.copy()

        self.changes = np.zeros((*self.states.shape[:2], 0))
        """Of the held unknowns."""
        if self.joint:
            self._carry(self.joint, rng)

    def _mix_in(self, fits: list[Fit], shares: Array, rng: Generator) -> None:
        """Give each fit after the first its share of the draws, in places chosen at random."""
        chains, length = self.states.shape[:2]
        counts = np.round(shares[1:] * chains * length).astype(int)
        places = np.split(rng.permutation(chains * length), counts.cumsum())

        for rival, own_places in zip(fits[1:], places, strict=False):
            if not own_places.size:
                continue
            others = [fit.spins for fit in fits if fit is not rival]
            own_length = max(math.ceil(own_places.size / chains), _FEWEST_DRAWS)
            own = sample(rival, self._doubtful, chains, own_length, rng, rivals=others)

            source = np.divmod(rng.permutation(chains * own_length)[: own_places.size], own_length)
            target = np.divmod(own_places, length)
            self.states[target] = own.states[source]
            self.linear[target] = own.linear[source]
            self.has_rivals = True

    def _carry(self, joint: Joint, rng: Generator) -> None:
        fit = self.fit
        self.changes = joint.draws(self.states.shape[:2], rng)
        of_state, of_amplitudes = np.split(joint.moves(self.changes), [fit.state.size], axis=-1)

        self.states += of_state
        is_angle = np.array([unknown.source == "label" for unknown in fit.unknowns], bool)
        self.states[..., is_angle] = self.states[..., is_angle].clip(0, 1)
        for k, m in enumerate(fit.free_amplitudes):
            self.linear[:, :, m, 0] += fit.problem.maps[m].sign * of_amplitudes[..., k]

    @property
    def spins(self) -> Array:
        """(chain, draw, n, unknowns)."""
        return spins_in(self.fit, self.states)

    def places_nm(self, states: Array, changes: Array | None = None) -> Array:
        """The spins' true places (..., n, 3) in some states, after changes in the held unknowns."""
        changes = self.no_changes if changes is None else changes
        return self.unwarp(spins_in(self.fit, states)[..., :3], changes)

    def held_values(self) -> list[tuple[Held, Array]]:
        """Each held unknown, with its draws in its own unit."""
        held = self.joint.held if self.joint else []
        return [(one, one.values(self.fit, self.changes[..., k])) for k, one in enumerate(held)]
