"""Turn a filter's peak into a start for the fit, by trying rings near it against a map."""

import numpy as np
from numpy.random import Generator

from spinlib.experiment import Array
from spinlib.lab.engine.compiled import call, compiled, f32, with_fixed_types
from spinlib.lab.engine.labels import evenly_split, offsets_of
from spinlib.lab.engine.ring import Kit
from spinlib.lab.fit.observed import Observed
from spinlib.lab.running import side_by_side, tasks_of
from spinlib.lab.search import tuning
from spinlib.lab.search.places import Places


@with_fixed_types
@compiled
def _matches(
    kit: Kit, pose: Array, trials: Array, target: Array, weights: Array, out: Array
) -> None:
    ring = np.zeros(target.size, f32)
    for n in range(len(trials)):
        call(kit.code, (kit, pose, trials[n], 1.0, ring))
        product, squares = f32(0), f32(1e-30)
        for i in range(ring.size):
            weighted, ring[i] = ring[i] * weights[i], 0
            product += weighted * target[i]
            squares += weighted * weighted
        out[n] = product / np.sqrt(squares)


class Polisher:
    """For one map in one pose. A `target` is a flat map that is weighted, as a residual is."""

    def __init__(self, data: Observed, pose: Array, places: Places, rng: Generator) -> None:
        self.data, self.model, self.pose = data, data.model, np.array(pose, float)
        self.places, self.rng, self.weights = places, rng, data.weights.astype(f32)

    def matches(self, rings_nm: Array, targets: list[Array]) -> Array:
        """Each target's component along each of its own single rings (targets, n, 3)."""
        boxes_nm = np.stack([rings_nm.min(axis=1), rings_nm.max(axis=1)], axis=1)
        out, tasks = np.empty(rings_nm.shape[:2]), []
        for box_nm, own_nm, target, row in zip(boxes_nm, rings_nm, targets, out, strict=True):
            kit = self.places.one_line.kit_for(box_nm, (box_nm[0, 2] + box_nm[1, 2]) / 2, self.pose)
            tasks.append((kit, self.pose, own_nm, np.asarray(target, f32), self.weights, row))
        side_by_side(lambda task: _matches(*task), tasks)  # with no Python in them to queue for
        return out

    def exact_matches(self, spins: Array, target: Array) -> Array:
        """`matches` of whole labels, which differ in how much the background takes from them."""
        maps = (self.model.rings(some, self.pose) for some in tasks_of(spins, target.size))
        weighted = target.astype(f32) * self.weights
        return np.hstack([rings @ weighted / self.data.sizes(rings) for rings in maps])

    def polished(self, places_nm: Array, targets: list[Array], cells: float, count: int) -> Array:
        """For each place (n, 3), the best single ring of `count` within so many cells, and then of
        half as many close to that one.
        """
        places_nm = self._best_near(places_nm, targets, cells, count)
        return self._best_near(places_nm, targets, cells / tuning.ZOOM, count // 2)

    def of_peaks(self, places_nm: Array, target: Array, cells: float, count: int) -> Array:
        """`polished` for the peaks of a label's filter.

        Those of several lines stay, since the label's other rings would pull a single one astray.
        """
        if self.model.label.lines > 1:
            return places_nm
        return self.polished(places_nm, [target] * len(places_nm), cells, count)

    def _best_near(self, places_nm: Array, targets: list[Array], cells: float, count: int) -> Array:
        places = self.places
        moves_nm = cells * places.cell_nm * self.rng.uniform(-1, 1, (len(places_nm), count + 1, 3))
        z_nm = places_nm[:, 2:]
        moves_nm[..., 2] = places.depth_nm(places.radius_nm(z_nm) + moves_nm[..., 2]) - z_nm
        moves_nm[:, 0] = 0
        trials = places_nm[:, None] + moves_nm
        if not self.model.label.angles:
            trials = np.clip(trials, *places.box_nm)
        return trials[range(len(trials)), self.matches(trials, targets).argmax(axis=1)]

    def labels(self, ring_nm: Array, target: Array) -> tuple[Array, Array]:
        """For each line that a ring could be, the label that best explains a target, and its match.

        The splitting is tried in steps of about a linewidth. One map says nothing of the azimuth.
        """
        model, label = self.model, self.model.label
        spans_mT = np.ptp(offsets_of(evenly_split(model.experiment, 2), model.experiment), axis=1)
        step_mT = max(tuning.COARSE_STEP * model.linewidth_mT, tuning.FINEST_SPLITTING_MT)
        angles = evenly_split(model.experiment, int(np.ptp(spans_mT) / step_mT) + 2)
        z_nm = self.places.same_ring_z_nm(ring_nm[2], 0.0, offsets_of(angles, model.experiment))
        z_nm = np.clip(z_nm, *self.places.box_nm[:, 2])
        trials = np.array([np.c_[np.tile(ring_nm[:2], (len(z), 1)), z, angles] for z in z_nm.T])
        matches = np.array(side_by_side(lambda some: self.exact_matches(some, target), trials))
        return trials[range(label.lines), matches.argmax(axis=1)], matches.max(axis=1)

    def spins(self, rings_nm: Array, target: Array, known: Array | None = None) -> Array:
        """Any `known` spins, and those that best account for the rings that they do not draw."""
        label = self.model.label
        if known is None and not label.angles:
            return rings_nm
        found = np.zeros((0, self.model.per_spin)) if known is None else known
        for ring_nm in rings_nm:
            if not any((self.same_rings(spin, ring_nm)).any() for spin in found):
                rivals, matches = self.labels(ring_nm, target) if label.angles else ([ring_nm], 0)
                found = np.vstack([found, rivals[np.argmax(matches)]])
        return found

    def apparent_nm(self, spin: Array) -> Array:
        """The apparent place (lines, 3) of each of a label's rings."""
        (lines_mT,) = offsets_of(spin[None, 3:], self.model.experiment)
        z_nm = [self.places.same_ring_z_nm(spin[2], line, np.zeros(1))[0] for line in lines_mT]
        return np.c_[np.tile(spin[:2], (len(z_nm), 1)), z_nm]

    def same_rings(self, spin: Array, ring_nm: Array) -> Array:
        """Whether each of a label's rings is within a cell of this one."""
        rings_nm = np.vstack([self.apparent_nm(spin), ring_nm])
        rings_nm[:, 2] = self.places.radius_nm(rings_nm[:, 2])
        return np.abs(rings_nm[:-1] - rings_nm[-1]).max(axis=1) < self.places.cell_nm
