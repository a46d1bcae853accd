"""A lock-in's reading, and the step in Δk that it stands for.

The library's Δk is the *step* between microwaves off and on. A lock-in shows the *RMS* of that
step's first harmonic, which is `lock_in_cost` times smaller. The factor depends on the bursts and
on T1. So a converted scan keeps it, as `rms_factor`, and a fit at other settings can correct it.
"""

import math
from dataclasses import replace

from spinlib.experiment import Experiment, Scan
from spinlib.lab.bounds import lock_in_cost
from spinlib.lab.fit.given import Given

_CALIBRATION = 1.2  # the ratio within which an amplitude is taken for the lock-in's factor


def from_rms(scan: Scan, experiment: Experiment) -> Scan:
    """The steps that a scan of RMS readings stands for."""
    return converted_for(replace(scan, rms_factor=1.0), experiment)


def converted_for(scan: Scan, experiment: Experiment) -> Scan:
    """A scan that came from RMS readings, with this experiment's factor. Any other is unchanged."""
    if scan.rms_factor is None:
        return scan

    factor = lock_in_cost(experiment)
    steps_aN_per_nm = scan.dk_aN_per_nm * (factor / scan.rms_factor)
    return replace(scan, dk_aN_per_nm=steps_aN_per_nm, rms_factor=factor)


def with_own_factors(maps: Given) -> Given:
    """Each scan, and its pixels' noise, converted for the experiment with which it is fitted."""
    scans = []
    pixel_noises = {}
    for given, experiment in zip(maps.scans, maps.experiments, strict=True):
        scan = converted_for(given, experiment)
        scans.append(scan)
        if given in maps.pixel_noises:
            change = (scan.rms_factor or 1) / (given.rms_factor or 1)
            pixel_noises[scan] = maps.pixel_noises[given] * change
    return maps._replace(scans=scans, pixel_noises=pixel_noises)


def of_misstated_reading(size: float, scan: Scan, experiment: Experiment) -> str | None:
    """What to say if a signal of `size` times the expected one is out by the lock-in's factor."""
    if scan.simulated or size <= 0:
        return None

    factor = lock_in_cost(experiment)
    if scan.rms_factor is None and _is_near(size, 1 / factor):
        return (
            f"A lock-in's RMS reading is {1 / factor:.2g} of the step in Δk that is predicted. If "
            'these are RMS readings, give --reading rms (reading="rms" in Python).'
        )
    if scan.rms_factor is not None and _is_near(size, factor):
        return (
            f"The values were multiplied by {factor:.3g}, as a lock-in's RMS readings. If they "
            'were steps already, read the original with --reading step (reading="step" in Python).'
        )
    return None


def _is_near(size: float, expected: float) -> bool:
    return abs(math.log(size / expected)) < math.log(_CALIBRATION)
