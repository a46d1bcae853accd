"""The compiled heart of the forward model: one spin's Δk = p µe · R · W at every reading.

`fields_at` gives the offsets and the weight W at a group of nodes. `add_at_points` takes those as
they are, and `add_on_raster` interpolates them across a tile. Both hand them to the response R.
"""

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
from spinlib.lab.engine.nodes import Nodes
from spinlib.lab.engine.pose import CURVE, GAIN, SWEEP, index_from_end
from spinlib.lab.engine.response import Response, add_lines
from spinlib.lab.engine.tiles import NODES, ORDER, evaluate

REACH_RATIO = math.sqrt(2)  # A series that reaches farther needs more terms.
_PIXELS_AT_ONCE = 2048  # whose fields fit the processor's cache
_GAIN, _SWEEP, _CURVE = map(index_from_end, (GAIN, SWEEP, CURVE))


class Anchor(NamedTuple):
    """The slice's deepest point, about which a pose's `SHAPE` changes the field."""

    z_nm: float = 0.0
    offset_mT: float = 0.0
    """The offset there, which is the same for any tip."""
    reach_nm: float = 0.0
    """Beyond this, the depth is curved no further."""


class Kit(NamedTuple):
    """All that compiled code needs to draw rings at some tips, within one range of depth.

    `code` is the address of `add_on_raster` or of `add_at_points`.
    """

    code: int
    fields: Fields
    response: Response
    label: Label
    f_mw_GHz: float
    nodes: Nodes
    anchor: Anchor


@partial(borrowing, no_cpython_wrapper=False)
def add_rings(kit: Kit, pose: Array, spins: Array, scales: Array, rows: Array, out: Array) -> None:
    """Add each spin's ring, at its scale, to its row of `out`."""
    for n in range(len(spins)):
        call(kit.code, (kit, pose, spins[n], scales[n], out[rows[n]]))


# The fields at the nodes


@inlined
def _curved_nm(z_nm: float, pose: Array, anchor: Anchor) -> float:
    """The depth at which the stated tip has the field that the true one has at this one."""
    return z_nm + pose[_CURVE] * min(abs(z_nm - anchor.z_nm), anchor.reach_nm) ** 2


@inlined
def _half_sweep_nm(response: Response, pose: Array) -> float:
    return response.shifts_nm[-1] * math.exp(pose[_SWEEP])


@internal
def _seen_from_tip(nodes: Nodes, group: int, pose: Array, spin: Array) -> Array:
    """The spin's place from each node [axis, node]: along the swing, across it, and its z."""
    first = nodes.starts[group]
    count = nodes.starts[group + 1] - first
    place_nm = np.empty((3, count))
    for axis in range(3):
        own_nm = place_nm[axis]
        tip_nm = nodes.places_nm[axis, first:]
        for i in range(count):
            own_nm[i] = spin[axis] - tip_nm[i]

        for term in range(len(nodes.shares)):
            move_nm = pose[3 * term + axis]
            shares = nodes.shares[term, first:]
            for i in range(count if move_nm else 0):
                own_nm[i] += move_nm * shares[i]

    cosine = math.cos(math.radians(pose[-1]))
    sine = math.sin(math.radians(pose[-1]))
    for i in range(count):
        x_nm, y_nm = place_nm[0, i], place_nm[1, i]
        place_nm[0, i] = cosine * x_nm + sine * y_nm
        place_nm[1, i] = cosine * y_nm - sine * x_nm
    return place_nm


@partial(compiled, no_cpython_wrapper=True)
def fields_at(kit: Kit, group: int, pose: Array, spin: Array) -> tuple[Array, Array]:
    """At a group of nodes: the spin's distance along the swing, and the fields [layer, node].

    The layers are those that the `Response` takes, and then the offset with the tip swung over
    the spin. That is an extreme only for an even tip, and is of no use for another.
    """
    fields = kit.fields
    shifts_nm = kit.response.shifts_nm
    place_nm = _seen_from_tip(kit.nodes, group, pose, spin)
    u_nm, v_nm, z_nm = place_nm[0], place_nm[1], place_nm[2]
    for i in range(z_nm.size if pose[_CURVE] else 0):
        z_nm[i] = _curved_nm(z_nm[i], pose, kit.anchor)

    most_terms = max(fields.weights.shape[1:] + fields.offsets.shape[1:])
    terms = np.empty((most_terms, u_nm.size))
    tiles.chebyshev_terms(fields, v_nm, 0.0, terms)
    weights = tiles.sum_over_z_and_y(fields, fields.weights, z_nm, terms)
    offsets = tiles.sum_over_z_and_y(fields, fields.offsets, z_nm, terms)

    layers = np.zeros((shifts_nm.size + 2, u_nm.size))
    for k in range(shifts_nm.size):
        tiles.chebyshev_terms(fields, u_nm, shifts_nm[k] * math.exp(pose[_SWEEP]), terms)
        tiles.sum_over_x(offsets, terms, layers[k])
    tiles.chebyshev_terms(fields, u_nm, 0.0, terms)
    tiles.sum_over_x(weights, terms, layers[-2])

    overhead = layers[-1]
    for k in range(len(offsets)):
        term = 1 - 2 * (k % 2)  # Chebyshev's polynomials at x = 0
        for i in range(u_nm.size):
            overhead[i] += term * offsets[k, i]

    gain = math.exp(pose[_GAIN])
    anchor_mT = kit.anchor.offset_mT
    for k in range(len(layers) if pose[_GAIN] else 0):
        is_weight = k == shifts_nm.size  # whose own change the map's amplitude takes up
        for i in range(0 if is_weight else u_nm.size):
            layers[k, i] = anchor_mT + gain * (layers[k, i] - anchor_mT)
    return u_nm, layers


# Scattered readings


@compiled
def add_at_points(kit: Kit, pose: Array, spin: Array, scale: float, out: Array) -> None:
    """Add `scale` times the signal of one spin (x, y, z and its label's angles) to `out`."""
    response = kit.response
    nodes = kit.nodes
    half_sweep_nm = _half_sweep_nm(response, pose)
    lines_mT = line_offsets_mT(kit.label, kit.f_mw_GHz, spin[3:])
    for group in range(nodes.extra_mT.size):
        u_nm, fields = fields_at(kit, group, pose, spin)
        layers = np.empty((len(fields) - 1, u_nm.size + LANES), np.float32)
        for k in range(len(layers)):
            for i in range(u_nm.size):
                layers[k, i] = fields[k, i]

        for i in range(u_nm.size if response.extremes and kit.fields.is_even else 0):
            passes_overhead = abs(u_nm[i]) < half_sweep_nm
            if passes_overhead:
                layers[0, i] = min(layers[0, i], layers[1, i])
                layers[1, i] = fields[-1, i]

        own = out[nodes.starts[group] : nodes.starts[group + 1]]
        add_lines(response, layers, lines_mT + nodes.extra_mT[group], scale, own)


# Rasters


@compiled
def add_on_raster(kit: Kit, pose: Array, spin: Array, scale: float, out: Array) -> None:
    """As `add_at_points`, for a flat raster."""
    response = kit.response
    along = kit.nodes.along
    across = kit.nodes.across
    width = along.starts[-1]
    lines_mT = line_offsets_mT(kit.label, kit.f_mw_GHz, spin[3:])

    # A sharp line that lies below some offset of the sweep takes no notice of the highest.
    clear_mT = f32(1e9 if response.line.bend_mT else -lines_mT.min())

    for group in range(kit.nodes.extra_mT.size):
        band, tile = divmod(group, len(along.extents_nm))
        left = along.starts[tile]
        bottom = across.starts[band]
        places = along.places[left : along.starts[tile + 1]]
        line_places = across.places[bottom : across.starts[band + 1]]

        u_nm, at_nodes = fields_at(kit, group, pose, spin)
        columns = _along_lines(tiles.to_powers(at_nodes), line_places)
        u = _over_sweep(u_nm, line_places, _half_sweep_nm(response, pose))

        at_once = _PIXELS_AT_ONCE * (1 if response.extremes else 4) // places.size
        at_once = min(max(at_once, 1), line_places.size)
        room = np.empty((len(at_nodes), at_once * places.size + LANES), np.float32)
        layers = room[:-1]
        for first in range(0, line_places.size, at_once):
            lines = range(first, min(first + at_once, line_places.size))
            evaluate(columns, lines, places, layers)
            if response.extremes and kit.fields.is_even:
                _pass_overhead(columns, lines, places, u, clear_mT, room)

            start = (bottom + first) * width + left
            count = len(lines) * places.size
            if places.size == width:
                add_lines(response, layers, lines_mT, scale, out[start : start + count])
            else:
                block = np.zeros(count, np.float32)
                add_lines(response, layers, lines_mT, scale, block)
                _add_block(block, places.size, width, out[start:])


@internal
def _along_lines(powers: Array, line_places: Array) -> Array:
    """A tile's polynomials, as polynomials along each of its lines: [coefficient, line]."""
    flat = np.empty((1, powers.shape[1] * line_places.size + LANES), np.float32)
    evaluate(powers, range(powers.shape[1]), line_places, flat)
    return flat[0, :-LANES].reshape(-1, line_places.size)


@internal
def _over_sweep(u_nm: Array, line_places: Array, half_sweep_nm: float) -> tuple[Array, float]:
    """The distance `u_nm` at a tile's nodes, in units of half the sweep.

    It is returned as its value at the middle of each line, and its slope by a pixel's place, which
    is never zero.
    """
    scale = 1 / (2 * max(half_sweep_nm, 1e-9))
    along = (u_nm[0] - u_nm[ORDER - 1]) / NODES[0]
    across = (u_nm[0] - u_nm[-ORDER]) / NODES[0]
    at_middles = f32(scale * (u_nm[0] + u_nm[-1])) + f32(scale * across) * line_places
    return at_middles, f32(scale * along or 1e-9)


@borrowing
def _pass_overhead(
    columns: Array, lines: range, places: Array, u: tuple, clear_mT: float, layers: Array
) -> None:
    """Where the tip passes over the spin, the offset there replaces that at the nearer end.

    That is where `u` of `_over_sweep` is within ±1. Lines whose offsets there exceed `clear_mT`
    are left alone. The last of the `layers` is working space.
    """
    at_middles, slope = u
    overhead_columns = columns[-ORDER:]
    overhead = layers[-1:]

    centres = -at_middles[lines.start] / slope, -at_middles[lines.stop - 1] / slope
    start = np.searchsorted(places, min(centres) - 1 / abs(slope))
    stop = np.searchsorted(places, max(centres) + 1 / abs(slope))
    strip = places[start:stop]

    for n, line in enumerate(lines):
        first = n * places.size + start
        if min(layers[0, first], layers[0, first + strip.size - 1]) > clear_mT:
            continue
        evaluate(overhead_columns, range(line, line + 1), strip, overhead)
        at_middle = at_middles[line]
        for i in range(np.uint64(strip.size)):  # unsigned, to spare the check for a negative index
            own = at_middle + slope * strip[i]
            if abs(own) < 1:
                layers[np.uint64(own > 0), np.uint64(first) + i] = overhead[0, i]


@borrowing
def _add_block(block: Array, block_width: int, width: int, out: Array) -> None:
    """Add the lines of a flat block to the starts of those of a wider, flat map."""
    for line in range(block.size // block_width):
        source = np.uint64(line * block_width)
        target = np.uint64(line * width)
        for i in range(np.uint64(block_width)):
            out[target + i] += block[source + i]


# Which kit a spin needs


class Extent(NamedTuple):
    """Bounds on some tips, and on the terms of the sample's motion there."""

    middle_nm: Array
    radius_nm: float
    """Of a circle that holds the tip as it swings."""
    raised_nm: Array
    """The least and the greatest."""
    shares: Array
    """The least and the greatest of each term's."""
    height_nm: float
    anchor: Anchor


@partial(compiled, fastmath=False)
def zones_of(spins: Array, pose: Array, extent: Extent) -> list[tuple[int, int, int]]:
    """For each spin: its nearest slab and its farthest, and the power of `REACH_RATIO` (in nm)
    within which the tip stays of it. See `interpolation.slab_of`.
    """
    # Bounds on what is added to a spin's place, to give that from the circle's middle.
    least_nm = np.array([-extent.middle_nm[0], -extent.middle_nm[1], extent.raised_nm[0]])
    most_nm = np.array([-extent.middle_nm[0], -extent.middle_nm[1], extent.raised_nm[1]])
    for axis in range(3):
        for term in range(len(extent.shares)):
            move_nm = pose[3 * term + axis]
            ends_nm = move_nm * extent.shares[term, 0], move_nm * extent.shares[term, 1]
            least_nm[axis] += min(ends_nm)
            most_nm[axis] += max(ends_nm)

    zones = []
    for spin in spins:
        nearest = 1 + _curved_nm(spin[2] + least_nm[2], pose, extent.anchor) / extent.height_nm
        farthest = 1 + _curved_nm(spin[2] + most_nm[2], pose, extent.anchor) / extent.height_nm
        if not nearest > 0:
            raise InputError("A spin is inside the tip. Move the spin or raise height_nm.")
        near_slab = math.ceil(math.log(nearest / SLAB_START) / math.log(SLAB_RATIO))
        far_slab = math.ceil(math.log(farthest / SLAB_START) / math.log(SLAB_RATIO))

        x_nm = max(abs(spin[0] + least_nm[0]), abs(spin[0] + most_nm[0]))
        y_nm = max(abs(spin[1] + least_nm[1]), abs(spin[1] + most_nm[1]))
        reach_nm = math.hypot(x_nm, y_nm) + extent.radius_nm
        power = math.ceil(math.log(reach_nm) / math.log(REACH_RATIO))
        zones.append((near_slab, far_slab, power))
    return zones
