"""The paper's reverse Monte Carlo: plain Metropolis, with one step size for every coordinate.

As in the paper, the count of spins, the noise and the signal's amplitude are taken as known.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spinlib.arrays import Array, as_spins
from spinlib.errors import InputError, check_integer, check_number, check_seed
from spinlib.experiment import Experiment
from spinlib.inference.fit.likelihood import Likelihood
from spinlib.inference.fit.observed import Observed, Treatment
from spinlib.paper import BURN_IN
from spinlib.physics.forward import ForwardModel
from spinlib.scan import Scan

PRIOR_BOX_NM = ((-5.0, -5.0, -5.0), (5.0, 5.0, 0.0))
"""The lowest and highest x, y and z. The paper states no prior, but without one a spin that
draws no ring feels no force, and wanders off for good."""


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


def paper_likelihood(scan: Scan, experiment: Experiment) -> Likelihood:
    """-χ²/2 for the predicted amplitude and noise, with no background."""
    model = ForwardModel(experiment, scan.x_nm, scan.y_nm)
    bare = Treatment(degree=-1)
    return Likelihood(Observed(model, scan.dk_aN_per_nm, bare, 1.0, model.noise_aN_per_nm))


def metropolis(
    scan: Scan,
    experiment: Experiment,
    start_nm: ArrayLike,
    step_nm: float,
    iterations: int,
    seed: int,
    box_nm: ArrayLike = PRIOR_BOX_NM,
) -> Chain:
    """Add N(0, step²) to all coordinates; accept with probability exp(-Δχ²/2) if inside the box."""
    spins_nm, (low_nm, high_nm) = as_spins(start_nm), as_spins(box_nm)
    check_number("step_nm", step_nm, 1e-9, 1e3)
    iterations = check_integer("iterations", iterations, 2, 10**7)
    if not ((spins_nm >= low_nm) & (spins_nm <= high_nm)).all():
        raise InputError("The chain must start inside its prior box. Widen the box.")
    log_density = paper_likelihood(scan, experiment)
    rng = np.random.default_rng(check_seed(seed))
    steps_nm = rng.normal(0, step_nm, (iterations, *spins_nm.shape))
    allowances = rng.exponential(2, iterations)  # P(allowance > Δχ²) = exp(-Δχ²/2)
    path_nm, chi2, accepted = [spins_nm], [-2 * log_density(spins_nm)], 0
    for move_nm, allowance in zip(steps_nm, allowances, strict=True):
        trial_nm = path_nm[-1] + move_nm
        inside = ((trial_nm >= low_nm) & (trial_nm <= high_nm)).all()
        trial_chi2 = -2 * log_density(trial_nm) if inside else np.inf
        accept = trial_chi2 - chi2[-1] < allowance
        path_nm.append(trial_nm if accept else path_nm[-1])
        chi2.append(trial_chi2 if accept else chi2[-1])
        accepted += accept
    return Chain(np.array(path_nm), np.array(chi2), int(accepted))
