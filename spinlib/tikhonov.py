"""Chapter 5: Fourier deconvolution, which gives a spin density in each plane in one step."""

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
        values, kept_nm = self.per_nm2, np.zeros((0, 3))
        maxima = (values == ndimage.maximum_filter(values, 3)) & (values > 0)
        for k, j, i in np.argwhere(maxima)[np.argsort(-values[maxima], kind="stable")]:
            if len(kept_nm) == count:
                break
            peak_nm = [self.x_nm[i], self.y_nm[j], self.z_nm[k]]
            if (np.linalg.norm(kept_nm - peak_nm, axis=1) >= apart_nm).all():
                kept_nm = np.vstack([kept_nm, peak_nm])
        return kept_nm

    def index(self, point_nm: Array) -> tuple[int, int, int]:
        """The voxel [plane, y, x] nearest to (x, y, z)."""
        axes = zip((self.x_nm, self.y_nm, self.z_nm), point_nm, strict=True)
        i, j, k = (int(np.abs(axis - value).argmin()) for axis, value in axes)
        return k, j, i

    def width_nm(self, peak_nm: Array) -> float:
        """A peak's full width at half maximum along x; NaN if it does not fall that far."""
        k, j, i = self.index(peak_nm)
        cut, width_nm = self.per_nm2[k, j], 0.0
        for side in (np.s_[i:], np.s_[i::-1]):
            values, x_nm = cut[side], self.x_nm[side]
            if not cut[i] > 0 or not (values < cut[i] / 2).any():
                return float("nan")
            n = int((values < cut[i] / 2).argmax())
            width_nm += abs(np.interp(cut[i] / 2, values[[n, n - 1]], x_nm[[n, n - 1]]) - x_nm[0])
        return width_nm

    def contrast(self, peak_nm: Array) -> float:
        """A peak's height over the standard deviation of its plane."""
        voxel = self.index(peak_nm)
        return float(self.per_nm2[voxel] / self.per_nm2[voxel[0]].std())


def deconvolve(scan: Scan, psfs: Array, z_nm: Array, lambda_aN2_nm2: float) -> Density:
    """Eq. (5.3): ρ = H* K / (|H|² + λ), with H the PSF's transform times a pixel's area.

    This minimises Eq. (5.2) on a map that wraps around at its edges.
    """
    check_number("lambda_aN2_nm2", lambda_aN2_nm2, 1e-30)
    transfer = fft.rfft2(fft.ifftshift(psfs, axes=(1, 2))) * np.prod(scan.pitch_nm)
    signal = fft.rfft2(np.nan_to_num(scan.dk_aN_per_nm))
    density = transfer.conj() * signal / (np.abs(transfer) ** 2 + lambda_aN2_nm2)
    return Density(fft.irfft2(density, psfs.shape[1:]), scan.x_nm, scan.y_nm, z_nm)


def focal_stack(
    scan: Scan,
    experiment: Experiment,
    lambda_aN2_nm2: float = 0.026,
    z_range_nm: tuple[float, float] = (-5.0, 0.0),
    planes: int = 65,
) -> tuple[Array, Density]:
    """Each plane's PSF, and the density that Eq. (5.3) gives. The defaults are the paper's."""
    low_nm, high_nm = (check_number("The planes' depth", z) for z in z_range_nm)
    if low_nm >= high_nm:
        raise InputError("z_min_nm must be less than z_max_nm.")
    z_nm = np.linspace(low_nm, high_nm, check_integer("planes", planes, 2, 1000))
    draw = drawer(experiment, scan.x_nm, scan.y_nm, many=True)
    middle_nm = scan.x_nm[scan.x_nm.size // 2], scan.y_nm[scan.y_nm.size // 2]
    psfs = np.array([draw(np.array([[*middle_nm, z]])) for z in z_nm], dtype=np.float64)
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
    box_nm = np.transpose([axis[[0, -1]] for axis in (density.x_nm, density.y_nm, density.z_nm)])
    return metropolis(scan, experiment, start_nm, step_nm, iterations, seed, box_nm)
