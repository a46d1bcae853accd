"""Blind reconstruction of ever larger crowds in 8 × 8 × 3.5 nm, up to where it breaks.

    python benchmarks/crowds.py    # rewrites book/guide/crowds.csv, which the guide plots

Each map runs in a fresh process on one core. Memory is that process's peak (Linux).
A spin is recovered if one is reported within 0.1 nm of it; any other report is spurious.
"""

import multiprocessing
import resource
from pathlib import Path

import numpy as np

from spinlib import Experiment
from spinlib.io.atomic import write_text
from spinlib.io.text.spreadsheet import csv_text
from spinlib.studies.trials import random_spins, trial

SEEDS = {25: 3, 50: 3, 100: 10, 150: 3, 175: 3, 200: 3, 250: 1}
HEADER = ["spins", "seed", "recovered", "spurious", "median_error_nm", "warned", "seconds", "MB"]


def run(count: int, seed: int) -> list[float]:
    """One row of the table."""
    trial([0, 0, -2], Experiment(pixels=48), 0, draws=8)  # load the compiled code
    one = trial(random_spins(count, seed), Experiment(), seed)
    error_nm = round(float(np.median(one.misses_nm)), 4) if one.misses_nm.size else np.nan
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    warned = int(bool(one.result.warnings))
    row = [
        count,
        seed,
        one.recovered,
        one.spurious,
        error_nm,
        warned,
        round(one.seconds),
        megabytes,
    ]
    print(dict(zip(HEADER, row, strict=True)), flush=True)
    return row


def main() -> None:
    """Run every crowd, and write the table."""
    cases = [(count, seed) for count, seeds in SEEDS.items() for seed in range(seeds)]
    with multiprocessing.get_context("spawn").Pool(maxtasksperchild=1) as pool:
        rows = pool.starmap(run, cases, chunksize=1)
    write_text(Path(__file__).parents[1] / "book/guide/crowds.csv", csv_text(HEADER, rows))


if __name__ == "__main__":
    main()
