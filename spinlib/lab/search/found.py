"""Search one scan, and check its answer against what the user has stated."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from spinlib.experiment import Array, Experiment, Scan
from spinlib.lab.fit.least_squares import Fit, refine
from spinlib.lab.fit.options import Options
from spinlib.lab.running import Tick
from spinlib.lab.search import tuning
from spinlib.lab.search.candidates import Search
from spinlib.lab.search.choice import better_settings, of_wrong_label
from spinlib.lab.search.corrections import with_fewer
from spinlib.lab.search.moves import ALL, Move, split
from spinlib.lab.search.score import misfits
from spinlib.lab.search.starts import ScanSearch, as_stated

_ABSURD = 30.0  # times the predicted amplitude


class Found(NamedTuple):
    """The fits that a search has kept, the one to report first; and its doubts about that."""

    fits: list[Fit]
    search: Search
    doubts: Sequence[str] = ()
    better: Mapping[str, str] = MappingProxyType({})
    """Another `spin_label` or `model`, if the scan calls for one and the options allow that."""

    @property
    def best(self) -> Fit:
        """The one to report."""
        return self.fits[0]

    @property
    def left_out_nm(self) -> Array:
        """The places (m, 3) of rings that are surely there, but too weak to be spins."""
        if misfits(self.best):
            return np.zeros((0, 3))
        spins, gains = self.search.candidates(self.best)
        return spins[gains > self.search.score.spin_price + tuning.REFUTED_CHI2, :3][:1]


def search_scan(
    scan: Scan,
    experiment: Experiment,
    options: Options,
    rng: Generator,
    batch: int = 0,
    moves: Sequence[Move] = ALL,
    most_starts: int | None = None,
    on_round: Tick = int,
    may_choose: bool = False,
    tests_label: bool = True,
) -> Found:
    """A scan's spins, in the number that the user gave. `batch` is its number among others.

    If it `may_choose` its label and model, and finds better ones, it stops there.
    """
    stated = as_stated(scan, experiment, options, batch)
    climb = ScanSearch(stated, scan.swing_deg, options, rng, on_round).run(moves, most_starts)
    search = climb.search
    fits = climb.fits
    doubts = list(stated.readings.remarks)

    best = climb.best
    if not options.amplitude and best.amplitudes[0] > _ABSURD and best.correlated:
        doubts.append(
            f"The best rings would need {best.amplitudes[0]:.3g} times a spin's signal, and would "
            "still not explain the map, so none is reported. Check the channel and the units."
        )
        fits = [best.but(best.spins[:0])]

    better = better_settings(search, fits[0], with_model=may_choose) if tests_label else {}
    if better and may_choose:
        return Found(fits, search, doubts, better)
    if better:
        doubts.append(of_wrong_label(experiment, better["spin_label"]))

    if options.n_spins is not None:
        if options.n_spins != len(fits[0]):
            doubts.append(
                f"n_spins is {options.n_spins}, but the map supports {len(fits[0])}. Leave n_spins "
                "out to let the map decide."
            )
            fits = [with_count(search, fits[0], options.n_spins)]
        fits = [fit for fit in fits if len(fit) == options.n_spins]
    return Found(fits, search, doubts)


def with_count(search: Search, fit: Fit, count: int) -> Fit:
    """The best fit found with exactly `count` spins, whatever the evidence for them."""
    fit = with_fewer(fit, count)
    eager = replace(search, least_gain=1.0)
    while len(fit) < count:
        hidden = np.array([unknown.prior.mean for unknown in fit.problem.of_a_spin])
        hidden[2] = fit.problem.box_nm[1, 2]  # too deep to draw a ring
        extras = [*eager.candidates(fit).spins, hidden]

        trials = [refine(fit.replacing([], extra)) for extra in extras]
        trials += [trial for trial in split(search, fit) if len(trial) > len(fit)]
        fit = min(trials, key=search.score)
    return fit
