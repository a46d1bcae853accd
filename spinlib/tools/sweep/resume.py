"""Find which runs of a sweep its folder still lacks.

A run that finished is kept, unless it is stale. All runs are stale when the notebook or spinlib
has changed, and a single run is stale when a file that it read has changed. Stale runs are never
deleted. They move to ``stale/1``, ``stale/2`` and so on, each of which is a sweep's folder too.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from spinlib.checks.lists import listed
from spinlib.errors import InputError
from spinlib.tools.sweep.folder import (
    MANIFEST,
    REPORT,
    RUNS,
    STALE,
    TABLE,
    manifest_of,
    notebook_name,
    read_manifest,
    read_record,
    record_name,
    write_manifest,
)
from spinlib.tools.sweep.plan import Run, SweepPlan

Say = Callable[[str], None]  # tells the user one line of progress


def prepare(
    plan: SweepPlan, folder: Path, spinlib_sha256: str, restart: bool, say: Say
) -> list[Run]:
    """Make `folder` this sweep's, and return the runs that it lacks."""
    manifest = manifest_of(plan, spinlib_sha256)
    finished = _finished_ids(folder)

    if (folder / MANIFEST).exists():
        why_stale = _why_stale(folder, manifest)
        if why_stale and finished and not restart:
            raise InputError(
                f"{why_stale} Choose another folder, or add --restart to move them to "
                f"{folder / STALE} and run anew."
            )
        if (why_stale or restart) and (folder / RUNS).exists():
            if why_stale:
                say(why_stale)
            place = _set_sweep_aside(folder)
            say(f"The earlier runs are now in {place}.")
            finished = set()

    write_manifest(folder, manifest)
    _remove_leftovers(folder)

    stale_runs, changed_files = _runs_with_changed_inputs(plan, folder, finished)
    if stale_runs:
        place = _set_runs_aside(folder, stale_runs)
        say(
            f"{listed(sorted(changed_files))} changed. The stale runs, {len(stale_runs)} of "
            f"{len(plan.runs)}, are now in {place}, and run anew."
        )
        finished -= {run["id"] for run in stale_runs}

    todo = [run for run in plan.runs if run["id"] not in finished]
    done = len(plan.runs) - len(todo)
    say(f"{plan.notebook.path}: {len(plan.runs)} runs, {done} done already, {len(todo)} to run.")
    others = len(finished) - done
    if others:
        say(f"{others} earlier runs are outside this grid. They stay in runs/, out of the table.")
    return todo


def _finished_ids(folder: Path) -> set[str]:
    """The ids of the runs, from any grid, that ended well and still have both their files."""
    with_notebook = [path.stem for path in folder.glob(notebook_name("*"))]
    return {run_id for run_id in with_notebook if read_record(folder, run_id).status == "ok"}


def _why_stale(folder: Path, new_manifest: dict[str, Any]) -> str | None:
    """A sentence that says which source has changed since the folder's runs, if any has."""
    old_manifest = read_manifest(folder)
    changed = []
    for key, in_words in (("notebook", "the notebook"), ("spinlib", "spinlib")):
        if old_manifest[key]["sha256"] != new_manifest[key]["sha256"]:
            changed.append(in_words)

    if not changed:
        return None
    return f"The runs in {folder} are stale: {' and '.join(changed)} changed since they ran."


def _remove_leftovers(folder: Path) -> None:
    """Remove what a killed sweep left half-written, and the report, which may be another grid's."""
    half_written = list(folder.glob(f"{RUNS}/.*.part.*"))
    for path in [*half_written, folder / REPORT]:
        path.unlink(missing_ok=True)


def _runs_with_changed_inputs(
    plan: SweepPlan, folder: Path, finished: set[str]
) -> tuple[list[Run], set[str]]:
    """The finished runs that read a file which now differs, and the names of those files."""
    stale_runs = []
    changed_files: set[str] = set()
    for run in plan.runs:
        # The files of unfinished runs are hashed here too, before any run can alter them.
        now = plan.inputs.sha256(run["parameters"])
        if run["id"] not in finished:
            continue

        then = read_record(folder, run["id"]).inputs
        changed = {name for name in now if name in then and now[name] != then[name]}
        if changed:
            stale_runs.append(run)
            changed_files |= changed
    return stale_runs, changed_files


def _set_sweep_aside(folder: Path) -> Path:
    """Move all the runs, the table and the report to a new stale folder, and return that."""
    place = _new_stale_folder(folder, read_manifest(folder))
    (folder / RUNS).rename(place / RUNS)

    # A spreadsheet may hold the table open. It says nothing that the records do not.
    if (folder / TABLE).exists():
        with suppress(PermissionError):
            (folder / TABLE).rename(place / TABLE)
    if (folder / REPORT).exists():
        (folder / REPORT).rename(place / REPORT)
    return place


def _set_runs_aside(folder: Path, runs: list[Run]) -> Path:
    """Move these `runs` to a new stale folder, and return that."""
    place = _new_stale_folder(folder, read_manifest(folder) | {"runs": runs})
    (place / RUNS).mkdir()
    for run in runs:
        for name in (record_name(run["id"]), notebook_name(run["id"])):
            (folder / name).rename(place / name)
    return place


def _new_stale_folder(folder: Path, manifest: dict[str, Any]) -> Path:
    """Start the next folder under ``stale/``.

    Its manifest is written before any run moves there, so that it still opens after a crash.
    """
    number = 1
    while (folder / STALE / str(number)).exists():
        number += 1

    place = folder / STALE / str(number)
    write_manifest(place, manifest)
    return place
