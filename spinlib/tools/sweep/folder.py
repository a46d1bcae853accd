"""A sweep's folder, and the table that is read from it, a row a run.

``sweep.json`` lists the runs, and ``runs/ID.json`` is one that has ended.
"""

import itertools
import json
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spinlib import __version__
from spinlib.checks.lists import listed
from spinlib.errors import InputError
from spinlib.lab.files.refusals import check_format, naming
from spinlib.lab.files.writing import atomic_path, csv_text, write_text
from spinlib.tools.sweep.plan import Run, SweepPlan
from spinlib.tools.sweep.task import RunOutcome

FORMAT_VERSION = 1
MANIFEST = "sweep.json"
RUNS, TABLE, REPORT = _CONTENTS = ("runs", "results.csv", "report.html")
SPARE_TABLE = "results.newer.csv"
STALE = "stale"
_KEYS = {"format_version", "title", "notebook", "spinlib", "grid", "seed", "about", "plot", "runs"}
_SOURCES = {"notebook": "the notebook", "spinlib": "spinlib"}
if TYPE_CHECKING:
    import pandas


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


def notebook_name(run_id: str) -> str:
    """Where in the folder a run's executed notebook lies."""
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


def prepare(
    plan: SweepPlan, folder: Path, spinlib_sha256: str, restart: bool, say: Callable[[str], None]
) -> list[Run]:
    """Make `folder` this sweep's, and return the runs that it lacks."""
    manifest = _manifest(plan, spinlib_sha256)
    saved = (path.stem for path in folder.glob(f"{RUNS}/*.ipynb"))
    finished = {run_id for run_id in saved if read_record(folder, run_id)["status"] == "ok"}
    if (folder / MANIFEST).exists():
        old = read_manifest(folder)
        changed = [_SOURCES[k] for k in _SOURCES if old[k]["sha256"] != manifest[k]["sha256"]]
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
    write_text(folder / MANIFEST, json.dumps({"format_version": FORMAT_VERSION, **manifest}))
    for path in [*folder.glob(f"{RUNS}/.*.part.*"), folder / REPORT]:
        path.unlink(missing_ok=True)  # half-written, or of another grid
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


class SweepTable:
    """The columns of the sweep in `folder`; iterate over it for the rows.

    `parameters` and `results` give each name's column. That is the name itself or, where it is
    taken, the name after ``parameter.`` or ``result.``.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.manifest = read_manifest(folder)
        self.counts: Counter[str] = Counter()
        names: dict[str, None] = {}
        for run in self.manifest["runs"]:
            record = read_record(folder, run["id"])
            self.counts[record["status"]] += 1
            names |= dict.fromkeys(record["results"])
        first = self.manifest["runs"][0]
        own = ["repeat", "status", "cause"] if "repeat" in first else ["status", "cause"]
        self.parameters = _columns(first["parameters"], "parameter", {*own, "notebook"})
        self.results = _columns(names, "result", {*own, "notebook", *self.parameters.values()})
        self.header = [*self.parameters.values(), *own, *self.results.values(), "notebook"]

    @property
    def summary(self) -> str:
        """How the runs stand: ``6 runs: 5 ok, 1 failed``."""
        counts = ", ".join(f"{count} {status}" for status, count in self.counts.most_common())
        return f"{self.counts.total()} runs: {counts}"

    def __iter__(self) -> Iterator[dict[str, Any]]:
        for run in self.manifest["runs"]:
            record = read_record(self.folder, run["id"])
            notebook = notebook_name(run["id"])
            row = {
                "repeat": run.get("repeat"),
                "status": record["status"],
                "cause": record["cause"],
                "notebook": notebook if (self.folder / notebook).exists() else "",
            }
            row |= {column: run["parameters"][name] for name, column in self.parameters.items()}
            row |= {column: record["results"].get(name) for name, column in self.results.items()}
            yield {column: row[column] for column in self.header}


def _columns(names: dict[str, Any], kind: str, taken: set[str]) -> dict[str, str]:
    columns = {}
    for name in names:
        column = name
        while column in taken or (column != name and column in names):
            column = f"{kind}.{column}"
        columns[name] = column
        taken.add(column)
    return columns


def write_csv(table: SweepTable) -> str | None:
    """Write ``results.csv``, and return the name that the table got. A list is written as JSON.

    Windows cannot replace a file that a spreadsheet holds open, which is no reason to stop.
    """
    for name in (TABLE, SPARE_TABLE):
        with suppress(InputError):
            with (
                atomic_path(table.folder / name) as scratch,
                scratch.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
            ):
                for row in itertools.chain([table.header], (row.values() for row in table)):
                    cells = [json.dumps(v) if isinstance(v, list | dict) else v for v in row]
                    file.write(csv_text(cells, []))
            if name == TABLE:
                with suppress(OSError):
                    (table.folder / SPARE_TABLE).unlink()
            return name
    return None


def load_sweep(folder: str | Path) -> "pandas.DataFrame":
    """The sweep in `folder`, finished or not: a row a run with its parameters, status and results.

    The columns are those of ``results.csv``, with lists as lists. ``attrs`` holds the swept
    values (``grid``) and which ``notebook`` and ``spinlib`` ran them.
    """
    import pandas

    table = SweepTable(Path(folder).expanduser())
    frame = pandas.DataFrame(list(table), columns=table.header)
    frame.attrs = {key: table.manifest[key] for key in ("grid", "notebook", "spinlib")}
    return frame
