"""Blind reconstruction of ever larger crowds in 8 × 8 × 3.5 nm, up to where it breaks.

    python benchmarks/crowds.py    # rewrites book/guide/crowds.csv, which the guide plots

The spins are ideal, under model paper, with no spin noise or dipolar coupling. Each map runs on one
core, timed by the processor. Memory is that process's peak so far (Linux).
A spin is recovered if one is reported within 0.1 nm of it; any other report is spurious.
"""

import resource
import time
from pathlib import Path

import numpy as np
from _many import AFTER_STUDY, over_seeds, seeds

from spinlib import Experiment
from spinlib.lab.files.writing import csv_text, write_text
from spinlib.lab.studies.trials import random_spins, trial

MAPS = {25: 1, 50: 1, 100: 4, 150: 3, 175: 1, 200: 1}
HEADER = ["spins", "seed", "recovered", "spurious", "median_error_nm", "warned", "seconds", "MB"]


def run(case: tuple[int, int]) -> list[float]:
    """One row of the table, for a count and a seed."""
    count, seed = case
    trial([0, 0, -2], Experiment(pixels=48), 0, draws=8)  # load the compiled code
    start = time.process_time()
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
        round(time.process_time() - start),
        megabytes,
    ]
    print(dict(zip(HEADER, row, strict=True)), flush=True)
    return row


def main() -> None:
    """Run every crowd, and write the table."""
    cases = [(count, seed) for count, maps in MAPS.items() for seed in seeds(maps, AFTER_STUDY)]
    rows = over_seeds(run, cases)
    write_text(Path(__file__).parents[1] / "book/guide/crowds.csv", csv_text(HEADER, rows))


if __name__ == "__main__":
    main()
