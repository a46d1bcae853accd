"""How a spin answers a burst. Each public module here is one value of ``Experiment.model``.

A module defines ``build(experiment, nearest_z_nm)``, which returns a `Response`. The depth, when
given, promises many maps of spins no nearer the tip, so a model may tabulate itself for them.
A model that may be left to integrate each ring also defines ``build_softened``, for long fits.
"""

from collections.abc import Callable
from functools import lru_cache
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from spinlib.arrays import Array
from spinlib.compiled import address_of, call, compiled
from spinlib.experiment import Experiment
from spinlib.physics.responses._nearest import Line
from spinlib.physics.responses._passage import Burst
from spinlib.physics.responses._table import Table


class Response(NamedTuple):
    """R from the resonance offsets that a spin meets during one burst.

    `code` is the address of a compiled ``add(response, layers, line_mT, scale, out)``, which adds
    scale · R · weight to `out`, for a line that raises every offset by `line_mT`. The float32
    `layers` are the offset with the tip displaced by each of `shifts_nm`, and then the weight. If
    the response needs the `extremes`, the sweep's highest offset is put among them. `linewidth_mT`
    is the scale of the sharpest feature of R. The code reads its own one of the last three fields.
    """

    code: int
    shifts_nm: Array
    linewidth_mT: float
    extremes: bool = False
    line: Line = Line()
    burst: Burst = Burst()
    table: Table = Table()

    @property
    def slow(self) -> bool:
        """Whether each ring is integrated afresh."""
        return self.burst.steps > 1


def response_by(add: Callable[..., None], *fields: Any, **named: Any) -> Response:
    """The response whose code is `add`."""
    blank, layers = Response(0, *fields, **named), np.zeros((1, 1), np.float32)
    return blank._replace(code=address_of(add, blank, layers, 0.0, 1.0, layers[0]))


@lru_cache(maxsize=16)
def response_of(
    experiment: Experiment, nearest_z_nm: float | None = None, softened: bool = False
) -> Response:
    """The response model that `experiment` names."""
    module = import_module(f"{__name__}.{experiment.model}")
    return (module.build_softened if softened else module.build)(experiment, nearest_z_nm)


@compiled
def _respond(response: Response, layers: Array, out: Array) -> None:
    call(response.code, (response, layers, 0.0, 1.0, out))


def response_at(offsets_mT: Array, response: Response) -> Array:
    """R of one line, for each column of offsets (shifts, n)."""
    layers = np.ones((len(offsets_mT) + 1, offsets_mT.shape[1]), np.float32)
    layers[:-1], out = offsets_mT, np.zeros(offsets_mT.shape[1], np.float32)
    _respond(response, layers, out)
    return out
