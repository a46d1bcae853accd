"""Spin labels: the fields at which each is in resonance, and how those turn with the label.

With n the field's direction in the label's frame, to first order in the hyperfine coupling,

    g = |g·n|,   a = |A·g·n| / g,   B_m = (f_MW - m a) / (g µB/h).

The frame has x along N-O and z normal to the C-NO-C plane; θ is measured from z, and φ from x.
Inside spinlib an orientation is the pair (cos²θ, cos²φ), in which the fields are nearly linear.
Each line has an equal share of the signal, as it does if the nucleus flips often within a pixel.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from spinlib.arrays import Array
from spinlib.compiled import compiled
from spinlib.errors import InputError, check_seed
from spinlib.experiment import Experiment
from spinlib.physics.constants import BOHR_MHZ_PER_MT, GAMMA_GHZ_PER_MT
from spinlib.spin_labels import LABELS, Label


def label_of(experiment: Experiment) -> Label:
    """The label that `experiment` names."""
    return LABELS[experiment.spin_label]


@compiled
def line_offsets_mT(label: Label, f_mw_GHz: float, orientation: Array) -> Array:
    """How far below an ideal spin's field each line lies; it adds that to the resonance offset."""
    if not label.g[0]:
        return np.zeros(1)
    polar = orientation[0] if orientation.size > 0 else 0.0
    azimuth = orientation[1] if orientation.size > 1 else 0.0
    shares = ((1 - polar) * azimuth, (1 - polar) * (1 - azimuth), polar)
    g2, coupling2 = 0.0, 0.0
    for axis in range(3):
        g2 += shares[axis] * label.g[axis] ** 2
        coupling2 += shares[axis] * (label.g[axis] * label.hyperfine_MHz[axis]) ** 2
    offsets = np.empty(label.lines)
    for line in range(label.lines):
        m = (label.lines - 1) / 2 - line
        frequency_MHz = 1e3 * f_mw_GHz - m * math.sqrt(max(coupling2, 0.0) / g2)
        field_mT = frequency_MHz / (BOHR_MHZ_PER_MT * math.sqrt(g2))
        offsets[line] = f_mw_GHz / GAMMA_GHZ_PER_MT - field_mT
    return offsets


def offsets_of(orientations: Array, experiment: Experiment) -> Array:
    """`line_offsets_mT` (n, lines) for each of n orientations."""
    label, rows = label_of(experiment), np.array(orientations, float, order="C")
    offsets_mT = [line_offsets_mT(label, experiment.f_mw_GHz, row) for row in rows]
    return np.reshape(offsets_mT, (len(rows), label.lines))


def offset_range_mT(experiment: Experiment) -> tuple[float, float]:
    """The least and the greatest of `line_offsets_mT`, over all orientations."""
    along_axes_mT = offsets_of(np.array([[0.0, 1.0], [0.0, 0.0], [1.0, 0.0]]), experiment)
    return float(along_axes_mT.min()), float(along_axes_mT.max())


def evenly_split(experiment: Experiment, count: int) -> Array:
    """Orientations from the least splitting to the greatest in even steps, or one typical one."""
    label, polar = label_of(experiment), np.linspace(0, 1, 41) ** 2
    if label.lines == 1:
        return np.array([[1 / 3, 1 / 2]])[:, : label.angles]
    spans_mT = np.ptp(offsets_of(np.c_[polar, np.full(polar.size, 1 / 2)], experiment), axis=1)
    steps_mT = np.linspace(spans_mT[0], spans_mT[-1], count)
    return np.c_[np.interp(steps_mT, spans_mT, polar), np.full(count, 1 / 2)]


def resonance_fields_mT(orientations_deg: ArrayLike, experiment: Experiment) -> Array:
    """The fields (n, lines) at which labels are in resonance, ascending; θ and φ are (n, 2)."""
    offsets_mT = offsets_of(squared_cosines(np.reshape(orientations_deg, (-1, 2))), experiment)
    return experiment.f_mw_GHz / GAMMA_GHZ_PER_MT - offsets_mT


def squared_cosines(orientations_deg: Array) -> Array:
    """θ and φ as spinlib holds them."""
    return np.cos(np.radians(orientations_deg)) ** 2


def degrees(orientations: Array) -> Array:
    """The inverse of `squared_cosines`, from 0 to 90°. No spectrum tells the octants apart."""
    return np.degrees(np.arccos(np.sqrt(orientations)))


def random_orientations_deg(count: int, seed: int) -> Array:
    """θ and φ (count, 2) of labels that point in every direction alike."""
    cosine, turn = np.random.default_rng([check_seed(seed), 2]).random((count, 2)).T
    return np.c_[np.degrees(np.arccos(cosine)), 90 * turn]


def oriented(
    spins_nm: Array, orientations_deg: ArrayLike | None, experiment: Experiment, seed: int = 0
) -> Array:
    """Rows of x, y, z and the label's angles. An angle that is None or NaN is drawn from `seed`."""
    count, angles = len(spins_nm), label_of(experiment).angles
    if not angles:
        return spins_nm
    chosen_deg = random_orientations_deg(count, seed)
    if orientations_deg is not None:
        try:
            given_deg = np.array(orientations_deg, float).reshape(count, 2)
        except (TypeError, ValueError):
            raise InputError(
                f"orientations_deg must hold θ and φ for each spin: {count} rows of two numbers."
            ) from None
        chosen_deg = np.where(np.isfinite(given_deg), given_deg, chosen_deg)
    return np.c_[spins_nm, squared_cosines(chosen_deg)[:, :angles]]
