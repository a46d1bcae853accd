"""The choices that Nguyen and Marohn (arXiv:1802.07247) made outside Table I."""

PAPER_SPINS_NM = ((0.150, 0.659, -1.814), (-1.505, 1.313, -3.013))
"""The two nitroxide oxygens of T4 lysozyme K65V1/R76V1 (PDB 3K2R), as the paper places them."""

TIKHONOV_LAMBDA_AN2_NM2 = 0.026
TIKHONOV_Z_RANGE_NM = (-5.0, 0.0)
TIKHONOV_PLANES = 65

COLD_STEP_NM, COLD_ITERATIONS = 1.0, 50_000
WARM_STEP_NM, WARM_ITERATIONS = 0.004, 2_000
BURN_IN = 0.3
"""The share of a chain that the paper discards."""
