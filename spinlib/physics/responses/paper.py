"""The paper's burst Lorentzian, as if the tip stood still wherever it comes nearest resonance."""

from spinlib.experiment import Experiment
from spinlib.physics.responses._nearest import NearestOffset
from spinlib.physics.spin import burst_line


def build(experiment: Experiment, z_range_nm: tuple[float, float] | None) -> NearestOffset:
    """The model that reproduces the paper's results."""
    return NearestOffset(experiment, *burst_line(experiment))
