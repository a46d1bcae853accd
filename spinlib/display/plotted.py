"""The numbers that a figure shows, read back from what was drawn on it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection, PathCollection, QuadMesh
from matplotlib.container import BarContainer
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon, StepPatch
from matplotlib.path import Path

from spinlib.display.maps import GUIDE
from spinlib.experiment import Array

MOST_PIXELS_A_SIDE = 1024  # A spreadsheet holds no more rows than such an image has pixels.


class Column(NamedTuple):
    """One quantity of one thing that was drawn. Those of a series have the same length."""

    series: str
    quantity: str
    values: Array

    @property
    def heading(self) -> str:
        """The series and the quantity, as a table names them."""
        return f"{self.series}: {self.quantity}"


Quantities = list[tuple[str, Array]]


def plotted_columns(figure: Figure) -> list[Column]:
    """Every line, set of dots, bar, outline and image, panel by panel, each by its own name."""
    axes = _panels_of(figure)
    columns: list[Column] = []
    for number, ax in enumerate(axes, 1):
        panel = ax.get_title() or (f"panel {number}" if len(axes) > 1 else "")
        for label, quantities in _series(ax):
            name = ", ".join(filter(None, [panel, label])) or "series"
            series = _free_name(name, {column.series for column in columns})
            columns += [Column(series, quantity, _filled(one)) for quantity, one in quantities]
    return columns


def _panels_of(figure: Figure) -> list[Axes]:
    """The axes in reading order, without those of colour bars."""
    coloured = [drawn for ax in figure.axes for drawn in (*ax.images, *ax.collections)]
    bars = [drawn.colorbar.ax for drawn in coloured if drawn.colorbar]
    axes = [ax for ax in figure.axes if ax not in bars and ax.get_label() != "<colorbar>"]
    return sorted(axes, key=_place_in_grid)


def _place_in_grid(ax: Axes) -> float:
    place = ax.get_subplotspec()
    return math.inf if place is None else place.num1


def _free_name(name: str, taken: set[str]) -> str:
    free = name
    number = 1
    while free in taken:
        number += 1
        free = f"{name} ({number})"
    return free


def _series(ax: Axes) -> Iterator[tuple[str, Quantities]]:
    """The label and the numbers of each thing on the axes."""
    x = ax.get_xlabel() or "x"
    y = ax.get_ylabel() or "y"

    for image in ax.images:
        yield _of_image(image, x, y)
    for line in ax.lines:
        if line.get_label() != GUIDE:
            yield _label(line, ax), _of_line(ax, line, x, y)
    for drawn in ax.collections:
        yield _of_collection(ax, drawn, x, y)
    for patch in ax.patches:
        if isinstance(patch, Polygon | StepPatch):
            yield _label(patch, ax) or "outline", _of_outlines([patch.get_path()], x, y)
    for bars in ax.containers:
        if isinstance(bars, BarContainer):
            yield _public(bars.get_label()), _of_bars(bars, x, y)


def _label(drawn: Artist, ax: Axes) -> str:
    """Its own label, or else that of the whole of which it is a part, as an error bar is."""
    wholes = [whole for whole in ax.containers if drawn in whole.get_children()]
    labels = [drawn.get_label(), *(whole.get_label() for whole in wholes)]
    return next(filter(None, map(_public, labels)), "")


def _public(label: object) -> str:
    """The label, unless it is one that Matplotlib makes up and a legend leaves out."""
    text = str(label or "").strip()
    return "" if text.startswith("_") else text


def _of_collection(ax: Axes, drawn: Collection, x: str, y: str) -> tuple[str, Quantities]:
    label = _label(drawn, ax)
    if isinstance(drawn, QuadMesh):
        return _of_mesh(drawn, x, y)
    if isinstance(drawn, PathCollection):
        is_of_colour = drawn.get_array() is not None and label == _colour_label(drawn)
        return "" if is_of_colour else label, _of_dots(ax, drawn, x, y)
    if isinstance(drawn, LineCollection):
        return f"{label} bars".strip(), _of_segments(drawn, x, y)
    return label or "outline", _of_outlines(list(drawn.get_paths()), x, y)


def _of_bars(bars: BarContainer, x: str, y: str) -> Quantities:
    centres = np.reshape([bar.get_center() for bar in bars], (-1, 2))
    lengths = np.asarray(bars.datavalues)
    if bars.orientation == "vertical":
        return [(x, centres[:, 0]), (y, lengths)]
    return [(y, centres[:, 1]), (x, lengths)]


def _of_outlines(paths: list[Path], x: str, y: str) -> Quantities:
    """The corners of each shape in turn, with a gap between two shapes."""
    gap = np.full((1, 2), np.nan)
    parts = [part for path in paths for part in (np.asarray(path.vertices), gap)]
    xs, ys = np.vstack([np.empty((0, 2)), *parts[:-1]]).T
    return [(x, xs), (y, ys)]


def _of_line(ax: Axes, line: Line2D, x: str, y: str) -> Quantities:
    if hasattr(line, "get_data_3d"):
        names = [x, y, _z_label(ax)]
        return list(zip(names, map(np.asarray, line.get_data_3d()), strict=True))

    # A rule across the whole panel has a place along one axis only.
    xs, ys = np.asarray(line.get_xydata()).T
    if line.get_transform() is ax.get_xaxis_transform():
        return [(x, xs[:1])]
    if line.get_transform() is ax.get_yaxis_transform():
        return [(y, ys[:1])]
    return [(x, xs), (y, ys)]


def _z_label(ax: Axes) -> str:
    """Only a perspective view has one."""
    label = ax.get_zlabel() if hasattr(ax, "get_zlabel") else ""
    return label or "z"


def _of_dots(ax: Axes, dots: PathCollection, x: str, y: str) -> Quantities:
    # Dots in perspective have no public way to their places.
    places = getattr(dots, "_offsets3d", np.transpose(dots.get_offsets()))
    quantities = list(zip((x, y, _z_label(ax)), places, strict=False))
    if dots.get_array() is not None:
        quantities.append((_colour_label(dots), _filled(dots.get_array())))
    if np.unique(dots.get_sizes()).size > 1:
        quantities.append(("area (pt²)", dots.get_sizes()))
    return quantities


def _of_segments(lines: LineCollection, x: str, y: str) -> Quantities:
    ends = np.array([segment[[0, -1]].ravel() for segment in lines.get_segments() if len(segment)])
    names = [f"from {x}", f"from {y}", f"to {x}", f"to {y}"]
    return list(zip(names, ends.reshape(-1, 4).T, strict=True))


def _of_image(image: AxesImage, x: str, y: str) -> tuple[str, Quantities]:
    if image.get_transform() is not image.axes.transData:  # It is slanted, as in a stack.
        x = "x on the sheet"
        y = "y on the sheet"

    values = _filled(image.get_array())
    if image.origin == "upper":
        values = values[::-1]
    rows, columns = values.shape[:2]
    left, right, bottom, top = image.get_extent()
    xs = left + (right - left) * (np.arange(columns) + 0.5) / columns
    ys = bottom + (top - bottom) * (np.arange(rows) + 0.5) / rows

    xs, ys = np.meshgrid(xs, ys, copy=False)
    return _of_pixels(xs, ys, values, [x, y, _colour_label(image)])


def _of_mesh(mesh: QuadMesh, x: str, y: str) -> tuple[str, Quantities]:
    places = np.asarray(mesh.get_coordinates())
    values = _filled(mesh.get_array())
    if values.shape[:2] != places.shape[:2]:  # The places are the corners of the cells.
        places = (places[1:, 1:] + places[:-1, :-1]) / 2
    return _of_pixels(places[..., 0], places[..., 1], values, [x, y, _colour_label(mesh)])


def _of_pixels(xs: Array, ys: Array, values: Array, names: list[str]) -> tuple[str, Quantities]:
    """A row for each pixel, or for some of them if they are too many. The label then says so."""
    step = math.ceil(max(xs.shape) / MOST_PIXELS_A_SIDE)
    label = "" if step == 1 else f"one pixel in {step} along each side"

    layers = np.moveaxis(values.reshape(*xs.shape, -1), -1, 0)
    if len(layers) > 1:
        names = [*names[:2], "red", "green", "blue", "opacity"]
    kept = [array[::step, ::step].ravel() for array in (xs, ys, *layers)]
    return label, list(zip(names, kept, strict=False))


def _colour_label(drawn: AxesImage | PathCollection | QuadMesh) -> str:
    """What its colours mean. An image's own label says so best, as no legend shows that."""
    own = _public(drawn.get_label())
    if own and isinstance(drawn, AxesImage):
        return own
    bar = drawn.colorbar
    of_bar = (bar.ax.get_ylabel() or bar.ax.get_xlabel()) if bar else ""
    return of_bar or own or "value"


def _filled(values: object) -> Array:
    """As floats, with NaN for any that are masked."""
    return np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
