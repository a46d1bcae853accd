"""Where a spin would have to be to draw the same ring, if the sample drifted otherwise.

One survey cannot tell a drift along z from a shift of its rings across the lines, and that shift is
several times as large as the drift. Least squares on the readings could not cross such a distance.
On the ring's outline it can, since the tip's field is smooth.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from spinlib import magnet
from spinlib.experiment import Array, Experiment
from spinlib.lab.engine.pose import Term
from spinlib.lab.fit.least_squares import Fit

_POINTS = 64
_ON_THE_RING = 0.2  # of its peak


class Outline(NamedTuple):
    """Some readings on a spin's ring: where the tip was (3, n), when, and the offset there."""

    spin: Array
    experiment: Experiment
    tips_nm: Array
    times_h: Array
    offsets_mT: Array

    def misfits_mT(self, place_nm: Array, drift_nm_per_h: Array) -> Array:
        """Of a spin that is at this place at time zero."""
        places_nm = place_nm[:, None] + drift_nm_per_h[:, None] * self.times_h
        x_nm, y_nm, z_nm = places_nm - self.tips_nm
        return magnet.offset_mT(x_nm, y_nm, z_nm, self.experiment) - self.offsets_mT

    def spin_under(self, drift_nm_per_h: Array) -> Array:
        """The spin that draws this ring under that drift, as it is at time zero."""
        start_nm = self.spin[:3] - drift_nm_per_h * self.times_h.mean()
        place_nm = least_squares(self.misfits_mT, start_nm, method="lm", args=(drift_nm_per_h,)).x
        return np.append(place_nm, self.spin[3:])


def outline_of(spin: Array, fit: Fit, middle_h: float, hours: float) -> Outline:
    """In a fit's first map, a survey that took so many `hours` around the time `middle_h`."""
    model = fit.data.model
    ring = np.abs(model.map(spin[None], fit.poses[0])).ravel()
    on_ring = np.flatnonzero(ring >= _ON_THE_RING * ring.max())
    chosen = on_ring[np.linspace(0, on_ring.size - 1, _POINTS).astype(int)]

    drifting_nm = model.places_nm(fit.poses[0]).reshape(3, -1)[:, chosen]
    x_nm, y_nm, z_nm = spin[:3, None] - drifting_nm
    offsets_mT = magnet.offset_mT(x_nm, y_nm, z_nm, model.experiment)

    no_drift = dict.fromkeys(Term("drift", model.terms[0].batch).keys, 0.0)
    still_nm = model.places_nm(model.pose({**fit.motion, **no_drift})).reshape(3, -1)[:, chosen]
    times_h = middle_h + hours * np.broadcast_to(model.tips.time, model.shape).ravel()[chosen]
    return Outline(spin, model.experiment, still_nm, times_h, offsets_mT)


def drift_between(earlier: Outline, later: Outline) -> Array:
    """In nm an hour, if one spin drew both rings."""

    def misfits_mT(unknowns: Array) -> Array:
        place_nm, drift_nm_per_h = unknowns.reshape(2, 3)
        return np.hstack([one.misfits_mT(place_nm, drift_nm_per_h) for one in (earlier, later)])

    apart_h = later.times_h.mean() - earlier.times_h.mean()
    start = np.append(earlier.spin[:3], (later.spin - earlier.spin)[:3] / apart_h)
    return np.asarray(least_squares(misfits_mT, start, method="lm").x[3:])
