"""Pick spins out of a crowd, where least squares alone settles on a wrong mixture of rings.

The broad parts of many rings merge into one blob, but their sharp edges stay distinct. So the
spins not yet found are treated as noise: the map is whitened by the residual's own spectrum, and
the rings that stand out in it are subtracted. Each round leaves less clutter for the next.
"""

from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from spinlib.experiment import Array
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.fit.least_squares import Fit, non_negative
from spinlib.lab.fit.observed import robust_sd
from spinlib.lab.fit.options import MAX_SPINS
from spinlib.lab.running import Tick, side_by_side, tasks_of
from spinlib.lab.search import tuning
from spinlib.lab.search.filters import FilterBank
from spinlib.lab.search.polish import Polisher
from spinlib.lab.search.selection import cluttered

_SINGLE_PRECISION = 1e-5  # of a sum over a map, by which its Gram matrix is damped


class _Whitener:
    """Vectors in the cosine basis, divided by the local spread of a residual's."""

    def __init__(self, fit: Fit, model: ForwardModel, residual: Array) -> None:
        self.data, self.pose, self.model, self.shape = fit.data, fit.poses[0], model, model.shape
        self.weights = fit.data.weights.astype(np.float32)
        self.gains: Array = np.ones(self.shape, np.float32)
        raw = self(residual).reshape(self.shape) ** 2
        power = ndimage.gaussian_filter(raw, tuning.SMOOTHING)
        # An offset of each scan line puts all its power in the first column, or the first row.
        for edge in (np.s_[:, 0], np.s_[0]):
            along_edge = ndimage.gaussian_filter1d(raw[edge], 2 * tuning.SMOOTHING)
            power[edge] = np.maximum(power[edge], along_edge)
        self.gains = 1 / np.sqrt(power + 1e-12 * power.max() + 1e-30)
        # What the background has taken from the map must not be looked for in a ring.
        across, along = np.indices(self.shape)
        self.gains[np.hypot(across, along) <= fit.data.treatment.degree] = 0
        self.gains[:, : int(fit.data.treatment.line_offsets)] = 0

    def __call__(self, flat: Array) -> Array:
        maps = flat.astype(np.float32, copy=False).reshape(-1, *self.shape)
        return (fft.dctn(maps, axes=(1, 2), norm="ortho") * self.gains).reshape(flat.shape)

    def rings(self, spins: Array) -> Array:
        def whitened(some: Array) -> Array:
            return self(self.model.rings(some, self.pose) * self.weights)

        return np.vstack(side_by_side(whitened, tasks_of(spins, self.weights.size)))

    def target(self, white: Array) -> Array:
        """The map whose product with a weighted ring is that of `white` with the whitened ring."""
        return fft.idctn(white.reshape(self.shape) * self.gains, norm="ortho").ravel()


def whitened_scores(fit: Fit) -> Array:
    """How far each spin stands out from noise with the spectrum of the fit's residual."""
    white = _Whitener(fit, fit.data.model, fit.residuals[0])
    rings = white.rings(fit.spins)
    sizes = np.linalg.norm(rings, axis=1) + 1e-30
    return np.maximum(fit.amplitudes[0] * sizes + rings @ white(fit.residuals[0]) / sizes, 0)


def peel(empty: Fit, bank: FilterBank, polisher: Polisher, on_round: Tick) -> Array:
    """Rough apparent places (n, 3) of the rings that stand out, round by round.

    When a round stalls, the bar is lowered once.
    """
    data, model, trials = empty.data, polisher.places.one_line, tuning.TRIALS
    spins_nm, residual, bar = np.zeros((0, 3)), data.values, tuning.STANDS_OUT
    for _ in range(tuning.ROUNDS):
        white = _Whitener(empty, model, residual)
        left = white(residual)
        scores = bank.scores(residual, sharpen=True)
        least = max(scores.max() / 2, bar * robust_sd(scores[::2, ::2, ::2]))
        found_nm, _ = bank.peaks(scores, tuning.NEAR_MISS * least, tuning.PEELED_AT_ONCE)
        hidden = cluttered(replace(empty, residuals=(residual,)))
        found_nm = _standing_out(found_nm, white, left, polisher, bar, hidden)
        before_nm = spins_nm
        if len(found_nm):
            spins_nm, amplitudes, parts = _share(white, np.vstack([spins_nm, found_nm]), bar)
            parts += white(data.values) - parts.sum(axis=0)  # what the others leave for each
            own = side_by_side(white.target, parts)
            spins_nm = polisher.polished(spins_nm, own, 1 / tuning.ZOOM, trials // tuning.ZOOM)
            spins_nm, amplitudes, _ = _share(white, spins_nm, bar)
            residual = data.values - data.flatten(model.map(spins_nm, empty.poses[0], amplitudes))
            on_round(len(spins_nm))
        known = np.linalg.norm(spins_nm[:, None] - before_nm, axis=2) < polisher.places.cell_nm
        if (~known.any(axis=1)).sum() <= tuning.STALLED * len(spins_nm):
            if bar == tuning.BARELY_STANDS_OUT:
                break
            bar = tuning.BARELY_STANDS_OUT
    return spins_nm


def _standing_out(
    peaks_nm: Array, white: _Whitener, left: Array, polisher: Polisher, bar: float, hidden: bool
) -> Array:
    """The peaks that reach the bar once polished, and are not far below the best.

    They are taken in batches, the highest first, until one adds none. Rings that are `hidden`
    in clutter may have low peaks, so then that does not count before some have stood out.
    """
    found_nm, scores, kept = peaks_nm[:0], np.zeros(0), np.zeros(0, bool)
    target, batch = white.target(left), 2 * tuning.CANDIDATES
    for first in range(0, len(peaks_nm), batch):
        some_nm = peaks_nm[first : first + batch]
        some_nm = polisher.polished(some_nm, [target] * len(some_nm), 1 / 2, tuning.TRIALS)
        rings, found_nm = white.rings(some_nm), np.vstack([found_nm, some_nm])
        scores = np.r_[scores, rings @ left / (np.linalg.norm(rings, axis=1) + 1e-30)]
        kept = scores > max(bar, tuning.NEAR_MISS**2 * scores.max())
        if not kept[first:].any() and (kept.any() or not hidden):
            break
    return found_nm[kept]


def _share(white: _Whitener, spins_nm: Array, bar: float) -> tuple[Array, Array, Array]:
    """The spins that still nearly reach the bar, with their amplitudes and whitened signals."""
    rings = white.rings(spins_nm)
    gram = (rings @ rings.T).astype(np.float64)
    amplitudes = non_negative(gram, rings @ white(white.data.values), _SINGLE_PRECISION)
    scores = amplitudes * np.sqrt(np.diag(gram))
    kept = np.argsort(-scores)[: min((scores > bar - 1).sum(), MAX_SPINS)]
    return spins_nm[kept], amplitudes[kept], rings[kept] * amplitudes[kept, None].astype(np.float32)
