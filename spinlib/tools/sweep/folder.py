"""The files in a sweep's folder, and the table that is read from them, with a row for each run.

``sweep.json``, the manifest, lists the runs. A run that has ended has a record, ``runs/ID.json``,
and its executed notebook, ``runs/ID.ipynb``. ``results.csv`` and ``report.html`` are made from
the manifest and the records, and can always be made again.

Format 1 lacks the manifest's ``home``, ``defaults`` and ``results_about``, and a record's
``warnings`` and ``figures``. Its runs all drew their figures.
"""

import json
import os
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spinlib import __version__
from spinlib.checks.lists import plural
from spinlib.errors import InputError
from spinlib.lab.files.refusals import check_format, naming
from spinlib.lab.files.writing import atomic_path, csv_text, write_text
from spinlib.tools.sweep.plan import Run, SweepPlan, other_settings
from spinlib.tools.sweep.task import RunOutcome
from spinlib.tools.sweep.values import show_run

if TYPE_CHECKING:
    import pandas

FORMAT_VERSION = 2

MANIFEST = "sweep.json"
RUNS = "runs"
TABLE = "results.csv"
SPARE_TABLE = "results.newer.csv"  # used while TABLE cannot be replaced
REPORT = "report.html"
STALE = "stale"

WARNINGS = "run_warnings"  # a column that only a sweep with warnings has

_MANIFEST_KEYS = {
    "format_version",
    "title",
    "notebook",
    "spinlib",
    "grid",
    "seed",
    "about",
    "plot",
    "runs",
}


def refuse_foreign(folder: Path) -> None:
    """Stop if a sweep in `folder` would overwrite something that no sweep wrote."""
    if (folder / MANIFEST).exists():
        return
    for name in (RUNS, TABLE, REPORT, SPARE_TABLE):
        if (folder / name).exists():
            raise InputError(f"{folder} is no sweep, and holds {name}. Choose a new folder.")


def manifest_of(plan: SweepPlan, spinlib_sha256: str, folder: Path) -> dict[str, Any]:
    """The manifest of a sweep that is to run with this spinlib, into `folder`."""
    notebook = plan.notebook
    defaults = other_settings(plan)
    names = [*plan.runs[0]["parameters"], *defaults]
    return {
        "format_version": FORMAT_VERSION,
        "title": plan.title,
        "notebook": {"name": notebook.path.name, "sha256": notebook.sha256},
        "spinlib": {"version": __version__, "sha256": spinlib_sha256},
        "grid": plan.grid,
        "seed": plan.seed,
        "about": {name: notebook.parameters[name].about for name in names},
        "defaults": defaults,
        "results_about": notebook.results_about,
        "home": path_from(folder, plan.inputs.home),
        "plot": plan.plot,
        "runs": plan.runs,
    }


def path_from(folder: Path, path: Path) -> str:
    """The way from `folder` to `path`, which still holds if both are moved together."""
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # They are on different drives.
        return str(path.resolve())


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    """Make `folder` that of the sweep which `manifest` describes."""
    write_text(folder / MANIFEST, json.dumps(manifest))


def read_manifest(folder: Path) -> dict[str, Any]:
    """What was swept, with which notebook and which spinlib."""
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"{folder} has no {MANIFEST}. Give a folder that spinlib sweep wrote.")

    damaged = InputError(f"{path} is damaged. Restore it, or sweep into a new folder.")
    try:
        manifest = dict(json.loads(path.read_bytes()))
        written_by = dict(manifest.get("spinlib", {}))
    except (ValueError, TypeError):
        raise damaged from None

    # The version is checked before the keys, since a newer format may have other keys.
    if "format_version" in manifest:
        header = manifest | {"spinlib_version": written_by.get("version")}
        with naming(folder):
            check_format(header, "sweep", FORMAT_VERSION)
    if not _MANIFEST_KEYS.issubset(manifest) or not manifest["runs"]:
        raise damaged
    return manifest


def record_name(run_id: str) -> str:
    """Where in the folder a run's record lies."""
    return f"{RUNS}/{run_id}.json"


def notebook_name(run_id: str) -> str:
    """Where in the folder a run's executed notebook lies."""
    return f"{RUNS}/{run_id}.ipynb"


@dataclass(frozen=True)
class Record:
    """How a run ended. `inputs` has the hash of each file that its parameters named."""

    status: str
    cause: str = ""
    results: dict[str, Any] = field(default_factory=dict)
    inputs: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    figures: bool = True  # whether its notebook has them


def write_record(
    folder: Path, run: Run, outcome: RunOutcome, inputs: dict[str, str], figures: bool
) -> None:
    """Save a run. Its record is written after its notebook, so a run that has a record is whole."""
    if outcome.notebook is not None:
        with atomic_path(folder / notebook_name(run["id"])) as scratch:
            scratch.write_text(outcome.notebook, encoding="utf-8", errors="backslashreplace")

    record = {
        **run,
        "inputs": inputs,
        "status": outcome.status,
        "cause": outcome.cause,
        "results": outcome.results,
        "warnings": outcome.warnings,
        "figures": figures,
        "seconds": outcome.seconds,
    }
    write_text(folder / record_name(run["id"]), json.dumps(record))


def read_record(folder: Path, run_id: str) -> Record:
    """How a run ended. A run with no readable record is ``pending``."""
    try:
        stored = json.loads((folder / record_name(run_id)).read_bytes())
        return Record(
            status=stored["status"],
            cause=stored["cause"],
            results=stored["results"],
            inputs=dict(stored.get("inputs", {})),
            warnings=list(stored.get("warnings", [])),
            figures=stored.get("figures", True),
        )
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return Record("pending")


class SweepTable:
    """The table of the sweep in `folder`. Iterate over it for the rows, which are read one by one.

    Attributes:
        header: The names of the columns, in order.
        parameters: The column of each parameter. That is the parameter's own name or, where
            another column has that name, ``parameter.NAME``.
        results: The column of each result, which is likewise its name or ``result.NAME``.
        counts: How many runs have each status.
        warned: How many runs gave a warning.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.manifest = read_manifest(folder)

        self.counts: Counter[str] = Counter()
        self.warned = 0
        result_names: dict[str, None] = {}  # a set that keeps its order
        for run in self.manifest["runs"]:
            record = read_record(folder, run["id"])
            self.counts[record.status] += 1
            self.warned += bool(record.warnings)
            result_names.update(dict.fromkeys(record.results))

        first_run = self.manifest["runs"][0]
        run_columns = ["status", "cause"]
        if "repeat" in first_run:
            run_columns.insert(0, "repeat")
        if self.warned:
            run_columns.append(WARNINGS)

        taken = {*run_columns, "notebook"}
        self.parameters = _columns(first_run["parameters"], "parameter", taken)
        taken.update(self.parameters.values())
        self.results = _columns(result_names, "result", taken)
        self.header = [*self.parameters.values(), *run_columns, *self.results.values(), "notebook"]

    @property
    def summary(self) -> str:
        """How the runs stand: ``6 runs: 5 ok, 1 failed``."""
        counts = ", ".join(f"{count} {status}" for status, count in self.counts.most_common())
        warned = f"; {self.warned} with warnings" if self.warned else ""
        total = self.counts.total()
        return f"{total} {plural('run', total)}: {counts}{warned}"

    def runs_by_warning(self) -> dict[str, list[str]]:
        """Each warning, with the runs that gave it."""
        runs: dict[str, list[str]] = {}
        for run in self.manifest["runs"]:
            for text in read_record(self.folder, run["id"]).warnings:
                runs.setdefault(text, []).append(show_run(run, self.manifest["grid"]))
        return runs

    def __iter__(self) -> Iterator[dict[str, Any]]:
        for run in self.manifest["runs"]:
            yield self._row(run)

    def _row(self, run: Run) -> dict[str, Any]:
        record = read_record(self.folder, run["id"])
        notebook = notebook_name(run["id"])
        cells = {
            "repeat": run.get("repeat"),
            "status": record.status,
            "cause": record.cause,
            WARNINGS: record.warnings,
            "notebook": notebook if (self.folder / notebook).exists() else "",
        }
        for name, column in self.parameters.items():
            cells[column] = run["parameters"][name]
        for name, column in self.results.items():
            cells[column] = record.results.get(name)
        return {column: cells[column] for column in self.header}


def _columns(names: Collection[str], prefix: str, taken: set[str]) -> dict[str, str]:
    """A column for each of `names`. One that is `taken` gets `prefix` until it is like no other."""
    in_use = taken.union(names)
    columns = {}
    for name in names:
        column = name
        if name in taken:
            while column in in_use:
                column = f"{prefix}.{column}"
            in_use.add(column)
        columns[name] = column
    return columns


def write_csv(table: SweepTable) -> str | None:
    """Write the table, and return the name of its file, or None if none could be written.

    Windows cannot replace a file that a spreadsheet holds open. That is no reason to stop a sweep,
    so the table then goes to `SPARE_TABLE`.
    """
    if _try_to_write_csv(table, TABLE):
        with suppress(OSError):
            (table.folder / SPARE_TABLE).unlink()
        return TABLE
    if _try_to_write_csv(table, SPARE_TABLE):
        return SPARE_TABLE
    return None


def _try_to_write_csv(table: SweepTable, name: str) -> bool:
    try:
        with (
            atomic_path(table.folder / name) as scratch,
            scratch.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
        ):
            file.write(_csv_line(table.header))
            for row in table:
                file.write(_csv_line(row.values()))
    except InputError:
        return False
    return True


def _csv_line(values: Collection[Any]) -> str:
    """One line of the table. A list or a mapping is written as JSON."""
    cells = [json.dumps(value) if isinstance(value, list | dict) else value for value in values]
    return csv_text(cells, [])


def load_sweep(folder: str | Path) -> "pandas.DataFrame":
    """The sweep in `folder`, finished or not: a row a run with its parameters, status and results.

    The columns are those of ``results.csv``, with lists as lists. ``attrs`` holds the swept
    values (``grid``) and which ``notebook`` and ``spinlib`` ran them.
    """
    import pandas  # slow to load, and the command does without it

    table = SweepTable(Path(folder).expanduser())
    frame = pandas.DataFrame(list(table), columns=table.header)
    frame.attrs = {key: table.manifest[key] for key in ("grid", "notebook", "spinlib")}
    return frame
