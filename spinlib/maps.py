"""Chapter 3: the signal equation, Δk = p µe R W. Maps are in aN/nm, and indexed [y, x].

`signal_aN_per_nm` is the equation, and `response` is its R. `ideal_rings` gives the same numbers
far sooner, by interpolating the tip's smooth fields. The rest of the file adds rings up into maps,
and takes their slopes.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

import spinlib
from spinlib import interpolation, magnet, spin
from spinlib.experiment import Array, Experiment, Values, as_spins, pixel_axes_nm
from spinlib.protocol import half_sweep_nm, peak_speed_nm_per_us, tip_x_nm

Draw = Callable[[Array], Array]
"""A function from spins (n, 3) to their map."""

OffsetAlongX = Callable[[Values], Array]
"""The resonance offset in mT as a function of x alone, which is all that the tip's swing moves."""

FINE_STEP = 0.04  # linewidths, across which a slope is taken
_SPINS_AT_ONCE = 2  # whose maps then fit the processor's cache
_PLACES_IN_A_SWEEP = 256


# The signal equation


def signal_aN_per_nm(x_nm: Values, y_nm: Values, z_nm: Values, experiment: Experiment) -> Array:
    """Eq. (3.3): Δk from a spin at (x, y) from the tip's axis, and at depth z.

    Each is a number or an array, and the three broadcast against each other.
    """
    offset_mT = partial(magnet.offset_mT, y_nm=y_nm, z_nm=z_nm, experiment=experiment)

    p_mu_e = spin.moment_aN_nm_per_mT(experiment)
    R = response(offset_mT, x_nm, z_nm, experiment)
    W = magnet.weight_mT_per_nm2(x_nm, y_nm, z_nm, experiment)
    return p_mu_e * R * W


def response(offset_mT: OffsetAlongX, x_nm: Values, z_nm: Values, experiment: Experiment) -> Array:
    """R, from 0 down to -1: how far the bursts lower a spin's magnetisation, over a whole cycle.

    The tip moves during a burst, and the spin's offset from resonance changes as it does.
    """
    line = spin.MODELS[experiment.model]
    if line is None:  # Model "bloch" follows the spin along the tip's path.
        path_nm = _path_nm(x_nm, z_nm, experiment)
        offsets_mT = (offset_mT(x_nm - tip_nm) for tip_nm in path_nm)
        return spin.swept_response(offsets_mT, experiment.burst_us / path_nm.size, experiment)

    # Eq. (3.4): the others read a Lorentzian at the offset nearest to zero that the spin meets.
    lowest_mT, highest_mT = _offsets_met_mT(offset_mT, x_nm, z_nm, experiment)
    nearest_mT = _nearest_to_zero(lowest_mT, highest_mT)
    height, halfwidth_mT = line(experiment)
    return spin.lorentzian(nearest_mT, height, halfwidth_mT)


def _offsets_met_mT(
    offset_mT: OffsetAlongX, x_nm: Values, z_nm: Values, experiment: Experiment
) -> tuple[Array, Array]:
    """The lowest and the highest offset during a burst."""
    sweep_nm = half_sweep_nm(experiment)

    gap_nm = max(math.floor(experiment.height_nm + np.min(z_nm)), 0.1)  # rounded, to be cached
    if magnet.falls_away(experiment, gap_nm):  # on both sides alike, as it usually does
        nearest_nm = np.maximum(np.abs(x_nm) - sweep_nm, 0)
        farthest_nm = np.abs(x_nm) + sweep_nm
        return offset_mT(farthest_nm), offset_mT(nearest_nm)

    # Otherwise the extremes may lie anywhere in the sweep. One is often at its nearest to the axis.
    lowest_mT = highest_mT = offset_mT(x_nm - np.clip(x_nm, -sweep_nm, sweep_nm))
    for tip_nm in np.linspace(-sweep_nm, sweep_nm, _PLACES_IN_A_SWEEP):
        here_mT = offset_mT(x_nm - tip_nm)
        lowest_mT = np.minimum(lowest_mT, here_mT)
        highest_mT = np.maximum(highest_mT, here_mT)
    return lowest_mT, highest_mT


def _nearest_to_zero(lowest: Array, highest: Array) -> Array:
    """``np.clip(0, lowest, highest)``, which would take five times as long: a third of a map."""
    zero = np.zeros_like(lowest)
    return np.maximum(lowest, np.minimum(highest, zero))


def _path_nm(x_nm: Values, z_nm: Values, experiment: Experiment) -> Array:
    """The tip's places through a burst, in steps that resolve sweep, nutation and dephasing."""
    reach_nm = np.abs(x_nm).max() + half_sweep_nm(experiment) + 1e-3
    across_nm, spacing_nm = np.linspace(0, reach_nm, 200, retstep=True)
    on_each_side_nm = np.outer(magnet.sides(experiment), across_nm)
    offsets_mT = magnet.offset_mT(on_each_side_nm, 0.0, np.min(z_nm), experiment)
    steepest_mT_per_nm = abs(np.diff(offsets_mT)).max() / spacing_nm

    # Three steps in the time of a passage through resonance; twelve in a radian of nutation, and
    # in T2. That gives R to about 0.2%.
    chirp_per_us2 = spin.GAMMA_RAD_PER_US_MT * steepest_mT_per_nm * peak_speed_nm_per_us(experiment)
    rabi_per_us = spin.GAMMA_RAD_PER_US_MT * experiment.b1_mT
    steps_per_us = max(3 * math.sqrt(chirp_per_us2), 12 * rabi_per_us, 12 / experiment.t2_us)
    steps = max(math.ceil(experiment.burst_us * steps_per_us), 48)

    times_us = experiment.burst_us * ((np.arange(steps) + 0.5) / steps - 0.5)
    return tip_x_nm(times_us, experiment)


# Maps


def ideal_rings(spins_nm: Array, x_nm: Array, y_nm: Array, e: Experiment) -> Array:
    """Each ideal spin's map [spin, y, x], with the tip at each `x_nm` and `y_nm`.

    It is `signal_aN_per_nm` to about 0.01% of the peak.
    """
    spin_x_nm, spin_y_nm, z_nm = spins_nm.T[:, :, None, None]
    dx_nm = spin_x_nm - x_nm
    dy_nm = spin_y_nm - y_nm[:, None]

    fields = interpolation.smooth_fields(dx_nm, dy_nm, z_nm, e)
    if fields is None:
        return signal_aN_per_nm(dx_nm, dy_nm, z_nm, e)

    p_mu_e_W = fields.saturated_aN_per_nm(dx_nm)
    R = response(fields.offset_mT, dx_nm, z_nm, e)
    return p_mu_e_W * R


def drawer(experiment: Experiment, x_nm: Array, y_nm: Array, many: bool = False) -> Draw:
    """A function from spins (n, 3) to the sum of their rings on one grid.

    The laboratory's compiled engine draws real labels. Where it is installed it draws model
    "bloch" too, being faster, and from a table if it is asked for `many` maps.
    """
    engine_is_faster = spin.MODELS[experiment.model] is None and spinlib.HAS_LABORATORY
    if engine_is_faster or not experiment.has_ideal_spins:
        lab = spinlib.laboratory("A real label, or a broadened line,")
        return lab.ForwardModel(experiment, x_nm, y_nm, tabulate=many).map

    def draw(spins_nm: Array) -> Array:
        total = np.zeros((y_nm.size, x_nm.size), np.float32)
        for first in range(0, len(spins_nm), _SPINS_AT_ONCE):
            some_nm = spins_nm[first : first + _SPINS_AT_ONCE]
            for ring in ideal_rings(some_nm, x_nm, y_nm, experiment):
                total += ring
        return total

    return draw


def chain_drawer(experiment: Experiment, x_nm: Array, y_nm: Array) -> Draw:
    """`drawer` for a chain's thousands of maps, over which NumPy would take hours under "bloch".

    The engine then leaves out any fringes that are slow to draw and lost in the noise.
    """
    if spin.MODELS[experiment.model] is not None:
        return drawer(experiment, x_nm, y_nm, many=True)

    lab = spinlib.laboratory(f"A chain under model {experiment.model!r}")
    model = lab.ForwardModel(experiment, x_nm, y_nm)
    return model.for_fitting(model.noise_aN_per_nm).map


def one_map(spins_nm: ArrayLike, experiment: Experiment) -> Array:
    """`spinlib.signal_map` without a model's tables, for one map at each of many settings."""
    spins_nm = as_spins(spins_nm)
    magnet.check_reach(spins_nm, experiment)
    draw = drawer(experiment, *pixel_axes_nm(experiment))
    return np.asarray(draw(spins_nm), float)


# How a map changes as a spin moves


def sharpness_nm(experiment: Experiment, linewidth_mT: float) -> Array:
    """How far a spin moves along x, y and z before a typical ring shifts by one linewidth."""
    z_nm = float(np.nan_to_num(magnet.slice_z_nm(experiment)))
    _, _, gradient_mT_per_nm = magnet.gradients_mT_per_nm(0.0, 0.0, z_nm, experiment)
    along_z_nm = min(linewidth_mT / abs(gradient_mT_per_nm), 0.01 * experiment.height_nm)

    # On a typical ring, the field changes about four times as slowly sideways as in depth.
    return along_z_nm * np.array([4, 4, 1])


def slopes(spins_nm: Array, experiment: Experiment, linewidths: float = FINE_STEP) -> Array:
    """J of Eq. (4.3): the slope of each pixel by each coordinate, (pixels, 3n).

    The differences move a ring by so many `linewidths`; long ones see past its sharp edges.
    """
    draw = drawer(experiment, *pixel_axes_nm(experiment))
    steps_nm = linewidths * sharpness_nm(experiment, spin.linewidth_mT(experiment))

    columns = []
    for spin_nm in spins_nm:
        for step_nm, direction in zip(steps_nm, np.eye(3), strict=True):
            ahead = draw(np.array([spin_nm + step_nm * direction]))
            behind = draw(np.array([spin_nm - step_nm * direction]))
            columns.append((ahead - behind) / (2 * step_nm))
    return np.reshape(columns, (-1, experiment.pixels**2)).T.astype(float)
