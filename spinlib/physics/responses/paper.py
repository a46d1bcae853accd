"""The paper's burst Lorentzian, as if the tip stood still wherever it comes nearest resonance."""

import math

from spinlib.experiment import Experiment
from spinlib.physics.responses import Response, response_by
from spinlib.physics.responses._nearest import add_nearest, broadened, sweep_shifts_nm
from spinlib.physics.spin import burst_line


def at_nearest_offset(experiment: Experiment, height: float, halfwidth_mT: float) -> Response:
    """The response of a Lorentzian line at the smallest offset of the sweep."""
    line = broadened(height, halfwidth_mT, experiment.broadening_mT)
    linewidth_mT = math.hypot(halfwidth_mT, experiment.broadening_mT)
    return response_by(add_nearest, sweep_shifts_nm(experiment), linewidth_mT, True, line=line)


def build(experiment: Experiment, nearest_z_nm: float | None) -> Response:
    """The model that reproduces the paper's results."""
    return at_nearest_offset(experiment, *burst_line(experiment))
