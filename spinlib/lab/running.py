"""Long work: shared among the cores so that no number depends on how many, and shown by a bar."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from importlib import import_module
from typing import Any, TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (loads NumPy's and SciPy's BLAS, for the controller to find)
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

Question = TypeVar("Question")
Answer = TypeVar("Answer")

Tick = Callable[[int], object]
"""A function that is told a count as work goes on, such as a progress bar's ``update``."""

_VALUES_A_TASK = 2**18  # which fit the processor's cache


@cache
def _blas_controller() -> ThreadpoolController:
    """It is made only once, because it searches every library that has been loaded."""
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """A block within which BLAS uses a single thread.

    Our matrices are small. More threads gain nothing on an idle machine, are many times slower on
    a busy one, and would make sums depend on how many there were.
    """
    return _blas_controller().limit(limits=1)


def cores() -> int:
    """All that this process may use, unless NUMBA_NUM_THREADS says fewer, as a sweep's does."""
    numba = import_module("numba")  # only now, since a progress bar alone needs no Numba
    return int(numba.config.NUMBA_NUM_THREADS)


@cache
def _thread_pool(process_id: int) -> ThreadPoolExecutor:
    """One pool for each process, because threads do not survive a fork."""
    return ThreadPoolExecutor(os.cpu_count())


def side_by_side(work: Callable[[Question], Answer], tasks: Iterable[Question]) -> list[Answer]:
    """The outcomes of independent tasks, in order.

    The calling thread works too, and waits for no other to start: a busy machine is slow to wake
    a core. So a task may itself call `side_by_side`.
    """
    tasks = list(tasks)
    outcomes: dict[int, Answer] = {}
    waiting = iter(range(len(tasks)))  # Every thread takes its next task from this one iterator.

    def take_tasks() -> None:
        try:
            for number in waiting:
                outcomes[number] = work(tasks[number])
        finally:
            for _ in waiting:  # After an error or Ctrl-C, leave no task for the others to begin.
                pass

    other_threads = min(cores(), len(tasks)) - 1
    futures = [_thread_pool(os.getpid()).submit(take_tasks) for _ in range(other_threads)]
    take_tasks()

    for future in futures:
        never_started = future.cancel()
        if not never_started:
            future.result()  # waits for its last task, and raises its error if it had one
    return [outcomes[number] for number in range(len(tasks))]


def tasks_of(items: Any, values_each: int) -> list[Any]:
    """An array cut into tasks for `side_by_side`, each small enough for the processor's cache.

    `values_each` is how many numbers the work on one item handles.
    """
    wanted = 1 + len(items) * values_each // _VALUES_A_TASK
    most = max(len(items), 1)
    return np.array_split(items, min(wanted, most))


class _Bar(tqdm):
    """Without tqdm's watching thread or its lock between processes, so that a sweep can fork."""

    monitor_interval = 0


_Bar.set_lock(threading.RLock())


def progress_bar(
    shown: bool, doing: str, unit: str, items: Iterable[Any] | None = None, **options: Any
) -> tqdm:
    """A bar over `items`, or one to ``update``, that vanishes at the end. `options` are tqdm's."""
    disable = None if shown else True  # With None, tqdm shows it on a terminal and nowhere else.
    return _Bar(items, doing, unit=f" {unit}", disable=disable, leave=False, **options)
