"""From separate fits of several maps to one fit of them all, or the reason that there is none."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from spinlib.errors import InputError
from spinlib.experiment import Array
from spinlib.lab.fit.least_squares import Fit, bounded_step, fit_at, refine, stiffened
from spinlib.lab.fit.problem import Problem
from spinlib.lab.search import tuning
from spinlib.lab.search.selection import price

_SAME_NM = np.array([tuning.SAME_PLACE_NM, tuning.SAME_PLACE_NM, tuning.SAME_DEPTH_NM])


def same_spins(first: Fit, other: Fit) -> tuple[Array, Array]:
    """The indices of the same spins in two fits, under the shift that pairs up the most."""
    offsets_nm = other.spins[None, :, :3] - first.spins[:, None, :3]
    best = (np.inf, np.zeros(0, int), np.zeros(0, int))
    for shift_nm in offsets_nm[: tuning.STARTS].reshape(-1, 3):
        apart = np.minimum((((offsets_nm - shift_nm) / _SAME_NM) ** 2).sum(axis=2), 1)
        i, j = linear_sum_assignment(apart)
        close = apart[i, j] < 1
        cost = apart[i, j].sum() + 1e-9 * np.linalg.norm(shift_nm)  # which breaks a tie
        best = min(best, (cost, i[close], j[close]), key=lambda each: each[0])
    _, i, j = best
    # A label whose tilts differ has the wrong lines in one map, and so the wrong depth.
    tilt = np.s_[3 : 3 + (first.data.model.label.lines > 1)]
    agreed = (np.abs(first.spins[i, tilt] - other.spins[j, tilt]) < tuning.SAME_TILT).all(axis=1)
    return (i[agreed], j[agreed]) if agreed.any() else (i, j)


def _start(fits: list[Fit], lead: int, problem: Problem) -> Fit:
    """The spins of one fit, moved to where the Gaussians of all the fits agree best."""
    count, each = fits[lead].spins.shape
    poses, slots = np.vstack([fit.poses for fit in fits]), problem.slots(count)
    pairs = [same_spins(fits[lead], fit) for fit in fits]
    for pose, fit, (i, j) in zip(poses, fits, pairs, strict=True):
        pose[:3] = (fit.spins[j, :3] - fits[lead].spins[i, :3]).mean(axis=0)
    spins = fits[lead].spins + np.pad(poses[0, :3], (0, each - 3))
    poses[:, :3] -= poses[0, :3].copy()
    start = fit_at(problem, spins, poses)
    unknowns, state = start.unknowns, start.state
    gram, gradient = np.diag(unknowns.precision), unknowns.pull(state)
    for fit, own, pose, (i, j) in zip(fits, slots, poses, pairs, strict=True):
        rows = (each * j[:, None] + np.arange(each)).ravel()
        information = (fit.precision() - np.diag(fit.unknowns.precision))[np.ix_(rows, rows)]
        seen = np.eye(state.size)[(each * i[:, None] + np.arange(each)).ravel()]  # by this map
        for axis in np.flatnonzero(own[:3] >= 0):
            seen[axis::each, own[axis]] = 1
        misses = fit.spins[j] - spins[i] - np.pad(pose[:3], (0, each - 3))
        gram += seen.T @ information @ seen
        gradient += seen.T @ information @ misses.ravel()
    step = bounded_step(stiffened(gram), gradient, unknowns.low - state, unknowns.high - state)
    return start.at(state + step)


def together(fits: list[Fit]) -> tuple[Fit, list[str]]:
    """One fit, in the first map's frame and with a free shift of each other; and any doubt."""
    counts, free = [len(fit) for fit in fits], np.vstack([fit.problem.free for fit in fits])
    maps, box_nm = tuple(fit.data for fit in fits), fits[0].problem.box_nm
    if not any(counts):
        poses = np.vstack([fit.poses for fit in fits])
        return fit_at(Problem(maps, box_nm, free & False), fits[0].spins, poses), []
    if not all(counts):
        raise InputError(
            f"Map {counts.index(0) + 1} shows no spin while another shows {max(counts)}, so the "
            "sample's shift between them cannot be found. Check that map's f_mw_GHz and b_ext_mT, "
            "or leave it out."
        )
    free[1:, :3] = True
    noises = np.concatenate([fit.noises for fit in fits])
    apart = sum(fit.squares[0] / fit.noises[0] ** 2 for fit in fits)
    joints = []
    for lead in np.argsort([-count for count in counts], kind="stable"):
        start = _start(fits, lead, Problem(maps, box_nm, free))
        joints.append(refine(refine(start, tuning.COARSE_STEP)))
        joint = min(joints, key=lambda one: one.chi2(noises))
        excess = joint.squares @ noises**-2 - apart
        chance = price(joint.spins.size * len(fits))
        if excess < chance:
            return joint, []
    explained = min((f.data.values @ f.data.values - f.squares[0]) / f.noises[0] ** 2 for f in fits)
    found = f"Alone they show {' and '.join(map(str, counts))} spins, and one set of spins"
    if excess > chance + tuning.NOT_ONE_MOLECULE * explained:
        raise InputError(
            f"These maps are not of one molecule. {found} cannot fit them, however the sample is "
            f"shifted (χ² rises by {excess:.0f}). If the sample was not turned between them, check "
            "each map's f_mw_GHz, b_ext_mT and spin_label; otherwise reconstruct them one by one."
        )
    return joint, [
        f"The maps do not quite agree. {found} fits them worse by {excess:.0f} in χ², so the error "
        "bars are too small. Check each map's parameters."
    ]
