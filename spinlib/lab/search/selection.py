"""The one rule that chooses among answers, and the tests that say when to stop proposing them.

An answer's score is -2 log(likelihood), plus a price for each thing that it adds to what the user
stated: a spin, a drift, a swing, the linear faults together, a broadening, another label or the
other sign. Each price is the fall in χ² that noise alone brings at a stated rate, so a comparison
is a likelihood-ratio test. Only a broadening of which nothing was stated is cheaper.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from spinlib.experiment import Array
from spinlib.lab.engine.ring import POSE
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.fit.observed import Observed, step_noise
from spinlib.lab.search import tuning

FALSE_FINDS = 1e-3
"""The chance that noise gives a spin somewhere in a map; and likewise a spike."""
FALSE_CORRECTIONS = 1e-5
"""The chance of each needless correction. It is set low, since those tests are approximate."""
PLACES_A_CELL = 200
"""Independent chances for noise in each cell of the search: rings are thin, and of either sign."""
AKAIKE = 2.0
"""The price of an unknown of which nothing was stated, by Akaike's criterion."""

DRIFT, SWING = np.isin(POSE, ["drift_x_nm", "drift_y_nm"]), np.isin(POSE, ["swing_deg"])


def price(unknowns: int = 1) -> float:
    """The fall in χ² that a correction with so many unknowns must bring."""
    return float(chdtri(unknowns, FALSE_CORRECTIONS)) if unknowns else 0.0


class Score:
    """The penalised likelihood of a fit to the `stated` map, whose search has so many `cells`."""

    def __init__(self, stated: Observed, cells: float) -> None:
        self.stated = stated
        self.spin_price = 2 * math.log(PLACES_A_CELL * cells / FALSE_FINDS)
        self.width_price = price() if stated.model.experiment.broadening_mT else AKAIKE

    def __call__(self, fit: Fit) -> float:
        """Lower is better."""
        return self._deviance(fit) + self.spin_price * len(fit) + self._corrections(fit)

    def _deviance(self, fit: Fit) -> float:
        """-2 log(likelihood), as if no pixel had been left out.

        Undoing a lag magnifies the noise, which is allowed for. A term of the background costs one
        degree of freedom and one more unit, which together are Akaike's price.
        """
        data = fit.data
        noise = fit.noises[0] * (1 - abs(data.treatment.ar1))
        each_pixel = fit.chi2(fit.noises) / data.freedom + 2 * math.log(noise)
        return self.stated.freedom * each_pixel + len(data.background)

    def _corrections(self, fit: Fit) -> float:
        data, stated, free = fit.data, self.stated, fit.problem.free[0]
        now, then = data.model.experiment, stated.model.experiment
        departures = [
            data.treatment != stated.treatment,
            data.sign < 0,
            now.spin_label != then.spin_label,
        ]
        pose = price(free[DRIFT].sum()) + price(free[SWING].sum())
        width = self.width_price * (now.broadening_mT != then.broadening_mT)
        return price() * sum(departures) + pose + width


class Answer(NamedTuple):
    """A fit to one map, and the places (m, 3) of any rings that were too weak to be spins.

    It is `uneven` if some ring's own amplitude differed from the common one beyond chance.
    """

    fit: Fit
    left_out_nm: Array
    uneven: bool = False

    @property
    def amplitude(self) -> float:
        """Over the one expected, which is the user's or else the prediction; 1 with no spin."""
        fit = self.fit
        return float(fit.amplitudes.max()) / (fit.data.amplitude or 1) if len(fit) else 1.0

    @property
    def misfit(self) -> bool:
        """Whether its residual is correlated, and more than the forward model's own error."""
        return bool(self.fit.correlated and self.fit.noises[0] > self.fit.data.noise_floor)

    @property
    def amplitude_deficit(self) -> bool:
        """Whether faint rings are short of the expected amplitude by two of its error bars.

        One that lies on a side lobe of the true ring leaves no other mark. A shortfall beyond
        `WEAKEST` is not counted, since that is more likely a matter of calibration.
        """
        fit, amplitude = self.fit, self.amplitude
        explained = (fit.data.values @ fit.data.values - fit.squares[0]) / fit.noises[0] ** 2
        faint = 0 < explained < tuning.FAINT * fit.data.freedom and amplitude >= tuning.WEAKEST
        return bool(faint and (1 / amplitude - 1) * explained**0.5 > 2)

    @property
    def explains_map(self) -> bool:
        """Whether it leaves only noise, with rings of the expected size and none left out."""
        usual = tuning.WEAKEST <= self.amplitude <= tuning.STRONGEST and not self.amplitude_deficit
        return usual and not (self.misfit or len(self.left_out_nm))


def white_noise(fit: Fit) -> float:
    """The noise without the rings that are not yet found."""
    noise, steps = float(fit.noises[0]), step_noise(fit.data.as_map(fit.residuals[0]))
    if fit.data.noise_aN_per_nm or not steps:
        return noise
    return float(np.clip(steps, fit.data.noise_floor, noise))


def cluttered(fit: Fit) -> bool:
    """Whether what is left of the map is mostly rings, and little noise."""
    return math.sqrt(fit.squares[0] / fit.data.freedom) > tuning.CLUTTER_RATIO * white_noise(fit)


def unresolved(fit: Fit) -> bool:
    """Whether a large crowd still leaves a residual that is correlated both ways."""
    return len(fit) > tuning.UNRESOLVED and len(fit.correlated) == 2
