"""Chapter 1: the magnet's field, where it puts a spin in resonance, and the spin's pull on it.

x and y are the spin's, from the tip's axis. A spin at z lies a gap of ``height_nm + z`` below the
tip's surface, so negative z is nearer the tip.
"""

import hashlib
import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

import spinlib
from spinlib import charges
from spinlib.errors import InputError
from spinlib.experiment import Array, Experiment, TipTable, Values
from spinlib.spin import GAMMA_GHZ_PER_MT, resonance_field_mT

_FAR_NM = 1e8  # where no tip has any field left
_SMALL_NM = 1e-3  # a step for differences, and the least amplitude
_MAX_PHASES = 2000
_PROBES_NM = np.outer([0.3, 0.2, 1], np.geomspace(3, 3000, 10))  # x, y and gap, off every axis

TIP_SIZES = (
    "tip_radius_nm",
    "magnetisation_mT",
    "rod_x_nm",
    "rod_y_nm",
    "rod_z_nm",
    "dead_layer_nm",
)
"""With ``tip`` itself, all the parameters that a tip's class may read."""

Field = Callable[[Array, Array, Array], Array]


class Sphere:
    """The paper's tip, of radius a. Below, Z = a + gap and ρ² = x² + y².

    A dead layer leaves a smaller magnet about the same centre.
    """

    def __init__(self, experiment: Experiment) -> None:
        self.radius_nm = experiment.tip_radius_nm
        self.half_sizes_nm = (self.radius_nm,) * 3
        core_nm = self.radius_nm - experiment.dead_layer_nm
        self.strength_mT_nm3 = experiment.magnetisation_mT * core_nm**3

    def field_mT(self, x_nm: Values, y_nm: Values, gap_nm: Values) -> Array:
        """Eq. (1.2): Bz = (µ0 Ms a³ / 3) (2Z² - ρ²) / (ρ² + Z²)^(5/2)."""
        rho2 = np.square(x_nm) + np.square(y_nm)
        z2 = np.square(self.radius_nm + gap_nm)
        return self.strength_mT_nm3 / 3 * (2 * z2 - rho2) / (rho2 + z2) ** 2.5

    def gradient_mT_per_nm(self, x_nm: Values, y_nm: Values, gap_nm: Values) -> Array:
        """Gx = ∂Bz/∂x = µ0 Ms a³ x (ρ² - 4Z²) / (ρ² + Z²)^(7/2)."""
        rho2 = np.square(x_nm) + np.square(y_nm)
        z2 = np.square(self.radius_nm + gap_nm)
        return self.strength_mT_nm3 * x_nm * (rho2 - 4 * z2) / (rho2 + z2) ** 3.5


class _Corner(NamedTuple):
    """A corner of the rod, at (u, v, w) from the spin and at distance r, all in nm."""

    charge_mT: float  # ±µ0 Ms / 4π
    u: Values
    v: Values
    w: Values
    r: Array


class Nanorod:
    """The rod that the sphere stands in for: a sheet of magnetic charge at each end.

    Its field is a sum over the eight corners, each at (u, v, w) from the spin and at distance r.
    A dead layer moves the nearer sheet back from the rod's end.
    """

    def __init__(self, experiment: Experiment) -> None:
        e = experiment
        self.half_sizes_nm = (e.rod_x_nm / 2, e.rod_y_nm / 2, e.rod_z_nm / 2)
        self.ends_nm = {1: e.dead_layer_nm, -1: e.rod_z_nm}  # from the rod's end to each sheet
        self.charge_mT = e.magnetisation_mT / (4 * np.pi)

    def _corners(self, x_nm: Values, y_nm: Values, gap_nm: Values) -> Iterator[_Corner]:
        half_x_nm, half_y_nm, _ = self.half_sizes_nm
        for side_x, side_y, end in product((1, -1), repeat=3):
            u = x_nm + side_x * half_x_nm
            v = y_nm + side_y * half_y_nm
            w = gap_nm + self.ends_nm[end]
            r = np.sqrt(u * u + v * v + w * w)
            yield _Corner(side_x * side_y * end * self.charge_mT, u, v, w, r)

    def field_mT(self, x_nm: Values, y_nm: Values, gap_nm: Values) -> Array:
        """Bz = (µ0 Ms / 4π) Σ ± arctan(uv / wr)."""
        corners = self._corners(x_nm, y_nm, gap_nm)
        terms = (charge * np.arctan2(u * v, w * r) for charge, u, v, w, r in corners)
        return np.asarray(sum(terms))

    def gradient_mT_per_nm(self, x_nm: Values, y_nm: Values, gap_nm: Values) -> Array:
        """Gx = (µ0 Ms / 4π) Σ ± vw / (r (u² + w²))."""
        corners = self._corners(x_nm, y_nm, gap_nm)
        terms = (charge * v * w / (r * (u * u + w * w)) for charge, u, v, w, r in corners)
        return np.asarray(sum(terms))


class OwnTip:
    """A tip that is known only by its field. See `add_tip`."""

    half_sizes_nm = (math.inf,) * 3

    def __init__(self, field_mT: Field) -> None:
        self._field_mT = field_mT

    def field_mT(self, x_nm: Values, y_nm: Values, gap_nm: Values) -> Array:
        """Bz, by the function that was given."""
        return np.asarray(self._field_mT(*np.broadcast_arrays(x_nm, y_nm, gap_nm)), float)

    def gradient_mT_per_nm(self, x_nm: Values, y_nm: Values, gap_nm: Values) -> Array:
        """Gx, by a central difference."""
        ahead_mT = self.field_mT(x_nm + _SMALL_NM, y_nm, gap_nm)
        behind_mT = self.field_mT(x_nm - _SMALL_NM, y_nm, gap_nm)
        return (ahead_mT - behind_mT) / (2 * _SMALL_NM)


class TableTip:
    """A tip that is known by a table of its field, through the charges that were fitted to that."""

    half_sizes_nm = (math.inf,) * 3

    def __init__(self, table: TipTable) -> None:
        rows = np.array(table)
        self.low_nm, self.high_nm = rows[:2, :3]  # the table's corners: x, y and the gap
        self._charges = rows[2:]

    def field_mT(self, x_nm: Values, y_nm: Values, gap_nm: Values) -> Array:
        """Bz, of the charges."""
        return self._at(charges.field_mT, x_nm, y_nm, gap_nm)

    def gradient_mT_per_nm(self, x_nm: Values, y_nm: Values, gap_nm: Values) -> Array:
        """Gx, of the charges."""
        return self._at(charges.gradient_mT_per_nm, x_nm, y_nm, gap_nm)

    def _at(self, of_charges: Callable[[Array, Array], Array], *axes_nm: Values) -> Array:
        places_nm = np.stack(np.broadcast_arrays(*axes_nm), axis=-1)
        values = of_charges(places_nm.reshape(-1, 3), self._charges)
        return values.reshape(places_nm.shape[:-1])


_table_tip = lru_cache(maxsize=8)(TableTip)

TIPS: dict[str, Any] = {"nanorod": Nanorod, "sphere": Sphere}
"""For each name that ``Experiment.tip`` may have, what makes the tip from an experiment."""


def add_tip(field_mT: Field) -> str:
    """Make a tip from a function, and return its name for ``Experiment(tip=...)``.

    ``field_mT(x_nm, y_nm, gap_nm)`` takes arrays of one shape, and gives Bz at (x, y) from the
    tip's axis and that far below its surface. It must fall to zero far away. The name follows from
    the field, so call this again with the same function before opening a file that names the tip.
    """
    tip = OwnTip(field_mT)
    samples_mT = tip.field_mT(*_PROBES_NM)
    if samples_mT.shape != _PROBES_NM[0].shape or not np.isfinite(samples_mT).all():
        raise InputError("The tip's function must give one finite field, in mT, for each place.")

    digits = " ".join(f"{sample_mT:.7g}" for sample_mT in samples_mT)
    name = f"own_{hashlib.sha256(digits.encode()).hexdigest()[:8]}"
    TIPS[name] = lambda experiment: tip
    return name


def tip_of(experiment: Experiment) -> Sphere | Nanorod | OwnTip | TableTip:
    """The magnet that `experiment` names."""
    if isinstance(experiment.tip, TipTable):
        return _table_tip(experiment.tip)
    return TIPS[experiment.tip](experiment)


def geometry(experiment: Experiment) -> Experiment:
    """With only what sets the tip's field and W, so that many settings can share work on those."""
    names = ("tip", *TIP_SIZES, "height_nm", "amplitude_nm")
    return Experiment(**{name: getattr(experiment, name) for name in names})


@lru_cache(maxsize=256)
def is_even(experiment: Experiment) -> bool:
    """Whether the tip's field is the same at ±x and at ±y, which makes it faster to draw."""
    x_nm, y_nm, gap_nm = _PROBES_NM
    mirrored_nm = np.outer([1, -1, 1], x_nm), np.outer([1, 1, -1], y_nm)
    fields_mT = tip_of(experiment).field_mT(*mirrored_nm, gap_nm)
    return bool(np.ptp(fields_mT, axis=0).max() < 1e-6)


def sides(experiment: Experiment) -> tuple[int, ...]:
    """The signs of x, and of y, that must be tried to see all of the tip's field."""
    return (1,) if is_even(experiment) else (1, -1)


def offset_mT(x_nm: Values, y_nm: Values, z_nm: Values, experiment: Experiment) -> Array:
    """Eq. (1.1): ΔB = B_ext + B_tip - B_res."""
    tip_mT = tip_of(experiment).field_mT(x_nm, y_nm, experiment.height_nm + z_nm)
    return tip_mT + (experiment.b_ext_mT - resonance_field_mT(experiment))


def gradients_mT_per_nm(x_nm: float, y_nm: float, z_nm: float, experiment: Experiment) -> Array:
    """The slopes of Eq. (1.1) along x, y and z, at one point."""
    along_x, along_y, along_z = _SMALL_NM * np.eye(3)
    ahead_mT = offset_mT(x_nm + along_x, y_nm + along_y, z_nm + along_z, experiment)
    behind_mT = offset_mT(x_nm - along_x, y_nm - along_y, z_nm - along_z, experiment)
    return (ahead_mT - behind_mT) / (2 * _SMALL_NM)


def weight_mT_per_nm2(x_nm: Values, y_nm: Values, z_nm: Values, experiment: Experiment) -> Array:
    """Eq. (3.3): W = (2/x0p) · mean over θ of Gx(x - x0p sin θ) sin θ, which tends to -∂²Bz/∂x²."""
    tip = tip_of(experiment)
    gap_nm = experiment.height_nm + z_nm
    amplitude_nm = max(experiment.amplitude_nm, _SMALL_NM)

    # The integrand is periodic, so the midpoint rule converges geometrically. It needs more
    # phases the closer that the spin comes to the tip, whether from below or from beside it.
    beside_nm = np.abs(y_nm) - tip.half_sizes_nm[1]
    clearance_nm = np.min(np.maximum(gap_nm, beside_nm))
    phases = min(6 + math.ceil(8 * amplitude_nm / clearance_nm), _MAX_PHASES)
    sines = np.cos(np.pi * (np.arange(phases) + 0.5) / phases)  # sin θ over half a cycle

    total = sum(
        sine * tip.gradient_mT_per_nm(x_nm - amplitude_nm * sine, y_nm, gap_nm) for sine in sines
    )
    return np.asarray(total * (2 / (amplitude_nm * phases)))


def best_amplitude_nm(experiment: Experiment) -> float:
    """The amplitude that maximises x0p · W, and so the SNR, for a spin on the axis at z = 0."""

    def loss(log_amplitude: float) -> float:
        trial = experiment.replace(amplitude_nm=math.exp(log_amplitude))
        return -trial.amplitude_nm * float(weight_mT_per_nm2(0.0, 0.0, 0.0, trial))

    least_nm = experiment.height_nm / 10
    most_nm = min(100 * experiment.height_nm, 9e3)  # within the limit on amplitude_nm
    best = minimize_scalar(loss, bounds=(math.log(least_nm), math.log(most_nm)), method="bounded")
    return math.exp(best.x)


def _root(offset: Callable[[float], Array], start_nm: float) -> float:
    """Where a falling offset crosses zero beyond `start_nm`, or NaN if it never does."""
    if not offset(start_nm) > 0 > offset(_FAR_NM):
        return math.nan
    return float(brentq(offset, start_nm, _FAR_NM, xtol=1e-10, maxiter=200))


def slice_z_nm(experiment: Experiment, line_mT: float = 0.0) -> float:
    """z of the resonant slice at its deepest, where Eq. (1.1) is zero on the axis; or NaN.

    `line_mT` is how far below an ideal spin's field the line lies.
    """

    def on_axis_mT(z_nm: Values) -> Array:
        return offset_mT(0.0, 0.0, z_nm, experiment) + line_mT

    # Under a flat magnet the field first rises with depth, so look for the last crossing.
    depths_nm = np.geomspace(_SMALL_NM, _FAR_NM, 400) - experiment.height_nm
    inside_nm = depths_nm[on_axis_mT(depths_nm) > 0]
    if not inside_nm.size:
        return math.nan
    return _root(on_axis_mT, inside_nm[-1])


def ring_radii_nm(
    z_nm: float, experiment: Experiment, line_mT: float = 0.0, side: int | None = None
) -> tuple[float, float]:
    """Where Eq. (1.1) is zero along x and along y: the ring before blur. NaN if there is none.

    Under a lopsided tip each is the larger of two, unless the spin is on one `side`, 1 or -1.
    """
    if side is None:
        each_nm = [ring_radii_nm(z_nm, experiment, line_mT, one) for one in sides(experiment)]
        along_x_nm, along_y_nm = np.max(each_nm, axis=0).tolist()
        return along_x_nm, along_y_nm

    along_x_nm = _root(lambda x_nm: offset_mT(side * x_nm, 0.0, z_nm, experiment) + line_mT, 0.0)
    along_y_nm = _root(lambda y_nm: offset_mT(0.0, side * y_nm, z_nm, experiment) + line_mT, 0.0)
    return along_x_nm, along_y_nm


def beyond_reach(spins_nm: Array, experiment: Experiment) -> str:
    """A sentence on what the tip's table lacks, for the rings of these spins; or else ""."""
    tip = tip_of(experiment)
    if not isinstance(tip, TableTip) or not len(spins_nm):
        return ""

    e = experiment
    nearest_nm = spins_nm[:, 2].min() - e.height_step_nm / 2
    deepest_nm = spins_nm[:, 2].max() + e.height_step_nm / 2
    low_nm = np.array([0, 0, e.height_nm + nearest_nm])
    high_nm = np.array([0, 0, e.height_nm + deepest_nm])

    # The largest ring is the nearest spin's. Beyond the table's gaps, its size is not known.
    if tip.low_nm[2] <= low_nm[2]:
        line_mT = _lines_mT(e).max()
        low_nm[:2] = -np.nan_to_num(ring_radii_nm(nearest_nm, e, line_mT, side=-1))
        high_nm[:2] = np.nan_to_num(ring_radii_nm(nearest_nm, e, line_mT, side=1))
    low_nm[0] -= e.amplitude_nm
    high_nm[0] += e.amplitude_nm

    needs = (
        ("x", "the rings and the swing", "lower amplitude_nm"),
        ("y", "the rings", "put the slice's end nearer the spins"),
        ("the gap", "the spins", "change height_nm"),
    )
    for axis in (2, 0, 1):
        name, needers, other_fix = needs[axis]
        if low_nm[axis] < tip.low_nm[axis] or high_nm[axis] > tip.high_nm[axis]:
            return (
                f"The tip's table has {name} from {tip.low_nm[axis]:g} to {tip.high_nm[axis]:g} "
                f"nm, but {needers} need {low_nm[axis]:z.1f} to {high_nm[axis]:z.1f} nm. Export a "
                f"larger table, or {other_fix}."
            )
    return ""


def check_reach(spins_nm: Array, experiment: Experiment) -> None:
    """Refuse spins whose rings need the tip's field where its table does not give it."""
    if lack := beyond_reach(spins_nm, experiment):
        raise InputError(lack)


def tuned(
    experiment: Experiment,
    slice_at_z_nm: float = 0.0,
    by: str = "frequency",
    of_label: bool = False,
) -> Experiment:
    """The experiment with the "frequency" or the "field" that puts the slice's end at a given z.

    That is an ideal spin's slice, or if it is `of_label`, that of the middle of a label's spectrum.
    """
    e = experiment.settled()
    excess_mT = float(offset_mT(0.0, 0.0, slice_at_z_nm, e))

    if by == "frequency":
        # A label's spectrum moves with the frequency, so tune for an ideal spin first.
        e = e.replace(f_mw_GHz=e.f_mw_GHz + GAMMA_GHZ_PER_MT * excess_mT)
        if of_label:
            e = e.replace(f_mw_GHz=e.f_mw_GHz + GAMMA_GHZ_PER_MT * float(_lines_mT(e).mean()))
        return e

    if of_label:
        excess_mT += float(_lines_mT(e).mean())
    if excess_mT > e.b_ext_mT:
        raise InputError(
            f"At height_nm = {e.height_nm:g} the tip's own field is above resonance, so no "
            "b_ext_mT puts the slice on the sample. Raise f_mw_GHz or height_nm."
        )
    return e.replace(b_ext_mT=e.b_ext_mT - excess_mT)


def _lines_mT(experiment: Experiment) -> Array:
    """How far below an ideal spin's field the two ends of the label's spectrum lie."""
    if experiment.spin_label == "ideal":
        return np.zeros(2)
    return np.array(spinlib.laboratory("A real label").offset_range_mT(experiment))


@lru_cache(maxsize=256)
def falls_away(experiment: Experiment, gap_nm: float) -> bool:
    """Whether the offset only falls as the tip moves away along x, wherever it is near zero.

    It does not under a flat or a lopsided magnet, or where the slice lies in the reversed field.
    """
    if resonance_field_mT(experiment) <= experiment.b_ext_mT or not is_even(experiment):
        return False

    tip = tip_of(experiment)
    x_nm = gap_nm * np.geomspace(1e-2, 1e4, 120)
    y_nm = np.append(0, x_nm[::6])[:, None]
    rises = tip.gradient_mT_per_nm(x_nm, y_nm, gap_nm) > 0
    adds_to_the_field = tip.field_mT(x_nm, y_nm, gap_nm) > 1e-6
    return not (rises & adds_to_the_field).any()
