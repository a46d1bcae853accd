"""Long work: shared among the cores so that no number depends on how many, and shown by a bar."""

import os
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
"""Is told a count as work goes on."""
_VALUES_A_TASK = 2**18
_controller = cache(ThreadpoolController)
_helpers = cache(lambda process: ThreadPoolExecutor(os.cpu_count()))  # none survive a fork


def one_thread() -> AbstractContextManager[object]:
    """A block within which BLAS uses a single thread.

    Our matrices are small. More threads gain nothing on an idle machine, are many times slower on
    a busy one, and would make sums depend on how many there were.
    """
    return _controller().limit(limits=1)


def cores() -> int:
    """All that this process may use, unless NUMBA_NUM_THREADS says fewer, as a sweep's does."""
    return int(import_module("numba").config.NUMBA_NUM_THREADS)  # a bar alone needs no Numba


def side_by_side(work: Callable[[Question], Answer], tasks: Iterable[Question]) -> list[Answer]:
    """The outcomes of independent tasks, in order.

    The caller works too, and waits for no helper to start: a busy machine is slow to wake a core.
    """
    tasks, outcomes = list(tasks), dict[int, Answer]()
    waiting = iter(range(len(tasks)))

    def serve() -> None:
        try:
            outcomes.update((n, work(tasks[n])) for n in waiting)
        finally:
            list(waiting)  # after an error or Ctrl-C, no further task is begun

    helpers = [_helpers(os.getpid()).submit(serve) for _ in range(min(cores(), len(tasks)) - 1)]
    serve()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return [outcomes[n] for n in range(len(tasks))]


def tasks_of(items: Any, values_each: int) -> list[Any]:
    """An array cut into tasks for `side_by_side`, each small enough for the processor's cache."""
    tasks = 1 + len(items) * values_each // _VALUES_A_TASK
    return np.array_split(items, min(tasks, len(items) or 1))


def progress_bar(
    shown: bool, doing: str, unit: str, items: Iterable[Any] | None = None, **options: Any
) -> tqdm:
    """A bar over `items`, or one to ``update``, that vanishes at the end. `options` are tqdm's."""
    hidden = None if shown else True  # None shows it on a terminal alone
    return tqdm(items, doing, unit=f" {unit}", disable=hidden, leave=False, **options)
