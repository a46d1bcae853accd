import os

import numba
import numpy as np
import pytest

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


@pytest.mark.parametrize("edited", ["lab/fit/called.py", "spin.py"])
def test_an_edit_to_anything_compiled_discards_older_code(tmp_path, monkeypatch, edited):
    (tmp_path / "lab/fit/__pycache__").mkdir(parents=True)
    ages = {"lab/fit/called.py": 5, "spin.py": 5, edited: 20, "lab/fit/plain.py": 40}
    ages |= {"lab/fit/__pycache__/old.nbi": 10, "lab/fit/__pycache__/new.nbi": 30}
    for name, seconds in ages.items():
        (tmp_path / name).write_text("from engine.compiled import call" * ("called" in name))
        os.utime(tmp_path / name, (seconds, seconds))
    monkeypatch.setattr(compiled, "__file__", str(tmp_path / "lab/engine/compiled.py"))
    compiled._forget_stale_code()
    assert [path.name for path in tmp_path.rglob("*.nbi")] == ["new.nbi"]
