"""Keep a pool busy, and save each run as it ends. Only the runs in flight are in memory."""

import gc
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from datetime import timedelta
from pathlib import Path

from spinlib.errors import InputError, warn
from spinlib.sweep.folder import REPORT, TABLE, write_record
from spinlib.sweep.plan import Plan, Run
from spinlib.sweep.pools import Pool
from spinlib.sweep.results import Table, write_csv
from spinlib.sweep.task import Outcome
from spinlib.sweep.values import show_point, show_value

Ended = list[tuple[Run, Outcome]]


def dispatch(
    pool: Pool,
    todo: list[Run],
    submit: Callable[[Run], Future[Outcome]],
    stop: threading.Event,
    say: Callable[[str], None],
) -> Iterator[Ended]:
    """Yield the runs that have just ended, if any, at least twice a second until all have."""
    waiting = deque(todo)
    running: dict[Future[Outcome], Run] = {}
    slots = None
    while (waiting or running) and not stop.is_set():
        slots, before = pool.slots(), slots
        if slots == 0 != before:
            say("The scheduler has no workers. Waiting for one.")
        while waiting and len(running) < max(1, slots):
            run = waiting.popleft()
            running[submit(run)] = run
        done, _ = wait(running, timeout=0.5, return_when=FIRST_COMPLETED)
        if not done:
            yield []
        # Those that gave an outcome go first: an error of another may end the sweep.
        for future in sorted(done, key=lambda f: f.cancelled() or f.exception() is not None):
            yield [(running.pop(future), _outcome(future, pool))]


def _outcome(future: Future[Outcome], pool: Pool) -> Outcome:
    try:
        return future.result()
    except InputError:
        raise
    except Exception as error:  # such as a run that kills each worker that tries it
        pool.slots()  # which raises if the fault is the scheduler's, not the run's
        return Outcome.failure(type(error).__name__, error)


def collect(
    plan: Plan, folder: Path, news: Iterator[Ended], total: int, say: Callable[[str], None]
) -> None:
    """Save and announce each run, and keep ``results.csv`` up to date."""
    started = next_table = time.monotonic()
    count = in_table = 0
    write_csv(Table(folder))
    try:
        for ended in news:
            for run, outcome in ended:
                write_record(
                    folder, run | {"inputs": plan.inputs.sha256(run["parameters"])}, outcome
                )
                gc.collect()  # papermill leaves each executed notebook in a reference cycle
                count += 1
                left_s = (time.monotonic() - started) / count * (total - count)
                left = timedelta(seconds=round(left_s))
                say(f"[{count}/{total}, {left} left] {_line(plan, run, outcome)}")
            if in_table < count and (now := time.monotonic()) >= next_table:
                write_csv(Table(folder))
                # It is rewritten whole, so a large one waits: at most a fiftieth of the time.
                in_table, next_table = count, now + 50 * (time.monotonic() - now)
    finally:
        if (written := write_csv(Table(folder))) != TABLE:
            warn(
                f"Cannot replace {folder / TABLE}, which a spreadsheet may hold open. The table "
                f"is in {written or REPORT}. Close it and give the same command to renew it."
            )


def _line(plan: Plan, run: Run, outcome: Outcome) -> str:
    point = {name: run["parameters"][name] for name in plan.grid}
    point |= {"repeat": run["repeat"]} if "repeat" in run else {}
    cause = f": {show_value(outcome.cause, 200)}" if outcome.cause else ""
    return f"{show_point(point)} {outcome.status}{cause}"
