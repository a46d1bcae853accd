"""Make one run: execute a notebook with its parameters, and gather what it recorded.

papermill works in the calling thread, and the notebook runs in a new kernel, which `starting`
gives it. A second thread kills that kernel if the run is cancelled or takes too long.
However the notebook ends, the result is a `RunOutcome`.
"""

import json
import math
import re
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode
from papermill.clientwrap import PapermillNotebookClient
from papermill.engines import NotebookExecutionManager
from papermill.exceptions import PapermillExecutionError
from papermill.execute import raise_for_execution_errors, remove_error_markers
from papermill.iorw import load_notebook_node
from papermill.parameterize import parameterize_notebook

from spinlib.display.notebook import (
    FIGURES_VARIABLE,
    RESULTS_KEY,
    UNDRAWN_KEY,
    WARNING_KEY,
    results_payload,
)
from spinlib.display.parameters import PAPERMILLS_HEADING
from spinlib.errors import InputError
from spinlib.tools.sweep.notebook import REMARK_TAG
from spinlib.tools.sweep.starting import SILENT_LOG, Kernel, new_kernel
from spinlib.tools.sweep.task import RunOutcome, Task, spinlib_sha256

# On a busy machine a kernel may be this slow to start, and to deliver a cell's output.
_STARTUP_TIMEOUT_S = 120
_OUTPUT_TIMEOUT_S = 30

_POLL_S = 0.1  # how soon a kernel is killed once it has to be

# A cell with this tag is only for a reader. No other cell needs what it computes.
FOR_A_READER = "skip-in-sweep"
_WITHOUT_FIGURES = (
    "*A sweep made this run, and skipped its figures and exercises. For the whole notebook, give "
    "this file to `spinlib redraw`.*"
)
_PRINTED_WARNING = re.compile(r"^\S.*?:\d+: (\w*Warning): (.*)$", re.MULTILINE)


def execute(task: Task, cancelled: Callable[[], bool], cwd: Path | None = None) -> RunOutcome:
    """Run `task` in `cwd`, or in an empty folder. Its kernel is killed once `cancelled()`."""
    _check_spinlib(task)
    notebook = _with_parameters(task)

    started_s = time.monotonic()
    environment = {FIGURES_VARIABLE: "yes" if task.figures else "no"}
    with new_kernel(task, cwd, environment, cancelled) as kernel:
        outcome = _run_cells(notebook, kernel, task, cancelled)
    _check_spinlib(task)

    results = recorded_results(notebook) if outcome.status == "ok" else {}
    seconds = round(time.monotonic() - started_s, 3)
    if not task.figures and _lacks_figures(notebook):
        remark = nbformat.v4.new_markdown_cell(_WITHOUT_FIGURES, metadata={"tags": [REMARK_TAG]})
        notebook.cells.insert(0, remark)
    return replace(
        outcome,
        results=results,
        seconds=seconds,
        notebook=nbformat.v4.writes(notebook),
        warnings=_warnings(notebook),
    )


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

    # papermill makes text of a dictionary's keys, so the cell that it adds is written again.
    as_json = json.loads(json.dumps(task.parameters))
    notebook = parameterize_notebook(notebook, as_json, kernel_name="python3", language="python")
    (cell,) = [one for one in notebook.cells if "injected-parameters" in one.metadata.tags]
    lines = [f"{name} = {value!r}\n" for name, value in task.parameters.items()]
    cell.source = "".join([PAPERMILLS_HEADING, *lines])
    return notebook


def _lacks_figures(notebook: NotebookNode) -> bool:
    """Whether a run without figures had any to leave out."""
    has_skipped = any(FOR_A_READER in cell.metadata.get("tags", []) for cell in notebook.cells)
    return has_skipped or any(UNDRAWN_KEY in one.get("metadata", {}) for one in _outputs(notebook))


def _outputs(notebook: NotebookNode) -> Iterator[NotebookNode]:
    for cell in notebook.cells:
        yield from cell.get("outputs", [])


def _warnings(notebook: NotebookNode) -> list[str]:
    """The text of each warning, whether a chapter showed it as a note or Python printed it."""
    texts = []
    for output in _outputs(notebook):
        if WARNING_KEY in output.get("metadata", {}):
            texts.append(output.metadata[WARNING_KEY])
        elif output.get("name") == "stderr":
            for category, text in _PRINTED_WARNING.findall(output.text):
                texts.append(text if category == "SpinlibWarning" else f"{category}: {text}")
    return list(dict.fromkeys(texts))


class _Supervisor(threading.Thread):
    """Kills a kernel whose run is cancelled or out of time. `verdict` then says which it was."""

    def __init__(
        self,
        notebook: NotebookNode,
        kernel: Kernel,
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
    notebook: NotebookNode, kernel: Kernel, task: Task, cancelled: Callable[[], bool]
) -> RunOutcome:
    """Execute `notebook` in place, and say how that ended."""
    execution = NotebookExecutionManager(notebook, progress_bar=False, autosave_cell_every=0)
    client = PapermillNotebookClient(
        execution,
        kernel.manager,
        log=SILENT_LOG,
        startup_timeout=_STARTUP_TIMEOUT_S,
        iopub_timeout=_OUTPUT_TIMEOUT_S,
    )
    if not task.figures:
        client.skip_cells_with_tag = FOR_A_READER
    supervisor = _Supervisor(notebook, kernel, task.timeout_s, cancelled)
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
        hint = ""
        if error.ename == "NameError" and not task.figures and _lacks_figures(notebook):
            hint = f". If a cell tagged {FOR_A_READER} defines it, remove that tag."
        return RunOutcome.failure(error.ename, f"{error.evalue}{hint}")
    except Exception as error:  # the kernel's death reaches here in many forms
        if supervisor.verdict is not None:
            return supervisor.verdict
        return RunOutcome.failure(f"{error} (a crash, or out of memory?)", kernel.last_words())
    return RunOutcome("ok")


def recorded_results(notebook: NotebookNode) -> dict[str, Any]:
    """The JSON objects among the outputs, merged. What ``record`` wrote takes precedence."""
    shown: dict[str, Any] = {}
    recorded: dict[str, Any] = {}
    for output in _outputs(notebook):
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
