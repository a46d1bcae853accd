"""The paper's Fourier deconvolution: a spin density in each plane of depth, in one step."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from spinlib.arrays import Array
from spinlib.errors import check_number
from spinlib.physics.forward import ForwardModel
from spinlib.scan import Scan


def local_maxima(values: Array, above: float) -> Array:
    """Indices (n, ndim) of the values over a threshold that no neighbour exceeds, highest first."""
    found, flat = np.flatnonzero(values > above), values.ravel()
    places = np.array(np.unravel_index(found, values.shape))
    moves = np.array(list(np.ndindex((3,) * values.ndim))) - 1
    for move in sorted(moves, key=lambda move: np.abs(move).sum())[1:]:  # each leaves fewer to test
        beside = np.ravel_multi_index(places + move[:, None], values.shape, mode="clip")
        kept = flat[found] >= flat[beside]
        found, places = found[kept], places[:, kept]
    return places.T[np.argsort(-flat[found], kind="stable")]


def psf_stack(model: ForwardModel, z_nm: Array) -> Array:
    """The ring [plane, y, x] of a spin at each depth, under pixel (rows // 2, columns // 2)."""
    x_nm, y_nm = model.x_nm[model.x_nm.size // 2], model.y_nm[model.y_nm.size // 2]
    return np.array([model.ring(np.array([x_nm, y_nm, z])) for z in z_nm], dtype=np.float64)


@dataclass(frozen=True)
class Density:
    """Spins a square nanometre [plane, y, x], each plane found as if all spins lay in it."""

    per_nm2: Array
    x_nm: Array
    y_nm: Array
    z_nm: Array

    def peaks_nm(self, count: int, apart_nm: float = 1.0) -> Array:
        """The `count` highest maxima (n, 3) that are at least `apart_nm` from any higher one."""
        kept_nm = np.zeros((0, 3))
        for k, j, i in local_maxima(self.per_nm2, 0.0):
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
    """ρ = T* S / (|T|² + λ) in Fourier space, with T the PSF's transform times a pixel's area.

    This minimises Σ|S - T∗ρ|² + λ Σ|ρ|² on a map that wraps around at its edges.
    """
    check_number("lambda_aN2_nm2", lambda_aN2_nm2, 1e-30)
    transfer = fft.rfft2(fft.ifftshift(psfs, axes=(1, 2))) * np.prod(scan.pitch_nm)
    signal = fft.rfft2(np.nan_to_num(scan.dk_aN_per_nm))
    density = transfer.conj() * signal / (np.abs(transfer) ** 2 + lambda_aN2_nm2)
    return Density(fft.irfft2(density, psfs.shape[1:]), scan.x_nm, scan.y_nm, z_nm)
