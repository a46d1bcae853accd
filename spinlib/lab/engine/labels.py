"""Spin labels: the fields at which each is in resonance, and how those turn with the label.

With n the field's direction in the label's frame, to first order in the hyperfine coupling,

    g = |g·n|,   a = |A·g·n| / g,   B_m = (f_MW - m a) / (g µB/h).

The frame has x along N-O and z normal to the C-NO-C plane; θ is measured from z, and φ from x.
Inside spinlib an orientation is the pair (cos²θ, cos²φ), in which the fields are nearly linear.
Each line has an equal share of the signal, as it does if the nucleus flips often within a pixel.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import constants
from scipy.spatial import KDTree

from spinlib.checks.lists import listed
from spinlib.checks.visibility import doubts
from spinlib.errors import InputError
from spinlib.experiment import G_AND_A, Array, Experiment, Values
from spinlib.lab.engine.compiled import compiled
from spinlib.magnet import offset_mT
from spinlib.noise import random_stream
from spinlib.spin import GAMMA_GHZ_PER_MT, resonance_field_mT

BOHR_MHZ_PER_MT = constants.value("Bohr magneton in Hz/T") / 1e9
DIPOLAR_NM = 1.5
_MOST_G_SHIFT = 0.05  # which would move a line by 35 mT at Table I's frequency


class Label(NamedTuple):
    """The principal values of g and of the hyperfine coupling A, and the number of lines.

    A g of zero stands for the paper's spin, at 28.0 GHz/T.
    """

    g: tuple[float, float, float]
    hyperfine_MHz: tuple[float, float, float]
    lines: int

    @property
    def angles(self) -> int:
        """How many of θ and φ are unknowns: θ for any real label, and φ if it moves the lines."""
        values = list(zip(self.g, self.hyperfine_MHz, strict=True))
        return 2 if values[0] != values[1] else int(self.g[0] > 0)


_G_TEMPO = (2.00909, 2.00621, 2.00222)  # in methanol: Lebedev (1992), as tabulated in DNPLab
_A_TEMPO_MHZ = (20.2, 20.2, 102.1)
_15N_OVER_14N = 1.4028  # EasySpin's table of isotopes
_A_15N_MHZ = tuple(_15N_OVER_14N * coupling for coupling in _A_TEMPO_MHZ)

WORKING_BROADENING_MT = 0.25
"""A guess at a frozen nitroxide's broadening by its protons; we know of no measured value."""

LABELS = {
    "ideal": Label((0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 1),
    "nitroxide": Label(_G_TEMPO, _A_TEMPO_MHZ, 3),
    "nitroxide_15N": Label(_G_TEMPO, _A_15N_MHZ, 2),  # type: ignore[arg-type]
    "trityl": Label((2.00319, 2.00319, 2.00258), (0.0, 0.0, 0.0), 1),  # Spinach's examples
}


def g_and_a(experiment: Experiment) -> dict[str, float]:
    """The six principal values by name: the experiment's own, or else its `spin_label`'s."""
    named = LABELS[experiment.spin_label]
    usual = zip(G_AND_A, named.g + named.hyperfine_MHz, strict=True)
    return {name: getattr(experiment, name) or value for name, value in usual}


def label_of(experiment: Experiment) -> Label:
    """The label that `experiment` names, with any values of its own."""
    named, values = LABELS[experiment.spin_label], g_and_a(experiment)
    for name, usual in zip(G_AND_A, named.g + named.hyperfine_MHz, strict=True):
        if values[name] and not usual:
            raise InputError(
                f"spin_label {experiment.spin_label!r} has no {name}. Leave that out, or set "
                "spin_label to nitroxide or nitroxide_15N."
            )
        if name.startswith("g") and abs(values[name] - usual) > _MOST_G_SHIFT:
            raise InputError(
                f"{name} = {values[name]:g} is no organic radical's. Give the whole g factor, "
                f"within {_MOST_G_SHIFT} of {usual}."
            )
    g_xx, g_yy, g_zz, a_xx_MHz, a_yy_MHz, a_zz_MHz = values.values()
    return Label((g_xx, g_yy, g_zz), (a_xx_MHz, a_yy_MHz, a_zz_MHz), named.lines)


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
    steps_mT, rising = np.linspace(spans_mT.min(), spans_mT.max(), count), spans_mT.argsort()
    polar = np.interp(steps_mT, spans_mT[rising], polar[rising])
    return np.c_[polar, np.full(count, 1 / 2)][:, : label.angles]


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
    cosine, turn = random_stream(seed, "orientations").random((count, 2)).T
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
            rows = f"{count} rows of two numbers"
            raise InputError(f"orientations_deg must hold θ and φ for each spin: {rows}.") from None
        chosen_deg = np.where(np.isfinite(given_deg), given_deg, chosen_deg)
    return np.c_[spins_nm, squared_cosines(chosen_deg)[:, :angles]]


def _bisect(falling: Callable[[Array], Array], low: Array) -> Array:
    """Where each of many falling functions crosses zero within 1 mm, or else the nearer end."""
    high = low + 1e6
    for _ in range(45):
        middle = (low + high) / 2
        inside = falling(middle) > 0
        low, high = np.where(inside, middle, low), np.where(inside, high, middle)
    return low


def largest_radii_nm(z_nm: Array, experiment: Experiment, line_mT: Values = 0.0) -> Array:
    """The larger of `ring_radii_nm` at each of many depths; 0 where there is no ring."""
    (x, y), start_nm = np.eye(2)[:, :, None], np.zeros((2, z_nm.size))
    radii_nm = _bisect(lambda r: offset_mT(r * x, r * y, z_nm, experiment) + line_mT, start_nm)
    return np.where(radii_nm < 9e5, radii_nm, 0).max(axis=0)


def depths_at_nm(xy_nm: Array, offsets_mT: Array, experiment: Experiment) -> Array:
    """z of spins at x = y = `xy_nm` that have these offsets."""
    start_nm = np.full(xy_nm.shape, -0.98 * experiment.height_nm)
    z_nm = _bisect(lambda z: offset_mT(xy_nm, xy_nm, z, experiment) - offsets_mT, start_nm)
    if (z_nm == start_nm).any() or z_nm.max() > 9e5:
        raise InputError("No depth below the tip would then give these rings.")
    return z_nm


def at_frequency(experiment: Experiment, f_mw_GHz: float) -> Experiment:
    """The experiment at another frequency, with the field that keeps the rings' typical size."""

    def typical_mT(e: Experiment) -> float:
        return resonance_field_mT(e) - float(offsets_of(np.array([[1 / 3, 1 / 2]]), e).mean())

    retuned = experiment.replace(f_mw_GHz=f_mw_GHz)
    b_ext_mT = experiment.b_ext_mT + typical_mT(retuned) - typical_mT(experiment)
    return retuned.replace(b_ext_mT=round(b_ext_mT, 1))


def dipolar_doubts(spins_nm: Array, experiment: Experiment) -> list[str]:
    """A sentence about real labels so close that they split each other's lines."""
    close = sorted(KDTree(spins_nm[:, :3]).query_pairs(DIPOLAR_NM))
    if experiment.spin_label == "ideal" or not close:
        return []
    return [
        f"Labels {listed([f'{a + 1} and {b + 1}' for a, b in close])} are closer than "
        f"{DIPOLAR_NM} nm. Their dipolar coupling splits each line by 0.5 mT or more, which no "
        "model here includes, so treat their positions and distance as rough."
    ]


def label_doubts(spins_nm: Array, experiment: Experiment) -> list[str]:
    """`doubts`, for spins of any label, with their angles or without."""
    spins = spins_nm if spins_nm.shape[1] > 3 else oriented(spins_nm, None, experiment)
    lines_mT = None if experiment.spin_label == "ideal" else offsets_of(spins[:, 3:], experiment)
    return doubts(spins[:, :3], experiment, lines_mT) + dipolar_doubts(spins, experiment)
