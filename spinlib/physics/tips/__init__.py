"""Magnet shapes. Each module here is one value of ``Experiment.tip``.

A module defines ``build(experiment)``, which returns a `Tip`. Its field must be even in x and in
y, and fall away from the axis for as long as it is positive.
"""

from importlib import import_module
from typing import Protocol

from spinlib.arrays import Array, Values
from spinlib.experiment import Experiment


class Tip(Protocol):
    """A magnet's field at (x, y) from its axis and `gap_nm` below its lowest point.

    Beside the magnet, where a film may lie, `gap_nm` is negative.
    """

    @property
    def half_sizes_nm(self) -> tuple[float, float, float]:
        """Half of its extent along x, y and z."""

    def field_mT(self, x_nm: Values, y_nm: Values, gap_nm: Values) -> Array:
        """Bz."""

    def gradient_mT_per_nm(self, x_nm: Values, y_nm: Values, gap_nm: Values) -> Array:
        """Gx = ∂Bz/∂x."""


def tip_of(experiment: Experiment) -> Tip:
    """The magnet that `experiment` names."""
    return import_module(f"{__name__}.{experiment.tip}").build(experiment)
