"""JᵀJ and Jᵀy for one map, built in bands of lines so that J is never held whole."""

from functools import lru_cache

import numpy as np

from spinlib.arrays import Array
from spinlib.inference.fit.observed import Observed
from spinlib.physics.forward import ForwardModel
from spinlib.threads import side_by_side

_BAND_VALUES = 2**21
_SINGLE_PRECISION_FROM = 12  # spins without angles, whose valleys would need more digits

Point = tuple[Array, Array, Array]
"""The spins, the pose and the spins' amplitudes."""
Columns = tuple[Array, dict[int, Array], int]
"""The two ends (2, n, unknowns) of each spin's differences; the same for parts of the pose; and the
number of amplitudes, which is none, one for all spins, or one for each."""


@lru_cache(maxsize=16)
def _bands(model: ForwardModel, count: int) -> list[tuple[slice, ForwardModel]]:
    edges = np.linspace(0, model.shape[0], count + 1).astype(int)
    slices = [slice(*pair) for pair in zip(edges[:-1], edges[1:], strict=True)]
    return [(lines, model.band(lines) if count > 1 else model) for lines in slices]


def _draw(model: ForwardModel, point: Point, columns: Columns) -> Array:
    """Jᵀ, by central differences."""
    (spins, pose, amplitudes), (ends, pose_ends, scales) = point, columns
    count, each = ends.shape[1:]
    shape = count * each + len(pose_ends) + scales, model.shape[0] * model.shape[1]
    out = np.zeros(shape, np.float32)
    moved = np.tile(spins[:, None], (2, 1, each, 1))
    moved[:, :, range(each), range(each)] = ends
    weights = (amplitudes[:, None] / (ends[1] - ends[0])).ravel()
    rows = np.tile(np.arange(count * each), 2)
    model.add(moved.reshape(-1, spins.shape[1]), np.r_[-weights, weights], rows, pose, out)
    for row, (part, (low, high)) in enumerate(pose_ends.items(), count * each):
        for value, weight in ((low, -1 / (high - low)), (high, 1 / (high - low))):
            posed = np.where(np.arange(pose.size) == part, value, pose)
            model.add(spins, weight * amplitudes, np.full(count, row), posed, out)
    if scales:
        model.add(spins, np.ones(count), len(out) - scales + np.arange(count) % scales, pose, out)
    return out


def products(data: Observed, target: Array, point: Point, columns: Columns) -> tuple[Array, Array]:
    """JᵀJ and Jᵀ`target` with the background left free, for a flattened `target`."""
    spins, width = point[0], data.model.shape[1]
    single = len(spins) >= _SINGLE_PRECISION_FROM and spins.shape[1] == 3
    size = (columns[0][0].size + len(columns[1]) + columns[2]) * target.size

    def band_products(band: tuple[slice, ForwardModel]) -> tuple[Array, Array, Array]:
        lines, model = band
        pixels = slice(lines.start * width, lines.stop * width)
        rows: Array = _draw(model, point, columns).astype(
            np.float32 if single else np.float64, copy=False
        )
        if not data.measured[pixels].all():
            rows *= data.measured[pixels]
        own = rows @ rows.T, rows @ target[pixels].astype(rows.dtype)
        return own[0].astype(float), own[1].astype(float), data.background.coordinates(rows, lines)

    count = 2 * (1 + size // (2 * _BAND_VALUES)) if size > _BAND_VALUES / 8 else 1
    parts = side_by_side(band_products, _bands(data.model, min(count, data.model.shape[0])))
    gram, gradient, background = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
    return gram - background @ background.T, gradient
