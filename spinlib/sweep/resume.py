"""Find what a folder lacks of a sweep, without mixing in or deleting runs of other source."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from spinlib.errors import InputError, listed
from spinlib.sweep import folder as store
from spinlib.sweep.plan import Plan, Run
from spinlib.version import __version__

_SOURCES = {"notebook": "the notebook", "spinlib": "spinlib"}


def prepare(
    plan: Plan, folder: Path, spinlib_sha256: str, restart: bool, say: Callable[[str], None]
) -> list[Run]:
    """Make `folder` this sweep's, and return the runs that it lacks."""
    manifest = _manifest(plan, spinlib_sha256)
    finished = store.finished_runs(folder)
    if (folder / store.MANIFEST).exists():
        old = store.read_manifest(folder)
        changed = [
            name for k, name in _SOURCES.items() if old[k]["sha256"] != manifest[k]["sha256"]
        ]
        stale = f"The runs in {folder} are stale: {' and '.join(changed)} changed since they ran."
        if changed and finished and not restart:
            raise InputError(
                f"{stale} Choose another folder, or add --restart to move them to "
                f"{folder / store.STALE} and run anew."
            )
        if (changed or restart) and (folder / store.RUNS).exists():
            if changed:
                say(stale)
            say(f"The earlier runs are now in {store.set_aside(folder)}.")
            finished = set()
    store.begin(folder, manifest)
    finished -= _set_aside_changed(plan, folder, finished, say)
    todo = [run for run in plan.runs if run["id"] not in finished]
    done = len(plan.runs) - len(todo)
    say(f"{plan.notebook.path}: {len(plan.runs)} runs, {done} done already, {len(todo)} to run.")
    if others := len(finished) - done:
        say(f"{others} earlier runs are outside this grid. They stay in runs/, out of the table.")
    return todo


def _set_aside_changed(
    plan: Plan, folder: Path, finished: set[str], say: Callable[[str], None]
) -> set[str]:
    """Move away the runs that read a file which now differs, and return their ids."""
    stale, files = [], set()
    for run in plan.runs:
        now = plan.inputs.sha256(run["parameters"])  # for every run, before any of them starts
        then = store.read_record(folder, run["id"])["inputs"] if run["id"] in finished else {}
        if changed := {name for name in now.keys() & then.keys() if now[name] != then[name]}:
            stale.append(run)
            files |= changed
    if stale:
        say(
            f"{listed(sorted(files))} changed. The stale runs, {len(stale)} of "
            f"{len(plan.runs)}, are now in {store.set_aside(folder, stale)}, and run anew."
        )
    return {run["id"] for run in stale}


def _manifest(plan: Plan, spinlib_sha256: str) -> dict[str, Any]:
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
