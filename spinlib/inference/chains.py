"""Run the sampler from a fit, for as long as it takes to converge or the budget allows."""

import numpy as np
from tqdm import tqdm

from spinlib.arrays import Array
from spinlib.inference.bounds import information_per_nm2
from spinlib.inference.diagnostics import MAX_R_HAT, MIN_ESS, effective_samples, r_hat
from spinlib.inference.least_squares import Fit, stiffened
from spinlib.inference.likelihood import Likelihood
from spinlib.inference.sampler import Sampler
from spinlib.inference.search import Search

_FIRST_DRAWS, _CROWD_DRAWS, _MOST_DRAWS = 500, 200, 4000
_RING_BUDGET = 1.6e5  # the chains are not extended beyond this many evaluations of a ring
_AIM_R_HAT, _AIM_ESS = 1.02, 400


def _enough(draws_nm: Array) -> bool:
    """Whether the typical coordinate meets the aims, and the worst is well clear of a warning."""
    ratios, sizes = r_hat(draws_nm), effective_samples(draws_nm)
    typical = np.quantile(ratios, 0.9) < _AIM_R_HAT and np.quantile(sizes, 0.1) > _AIM_ESS
    return bool(typical and ratios.max() < MAX_R_HAT - 0.01 and sizes.min() > 2 * MIN_ESS)


def sample(
    search: Search,
    likelihood: Likelihood,
    fit: Fit,
    doubtful: Array,
    chains: int,
    draws: int | None,
    bars: bool,
) -> tuple[Array, Array, float]:
    """Coordinates and the likelihood's sums at each draw, and the share of proposals accepted."""
    length = draws or (_FIRST_DRAWS if len(fit) < 20 else _CROWD_DRAWS)
    if not len(fit):
        return np.zeros((chains, length, 0, 3)), np.zeros((chains, length, 5)), np.nan
    information = information_per_nm2(likelihood.data, fit.spins_nm, likelihood.amplitude is None)
    precision = stiffened(information, 1e-7) * (fit.amplitudes[0] / search.noise(fit)) ** 2
    box_nm = search.places.box_nm
    sampler = Sampler(likelihood, fit.spins_nm, precision, box_nm, doubtful, chains, search.rng)
    most = draws or min(_MOST_DRAWS, max(int(_RING_BUDGET / (chains * len(fit))), length))
    with tqdm(desc="Sampling", unit=" draws", disable=not bars, leave=False) as bar:
        sampler.warm_up(min(max(length // 3, 20), 500), bar.update)
        bar.reset(chains * length)
        draws_nm, sums = sampler.run(length, bar.update)
        while (more := min(draws_nm.shape[1], most - draws_nm.shape[1])) and not _enough(draws_nm):
            bar.total += chains * more
            more_nm, more_sums = sampler.run(more, bar.update)
            draws_nm, sums = np.hstack([draws_nm, more_nm]), np.hstack([sums, more_sums])
    return draws_nm, sums, sampler.accepted / sampler.proposed
