"""Make one of a sweep's runs again, with all its figures: what ``spinlib redraw`` does."""

import json
from pathlib import Path

from spinlib.errors import InputError, warn
from spinlib.lab.files.writing import write_text
from spinlib.tools.sweep.execute import execute
from spinlib.tools.sweep.folder import RUNS, read_manifest, read_record
from spinlib.tools.sweep.notebook import read_notebook
from spinlib.tools.sweep.task import Task, spinlib_sha256

FULL = "full"


def redraw(run: Path) -> Path:
    """Run ``DIR/runs/ID.ipynb`` whole, and return the new notebook, ``DIR/full/ID/ID.ipynb``.

    A chapter saves its figures beside it.
    """
    if not (run.is_file() and run.absolute().parent.name == RUNS):
        raise InputError(f"{run} is no run of a sweep. Give a file such as blur/runs/ID.ipynb.")
    folder = run.parent.parent if run.parent.name == RUNS else run.absolute().parent.parent
    manifest = read_manifest(folder)
    output = folder / FULL / run.stem / run.name

    notebook = read_notebook(run)
    parameters = dict(notebook.injected)
    if "figure_folder" in notebook.parameters:
        parameters["figure_folder"] = str(output.parent.absolute())

    # The run is made where the sweep made it, so that it finds the same files.
    home = (folder / manifest.get("home", Path.cwd())).resolve()
    task = Task(notebook.text, parameters, spinlib_sha256(), timeout_s=None, threads=1)
    outcome = execute(task, lambda: False, home if home.is_dir() else Path.cwd())
    if outcome.notebook is not None:
        write_text(output, outcome.notebook)
    if outcome.status != "ok":
        raise InputError(f"The run failed. {outcome.cause} See {output}.")

    recorded = read_record(folder, run.stem).results
    if json.dumps(outcome.results, sort_keys=True) != json.dumps(recorded, sort_keys=True):
        warn(
            "These results differ from the table's. Either spinlib or a file that the run reads "
            "has changed, or the notebook draws random numbers without a seed."
        )
    return output
