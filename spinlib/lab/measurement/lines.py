"""Find the rasters within a list of readings.

A *line* is a run of readings along x or y, at one height. A *frame* is a run of lines at one
height, which move steadily across. A scan that goes up and then down, with alternate lines at two
heights, has four frames.
"""

from typing import NamedTuple

import numpy as np

from spinlib.experiment import Array

_LEAST_FILL = 0.5  # Below this share of its pixels, a raster is no faster than a list.
_FEWEST_LINES = 16  # The sample is taken to stand still during a line, so each must be brief.
_STEADY = 0.01  # of the whole time, within which a frame's lines keep to a steady pace


class Lines(NamedTuple):
    """A raster that holds each reading of a list once. Arrays have a row for each line."""

    lines_along: str
    along_nm: Array
    source: Array
    """[line, pixel]: the index of the reading, or -1 where there is none."""
    first: Array
    """The index of each line's first reading."""
    time: Array
    frame: Array
    backward: Array
    """Whether the line ran down its axis."""


def as_lines(x_nm: Array, y_nm: Array, height_nm: Array, time: Array) -> Lines | None:
    """For readings in the order of their `time`. None if they do not make a raster."""
    moves_along_x = np.count_nonzero(np.diff(x_nm)) >= np.count_nonzero(np.diff(y_nm))
    along_nm, across_nm = (x_nm, y_nm) if moves_along_x else (y_nm, x_nm)
    axis_nm, pixel = np.unique(along_nm, return_inverse=True)

    line = _runs(along_nm, breaks=(np.diff(across_nm) != 0) | (np.diff(height_nm) != 0))
    _, first, counts = np.unique(line, return_index=True, return_counts=True)
    if first.size < _FEWEST_LINES or line.size < _LEAST_FILL * first.size * axis_nm.size:
        return None

    source = np.full((first.size, axis_nm.size), -1)
    source[line, pixel] = np.arange(line.size)
    if np.count_nonzero(source >= 0) < line.size:
        return None

    line_time = np.bincount(line, time) / counts
    tolerance = _STEADY * np.ptp(time)
    frame = _frames(across_nm[first], height_nm[first], line_time, tolerance)
    steady_time = _at_steady_pace(across_nm[first], line_time, frame)
    if np.abs(steady_time - line_time).max() > tolerance:
        return None

    backward = along_nm[first + counts - 1] < along_nm[first]
    order = np.lexsort((across_nm[first], frame))
    by_line = (array[order] for array in (source, first, steady_time, frame, backward))
    return Lines("x" if moves_along_x else "y", axis_nm, *by_line)


def _runs(places_nm: Array, breaks: Array) -> Array:
    """Number the runs in which places move one way. `breaks` marks further steps that end one."""
    ways = np.sign(np.diff(places_nm))
    ends = breaks | (ways == 0)

    # A step that differs from the one before ends a run, unless that one has just ended it.
    for step in np.flatnonzero(np.diff(ways)) + 1:
        ends[step] |= not ends[step - 1]
    return np.concatenate([[0], np.cumsum(ends)])


def _frames(across_nm: Array, height_nm: Array, time: Array, tolerance: float) -> Array:
    """Number each line's frame. A trace and its retrace go to two frames, and a pause ends one."""
    repeat = np.zeros(time.size)
    for line in np.flatnonzero((np.diff(across_nm) == 0) & (np.diff(height_nm) == 0)) + 1:
        repeat[line] = repeat[line - 1] + 1

    order = np.lexsort((time, repeat, height_nm))
    other_kind = (np.diff(height_nm[order]) != 0) | (np.diff(repeat[order]) != 0)
    waits = np.diff(time[order])
    paused = np.abs(waits - np.median(waits)) > tolerance

    frame = np.empty(time.size, int)
    frame[order] = _runs(across_nm[order], breaks=other_kind | paused)
    return frame


def _at_steady_pace(across_nm: Array, time: Array, frame: Array) -> Array:
    """The lines' times, by the straight line through those of each frame."""
    counts = np.bincount(frame)
    mean_time = (np.bincount(frame, time) / counts)[frame]
    away_nm = across_nm - (np.bincount(frame, across_nm) / counts)[frame]
    slopes = np.bincount(frame, away_nm * (time - mean_time)) / (
        np.bincount(frame, away_nm**2) + 1e-12
    )
    return mean_time + slopes[frame] * away_nm
