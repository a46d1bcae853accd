"""Physical constants in the book's units: nm, mT, aN, µs and K."""

import math

from scipy import constants

_AN_NM_PER_J = 1e27

GAMMA_GHZ_PER_MT = 0.028
"""The electron's gyromagnetic ratio over 2π, rounded as in the paper."""

GAMMA_RAD_PER_US_MT = 2 * math.pi * 1e3 * GAMMA_GHZ_PER_MT
MU_E_AN_NM_PER_MT = abs(constants.value("electron mag. mom.")) * _AN_NM_PER_J / 1e3
K_B_AN_NM_PER_K = constants.k * _AN_NM_PER_J
HBAR_AN_NM_US = constants.hbar * _AN_NM_PER_J * 1e6
BOHR_MHZ_PER_MT = constants.value("Bohr magneton in Hz/T") / 1e9
