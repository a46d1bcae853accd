"""How often the blind reconstruction is right, and whether its error bars hold.

python benchmarks/reliability.py [MAPS]    # 120 by default; more of the empty ones
"""

import sys

import numpy as np
from _many import AFTER_STUDY, Outcome, outcome_of, over_seeds, rate, report, seeds

from spinlib import PAPER_SPINS_NM, Experiment, cramer_rao_nm
from spinlib.lab.studies.trials import coverage, random_spins, trial

FAINT_PAIRS = 500
FAR_OUT = 4  # error bars


def few(seed: int) -> tuple[bool, bool, np.ndarray, np.ndarray, np.ndarray]:
    """One to four spins: right count, any warning, ranks, errors and error bars over the bound."""
    spins_nm = random_spins(1 + seed % 4, seed)
    one = trial(spins_nm, Experiment(), seed)
    found, true = one.pairs
    bound_nm = cramer_rao_nm(spins_nm)[true]
    right = one.result.n_spins == len(true) == len(spins_nm)
    scaled = one.errors_nm / bound_nm, one.result.sd_nm[found] / bound_nm
    return right, bool(one.result.warnings or one.result.corrections), one.ranks, *scaled


def empty(seed: int) -> bool:
    """Whether noise alone gives a spin."""
    return trial([], Experiment(), seed).result.n_spins > 0


def quick(seed: int) -> bool:
    """Whether the paper's pair, and nothing else, is found within 0.2 nm at 0.3 s a pixel."""
    one = trial(PAPER_SPINS_NM, Experiment(averaging_s=0.3), seed, draws=300)
    return one.result.n_spins == (one.misses_nm < 0.2).sum() == 2


def faint(seed: int) -> tuple[Outcome, np.ndarray, float, float]:
    """A pair under bloch at Table I's B1: also its ranks, its worst error in error bars, and the
    chance that its own posterior gives to an error of over `FAR_OUT` of them.
    """
    one = trial(random_spins(2, seed), Experiment(model="bloch"), seed)
    scaled = one.errors_nm / one.result.sd_nm[one.pairs[0]]
    drawn = (one.result.draws_nm - one.result.spins_nm) / one.result.sd_nm
    chance = (np.abs(drawn) > FAR_OUT).any(axis=(2, 3)).mean()
    return outcome_of(one), one.ranks, float(np.abs(scaled).max(initial=0)), chance


def long_burst(seed: int) -> Outcome:
    """Under model bloch with bursts of 3, 5 or 10 µs, which are fitted with a softened table."""
    e = Experiment(model="bloch", burst_us=(3, 5, 10)[seed % 3], b1_mT=(0.01, 0.05)[seed // 12 % 2])
    return outcome_of(trial(random_spins(1 + seed % 4, seed), e, seed))


def main(maps: int) -> None:
    """Print the figures."""
    right, warned, *arrays = zip(*over_seeds(few, seeds(maps)), strict=True)
    ranks, errors, bars = map(np.concatenate, arrays)
    rate("1 to 4 spins, right count", right)
    rate("With a warning or a correction", warned)
    print(f"95% intervals cover {coverage(ranks, 0.95):.1%} of {ranks.size} coordinates")
    print("RMS error over the bound, x y z:", np.sqrt((errors**2).mean(axis=0)).round(3))
    print("Error bar over the bound, x y z:", bars.mean(axis=0).round(3))
    rate("Empty maps with a spin", over_seeds(empty, seeds(3 * maps)))
    rate("The pair at 0.3 s a pixel", over_seeds(quick, seeds(maps // 2)))
    report("Bursts over 2 µs", over_seeds(long_burst, seeds(2 * maps // 5, AFTER_STUDY)))

    unseen = seeds(FAINT_PAIRS, AFTER_STUDY)
    outcomes, each_ranks, worst, chances = zip(*over_seeds(faint, unseen), strict=True)
    ranks = np.concatenate(each_ranks)
    report("Faint pairs", list(outcomes))
    print(f"  95% intervals cover {coverage(ranks, 0.95):.1%} of {ranks.size} coordinates")
    far = [(np.abs(one.errors_nm) > FAR_OUT * one.sds_nm).any() for one in outcomes]
    rate(f"  The distance over {FAR_OUT} error bars out", far)
    rate(f"  A coordinate over {FAR_OUT} error bars out", np.greater(worst, FAR_OUT))
    print(f"  The posteriors themselves expect that of {sum(chances):.1f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 120)
