"""The fit's compiled density as a plain function, for other samplers and for quadrature."""

import numpy as np

from spinlib.lab.fit.likelihood import add_to_sums, log_density, terms_of
from spinlib.lab.fit.observed import Observed


class Likelihood:
    """`log_density` as a function of the spins, for one map at rest."""

    def __init__(self, data: Observed) -> None:
        self.data, self.terms = data, terms_of(data, data.noise_aN_per_nm)
        self._nothing = np.zeros(data.values.size, np.float32)

    def __call__(self, spins: np.ndarray) -> float:
        sums = np.zeros(2 + len(self.data.background))
        add_to_sums(self.terms, self._nothing, self.data.model.map(spins).ravel(), sums)
        return log_density(self.terms, sums)
