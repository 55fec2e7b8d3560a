"""A scheduler and workers of their own, on loopback."""

import os
import signal
import subprocess
import sys
from contextlib import ExitStack

import pytest
from distributed import Client

import gbensemble as gb
from tests.processes import (
    GRID,
    STUDY,
    assert_same_bits,
    finish,
    finished_runs,
    free_port,
    listening,
    started,
    sweep_command,
    wait_until,
)

pytestmark = pytest.mark.slow
LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]


class Cluster:
    def __init__(self, stack, folder):
        self.stack, self.folder = stack, folder
        folder.mkdir()
        port = free_port()
        self.address = f"tcp://127.0.0.1:{port}"
        self.scheduler = self.start("scheduler", "--port", str(port))
        wait_until(lambda: listening(port))
        self.client = stack.enter_context(Client(self.address, set_as_default=False))

    def start(self, *arguments, prefix=()):
        command = [*prefix, sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        return self.stack.enter_context(started(command, cwd=self.folder, **quiet))

    def add_worker(self, *options, prefix=()):
        count = len(self.client.nthreads())
        worker = self.start(
            "worker", self.address, "--nthreads=1", "--no-nanny", *options, prefix=prefix
        )
        wait_until(lambda: len(self.client.nthreads()) > count)
        return worker


@pytest.fixture
def cluster(tmp_path):
    with ExitStack() as stack:
        yield Cluster(stack, tmp_path / "elsewhere")


def test_one_worker_dies_and_one_joins_mid_sweep(cluster, tmp_path, undisturbed, barrier):
    first, store = cluster.add_worker(), tmp_path / "a.zarr"
    with started(sweep_command("a.zarr", "--scheduler", cluster.address), cwd=tmp_path) as sweep:
        wait_until(lambda: finished_runs(store))
        os.killpg(first.pid, signal.SIGKILL)
        wait_until(lambda: not cluster.client.nthreads())
        assert finished_runs(store) < STUDY["seeds"]
        barrier.lift()
        cluster.add_worker()
        errors = sweep.communicate(timeout=120)[1]
    assert sweep.returncode == 0, errors
    assert_same_bits(gb.open_store(store), undisturbed)


def test_a_given_or_current_client_does_the_work(cluster, tmp_path, small_grid):
    cluster.add_worker()

    def tasks_done():
        return sum(
            cluster.client.run(lambda dask_worker: dask_worker.state.executed_count).values()
        )

    ds = gb.sweep(tmp_path / "a.zarr", client=cluster.client, **GRID)
    assert (for_the_grid := tasks_done()) >= 4
    assert_same_bits(ds, gb.open_store(small_grid))
    with cluster.client.as_current():
        gb.sweep(tmp_path / "b.zarr", seeds=1, length=3)
    assert tasks_done() == for_the_grid + 1 + 2  # one block, and the check of each model


def test_a_worker_without_the_package_is_named(cluster, tmp_path):
    cluster.add_worker("--preload", "import sys; sys.modules['gbensemble'] = None")
    with pytest.raises(ValueError, match=r"tcp://127.0.0.1:\d+ lacks the package gbensemble"):
        gb.sweep(tmp_path / "a.zarr", client=cluster.client)
    assert not (tmp_path / "a.zarr").exists()


def test_a_worker_that_cannot_see_the_store_is_named(cluster, tmp_path):
    (tmp_path / "local").mkdir()
    hidden = [
        "unshare",
        "-rm",
        "sh",
        "-c",
        'mount -t tmpfs none "$0" && exec "$@"',
        tmp_path / "local",
    ]
    if sys.platform != "linux" or finish([*hidden, "true"]).returncode:
        pytest.skip("needs a private mount, to hide a folder")
    cluster.add_worker(prefix=hidden)
    with pytest.raises(ValueError, match=r"tcp://127.0.0.1:\d+ cannot see the store"):
        gb.sweep(tmp_path / "local" / "a.zarr", client=cluster.client)


def test_a_lost_scheduler_ends_the_sweep(cluster, tmp_path, barrier):
    cluster.add_worker()
    cluster.client.close()
    with started(sweep_command(tmp_path / "a.zarr", "--scheduler", cluster.address)) as sweep:
        wait_until(lambda: finished_runs(tmp_path / "a.zarr"))
        cluster.scheduler.kill()
        errors = sweep.communicate(timeout=60)[1]
    assert sweep.returncode == 1
    assert "scheduler was lost" in errors.splitlines()[-1]
    assert "Traceback" not in errors


def test_a_scheduler_that_does_not_answer_is_named(tmp_path):
    address = f"tcp://127.0.0.1:{free_port()}"
    result = finish(sweep_command(tmp_path / "a.zarr", "--scheduler", address))
    assert result.returncode == 2
    assert result.stderr.count("\n") == 1
    assert f"no answer from {address}" in result.stderr
    assert not list(tmp_path.iterdir())


DIES_WHEN_ASKED = """
import os
def dask_setup(worker):
    worker.handlers["run"] = lambda **_: os._exit(1)
"""


def test_a_worker_that_dies_as_the_sweep_starts_is_done_without(cluster, tmp_path):
    (tmp_path / "dies.py").write_text(DIES_WHEN_ASKED)
    doomed = cluster.add_worker("--preload", tmp_path / "dies.py")
    cluster.add_worker()
    ds = gb.sweep(tmp_path / "a.zarr", seeds=2, length=3, client=cluster.client)
    assert (doomed.wait(10), (ds.status > 0).all()) == (1, True)


def test_workers_that_are_paused_for_memory_are_named(cluster, tmp_path):
    cluster.add_worker("--memory-limit", "50MB")
    with started(sweep_command(tmp_path / "a.zarr", "--scheduler", cluster.address)) as sweep:
        lines = [sweep.stderr.readline() for _ in range(2)]
    assert lines[1].startswith("1 of 1 workers are paused, as they are short of memory")


def test_a_plane_that_a_worker_cannot_hold_is_refused_with_the_figure(cluster, tmp_path):
    cluster.add_worker("--memory-limit", "1GB")
    plane = {"seeds": 1, "length": 300, "height": 300, "mesh_check": False}
    with pytest.raises(ValueError, match=r"needs 2\.25 GB .* limit of 1 GB .* at least 3\.5 GB"):
        gb.sweep(tmp_path / "a.zarr", client=cluster.client, **plane)
    assert not (tmp_path / "a.zarr").exists()
