"""From separate fits of several maps to one fit of them all, or the reason that there is none."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from spinlib.errors import InputError
from spinlib.experiment import Array
from spinlib.lab.engine.pose import Key
from spinlib.lab.fit.least_squares import FEW_ITERATIONS, Fit, downhill, fit_at
from spinlib.lab.fit.problem import Problem
from spinlib.lab.fit.solving import bounded_step, stiffened
from spinlib.lab.search import tuning
from spinlib.lab.search.candidates import Search
from spinlib.lab.search.climb import Climb
from spinlib.lab.search.found import Found
from spinlib.lab.search.moves import ALL, QUICK, relabel, reseat, shift
from spinlib.lab.search.score import Score, price


def together(each: list[Found], n_spins: int | None) -> Found:
    """The answers to several maps, from those to each. The count is kept if the user gave it."""
    first = each[0].search
    stated = [found.search.score.stated[0] for found in each]
    search = replace(first, score=Score(stated, first.places.cells))
    search.share_filters(first)
    fit, doubts = _joined([found.best for found in each], search)

    # Separate searches that agree on the count have tried the far moves for each other.
    moves = ALL if len({len(found.best) for found in each}) > 1 else (*QUICK, shift)
    if n_spins is not None:
        moves = (relabel, shift)
    fits = [fit] if doubts or not len(fit) else Climb(search, fit).run(moves).fits
    return Found(fits, search, doubts)


def _joined(fits: list[Fit], search: Search) -> tuple[Fit, list[str]]:
    """One fit, in the first map's frame and with a free shift of each other; and any doubt."""
    problem = Problem(tuple(fit.data for fit in fits), fits[0].problem.box_nm)
    counts = [len(fit) for fit in fits]
    if not any(counts):
        return fit_at(problem, fits[0].spins, _all_motions(fits)), []
    if not all(counts):
        raise InputError(
            f"Map {counts.index(0) + 1} shows no spin while another shows {max(counts)}, so the "
            "sample's shift between them cannot be found. Check that map's f_mw_GHz and b_ext_mT, "
            "or leave it out."
        )

    keys = [key for fit in fits for key in fit.problem.free_keys]
    shared = [key for key in dict.fromkeys(keys) if keys.count(key) > 1]
    keys += [key for fit in fits[1:] for key in _shift_keys(fit)]
    problem = problem.but(free=problem.pose_unknowns(dict.fromkeys(keys)))

    noises = np.concatenate([fit.noises for fit in fits])
    apart = sum(fit.squares[0] / fit.noises[0] ** 2 for fit in fits)
    fits = _under_one_tip(fits, shared) if shared else fits
    joints = []
    for tried in _joint_fits(fits, problem, search):
        joints.append(tried)
        joint = min(joints, key=lambda one: one.chi2(noises))
        excess = joint.squares @ noises**-2 - apart
        by_chance = price((joint.spins.size + len(shared)) * len(fits))
        if excess < by_chance:
            return joint, []

    found = f"Alone they show {' and '.join(map(str, counts))} spins, and one set of spins"
    if excess > by_chance + tuning.NOT_ONE_MOLECULE * min(fit.explained for fit in fits):
        raise InputError(
            f"These maps are not of one molecule. {found} cannot fit them, however the sample is "
            f"shifted (χ² rises by {excess:.0f}). If the sample was not turned between them, check "
            "each map's f_mw_GHz, b_ext_mT and spin_label; otherwise reconstruct them one by one."
        )
    return joint, [
        f"The maps do not quite agree. {found} fits them worse by {excess:.0f} in χ², so the error "
        "bars are too small. Check each map's parameters."
    ]


def _joint_fits(fits: list[Fit], problem: Problem, search: Search) -> Iterator[Fit]:
    """From each map's spins in turn; and then from those again, with each label tried elsewhere.

    Each map alone may have put a faint label on the wrong lines.
    """
    joints = []
    for lead in sorted(fits, key=len, reverse=True):
        joints.append(downhill(_start(fits, lead, problem)))
        yield joints[-1]
    for joint in joints:
        yield Climb(search, joint).run((relabel, reseat, shift)).best


def _under_one_tip(fits: list[Fit], shared: list[Key]) -> list[Fit]:
    """Each fit again, with the `shared` numbers held at the mean of theirs, by their precisions."""
    indices = [[fit.index_of(key) for key in shared] for fit in fits]
    links = [np.linalg.inv(fit.precision())[:, own] for fit, own in zip(fits, indices, strict=True)]
    weights = [np.linalg.inv(link[own]) for link, own in zip(links, indices, strict=True)]
    values = [fit.state[own] for fit, own in zip(fits, indices, strict=True)]
    mean = np.linalg.solve(np.sum(weights, axis=0), np.einsum("mab,mb->a", weights, values))

    refits = []
    for fit, link, weight, own in zip(fits, links, weights, values, strict=True):
        state = np.clip(fit.state + link @ weight @ (mean - own), fit.priors.low, fit.priors.high)
        others = [key for key in fit.problem.free_keys if key not in shared]
        refits.append(downhill(fit.at(state).freeing(others), iterations=FEW_ITERATIONS))
    return refits


def _same_spins(first: Fit, other: Fit) -> tuple[Array, Array]:
    """The indices of the same spins in two fits, under the shift that pairs up the most."""
    offsets_nm = other.spins[None, :, :3] - first.spins[:, None, :3]

    pairings = []
    for shift_nm in offsets_nm[: tuning.STARTS].reshape(-1, 3):
        apart = np.square((offsets_nm - shift_nm) / tuning.SAME_SPIN_NM).sum(axis=2).clip(0, 1)
        i, j = linear_sum_assignment(apart)
        is_close = apart[i, j] < 1
        cost = apart[i, j].sum() + 1e-9 * np.linalg.norm(shift_nm)  # which breaks a tie
        pairings.append((cost, i[is_close], j[is_close]))
    _, i, j = min(pairings, key=lambda pairing: pairing[0])
    if first.data.model.label.lines == 1:
        return i, j

    # A label whose tilts differ has the wrong lines in one map, and so the wrong depth.
    agrees = np.abs(first.spins[i, 3] - other.spins[j, 3]) < tuning.SAME_TILT
    return (i[agrees], j[agrees]) if agrees.any() else (i, j)


def _shift_keys(fit: Fit) -> list[Key]:
    return [fit.data.model.key(f"shift_{axis}_nm") for axis in "xyz"]


def _all_motions(fits: list[Fit]) -> dict[Key, float]:
    return {key: value for fit in fits for key, value in fit.motion.items()}


def _start(fits: list[Fit], lead: Fit, problem: Problem) -> Fit:
    """The spins of the `lead`, moved to where the Gaussians of all the fits agree best."""
    pairs = [_same_spins(lead, fit) for fit in fits]
    shifts_nm = np.array(
        [
            (fit.spins[j] - lead.spins[i])[:, :3].mean(axis=0)
            for fit, (i, j) in zip(fits, pairs, strict=True)
        ]
    )
    spins = lead.spins.copy()
    spins[:, :3] += shifts_nm[0]
    shifts_nm -= shifts_nm[0].copy()

    motion = _all_motions(fits)
    for fit, shift_nm in zip(fits[1:], shifts_nm[1:], strict=True):
        motion.update(zip(_shift_keys(fit), shift_nm.tolist(), strict=True))
    start = fit_at(problem, spins, motion)

    gram = np.diag(start.priors.precision)
    gradient = start.priors.pull(start.state)
    gradient[spins.size :] = 0  # Each map's own pose stays.
    indices = np.arange(max(fit.spins.size for fit in fits)).reshape(-1, problem.per_spin)
    for fit, (i, j) in zip(fits, pairs, strict=True):
        own = indices[j].ravel()
        information = (fit.precision() - np.diag(fit.priors.precision))[np.ix_(own, own)]

        # This map sees each spin's unknowns, plus its own shift.
        seen = np.eye(start.state.size)[indices[i].ravel()]
        for axis, key in enumerate(_shift_keys(fit) if fit is not fits[0] else []):
            seen[axis :: problem.per_spin, start.index_of(key)] = 1

        gram += seen.T @ information @ seen
        gradient += seen.T @ information @ (fit.spins[j].ravel() - seen @ start.state)

    limits = start.priors.low - start.state, start.priors.high - start.state
    return start.at(start.state + bounded_step(stiffened(gram), gradient, *limits))
