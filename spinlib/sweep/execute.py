"""One run: papermill in the calling thread, the notebook in a kernel of its own."""

import json
import math
import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import nbformat
from papermill.clientwrap import PapermillNotebookClient
from papermill.engines import NotebookExecutionManager
from papermill.exceptions import PapermillExecutionError
from papermill.execute import raise_for_execution_errors, remove_error_markers
from papermill.iorw import load_notebook_node
from papermill.parameterize import parameterize_notebook

from spinlib.errors import InputError
from spinlib.records import RESULTS_KEY, results_payload
from spinlib.sweep.fingerprint import spinlib_sha256
from spinlib.sweep.launch import QUIET, own_kernel
from spinlib.sweep.task import Outcome, Task


def execute(task: Task, cancelled: Callable[[], bool], cwd: Path | None = None) -> Outcome:
    """Run `task` in `cwd`, or in an empty folder. Its kernel is killed once `cancelled()`."""
    _check_spinlib(task)
    nb = remove_error_markers(load_notebook_node(nbformat.from_dict(json.loads(task.notebook))))
    nb = parameterize_notebook(nb, task.parameters, kernel_name="python3", language="python")
    started = time.monotonic()
    outcome = _run_cells(nb, task, cancelled, cwd)
    _check_spinlib(task)
    results = recorded_results(nb) if outcome.status == "ok" else {}
    seconds = round(time.monotonic() - started, 3)
    return replace(outcome, results=results, seconds=seconds, notebook=nbformat.v4.writes(nb))


def _check_spinlib(task: Task) -> None:
    if spinlib_sha256() != task.spinlib_sha256:
        raise InputError(
            "A run met another spinlib than the sweep began with: its source was edited, or a "
            "worker with a different one joined. Finished runs are kept. Restore it and run again."
        )


def _run_cells(nb: Any, task: Task, cancelled: Callable[[], bool], cwd: Path | None) -> Outcome:
    """Execute `nb` in place, and say how that ended."""
    deadline = math.inf
    killed: list[Outcome] = []
    finished = threading.Event()

    def start_clock(**_: Any) -> None:
        nonlocal deadline
        deadline = time.monotonic() + (task.timeout_s or math.inf)

    def watch() -> None:
        while not finished.wait(0.1):
            cells_done = nb.cells[-1].metadata.papermill["end_time"] is not None
            if cancelled():
                killed.append(Outcome("cancelled"))
            elif time.monotonic() > deadline and not cells_done:
                killed.append(Outcome("timeout", f"Not finished after {task.timeout_s:g} s."))
            if killed and (process := getattr(kernel.provisioner, "process", None)):
                process.kill()

    with own_kernel(task.threads, cwd) as (kernel, launch):
        manager = NotebookExecutionManager(nb, progress_bar=False, autosave_cell_every=0)
        client = PapermillNotebookClient(
            manager, kernel, log=QUIET, startup_timeout=120, iopub_timeout=30
        )
        client.on_notebook_start = start_clock
        manager.notebook_start()
        threading.Thread(target=watch, daemon=True).start()
        try:
            try:
                client.execute(cleanup_kc=True, **launch)
            finally:
                finished.set()
                manager.notebook_complete()
            raise_for_execution_errors(nb, None)
        except PapermillExecutionError as error:
            return Outcome.failure(error.ename, error.evalue)
        except Exception as error:  # the kernel's death reaches here in many forms
            if killed:
                return killed[0]
            log = launch["stderr"]
            log.seek(max(0, log.seek(0, os.SEEK_END) - 300))
            last_words = log.read().decode(errors="replace").strip()
            return Outcome.failure(f"{error} (a crash, or out of memory?)", last_words)
    return Outcome("ok")


def recorded_results(nb: Any) -> dict[str, Any]:
    """The JSON objects among the outputs, merged; what ``record`` wrote takes precedence."""
    shown: dict[str, Any] = {}
    recorded: dict[str, Any] = {}
    for cell in nb.cells:
        for output in cell.get("outputs", []):
            data = output.get("data", {}).get("application/json")
            if isinstance(data, Mapping) and isinstance(data.get(RESULTS_KEY), Mapping):
                recorded.update(_flatten(data[RESULTS_KEY]))
            elif isinstance(data, Mapping):
                shown.update(_flatten(data))
    return dict(results_payload(shown | recorded)[RESULTS_KEY])


def _flatten(data: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in data.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", json.loads(json.dumps(value))  # without nbformat's classes
