"""Shells, notebooks, containers and colleagues."""

import asyncio
import errno
import fcntl
import json
import os
import shlex
import shutil
import subprocess
import sys
import uuid

import nbclient
import nbformat
import psutil
import pytest
from distributed import Client

import gbensemble as gb
from gbensemble.ensemble import resources
from gbensemble.ensemble.scheduler import progress
from gbensemble.ensemble.scheduler.workers import count_workers
from gbensemble.equations import jit
from gbensemble.store import lock
from gbensemble.store.location import Location
from tests.processes import GBENS, finish, finished_runs, stamps, started, wait_until

TINY = {"seeds": 2, "length": 3}
SWEEP = shlex.join([*GBENS, "sweep", "--seeds=2", "--length=3", "--workers=1", "--store=a.zarr"])


@pytest.mark.slow
def test_a_sweep_ends_only_what_it_started(tmp_path):
    line = f"sleep 600 >/dev/null 2>&1 & echo $! >job; exec {SWEEP} > >(tee log >/dev/null)"
    with started(["bash", "-c", line], cwd=tmp_path) as shell:
        assert shell.wait(120) == 0
        wait_until(lambda: "CED − SED in grains" in (tmp_path / "log").read_text(), 10)
        assert psutil.Process(int((tmp_path / "job").read_text())).status() == "sleeping"


@pytest.mark.slow
def test_a_long_tmpdir_a_stray_module_and_a_closed_pipe_stop_nothing(tmp_path):
    (tmp_path / "random.py").write_text("open('imported', 'w')")
    (tmp_path / ("t" * 90)).mkdir()
    script = shutil.which("gbens", path=os.path.dirname(sys.executable))
    sweep = SWEEP.replace(shlex.join(GBENS), shlex.quote(script))
    for store, folder in (("a", tmp_path / ("t" * 90)), ("b", "/tmp")):
        line = f"set -o pipefail; {sweep.replace('a.zarr', store)} 2>&1 | head -1"
        result = finish(
            ["bash", "-c", line], cwd=tmp_path, env=os.environ | {"TMPDIR": str(folder)}
        )
        assert (result.returncode, finished_runs(tmp_path / store)) == (0, 4)
    assert not (tmp_path / "imported").exists()


WITH_A_KERNEL = """
from gbensemble.equations.jit import kernel

@kernel
def half(x):
    return x // 2

print(half(2), len(half.stats.cache_hits))
"""


@pytest.mark.slow
def test_a_damaged_or_unwritable_kernel_cache_is_compiled_again(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(WITH_A_KERNEL)

    def hits():
        result = finish(
            [sys.executable, script], env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        )
        assert result.returncode == 0, result.stderr
        return result.stdout.split()

    assert hits() == ["1", "0"]
    for file in tmp_path.rglob("*.nb?"):
        file.write_bytes(b"")
    assert [hits(), hits()] == [["1", "0"], ["1", "1"]]
    for file in list(tmp_path.rglob("*.nb?")):  # even root can neither read nor replace a folder
        file.unlink()
        file.mkdir()
    assert hits() == ["1", "0"]


def test_only_an_interrupt_gives_status_130(gbens, monkeypatch):
    for error, expected in ((EOFError("cut off"), 1), (KeyboardInterrupt(), 130)):

        def fail(*_, error=error):
            raise error

        monkeypatch.setattr("gbensemble.store.read.open_results", fail)
        assert gbens("status", "a.zarr")[0] == expected


def test_a_sweep_leaves_no_lock_and_an_idle_one_writes_nothing(tmp_path):
    gb.sweep(tmp_path / "a.zarr", **TINY, dx=[0.1, 0.05])
    assert [path.name for path in tmp_path.iterdir()] == ["a.zarr"]
    before = stamps(tmp_path), [path.stat().st_mtime_ns for path in (tmp_path, tmp_path / "a.zarr")]
    gb.sweep(tmp_path / "a.zarr", **TINY, dx=[0.1, 0.05])
    assert (
        stamps(tmp_path),
        [p.stat().st_mtime_ns for p in (tmp_path, tmp_path / "a.zarr")],
    ) == before


@pytest.mark.slow
def test_a_colleague_can_extend_a_shared_store_and_reuse_a_read_only_one(tmp_path):
    gb.sweep(tmp_path / "a.zarr", **TINY)
    (tmp_path / ".a.zarr.lock").touch(0o444)  # as release 0.1 left it
    # Root ignores file modes, unless it gives up the right to.
    plain_user = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
    script = "import gbensemble as gb, os; gb.sweep('a.zarr', seeds=3, length=3)\n"
    script += (
        "os.system('chmod -R a-w .'); print(gb.sweep('a.zarr', seeds=3, length=3).sizes['run'])"
    )
    tmp_path.chmod(0o555)
    result = finish(
        [*(plain_user if os.geteuid() == 0 else []), sys.executable, "-c", script], cwd=tmp_path
    )
    subprocess.run(["chmod", "-R", "u+w", tmp_path], check=True)
    assert result.stdout == "6\n", result.stderr


def test_without_flock_a_live_writer_blocks_and_a_dead_one_does_not(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setattr(lock, "EXPIRY_SECONDS", 0.3)
    store = Location(tmp_path / "a.zarr")
    with lock.sole_writer(store), pytest.raises(ValueError, match=r"delete .*\.gbens-writer"):
        gb.sweep(store.url, **TINY)
    store.write(lock.CLAIM, json.dumps({"token": "old", "host": "another"}).encode())
    assert (gb.sweep(store.url, **TINY).status > 0).all()


def test_a_writer_on_another_machine_blocks_even_where_locks_are_local(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "RENEWAL_SECONDS", 0.1)
    monkeypatch.setattr(lock, "_host", lambda: uuid.uuid4().hex)
    (tmp_path / "a.zarr").mkdir()
    claim = lock.Claim(Location(tmp_path / "a.zarr"))
    claim.stake(locked=False)
    with pytest.raises(ValueError, match="another sweep is writing"):
        gb.sweep(tmp_path / "a.zarr", **TINY)
    claim.withdraw()


GIGABYTE = 10**9


def test_workers_and_the_memory_check_keep_to_a_containers_limits(monkeypatch):
    used = psutil.Process().memory_info().rss
    monkeypatch.setattr("dask.system.CPU_COUNT", 3)
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", used + 1.25 * GIGABYTE)
    assert (resources.usable_cores(), count_workers(None)) == (3, 2)
    with pytest.raises(ValueError, match=r"and 1\.\d+ GB is free"):
        gb.random_profiles(200_000)


def test_the_first_estimate_counts_cost_and_the_tasks_under_way(monkeypatch):
    """Eight workers on a machine half as fast as expected: 800 s of work are 200 s of waiting."""
    now = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    forecast = progress.Forecast(expected=800)
    now[0] = 30
    forecast.add(expected=15, taken=30)
    assert forecast.seconds_left(threads=8) == pytest.approx(170)


def test_an_asynchronous_client_is_no_obstacle(tmp_path):
    async def sweep():
        local = {
            "processes": False,
            "n_workers": 0,
            "protocol": "tcp",
            "dashboard_address": "127.0.0.1:0",
        }
        async with Client(asynchronous=True, host="127.0.0.1", **local) as client:
            with pytest.raises(ValueError, match="asynchronous"):
                gb.sweep(tmp_path / "a.zarr", client=client, **TINY)
            with pytest.warns(UserWarning, match="threads do the work"):
                return gb.sweep(tmp_path / "a.zarr", **TINY)

    assert (asyncio.run(sweep()).status > 0).all()


@pytest.mark.slow
def test_progress_shows_in_a_notebook(tmp_path):
    code = "import sys; sys.modules['ipywidgets'] = None\nimport gbensemble as gb\n"
    code += "gb.sweep('a.zarr', seeds=2, length=3, progress=True);"
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    assert "4/4 runs" in "".join(output.get("text", "") for output in notebook.cells[0].outputs)


A_PLANE_IN_TWO_THREADS = """
import os, sys
import numpy as np, psutil
from gbensemble.equations.orientation_field.plane import transforms
values, before = np.ones((300, 300)), psutil.Process().num_threads()
import numba
numba.njit(lambda a: transforms.dct(a, a, np.arange(2), 1, 1.0, False, 2))(values)
print(psutil.Process().num_threads() > before or os.cpu_count() == 1, values[0, 0] == 598**2)
"""


@pytest.mark.slow
@pytest.mark.parametrize("threads", ["1", "2,1", ""])
def test_the_transforms_have_their_threads_whatever_openmp_is_told(threads):
    environment = {k: v for k, v in os.environ.items() if k != "DUCC0_NUM_THREADS"}
    command = [sys.executable, "-c", A_PLANE_IN_TWO_THREADS]
    result = finish(command, env=environment | {"OMP_NUM_THREADS": threads})
    assert result.stdout.split() == ["True", "True"], result.stderr


def test_a_plane_without_its_transforms_says_what_to_install(gbens, monkeypatch):
    for name in ("transforms", "kernels", "numba_backend"):
        monkeypatch.delitem(
            sys.modules, f"gbensemble.equations.orientation_field.plane.{name}", raising=False
        )
        monkeypatch.delattr(f"gbensemble.equations.orientation_field.plane.{name}", raising=False)
    monkeypatch.setitem(sys.modules, "rocket_fft", None)
    status, _, error = gbens("sweep", "--length=3", "--height=3", "--seeds=1")
    assert (status, "pip install --force-reinstall rocket-fft" in error) == (2, True)


def test_kernels_are_cached_for_one_version_of_the_transforms(monkeypatch):
    monkeypatch.setattr(jit.metadata, "version", lambda name: "0.0")
    other = jit._fingerprint.__wrapped__()
    monkeypatch.undo()
    assert other != jit._fingerprint()
