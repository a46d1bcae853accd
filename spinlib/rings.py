"""Chapter 3: measure a ring, and draw it under other readings."""

import math

import numpy as np
from numpy.typing import ArrayLike

from spinlib import magnet, spin
from spinlib.experiment import Array, Experiment, as_spins, pixel_centres_nm
from spinlib.maps import drawer, one_map
from spinlib.noise import total_snr
from spinlib.protocol import half_sweep_nm

_PAPER_PHASES = 64


def ring_snr(spin_nm: ArrayLike, experiment: Experiment) -> float:
    """Eq. (3.7) for one spin's ring."""
    return total_snr(one_map(spin_nm, experiment), experiment)


def cross_section(z_nm: float, experiment: Experiment, axis: int = 0) -> tuple[Array, Array]:
    """Distance from the spin (nm) and Δk, finely, across the ring along x (axis 0) or y (1)."""
    radius_nm = np.nan_to_num(magnet.ring_radii_nm(z_nm, experiment)[axis])
    half_nm = 1.5 * half_sweep_nm(experiment) + 1.5
    for reach_nm in half_nm * 2.0 ** np.arange(8):  # until the cut holds the whole of a broad line
        along_nm = np.linspace(max(radius_nm - reach_nm, 0), radius_nm + reach_nm, 1201)
        grid_nm = (along_nm, np.zeros(1)) if axis == 0 else (np.zeros(1), along_nm)
        dk = drawer(experiment, *grid_nm)(np.array([[0, 0, z_nm]])).ravel().astype(np.float64)
        if max(abs(dk[-1]), abs(dk[0]) * (along_nm[0] > 0)) <= 0.3 * np.abs(dk).max():
            break
    return along_nm, dk


def blur_nm(z_nm: float, experiment: Experiment, axis: int = 0) -> float:
    """The ring's full width at half maximum, along x (axis 0) or y (1). NaN if there is no ring."""
    along_nm, dk = cross_section(z_nm, experiment, axis)
    if not dk.any() or math.isnan(magnet.ring_radii_nm(z_nm, experiment)[axis]):
        return math.nan
    return float(np.ptp(along_nm[np.abs(dk) >= np.abs(dk).max() / 2]))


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
    e, line, tip = experiment, spin.burst_line(experiment), magnet.tip_of(experiment)
    tip_nm, amplitude_nm = pixel_centres_nm(e), max(e.amplitude_nm, 1e-3)
    total = np.zeros((e.pixels, e.pixels))
    for x, y, z in as_spins(spins_nm):
        for sine in np.sin(2 * np.pi * np.arange(_PAPER_PHASES) / _PAPER_PHASES):
            now_nm = x - tip_nm - amplitude_nm * sine, y - tip_nm[:, None]
            response = spin.lorentzian(magnet.offset_mT(*now_nm, z, e), *line)
            total += response * tip.gradient_mT_per_nm(*now_nm, e.height_nm + z) * sine
    return spin.moment_aN_nm_per_mT(e) * 2 / (amplitude_nm * _PAPER_PHASES) * total


def zero_crossing_map(spins_nm: ArrayLike, experiment: Experiment) -> Array:
    """Eq. (3.3) if the tip stood still at its zero crossing for the whole burst."""
    e, tip_nm = experiment, pixel_centres_nm(experiment)
    total = np.zeros((e.pixels, e.pixels))
    for x, y, z in as_spins(spins_nm):
        place_nm = x - tip_nm, y - tip_nm[:, None], z
        response = spin.lorentzian(magnet.offset_mT(*place_nm, e), *spin.burst_line(e))
        total += response * magnet.weight_mT_per_nm2(*place_nm, e)
    return spin.moment_aN_nm_per_mT(e) * total
