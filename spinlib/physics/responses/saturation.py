"""Steady-state saturation, which the paper assumes for a tip at rest and for long bursts."""

from spinlib.experiment import Experiment
from spinlib.physics.responses._nearest import NearestOffset
from spinlib.physics.spin import saturation_line


def build(experiment: Experiment, z_range_nm: tuple[float, float] | None) -> NearestOffset:
    """The burst's length sets the sweep here, and nothing else."""
    return NearestOffset(experiment, *saturation_line(experiment))
