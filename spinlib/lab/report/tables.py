"""A reconstruction's tables. Each is a header, its rows and a caption."""

from collections.abc import Iterator

import numpy as np

from spinlib import __version__
from spinlib.checks.convergence import MIN_ESS
from spinlib.checks.lists import plural
from spinlib.display.html import plus_minus
from spinlib.experiment import GRID, PARAMETERS
from spinlib.lab.result import MEANINGS, TIP_MEANINGS, Correction, MapResult, Reconstruction
from spinlib.lab.sampling.diagnosis import MAX_R_HAT

MAX_DISTANCES = 200
_PAIRS_ACROSS = 3  # that fit a page beside the sources' long names

Row = list[object]
CaptionedTable = tuple[list[str], list[Row], str]


def count_and_distance(result: Reconstruction) -> str:
    """How many spins were found and, if they are two, how far apart."""
    count = f"{result.n_spins} {plural('spin', result.n_spins)}"
    if result.n_spins != 2:
        return count
    (pair,) = result.distances
    return f"{count}, {plus_minus(pair.distance_nm, pair.sd_nm)}\N{NO-BREAK SPACE}nm"


def distances_table(result: Reconstruction) -> CaptionedTable:
    """Each pair's distance, or the shortest of them if there are many."""
    distances = result.distances
    caption = "Mean ± one standard deviation."
    if len(distances) > MAX_DISTANCES:
        distances = sorted(distances, key=lambda pair: pair.distance_nm)[:MAX_DISTANCES]
        caption += f" These are the {MAX_DISTANCES} shortest; distances.csv has them all."

    rows: list[Row] = [
        [f"{a} and {b}", plus_minus(distance_nm, sd_nm), f"{low_nm:.3f} to {high_nm:.3f}"]
        for a, b, distance_nm, sd_nm, low_nm, high_nm in distances
    ]
    return ["Spins", "Distance (nm)", "95% interval (nm)"], rows, caption


def budget_table(result: Reconstruction) -> CaptionedTable:
    """Each distance's standard deviation, source by source."""
    shown = np.sort(np.argsort([pair.distance_nm for pair in result.distances])[:MAX_DISTANCES])
    pairs = [f"{result.distances[i].spin_a} and {result.distances[i].spin_b}" for i in shown]
    sds_nm = result.budget_nm | {"total": np.array([pair.sd_nm for pair in result.distances])}
    cells = np.char.mod("%.3f", np.array(list(sds_nm.values()))[:, shown])

    caption = (
        "Standard deviations in nm, which add in squares: improve the largest first. "
        "Noise falls with longer averaging, and the label's share, from its unknown orientation, "
        "with a second frequency. The faults' share is the price of correcting them. "
    )
    if "rivals" in result.budget_nm:
        caption += "The rivals' share is from other answers, which longer averaging rules out. "
    caption += result.assumptions

    if len(shown) <= _PAIRS_ACROSS:
        header = ["Source", *(f"Spins {pair}" for pair in pairs)]
        return header, np.column_stack([list(sds_nm), cells]).tolist(), caption
    return ["Spins", *sds_nm], np.column_stack([pairs, cells.T]).tolist(), caption


def tip_table(result: Reconstruction) -> CaptionedTable:
    """How the tip differs from the stated one, and whether the maps have measured that."""
    rows: list[Row] = [
        [TIP_MEANINGS[name], plus_minus(one.value, one.sd), "yes" if one.is_measured else "no"]
        for name, one in result.tip.items()
    ]
    caption = (
        "The stated tip has an aspect, a scale of depth and a steepness of 1, and 0 for the rest. "
        "What was not measured keeps its prior doubt. The scanner's own scales and skew look the "
        "same as the tip's, and are included here."
    )
    return ["Against the stated tip", "Value", "Measured"], rows, caption


def answers_table(result: Reconstruction) -> CaptionedTable:
    """The reported answer and its rivals, each with its probability and how it differs."""
    own = 1 - sum(rival.probability for rival in result.rivals)
    rows: list[Row] = [[result.n_spins, f"{own:.1%}", "This is the one reported."]]
    for spins_nm, probability in result.rivals:
        rows.append([len(spins_nm), f"{probability:.1%}", _difference(result, spins_nm)])

    caption = (
        "The error bars cover the answers that have as many spins as the one reported. A further "
        "spin is reported only when it is nearly certain."
    )
    return ["Spins", "Probability", "Difference"], rows, caption


def _difference(result: Reconstruction, spins_nm: np.ndarray) -> str:
    apart_nm = np.linalg.norm(spins_nm[:, None] - result.best_nm, axis=2)
    if len(spins_nm) < result.n_spins:
        return f"Spin {apart_nm.min(axis=0, initial=np.inf).argmax() + 1} is not there."
    if len(spins_nm) > result.n_spins:
        further_nm = spins_nm[apart_nm.min(axis=1, initial=np.inf).argmax()]
        return "There is another at ({:.2f}, {:.2f}, {:.2f}) nm.".format(*further_nm)
    moved_nm = apart_nm.diagonal()
    return f"Spin {moved_nm.argmax() + 1} is {moved_nm.max():.2f} nm away."


def spins_table(result: Reconstruction) -> CaptionedTable:
    """Coordinates, evidence and diagnostics, a row a spin."""
    has_tilts = result.orientation_draws_deg is not None
    header = ["Spin", "x (nm)", "y (nm)", "z (nm)"]
    if has_tilts:
        header.append("Tilt θ (°)")

    rows = []
    for n, evidence in enumerate(result.evidence):
        row: Row = [n + 1, *map(plus_minus, result.spins_nm[n], result.sd_nm[n])]
        if has_tilts:
            row.append(plus_minus(result.orientations_deg[n, 0], result.orientation_sd_deg[n, 0]))
        row += [f"{evidence:.0f}", f"{result.r_hat[n].max():.3f}", f"{result.ess[n].min():.0f}"]
        rows.append(row)

    caption = (
        f"Mean ± one standard deviation. A spin needs evidence of Δχ² > {result.threshold:.0f}. "
        f"R-hat should be under {MAX_R_HAT}, and the effective sample size (ESS) over {MIN_ESS}."
    )
    return [*header, "Δχ²", "R-hat", "ESS"], rows, caption


def corrections_table(result: Reconstruction) -> CaptionedTable:
    """Each correction's size in plain units, and what it assumes."""
    rows: list[Row] = []
    for name, (meaning, unit, assumption) in MEANINGS.items():
        found = [one.corrections.get(name) for one in result.maps]
        if any(found):
            rows.append([meaning, *(one and _size(one) for one in found), unit, assumption])

    sizes = [f"Map {m + 1}" for m in range(len(result.maps))] if result.other_maps else ["Size"]
    caption = "Unless you asked for it, a correction is kept only where the map supports it."
    return ["Corrected", *sizes, "Unit", "Assumption"], rows, caption


def _size(correction: Correction) -> str:
    value, sd, given = correction
    size = plus_minus(value, sd) if sd else f"{value:.3g}"
    return f"{size} (given)" if given else size


def diagnostics_table(result: Reconstruction) -> CaptionedTable:
    """The chains, each map's linear terms, and what the user gave."""
    rows: list[Row] = []
    if result.n_spins:
        chains, draws = result.draws_nm.shape[:2]
        state = "converged" if result.converged else "NOT converged"
        about = f"{chains} of {draws} draws, {result.acceptance:.0%} accepted, {state}"
        rows.append(["Chains", about])

    for number, one in enumerate(result.maps, 1):
        where = f", map {number}" if result.other_maps else ""
        rows += [[name + where, value] for name, value in _about_map(one, result.n_spins)]
    rows.append(["Depths searched (nm)", "{:.2f} to {:.2f}".format(*result.z_range_nm)])

    for name, value in result.settings.items():
        if isinstance(value, dict):
            value = ", ".join(f"{key} = {item}" for key, item in value.items())
        rows.append([f"Given: {name}", str(value)])
    for name, (change, sd) in result.apparatus.items():
        rows.append([f"Change to {name}", plus_minus(change, sd)])

    rows += [["Seed", result.seed], ["spinlib", __version__]]
    return ["Quantity", "Value"], rows, ""


def _about_map(one: MapResult, n_spins: int) -> Iterator[tuple[str, object]]:
    if n_spins:
        amplitudes = one.amplitude_draws
        yield "Amplitude over the prediction", plus_minus(amplitudes.mean(), amplitudes.std())

    scan = one.scan
    if scan.is_raster:
        yield "Pixels measured", f"{scan.measured.sum()} of {scan.x_nm.size} × {scan.y_nm.size}"
    else:
        yield "Readings measured", f"{scan.measured.sum()} of {scan.measured.size}"
    if scan.height_nm is not None and np.ptp(scan.height_nm):
        yield "Heights (nm)", f"{scan.height_nm.min():g} to {scan.height_nm.max():g}"

    plane = one.background_draws.mean(axis=(0, 1))
    yield "Noise (aN/nm)", one.noise_draws_aN_per_nm.mean()
    yield "Background (aN/nm)", "{:.3g} {:+.3g} x {:+.3g} y".format(*plane)


def parameters_table(result: Reconstruction) -> CaptionedTable:
    """The experiment's, for each map where they differ. A map's own grid replaces some."""
    rows: list[Row] = []
    for name, parameter in PARAMETERS.items():
        if name in GRID:
            continue
        values = [str(getattr(one.experiment, name)) for one in result.maps]
        shown = values if len(set(values)) > 1 else values[:1]
        rows.append([name, "; ".join(shown), parameter.metadata["about"]])
    return ["Name", "Value", "Meaning"], rows, ""
