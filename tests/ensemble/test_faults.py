"""Real processes, real signals."""

import os
import resource
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import gbensemble as gb
from tests.processes import (
    STUDY,
    alive_in_group,
    assert_same_bits,
    finish,
    finished_runs,
    started,
    sweep_arguments,
    sweep_command,
    wait_until,
)

pytestmark = pytest.mark.slow


@pytest.fixture
def store(tmp_path):
    return tmp_path / "a.zarr"


def assert_resumes(store, undisturbed, gbens):
    left = STUDY["seeds"] - finished_runs(store)
    assert left > 0
    status, _, errors = gbens(*sweep_arguments(store, "--workers=2"))
    assert status == 0, errors
    assert f" {left} to compute" in errors
    assert_same_bits(gb.open_store(store), undisturbed)


@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGKILL], ids=lambda sign: sign.name)
def test_a_stopped_sweep_resumes_to_the_same_store(store, undisturbed, sign, barrier, gbens):
    with started(sweep_command(store, "--workers=1")) as sweep:
        wait_until(lambda: finished_runs(store))
        os.killpg(sweep.pid, sign)
        errors = sweep.communicate(timeout=15)[1]
        wait_until(lambda: not alive_in_group(sweep.pid), 10)
    if sign == signal.SIGINT:
        assert sweep.returncode == 130
        assert errors.splitlines()[-1].endswith("run the same command again to go on.")
        assert "Traceback" not in errors
    barrier.lift()
    assert_resumes(store, undisturbed, gbens)


def test_workers_do_not_outlive_a_killed_command(store, barrier):
    with started(sweep_command(store, "--workers=1")) as sweep:
        wait_until(lambda: finished_runs(store))
        sweep.kill()
        wait_until(lambda: not alive_in_group(sweep.pid), 20)
    assert finished_runs(store) < STUDY["seeds"]


def test_a_killed_worker_is_replaced_and_nothing_listens_beyond_loopback(
    store, undisturbed, barrier
):
    with started(sweep_command(store, "--workers=1")) as sweep:
        wait_until(lambda: finished_runs(store))
        sockets = {process: process.net_connections() for process in alive_in_group(sweep.pid)}
        assert {c.laddr.ip for held in sockets.values() for c in held} == {"127.0.0.1"}
        (worker,) = (
            process for process, held in sockets.items() if held and process.pid != sweep.pid
        )
        worker.kill()
        barrier.lift()
        errors = sweep.communicate(timeout=120)[1]
    assert sweep.returncode == 0, errors
    assert_same_bits(gb.open_store(store), undisturbed)


def test_a_filling_store_can_be_compared_but_not_written_twice(store, barrier, gbens):
    barrier.hold_after(16)
    study = {"model": "both", "alpha": "0.2,1", "seeds": 8}
    with started(sweep_command(store, "--workers=1", **study)) as sweep:
        wait_until(lambda: finished_runs(store) >= 16)
        for process in alive_in_group(sweep.pid):
            process.suspend()
        table = gb.compare(gb.open_store(store))
        assert table.attrs["pending"] > 0
        assert table.pairs.sel(metric="energy", alpha=1) > 0
        status, _, errors = gbens(*sweep_arguments(store, "--overwrite"))
    assert status == 2
    assert "another sweep is writing" in errors
    assert finished_runs(store) >= 16


KILLED_AT_A_WRITE = """
import os, signal, sys
import gbensemble as gb
from gbensemble.store.location import Location

write = Location.write
def write_then_die(self, key, *rest, **options):
    write(self, key, *rest, **options)
    if key == sys.argv[2]:
        os.kill(os.getpid(), signal.SIGKILL)
Location.write = write_then_die
gb.sweep(sys.argv[1], [0.2, 0.3], 5, length=3)
"""


@pytest.mark.parametrize(
    ("extending", "key"), [(True, "seed/c/0"), (True, "status/zarr.json"), (False, "seed/c/0")]
)
def test_a_kill_while_the_store_is_laid_out_loses_nothing(store, tmp_path, extending, key):
    before = gb.sweep(store, 0.4, 3, length=3).load() if extending else None
    killed = finish([sys.executable, "-c", KILLED_AT_A_WRITE, store, key])
    assert killed.returncode == -signal.SIGKILL
    if extending:
        assert_same_bits(gb.open_store(store), before)
    after, clean = (gb.sweep(path, 0.4, 4, length=3) for path in (store, tmp_path / "b.zarr"))
    assert after.gb.grid().equals(clean.gb.grid())


def test_writes_that_the_system_refuses_end_in_a_message(store, undisturbed):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))

    result = finish(sweep_command(store, "--workers=1"), preexec_fn=limit)
    assert result.returncode == 1
    assert "File too large" in result.stderr.splitlines()[-1]
    assert "Traceback" not in result.stderr
    assert_same_bits(gb.sweep(store, **STUDY), undisturbed)


ON_A_SMALL_DISK = """
import contextlib, os, shutil, sys
from tests.processes import *

disk, kept = sys.argv[1:]
with started(sweep_command(f"{disk}/a.zarr", "--workers=1")) as sweep:
    wait_until(lambda: finished_runs(f"{disk}/a.zarr"))
    with contextlib.suppress(OSError), open(f"{disk}/ballast", "wb", buffering=0) as ballast:
        while True:
            ballast.write(bytes(65536))
    os.unlink(os.environ["BARRIER_FILE"])
    print(sweep.communicate(timeout=120)[1], sweep.returncode)
shutil.copytree(f"{disk}/a.zarr", kept)
"""


def test_a_full_disk_loses_nothing(store, tmp_path, undisturbed, barrier, gbens):
    disk = tmp_path / "disk"
    disk.mkdir()
    private = [
        "unshare",
        "-rm",
        "sh",
        "-c",
        'mount -t tmpfs -o size=20m none "$0" && exec "$@"',
        disk,
    ]
    if not psutil.LINUX or subprocess.run([*private, "true"], capture_output=True).returncode:
        pytest.skip("needs a private mount, for a small disk")
    command = [*private, sys.executable, "-c", ON_A_SMALL_DISK, disk, store]
    result = finish(command, cwd=Path(__file__).parents[2])
    assert "No space left on device" in result.stdout, result.stderr
    assert result.stdout.split()[-1] == "1"
    assert "Traceback" not in result.stdout
    assert_resumes(store, undisturbed, gbens)
