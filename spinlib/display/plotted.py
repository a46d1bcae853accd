"""The numbers that a figure shows, read back from what was drawn on it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection, QuadMesh
from matplotlib.container import BarContainer
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D

from spinlib.experiment import Array

MOST_PIXELS_A_SIDE = 512  # A figure shows no more, and a spreadsheet holds few more.


class Column(NamedTuple):
    """One quantity of one thing that was drawn. Those of a series have the same length."""

    series: str
    quantity: str
    values: Array


def plotted_columns(figure: Figure) -> list[Column]:
    """Every line, set of dots, bar and image, panel by panel."""
    axes = [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]
    columns = []
    for number, ax in enumerate(axes, 1):
        panel = ax.get_title() or (f"panel {number}" if len(axes) > 1 else "")
        for index, (label, quantities) in enumerate(_series(ax), 1):
            is_named = label.strip() and not label.startswith("_")
            name = label.strip() if is_named else f"series {index}"
            series = f"{panel}, {name}" if panel else name
            columns += [Column(series, quantity, values) for quantity, values in quantities]
    return columns


Quantities = list[tuple[str, Array]]


def _series(ax: Axes) -> Iterator[tuple[str, Quantities]]:
    """The label and the numbers of each thing on the axes."""
    x = ax.get_xlabel() or "x"
    y = ax.get_ylabel() or "y"

    for image in ax.images:
        yield _of_image(image, x, y)
    for line in ax.lines:
        yield str(line.get_label()), _of_line(ax, line, x, y)
    for drawn in ax.collections:
        if isinstance(drawn, PathCollection):
            yield str(drawn.get_label()), _of_dots(drawn, x, y)
        elif isinstance(drawn, QuadMesh):
            yield "cells", _of_mesh(drawn, x, y)
        elif isinstance(drawn, LineCollection):
            yield "error bars", _of_segments(drawn, x, y)
    for bars in ax.containers:
        if isinstance(bars, BarContainer):
            is_upright = bars.orientation == "vertical"
            places = np.array([bar.get_center()[0 if is_upright else 1] for bar in bars])
            across, along = (x, y) if is_upright else (y, x)
            yield str(bars.get_label()), [(across, places), (along, np.asarray(bars.datavalues))]


def _of_line(ax: Axes, line: Line2D, x: str, y: str) -> Quantities:
    if hasattr(line, "get_data_3d"):
        names = [x, y, getattr(ax, "get_zlabel", str)() or "z"]
        return list(zip(names, map(np.asarray, line.get_data_3d()), strict=True))

    # A rule across the whole panel has a place along one axis only.
    xs, ys = np.asarray(line.get_xydata()).T
    has_x, has_y = line.get_transform().contains_branch_seperately(ax.transData)
    if has_x and has_y:
        return [(x, xs), (y, ys)]
    return [(x, xs[:1])] if has_x else [(y, ys[:1])]


def _of_dots(dots: PathCollection, x: str, y: str) -> Quantities:
    # Dots in perspective have no public way to their places.
    places = getattr(dots, "_offsets3d", np.transpose(dots.get_offsets()))
    quantities = [(name, _filled(one)) for name, one in zip((x, y, "z"), places, strict=False)]
    if dots.get_array() is not None:
        quantities.append((_colour_label(dots), _filled(dots.get_array())))
    return quantities


def _of_segments(lines: LineCollection, x: str, y: str) -> Quantities:
    ends = np.array([segment[[0, -1]].ravel() for segment in lines.get_segments() if len(segment)])
    names = [f"from {x}", f"from {y}", f"to {x}", f"to {y}"]
    return list(zip(names, ends.reshape(-1, 4).T, strict=True))


def _of_image(image: AxesImage, x: str, y: str) -> tuple[str, Quantities]:
    values = _filled(image.get_array())
    if image.origin == "upper":
        values = values[::-1]
    rows, columns = values.shape[:2]
    left, right, bottom, top = image.get_extent()
    xs = left + (right - left) * (np.arange(columns) + 0.5) / columns
    ys = bottom + (top - bottom) * (np.arange(rows) + 0.5) / rows

    step = math.ceil(max(rows, columns) / MOST_PIXELS_A_SIDE)
    xs, ys = np.meshgrid(xs[::step], ys[::step])
    kept = values[::step, ::step].ravel()
    label = "image" if step == 1 else f"image, one pixel in {step} along each side"
    return label, [(x, xs.ravel()), (y, ys.ravel()), (_colour_label(image), kept)]


def _of_mesh(mesh: QuadMesh, x: str, y: str) -> Quantities:
    corners = np.asarray(mesh.get_coordinates())
    centres = (corners[1:, 1:] + corners[:-1, :-1]).reshape(-1, 2) / 2
    values = _filled(mesh.get_array()).ravel()
    return [(x, centres[:, 0]), (y, centres[:, 1]), (_colour_label(mesh), values)]


def _colour_label(drawn: AxesImage | PathCollection | QuadMesh) -> str:
    bar = drawn.colorbar
    return (bar and (bar.ax.get_ylabel() or bar.ax.get_xlabel())) or "value"


def _filled(values: object) -> Array:
    """As floats, with NaN for any that are masked."""
    return np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
