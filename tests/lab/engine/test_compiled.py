import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import spinlib
from spinlib.lab.engine import compiled
from spinlib.lab.engine.compiled import call


@pytest.mark.slow
def test_a_call_by_address_runs_the_function_and_only_spinlibs_loops_are_announced(capsys):
    @compiled.internal
    def double(values):
        for i in range(values.size):
            values[i] *= 2

    values = np.arange(3.0)
    address = compiled.address_of(double, values)
    numba.njit(lambda at, array: call(at, (array,)))(address, values)
    assert values.tolist() == [0, 2, 4] and not capsys.readouterr().err

    def own():
        return 1

    own.__module__ = "spinlib.own"
    compiled._announce.cache_clear()
    numba.njit(own)()
    assert "Compiling" in capsys.readouterr().err


FIELD = """
from spinlib import Experiment
from spinlib.lab.engine.labels import line_offsets_mT, offsets_of
from numpy import zeros
print(offsets_of(zeros((1, 2)), Experiment(spin_label="nitroxide"))[0, 1])
print(len(line_offsets_mT.stats.cache_hits))
"""


@pytest.fixture
def run_copy(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(spinlib.__file__).parent, tmp_path / "spinlib", ignore=ignored)

    def run(code=FIELD, **variables):
        plain = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
        how = {"cwd": tmp_path, "env": plain | variables, "capture_output": True, "text": True}
        done = subprocess.run([sys.executable, "-B", "-c", code], **how)
        return done.stderr if done.returncode else [float(word) for word in done.stdout.split()]

    return run


@pytest.mark.slow
def test_an_edited_constant_reaches_the_machine_code_wherever_that_is_kept(tmp_path, run_copy):
    elsewhere = {"NUMBA_CACHE_DIR": str(tmp_path / "kept")}
    before_mT, hits = run_copy(**elsewhere)
    assert hits == 0 and run_copy(**elsewhere) == [before_mT, 1]
    # The edit comes after this process has loaded the constant, and keeps the file's date.
    edit = """
import os, pathlib, spinlib.spin
path = pathlib.Path(spinlib.spin.__file__)
text, then = path.read_text("utf-8"), path.stat()
path.write_text(text.replace("GHZ_PER_MT = 0.028", "GHZ_PER_MT = 0.027"), "utf-8")
os.utime(path, ns=(then.st_atime_ns, then.st_mtime_ns))
"""
    assert run_copy(edit + FIELD, **elsewhere) == [before_mT, 0]
    after_mT, _ = run_copy(**elsewhere)
    assert after_mT - before_mT == pytest.approx(39.4 / 0.027 - 39.4 / 0.028)


@pytest.mark.slow
def test_with_nowhere_to_write_it_runs_uncached(tmp_path, run_copy):
    """A file in a folder's place stops even an administrator from writing there."""
    for blocked in (tmp_path / "spinlib/lab/engine/__pycache__", home := tmp_path / "home"):
        blocked.touch()
    offset_mT, _ = run_copy(HOME=str(home), XDG_CACHE_HOME=str(home))
    assert offset_mT == pytest.approx(39.4 / 0.028 - 39400 / 13.996245 / 2.00621, abs=1e-3)
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_disabled_compiler_is_refused_by_name(tmp_path):
    command = [sys.executable, "-m", "spinlib", "simulate", "--set", "model=bloch", "-o", "map.nc"]
    how = {"cwd": tmp_path, "env": os.environ | {"NUMBA_DISABLE_JIT": "1"}, "text": True}
    done = subprocess.run(command, capture_output=True, **how)
    assert done.returncode == 2 and done.stderr.startswith("error: NUMBA_DISABLE_JIT is set")
