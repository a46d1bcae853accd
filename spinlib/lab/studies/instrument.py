"""A simulated microscope for a `Campaign` to ask, its trial, and the least time possible."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spinlib.errors import SpinlibWarning, check_number
from spinlib.experiment import Array, Experiment, as_spins
from spinlib.lab.bounds import blank_fit, lock_in_cost
from spinlib.lab.campaign.design import gradients_of, slopes_of
from spinlib.lab.campaign.focus import deeper_slices
from spinlib.lab.campaign.record import Batch, Rehearsed
from spinlib.lab.campaign.run import Campaign
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.labels import oriented
from spinlib.lab.engine.pose import Term
from spinlib.lab.fit.series import HOUR_S
from spinlib.lab.measurement.tips import Tips
from spinlib.lab.studies.trials import Trial
from spinlib.maps import FINE_STEP
from spinlib.noise import noise_aN_per_nm, random_stream

_ROUNDS = 40


class Instrument:
    """Reads the spins and the noise as a lock-in would. A campaign never sees inside it.

    Before each batch but the first the sample jumps, by `jump_nm` RMS along each axis. It also
    drifts steadily at `drift_nm_per_h`, in a direction that is drawn from the seed.
    """

    def __init__(
        self,
        spins_nm: ArrayLike,
        seed: int = 0,
        jump_nm: float = 0.05,
        drift_nm_per_h: float = 0.0,
        orientations_deg: ArrayLike | None = None,
    ) -> None:
        self.spins_nm = as_spins(spins_nm)
        self.seed = seed
        self.orientations_deg = orientations_deg
        self.jump_nm = check_number("jump_nm", jump_nm, 0)
        self.rng = random_stream(seed, "noise")

        way = random_stream(seed, "directions").normal(size=3)
        speed_nm_per_h = check_number("drift_nm_per_h", drift_nm_per_h, 0)
        self.drift_nm_per_h = speed_nm_per_h * way / np.linalg.norm(way)
        self.shift_nm = np.zeros(3)

    def read(self, batch: Batch) -> Array:
        """Δk in aN/nm at each of the batch's points."""
        e = batch.experiment
        times_h = (np.cumsum(batch.dwell_s) - batch.dwell_s / 2) / HOUR_S
        spins = oriented(self.spins_nm, self.orientations_deg, e, self.seed)
        signal = self._signal(spins, batch, times_h)

        self.shift_nm += self.drift_nm_per_h * batch.hours + self.rng.normal(0, self.jump_nm, 3)
        noise_in_1_s = noise_aN_per_nm(e.replace(averaging_s=1)) * lock_in_cost(e)
        return self.rng.normal(signal, noise_in_1_s / np.sqrt(batch.dwell_s)).view(Rehearsed)

    def _signal(self, spins: Array, batch: Batch, times_h: Array) -> Array:
        tips = Tips.scattered(batch.x_nm, batch.y_nm, time=times_h)
        model = ForwardModel(batch.experiment, tips=tips)
        motion = dict(zip(Term("shift").keys, self.shift_nm, strict=True))
        motion.update(zip(Term("drift").keys, self.drift_nm_per_h, strict=True))
        return model.map(spins, model.pose(motion))[0]


def least_hours(spins: Array, experiments: list[Experiment], precision_nm: float) -> float:
    """The bound: the time for every distance if the spins (n, unknowns) were known, and held still.

    The time may be shared in any way among the pixels of the experiments. The lock-in is counted.
    """
    columns = []
    for e in experiments:
        model = ForwardModel(e.replace(averaging_s=1))
        fit = blank_fit(spins, [model], [1.0], nuisance=False)
        slopes = slopes_of(model, spins, FINE_STEP * fit.steps[: spins.shape[1]])
        columns.append(slopes[: spins.size] / (model.noise_aN_per_nm * lock_in_cost(e)))
    slopes = np.hstack(columns).astype(float)
    gradients = gradients_of(spins)[0][: spins.size]

    # The rule of `campaign.design`, with the whole time scaled in each round to meet the precision.
    seconds = np.ones(slopes.shape[1])
    for _ in range(_ROUNDS):
        information = np.diag(fit.priors.precision) + seconds * slopes @ slopes.T
        solved = np.linalg.solve(information, gradients)
        variances = np.einsum("kp,kp->p", solved, gradients)
        total_s = min(seconds.sum() * variances.max() / precision_nm**2, 1e12)

        worst_first = solved * (variances / variances.max()) ** 2
        seconds *= np.linalg.norm(worst_first.T @ slopes, axis=0)
        seconds *= total_s / seconds.sum()
    return total_s / HOUR_S


def bound_hours(instrument: Instrument, experiment: Experiment, **aims: Any) -> float:
    """`least_hours` for an instrument's spins, at every setting that a campaign may choose."""
    record = Campaign(experiment, **aims).record
    spins = oriented(instrument.spins_nm, instrument.orientations_deg, experiment, instrument.seed)
    wide = {
        "width_nm": 2 * experiment.width_nm,
        "width_y_nm": 2 * experiment.width_y_nm,
        "pixels": 256,
    }
    settings = [one.replace(**wide) for e in record.experiments for one in deeper_slices(e)]
    return least_hours(spins, settings, record.aims.precision_nm)


def campaign_trial(
    instrument: Instrument,
    experiment: Experiment,
    tell: Callable[[Campaign, Batch], None] | None = None,
    **aims: Any,
) -> Trial:
    """A whole campaign, with no warning raised. Its seconds are those of the longest `ask`.

    `tell` measures a batch and tells it, if that is not to be done faultlessly.
    """
    run = Campaign(experiment, seed=instrument.seed, **aims)
    seconds = 0.0
    with warnings.catch_warnings(action="ignore", category=SpinlibWarning):
        while not run.stopped_by:
            start = time.process_time()
            batch = run.ask()
            seconds = max(seconds, time.process_time() - start)
            if batch and tell:
                tell(run, batch)
            elif batch:
                run.tell(batch, instrument.read(batch))
        result = run.result

    # A drifting sample has no one place, so the truth is moved to where the spins were found.
    true_nm = instrument.spins_nm
    if result.n_spins == len(true_nm) > 0:
        true_nm = true_nm - true_nm.mean(axis=0) + result.spins_nm.mean(axis=0)
    return Trial(true_nm, result, seconds)
