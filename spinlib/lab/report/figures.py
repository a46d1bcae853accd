"""A reconstruction's figures. Each comes with its caption and its alternative text."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from spinlib.display.maps import (
    DK_LABEL,
    draw_map,
    draw_readings,
    draw_spins,
    draw_spins_3d,
    height_groups,
    panels,
)
from spinlib.experiment import Array, Scan
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.pose import Key
from spinlib.lab.measurement.readings import readings_of
from spinlib.lab.result import MapResult, Reconstruction

Captioned = tuple[Figure, str, str]

_RESIDUAL_SIGMAS = 4  # at the ends of its colour scale

# Every report has the fit and the positions, and to find their margins would take as long as to
# draw them. So these are fixed, in inches, with room for a tick's label of six characters.
_LEFT_IN = 0.85
_RIGHT_IN = 0.2
_TITLE_IN = 0.3
_X_LABEL_IN = 0.55
_MAP_IN = 1.9
_BARS_IN = 0.7  # below the last row's labels
_BAR_BOTTOM_IN = 0.5
_BAR_HEIGHT_IN = 0.12


def _draw(ax: Axes, scan: Scan, values: Array, chosen: Array, **style: Any) -> Any:
    """Those of a scan's values that are `chosen`."""
    drawn: AxesImage | PathCollection
    if scan.is_raster and chosen.all():
        drawn = draw_map(ax, values, scan.x_nm, scan.y_nm, **style)
    else:
        x_nm, y_nm = scan.places_nm
        drawn = draw_readings(ax, values[chosen], x_nm[chosen], y_nm[chosen], **style)
    drawn.set_label(DK_LABEL)  # for the figure's CSV, since a panel may have no bar of its own
    return drawn


def fit_figure(result: Reconstruction, index: int = 0) -> Captioned:
    """The map, the fit and the residual, in a row for each height. `index` chooses the map."""
    one = result.maps[index]
    values = one.scan.dk_aN_per_nm if one.corrected_aN_per_nm is None else one.corrected_aN_per_nm
    residual = one.residual_aN_per_nm
    fit = one.fit_aN_per_nm if one.corrected_aN_per_nm is None else values - residual

    limits = tuple(np.nanquantile(values, [0.001, 0.999]))
    largest = _RESIDUAL_SIGMAS * one.noise_draws_aN_per_nm.mean()
    shift_nm = [one.corrections.get(f"shift_{axis}_nm", (0.0,))[0] for axis in "xyz"]
    marker_size = min(8, 1 + 60 / (result.n_spins + 1))

    groups = height_groups(one.scan)
    figure, rows = _rows_of_three(len(groups))
    for (left, middle, right), (height, chosen) in zip(rows, groups, strict=True):
        title = "corrected map" if one.corrections else "map"
        title = f"at {height}" if height else title
        _draw(left, one.scan, values, chosen, title=title, limits=limits, bar=None)
        image = _draw(middle, one.scan, fit, chosen, title="fit", limits=limits, bar=None)
        draw_spins(middle, result.spins_nm + shift_nm, ms=marker_size, mew=0.8, label="spins")

        signed = {"limits": (-largest, largest), "cmap": "RdBu", "bar": None}
        signed_image = _draw(right, one.scan, residual, chosen, title="residual", **signed)
        for ax in (middle, right):
            ax.yaxis.label.set_visible(False)
            ax.tick_params(labelleft=False)

    _add_bar(figure, image, left, middle, ticks=5)
    _add_bar(figure, signed_image, right, right, ticks=3)

    caption = (
        "The map, the best fit with a cross at each spin, and their difference. If the model is "
        "right, the residual shows no pattern."
    )
    if not one.scan.is_raster:
        caption += " A place that was read more than once at a height shows the mean."
    alt = f"Three maps side by side: the data, a fit with {result.n_spins} spins, and the residual."
    return figure, caption, alt


def _rows_of_three(count: int) -> tuple[Figure, list[list[Axes]]]:
    """A figure with `count` rows of three maps, and room for colour bars below them."""
    height_in = count * (_TITLE_IN + _MAP_IN + _X_LABEL_IN) + _BARS_IN
    figure, axes = panels(3, count, height=height_in)
    _fix_margins(figure, bottom_in=_BARS_IN + _X_LABEL_IN)
    figure.subplots_adjust(wspace=0.12, hspace=(_TITLE_IN + _X_LABEL_IN) / _MAP_IN)
    return figure, [axes[start : start + 3] for start in range(0, len(axes), 3)]


def _fix_margins(figure: Figure, bottom_in: float, left_in: float = _LEFT_IN) -> None:
    width_in, height_in = figure.get_size_inches()
    figure.set_layout_engine(None)
    figure.subplots_adjust(
        left=left_in / width_in,
        right=1 - _RIGHT_IN / width_in,
        bottom=bottom_in / height_in,
        top=1 - _TITLE_IN / height_in,
    )


def _add_bar(figure: Figure, drawn: Any, first: Axes, last: Axes, ticks: int) -> None:
    """A colour bar at the foot of the figure, under the columns from `first` to `last`."""
    left = first.get_position(original=True).x0
    right = last.get_position(original=True).x1
    height_in = figure.get_figheight()
    box = (left, _BAR_BOTTOM_IN / height_in, right - left, _BAR_HEIGHT_IN / height_in)

    style: dict[str, Any] = {"orientation": "horizontal", "label": DK_LABEL}
    locator = MaxNLocator(ticks, steps=[1, 2, 5, 10])
    figure.colorbar(drawn, cax=figure.add_axes(box), ticks=locator, **style)


def corrections_figure(result: MapResult) -> Captioned:
    """A map before and after its corrections. Of several heights it shows the lowest."""
    scan = result.scan
    (height, chosen), *_ = height_groups(scan)
    figure, (before, after) = panels(2, height=2.9)

    limits = tuple(np.nanquantile(scan.dk_aN_per_nm[chosen], [0.01, 0.99]))
    title = f"as measured at {height}" if height else "as measured"
    _draw(before, scan, scan.dk_aN_per_nm, chosen, title=title, limits=limits)

    values = scan.dk_aN_per_nm if result.corrected_aN_per_nm is None else result.corrected_aN_per_nm
    low, high = np.nanquantile(values[chosen], [0.01, 0.99])
    x_nm, y_nm = _over_the_sample_nm(result)
    if scan.is_raster and chosen.all():
        mesh = after.pcolormesh(x_nm, y_nm, values, cmap="viridis_r", clim=(low, high))
        after.set(title="corrected", xlabel="sample x (nm)", ylabel="sample y (nm)", aspect="equal")
        figure.colorbar(mesh, cax=after.inset_axes((1.04, 0, 0.05, 1)), label=DK_LABEL)
    else:
        style: dict[str, Any] = {"title": "corrected", "limits": (low, high), "of": "sample"}
        draw_readings(after, values[chosen], x_nm[chosen], y_nm[chosen], **style)

    return (
        figure,
        "The map before and after. On the right the background, the lag and the spikes are taken "
        "out, and each pixel is drawn where the tip was over the sample, so drift shows in the "
        "outline. Blank pixels were left out.",
        "Two maps side by side: the scan as measured, and its rings once the faults are removed.",
    )


def _over_the_sample_nm(result: MapResult) -> tuple[Array, Array]:
    """Where the tip was over the sample at each reading: x and y, in the shape of the scan."""
    readings = readings_of(result.scan, result.experiment)
    model = ForwardModel(result.experiment, tips=readings.tips)
    motion = {Key(name): correction.value for name, correction in result.corrections.items()}
    x_nm, y_nm, _ = model.places_nm(model.pose(motion))
    return readings.as_in(result.scan, x_nm), readings.as_in(result.scan, y_nm)


def positions_figure(result: Reconstruction) -> Captioned:
    """The spins in perspective, and the chains of the coordinate that mixed worst."""
    figure, (left, right) = panels(2, height=3.3)
    _fix_margins(figure, bottom_in=_X_LABEL_IN, left_in=_RIGHT_IN)
    figure.subplots_adjust(wspace=0.45)
    draw_spins_3d(left, result.spins_nm)

    spin, axis = np.unravel_index(result.ess.argmin(), result.ess.shape)
    for number, draws_nm in enumerate(result.draws_nm[:, :, spin, axis], 1):
        right.plot(draws_nm, lw=0.4, alpha=0.8, label=f"chain {number}")
    right.set(xlabel="draw", ylabel=f"{'xyz'[axis]} of spin {spin + 1} (nm)")
    return (
        figure,
        "Left: the spins, with the tip above. Right: the chains, one colour each, for the "
        "coordinate with the fewest effective samples. Healthy chains overlap and do not drift.",
        f"A perspective view of {result.n_spins} spins, beside the traces of the Markov chains.",
    )
