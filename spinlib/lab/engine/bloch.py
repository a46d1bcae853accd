"""Set up model "bloch": the Bloch equations, with the offset moving during the burst.

The burst is centred on the zero crossing, with the tip moving towards +x. R comes in one of three
ways:

- A short burst is read from a table (`table.py`).
- Any other is integrated afresh for each ring (`passage.py`), which is far slower.
- For a fit, a long burst may be softened: broadened a little, until a table can hold it.
"""

import math

import numpy as np

from spinlib import magnet, protocol
from spinlib.experiment import Array, Experiment
from spinlib.lab.engine.labels import offset_range_mT
from spinlib.lab.engine.passage import Burst, add_passage
from spinlib.lab.engine.response import Response, response_at, response_by
from spinlib.lab.engine.table import ResponseTable, add_from_table, tabulate
from spinlib.lab.running import side_by_side
from spinlib.spin import GAMMA_RAD_PER_US_MT, exact_response, linewidth_mT

# Pieces of a burst, within each of which the offset must be a parabola in time
_PIECES_A_GAP = 8  # as the tip covers its own height, across which its field changes
_PIECES_A_CYCLE = 40  # away from the zero crossing, the tip's motion bends too
_MAX_PIECES = 128  # of those that are cut only to save steps

# Steps of a piece near resonance, which must resolve each thing that happens to the spin
_STEPS_A_PASSAGE = 1.4  # in the time of the fastest passage through resonance
_STEPS_A_RADIAN = 4  # of nutation
_STEPS_A_T2 = 12  # of dephasing
_MIN_STEPS = 24

# The margin around resonance, beyond which no steps are taken and no table is read
_MARGIN_LINEWIDTHS = 8  # at the least, to clear the line itself
_WINGS_AT_MARGIN = 0.02  # the most that the wings may be there, as a share of the peak
_RIPPLE_AT_MARGIN = 0.001  # likewise for the ripple that their closed form leaves out
_GAUSSIAN_REACH = 4  # standard deviations, beyond which the broadening is cut off

# Tables
_MIN_EXAMPLES = 20  # fewer bursts near resonance say too little of what a table must cover
_COURSE_TOLERANCE = 0.03  # linewidths by which a burst may stray from the course that is tabulated
_TABLE_BUDGET_STEPS = 6e8  # about half a second's work
_BROADENED_BUDGET_STEPS = 6e9  # more, since a broadened line is far slower still without a table
_PIECES_NEAR_RESONANCE = 3  # a guess for the budget, where the others take no steps
_BURSTS_A_TASK = 8192  # that one thread integrates at a time

# Softening
_SOFTENING = 1 / 150  # the broadening, as a share of the offsets that a burst sweeps
_MAX_SOFTENING_MT = 1
_SOFTENED_COARSER = 8.0  # a softened table has steps this many times longer,
_SOFTENED_MARGIN_MT = 3.0  # and no wider a margin than this, so that it fits the budget


def build(experiment: Experiment, nearest_z_nm: float | None) -> Response:
    """The moving-tip model. Given the least z of any spin, it is tabulated if a table will do."""
    if nearest_z_nm is not None:
        tabulated = _tabulated(experiment, nearest_z_nm, softened=False)
        if tabulated is not None:
            return tabulated

    pieces = _piece_count(experiment)
    burst = _sharp_burst(experiment, pieces)._replace(spread=_spread(experiment))
    shifts_nm = _shifts_nm(experiment, pieces)
    return response_by(add_passage, shifts_nm, _broadened_width_mT(experiment), burst=burst)


def build_softened(experiment: Experiment, nearest_z_nm: float) -> Response:
    """A long burst's response without its finest fringes, which no table could hold."""
    typical_x_nm = experiment.height_nm / 3
    met_mT = magnet.offset_mT(_shifts_nm(experiment, 1) + typical_x_nm, 0.0, 0.0, experiment)
    softening_mT = min(_SOFTENING * np.ptp(met_mT), _MAX_SOFTENING_MT)
    broader = experiment.replace(broadening_mT=max(experiment.broadening_mT, softening_mT))

    tabulated = _tabulated(broader, nearest_z_nm, softened=True)
    if tabulated is None:
        return build(experiment, nearest_z_nm)
    return tabulated


def _broadened_width_mT(experiment: Experiment) -> float:
    """The scale of the finest feature of R that the broadening leaves."""
    return math.hypot(linewidth_mT(experiment), experiment.broadening_mT)


# How a burst is integrated


def _piece_count(experiment: Experiment) -> int:
    """How many pieces the burst is cut into."""
    burst_us = experiment.burst_us
    travel_nm = protocol.peak_speed_nm_per_us(experiment) * burst_us
    for_the_field = math.ceil(travel_nm * _PIECES_A_GAP / experiment.height_nm)
    for_the_motion = math.ceil(_PIECES_A_CYCLE * burst_us / experiment.period_us)

    # Coherence dies within a piece of 2 T2, so only those of them near resonance need steps.
    to_save_steps = min(math.floor(burst_us / (2 * experiment.t2_us)), _MAX_PIECES)
    return max(for_the_field, for_the_motion, to_save_steps)


def _shifts_nm(experiment: Experiment, pieces: int) -> Array:
    """The tip's places at the ends and the middles of so many pieces, in order."""
    times_us = experiment.burst_us * np.linspace(-0.5, 0.5, 2 * pieces + 1)
    return protocol.tip_x_nm(times_us, experiment)


def _sharp_burst(experiment: Experiment, pieces: int) -> Burst:
    """How to integrate a line without broadening: how many steps a piece takes, and where."""
    passage_per_us = _passage_rate_per_us(experiment)
    rabi_per_us = GAMMA_RAD_PER_US_MT * experiment.b1_mT
    steps_per_us = max(
        _STEPS_A_PASSAGE * passage_per_us,
        _STEPS_A_RADIAN * rabi_per_us,
        _STEPS_A_T2 / experiment.t2_us,
    )
    piece_us = experiment.burst_us / pieces
    steps = max(math.ceil(steps_per_us * piece_us), _MIN_STEPS)
    coherent = piece_us < 2 * experiment.t2_us

    # The spin follows the effective field where the offset is well beyond the width of a passage,
    # B1 and the linewidth. What coherence adds to that is negligible only in the wings.
    passage_mT = passage_per_us / GAMMA_RAD_PER_US_MT
    line_mT = _MARGIN_LINEWIDTHS * linewidth_mT(experiment)
    margin_mT = max(4 * passage_mT, 12 * experiment.b1_mT, line_mT)
    if coherent or pieces == 1:
        margin_mT = max(margin_mT, _wings(experiment).margin_mT)

    return Burst(
        b1_mT=experiment.b1_mT,
        burst_us=experiment.burst_us,
        repeat_us=experiment.repeat_us,
        t1_us=experiment.t1_us,
        t2_us=experiment.t2_us,
        steps=steps,
        margin_mT=margin_mT,
        coherent=coherent,
    )


def _passage_rate_per_us(experiment: Experiment) -> float:
    """sqrt(γ Gx v): one over the time of the fastest passage through resonance, at z = 0."""
    x_nm = np.linspace(0, 4 * experiment.height_nm + experiment.tip_radius_nm, 200)
    offsets_mT = magnet.offset_mT(np.outer(magnet.sides(experiment), x_nm), 0.0, 0.0, experiment)
    steepest_mT_per_nm = np.abs(np.diff(offsets_mT)).max() / x_nm[1]
    speed_nm_per_us = protocol.peak_speed_nm_per_us(experiment)
    return math.sqrt(GAMMA_RAD_PER_US_MT * steepest_mT_per_nm * speed_nm_per_us)


def _spread(experiment: Experiment) -> Array:
    """`Burst.spread`: a Gaussian, sampled once a standard deviation or a linewidth, if finer."""
    if not experiment.broadening_mT:
        return np.array([[0.0], [1.0]])

    samples_a_sigma = max(experiment.broadening_mT / linewidth_mT(experiment), 1)
    each_side = math.ceil(_GAUSSIAN_REACH * samples_a_sigma)
    sigmas = _GAUSSIAN_REACH * np.arange(-each_side, each_side + 1) / each_side
    weights = np.exp(-(sigmas**2) / 2)
    return np.array([experiment.broadening_mT * sigmas, weights / weights.sum()])


def _wings(experiment: Experiment) -> ResponseTable:
    """A table with no values yet: only R's closed form far from resonance, and where that holds."""
    b1_mT = experiment.b1_mT
    width_mT = linewidth_mT(experiment)
    across_line_mT = np.linspace(0, 2 * b1_mT + width_mT, 16)
    peak = max(-exact_response(across_line_mT, experiment).min(), 1e-12)

    # A burst costs mz about (B1/ΔB)², and the losses of T1/τ bursts add up. So the wings are
    # gain · (1 + dephasing) / ΔB², with a ripple of gain · exp(-dephasing) / ΔB².
    gain_mT2 = b1_mT**2 * experiment.t1_us / experiment.repeat_us
    dephasing = experiment.burst_us / experiment.t2_us

    for_the_wings = (1 + dephasing) / _WINGS_AT_MARGIN
    for_the_ripple = math.exp(-dephasing) / _RIPPLE_AT_MARGIN
    faint_beyond_mT = math.sqrt(gain_mT2 * max(for_the_wings, for_the_ripple) / peak)
    margin_mT = max(faint_beyond_mT, _MARGIN_LINEWIDTHS * max(width_mT, b1_mT))
    return ResponseTable(
        margin_mT=margin_mT, edges_mT2=gain_mT2 / 2, dwell_mT2=gain_mT2 * dephasing
    )


# Whether a table will do, and what goes into it


def _tabulated(experiment: Experiment, nearest_z_nm: float, softened: bool) -> Response | None:
    """The response as a table, for spins no nearer the tip than a given z.

    None if hardly any burst comes near resonance, if a burst's ends and middle do not fix its
    course, or if the table would take too long to make.
    """
    pieces = _piece_count(experiment)
    width_mT = _broadened_width_mT(experiment)
    wings = _broadened_wings(experiment, softened)

    # The examples have twice the times that are integrated, so the course is checked in between.
    examples_mT = _example_bursts_mT(experiment, 2 * pieces, wings.margin_mT, nearest_z_nm)
    if examples_mT.shape[1] < _MIN_EXAMPLES:
        return None
    course, stray_mT = _fit_course(examples_mT)
    if not softened and stray_mT > _COURSE_TOLERANCE * width_mT:
        return None

    table = _integrate_table(experiment, examples_mT, course[::2], wings, softened)
    if table is None:
        return None
    return response_by(add_from_table, _shifts_nm(experiment, 1), width_mT, table=table)


def _broadened_wings(experiment: Experiment, softened: bool) -> ResponseTable:
    """`_wings`, with a margin that also clears the broadening."""
    wings = _wings(experiment)
    sharp_mT = wings.margin_mT
    if softened:
        sharp_mT = min(sharp_mT, _SOFTENED_MARGIN_MT)
    margin_mT = math.hypot(sharp_mT, _GAUSSIAN_REACH * experiment.broadening_mT)
    return wings._replace(margin_mT=margin_mT)


def _example_bursts_mT(
    experiment: Experiment, pieces: int, margin_mT: float, nearest_z_nm: float
) -> Array:
    """The offsets [time, place] through a burst, at places where some line comes near resonance."""
    lowest_line_mT, highest_line_mT = offset_range_mT(experiment)
    shifts_nm = _shifts_nm(experiment, pieces)

    # A grid of places fills the outermost slice, and a little more. A quarter does for an even tip.
    sides = magnet.sides(experiment)
    outermost_mT = highest_line_mT + margin_mT
    radii_nm = np.nan_to_num(magnet.ring_radii_nm(nearest_z_nm, experiment, outermost_mT))
    reach_x_nm, reach_y_nm = 1.05 * radii_nm
    deepest_nm = np.nan_to_num(magnet.slice_z_nm(experiment, outermost_mT))
    x_nm, y_nm, z_nm = np.meshgrid(
        np.outer(sides, np.linspace(0, reach_x_nm + shifts_nm[-1], 60)),
        np.outer(sides, np.linspace(0, reach_y_nm, 20)),
        np.linspace(nearest_z_nm, max(deepest_nm, nearest_z_nm), 12),
    )
    from_tip_nm = x_nm.ravel() - shifts_nm[:, None]
    met_mT = magnet.offset_mT(from_tip_nm, y_nm.ravel(), z_nm.ravel(), experiment)

    comes_low_enough = met_mT.min(axis=0) + lowest_line_mT < margin_mT
    comes_high_enough = met_mT.max(axis=0) + highest_line_mT > -margin_mT
    return met_mT[:, comes_low_enough & comes_high_enough]


def _start_middle_end(offsets_mT: Array) -> Array:
    """Those three rows of offsets [time, burst], which have an odd number of times."""
    return offsets_mT[:: len(offsets_mT) // 2]


def _fit_course(examples_mT: Array) -> tuple[Array, float]:
    """The course that bursts share, and the most by which any example strays from it.

    The course is a matrix (times, 2). It takes the offsets at a burst's two ends to those at every
    time, all measured from the offset at its middle. It is nearly a parabola.
    """
    start_mT, middle_mT, end_mT = _start_middle_end(examples_mT)
    at_ends_mT = np.array([start_mT, end_mT]) - middle_mT
    at_all_times_mT = examples_mT - middle_mT

    course = np.linalg.lstsq(at_ends_mT.T, at_all_times_mT.T)[0].T
    stray_mT = np.abs(course @ at_ends_mT - at_all_times_mT).max()
    return course, stray_mT


def _integrate_table(
    experiment: Experiment, examples_mT: Array, course: Array, wings: ResponseTable, softened: bool
) -> ResponseTable | None:
    """Fill a table by integrating bursts that follow the course. None if that is over budget."""
    pieces = _piece_count(experiment)
    burst = _sharp_burst(experiment, pieces)
    if pieces == 1:  # Take steps to well beyond where the wings take over.
        burst = burst._replace(margin_mT=1.3 * wings.margin_mT)
    sharp_mT = linewidth_mT(experiment)
    integrated = response_by(add_passage, _shifts_nm(experiment, pieces), sharp_mT, burst=burst)

    def integrate(three_mT: Array) -> Array:
        middle_mT = three_mT[1]
        at_ends_mT = three_mT[::2] - middle_mT
        return response_at(middle_mT + course @ at_ends_mT, integrated)

    def integrate_on_all_cores(three_mT: Array) -> Array:
        task_count = 1 + three_mT.shape[1] // _BURSTS_A_TASK
        tasks = np.array_split(three_mT, task_count, axis=1)
        return np.concatenate(side_by_side(integrate, tasks))

    stepped_pieces = pieces if burst.coherent else min(pieces, _PIECES_NEAR_RESONANCE)
    budget_steps = _BROADENED_BUDGET_STEPS if experiment.broadening_mT else _TABLE_BUDGET_STEPS
    return tabulate(
        integrate_on_all_cores,
        _start_middle_end(examples_mT),
        wings,
        linewidth_mT=sharp_mT,
        broadening_mT=experiment.broadening_mT,
        max_samples=budget_steps / (burst.steps * stepped_pieces),
        coarser=_SOFTENED_COARSER if softened else 1.0,
    )
