"""What is being fitted. Least squares, the sampler, the bound and the result all read this.

Each spin has a position, and as many angles as its label needs. Each map has a pose, of which any
part may be free. Those are the unknowns below; a new one is a row here and its effect in
`engine.ring`. Each map also has an amplitude, a noise and a `Background`, which are linear or
have a closed form, and so need no row. Doubts about the apparatus are added by `apparatus`.
"""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from spinlib.experiment import Array
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.ring import POSE
from spinlib.lab.fit.observed import Observed

_GAUSSIAN_REACH = 8.0  # standard deviations, to the ends of the beta distribution that stands in


class Unknown(NamedTuple):
    """`sharpness` is the change that moves a ring by about one linewidth.

    The prior is a beta distribution between `bounds`; (1, 1) is uniform. Lengths with no bounds of
    their own lie within the problem's box, or differ by no more than its size.
    """

    sharpness: Callable[[ForwardModel], float]
    bounds: tuple[float, float] | None = None
    beta: tuple[float, float] = (1.0, 1.0)


def _along(axis: int, times: float = 1.0) -> Unknown:
    return Unknown(lambda model: times * float(model.sharpness_nm[axis]))


def _swing_deg(model: ForwardModel) -> float:
    return min(math.degrees(model.sharpness_nm[0] / (model.half_sweep_nm + 1e-9)), 3.0)


# The angles' priors are those of a label that points in every direction alike.
PER_SPIN = {
    "x_nm": _along(0),
    "y_nm": _along(1),
    "z_nm": _along(2),
    "cos2_theta": Unknown(lambda model: min(model.linewidth_mT / 5, 0.1), (0, 1), (0.5, 1.0)),
    "cos2_phi": Unknown(lambda model: min(model.linewidth_mT / 2, 0.2), (0, 1), (0.5, 0.5)),
}
PER_MAP = {
    "shift_x_nm": _along(0),
    "shift_y_nm": _along(1),
    "shift_z_nm": _along(2),
    "drift_x_nm": _along(0, 4),
    "drift_y_nm": _along(1, 4),
    "swing_deg": Unknown(_swing_deg, (-270, 270)),
}


class Unknowns(NamedTuple):
    """The rows of `Unknown` for a whole state: each spin's in turn, then each map's free ones."""

    sharpness: Array
    low: Array
    high: Array
    a: Array
    b: Array

    @property
    def mean(self) -> Array:
        """Of the prior."""
        return self.low + (self.high - self.low) * self.a / (self.a + self.b)

    @property
    def precision(self) -> Array:
        """One over the prior's variance."""
        total = self.a + self.b
        return total**2 * (total + 1) / (self.a * self.b * (self.high - self.low) ** 2)

    def pull(self, state: Array) -> Array:
        """The prior as least squares takes it: Gaussian, or absent where it is uniform."""
        return (self.a * self.b != 1) * self.precision * (self.mean - state)


class Motion:
    """Unknowns that move the sample in many poses at once, each with a Gaussian prior.

    The free parts of the poses are `links` (parts, unknowns) times the unknowns.
    """

    def __init__(self, links: Array, means: Array, sds: Array, sharpness: Array) -> None:
        self.links, self.inverse = links, np.linalg.pinv(links)
        shape = np.full(means.size, (_GAUSSIAN_REACH**2 - 1) / 2)
        bounds = means - _GAUSSIAN_REACH * sds, means + _GAUSSIAN_REACH * sds
        self.rows = np.column_stack([sharpness, *bounds, shape, shape])


@dataclass(frozen=True)
class Problem:
    """Maps of the same spins, which lie within `box_nm` (2, 3).

    `free` (maps, pose) marks the parts of each pose that are unknown. Each is an unknown by itself,
    unless a `motion` ties them. All spins give the same signal, unless `each` allows each an
    amplitude of its own, as the search of one map does.
    """

    maps: tuple[Observed, ...]
    box_nm: Array
    free: Array
    each: bool = False
    motion: Motion | None = None

    @classmethod
    def of(cls, data: Observed, box_nm: Array, parts: int = len(POSE)) -> "Problem":
        """One map, whose pose is known."""
        return cls((data,), box_nm, np.zeros((1, parts), bool))

    def but(self, **changes: Any) -> "Problem":
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)

    @property
    def per_spin(self) -> int:
        """How many unknowns a spin has."""
        return self.maps[0].model.per_spin

    def unknowns(self, count: int) -> Unknowns:
        """For so many spins. Each unknown is as sharp as in the sharpest map."""

        def row(unknown: Unknown, bounds: Array) -> list[float]:
            sharpness = min(unknown.sharpness(data.model) for data in self.maps)
            return [sharpness, *(unknown.bounds or bounds), *unknown.beta]

        sizes_nm = np.ptp(self.box_nm, axis=0)
        rows = count * [
            row(unknown, self.box_nm[:, i % 3])
            for i, unknown in enumerate([*PER_SPIN.values()][: self.per_spin])
        ]
        if self.motion:
            rows += self.motion.rows.tolist()
        else:
            for _, part in np.argwhere(self.free):
                rows.append(row(PER_MAP[POSE[part]], np.array([-2, 2]) * sizes_nm[part % 3]))
        return Unknowns(*np.reshape(rows, (-1, 5)).T.astype(float, "C"))

    @cached_property
    def links(self) -> Array:
        """How each part of each pose follows each unknown after the spins', (maps, pose, n)."""
        own = self.motion.links if self.motion else np.eye(self.free.sum())
        links = np.zeros((*self.free.shape, own.shape[1]))
        links[self.free] = own
        return links

    def moves_of(self, poses: Array) -> Array:
        """The unknowns that give these poses."""
        return self.motion.inverse @ poses[self.free] if self.motion else poses[self.free]

    def poses_of(self, moves: Array, held: Array) -> Array:
        """The inverse, for any array of such vectors. Parts that are not free are as `held`."""
        return np.where(self.free, np.inner(moves, self.links), held)

    def slots(self, count: int) -> Array:
        """With no `motion`, where in the state each part of each pose is, or -1: (maps, pose)."""
        slots = np.full(self.free.shape, -1)
        slots[self.free] = count * self.per_spin + np.arange(self.free.sum())
        return slots
