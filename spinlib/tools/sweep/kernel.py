"""The script that each run's kernel starts from: ``python kernel.py SCRATCH -f CONNECTION``.

It starts an ordinary IPython kernel, after making sure of two things. The kernel will not outlive
the sweep, and its notebook will import the same spinlib as the sweep does. With the arguments
``--warm DESCRIPTOR``, it starts many kernels in turn: see `warm_parent`.
"""

import os
import shutil
import signal
import sys
from pathlib import Path

STDIN = 0
LAST_ANSWER_S = 1.0


def start_watchdog(scratch: str) -> None:
    """Leave a process behind that kills the kernel, and all it started, when the sweep ends.

    The sweep holds the other end of the kernel's standard input, so that pipe closes however the
    sweep ends, even by SIGKILL. ipykernel has a watch of its own, but that is a thread, which a
    compiled loop can starve for hours.
    """
    kernel_group = os.getpgrp()

    # At shutdown the kernel waits for its children. So the watchdog is a grandchild, and the
    # child between them exits at once.
    if os.fork() == 0:
        try:
            os.setpgid(0, 0)  # to leave the group that is to be killed
            if os.fork() == 0:
                kill_when_input_closes(kernel_group, scratch)
        finally:
            os._exit(0)
    os.wait()

    # A notebook that read from the pipe would wait for ever.
    os.dup2(os.open(os.devnull, os.O_RDONLY), STDIN)


def kill_when_input_closes(process_group: int, scratch: str) -> None:
    """Wait for standard input to close, then kill the processes and remove their folder."""
    os.read(STDIN, 1)  # nothing is ever written to it
    try:
        os.killpg(process_group, signal.SIGKILL)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def import_own_spinlib() -> None:
    """Import the spinlib that this file belongs to, before the notebook can find another."""
    beside_package = str(Path(__file__).parents[3])
    sys.path.insert(0, beside_package)
    import spinlib  # noqa: F401

    sys.path.remove(beside_package)


def run_kernel() -> None:
    """Be an IPython kernel, until told to shut down."""
    # This comes after the fork, so that the watchdog stays a small process.
    from ipykernel.kernelapp import IPKernelApp

    sys.argv[0] = "ipykernel_launcher.py"  # by which some libraries know that they are in Jupyter
    application = IPKernelApp.instance()
    application.initialize()
    application.start()

    # ipykernel closes its output at exit. If this thread is still answering the request to shut
    # down, the two deadlock, and Jupyter waits for seconds before it kills them.
    if application.control_thread is not None:
        application.control_thread.join(LAST_ANSWER_S)


def main() -> None:
    """Prepare this process, and turn it into a kernel."""
    if not sys.flags.safe_path:
        del sys.path[0]  # Python put this script's folder there; IPython adds the notebook's

    if sys.argv[1] == "--warm":
        import_own_spinlib()
        from spinlib.tools.sweep.warm_parent import fork_kernels

        fork_kernels(int(sys.argv[2]))
    else:
        scratch = sys.argv.pop(1)
        if hasattr(os, "fork"):
            start_watchdog(scratch)
        import_own_spinlib()

    run_kernel()


if __name__ == "__main__":
    main()
