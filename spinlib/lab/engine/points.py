"""The forward model at scattered points, measured in batches between which the sample moves."""

import numpy as np

from spinlib.experiment import Array, Experiment, Values
from spinlib.lab.engine.compiled import compiled
from spinlib.lab.engine.forward import AT_REST, ForwardModel
from spinlib.lab.engine.labels import line_offsets_mT
from spinlib.lab.engine.response import add_lines
from spinlib.lab.engine.ring import MOVING, Kit, fields_at
from spinlib.lab.engine.tiles import Axis

_PARTS = len(MOVING)


@compiled
def add_at_points(kit: Kit, pose: Array, spin: Array, scale: float, out: Array) -> None:
    """As `add_ring`. `kit.along` has each batch's first point, the tips, and each extra field."""
    response, lines_mT = kit.response, line_offsets_mT(kit.label, kit.f_mw_GHz, spin[3:])
    for batch in range(kit.along.starts.size - 1):
        first, last = kit.along.starts[batch], kit.along.starts[batch + 1]
        own = pose[_PARTS * batch : _PARTS * (batch + 1)]
        u_nm, fields = fields_at(kit, own, spin, kit.along.extents_nm[first:last])
        layers = np.empty((len(fields) - 1, u_nm.size + 16), np.float32)
        for k in range(len(layers)):
            for i in range(u_nm.size):
                layers[k, i] = fields[k, i]
        for i in range(u_nm.size if response.extremes else 0):
            if abs(u_nm[i]) < response.shifts_nm[-1]:  # the tip passes over the spin
                layers[0, i], layers[1, i] = min(layers[0, i], layers[1, i]), fields[-1, i]
        add_lines(response, layers, lines_mT + kit.along.places[batch], scale, out[first:last])


class Points(ForwardModel):
    """A map of one line, which holds every point in turn.

    Each of `tips` is a batch, with a row a point: x and y in nm, and the time from the batch's
    middle as a share of its length. A pose is one `ring.MOVING` for each batch, end to end.
    The batches' external fields may fall short of the experiment's, by `weaker_mT`.
    """

    def __init__(
        self,
        experiment: Experiment,
        tips: list[Array],
        weaker_mT: Values = 0.0,
        softened: bool = False,
    ) -> None:
        self.tips, self.batches, self._rows = tips, len(tips), np.vstack(tips)
        self.weaker_mT = np.full(len(tips), weaker_mT, np.float32)
        super().__init__(experiment, *self._rows.T[:2], softened=softened)
        self.across_nm, self.shape = np.zeros(1), (1, len(self._rows))
        self._starts = np.cumsum([0, *map(len, tips)])
        self.in_batch = np.repeat(np.eye(self.batches), np.diff(self._starts), axis=1)
        """One where a batch has a point, [batch, point]."""

    def of(self, experiment: Experiment, scale: float = 1.0) -> "Points":
        """Another experiment's model at the same points, or at those points magnified."""
        tips = [one * [scale, scale, 1] for one in self.tips]
        return Points(experiment, tips, self.weaker_mT, self.softened)

    def places_nm(self, pose: Array = AT_REST) -> Array:
        """Where over the sample the tip was at each point: x and y, (2, 1, points)."""
        each = np.resize(pose, (self.batches, _PARTS)).T @ self.in_batch
        return (self._rows.T[:2] - each[:2] - each[3:5] * self._rows[:, 2])[:, None]

    def _grid(self, near_nm: float, tolerance_mT: float) -> tuple:
        axis = Axis(self._starts, self._rows, -self.weaker_mT)
        return add_at_points, axis, axis
