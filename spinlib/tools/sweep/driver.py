"""Run a sweep from start to end: what ``spinlib sweep`` does, and its form in Python.

The driver opens a pool, locks the folder and finds the runs that it lacks. It compiles what those
will need, has them run and saved, and writes the report. Ctrl-C stops it between two savings.
"""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING, Any

from spinlib.errors import InputError, check_integer, warn
from spinlib.experiment import Experiment
from spinlib.lab.files.locking import lock
from spinlib.tools.sweep.compiling import models_to_compile, warm_up
from spinlib.tools.sweep.dispatch import collect, dispatch
from spinlib.tools.sweep.folder import WARNINGS, SweepTable, load_sweep, refuse_foreign
from spinlib.tools.sweep.plan import Run, SweepPlan, plan_sweep
from spinlib.tools.sweep.pools import Pool, local_pool, usable_cores
from spinlib.tools.sweep.report import NO_RESULTS, write_report
from spinlib.tools.sweep.resume import Say, prepare, with_vanished_scans
from spinlib.tools.sweep.task import Task, Warmth, libraries_of, spinlib_sha256

if TYPE_CHECKING:
    import pandas

_MAX_THREADS = 1024


def run_sweep(
    source: str | Path,
    folder: str | Path,
    *,
    jobs: int | None = None,
    threads: int = 1,
    scheduler: str | None = None,
    restart: bool = False,
    quiet: bool = False,
    **sweep: Any,
) -> "pandas.DataFrame":
    """Do what ``spinlib sweep`` does, and return the table. Failed runs are rows, and a warning.

    Args:
        source: A notebook or a YAML sweep, by its path or its name in the book.
        folder: Where the results go. Runs that are there already are not run again.
        jobs: Runs at a time. By default, as many as there are cores or worker threads for.
        threads: Threads that a run's numerical libraries may use.
        scheduler: The address of a dask scheduler to run on.
        restart: Move the earlier runs, stale or not, to ``stale/`` and start anew.
        quiet: Print no progress.
        **sweep: ``grid``, ``fixed``, ``repeats`` and the other arguments of `plan_sweep`.
    """
    plan = plan_sweep(source, **sweep)
    table = run_plan(plan, Path(folder).expanduser(), jobs, threads, scheduler, restart, quiet)

    total = table.counts.total()
    unfinished = total - table.counts["ok"]
    if table.warned:
        warn(f"{table.warned} of {total} runs gave warnings. See the column {WARNINGS}.")
    if unfinished:
        warn(f"{unfinished} of {total} runs did not finish. See the columns status and cause.")
    return load_sweep(folder)


def run_plan(
    plan: SweepPlan,
    folder: Path,
    jobs: int | None,
    threads: int,
    scheduler: str | None,
    restart: bool,
    quiet: bool,
) -> SweepTable:
    """Run `plan` into `folder`, and write its table and report even when interrupted.

    The other arguments are those of `run_sweep`.
    """
    threads = check_integer("threads", threads, 1, _MAX_THREADS)
    if jobs is not None:
        jobs = check_integer("jobs", jobs, 1)
    refuse_foreign(folder)

    is_local = scheduler is None
    cwd = plan.inputs.home if is_local else None
    sha256 = spinlib_sha256()
    models = models_to_compile(plan.notebook.code, _models_of(plan))
    warmth = Warmth(libraries_of(plan.notebook.code), tuple(models) if threads == 1 else ())

    def say(message: str) -> None:
        if not quiet:
            print(message, file=sys.stderr, flush=True)

    def task_of(run: Run) -> Task:
        parameters = plan.inputs.located(run["parameters"], cwd)
        return Task(
            plan.notebook.text, parameters, sha256, plan.timeout_s, threads, plan.figures, warmth
        )

    with (
        _open_pool(plan, jobs, threads, scheduler, say) as pool,
        lock(folder),
        _stop_on_signal() as stop,
    ):
        if not restart:
            plan = with_vanished_scans(plan, folder, sha256)
        todo = prepare(plan, folder, sha256, restart, say)
        if is_local and todo and models:
            warm_up(models)

        try:
            news = dispatch(pool, todo, task_of, stop, say)
            collect(plan, folder, news, len(todo), say)
        finally:
            pool.cancel()
            table = SweepTable(folder)
            write_report(table)

    if stop.is_set():
        again = "Run again, without --restart," if restart else "Run again"
        say(f"{table.counts['ok']} of {len(plan.runs)} runs are saved. {again} to go on.")
        raise KeyboardInterrupt
    if table.counts["ok"] and not table.results:
        warn(NO_RESULTS)
    return table


def _open_pool(
    plan: SweepPlan, jobs: int | None, threads: int, scheduler: str | None, say: Say
) -> AbstractContextManager[Pool]:
    """The workers of `scheduler` or, if there is none, this machine."""
    if scheduler is None:
        if jobs is None:
            jobs = max(1, usable_cores() // threads)
        return local_pool(jobs, plan.inputs.home)

    say(f"Connecting to the scheduler at {scheduler}.")
    try:
        from spinlib.tools.sweep.cluster import cluster_pool
    except ImportError:
        raise InputError("--scheduler needs dask: pip install 'dask[distributed]'") from None
    return cluster_pool(scheduler, jobs)


@contextmanager
def _stop_on_signal() -> Iterator[threading.Event]:
    """Turn Ctrl-C or SIGTERM into a flag, so that neither cuts into the saving of a run.

    A second signal interrupts at once.
    """
    stop = threading.Event()

    def on_signal(_number: int, _frame: FrameType | None) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    earlier_handlers = {}
    if threading.current_thread() is threading.main_thread():  # no other may set a handler
        for number in (signal.SIGINT, signal.SIGTERM):
            earlier_handlers[number] = signal.signal(number, on_signal)
    try:
        yield stop
    finally:
        for number, handler in earlier_handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)


def _models_of(plan: SweepPlan) -> set[str]:
    """The models under which the runs are made."""
    parameter = plan.notebook.parameters.get("model")
    if parameter is None or not parameter.in_experiment:
        return {Experiment().model}
    return {run["parameters"].get("model", parameter.default) for run in plan.runs}
