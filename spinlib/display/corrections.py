"""What was corrected in a scan, and where each distance's error comes from."""

import numpy as np
from matplotlib.figure import Figure

from spinlib.display.maps import DK_LABEL, draw_map
from spinlib.display.style import panels
from spinlib.inference.map_result import MEANINGS, MapResult
from spinlib.inference.result import Reconstruction
from spinlib.physics.forward import ForwardModel

MAX_DISTANCES, _PAIRS_ACROSS = 200, 3
Captioned = tuple[Figure, str, str]
Table = tuple[list[str], list[list[object]], str]


def plus_minus(value: float, sd: float) -> str:
    """A value and its standard deviation, to the second figure of the latter."""
    if not sd > 0:
        return f"{value:.4g}"
    decimals = int(np.clip(1 - np.floor(np.log10(sd)), 0, 6))
    return f"{value:.{decimals}f}\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}{sd:.{decimals}f}"


def count_and_distance(result: Reconstruction) -> str:
    """How many spins were found and, if they are two, how far apart."""
    count = f"{result.n_spins} spin{'s' * (result.n_spins != 1)}"
    if result.n_spins != 2:
        return count
    (pair,) = result.distances
    return f"{count}, {plus_minus(pair.distance_nm, pair.sd_nm)}\N{NO-BREAK SPACE}nm"


def corrections_table(result: Reconstruction) -> Table:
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


def corrections_figure(result: Reconstruction | MapResult) -> Captioned:
    """A map before and after its corrections."""
    one = result.maps[0] if isinstance(result, Reconstruction) else result
    scan, (figure, (before, after)) = one.scan, panels(2, height=2.9)
    values = scan.dk_aN_per_nm if one.corrected_aN_per_nm is None else one.corrected_aN_per_nm
    limits = tuple(np.nanquantile(scan.dk_aN_per_nm, [0.01, 0.99]))
    draw_map(before, scan.dk_aN_per_nm, scan.x_nm, scan.y_nm, title="as measured", limits=limits)
    model = ForwardModel(one.experiment, scan.x_nm, scan.y_nm, lines_along=scan.lines_along)
    low, high = np.nanquantile(values, [0.01, 0.99])
    mesh = after.pcolormesh(
        *model.places_nm(one.pose),
        values if scan.lines_along == "x" else values.T,
        cmap="viridis_r",
        vmin=low,
        vmax=high,
    )
    after.set(title="corrected", xlabel="sample x (nm)", ylabel="sample y (nm)", aspect="equal")
    figure.colorbar(mesh, cax=after.inset_axes((1.04, 0, 0.05, 1)), label=DK_LABEL)
    return (
        figure,
        "The map before and after. On the right the background, the lag and the spikes are taken "
        "out, and each pixel is drawn where the tip was over the sample, so drift shows in the "
        "outline. Blank pixels were left out.",
        "Two maps side by side: the scan as measured, and its rings once the faults are removed.",
    )


def budget_table(result: Reconstruction) -> Table:
    """Each distance's standard deviation, source by source."""
    shown = np.argsort([pair.distance_nm for pair in result.distances])[:MAX_DISTANCES]
    rows: list[list[object]] = []
    for index in np.sort(shown):
        pair, parts = result.distances[index], [sds[index] for sds in result.budget_nm.values()]
        rows.append(
            [f"{pair.spin_a} and {pair.spin_b}", *(f"{x:.3f}" for x in (*parts, pair.sd_nm))]
        )
    caption = (
        "Standard deviations in nm, which add in squares: improve the largest first. Noise falls "
        "with longer averaging, and the label's share, from its unknown orientation, with a second "
        "frequency. The faults' share is the price of correcting them. "
    )
    summed_nm = np.linalg.norm(list(result.budget_nm.values()), axis=0)
    if len(result.apparatus) > 1 and any(summed_nm > [1.2 * d.sd_nm for d in result.distances]):
        caption += "Here the total is less, as the map ties two doubts whose effects cancel. "
    header = ["Spins", *result.budget_nm, "total"]
    if len(rows) <= _PAIRS_ACROSS:  # the sources' long names then fit a page
        header = ["Source", *(f"Spins {row[0]}" for row in rows)]
        sources = [*result.budget_nm, "total"]
        rows = [[source, *(row[k] for row in rows)] for k, source in enumerate(sources, 1)]
    return header, rows, caption + result.assumptions
