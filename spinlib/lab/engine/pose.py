"""How the sample, the cantilever and the tip differ from their description during a measurement.

The sample's displacement at a reading is a sum of *terms*. Each is a vector (x, y, z) in nm, times
a share that depends on the reading. To add a way of moving, add its share to `SHARES`.

Near the slice, any tip's field is the stated tip's at a linearly warped place. To warp the spin's
offset from the tip is to warp the tip's path, and the spin's place alike. So a fit takes the first
as two more terms, "warp" and "rise", and `posterior.unwarp` undoes the second afterwards.

Compiled code takes a *pose*: each term's vector in turn, the numbers in `SHAPE`, and last the angle
of the cantilever's swing, in degrees from x towards y. Elsewhere these all go by their `Key`.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from spinlib.experiment import Array
from spinlib.lab.measurement.tips import Tips

SWING = "swing_deg"

GAIN = "gain"
"""The log of the factor by which the tip's field is steeper than stated, about the slice."""
SWEEP = "sweep"
"""Likewise of the tip's travel during a burst."""
CURVE = "curve_per_nm"
"""A spin at d from the slice feels the stated field of a depth greater by this times d²."""
SHAPE = (GAIN, SWEEP, CURVE)

_CREEP_TIMES = 20  # A piezo creeps as log(1 + t / t0), and a scan lasts so many times t0.


class Key(NamedTuple):
    """The name of a number, such as "drift_x_nm", and the map or the batch that it belongs to."""

    name: str
    batch: int = 0


Motion = Mapping[Key, float]
"""The numbers of every map's pose. Those that it lacks are zero."""


class Term(NamedTuple):
    """A row of `SHARES`, for one map or batch. Some shares need the further fields."""

    name: str
    batch: int = 0
    middle_nm: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """x and y of the scan's middle, and z of the slice's deepest point."""
    half_nm: float = 1.0
    """Of the scan's width."""
    axis: int = 1
    """0 if the share follows the tip's x, and 1 if its y."""
    time: float = 0.0

    @property
    def keys(self) -> list[Key]:
        """Of its x, y and z."""
        return [Key(f"{self.name}_{axis}_nm", self.batch) for axis in "xyz"]

    def shares(self, tips: Tips) -> Array:
        """At each tip, in any shape that broadcasts to theirs."""
        return np.asarray(SHARES[self.name](tips, self), float)


def _from_middle_nm(tips: Tips, term: Term) -> Array:
    return (tips.x_nm, tips.y_nm)[term.axis] - term.middle_nm[term.axis]


def _crept(time: Array) -> Array:
    """Rises by 1 over a scan, and is zero in its middle."""
    since_start = np.maximum(time + 1 / 2, 0)
    return np.log((1 + _CREEP_TIMES * since_start) / (1 + _CREEP_TIMES / 2)) / np.log1p(
        _CREEP_TIMES
    )


SHARES: dict[str, Callable[[Tips, Term], Array]] = {
    "drift": lambda tips, term: tips.time,
    "shift": lambda tips, term: tips.batch >= term.batch,
    "jump": lambda tips, term: (tips.time > term.time) - float(term.time < 0),
    "creep": lambda tips, term: _crept(tips.time),
    "creep_back": lambda tips, term: _crept(-tips.time),
    "bow_x": lambda tips, term: (_from_middle_nm(tips, term) / term.half_nm) ** 2,
    "bow_y": lambda tips, term: (_from_middle_nm(tips, term) / term.half_nm) ** 2,
    "warp": _from_middle_nm,
    "rise": lambda tips, term: tips.raised_nm,
}
"""
drift        the sample moves steadily
shift        it moves once, just before a batch
jump         it moves once, between two lines
creep        it moves ever more slowly, from the first line on
creep_back   the same, if the last line was in truth scanned first
bow_x, _y    the scanner's axis bends, by this much at either edge
warp         the tip seems displaced in proportion to its travel across the lines
rise         and in proportion to its travel upward
"""


def own_terms(batch: int = 0) -> tuple[Term, ...]:
    """Those of a map that was measured by itself."""
    return Term("drift", batch), Term("shift", batch)


def keys_of(terms: tuple[Term, ...]) -> list[Key]:
    """For each number of a pose. The swing belongs to the same batch as the first term."""
    of_terms = [key for term in terms for key in term.keys]
    return [*of_terms, *map(Key, SHAPE), Key(SWING, terms[0].batch)]


def index_from_end(name: str) -> int:
    """Where in any pose one of `SHAPE` is, as a negative index."""
    return SHAPE.index(name) - len(SHAPE) - 1


def term_named(terms: tuple[Term, ...], name: str) -> Term | None:
    """The first of that name, if there is one."""
    return next((term for term in terms if term.name == name), None)
