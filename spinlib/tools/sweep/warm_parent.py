"""A warm parent, which ``python kernel.py --warm DESCRIPTOR`` becomes.

It imports the slow libraries once, and then forks a kernel for each run, one at a time. It never
runs a notebook itself, so each kernel starts from the same state and leaves nothing to the next.
`warm` is the other end of its connection. When that closes, however the sweep ends, it kills the
kernel and all that the kernel started.
"""

import gc
import os
import shutil
import signal
import sys
import threading
import warnings
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection
from typing import NamedTuple

from spinlib.tools.sweep import compiling

_POLL_S = 0.005  # how soon the end of a kernel is noticed

# Every kernel imports these as it starts, or as it runs its first cell.
_OF_THE_KERNEL = (
    "ipykernel.kernelapp",
    "ipykernel.debugger",
    "IPython.core.completerlib",
    "IPython.extensions.storemagic",
    "psutil",
)


class Order(NamedTuple):
    """What one kernel is to be started with."""

    arguments: list[str]
    cwd: str
    log: str
    scratch: str


def warm_up(modules: list[str], models: list[str]) -> None:
    """Import the `modules`, and load the compiled code of the `models`."""
    for name in (*_OF_THE_KERNEL, *modules):
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            load(name)  # If that fails, it fails again in the notebook, which shows why.

    if models:
        compiling.warm_up(models)
    gc.freeze()  # A kernel that collected these objects would have to copy them all.


def load(name: str) -> None:
    """Import a module; or a name within one, which that module may load only on first use."""
    try:
        import_module(name)
    except ModuleNotFoundError:
        module, _, attribute = name.rpartition(".")
        getattr(import_module(module), attribute)


def serve(sweep: Connection) -> Order | None:
    """Fork a kernel for each order. In that kernel this returns the order; here, None at last."""
    while True:
        try:
            order = Order(**sweep.recv())
        except EOFError:
            return None

        kernel_id = os.fork()
        if kernel_id == 0:
            return order

        try:
            sweep.send(kernel_id)
            sweep.send(wait_for(kernel_id, sweep))
        except (EOFError, OSError):
            kill(kernel_id)
            shutil.rmtree(order.scratch, ignore_errors=True)
            return None


def wait_for(kernel_id: int, sweep: Connection) -> int:
    """The kernel's exit status. It is an `EOFError` if the sweep ends first."""
    while not sweep.poll(_POLL_S):  # The sweep says nothing while a kernel lives.
        ended_id, status = os.waitpid(kernel_id, os.WNOHANG)
        if ended_id:
            with suppress(OSError):
                os.killpg(kernel_id, signal.SIGKILL)  # whatever it left running
            return os.waitstatus_to_exitcode(status)
    raise EOFError


def kill(kernel_id: int) -> None:
    """Kill a kernel, and its group if it has lived long enough to make one."""
    for send in (os.kill, os.killpg):
        with suppress(OSError):
            send(kernel_id, signal.SIGKILL)


def take_on(order: Order) -> None:
    """Take on all that a new process would have been given."""
    os.setsid()
    os.chdir(order.cwd)

    with open(order.log, "ab") as log:
        os.dup2(log.fileno(), sys.stdout.fileno())
        os.dup2(log.fileno(), sys.stderr.fileno())

    # Python seeds its own generator again after a fork. NumPy's would repeat itself in each run.
    if "numpy.random" in sys.modules:
        sys.modules["numpy.random"].seed()

    sys.argv[1:] = order.arguments


def fork_kernels(descriptor: int) -> None:
    """Serve the sweep on this connection. It returns only in a process that is to be a kernel."""
    with Connection(descriptor) as sweep:
        warm_up(*sweep.recv())
        sweep.send(threading.active_count() == 1)  # Another thread could hold a lock at a fork.
        order = serve(sweep)
    if order is None:
        os._exit(0)  # There is nothing to save, and the sweep is waiting.
    take_on(order)
