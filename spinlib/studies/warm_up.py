"""Compile spinlib's loops before several kernels start, each of which would do it again."""

import warnings
from collections.abc import Iterable

from spinlib.errors import SpinlibWarning
from spinlib.experiment import Experiment
from spinlib.inference.reconstruct import reconstruct
from spinlib.physics.signal import simulate


def warm_up(models: Iterable[str]) -> None:
    """Simulate and reconstruct one small, clear map under each response model."""
    for model in models:
        scan = simulate([0, 0, -1], Experiment(model=model, pixels=48, width_nm=30, b1_mT=0.05))
        with warnings.catch_warnings(action="ignore", category=SpinlibWarning):  # too few draws
            reconstruct(scan, chains=2, draws=20)
