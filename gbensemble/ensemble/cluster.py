"""The local Dask cluster of the command line, on loopback only."""

import logging
import multiprocessing
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil

from gbensemble.errors import SweepError

# A fork server listens on a socket in the temporary folder, and such a path has about 100 bytes.
_FORKS = sys.platform == "linux" and len(os.fsencode(tempfile.gettempdir())) < 64
_METHOD = "forkserver" if _FORKS else "spawn"
# The children that this process had before it started any, such as a shell's `tee`.
_inherited: set[Any] = set()


@contextmanager
def _children_muted() -> Iterator[None]:
    """Processes started here get no stderr: on Ctrl-C each would print its own traceback."""
    sys.stderr.flush()
    saved = os.dup(2)
    try:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)


def note_inherited() -> None:
    """Call this before anything is started, so that `end_helpers` spares what others started."""
    _inherited.update(psutil.Process().children())


def warm_up(module: str | None) -> None:
    """Import this module for the workers in the background, while the sweep is planned."""
    os.environ["PYTHONSAFEPATH"] = "1"  # or a worker would import a random.py from this folder
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    if module and _METHOD == "forkserver":
        from multiprocessing import forkserver

        multiprocessing.set_forkserver_preload([module])
        with _children_muted():
            forkserver.ensure_running()


def preloads(ndim: int, kernel: tuple[Any, ...]) -> bool:
    """Whether local workers start with this kernel compiled: that of a usual bar."""
    return _METHOD == "forkserver" and ndim == 1 and kernel == ("implicit", True)


def end_helpers() -> None:
    """End the processes that this one started, so that none outlives the command."""
    for child in set(psutil.Process().children()) - _inherited:
        with suppress(psutil.Error):
            # The resource tracker still has to remove semaphores. It ends when this process does.
            if "resource_tracker" in " ".join(child.cmdline()):
                continue
            for process in (*child.children(recursive=True), child):
                with suppress(psutil.Error):
                    process.kill()


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise SweepError(
            f"the local workers did not start ({str(error).rstrip('.')}). Check the free memory "
            "and TMPDIR, and run the same sweep again."
        ) from None


@contextmanager
def local_cluster(workers: int) -> Iterator[Any]:
    """A client of so many worker processes."""
    import dask
    from distributed import Client, LocalCluster

    config = {
        "distributed.worker.multiprocessing-method": _METHOD,
        # Dask watches itself many times a second, with cores that the solver could use.
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "1s",
        "distributed.admin.system-monitor.interval": "5s",
        "distributed.scheduler.active-memory-manager.start": False,
        "distributed.scheduler.worker-saturation": 1.0,
    }
    with dask.config.set(config):
        with _children_muted(), _explained():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
                memory_limit=None,  # a task bounds its own memory, and holds no data to spill
                silence_logs=logging.CRITICAL,
            )
        client, interrupted = Client(cluster, set_as_default=False), False
        try:
            yield client
        except KeyboardInterrupt:
            interrupted = True
            raise
        finally:
            if interrupted:  # an orderly close would wait for workers that Ctrl-C has already hit
                end_helpers()
            else:
                client.close()
                cluster.close()
