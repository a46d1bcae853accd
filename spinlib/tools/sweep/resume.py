"""Find which runs of a sweep its folder still lacks.

A run that finished is kept, unless it is stale. All runs are stale when the notebook or spinlib
has changed, and a single run is stale when a file that it read has changed. Stale runs are never
deleted. They move to ``stale/1``, ``stale/2`` and so on, each of which is a sweep's folder too.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from spinlib.checks.lists import listed
from spinlib.errors import InputError
from spinlib.lab.files.report_folder import own_figures, remove_report_folder
from spinlib.tools.sweep.folder import (
    MANIFEST,
    REPORT,
    RUNS,
    STALE,
    TABLE,
    manifest_of,
    notebook_name,
    path_from,
    read_manifest,
    read_record,
    record_name,
    write_manifest,
)
from spinlib.tools.sweep.inputs import has_gone
from spinlib.tools.sweep.plan import Run, SweepPlan
from spinlib.tools.sweep.values import digest

Say = Callable[[str], None]  # tells the user one line of progress


def with_vanished_scans(plan: SweepPlan, folder: Path, spinlib_sha256: str) -> SweepPlan:
    """The plan, and the folder's finished runs whose files a pattern no longer finds."""
    if not (any(plan.patterns.values()) and (folder / MANIFEST).exists()):
        return plan
    if _why_stale(folder, manifest_of(plan, spinlib_sha256, folder)):
        return plan

    finished = _finished_ids(folder, with_figures=False)
    earlier = [run for run in read_manifest(folder)["runs"] if run["id"] in finished]
    runs = list(plan.runs)
    grid = dict(plan.grid)
    for name, patterns in plan.patterns.items():
        points = {_point_without(name, run, plan) for run in plan.runs}
        for run in earlier:
            path = run["parameters"].get(name)
            is_in_the_grid = _point_without(name, run, plan) in points
            if is_in_the_grid and isinstance(path, str) and has_gone(path, patterns):
                runs.append(run)
                grid[name] = sorted({*grid[name], path})

    if len(runs) == len(plan.runs):
        return plan
    by_id = {run["id"]: run for run in runs}

    def place(run: Run) -> list[int]:
        return [values.index(run["parameters"][name]) for name, values in grid.items()]

    return replace(plan, grid=grid, runs=sorted(by_id.values(), key=place))


def _point_without(name: str, run: Run, plan: SweepPlan) -> str:
    """What tells a run from others, but for one parameter. A repeat's seed follows from that."""
    left_out = {name} if plan.seed is None else {name, "seed"}
    others = {key: value for key, value in run["parameters"].items() if key not in left_out}
    return digest([others, run.get("repeat")])


def prepare(
    plan: SweepPlan, folder: Path, spinlib_sha256: str, restart: bool, say: Say
) -> list[Run]:
    """Make `folder` this sweep's, and return the runs that it lacks."""
    manifest = manifest_of(plan, spinlib_sha256, folder)
    finished = _finished_ids(folder, with_figures=False)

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

    others = len(finished - {run["id"] for run in plan.runs})
    if plan.figures:  # A run whose file has gone cannot be made again.
        gone = {run["id"] for run in plan.runs if _lacks_an_input(plan, folder, run)}
        finished &= _finished_ids(folder, with_figures=True) | gone

    todo = [run for run in plan.runs if run["id"] not in finished]
    done = len(plan.runs) - len(todo)
    say(f"{plan.notebook.path}: {len(plan.runs)} runs, {done} done already, {len(todo)} to run.")
    if others:
        say(f"{others} earlier runs are outside this grid. They stay in runs/, out of the table.")
    return todo


def _lacks_an_input(plan: SweepPlan, folder: Path, run: Run) -> bool:
    then = read_record(folder, run["id"]).inputs
    return bool(then.keys() - plan.inputs.sha256(run["parameters"]).keys())


def _finished_ids(folder: Path, with_figures: bool) -> set[str]:
    """The ids of the runs, from any grid, that ended well and still have both their files."""
    finished = set()
    for path in folder.glob(notebook_name("*")):
        record = read_record(folder, path.stem)
        if record.status == "ok" and (record.figures or not with_figures):
            finished.add(path.stem)
    return finished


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
    for path in list(folder.glob(f"{RUNS}/.*.part.*")):
        path.unlink(missing_ok=True)
    remove_report_folder(folder, [REPORT])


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
    for name in own_figures(folder):
        (place / name).parent.mkdir(exist_ok=True)
        (folder / name).rename(place / name)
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
    if "home" in manifest:  # which is a path from the folder
        manifest = manifest | {"home": path_from(place, folder / manifest["home"])}
    write_manifest(place, manifest)
    return place
