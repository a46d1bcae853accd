"""Unknowns that all maps share: parameters of the apparatus, each with a Gaussian prior.

A wrong tip moves every ring far beyond its width, and the coordinates follow it almost exactly. No
chain could walk such a valley. So its floor is traced by fitting again on either side of the
believed value, and each draw of the coordinates is carried along it by a draw of the parameter.

The maps say little about most parameters, and that little rests on details of the line's shape. So
a stated doubt stands as it is, unless the maps measure the parameter three times better.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from spinlib import magnet
from spinlib.errors import InputError
from spinlib.experiment import Array
from spinlib.lab.engine.labels import depths_at_nm, g_and_a, largest_radii_nm, offsets_of
from spinlib.lab.fit.least_squares import Fit, refine
from spinlib.lab.fit.options import SCANNER_SCALE

_MEASURED = 3.0
_MAX_MISFIT = 3.0  # in standard deviations: a step no longer than this keeps the residual linear


class Valley(NamedTuple):
    """The posterior of the parameters, in units of their stated standard deviations.

    It lies `found` from the stated values, with a `covariance`. A further t of each moves the
    coordinates by slope·t + bend·t², where `slopes` and `bends` are (parameters, n, 3).
    """

    found: Array
    covariance: Array
    slopes: Array
    bends: Array

    def moves_nm(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """Draws (*shape, n, 3) of how far the coordinates move."""
        t = rng.multivariate_normal(np.zeros(self.found.size), self.covariance, shape)
        bent_nm = np.tensordot(t**2 - t.var(axis=(0, 1)), self.bends, 1)
        return np.tensordot(t, self.slopes, 1) + bent_nm


def _refit(fit: Fit, changes: dict[str, float]) -> Fit:
    """With some parameters changed, from spins that keep their rings."""
    scale, maps, depths_nm = 1 + changes.pop(SCANNER_SCALE, 0), [], []
    for data, pose in zip(fit.problem.maps, fit.poses, strict=True):
        old = data.model.experiment.replace(**g_and_a(data.model.experiment))
        new = old.replace(**{name: getattr(old, name) + by for name, by in changes.items()})
        maps.append(data.but(model=data.model.of(new, scale)))
        z_nm = fit.spins[:, 2] + pose[2]
        lines_mT = [offsets_of(fit.spins[:, 3:], e).mean(axis=1) for e in (old, new)]
        xy_nm = largest_radii_nm(z_nm, old, lines_mT[0]) / np.sqrt(2)
        levels_mT = magnet.offset_mT(xy_nm, xy_nm, z_nm, old) + lines_mT[0] - lines_mT[1]
        depths_nm.append(depths_at_nm(scale * xy_nm, levels_mT, new))
    spins, poses = fit.spins.copy(), fit.poses * [scale, scale, 1, scale, scale, 1]
    spins[:, :2], spins[:, 2] = scale * spins[:, :2], depths_nm[0]
    poses[:, 2] = np.mean(np.subtract(depths_nm, depths_nm[0]), axis=1)
    box_nm = fit.problem.box_nm + np.mean(spins[:, :3] - fit.spins[:, :3], axis=0)
    box_nm[:, 2] = np.maximum(box_nm[:, 2] + [-1, 1], -0.98 * new.height_nm)
    return refine(refine(fit.but(spins, poses, maps=tuple(maps), box_nm=box_nm), 1.5))


def _weighted(fit: Fit, noises: Array) -> Array:
    return np.concatenate([r / noise for r, noise in zip(fit.residuals, noises, strict=True)])


def _trace(fit: Fit, name: str, sd: float, step: float = 1.0) -> tuple[Array, Array, Array]:
    """The slope and bend of the coordinates, and the slope of the weighted residual."""
    moves_nm, misfits, refusal = {}, {}, None
    for side in (step, -step):
        try:
            other = _refit(fit, {name: side * sd})
        except InputError as error:  # the parameter's range may end on one side
            refusal = error
            continue
        moves_nm[side] = (other.spins - fit.spins)[:, :3] / side
        misfits[side] = (_weighted(other, fit.noises) - _weighted(fit, fit.noises)) / side
    if not misfits:
        raise InputError(f"The uncertainty of {name} is too large. {refusal}")
    misfit = step * max(map(float, map(np.linalg.norm, misfits.values())))
    if misfit > 2 * _MAX_MISFIT and step > 1e-3:
        return _trace(fit, name, sd, step * _MAX_MISFIT / misfit)
    bend = (moves_nm[step] - moves_nm[-step]) / (2 * step) if not refusal else 0 * fit.spins[:, :3]
    return np.mean([*moves_nm.values()], axis=0), bend, np.mean([*misfits.values()], axis=0)


def follow_valley(fit: Fit, uncertain: dict[str, float]) -> tuple[Fit, Valley]:
    """The fit at the best values of parameters with these standard deviations, and their valley."""
    sds, found = np.array([*uncertain.values()]), np.zeros(len(uncertain))
    for _ in range(6):
        traced = [_trace(fit, name, sd) for name, sd in uncertain.items()]
        slopes, bends, misfits = map(np.array, zip(*traced, strict=True))
        information = misfits @ misfits.T
        strengths, directions = np.linalg.eigh(information)
        measured = directions * (strengths > _MEASURED**2)
        gains = (measured / (1 + strengths)) @ measured.T
        step, moved = -gains @ (misfits @ _weighted(fit, fit.noises) + found), fit
        for share in (1, 0.5, 0.2) if step @ information @ step > 0.25 else ():
            with suppress(InputError):
                trial = _refit(fit, dict(zip(uncertain, share * step * sds, strict=True)))
                prior = np.square(found + share * step).sum() - found @ found
                if trial.chi2(fit.noises) + prior < fit.chi2(fit.noises):
                    moved, found = trial, found + share * step
                    break
        if moved is fit:
            break
        fit = moved
    covariance = np.eye(found.size) - gains @ information
    return fit, Valley(found, (covariance + covariance.T) / 2, slopes, bends)
