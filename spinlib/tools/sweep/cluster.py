"""A `Pool` made of the workers of a dask scheduler.

Each thread of each worker runs one task at a time. Dask is an optional dependency, so this module
is imported only for a sweep that names a scheduler.
"""

import logging
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

from distributed import Client, Reschedule, Status, get_worker
from distributed.comm import get_address_host_port

from spinlib.errors import InputError
from spinlib.tools.sweep.pools import Pool
from spinlib.tools.sweep.task import RunOutcome, Task, spinlib_sha256


@contextmanager
def cluster_pool(address: str, jobs: int | None) -> Iterator[Pool]:
    """A pool on the scheduler at `address`, which runs at most `jobs` tasks at a time."""
    client = _connect(address)
    executor = client.get_executor(pure=False)

    def submit(task: Task) -> Future[RunOutcome]:
        return executor.submit(_run_on_worker, task)

    def slots() -> int:
        try:
            threads = sum(client.nthreads().values())
        except Exception:  # dask has no one class for a lost connection
            raise InputError(
                f"Lost the scheduler at {address}. Finished runs are kept; run again to go on."
            ) from None
        return threads if jobs is None else min(threads, jobs)

    with _client_log_disabled(), client:
        _check_installations(client)
        yield Pool(submit=submit, slots=slots, cancel=client.close)


class _TidyClient(Client):
    """A client that closes itself if it fails to start.

    Dask leaves such a client open after some errors. It would then be closed as Python exits,
    when its thread has stopped, and would hold up the exit for a minute.
    """

    def start(self, **options: Any) -> None:
        try:
            super().start(**options)
        except BaseException:
            self.close()
            raise


def _connect(address: str) -> Client:
    try:
        get_address_host_port(address)  # refuses an empty address, for which dask would choose one
        return _TidyClient(address, set_as_default=False)
    except (OSError, ValueError, TypeError, OverflowError) as error:
        raise InputError(
            f"Cannot reach a dask scheduler at {address!r} ({error}). Give the address that "
            "'dask scheduler' printed, such as tcp://127.0.0.1:8786."
        ) from None


@contextmanager
def _client_log_disabled() -> Iterator[None]:
    """Keep dask from printing tracebacks about a lost scheduler, which the sweep reports itself."""
    log = logging.getLogger("distributed.client")
    was_disabled = log.disabled
    log.disabled = True
    try:
        yield
    finally:
        log.disabled = was_disabled


def _check_installations(client: Client) -> None:
    """Stop unless every worker has this very spinlib, and the scheduler can read the tasks."""
    our_sha256 = spinlib_sha256()
    sha256_by_worker = client.run(spinlib_sha256, on_error="return")
    wrong = [worker for worker, sha256 in sha256_by_worker.items() if sha256 != our_sha256]

    try:
        client.run_on_scheduler(_do_nothing)
    except ImportError:
        wrong.append("the scheduler")

    if wrong:
        raise InputError(
            f"Another spinlib, or none, is on {', '.join(wrong)}. Install the same spinlib beside "
            "the scheduler and every worker, and restart them."
        )


def _do_nothing() -> None:
    """To call this, a scheduler must import this module, as it must to unpickle a task."""


def _run_on_worker(task: Task) -> RunOutcome:
    """Run `task`, and stop it if its client leaves or its worker closes, as dask itself cannot."""
    from spinlib.tools.sweep.execute import execute  # only workers need papermill

    worker = get_worker()
    dask_task = worker.state.tasks[worker.get_current_task()]

    def is_cancelled() -> bool:
        return dask_task.state == "cancelled" or worker.status in (Status.closing, Status.closed)

    outcome = execute(task, is_cancelled)
    if outcome.status == "cancelled":
        raise Reschedule  # on another worker, if the client still wants it
    return outcome
