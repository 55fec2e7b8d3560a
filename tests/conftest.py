import gc
import inspect
import os
import shutil
import signal
from concurrent.futures import Future, ThreadPoolExecutor

import matplotlib
import pytest
from hypothesis import settings
from matplotlib.figure import Figure
from zarr.core import sync

import gbensemble as gb
from gbensemble.cli import invoke
from gbensemble.ensemble import cluster, sweep
from tests.barrier import Barrier
from tests.processes import GRID, STUDY

matplotlib.use("agg")
settings.register_profile("quick", max_examples=60, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
# A background job starts with Ctrl-C ignored, and would hand that on to the commands under test.
signal.signal(signal.SIGINT, signal.default_int_handler)
gc.set_threshold(100_000)  # as the command does
# Tests write very many small files, and would wait for the disk's journal.
if os.access("/dev/shm", os.W_OK) and shutil.disk_usage("/dev/shm").free > 4e9:
    os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", "/dev/shm")


def pytest_collection_finish():
    gc.freeze()  # or each collection would walk through all the libraries again


@pytest.fixture(scope="session", autouse=True)
def no_waiting_for_the_disk():
    """Only a power cut could show the difference. The processes that tests start do wait."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda file: None)
        yield


class WithoutThreads(ThreadPoolExecutor):
    def submit(self, function, *arguments):
        future = Future()
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future


@pytest.fixture(scope="session", autouse=True)
def no_thread_for_each_chunk():
    """Handing a tiny chunk to a thread takes Zarr longer than reading it.

    The processes that tests start do use those threads.
    """
    sync._get_loop().set_default_executor(WithoutThreads())


@pytest.fixture
def blank_figures(monkeypatch):
    """For tests that read only words. Figures are put together, but an empty one is saved."""
    savefig = Figure.savefig

    def save_blank(figure, *where, **how):
        savefig(Figure(figure.get_size_inches()), *where, **how)

    monkeypatch.setattr(Figure, "savefig", save_blank)


@pytest.fixture
def barrier(tmp_path, monkeypatch):
    """Holds the Dask workers that a test starts from now on, once a store has a finished run."""
    barrier = Barrier(tmp_path / "barrier")
    monkeypatch.setenv("BARRIER_FILE", str(barrier.file))
    monkeypatch.setenv("DASK_DISTRIBUTED__WORKER__PRELOAD", repr([inspect.getfile(Barrier)]))
    return barrier


@pytest.fixture(scope="session")
def small_store(tmp_path_factory):
    """Two α × 12 seeds × both models on a short bar. Tests only read it."""
    path = tmp_path_factory.mktemp("small") / "small.zarr"
    gb.sweep(path, alpha=[0.2, 0.4], seeds=12, length=20)
    return path


@pytest.fixture(scope="session")
def small_grid(tmp_path_factory):
    """Two tables on two meshes. Tests only read it."""
    path = tmp_path_factory.mktemp("grid") / "grid.zarr"
    gb.sweep(path, **GRID)
    return path


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The study that the fault tests disturb, computed in one go."""
    return gb.sweep(tmp_path_factory.mktemp("whole") / "whole.zarr", **STUDY).load()


@pytest.fixture
def gbens(capsys, monkeypatch, tmp_path):
    """Runs a command in this process and in an empty folder: (status, stdout, stderr).

    A sweep gets threads. The tests of local workers start real processes.
    """
    monkeypatch.chdir(tmp_path)
    run_sweep = sweep.run_sweep
    monkeypatch.setattr(
        sweep, "run_sweep", lambda *a, **k: run_sweep(*a, **k | {"processes": False})
    )
    monkeypatch.setattr(cluster, "warm_up", lambda module: None)

    def call(*arguments):
        status = invoke([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return call
