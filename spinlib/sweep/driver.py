"""Run a sweep from start to end: what ``spinlib sweep`` does, and its form in Python."""

import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spinlib.errors import check_integer, warn
from spinlib.experiment import Experiment
from spinlib.sweep.cluster import cluster_pool
from spinlib.sweep.dispatch import collect, dispatch
from spinlib.sweep.fingerprint import spinlib_sha256
from spinlib.sweep.folder import refuse_foreign
from spinlib.sweep.lock import lock
from spinlib.sweep.plan import Plan, Run, plan_sweep
from spinlib.sweep.pools import local_pool, usable_cores
from spinlib.sweep.report import NO_RESULTS, write_report
from spinlib.sweep.results import Table, load_sweep
from spinlib.sweep.resume import prepare
from spinlib.sweep.task import Outcome, Task

if TYPE_CHECKING:
    import pandas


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
    if bad := len(plan.runs) - table.counts["ok"]:
        warn(f"{bad} of {len(plan.runs)} runs did not finish. See the columns status and cause.")
    return load_sweep(folder)


def run_plan(
    plan: Plan,
    folder: Path,
    jobs: int | None,
    threads: int,
    scheduler: str | None,
    restart: bool,
    quiet: bool,
) -> Table:
    """Run `plan` into `folder`, and write its table and report even when interrupted."""

    def say(message: str) -> None:
        if not quiet:
            print(message, file=sys.stderr, flush=True)

    threads = check_integer("threads", threads, 1, 1024)
    jobs = None if jobs is None else check_integer("jobs", jobs, 1)
    cwd = plan.inputs.home if scheduler is None else None
    if scheduler is None:
        jobs = jobs or max(1, usable_cores() // threads)
        place = local_pool(jobs, plan.inputs.home)
    else:
        say(f"Connecting to the scheduler at {scheduler}.")
        place = cluster_pool(scheduler, jobs)
    sha = spinlib_sha256()

    def submit(run: Run) -> Future[Outcome]:
        parameters = plan.inputs.located(run["parameters"], cwd)
        return pool.submit(Task(plan.notebook.text, parameters, sha, plan.timeout_s, threads))

    refuse_foreign(folder)
    with place as pool, lock(folder), _stop_on_signal() as stop:
        todo = prepare(plan, folder, sha, restart, say)
        if scheduler is None:
            _compile_for(plan, todo)
        try:
            collect(plan, folder, dispatch(pool, todo, submit, stop, say), len(todo), say)
        finally:
            pool.cancel()
            write_report(table := Table(folder))
    if stop.is_set():
        again = "Run again, without --restart," if restart else "Run again"
        say(f"{table.counts['ok']} of {len(plan.runs)} runs are saved. {again} to go on.")
        raise KeyboardInterrupt
    if table.counts["ok"] and not table.results:
        warn(NO_RESULTS)
    return table


def _compile_for(plan: Plan, todo: list[Run]) -> None:
    """Compile once for all the runs of a notebook that needs it, and outside their timeout."""
    parameters = plan.notebook.parameters
    fits = "spinlib" in plan.notebook.text and "reconstruct(" in plan.notebook.text
    if todo and (fits or any(parameter.in_experiment for parameter in parameters.values())):
        from spinlib.studies.warm_up import warm_up

        models = {Experiment().model}
        if (model := parameters.get("model")) and model.in_experiment:
            models = {run["parameters"].get("model", model.default) for run in todo}
        warm_up(sorted(models))


@contextmanager
def _stop_on_signal() -> Iterator[threading.Event]:
    """Turn Ctrl-C or SIGTERM into a flag, so that neither cuts into the saving of a run."""
    stop = threading.Event()

    def on_signal(*_: Any) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    in_main = threading.current_thread() is threading.main_thread()
    before = {n: signal.signal(n, on_signal) for n in (signal.SIGINT, signal.SIGTERM) if in_main}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
