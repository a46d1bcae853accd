"""The Bloch equations with the offset moving during the burst: what a laboratory would see.

The burst is centred on the zero crossing, with the tip moving towards +x. A short one is read from
a table, and any other is integrated afresh for each ring.
"""

import math

import numpy as np

from spinlib.arrays import Array
from spinlib.experiment import Experiment
from spinlib.physics import geometry
from spinlib.physics.bloch import periodic_response
from spinlib.physics.constants import GAMMA_RAD_PER_US_MT
from spinlib.physics.labels import offset_range_mT
from spinlib.physics.responses import Response, response_at, response_by
from spinlib.physics.responses._passage import Burst, add_passage
from spinlib.physics.responses._table import Table, add_from_table, tabulate
from spinlib.threads import side_by_side

_GAP_OVER_PIECE = 8  # the offset is a parabola in time while the tip covers this part of the gap
_MAX_PIECES = 128  # of those that are cut only to save steps
_TABLE_BUDGET_STEPS = 6e8  # about half a second's work
_BATCH = 8192


def _shifts_nm(e: Experiment, pieces: int) -> Array:
    times_us = e.burst_us * np.linspace(-0.5, 0.5, 2 * pieces + 1)
    return e.amplitude_nm * np.sin(2 * np.pi * times_us / e.period_us)


def _sharp_linewidth_mT(e: Experiment) -> float:
    return 2 / (GAMMA_RAD_PER_US_MT * min(e.burst_us, 2 * e.t2_us))


def _wings(e: Experiment) -> Table:
    """At the margin the wings are 2% of the peak, and the ripple that they omit is 0.1%."""
    offsets_mT = np.linspace(0, 2 * e.b1_mT + _sharp_linewidth_mT(e), 16)
    peak = max(-periodic_response(offsets_mT, e).min(), 1e-12)
    gain_mT2, dephasing = e.b1_mT**2 * e.t1_us / e.repeat_us, e.burst_us / e.t2_us
    worst = max((1 + dephasing) / 0.02, math.exp(-dephasing) / 0.001)
    margin_mT = max(math.sqrt(gain_mT2 * worst / peak), 8 * _sharp_linewidth_mT(e), 8 * e.b1_mT)
    return Table(margin_mT=margin_mT, edges_mT2=gain_mT2 / 2, dwell_mT2=gain_mT2 * dephasing)


def _burst(e: Experiment, pieces: int, margin_mT: float | None = None) -> Burst:
    """A sharp line's, with steps that resolve nutation, dephasing and the fastest sweep.

    By default the margin is where the spin stops following the effective field.
    """
    x_nm = np.linspace(0, 4 * e.height_nm + e.tip_radius_nm, 200)
    gradient = np.abs(np.diff(geometry.offset_mT(x_nm, 0.0, 0.0, e))).max() / x_nm[1]
    sweep_per_us = math.sqrt(GAMMA_RAD_PER_US_MT * gradient * geometry.peak_speed_nm_per_us(e))
    per_us = max(1.4 * sweep_per_us, 4 * GAMMA_RAD_PER_US_MT * e.b1_mT, 12 / e.t2_us)
    piece_us = e.burst_us / pieces
    steps, coherent = max(math.ceil(per_us * piece_us), 24), piece_us < 2 * e.t2_us
    if margin_mT is None:
        following_mT = max(4 * sweep_per_us / GAMMA_RAD_PER_US_MT, 12 * e.b1_mT)
        margin_mT = max(following_mT, 8 * _sharp_linewidth_mT(e))
        margin_mT = max(margin_mT, _wings(e).margin_mT) if coherent or pieces < 2 else margin_mT
    return Burst(e.b1_mT, e.burst_us, e.repeat_us, e.t1_us, e.t2_us, steps, margin_mT, coherent)


def _spread(e: Experiment) -> Array:
    """Offsets and weights that average over the broadening, finely enough for a sharp line."""
    half = math.ceil(4 * max(e.broadening_mT / _sharp_linewidth_mT(e), 1)) if e.broadening_mT else 0
    sigmas = 4 * np.arange(-half, half + 1) / max(half, 1)
    weights = np.exp(-(sigmas**2) / 2)
    return np.array([e.broadening_mT * sigmas, weights / weights.sum()])


def _table(e: Experiment, wings: Table, nearest_z_nm: float) -> Table | None:
    """None if the offset is not a parabola to 3% of the linewidth, or the table is too large."""
    low_mT, high_mT = offset_range_mT(e)
    radii_nm = np.nan_to_num(geometry.ring_radii_nm(nearest_z_nm, e, high_mT + wings.margin_mT))
    deepest_nm = np.nan_to_num(geometry.slice_z_nm(e, high_mT + wings.margin_mT))
    shifts_nm = _shifts_nm(e, 2)
    x, y, z = np.meshgrid(
        np.linspace(0, 1.05 * radii_nm[0] + shifts_nm[-1], 60),
        np.linspace(0, 1.05 * radii_nm[1], 20),
        np.linspace(nearest_z_nm, max(deepest_nm, nearest_z_nm), 12),
    )
    met_mT = geometry.offset_mT(x.ravel() - shifts_nm[:, None], y.ravel(), z.ravel(), e)
    near = (met_mT.min(0) + low_mT < wings.margin_mT) & (met_mT.max(0) + high_mT > -wings.margin_mT)
    if near.sum() < 20:
        return None
    astray_mT = np.abs(np.array([3, -8, 6, 0, -1]) / 8 @ met_mT[:, near]).max()
    if astray_mT > 0.03 * math.hypot(_sharp_linewidth_mT(e), e.broadening_mT):
        return None
    burst = _burst(e, 1, 1.3 * wings.margin_mT)
    exact = response_by(add_passage, _shifts_nm(e, 1), _sharp_linewidth_mT(e), burst=burst)

    def response(offsets_mT: Array) -> Array:
        batches = np.array_split(offsets_mT, 1 + offsets_mT.shape[1] // _BATCH, axis=1)
        return np.concatenate(side_by_side(lambda batch: response_at(batch, exact), batches))

    widths_mT, cells = (_sharp_linewidth_mT(e), e.broadening_mT), _TABLE_BUDGET_STEPS / burst.steps
    budget = cells * (10 if e.broadening_mT else 1)  # there, a ring without a table is far slower
    return tabulate(response, met_mT[::2, near], wings, *widths_mT, budget)


def build(experiment: Experiment, nearest_z_nm: float | None) -> Response:
    """The moving-tip model, tabulated if a depth is given and a table will do."""
    e, wings = experiment, _wings(experiment)
    linewidth_mT = math.hypot(_sharp_linewidth_mT(e), e.broadening_mT)
    broad_wings = wings._replace(margin_mT=math.hypot(wings.margin_mT, 4 * e.broadening_mT))
    if nearest_z_nm is not None and (table := _table(e, broad_wings, nearest_z_nm)):
        return response_by(add_from_table, _shifts_nm(e, 1), linewidth_mT, table=table)
    path_nm = geometry.peak_speed_nm_per_us(e) * e.burst_us
    pieces = max(
        math.ceil(path_nm * _GAP_OVER_PIECE / e.height_nm),
        math.ceil(40 * e.burst_us / e.period_us),  # away from the zero crossing, the motion bends
        min(math.floor(e.burst_us / (2 * e.t2_us)), _MAX_PIECES),
    )
    burst = _burst(e, pieces)._replace(spread=_spread(e))
    return response_by(add_passage, _shifts_nm(e, pieces), linewidth_mT, burst=burst)
