"""A reconstruction's figures and tables, and the self-contained page that holds them."""

from collections.abc import Iterator
from html import escape
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from spinlib import __version__
from spinlib.checks.convergence import MIN_ESS
from spinlib.display.html import figure_html, note_html, page_html, plus_minus, table_html
from spinlib.display.maps import DK_LABEL, draw_map, draw_spins, draw_spins_3d, panels
from spinlib.experiment import PARAMETERS
from spinlib.lab.campaign_report import batches_table, time_figure
from spinlib.lab.engine.faults import FAULTS
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.result import MEANINGS, MapResult, Reconstruction
from spinlib.lab.sampling.chains import MAX_R_HAT

MAX_DISTANCES, _PAIRS_ACROSS = 200, 3
Captioned = tuple[Figure, str, str]
CaptionedTable = tuple[list[str], list[list[object]], str]


def count_and_distance(result: Reconstruction) -> str:
    """How many spins were found and, if they are two, how far apart."""
    count = f"{result.n_spins} spin{'s' * (result.n_spins != 1)}"
    if result.n_spins != 2:
        return count
    (pair,) = result.distances
    return f"{count}, {plus_minus(pair.distance_nm, pair.sd_nm)}\N{NO-BREAK SPACE}nm"


def corrections_table(result: Reconstruction) -> CaptionedTable:
    """Each correction's size in plain units, and what it assumes."""

    def size(value: float, sd: float, given: bool) -> str:
        return (plus_minus(value, sd) if sd else f"{value:.3g}") + " (given)" * given

    rows: list[list[object]] = []
    for name, (what, unit, assumption) in MEANINGS.items():
        found = [one.corrections.get(name) for one in result.maps]
        if any(found):
            rows.append([what, *(one and size(*one) for one in found), unit, assumption])
    sizes = [f"Map {m + 1}" for m in range(len(result.maps))] if result.other_maps else ["Size"]
    caption = "Unless you asked for it, a correction is kept only where the map supports it."
    return ["Corrected", *sizes, "Unit", "Assumption"], rows, caption


def corrections_figure(result: MapResult) -> Captioned:
    """A map before and after its corrections."""
    one, scan, (figure, (before, after)) = result, result.scan, panels(2, height=2.9)
    values = scan.dk_aN_per_nm if one.corrected_aN_per_nm is None else one.corrected_aN_per_nm
    limits = tuple(np.nanquantile(scan.dk_aN_per_nm, [0.01, 0.99]))
    draw_map(before, scan.dk_aN_per_nm, scan.x_nm, scan.y_nm, title="as measured", limits=limits)
    model = ForwardModel(one.experiment, scan.x_nm, scan.y_nm, lines_along=scan.lines_along)
    low, high = np.nanquantile(values, [0.01, 0.99])
    by_line = values if scan.lines_along == "x" else values.T
    mesh = after.pcolormesh(*model.places_nm(one.pose), by_line, cmap="viridis_r", clim=(low, high))
    after.set(title="corrected", xlabel="sample x (nm)", ylabel="sample y (nm)", aspect="equal")
    figure.colorbar(mesh, cax=after.inset_axes((1.04, 0, 0.05, 1)), label=DK_LABEL)
    return (
        figure,
        "The map before and after. On the right the background, the lag and the spikes are taken "
        "out, and each pixel is drawn where the tip was over the sample, so drift shows in the "
        "outline. Blank pixels were left out.",
        "Two maps side by side: the scan as measured, and its rings once the faults are removed.",
    )


def budget_table(result: Reconstruction) -> CaptionedTable:
    """Each distance's standard deviation, source by source."""
    shown = np.sort(np.argsort([pair.distance_nm for pair in result.distances])[:MAX_DISTANCES])
    pairs = [f"{pair.spin_a} and {pair.spin_b}" for pair in result.distances]
    sds_nm = result.budget_nm | {"total": np.array([pair.sd_nm for pair in result.distances])}
    cells = np.char.mod("%.3f", np.array([*sds_nm.values()])[:, shown])
    caption = (
        "Standard deviations in nm, which add roughly in squares: improve the largest first. "
        "Noise falls with longer averaging, and the label's share, from its unknown orientation, "
        "with a second frequency. The faults' share is the price of correcting them. "
    )
    summed_nm = np.linalg.norm(list(result.budget_nm.values()), axis=0)
    if len(result.apparatus) > 1 and any(summed_nm > [1.2 * d.sd_nm for d in result.distances]):
        caption += "Here the total is less, as the map ties two doubts whose effects cancel. "
    caption += result.assumptions
    if len(shown) <= _PAIRS_ACROSS:  # the sources' long names then fit a page
        header = ["Source", *(f"Spins {pairs[i]}" for i in shown)]
        return header, np.column_stack([list(sds_nm), cells]).tolist(), caption
    return ["Spins", *sds_nm], np.column_stack([np.take(pairs, shown), cells.T]).tolist(), caption


def fit_figure(result: Reconstruction, index: int = 0) -> Captioned:
    """The map, the fit and the residual; `index` chooses among several maps."""
    one, (figure, axes) = result.maps[index], panels(3, height=3.1)
    scan, residual = one.scan, one.residual_aN_per_nm
    values, fit = scan.dk_aN_per_nm, one.fit_aN_per_nm
    if one.corrected_aN_per_nm is not None:
        values, fit = one.corrected_aN_per_nm, one.corrected_aN_per_nm - residual
    low, high = np.nanquantile(values, [0.001, 0.999])
    scale, grid = 4 * one.noise_draws_aN_per_nm.mean(), (scan.x_nm, scan.y_nm)
    titles = "corrected map" if one.corrections else "map", "fit"
    for ax, title, shown in zip(axes, titles, (values, fit), strict=False):
        image = draw_map(ax, shown, *grid, title=title, limits=(low, high), bar=None)
    bar: dict[str, Any] = {"location": "bottom", "label": DK_LABEL, "shrink": 0.9}
    figure.colorbar(image, ax=axes[:2], aspect=40, ticks=MaxNLocator(5), **bar)
    signed: dict[str, Any] = {"limits": (-scale, scale), "cmap": "RdBu", "bar": None}
    image = draw_map(axes[2], residual, *grid, title="residual", **signed)
    figure.colorbar(image, ax=axes[2], **bar)
    draw_spins(
        axes[1], result.spins_nm + one.pose[:3], ms=min(8, 1 + 60 / (result.n_spins + 1)), mew=0.8
    )
    for ax in axes[1:]:
        ax.set(ylabel="", yticklabels=[])
    return (
        figure,
        "The map, the best fit with a cross at each spin, and their difference. If the model is "
        "right, the residual shows no pattern.",
        f"Three maps side by side: the data, a fit with {result.n_spins} spins, and the residual.",
    )


def positions_figure(result: Reconstruction) -> Captioned:
    """The spins in perspective, and the chains of the coordinate that mixed worst."""
    figure, (left, right) = panels(2, height=3.3)
    draw_spins_3d(left, result.spins_nm)
    spin, axis = np.unravel_index(result.ess.argmin(), result.ess.shape)
    right.plot(result.draws_nm[:, :, spin, axis].T, lw=0.4, alpha=0.8)
    right.set(xlabel="draw", ylabel=f"{'xyz'[axis]} of spin {spin + 1} (nm)")
    return (
        figure,
        "Left: the spins, with the tip above. Right: the chains, one colour each, for the "
        "coordinate with the fewest effective samples. Healthy chains overlap and do not drift.",
        f"A perspective view of {result.n_spins} spins, beside the traces of the Markov chains.",
    )


def spins_table(result: Reconstruction) -> CaptionedTable:
    """Coordinates, evidence and diagnostics, a row a spin."""
    tilts = ["Tilt θ (°)"] * (result.orientation_draws_deg is not None)
    means = np.c_[result.spins_nm, result.orientations_deg[:, : len(tilts)]]
    sds = np.c_[result.sd_nm, result.orientation_sd_deg[:, : len(tilts)]]
    rows: list[list[object]] = []
    for i, evidence in enumerate(result.evidence):
        health = f"{result.r_hat[i].max():.3f}", f"{result.ess[i].min():.0f}"
        rows.append([i + 1, *map(plus_minus, means[i], sds[i]), f"{evidence:.0f}", *health])
    caption = (
        f"Mean ± one standard deviation. A spin needs evidence of Δχ² > {result.threshold:.0f}. "
        f"R-hat should be under {MAX_R_HAT}, and the effective sample size (ESS) over {MIN_ESS}."
    )
    return ["Spin", "x (nm)", "y (nm)", "z (nm)", *tilts, "Δχ²", "R-hat", "ESS"], rows, caption


def distances_table(result: Reconstruction) -> CaptionedTable:
    """Each pair's distance, or the shortest of them if there are many."""
    distances, caption = result.distances, "Mean ± one standard deviation."
    if len(distances) > MAX_DISTANCES:
        distances = sorted(distances, key=lambda d: d.distance_nm)[:MAX_DISTANCES]
        caption += f" These are the {MAX_DISTANCES} shortest; distances.csv has them all."
    rows: list[list[object]] = [
        [f"{a} and {b}", plus_minus(nm, sd), f"{low:.3f} to {high:.3f}"]
        for a, b, nm, sd, low, high in distances
    ]
    return ["Spins", "Distance (nm)", "95% interval (nm)"], rows, caption


def _diagnostics_table(result: Reconstruction) -> CaptionedTable:
    rows: list[list[object]] = []
    if result.n_spins:
        chains, draws = result.draws_nm.shape[:2]
        state = "converged" if result.converged else "NOT converged"
        rows = [["Chains", f"{chains} of {draws} draws, {result.acceptance:.0%} accepted, {state}"]]
    for number, one in enumerate(result.maps, 1):
        scan, amplitudes = one.scan, one.amplitude_draws
        plane = one.background_draws.mean(axis=(0, 1))
        own = {
            "Amplitude over the prediction": plus_minus(amplitudes.mean(), amplitudes.std()),
            "Pixels measured": f"{scan.measured.sum()} of {scan.x_nm.size} × {scan.y_nm.size}",
            "Noise (aN/nm)": one.noise_draws_aN_per_nm.mean(),
            "Background (aN/nm)": "{:.3g} {:+.3g} x {:+.3g} y".format(*plane),
        }
        where = f", map {number}" * bool(result.other_maps)
        rows += [[name + where, value] for name, value in own.items()][not result.n_spins :]
    rows.append(["Depths searched (nm)", "{:.2f} to {:.2f}".format(*result.z_range_nm)])
    for name, value in result.settings.items():
        if isinstance(value, dict):
            value = ", ".join(f"{key} = {item}" for key, item in value.items())
        rows.append([f"Given: {name}", str(value)])
    for name, (change, sd) in result.apparatus.items():
        rows.append([f"Change to {name}", plus_minus(change, sd)])
    return ["Quantity", "Value"], [*rows, ["Seed", result.seed], ["spinlib", __version__]], ""


def _parameters_table(result: Reconstruction) -> CaptionedTable:
    rows: list[list[object]] = []
    for name, field in PARAMETERS.items():
        values = [str(getattr(one.experiment, name)) for one in result.maps]
        if name not in ("pixels", "width_nm"):  # the map's own grid governs
            shown = values if len(set(values)) > 1 else values[:1]
            rows.append([name, "; ".join(shown), field.metadata["about"]])
    return ["Name", "Value", "Meaning"], rows, ""


def _sections(result: Reconstruction, source: str) -> Iterator[str]:
    names = " · ".join(filter(None, [source, *(one.scan.title for one in result.maps)]))
    yield f"<p>{escape(names)}</p><p><strong>{escape(repr(result).splitlines()[0])}</strong></p>"
    yield f"<p>{escape(result.assumptions)}</p>"
    yield from (note_html(f"Warning. {warning}") for warning in result.warnings)
    if result.distances:
        yield "<h2>Distances</h2>" + table_html(*distances_table(result))
    if result.distances and result.budget_nm:
        yield "<h2>Error budget</h2>" + table_html(*budget_table(result))
    if result.n_spins:
        yield "<h2>Positions</h2>" + table_html(*spins_table(result))
        yield figure_html(*positions_figure(result))
    if result.campaign:
        yield "<h2>Where the time went</h2>" + table_html(*batches_table(result.campaign))
        yield figure_html(*time_figure(result.campaign))
    corrections = corrections_table(result)
    yield "<h2>Corrections</h2>"
    yield table_html(*corrections) if corrections[1] else "<p>No fault was corrected.</p>"
    for index, one in enumerate(result.maps):
        kind = "Survey" if result.campaign else "Map"
        yield f"<h2>{kind}{f' {index + 1}' * bool(result.other_maps)}, fit and residual</h2>"
        if one.corrections.keys() & FAULTS.keys():
            yield figure_html(*corrections_figure(one))
        yield figure_html(*fit_figure(result, index))
    yield "<h2>Diagnostics</h2>" + table_html(*_diagnostics_table(result))
    yield "<h2>Parameters</h2>" + table_html(*_parameters_table(result))


def report_html(result: Reconstruction, source: str = "") -> str:
    """The whole report; `source` names the map."""
    return page_html("Spin reconstruction", "\n".join(_sections(result, source)))
