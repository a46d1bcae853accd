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
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D
from numpy.typing import ArrayLike

from spinlib.experiment import Array, Scan

WIDTH_IN = 7.2
DPI = 130
DK_LABEL = "Δk (aN/nm)"
GUIDE = "_guide"  # the label of a line that only leads the eye, and shows no numbers

# This is Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
_CLOUD_COLOUR = COLOURS[0]
_SPIN_COLOUR = COLOURS[1]

# Both boxes are (left, bottom, width, height). The first, in fractions of the figure, leaves a
# margin for colour bars' labels, which overrun. The second is in fractions of the map's axes.
_LAYOUT_BOX = (0.005, 0, 0.98, 1)
_COLOUR_BAR_BOX = (1.04, 0, 0.05, 1)

# Readings are drawn as an image if they stray from even lines by under a fraction of the pitch, and
# cover a fraction of the pixels. Places that agree to so many decimals of a nanometre are the same.
_MOST_STRAY = 0.25
_LEAST_COVER = 0.25
_PLACE_DECIMALS = 6

# Together, dots have this many times their axes' area, within limits on one dot's in square points.
_DOT_COVER = 1.3
_DOT_AREAS_PT2 = (1, 40)
_POINTS_AN_INCH = 72

_MOST_HEIGHT_GROUPS = 4
_CLEAR_GAP = 0.2  # of the range of heights: a gap as wide as this parts two clusters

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

    low, high = _colour_limits(limits)
    image = ax.imshow(values, origin="lower", extent=extent_nm, cmap=cmap, vmin=low, vmax=high)
    _label_map(ax, image, title, bar, of)
    return image


def _colour_limits(limits: tuple[float, float] | None) -> tuple[float | None, float | None]:
    if limits and limits[0] < limits[1]:
        return limits
    return None, None


def _label_map(
    ax: Axes, drawn: AxesImage | PathCollection, title: str, bar: str | None, of: str
) -> None:
    ax.set(xlabel=f"{of} x (nm)".strip(), ylabel=f"{of} y (nm)".strip(), title=title)
    if bar:
        ax.figure.colorbar(drawn, cax=ax.inset_axes(_COLOUR_BAR_BOX), label=bar)


def _outer_edges_nm(centres_nm: Array) -> tuple[float, float]:
    """Where the first pixel begins and the last one ends."""
    first_pitch_nm = centres_nm[1] - centres_nm[0]
    last_pitch_nm = centres_nm[-1] - centres_nm[-2]
    return centres_nm[0] - first_pitch_nm / 2, centres_nm[-1] + last_pitch_nm / 2


def draw_readings(
    ax: Axes,
    values: Array,
    x_nm: Array,
    y_nm: Array,
    *,
    title: str = "",
    limits: tuple[float, float] | None = None,
    cmap: str = "viridis_r",
    bar: str | None = DK_LABEL,
    of: str = "tip",
) -> AxesImage | PathCollection:
    """Draw the mean of the readings at each place: as an image if on a grid, or else as dots.

    `values`, `x_nm` and `y_nm` have an entry for each reading. The keywords are those of
    `draw_map`, and what is returned can likewise be given a colour bar.
    """
    means, x_nm, y_nm = _mean_at_each_place(np.ravel(values), np.ravel(x_nm), np.ravel(y_nm))

    x_axis = _even_axis(x_nm)
    y_axis = _even_axis(y_nm)
    if x_axis and y_axis:
        x_centres_nm, columns = x_axis
        y_centres_nm, rows = y_axis
        if means.size >= _LEAST_COVER * x_centres_nm.size * y_centres_nm.size:
            image = np.full((y_centres_nm.size, x_centres_nm.size), np.nan)
            image[rows, columns] = means
            keywords: dict[str, Any] = dict(title=title, limits=limits, cmap=cmap, bar=bar, of=of)
            return draw_map(ax, image, x_centres_nm, y_centres_nm, **keywords)

    low, high = _colour_limits(limits)
    area_pt2 = _dot_area_pt2(ax, means.size)
    dots = ax.scatter(x_nm, y_nm, area_pt2, means, cmap=cmap, vmin=low, vmax=high, linewidths=0)
    ax.set_aspect("equal")
    ax.margins(0.02)
    _label_map(ax, dots, title, bar, of)
    return dots


def _mean_at_each_place(values: Array, x_nm: Array, y_nm: Array) -> tuple[Array, Array, Array]:
    """The mean of each place's readings, or NaN if all are missing; and its x and y."""
    rounded_nm = np.round(x_nm + 1j * y_nm, _PLACE_DECIMALS)
    places_nm, place_of_reading = np.unique(rounded_nm, return_inverse=True)

    is_measured = np.isfinite(values)
    counts = np.bincount(place_of_reading, is_measured)
    sums = np.bincount(place_of_reading, np.where(is_measured, values, 0))
    means = np.divide(sums, counts, out=np.full(places_nm.size, np.nan), where=counts > 0)
    return means, places_nm.real, places_nm.imag


def _even_axis(coordinates_nm: Array) -> tuple[Array, Array] | None:
    """Evenly spaced pixel centres, and each coordinate's index among them; or None if none fit."""
    lines_nm, line_of_place = np.unique(coordinates_nm, return_inverse=True)
    if lines_nm.size < 2:
        return None

    # A gap of two steps has skipped one line.
    gaps_nm = np.diff(lines_nm)
    steps = np.rint(gaps_nm / gaps_nm.min())
    pixels = int(steps.sum()) + 1
    if lines_nm.size < _LEAST_COVER * pixels:
        return None

    indices = np.concatenate([[0], np.cumsum(steps)]).astype(int)
    centres_nm, pitch_nm = np.linspace(lines_nm[0], lines_nm[-1], pixels, retstep=True)
    if abs(lines_nm - centres_nm[indices]).max() > _MOST_STRAY * pitch_nm:
        return None
    return centres_nm, indices[line_of_place]


def _dot_area_pt2(ax: Axes, count: int) -> float:
    """The size at which `count` dots, evenly spread, would nearly fill square axes."""
    side_pt = min(ax.bbox.size) / ax.figure.dpi * _POINTS_AN_INCH
    return float(np.clip(_DOT_COVER * side_pt**2 / max(count, 1), *_DOT_AREAS_PT2))


def height_groups(scan: Scan) -> list[tuple[str, Array]]:
    """Part the readings by height into at most four groups, from the lowest up.

    Each is a title, such as "60.7 nm" or "60 to 60.4 nm", and a mask in the shape of the scan's
    values. A scan at one height is one group, whose title is empty.
    """
    heights_nm = scan.height_nm
    if heights_nm is None or np.ptp(heights_nm) == 0:
        return [("", np.ones(scan.dk_aN_per_nm.shape, bool))]

    ranges_nm = [(levels_nm[0], levels_nm[-1]) for levels_nm in _parted(np.unique(heights_nm))]
    decimals = _decimals_to_tell_apart([low_nm for low_nm, _ in ranges_nm])

    groups = []
    for low_nm, high_nm in ranges_nm:
        ends = [f"{round(end_nm, decimals):.12g}" for end_nm in (low_nm, high_nm)]
        title = " to ".join(dict.fromkeys(ends)) + " nm"
        groups.append((title, (low_nm <= heights_nm) & (heights_nm <= high_nm)))
    return groups


def _parted(levels_nm: Array) -> list[Array]:
    """Ascending heights in a few runs: one each, or their clusters, or else equal shares."""
    if levels_nm.size <= _MOST_HEIGHT_GROUPS:
        return np.split(levels_nm, levels_nm.size)

    gaps = np.diff(levels_nm) / np.ptp(levels_nm)
    is_clear = gaps > _CLEAR_GAP
    if is_clear.sum() < _MOST_HEIGHT_GROUPS and gaps[is_clear].sum() > 0.5:
        return np.split(levels_nm, np.flatnonzero(is_clear) + 1)
    return np.array_split(levels_nm, _MOST_HEIGHT_GROUPS)


def _decimals_to_tell_apart(heights_nm: list[float]) -> int:
    """Two decimals; or more, if some of the ascending heights are closer than those can show."""
    least_gap_nm = np.diff(heights_nm).min()
    return max(2, int(np.ceil(-np.log10(least_gap_nm))))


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
        image.set_label(f"value at z = {plane_z_nm:.4g} nm")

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
    view.scatter(*spins_nm.T, s=24, color=_SPIN_COLOUR, marker=marker, label="spins")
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
        ends_nm = [x_nm, x_nm], [y_nm, y_nm], [z_nm, floor_z_nm]
        view.plot(*ends_nm, color="0.5", lw=0.7, ls=":", label=GUIDE)
        view.text(x_nm, y_nm, z_nm, f"  {number}")


def _label_axes(view: Any) -> None:
    """Give the three axes few ticks and close labels, so that the view fits a small panel."""
    view.set(xlabel="x (nm)", ylabel="y (nm)", zlabel="z (nm)")
    for axis in (view.xaxis, view.yaxis, view.zaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axis.labelpad = -2
    view.tick_params(pad=-1, labelsize=8)
