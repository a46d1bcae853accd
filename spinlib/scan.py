"""A force-gradient map with its coordinates."""

from dataclasses import dataclass

import numpy as np

from spinlib.errors import InputError, check_number, unknown_name
from spinlib.experiment import Array, Experiment


@dataclass(frozen=True, eq=False)
class Scan:
    """A map of Δk, indexed [y, x], on ascending pixel centres. NaN marks a missing pixel.

    `experiment` and `seed` are None where the source did not record them; `title` is the source's
    own name for the map. A scan never holds the spins that it was simulated from, so that
    inference cannot see them.

    `swing_deg` is the stated angle of the cantilever's swing, from +x towards +y, kept within
    (-90, 90]. Where it is None the swing is taken to lie along x, unless a fit finds otherwise.
    `lines_along` is the axis, "x" or "y", along which each scan line was measured.
    """

    dk_aN_per_nm: Array
    x_nm: Array
    y_nm: Array
    experiment: Experiment | None = None
    seed: int | None = None
    title: str = ""
    swing_deg: float | None = None
    lines_along: str = "x"

    def __post_init__(self) -> None:
        if self.lines_along not in ("x", "y"):
            raise unknown_name("lines_along", str(self.lines_along), "xy")
        if self.swing_deg is not None:
            swing_deg = check_number("swing_deg", self.swing_deg, -360, 360)
            object.__setattr__(self, "swing_deg", swing_deg + 180 * ((90 - swing_deg) // 180))
        for name in ("dk_aN_per_nm", "x_nm", "y_nm"):
            try:
                values = np.array(getattr(self, name), dtype=np.float64, order="C")
            except (TypeError, ValueError):
                raise InputError(f"{name} must be an array of numbers.") from None
            values[np.isinf(values)] = np.nan
            values.flags.writeable = False
            object.__setattr__(self, name, values)
        for name, axis in (("x_nm", self.x_nm), ("y_nm", self.y_nm)):
            if axis.ndim != 1 or axis.size < 2 or not (np.diff(axis) > 0).all():
                raise InputError(f"{name} must list two or more pixel centres in ascending order.")
        shape = (self.y_nm.size, self.x_nm.size)
        if self.dk_aN_per_nm.shape != shape:
            raise InputError(
                f"The map has shape {self.dk_aN_per_nm.shape} but its axes need {shape}: "
                "rows are y and columns are x."
            )

    @property
    def measured(self) -> Array:
        """True at the pixels that hold a value."""
        return ~np.isnan(self.dk_aN_per_nm)

    @property
    def pitch_nm(self) -> tuple[float, float]:
        """The mean pixel spacing along x and along y."""
        return float(np.diff(self.x_nm).mean()), float(np.diff(self.y_nm).mean())


def pixel_centres_nm(experiment: Experiment) -> Array:
    """The tip positions along either axis of the experiment's square map."""
    half_nm = experiment.width_nm / 2
    return np.linspace(-half_nm, half_nm, experiment.pixels)
