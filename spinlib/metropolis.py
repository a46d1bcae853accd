"""Chapter 4: reverse Monte Carlo, by plain Metropolis with one step for every coordinate.

χ² says how badly a guess at the spins fits a scan. A chain moves the guess at random, keeping
every move that lowers χ² and a few that raise it, and so visits each guess in proportion to its
probability. As in the paper, the count of spins, the noise and the signal's amplitude are taken
as known.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spinlib.errors import InputError, check_integer, check_number
from spinlib.experiment import Array, Experiment, Scan, as_spins
from spinlib.maps import FINE_STEP, Draw, chain_drawer, sharpness_nm, slopes
from spinlib.noise import noise_aN_per_nm, random_stream
from spinlib.spin import linewidth_mT

BURN_IN = 0.3  # the share of a chain that the paper discards
PRIOR_BOX_NM = ((-5.0, -5.0, -5.0), (5.0, 5.0, 0.0))
"""The lowest and highest x, y and z. The paper states no prior, but without one a spin that
draws no ring feels no force, and wanders off for good."""

_LONGEST_STEP = 4  # linewidths, across which a slope is taken


# The misfit


def chi2_of(
    scan: Scan, experiment: Experiment, draw: Draw | None = None
) -> Callable[[Array], float]:
    """Eq. (4.1): χ² as a function of the spins (n, 3). `draw` may be another way to their map."""
    scan.require_raster("The paper's χ²")
    experiment = scan.at_own_height(experiment)
    if draw is None:
        draw = chain_drawer(experiment, scan.x_nm, scan.y_nm)
    measured = scan.dk_aN_per_nm.ravel()
    missing = np.flatnonzero(~scan.measured)
    variance = noise_aN_per_nm(experiment) ** 2

    def chi2(spins_nm: Array) -> float:
        residual = measured - draw(spins_nm).ravel()
        residual[missing] = 0
        sum_of_squares = np.einsum("i,i", residual, residual)  # np.dot would wake BLAS's threads
        return float(sum_of_squares) / variance

    return chi2


def chi2_along(
    scan: Scan, experiment: Experiment, spins_nm: Array, axis: int, moves_nm: Array
) -> Array:
    """Eq. (4.1) as the first spin moves along one axis, less its smallest value on the way."""
    chi2 = chi2_of(scan, experiment)
    direction = np.zeros_like(spins_nm)
    direction[0, axis] = 1

    along = np.array([chi2(spins_nm + move_nm * direction) for move_nm in moves_nm])
    return along - along.min()


# The chain


@dataclass(frozen=True)
class Chain:
    """Coordinates (iteration, n, 3) and χ², from the start to the last iteration."""

    spins_nm: Array
    chi2: Array
    accepted: int

    @property
    def acceptance(self) -> float:
        """The share of proposals that were accepted."""
        return self.accepted / (len(self.chi2) - 1)

    @property
    def settled_nm(self) -> Array:
        """The chain without its burn-in."""
        return self.spins_nm[int(BURN_IN * len(self.chi2)) :]


def metropolis(
    scan: Scan,
    experiment: Experiment,
    start_nm: ArrayLike,
    step_nm: float,
    iterations: int,
    seed: int,
    box_nm: ArrayLike = PRIOR_BOX_NM,
    draw: Draw | None = None,
) -> Chain:
    """Eq. (4.4): add N(0, step²) to all coordinates, and accept with probability exp(-Δχ²/2).

    A move that takes any spin out of `box_nm`, the prior, is refused.
    """
    return walk(chi2_of(scan, experiment, draw), start_nm, step_nm, iterations, seed, box_nm)


def walk(
    chi2: Callable[[Array], float],
    start_nm: ArrayLike,
    step_nm: float,
    iterations: int,
    seed: int,
    box_nm: ArrayLike = PRIOR_BOX_NM,
) -> Chain:
    """`metropolis` for any detector: `chi2` of the spins (n, 3) is -2 log(likelihood)."""
    here_nm = as_spins(start_nm)
    low_nm, high_nm = as_spins(box_nm)
    check_number("step_nm", step_nm, 1e-9, 1e3)
    iterations = check_integer("iterations", iterations, 2, 10**7)

    def is_in_box(spins_nm: Array) -> bool:
        return bool(((low_nm <= spins_nm) & (spins_nm <= high_nm)).all())

    if not is_in_box(here_nm):
        raise InputError("The chain must start inside its prior box. Widen the box.")

    # Each move comes with the rise in χ² that it is allowed. That is drawn from an exponential
    # of mean 2, so it exceeds a rise of Δχ² with just the probability exp(-Δχ²/2).
    rng = random_stream(seed, "chains")
    moves_nm = rng.normal(0, step_nm, (iterations, *here_nm.shape))
    allowed_rises = rng.exponential(2, iterations)

    chi2_here = chi2(here_nm)
    path_nm = [here_nm]
    path_chi2 = [chi2_here]
    accepted = 0

    for move_nm, allowed_rise in zip(moves_nm, allowed_rises, strict=True):
        there_nm = here_nm + move_nm
        chi2_there = chi2(there_nm) if is_in_box(there_nm) else np.inf
        if chi2_there - chi2_here < allowed_rise:
            here_nm = there_nm
            chi2_here = chi2_there
            accepted += 1

        # A refused move counts too: the chain stays where it is for one more iteration.
        path_nm.append(here_nm)
        path_chi2.append(chi2_here)

    return Chain(np.array(path_nm), np.array(path_chi2), accepted)


def cold_starts(
    scan: Scan,
    experiment: Experiment,
    n_spins: int,
    chains: int,
    seed: int,
    step_nm: float = 1.0,
    iterations: int = 50_000,
    box_nm: ArrayLike = PRIOR_BOX_NM,
    draw: Draw | None = None,
) -> list[Chain]:
    """Independent chains with the paper's steps, from the origin or as near as the box allows."""
    low_nm, high_nm = as_spins(box_nm)
    start_nm = np.clip(np.zeros((n_spins, 3)), low_nm, high_nm)

    chains = check_integer("chains", chains, 1, 1000)
    chain_seeds = np.random.SeedSequence(seed).generate_state(chains).tolist()
    return [
        metropolis(scan, experiment, start_nm, step_nm, iterations, chain_seed, box_nm, draw)
        for chain_seed in chain_seeds
    ]


# The best that any chain could do


def covariance_nm2(spins_nm: Array, experiment: Experiment, across: float = 0.0) -> Array:
    """Eq. (4.3): C = σ² (JᵀJ)⁻¹, of the 3n coordinates. It is huge for one that leaves no trace.

    An edge that is sharper than the error bar helps less than its slope promises. To allow for
    that, take the slopes `across` a few error bars.
    """
    covariance = _covariance_nm2(spins_nm, experiment, FINE_STEP)
    if not across or not len(spins_nm):
        return covariance

    # The error bars set the step, and the step changes the error bars. Two rounds settle both.
    nm_a_linewidth = sharpness_nm(experiment, linewidth_mT(experiment))
    for _ in range(2):
        sd_nm = np.sqrt(covariance.diagonal()).reshape(-1, 3)
        sd_linewidths = np.mean(sd_nm / nm_a_linewidth)
        linewidths = np.clip(across * sd_linewidths, FINE_STEP, _LONGEST_STEP)
        covariance = _covariance_nm2(spins_nm, experiment, linewidths)
    return covariance


def _covariance_nm2(spins_nm: Array, experiment: Experiment, linewidths: float) -> Array:
    """Eq. (4.3), with the slopes taken across so many linewidths."""
    J = slopes(spins_nm, experiment, linewidths) / noise_aN_per_nm(experiment)
    information = J.T @ J

    # A trace of extra information keeps the inverse finite when a spin draws no ring.
    ridge = np.diag(1e-9 * information.diagonal() + 1e-18)
    return np.linalg.inv(information + ridge)
