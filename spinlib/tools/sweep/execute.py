"""One run: papermill in the calling thread, the notebook in a kernel of its own."""

import json
import logging
import math
import os
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import nbformat
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from papermill.clientwrap import PapermillNotebookClient
from papermill.engines import NotebookExecutionManager
from papermill.exceptions import PapermillExecutionError
from papermill.execute import raise_for_execution_errors, remove_error_markers
from papermill.iorw import load_notebook_node
from papermill.parameterize import parameterize_notebook
from traitlets import Instance

from spinlib.display.notebook import RESULTS_KEY, results_payload
from spinlib.errors import InputError
from spinlib.tools.sweep.task import RunOutcome, Task, spinlib_sha256

QUIET = logging.Logger(__name__, logging.CRITICAL)  # what goes wrong is told in the run's row
THREAD_LIMITS = (
    *(f"{pool}_NUM_THREADS" for pool in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR")),
    "VECLIB_MAXIMUM_THREADS",
)


class _OwnKernel(AsyncKernelManager):
    """A kernel from the spec that it is given, whichever ones are installed."""

    kernel_spec = Instance(KernelSpec)


@contextmanager
def own_kernel(threads: int, cwd: Path | None) -> Iterator[tuple[_OwnKernel, dict[str, Any]]]:
    """A kernel's manager and the options to start it with, in `cwd` or in an empty folder."""
    posix = os.name == "posix"
    short = "/tmp" if posix and len(tempfile.gettempdir()) > 60 else None  # for a socket's name
    with tempfile.TemporaryDirectory("", "spinlib-", short, ignore_cleanup_errors=True) as scratch:
        script = str(Path(__file__).with_name("kernel.py"))
        argv = [sys.executable, script, scratch, "-f", "{connection_file}"]
        kernel = _OwnKernel(
            kernel_spec=KernelSpec(argv=argv, language="python"),
            connection_file=f"{scratch}/kernel.json",
            log=QUIET,
            # Kernels that start together race for TCP ports.
            **({"transport": "ipc", "ip": f"{scratch}/socket"} if posix else {}),
        )
        env = os.environ | dict.fromkeys(THREAD_LIMITS, str(threads))
        env["PATH"] = os.pathsep.join([os.path.dirname(sys.executable), *os.get_exec_path()])
        env.pop("MPLBACKEND", None)  # any other than the kernel's own leaves the figures out
        if cwd is None:
            (cwd := Path(scratch, "work")).mkdir()
        theirs, ours = os.pipe()  # the lifeline of kernel.py's watchdog
        with open(theirs, "rb") as stdin, open(ours, "wb"), tempfile.TemporaryFile() as log:
            yield kernel, {"env": env, "cwd": cwd, "stdin": stdin, "stdout": log, "stderr": log}


def execute(task: Task, cancelled: Callable[[], bool], cwd: Path | None = None) -> RunOutcome:
    """Run `task` in `cwd`, or in an empty folder. Its kernel is killed once `cancelled()`."""
    _check_spinlib(task)
    nb = remove_error_markers(load_notebook_node(nbformat.from_dict(json.loads(task.notebook))))
    if task.parameters:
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


def _run_cells(nb: Any, task: Task, cancelled: Callable[[], bool], cwd: Path | None) -> RunOutcome:
    """Execute `nb` in place, and say how that ended."""
    deadline = math.inf
    killed: list[RunOutcome] = []
    finished = threading.Event()

    def start_clock(**_: Any) -> None:
        nonlocal deadline
        deadline = time.monotonic() + (task.timeout_s or math.inf)

    def watch() -> None:
        while not finished.wait(0.1):
            cells_done = all(cell.metadata.papermill["end_time"] for cell in nb.cells[-1:])
            if cancelled():
                killed.append(RunOutcome("cancelled"))
            elif time.monotonic() > deadline and not cells_done:
                killed.append(RunOutcome("timeout", f"Not finished after {task.timeout_s:g} s."))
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
            return RunOutcome.failure(error.ename, error.evalue)
        except Exception as error:  # the kernel's death reaches here in many forms
            if killed:
                return killed[0]
            log = launch["stderr"]
            log.seek(max(0, log.seek(0, os.SEEK_END) - 300))
            last_words = log.read().decode(errors="replace").strip()
            return RunOutcome.failure(f"{error} (a crash, or out of memory?)", last_words)
    return RunOutcome("ok")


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
