"""A reconstruction's figures and tables, and the self-contained page that holds them."""

from collections.abc import Iterator
from html import escape

import numpy as np
from matplotlib.figure import Figure

from spinlib.display.html import figure_html, note_html, page_html, table_html
from spinlib.display.maps import DK_LABEL, draw_map, draw_spins, draw_spins_3d
from spinlib.display.style import panels
from spinlib.experiment import PARAMETERS
from spinlib.inference.diagnostics import MAX_R_HAT, MIN_ESS
from spinlib.inference.result import Reconstruction
from spinlib.version import __version__

_MAX_DISTANCES = 200
Captioned = tuple[Figure, str, str]
Table = tuple[list[str], list[list[object]], str]


def plus_minus(value: float, sd: float) -> str:
    """A value and its standard deviation, to the second figure of the latter."""
    if not sd > 0:
        return f"{value:.4g}"
    decimals = int(np.clip(1 - np.floor(np.log10(sd)), 0, 6))
    return f"{value:.{decimals}f}\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}{sd:.{decimals}f}"


def fit_figure(result: Reconstruction) -> Captioned:
    """The map, the fit and the residual."""
    scan, (figure, axes) = result.scan, panels(3, height=3.1)
    low, high = np.nanquantile(scan.dk_aN_per_nm, [0.001, 0.999])
    scale = 4 * result.noise_aN_per_nm
    grid = scan.x_nm, scan.y_nm
    for ax, title, values in zip(
        axes, ("map", "fit"), (scan.dk_aN_per_nm, result.fit_aN_per_nm), strict=False
    ):
        image = draw_map(ax, values, *grid, title=title, limits=(low, high), bar=None)
    figure.colorbar(image, ax=axes[:2], location="bottom", label=DK_LABEL, aspect=40, shrink=0.9)
    residual = result.residual_aN_per_nm
    image = draw_map(
        axes[2], residual, *grid, title="residual", limits=(-scale, scale), cmap="RdBu", bar=None
    )
    figure.colorbar(image, ax=axes[2], location="bottom", label=DK_LABEL, shrink=0.9)
    draw_spins(axes[1], result.spins_nm, ms=8 if result.n_spins < 10 else 3, mew=1)
    for ax in axes[1:]:
        ax.set(ylabel="", yticklabels=[])
    return (
        figure,
        "The map, the best fit with a cross at each spin, and their difference. If the model is "
        "right, the residual shows no pattern.",
        f"Three maps side by side: the data, a fit with {result.n_spins} rings, and the residual.",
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
    rows: list[list[object]] = [
        [
            i + 1,
            *map(plus_minus, result.spins_nm[i], result.sd_nm[i]),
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
    return ["Spin", "x (nm)", "y (nm)", "z (nm)", "Δχ²", "R-hat", "ESS"], rows, caption


def distances_table(result: Reconstruction) -> Table:
    """Each pair's distance, or the shortest of them if there are many."""
    distances, caption = result.distances, "Mean ± one standard deviation."
    if len(distances) > _MAX_DISTANCES:
        distances = sorted(distances, key=lambda d: d.distance_nm)[:_MAX_DISTANCES]
        caption += f" These are the {_MAX_DISTANCES} shortest; distances.csv has them all."
    rows: list[list[object]] = [
        [f"{a} and {b}", plus_minus(nm, sd), f"{low:.3f} to {high:.3f}"]
        for a, b, nm, sd, low, high in distances
    ]
    return ["Spins", "Distance (nm)", "95% interval (nm)"], rows, caption


def _sections(result: Reconstruction, source: str) -> Iterator[str]:
    names = " · ".join(filter(None, [source, result.scan.title]))
    yield f"<p>{escape(names)}</p><p><strong>{escape(repr(result).splitlines()[0])}</strong></p>"
    yield from (note_html(f"Warning. {warning}") for warning in result.warnings)
    yield "<h2>Map, fit and residual</h2>" + figure_html(*fit_figure(result))
    if result.n_spins:
        yield "<h2>Positions</h2>" + table_html(*spins_table(result))
        yield figure_html(*positions_figure(result))
    if result.distances:
        yield "<h2>Distances</h2>" + table_html(*distances_table(result))
    scan, (chains, draws) = result.scan, result.draws_nm.shape[:2]
    rows: list[list[object]] = [
        ["Pixels measured", f"{scan.measured.sum()} of {scan.x_nm.size} × {scan.y_nm.size}"],
        ["Depths searched (nm)", "{:.2f} to {:.2f}".format(*result.z_range_nm)],
        ["Noise (aN/nm)", result.noise_aN_per_nm],
        ["Background (aN/nm)", "{:.3g} {:+.3g} x {:+.3g} y".format(*result.background)],
        *([f"Given: {name}", value] for name, value in result.settings.items()),
        ["Seed", result.seed],
        ["spinlib", __version__],
    ]
    if result.n_spins:
        state = "converged" if result.converged else "NOT converged"
        rows[:0] = [
            ["Chains", f"{chains} of {draws} draws, {result.acceptance:.0%} accepted, {state}"],
            ["Amplitude over the prediction", plus_minus(result.amplitude, result.amplitude_sd)],
        ]
    yield "<h2>Diagnostics</h2>" + table_html(["Quantity", "Value"], rows)
    parameters = [
        [name, str(value), PARAMETERS[name].metadata["about"]]
        for name, value in result.experiment.to_dict().items()
        if name not in ("pixels", "width_nm")  # the map's own grid governs
    ]
    caution = "The error bars count noise alone. They take these parameters as exact."
    yield "<h2>Parameters</h2>" + table_html(["Name", "Value", "Meaning"], parameters, caution)


def report_html(result: Reconstruction, source: str = "") -> str:
    """The whole report; `source` names the map."""
    return page_html("Spin reconstruction", "\n".join(_sections(result, source)))
