"""Chapter 3: measure a ring, and draw it under other readings."""

import math

import numpy as np
from numpy.typing import ArrayLike

from spinlib import magnet, spin
from spinlib.experiment import Array, Experiment, as_spins, pixel_axes_nm
from spinlib.maps import drawer, one_map
from spinlib.noise import total_snr
from spinlib.protocol import half_sweep_nm

_PAPER_PHASES = 64
_MOST_DOUBLINGS = 8
_FADED = 0.3  # of a ring's peak: safely below the half that its width is taken at


def ring_snr(spin_nm: ArrayLike, experiment: Experiment) -> float:
    """Eq. (3.7) for one spin's ring."""
    return total_snr(one_map(spin_nm, experiment), experiment)


def cross_section(z_nm: float, experiment: Experiment, axis: int = 0) -> tuple[Array, Array]:
    """Distance from the spin (nm) and Δk, finely, across the ring along x (axis 0) or y (1)."""
    # As the tip moves up that axis, the spin falls on its negative side.
    radius_nm = np.nan_to_num(magnet.ring_radii_nm(z_nm, experiment, side=-1)[axis])
    reach_nm = 1.5 * half_sweep_nm(experiment) + 1.5

    # Lengthen the cut until it holds the whole of a broad line.
    for _ in range(_MOST_DOUBLINGS):
        along_nm = np.linspace(max(radius_nm - reach_nm, 0), radius_nm + reach_nm, 1201)
        dk = _cut(along_nm, z_nm, experiment, axis)
        has_faded = np.abs(dk) <= _FADED * np.abs(dk).max()
        reaches_centre = along_nm[0] == 0
        if has_faded[-1] and (has_faded[0] or reaches_centre):
            break
        reach_nm *= 2
    return along_nm, dk


def _cut(along_nm: Array, z_nm: float, experiment: Experiment, axis: int) -> Array:
    """Δk of a spin at x = y = 0, as the tip moves along one axis."""
    if axis == 0:
        draw = drawer(experiment, along_nm, np.zeros(1))
    else:
        draw = drawer(experiment, np.zeros(1), along_nm)
    return draw(np.array([[0, 0, z_nm]])).ravel().astype(np.float64)


def blur_nm(z_nm: float, experiment: Experiment, axis: int = 0) -> float:
    """The ring's full width at half maximum, along x (axis 0) or y (1). NaN if there is no ring."""
    along_nm, dk = cross_section(z_nm, experiment, axis)
    radius_nm = magnet.ring_radii_nm(z_nm, experiment)[axis]
    if math.isnan(radius_nm) or not dk.any():
        return math.nan

    above_half = np.abs(dk) >= np.abs(dk).max() / 2
    return float(np.ptp(along_nm[above_half]))


def three_protocols(experiment: Experiment, b1_mT: float) -> dict[str, Experiment]:
    """The paper's comparison: a tip at rest, a burst of half a cycle, and a short burst."""
    e = experiment.replace(b1_mT=b1_mT)
    return {
        "tip at rest": e.replace(model="saturation", amplitude_nm=0),
        "long burst": e.replace(model="saturation", burst_us=e.period_us / 2),
        "short burst": e,
    }


def printed_map(spins_nm: ArrayLike, experiment: Experiment) -> Array:
    """The paper's Eq. 21 as printed: the Lorentzian is taken afresh at each of 64 phases.

    Only the sign of the tip's field in the offset is repaired; as printed, no spin is resonant.
    """
    e = experiment
    height, halfwidth_mT = spin.burst_line(e)
    tip = magnet.tip_of(e)
    tip_x_nm, tip_y_nm = pixel_axes_nm(e)
    amplitude_nm = max(e.amplitude_nm, 1e-3)
    sines = np.sin(2 * np.pi * np.arange(_PAPER_PHASES) / _PAPER_PHASES)

    total = np.zeros((e.pixels, e.pixels))
    for x_nm, y_nm, z_nm in as_spins(spins_nm):
        dy_nm = y_nm - tip_y_nm[:, None]
        for sine in sines:
            dx_nm = x_nm - tip_x_nm - amplitude_nm * sine
            R = spin.lorentzian(magnet.offset_mT(dx_nm, dy_nm, z_nm, e), height, halfwidth_mT)
            total += R * tip.gradient_mT_per_nm(dx_nm, dy_nm, e.height_nm + z_nm) * sine
    return spin.moment_aN_nm_per_mT(e) * 2 / (amplitude_nm * _PAPER_PHASES) * total


def zero_crossing_map(spins_nm: ArrayLike, experiment: Experiment) -> Array:
    """Eq. (3.3) if the tip stood still at its zero crossing for the whole burst."""
    e = experiment
    height, halfwidth_mT = spin.burst_line(e)
    tip_x_nm, tip_y_nm = pixel_axes_nm(e)

    total = np.zeros((e.pixels, e.pixels))
    for x_nm, y_nm, z_nm in as_spins(spins_nm):
        dx_nm = x_nm - tip_x_nm
        dy_nm = y_nm - tip_y_nm[:, None]
        R = spin.lorentzian(magnet.offset_mT(dx_nm, dy_nm, z_nm, e), height, halfwidth_mT)
        W = magnet.weight_mT_per_nm2(dx_nm, dy_nm, z_nm, e)
        total += R * W
    return spin.moment_aN_nm_per_mT(e) * total
