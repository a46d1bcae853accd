"""Where runs happen. A `Pool` is the seam; this machine is one, and `cluster` gives another."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from spinlib.sweep.task import Outcome, Task


@dataclass(frozen=True)
class Pool:
    """Runs tasks, until the block that made it ends."""

    submit: Callable[[Task], Future[Outcome]]
    slots: Callable[[], int]  # how many can run at once, just now
    cancel: Callable[[], None]  # kills those that have not finished


def usable_cores() -> int:
    """The cores that this process may use, which a batch system or a container may limit."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
    except (OSError, ValueError):
        return cores or 1
    return max(1, min(cores or 1, quota // period))


@contextmanager
def local_pool(jobs: int, cwd: Path) -> Iterator[Pool]:
    """`jobs` kernels at a time. Each is a process; the threads here only wait for them."""
    cancel = threading.Event()

    def submit(task: Task) -> Future[Outcome]:
        from spinlib.sweep.execute import execute  # papermill, which is slow to load

        return threads.submit(execute, task, cancel.is_set, cwd)

    with ThreadPoolExecutor(jobs) as threads:
        yield Pool(submit, lambda: jobs, cancel.set)
