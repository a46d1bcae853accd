"""Held unknowns of an apparatus that is known only roughly. See `held` and `roughness`."""

from dataclasses import dataclass

import numpy as np

from spinlib.experiment import Array, Values
from spinlib.lab.engine.pose import Key
from spinlib.lab.fit.held import Held, Slope
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.fit.unknowns import Prior


@dataclass(frozen=True)
class Posed(Held):
    """A number of the poses. The search fits it with the spins, but the chains hold it."""

    key: Key
    sd: float
    part: str
    maps: tuple[int, ...] = ()

    @property
    def name(self) -> str:  # type: ignore[override]
        """Its key's."""
        return self.key.name

    @property
    def source(self) -> str:
        """Its `part` of the apparatus."""
        return self.part

    def prior(self, fit: Fit) -> Prior:
        """Gaussian about a value of zero."""
        return Prior.gaussian(-fit.motion.get(self.key, 0.0), self.sd)

    def slope(self, fit: Fit) -> Slope:
        """It has none of its own: `Joint` takes the Jacobian's column."""
        raise TypeError("A number of the poses has a column of the Jacobian.")

    def values(self, fit: Fit, changes: Values) -> Array:
        """As a pose has it."""
        return np.asarray(fit.motion.get(self.key, 0.0) + changes)


@dataclass(frozen=True, eq=False)
class Unseen(Held):
    """An error that the maps cannot show, and that moves the spins by `moves_nm` (n, 3) a unit."""

    name: str
    sd: float
    moves_nm: Array
    maps: tuple[int, ...] = ()

    @property
    def source(self) -> str:
        """Its name."""
        return self.name

    def prior(self, fit: Fit) -> Prior:
        """Gaussian about zero."""
        return Prior.gaussian(0, self.sd)

    def slope(self, fit: Fit) -> Slope:
        """It changes no map."""
        carried = np.zeros(fit.state.size + len(fit.free_amplitudes))
        carried[: fit.spins.size].reshape(fit.spins.shape)[:, :3] = self.moves_nm
        return Slope([np.zeros_like(residual) for residual in fit.residuals], carried)

    def values(self, fit: Fit, changes: Values) -> Array:
        """The changes themselves."""
        return np.asarray(changes)
