"""Pick spins out of a crowd, where least squares alone settles on a wrong mixture of rings.

The broad parts of many rings merge into one blob, but their sharp edges stay distinct. So the
spins not yet found are treated as noise: the map is whitened by the residual's own spectrum, and
the rings that stand out in it are subtracted. Each round leaves less clutter for the next.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage

from spinlib.arrays import Array
from spinlib.inference.filters import FilterBank
from spinlib.inference.least_squares import Fit, non_negative
from spinlib.inference.observed import Observed
from spinlib.inference.places import Places

_ROUNDS, _CANDIDATES = 14, 200
_ENTER, _STAY = 6.0, 5.0  # whitened scores; the best of many wrong places reaches about 5


class _Whitener:
    def __init__(self, data: Observed, residual: Array) -> None:
        self.data, self.shape = data, data.model.shape
        self.gains = np.float32(1)
        raw = self(residual).reshape(self.shape) ** 2
        power = ndimage.gaussian_filter(raw, np.divide(self.shape, 32))
        # An offset of each scan line puts all its power in the first column, or the first row.
        power[:, 0] = np.maximum(power[:, 0], ndimage.gaussian_filter1d(raw[:, 0], 8))
        power[0] = np.maximum(power[0], ndimage.gaussian_filter1d(raw[0], 8))
        self.gains = 1 / np.sqrt(power + 1e-12 * power.max() + 1e-30)

    def __call__(self, values: Array) -> Array:
        flat = self.data.flatten(values).astype(np.float32).reshape(self.shape)
        return (fft.dctn(flat, norm="ortho") * self.gains).ravel()

    def rings(self, spins_nm: Array) -> Array:
        rings = [self(self.data.model.ring(spin_nm)) for spin_nm in spins_nm]
        return np.reshape(rings, (len(spins_nm), self.data.values.size))

    def target(self, white: Array) -> Array:
        """The map whose product with a ring is that of `white` with the whitened ring."""
        return fft.idctn(white.reshape(self.shape) * self.gains, norm="ortho")


def whitened_scores(data: Observed, fit: Fit) -> Array:
    """How far each spin stands out from noise with the spectrum of the fit's residual."""
    white = _Whitener(data, fit.residual)
    rings = white.rings(fit.spins_nm)
    sizes = np.linalg.norm(rings, axis=1) + 1e-30
    return np.maximum(fit.amplitudes * sizes + rings @ white(fit.residual) / sizes, 0)


def peel(
    data: Observed,
    bank: FilterBank,
    places: Places,
    most_spins: int,
    rng: np.random.Generator,
    on_round: Callable[[int], object],
) -> Array:
    """Rough positions (n, 3) of the spins that stand out, round by round."""
    spins_nm, residual = np.zeros((0, 3)), data.values
    for _ in range(_ROUNDS):
        white = _Whitener(data, residual)
        left = white(residual)
        target = white.target(left)
        found_nm, _ = bank.peaks(bank.scores(residual, sharpen=True), 0, _CANDIDATES)
        for trials, least in (({0.7: 40}, 0.7 * _ENTER), ({0.25: 20}, _ENTER)):
            for spin_nm in found_nm:
                spin_nm[:] = places.polish(data, spin_nm, target, trials, rng)
            rings = white.rings(found_nm)
            scores = rings @ left / (np.linalg.norm(rings, axis=1) + 1e-30)
            found_nm = found_nm[scores > max(least, 0.4 * scores.max(initial=0))]
        if not len(found_nm):
            break
        whole, before_nm = white(data.values), spins_nm
        spins_nm, rings, amplitudes = _share(
            white, np.vstack([spins_nm, found_nm]), whole, most_spins
        )
        left = whole - amplitudes @ rings
        for spin_nm, ring, amplitude in zip(spins_nm, rings, amplitudes, strict=True):
            own = white.target(left + amplitude * ring)
            spin_nm[:] = places.polish(data, spin_nm, own, {0.25: 12, 0.1: 8}, rng)
        spins_nm, _, amplitudes = _share(white, spins_nm, whole, most_spins)
        residual = data.values - data.signal(spins_nm, amplitudes)
        on_round(len(spins_nm))
        known = np.linalg.norm(spins_nm[:, None] - before_nm, axis=2) < places.cell_nm
        if (~known.any(axis=1)).sum() <= 0.05 * len(spins_nm):
            break
    return spins_nm


def _share(white: _Whitener, spins_nm: Array, whole: Array, most: int) -> tuple[Array, ...]:
    """The spins that keep a clear share of the signal, with whitened rings and amplitudes."""
    rings = white.rings(spins_nm)
    gram = (rings @ rings.T).astype(np.float64)
    amplitudes = non_negative(gram, rings @ whole, 1e-5)
    scores = amplitudes * np.sqrt(np.diag(gram))
    kept = np.argsort(-scores)[: min((scores > _STAY).sum(), most)]
    return spins_nm[kept], rings[kept], amplitudes[kept].astype(np.float32)
