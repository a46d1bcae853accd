"""Start kernels from warm parents, which have imported the slow libraries already.

A parent serves one run at a time, and then waits among the idle ones for the next. `warm_parent` is
its own side. To Jupyter, a forked kernel is a process like any other, through `Provisioner`.
"""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing import Pipe
from pathlib import Path
from typing import Any

from jupyter_client.manager import KernelManager
from jupyter_client.provisioning import LocalProvisioner

from spinlib.tools.sweep.task import Warmth

IS_POSSIBLE = sys.platform == "linux"
"""Windows cannot fork, and the system libraries of macOS are not safe after a fork."""

_POLL_S = 0.1  # how soon a cancellation is noticed while a parent warms up
_LOST = -1  # the exit status of a kernel whose parent has died


@dataclass(frozen=True)
class Recipe:
    """All that a parent is made from. It serves only runs with the same recipe."""

    script: list[str]
    environment: dict[str, str]
    cwd: Path | None
    warmth: Warmth
    spinlib_sha256: str


class Parent:
    """A warm parent's process, and the connection to it."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self.connection, its_end = Pipe()
        with its_end:
            self.process = subprocess.Popen(
                [*recipe.script, "--warm", str(its_end.fileno())],
                env=recipe.environment,
                cwd=recipe.cwd,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=[its_end.fileno()],
                start_new_session=True,  # Ctrl-C is for the sweep, which then ends its runs.
            )
        self.kernel: Forked | None = None

    def warm_up(self, cancelled: Callable[[], bool]) -> bool:
        """Have it import the libraries. Returns whether it is then fit to fork."""
        try:
            self.connection.send((self.recipe.warmth.modules, self.recipe.warmth.models))
            while not self.connection.poll(_POLL_S):
                if cancelled():
                    return False
            return bool(self.connection.recv())
        except (EOFError, OSError):
            return False

    def dismiss(self) -> None:
        """End it. It must have no kernel running."""
        self.connection.close()
        self.process.kill()
        self.process.wait()


class Forked:
    """A kernel's process, with as much of `subprocess.Popen` as Jupyter uses."""

    stdin = stdout = stderr = None

    def __init__(self, parent: Parent, **order: Any) -> None:
        self._connection = parent.connection
        self._connection.send(order)
        self.pid: int = self._connection.recv()
        self.returncode: int | None = None

    def poll(self, timeout_s: float | None = 0) -> int | None:
        """The exit status, or None if the kernel lives on."""
        if self.returncode is None and self._connection.poll(timeout_s):
            try:
                self.returncode = self._connection.recv()
            except (EOFError, OSError):
                self.kill()
                self.returncode = _LOST
        return self.returncode

    def wait(self) -> int | None:
        """The exit status, once there is one."""
        return self.poll(None)

    def send_signal(self, number: int) -> None:
        """Signal the kernel, unless it has ended and its number may be another's."""
        if self.returncode is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self) -> None:
        """Ask it to end."""
        self.send_signal(signal.SIGTERM)

    def kill(self) -> None:
        """Its parent then kills all that it started."""
        self.send_signal(signal.SIGKILL)


class Provisioner(LocalProvisioner):
    """Has a warm parent fork the kernel, where Jupyter's own would start a new Python."""

    def __init__(self, warm_parent: Parent, manager: KernelManager, log: Path) -> None:
        super().__init__(kernel_spec=manager.kernel_spec, parent=manager)
        self._warm_parent = warm_parent
        self._log_path = log

    async def poll(self) -> int | None:
        """Jupyter sleeps between its polls of a kernel that is ending. Wait for the end."""
        kernel = self._warm_parent.kernel
        if kernel is not None and self.parent.shutting_down:  # type: ignore[union-attr]
            kernel.poll(_POLL_S)
        return await super().poll()

    async def launch_kernel(self, cmd: list[str], **options: Any) -> Any:
        """Fork the kernel that the command `cmd` would have started."""
        scratch, *arguments = cmd[len(self._warm_parent.recipe.script) :]
        kernel = Forked(
            self._warm_parent,
            arguments=arguments,
            cwd=str(options["cwd"]),
            log=str(self._log_path),
            scratch=scratch,
        )
        self._warm_parent.kernel = self.process = kernel  # type: ignore[assignment]
        self.pid = self.pgid = kernel.pid
        return self.connection_info


_idle: list[Parent] = []
_unfit: list[Recipe] = []  # whose runs start cold, and do not wait for a parent in vain again
_idle_lock = threading.Lock()


@contextmanager
def parent_for(recipe: Recipe, cancelled: Callable[[], bool]) -> Iterator[Parent | None]:
    """A parent to fork one kernel from, which cannot outlive the block. None if there is none."""
    parent = _idle_parent(recipe) or _new_parent(recipe, cancelled)
    if parent is None:
        yield None
        return

    try:
        yield parent
    finally:
        if parent.kernel is not None:
            parent.kernel.kill()
            parent.kernel.wait()
        with _idle_lock:
            _idle.append(parent)


def _new_parent(recipe: Recipe, cancelled: Callable[[], bool]) -> Parent | None:
    if recipe in _unfit:
        return None

    parent = Parent(recipe)
    if parent.warm_up(cancelled):
        return parent

    parent.dismiss()
    if not cancelled():
        _unfit.append(recipe)
    return None


def _idle_parent(recipe: Recipe) -> Parent | None:
    """One that suits, if there is any. Others go, so that a worker does not gather old sweeps'."""
    with _idle_lock:
        while _idle:
            parent = _idle.pop()
            if parent.recipe == recipe and parent.process.poll() is None:
                return parent
            parent.dismiss()
    return None


def dismiss_idle_parents() -> None:
    """End the parents that no run is using."""
    with _idle_lock:
        while _idle:
            _idle.pop().dismiss()
