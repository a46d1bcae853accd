"""Undo the CF convention's "compression by gathering", in which QCoDeS saves a scan that stopped.

The signal is then a list over one dimension. That dimension's own array has an attribute such as
``compress = "y x"``, and holds each reading's index in the flattened grid of those axes.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from spinlib.errors import InputError
from spinlib.experiment import Array
from spinlib.lab.files.maps.containers.stored import Stored
from spinlib.lab.files.refusals import one_line


def with_gathered_places(entries: list[Stored]) -> list[Stored]:
    """The same entries, but in place of each list of indices, the coordinates that it points to."""
    by_path = {entry.path: entry for entry in entries}

    listed = []
    for entry in entries:
        names = str(entry.attributes.get("compress", "")).split()
        paths = ["/".join([*entry.group, name]) for name in names]
        axes = [by_path[path] for path in paths if path in by_path]
        if entry.ndim == 1 and axes and len(axes) == len(paths):
            listed += [_at_each_reading(entry, axes, number) for number in range(len(axes))]
        else:
            listed.append(entry)
    return listed


def _at_each_reading(indices: Stored, axes: list[Stored], number: int) -> Stored:
    """One of the axes, as a list that runs along the gathered dimension."""
    axis = axes[number]
    return replace(
        axis.with_values(partial(_coordinates, indices, axes, number)),
        path=f"{indices.path}/{axis.name}",
        stored_shape=indices.stored_shape,
        dimensions=[indices.path],
        source=object(),
    )


def _coordinates(indices: Stored, axes: list[Stored], number: int) -> Array:
    grid_shape = [math.prod(axis.shape) for axis in axes]
    flat = indices.load()
    if not ((flat >= 0) & (flat < math.prod(grid_shape))).all():
        raise InputError(f"{one_line(indices.path)!r} points outside its grid. Export it again.")

    along_axis = np.unravel_index(flat.astype(int), grid_shape)[number]
    axis = axes[number]
    coordinates = axis.load() if axis.shape else np.ravel(axis.read())
    return coordinates[along_axis]
