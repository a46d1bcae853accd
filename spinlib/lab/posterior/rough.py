"""What a roughly known apparatus adds to a posterior: held unknowns, and wider noise."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import pdist, squareform

from spinlib.experiment import Array
from spinlib.lab.engine.labels import DIPOLAR_MT_NM3, DIPOLAR_NM
from spinlib.lab.engine.pose import term_named
from spinlib.lab.fit.held import Held
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.fit.posed import Posed, Unseen
from spinlib.lab.fit.roughness import COUPLING, DRIFT, SCANNER_SCALE, TIP_WARP, Roughness
from spinlib.lab.fit.unknowns import KINDS
from spinlib.lab.search import tuning
from spinlib.lab.search.jumps import unsteady
from spinlib.lab.search.score import misfits

_SOURCES = (DRIFT, TIP_WARP, SCANNER_SCALE)  # What two of them share is counted in the first.
_BLOCKS = 32  # of readings, whose errors are taken as independent


def split_off(fit: Fit, roughness: Roughness) -> tuple[Fit, list[Posed]]:
    """The fit with its rough unknowns held, and those as `Joint` takes them."""
    posed = []
    for unknown in fit.problem.free:
        if unknown.is_rough:
            source = KINDS[unknown.key.name].rough_source
            if source == TIP_WARP and not roughness.tip_warp:
                source = SCANNER_SCALE
            maps = [m for m, data in enumerate(fit.problem.maps) if unknown.key in data.rough]
            posed.append(Posed(unknown.key, unknown.prior.precision**-0.5, source, tuple(maps)))

    free = tuple(unknown for unknown in fit.problem.free if not unknown.is_rough)
    held = replace(fit, problem=fit.problem.but(free=free)) if posed else fit
    return held, sorted(posed, key=lambda one: _SOURCES.index(one.source))


def unseen(fit: Fit, roughness: Roughness) -> list[Held]:
    """The scanner's scales and skew, where a warp of the tip hides them; and labels' coupling."""
    found: list[Held] = []
    warp = term_named(fit.data.model.terms, "warp")
    if warp and roughness.tip_warp and roughness.scanner_scale:
        away_nm = fit.spins[:, :3] - warp.middle_nm
        for moved, by in ((0, 0), (1, 1), (2, 2), (0, 1)):
            moves_nm = np.outer(away_nm[:, by], np.eye(3)[moved])
            found.append(Unseen(SCANNER_SCALE, roughness.scanner_scale, moves_nm))

    if roughness.is_measured and fit.problem.has_angles:
        for n, sd_nm in enumerate(_coupling_nm(fit)):
            if sd_nm:
                found.append(Unseen(COUPLING, sd_nm, np.outer(np.eye(len(fit))[n], [0, 0, 1])))
    return found


def _coupling_nm(fit: Fit) -> Array:
    """By how much the fields of its close neighbours may change each label's apparent depth."""
    model = fit.data.model
    apart_nm = squareform(pdist(fit.spins[:, :3]).clip(DIPOLAR_NM / 3))
    is_close = (apart_nm > 0) & (apart_nm < DIPOLAR_NM)
    fields_mT = DIPOLAR_MT_NM3 / np.where(is_close, apart_nm, np.inf) ** 3
    return np.linalg.norm(fields_mT, axis=1) * model.sharpness_nm[2] / model.linewidth_mT


def widenings(fit: Fit) -> Array:
    """For each map, the factor by which its residual is worse for the spins than white noise.

    It is 1 unless the residual is shown not to be noise. Then it comes from the scatter of the
    residual's pull on the spins, by the greater of two estimates. One slides the residual over the
    rings, which suits correlated noise. The other takes it in blocks, which suits a misfit.
    """
    factors = np.ones(len(fit.poses))
    for m in range(len(fit.poses)):
        own = fit.alone(m)
        if len(own) and (misfits(own) or unsteady(own)):
            factors[m] = max(_scatter_of_pulls(own), 1)
    return factors


def _scatter_of_pulls(fit: Fit) -> float:
    data = fit.data
    firsts = np.linspace(0, data.values.size, _BLOCKS, endpoint=False).astype(int)
    steps = np.eye(3, fit.problem.per_spin) * data.model.sharpness_nm[:, None] / 2

    residual = fit.residuals[0]
    power = np.abs(np.fft.fft2(residual.reshape(data.model.shape))) ** 2

    variances = []
    for spin in fit.spins[: tuning.MANY_SPINS]:
        for step in steps:
            ends = np.array([spin + step, spin - step])
            slope = data.flatten(data.model.map(ends, fit.poses[0], np.array([1.0, -1.0])))
            slope /= np.linalg.norm(slope) + 1e-300

            slope_power = np.abs(np.fft.fft2(slope.reshape(data.model.shape))) ** 2
            slid = np.mean(power * slope_power) / data.freedom
            by_block = np.add.reduceat(slope * residual, firsts)
            variances.append([slid, by_block @ by_block])
    return float(np.sqrt(np.mean(variances, axis=0).max()) / fit.noises[0])


def with_noises(fit: Fit, factors: Array) -> Fit:
    """The same fit, as if each map's noise were so many times what it is."""
    if (factors == 1).all():
        return fit
    maps = [
        data if factor == 1 else data.but(noise_aN_per_nm=factor * noise)
        for data, noise, factor in zip(fit.problem.maps, fit.noises, factors, strict=True)
    ]
    return replace(fit, problem=fit.problem.but(maps=tuple(maps)))


def with_noises_of(fit: Fit, other: Fit) -> Fit:
    """The inverse of `with_noises`: with each map's noise stated, or not, as in another fit."""
    pairs = list(zip(fit.problem.maps, other.problem.maps, strict=True))
    if all(data.noise_aN_per_nm == own.noise_aN_per_nm for data, own in pairs):
        return fit
    maps = [data.but(noise_aN_per_nm=own.noise_aN_per_nm) for data, own in pairs]
    return replace(fit, problem=fit.problem.but(maps=tuple(maps)))
