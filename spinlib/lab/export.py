"""Write a reconstruction as a folder of files."""

import json
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from spinlib import __version__
from spinlib.errors import InputError
from spinlib.lab.files.posterior import write_posterior
from spinlib.lab.files.structures.pdb_out import pdb_text
from spinlib.lab.files.writing import atomic_path, csv_text, refuse_overwrite, refuse_unwritable
from spinlib.lab.report import report_html
from spinlib.lab.result import Distance, Reconstruction

_TEXTS = ("spins.csv", "distances.csv", "spins.pdb", "parameters.toml", "report.html")
FILES = ("posterior.nc", *_TEXTS)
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
        [round(value, _DECIMALS) for value in (*pair, *map(float, shares_nm))]
        for pair, *shares_nm in zip(result.distances, *budget_nm.values(), strict=True)
    )
    return csv_text([*Distance._fields, *(f"sd_from_{source}_nm" for source in budget_nm)], rows)


def _parameters_toml(result: Reconstruction, made_by: str) -> str:
    """The first map's, with what the others change in comments."""
    first = result.experiment.to_dict()
    comments = [made_by, *(f"{name} = {value}" for name, value in result.settings.items())]
    for number, one in enumerate(result.other_maps, 2):
        changes = one.experiment.to_dict().items() - first.items()
        comments += [f"map {number}: {k} = {json.dumps(value)}" for k, value in sorted(changes)]
    lines = [f"{k} = {json.dumps(value)}" for k, value in (first | {"seed": result.seed}).items()]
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
