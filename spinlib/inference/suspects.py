"""Test a fit against what it does not model: another label, other lines, and unsteady drift."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtri

from spinlib.errors import listed
from spinlib.inference.fit.least_squares import Fit, fit_at, refine
from spinlib.inference.fit.problem import Problem
from spinlib.inference.search import tuning
from spinlib.inference.search.count import Found, find
from spinlib.inference.search.places import Places
from spinlib.inference.search.polish import Polisher
from spinlib.inference.search.rings import CROWD, Search
from spinlib.inference.search.symptoms import SUPPORT
from spinlib.physics.labels import offsets_of
from spinlib.spin_labels import WORKING_BROADENING_MT

_CONCENTRIC_NM, _SPLITTING_MT = 0.4, (0.3, 8.0)
_CLOSE_CHI2 = 8.0
_BANDS, _BY_CHANCE = 10, 2e-4


def _more_lines(found: Found) -> bool:
    """Whether most rings come in concentric sets, or broadened nitroxides fit them better."""
    fit, model = found.fit, found.fit.data.model
    rings_nm = np.vstack([fit.spins[:, :3], found.left_out_nm])
    apart_nm = rings_nm[:, None] - rings_nm + 1e9 * np.eye(len(rings_nm))[..., None]
    gaps_mT = np.abs(apart_nm[..., 2]) / model.sharpness_nm[2] * model.linewidth_mT
    lateral_nm = np.linalg.norm(apart_nm[..., :2], axis=2)
    near = (gaps_mT > _SPLITTING_MT[0]) & (gaps_mT < _SPLITTING_MT[1]) & (lateral_nm < 1)
    if 2 * (near & (lateral_nm < _CONCENTRIC_NM)).any(axis=1).sum() > len(rings_nm):
        return True
    if not 0 < len(fit) <= 2 * CROWD or not (near.any() or fit.amplitudes[0, 0] < 2 / 3):
        return False
    broadening_mT = model.experiment.broadening_mT or WORKING_BROADENING_MT
    rival = model.of(model.experiment.replace(spin_label="nitroxide", broadening_mT=broadening_mT))
    places, data = Places(rival, None), fit.data.but(model=rival, amplitude=None)
    empty = fit_at(Problem.of(data, places.box_nm), np.zeros((0, 5)), fit.poses)
    labels = find(Search(empty, places, found.search.rng, int), empty, data.sign).fit
    costs = [found.search.cost(one, fit.noises[0]) for one in (labels, fit)]
    return len(labels) > 0 and costs[0] < costs[1] - SUPPORT


def _fewer_lines(found: Found) -> bool:
    """Whether one ring for each label fits better than the label's own."""
    fit, one_line = found.fit, found.search.places.one_line
    polisher = Polisher(fit.data, fit.poses[0], found.search.places, found.search.rng)
    target, best_nm = fit.data.values.astype(np.float32), []
    for spin in fit.spins:
        rings_nm = polisher.apparent_nm(spin)
        rings_nm = polisher.rings(rings_nm, [target] * len(rings_nm), 1.0, tuning.TRIALS)
        best_nm.append(rings_nm[polisher.matches(one_line, rings_nm, target).argmax()])
    single = fit.but(np.array(best_nm), maps=(fit.data.but(model=one_line),), each=True)
    return refine(refine(single, 1.5)).chi2(fit.noises) < fit.chi2(fit.noises) - SUPPORT


def wrong_label(found: Found) -> Iterator[str]:
    """Rings that another `spin_label` would explain."""
    model = found.fit.data.model
    label = model.experiment.spin_label
    if model.label.lines == 1 and _more_lines(found):
        yield (
            f"The rings come in concentric sets, as a nitroxide's do, but spin_label is {label!r}. "
            "Each ring was counted as a spin, so the count and distances are probably wrong. "
            f"Try spin_label = 'nitroxide', with broadening_mT = {WORKING_BROADENING_MT}."
        )
    elif model.label.lines > 1 and 0 < len(found.fit) <= CROWD and _fewer_lines(found):
        yield (
            f"The map is better fitted by single rings than by the {model.label.lines} of "
            f"spin_label {label!r}. Try spin_label = 'ideal' or 'trityl'. A nitroxide whose "
            "nucleus never flips also draws one ring, but at a wrong depth, by up to a nanometre."
        )


def ambiguous(found: Found) -> Iterator[str]:
    """Labels whose rings fit almost as well as other lines, at another depth."""
    fit, depths_nm = found.fit, []
    for n in range(len(fit) if len(fit) <= CROWD else 0):
        rival = found.search.rival(fit, n)
        if rival is None or rival.chi2(fit.noises) > fit.chi2(fit.noises) + _CLOSE_CHI2:
            continue
        both = np.array([fit.spins[n], rival.spins[n]])
        spans_mT = np.ptp(offsets_of(both[:, 3:], fit.data.model.experiment), axis=1)
        if np.ptp(spans_mT) > 1 or np.ptp(both[:, 2]) > 0.5:  # more than the azimuth can do
            depths_nm.append("z = {:.1f} nm (or {:.1f})".format(*both[:, 2]))
    if depths_nm:
        yield (
            f"The map hardly tells which ring is which line for the label at {listed(depths_nm)}. "
            "The error bars leave out that choice. Widen the scan to hold every ring, or add a map."
        )


def unsteady(fit: Fit) -> bool:
    """Whether the rings would fit better if each band of lines could slide by itself."""
    data, (lines, width) = fit.data, fit.data.model.shape
    if not len(fit) or lines < 2 * _BANDS:
        return False
    steps = np.diag(np.r_[data.model.sharpness_nm, 0, 0, 0])[:2] / 2
    slopes = np.array(
        [
            data.model.map(fit.spins, fit.poses[0] + step)
            - data.model.map(fit.spins, fit.poses[0] - step)
            for step in steps
        ]
    ) * data.measured.reshape(lines, width)
    starts = np.linspace(0, lines, _BANDS, endpoint=False).astype(int)
    grams = np.add.reduceat(np.einsum("ajk,bjk->jab", slopes, slopes), starts).astype(float)
    pulls = np.einsum("ajk,jk->ja", slopes, fit.residuals[0].reshape(lines, width))
    pulls = np.add.reduceat(pulls, starts)
    grams += (1e-6 * grams.max() + 1e-100) * np.eye(2)
    gain = np.vdot(pulls, np.linalg.solve(grams, pulls[..., None])) / fit.noises[0] ** 2
    return bool(gain > chdtri(2 * _BANDS - 2, _BY_CHANCE))
