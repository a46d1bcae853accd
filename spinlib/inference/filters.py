"""Slide the ring of every visible depth over a map, to find where spins might be.

The map is binned on a lattice. A ring is averaged over each cell, since its top and bottom are
thinner than a pixel. Two filters run: the matched filter, which is the most sensitive to one
ring, and a sharpened one, which keeps overlapping rings apart. The second is Tikhonov's
deconvolution with the map's own power spectrum in place of |T|² + λ.
"""

import math

import numpy as np
from scipy import fft, ndimage

from spinlib.arrays import Array
from spinlib.inference.observed import Observed
from spinlib.inference.places import Places
from spinlib.inference.tikhonov import local_maxima
from spinlib.physics.forward import ForwardModel

_ROWS_A_CELL = 4
_MIN_IN_VIEW = 0.1  # of the ring's squared signal, against its best place in the same plane


def _lattice(centres_nm: Array, aim_nm: float) -> tuple[Array, float, float]:
    """Each pixel's cell, the first cell's centre, and the spacing: a simple ratio of the pitch."""
    pitch_nm = np.ptp(centres_nm) / (centres_nm.size - 1)
    if pitch_nm > aim_nm:
        step_nm, start_nm = pitch_nm / math.ceil(pitch_nm / aim_nm - 0.15), centres_nm[0]
    else:
        step_nm = pitch_nm * math.floor(aim_nm / pitch_nm + 0.25)
        start_nm = centres_nm[0] + (step_nm - pitch_nm) / 2
    return np.round((centres_nm - start_nm) / step_nm).astype(int), start_nm, step_nm


class FilterBank:
    """Filters for rings of the given radii, centred up to `margin` radii outside the map."""

    def __init__(
        self, data: Observed, model: ForwardModel, places: Places, radii_nm: Array, margin: float
    ) -> None:
        self.z_nm, aim_nm = places.depth_nm(radii_nm), places.cell_nm
        columns, x0_nm, dx_nm = _lattice(data.model.x_nm, aim_nm)
        rows, y0_nm, dy_nm = _lattice(data.model.y_nm, aim_nm)
        self.pitch_nm = np.array([dx_nm, dy_nm])
        blur_nm = np.array([model.half_sweep_nm, 0]) + 6 * aim_nm
        reach = np.ceil((radii_nm.max() + blur_nm) / self.pitch_nm).astype(int)
        cells = np.array([columns[-1], rows[-1]]) + 1
        pad = np.minimum(np.ceil(margin * radii_nm.max() / self.pitch_nm).astype(int), cells // 4)
        reach = np.minimum(reach, cells + pad)
        sizes = np.maximum(cells + pad + reach, 2 * reach + 1)
        self.shape = tuple(fft.next_fast_len(int(size), real=True) for size in sizes[::-1])
        self.window = np.s_[: cells[1] + 2 * pad[1], : cells[0] + 2 * pad[0]]
        self.origin_nm = np.array([x0_nm, y0_nm]) - pad * self.pitch_nm
        self.cells = ((rows[:, None] + pad[1]) * self.shape[1] + columns + pad[0]).ravel()

        counts = self._spectrum(data.measured)
        self.spectra, self.weights = [], []
        for radius_nm, z_nm in zip(radii_nm, self.z_nm, strict=True):
            half = np.minimum(np.ceil((radius_nm + blur_nm) / self.pitch_nm).astype(int), reach)
            ring = self._ring(model, z_nm, half)
            energy = self._inverse(counts * fft.rfft2(ring**2))
            in_view = energy > _MIN_IN_VIEW * energy.max()
            self.spectra.append(fft.rfft2(ring))
            self.weights.append(in_view / np.sqrt(np.where(in_view, energy, 1)))

    def _ring(self, model: ForwardModel, z_nm: float, half: Array) -> Array:
        """The ring's mean over each cell, with a peak of 1, mirrored, and centred on [0, 0]."""
        across = 1 if model.half_sweep_nm > self.pitch_nm[0] else _ROWS_A_CELL
        i, j = np.arange(-half[0], half[0] + 1), np.arange(half[1] + 1)
        x_nm, y_nm = (
            pitch * (index[:, None] + (np.arange(count) + 0.5) / count - 0.5).ravel()
            for index, count, pitch in zip(
                (i, j), (across, _ROWS_A_CELL), self.pitch_nm, strict=True
            )
        )
        fine = model.on_grid(-x_nm, y_nm).ring(np.array([0, 0, z_nm]))
        ring = np.zeros(self.shape, np.float32)
        means = fine.reshape(j.size, _ROWS_A_CELL, i.size, across).mean(axis=(1, 3))
        ring[j[:, None], i] = ring[-j[:, None], i] = means / (np.abs(means).max() or 1)
        return ring

    def _spectrum(self, values: Array) -> Array:
        sums = np.bincount(self.cells, values, self.shape[0] * self.shape[1])
        return fft.rfft2(sums.reshape(self.shape).astype(np.float32))

    def _inverse(self, spectrum: Array) -> Array:
        return fft.irfft2(spectrum, self.shape)[self.window]

    def scores(self, residual: Array, sharpen: bool = False, every: int = 1) -> Array:
        """The filter's output [plane, y, x], scaled so that white noise keeps its spread."""
        data, damping = self._spectrum(residual), np.float32(1)
        if sharpen:
            power = ndimage.gaussian_filter(np.abs(data) ** 2, 3, mode=("wrap", "mirror"))
            damping = 1 / (1 + power / (2 * np.median(power) + 1e-30))
        out = []
        for spectrum, weight in zip(self.spectra[::every], self.weights[::every], strict=True):
            damped = spectrum * damping
            gain = np.linalg.norm(spectrum) / (np.linalg.norm(damped) + 1e-30) if sharpen else 1
            out.append(self._inverse(data * damped) * (gain * weight))
        return np.array(out)

    def peaks(self, scores: Array, above: float, count: int) -> tuple[Array, Array]:
        """The highest local maxima over a threshold: their positions (n, 3), and their scores."""
        best = local_maxima(scores, above)[:count]
        lateral_nm = self.origin_nm + best[:, :0:-1] * self.pitch_nm
        return np.c_[lateral_nm, self.z_nm[best[:, 0]]], scores[tuple(best.T)]

    def spread(self, residual: Array) -> float:
        """The scores' standard deviation, from their median size, which a few rings do not move."""
        sample = self.scores(residual, every=4)[:, ::2, ::2]
        return float(np.median(np.abs(sample[sample != 0])) / 0.6745) if sample.any() else 0.0


def filter_banks(data: Observed, places: Places) -> list[FilterBank]:
    """A fine bank for rings up to half the map's diagonal, and a coarser one for larger rings.

    The larger ones cross the map only as arcs, from a spin towards one of its corners.
    """
    step_nm, first_nm, last_nm = places.cell_nm, places.smallest_nm, places.largest_nm
    middle_nm = min(max(places.diagonal_nm / 2, first_nm), last_nm)
    near_nm = np.arange(first_nm, middle_nm + step_nm / 2, step_nm)
    banks = [FilterBank(data, data.model, places, near_nm, margin=1)]
    if (far_nm := np.arange(near_nm[-1] + step_nm, last_nm, 2 * step_nm)).size:
        banks.append(FilterBank(data, data.model.sketch(), places, far_nm, margin=0))
    return banks
