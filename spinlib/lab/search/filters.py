"""Slide the ring of every visible depth over a map, to find where spins might be.

The readings are binned on a lattice that lies along the swing and moves with the sample, so one set
of rings serves any pose and any pattern of readings. A ring is averaged over each cell, since its
top and bottom are thinner than a pixel.

Two filters run. The matched filter is the most sensitive to one ring. The sharpened one keeps
overlapping rings apart: it is Tikhonov's deconvolution, with the map's own power spectrum in place
of |T|² + λ.
"""

import math
from functools import lru_cache, partial

import numpy as np
from scipy import fft, ndimage

from spinlib.experiment import Array, Experiment
from spinlib.lab.engine.compiled import compiled, f32
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.fit.noise import robust_sd
from spinlib.lab.fit.observed import Observed
from spinlib.lab.running import side_by_side, tasks_of
from spinlib.lab.search import tuning
from spinlib.lab.search.places import WING_LINEWIDTHS, Places
from spinlib.magnet import is_even
from spinlib.protocol import half_sweep_nm

_SAMPLES_A_CELL = 4  # along each side, over which a ring is averaged
_PITCH_SLACK = 0.2  # A cell may be this much too large, to hold a whole number of pixels.
_MOST_HEIGHTS = 8  # into which readings are sorted
_PLANE_TERMS = 3
_SPARSE = 3  # planes, of which one is sampled: its neighbours have much the same noise


class Lattice:
    """Cells that hold a map's readings in some pose, with a margin for rings centred outside it.

    Pairs of numbers are along the swing, then across it; but `shape` is that of an array.
    """

    def __init__(
        self, model: ForwardModel, pose: Array, largest_nm: float, cells_nm: Array, margin: float
    ) -> None:
        tips = model.tips
        self.swing_deg = float(pose[-1])
        self.turn = _turn(self.swing_deg)
        swings_along_x = abs(self.turn[0, 0]) > abs(self.turn[0, 1])
        pixel_nm = tips.pitch_nm if swings_along_x else tips.pitch_nm[::-1]
        self.pitch_nm = np.array(list(map(_spacing_nm, pixel_nm, cells_nm)))

        self.middle_nm = tips.corners_nm.mean(axis=0)
        places_nm = self._turned_nm(model.places_nm(pose))
        start_nm = places_nm.min(axis=0) + np.maximum(self.pitch_nm - pixel_nm, 0) / 2
        cells = np.round((places_nm.max(axis=0) - start_nm) / self.pitch_nm).astype(int) + 1

        pad = np.minimum(np.ceil(largest_nm / self.pitch_nm), margin * cells).astype(int)
        self.corner_nm = start_nm - pad * self.pitch_nm
        self.window = cells + 2 * pad
        """The cells at which rings are centred."""

        # The transforms must be long enough that no ring wraps round on to the readings.
        blur_nm = np.array([model.half_sweep_nm, 0]) + WING_LINEWIDTHS * cells_nm[1]
        reach = np.ceil((largest_nm + blur_nm) / self.pitch_nm).astype(int)
        self.reach = np.minimum(reach, cells + pad)
        sizes = np.max([cells + pad + self.reach, 2 * self.reach + 1, self.window], axis=0)
        self.shape = tuple(fft.next_fast_len(int(size), real=True) for size in sizes[::-1])

    def _turned_nm(self, places_nm: Array) -> Array:
        return (places_nm[:2].reshape(2, -1).T - self.middle_nm) @ self.turn.T

    def cells_of(self, places_nm: Array, swing_deg: float) -> tuple[Array, Array]:
        """Turn to this swing. Returns each place's flat cell, and whether it has one at all."""
        self.swing_deg = swing_deg
        self.turn = _turn(swing_deg)
        cells = np.round((self._turned_nm(places_nm) - self.corner_nm) / self.pitch_nm).astype(int)
        inside = ((cells >= 0) & (cells < self.window)).all(axis=1)
        return np.where(inside, cells @ [1, self.shape[1]], 0), inside

    def centres_nm(self, cells: Array) -> Array:
        """x and y of some cells (n, 2)."""
        return (self.corner_nm + cells * self.pitch_nm) @ self.turn + self.middle_nm


def _turn(swing_deg: float) -> Array:
    """From x and y to distances along the swing and across it."""
    cosine = math.cos(math.radians(swing_deg))
    sine = math.sin(math.radians(swing_deg))
    return np.array([[cosine, sine], [-sine, cosine]])


def _spacing_nm(pitch_nm: float, aim_nm: float) -> float:
    """A simple ratio of the pitch, near the aim."""
    if pitch_nm > aim_nm:
        return pitch_nm / math.ceil(pitch_nm / aim_nm - _PITCH_SLACK)
    return pitch_nm * math.floor(aim_nm / pitch_nm + _PITCH_SLACK)


@lru_cache(maxsize=4)  # Each start, and each map like the last, needs the same ones.
def _spectra(
    e: Experiment, softened: bool, z_nm: tuple, pitch_nm: tuple, shape: tuple, reach: tuple
) -> Array:
    """The transforms of each depth's ring, with a peak of 1, and of its square.

    They are conjugated, so that a product with one slides its ring over a map.
    """
    even = is_even(e)
    is_blurred = half_sweep_nm(e) > pitch_nm[0]
    samples = (2 if is_blurred else _SAMPLES_A_CELL, _SAMPLES_A_CELL)

    axes_nm = []
    waves = []
    for axis in range(2):
        cells = np.arange(0 if even else -reach[axis], reach[axis] + 1)
        within = (np.arange(samples[axis]) + 1 / 2) / samples[axis] - 1 / 2
        axes_nm.append(pitch_nm[axis] * (cells[:, None] + within).ravel())
        waves.append(_waves(shape[1 - axis], cells, even))
    along = waves[0][: shape[1] // 2 + 1].T
    across = waves[1]

    fine = ForwardModel(e, *axes_nm, tabulate=False, softened=softened)

    def transforms(depths_nm: Array) -> Array:
        rings = fine.rings(np.outer(depths_nm, [0, 0, 1]))
        rings = rings.reshape(len(depths_nm), across.shape[1], samples[1], -1).sum(axis=2)
        rings = sum(rings[:, :, i :: samples[0]] for i in range(samples[0]))
        rings /= np.abs(rings).max(axis=(1, 2), keepdims=True) + 1e-30
        return across @ (np.array([rings, rings**2]) @ along)

    return np.hstack(side_by_side(transforms, tasks_of(z_nm, fine.tips.size)))


def _waves(size: int, cells: Array, even: bool) -> Array:
    """The matrix [frequency, cell] of a conjugated transform along one axis.

    Of an `even` ring only a quarter is drawn, and its transform is a sum of cosines.
    """
    phases = 2 * np.pi * np.outer(np.arange(size), cells) / size
    if even:
        return (np.cos(phases) * np.where(cells, 2, 1)).astype(np.float32)
    return np.exp(1j * phases).astype(np.complex64)


@compiled
def _best_sums(scores: Array, planes: Array, weights: Array, out: Array) -> None:
    """Raise out[p] to the greatest, over splittings s, of weights[s, p] · scores[planes[s, p]]."""
    for p in range(planes.shape[1]):
        best = out[p]
        for s in range(planes.shape[0]):
            a, b, c = weights[s, p]
            low = scores[planes[s, p, 0]]
            middle = scores[planes[s, p, 1]]
            high = scores[planes[s, p, 2]]
            for i in range(best.size):
                # A plain maximum compiles to a masked store, which is several times slower.
                excess = a * low[i] + b * middle[i] + c * high[i] - best[i]
                best[i] += max(excess, f32(0))


class FilterBank:
    """Filters for the rings that a `model` of one line draws, at some radii: a *plane* for each."""

    def __init__(
        self, places: Places, model: ForwardModel, radii_nm: Array, lattice: Lattice
    ) -> None:
        self.places = places
        self.lattice = lattice
        self.z_nm = places.depth_nm(radii_nm)
        self.has_lines = places.splittings_nm.shape[1] > 1

        grid = map(tuple, (self.z_nm, lattice.pitch_nm, lattice.shape, lattice.reach))
        self._rings, self._squared_rings = _spectra(model.experiment, model.softened, *grid)
        self._scaled_for: tuple[object, int] | None = None
        self.label_sums: tuple[Array, Array] | None = None
        """If a label has several lines: see `_combine_planes`."""

    # Aiming at a map

    def bin(self, data: Observed, pose: Array) -> None:
        """Put this map's readings in cells as they lie in this pose. Any beyond are left out.

        Readings from a greater height go in a lattice of their own, where a spin draws the ring of
        a deeper plane.
        """
        places_nm = data.model.places_nm(pose)
        cells, inside = self.lattice.cells_of(places_nm, pose[-1])
        self._weights = data.weights * inside

        higher_nm = (places_nm[2].max() - places_nm[2]).ravel()
        step_nm = max(self.places.cell_nm / 3, higher_nm.max() / (_MOST_HEIGHTS - 1))
        level = np.round(higher_nm / step_nm).astype(int)
        self._levels = np.flatnonzero(np.bincount(level))
        self._cells = cells + level * math.prod(self.lattice.shape)
        self._lowest_z_nm = places_nm[2].max()

        seen_nm = self.z_nm + step_nm * self._levels[:, None]
        self._plane_seen = np.abs(seen_nm[..., None] - self.z_nm).argmin(axis=-1)
        self._is_seen = (seen_nm <= self.z_nm[0] + step_nm / 2)[..., None, None]

    def aim(self, data: Observed, pose: Array) -> "FilterBank":
        """`bin`, and scale the scores for what the map's edges and its background leave."""
        self.bin(data, pose)
        if self._scaled_for == (data.background, self._levels.size):
            return self
        self._scaled_for = data.background, self._levels.size

        energy = self._filtered(self._squared_rings, self._transforms(data.weights))
        in_view = energy > tuning.LEAST_IN_VIEW * energy.max(axis=(1, 2), keepdims=True)
        self._scales = in_view / np.sqrt(np.maximum(energy, np.float32(1e-30)))

        # A fixed sample of noise shows what no formula gives so quickly.
        noises = np.random.default_rng(0).normal(size=(2, data.values.size)) * data.measured
        if self.has_lines and self.label_sums is None:
            self._combine_planes(self.scores(data.background.project(noises[0]))[:, ::2, ::2])
        if len(data.background) > _PLANE_TERMS:
            flat = map(data.background.project, noises)
            sample = np.array([self.scores(noise, every=_SPARSE)[:, ::2, ::2] for noise in flat])
            self._allow_for_background(sample, in_view[::_SPARSE, ::2, ::2])
        return self

    def _allow_for_background(self, sample: Array, in_view: Array) -> None:
        """Scale up the scores of each region by what the background takes from the rings there."""
        side = 2 * tuning.SMOOTHING + 1
        local_mean = partial(ndimage.uniform_filter, size=(side // _SPARSE, side, side))
        seen = local_mean(in_view.astype(np.float32))
        left = local_mean(np.square(sample).mean(axis=0)) / (seen + 1e-9)
        left = np.sqrt(np.clip(left, tuning.LEAST_IN_VIEW, 1)).repeat(2, axis=1).repeat(2, axis=2)

        along, across = self.lattice.window
        self._scales /= left[np.arange(self.z_nm.size) // _SPARSE, :across, :along]

    def _combine_planes(self, sample: Array) -> None:
        """For each splitting and plane: the planes of a label's rings, and weights for their sum.

        Neighbouring planes have much the same noise, and the weights keep its size.
        """
        flat = sample.reshape(self.z_nm.size, -1)
        flat = flat / (np.linalg.norm(flat, axis=1, keepdims=True) + 1e-30)
        alike = flat @ flat.T

        depths_nm = self.z_nm[:, None] + self.places.splittings_nm[:, None]
        planes = np.interp(-depths_nm, -self.z_nm, np.arange(self.z_nm.size), np.nan, np.nan)
        there = ~np.isnan(planes)
        planes = np.nan_to_num(planes).round().astype(int)

        between = alike[planes[..., None], planes[..., None, :]]
        variances = np.einsum("spa,spab,spb->sp", there, between, there)
        shares = there / np.sqrt(np.maximum(variances, 1))[..., None]

        to_three = [(0, 0), (0, 0), (0, 3 - planes.shape[-1])]
        self.label_sums = np.pad(planes, to_three), np.pad(shares, to_three).astype(np.float32)

    # Filtering

    def scores(self, residual: Array, sharpen: bool = False, every: int = 1) -> Array:
        """The filter's output [plane, across, along], scaled so that white noise keeps its size."""
        transforms = self._transforms(residual)
        scales = self._scales[::every]
        if sharpen:
            power = np.square(abs(transforms)).sum(axis=0)
            power = ndimage.gaussian_filter(power, tuning.SMOOTHING, mode=("wrap", "mirror"))
            damping = 1 / (1 + power / (2 * np.median(power) + 1e-30))
            transforms *= damping

            powers = np.square(abs(self._rings[::every])).reshape(len(scales), -1)
            gains = np.sqrt(powers.sum(axis=1) / (powers @ np.square(damping).ravel() + 1e-30))
            scales = scales * gains[:, None, None]

        scores = self._filtered(self._rings, transforms, every)
        scores *= scales
        return scores

    def _transforms(self, values: Array) -> Array:
        """Of the binned values, at each height that has any."""
        shape = (self._levels[-1] + 1, *self.lattice.shape)
        sums = np.bincount(self._cells, values * self._weights, math.prod(shape))
        return fft.rfft2(sums.reshape(shape)[self._levels].astype(np.float32))

    def _filtered(self, rings: Array, transforms: Array, every: int = 1) -> Array:
        along, across = self.lattice.window
        out = np.empty((len(rings[::every]), across, along), np.float32)

        def invert(rows: Array) -> None:
            some = slice(rows[0], rows[-1] + 1)
            product = rings[::every][some] * transforms[0]
            for level in range(1, len(transforms)):
                seen = rings[self._plane_seen[level, every * rows]]
                product += seen * self._is_seen[level, every * rows] * transforms[level]

            lines = fft.ifft(product, axis=1, overwrite_x=True)[:, :across]
            out[some] = fft.irfft(lines, self.lattice.shape[1])[:, :, :along]

        side_by_side(invert, tasks_of(np.arange(len(out)), 2 * transforms[0].size))
        return out

    def of_labels(self, scores: Array) -> Array:
        """A label's score at its best splitting, if positive, by the place of its middle ring."""
        if self.label_sums is None:
            return scores
        flat = np.ascontiguousarray(scores, f32).reshape(len(scores), -1)
        best = np.zeros_like(flat)
        _best_sums(flat, *self.label_sums, best)
        return best.reshape(scores.shape)

    def peaks(self, scores: Array, above: float, count: int) -> tuple[Array, Array]:
        """The highest local maxima over a threshold: their apparent places (n, 3), and scores."""
        plane, across, along = local_maxima(scores, above)[:count].T
        centres_nm = self.lattice.centres_nm(np.column_stack([along, across]))
        z_nm = self.z_nm[plane] + self._lowest_z_nm
        return np.column_stack([centres_nm, z_nm]), scores[plane, across, along]

    def spread(self, residual: Array) -> float:
        """The noise as the matched filter feels it, which is more if pixels are correlated."""
        sample = self.scores(residual, every=4)[:, ::2, ::2]
        return robust_sd(sample[sample != 0])


def near_bank(
    places: Places, pose: Array, cell_nm: float, margin: float, longest: float
) -> FilterBank:
    """For rings up to the `usual_nm` in radius.

    Cells may be `longest` times as long as wide, since the swing blurs the rings along it.
    """
    model = places.one_line
    first_nm = places.smallest_nm
    last_nm = max(min(places.usual_nm, places.largest_nm), first_nm)
    radii_nm = np.arange(first_nm, last_nm + cell_nm / 2, cell_nm)

    cells_nm = np.array([np.clip(model.half_sweep_nm, cell_nm, longest * cell_nm), cell_nm])
    return FilterBank(places, model, radii_nm, Lattice(model, pose, radii_nm[-1], cells_nm, margin))


def far_banks(near: FilterBank, pose: Array) -> list[FilterBank]:
    """A coarser bank for any larger rings. They cross the map only as arcs, towards its corners."""
    places = near.places
    cell_nm = 2 * places.cell_nm
    first_nm = places.radius_nm(near.z_nm[-1]) + places.cell_nm
    radii_nm = np.arange(first_nm, places.largest_nm, cell_nm)
    if not radii_nm.size:
        return []

    model = places.one_line.sketch()
    cells_nm = np.array([np.clip(model.half_sweep_nm, cell_nm, 2 * cell_nm), cell_nm])
    return [FilterBank(places, model, radii_nm, Lattice(model, pose, radii_nm[-1], cells_nm, 0))]


def local_maxima(values: Array, above: float) -> Array:
    """Indices (n, ndim) of the values over a threshold that no neighbour exceeds, highest first."""
    flat = values.ravel()
    found = np.flatnonzero(values > above)
    places = np.array(np.unravel_index(found, values.shape))

    # The nearest neighbours come first, since they leave the fewest to test against the rest.
    moves = np.array(list(np.ndindex((3,) * values.ndim))) - 1
    for move in sorted(moves, key=np.count_nonzero)[1:]:
        beside = np.ravel_multi_index(places + move[:, None], values.shape, mode="clip")
        kept = flat[found] >= flat[beside]
        found = found[kept]
        places = places[:, kept]
    return places.T[np.argsort(-flat[found], kind="stable")]
