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
from spinlib.magnet import offset_mT, sides
from spinlib.noise import random_stream
from spinlib.spin import GAMMA_GHZ_PER_MT, resonance_field_mT

BOHR_MHZ_PER_MT = constants.value("Bohr magneton in Hz/T") / 1e9

DIPOLAR_NM = 1.5
"""Labels closer than this split each other's lines by 0.5 mT or more."""

DIPOLAR_MT_NM3 = 0.83
"""One electron's field at another, RMS over directions, times their distance cubed."""

WORKING_BROADENING_MT = 0.25
"""A guess at a frozen nitroxide's broadening by its protons; we know of no measured value."""

_MOST_G_SHIFT = 0.05  # which would move a line by 35 mT at Table I's frequency
_MEAN_POLAR = 1 / 3  # cos²θ, averaged over all directions
_MEAN_AZIMUTH = 1 / 2  # and cos²φ

_SEARCHED_NM = 1e6  # how far a bisection looks for a root
_HALVINGS = 45  # which narrow that to 3e-8 nm
_NO_ROOT_NM = 9e5  # a bisection that ends beyond this has run to the end of its range


# The labels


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
        g_xx, g_yy, _ = self.g
        a_xx_MHz, a_yy_MHz, _ = self.hyperfine_MHz
        if g_xx != g_yy or a_xx_MHz != a_yy_MHz:
            return 2
        if g_xx > 0:
            return 1
        return 0


_G_TEMPO = (2.00909, 2.00621, 2.00222)  # in methanol: Lebedev (1992), as tabulated in DNPLab
_A_TEMPO_MHZ = (20.2, 20.2, 102.1)
_15N_OVER_14N = 1.4028  # EasySpin's table of isotopes
_A_15N_MHZ = tuple(_15N_OVER_14N * coupling for coupling in _A_TEMPO_MHZ)

LABELS = {
    "ideal": Label((0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 1),
    "nitroxide": Label(_G_TEMPO, _A_TEMPO_MHZ, 3),
    "nitroxide_15N": Label(_G_TEMPO, _A_15N_MHZ, 2),  # type: ignore[arg-type]
    "trityl": Label((2.00319, 2.00319, 2.00258), (0.0, 0.0, 0.0), 1),  # Spinach's examples
}


def _usual_g_and_a(spin_label: str) -> dict[str, float]:
    """The six principal values by name, as `LABELS` has them."""
    label = LABELS[spin_label]
    return dict(zip(G_AND_A, label.g + label.hyperfine_MHz, strict=True))


def g_and_a(experiment: Experiment) -> dict[str, float]:
    """The six principal values by name: the experiment's own, or else its `spin_label`'s."""
    usual = _usual_g_and_a(experiment.spin_label)
    return {name: getattr(experiment, name) or usual[name] for name in G_AND_A}


def label_of(experiment: Experiment) -> Label:
    """The label that `experiment` names, with any values of its own."""
    values = g_and_a(experiment)
    _check_g_and_a(values, experiment.spin_label)

    g_xx, g_yy, g_zz, a_xx_MHz, a_yy_MHz, a_zz_MHz = values.values()
    lines = LABELS[experiment.spin_label].lines
    return Label((g_xx, g_yy, g_zz), (a_xx_MHz, a_yy_MHz, a_zz_MHz), lines)


def _check_g_and_a(values: dict[str, float], spin_label: str) -> None:
    """Refuse a value that this kind of label does not have, and a g far from the usual one."""
    for name, usual in _usual_g_and_a(spin_label).items():
        if values[name] and not usual:
            raise InputError(
                f"spin_label {spin_label!r} has no {name}. Leave that out, or set "
                "spin_label to nitroxide or nitroxide_15N."
            )
        if name.startswith("g") and abs(values[name] - usual) > _MOST_G_SHIFT:
            raise InputError(
                f"{name} = {values[name]:g} is no organic radical's. Give the whole g factor, "
                f"within {_MOST_G_SHIFT} of {usual}."
            )


# Their lines


@compiled
def line_offsets_mT(label: Label, f_mw_GHz: float, orientation: Array) -> Array:
    """How far below an ideal spin's field each line lies; it adds that to the resonance offset.

    `orientation` is cos²θ and cos²φ. Any that it leaves out are taken to be zero.
    """
    if not label.g[0]:  # an ideal spin
        return np.zeros(1)

    # The squares of n's three components.
    polar = orientation[0] if orientation.size > 0 else 0.0
    azimuth = orientation[1] if orientation.size > 1 else 0.0
    n_squared = ((1 - polar) * azimuth, (1 - polar) * (1 - azimuth), polar)

    g_squared = 0.0  # |g·n|²
    ag_squared_MHz2 = 0.0  # |A·g·n|²
    for axis in range(3):
        g_squared += n_squared[axis] * label.g[axis] ** 2
        ag_squared_MHz2 += n_squared[axis] * (label.g[axis] * label.hyperfine_MHz[axis]) ** 2
    g = math.sqrt(g_squared)
    a_MHz = math.sqrt(max(ag_squared_MHz2, 0.0) / g_squared)

    ideal_mT = f_mw_GHz / GAMMA_GHZ_PER_MT
    offsets_mT = np.empty(label.lines)
    for line in range(label.lines):
        m = (label.lines - 1) / 2 - line  # the nucleus's quantum number
        field_mT = (1e3 * f_mw_GHz - m * a_MHz) / (BOHR_MHZ_PER_MT * g)
        offsets_mT[line] = ideal_mT - field_mT
    return offsets_mT


def offsets_of(orientations: Array, experiment: Experiment) -> Array:
    """`line_offsets_mT` (n, lines) for each of n orientations."""
    label = label_of(experiment)
    rows = np.array(orientations, float, order="C")  # of one type, so the loop is compiled once
    offsets_mT = [line_offsets_mT(label, experiment.f_mw_GHz, row) for row in rows]
    return np.reshape(offsets_mT, (len(rows), label.lines))


def offset_range_mT(experiment: Experiment) -> tuple[float, float]:
    """The least and the greatest of `line_offsets_mT`, over all orientations."""
    along_x_y_and_z = np.array([[0.0, 1.0], [0.0, 0.0], [1.0, 0.0]])
    offsets_mT = offsets_of(along_x_y_and_z, experiment)
    return float(offsets_mT.min()), float(offsets_mT.max())


def resonance_fields_mT(orientations_deg: ArrayLike, experiment: Experiment) -> Array:
    """The fields (n, lines) at which labels are in resonance, ascending; θ and φ are (n, 2)."""
    orientations = squared_cosines(np.reshape(orientations_deg, (-1, 2)))
    return resonance_field_mT(experiment) - offsets_of(orientations, experiment)


def at_frequency(experiment: Experiment, f_mw_GHz: float) -> Experiment:
    """The experiment at another frequency, with the field that keeps the rings' typical size."""
    retuned = experiment.settled().replace(f_mw_GHz=f_mw_GHz)
    b_ext_mT = experiment.b_ext_mT + _typical_field_mT(retuned) - _typical_field_mT(experiment)
    return retuned.replace(b_ext_mT=round(b_ext_mT, 1))


def _typical_field_mT(experiment: Experiment) -> float:
    """The mean field of the lines of a label that has the mean orientation."""
    offsets_mT = offsets_of(np.array([[_MEAN_POLAR, _MEAN_AZIMUTH]]), experiment)
    return resonance_field_mT(experiment) - float(offsets_mT.mean())


# Their orientations


def squared_cosines(orientations_deg: Array) -> Array:
    """θ and φ as spinlib holds them."""
    return np.cos(np.radians(orientations_deg)) ** 2


def degrees(orientations: Array) -> Array:
    """The inverse of `squared_cosines`, from 0 to 90°. No spectrum tells the octants apart."""
    return np.degrees(np.arccos(np.sqrt(orientations)))


def random_orientations_deg(count: int, seed: int) -> Array:
    """θ and φ (count, 2) of labels that point in every direction alike."""
    uniform = random_stream(seed, "orientations").random((count, 2))
    theta_deg = np.degrees(np.arccos(uniform[:, 0]))
    phi_deg = 90 * uniform[:, 1]
    return np.c_[theta_deg, phi_deg]


def evenly_split(experiment: Experiment, count: int) -> Array:
    """`count` orientations, whose splittings run from the least to the greatest in even steps.

    A label with one line has no splitting, and gets only the mean orientation.
    """
    label = label_of(experiment)
    if label.lines == 1:
        mean_orientation = np.array([[_MEAN_POLAR, _MEAN_AZIMUTH]])
        return mean_orientation[:, : label.angles]

    # Tabulate the splitting, from the first line to the last, against cos²θ.
    polars = np.linspace(0, 1, 41) ** 2
    offsets_mT = offsets_of(_at_mean_azimuth(polars), experiment)
    splittings_mT = np.ptp(offsets_mT, axis=1)

    # Read that table backwards.
    wanted_mT = np.linspace(splittings_mT.min(), splittings_mT.max(), count)
    rising = splittings_mT.argsort()
    chosen_polars = np.interp(wanted_mT, splittings_mT[rising], polars[rising])
    return _at_mean_azimuth(chosen_polars)[:, : label.angles]


def _at_mean_azimuth(polars: Array) -> Array:
    return np.c_[polars, np.full(polars.size, _MEAN_AZIMUTH)]


def oriented(
    spins_nm: Array, orientations_deg: ArrayLike | None, experiment: Experiment, seed: int = 0
) -> Array:
    """Rows of x, y, z and the label's angles. An angle that is None or NaN is drawn from `seed`."""
    angles = label_of(experiment).angles
    if not angles:
        return spins_nm

    chosen_deg = random_orientations_deg(len(spins_nm), seed)
    if orientations_deg is not None:
        given_deg = _as_orientations_deg(orientations_deg, len(spins_nm))
        chosen_deg = np.where(np.isfinite(given_deg), given_deg, chosen_deg)
    return np.c_[spins_nm, squared_cosines(chosen_deg)[:, :angles]]


def _as_orientations_deg(given: ArrayLike, count: int) -> Array:
    try:
        return np.array(given, float).reshape(count, 2)
    except (TypeError, ValueError):
        raise InputError(
            f"orientations_deg must hold θ and φ for each spin: {count} rows of two numbers."
        ) from None


# Where many lines are in resonance


def largest_radii_nm(z_nm: Array, experiment: Experiment, line_mT: Values = 0.0) -> Array:
    """The larger of `ring_radii_nm` at each of many depths; 0 where there is no ring."""
    # Each row of radii is sought in one direction, along x or along y.
    directions = np.vstack([side * np.eye(2) for side in sides(experiment)])
    x_share = directions[:, :1]
    y_share = directions[:, 1:]

    def offsets_at_mT(radii_nm: Array) -> Array:
        return offset_mT(radii_nm * x_share, radii_nm * y_share, z_nm, experiment) + line_mT

    radii_nm = _bisect(offsets_at_mT, np.zeros((len(directions), z_nm.size)))
    return np.where(radii_nm < _NO_ROOT_NM, radii_nm, 0).max(axis=0)


def depths_at_nm(xy_nm: Array, offsets_mT: Array, experiment: Experiment) -> Array:
    """z of spins at x = y = `xy_nm` that have these offsets."""

    def excess_mT(z_nm: Array) -> Array:
        return offset_mT(xy_nm, xy_nm, z_nm, experiment) - offsets_mT

    just_below_tip_nm = np.full(xy_nm.shape, -0.98 * experiment.height_nm)
    z_nm = _bisect(excess_mT, just_below_tip_nm)
    if (z_nm == just_below_tip_nm).any() or z_nm.max() > _NO_ROOT_NM:
        raise InputError("No depth below the tip would then give these rings.")
    return z_nm


def _bisect(falling: Callable[[Array], Array], low_nm: Array) -> Array:
    """Where each of many falling functions crosses zero, beyond `low_nm`.

    One that does not cross within `_SEARCHED_NM` gives the end of that range nearer to its root.
    """
    high_nm = low_nm + _SEARCHED_NM
    for _ in range(_HALVINGS):
        middle_nm = (low_nm + high_nm) / 2
        root_is_beyond = falling(middle_nm) > 0
        low_nm = np.where(root_is_beyond, middle_nm, low_nm)
        high_nm = np.where(root_is_beyond, high_nm, middle_nm)
    return low_nm


# Warnings


def dipolar_doubts(spins_nm: Array, experiment: Experiment) -> list[str]:
    """A sentence about real labels so close that they split each other's lines."""
    close_pairs = sorted(KDTree(spins_nm[:, :3]).query_pairs(DIPOLAR_NM))
    if experiment.spin_label == "ideal" or not close_pairs:
        return []

    names = [f"{first + 1} and {second + 1}" for first, second in close_pairs]
    return [
        f"Labels {listed(names)} are closer than {DIPOLAR_NM} nm. Their dipolar coupling splits "
        "each line by 0.5 mT or more, which no model here includes, so treat their positions and "
        "distance as rough."
    ]


def label_doubts(spins_nm: Array, experiment: Experiment) -> list[str]:
    """`doubts`, for spins of any label. Those that come without angles are given random ones."""
    spins = spins_nm
    if spins.shape[1] <= 3:
        spins = oriented(spins_nm, None, experiment)

    lines_mT = None
    if experiment.spin_label != "ideal":
        lines_mT = offsets_of(spins[:, 3:], experiment)

    return doubts(spins[:, :3], experiment, lines_mT) + dipolar_doubts(spins, experiment)
