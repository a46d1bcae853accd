"""Sweeps on a real ``dask scheduler`` and ``dask worker``, on loopback."""

import json
import signal
import socket
import subprocess

import pytest
from sweep_support import (
    Installation,
    finish,
    gated_notebook,
    held_processes,
    is_gone,
    read_rows,
    wait_until,
    write_notebook,
)

from spinlib.tools.cli import main

pytestmark = pytest.mark.slow

dask, distributed = map(pytest.importorskip, ("dask", "distributed"))
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
PATIENCE = "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT"
SILENT = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


class Cluster:
    def __init__(self, spinlib, folder):
        self.spinlib, self.folder = spinlib, folder
        file = folder / "scheduler.json"
        self.scheduler = spinlib.start(
            "-m", "dask", "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", file, **SILENT
        )
        wait_until(lambda: file.exists() and file.read_text().strip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def add_workers(self, *installations):
        """Each works in an empty folder, where the sweep's relative paths lead nowhere."""
        (empty := self.folder / "empty").mkdir(exist_ok=True)
        options = (*LOOPBACK, "--nthreads", 1, "--no-nanny", "--local-directory", empty)
        with distributed.Client(self.address, set_as_default=False) as client:
            expected = len(client.nthreads()) + len(installations)
            for each in installations:
                each.start("-m", "dask", "worker", self.address, *options, cwd=empty, **SILENT)
            client.wait_for_workers(expected, timeout=120)


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    (tmp_path / "client").mkdir()
    monkeypatch.chdir(tmp_path / "client")
    with Installation(tmp_path / "site") as spinlib:
        yield Cluster(spinlib, tmp_path)


def test_a_killed_worker_changes_no_result(cluster, tmp_path):
    spinlib = cluster.spinlib
    cluster.add_workers(spinlib, spinlib)
    notebook = gated_notebook(tmp_path).rename(tmp_path / "client/n.ipynb")
    arguments = ("n.ipynb", "--grid", "x=1,2,3", "--repeats", 1)
    sweep = spinlib.start_sweep(*arguments, "--scheduler", cluster.address, "-o", "far")
    kernel, child, worker = held_processes(tmp_path)
    assert worker.pid in [process.pid for process in spinlib.processes if process is not sweep]
    notebook.rename(tmp_path / "away.ipynb")
    (tmp_path / "gate").touch()
    worker.kill()
    status, printed = finish(sweep)
    assert status == 0, printed
    wait_until(lambda: is_gone(kernel) and is_gone(child))
    (tmp_path / "away.ipynb").rename(notebook)
    assert spinlib.sweep(*arguments, "-o", "near")[0] == 0
    far, near = (read_rows(tmp_path / "client" / name) for name in ("far", "near"))
    assert far == near
    assert [row["square"] for row in far] == ["1", "4", "9"]


def test_kernels_end_with_the_client_and_the_client_with_the_scheduler(cluster, tmp_path):
    cluster.add_workers(cluster.spinlib)
    arguments = (gated_notebook(tmp_path), "--grid", "x=2", "--scheduler", cluster.address)
    for how, expected in [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL), (None, 2)]:
        if how is None:
            cluster.spinlib.env[PATIENCE] = "5s"
        sweep = cluster.spinlib.start_sweep(*arguments, "-o", "out")
        kernel, child, _ = held_processes(tmp_path)
        (tmp_path / "held").unlink()
        sweep.send_signal(how) if how else cluster.scheduler.kill()
        status, printed = finish(sweep)
        assert status == expected, printed
        wait_until(lambda: is_gone(kernel) and is_gone(child))  # noqa: B023
    assert "Lost the scheduler" in printed
    assert read_rows(tmp_path / "client/out")[0]["status"] == "pending"


def test_a_worker_with_another_spinlib_runs_nothing_whenever_it_joins(cluster, tmp_path):
    notebook = write_notebook(tmp_path / "n.ipynb", "x = 0")
    arguments = (notebook, "--grid", "x=1", "--scheduler", cluster.address, "-o", "out")
    sweep = cluster.spinlib.start_sweep(*arguments)
    assert any("Waiting" in line for line in sweep.stderr)
    with Installation(tmp_path / "other") as other:
        other.edit()
        cluster.add_workers(other)
        status, printed = finish(sweep)
        assert (status, "another spinlib" in printed) == (2, True), printed
        status, printed = cluster.spinlib.sweep(*arguments)
        assert (status, "Another spinlib, or none, is on tcp://" in printed) == (2, True), printed
    assert not list(tmp_path.glob("client/out/runs/*"))


@pytest.mark.parametrize("form", ["http://127.0.0.1:{}", "tls://127.0.0.1:{}", ""])
def test_an_address_that_is_no_schedulers_is_refused(tmp_path, capsys, form):
    arguments = [str(write_notebook(tmp_path / "n.ipynb", "x = 0")), "--grid", "x=1"]
    with socket.socket() as unused, dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
        unused.bind(("127.0.0.1", 0))
        arguments += ["--scheduler", form.format(unused.getsockname()[1])]
        assert main(["sweep", *arguments, "-o", str(tmp_path / "out")]) == 2
    assert "Cannot reach a dask scheduler" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_an_address_with_no_scheduler_is_refused(tmp_path):
    notebook = write_notebook(tmp_path / "n.ipynb", "x = 0")
    with socket.socket() as unused, Installation(tmp_path / "site") as spinlib:
        unused.bind(("127.0.0.1", 0))
        spinlib.env[PATIENCE] = "1s"
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        arguments = ("--grid", "x=1", "--scheduler", address, "-o", tmp_path / "out")
        status, printed = spinlib.sweep(notebook, *arguments)
    assert (status, "Cannot reach a dask scheduler" in printed) == (2, True)
    assert not (tmp_path / "out").exists()
