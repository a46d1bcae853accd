"""Give each run a kernel of its own: forked from a warm parent, or else a new process."""

import logging
import math
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from queue import Empty
from typing import Any

import zmq
from jupyter_client.asynchronous.client import AsyncKernelClient
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from traitlets import Instance

from spinlib.tools.sweep import warm
from spinlib.tools.sweep.task import Task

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

SILENT_LOG = logging.Logger(__name__, logging.CRITICAL)  # the run's row tells what went wrong

_SCRIPT = [sys.executable, str(Path(__file__).with_name("kernel.py"))]
_NO_HISTORY_FILE = "--HistoryManager.enabled=False"  # for which kernels would wait on each other
_RECONNECT_MS = 5
_PUBLISHING_S = 0.05  # after which a kernel that has answered is asked again
_LAST_WORDS_BYTES = 300  # how much of a dead kernel's log is quoted
_LONGEST_TEMP_PATH = 60  # a socket's whole path may have only about 100 characters


class _Client(AsyncKernelClient):
    """Jupyter's own waits idly for a third of a second as it connects, which is half of a run."""

    def start_channels(self, *channels: Any, **options: Any) -> None:
        self.context.setsockopt(zmq.RECONNECT_IVL, _RECONNECT_MS)
        super().start_channels(*channels, **options)

    async def wait_for_ready(self, timeout: float | None = None) -> None:
        """Ask until the kernel both answers and publishes. papermill ignores what is left over."""
        deadline_s = time.monotonic() + (timeout or math.inf)
        while await self.is_alive() and time.monotonic() < deadline_s:
            self.kernel_info()
            with suppress(Empty):
                await self.get_shell_msg(timeout=1)
                await self.get_iopub_msg(timeout=_PUBLISHING_S)
                return
        raise RuntimeError("The kernel died as it started, or never answered")


class _KernelManager(AsyncKernelManager):
    """Starts the kernel spec that it is given, where Jupyter's own looks for an installed one."""

    kernel_spec = Instance(KernelSpec)


@dataclass(frozen=True)
class Kernel:
    """A kernel that is ready to be started."""

    manager: _KernelManager
    start_options: dict[str, Any]
    log: Path  # all that its process prints

    def kill(self) -> None:
        """Kill its process, if that has started."""
        process = getattr(self.manager.provisioner, "process", None)
        if process is not None:
            process.kill()

    def last_words(self) -> str:
        """The end of its log, which may tell why it died."""
        with self.log.open("rb") as log:
            log.seek(max(0, self.log.stat().st_size - _LAST_WORDS_BYTES))
            return log.read().decode(errors="replace").strip()


@contextmanager
def new_kernel(
    task: Task, cwd: Path | None, environment: dict[str, str], cancelled: Callable[[], bool]
) -> Iterator[Kernel]:
    """A kernel that will work in `cwd` or in an empty folder, and cannot outlive the block."""
    with ExitStack() as stack:
        scratch = stack.enter_context(_scratch_folder())
        work = cwd or Path(scratch, "work")
        work.mkdir(exist_ok=True)
        log_path = Path(scratch, "log")
        log = stack.enter_context(log_path.open("ab"))

        manager = _kernel_manager(scratch)
        environment = _kernel_environment(task.threads) | environment
        options: dict[str, Any] = {"env": environment, "cwd": work}

        parent = None
        if task.warmth is not None and warm.IS_POSSIBLE:
            recipe = warm.Recipe(_SCRIPT, environment, cwd, task.warmth, task.spinlib_sha256)
            parent = stack.enter_context(warm.parent_for(recipe, cancelled))

        if parent is not None:
            manager.provisioner = warm.Provisioner(parent, manager, log_path)
        else:
            # When our end of the pipe closes, the watchdog in kernel.py kills what is left.
            kernels_end, our_end = os.pipe()
            stack.enter_context(open(our_end, "wb"))
            stdin = stack.enter_context(open(kernels_end, "rb"))
            options |= {"stdin": stdin, "stdout": log, "stderr": log}
        yield Kernel(manager, options, log_path)


def _scratch_folder() -> tempfile.TemporaryDirectory[str]:
    """A temporary folder whose path is short enough to hold the kernel's sockets."""
    parent = tempfile.gettempdir()
    if os.name == "posix" and len(parent) > _LONGEST_TEMP_PATH:
        parent = "/tmp"
    return tempfile.TemporaryDirectory(prefix="spinlib-", dir=parent, ignore_cleanup_errors=True)


def _kernel_manager(scratch: str) -> _KernelManager:
    """The manager of a kernel in this very Python, with its own files in the folder `scratch`."""
    command = [*_SCRIPT, scratch, "-f", "{connection_file}", _NO_HISTORY_FILE]

    # Kernels that start together race for TCP ports, so they use Unix sockets where they can.
    connection = {}
    if os.name == "posix":
        connection = {"transport": "ipc", "ip": f"{scratch}/socket"}

    return _KernelManager(
        kernel_spec=KernelSpec(argv=command, language="python"),
        connection_file=f"{scratch}/kernel.json",
        log=SILENT_LOG,
        client_factory=_Client,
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
    environment["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"
    return environment
