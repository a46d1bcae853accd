"""What a distance costs, as the paper's ideal experiment is made realistic one step at a time."""

from typing import NamedTuple

import numpy as np

from spinlib.experiment import Array, Experiment
from spinlib.lab.engine.labels import LABELS, WORKING_BROADENING_MT
from spinlib.lab.planning import time_needed
from spinlib.lab.studies.costs import typical_bound_nm
from spinlib.lab.studies.instrument import Instrument, campaign_trial
from spinlib.spin import GAMMA_GHZ_PER_MT

STRONG_B1_MT, SECOND_GHZ, _CAMPAIGNS = 0.05, 67.0, 3
NITROGEN_MHZ_PER_MT = 3.0777e-3  # the gyromagnetic ratio of ¹⁴N over 2π


class Step(NamedTuple):
    """`sd_nm` is the typical error bar after the experiment's own hours, shared among the maps.

    `hours` is the planner's time for the wanted precision, which allows for an unlucky placement.
    """

    name: str
    sd_nm: float
    hours: float

    @property
    def cells(self) -> list[str]:
        """As a row of a table."""
        sd = f"{self.sd_nm:.3f}" if self.sd_nm < 1 else "over 1"
        return [self.name, sd, hours_text(self.hours)]


def steps_to_a_laboratory(
    pair_nm: Array,
    experiment: Experiment,
    precision_nm: float = 0.02,
    strong_b1_mT: float = STRONG_B1_MT,
    second_GHz: float = SECOND_GHZ,
) -> list[Step]:
    """Each step keeps the changes before it. The raster stays, and the noise stays thermal."""
    ideal = experiment.replace(model="paper", spin_label="ideal", broadening_mT=0)
    moving = ideal.replace(model="bloch")
    strong = moving.replace(b1_mT=strong_b1_mT)
    real = strong.replace(spin_label="nitroxide", broadening_mT=WORKING_BROADENING_MT)

    def step(name: str, e: Experiment, lock_in: bool = True, second: float | None = None) -> Step:
        each_map = e.replace(averaging_s=max(e.averaging_s / (2 if second else 1), 1e-9))
        sd_nm = typical_bound_nm(pair_nm, each_map, second, lock_in=lock_in)
        plan = time_needed(pair_nm, precision_nm, e, second_GHz=second, lock_in=lock_in)
        return Step(name, sd_nm, plan.hours)

    return [
        step("The paper's ideal", ideal, lock_in=False),
        step("The tip moves during a burst", moving, lock_in=False),
        step("A lock-in reads the signal", moving),
        step(f"B1 is raised to {1e3 * strong_b1_mT:g} µT", strong),
        step("The spins are nitroxides", real),
        step(f"Half the time is at {second_GHz:g} GHz", real, second=second_GHz),
    ]


def campaign_step(pair_nm: Array, experiment: Experiment, precision_nm: float = 0.02) -> Step:
    """The last of those steps at its defaults, with chosen points: the median of some campaigns."""
    e = experiment.replace(model="bloch", b1_mT=STRONG_B1_MT, spin_label="nitroxide")
    e, runs = e.replace(broadening_mT=WORKING_BROADENING_MT), []
    for seed in range(_CAMPAIGNS):
        aims = {"precision_nm": precision_nm, "second_GHz": SECOND_GHZ}
        log = campaign_trial(Instrument(pair_nm, seed), e, **aims).result.campaign
        assert log
        hours = log.batches["hours"].cumsum()
        runs.append([np.interp(e.scan_hours, hours, log.batches["distance_sd_nm"]), hours[-1]])
    return Step("The readings choose the points", *np.nanmedian(runs, axis=0).tolist())


def hours_text(hours: float) -> str:
    """A time for a table, to two figures. Beyond a year, its size hardly matters."""
    return f"{float(f'{hours:.2g}'):,g}" if hours < 365 * 24 else "over a year"


def forbidden_share(theta_deg: float, f_mw_GHz: float) -> float:
    """The share of a ¹⁴N nitroxide's signal in the six lines that `spinlib` leaves out.

    The nucleus lines up with its coupling to the electron plus its own Zeeman term. That axis turns
    by an angle η when the electron flips, so the nucleus keeps its state with the probability
    cos²η if m is 0, and (1 + cos η)²/4 if m is ±1.
    """
    field = np.array([np.sin(np.radians(theta_deg)), 0, np.cos(np.radians(theta_deg))])
    zeeman_MHz = NITROGEN_MHZ_PER_MT * f_mw_GHz / GAMMA_GHZ_PER_MT
    half_MHz = np.array(LABELS["nitroxide"].hyperfine_MHz) / 2
    up, down = (half_MHz - zeeman_MHz) * field, (half_MHz + zeeman_MHz) * field
    cosine = up @ down / np.linalg.norm(up) / np.linalg.norm(down)
    return float(1 - (cosine**2 + (1 + cosine) ** 2 / 2) / 3)
