"""Measure ``spinlib sweep`` on one job, beside papermill in a loop; and its memory.

    python benchmarks/sweeps.py                  # about half an hour, on idle cores
    python benchmarks/sweeps.py own 06_spin_noise memory    # only these

Times are of whole commands, with their start-up and the sweep's report. The bare loop calls
papermill from one process, on the same notebook and values and with the same limit on threads.
Both must record the same results.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nbformat
import psutil
from nbformat.v4 import new_code_cell, new_notebook

from spinlib.tools.sweep.compiling import warm_up
from spinlib.tools.sweep.execute import recorded_results
from spinlib.tools.sweep.folder import read_manifest, record_name
from spinlib.tools.sweep.notebook import read_notebook
from spinlib.tools.sweep.sources import book_files
from spinlib.tools.sweep.starting import THREAD_LIMITS

RUNS = {"own": 30, "03_signal_maps": 30, "06_spin_noise": 30}
FEW_RUNS = 2  # of any other chapter
# Each notebook is swept over the first of these that it uses, in small steps from its default.
STEPS = {"seed": 1, "temperature_K": 0.01, "t1_ms": 0.01}
OWN_CELL = """
from spinlib import Experiment
from spinlib.display import record
from spinlib.rings import blur_nm, ring_snr

experiment = Experiment(t1_ms=t1_ms)
record(blur_nm=blur_nm(-2.5, experiment), ring_snr=ring_snr([0, 0, -2.5], experiment))
"""
BARE_LOOP = """
import json, sys
import papermill
notebook, name, values, folder = sys.argv[1:]
for number, value in enumerate(json.loads(values)):
    output = f"{folder}/{number}.ipynb"
    papermill.execute_notebook(notebook, output, {name: value}, progress_bar=False)
"""
# Quick to run, with a megabyte of output, so that a driver which kept its runs would show it.
BULKY_CELL = """
import random
from IPython.display import JSON, display
draw = random.Random(seed)
print(draw.randbytes(500_000).hex())
display(JSON({"draw": draw.random()}))
"""


def write_notebook(path: Path, parameters: str, work: str) -> Path:
    """A notebook of two cells."""
    cells = [new_code_cell(parameters, metadata={"tags": ["parameters"]}), new_code_cell(work)]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    nbformat.write(new_notebook(cells=cells, metadata={"kernelspec": kernel}), path)
    return path


def sweep(notebook: Path, name: str, values: list[float], jobs: int = 1) -> list[str]:
    """Python's arguments for a sweep, but for the folder."""
    grid = f"{name}={','.join(map(str, values))}"
    return ["-m", "spinlib", "sweep", str(notebook), "--grid", grid, f"-j{jobs}", "--quiet", "-o"]


def measure(arguments: list[str], folder: Path) -> tuple[float, float]:
    """The seconds that Python takes with these arguments and a new folder, and its own peak MB."""
    env = os.environ | dict.fromkeys(THREAD_LIMITS, "1")
    env["PATH"] = os.pathsep.join([os.path.dirname(sys.executable), env["PATH"]])
    folder.mkdir()

    with tempfile.TemporaryFile("w+") as log:
        started_s = time.perf_counter()
        peak_bytes = 0
        command = [sys.executable, *arguments, str(folder)]
        process = psutil.Popen(command, env=env, stdout=log, stderr=subprocess.STDOUT)
        while process.poll() is None:
            peak_bytes = max(peak_bytes, process.memory_info().rss)
            time.sleep(0.05)
        seconds = time.perf_counter() - started_s

        if process.returncode:
            log.seek(0)
            sys.exit(f"A run failed:\n{log.read()}")
    return seconds, peak_bytes / 1e6


def report_speed(notebook: Path, runs: int, folder: Path) -> None:
    """Time both ways, and compare their results."""
    parameters = read_notebook(notebook).parameters
    name = next(name for name in STEPS if name in parameters and parameters[name].is_used)
    values = [(parameters[name].default or 0) + STEPS[name] * step for step in range(runs)]

    swept_s, _ = measure(sweep(notebook, name, values), folder / "swept")
    bare_loop = ["-c", BARE_LOOP, str(notebook), name, json.dumps(values)]
    bare_s, _ = measure(bare_loop, folder / "bare")

    ids = [run["id"] for run in read_manifest(folder / "swept")["runs"]]
    records = [json.loads((folder / "swept" / record_name(one)).read_bytes()) for one in ids]
    bare = [nbformat.read(folder / f"bare/{number}.ipynb", 4) for number in range(runs)]
    is_same = [one["results"] for one in records] == list(map(recorded_results, bare))

    # The first run of a sweep waits for its warm parent, so a long sweep is like the later ones.
    swept_run_s = statistics.median(one["seconds"] for one in records[1:])
    bare_run_s = statistics.median(one.metadata.papermill.duration for one in bare[1:])
    print(
        f"{notebook.stem}, {runs} runs: papermill {bare_s:.1f} s, sweep {swept_s:.1f} s, ratio "
        f"{bare_s / swept_s:.1f}. A later run: {bare_run_s:.2f} s, {swept_run_s:.2f} s, ratio "
        f"{bare_run_s / swept_run_s:.1f}. The same results: {is_same}",
        flush=True,
    )


def report_memory(folder: Path) -> None:
    """The peak resident memory of the driver alone; each kernel is a process of its own."""
    notebook = write_notebook(folder / "bulky.ipynb", "seed = 0", BULKY_CELL)
    for runs in (20, 200):
        _, megabytes = measure(sweep(notebook, "seed", list(range(runs)), 2), folder / str(runs))
        print(f"The driver's peak memory, for {runs} runs of 1 MB each: {megabytes:.0f} MB")


def main(names: list[str]) -> None:
    """Print the figures."""
    chapters = {name: path for name, path in book_files().items() if path.suffix == ".ipynb"}
    warm_up(["paper", "bloch"])  # so that neither way waits for the compiler

    for name in names or ["own", *chapters, "memory"]:
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            if name == "memory":
                report_memory(folder)
                continue
            own = write_notebook(folder / "own.ipynb", "t1_ms = 1.3", OWN_CELL)
            report_speed(own if name == "own" else chapters[name], RUNS.get(name, FEW_RUNS), folder)


if __name__ == "__main__":
    main(sys.argv[1:])
