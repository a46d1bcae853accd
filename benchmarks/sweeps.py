"""Measure ``spinlib sweep``: two jobs against one, its cost over papermill, and its memory.

    python benchmarks/sweeps.py            # about fifteen minutes; needs two idle cores
    python benchmarks/sweeps.py --quick    # too few runs to judge by, but shows that it works

Times are of whole commands, with their start-up and the sweep's report. The bare loop calls
papermill from one process, on the same notebook and values and with the same limit on threads.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import nbformat
import psutil
from nbformat.v4 import new_code_cell, new_notebook

from spinlib.tools.sweep.execute import THREAD_LIMITS
from spinlib.tools.sweep.sources import find_source

CHAPTER = "03_signal_maps"
BARE_LOOP = """
import sys
import papermill
notebook, runs, folder = sys.argv[1:]
for seed in range(int(runs)):
    output = f"{folder}/{seed}.ipynb"
    papermill.execute_notebook(notebook, output, {"seed": seed}, progress_bar=False)
"""
# Quick to run, with a megabyte of output, so that a driver which kept its runs would show it.
BULKY_CELL = """
import random
from IPython.display import JSON, display
draw = random.Random(seed)
print(draw.randbytes(500_000).hex())
display(JSON({"draw": draw.random()}))
"""


def write_bulky(path: Path) -> Path:
    """The notebook for the measurement of memory."""
    cells = [
        new_code_cell("seed = 0", metadata={"tags": ["parameters"]}),
        new_code_cell(BULKY_CELL),
    ]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    nbformat.write(new_notebook(cells=cells, metadata={"kernelspec": kernel}), path)
    return path


def sweep(notebook: Path, runs: int, jobs: int) -> list[str]:
    """Python's arguments for a sweep, but for the folder."""
    grid = f"seed={','.join(map(str, range(runs)))}"
    return ["-m", "spinlib", "sweep", str(notebook), "--grid", grid, f"-j{jobs}", "--quiet", "-o"]


def measure(arguments: list[str]) -> tuple[float, float]:
    """The seconds that Python takes with these arguments and a new folder, and its own peak MB."""
    env = os.environ | dict.fromkeys(THREAD_LIMITS, "1")
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        started, peak = time.perf_counter(), 0
        command = [sys.executable, *arguments, folder]
        process = psutil.Popen(command, env=env, stdout=log, stderr=subprocess.STDOUT)
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
        seconds = time.perf_counter() - started
        if process.returncode:
            log.seek(0)
            sys.exit(f"A run failed:\n{log.read()}")
    return seconds, peak / 1e6


def report_speed(notebook: Path, runs: int, rounds: int) -> None:
    """Time the three ways in turn, so that a drift in the machine's speed falls on all."""
    ways = {
        "papermill in a loop": ["-c", BARE_LOOP, str(notebook), str(runs)],
        "sweep, 1 job": sweep(notebook, runs, 1),
        "sweep, 2 jobs": sweep(notebook, runs, 2),
    }
    measure(sweep(notebook, 1, 1))  # fills Numba's cache
    times = defaultdict(list)
    for _ in range(rounds):
        for way, arguments in ways.items():
            times[way].append(measure(arguments)[0])
    print(f"{runs} runs of {notebook.name}; median and range of {rounds}")
    for way, found in times.items():
        print(f"  {way:22}{statistics.median(found):7.1f} s ({min(found):.1f} to {max(found):.1f})")
    bare, one, two = map(statistics.median, times.values())
    print(f"  {'2 jobs against 1':22}{one / two:7.2f} times as fast (target: at least 1.7)")
    print(f"  {'1 job against the loop':22}{one / bare - 1:+7.1%} (target: at most +10%)")


def report_memory(notebook: Path, few: int, many: int) -> None:
    """The peak resident memory of the driver alone; each kernel is a process of its own."""
    print("The driver's peak memory, with 1 MB of output a run")
    peaks = [measure(sweep(notebook, runs, 2))[1] for runs in (few, many)]
    for runs, peak in zip((few, many), peaks, strict=True):
        print(f"  {f'{runs} runs':22}{peak:7.1f} MB")
    print(f"  {'growth':22}{peaks[1] / peaks[0] - 1:+7.1%} (target: flat)")


def main() -> None:
    """Print the figures."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="a few runs of a small notebook")
    parser.add_argument("--only", choices=["speed", "memory"], help="one of the measurements")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        bulky = write_bulky(Path(folder, "bulky.ipynb"))
        if args.only != "memory":
            report_speed(*((bulky, 2, 1) if args.quick else (find_source(CHAPTER), 10, 3)))
        if args.only != "speed":
            report_memory(bulky, *((2, 6) if args.quick else (20, 200)))


if __name__ == "__main__":
    main()
