"""A sweep as a table, a row a run, read from its folder one run at a time."""

import itertools
import json
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spinlib.errors import InputError
from spinlib.lab.files.writing import atomic_path, csv_text
from spinlib.tools.sweep.folder import SPARE_TABLE, TABLE, notebook_name, read_manifest, read_record

if TYPE_CHECKING:
    import pandas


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
                    file.write(csv_text([_cell(value) for value in row], []))
            if name == TABLE:
                with suppress(OSError):
                    (table.folder / SPARE_TABLE).unlink()
            return name
    return None


def _cell(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | dict) else value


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
