"""One chain's loop, in compiled code: it draws the rings of each proposal, and judges it."""

import math
from typing import NamedTuple

import numpy as np

from spinlib.experiment import Array
from spinlib.lab.engine.compiled import borrowing, call, compiled
from spinlib.lab.engine.ring import Kit
from spinlib.lab.fit.likelihood import Terms, add_to_sums, best_amplitude, log_density
from spinlib.lab.fit.problem import Unknowns
from spinlib.lab.sampling.moves import Blocks, Surrogate, log_prior_ratio, propose, walk

_STEP_ACCEPTANCE = 0.3


class Canvas(NamedTuple):
    """One map, and one chain's picture of it.

    Row `rows[n]` of `maps` is spin n's ring, and `rows[-1]` is their sum, whose likelihood's sums
    are that row of `sums`. A proposal is drawn in the `spare` rows, the first for the sum, and
    trades rows if it is accepted. So no map is copied, and the spare ones stay in the cache.
    The map's pose is `held`, plus `links` times the end of the state.
    """

    kit: Kit
    terms: Terms
    readout: Array
    per_spin: int
    pose: Array
    held: Array
    links: Array
    maps: Array
    rows: Array
    spare: Array
    sums: Array


@borrowing
def _redraw(canvas: Canvas, state: Array, spins: Array) -> float:
    """Draw some spins as a state has them, and return the change in the log density."""
    pose, maps, now, proposed = canvas.pose, canvas.maps, canvas.rows[-1], canvas.spare[0]
    moves = state[state.size - canvas.links.shape[1] :]
    for part in range(pose.size):
        pose[part] = canvas.held[part]
        for j in range(moves.size):
            pose[part] += canvas.links[part, j] * moves[j]
    before, after, sums = maps[now], maps[proposed], canvas.sums
    for k, n in enumerate(spins):
        old, new = maps[canvas.rows[n]], maps[canvas.spare[k + 1]]
        for i in range(new.size):
            new[i] = 0
        spin = state[n * canvas.per_spin : (n + 1) * canvas.per_spin]
        call(canvas.kit.code, (canvas.kit, pose, spin, 1.0, new))
        if k:
            for i in range(new.size):
                after[i] += new[i] - old[i]
        else:
            for i in range(new.size):
                after[i] = before[i] + (new[i] - old[i])
    for t in range(sums.shape[1]):
        sums[proposed, t] = sums[now, t]
    add_to_sums(canvas.terms, before, after, sums[proposed])
    return log_density(canvas.terms, sums[proposed]) - log_density(canvas.terms, sums[now])


@borrowing
def _accept(canvas: Canvas, spins: Array) -> None:
    rows, spare = canvas.rows, canvas.spare
    rows[-1], spare[0] = spare[0], rows[-1]
    for k, n in enumerate(spins):
        rows[n], spare[k + 1] = spare[k + 1], rows[n]


@borrowing
def _try(canvases: tuple, maps: Array, state: Array, spins: Array, least: float) -> bool:
    """Redraw some spins in the marked maps; keep them if the log density rises by over `least`."""
    for m in range(len(canvases)):
        least -= _redraw(canvases[m], state, spins) if maps[m] else 0.0
    for m in range(len(canvases)):
        if least < 0 and maps[m]:
            _accept(canvases[m], spins)
    return least < 0


@borrowing
def _record(canvas: Canvas, seen: Array) -> None:
    sums = canvas.sums[canvas.rows[-1]]
    seen[0], seen[1], seen[2] = best_amplitude(canvas.terms, sums)
    for row in range(len(canvas.readout)):
        for t in range(canvas.readout.shape[1]):
            seen[3 + row] += canvas.readout[row, t] * sums[2 + t]


class Turns(NamedTuple):
    """What a chain may do in a draw. Turn t has the blocks route[starts[t]:starts[t + 1]].

    One block is proposed as it is, and several are walked on the `surrogate`, with a spare place
    at the end for the dice that judge the walk. `redrawn` marks the spins whose rings each turn
    changes, `maps` the maps in which it does, and `taken` (draw, turn) says when it is tried.
    """

    route: Array
    starts: Array
    redrawn: Array
    maps: Array
    surrogate: Surrogate
    taken: Array


@compiled
def advance(
    canvases: tuple[Canvas, ...],
    unknowns: Unknowns,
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

    Each draw fills a row of `path` and of `seen` (see `draw_linear`). A block's random step
    lengthens after a success and shortens after a failure, at the rate `tuning`.
    """
    trial = np.empty(path.shape[1])
    every_map = np.ones(len(canvases), np.bool_)
    _try(canvases, every_map, path[0], np.arange(blocks.redrawn.shape[1]), -1e300)
    for draw in range(len(dice)):
        state = path[draw + 1]
        for j in range(state.size):
            state[j] = path[draw, j]
        for turn in range(accepted.size):
            if not turns.taken[draw, turn]:
                continue
            first, last = turns.starts[turn], turns.starts[turn + 1]
            block, own_dice = turns.route[first], dice[draw, first:last]
            if last - first == 1:
                ratio, stepped = propose(blocks, block, steps[block], own_dice[0], state, trial)
                ratio += log_prior_ratio(unknowns, state, trial)
            else:
                for j in range(state.size):
                    trial[j] = state[j]
                route, stepped = turns.route[first : last - 1], False
                ratio = walk(turns.surrogate, unknowns, blocks, route, steps, own_dice, trial)
            spins, least = np.flatnonzero(turns.redrawn[turn]), -own_dice[-1, 2] - ratio
            if accept := ratio > -1e299 and _try(canvases, turns.maps[turn], trial, spins, least):
                accepted[turn] += 1
                for j in range(state.size):
                    state[j] = trial[j]
            if stepped:
                growth = math.exp(tuning * (accept - _STEP_ACCEPTANCE))
                steps[block] = min(steps[block] * growth, 50)
        for m in range(len(canvases)):
            _record(canvases[m], seen[draw, m])
