"""How well faulty scans are corrected, what only warns, and whether stated doubts hold.

    python benchmarks/faults.py [MAPS]    # of the first case, 80 by default

All faults are on at once, as `random_faults` draws them. Ideal spins are at least 0.8 nm apart,
and nitroxides 2 nm.
"""

import sys
from functools import partial

import numpy as np
from _many import AFTER_STUDY, Outcome, outcome_of, over_seeds, rate, report, seeds
from labels import BLOCH

from spinlib import PAPER_SPINS_NM, Experiment, Faults
from spinlib.lab.studies.trials import Trial, random_faults, random_spins, trial

IDEAL = Experiment()
DOUBTS = {"tip_radius_nm": 7.5, "magnetisation_mT": 90.0, "height_nm": 3.0}


def few(experiment: Experiment, faulty: bool, seed: int) -> Outcome:
    """One to four spins."""
    spins_nm = random_spins(1 + seed % 4, seed, 0.8 if experiment == IDEAL else 2.0)
    faults = random_faults(seed) if faulty else None
    return outcome_of(trial(spins_nm, experiment, seed, with_faults=faults))


def empty(seed: int) -> bool:
    """Whether the faults alone give a spin."""
    return trial([], IDEAL, seed, with_faults=random_faults(seed)).result.n_spins > 0


def unmodelled(faults: Faults, seed: int) -> bool:
    """Whether the paper's pair draws any warning but that of these short chains."""
    warnings = trial(PAPER_SPINS_NM, IDEAL, seed, with_faults=faults, draws=8).result.warnings
    return any("converged" not in warning for warning in warnings)


def wrong_tip(seed: int) -> Outcome:
    """The paper's pair, by a tip that is believed wrongly by just the stated doubts."""
    errors = np.random.default_rng([seed, 6]).normal(0, list(DOUBTS.values()))
    wrong = {name: getattr(IDEAL, name) + error for name, error in zip(DOUBTS, errors, strict=True)}
    one = trial(PAPER_SPINS_NM, IDEAL, seed, IDEAL.replace(**wrong), uncertain=DOUBTS, draws=200)
    moved_nm = (
        one.result.spins_nm[:, 2].mean() - one.true_nm[:, 2].mean() if one.result.n_spins else 0
    )
    return outcome_of(Trial(one.true_nm + [0, 0, moved_nm], one.result, one.seconds))


def main(maps: int) -> None:
    """Print the figures."""
    report("Ideal spins, all faults", over_seeds(partial(few, IDEAL, True), seeds(maps)))
    report("The same with no fault", over_seeds(partial(few, IDEAL, False), seeds(maps)))
    rate("\nFaulty maps without spins that give one", over_seeds(empty, seeds(4 * maps)))
    report("Wrongly believed tips", over_seeds(wrong_tip, seeds(maps)))
    for name, size_nm in (
        (name, nm) for name in ("curved_drift_nm", "jump_nm") for nm in (0.1, 0.3, 1)
    ):
        faults = Faults(**{name: size_nm})
        rate(
            f"{name} = {size_nm} warns", over_seeds(partial(unmodelled, faults), seeds(maps // 10))
        )
    nitroxides = over_seeds(partial(few, BLOCH, True), seeds(maps // 2, AFTER_STUDY))
    report("Nitroxides under bloch at 50 µT, all faults", nitroxides)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 80)
