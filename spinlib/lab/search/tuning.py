"""The numbers in the search that were chosen by hand, but for factors and counts of up to three.

Thresholds of significance are not here: they follow from the rates in `score`.
"""

# Where to look

CELLS_A_GAP = 150
"""The filters' cell is this part of the gap, 0.4 nm at 60 nm. A ring's top is thinner still."""

MOST_CELLS = 200
"""Along the map's longer side, which bounds the filters' memory."""

OUTSIDE = 0.25
"""Rings are sought with their centres up to this share of the map's width beyond its edge."""

LEAST_IN_VIEW = 0.1
"""The share of a ring's squared signal that the map's edges, or its background, must leave."""

SPLITTINGS = 8
"""Of a nitroxide's lines, in the filters. Its outer rings then move by about a cell a step."""

# What to try

NEAR_MISS = 0.65
"""A ring on the filters' lattice may score only this share of the true one. So a peak is tried
within this share of the threshold, or of its best rival. With 1, faint rings are lost."""

TRIALS = 40
"""Random places tried around a peak. Pixels sample a ring's thin parts unevenly, so a gradient
stops at the first of many small maxima."""

STARTS = 4
"""Poses to search from, and likewise the starts that any other choice gets."""

WEAKEST = 2 / 3
"""Of the predicted amplitude. Weaker rings may be pieces of one, or the lines of one label."""

SLIGHT = 0.1
"""Of a typical spin's fall in χ². Where the model does not fit, one that gains less is none."""

FAINT_CHI2 = 1000.0
"""Spins that lower χ² by less than this each can be wrong, and yet leave a white residual."""

REFUTED_CHI2 = 25.0
"""By which another place must fit worse. Noise does that to the true one once in a million."""

# Crowds

MANY_SPINS = 12
"""Spins, beyond which they are no longer tried one by one, nor from many starts."""

CLUTTER_RATIO = 1.5
"""A map's spread over its noise, above which its rings are added many at a time."""

SMOOTHING = 4
"""Cells or frequencies, over which a noisy measure of power is averaged."""

STANDS_OUT = (8.0, 6.0)
"""The whitened score to be peeled, at first and at last. The best of many wrong places reaches 5.
With 6 from the start, wrong rings hide the true ones among 150."""

STALLED = 0.05
"""A round that changes the count, or a poor fit's χ², by less than this share is the last."""

UNRESOLVED = 96
"""Spins, beyond which a fit that still leaves structure is given up."""

# Faults

DRIFT_STEP = 0.06
"""Of the scan's height, between drifts on a grid of 3 × 3. Least squares reaches about as far."""

DEPTH_STEP = 0.25
"""Between the scales of depth that are tried. At two heights it moves a ring by about a cell."""

SWING_STEP_DEG = 30
"""Between the swings that are tried."""

JUMP_NM = 1.0
"""A jump of the tip is first fitted by so broad a shape of the rings."""

MOST_DEGREE = 28
"""Of the background, whose ripples are then as fine as a ring is thick. Before any ring is found
it has half as much, or rings would pass for background."""

MOST_AR1 = 0.95
"""A lag of 20 pixels, beyond which nothing is left of a ring."""

GROSS = 0.2
"""Spikes, a lag or line offsets that hold this share of the variance are not the work of rings."""

# Several maps

SAME_SPIN_NM = (0.6, 0.6, 2.0)
"""Within which two maps show the same spin. One map leaves a label's depth far less sure."""

SAME_TILT = 0.1
"""In cos²θ."""

NOT_ONE_MOLECULE = 0.1
"""The share of the weakest map's signal, as χ², that a joint fit may leave before it is refused."""
