"""Whether the odds between two candidate structures are right as often as they say.

    python benchmarks/structures.py [TRIALS]    # 300 by default

Two to four labels lie at random, and a second structure moves each by `APART_NM` RMS along each
axis. One of the two is chosen, turned at random, and its labels stray by the stated spread. It is
scanned in one frame for 1 s a pixel, and fitted blind.
"""

import sys

import numpy as np
from _many import over_seeds, rate, seeds
from scipy.spatial.transform import Rotation

from spinlib import Experiment, compare_structures
from spinlib.lab.studies.trials import random_spins, trial

APART_NM = 0.1
SPREAD_NM = 0.05
BOX_NM = ((-1.1, -1.1, -1.1), (1.1, 1.1, 1.1))
MIDDLE_NM = (0.0, 0.0, -3.0)


def run(seed: int) -> tuple[float, bool, bool]:
    """The odds, whether they favour the true structure, and whether that is said to fit."""
    rng = np.random.default_rng(seed)
    first_nm = random_spins(2 + seed % 3, seed, 1.2, BOX_NM)
    candidates = {"first": first_nm, "second": rng.normal(first_nm, APART_NM)}
    true = rng.choice(list(candidates))

    strayed_nm = rng.normal(candidates[true], SPREAD_NM)
    placed_nm = Rotation.from_quat(rng.normal(size=4)).apply(strayed_nm) + MIDDLE_NM
    result = trial(placed_nm, Experiment(averaging_s=1), seed).result

    found = compare_structures(result, candidates, SPREAD_NM)
    fits = next(one.fits for one in found.candidates if one.name == true)
    return found.odds, found.candidates[0].name == true, fits


def main(trials: int) -> None:
    """Print the figures."""
    odds, right, fits = map(np.array, zip(*over_seeds(run, seeds(trials)), strict=True))
    rate("The true structure fits", fits)
    for low, high in ((1, 3), (3, 10), (10, 30), (30, np.inf)):
        rate(f"Right, at odds of {low} to {high}", right[(low <= odds) & (odds <= high)])


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 300)
