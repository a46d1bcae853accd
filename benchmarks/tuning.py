"""What it costs to change some of the search's tuned numbers.

    python benchmarks/tuning.py

Each setting meets faint pairs, under model bloch at Table I's 10 µT, and one crowd of 60 spins.
"""

from _many import FIRST_SEED, over_seeds, seeds

from spinlib import PAPER_SPINS_NM, Experiment
from spinlib.lab.search import tuning
from spinlib.lab.studies.trials import random_spins, trial

CHANGES = {
    "CELLS_A_GAP": 75,
    "NEAR_MISS": 0.99,
    "TRIALS": 4,
    "CLUTTER_RATIO": 1e9,
    "STANDS_OUT": (16, 12),
}
AS_TUNED = {name: getattr(tuning, name) for name in CHANGES}
FAINT, PAIRS, CROWD = Experiment(model="bloch", averaging_s=1.5), 20, 60


def run(change: dict[str, object]) -> str:
    """One row of the table."""
    vars(tuning).update(AS_TUNED | change)
    quick = {"draws": 8, "faults": False}
    pairs = [trial(PAPER_SPINS_NM, FAINT, seed, **quick) for seed in seeds(PAIRS)]
    crowd = trial(random_spins(CROWD, FIRST_SEED), Experiment(), FIRST_SEED, **quick)
    return (
        f"{change or 'As tuned'}: {sum(len(one.misses_nm) for one in pairs)} of {2 * PAIRS} faint "
        f"spins; {crowd.recovered} of {CROWD} in the crowd"
    )


if __name__ == "__main__":
    print(*over_seeds(run, [{}, *({name: value} for name, value in CHANGES.items())]), sep="\n")
