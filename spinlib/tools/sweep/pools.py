"""Where runs happen: a `Pool` is this machine, or the workers of a dask scheduler."""

import logging
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spinlib.errors import InputError
from spinlib.tools.sweep.task import RunOutcome, Task, spinlib_sha256


@dataclass(frozen=True)
class Pool:
    """Runs tasks, until the block that made it ends."""

    submit: Callable[[Task], Future[RunOutcome]]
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

    def submit(task: Task) -> Future[RunOutcome]:
        from spinlib.tools.sweep.execute import execute  # papermill, which is slow to load

        return threads.submit(execute, task, cancel.is_set, cwd)

    with ThreadPoolExecutor(jobs) as threads:
        yield Pool(submit, lambda: jobs, cancel.set)


@contextmanager
def cluster_pool(address: str, jobs: int | None) -> Iterator[Pool]:
    """A kernel for each thread of each worker, and `jobs` at most."""

    def slots() -> int:
        try:
            threads = sum(client.nthreads().values())
        except Exception:  # dask has no one class for a lost connection
            fix = "Finished runs are kept; run again to go on."
            raise InputError(f"Lost the scheduler at {address}. {fix}") from None
        return min(threads, jobs or threads)

    with _connect(address) as client:
        _check_installations(client)
        executor = client.get_executor(pure=False)
        yield Pool(lambda task: executor.submit(_on_worker, task), slots, client.close)


@contextmanager
def _connect(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise InputError("--scheduler needs dask: pip install 'dask[distributed]'") from None
    client = Client.__new__(Client)  # to have it in hand even if it fails to start
    try:
        get_address_host_port(address)  # an empty address would leave the choice to dask
        Client.__init__(client, address, set_as_default=False)
    except (OSError, ValueError, TypeError, OverflowError) as error:
        client.status = "closed"  # or its finaliser would hold up the exit for a minute
        raise InputError(
            f"Cannot reach a dask scheduler at {address!r} ({error}). Give the address that "
            "'dask scheduler' printed, such as tcp://127.0.0.1:8786."
        ) from None
    log = logging.getLogger("distributed.client")  # which tells a lost scheduler in tracebacks
    log.disabled, before = True, log.disabled
    try:
        with client:
            yield client
    finally:
        log.disabled = before


def _check_installations(client: Any) -> None:
    """Workers need this very spinlib. The scheduler needs one, since it unpickles the tasks."""
    ours = spinlib_sha256()
    theirs = client.run(spinlib_sha256, on_error="return")
    wrong = [worker for worker, sha in theirs.items() if sha != ours]
    try:
        client.run_on_scheduler(spinlib_sha256)
    except ImportError:
        wrong.append("the scheduler")
    if wrong:
        raise InputError(
            f"Another spinlib, or none, is on {', '.join(wrong)}. Install the same spinlib beside "
            "the scheduler and every worker, and restart them."
        )


def _on_worker(task: Task) -> RunOutcome:
    """Dask cannot stop a task whose client has left or whose worker closes: that is done here."""
    from distributed import Reschedule, Status, get_worker

    from spinlib.tools.sweep.execute import execute

    worker = get_worker()
    state = worker.state.tasks[worker.get_current_task()]
    ending = (Status.closing, Status.closed)
    outcome = execute(task, lambda: state.state == "cancelled" or worker.status in ending)
    if outcome.status == "cancelled":
        raise Reschedule  # on another worker, if the client still wants it
    return outcome
