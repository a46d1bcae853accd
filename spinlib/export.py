"""Write a reconstruction as a folder of files."""

import json
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from spinlib.display.report import report_html
from spinlib.errors import InputError
from spinlib.inference.result import Distance, Reconstruction
from spinlib.io.atomic import atomic_path, refuse_overwrite, refuse_unwritable
from spinlib.io.posterior import write_posterior
from spinlib.io.structures.pdb_out import pdb_text
from spinlib.io.text.spreadsheet import csv_text
from spinlib.version import __version__

FILES = (
    "posterior.nc",
    "spins.csv",
    "distances.csv",
    "spins.pdb",
    "parameters.toml",
    "report.html",
)
_DECIMALS = 7


def check_folder(folder: str | Path, overwrite: bool = False) -> None:
    """Refuse, before any long work, a folder that `save_reconstruction` would refuse."""
    folder = Path(folder).absolute()
    refuse_unwritable(folder / FILES[0])
    for name in FILES:
        refuse_overwrite(folder / name, overwrite)


def _spins_csv(result: Reconstruction) -> str:
    """Real labels add the angles that they have."""
    header = ["x_nm", "y_nm", "z_nm", "sd_x_nm", "sd_y_nm", "sd_z_nm"]
    drawn_deg = result.orientation_draws_deg
    count = 0 if drawn_deg is None else drawn_deg.shape[-1]
    names = ["theta_deg", "phi_deg"][:count]
    angles_deg = result.orientations_deg[:, :count], result.orientation_sd_deg[:, :count]
    rows = np.hstack([result.spins_nm, result.sd_nm, *angles_deg]).round(_DECIMALS)
    return csv_text([*header, *names, *(f"sd_{name}" for name in names)], rows.tolist())


def _distances_csv(result: Reconstruction) -> str:
    """The budget follows, if there is more in it than noise."""
    budget_nm = result.budget_nm if sum(sds.any() for sds in result.budget_nm.values()) > 1 else {}
    rows = (
        [
            round(value, _DECIMALS)
            for value in (*pair, *(float(sds[i]) for sds in budget_nm.values()))
        ]
        for i, pair in enumerate(result.distances)
    )
    return csv_text([*Distance._fields, *(f"sd_from_{source}_nm" for source in budget_nm)], rows)


def _parameters_toml(result: Reconstruction, made_by: str) -> str:
    """The first map's, with what the others change in comments."""
    first = result.experiment.to_dict()
    comments = [made_by, *(f"{name} = {value}" for name, value in result.settings.items())]
    for number, one in enumerate(result.other_maps, 2):
        changes = one.experiment.to_dict().items() - first.items()
        comments += [
            f"map {number}: {name} = {json.dumps(value)}" for name, value in sorted(changes)
        ]
    lines = [
        f"{name} = {json.dumps(value)}" for name, value in (first | {"seed": result.seed}).items()
    ]
    return "".join(f"{line}\n" for line in [*(f"# {comment}" for comment in comments), *lines])


def save_reconstruction(
    result: Reconstruction, folder: str | Path, *, overwrite: bool = False, source: str = ""
) -> None:
    """Write `FILES`. None replaces an older one until all are ready. `source` names the map."""
    if not isinstance(result, Reconstruction):
        raise InputError("save_reconstruction takes the result of reconstruct, and then a folder.")
    check_folder(folder, overwrite)
    made_by = f"spinlib {__version__}, seed {result.seed}"
    remarks = [made_by, result.assumptions, *result.warnings]
    texts = {
        "spins.csv": _spins_csv(result),
        "distances.csv": _distances_csv(result),
        "spins.pdb": pdb_text(result.spins_nm, result.sd_nm, remarks),
        "parameters.toml": _parameters_toml(result, made_by),
        "report.html": report_html(result, source),
    }
    with ExitStack() as stack:
        scratch = {name: stack.enter_context(atomic_path(Path(folder, name))) for name in FILES}
        write_posterior(result, scratch["posterior.nc"])
        for name, text in texts.items():
            scratch[name].write_text(text, encoding="utf-8", errors="replace", newline="")
