"""Slide the ring of every visible depth over a map, to find where spins might be.

The map is binned on a lattice that lies along the swing and moves with the sample, so one set of
rings serves any pose. A ring is averaged over each cell, since its top and bottom are thinner than
a pixel. Two filters run: the matched filter, which is the most sensitive to one ring, and a
sharpened one, which keeps overlapping rings apart. The second is Tikhonov's deconvolution with the
map's own power spectrum in place of |T|² + λ.
"""

import math
from functools import lru_cache, partial

import numpy as np
from scipy import fft, ndimage

from spinlib.experiment import Array, Experiment
from spinlib.lab.engine.compiled import compiled, f32
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.fit.observed import Observed, robust_sd
from spinlib.lab.running import side_by_side, tasks_of
from spinlib.lab.search import tuning
from spinlib.lab.search.places import Places
from spinlib.protocol import half_sweep_nm


@compiled
def _best_sums(scores: Array, planes: Array, weights: Array, out: Array) -> None:
    """out[p] is the greatest, over the splittings s, of weights[s, p] · scores[planes[s, p]]."""
    for p in range(planes.shape[1]):
        for s in range(planes.shape[0]):
            (a, b, c), (first, second, third), best = weights[s, p], planes[s, p], out[p]
            low, middle, high = scores[first], scores[second], scores[third]
            for i in range(best.size):
                best[i] = max(best[i], a * low[i] + b * middle[i] + c * high[i])


def _spacing_nm(pitch_nm: float, aim_nm: float) -> float:
    """A simple ratio of the pitch, near the aim."""
    if pitch_nm > aim_nm:
        return pitch_nm / math.ceil(pitch_nm / aim_nm - tuning.PITCH_SLACK)
    return pitch_nm * math.floor(aim_nm / pitch_nm + tuning.PITCH_SLACK)


def _turn(swing_deg: float) -> Array:
    """From x and y to distances along the swing and across it."""
    cosine, sine = math.cos(math.radians(swing_deg)), math.sin(math.radians(swing_deg))
    return np.array([[cosine, sine], [-sine, cosine]])


@lru_cache(maxsize=tuning.BANKS_KEPT)
def _spectra(
    e: Experiment, softened: bool, z_nm: tuple, pitch_nm: tuple, shape: tuple, reach: tuple
) -> Array:
    """The transforms of each ring, with a peak of 1, and of its square. Rings are even."""
    counts = 2 if half_sweep_nm(e) > pitch_nm[0] else tuning.SAMPLES_A_CELL, tuning.SAMPLES_A_CELL
    axes_nm, cosines = [], []
    each_way = zip(np.add(reach, 1), counts, pitch_nm, shape[::-1], strict=True)
    for cells, count, cell_nm, size in each_way:
        axes_nm.append(cell_nm * ((np.arange(cells * count) + 0.5) / count - 0.5))
        waves = np.cos(2 * np.pi * np.outer(np.arange(size), np.arange(cells)) / size)
        cosines.append((waves * np.minimum(np.arange(cells) + 1, 2)).astype(np.float32))
    fine = ForwardModel(e, *axes_nm, tabulate=False, softened=softened)
    along, across = cosines[0][: shape[1] // 2 + 1].T, cosines[1]

    def transforms(depths_nm: Array) -> Array:
        rings = fine.rings(np.outer(depths_nm, [0, 0, 1]))
        rings = rings.reshape(len(depths_nm), reach[1] + 1, counts[1], -1).sum(axis=2)
        rings = sum(rings[:, :, i :: counts[0]] for i in range(counts[0]))
        rings /= np.abs(rings).max(axis=(1, 2), keepdims=True) + 1e-30
        return across @ (np.array([rings, rings**2]) @ along)

    return np.hstack(side_by_side(transforms, tasks_of(z_nm, fine.shape[0] * fine.shape[1])))


class FilterBank:
    """Filters for rings of the given radii, centred up to `margin` of the map's width outside it.

    Cells may be `longest` times as long as wide, since the swing blurs the rings along it.
    Pairs of numbers are along the swing, then across it.
    """

    def __init__(
        self,
        data: Observed,
        pose: Array,
        model: ForwardModel,
        z_nm: Array,
        largest_nm: float,
        cell_nm: float,
        margin: float,
        longest: float = 2.0,
    ) -> None:
        self.z_nm, self.turn = z_nm, _turn(pose[-1])
        pixel_nm = [np.ptp(axis) / (axis.size - 1) for axis in (model.x_nm, model.y_nm)]
        pixel_nm = pixel_nm[:: 1 if abs(self.turn[0, 0]) > abs(self.turn[0, 1]) else -1]
        aims_nm = min(max(model.half_sweep_nm, cell_nm), longest * cell_nm), cell_nm
        self.pitch_nm = np.array(list(map(_spacing_nm, pixel_nm, aims_nm)))
        places_nm = self.turn @ data.model.places_nm(pose).reshape(2, -1)
        start_nm = places_nm.min(axis=1) + np.maximum(self.pitch_nm - pixel_nm, 0) / 2
        cells = np.round((places_nm.max(axis=1) - start_nm) / self.pitch_nm).astype(int) + 1
        blur_nm = np.array([model.half_sweep_nm, 0]) + tuning.WING_LINEWIDTHS * cell_nm
        pad = np.minimum(np.ceil(largest_nm / self.pitch_nm), margin * cells).astype(int)
        reach = np.minimum(np.ceil((largest_nm + blur_nm) / self.pitch_nm).astype(int), cells + pad)
        sizes = np.maximum(cells + pad + reach, np.maximum(2 * reach + 1, cells + 2 * pad))
        self.shape = tuple(fft.next_fast_len(int(size), real=True) for size in sizes[::-1])
        self.window = cells + 2 * pad
        self.middle_nm = np.array([axis[[0, -1]].mean() for axis in (model.x_nm, model.y_nm)])
        self.corner_nm = start_nm - pad * self.pitch_nm - self.turn @ self.middle_nm
        grid = map(tuple, (z_nm, self.pitch_nm, self.shape, reach))
        self.spectra, self.squared = _spectra(model.experiment, model.softened, *grid)
        self.splittings_nm = Places.splittings_nm(data.model, tuning.SPLITTINGS)
        self._background: object = None
        self.aim(data, pose)

    def bin(self, data: Observed, pose: Array) -> None:
        """Put this map's pixels in cells as they lie in this pose. Any beyond are left out."""
        self.turn = _turn(pose[-1])
        places_nm = self.turn @ (data.model.places_nm(pose).reshape(2, -1).T - self.middle_nm).T
        cells = np.round((places_nm.T - self.corner_nm) / self.pitch_nm).astype(int)
        inside = ((cells >= 0) & (cells < self.window)).all(axis=1)
        self.cells, self.pixel_weights = cells @ [1, self.shape[1]] * inside, data.weights * inside

    def aim(self, data: Observed, pose: Array) -> None:
        """`bin`, and scale the scores for what the map's edges and its background leave."""
        self.bin(data, pose)
        if self._background is data.background:
            return
        self._background = data.background
        energy = self._filtered(self.squared, self._spectrum(data.weights))
        in_view = energy > tuning.LEAST_IN_VIEW * energy.max(axis=(1, 2), keepdims=True)
        self.weights = in_view / np.sqrt(np.maximum(energy, np.float32(1e-30)))
        if len(data.background) <= 3 and self.splittings_nm.shape[1] == 1:
            return
        # A fixed sample of noise, not a random result, shows what the background takes from the
        # rings in each region, and how alike the planes are.
        noises = np.random.default_rng(0).normal(size=(2, data.values.size))
        flat = map(data.background.project, noises * data.measured)
        sample = np.array([self.scores(noise)[:, ::2, ::2] for noise in flat])
        if len(data.background) > 3:
            local_mean = partial(ndimage.uniform_filter, size=tuning.REGION_CELLS)
            seen = local_mean(in_view[:, ::2, ::2].astype(np.float32))
            left = local_mean(np.square(sample).mean(axis=0)) / (seen + 1e-9)
            left = np.clip(left, tuning.LEAST_IN_VIEW, 1).repeat(2, axis=1).repeat(2, axis=2) ** 0.5
            self.weights /= left[:, : self.window[1], : self.window[0]]
        planes = sample[0].reshape(self.z_nm.size, -1)
        planes /= np.linalg.norm(planes, axis=1, keepdims=True) + 1e-30
        alike = planes @ planes.T
        sums = [self._sum(row_nm, alike) for row_nm in self.splittings_nm]
        to_three = [(0, 0), (0, 0), (0, 3 - self.splittings_nm.shape[1])]
        self.planes, self.shares = (np.pad(part, to_three) for part in zip(*sums, strict=True))

    def _sum(self, deeper_nm: Array, alike: Array) -> tuple[Array, Array]:
        """For each plane, those of a label's other rings, and weights that keep noise's size."""
        depths_nm, order = self.z_nm[:, None] + deeper_nm, np.arange(self.z_nm.size)
        planes = np.interp(-depths_nm, -self.z_nm, order, np.nan, np.nan)
        there, planes = ~np.isnan(planes), np.nan_to_num(planes).round().astype(int)
        between = alike[planes[:, :, None], planes[:, None]]
        variances = np.einsum("pa,pab,pb->p", there, between, there)
        return planes, (there / np.sqrt(np.maximum(variances, 1))[:, None]).astype(np.float32)

    def _spectrum(self, values: Array) -> Array:
        sums = np.bincount(self.cells, values * self.pixel_weights, self.shape[0] * self.shape[1])
        return fft.rfft2(sums.reshape(self.shape).astype(np.float32))

    def _filtered(self, spectra: Array, data: Array) -> Array:
        out = np.empty((len(spectra), *self.window[::-1]), np.float32)

        def invert(planes: Array) -> None:
            some = np.s_[planes[0] : planes[-1] + 1]
            lines = fft.ifft(spectra[some] * data, axis=1, overwrite_x=True)[:, : self.window[1]]
            out[some] = fft.irfft(lines, self.shape[1])[:, :, : self.window[0]]

        side_by_side(invert, tasks_of(np.arange(len(spectra)), 2 * data.size))
        return out

    def scores(self, residual: Array, sharpen: bool = False, every: int = 1) -> Array:
        """The filter's output [plane, across, along], scaled so that white noise keeps its size."""
        data, spectra = self._spectrum(residual), self.spectra[::every]
        if not sharpen:
            return self._filtered(spectra, data) * self.weights[::every]
        power = ndimage.gaussian_filter(abs(data) ** 2, tuning.SMOOTHING, mode=("wrap", "mirror"))
        damping = 1 / (1 + power / (2 * np.median(power) + 1e-30))
        powers = np.square(spectra).reshape(len(spectra), -1)
        gains = np.sqrt(powers.sum(axis=1) / (powers @ np.square(damping).ravel() + 1e-30))
        sharpened = self._filtered(spectra, data * damping)
        sharpened *= self.weights[::every]
        sharpened *= gains[:, None, None]
        return sharpened

    def of_labels(self, scores: Array) -> Array:
        """A label's score at its best splitting, by the place of its middle ring."""
        if self.splittings_nm.shape[1] == 1:
            return scores
        flat = np.ascontiguousarray(scores, f32).reshape(len(scores), -1)
        _best_sums(flat, self.planes, self.shares, best := np.full_like(flat, np.finfo(f32).min))
        return best.reshape(scores.shape)

    def peaks(self, scores: Array, above: float, count: int) -> tuple[Array, Array]:
        """The highest local maxima over a threshold: their positions (n, 3), and their scores."""
        best = local_maxima(scores, above)[:count]
        lateral_nm = (self.corner_nm + best[:, :0:-1] * self.pitch_nm) @ self.turn + self.middle_nm
        return np.c_[lateral_nm, self.z_nm[best[:, 0]]], scores[tuple(best.T)]

    def spread(self, residual: Array) -> float:
        """The noise as the matched filter feels it, which is more if pixels are correlated."""
        sample = self.scores(residual, every=tuning.SPREAD_PLANES)[:, ::2, ::2]
        return robust_sd(sample[sample != 0])


def near_bank(
    data: Observed, pose: Array, places: Places, coarser: float, margin: float, longest: float = 2.0
) -> FilterBank:
    """For rings up to half the map's diagonal in radius."""
    step_nm, first_nm = coarser * places.cell_nm, places.smallest_nm
    last_nm = min(max(places.diagonal_nm / 2, first_nm), places.largest_nm)
    radii_nm = np.arange(first_nm, max(first_nm, last_nm) + step_nm / 2, step_nm)
    z_nm, model = places.depth_nm(radii_nm), places.one_line
    return FilterBank(data, pose, model, z_nm, radii_nm[-1], step_nm, margin, longest)


def filter_banks(data: Observed, pose: Array, places: Places, cluttered: bool) -> list[FilterBank]:
    """The near bank, and a coarser one for larger rings.

    The larger ones cross the map only as arcs, from a spin towards one of its corners.
    """
    # In a crowd only the rings' edges stand out, and those need fine cells both ways.
    banks = [near_bank(data, pose, places, 1, tuning.OUTSIDE, 1 if cluttered else 2)]
    step_nm = 2 * places.cell_nm
    first_nm = places.radius_nm(banks[0].z_nm[-1]) + places.cell_nm
    if (far_nm := np.arange(first_nm, places.largest_nm, step_nm)).size:
        z_nm, sketch = places.depth_nm(far_nm), places.one_line.sketch()
        banks.append(FilterBank(data, pose, sketch, z_nm, far_nm[-1], step_nm, margin=0))
    return banks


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
