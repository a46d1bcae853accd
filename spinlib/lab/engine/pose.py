"""How the sample and the cantilever lie during a measurement.

The sample's displacement at a reading is a sum of *terms*. Each is a vector (x, y, z) in nm, times
a share that depends on the reading. To add a way of moving, add its share to `SHARES`.

Compiled code takes a *pose*: each term's vector in turn, and last the angle of the cantilever's
swing, in degrees from x towards y. Everywhere else a pose's numbers go by their `Key`.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from spinlib.experiment import Array
from spinlib.lab.measurement.tips import Tips

SHARES: dict[str, Callable[[Tips, int], Array]] = {
    "drift": lambda tips, batch: tips.time,
    "shift": lambda tips, batch: tips.batch >= batch,
}
"""A steady drift, and a jump just before a batch."""

SWING = "swing_deg"


class Key(NamedTuple):
    """The name of a number, such as "drift_x_nm", and the map or the batch that it belongs to."""

    name: str
    batch: int = 0


Motion = Mapping[Key, float]
"""The numbers of every map's pose. Those that it lacks are zero."""


class Term(NamedTuple):
    """A row of `SHARES`, for one map or batch."""

    name: str
    batch: int = 0

    @property
    def keys(self) -> list[Key]:
        """Of its x, y and z."""
        return [Key(f"{self.name}_{axis}_nm", self.batch) for axis in "xyz"]

    def shares(self, tips: Tips) -> Array:
        """At each tip, in any shape that broadcasts to theirs."""
        return np.asarray(SHARES[self.name](tips, self.batch), float)


def own_terms(batch: int = 0) -> tuple[Term, ...]:
    """Those of a map that was measured by itself."""
    return Term("drift", batch), Term("shift", batch)


def keys_of(terms: tuple[Term, ...]) -> list[Key]:
    """For each number of a pose. The swing belongs to the same batch as the first term."""
    return [*(key for term in terms for key in term.keys), Key(SWING, terms[0].batch)]
