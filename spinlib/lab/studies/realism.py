"""What a distance costs, as the paper's ideal experiment is made realistic one step at a time."""

from typing import NamedTuple

import numpy as np

from spinlib.experiment import Array, Experiment
from spinlib.lab.engine.labels import LABELS, WORKING_BROADENING_MT
from spinlib.lab.planning import time_needed
from spinlib.lab.studies.costs import typical_bound_nm
from spinlib.spin import GAMMA_GHZ_PER_MT

STRONG_B1_MT = 0.05  # the most that the planner takes to be on offer
SECOND_GHZ = 67.0  # far enough from Table I's frequency to tell a label's depth from its angles
NITROGEN_MHZ_PER_MT = 3.0777e-3  # the gyromagnetic ratio of ¹⁴N over 2π

_MIN_AVERAGING_S = 1e-9  # the least that an `Experiment` takes
_YEAR_HOURS = 365 * 24


class Step(NamedTuple):
    """One step towards a real laboratory, and what a distance costs after it."""

    name: str
    sd_nm: float
    """The typical error bar after the experiment's own hours, which its maps share."""
    hours: float
    """The planner's time for the wanted precision, which allows for an unlucky placement."""

    @property
    def cells(self) -> list[str]:
        """As a row of a table."""
        sd_text = f"{self.sd_nm:.3f}" if self.sd_nm < 1 else "over 1"
        return [self.name, sd_text, hours_text(self.hours)]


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

    def step(
        name: str, settings: Experiment, lock_in: bool = True, also_GHz: float | None = None
    ) -> Step:
        map_count = 2 if also_GHz else 1
        averaging_s = max(settings.averaging_s / map_count, _MIN_AVERAGING_S)
        each_map = settings.replace(averaging_s=averaging_s)
        sd_nm = typical_bound_nm(pair_nm, each_map, also_GHz, lock_in=lock_in)

        plan = time_needed(pair_nm, precision_nm, settings, second_GHz=also_GHz, lock_in=lock_in)
        return Step(name, sd_nm, plan.hours)

    return [
        step("The paper's ideal", ideal, lock_in=False),
        step("The tip moves during a burst", moving, lock_in=False),
        step("A lock-in reads the signal", moving),
        step(f"B1 is raised to {1e3 * strong_b1_mT:g} µT", strong),
        step("The spins are nitroxides", real),
        step(f"Half the time is at {second_GHz:g} GHz", real, also_GHz=second_GHz),
    ]


def hours_text(hours: float) -> str:
    """A time for a table, to two figures. Beyond a year, its size hardly matters."""
    if hours < _YEAR_HOURS:
        rounded = float(f"{hours:.2g}")
        return f"{rounded:,g}"  # as 1,300 and not 1.3e+03
    return "over a year"


def forbidden_share(theta_deg: float, f_mw_GHz: float) -> float:
    """The share of a ¹⁴N nitroxide's signal in the six lines that `spinlib` leaves out.

    The nucleus lines up with its coupling to the electron plus its own Zeeman term. That axis turns
    by an angle η when the electron flips, so the nucleus keeps its state with the probability
    cos²η if m is 0, and (1 + cos η)²/4 if m is ±1.
    """
    theta_rad = np.radians(theta_deg)
    field_direction = np.array([np.sin(theta_rad), 0, np.cos(theta_rad)])
    zeeman_MHz = NITROGEN_MHZ_PER_MT * f_mw_GHz / GAMMA_GHZ_PER_MT
    half_coupling_MHz = np.array(LABELS["nitroxide"].hyperfine_MHz) / 2

    # The nucleus's axis with the electron up, and with it down.
    up_MHz = (half_coupling_MHz - zeeman_MHz) * field_direction
    down_MHz = (half_coupling_MHz + zeeman_MHz) * field_direction
    cos_eta = up_MHz @ down_MHz / np.linalg.norm(up_MHz) / np.linalg.norm(down_MHz)

    middle_kept = cos_eta**2
    outer_kept = (1 + cos_eta) ** 2 / 4
    return float(1 - (middle_kept + 2 * outer_kept) / 3)
