"""The search's tuned constants. `benchmarks/tuning.py` shows what a change to each one costs."""

CELLS_A_GAP = 150
"""The filters' cell is this part of the gap, 0.4 nm at 60 nm. A ring's top is thinner still."""

CANDIDATE_SCORE = 0.65
"""The share of the threshold's score for which a filter peak is tried. A ring on the lattice is
not quite the true one, so a larger share loses faint rings."""

TRIALS = 40
"""Random places tried around a peak. Pixels sample a ring's thin parts unevenly, so a gradient
stops at the first of many small maxima. With a tenth as many, faint rings are missed."""

CROWDED = 1.5
"""A map's spread over its noise, above which it is peeled first. Without that, crowds fail."""

STANDS_OUT = 6.0
"""The whitened score that a ring needs to be peeled. The best of many wrong places reaches 5.
Twice this still finds 60 spins, so its value is not critical."""
