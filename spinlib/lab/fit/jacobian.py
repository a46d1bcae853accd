"""The slope of each reading by each unknown, J, and the products of it that a fit needs.

A spin's slopes are central differences of its ring. To move the sample is to move every spin, so a
slope by its motion is the sum of theirs, times that term's share. That costs no further ring.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spinlib.experiment import Array
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.fit.observed import Observed
from spinlib.lab.running import side_by_side

_BAND_VALUES = 2**22  # of J in memory at once; each further band sets every ring up again
_WORTH_TWO_THREADS = 2**18  # values of J
_SINGLE_PRECISION_FROM = 12  # spins without angles, whose valleys would need more digits


class Columns(NamedTuple):
    """Where the slopes of one map are taken, and which. They come in the order of these fields."""

    spins: Array
    pose: Array
    scales: Array
    """Of each spin's ring."""
    ends: Array | None = None
    """(2, n, unknowns): the ends of each spin's differences. None for no slopes by the spins."""
    moves: Sequence[tuple[int, float]] = ()
    """For each number of the pose that is unknown, its index there and a step in it."""
    each_ring: float = 0.0
    """If not zero, each spin's ring times this is a column: the slope by its strength."""
    ready: Sequence[Array] = ()
    """Further columns, which are weighted already."""

    @property
    def total(self) -> int:
        """How many there are."""
        of_spins = 0 if self.ends is None else self.spins.size
        of_strengths = len(self.spins) if self.each_ring else 0
        return of_spins + len(self.moves) + of_strengths + len(self.ready)


def products(data: Observed, columns: Columns, target: Array) -> tuple[Array, Array]:
    """JᵀJ and Jᵀ`target` with the background left free, for a `target` that is flattened."""
    spins = columns.spins
    is_crowd = len(spins) >= _SINGLE_PRECISION_FROM and spins.shape[1] == 3
    precision = np.float32 if is_crowd else np.float64
    width = data.model.shape[1]

    def of_band(band: tuple[slice, ForwardModel]) -> tuple[Array, Array, Array]:
        lines, model = band
        readings = slice(lines.start * width, lines.stop * width)
        rows: Array = _slopes(model, columns).astype(precision, copy=False)
        if data.weights.dtype != bool or not data.measured[readings].all():
            rows *= data.weights[readings]
        for row, column in enumerate(columns.ready, len(rows) - len(columns.ready)):
            rows[row] = column[readings]

        gram = rows @ rows.T
        gradient = rows @ target[readings].astype(precision, copy=False)
        return gram, gradient, data.background.coordinates(rows, lines)

    parts = side_by_side(of_band, _bands(data.model, _band_count(columns.total * target.size)))
    gram, gradient, background = (
        np.sum(part, axis=0, dtype=float) for part in zip(*parts, strict=True)
    )
    return gram - background @ background.T, gradient


def _slopes(model: ForwardModel, columns: Columns) -> Array:
    """Jᵀ, unweighted, with its last rows left at zero for the columns that are `ready`."""
    spins, pose, scales, ends = columns[:4]
    count = len(spins)
    out = np.zeros((columns.total, model.tips.size), np.float32)
    row = 0

    if ends is not None:
        each = spins.shape[1]
        moved = np.tile(spins[:, None], (2, 1, each, 1))
        moved[:, :, range(each), range(each)] = ends
        weights = (scales[:, None] / (ends[1] - ends[0])).ravel()
        rows = np.tile(np.arange(spins.size), 2)
        model.add(moved.reshape(-1, each), np.concatenate([-weights, weights]), rows, pose, out)
        row += spins.size

    if columns.moves:
        of_spins = out[:row].reshape(*spins.shape, *model.shape)
        of_sample = of_spins[:, :3].sum(axis=0)
    for index, step in columns.moves:
        if index >= 3 * len(model.terms):
            _add_slope_by(model, columns, index, step, out[row : row + 1])
        else:
            term, axis = divmod(index, 3)
            np.multiply(of_sample[axis], model.shares[term], out=out[row].reshape(model.shape))
        row += 1

    if columns.each_ring:
        model.add(spins, np.full(count, columns.each_ring), row + np.arange(count), pose, out)
    return out


def _add_slope_by(
    model: ForwardModel, columns: Columns, index: int, step: float, out: Array
) -> None:
    """By a number of the pose that changes the rings' shape, such as the swing."""
    rows = np.zeros(len(columns.spins), np.int64)
    for way in (-1, 1):
        changed = columns.pose.copy()
        changed[index] += way * step
        model.add(columns.spins, way * columns.scales / (2 * step), rows, changed, out)


def _band_count(values: int) -> int:
    """An even number, for two cores, and never one that depends on how many there are."""
    if values <= _WORTH_TWO_THREADS:
        return 1
    return 2 * (1 + values // (2 * _BAND_VALUES))


@lru_cache(maxsize=16)
def _bands(model: ForwardModel, count: int) -> list[tuple[slice, ForwardModel]]:
    """Up to so many bands of lines, each with its model."""
    lines = model.shape[0]
    if min(count, lines) == 1:
        return [(slice(0, lines), model)]
    edges = np.linspace(0, lines, min(count, lines) + 1).astype(int)
    bands = [slice(first, last) for first, last in pairwise(edges)]
    return [(band, model.but(tips=model.tips.lines(band))) for band in bands]
