"""How well real labels come back, from one map and from two, and how many a map can hold.

    python benchmarks/labels.py [MAPS]    # of the first case, 60 by default; the rest have fewer

One to four nitroxides, at least 2 nm apart and oriented at random, with 0.25 mT of broadening and
Table I's noise. The second map is at 67 GHz, after a random shift of the sample.
Where no broadening is given, the true one is drawn from 0.1 to 0.5 mT.
"""

import sys
from functools import partial

import numpy as np
from _many import Outcome, outcome_of, over_seeds, report, seeds

from spinlib import Experiment, InputError
from spinlib.lab.engine.labels import WORKING_BROADENING_MT, at_frequency
from spinlib.lab.studies.trials import random_spins, trial

PAPER = Experiment(spin_label="nitroxide", broadening_mT=WORKING_BROADENING_MT)
BLOCH = PAPER.replace(model="bloch", b1_mT=0.05)
CROWD_BOX_NM = ((-5, -5, -4.5), (5, 5, -1))


def few(experiment: Experiment, second_GHz: float | None, seed: int) -> Outcome:
    """A refusal counts as a wrong count."""
    spins_nm, true = random_spins(1 + seed % 4, seed, 2.0), experiment
    stated = [experiment, at_frequency(experiment, second_GHz)] if second_GHz else experiment
    if not experiment.broadening_mT:
        true = experiment.replace(broadening_mT=np.random.default_rng([seed, 9]).uniform(0.1, 0.5))
    try:
        return outcome_of(trial(spins_nm, true, seed, stated, also_at_GHz=second_GHz))
    except InputError as refusal:
        nothing = np.zeros(0)
        return Outcome(False, nothing, nothing, nothing, (str(refusal),), 0, 0)


def crowd(count: int, seed: int) -> Outcome:
    """Under model bloch, with chains just long enough to place the labels."""
    return outcome_of(trial(random_spins(count, seed, 2.0, CROWD_BOX_NM), BLOCH, seed, draws=20))


def main(maps: int) -> None:
    """Print the figures."""
    for name, experiment, second_GHz, share in (
        ("Model paper, one map", PAPER, None, 1),
        ("Model paper, two maps", PAPER, 67, 2 / 3),
        ("Model bloch at 50 µT, one map", BLOCH, None, 1 / 2),
        ("Model bloch at 50 µT, two maps", BLOCH, 67, 1 / 3),
        ("Model paper, no broadening given, one map", PAPER.replace(broadening_mT=0), None, 1),
        ("The same from two maps", PAPER.replace(broadening_mT=0), 67, 3),
        ("The same under bloch, one map", BLOCH.replace(broadening_mT=0), None, 1 / 3),
    ):
        report(name, over_seeds(partial(few, experiment, second_GHz), seeds(int(maps * share))))
    for count in (6, 9, 12):
        report(f"{count} labels under bloch", over_seeds(partial(crowd, count), seeds(2)))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 60)
