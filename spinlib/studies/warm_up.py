"""Compile spinlib's loops before several kernels start, each of which would do it again."""

import warnings
from collections.abc import Iterable

from spinlib.errors import SpinlibWarning
from spinlib.experiment import Experiment
from spinlib.inference.reconstruct import reconstruct
from spinlib.physics.signal import simulate


def warm_up(models: Iterable[str], maps: int = 1) -> None:
    """Simulate and reconstruct small, clear maps under each response model.

    The chains' loop is compiled anew for each number of maps, up to `maps` here.
    """
    for model in models:
        e = Experiment(model=model, pixels=48, width_nm=30, b1_mT=0.05)
        scans = [simulate([0, 0, -1], e, seed) for seed in range(maps)]
        with warnings.catch_warnings(action="ignore", category=SpinlibWarning):  # too few draws
            for count in range(1, maps + 1):
                reconstruct(scans[:count], chains=2, draws=20)
