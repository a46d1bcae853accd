import os
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

from spinlib import PAPER_SPINS_NM, reconstruct, simulate

# As `one_thread` below, for the kernels and commands that tests start.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")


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
    return reconstruct(simulate(PAPER_SPINS_NM, seed=0))
