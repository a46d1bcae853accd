"""Blind campaigns against the planner's best raster and the bound. Name cases to run only those."""

import sys
from collections import Counter
from functools import partial
from typing import NamedTuple

import numpy as np
from _many import FIRST_SEED, Outcome, outcome_of, over_seeds, rate, report, seeds

from spinlib import PAPER_SPINS_NM, Campaign, Experiment, plan_experiment
from spinlib.lab.campaign.record import Batch
from spinlib.lab.studies.instrument import Instrument, bound_hours, campaign_trial
from spinlib.lab.studies.spoiling import SPOILERS, tell_spoilt
from spinlib.lab.studies.trials import random_spins
from spinlib.noise import random_stream

IDEAL = Experiment(model="bloch", b1_mT=0.05)
NITROXIDE = IDEAL.replace(spin_label="nitroxide", broadening_mT=0.25)
PRECISION_NM, PLACEMENT_NM, APART_NM = 0.02, 0.25, 2.0
RASTERS = 4  # of the molecules, for which the planner is asked
FRESH_SEED = 24_000  # The failures at lower seeds were looked into.


class Case(NamedTuple):
    """Two spins are the paper's, a little displaced. Any other number are placed at random."""

    experiment: Experiment
    spins: int
    drift_nm_per_h: float = 0.0
    runs: int = 20
    spoilt_share: float = 0.0
    first_seed: int = FIRST_SEED

    @property
    def second_GHz(self) -> float | None:
        """For real labels."""
        return 67.0 if self.experiment == NITROXIDE else None

    @property
    def is_plain(self) -> bool:
        """Whether a raster and the bound can be set beside it."""
        return bool(self.spins) and not (self.drift_nm_per_h or self.spoilt_share)

    def spins_nm(self, seed: int) -> np.ndarray:
        """The molecule."""
        if self.spins != 2:
            return random_spins(self.spins, seed, APART_NM)
        return PAPER_SPINS_NM + random_stream(seed, "shifts").uniform(-1, 1, 3) * PLACEMENT_NM


CASES = {
    "ideal": Case(IDEAL, 2, runs=100, first_seed=FRESH_SEED),
    "nitroxide": Case(NITROXIDE, 2, runs=40),
    "ideal_empty": Case(IDEAL, 0, runs=60),
    "nitroxide_empty": Case(NITROXIDE, 0, runs=60),
    "ideal_drift": Case(IDEAL, 2, 0.2),
    "ideal_fast_drift": Case(IDEAL, 2, 1.0, runs=60, first_seed=FRESH_SEED),
    "ideal_too_fast": Case(IDEAL, 2, 4.0, runs=20, first_seed=FRESH_SEED),
    "ideal_spoilt": Case(IDEAL, 2, runs=60, spoilt_share=1 / 3),
    "nitroxide_drift": Case(NITROXIDE, 2, 0.2),
    "nitroxide_3": Case(NITROXIDE, 3, runs=40),
    "nitroxide_4": Case(NITROXIDE, 4, runs=12),
}


def run(case: Case, seed: int) -> tuple[Outcome, float, float, str]:
    """The outcome, whose seconds are the longest ask's; the hours; the bound's; and the ending."""
    instrument = Instrument(case.spins_nm(seed), seed, drift_nm_per_h=case.drift_nm_per_h)
    rng = np.random.default_rng([seed, 1])

    def tell(campaign: Campaign, batch: Batch) -> None:
        if rng.random() < case.spoilt_share:
            tell_spoilt(campaign, batch, instrument, rng.choice(list(SPOILERS)), rng)
        else:
            campaign.tell(batch, instrument.read(batch))

    aims = {"precision_nm": PRECISION_NM, "second_GHz": case.second_GHz}
    trial = campaign_trial(instrument, case.experiment, tell, **aims)
    log = trial.result.campaign
    least = bound_hours(instrument, case.experiment, **aims) if case.is_plain else np.nan
    return outcome_of(trial), log.batches["hours"].sum(), least, log.ending.partition(": ")[2]


def raster_hours(case: Case, seed: int) -> float:
    """The planner's best, for a sample that neither jumps nor drifts."""
    spins_nm = PAPER_SPINS_NM if case.spins == 2 else case.spins_nm(seed)
    return plan_experiment(
        spins_nm, PRECISION_NM, case.experiment, second_GHz=case.second_GHz
    ).hours


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        case = CASES[name]
        if name in ("ideal", "nitroxide"):
            over_seeds(partial(run, case), [0])  # so that no ask is timed while loops are compiled
        runs = over_seeds(partial(run, case), seeds(case.runs, case.first_seed))
        outcomes, hours, least, endings = zip(*runs, strict=True)
        report(f"{name}; times are of each run's longest ask", list(outcomes))
        slowest = seeds(case.runs, case.first_seed)[
            np.argmax([outcome.seconds for outcome in outcomes])
        ]
        ((alone, *_),) = over_seeds(partial(run, case), [slowest])
        print(f"  The longest ask of seed {slowest}, with no run beside it: {alone.seconds:.1f} s")
        far = (
            np.abs(o.errors_nm / o.sds_nm).max(initial=0) > 4 and not o.warnings for o in outcomes
        )
        rate("  Over 4 error bars out and no warning", far)
        print("  Hours: 10%, median and 90%", np.quantile(hours, [0.1, 0.5, 0.9]).round(1))
        print("  Endings:", dict(Counter(endings)))
        if case.is_plain:
            planned = over_seeds(
                partial(raster_hours, case), seeds(1 if case.spins == 2 else RASTERS)
            )
            print(f"  Median bound {np.median(least):.2g} h; raster {np.median(planned):.3g} h")
