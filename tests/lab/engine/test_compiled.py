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


def test_an_edit_to_any_compiled_file_discards_older_code(tmp_path, monkeypatch):
    (tmp_path / "physics/__pycache__").mkdir(parents=True)
    ages = {"called.py": 20, "plain.py": 40, "__pycache__/old.nbi": 10, "__pycache__/new.nbi": 30}
    for name, seconds in ages.items():
        path = tmp_path / "physics" / name
        path.write_text("from spinlib.compiled import internal" * (name == "called.py"))
        os.utime(path, (seconds, seconds))
    monkeypatch.setattr(compiled, "__file__", str(tmp_path / "compiled.py"))
    compiled._forget_stale_code()
    assert [path.name for path in tmp_path.rglob("*.nbi")] == ["new.nbi"]
