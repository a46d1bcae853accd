"""Where a campaign's time went, as a figure and a table."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from spinlib.display.maps import panels
from spinlib.lab.result import Log

_ALL_DOTS_PT2 = 1500  # the area that a panel's dots share, in square points
_LEGEND_DOT_PT2 = 20  # since a typical dot is too small to show its colour


def draw_dwells(ax: Axes, log: Log, numbers: list[int]) -> None:
    """A dot for each point of the batches with these numbers, which count from 1.

    A dot's area is its share of those batches' time, and its colour tells its frequency.
    """
    readings = log.readings
    is_chosen = np.isin(readings["batch"], numbers)
    total_s = readings["dwell_s"][is_chosen].sum()

    batches_GHz = log.batches["f_mw_GHz"]
    readings_GHz = batches_GHz[readings["batch"] - 1]
    distinct_GHz = dict.fromkeys(batches_GHz)  # of all batches, so colours match between panels

    for colour, f_mw_GHz in enumerate(distinct_GHz):
        is_drawn = is_chosen & (readings_GHz == f_mw_GHz)
        if is_drawn.any():
            ax.scatter(
                readings["x_nm"][is_drawn],
                readings["y_nm"][is_drawn],
                s=_ALL_DOTS_PT2 * readings["dwell_s"][is_drawn] / total_s,
                color=f"C{colour}",
                lw=0,
                alpha=0.7,
                label=f"{f_mw_GHz:g} GHz",
            )
    ax.set(xlabel="tip x (nm)", ylabel="tip y (nm)", aspect="equal")


def draw_progress(ax: Axes, log: Log) -> None:
    """The worst distance's error bar against the hours spent."""
    hours = log.batches["hours"].cumsum()
    ax.plot(hours, log.batches["distance_sd_nm"], "o-", label="campaign")

    ax.set(xlabel="time, with the lock-in counted (h)", ylabel="distance's error bar (nm)")
    ax.set(xscale="log", yscale="log")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())


def time_figure(log: Log) -> tuple[Figure, str, str]:
    """A figure of every point, and of the progress if there is a distance; its caption and alt."""
    has_distance = np.isfinite(log.batches["distance_sd_nm"]).any()
    figure, axes = panels(2 if has_distance else 1, height=3.2)

    every_batch = np.unique(log.readings["batch"]).tolist()
    draw_dwells(axes[0], log, every_batch)
    legend = axes[0].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    for dot in legend.legend_handles:
        if dot is not None:
            dot.set(sizes=[_LEGEND_DOT_PT2])
    caption = "Every point, as a dot whose area is its dwell. The faint square is the survey."

    if has_distance:
        draw_progress(axes[1], log)
        caption += " Beside it, the worst distance after each batch, by the fit's Gaussian."

    alt = "Points that gather on short arcs, and an error bar that falls with time."
    return figure, caption, alt


def batches_table(log: Log) -> tuple[list[str], list[list[object]], str]:
    """A table's header, its row for each batch, and its caption."""
    batches = log.batches
    shifts_nm = zip(*(batches[f"shift_{axis}_nm"] for axis in "xyz"), strict=True)
    columns = {
        "Batch": range(1, len(batches["purpose"]) + 1),
        "Purpose": batches["purpose"].tolist(),
        "GHz": batches["f_mw_GHz"].tolist(),
        "Field (mT)": [f"{field_mT:.1f}" for field_mT in batches["b_ext_mT"]],
        "Points": batches["points"].tolist(),
        "Hours": batches["hours"].tolist(),
        "Spins": batches["n_spins"].tolist(),
        "Error bar (nm)": batches["distance_sd_nm"].tolist(),
        "Shift x, y, z (nm)": [_shift_text(shift_nm) for shift_nm in shifts_nm],
    }
    rows = [list(row) for row in zip(*columns.values(), strict=True)]

    caption = (
        f"{log.ending} A survey is a raster, a test settles rival answers, and a focus narrows "
        "the distances. The shift is the sample's, since the first survey in use."
    )
    return list(columns), rows, caption


def _shift_text(shift_nm: tuple[float, ...]) -> str:
    if np.isnan(shift_nm).any():
        return "not used"
    return ", ".join(f"{part_nm:z.2f}" for part_nm in shift_nm)  # z writes -0.00 as 0.00
