"""Chapter 5: Fourier deconvolution, which gives a spin density in each plane in one step."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from spinlib.errors import InputError, check_integer, check_number
from spinlib.experiment import Array, Experiment, Scan
from spinlib.maps import drawer
from spinlib.metropolis import Chain, metropolis


@dataclass(frozen=True)
class Density:
    """Spins a square nanometre [plane, y, x], each plane found as if all spins lay in it."""

    per_nm2: Array
    x_nm: Array
    y_nm: Array
    z_nm: Array

    def peaks_nm(self, count: int, apart_nm: float = 1.0) -> Array:
        """The `count` highest maxima (n, 3) that are at least `apart_nm` from any higher one."""
        values = self.per_nm2
        is_maximum = (values == ndimage.maximum_filter(values, 3)) & (values > 0)
        highest_first = np.argsort(-values[is_maximum], kind="stable")

        kept_nm = np.zeros((0, 3))
        for plane, row, column in np.argwhere(is_maximum)[highest_first]:
            if len(kept_nm) == count:
                break
            peak_nm = [self.x_nm[column], self.y_nm[row], self.z_nm[plane]]
            distances_nm = np.linalg.norm(kept_nm - peak_nm, axis=1)
            if (distances_nm >= apart_nm).all():
                kept_nm = np.vstack([kept_nm, peak_nm])
        return kept_nm

    def index(self, point_nm: Array) -> tuple[int, int, int]:
        """The voxel [plane, y, x] nearest to (x, y, z)."""
        x_nm, y_nm, z_nm = point_nm
        plane = np.abs(self.z_nm - z_nm).argmin()
        row = np.abs(self.y_nm - y_nm).argmin()
        column = np.abs(self.x_nm - x_nm).argmin()
        return int(plane), int(row), int(column)

    def width_nm(self, peak_nm: Array) -> float:
        """A peak's full width at half maximum along x; NaN if it does not fall that far."""
        plane, row, column = self.index(peak_nm)
        cut = self.per_nm2[plane, row]
        right_nm = _half_width_nm(cut[column:], self.x_nm[column:])
        left_nm = _half_width_nm(cut[column::-1], self.x_nm[column::-1])
        return right_nm + left_nm

    def contrast(self, peak_nm: Array) -> float:
        """A peak's height over the standard deviation of its plane."""
        voxel = self.index(peak_nm)
        return float(self.per_nm2[voxel] / self.per_nm2[voxel[0]].std())


def _half_width_nm(values: Array, x_nm: Array) -> float:
    """How far from their start the values first fall to half; NaN if they never do."""
    half = values[0] / 2
    is_below = values < half
    if not half > 0 or not is_below.any():
        return math.nan

    first_below = int(is_below.argmax())
    either_side = [first_below, first_below - 1]  # in the rising order that np.interp needs
    crossing_nm = np.interp(half, values[either_side], x_nm[either_side])
    return float(abs(crossing_nm - x_nm[0]))


def deconvolve(scan: Scan, psfs: Array, z_nm: Array, lambda_aN2_nm2: float) -> Density:
    """Eq. (5.3): ρ = H* K / (|H|² + λ), with H the PSF's transform times a pixel's area.

    This minimises Eq. (5.2) on a map that wraps around at its edges.
    """
    scan.require_raster("Deconvolution")
    check_number("lambda_aN2_nm2", lambda_aN2_nm2, 1e-30)
    pixel_nm2 = np.prod(scan.pitch_nm)
    at_origin = fft.ifftshift(psfs, axes=(1, 2))  # The PSFs are drawn about the middle pixel.

    H = fft.rfft2(at_origin) * pixel_nm2
    K = fft.rfft2(np.nan_to_num(scan.dk_aN_per_nm))
    rho = H.conj() * K / (np.abs(H) ** 2 + lambda_aN2_nm2)

    per_nm2 = fft.irfft2(rho, psfs.shape[1:])
    return Density(per_nm2, scan.x_nm, scan.y_nm, z_nm)


def matched_filter(scan: Scan, psfs: Array, z_nm: Array) -> Density:
    """Eq. (5.3) as λ grows without limit, with each plane scaled to pass noise unchanged.

    Over a pixel's noise, it is the SNR with which the map shows a ring at each place.
    """
    scan.require_raster("A matched filter")
    norms = np.linalg.norm(psfs, axis=(1, 2), keepdims=True)
    unit_psfs = np.divide(psfs, norms, out=np.zeros_like(psfs), where=norms > 0)

    H = fft.rfft2(fft.ifftshift(unit_psfs, axes=(1, 2)))
    K = fft.rfft2(np.nan_to_num(scan.dk_aN_per_nm))
    return Density(fft.irfft2(H.conj() * K, psfs.shape[1:]), scan.x_nm, scan.y_nm, z_nm)


def focal_stack(
    scan: Scan,
    experiment: Experiment,
    lambda_aN2_nm2: float = 0.026,
    z_range_nm: tuple[float, float] = (-5.0, 0.0),
    planes: int = 65,
) -> tuple[Array, Density]:
    """Each plane's PSF, and the density that Eq. (5.3) gives. The defaults are the paper's."""
    scan.require_raster("Deconvolution")
    experiment = scan.at_own_height(experiment)

    low_nm, high_nm = (check_number("The planes' depth", z) for z in z_range_nm)
    if low_nm >= high_nm:
        raise InputError("z_min_nm must be less than z_max_nm.")
    z_nm = np.linspace(low_nm, high_nm, check_integer("planes", planes, 2, 1000))

    # A plane's PSF is the map of one spin in that plane, under the middle pixel.
    middle_x_nm = scan.x_nm[scan.x_nm.size // 2]
    middle_y_nm = scan.y_nm[scan.y_nm.size // 2]
    draw = drawer(experiment, scan.x_nm, scan.y_nm, many=True)
    rings = [draw(np.array([[middle_x_nm, middle_y_nm, plane_nm]])) for plane_nm in z_nm]

    psfs = np.array(rings, dtype=np.float64)
    return psfs, deconvolve(scan, psfs, z_nm, lambda_aN2_nm2)


def warm_start(
    scan: Scan,
    experiment: Experiment,
    density: Density,
    start_nm: Array,
    seed: int,
    step_nm: float = 0.004,
    iterations: int = 2_000,
) -> Chain:
    """The paper's chain from the density's peaks. Its prior is the volume deconvolved."""
    scan.require_raster("The paper's chain")
    experiment = scan.at_own_height(experiment)

    low_nm = [density.x_nm[0], density.y_nm[0], density.z_nm[0]]
    high_nm = [density.x_nm[-1], density.y_nm[-1], density.z_nm[-1]]
    box_nm = [low_nm, high_nm]
    return metropolis(scan, experiment, start_nm, step_nm, iterations, seed, box_nm)
