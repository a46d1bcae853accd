"""Time and memory of a reconstruction, how they grow with pixels, and the sampler against emcee.

    python benchmarks/reconstruction.py

Each size runs in a fresh process, after one reconstruction that loads the compiled code.
"""

import multiprocessing
import resource
import time

import emcee
import numpy as np

from spinlib import PAPER_SPINS_NM, Experiment, reconstruct, simulate
from spinlib.inference.bounds import information_per_nm2
from spinlib.inference.diagnostics import effective_samples
from spinlib.inference.likelihood import Likelihood
from spinlib.inference.observed import Observed
from spinlib.inference.sampler import Sampler
from spinlib.physics.forward import ForwardModel
from spinlib.threads import one_thread


def cost(pixels: int) -> tuple[float, float]:
    """Seconds, as the median of three maps, and the whole process's peak memory in MB (Linux)."""
    reconstruct(simulate(PAPER_SPINS_NM))
    seconds = []
    for seed in range(3):
        scan = simulate(PAPER_SPINS_NM, Experiment(pixels=pixels), seed)
        start = time.perf_counter()
        assert reconstruct(scan).n_spins == 2
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def samplers(seed: int) -> tuple[float, float]:
    """The worst coordinate's effective samples a second, for spinlib and for emcee.

    Both start at the best fit and call the same likelihood. Our time includes the curvature and
    the warm-up. emcee's burn-in is not counted, and its walkers are counted as independent chains.
    """
    scan, rng = simulate(PAPER_SPINS_NM, seed=seed), np.random.default_rng(seed)
    found = reconstruct(scan, seed=seed)
    data = Observed(ForwardModel(found.experiment), scan.dk_aN_per_nm)
    likelihood, box_nm = Likelihood(data, None, None), np.array([[-25.0] * 3, [25, 25, 0]])

    start = time.perf_counter()
    scale = (found.amplitude / found.noise_aN_per_nm) ** 2
    precision = scale * information_per_nm2(data, found.best_nm, free_amplitude=True)
    ours = Sampler(likelihood, found.best_nm, precision, box_nm, np.zeros(2, bool), 4, rng)
    ours.warm_up(500, int)
    our_rate = effective_samples(ours.run(2000, int)[0]).min() / (time.perf_counter() - start)

    theirs = emcee.EnsembleSampler(24, 6, lambda values: likelihood(values.reshape(2, 3)))
    theirs.random_state = np.random.RandomState(seed).get_state()
    state = theirs.run_mcmc(
        found.draws_nm.reshape(-1, 6)[::80][:24] + rng.normal(0, 1e-5, (24, 6)), 200
    )
    theirs.reset()
    start = time.perf_counter()
    theirs.run_mcmc(state, 3000)
    seconds = time.perf_counter() - start
    return our_rate, effective_samples(theirs.get_chain().swapaxes(0, 1)).min() / seconds


def main() -> None:
    """Print the figures."""
    for pixels in (128, 405, 512):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            seconds, megabytes = pool.apply(cost, [pixels])
        print(f"{pixels}² pixels: {seconds:.1f} s, {megabytes:.0f} MB")
    with one_thread():
        ours, theirs = np.median([samplers(seed) for seed in range(3)], axis=0)
    print(f"Effective samples a second: {ours:.0f}; emcee {theirs:.0f}; ratio {ours / theirs:.1f}")


if __name__ == "__main__":
    main()
