"""Prepare one run's kernel: this Python, few threads, and nothing that outlives the run."""

import logging
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from traitlets import Instance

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
