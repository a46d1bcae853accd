"""Run a sweep from start to end: what ``spinlib sweep`` does, and its form in Python."""

import gc
import json
import re
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import spinlib
from spinlib.errors import InputError, SpinlibWarning, check_integer, warn
from spinlib.experiment import Experiment
from spinlib.lab.files.locking import lock
from spinlib.tools.sweep.folder import (
    REPORT,
    TABLE,
    SweepTable,
    load_sweep,
    prepare,
    refuse_foreign,
    write_csv,
    write_record,
)
from spinlib.tools.sweep.plan import Run, SweepPlan, plan_sweep
from spinlib.tools.sweep.pools import Pool, cluster_pool, local_pool, usable_cores
from spinlib.tools.sweep.report import NO_RESULTS, write_report
from spinlib.tools.sweep.task import RunOutcome, Task, spinlib_sha256
from spinlib.tools.sweep.values import show_point, show_value

if TYPE_CHECKING:
    import pandas

Say = Callable[[str], None]
News = Iterator[tuple[Run, RunOutcome] | None]
_USES_THE_LAB = re.compile(r"reconstruct\(|spinlib\.(lab\.(?!files)|studies|inference|physics)")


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
    plan: SweepPlan,
    folder: Path,
    jobs: int | None,
    threads: int,
    scheduler: str | None,
    restart: bool,
    quiet: bool,
) -> SweepTable:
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

    def task_of(run: Run) -> Task:
        parameters = plan.inputs.located(run["parameters"], cwd)
        return Task(plan.notebook.text, parameters, sha, plan.timeout_s, threads)

    refuse_foreign(folder)
    with place as pool, lock(folder), _stop_on_signal() as stop:
        todo = prepare(plan, folder, sha, restart, say)
        if scheduler is None:
            _compile_for(plan, todo)
        try:
            collect(plan, folder, dispatch(pool, todo, task_of, stop, say), len(todo), say)
        finally:
            pool.cancel()
            write_report(table := SweepTable(folder))
    if stop.is_set():
        again = "Run again, without --restart," if restart else "Run again"
        say(f"{table.counts['ok']} of {len(plan.runs)} runs are saved. {again} to go on.")
        raise KeyboardInterrupt
    if table.counts["ok"] and not table.results:
        warn(NO_RESULTS)
    return table


def _compile_for(plan: SweepPlan, todo: list[Run]) -> None:
    """Compile once for all the runs that need the laboratory, and outside their timeout."""
    cells = json.loads(plan.notebook.text)["cells"]
    code = "\n".join(cell["source"] for cell in cells if cell["cell_type"] == "code")
    models = {Experiment().model}
    if (model := plan.notebook.parameters.get("model")) and model.in_experiment:
        models = {run["parameters"].get("model", model.default) for run in todo}
    if not ("spinlib" in code and _USES_THE_LAB.search(code)):
        models = {name for name in models if spinlib.MODELS[name] is None}
    if todo and models:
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


def warm_up(models: Iterable[str]) -> None:
    """Simulate and reconstruct a small, clear map under each response model."""
    spinlib.reconstruct(spinlib.simulate([], Experiment(spin_label="nitroxide", pixels=16)))
    for model in models:
        e = Experiment(model=model, pixels=48, width_nm=30, b1_mT=0.05)
        with warnings.catch_warnings(action="ignore", category=SpinlibWarning):  # too few draws
            spinlib.reconstruct(spinlib.simulate([0, 0, -1], e), chains=2, draws=20)


def dispatch(
    pool: Pool, todo: list[Run], task_of: Callable[[Run], Task], stop: threading.Event, say: Say
) -> News:
    """Yield each run as it ends, and None every half second in which none does."""
    waiting = deque(todo)
    running: dict[Future[RunOutcome], Run] = {}
    slots = None
    while (waiting or running) and not stop.is_set():
        slots, before = pool.slots(), slots
        if slots == 0 != before:
            say("The scheduler has no workers. Waiting for one.")
        while waiting and len(running) < max(1, slots):
            run = waiting.popleft()
            running[pool.submit(task_of(run))] = run
        done, _ = wait(running, timeout=0.5, return_when=FIRST_COMPLETED)
        if not done:
            yield None
        # Those that gave an outcome go first: an error of another may end the sweep.
        for future in sorted(done, key=lambda f: f.cancelled() or f.exception() is not None):
            yield running.pop(future), _outcome(future, pool)


def _outcome(future: Future[RunOutcome], pool: Pool) -> RunOutcome:
    try:
        return future.result()
    except InputError:
        raise
    except Exception as error:  # such as a run that kills each worker that tries it
        pool.slots()  # which raises if the fault is the scheduler's, not the run's
        return RunOutcome.failure(type(error).__name__, error)


def collect(plan: SweepPlan, folder: Path, news: News, total: int, say: Say) -> None:
    """Save and announce each run, and keep ``results.csv`` up to date."""
    started = next_table = time.monotonic()
    count = in_table = 0
    write_csv(SweepTable(folder))
    try:
        for ended in news:
            if ended:
                run, outcome = ended
                inputs = plan.inputs.sha256(run["parameters"])
                write_record(folder, run | {"inputs": inputs}, outcome)
                gc.collect()  # papermill leaves each executed notebook in a reference cycle
                count += 1
                left_s = (time.monotonic() - started) / count * (total - count)
                left = timedelta(seconds=round(left_s))
                say(f"[{count}/{total}, {left} left] {_line(plan, run, outcome)}")
            if in_table < count and (now := time.monotonic()) >= next_table:
                write_csv(SweepTable(folder))
                # It is rewritten whole, so a large one waits: at most a fiftieth of the time.
                in_table, next_table = count, now + 50 * (time.monotonic() - now)
    finally:
        if (written := write_csv(SweepTable(folder))) != TABLE:
            warn(
                f"Cannot replace {folder / TABLE}, which a spreadsheet may hold open. The table "
                f"is in {written or REPORT}. Close it and give the same command to renew it."
            )


def _line(plan: SweepPlan, run: Run, outcome: RunOutcome) -> str:
    point = {name: run["parameters"][name] for name in plan.grid}
    point |= {"repeat": run["repeat"]} if "repeat" in run else {}
    cause = f": {show_value(outcome.cause, 200)}" if outcome.cause else ""
    return f"{show_point(point)} {outcome.status}{cause}"
