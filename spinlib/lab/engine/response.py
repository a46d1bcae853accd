"""How a spin answers a burst, in the one form that compiled code takes for every model.

A `Response` holds the address of a compiled function, and the numbers that this function reads.
There are three such functions, in `lorentzian.py`, `passage.py` and `table.py`. Each is called as

    add(response, layers, line_mT, scale, out)

and adds scale · R · weight to each pixel of `out`. `layers` is a float32 array [layer, pixel]. It
holds the resonance offset in mT with the tip displaced by each of `shifts_nm`, and last the weight.
`line_mT` is added to every offset, and so chooses one of a label's lines.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from spinlib.experiment import Array, Experiment
from spinlib.lab.engine.compiled import address_of, borrowing, call
from spinlib.lab.engine.lorentzian import Line, add_nearest, broadened
from spinlib.lab.engine.passage import Burst
from spinlib.lab.engine.table import ResponseTable
from spinlib.magnet import falls_away, is_even, tip_of
from spinlib.protocol import half_sweep_nm

_WHOLE_SWEEP_SHIFTS = 129  # places at which a sweep is searched, if its extremes may be anywhere
_MISSED_HALFWIDTHS = 0.005  # by which fewer places may miss an extreme


class Response(NamedTuple):
    """R from the resonance offsets that a spin meets during one burst."""

    code: int
    """The address of the compiled function. It holds in this process alone."""
    shifts_nm: Array
    """The places of the tip, along its swing, at which that function needs the offset."""
    linewidth_mT: float
    """The scale of the sharpest feature of R."""
    extremes: bool = False
    """Whether only the lowest and the highest offset count. If so, and an even tip passes over
    the spin, the caller must put the offset there among the layers."""

    # Each function reads one of these. The others keep their defaults, so that every response has
    # the same type, and the loops that take one are compiled only once.
    line: Line = Line()
    burst: Burst = Burst()
    table: ResponseTable = ResponseTable()

    @property
    def slow(self) -> bool:
        """Whether each ring is integrated afresh."""
        return self.burst.steps > 1


def response_by(
    add: Callable[..., None], shifts_nm: Array, linewidth_mT: float, **fields: Any
) -> Response:
    """The response whose function is `add`, which is compiled now if it has not been."""
    without_code = Response(0, shifts_nm, linewidth_mT, **fields)

    # Only the types of these arguments matter.
    layers = np.zeros((1, 1), np.float32)
    out = np.zeros(1, np.float32)
    code = address_of(add, without_code, layers, 0.0, 1.0, out)
    return without_code._replace(code=code)


def at_nearest_offset(experiment: Experiment, height: float, halfwidth_mT: float) -> Response:
    """The response of a Lorentzian line, read at the sweep's offset that is nearest to zero."""
    line = broadened(height, halfwidth_mT, experiment.broadening_mT)
    linewidth_mT = math.hypot(halfwidth_mT, experiment.broadening_mT)

    shift_count = _shift_count(experiment, halfwidth_mT)
    shifts_nm = half_sweep_nm(experiment) * np.linspace(-1, 1, shift_count)
    return response_by(add_nearest, shifts_nm, linewidth_mT, extremes=True, line=line)


def _shift_count(experiment: Experiment, halfwidth_mT: float) -> int:
    """At how many places a sweep is searched for its extremes."""
    gap_nm = 0.9 * experiment.height_nm  # allows for spins a little above z = 0
    if falls_away(experiment, gap_nm):  # The extremes are then at the ends, or overhead.
        return 2
    if is_even(experiment):
        return _WHOLE_SWEEP_SHIFTS

    # An extreme between two places that are a step apart is missed by up to bend · step² / 8.
    x_nm, spacing_nm = np.linspace(-4 * gap_nm, 4 * gap_nm, 201, retstep=True)
    fields_mT = tip_of(experiment).field_mT(x_nm, 0.0, gap_nm)
    bend_mT_per_nm2 = np.abs(np.diff(fields_mT, 2)).max() / spacing_nm**2
    steps_per_nm = math.sqrt(bend_mT_per_nm2 / (8 * _MISSED_HALFWIDTHS * halfwidth_mT))
    steps = math.ceil(2 * half_sweep_nm(experiment) * steps_per_nm)
    return min(max(steps, 1) + 1, _WHOLE_SWEEP_SHIFTS)


@partial(borrowing, no_cpython_wrapper=False)  # Python calls this one too.
def add_lines(response: Response, layers: Array, lines_mT: Array, scale: float, out: Array) -> None:
    """Add the response of each of a label's lines, which share the `scale` equally."""
    for line_mT in lines_mT:
        call(response.code, (response, layers, line_mT, scale / lines_mT.size, out))


def response_at(offsets_mT: Array, response: Response) -> Array:
    """R of one line, for each column of offsets [shift, burst]."""
    shift_count, burst_count = offsets_mT.shape
    layers = np.empty((shift_count + 1, burst_count), np.float32)
    layers[:-1] = offsets_mT
    layers[-1] = 1  # the weight

    one_line_mT = np.zeros(1)
    out = np.zeros(burst_count, np.float32)
    add_lines(response, layers, one_line_mT, 1.0, out)
    return out
