"""Turn a filter's peak into a start for the fit, by trying rings near it against a map."""

import numpy as np

from spinlib.arrays import Array
from spinlib.compiled import call, compiled, f32
from spinlib.inference.fit.observed import Observed
from spinlib.inference.search.places import Places
from spinlib.physics.forward import ForwardModel
from spinlib.physics.labels import offsets_of
from spinlib.physics.ring import Kit
from spinlib.threads import side_by_side


@compiled
def _matches(kit: Kit, pose: Array, trials: Array, target: Array, mask: Array, out: Array) -> None:
    ring = np.zeros(target.size, f32)
    for n in range(len(trials)):
        call(kit.code, (kit, pose, trials[n], 1.0, ring))
        product, squares = f32(0), f32(1e-30)
        for i in range(ring.size):
            product += ring[i] * target[i]
            squares += ring[i] * ring[i] * mask[i]
            ring[i] = 0
        out[n] = product / np.sqrt(squares)


class Polisher:
    """For one map in one pose. A `target` is a flat map that is zero at the missing pixels."""

    def __init__(
        self, data: Observed, pose: Array, places: Places, rng: np.random.Generator
    ) -> None:
        self.model, self.pose, self.places, self.rng = data.model, pose.copy(), places, rng
        self.mask = data.measured.astype(f32)

    def matches(self, model: ForwardModel, trials: Array, target: Array) -> Array:
        """The target's component along each trial's map."""
        box_nm = np.array([trials[:, :3].min(axis=0), trials[:, :3].max(axis=0)])
        kit, out = model.kit_for(box_nm, box_nm[:, 2].mean(), self.pose), np.empty(len(trials))
        _matches(kit, self.pose, trials, target.astype(f32, copy=False).ravel(), self.mask, out)
        return out

    def rings(self, places_nm: Array, targets: list[Array], cells: float, count: int) -> Array:
        """For each place (n, 3), the best single ring of `count` tried within so many cells."""
        places = self.places
        moves_nm = cells * places.cell_nm * self.rng.uniform(-1, 1, (len(places_nm), count + 1, 3))
        z_nm = places_nm[:, 2:]
        moves_nm[..., 2] = places.depth_nm(places.radius_nm(z_nm) + moves_nm[..., 2]) - z_nm
        moves_nm[:, 0] = 0
        trials = places_nm[:, None] + moves_nm
        if not self.model.label.angles:
            trials = np.clip(trials, *places.box_nm)

        def best(n: int) -> Array:
            return trials[n, self.matches(places.one_line, trials[n], targets[n]).argmax()]

        return np.reshape(side_by_side(best, range(len(trials))), (-1, 3))

    def labels(self, ring_nm: Array, target: Array) -> tuple[Array, Array]:
        """For each line that a ring could be, the label that best explains a target, and its match.

        The splitting is tried in steps of about a linewidth. One map says nothing of the azimuth.
        """
        model, label = self.model, self.model.label
        polar = np.linspace(0, 1, 101) ** 2
        spans_mT = np.ptp(offsets_of(np.c_[polar, np.full(101, 0.5)], model.experiment), axis=1)
        count = int(np.ptp(spans_mT) / max(1.5 * model.linewidth_mT, 0.12)) + 1
        tried = np.interp(np.linspace(spans_mT[0], spans_mT[-1], count), spans_mT, polar)
        angles = np.c_[tried if count > 1 else 1 / 3, np.full(count, 0.5)][:, : label.angles]
        z_nm = self.places.same_ring_z_nm(ring_nm[2], 0.0, offsets_of(angles, model.experiment))
        z_nm = np.clip(z_nm, *self.places.box_nm[:, 2])
        trials = np.array([np.c_[np.tile(ring_nm[:2], (count, 1)), z, angles] for z in z_nm.T])
        matches = np.array(side_by_side(lambda some: self.matches(model, some, target), trials))
        return trials[range(label.lines), matches.argmax(axis=1)], matches.max(axis=1)

    def spins(self, rings_nm: Array, target: Array) -> Array:
        """The spins that best account for some rings; for labels, rings may share one."""
        if not self.model.label.angles:
            return rings_nm
        found = np.zeros((0, 3 + self.model.label.angles))
        for ring_nm in rings_nm:
            if not any((self.same_rings(spin, ring_nm)).any() for spin in found):
                labels, matches = self.labels(ring_nm, target)
                found = np.vstack([found, labels[matches.argmax()]])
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
