"""The one rule that chooses among answers, and the tests that say when to stop proposing them.

An answer's score is -2 log(likelihood), plus a price for each thing that it adds to what the user
stated: a spin, a drift, a swing, the linear faults together, a broadening, another label or the
other sign. Each price is the fall in χ² that noise alone brings at a stated rate, so a comparison
is a likelihood-ratio test. Only a broadening of which nothing was stated is cheaper.
"""

import math
from collections import Counter
from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.special import chdtri

from spinlib.lab.engine.pose import SWING
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.fit.noise import step_noise
from spinlib.lab.fit.observed import Observed
from spinlib.lab.search import tuning

FALSE_FINDS = 1e-3
"""The chance that noise gives a spin somewhere in a map."""
FALSE_CORRECTIONS = 1e-5
"""The chance of each needless correction. It is set low, since those tests are approximate."""
PLACES_A_CELL = 200
"""Independent chances for noise in each cell of the search: rings are thin, and of either sign."""
AKAIKE = 2.0
"""The price of an unknown of which nothing was stated, by Akaike's criterion."""


@cache
def price(unknowns: int = 1) -> float:
    """The fall in χ² that a correction with so many unknowns must bring."""
    return float(chdtri(unknowns, FALSE_CORRECTIONS)) if unknowns else 0.0


class Score:
    """The penalised likelihood of fits to the `stated` maps, whose search has so many `cells`."""

    def __init__(self, stated: Sequence[Observed], cells: float) -> None:
        self.stated = stated
        self.even_price = 2 * math.log(PLACES_A_CELL * cells)
        """The fall in χ² at which a further spin is as likely as not."""
        self.spin_price = self.even_price - 2 * math.log(FALSE_FINDS)
        """That at which it is reported."""

    def __call__(self, fit: Fit) -> float:
        """Lower is better."""
        score = self.spin_price * len(fit) + fit.priors.chi2(fit.state)
        for m in range(len(self.stated)):
            score += self._deviance(fit, m)
        return score + self._corrections(fit)

    def _deviance(self, fit: Fit, m: int) -> float:
        """-2 log(likelihood) of one map, as if no reading had been left out.

        Undoing a lag magnifies the noise, which is allowed for. A term of the background costs one
        degree of freedom and one more unit, which together are Akaike's price.
        """
        data = fit.problem.maps[m]
        noise = fit.noises[m]
        noise_as_read = noise * (1 - abs(data.treatment.ar1))
        each_reading = fit.squares[m] / noise**2 / data.freedom + 2 * math.log(noise_as_read)
        return self.stated[m].freedom * each_reading + len(data.background)

    def _corrections(self, fit: Fit) -> float:
        data = fit.data
        stated = self.stated[0]
        now = data.model.experiment
        then = stated.model.experiment

        departures = [
            data.treatment != stated.treatment,
            data.sign != stated.sign,
            now.spin_label != then.spin_label,
        ]
        total = price() * sum(departures)
        if now.broadening_mT != then.broadening_mT:
            total += price() if then.broadening_mT else AKAIKE

        # The doubts about the apparatus are always there, and pay through their priors.
        added = [unknown.key for unknown in fit.problem.free if not unknown.is_rough]
        sizes = Counter((key.name == SWING, key.batch) for key in added)
        return total + sum(map(price, sizes.values()))


def relative_amplitude(fit: Fit) -> float:
    """The first map's over the one expected, which is the user's or else the prediction."""
    return float(fit.amplitudes[0]) / (fit.data.amplitude or 1)


def misfits(fit: Fit) -> bool:
    """Whether its residual is correlated, and more than the forward model's own error."""
    return bool(fit.correlated and fit.noises[0] > fit.data.noise_floor)


def is_faint(fit: Fit) -> bool:
    """Whether its spins might mislead, though they leave nothing but noise."""
    return fit.explained < tuning.FAINT_CHI2 * len(fit)


def falls_short(fit: Fit) -> bool:
    """Whether faint rings are short of the expected amplitude by two of its error bars.

    One that lies on a side lobe of the true ring leaves no other mark. A shortfall beyond
    `WEAKEST` is not counted, since that is more likely a matter of calibration.
    """
    amplitude = relative_amplitude(fit)
    if not is_faint(fit) or amplitude < tuning.WEAKEST:
        return False
    return (1 / amplitude - 1) * max(fit.explained, 0) ** 0.5 > 2


def explains(fit: Fit) -> bool:
    """Whether it leaves only noise, with rings of the expected size."""
    is_usual = tuning.WEAKEST <= relative_amplitude(fit) <= 1 / tuning.WEAKEST
    return is_usual and not misfits(fit) and not falls_short(fit)


def white_noise(fit: Fit) -> float:
    """The first map's noise, without the rings that are not yet found."""
    data = fit.data
    noise = float(fit.noises[0])
    if data.noise_aN_per_nm:
        return noise
    steps = step_noise(data.model.tips, data.as_map(fit.residuals[0]))
    return float(np.clip(steps, data.noise_floor, noise)) if steps else noise


def cluttered(fit: Fit) -> bool:
    """Whether what is left of the first map is mostly rings, and little noise."""
    spread = math.sqrt(fit.squares[0] / fit.data.freedom)
    return spread > tuning.CLUTTER_RATIO * white_noise(fit)


def unresolved(fit: Fit) -> bool:
    """Whether a large crowd still leaves a residual that is correlated both ways."""
    return len(fit) > tuning.UNRESOLVED and len(fit.correlated) == 2
