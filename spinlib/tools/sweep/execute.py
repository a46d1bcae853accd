"""Make one run: execute a notebook with its parameters, and gather what it recorded.

papermill works in the calling thread, and the notebook runs in a new kernel, which starts from
``kernel.py``. A second thread kills that kernel if the run is cancelled or takes too long.
However the notebook ends, the result is a `RunOutcome`.
"""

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
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import nbformat
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbformat import NotebookNode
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

# The environment variables by which numerical libraries are told how many threads to use.
THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)

# On a busy machine a kernel may be this slow to start, and to deliver a cell's output.
_STARTUP_TIMEOUT_S = 120
_OUTPUT_TIMEOUT_S = 30

_POLL_S = 0.1  # how soon a kernel is killed once it has to be
_LAST_WORDS_BYTES = 300  # how much of a dead kernel's log is quoted
_LONGEST_TEMP_PATH = 60  # a socket's whole path may have only about 100 characters
_SILENT_LOG = logging.Logger(__name__, logging.CRITICAL)  # the run's row tells what went wrong


def execute(task: Task, cancelled: Callable[[], bool], cwd: Path | None = None) -> RunOutcome:
    """Run `task` in `cwd`, or in an empty folder. Its kernel is killed once `cancelled()`."""
    _check_spinlib(task)
    notebook = _with_parameters(task)

    started_s = time.monotonic()
    with _new_kernel(task.threads, cwd) as kernel:
        outcome = _run_cells(notebook, kernel, task.timeout_s, cancelled)
    _check_spinlib(task)

    results = _recorded_results(notebook) if outcome.status == "ok" else {}
    seconds = round(time.monotonic() - started_s, 3)
    return replace(outcome, results=results, seconds=seconds, notebook=nbformat.v4.writes(notebook))


def _check_spinlib(task: Task) -> None:
    if spinlib_sha256() != task.spinlib_sha256:
        raise InputError(
            "A run met another spinlib than the sweep began with: its source was edited, or a "
            "worker with a different one joined. Finished runs are kept. Restore it and run again."
        )


def _with_parameters(task: Task) -> NotebookNode:
    """The task's notebook, with a cell added that assigns its parameters."""
    notebook = nbformat.from_dict(json.loads(task.notebook))
    notebook = remove_error_markers(load_notebook_node(notebook))
    if not task.parameters:
        return notebook
    return parameterize_notebook(
        notebook, task.parameters, kernel_name="python3", language="python"
    )


class _KernelManager(AsyncKernelManager):
    """Starts the kernel spec that it is given, where Jupyter's own looks for an installed one."""

    kernel_spec = Instance(KernelSpec)


@dataclass(frozen=True)
class _Kernel:
    """A kernel that is ready to be started."""

    manager: _KernelManager
    start_options: dict[str, Any]
    log: IO[bytes]  # all that its process prints

    def kill(self) -> None:
        """Kill its process, if that has started."""
        process = getattr(self.manager.provisioner, "process", None)
        if process is not None:
            process.kill()

    def last_words(self) -> str:
        """The end of its log, which may tell why it died."""
        log_bytes = self.log.seek(0, os.SEEK_END)
        self.log.seek(max(0, log_bytes - _LAST_WORDS_BYTES))
        return self.log.read().decode(errors="replace").strip()


@contextmanager
def _new_kernel(threads: int, cwd: Path | None) -> Iterator[_Kernel]:
    """A kernel that will work in `cwd` or in an empty folder, and cannot outlive the block."""
    with _scratch_folder() as scratch:
        if cwd is None:
            cwd = Path(scratch, "work")
            cwd.mkdir()

        # When this end of the pipe closes, the watchdog in kernel.py kills what is left.
        kernels_end, our_end = os.pipe()
        with (
            open(kernels_end, "rb") as stdin,
            open(our_end, "wb"),
            tempfile.TemporaryFile() as log,
        ):
            start_options = {
                "env": _kernel_environment(threads),
                "cwd": cwd,
                "stdin": stdin,
                "stdout": log,
                "stderr": log,
            }
            yield _Kernel(_kernel_manager(scratch), start_options, log)


def _scratch_folder() -> tempfile.TemporaryDirectory[str]:
    """A temporary folder whose path is short enough to hold the kernel's sockets."""
    parent = tempfile.gettempdir()
    if os.name == "posix" and len(parent) > _LONGEST_TEMP_PATH:
        parent = "/tmp"
    return tempfile.TemporaryDirectory(prefix="spinlib-", dir=parent, ignore_cleanup_errors=True)


def _kernel_manager(scratch: str) -> _KernelManager:
    """The manager of a kernel in this very Python, with its own files in the folder `scratch`."""
    script = Path(__file__).with_name("kernel.py")
    command = [sys.executable, str(script), scratch, "-f", "{connection_file}"]

    # Kernels that start together race for TCP ports, so they use Unix sockets where they can.
    connection = {}
    if os.name == "posix":
        connection = {"transport": "ipc", "ip": f"{scratch}/socket"}

    return _KernelManager(
        kernel_spec=KernelSpec(argv=command, language="python"),
        connection_file=f"{scratch}/kernel.json",
        log=_SILENT_LOG,
        **connection,
    )


def _kernel_environment(threads: int) -> dict[str, str]:
    environment = dict(os.environ)
    for name in THREAD_LIMITS:
        environment[name] = str(threads)

    # A command that the notebook calls should come from the same environment as its Python.
    folders = [os.path.dirname(sys.executable), *os.get_exec_path()]
    environment["PATH"] = os.pathsep.join(folders)

    # Any Matplotlib backend but the kernel's own would leave the figures out of the notebook.
    environment.pop("MPLBACKEND", None)
    return environment


class _Supervisor(threading.Thread):
    """Kills a kernel whose run is cancelled or out of time. `verdict` then says which it was."""

    def __init__(
        self,
        notebook: NotebookNode,
        kernel: _Kernel,
        timeout_s: float | None,
        cancelled: Callable[[], bool],
    ) -> None:
        super().__init__(daemon=True)
        self.notebook = notebook
        self.kernel = kernel
        self.timeout_s = timeout_s
        self.cancelled = cancelled
        self.deadline_s = math.inf
        self.run_is_over = threading.Event()
        self.verdict: RunOutcome | None = None

    def start_clock(self, **_: object) -> None:
        """Begin to count the timeout. The time that the kernel took to start is left out."""
        if self.timeout_s:
            self.deadline_s = time.monotonic() + self.timeout_s

    def run(self) -> None:
        while not self.run_is_over.wait(_POLL_S):
            if self.verdict is None:
                self.verdict = self._reason_to_kill()
            if self.verdict is not None:
                self.kernel.kill()  # each time round, since it may not have started before

    def _reason_to_kill(self) -> RunOutcome | None:
        if self.cancelled():
            return RunOutcome("cancelled")
        if time.monotonic() > self.deadline_s and not self._last_cell_has_ended():
            return RunOutcome("timeout", f"Not finished after {self.timeout_s:g} s.")
        return None

    def _last_cell_has_ended(self) -> bool:
        """Whether the kernel is only shutting down, which does not count towards the timeout."""
        cells = self.notebook.cells
        return not cells or bool(cells[-1].metadata.papermill["end_time"])


def _run_cells(
    notebook: NotebookNode, kernel: _Kernel, timeout_s: float | None, cancelled: Callable[[], bool]
) -> RunOutcome:
    """Execute `notebook` in place, and say how that ended."""
    execution = NotebookExecutionManager(notebook, progress_bar=False, autosave_cell_every=0)
    client = PapermillNotebookClient(
        execution,
        kernel.manager,
        log=_SILENT_LOG,
        startup_timeout=_STARTUP_TIMEOUT_S,
        iopub_timeout=_OUTPUT_TIMEOUT_S,
    )
    supervisor = _Supervisor(notebook, kernel, timeout_s, cancelled)
    client.on_notebook_start = supervisor.start_clock

    execution.notebook_start()
    supervisor.start()
    try:
        try:
            client.execute(cleanup_kc=True, **kernel.start_options)
        finally:
            supervisor.run_is_over.set()
            execution.notebook_complete()
        raise_for_execution_errors(notebook, None)
    except PapermillExecutionError as error:
        return RunOutcome.failure(error.ename, error.evalue)
    except Exception as error:  # the kernel's death reaches here in many forms
        if supervisor.verdict is not None:
            return supervisor.verdict
        return RunOutcome.failure(f"{error} (a crash, or out of memory?)", kernel.last_words())
    return RunOutcome("ok")


def _recorded_results(notebook: NotebookNode) -> dict[str, Any]:
    """The JSON objects among the outputs, merged. What ``record`` wrote takes precedence."""
    shown: dict[str, Any] = {}
    recorded: dict[str, Any] = {}
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            data = output.get("data", {}).get("application/json")
            if not isinstance(data, Mapping):
                continue
            if isinstance(data.get(RESULTS_KEY), Mapping):
                recorded.update(_flatten(data[RESULTS_KEY]))
            else:
                shown.update(_flatten(data))

    # This leaves only JSON's plain types, and none of nbformat's classes.
    payload = results_payload(shown | recorded)
    return dict(payload[RESULTS_KEY])


def _flatten(data: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The names and values in `data`, where ``{"fit": {"depth": 2}}`` gives ``fit.depth``."""
    for name, value in data.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value
