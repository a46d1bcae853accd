"""A reconstruction as a folder of files, and back from the one of them that holds it whole."""

import json
from functools import partial
from pathlib import Path

import numpy as np

from spinlib import __version__
from spinlib.errors import InputError
from spinlib.lab.files.config import toml_text
from spinlib.lab.files.posterior import read_posterior, write_posterior
from spinlib.lab.files.report_folder import PAGE, Writer, figure_files, write_report_folder
from spinlib.lab.files.structures.pdb import pdb_text
from spinlib.lab.files.writing import check_outputs, csv_text
from spinlib.lab.result import Distance, Reconstruction, is_seen_from_the_tip

_POSTERIOR = "posterior.nc"
_TEXTS = ("spins.csv", "distances.csv", "spins.pdb", "parameters.toml", PAGE)
FILES = (_POSTERIOR, *_TEXTS, *figure_files("fit"))
"""Those that every result has. Its report may have more figures."""
_DECIMALS = 7


def save_reconstruction(
    result: Reconstruction,
    folder: str | Path,
    *,
    overwrite: bool = False,
    source: str = "",
    seen_from: str | None = None,
) -> None:
    """Write the result's files, and the report with its figures. `source` names the map.

    No file replaces an older one until all are ready. Figures that only an older report had are
    then deleted, unless they have been edited.

    `seen_from` is "tip" or "sample": the side from which the image shows the molecule, which
    ``spins.pdb`` needs so as not to mirror it. By default that is the tip's, as instruments have
    it; but `simulate` draws from the sample's.
    """
    # These load Matplotlib, which a reader need not wait for.
    from spinlib.lab.files.figures import ReportFigures
    from spinlib.lab.report import report_html

    if not isinstance(result, Reconstruction):
        raise InputError("save_reconstruction takes the result of reconstruct, and then a folder.")
    check_outputs(folder, FILES, overwrite)

    made_by = f"spinlib {__version__}, seed {result.seed}"
    upward = is_seen_from_the_tip(result, seen_from)
    remarks = [made_by, result.assumptions, *result.warnings]
    figures = ReportFigures()
    files: dict[str, str | Writer] = {
        _POSTERIOR: partial(write_posterior, result),
        "spins.csv": _spins_csv(result),
        "distances.csv": _distances_csv(result),
        "spins.pdb": pdb_text(result.spins_nm, result.sd_nm, remarks, upward),
        "parameters.toml": _parameters_toml(result, made_by),
        PAGE: report_html(result, source, figures),
    }
    write_report_folder(folder, files | figures.texts, overwrite)


def load_reconstruction(path: str | Path) -> Reconstruction:
    """Read a ``posterior.nc``, given its path or its folder."""
    path = Path(path)
    return read_posterior(path / _POSTERIOR if path.is_dir() else path)


def _spins_csv(result: Reconstruction) -> str:
    """Real labels add the angles that they have."""
    drawn_deg = result.orientation_draws_deg
    count = 0 if drawn_deg is None else drawn_deg.shape[-1]
    angles = ["theta_deg", "phi_deg"][:count]

    header = ["x_nm", "y_nm", "z_nm", "sd_x_nm", "sd_y_nm", "sd_z_nm"]
    header += angles + [f"sd_{name}" for name in angles]
    columns = [result.spins_nm, result.sd_nm]
    columns += [result.orientations_deg[:, :count], result.orientation_sd_deg[:, :count]]
    return csv_text(header, np.hstack(columns).round(_DECIMALS).tolist())


def _distances_csv(result: Reconstruction) -> str:
    """The budget follows, if there is more in it than noise."""
    has_parts = sum(sds_nm.any() for sds_nm in result.budget_nm.values()) > 1
    budget_nm = result.budget_nm if has_parts else {}

    header = [*Distance._fields, *(f"sd_from_{source}_nm" for source in budget_nm)]
    rows = (
        [round(value, _DECIMALS) for value in (*pair, *map(float, shares_nm))]
        for pair, *shares_nm in zip(result.distances, *budget_nm.values(), strict=True)
    )
    return csv_text(header, rows)


def _parameters_toml(result: Reconstruction, made_by: str) -> str:
    """The first map's, with what the others change in comments."""
    first = result.experiment.to_dict()
    comments = [made_by, *(f"{name} = {value}" for name, value in result.settings.items())]
    for number, one in enumerate(result.other_maps, 2):
        changes = sorted(one.experiment.to_dict().items() - first.items())
        comments += [f"map {number}: {name} = {json.dumps(value)}" for name, value in changes]

    return toml_text(first | {"seed": result.seed}, comments)
