"""Ordinary laboratories, whose tip and scanner are not quite what their owner states.

The readings come from the true tip's own field, at the places where the tip truly was. Nothing here
uses the warp by which a fit describes that. The sizes of the errors are guesses.
"""

import math
import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from spinlib import magnet
from spinlib.errors import SpinlibWarning
from spinlib.experiment import Array, Experiment, Scan, Values, as_spins, pixel_axes_nm
from spinlib.lab.campaign.record import Batch
from spinlib.lab.engine.forward import response_of
from spinlib.lab.engine.labels import at_frequency, offsets_of, oriented
from spinlib.lab.engine.response import response_at
from spinlib.lab.measurement.frames import blank_frames
from spinlib.lab.reconstruct import reconstruct
from spinlib.lab.studies.instrument import Instrument
from spinlib.lab.studies.trials import SECOND_MAP_SEED, SHIFT_NM, Trial
from spinlib.noise import noise_aN_per_nm, random_stream
from spinlib.spin import GAMMA_GHZ_PER_MT, moment_aN_nm_per_mT, resonance_field_mT

TIPS = ("resized sphere", "lopsided sphere", "rod with a dead skin")

_DRIFT_NM = np.array([1.5, 1.5, 0.2])
_BOW = 0.003  # of the half-width
_PHASES = 12  # of the cantilever's cycle, over which the weight is summed
_ROD_WIDTH_NM = 90.0  # of a scan that holds a rod's long rings


class Piece(NamedTuple):
    """A magnet that is part of a tip, moved aside and `back_nm` from the sample."""

    magnet: magnet.Sphere | magnet.Nanorod
    x_nm: float = 0.0
    y_nm: float = 0.0
    back_nm: float = 0.0


def dead_skinned(e: Experiment, skin_nm: float) -> Piece:
    """The experiment's rod, without the magnetism of a layer over its sides and its end."""
    core = e.replace(rod_x_nm=e.rod_x_nm - 2 * skin_nm, rod_y_nm=e.rod_y_nm - 2 * skin_nm)
    return Piece(magnet.Nanorod(core), back_nm=skin_nm)


def kind_of_tip(stated: Experiment, seed: int) -> str:
    """Each of `TIPS` in turn, unless the laboratory is known to have a rod."""
    return "rod with a dead skin" if stated.tip == "nanorod" else TIPS[seed % len(TIPS)]


def _drawn_tip(kind: str, e: Experiment, rng: np.random.Generator) -> list[Piece]:
    if kind == "rod with a dead skin":
        return [dead_skinned(e, rng.uniform(5, 15))]
    radius_nm = e.tip_radius_nm
    if kind == "resized sphere":
        resized = e.replace(tip_radius_nm=radius_nm * rng.uniform(0.85, 1.15))
        return [Piece(magnet.Sphere(resized))]

    # The lump's centre lies on the sphere's surface, low on one side.
    lump_nm = radius_nm * rng.uniform(0.2, 0.4)
    from_axis = math.radians(rng.uniform(55, 90))
    around = rng.uniform(0, 2 * math.pi)
    aside_nm = radius_nm * math.sin(from_axis) * np.array([math.cos(around), math.sin(around)])
    back_nm = radius_nm * (1 - math.cos(from_axis)) - lump_nm
    lump = magnet.Sphere(e.replace(tip_radius_nm=lump_nm, dead_layer_nm=0))
    return [Piece(magnet.Sphere(e)), Piece(lump, aside_nm[0], aside_nm[1], back_nm)]


@dataclass(frozen=True)
class Laboratory:
    """An instrument, and what its owner has `stated`: a plain tip, the field and the frequency."""

    stated: Experiment
    pieces: Sequence[Piece]
    scanner: Array
    """The matrix that takes the tip's stated x, y and rise to its true ones."""
    bow: float
    """Of x at either edge of a scan, over the half-width."""

    @classmethod
    def drawn(cls, experiment: Experiment, seed: int, scanner_scale: float = 0.02) -> "Laboratory":
        """With the seed's `kind_of_tip`. The frequency is tuned to the true tip's slice."""
        rng = random_stream(seed, "laboratories")
        kind = kind_of_tip(experiment, seed)
        e = experiment.settled()
        if kind == "rod with a dead skin" and e.tip != "nanorod":
            e = e.replace(tip="nanorod", width_nm=_ROD_WIDTH_NM, width_y_nm=0)

        scanner = np.diag(1 + rng.normal(0, scanner_scale, 3))
        scanner[0, 1] = rng.normal(0, scanner_scale)
        untuned = cls(e, _drawn_tip(kind, e, rng), scanner, rng.normal(0, _BOW))

        slice_z_nm = magnet.slice_z_nm(experiment) if experiment.tip == "sphere" else 0.0
        gap_nm = e.height_nm + slice_z_nm
        peak = minimize(lambda at_nm: -untuned.field_mT(at_nm[0], at_nm[1], gap_nm), [0, 0])
        excess_mT = e.b_ext_mT - peak.fun - resonance_field_mT(e)
        tuned = e.replace(f_mw_GHz=e.f_mw_GHz + GAMMA_GHZ_PER_MT * excess_mT)

        # The scan is centred under the strongest field.
        pieces = [
            piece._replace(x_nm=piece.x_nm - peak.x[0], y_nm=piece.y_nm - peak.x[1])
            for piece in untuned.pieces
        ]
        return replace(untuned, stated=tuned, pieces=pieces)

    def field_mT(self, x_nm: Values, y_nm: Values, gap_nm: Values) -> Array:
        """The true tip's."""
        return self._summed("field_mT", x_nm, y_nm, gap_nm)

    def _summed(self, quantity: str, x_nm: Values, y_nm: Values, gap_nm: Values) -> Array:
        each = (
            getattr(one.magnet, quantity)(x_nm - one.x_nm, y_nm - one.y_nm, gap_nm + one.back_nm)
            for one in self.pieces
        )
        return np.asarray(sum(each))

    def scan(self, spins: Array, e: Experiment, seed: int) -> Scan:
        """Of spins (n, unknowns) that drift and creep, at some settings. It counts as measured."""
        rng = random_stream(seed, "noise")
        blank = Scan(np.zeros((e.pixels, e.pixels)), *pixel_axes_nm(e), e)
        if e.height_step_nm:
            blank = blank_frames(e)

        x_nm, y_nm = (places_nm.ravel() for places_nm in blank.places_nm)
        raised_nm = 0 * x_nm if blank.height_nm is None else blank.height_nm - e.height_nm

        elapsed = np.linspace(0, 1, x_nm.size)
        crept = np.log1p(20 * elapsed) / math.log1p(20)
        drift_nm, creep_nm = rng.normal(0, [_DRIFT_NM, _DRIFT_NM / 2])
        moved_nm = np.outer(drift_nm, elapsed - 1 / 2) + np.outer(
            creep_nm, crept - np.median(crept)
        )

        signal = self.signal(spins, np.array([x_nm, y_nm, raised_nm]), moved_nm, e)
        readings = rng.normal(signal, noise_aN_per_nm(e) * math.sqrt(e.frames), x_nm.size)
        return replace(blank, dk_aN_per_nm=readings.reshape(blank.dk_aN_per_nm.shape))

    def signal(self, spins: Array, stated_nm: Array, moved_nm: Array, e: Experiment) -> Array:
        """Given the tip's stated x, y and rise, and the sample's move: each (3, readings)."""
        tips_nm = self.scanner @ (stated_nm * [[1], [1], [-1]])
        tips_nm[0] += self.bow * stated_nm[0] ** 2 / (e.width_nm / 2)
        return np.sum([self._of_spin(spin, moved_nm - tips_nm, e) for spin in spins], axis=0)

    def _of_spin(self, spin: Array, sample_nm: Array, e: Experiment) -> Array:
        """Δk = p µe R W of one spin, with the sample at these places (3, readings) from the tip."""
        x_nm, y_nm, z_nm = spin[:3, None] + sample_nm
        gap_nm = e.height_nm + z_nm
        response = response_of(e, float(z_nm.min()) - e.height_nm / 4)

        shifts_nm = response.shifts_nm
        if response.extremes:
            shifts_nm = shifts_nm[-1] * np.array([-1, 0, 1])
        offsets_mT = self.field_mT(x_nm - shifts_nm[:, None], y_nm, gap_nm)
        offsets_mT += e.b_ext_mT - resonance_field_mT(e)
        if response.extremes:
            offsets_mT = np.resize(_extremes(offsets_mT), (response.shifts_nm.size, x_nm.size))

        (lines_mT,) = offsets_of(spin[None, 3:], e)
        responses = np.mean([response_at(offsets_mT + mT, response) for mT in lines_mT], axis=0)

        sines = np.cos(np.pi * (np.arange(_PHASES) + 1 / 2) / _PHASES)[:, None]
        gradients = self._summed("gradient_mT_per_nm", x_nm - e.amplitude_nm * sines, y_nm, gap_nm)
        weights = 2 / e.amplitude_nm * (gradients * sines).mean(axis=0)
        return moment_aN_nm_per_mT(e) * responses * weights


class RoughInstrument(Instrument):
    """An `Instrument` with a laboratory's own tip and scanner. Its readings count as measured."""

    def __init__(
        self, laboratory: Laboratory, spins_nm: ArrayLike, seed: int, **moves: Any
    ) -> None:
        super().__init__(spins_nm, seed, **moves)
        self.laboratory = laboratory

    def read(self, batch: Batch) -> Array:
        """Δk in aN/nm at each of the batch's points."""
        return np.asarray(super().read(batch))

    def _signal(self, spins: Array, batch: Batch, times_h: Array) -> Array:
        usual_nm = self.laboratory.stated.height_nm
        raised_nm = np.full(times_h.size, batch.experiment.height_nm - usual_nm)
        moved_nm = self.shift_nm[:, None] + np.outer(self.drift_nm_per_h, times_h)
        e = batch.experiment.replace(height_nm=usual_nm)
        stated_nm = np.array([batch.x_nm, batch.y_nm, raised_nm])
        return self.laboratory.signal(spins, stated_nm, moved_nm, e)


def _extremes(offsets_mT: Array) -> Array:
    """The least and the greatest of the parabola through a sweep's start, middle and end."""
    start, middle, end = offsets_mT
    slope = (end - start) / 2
    bend = (end + start) / 2 - middle
    turn = np.clip(-slope / (2 * bend), -1, 1)
    met = [start, end, middle + slope * turn + bend * turn**2]
    return np.array([np.min(met, axis=0), np.max(met, axis=0)])


def laboratory_trial(
    spins_nm: ArrayLike,
    laboratory: Laboratory,
    seed: int,
    also_at_GHz: float | None = None,
    **options: Any,
) -> Trial:
    """As `trials.trial`. The fit sees only the readings and the stated experiment.

    No map shows where the slice lies, so the truth is moved to where the spins were found.
    """
    e = laboratory.stated
    spins = oriented(as_spins(spins_nm), None, e, seed)
    scans = [laboratory.scan(spins, e, seed)]
    if also_at_GHz:
        shifted = spins.copy()
        shifted[:, :3] += random_stream(seed, "shifts").uniform(-1, 1, 3) * SHIFT_NM
        scans.append(laboratory.scan(shifted, at_frequency(e, also_at_GHz), seed + SECOND_MAP_SEED))

    start_s = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=SpinlibWarning):
        result = reconstruct(scans, seed=seed, **options)

    true_nm = spins[:, :3]
    if result.n_spins == len(true_nm) > 0:
        true_nm = true_nm - true_nm.mean(axis=0) + result.spins_nm.mean(axis=0)
    return Trial(true_nm, result, time.perf_counter() - start_s)
