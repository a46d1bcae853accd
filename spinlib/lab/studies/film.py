"""The signal of a film of spins as the external field is swept: p µe R W, summed over the film.

The field (z) and the swing (x) lie in the film's plane, so the film is beside the magnet, along y.
Each place answers over the few millitesla that the swing carries it through. The sum has four
steps:

1. R and W vary slowly from place to place, so they are computed only at coarse knots.
2. They are interpolated from the knots to small cells.
3. Each cell adds its share to the range of fields that it spans. That gives the whole sweep of one
   sharp line.
4. A convolution turns that into the sweep of any label and broadening.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from spinlib import spin
from spinlib.errors import InputError, check_number
from spinlib.experiment import Array, Experiment, as_experiment
from spinlib.lab.engine import labels
from spinlib.lab.engine.forward import response_of
from spinlib.lab.engine.response import Response, response_at
from spinlib.lab.running import one_thread
from spinlib.magnet import offset_mT, tip_of, weight_mT_per_nm2
from spinlib.protocol import frequency_shift_Hz

LOCK_IN_SHARE = math.sqrt(2) / math.pi
"""The RMS of the first harmonic of a square wave between 0 and 1."""

_REACH = 30  # the film ends this many times farther away than the tip is, or is long
_WINGS = 200  # a line ends at this many of its saturated half-widths
_KNOT_STEP = 0.09  # between knots, as a share of their distance from the tip
_CELLS_A_KNOT = (4, 6, 4)  # along x, y and z
_FIELD_BINS = 2**17  # many, since they must span the tip's whole field and still resolve a line
_SPECTRUM_BINS = 400  # each of which costs one interpolation of the sweep
_POWDER_ANGLES = 64  # values of θ, and as many of φ


def field_sweep_Hz(
    b_ext_mT: ArrayLike, experiment: Experiment, *, thickness_nm: float, density_per_nm3: float
) -> Array:
    """The lock-in's reading, f_c Δk / (√2 π k) in Hz RMS, at each field of `b_ext_mT`.

    The film is endless, its labels point every way alike, and ``experiment.height_nm`` is the gap
    between it and the tip. The experiment's own ``b_ext_mT`` plays no part. The microwaves are
    taken to be switched on and off slowly compared with T1.
    """
    experiment = as_experiment(experiment)
    thickness_nm = check_number("thickness_nm", thickness_nm, 0)
    density_per_nm3 = check_number("density_per_nm3", density_per_nm3, 0, 100)
    fields_mT = _as_fields_mT(b_ext_mT)
    if experiment.tip not in ("sphere", "nanorod"):
        raise InputError(
            "A film feels the tip's field at every distance, and is summed over one quarter. So it "
            "needs tip = sphere or nanorod: state the one that is nearest to your own."
        )

    resonance_mT = spin.resonance_field_mT(experiment)
    sharp = experiment.replace(b_ext_mT=resonance_mT, spin_label="ideal", broadening_mT=0)
    with one_thread():
        swept_mT, area = _sharp_sweep(sharp, thickness_nm)

    # Convolve with the spectrum, by parts: the area under the sharp sweep, at each step of the
    # spectrum's histogram, times the fall at that step.
    edges_mT, shares = spectrum(experiment)
    shares_per_mT = shares / np.diff(edges_mT)
    falls_per_mT = -np.diff(shares_per_mT, prepend=0, append=0)
    integral = np.zeros(fields_mT.shape)  # ∫ R W dV
    for fall_per_mT, edge_mT in zip(falls_per_mT, edges_mT, strict=True):
        integral += fall_per_mT * np.interp(fields_mT - resonance_mT + edge_mT, swept_mT, area)

    dk_aN_per_nm = density_per_nm3 * spin.moment_aN_nm_per_mT(experiment) * integral
    return np.asarray(LOCK_IN_SHARE * frequency_shift_Hz(dk_aN_per_nm, experiment))


def _as_fields_mT(b_ext_mT: ArrayLike) -> Array:
    refusal = "b_ext_mT must be a finite field in mT, or an array of them."
    try:
        fields_mT = np.asarray(b_ext_mT, float)
    except (TypeError, ValueError):
        raise InputError(refusal) from None
    if not np.isfinite(fields_mT).all():
        raise InputError(refusal)
    return fields_mT


def spectrum(experiment: Experiment) -> tuple[Array, Array]:
    """The broadened powder pattern, as a histogram of `labels.line_offsets_mT`.

    Returns the edges of the bins in mT, and each bin's share of the lines.
    """
    # Directions cover the sphere evenly if cos θ and φ are evenly spaced.
    evenly = (np.arange(_POWDER_ANGLES) + 0.5) / _POWDER_ANGLES
    cos_theta, cos_phi = np.meshgrid(evenly, np.cos(np.pi / 2 * evenly))
    orientations = np.c_[cos_theta.ravel(), cos_phi.ravel()] ** 2
    offsets_mT = labels.offsets_of(orientations, experiment)

    margin_mT = 5 * experiment.broadening_mT + 1e-3  # so that even one sharp line has a span
    span_mT = (offsets_mT.min() - margin_mT, offsets_mT.max() + margin_mT)
    counts, edges_mT = np.histogram(offsets_mT, _SPECTRUM_BINS, span_mT)

    bin_mT = edges_mT[1] - edges_mT[0]
    sigma_bins = max(experiment.broadening_mT / bin_mT, 0.01)  # The filter cannot take a zero.
    return edges_mT, gaussian_filter1d(counts / counts.sum(), sigma_bins)


# Knots and cells


class _Knots(NamedTuple):
    """Places in one quarter of the film, as arrays [along x, along y, along z]."""

    x_nm: Array
    y_nm: Array
    z_nm: Array
    volume_nm3: Array
    """What each stands for, in all four quarters together."""


def _knots(experiment: Experiment, thickness_nm: float) -> _Knots:
    """Knots that crowd where the field changes fastest: at the swing's end, and the magnet's."""
    # The field changes on the scale of the distance from the magnet's core. That is the centre of
    # a sphere, and what is left of any magnet if its least half-size is pared from every side.
    half_sizes_nm = np.array(tip_of(experiment).half_sizes_nm)
    core_nm = half_sizes_nm - half_sizes_nm.min()
    nearest_nm = half_sizes_nm.min() + experiment.height_nm

    # The film's layers are evenly spaced in the logarithm of that distance.
    depth_nm = min(thickness_nm, _REACH * (nearest_nm + core_nm.max()))
    log_span = math.log1p(depth_nm / nearest_nm)
    layer_count = max(math.ceil(log_span / _KNOT_STEP) + 1, 3)
    logs, log_step = np.linspace(0, log_span, layer_count, retstep=True)
    away_nm = nearest_nm * np.exp(logs)
    y_nm = core_nm[1] + away_nm
    dy_nm = away_nm * log_step

    x_nm, dx_nm = _along_layers(core_nm[0] + experiment.amplitude_nm, away_nm, core_nm.max())
    z_nm, dz_nm = _along_layers(core_nm[2], away_nm, core_nm.max())
    z_nm = z_nm - half_sizes_nm[2] - experiment.height_nm  # as maps measure it, not from the centre

    volume_nm3 = 4 * dx_nm[:, :, None] * dy_nm[:, None] * dz_nm.T
    x_nm, y_nm, z_nm = np.broadcast_arrays(x_nm[:, :, None], y_nm[:, None], z_nm.T)
    return _Knots(x_nm, y_nm, z_nm, volume_nm3)


def _along_layers(focus_nm: float, away_nm: Array, core_nm: float) -> tuple[Array, Array]:
    """Places [knot, layer] from zero to the film's end, and the length that each stands for.

    A place is focus + away · sinh(sinh(u)), for evenly spaced u. So knots are closest at the focus,
    and part very fast far from it. `away_nm` is each layer's distance from the magnet's core, and
    `core_nm` is the core's greatest half-size.
    """
    first_u = np.arcsinh(np.arcsinh(-focus_nm / away_nm))
    last_u = np.arcsinh(np.arcsinh(_REACH * (1 + core_nm / away_nm)))
    count = math.ceil(np.max(last_u - first_u) / _KNOT_STEP) + 1
    u, du = np.linspace(first_u, last_u, count, retstep=True)

    places_nm = focus_nm + away_nm * np.sinh(np.sinh(u))
    lengths_nm = away_nm * np.cosh(np.sinh(u)) * np.cosh(u) * du
    return places_nm, lengths_nm


@lru_cache(maxsize=32)
def _spline(points: int, parts: int) -> Array:
    """The matrix from values at even points to those at the middles of each interval's parts."""
    middles = (np.arange((points - 1) * parts) + 0.5) / parts
    return CubicSpline(np.arange(points), np.eye(points))(middles)


def _in_cells(at_knots: Array) -> Array:
    """Values at the knots, interpolated to the middles of the cells. Single precision is faster."""
    along_x, along_y, along_z = (
        _spline(knots, cells).astype(np.float32)
        for knots, cells in zip(at_knots.shape, _CELLS_A_KNOT, strict=True)
    )
    fine_in_x = np.tensordot(along_x, at_knots.astype(np.float32), 1)
    return along_y @ fine_in_x @ along_z.T


# The line of each knot


class _Sampling(NamedTuple):
    """R is computed at so many `points` of a stretch, and interpolated to `parts` between two."""

    points: int
    parts: int


def _through_resonance(experiment: Experiment, knots: _Knots) -> tuple[Array, Array]:
    """Each knot's own line: rising values of B_res - B_ext, and R between each and the next.

    They run through three stretches: one wing, the range of the tip's field during a burst, and the
    other wing. Both arrays have the knots' axes after their first.
    """
    response = response_of(experiment)
    met_mT = _tip_fields_mT(experiment, knots, response)
    low_mT = met_mT.min(axis=0)
    high_mT = met_mT.max(axis=0)

    _, saturated_mT = spin.saturation_line(experiment)
    widest_mT = max(response.linewidth_mT, saturated_mT)
    reach = math.asinh(_WINGS * widest_mT / response.linewidth_mT)
    wing, swept = _samplings(experiment, response, widest_mT, float(np.ptp(met_mT)))

    # As u runs evenly from 0 to 1, each of these crowds towards the ends of the burst's range.
    def low_wing_mT(u: float) -> Array:
        return low_mT - response.linewidth_mT * math.sinh(reach * (1 - u))

    def swept_mT(u: float) -> Array:
        return low_mT + (high_mT - low_mT) * math.sin(math.pi / 2 * u) ** 2

    def high_wing_mT(u: float) -> Array:
        return high_mT + response.linewidth_mT * math.sinh(reach * u)

    edges_mT = [low_wing_mT(0)]
    responses = []
    for stretch_mT, sampling in ((low_wing_mT, wing), (swept_mT, swept), (high_wing_mT, wing)):
        in_parts = _response_along(stretch_mT, sampling, met_mT, response)
        responses.append(in_parts)
        part_count = len(in_parts)
        edges_mT += [stretch_mT(part / part_count) for part in range(1, part_count + 1)]
    return np.array(edges_mT, float), np.concatenate(responses).reshape(-1, *knots.x_nm.shape)


def _tip_fields_mT(experiment: Experiment, knots: _Knots, response: Response) -> Array:
    """The tip's field at each knot, at those times of a burst that the response needs.

    It is the same as the offset, because the experiment has B_ext = B_res.
    """
    fields_mT = [
        offset_mT(knots.x_nm - shift_nm, knots.y_nm, knots.z_nm, experiment)
        for shift_nm in response.shifts_nm
    ]
    met_mT = np.array(fields_mT, np.float32)
    if response.extremes:
        return np.array([met_mT.min(axis=0), met_mT.max(axis=0)])
    return met_mT


def _samplings(
    experiment: Experiment, response: Response, widest_mT: float, tip_range_mT: float
) -> tuple[_Sampling, _Sampling]:
    """How finely to sample a wing, and how finely the range that a burst sweeps."""
    # The steps of a line's wings would show if it were nearly as wide as the tip's field.
    finer = round(min(50 * widest_mT / tip_range_mT, 24))

    # Under the Bloch equations, a burst that is over within a few T2 leaves fringes on the line.
    has_fringes = not response.extremes and experiment.burst_us < 5 * experiment.t2_us
    if has_fringes:
        wing = _Sampling(points=161, parts=1 + finer // 6)
        swept = _Sampling(points=61, parts=1)
    else:
        wing = _Sampling(points=11 + finer, parts=2 + finer)
        swept = _Sampling(points=21, parts=2)
    return wing, swept


def _response_along(
    stretch_mT: Callable[[float], Array], sampling: _Sampling, met_mT: Array, response: Response
) -> Array:
    """R [part, knot] at the middle of each part of a stretch, with the knots flattened."""
    at_points = []
    for u in np.linspace(0, 1, sampling.points).tolist():
        offsets_mT = met_mT - stretch_mT(u)
        at_points.append(response_at(offsets_mT.reshape(len(met_mT), -1), response))
    return _spline(sampling.points, sampling.parts) @ at_points


# The sweep of one sharp line


@lru_cache(maxsize=32)
def _sharp_sweep(experiment: Experiment, thickness_nm: float) -> tuple[Array, Array]:
    """Values of B_ext - B_res, and the area under the sweep of ∫ R W dV up to each.

    The experiment must have ideal spins, no broadening, and B_ext = B_res.
    """
    knots = _knots(experiment, thickness_nm)
    weight = weight_mT_per_nm2(knots.x_nm, knots.y_nm, knots.z_nm, experiment)
    cell_weight = weight * knots.volume_nm3 / math.prod(_CELLS_A_KNOT)  # W dV
    edges_mT, responses = _through_resonance(experiment, knots)

    # The edges are of B_res - B_ext, so the bins run the other way.
    bins_mT, bin_mT = np.linspace(-edges_mT.max(), -edges_mT.min(), _FIELD_BINS, retstep=True)

    # Each part of each cell's line adds a box to the sweep. Only its two sides are recorded.
    rises = np.zeros(_FIELD_BINS)
    for (low_mT, high_mT), response in zip(pairwise(edges_mT), responses, strict=True):
        span_mT = _in_cells(high_mT - low_mT)
        middle_mT = -(low_mT + high_mT) / 2
        middle_bins = _in_cells((middle_mT - bins_mT[0]) / bin_mT)
        first, beyond = _bins_covered(middle_bins, span_mT / float(bin_mT))

        area = _in_cells(response * cell_weight) * span_mT
        area_a_bin = area.ravel() / (beyond - first)
        steps_up = np.bincount(first, area_a_bin, _FIELD_BINS)
        steps_down = np.bincount(beyond, area_a_bin, _FIELD_BINS)
        rises += steps_up - steps_down

    area_in_each_bin = rises.cumsum()
    return bins_mT + bin_mT, area_in_each_bin.cumsum()


def _bins_covered(middle_bins: Array, span_bins: Array) -> tuple[Array, Array]:
    """The first bin of each cell's box, and the bin after its last, both flat.

    The box has the variance of the fields within the cell. So its width adds, in quadrature, the
    span of one part of the line and the change across the cell along each axis.
    """
    across_cell_bins2 = sum(change**2 for change in np.gradient(middle_bins))
    half_bins = np.sqrt(span_bins**2 + across_cell_bins2) / 2

    first = np.clip(middle_bins - half_bins, 0, _FIELD_BINS - 2).astype(int)
    last = np.clip(middle_bins + half_bins, 0, _FIELD_BINS - 2).astype(int)
    return first.ravel(), last.ravel() + 1
