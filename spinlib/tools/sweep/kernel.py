"""The script that each run's kernel starts from: ``python kernel.py SCRATCH -f CONNECTION``."""

import os
import shutil
import signal
import sys
from pathlib import Path


def leave_watchdog(scratch: str) -> None:
    """Fork a process that kills the kernel and all it started once standard input closes.

    The sweep holds the other end of that pipe, so it closes however the sweep ends, even by
    SIGKILL. ipykernel's own watch is a thread, which a compiled loop can starve for hours.
    """
    if os.fork() == 0:
        try:
            kernel_group = os.getpgrp()
            os.setpgid(0, 0)
            if os.fork() == 0:  # no child of the kernel, which would wait for it at shutdown
                os.read(0, 1)
                try:
                    os.killpg(kernel_group, signal.SIGKILL)
                finally:
                    shutil.rmtree(scratch, ignore_errors=True)
        finally:
            os._exit(0)
    os.wait()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)


if __name__ == "__main__":
    if not sys.flags.safe_path:
        del sys.path[0]  # this folder; IPython adds the notebook's
    scratch = sys.argv.pop(1)
    if hasattr(os, "fork"):
        leave_watchdog(scratch)
    sys.path.insert(0, str(Path(__file__).parents[3]))
    __import__("spinlib")  # the one that this file belongs to, whatever else is on the path
    del sys.path[0]

    from ipykernel.kernelapp import launch_new_instance

    sys.argv[0] = "ipykernel_launcher.py"  # by which some libraries know that they are in Jupyter
    launch_new_instance()
