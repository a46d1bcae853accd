"""Sweeps on a real dask scheduler and real ``dask worker`` processes, on loopback.

The scheduler runs in this process, which is quicker, except in the test that kills it.
"""

import json
import signal
import socket
import subprocess

import pytest
from sweep_support import (
    Installation,
    edited_installation,
    finish,
    gated_notebook,
    held_processes,
    is_gone,
    read_rows,
    sweep_here,
    wait_until,
    write_notebook,
)

pytestmark = pytest.mark.slow

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
CONNECT_TIMEOUT = "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT"

# An idle dask process would otherwise wake a hundred times a second, to measure itself.
NO_SELF_MEASUREMENT = {
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "1s",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "10s",
    "DASK_DISTRIBUTED__WORKER__MEMORY__MONITOR_INTERVAL": "10s",
}


@pytest.fixture(autouse=True)
def client_folder(tmp_path, monkeypatch):
    """The folder in which the user gives the command."""
    folder = tmp_path / "client"
    folder.mkdir()
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture
def spinlib():
    with Installation() as installation:
        installation.env |= NO_SELF_MEASUREMENT
        yield installation


@pytest.fixture
def address():
    """That of a scheduler with no workers."""
    settings = dask.config.collect_env(NO_SELF_MEASUREMENT)
    with (
        dask.config.set(dask.config.merge(dask.config.config, settings)),
        distributed.LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        ) as cluster,
    ):
        yield cluster.scheduler_address


@pytest.fixture
def unused_port():
    """A port that this test holds, and on which nothing listens."""
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        yield unused.getsockname()[1]


def start_scheduler(spinlib, folder):
    """A ``dask scheduler`` process, and its address."""
    file = folder / "scheduler.json"
    options = (*LOOPBACK, "--port", 0, "--scheduler-file", file)
    process = spinlib.start("-m", "dask", "scheduler", *options, output=subprocess.DEVNULL)
    wait_until(lambda: file.exists() and file.read_text().strip().endswith("}"))
    return process, json.loads(file.read_text())["address"]


def start_worker(spinlib, address, folder):
    """A worker in an empty folder, where the sweep's relative paths lead nowhere."""
    empty = folder / "empty"
    empty.mkdir(exist_ok=True)
    options = (*LOOPBACK, "--nthreads", 1, "--no-nanny", "--local-directory", empty)
    command = ("-m", "dask", "worker", address, *options)
    return spinlib.start(*command, output=subprocess.DEVNULL, cwd=empty)


def wait_for_workers(address, count):
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(count, timeout=120)


def test_a_killed_worker_changes_no_result(address, spinlib, client_folder, tmp_path, capfd):
    workers = [start_worker(spinlib, address, tmp_path) for _ in range(2)]
    wait_for_workers(address, 2)
    notebook = gated_notebook(tmp_path).rename(client_folder / "n.ipynb")
    arguments = ("n.ipynb", "--grid", "x=1,2,3", "--repeats", 1)
    sweep = spinlib.start_sweep(*arguments, "--scheduler", address, "-o", "far")
    kernel, child, _ = held_processes(tmp_path)
    (busy_worker,) = [one for one in kernel.parents() if one.pid in {w.pid for w in workers}]

    # The other worker must do without the notebook's file.
    notebook.rename(tmp_path / "away.ipynb")
    (tmp_path / "gate").touch()
    busy_worker.kill()
    status, printed = finish(sweep)
    assert status == 0, printed
    wait_until(lambda: is_gone(kernel) and is_gone(child))

    (tmp_path / "away.ipynb").rename(notebook)
    status, printed = sweep_here(capfd, *arguments, "-o", "near")
    assert status == 0, printed
    far = read_rows(client_folder / "far")
    assert far == read_rows(client_folder / "near")
    assert [row["square"] for row in far] == ["1", "4", "9"]


def test_kernels_end_with_the_client_and_the_client_with_the_scheduler(
    spinlib, client_folder, tmp_path
):
    scheduler, address = start_scheduler(spinlib, tmp_path)
    start_worker(spinlib, address, tmp_path)
    arguments = (gated_notebook(tmp_path), "--grid", "x=2", "--scheduler", address, "-o", "out")

    def sweep_until(end):
        """Start a sweep, call `end` with it while its run hangs, and see the kernel go."""
        sweep = spinlib.start_sweep(*arguments)
        kernel, child, _ = held_processes(tmp_path)
        (tmp_path / "held").unlink()
        end(sweep)
        status, printed = finish(sweep)
        wait_until(lambda: is_gone(kernel) and is_gone(child))
        return status, printed

    status, printed = sweep_until(lambda sweep: sweep.send_signal(signal.SIGINT))
    assert status == 130, printed

    status, printed = sweep_until(lambda sweep: sweep.kill())
    assert status == -signal.SIGKILL, printed

    spinlib.env[CONNECT_TIMEOUT] = "5s"
    status, printed = sweep_until(lambda _: scheduler.kill())
    assert status == 2, printed
    assert "Lost the scheduler" in printed
    assert read_rows(client_folder / "out")[0]["status"] == "pending"


def test_a_worker_with_another_spinlib_runs_nothing_whenever_it_joins(
    address, spinlib, client_folder, tmp_path, capfd
):
    notebook = write_notebook(tmp_path / "n.ipynb", "x = 0")
    arguments = (notebook, "--grid", "x=1", "--scheduler", address, "-o", "out")
    sweep = spinlib.start_sweep(*arguments)
    assert any("Waiting" in line for line in sweep.stderr)

    with edited_installation(tmp_path / "other") as other_spinlib:
        start_worker(other_spinlib, address, tmp_path)
        status, printed = finish(sweep)
        assert status == 2, printed
        assert "another spinlib" in printed

        status, printed = sweep_here(capfd, *arguments)
        assert status == 2, printed
        assert "Another spinlib, or none, is on tcp://" in printed
    assert not list(client_folder.glob("out/runs/*"))


@pytest.mark.parametrize("form", ["http://127.0.0.1:{}", ""])
def test_an_address_that_is_no_schedulers_is_refused(tmp_path, capfd, unused_port, form):
    notebook = write_notebook(tmp_path / "n.ipynb", "x = 0")
    options = ("--grid", "x=1", "--scheduler", form.format(unused_port), "-o", tmp_path / "out")
    with dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
        status, printed = sweep_here(capfd, notebook, *options)

    assert status == 2
    assert "Cannot reach a dask scheduler" in printed
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("form", ["127.0.0.1:{}", "tls://127.0.0.1:{}"])
def test_a_client_that_could_not_connect_exits_cleanly(spinlib, tmp_path, unused_port, form):
    """Dask closes its client after the first of these failures, but not after the second."""
    notebook = write_notebook(tmp_path / "n.ipynb", "x = 0")
    options = ("--grid", "x=1", "--scheduler", form.format(unused_port), "-o", tmp_path / "out")
    spinlib.env[CONNECT_TIMEOUT] = "1s"
    status, printed = spinlib.sweep(notebook, *options)

    assert status == 2
    assert "Cannot reach a dask scheduler" in printed
    assert not (tmp_path / "out").exists()


def test_a_client_that_is_interrupted_while_it_connects_exits_cleanly(spinlib, tmp_path):
    notebook = write_notebook(tmp_path / "n.ipynb", "x = 0")
    with socket.create_server(("127.0.0.1", 0)) as silent_server:
        silent_server.settimeout(120)
        address = f"127.0.0.1:{silent_server.getsockname()[1]}"
        sweep = spinlib.start_sweep(notebook, "--grid", "x=1", "--scheduler", address, "-o", "out")
        connection, _ = silent_server.accept()
        with connection:
            sweep.send_signal(signal.SIGINT)
            status, printed = finish(sweep)
    assert status == 130, printed
