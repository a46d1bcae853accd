"""Tiny notebooks, and the sweep command as a user runs it."""

import csv
import gc
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import psutil
from nbformat.v4 import new_code_cell, new_notebook

import spinlib
from spinlib.tools.cli import main

RECORD = """
from IPython.display import display
def record(**results):  # as spinlib's does, without the wait for Matplotlib
    plain = {name: getattr(value, "tolist", lambda: value)() for name, value in results.items()}
    plain = {name: value if value == value else None for name, value in plain.items()}
    display({"application/json": {"spinlib_results": plain, "format_version": 1}}, raw=True)
"""


def write_notebook(path, parameters, *cells):
    cells = [new_code_cell(source) for source in (parameters, RECORD, *cells)]
    cells[0].metadata.tags = ["parameters"]
    spec = {"name": "python3", "display_name": "Python 3", "language": "python"}
    nbformat.write(new_notebook(cells=cells, metadata={"kernelspec": spec}), path)
    return path


def gated_notebook(folder):
    """Unless `gate` exists, the run with x of 2 writes its processes' ids to `held` and hangs.

    It keeps the interpreter's lock, so like a compiled loop it stops every thread of its kernel.
    """
    return write_notebook(
        folder / "gated.ipynb",
        "x = 0\nseed = 0",
        f"""
import ctypes, os, pathlib, random, subprocess
folder = pathlib.Path({str(folder)!r})
if x == 2 and not (folder / "gate").exists():
    child = subprocess.Popen(["sleep", "300"])
    (folder / "held.part").write_text(f"{{os.getpid()}} {{child.pid}} {{os.getppid()}}")
    (folder / "held.part").rename(folder / "held")
    ctypes.PyDLL(None).sleep(300)
record(square=x * x, draw=random.Random(seed).random())
""",
    )


def held_processes(folder):
    """The waiting kernel, its child and its parent."""
    wait_until((folder / "held").exists)
    return [psutil.Process(int(pid)) for pid in (folder / "held").read_text().split()]


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "It never happened."
        time.sleep(0.05)


def read_rows(folder):
    with open(folder / "results.csv", encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def write_sweep(folder, grid, runs, **manifest):
    """A folder as a sweep leaves it, from (parameters, results) pairs. No results is a failure."""
    (folder / "runs").mkdir(parents=True)
    for i, (_, results) in enumerate(runs):
        record = {"status": "ok", "cause": "", "results": results}
        if results is None:
            record = {"status": "failed", "cause": "ValueError: <b>bad</b>", "results": {}}
        (folder / "runs" / f"{i}.json").write_text(json.dumps(record))
    manifest = {
        "format_version": 1,
        "title": "A sweep",
        "notebook": {"name": "n.ipynb", "sha256": "a"},
        "spinlib": {"version": "0", "sha256": "b"},
        "grid": grid,
        "seed": None,
        "about": {},
        "plot": [],
        "runs": [{"id": str(i), "parameters": point} for i, (point, _) in enumerate(runs)],
    } | manifest
    (folder / "sweep.json").write_text(json.dumps(manifest))
    return folder


class Installation:
    """Starts processes that use one spinlib, and kills those that are left when its block ends.

    That is the spinlib under test or, given a folder, a private copy there that a test may edit.
    """

    def __init__(self, copy_in=None):
        self.package = Path(spinlib.__file__).parent
        if copy_in is not None:
            self.package = shutil.copytree(self.package, copy_in / "spinlib")
        self.env = os.environ | {"PYTHONPATH": str(self.package.parent)}
        self.processes = []

    def start(self, *arguments, output=subprocess.PIPE, cwd=None):
        command = [sys.executable, "-P", *map(str, arguments)]
        process = subprocess.Popen(
            command, env=self.env, cwd=cwd, stdout=output, stderr=output, text=True
        )
        self.processes.append(process)
        return process

    def start_sweep(self, *arguments):
        return self.start("-m", "spinlib", "sweep", *arguments)

    def sweep(self, *arguments):
        return finish(self.start_sweep(*arguments))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            if process.poll() is None:
                process.kill()
                process.communicate()


def edited_installation(folder):
    """A copy of spinlib that differs from the one under test by a comment."""
    installation = Installation(copy_in=folder)
    with (installation.package / "experiment.py").open("a") as file:
        file.write("# edited\n")
    return installation


def finish(process):
    """The exit status and all that was printed, which is never a traceback."""
    printed = "".join(process.communicate(timeout=240))
    assert "Traceback" not in printed, printed
    return process.returncode, printed


def sweep_here(capfd, *arguments):
    """The same as `Installation.sweep`, but in this process, which saves a second of imports."""
    gc.freeze()  # a sweep collects garbage after each run; spare it what other tests left
    capfd.readouterr()
    status = main(["sweep", *map(str, arguments)])
    printed = "".join(capfd.readouterr())
    assert "Traceback" not in printed, printed
    return status, printed
