import gc
import os
import signal
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

import spinlib
from spinlib.tools.sweep.pools import usable_cores

# As `one_thread` below, for spinlib's own threads and for the kernels and commands that tests
# start.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", NUMBA_NUM_THREADS="1")
# A shell starts a background job with Ctrl-C ignored, which the commands under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)
gc.set_threshold(50_000)  # imports and Numba make millions of lasting objects, each searched again


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, since the tests of sweeps spend much of their time waiting."""
    return usable_cores() + 1


def pytest_collection_modifyitems(items):
    """One worker compiles while the others sweep, and the quick tests fill the gaps at the end."""

    def turn(item):
        is_slow = item.get_closest_marker("slow") is not None
        is_brief = "files" in item.path.parts  # hundreds of them, of milliseconds each
        is_sweep = item.path.parent.name == "sweep"
        return "warm_up_leaves" not in item.name, not is_slow, not is_sweep, is_brief

    items.sort(key=turn)
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def one_thread():
    """Tests run side by side, and idle BLAS threads would spin on each other's cores."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference data in ../shared/data is not distributed with the project")
    return folder


@pytest.fixture(scope="session")
def paper_result():
    return spinlib.reconstruct(spinlib.simulate(spinlib.PAPER_SPINS_NM, seed=0))
