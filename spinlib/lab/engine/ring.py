"""The compiled heart of the forward model: one spin's Δk = p µe · R · W at every pixel."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from spinlib.errors import InputError
from spinlib.experiment import Array
from spinlib.interpolation import SLAB_RATIO, SLAB_START, Fields
from spinlib.lab.engine import tiles
from spinlib.lab.engine.compiled import LANES, borrowing, call, compiled, f32, inlined, internal
from spinlib.lab.engine.labels import Label, line_offsets_mT
from spinlib.lab.engine.response import Response, add_lines
from spinlib.lab.engine.tiles import NODES, ORDER, Axis, evaluate

POSE = ("shift_x_nm", "shift_y_nm", "shift_z_nm", "drift_x_nm", "drift_y_nm", "swing_deg")
"""How the sample and the cantilever lie in one map. The sample is shifted at the middle line, and
drifts steadily from the lowest line to the highest. The swing is turned from x towards y."""
MOVING = (*POSE, "drift_z_nm")
"""The pose of a batch in a longer run. Only several batches together can tell a drift in z."""

_BATCH_PIXELS = 2048  # whose fields fit the processor's cache


class Kit(NamedTuple):
    """All that compiled code needs to draw rings on one grid, within one range of depth.

    `code` is the address of `add_ring`, or of `points.add_at_points`.
    """

    code: int
    fields: Fields
    response: Response
    label: Label
    f_mw_GHz: float
    along: Axis
    across: Axis
    lines_along_y: bool
    middle_nm: float
    span_nm: float


@inlined
def _nodes(kit: Kit, along_nm: Array, across_nm: Array) -> Array:
    """x and y (nm), and the time from the scan's middle as a share of it, at one tile's nodes."""
    nodes, along = np.empty((ORDER**2, 3)), int(kit.lines_along_y)
    for j in range(ORDER):
        line_nm = across_nm[0] + across_nm[1] * NODES[j]
        for i in range(ORDER):
            nodes[j * ORDER + i, along] = along_nm[0] + along_nm[1] * NODES[i]
            nodes[j * ORDER + i, 1 - along] = line_nm
            nodes[j * ORDER + i, 2] = (line_nm - kit.middle_nm) / kit.span_nm
    return nodes


@internal
def fields_at(kit: Kit, pose: Array, spin: Array, tips: Array) -> tuple[Array, Array]:
    """From each of some `tips` like `_nodes`: the spin's distance along the swing; and each layer
    that the response takes, followed by the offset with the tip swung over the spin.
    """
    u_nm, v_nm, times = np.empty(len(tips)), np.empty(len(tips)), np.empty(len(tips))
    cosine, sine = math.cos(math.radians(pose[5])), math.sin(math.radians(pose[5]))
    for i in range(len(tips)):
        times[i] = tips[i, 2]
        x_nm = spin[0] + pose[0] + tips[i, 2] * pose[3] - tips[i, 0]
        y_nm = spin[1] + pose[1] + tips[i, 2] * pose[4] - tips[i, 1]
        u_nm[i], v_nm[i] = cosine * x_nm + sine * y_nm, cosine * y_nm - sine * x_nm
    fields, shifts_nm, count = kit.fields, kit.response.shifts_nm, kit.response.shifts_nm.size
    z_nm, drift_nm = spin[2] + pose[2], pose[6] if pose.size > 6 else 0.0
    layers = np.zeros((count + 2, len(tips)))
    terms = np.empty((max(fields.weights.shape[1:] + fields.offsets.shape[1:]), len(tips)))
    tiles.chebyshev_terms(fields, v_nm, 0.0, terms)
    weights = tiles.sum_over_z_and_y(fields, fields.weights, z_nm, drift_nm, times, terms)
    offsets = tiles.sum_over_z_and_y(fields, fields.offsets, z_nm, drift_nm, times, terms)
    for k in range(count + 1):
        tiles.chebyshev_terms(fields, u_nm, shifts_nm[k] if k < count else 0.0, terms)
        tiles.sum_over_x(offsets if k < count else weights, terms, layers[k])
    for k in range(len(offsets)):  # overhead, each term is 1 or -1
        for i in range(len(tips)):
            layers[count + 1, i] += (1 - 2 * (k % 2)) * offsets[k, i]
    return u_nm, layers


@internal
def _along_lines(powers: Array, line_places: Array) -> Array:
    """A tile's polynomials, as polynomials along each of its lines: [coefficient, line]."""
    flat = np.empty((1, powers.shape[1] * line_places.size + LANES), np.float32)
    evaluate(powers, range(powers.shape[1]), line_places, flat)
    return flat[0, :-LANES].reshape(-1, line_places.size)


@borrowing
def _pass_overhead(
    columns: Array, lines: range, places: Array, u: tuple, clear_mT: float, layers: Array
) -> None:
    """Where the tip passes over the spin, the offset there replaces that at the nearer end.

    That is where `u` of `_over_sweep` is within ±1. Lines whose offsets there exceed `clear_mT`
    are left alone. The last of the `layers` is working space.
    """
    (u_lines, u_along), over, overhead = u, columns[-ORDER:], layers[-1:]
    middles = -u_lines[lines.start] / u_along, -u_lines[lines.stop - 1] / u_along
    start = np.searchsorted(places, min(middles) - 1 / abs(u_along))
    strip = places[start : np.searchsorted(places, max(middles) + 1 / abs(u_along))]
    for n, line in enumerate(lines):
        first, u_line = n * places.size + start, u_lines[line]
        if min(layers[0, first], layers[0, first + strip.size - 1]) > clear_mT:
            continue
        evaluate(over, range(line, line + 1), strip, overhead)
        for i in range(np.uint64(strip.size)):  # unsigned, to spare the check for a negative index
            own = u_line + u_along * strip[i]
            if abs(own) < 1:
                layers[np.uint64(own > 0), np.uint64(first) + i] = overhead[0, i]


@internal
def _over_sweep(u_nm: Array, line_places: Array, half_sweep_nm: float) -> tuple[Array, float]:
    """The distance `u_nm` at a tile's nodes, over half of the sweep: its value at the middle of
    each line, and its slope by a pixel's place, which is never zero.
    """
    scale = 1 / (2 * max(half_sweep_nm, 1e-9))
    along, across = (u_nm[0] - u_nm[ORDER - 1]) / NODES[0], (u_nm[0] - u_nm[-ORDER]) / NODES[0]
    u_lines = f32(scale * (u_nm[0] + u_nm[-1])) + f32(scale * across) * line_places
    return u_lines, f32(scale * along or 1e-9)


@compiled
def add_ring(kit: Kit, pose: Array, spin: Array, scale: float, out: Array) -> None:
    """Add `scale` times the map of one spin (x, y, z and its label's angles) to the flat `out`."""
    response, lines_mT = kit.response, line_offsets_mT(kit.label, kit.f_mw_GHz, spin[3:])
    # A sharp line that lies below some offset of the sweep takes no notice of the highest.
    clear_mT = f32(1e9 if response.line.bend_mT else -lines_mT.min())
    for index in range(len(kit.across.extents_nm) * len(kit.along.extents_nm)):
        band, tile = divmod(index, len(kit.along.extents_nm))
        along_nm, across_nm = kit.along.extents_nm[tile], kit.across.extents_nm[band]
        u_nm, at_nodes = fields_at(kit, pose, spin, _nodes(kit, along_nm, across_nm))
        left, bottom, width = kit.along.starts[tile], kit.across.starts[band], kit.along.starts[-1]
        places = kit.along.places[left : kit.along.starts[tile + 1]]
        line_places = kit.across.places[bottom : kit.across.starts[band + 1]]
        columns = _along_lines(tiles.to_powers(at_nodes), line_places)
        u = _over_sweep(u_nm, line_places, response.shifts_nm[-1])
        batch = _BATCH_PIXELS * (1 if response.extremes else 4) // places.size
        batch = min(max(batch, 1), line_places.size)
        room = np.empty((len(at_nodes), batch * places.size + LANES), np.float32)
        layers = room[:-1]
        for first in range(0, line_places.size, batch):
            lines = range(first, min(first + batch, line_places.size))
            start, count = (bottom + first) * width + left, len(lines) * places.size
            evaluate(columns, lines, places, layers)
            if response.extremes:
                _pass_overhead(columns, lines, places, u, clear_mT, room)
            whole = places.size == width
            block = out[start : start + count] if whole else np.zeros(count, np.float32)
            add_lines(response, layers, lines_mT, scale, block)
            for line in range(0 if whole else len(lines)):
                row, own = np.uint64(start + line * width), np.uint64(line * places.size)
                for i in range(np.uint64(places.size)):
                    out[row + i] += block[own + i]


@partial(borrowing, no_cpython_wrapper=False)
def add_rings(kit: Kit, pose: Array, spins: Array, scales: Array, rows: Array, out: Array) -> None:
    """Add each spin's ring, at its scale, to its row of `out`."""
    for n in range(len(spins)):
        call(kit.code, (kit, pose, spins[n], scales[n], out[rows[n]]))


@partial(compiled, fastmath=False)
def zones_of(spins: Array, pose: Array, tip_nm: Array) -> list[tuple[int, int]]:
    """Each spin's `slab_of`, and the power of two within which the tip stays of it.

    `tip_nm` is the x, y and radius of a circle that holds the tip's path, and the tip's height.
    """
    zones = []
    for spin in spins:
        gap = 1 + (spin[2] + pose[2]) / tip_nm[3]
        if not gap > 0:
            raise InputError("A spin is inside the tip. Move the spin or raise height_nm.")
        away_nm = math.hypot(spin[0] + pose[0] - tip_nm[0], spin[1] + pose[1] - tip_nm[1])
        _, power = math.frexp(away_nm + tip_nm[2] + math.hypot(pose[3], pose[4]))
        zones.append((math.ceil(math.log(gap / SLAB_START) / math.log(SLAB_RATIO)), power))
    return zones
