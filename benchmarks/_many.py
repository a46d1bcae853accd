"""Run blind trials on a run of seeds, one a core, and print how they fared."""

import multiprocessing
import os
import resource
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from spinlib.checks.scoring import share_interval
from spinlib.lab.studies.trials import Trial

FIRST_SEED = 20_000
"""Use lower seeds while developing."""

AFTER_STUDY = 22_000
"""For benchmarks whose earlier failures were studied, so that nothing is tuned on their seeds."""


def seeds(count: int, first: int = FIRST_SEED) -> range:
    """So many in a row."""
    return range(first, first + count)


class Outcome(NamedTuple):
    """What is kept of a trial. The arrays have an entry for each pair of spins that were found."""

    right_count: bool
    errors_nm: np.ndarray
    sds_nm: np.ndarray
    covered: np.ndarray
    warnings: tuple[str, ...]
    seconds: float
    megabytes: float


def outcome_of(one: Trial) -> Outcome:
    """Memory is the process's peak so far (Linux)."""
    result, errors_nm, sds_nm = one.result, *one.distance_errors_nm
    return Outcome(
        result.n_spins == len(one.true_nm) == len(one.misses_nm),
        errors_nm,
        sds_nm,
        one.distances_covered,
        result.warnings,
        one.seconds,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    )


def _timed(run: Callable[[Any], Any], seed: Any) -> Any:
    start, outcome = time.process_time(), run(seed)
    seconds = time.process_time() - start
    return outcome._replace(seconds=seconds) if isinstance(outcome, Outcome) else outcome


def over_seeds(run: Callable[[Any], Any], cases: Iterable[Any]) -> list[Any]:
    """Each run has one thread. An `Outcome` gets its processor time."""
    os.environ["NUMBA_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with multiprocessing.get_context("spawn").Pool() as pool:
        return pool.map(partial(_timed, run), cases, chunksize=1)


def rate(name: str, outcomes: Iterable[bool]) -> None:
    """Print a share with its 95% confidence interval."""
    outcomes = list(outcomes)
    low, high = share_interval(int(sum(outcomes)), max(len(outcomes), 1))
    print(f"{name}: {int(sum(outcomes))} of {len(outcomes)} ({low:.1%} to {high:.1%})", flush=True)


def report(name: str, outcomes: list[Outcome]) -> None:
    """The count, the distances' errors and coverage, the warnings and the cost."""
    errors_nm, sds_nm, covered = (
        np.concatenate([getattr(one, part) for one in outcomes])
        for part in ("errors_nm", "sds_nm", "covered")
    )
    print(f"\n{name}")
    rate("  Right count", (one.right_count for one in outcomes))
    rate("  With a warning", (bool(one.warnings) for one in outcomes))
    rate("  Wrong count and no warning", (not (o.right_count or o.warnings) for o in outcomes))
    if covered.size:
        rate("  95% intervals that hold the distance", covered)
        error_nm, sd_nm = (np.sqrt(np.mean(values**2)) for values in (errors_nm, sds_nm))
        print(f"  RMS distance error {error_nm:.4f} nm; RMS error bar {sd_nm:.4f} nm")
    seconds, megabytes = [one.seconds for one in outcomes], max(o.megabytes for o in outcomes)
    print(f"  Processor time: median {np.median(seconds):.1f} s, longest {max(seconds):.1f} s")
    print(f"  Peak memory {megabytes:.0f} MB", flush=True)
