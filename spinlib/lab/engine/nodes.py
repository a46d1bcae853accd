"""The places at which the tip's fields are summed from their series.

Scattered readings are their own nodes. A raster has far fewer: see `tiles`.
"""

from typing import NamedTuple

import numpy as np

from spinlib.experiment import Array
from spinlib.lab.engine import tiles
from spinlib.lab.engine.pose import Term, term_named
from spinlib.lab.engine.tiles import NODES, ORDER, Axis
from spinlib.lab.measurement.tips import Tips

_GROUP_HEIGHT_NM = 1.0  # Over so much, the fields are a parabola in z.
_GROUP_SIZE = 384  # nodes, whose fields fit the processor's cache
_NO_AXIS = tiles.cut(np.zeros(1), 1.0)


class Nodes(NamedTuple):
    """Nodes in groups. Group g runs from `starts[g]` to the next start, at one external field."""

    starts: Array
    places_nm: Array
    """[axis, node]: the tip's x and y, and its z, which falls as the tip is raised."""
    shares: Array
    """[term, node]: see `pose`."""
    extra_mT: Array
    """Of each group."""
    along: Axis = _NO_AXIS
    across: Axis = _NO_AXIS
    """A raster's tiles. Each is one group, and they come band by band."""


def of_scattered(tips: Tips, terms: tuple[Term, ...]) -> Nodes:
    """A node for each reading."""
    level = tips.raised_nm // _GROUP_HEIGHT_NM
    changes = np.diff(np.vstack([tips.batch, level]), prepend=np.inf).any(axis=0)
    runs = np.split(np.arange(tips.size), np.flatnonzero(changes)[1:])
    return _nodes(tips, terms, np.concatenate([run[::_GROUP_SIZE] for run in runs]))


def of_raster(tips: Tips, terms: tuple[Term, ...], widest_nm: float) -> Nodes:
    """ORDER × ORDER nodes for each tile."""
    along = tiles.cut(tips.along_nm, widest_nm)
    jump = term_named(terms, "jump")
    stretches = 2 * tips.frame + (tips.time > jump.time if jump else 0)
    across = tiles.cut(tips.across_nm, widest_nm, stretches.ravel())

    # The axes of these arrays are the band, the tile within it, and the nodes across and along.
    def across_each_band(by_line: Array) -> Array:
        first = by_line.ravel()[across.starts[:-1], None]
        last = by_line.ravel()[across.starts[1:] - 1, None]
        return ((last + first) / 2 + (last - first) / 2 * NODES)[:, None, :, None]

    middle_nm, half_nm = along.extents_nm.T[:, :, None]
    along_nm = (middle_nm + half_nm * NODES)[None, :, None, :]
    across_nm = across_each_band(tips.across_nm)
    x_nm, y_nm = (along_nm, across_nm) if tips.lines_along == "x" else (across_nm, along_nm)

    others = map(across_each_band, (tips.raised_nm, tips.time, tips.batch, tips.extra_mT))
    columns = [column.ravel() for column in np.broadcast_arrays(x_nm, y_nm, *others)]
    at_nodes = Tips.scattered(*columns)
    nodes = _nodes(at_nodes, terms, np.arange(0, at_nodes.size, ORDER**2))
    return nodes._replace(along=along, across=across)


def _nodes(tips: Tips, terms: tuple[Term, ...], firsts: Array) -> Nodes:
    return Nodes(
        starts=np.append(firsts, tips.size),
        places_nm=np.vstack([tips.x_nm, tips.y_nm, -tips.raised_nm]),
        shares=np.vstack([term.shares(tips) for term in terms]),
        extra_mT=tips.extra_mT[0, firsts],
    )
