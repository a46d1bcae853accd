"""Time and memory of a reconstruction, beside the release's, and the sampler against emcee.

    python benchmarks/reconstruction.py

Each figure comes from a fresh process, after one reconstruction that loads the compiled code.
"""

import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import emcee
import numpy as np
from _likelihood import Likelihood
from _many import seeds
from _release import RELEASE, TODAY, released, run_with

from spinlib import PAPER_SPINS_NM, reconstruct, simulate
from spinlib.checks.convergence import effective_samples
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.fit.least_squares import fit_at
from spinlib.lab.fit.observed import Observed
from spinlib.lab.fit.problem import Problem
from spinlib.lab.running import one_thread
from spinlib.lab.sampling.chains import Sampler

SET_UP = """
import json, resource, time
from spinlib import PAPER_SPINS_NM as PAIR, Experiment as E
from spinlib.lab.studies.trials import random_spins, trial
trial(PAIR, E(), 0)
first_s = time.process_time()
"""
REPORT = """
megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
print(json.dumps([[t.seconds for t in trials], all(t.result.converged for t in trials), megabytes]))
"""


def timed(trials: str, tree: Path = TODAY, first: str = "") -> tuple[list[float], bool, int]:
    """Each trial's seconds, whether all converged, and the process's peak memory in MB (Linux)."""
    return run_with(tree, f"{SET_UP}{first}\ntrials = {trials}{REPORT}")


def first_call_s() -> float:
    """Processor time of the first reconstruction by a copy of spinlib with no compiled code."""
    with TemporaryDirectory() as folder:
        uncompiled = shutil.ignore_patterns("__pycache__")
        shutil.copytree(TODAY / "spinlib", Path(folder, "spinlib"), ignore=uncompiled)
        return run_with(folder, f"{SET_UP}print(first_s)")


def samplers(seed: int) -> tuple[float, float]:
    """The worst coordinate's effective samples a second, for spinlib and for emcee.

    Both start at the best fit and use the same compiled likelihood. Our time includes the curvature
    and the warm-up. emcee's burn-in is not counted, and its walkers count as independent chains.
    """
    scan, rng = simulate(PAPER_SPINS_NM, seed=seed), np.random.default_rng(seed)
    found = reconstruct(scan, seed=seed)
    data = Observed.of(ForwardModel(found.experiment), scan.dk_aN_per_nm)
    likelihood, box_nm = Likelihood(data), np.array([[-25.0] * 3, [25, 25, 0]])

    start = time.perf_counter()
    fit = fit_at(Problem((data,), box_nm), found.best_nm)
    ours = Sampler(fit, fit.precision(), np.zeros(2, bool), 4, rng)
    ours.warm_up(200)
    our_rate = effective_samples(ours.run(2000)[0]).min() / (time.perf_counter() - start)

    theirs = emcee.EnsembleSampler(24, 6, lambda values: likelihood(values.reshape(2, 3)))
    theirs.random_state = np.random.RandomState(seed).get_state()
    state = theirs.run_mcmc(
        found.draws_nm.reshape(-1, 6)[::60][:24] + rng.normal(0, 1e-5, (24, 6)), 200
    )
    theirs.reset()
    start = time.perf_counter()
    theirs.run_mcmc(state, 2000)
    seconds = time.perf_counter() - start
    return our_rate, effective_samples(theirs.get_chain().swapaxes(0, 1)).min() / seconds


def beside_the_release() -> None:
    """The paper's pair and 100 spins, then and now. They take turns, as machines' speeds drift."""
    cases = {"The pair": ["[trial(PAIR, E(), seed) for seed in range(9)]"] * 3}
    crowds = [f"[trial(random_spins(100, {seed}), E(), {seed})]" for seed in seeds(5)]
    cases["100 spins"] = crowds
    with released() as tree:
        for name, turns in cases.items():
            before, now = zip(*((timed(one, tree), timed(one)) for one in turns), strict=True)
            before_s, now_s = (
                np.median([one[0] for one in runs], axis=1) for runs in (before, now)
            )
            print(
                f"{name}: {np.median(now_s):.2f} s, {np.median(before_s / now_s):.1f} times as "
                f"fast as at {RELEASE}, the median of {(before_s / now_s).round(1)}; "
                f"{max(one[2] for one in now)} MB; converged: {all(one[1] for one in now)}",
                flush=True,
            )


def the_laboratorys_case() -> None:
    """Two nitroxide maps with all faults under bloch: one thread's time, then and now."""
    code = f"""import os; os.environ["NUMBA_NUM_THREADS"] = "1"{SET_UP}
from spinlib.lab.studies.trials import random_faults
e = E(model="bloch", b1_mT=0.05, spin_label="nitroxide", broadening_mT=0.25)
trial(PAIR, e.replace(b1_mT=0.04, pixels=48), 0, also_at_GHz=67, draws=8)
def cost(seed):
    start = time.process_time()
    result = trial(PAIR, e, seed, with_faults=random_faults(seed), also_at_GHz=67).result
    return time.process_time() - start, result.converged and result.n_spins == 2
print(json.dumps([cost(seed) for seed in {seeds(5)}]))"""
    with released() as tree, ThreadPoolExecutor(2) as pool:
        before, now = map(np.array, pool.map(partial(run_with, code=code), (tree, TODAY)))
    for name, (seconds, good) in ((RELEASE, before.T), ("Today", now.T)):
        print(f"{name}: median {np.median(seconds):.1f} s of {seconds.round(1)}; good: {good > 0}")


def beside_the_pair() -> None:
    """Other pairs over the paper's. Each is the first at its settings, so it builds its tables."""
    label = 'spin_label="nitroxide", broadening_mT=0.25'
    cases = {
        "No trial of faults": "E(), 0, faults=False",
        "512² pixels": "E(pixels=512), 0",
        "All faults": "E(), 0, with_faults=ORDINARY_FAULTS",
        "Nitroxides": f"E({label}), 0",
        "Nitroxides, two maps": f"E({label}), 0, also_at_GHz=67",
        **{
            f"bloch, {us} µs, {mT} mT": f'E(model="bloch", burst_us={us}, b1_mT={mT}), 0'
            for us, mT in ((0.8, 0.01), (1.9, 0.01), (3, 0.01), (5, 0.05), (10, 0.01), (10, 0.05))
        },
    }
    first = """from spinlib.lab.studies.trials import ORDINARY_FAULTS
trial(PAIR, E(model="bloch", b1_mT=0.03, spin_label="trityl"), 0, also_at_GHz=67, draws=8)"""
    for name, arguments in cases.items():
        repeats = 9 if "faults=False" in arguments else 1
        both = f"trial(PAIR, {arguments}), trial(PAIR, E(), 0)"
        trials = f"[one for _ in range({repeats}) for one in ({both})]"
        seconds, converged, megabytes = timed(trials, first=first)
        own, paper = np.median(seconds[::2]), np.median(seconds[1::2])
        print(
            f"{name}: {own:.2f} s, {own / paper:.2f} times the pair's {paper:.2f} s; "
            f"{megabytes} MB; converged: {converged}",
            flush=True,
        )


def main() -> None:
    """Print the figures."""
    beside_the_release()
    the_laboratorys_case()
    beside_the_pair()
    with one_thread():
        ours, theirs = np.median([samplers(seed) for seed in range(3)], axis=0)
    print(f"Effective samples a second: {ours:.0f}; emcee {theirs:.0f}; ratio {ours / theirs:.1f}")
    print(f"The first call: {first_call_s():.0f} s of processor time")


if __name__ == "__main__":
    main()
