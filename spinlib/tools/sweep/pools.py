"""A `Pool` is a place where runs happen. The one here is this machine; `cluster` has another."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from spinlib.tools.sweep.task import RunOutcome, Task

# Linux gives a container's share of the processor here, as "QUOTA PERIOD" or "max PERIOD".
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/cpu.max")


@dataclass(frozen=True)
class Pool:
    """Runs tasks, until the ``with`` block that made it ends."""

    submit: Callable[[Task], Future[RunOutcome]]
    slots: Callable[[], int]  # says how many tasks can run at once, just now
    cancel: Callable[[], None]  # kills the tasks that have not finished


def usable_cores() -> int:
    """The cores that this process may use, which a batch system or a container may limit."""
    cores = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))

    try:
        quota_us, period_us = _CONTAINER_LIMIT.read_text().split()
        allowed_cores = int(quota_us) // int(period_us)
    except (OSError, ValueError):  # there is no limit
        return cores
    return max(1, min(cores, allowed_cores))


@contextmanager
def local_pool(jobs: int, cwd: Path) -> Iterator[Pool]:
    """A pool that runs `jobs` tasks at a time on this machine, in the folder `cwd`.

    The work is done by each task's kernel, which is a process. The threads here only wait for them.
    """
    cancelled = threading.Event()
    threads = ThreadPoolExecutor(jobs)

    def submit(task: Task) -> Future[RunOutcome]:
        from spinlib.tools.sweep.execute import execute  # papermill is slow to load

        return threads.submit(execute, task, cancelled.is_set, cwd)

    try:
        with threads:
            yield Pool(submit=submit, slots=lambda: jobs, cancel=cancelled.set)
    finally:
        from spinlib.tools.sweep.warm import dismiss_idle_parents

        dismiss_idle_parents()
