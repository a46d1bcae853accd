"""The Bloch equations with the offset moving during the burst: what a laboratory would see.

Pixels that come near resonance are integrated, or read from a table of such integrals. The rest
take a closed form for the far wings.
"""

import math

import numba
import numpy as np

from spinlib.arrays import Array
from spinlib.experiment import Experiment
from spinlib.physics import geometry
from spinlib.physics.bloch import exact_response
from spinlib.physics.constants import GAMMA_RAD_PER_US_MT
from spinlib.physics.responses._passage import passage_response, step_count
from spinlib.physics.responses._table import Table, tabulate

_GAP_OVER_PIECE = 8  # the offset is a parabola in time while the tip covers this part of the gap
_TABLE_TOLERANCE = 0.003  # of the peak, along each axis
_TABLE_BUDGET_STEPS = 1.6e9
_MAX_TABLE_CELLS = 2e7


@numba.njit(cache=True, fastmath=True, error_model="numpy", nogil=True)
def _add_wings(fields: Array, margin_mT: float, edges: float, dwell: float, out: Array) -> Array:
    """Add the far wings to `out`, and return the pixels that come within the margin instead.

    Far from resonance mz is lost in two ways: by the sudden start and end of the burst, as
    1/ΔB² at each, and by dephasing, as the mean of 1/ΔB² in between.
    """
    last, margin, floor = len(fields) - 2, np.float32(margin_mT), np.float32(margin_mT**2)
    weight, flags = fields[last + 1], np.zeros((out.size + 7) // 8 * 8, np.uint8)
    start, middle, end = fields[0], fields[last // 2], fields[last]
    at_edges, between = np.float32(edges), np.float32(dwell / last)
    if last == 2:  # the usual case, in one pass and with one division
        for i in range(out.size):
            u, v, w = start[i], middle[i], end[i]
            far = max(min(u, v, w), -max(u, v, w)) >= margin
            loss = at_edges * (u * u + w * w) * v + between * (u + w) * u * w
            out[i] -= weight[i] * loss / (u * u * w * w * v) if far else np.float32(0)
            flags[i] = not far
    else:
        low, high, mean = start.copy(), start.copy(), np.zeros(out.size, np.float32)
        for k in range(last):
            this, following = fields[k], fields[k + 1]
            for i in range(out.size):
                low[i], high[i] = min(low[i], following[i]), max(high[i], following[i])
                mean[i] += np.float32(1) / max(this[i] * following[i], floor)
        for i in range(out.size):
            a, b, far = start[i] * start[i], end[i] * end[i], max(low[i], -high[i]) >= margin
            loss = at_edges * (a + b) / max(a * b, floor * floor) + between * mean[i]
            out[i] -= weight[i] * loss if far else np.float32(0)
            flags[i] = not far
    near, count = np.empty(flags.size + 1, np.uint32), 0
    for word, eight in enumerate(flags.view(np.uint64)):
        if eight:
            for i in range(8 * word, 8 * word + 8):
                near[count] = i
                count += flags[i]
    return near[:count]


class MovingTip:
    """The burst is centred on the zero crossing, with the tip moving towards +x."""

    folded = False

    def __init__(self, experiment: Experiment, z_range_nm: tuple[float, float] | None) -> None:
        self.experiment = e = experiment
        path_nm = geometry.peak_speed_nm_per_us(e) * e.burst_us
        # Away from the zero crossing the motion itself bends, which also needs more pieces.
        pieces = max(path_nm * _GAP_OVER_PIECE / e.height_nm, 40 * e.burst_us / e.period_us)
        times_us = e.burst_us * np.linspace(-0.5, 0.5, 2 * math.ceil(pieces) + 1)
        self.shifts_nm = e.amplitude_nm * np.sin(2 * np.pi * times_us / e.period_us)
        self.linewidth_mT = 2 / (GAMMA_RAD_PER_US_MT * min(e.burst_us, 2 * e.t2_us))

        offsets_mT = np.linspace(0, 2 * e.b1_mT + self.linewidth_mT, 16)
        self.peak = max(-exact_response(offsets_mT, e).min(), 1e-12)
        gain_mT2 = e.b1_mT**2 * e.t1_us / e.repeat_us
        dephasing = e.burst_us / e.t2_us
        self.wings_mT2 = gain_mT2 / 2, gain_mT2 * dephasing
        # At the margin the wings are 2% of the peak, and the ripple that they omit is 0.1%.
        worst = max((1 + dephasing) / 0.02, math.exp(-dephasing) / 0.001)
        self.margin_mT = max(math.sqrt(gain_mT2 * worst / self.peak), 8 * self.linewidth_mT)

        x_nm = np.linspace(0, 4 * e.height_nm + e.tip_radius_nm, 200)
        gradient = np.abs(np.diff(geometry.offset_mT(x_nm, 0.0, 0.0, e))).max() / x_nm[1]
        self.steps = step_count(e, gradient * geometry.peak_speed_nm_per_us(e))
        self.table = self._tabulate(z_range_nm) if z_range_nm and pieces <= 1 else None

    def _tabulate(self, z_range_nm: tuple[float, float]) -> Table | None:
        e = self.experiment
        radii_nm = np.nan_to_num(geometry.ring_radii_nm(z_range_nm[0], e))
        x_max, y_max = 1.3 * radii_nm + self.shifts_nm[-1] + 0.15 * e.height_nm
        # A fixed sample of places, not a random result: the seed only makes the table repeatable.
        u, v, w = np.random.default_rng(0).random((3, 60_000))
        z_nm = z_range_nm[0] + w * np.ptp(z_range_nm)
        offsets = geometry.offset_mT(x_max * u**2 - self.shifts_nm[:, None], y_max * v, z_nm, e)
        examples = offsets[:, self._near(offsets, self.margin_mT)][:, :6000]
        if examples.shape[1] < 200:
            return None
        max_cells = min(_TABLE_BUDGET_STEPS / self.steps, _MAX_TABLE_CELLS)
        return tabulate(self._for_table, examples, _TABLE_TOLERANCE * self.peak, max_cells)

    @staticmethod
    def _near(offsets_mT: Array, margin_mT: float) -> Array:
        return (offsets_mT.min(axis=0) < margin_mT) & (offsets_mT.max(axis=0) > -margin_mT)

    def _for_table(self, offsets_mT: Array) -> Array:
        fields = np.vstack([offsets_mT, np.ones(offsets_mT.shape[1])], dtype=np.float32)
        out = np.zeros(fields.shape[1], np.float32)
        self._add(fields, 1.3 * self.margin_mT, None, out)
        return out

    def _add(self, fields: Array, margin_mT: float, table: Table | None, out: Array) -> None:
        near = _add_wings(fields, margin_mT, *self.wings_mT2, out)
        if table:
            table.accumulate(fields, near, out)
        elif near.size:
            response = passage_response(fields[:-1, near], self.steps, self.experiment)
            out[near] += response * fields[-1, near]

    def accumulate(self, fields: Array, out: Array) -> None:
        """See `Response`."""
        self._add(fields, self.margin_mT, self.table, out)


def build(experiment: Experiment, z_range_nm: tuple[float, float] | None) -> MovingTip:
    """The moving-tip model, tabulated for `z_range_nm` if that is given and affordable."""
    return MovingTip(experiment, z_range_nm)
