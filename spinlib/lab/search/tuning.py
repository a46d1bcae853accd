"""Every number in the search that was chosen by hand, but for factors and counts of up to three.

Thresholds of significance are not here: they follow from the rates in `selection`.
"""

# ---- Where to look

CELLS_A_GAP = 150
"""The filters' cell is this part of the gap, 0.4 nm at 60 nm. A ring's top is thinner still."""

MOST_CELLS = 200
"""Along the map's longer side, which bounds the filters' memory."""

PITCH_SLACK = 0.2
"""A cell may be this much too large, to hold a whole number of pixels."""

SAMPLES_A_CELL = 4
"""Along each side, over which a filter's ring is averaged."""

WING_LINEWIDTHS = 4
"""How far a line's wings reach: beyond the slice in depth, and in cells beyond a filter's ring."""

OUTSIDE = 0.25
"""Rings are sought with their centres up to this share of the map's width beyond its edge."""

LEAST_IN_VIEW = 0.1
"""The share of a ring's squared signal that the map's edges, or its background, must leave."""

REGION_CELLS = 9
"""Pairs of cells, over which a background takes much the same share of every ring."""

SPLITTINGS = 8
"""Of a nitroxide's lines, in the filters. Its outer rings then move by about a cell a step."""

DEPTHS = 25
"""At which a ring's radius is tabulated. Between them the slice is a parabola."""

LEVELS = 625
"""Depths at which the field is tabulated, to turn the shift of a line into one of depth."""

# ---- What to try

CANDIDATES = 12
"""The most overlapping rings to add, or close pairs to part, at once; half a batch in peeling."""

NEAR_MISS = 0.65
"""A ring on the filters' lattice may score only this share of the true one. So a peak is tried
within this share of the threshold, or of its best rival. With 1, faint rings are lost."""

TRIALS = 40
"""Random places tried around a peak. Pixels sample a ring's thin parts unevenly, so a gradient
stops at the first of many small maxima."""

ZOOM = 3
"""The best of those is tried again, within a region this many times smaller."""

FINEST_SPLITTING_MT = 0.12
"""The least step between the splittings that are tried. Least squares goes on from this near."""

OTHER_LINES = 0.8
"""A ring is refitted as another of its label's lines if that matches within this share."""

COARSE_STEP = 1.5
"""Linewidths, across which the first slopes are taken, so as to see past a ring's sharp edges."""

CLOSE_LINEWIDTHS = 18
"""Two rings this near each other can be mistaken for another arrangement of two."""

MOST_COPIES = 3
"""Spins that one ring may stand for."""

WEAKEST = 2 / 3
"""Of the predicted amplitude. Weaker rings may be pieces of one, or the lines of one label."""

STRONGEST = 1.25
"""Stronger ones may each stand for several."""

FAINT = 0.1
"""Rings that hold under this share of a map's χ² can be wrong, yet leave a white residual."""

# ---- Crowds

MANY_SPINS = 12
"""Spins, beyond which they are no longer tried one by one, nor from many starts."""

CLUTTER_RATIO = 1.5
"""A map's spread over its noise, above which it is peeled first, which is far quicker."""

SMOOTHING = 4
"""Frequencies, over which a map's power spectrum is averaged before the map is whitened by it."""

STANDS_OUT = 8.0
"""The whitened score to be peeled at first. With 6, wrong rings hide the true ones among 150."""

BARELY_STANDS_OUT = 6.0
"""And at last, for a noisy crowd. The best of many wrong places reaches 5."""

PEELED_AT_ONCE = 200
"""The most candidates in one round of peeling."""

STALLED = 0.05
"""A round that changes the count, or a poor fit's χ², by less than this share is the last."""

UNRESOLVED = 96
"""Spins, beyond which a fit that still leaves structure is given up."""

# ---- Faults

DRIFT_STEP = 0.06
"""Of the scan's height, between drifts on a grid of 3 × 3. Least squares reaches about as far."""

SOFTENING = 1.5
"""Cells this much larger let a ring match between the grid's drifts."""

PILOT_SPINS = 3
"""Fitted at each of those drifts."""

SWING_STEP_DEG = 30
"""Between the swings that are tried."""

FIRST_DEGREE = 14
"""Of the background before any ring is found, since at a higher one rings pass for background."""

MOST_DEGREE = 28
"""Of the background afterwards. Its ripples are then as fine as a ring is thick."""

POINTS_A_DEGREE = 4
"""A small map's background is held to this many pixels for each degree."""

MOST_AR1 = 0.95
"""A lag of 20 pixels, beyond which nothing is left of a ring."""

MOST_SPIKES = 0.03
"""The share of pixels beyond which wild ones are the map's own texture."""

EDGE = 1.5
"""A spike must exceed this many times the range of its neighbours, which is large on a ring."""

ON_RING = 0.3
"""Of the rings' peak: pixels that may be wild only because a ring is misfitted."""

OUTLIER_SDS = 4.4
"""Beyond which a pixel and those beside it are left out of the measurement of the lag."""

GROSS = 0.2
"""A lag or line offsets that hold this share of the variance cannot be the work of rings."""

# ---- Bounds on time

STARTS = 4
"""Poses to search from, and likewise the starts that any other choice gets."""

ROUNDS = 15
"""Of adding rings, or of peeling them."""

PASSES = 3
"""Of any two steps that take turns, such as correcting the map and searching it again."""

ITERATIONS = 6
"""Of least squares, for a fit that is only to be compared with others."""

BANKS_KEPT = 4
"""Sets of filters kept in memory: each start, and each map like the last, needs the same ones."""

SPREAD_PLANES = 4
"""One plane in so many is enough to measure the filters' noise."""

# ---- Several maps

SAME_PLACE_NM = 0.6
"""Sideways, within which two maps show the same spin."""

SAME_DEPTH_NM = 2.0
"""One map leaves a label's depth far less sure."""

SAME_TILT = 0.1
"""In cos²θ."""

NOT_ONE_MOLECULE = 0.1
"""The share of the weakest map's signal, as χ², that a joint fit may leave before it is refused."""
