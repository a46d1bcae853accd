"""Spare the command's own process some work that would take longer than a small fit.

None of this changes a result. It is not done in a program that merely calls `main`.
"""

import atexit
import gc
import os

_OBJECTS_BETWEEN_COLLECTIONS = 100_000  # More would let arrays in cycles pile up.
_RUNNING_USERS_CODE = ("sweep", "book")  # which should inherit none of this


def set_up_process(command: str) -> None:
    """Call this before anything numerical is imported."""
    if command in _RUNNING_USERS_CODE:
        return

    # Imports make many objects that last. Search them for garbage seldom, and not on leaving.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)

    # OpenBLAS starts a thread for each core as it loads. Each spins a while, and a fit uses none.
    if command != "simulate":
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
