"""A sweep's folder: ``sweep.json`` lists the runs, and ``runs/ID.json`` is one that has ended."""

import itertools
import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import filelock

from spinlib import __version__
from spinlib.errors import InputError, listed, warn
from spinlib.lab.files.refusals import check_format, naming
from spinlib.lab.files.writing import atomic_path, refuse_unwritable, write_text
from spinlib.tools.sweep.plan import Run, SweepPlan
from spinlib.tools.sweep.task import RunOutcome

FORMAT_VERSION = 1
MANIFEST = "sweep.json"
RUNS, TABLE, REPORT = _CONTENTS = ("runs", "results.csv", "report.html")
SPARE_TABLE = "results.newer.csv"
STALE = "stale"
_KEYS = {"format_version", "title", "notebook", "spinlib", "grid", "seed", "about", "plot", "runs"}
_SOURCES = {"notebook": "the notebook", "spinlib": "spinlib"}


def read_manifest(folder: Path) -> dict[str, Any]:
    """What was swept, with which notebook and which spinlib."""
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"{folder} has no {MANIFEST}. Give a folder that spinlib sweep wrote.")
    broken = InputError(f"{path} is damaged. Restore it, or sweep into a new folder.")
    try:
        manifest = dict(json.loads(path.read_bytes()))
        made_by = {"spinlib_version": dict(manifest.get("spinlib", {})).get("version")}
    except (ValueError, TypeError):
        raise broken from None
    if "format_version" in manifest:
        with naming(folder):
            check_format(manifest | made_by, "sweep", FORMAT_VERSION)
    if _KEYS - manifest.keys() or not manifest["runs"]:
        raise broken
    return manifest


def refuse_foreign(folder: Path) -> None:
    """Stop if a sweep in `folder` would overwrite something that no sweep wrote."""
    foreign = [name for name in (*_CONTENTS, SPARE_TABLE) if (folder / name).exists()]
    if foreign and not (folder / MANIFEST).exists():
        raise InputError(f"{folder} is no sweep, and holds {foreign[0]}. Choose a new folder.")


def begin(folder: Path, manifest: dict[str, Any]) -> None:
    """Write the manifest, and clear away what is half-written or describes another grid."""
    write_text(folder / MANIFEST, json.dumps({"format_version": FORMAT_VERSION, **manifest}))
    for path in [*folder.glob(f"{RUNS}/.*.part.*"), folder / REPORT]:
        path.unlink(missing_ok=True)


def notebook_name(run_id: str) -> str:
    """Where a run's executed notebook lies in the folder."""
    return f"{RUNS}/{run_id}.ipynb"


def read_record(folder: Path, run_id: str) -> dict[str, Any]:
    """How a run ended. One with no readable record is ``pending``."""
    try:
        record = json.loads((folder / RUNS / f"{run_id}.json").read_bytes())
        ending = {key: record[key] for key in ("status", "cause", "results")}
        return ending | {"inputs": dict(record.get("inputs", {}))}
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return {"status": "pending", "cause": "", "results": {}, "inputs": {}}


def write_record(folder: Path, run: dict[str, Any], outcome: RunOutcome) -> None:
    """Save a run. The record goes last, so a run that has one is whole."""
    record = run | vars(outcome)
    if (notebook := record.pop("notebook")) is not None:
        with atomic_path(folder / notebook_name(record["id"])) as scratch:
            scratch.write_text(notebook, encoding="utf-8", errors="backslashreplace")
    write_text(folder / RUNS / f"{record['id']}.json", json.dumps(record))


def finished_runs(folder: Path) -> set[str]:
    """The ids of the runs that ended well and still have their notebook."""
    ids = (path.stem for path in folder.glob(f"{RUNS}/*.ipynb"))
    return {run_id for run_id in ids if read_record(folder, run_id)["status"] == "ok"}


def set_aside(folder: Path, runs: list[dict[str, Any]] | None = None) -> Path:
    """Move the sweep, or only its `runs`, under ``stale``, in an order that survives a crash."""
    places = (folder / STALE / str(n) for n in itertools.count(1))
    place = next(place for place in places if not place.exists())
    manifest = read_manifest(folder) | ({"runs": runs} if runs else {})
    write_text(place / MANIFEST, json.dumps(manifest))
    names = [name for name in _CONTENTS if (folder / name).exists()]
    if runs:
        (place / RUNS).mkdir()
        names = [f"{RUNS}/{run['id']}{suffix}" for run in runs for suffix in (".json", ".ipynb")]
    for name in names:
        try:
            (folder / name).rename(place / name)
        except PermissionError:
            if name != TABLE:  # which a spreadsheet may hold, and which the records restate
                raise
    return place


@contextmanager
def lock(folder: Path) -> Iterator[None]:
    """Make `folder` if need be, and be the only sweep in it. The lock dies with its holder."""
    refuse_unwritable(folder / MANIFEST)
    with ExitStack() as stack:
        try:
            stack.enter_context(filelock.FileLock(folder / ".lock", timeout=0))
        except filelock.Timeout:
            raise InputError(
                f"Another sweep is running in {folder}. Wait for it, or choose another folder."
            ) from None
        except (NotImplementedError, OSError):
            warn(f"The file system of {folder} has no locks. Run one sweep at a time in it.")
        yield


def prepare(
    plan: SweepPlan, folder: Path, spinlib_sha256: str, restart: bool, say: Callable[[str], None]
) -> list[Run]:
    """Make `folder` this sweep's, and return the runs that it lacks."""
    manifest = _manifest(plan, spinlib_sha256)
    finished = finished_runs(folder)
    if (folder / MANIFEST).exists():
        old = read_manifest(folder)
        changed = [
            name for k, name in _SOURCES.items() if old[k]["sha256"] != manifest[k]["sha256"]
        ]
        stale = f"The runs in {folder} are stale: {' and '.join(changed)} changed since they ran."
        if changed and finished and not restart:
            raise InputError(
                f"{stale} Choose another folder, or add --restart to move them to "
                f"{folder / STALE} and run anew."
            )
        if (changed or restart) and (folder / RUNS).exists():
            if changed:
                say(stale)
            say(f"The earlier runs are now in {set_aside(folder)}.")
            finished = set()
    begin(folder, manifest)
    finished -= _set_aside_changed(plan, folder, finished, say)
    todo = [run for run in plan.runs if run["id"] not in finished]
    done = len(plan.runs) - len(todo)
    say(f"{plan.notebook.path}: {len(plan.runs)} runs, {done} done already, {len(todo)} to run.")
    if others := len(finished) - done:
        say(f"{others} earlier runs are outside this grid. They stay in runs/, out of the table.")
    return todo


def _set_aside_changed(
    plan: SweepPlan, folder: Path, finished: set[str], say: Callable[[str], None]
) -> set[str]:
    """Move away the runs that read a file which now differs, and return their ids."""
    stale, files = [], set()
    for run in plan.runs:
        now = plan.inputs.sha256(run["parameters"])  # for every run, before any of them starts
        then = read_record(folder, run["id"])["inputs"] if run["id"] in finished else {}
        if changed := {name for name in now.keys() & then.keys() if now[name] != then[name]}:
            stale.append(run)
            files |= changed
    if stale:
        say(
            f"{listed(sorted(files))} changed. The stale runs, {len(stale)} of "
            f"{len(plan.runs)}, are now in {set_aside(folder, stale)}, and run anew."
        )
    return {run["id"] for run in stale}


def _manifest(plan: SweepPlan, spinlib_sha256: str) -> dict[str, Any]:
    notebook = plan.notebook
    return {
        "title": plan.title,
        "notebook": {"name": notebook.path.name, "sha256": notebook.sha256},
        "spinlib": {"version": __version__, "sha256": spinlib_sha256},
        "grid": plan.grid,
        "seed": plan.seed,
        "about": {name: notebook.parameters[name].about for name in plan.runs[0]["parameters"]},
        "plot": plan.plot,
        "runs": plan.runs,
    }
