"""Chapter 1: the magnet's field, where it puts a spin in resonance, and the spin's pull on it.

x and y are the spin's, from the tip's axis. A spin at z lies a gap of ``height_nm + z`` below the
tip's surface, so negative z is nearer the tip.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from spinlib.experiment import Array, Experiment, Values
from spinlib.spin import GAMMA_GHZ_PER_MT, resonance_field_mT

_FAR_NM, _SMALL_NM, _MAX_PHASES = 1e8, 1e-3, 2000


class Sphere:
    """The paper's tip, of radius a. Below, Z = a + gap and ρ² = x² + y²."""

    def __init__(self, experiment: Experiment) -> None:
        self.radius_nm = experiment.tip_radius_nm
        self.half_sizes_nm = (self.radius_nm,) * 3
        self.strength = experiment.magnetisation_mT * self.radius_nm**3

    def field_mT(self, x_nm: Values, y_nm: Values, gap_nm: Values) -> Array:
        """Eq. (1.2): Bz = (µ0 Ms a³ / 3) (2Z² - ρ²) / (ρ² + Z²)^(5/2)."""
        rho2, z2 = np.square(x_nm) + np.square(y_nm), np.square(self.radius_nm + gap_nm)
        return self.strength / 3 * (2 * z2 - rho2) / (rho2 + z2) ** 2.5

    def gradient_mT_per_nm(self, x_nm: Values, y_nm: Values, gap_nm: Values) -> Array:
        """Gx = ∂Bz/∂x = µ0 Ms a³ x (ρ² - 4Z²) / (ρ² + Z²)^(7/2)."""
        rho2, z2 = np.square(x_nm) + np.square(y_nm), np.square(self.radius_nm + gap_nm)
        return self.strength * x_nm * (rho2 - 4 * z2) / (rho2 + z2) ** 3.5


class Nanorod:
    """The rod that the sphere stands in for: a sheet of magnetic charge at each end.

    Its field is a sum over the eight corners, each at (u, v, w) from the spin and at distance r.
    """

    def __init__(self, experiment: Experiment) -> None:
        e = experiment
        self.half_sizes_nm = e.rod_x_nm / 2, e.rod_y_nm / 2, e.rod_z_nm / 2
        self.charge_mT = e.magnetisation_mT / (4 * np.pi)

    def _corners(self, x_nm: Values, y_nm: Values, gap_nm: Values) -> Iterator[tuple[Any, ...]]:
        a, b, c = self.half_sizes_nm
        for i, j, k in product((1, -1), repeat=3):
            u, v, w = x_nm + i * a, y_nm + j * b, gap_nm + (1 - k) * c
            yield i * j * k * self.charge_mT, u, v, w, np.sqrt(u * u + v * v + w * w)

    def field_mT(self, x_nm: Values, y_nm: Values, gap_nm: Values) -> Array:
        """Bz = (µ0 Ms / 4π) Σ ± arctan(uv / wr)."""
        corners = self._corners(x_nm, y_nm, gap_nm)
        return np.asarray(sum(q * np.arctan2(u * v, w * r) for q, u, v, w, r in corners))

    def gradient_mT_per_nm(self, x_nm: Values, y_nm: Values, gap_nm: Values) -> Array:
        """Gx = (µ0 Ms / 4π) Σ ± vw / (r (u² + w²))."""
        corners = self._corners(x_nm, y_nm, gap_nm)
        return np.asarray(sum(q * v * w / (r * (u * u + w * w)) for q, u, v, w, r in corners))


TIPS: dict[str, Any] = {"nanorod": Nanorod, "sphere": Sphere}
"""Each value of ``Experiment.tip``. Its field must be even in x and in y."""


def tip_of(experiment: Experiment) -> Sphere | Nanorod:
    """The magnet that `experiment` names."""
    return TIPS[experiment.tip](experiment)


def offset_mT(x_nm: Values, y_nm: Values, z_nm: Values, experiment: Experiment) -> Array:
    """Eq. (1.1): ΔB = B_ext + B_tip - B_res."""
    tip_mT = tip_of(experiment).field_mT(x_nm, y_nm, experiment.height_nm + z_nm)
    return tip_mT + (experiment.b_ext_mT - resonance_field_mT(experiment))


def gradients_mT_per_nm(x_nm: float, y_nm: float, z_nm: float, experiment: Experiment) -> Array:
    """The slopes of Eq. (1.1) along x, y and z, at one point."""
    x, y, z = np.array([[x_nm], [y_nm], [z_nm]]) + _SMALL_NM * np.c_[np.eye(3), -np.eye(3)]
    ahead, behind = np.split(offset_mT(x, y, z, experiment), 2)
    return (ahead - behind) / (2 * _SMALL_NM)


def weight_mT_per_nm2(x_nm: Values, y_nm: Values, z_nm: Values, experiment: Experiment) -> Array:
    """Eq. (3.3): W = (2/x0p) · mean over θ of Gx(x - x0p sin θ) sin θ, which tends to -∂²Bz/∂x².

    The integrand is periodic, so the midpoint rule converges geometrically.
    """
    tip, gap_nm = tip_of(experiment), experiment.height_nm + z_nm
    amplitude_nm = max(experiment.amplitude_nm, _SMALL_NM)
    clear_nm = np.min(np.maximum(gap_nm, np.abs(y_nm) - tip.half_sizes_nm[1]))  # below, or beside
    phases = min(6 + math.ceil(8 * amplitude_nm / clear_nm), _MAX_PHASES)
    sines = np.cos(np.pi * (np.arange(phases) + 0.5) / phases)
    total = sum(s * tip.gradient_mT_per_nm(x_nm - amplitude_nm * s, y_nm, gap_nm) for s in sines)
    return np.asarray(total * (2 / (amplitude_nm * phases)))


def best_amplitude_nm(experiment: Experiment) -> float:
    """The amplitude that maximises x0p · W, and so the SNR, for a spin on the axis at z = 0."""

    def loss(log_nm: float) -> float:
        trial = experiment.replace(amplitude_nm=math.exp(log_nm))
        return -trial.amplitude_nm * float(weight_mT_per_nm2(0.0, 0.0, 0.0, trial))

    bounds = (math.log(experiment.height_nm / 10), math.log(min(100 * experiment.height_nm, 9e3)))
    return math.exp(minimize_scalar(loss, bounds=bounds, method="bounded").x)


def _root(offset: Callable[[float], Array], start_nm: float) -> float:
    """Where a falling offset crosses zero beyond `start_nm`, or NaN if it never does."""
    if not offset(start_nm) > 0 > offset(_FAR_NM):
        return math.nan
    return float(brentq(offset, start_nm, _FAR_NM, xtol=1e-10, maxiter=200))


def slice_z_nm(experiment: Experiment, line_mT: float = 0.0) -> float:
    """z of the resonant slice at its deepest, where Eq. (1.1) is zero on the axis; or NaN.

    `line_mT` is how far below an ideal spin's field the line lies.
    """
    z_nm = np.geomspace(_SMALL_NM, _FAR_NM, 400) - experiment.height_nm
    inside_nm = z_nm[offset_mT(0.0, 0.0, z_nm, experiment) > -line_mT]
    if not inside_nm.size:
        return math.nan
    return _root(lambda z: offset_mT(0.0, 0.0, z, experiment) + line_mT, inside_nm[-1])


def ring_radii_nm(z_nm: float, experiment: Experiment, line_mT: float = 0.0) -> tuple[float, float]:
    """Where Eq. (1.1) is zero along x and along y: the ring before blur. NaN if there is none."""
    return (
        _root(lambda x: offset_mT(x, 0.0, z_nm, experiment) + line_mT, 0.0),
        _root(lambda y: offset_mT(0.0, y, z_nm, experiment) + line_mT, 0.0),
    )


def tuned(experiment: Experiment, slice_at_z_nm: float = 0.0) -> Experiment:
    """The experiment at the frequency that puts the slice's deepest point at a given z."""
    excess_mT = float(offset_mT(0.0, 0.0, slice_at_z_nm, experiment))
    return experiment.replace(f_mw_GHz=experiment.f_mw_GHz + GAMMA_GHZ_PER_MT * excess_mT)


@lru_cache(maxsize=256)
def falls_away(experiment: Experiment, gap_nm: float) -> bool:
    """Whether the offset only falls as the tip moves away along x, wherever it is near zero.

    It does not under a flat magnet, or where the slice lies in the tip's reversed field.
    """
    tip, x_nm = tip_of(experiment), gap_nm * np.geomspace(1e-2, 1e4, 120)
    place_nm = x_nm, np.r_[0, x_nm[::6]][:, None], gap_nm
    rises = (tip.gradient_mT_per_nm(*place_nm) > 0) & (tip.field_mT(*place_nm) > 1e-6)
    return resonance_field_mT(experiment) > experiment.b_ext_mT and not rises.any()
