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


def save_reconstruction(
    result: Reconstruction, folder: str | Path, *, overwrite: bool = False, source: str = ""
) -> None:
    """Write `FILES`. None replaces an older one until all are ready. `source` names the map."""
    if not isinstance(result, Reconstruction):
        raise InputError("save_reconstruction takes the result of reconstruct, and then a folder.")
    check_folder(folder, overwrite)
    made_by = f"spinlib {__version__}, seed {result.seed}"
    settings = [f"{name} = {value}" for name, value in result.settings.items()]
    parameters = result.experiment.to_dict() | {"seed": result.seed}
    texts = {
        "spins.csv": csv_text(
            ["x_nm", "y_nm", "z_nm", "sd_x_nm", "sd_y_nm", "sd_z_nm"],
            np.c_[result.spins_nm, result.sd_nm].round(_DECIMALS).tolist(),
        ),
        "distances.csv": csv_text(
            Distance._fields, ([round(value, _DECIMALS) for value in d] for d in result.distances)
        ),
        "spins.pdb": pdb_text(result.spins_nm, result.sd_nm, [made_by, *result.warnings]),
        "parameters.toml": "".join(f"# {line}\n" for line in [made_by, *settings])
        + "".join(f"{name} = {json.dumps(value)}\n" for name, value in parameters.items()),
        "report.html": report_html(result, source),
    }
    with ExitStack() as stack:
        scratch = {name: stack.enter_context(atomic_path(Path(folder, name))) for name in FILES}
        write_posterior(result, scratch["posterior.nc"])
        for name, text in texts.items():
            scratch[name].write_text(text, encoding="utf-8", errors="replace", newline="")
