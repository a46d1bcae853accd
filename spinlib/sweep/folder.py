"""A sweep's folder: ``sweep.json`` lists the runs, and ``runs/ID.json`` is one that has ended."""

import itertools
import json
from pathlib import Path
from typing import Any

from spinlib.errors import InputError
from spinlib.io.atomic import atomic_path, write_text
from spinlib.io.refusals import check_format, naming
from spinlib.sweep.task import Outcome

FORMAT_VERSION = 1
MANIFEST = "sweep.json"
RUNS, TABLE, REPORT = _CONTENTS = ("runs", "results.csv", "report.html")
SPARE_TABLE = "results.newer.csv"
STALE = "stale"
_KEYS = {"format_version", "title", "notebook", "spinlib", "grid", "seed", "about", "plot", "runs"}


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


def write_record(folder: Path, run: dict[str, Any], outcome: Outcome) -> None:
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
