"""The signal of a film of spins as the external field is swept: p µe R W, summed over the film.

The field (z) and the swing (x) lie in the film's plane, so the film is beside the magnet, along y.
Each place answers over the few millitesla that the swing carries it through. Its R and W vary
slowly from place to place, so they are computed at coarse knots and interpolated to small cells.
Each cell then adds its share to the range of fields that it spans. That gives the whole sweep of
one sharp line, which a convolution turns into that of any label and broadening.
"""

import math
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from spinlib import spin
from spinlib.errors import InputError, check_number
from spinlib.experiment import Array, Experiment, as_experiment
from spinlib.lab.engine import labels
from spinlib.lab.engine.forward import response_of
from spinlib.lab.engine.response import response_at
from spinlib.lab.running import one_thread
from spinlib.magnet import offset_mT, tip_of, weight_mT_per_nm2
from spinlib.protocol import frequency_shift_Hz

LOCK_IN_SHARE = math.sqrt(2) / math.pi
"""The RMS of the first harmonic of a square wave between 0 and 1."""

_REACH = 30  # the film ends this many times farther away than the tip is, or is long
_WINGS = 200  # a line ends at this many of its saturated half-widths
_KNOT_STEP = 0.09  # between knots, as a share of their distance from the tip
_CELLS_A_KNOT = (4, 6, 4)  # along x, y and z
_FIELD_BINS, _SPECTRUM_BINS, _POWDER_ANGLES = 2**17, 400, 64


def field_sweep_Hz(
    b_ext_mT: ArrayLike, experiment: Experiment, *, thickness_nm: float, density_per_nm3: float
) -> Array:
    """The lock-in's reading, f_c Δk / (√2 π k) in Hz RMS, at each field of `b_ext_mT`.

    The film is endless, its labels point every way alike, and ``experiment.height_nm`` is the gap
    between it and the tip. The experiment's own ``b_ext_mT`` plays no part. The microwaves are
    taken to be switched on and off slowly compared with T1.
    """
    e = as_experiment(experiment)
    thickness_nm = check_number("thickness_nm", thickness_nm, 0)
    density_per_nm3 = check_number("density_per_nm3", density_per_nm3, 0, 100)
    try:
        fields_mT = np.asarray(b_ext_mT, float)
    except (TypeError, ValueError):
        fields_mT = np.array(math.nan)
    if not np.isfinite(fields_mT).all():
        raise InputError("b_ext_mT must be a finite field in mT, or an array of them.")
    resonance_mT = spin.resonance_field_mT(e)
    sharp = e.replace(b_ext_mT=resonance_mT, spin_label="ideal", broadening_mT=0)
    with one_thread():
        edges_mT, area = _sharp_sweep(sharp, thickness_nm)
    lines_mT, shares = spectrum(e)
    steps = -np.diff(np.r_[0, shares / np.diff(lines_mT), 0])  # the convolution, by parts
    total = sum(
        step * np.interp(fields_mT - resonance_mT + line_mT, edges_mT, area)
        for step, line_mT in zip(steps, lines_mT, strict=True)
    )
    dk_aN_per_nm = density_per_nm3 * spin.moment_aN_nm_per_mT(e) * total
    return np.asarray(LOCK_IN_SHARE * frequency_shift_Hz(dk_aN_per_nm, e))


def spectrum(experiment: Experiment) -> tuple[Array, Array]:
    """The broadened powder pattern: edges of bins of `labels.line_offsets_mT`, and their shares."""
    even = (np.arange(_POWDER_ANGLES) + 0.5) / _POWDER_ANGLES
    orientations = np.stack(np.meshgrid(even, np.cos(np.pi / 2 * even)), axis=-1) ** 2
    offsets_mT = labels.offsets_of(orientations.reshape(-1, 2), experiment)
    margin_mT = 5 * experiment.broadening_mT + 1e-3
    span_mT = offsets_mT.min() - margin_mT, offsets_mT.max() + margin_mT
    counts, edges_mT = np.histogram(offsets_mT, _SPECTRUM_BINS, span_mT)
    sigma = max(experiment.broadening_mT / (edges_mT[1] - edges_mT[0]), 0.01)
    return edges_mT, gaussian_filter1d(counts / counts.sum(), sigma)


def _knots(e: Experiment, thickness_nm: float) -> tuple[Array, Array, Array, Array]:
    """x, y and z of knots in one quarter of the film, and the volume that each stands for.

    They crowd where the field changes fastest: at the swing's end, and beside the magnet's end.
    """
    half_nm = np.array(tip_of(e).half_sizes_nm)
    core_nm = half_nm - half_nm.min()  # a sphere's field comes from its centre
    nearest_nm = half_nm.min() + e.height_nm
    span = math.log1p(min(thickness_nm, _REACH * (nearest_nm + core_nm.max())) / nearest_nm)
    logs, step = np.linspace(0, span, max(math.ceil(span / _KNOT_STEP) + 1, 3), retstep=True)
    away_nm = nearest_nm * np.exp(logs)

    def outwards(focus_nm: float) -> tuple[Array, Array]:
        ends = np.array([-focus_nm / away_nm, _REACH * (1 + core_nm.max() / away_nm)])
        first, last = np.arcsinh(np.arcsinh(ends))
        count = math.ceil(np.max(last - first) / _KNOT_STEP) + 1
        u, du = np.linspace(first, last, count, retstep=True)
        slope_nm = away_nm * np.cosh(np.sinh(u)) * np.cosh(u) * du
        return focus_nm + away_nm * np.sinh(np.sinh(u)), slope_nm

    (x_nm, dx_nm), (z_nm, dz_nm) = outwards(core_nm[0] + e.amplitude_nm), outwards(core_nm[2])
    volume_nm3 = 4 * dx_nm[:, :, None] * (away_nm * step)[:, None] * dz_nm.T
    x, y, z = np.broadcast_arrays(x_nm[:, :, None], (core_nm[1] + away_nm)[:, None], z_nm.T)
    return x, y, z - half_nm[2] - e.height_nm, volume_nm3  # z as the maps measure it


@lru_cache(maxsize=32)
def _spline(knots: int, parts: int) -> Array:
    """The matrix that takes values at knots to the middles of so many parts of each interval."""
    middles = (np.arange((knots - 1) * parts) + 0.5) / parts
    return CubicSpline(np.arange(knots), np.eye(knots))(middles)


def _in_cells(at_knots: Array) -> Array:
    x, y, z = (_spline(*n).astype("f4") for n in zip(at_knots.shape, _CELLS_A_KNOT, strict=True))
    return y @ np.tensordot(x, at_knots.astype("f4"), 1) @ z.T


def _through_resonance(e: Experiment, x: Array, y: Array, z: Array) -> tuple[Array, Array]:
    """Each place's own line: rising values of B_res - B_ext, and R between each and the next.

    They run through one wing, the range of the tip's field during a burst, and the other wing.
    """
    response = response_of(e)
    met_mT = np.array([offset_mT(x - s, y, z, e) for s in response.shifts_nm], np.float32)
    low_mT, high_mT = met_mT.min(axis=0), met_mT.max(axis=0)
    met_mT = np.array([low_mT, high_mT]) if response.extremes else met_mT
    widest_mT = max(response.linewidth_mT, spin.saturation_line(e)[1])
    reach = math.asinh(_WINGS * widest_mT / response.linewidth_mT)
    # Knots, and parts between two. The steps of a line's wings would show if it were nearly as
    # wide as the tip's field, and a burst that is over within a few T2 leaves fringes on them.
    finer = round(min(50 * widest_mT / float(np.ptp(met_mT)), 24))
    swept, wing = (21, 2), (11 + finer, 2 + finer)
    if not response.extremes and e.burst_us < 5 * e.t2_us:
        swept, wing = (61, 1), (161, 1 + finer // 6)
    pieces = (
        lambda u: low_mT - response.linewidth_mT * math.sinh(reach * (1 - u)),
        lambda u: low_mT + (high_mT - low_mT) * math.sin(math.pi / 2 * u) ** 2,
        lambda u: high_mT + response.linewidth_mT * math.sinh(reach * u),
    )
    edges_mT, responses = [pieces[0](0)], []
    for field_mT, (knots, parts) in zip(pieces, (wing, swept, wing), strict=True):
        offsets_mT = (met_mT - field_mT(u) for u in np.linspace(0, 1, knots).tolist())
        at_knots = [response_at(each.reshape(len(each), -1), response) for each in offsets_mT]
        responses.append(between := _spline(knots, parts) @ at_knots)
        edges_mT += [field_mT(n / len(between)) for n in range(1, len(between) + 1)]
    return np.array(edges_mT, float), np.concatenate(responses).reshape(-1, *x.shape)


@lru_cache(maxsize=32)
def _sharp_sweep(e: Experiment, thickness_nm: float) -> tuple[Array, Array]:
    """Values of B_ext - B_res, and the area under ∫ R W dV up to each. `e` has B_ext = B_res."""
    x, y, z, volume_nm3 = _knots(e, thickness_nm)
    weight = weight_mT_per_nm2(x, y, z, e) * volume_nm3 / math.prod(_CELLS_A_KNOT)
    edges_mT, responses = _through_resonance(e, x, y, z)
    bins_mT, bin_mT = np.linspace(-edges_mT.max(), -edges_mT.min(), _FIELD_BINS, retstep=True)
    rises = np.zeros(_FIELD_BINS)
    for pair_mT, response in zip(pairwise(edges_mT), responses, strict=True):
        span_mT = _in_cells(pair_mT[1] - pair_mT[0])
        middle = _in_cells((-np.mean(pair_mT, axis=0) - bins_mT[0]) / bin_mT)
        # Spread each cell over bins with the variance of the fields within it.
        sideways = sum(map(np.square, np.gradient(middle)))
        half = np.sqrt((span_mT / float(bin_mT)) ** 2 + sideways) / 2
        first = np.clip(middle - half, 0, _FIELD_BINS - 2).astype(int).ravel()
        beyond = np.clip(middle + half, 0, _FIELD_BINS - 2).astype(int).ravel() + 1
        a_bin = (_in_cells(response * weight) * span_mT).ravel() / (beyond - first)
        rises += np.bincount(first, a_bin, _FIELD_BINS) - np.bincount(beyond, a_bin, _FIELD_BINS)
    return bins_mT + bin_mT, rises.cumsum().cumsum()
