"""A plan for an instrument: in words, as a page, and as a file of parameters."""

import math
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from spinlib import __version__, noise
from spinlib.display.html import cell_text, note_html, page_html, table_html
from spinlib.display.maps import draw_map, panels
from spinlib.experiment import Experiment, TipTable, pixel_axes_nm
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.labels import oriented
from spinlib.lab.feasibility import Feasibility
from spinlib.lab.files.config import toml_text
from spinlib.lab.files.figures import ReportFigures
from spinlib.lab.files.report_folder import PAGE, figure_files, write_report_folder
from spinlib.lab.files.writing import check_outputs

FILES = (PAGE, "parameters.toml", *figure_files("plan"))
FORMAT_VERSION = 1

_SETTINGS = {
    "height_nm": "Height (nm)",
    "amplitude_nm": "Amplitude (nm)",
    "b1_mT": "Microwave field (mT)",
    "burst_us": "Burst (µs)",
    "modulation_ms": "On period (ms)",
    "b_ext_mT": "Field (mT)",
    "f_mw_GHz": "Frequency (GHz)",
    "pixels": "Pixels a side",
}
_REASONS = {
    "precision": "The precision sets that time.",
    "detection": "That is the time to see each ring, which already gives more than that precision.",
    "dwell": "That is the least time in which a lock-in can read every pixel.",
}


def _hours(hours: float) -> str:
    """To three figures, as in 1,230. From a million on, to two and with an exponent."""
    if hours < 1e6:
        rounded = float(f"{hours:.3g}")
        return f"{rounded:,g}"
    return f"{hours:.2g}"


def headline(found: Feasibility) -> str:
    """The answer in one sentence."""
    return (
        f"Every distance to {found.limits.precision_nm:g} nm takes {_hours(found.plan.hours)} "
        f"hours, with the lock-in counted, at a height of {found.plan.experiment.height_nm:g} nm."
    )


def remarks(found: Feasibility) -> Iterator[str]:
    """What sets the time, and what it assumes."""
    e = found.plan.experiment
    yield _REASONS[found.plan.limited_by]

    densities = noise.noise_densities(e)
    shares = [f"{name} {own / sum(densities.values()):.0%}" for name, own in densities.items()]
    if densities["detector"] or densities["surface"]:
        yield f"The noise's power is: {', '.join(shares)}."
    else:
        yield "The noise is thermal alone. Near a surface it is usually far greater: state yours."
    if found.at_limits:
        yield f"The plan is held by {', '.join(found.at_limits)}."
    if isinstance(e.tip, TipTable):
        yield "Only heights and amplitudes that the tip's table reaches were tried."
    if found.orientations_deg is not None:
        yield "The labels have the orientations that were given. Any others are drawn at random."

    scan = "One frame is planned, for a tip that is known exactly."
    if e.height_step_nm:
        scan = f"Two frames are planned, {e.height_step_nm:g} nm apart, which measure the tip too."
    yield f"{scan} The scanner's own error is not counted."
    yield (
        f"The spins are {e.spin_label}, under model {e.model}. A label does not bring its own "
        f"relaxation times: these are t1_ms = {e.t1_ms:g} and t2_us = {e.t2_us:g}. Only spin ½ is "
        "modelled."
    )


def settings_table(found: Feasibility) -> tuple[list[str], list[list[object]], str]:
    """A table's header, rows and caption."""
    plans = found.as_stated, found.plan
    rows: list[list[object]] = [
        [label, *(f"{getattr(plan.experiment, name):.6g}" for plan in plans)]
        for name, label in _SETTINGS.items()
    ]
    scans = ("{:g} × {:g}".format(*plan.experiment.widths_nm) for plan in plans)
    rows.append(["Scan (nm)", *scans])
    rows.append(["Dwell (s)", *(plan.dwell_s for plan in plans)])
    rows.append(["Hours", *(_hours(plan.hours) for plan in plans)])
    caption = "In both, the slice is tuned to the sample and the scan just holds the rings."
    return ["Setting", "Yours", "The plan"], rows, caption


def improvements_table(found: Feasibility) -> tuple[list[str], list[list[object]], str]:
    """A header, rows and caption for the improvements that save time."""
    rows: list[list[object]] = [
        [one.change, _hours(one.hours), f"{1 - one.hours / found.plan.hours:.0%}"]
        for one in found.improvements
        if one.hours < 0.995 * found.plan.hours
    ]
    rows = rows or [["None that was tried", _hours(found.plan.hours), "0%"]]
    caption = "One change at a time, with the plan's other settings and the same T1 and T2."
    return ["Improvement", "Hours", "Saves"], rows, caption


def summary(found: Feasibility) -> str:
    """For a terminal."""
    tables = [_as_text(*table(found)[:2]) for table in (settings_table, improvements_table)]
    return "\n\n".join([headline(found), *tables, "\n".join(remarks(found))])


def _as_text(header: list[str], rows: list[list[object]]) -> str:
    texts = [header, *([cell_text(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in texts)
    return "\n".join(lines)


def plan_figure(found: Feasibility) -> tuple[Figure, str, str]:
    """The hours at each height, beside the planned map; and the caption and the alt."""
    figure, (left, right) = panels(2, height=3.0)
    plan = found.plan
    e = plan.experiment

    points = {one.experiment.height_nm: one.hours for one in [*found.by_height, plan]}
    heights_nm = sorted(nm for nm, hours in points.items() if math.isfinite(hours))
    left.semilogy(heights_nm, [points[nm] for nm in heights_nm], ".-", color="0.4")
    left.plot(e.height_nm, plan.hours, "o", color="C1", ms=9, label="the plan")
    left.set(xlabel="height (nm)", ylabel="time needed (h)")
    if np.ptp(np.log10([points[nm] for nm in heights_nm])) < 2:
        left.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    left.yaxis.set(major_formatter="{x:,g}", minor_formatter=NullFormatter())
    left.legend()

    spins = oriented(found.spins_nm, found.orientations_deg, e, 0)
    rings = ForwardModel(e, tabulate=False).map(spins)
    draw_map(right, rings, *pixel_axes_nm(e))

    caption = (
        "Left: the time at each height, with the slice kept on the sample and the plan's other "
        "settings. Right: the planned map, without its noise."
    )
    return figure, caption, "The time needed against the tip's height, beside a map of rings."


def _report_html(found: Feasibility, warnings: Sequence[str], figures: ReportFigures) -> str:
    sections = [
        f"<p><strong>{escape(headline(found))}</strong></p>",
        *(note_html(f"Warning. {warning}") for warning in warnings),
        figures.html("plan", *plan_figure(found)),
        "<h2>Settings</h2>" + table_html(*settings_table(found)),
        "<h2>What to improve first</h2>" + table_html(*improvements_table(found)),
        "<h2>What this assumes</h2>",
        *(f"<p>{escape(remark)}</p>" for remark in remarks(found)),
        "<h2>Limits</h2>" + table_html(["Name", "Value"], found.limits.to_dict().items()),
    ]
    return page_html("A plan for your instrument", "\n".join(sections))


def _parameters_toml(found: Feasibility) -> str:
    plan = found.plan
    comments = [
        f"spinlib {__version__}, plan format {FORMAT_VERSION}",
        headline(found),
        f"Dwell {plan.dwell_s:.3g} s at each pixel. A lock-in then has the noise of averaging_s.",
    ]
    if plan.second:
        comments.append(f"The second map: {_tuning(plan.second)}")
    return toml_text(plan.experiment.to_dict(), comments)


def _tuning(e: Experiment) -> str:
    return f"f_mw_GHz = {e.f_mw_GHz:g}, b_ext_mT = {e.b_ext_mT:g}"


def save_plan(
    found: Feasibility, folder: str | Path, overwrite: bool = False, warnings: Sequence[str] = ()
) -> None:
    """Write `FILES`. None replaces an older one until all are ready."""
    check_outputs(folder, FILES, overwrite)
    figures = ReportFigures()
    page = _report_html(found, warnings, figures)
    texts = {PAGE: page, "parameters.toml": _parameters_toml(found), **figures.texts}
    write_report_folder(folder, texts, overwrite)
