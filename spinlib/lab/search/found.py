"""Search one scan, and check its answer against what the user has stated."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from spinlib.experiment import Array, Experiment, Scan
from spinlib.lab.engine.labels import WORKING_BROADENING_MT
from spinlib.lab.fit.held import Broadening
from spinlib.lab.fit.joint import at_best
from spinlib.lab.fit.least_squares import Fit, fit_at, refine
from spinlib.lab.fit.options import Options
from spinlib.lab.running import Tick
from spinlib.lab.search import tuning
from spinlib.lab.search.candidates import Search
from spinlib.lab.search.climb import Climb
from spinlib.lab.search.corrections import with_fewer
from spinlib.lab.search.moves import ALL, Move, add, drop, relabel, split
from spinlib.lab.search.places import Places
from spinlib.lab.search.score import misfits, relative_amplitude
from spinlib.lab.search.starts import ScanSearch, as_stated

_ABSURD = 30.0  # times the predicted amplitude
_EDGE_ON = 0.05  # cos²θ, under which a label's lines nearly merge, and can pass for a single one


class Found(NamedTuple):
    """The fits that a search has kept, the one to report first; and its doubts about that."""

    fits: list[Fit]
    search: Search
    doubts: Sequence[str] = ()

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
) -> Found:
    """A scan's spins, in the number that the user gave. `batch` is its number among others."""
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
    doubts += _wrong_label(search, fits[0])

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


def _wrong_label(search: Search, fit: Fit) -> Iterator[str]:
    """If a fit suggests it, whether another kind of label explains the map better."""
    if not 0 < len(fit) <= 3 * tuning.MANY_SPINS:
        return
    model = fit.data.model
    is_usual = tuning.WEAKEST < relative_amplitude(fit) < 1 / tuning.WEAKEST and not misfits(fit)
    may_be_one_line = model.label.lines > 1 and (fit.spins[:, 3] < _EDGE_ON).all()
    if is_usual and not may_be_one_line:
        return
    stated = model.experiment.spin_label

    labels = ["ideal"] if model.label.lines > 1 else ["nitroxide"]
    if model.label.lines == 1 and round(1 / max(relative_amplitude(fit), 1e-9)) == 2:
        labels.append("nitroxide_15N")
    best = min(fit, *(_under_label(search, fit, label) for label in labels), key=search.score)
    if best is fit or not len(best):
        return

    if model.label.lines == 1:
        yield (
            "The rings come in concentric sets, as a nitroxide's do, but spin_label is "
            f"{stated!r}. Each ring was counted as a spin, so the count and distances are probably "
            f"wrong. Try spin_label = {best.data.model.experiment.spin_label!r}."
        )
    else:
        yield (
            f"The map is better fitted by single rings than by the {model.label.lines} of "
            f"spin_label {stated!r}. Try spin_label = 'ideal' or 'trityl'. A nitroxide whose "
            "nucleus never flips also draws one ring, but at a wrong depth, by up to a nanometre."
        )


def _under_label(search: Search, fit: Fit, label: str) -> Fit:
    """The best fit of another label, in the same pose and with the same faults.

    A given amplitude or range of depth holds for the stated label only.
    """
    e = search.score.stated[0].model.experiment.replace(spin_label=label)
    if label != "ideal":
        e = e.replace(broadening_mT=e.broadening_mT or WORKING_BROADENING_MT)
    data = fit.data.but(model=fit.data.model.of(e), amplitude=None)

    places = Places(data.model)
    problem = fit.problem.but(maps=(data,), box_nm=places.box_nm, free=())
    empty = fit_at(problem, np.zeros((0, problem.per_spin)), fit.motion)

    other = Climb(Search(places, search.score, search.rng), empty).run([add, relabel, drop]).best
    if len(other):
        other = at_best(other, [Broadening()]).fit
    return other.freeing(fit.problem.free_keys)
