"""Steady-state saturation, which the paper assumes for a tip at rest and for long bursts."""

from spinlib.experiment import Experiment
from spinlib.physics.responses import Response
from spinlib.physics.responses.paper import at_nearest_offset
from spinlib.physics.spin import saturation_line


def build(experiment: Experiment, nearest_z_nm: float | None) -> Response:
    """The burst's length sets the sweep here, and nothing else."""
    return at_nearest_offset(experiment, *saturation_line(experiment))
