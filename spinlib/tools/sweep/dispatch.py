"""Hand a sweep's runs to a pool, and save each one as it ends.

`dispatch` keeps the pool busy, and yields the runs that have ended. `collect` takes them from
there: it writes each run's record, tells the user, and keeps ``results.csv`` up to date.
"""

import gc
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from datetime import timedelta
from pathlib import Path

from spinlib.checks.lists import plural
from spinlib.errors import InputError, warn
from spinlib.tools.sweep.folder import REPORT, TABLE, SweepTable, write_csv, write_record
from spinlib.tools.sweep.plan import Run, SweepPlan
from spinlib.tools.sweep.pools import Pool
from spinlib.tools.sweep.resume import Say
from spinlib.tools.sweep.task import RunOutcome, Task
from spinlib.tools.sweep.values import show_run, show_value

_POLL_S = 0.5  # how soon Ctrl-C, a new worker or a lost scheduler is noticed

# The table is rewritten whole, which is slow for a large sweep. After each writing it is left
# alone for this many times as long as that took, so it costs at most a fiftieth of the time.
_TABLE_PAUSE_FACTOR = 50

News = Iterator[tuple[Run, RunOutcome] | None]  # a run that has ended, or None if none has


def dispatch(
    pool: Pool, todo: list[Run], task_of: Callable[[Run], Task], stop: threading.Event, say: Say
) -> News:
    """Run `todo` on `pool`, until all have ended or `stop` is set.

    This yields each run as it ends. It yields None for each `_POLL_S` in which none does, so that
    the caller can do other work meanwhile.
    """
    waiting = deque(todo)
    running: dict[Future[RunOutcome], Run] = {}
    previous_slots = None
    while (waiting or running) and not stop.is_set():
        slots = pool.slots()
        if slots == 0 and previous_slots != 0:
            say("The scheduler has no workers. Waiting for one.")
        previous_slots = slots

        # With no workers one task is sent all the same, for the first that joins.
        while waiting and len(running) < max(1, slots):
            run = waiting.popleft()
            future = pool.submit(task_of(run))
            running[future] = run

        ended, _ = wait(running, timeout=_POLL_S, return_when=FIRST_COMPLETED)
        if not ended:
            yield None
        # An error may end the sweep, so the runs that gave an outcome are yielded first.
        for future in sorted(ended, key=_ended_in_error):
            yield running.pop(future), _outcome(future, pool)


def _ended_in_error(future: Future[RunOutcome]) -> bool:
    return future.cancelled() or future.exception() is not None


def _outcome(future: Future[RunOutcome], pool: Pool) -> RunOutcome:
    """What a run gave. An error that concerns the whole sweep is raised."""
    try:
        return future.result()
    except InputError:
        raise
    except Exception as error:  # such as a run that kills each worker that tries it
        pool.slots()  # which raises if the fault is the scheduler's, and not the run's
        return RunOutcome.failure(type(error).__name__, error)


def collect(plan: SweepPlan, folder: Path, news: News, total: int, say: Say) -> None:
    """Save and announce each of the `total` runs in `news`, and keep the table up to date."""
    started_s = time.monotonic()
    table_due_s = started_s
    table_is_behind = False
    saved = 0

    write_csv(SweepTable(folder))
    try:
        for ended in news:
            if ended is not None:
                run, outcome = ended
                inputs = plan.inputs.sha256(run["parameters"])
                write_record(folder, run, outcome, inputs, plan.figures)
                gc.collect()  # papermill leaves each executed notebook in a reference cycle
                saved += 1
                table_is_behind = True
                say(f"{_progress(saved, total, started_s)} {_describe(plan, run, outcome)}")

            now_s = time.monotonic()
            if table_is_behind and now_s >= table_due_s:
                write_csv(SweepTable(folder))
                writing_s = time.monotonic() - now_s
                table_due_s = now_s + _TABLE_PAUSE_FACTOR * writing_s
                table_is_behind = False
    finally:
        _write_last_table(folder)


def _progress(saved: int, total: int, started_s: float) -> str:
    """How far the sweep has come: ``[2/6, 0:01:20 left]``."""
    per_run_s = (time.monotonic() - started_s) / saved
    left = timedelta(seconds=round(per_run_s * (total - saved)))
    return f"[{saved}/{total}, {left} left]"


def _describe(plan: SweepPlan, run: Run, outcome: RunOutcome) -> str:
    """Which run this was, and how it ended: ``burst_us=0.4, repeat=1 ok``."""
    line = f"{show_run(run, plan.grid)} {outcome.status}"
    if outcome.cause:
        line += f": {show_value(outcome.cause, width=200)}"
    elif outcome.warnings:
        line += f", with {len(outcome.warnings)} {plural('warning', len(outcome.warnings))}"
    return line


def _write_last_table(folder: Path) -> None:
    """Write the table once more, and warn if it is not where the user will look for it."""
    file_name = write_csv(SweepTable(folder))
    if file_name != TABLE:
        warn(
            f"Cannot replace {folder / TABLE}, which a spreadsheet may hold open. The table "
            f"is in {file_name or REPORT}. Close it and give the same command to renew it."
        )
