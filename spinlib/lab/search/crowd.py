"""Add many spins at once, where least squares alone would settle on a wrong mixture of rings.

The broad parts of many rings merge into one blob, but their sharp edges stay distinct. So the
spins not yet found are treated as noise: the map is whitened by the residual's own spectrum, and
the rings that stand out in it are peeled off. Each round leaves less clutter for the next.

Until the end each ring has a strength of its own, so that a wrong one can fade away.
"""

from dataclasses import replace
from itertools import count

import numpy as np
from scipy import fft, ndimage

from spinlib.experiment import Array
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.fit.evidence import Evidence, prune
from spinlib.lab.fit.least_squares import FEW_ITERATIONS, Fit, coarse_steps, refine
from spinlib.lab.fit.noise import robust_sd
from spinlib.lab.fit.options import MAX_SPINS
from spinlib.lab.fit.solving import non_negative
from spinlib.lab.running import side_by_side, tasks_of
from spinlib.lab.search import tuning
from spinlib.lab.search.candidates import Search
from spinlib.lab.search.score import cluttered, price, unresolved
from spinlib.lab.search.trials import polished
from spinlib.maps import FINE_STEP

_SINGLE_PRECISION = 1e-5  # of a sum over a map, by which its Gram matrix is damped
_MOST_ROUNDS = 15
_BATCH = 24  # peaks that are polished at once


def with_crowd(search: Search, fit: Fit) -> Fit:
    """A fit to one raster, with all the further spins that can be peeled from its residual."""
    rings = fit.but(untied=True)
    for round_ in range(_MOST_ROUNDS):
        trial = _with_more_rings(search, rings)
        gain = search.score(rings) - search.score(trial)
        if gain > 0:
            rings = trial
            search.on_round(len(rings))
        is_done = gain <= 0 or not (trial.correlated or cluttered(trial) or _has_weak_rings(trial))
        if is_done or (round_ and gain < tuning.STALLED * fit.data.freedom):
            break
    return tied(search, rings)


def _has_weak_rings(rings: Fit) -> bool:
    """In a large crowd they can stand in for true spins, and yet leave a white residual."""
    if len(rings) <= tuning.MANY_SPINS:
        return False
    return bool((rings.strengths < tuning.WEAKEST * _common_strength(rings)).any())


def _with_more_rings(search: Search, rings: Fit) -> Fit:
    """Rings of odd strengths can stand in for true spins, so the weak ones are sought afresh."""
    if len(rings):
        common = _common_strength(rings)
        is_sound = rings.strengths > tuning.WEAKEST * common
        amplitude = common * rings.amplitudes[0]
        held = rings.data.but(amplitude=amplitude)
        sound = rings.but(rings.spins[is_sound], maps=(held,), untied=False)
    else:
        sound = rings

    found = _gathered(search, sound, _peeled(search, sound))
    if not len(found) and len(sound) == len(rings):
        return rings
    return settled(search, rings.but(np.vstack([sound.spins, found])), rough_nm=0)


def settled(search: Search, rings: Fit, rough_nm: float) -> Fit:
    """Refine and prune untied rings, first by their broad shape and then by their detail.

    A ring that is not yet in place has less evidence, so the bar doubles at each step.
    """
    steps = [*coarse_steps(rings, rough_nm), FINE_STEP]
    for later_steps, linewidths in zip(count(len(steps) - 1, -1), steps):
        rings = refine(rings, linewidths, FEW_ITERATIONS)
        rings = prune(rings, search.score.spin_price / 2**later_steps, MAX_SPINS)

    if len(rings) and rings.correlated:
        rings = rings.but(rings.spins[stand_out(search, rings)])
    return rings


def tied(search: Search, rings: Fit) -> Fit:
    """From rings with strengths of their own to spins, which all give the same signal.

    A ring of twice the common strength is two spins in one place. One of under half is no spin,
    unless noise could explain the difference.
    """
    if not len(rings) or unresolved(rings):
        return rings.but(untied=False)

    common = _common_strength(rings)
    is_usual = (rings.strengths - common) ** 2 < price() * Evidence(rings).strength_sds ** 2
    copies = np.where(is_usual, 1, np.round(rings.strengths / common).clip(0, 3)).astype(int)

    spins = np.repeat(rings.spins, copies, axis=0)
    is_copy = np.repeat(copies > 1, copies)
    spins[is_copy, :3] += rings.data.model.sharpness_nm * search.rng.normal(size=(is_copy.sum(), 3))
    return refine(rings.but(spins, untied=False))


def _common_strength(rings: Fit) -> float:
    """That of the amplitude given, or else the median, in which strong rings count for more."""
    if rings.data.amplitude:
        return 1.0
    weights = rings.strengths**2 + 1e-100
    return float(np.quantile(rings.strengths, 1 / 2, weights=weights, method="inverted_cdf"))


def _gathered(search: Search, fit: Fit, rings_nm: Array) -> Array:
    """The labels that best account for some single rings, each ring counted once."""
    if not fit.problem.has_angles:
        return rings_nm

    places = search.places
    labels = []
    drawn_nm = np.zeros((0, 3))  # x, y and radius
    for ring_nm in rings_nm:
        own_nm = np.append(ring_nm[:2], places.radius_nm(ring_nm[2]))
        if (np.abs(drawn_nm - own_nm).max(axis=1) < places.cell_nm).any():
            continue
        labels.append(search.best_label(fit, ring_nm, slice(None)))
        x_nm, y_nm, z_nm = places.rings_of(labels[-1]).T
        drawn_nm = np.vstack([drawn_nm, np.column_stack([x_nm, y_nm, places.radius_nm(z_nm)])])
    return np.reshape(labels, (-1, fit.problem.per_spin))


# Whitening


class _Whitener:
    """Vectors in the cosine basis of a fit's first map, over the local spread of a residual's."""

    def __init__(self, fit: Fit, model: ForwardModel, residual: Array) -> None:
        self.model = model
        self.pose = fit.poses[0]
        self.weights = fit.data.weights.astype(np.float32)

        raw = fft.dctn(residual.astype(np.float32).reshape(model.shape), norm="ortho") ** 2
        power = ndimage.gaussian_filter(raw, tuning.SMOOTHING)

        # An offset of each scan line puts all its power in the first column, or the first row.
        for edge in (np.s_[:, 0], np.s_[0]):
            along_edge = ndimage.gaussian_filter1d(raw[edge], 2 * tuning.SMOOTHING)
            power[edge] = np.maximum(power[edge], along_edge)
        self.gains = 1 / np.sqrt(power + 1e-12 * power.max() + 1e-30)

        # What the background has taken from the map must not be looked for in a ring.
        treatment = fit.data.treatment
        self.gains[np.hypot(*np.indices(model.shape)) <= treatment.degree] = 0
        if treatment.line_offsets:
            self.gains[:, 0] = 0

    def __call__(self, flat: Array) -> Array:
        maps = flat.astype(np.float32, copy=False).reshape(-1, *self.model.shape)
        return (fft.dctn(maps, axes=(1, 2), norm="ortho") * self.gains).reshape(flat.shape)

    def rings(self, spins: Array) -> Array:
        """Each spin's, whitened."""

        def whitened(some: Array) -> Array:
            return self(self.model.rings(some, self.pose) * self.weights)

        return np.vstack(side_by_side(whitened, tasks_of(spins, self.weights.size)))

    def target(self, white: Array) -> Array:
        """The map whose product with a weighted ring is that of `white` with the whitened ring."""
        return fft.idctn(white.reshape(self.model.shape) * self.gains, norm="ortho").ravel()


def stand_out(search: Search, fit: Fit) -> Array:
    """Whether each spin stands out from noise with the spectrum of the fit's residual.

    Uncorrected scan lines, say, pass for flat arcs, but do not.
    """
    white = _Whitener(fit, fit.data.model, fit.residuals[0])
    rings = white.rings(fit.spins)
    sizes = np.linalg.norm(rings, axis=1) + 1e-30
    sigmas = fit.amplitudes[0] * fit.strengths * sizes + rings @ white(fit.residuals[0]) / sizes
    return sigmas > np.sqrt(search.score.spin_price)


# Peeling


def _peeled(search: Search, fit: Fit) -> Array:
    """Rough apparent places (n, 3) of the rings that stand out in a fit's residual."""
    peeling = _Peeling(search, fit)
    for bar in tuning.STANDS_OUT:
        for _ in range(_MOST_ROUNDS):
            before_nm = peeling.rings_nm
            peeling.go_on(bar)

            apart_nm = np.linalg.norm(peeling.rings_nm[:, None] - before_nm, axis=2)
            new = np.count_nonzero((apart_nm > search.places.cell_nm).all(axis=1))
            if new <= tuning.STALLED * len(peeling.rings_nm):
                break
    return peeling.rings_nm


class _Peeling:
    """The rings that have been peeled from a fit's residual so far, and what they leave."""

    def __init__(self, search: Search, fit: Fit) -> None:
        self.search = search
        self.fit = fit
        self.bank = search.banks(fit)[0]
        self.rings_nm = np.zeros((0, 3))
        self.left = fit.residuals[0]

    def go_on(self, bar: float) -> None:
        """Add the rings whose whitened score reaches the bar, and place all of them afresh."""
        fit = self.fit
        model = self.search.places.one_line
        white = _Whitener(fit, model, self.left)
        found_nm = self._standing_out(white, bar)
        if not len(found_nm):
            return

        whole = white(fit.residuals[0])
        rings_nm, _, parts = _shared(white, whole, np.vstack([self.rings_nm, found_nm]), bar)
        parts += whole - parts.sum(axis=0)  # Each is then what the others leave for it.
        rings_nm = self._polished(rings_nm, side_by_side(white.target, parts), 1 / 3)

        self.rings_nm, amplitudes, _ = _shared(white, whole, rings_nm, bar)
        signal = model.map(self.rings_nm, fit.poses[0], amplitudes)
        self.left = fit.residuals[0] - fit.data.flatten(signal)
        self.search.on_round(len(fit) + len(self.rings_nm))

    def _polished(self, rings_nm: Array, targets: list[Array], share: float) -> Array:
        """Within a share of a cell, by that share of the usual number of trials."""
        search = self.search
        reach_nm = share * search.places.cell_nm
        trials = round(share * tuning.TRIALS * (2 if share > 1 / 3 else 1))
        data, pose = self.fit.data, self.fit.poses[0]
        return polished(search.places, data, pose, rings_nm, targets, reach_nm, search.rng, trials)

    def _standing_out(self, white: _Whitener, bar: float) -> Array:
        """The sharpened filter's peaks that reach the bar once polished, and are near the best.

        They are taken in batches, the highest first, until one adds none. In clutter true rings
        may have low peaks, so there that does not count before some have stood out.
        """
        scores = self.bank.scores(self.left, sharpen=True)
        least = max(scores.max() / 2, bar * robust_sd(scores[::2, ::2, ::2]))
        peaks_nm, _ = self.bank.peaks(scores, tuning.NEAR_MISS * least, MAX_SPINS)

        left = white(self.left)
        target = white.target(left)
        is_cluttered = cluttered(replace(self.fit, residuals=(self.left,)))

        found_nm = peaks_nm[:0]
        sigmas = np.zeros(0)
        kept = np.zeros(0, bool)
        for first in range(0, len(peaks_nm), _BATCH):
            some_nm = peaks_nm[first : first + _BATCH]
            some_nm = self._polished(some_nm, [target] * len(some_nm), 1 / 2)
            rings = white.rings(some_nm)

            found_nm = np.vstack([found_nm, some_nm])
            sigmas = np.append(sigmas, rings @ left / (np.linalg.norm(rings, axis=1) + 1e-30))
            kept = sigmas > max(bar, tuning.NEAR_MISS**2 * sigmas.max())
            if not kept[first:].any() and (kept.any() or not is_cluttered):
                break
        return found_nm[kept]


def _shared(
    white: _Whitener, whole: Array, rings_nm: Array, bar: float
) -> tuple[Array, Array, Array]:
    """Share a whitened map among some rings. Returns those that still nearly reach the bar, with
    their amplitudes and their whitened signals.
    """
    rings = white.rings(rings_nm)
    gram = (rings @ rings.T).astype(np.float64)
    amplitudes = non_negative(gram, rings @ whole, _SINGLE_PRECISION)

    sigmas = amplitudes * np.sqrt(np.diag(gram))
    kept = np.argsort(-sigmas)[: min(np.count_nonzero(sigmas > bar - 1), MAX_SPINS)]
    return rings_nm[kept], amplitudes[kept], rings[kept] * amplitudes[kept, None].astype(np.float32)
