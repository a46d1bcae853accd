"""Blind fits of pairs in ordinary laboratories, and what the doubts cost in time.

    python benchmarks/laboratories.py [LABORATORIES]    # 100 by default

`studies.laboratories` draws each one's tip, scanner, drift and creep. A pair lies at random, at
least 2 nm apart. Nitroxides have 0.25 mT of broadening, and a second scan at 67 GHz.
"""

import sys
import time
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
from _many import AFTER_STUDY, Outcome, outcome_of, over_seeds, report, seeds

from spinlib import Experiment, InputError, SpinlibWarning, reconstruct
from spinlib.lab.studies.instrument import campaign_trial
from spinlib.lab.studies.laboratories import TIPS, Laboratory, RoughInstrument, laboratory_trial
from spinlib.lab.studies.trials import random_spins

TWO_FRAMES = Experiment(height_step_nm=1.4)
APART_NM = 2.0
CAMPAIGNS = 18
TIMED = 12  # laboratories, whose scans are also fitted as if they were exact


class Case(NamedTuple):
    """The scanner's error is stated to the fit only where it is not the default."""

    experiment: Experiment
    scanner_scale: float | None = None
    second_GHz: float | None = None


CASES = {
    "One frame": Case(Experiment()),
    "Two frames": Case(TWO_FRAMES, 0.005),
    "Two frames, nitroxides": Case(
        TWO_FRAMES.replace(spin_label="nitroxide", broadening_mT=0.25), 0.005, 67.0
    ),
}


def run(case: Case, seed: int) -> Outcome:
    """One laboratory."""
    stated = {"scanner_scale": case.scanner_scale} if case.scanner_scale else {}
    laboratory = Laboratory.drawn(case.experiment, seed, **stated)
    spins_nm = random_spins(2, seed, APART_NM)
    try:
        one = laboratory_trial(spins_nm, laboratory, seed, case.second_GHz, uncertain=stated)
    except InputError as refusal:  # which counts as a wrong count
        print(f"Seed {seed}: {refusal}", flush=True)
        return Outcome(False, *np.zeros((2, 0)), np.zeros(0, bool), (str(refusal),), 0.0, 0.0)
    return outcome_of(one)


def campaign(seed: int) -> tuple[Outcome, float]:
    """To 0.02 nm under bloch at 50 µT, with the scanner known to 0.5%; and its hours."""
    laboratory = Laboratory.drawn(Experiment(model="bloch", b1_mT=0.05), seed, 0.005)
    instrument = RoughInstrument(laboratory, random_spins(2, seed, APART_NM), seed)
    one = campaign_trial(instrument, laboratory.stated, uncertain={"scanner_scale": 0.005})
    return outcome_of(one), one.result.campaign.batches["hours"].sum()


def time_ratio(seed: int) -> float:
    """Of one frame's default fit over its exact one. The quicker of two turns counts."""
    laboratory = Laboratory.drawn(Experiment(), seed)
    scan = laboratory.scan(random_spins(2, seed, APART_NM), laboratory.stated, seed)

    def seconds(exact: bool) -> float:
        start = time.process_time()
        with warnings.catch_warnings(action="ignore", category=SpinlibWarning):
            reconstruct(scan, exact_apparatus=exact)
        return time.process_time() - start

    rough, exact = np.min([(seconds(False), seconds(True)) for _ in range(2)], axis=0)
    return float(rough / exact)


def by_tip(results: list, own_seeds: range) -> dict[str, list]:
    """The results of some seeds, by the kind of tip that each drew."""
    kinds = [TIPS[seed % len(TIPS)] for seed in own_seeds]
    pairs = list(zip(kinds, results, strict=True))
    return {tip: [result for kind, result in pairs if kind == tip] for tip in TIPS}


def main(laboratories: int) -> None:
    """Print the figures."""
    own_seeds = seeds(laboratories, AFTER_STUDY)
    for name, case in CASES.items():
        outcomes = over_seeds(partial(run, case), own_seeds)
        report(name, outcomes)
        median_nm = np.median(np.concatenate([one.sds_nm for one in outcomes]))
        print(f"  Median error bar {median_nm:.4f} nm")
        for tip, own in by_tip(outcomes, own_seeds).items():
            report(f"{name}: {tip}", own)

    ratios = over_seeds(time_ratio, seeds(TIMED))
    print(f"\nDefault over exact time: median {np.median(ratios):.1f}, most {max(ratios):.1f}")

    outcomes, hours = zip(*over_seeds(campaign, seeds(CAMPAIGNS)), strict=True)
    report("Campaigns; times are of each run's longest ask", list(outcomes))
    for tip, own in by_tip(list(hours), seeds(CAMPAIGNS)).items():
        print(f"  Median hours for a {tip}: {np.median(own):.1f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
