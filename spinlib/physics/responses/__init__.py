"""How a spin answers a burst. Each public module here is one value of ``Experiment.model``.

A module defines ``build(experiment, z_range_nm)``, which returns a `Response`. The range, when
given, promises many maps of spins at those depths, so a model may tabulate itself for them.
"""

from functools import lru_cache
from importlib import import_module
from typing import Protocol

from spinlib.arrays import Array
from spinlib.experiment import Experiment


class Response(Protocol):
    """R from the resonance offsets that a spin meets during one burst.

    `shifts_nm` lists the tip displacements at which the model needs the offset. If `folded`, a
    shift is measured away from the spin, and the tip stops when it is right over it: ±h then
    gives the lowest and the highest offset of the sweep. `linewidth_mT` is the scale of the
    sharpest feature of R.
    """

    shifts_nm: Array
    folded: bool
    linewidth_mT: float

    def accumulate(self, fields: Array, out: Array) -> None:
        """Add R · fields[-1] to `out`; fields[k] is the offset at shift k. All are float32."""


@lru_cache(maxsize=16)
def response_of(experiment: Experiment, z_range_nm: tuple[float, float] | None = None) -> Response:
    """The response model that `experiment` names."""
    return import_module(f"{__name__}.{experiment.model}").build(experiment, z_range_nm)
