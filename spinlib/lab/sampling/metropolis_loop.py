"""One chain's loop, in compiled code: it draws the rings of each proposal, and judges it.

Arrays are copied by loops here, since Numba takes seconds to compile an assignment to a slice.
"""

import math
from typing import NamedTuple

import numpy as np

from spinlib.experiment import Array
from spinlib.lab.engine.compiled import borrowing, call, compiled
from spinlib.lab.engine.ring import Kit
from spinlib.lab.fit.likelihood import Terms, add_to_sums, best_amplitude, log_density
from spinlib.lab.fit.unknowns import Prior
from spinlib.lab.sampling.blocks import Blocks
from spinlib.lab.sampling.proposals import ALLOWANCE, Surrogate, log_prior_ratio, propose, walk

_STEP_ACCEPTANCE = 0.3  # to which the length of a random step is tuned
_LONGEST_STEP = 50  # in the block's standard deviations


class Canvas(NamedTuple):
    """One map, and one chain's picture of it.

    Row `rows[n]` of `maps` is spin n's ring, and `rows[-1]` is their sum, whose likelihood's sums
    are that row of `sums`. A proposal is drawn in the `spare` rows, the first for the sum, and
    trades rows if it is accepted. So no map is copied, and the spare ones stay in the cache.
    """

    kit: Kit
    terms: Terms
    readout: Array
    per_spin: int
    pose: Array
    slots: Array
    """Where in the state each number of the pose is, or -1 if it is held."""
    maps: Array
    rows: Array
    spare: Array
    sums: Array


class Turns(NamedTuple):
    """What a chain may do in a draw. Turn t has the blocks route[starts[t]:starts[t + 1]].

    One block is proposed as it is. Several are walked on the `surrogate`, and have a spare place
    at the end for the dice that judge the walk.
    """

    route: Array
    starts: Array
    redrawn: Array
    """[turn, spin]: the rings that it changes."""
    maps: Array
    """[turn, map]: the maps in which it does."""
    surrogate: Surrogate
    taken: Array
    """[draw, turn]: when it is tried."""


@borrowing
def _copy(source: Array, target: Array) -> None:
    for i in range(source.size):
        target[i] = source[i]


@borrowing
def _redraw(canvas: Canvas, state: Array, spins: Array) -> float:
    """Draw some spins as a state has them, and return the change in the log density."""
    for part, slot in enumerate(canvas.slots):
        if slot >= 0:
            canvas.pose[part] = state[slot]

    now = canvas.rows[-1]
    proposed = canvas.spare[0]
    before = canvas.maps[now]
    after = canvas.maps[proposed]
    for k, n in enumerate(spins):
        old = canvas.maps[canvas.rows[n]]
        new = canvas.maps[canvas.spare[k + 1]]
        for i in range(new.size):
            new[i] = 0
        spin = state[n * canvas.per_spin : (n + 1) * canvas.per_spin]
        call(canvas.kit.code, (canvas.kit, canvas.pose, spin, 1.0, new))

        if k:
            for i in range(new.size):
                after[i] += new[i] - old[i]
        else:
            for i in range(new.size):
                after[i] = before[i] + (new[i] - old[i])

    sums = canvas.sums
    _copy(sums[now], sums[proposed])
    add_to_sums(canvas.terms, before, after, sums[proposed])
    return log_density(canvas.terms, sums[proposed]) - log_density(canvas.terms, sums[now])


@borrowing
def _accept(canvas: Canvas, spins: Array) -> None:
    rows = canvas.rows
    spare = canvas.spare
    rows[-1], spare[0] = spare[0], rows[-1]
    for k, n in enumerate(spins):
        rows[n], spare[k + 1] = spare[k + 1], rows[n]


@borrowing
def _try(canvases: tuple, maps: Array, state: Array, spins: Array, least: float) -> bool:
    """Redraw some spins in the marked maps. Keep them if the log density rises by over `least`."""
    rise = 0.0
    for m in range(maps.size):
        if maps[m]:
            rise += _redraw(canvases[m], state, spins)
    if rise <= least:
        return False

    for m in range(maps.size):
        if maps[m]:
            _accept(canvases[m], spins)
    return True


@borrowing
def _record(canvas: Canvas, seen: Array) -> None:
    """What `draw_linear` needs to know of the present state."""
    sums = canvas.sums[canvas.rows[-1]]
    seen[0], seen[1], seen[2] = best_amplitude(canvas.terms, sums)
    for row in range(len(canvas.readout)):
        for t in range(canvas.readout.shape[1]):
            seen[3 + row] += canvas.readout[row, t] * sums[2 + t]


@compiled
def advance(
    canvases: tuple[Canvas, ...],
    priors: Prior,
    blocks: Blocks,
    turns: Turns,
    steps: Array,
    tuning: float,
    dice: Array,
    path: Array,
    seen: Array,
    accepted: Array,
) -> None:
    """Continue from path[0] on blank canvases, and count each turn's proposals that are `accepted`.

    Each draw fills a row of `path` and of `seen`, which says how many of the canvases are in use.
    A block's random step lengthens after a success and shortens after a failure, at rate `tuning`.
    """
    every_map = np.ones(seen.shape[1], np.bool_)
    every_spin = np.arange(blocks.redrawn.shape[1])
    _try(canvases, every_map, path[0], every_spin, -1e300)

    trial = np.empty(path.shape[1])
    for draw in range(len(dice)):
        state = path[draw + 1]
        _copy(path[draw], state)
        for turn in range(accepted.size):
            if not turns.taken[draw, turn]:
                continue
            first = turns.starts[turn]
            last = turns.starts[turn + 1]
            block = turns.route[first]
            own_dice = dice[draw, first:last]

            if last - first == 1:
                ratio, stepped = propose(blocks, block, steps[block], own_dice[0], state, trial)
                ratio += log_prior_ratio(priors, state, trial)
            else:
                _copy(state, trial)
                route = turns.route[first : last - 1]
                ratio = walk(turns.surrogate, priors, blocks, route, steps, own_dice, trial)
                stepped = False

            spins = np.flatnonzero(turns.redrawn[turn])
            least = -own_dice[-1, ALLOWANCE] - ratio
            accept = ratio > -1e299 and _try(canvases, turns.maps[turn], trial, spins, least)
            if accept:
                accepted[turn] += 1
                _copy(trial, state)
            if stepped:
                growth = math.exp(tuning * (accept - _STEP_ACCEPTANCE))
                steps[block] = min(steps[block] * growth, _LONGEST_STEP)

        for m in range(every_map.size):
            _record(canvases[m], seen[draw, m])
