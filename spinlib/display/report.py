"""A reconstruction's figures and tables, and the self-contained page that holds them."""

from collections.abc import Iterator
from html import escape
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from spinlib.display.corrections import (
    MAX_DISTANCES,
    Captioned,
    Table,
    budget_table,
    corrections_figure,
    corrections_table,
    plus_minus,
)
from spinlib.display.html import figure_html, note_html, page_html, table_html
from spinlib.display.maps import DK_LABEL, draw_map, draw_spins, draw_spins_3d
from spinlib.display.style import panels
from spinlib.experiment import PARAMETERS
from spinlib.inference.diagnostics import MAX_R_HAT, MIN_ESS
from spinlib.inference.result import Reconstruction
from spinlib.physics.faults import FAULTS
from spinlib.version import __version__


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
    image = draw_map(
        axes[2], residual, *grid, title="residual", limits=(-scale, scale), cmap="RdBu", bar=None
    )
    figure.colorbar(image, ax=axes[2], **bar)
    draw_spins(axes[1], result.spins_nm + one.pose[:3], ms=8 if result.n_spins < 10 else 3, mew=1)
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


def spins_table(result: Reconstruction) -> Table:
    """Coordinates, evidence and diagnostics, a row a spin."""
    tilts = ["Tilt θ (°)"] * (result.orientation_draws_deg is not None)
    rows: list[list[object]] = [
        [
            i + 1,
            *map(plus_minus, result.spins_nm[i], result.sd_nm[i]),
            *(
                plus_minus(result.orientations_deg[i, 0], result.orientation_sd_deg[i, 0])
                for _ in tilts
            ),
            f"{result.evidence[i]:.0f}",
            f"{result.r_hat[i].max():.3f}",
            f"{result.ess[i].min():.0f}",
        ]
        for i in range(result.n_spins)
    ]
    caption = (
        f"Mean ± one standard deviation. A spin needs evidence of Δχ² > {result.threshold:.0f}. "
        f"R-hat should be under {MAX_R_HAT}, and the effective sample size (ESS) over {MIN_ESS}."
    )
    return ["Spin", "x (nm)", "y (nm)", "z (nm)", *tilts, "Δχ²", "R-hat", "ESS"], rows, caption


def distances_table(result: Reconstruction) -> Table:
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


def _diagnostics_table(result: Reconstruction) -> Table:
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


def _parameters_table(result: Reconstruction) -> Table:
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
    corrections = corrections_table(result)
    yield "<h2>Corrections</h2>"
    yield table_html(*corrections) if corrections[1] else "<p>No fault was corrected.</p>"
    for index, one in enumerate(result.maps):
        yield f"<h2>Map{f' {index + 1}' * bool(result.other_maps)}, fit and residual</h2>"
        if one.corrections.keys() & FAULTS.keys():
            yield figure_html(*corrections_figure(one))
        yield figure_html(*fit_figure(result, index))
    yield "<h2>Diagnostics</h2>" + table_html(*_diagnostics_table(result))
    yield "<h2>Parameters</h2>" + table_html(*_parameters_table(result))


def report_html(result: Reconstruction, source: str = "") -> str:
    """The whole report; `source` names the map."""
    return page_html("Spin reconstruction", "\n".join(_sections(result, source)))
