"""The paper's own reconstructions: the cold start, and Tikhonov followed by a warm start."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spinlib import paper
from spinlib.arrays import Array, as_spins
from spinlib.errors import InputError, check_integer, check_number
from spinlib.experiment import Experiment
from spinlib.inference.metropolis import PRIOR_BOX_NM, Chain, metropolis, paper_likelihood
from spinlib.inference.tikhonov import Density, deconvolve, psf_stack
from spinlib.physics.forward import ForwardModel
from spinlib.scan import Scan
from spinlib.studies.trials import pair_up

SUCCESS_WITHIN_NM = 1.0


def chi2_along(
    scan: Scan, experiment: Experiment, spins_nm: Array, axis: int, moves_nm: Array
) -> Array:
    """χ² as the first spin moves along one axis, less its smallest value on the way."""
    log_density = paper_likelihood(scan, experiment)
    direction = np.zeros_like(spins_nm)
    direction[0, axis] = 1
    chi2 = np.array([-2 * log_density(spins_nm + move_nm * direction) for move_nm in moves_nm])
    return chi2 - chi2.min()


def cold_starts(
    scan: Scan,
    experiment: Experiment,
    n_spins: int,
    chains: int,
    seed: int,
    step_nm: float = paper.COLD_STEP_NM,
    iterations: int = paper.COLD_ITERATIONS,
    box_nm: ArrayLike = PRIOR_BOX_NM,
) -> list[Chain]:
    """Independent chains, each with all its spins at the origin, or as near as the box allows."""
    start_nm = np.clip(np.zeros((n_spins, 3)), *as_spins(box_nm))
    seeds = np.random.SeedSequence(seed).generate_state(check_integer("chains", chains, 1, 1000))
    return [
        metropolis(scan, experiment, start_nm, step_nm, iterations, int(s), box_nm) for s in seeds
    ]


def focal_stack(
    scan: Scan,
    experiment: Experiment,
    lambda_aN2_nm2: float = paper.TIKHONOV_LAMBDA_AN2_NM2,
    z_range_nm: tuple[float, float] = paper.TIKHONOV_Z_RANGE_NM,
    planes: int = paper.TIKHONOV_PLANES,
) -> tuple[Array, Density]:
    """The PSF of each plane, and the density that they give."""
    low_nm, high_nm = (check_number("The planes' depth", z) for z in z_range_nm)
    if low_nm >= high_nm:
        raise InputError("z_min_nm must be less than z_max_nm.")
    z_nm = np.linspace(low_nm, high_nm, check_integer("planes", planes, 2, 1000))
    psfs = psf_stack(ForwardModel(experiment, scan.x_nm, scan.y_nm), z_nm)
    return psfs, deconvolve(scan, psfs, z_nm, lambda_aN2_nm2)


def warm_start(
    scan: Scan,
    experiment: Experiment,
    density: Density,
    start_nm: Array,
    seed: int,
    step_nm: float = paper.WARM_STEP_NM,
    iterations: int = paper.WARM_ITERATIONS,
) -> Chain:
    """One chain from the density's peaks. Its prior is the volume that was deconvolved."""
    box_nm = np.transpose([axis[[0, -1]] for axis in (density.x_nm, density.y_nm, density.z_nm)])
    return metropolis(scan, experiment, start_nm, step_nm, iterations, seed, box_nm)


@dataclass(frozen=True)
class Outcome:
    """A chain after its burn-in, with its spins put in the order of the true ones."""

    draws_nm: Array
    true_nm: Array

    @classmethod
    def of(cls, chain: Chain, true_nm: ArrayLike) -> "Outcome":
        """Match the chain's spins with the truth, which it never saw."""
        order, _ = pair_up(chain.settled_nm.mean(axis=0), as_spins(true_nm))
        return cls(chain.settled_nm[:, order], as_spins(true_nm))

    @property
    def mean_nm(self) -> Array:
        """(n, 3)."""
        return self.draws_nm.mean(axis=0)

    @property
    def sd_nm(self) -> Array:
        """(n, 3); exactly zero for a chain that never moved."""
        return (self.draws_nm - self.draws_nm[0]).std(axis=0)

    @property
    def miss_nm(self) -> float:
        """How far the worse spin is from the truth."""
        return float(np.linalg.norm(self.mean_nm - self.true_nm, axis=1).max())

    @property
    def succeeded(self) -> bool:
        """Whether every spin is within `SUCCESS_WITHIN_NM` of the truth."""
        return self.miss_nm < SUCCESS_WITHIN_NM

    @property
    def distances_nm(self) -> Array:
        """Between the first two spins, at each draw."""
        return np.linalg.norm(self.draws_nm[:, 0] - self.draws_nm[:, 1], axis=1)


def misses_nm(found_nm: Array, true_nm: Array) -> Array:
    """How far each true spin is from the found one that is paired with it; NaN if none is."""
    found, true = pair_up(found_nm, true_nm)
    out = np.full(len(true_nm), np.nan)
    out[true] = np.linalg.norm(found_nm[found] - true_nm[true], axis=1)
    return out
