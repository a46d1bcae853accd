"""Draw maps and spins with Matplotlib, in the same way in every chapter and report.

`panels` makes a figure in the book's style, and each ``draw_`` function fills one of its axes.
Figures are made without pyplot, so they need no screen and are freed like any other object.
"""

from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D
from numpy.typing import ArrayLike

from spinlib.experiment import Array

WIDTH_IN = 7.2
DPI = 130
DK_LABEL = "Δk (aN/nm)"

# This is Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
_CLOUD_COLOUR = COLOURS[0]
_SPIN_COLOUR = COLOURS[1]

# Both boxes are (left, bottom, width, height). The first, in fractions of the figure, leaves a
# margin for colour bars' labels, which overrun. The second is in fractions of the map's axes.
_LAYOUT_BOX = (0.005, 0, 0.98, 1)
_COLOUR_BAR_BOX = (1.04, 0, 0.05, 1)

# From a stacked sheet's centre to its far edge, it leans right by a fraction of its half-width, and
# rises by a fraction of the planes' spacing. The rise is under a half, so that sheets do not touch.
_SHEET_LEAN = 0.3
_SHEET_RISE = 0.47
_STACK_HALF_WIDTH = 1.35

# The perspective view leaves this much room round its points. It numbers the spins only if they
# are few enough for the numbers to be read.
_VIEW_MARGIN_NM = 0.4
_MOST_NUMBERED_SPINS = 12


def panels(ncols: int = 1, nrows: int = 1, height: float = 3.0) -> tuple[Figure, list[Axes]]:
    """A page-wide figure `height` inches tall, and its axes in reading order."""
    matplotlib.style.use(Path(__file__).with_name("book.mplstyle"))
    matplotlib.rcParams["axes.prop_cycle"] = cycler(color=COLOURS)

    figure = Figure(figsize=(WIDTH_IN, height), dpi=DPI, facecolor="white")
    figure.set_layout_engine("constrained", rect=_LAYOUT_BOX)
    grid = figure.subplots(nrows, ncols, squeeze=False)
    return figure, list(grid.flat)


def draw_map(
    ax: Axes,
    values: Array,
    x_nm: Array,
    y_nm: Array | None = None,
    *,
    title: str = "",
    limits: tuple[float, float] | None = None,
    cmap: str = "viridis_r",
    bar: str | None = DK_LABEL,
    of: str = "tip",
) -> AxesImage:
    """Draw a map with y upward. Missing pixels stay blank.

    Args:
        ax: The axes to draw on.
        values: The map, indexed [y, x].
        x_nm: The pixel centres along x.
        y_nm: The pixel centres along y, if they differ from those along x.
        title: The text above the map.
        limits: The values at the two ends of the colour scale. If they are not given, or do not
            ascend, the scale spans the map's own values.
        cmap: The name of a Matplotlib colour map.
        bar: The label of the colour bar, or None for no bar.
        of: Whose position the axes show. "tip" labels them "tip x (nm)" and "tip y (nm)".
    """
    if y_nm is None:
        y_nm = x_nm
    left_nm, right_nm = _outer_edges_nm(x_nm)
    bottom_nm, top_nm = _outer_edges_nm(y_nm)
    extent_nm = (left_nm, right_nm, bottom_nm, top_nm)

    low = high = None
    if limits and limits[0] < limits[1]:
        low, high = limits

    image = ax.imshow(values, origin="lower", extent=extent_nm, cmap=cmap, vmin=low, vmax=high)
    ax.set(xlabel=f"{of} x (nm)".strip(), ylabel=f"{of} y (nm)".strip(), title=title)
    if bar:
        ax.figure.colorbar(image, cax=ax.inset_axes(_COLOUR_BAR_BOX), label=bar)
    return image


def _outer_edges_nm(centres_nm: Array) -> tuple[float, float]:
    """Where the first pixel begins and the last one ends."""
    first_pitch_nm = centres_nm[1] - centres_nm[0]
    last_pitch_nm = centres_nm[-1] - centres_nm[-2]
    return centres_nm[0] - first_pitch_nm / 2, centres_nm[-1] + last_pitch_nm / 2


def draw_stack(
    ax: Axes, images: Array, z_nm: Array, cmap: str, limits: tuple[float, float]
) -> AxesImage:
    """Draw maps [plane, y, x] as a pile of slanted sheets, with the tip above them.

    All the sheets share one colour scale. The last is returned, so that a colour bar can be added.
    """
    spacing_nm = float(np.ptp(z_nm)) / max(len(z_nm) - 1, 1)
    rise_nm = _SHEET_RISE * spacing_nm

    for values, plane_z_nm in zip(images, z_nm, strict=True):
        image = ax.imshow(values, origin="lower", extent=(-1, 1, -1, 1), cmap=cmap, aspect="auto")
        # The square's point (u, v) is drawn at (u + lean * v, z - rise * v).
        slant = Affine2D.from_values(1, 0, _SHEET_LEAN, -rise_nm, 0, plane_z_nm)
        image.set_transform(slant + ax.transData)
        image.set_clim(*limits)

    bottom_nm = z_nm[-1] + spacing_nm / 2
    top_nm = z_nm[0] - spacing_nm / 2
    ax.set(xlim=(-_STACK_HALF_WIDTH, _STACK_HALF_WIDTH), ylim=(bottom_nm, top_nm))
    ax.set(xticks=[], yticks=z_nm.round(2), ylabel="plane z (nm)")
    ax.spines["bottom"].set_visible(False)
    return image


def draw_spins(ax: Axes, spins_nm: ArrayLike, **style: Any) -> None:
    """Draw crosses at the spins' x and y, without changing the axes' limits.

    Any `style` is passed on to Matplotlib's ``plot``.
    """
    x_nm, y_nm, _ = np.reshape(spins_nm, (-1, 3)).T
    style = {"color": _SPIN_COLOUR, "marker": "+", "ms": 8, "mew": 1.5, "ls": "", **style}
    ax.plot(x_nm, y_nm, scalex=False, scaley=False, **style)


def draw_spins_3d(ax: Axes, spins_nm: ArrayLike, cloud_nm: Array | None = None) -> Any:
    """Replace `ax` by a perspective view of the spins, and of a cloud of points (m, 3) if given.

    The three axes share one scale. The tip is above, so z increases downward. Returns the new
    axes, an ``Axes3D``, for which Matplotlib has no type annotations.
    """
    figure = ax.figure
    place_in_figure = ax.get_subplotspec()
    ax.remove()
    view: Any = figure.add_subplot(place_in_figure, projection="3d", computed_zorder=False)

    spins_nm = np.reshape(spins_nm, (-1, 3))
    points_nm = spins_nm
    if cloud_nm is not None and len(cloud_nm) > 0:
        view.scatter(*cloud_nm.T, s=36, color=_CLOUD_COLOUR, alpha=0.5, linewidths=0)
        points_nm = np.vstack([spins_nm, cloud_nm])

    if len(points_nm) > 0:
        low_nm = points_nm.min(axis=0) - _VIEW_MARGIN_NM
        high_nm = points_nm.max(axis=0) + _VIEW_MARGIN_NM
        _set_box(view, low_nm, high_nm)
        if len(spins_nm) <= _MOST_NUMBERED_SPINS:
            _number_spins(view, spins_nm, floor_z_nm=high_nm[2])

    # A dot would hide the small cloud behind it.
    marker = "o" if cloud_nm is None else "+"
    view.scatter(*spins_nm.T, s=24, color=_SPIN_COLOUR, marker=marker)
    _label_axes(view)
    return view


def _set_box(view: Any, low_nm: Array, high_nm: Array) -> None:
    """Show the box between two corners, at one scale on all axes and with z downward."""
    view.set_box_aspect(high_nm - low_nm, zoom=0.9)
    view.set(
        xlim=(low_nm[0], high_nm[0]), ylim=(low_nm[1], high_nm[1]), zlim=(high_nm[2], low_nm[2])
    )


def _number_spins(view: Any, spins_nm: Array, floor_z_nm: float) -> None:
    """Number each spin, and drop a dotted line from it to the floor to show where it lies."""
    for number, (x_nm, y_nm, z_nm) in enumerate(spins_nm, 1):
        view.plot([x_nm, x_nm], [y_nm, y_nm], [z_nm, floor_z_nm], color="0.5", lw=0.7, ls=":")
        view.text(x_nm, y_nm, z_nm, f"  {number}")


def _label_axes(view: Any) -> None:
    """Give the three axes few ticks and close labels, so that the view fits a small panel."""
    view.set(xlabel="x (nm)", ylabel="y (nm)", zlabel="z (nm)")
    for axis in (view.xaxis, view.yaxis, view.zaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axis.labelpad = -2
    view.tick_params(pad=-1, labelsize=8)
