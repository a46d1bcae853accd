"""Where a campaign's time went, as a figure and a table."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from spinlib.display.maps import panels
from spinlib.lab.result import Log


def draw_dwells(ax: Axes, log: Log, numbers: list[int]) -> None:
    """A dot for each point of some batches, as large as its share of their time."""
    readings, frequencies = log.readings, log.batches["f_mw_GHz"]
    chosen = np.isin(readings["batch"], numbers)
    for k, f_mw_GHz in enumerate(dict.fromkeys(frequencies)):
        if (own := chosen & (frequencies[readings["batch"] - 1] == f_mw_GHz)).any():
            sizes = 1500 * readings["dwell_s"][own] / readings["dwell_s"][chosen].sum()
            style = {"color": f"C{k}", "lw": 0, "alpha": 0.7, "label": f"{f_mw_GHz:g} GHz"}
            ax.scatter(readings["x_nm"][own], readings["y_nm"][own], sizes, **style)  # type: ignore[arg-type]
    ax.set(xlabel="tip x (nm)", ylabel="tip y (nm)", aspect="equal")


def draw_progress(ax: Axes, log: Log) -> None:
    """The worst distance's error bar against the hours spent."""
    ax.plot(log.batches["hours"].cumsum(), log.batches["distance_sd_nm"], "o-", label="campaign")
    ax.set(xlabel="time (h)", ylabel="distance's error bar (nm)", xscale="log", yscale="log")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())


def time_figure(log: Log) -> tuple[Figure, str, str]:
    """Every point, and the progress if there is a distance."""
    has_distance = bool(np.isfinite(log.batches["distance_sd_nm"]).any())
    figure, axes = panels(1 + has_distance, height=3.2)
    draw_dwells(axes[0], log, np.unique(log.readings["batch"]).tolist())
    legend = axes[0].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    for dot in filter(None, legend.legend_handles):
        dot.set(sizes=[20])
    caption = "Every point, as a dot whose area is its dwell. The faint square is the survey."
    if has_distance:
        draw_progress(axes[1], log)
        caption += " Beside it, the worst distance after each batch, by the fit's Gaussian."
    alt = "Points that gather on short arcs, and an error bar that falls with time."
    return figure, caption, alt


def batches_table(log: Log) -> tuple[list[str], list[list[object]], str]:
    """A row a batch."""
    names = ["purpose", "f_mw_GHz", "b_ext_mT", "points", "hours", "n_spins", "distance_sd_nm"]
    columns = [log.batches[name].tolist() for name in names]
    columns[2] = [f"{field_mT:.1f}" for field_mT in columns[2]]
    shifts_nm = np.transpose([log.batches[f"shift_{axis}_nm"] for axis in "xyz"])
    shifts = [
        "not used" if np.isnan(s).any() else "{:z.2f}, {:z.2f}, {:z.2f}".format(*s)
        for s in shifts_nm
    ]
    header = ["Batch", "Purpose", "GHz", "Field (mT)", "Points", "Hours", "Spins", "Error bar (nm)"]
    rows = [[number, *row] for number, row in enumerate(zip(*columns, shifts, strict=True), 1)]
    caption = f"{log.ending} A survey is a raster, a test settles rival answers, and a focus "
    caption += "narrows the distances. The shift is the sample's, since the first survey in use."
    return [*header, "Shift x, y, z (nm)"], rows, caption
