"""Who computes the blocks, threads or the workers of a Dask client, and keeping them busy."""

import math
import os
import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from gbensemble import __version__, limits
from gbensemble.ensemble.plan.part import Part
from gbensemble.ensemble.resources import free_memory, require_memory, usable_cores
from gbensemble.ensemble.scheduler.progress import Forecast, Progress, listening
from gbensemble.ensemble.scheduler.tasks import Task, Tasks
from gbensemble.errors import InputError, SweepError
from gbensemble.store.attributes import Record
from gbensemble.store.location import without_secrets
from gbensemble.store.lock import Claim

if TYPE_CHECKING:
    from distributed import Client as Client
else:
    Client = Any  # Dask is imported only when a client is used

_WORKER_BYTES = 500_000_000  # its libraries, a task's results and the solver's arrays
_LIBRARY_BYTES = 300_000_000
_SMALL_TASK_BYTES = 50_000_000  # with less, it is not the task that a worker lacks room for
_ON_THE_CHECK = "The mesh check needs the most, and --no-mesh-check skips it."


def usable_client(given: Client | None) -> Client | None:
    """The given Dask client, or else the one that this process has, if any."""
    if given is not None and given.asynchronous:
        raise InputError("client: it is asynchronous, and a sweep blocks. Give a plain Client.")
    if given is not None or "distributed" not in sys.modules:
        return given
    try:
        current: Client = sys.modules["distributed"].get_client()
    except ValueError:
        return None
    if current.asynchronous:
        warnings.warn(
            "the current Dask client is asynchronous, so threads do the work.", stacklevel=3
        )
        return None
    return current


def count_workers(workers: Any) -> int:
    """The size of the local pool: one a core, as far as memory allows, unless it is given."""
    cores = usable_cores()
    most = 8 * max(cores, os.cpu_count() or 1)
    if workers is not None and (type(workers) is not int or not 1 <= workers <= most):
        raise InputError(
            f"workers: {workers} does not suit {cores} cores. Use a whole number from 1 to {most}."
        )
    return workers or max(1, min(cores, free_memory() // _WORKER_BYTES))


def fitting_in_memory(workers: int, task_bytes: int) -> int:
    """How many of these local workers can hold such a task at once."""
    way_out = f"Make it smaller, or use --scheduler. {_ON_THE_CHECK}"
    require_memory(task_bytes, "one run needs", way_out)
    return max(min(workers, free_memory() // max(task_bytes, 1)), 1)


def _limit_for(task_bytes: int, threads: int) -> str:
    """The memory limit under which a Dask worker has room, as it pauses at 80 % of that."""
    needed = (_WORKER_BYTES + threads * task_bytes) / 0.8
    return f"{max(math.ceil(needed / 1e8), 10) / 10:g} GB"


def check_memory_limits(client: Client, task_bytes: int, tasks: int) -> None:
    """Name a worker that Dask would kill, at 95 % of its limit, for running so many such tasks."""
    if task_bytes < _SMALL_TASK_BYTES:
        return
    described = client.run_on_scheduler(
        lambda dask_scheduler: [
            (worker.address, worker.memory_limit, worker.nthreads)
            for worker in dask_scheduler.workers.values()
        ]
    )
    for address, limit, threads in described:
        threads = min(threads, tasks)
        if limit and _LIBRARY_BYTES + threads * task_bytes > 0.95 * limit:
            fewer = ", or fewer threads" if threads > 1 else ""
            raise InputError(
                f"one run needs {limits.format_bytes(task_bytes)} of memory, and the worker at "
                f"{address} has a limit of {limits.format_bytes(limit)} in all. Give each worker "
                f"at least {_limit_for(task_bytes, threads)} (--memory-limit){fewer}. "
                + _ON_THE_CHECK
            )


def _make_task() -> Callable[..., Any]:
    """A function that travels by value, so that it runs where the package is missing and says so.

    It returns a fault as text, or else the result.
    """
    version = __version__

    def gbens_block(url: str | None = None, token: str = "", job: str = "", *block: Any) -> Any:
        try:
            import gbensemble

            if gbensemble.__version__ != version:
                return f"has gbensemble {gbensemble.__version__}, not {version}. Install the same"
            if url is None:
                return None
            from gbensemble.ensemble import blocks
            from gbensemble.store import location, lock
        except ImportError as error:
            return f"lacks the package {error.name}. Install gbensemble on every worker"
        try:
            seen = lock.holds(location.Location(url), token)
        except Exception as error:  # no credentials, no permission or no driver
            if location.is_passing(error):
                raise
            seen = False
        if not seen:
            return (
                f"cannot see the store {url}, or another sweep took it over. "
                "Use a shared file system, or a URL that every worker can reach"
            )
        return getattr(blocks, job)(location.Location(url), token, *block) if job else None

    return gbens_block


def check_workers(client: Client, *claim: str) -> None:
    """Name a worker that lacks the package or, given a URL and a token, cannot see the store."""
    try:
        # One that has just died answers with an error, and the scheduler will drop it.
        answers = client.run(_make_task(), *claim, on_error="ignore")
    except OSError:
        raise SweepError("the scheduler was lost. Start it, and run the sweep again.") from None
    for address, fault in answers.items():
        if fault:
            raise InputError(f"the worker at {address} {fault}.")


class Pool:
    """Runs the tasks of one sweep, which holds its store with `claim`."""

    def __init__(
        self, client: Client | None, workers: int, helpers: int, claim: Claim, task_bytes: int
    ) -> None:
        """`workers` is the number of threads, where there is no client.

        A task may use `helpers` threads, and up to `task_bytes` of memory.
        """
        self.workers, self.helpers, self.task_bytes = workers, helpers, task_bytes
        self.client, self.location, self.token = client, claim.location, claim.token
        self.task = _make_task()
        self.executor: Executor
        if client is None:
            self.executor = ThreadPoolExecutor(workers)
        else:
            self.executor = client.get_executor(pure=False)

    def threads(self) -> int:
        """How many tasks can run at once, just now."""
        if self.client is None:
            return self.workers
        try:
            return sum(self.client.nthreads().values())
        except Exception:  # a closed client fails in many ways
            raise self._stopped("the scheduler was lost") from None

    def pauses(self) -> str:
        """A sentence if workers are paused, which Dask does when they are short of memory."""
        if self.client is None:
            return ""
        try:
            states = self.client.run_on_scheduler(
                lambda dask_scheduler: [
                    worker.status.name for worker in dask_scheduler.workers.values()
                ]
            )
        except Exception:  # `threads` finds out whether the scheduler is lost
            return ""
        if "paused" not in states:
            return ""
        return (
            f"{states.count('paused')} of {len(states)} workers are paused, as they are short of "
            f"memory. {self._on_limits()}."
        )

    def _on_limits(self) -> str:
        return f"Give each at least {_limit_for(self.task_bytes, 1)} a thread (--memory-limit)"

    def submit(self, task: Task) -> Future[Any]:
        """A task travels as plain lists, and the worker reads the rest from the store."""
        part, rows = task.part, task.rows
        labels = [column.tolist() for column in part.runs.take(rows)]
        shared = task.ticket, self.helpers, part.location.url
        job: tuple[Any, ...] = "check_rows", *shared, labels
        if not task.finer:
            job = "fill_blocks", *shared, rows, labels, part.wanted[rows].tolist()
        return self.executor.submit(self.task, self.location.url, self.token, *job)

    def result(self, future: Future[Any]) -> Any:
        """What the task returned. A fault becomes an error with a way out."""
        try:
            outcome = future.result()
        except CancelledError:
            raise self._stopped("the scheduler was lost") from None
        except OSError as error:
            raise self._stopped(f"writing failed: {error.strerror or error}") from None
        except Exception as error:  # from a worker, which may be anywhere
            if isinstance(error, InputError):
                raise
            if type(error).__name__ == "KilledWorker":
                cause = f"workers died on one task, perhaps short of memory. {self._on_limits()}"
                raise self._stopped(cause) from None
            raise self._stopped(f"a task ended in {type(error).__name__}: {error}") from error
        if isinstance(outcome, str):
            raise InputError(f"a worker {outcome}.")
        return outcome

    def close(self, futures: set[Future[Any]]) -> None:
        """Drop the tasks that have not started. Threads are waited for."""
        if self.client is None:
            self.executor.shutdown(cancel_futures=True)
        elif futures and self.client.status == "running":
            self.executor.shutdown(wait=False)

    def _stopped(self, cause: str) -> SweepError:
        return SweepError(
            f"{without_secrets(cause).rstrip('.')}. The finished runs are safe in "
            f"{self.location.name}: mend that, and run the same sweep again."
        )


@contextmanager
def connect(address: str) -> Iterator[Client]:
    """A client of the scheduler at this address."""
    from distributed import Client

    try:
        client = Client(
            address, timeout=os.environ.get("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", 4)
        )
    except (OSError, ValueError, TypeError):
        raise InputError(
            f"scheduler: no answer from {without_secrets(address)}. "
            "Check that `dask scheduler` runs there, and write it as tcp://host:port."
        ) from None
    try:
        yield client
    finally:
        client.close(timeout=2)


# After so long without a result, the workers are asked whether they are paused.
_PATIENCE_SECONDS = 3.0


class Dispatcher:
    """Two tasks are kept ready for each thread, so the scheduler's graph is small at any size."""

    def __init__(self, tasks: Tasks, pool: Pool, progress: Progress) -> None:
        self.tasks, self.pool, self.progress = tasks, pool, progress
        self.forecast = Forecast(tasks.total_seconds)
        self.running: dict[Future[Any], Task] = {}
        self.checked: dict[Part, list[Record]] = defaultdict(list)  # again, at dx / 2
        self.done = self.repaired = 0
        self.last_notice, self.last_result = "", time.monotonic()

    def finish(self, wanted: int) -> None:
        """Go on until all tasks are done. They hold so many runs that were asked for."""
        tasks, pool, progress = self.tasks, self.pool, self.progress
        again = sum(len(task.rows) for task in tasks.checks)
        with (
            progress.counting(wanted) as count,
            listening(pool.token, pool.client if progress.shown else None) as shares,
        ):
            while True:
                threads = pool.threads()
                self._explain_waiting(threads)
                while len(self.running) < max(2 * threads, 1) and (task := tasks.take(threads)):
                    self.running[pool.submit(task)] = task
                if not self.running:
                    break
                if again and self.done == wanted:
                    progress.say(f"Checking the mesh: {again:,} runs again, at dx / 2.")
                    again = 0
                for future in wait(self.running, timeout=1, return_when=FIRST_COMPLETED).done:
                    self._collect(future)
                runs, seconds = self._under_way(shares)
                if wanted and (self.done or seconds):
                    left = self.forecast.seconds_left(threads, seconds)
                    count(min(self.done + runs, wanted), left)
        if self.repaired:
            progress.say(f"Recomputed {self.repaired:,} runs whose chunks were damaged.")

    def _explain_waiting(self, threads: int) -> None:
        notice = "" if threads else "The scheduler has no workers. Waiting for one to join."
        if threads and time.monotonic() > self.last_result + _PATIENCE_SECONDS:
            notice = self.pool.pauses()
        if notice and notice != self.last_notice:
            self.progress.alert(notice)
        self.last_notice = notice

    def _collect(self, future: Future[Any]) -> None:
        (*result, seconds), task = self.pool.result(future), self.running.pop(future)
        if task.finer:
            self.checked[task.part] += result[0]
        else:
            self.done, self.repaired = self.done + result[0], self.repaired + result[1]
        self.forecast.add(task.seconds, seconds)
        self.last_result = time.monotonic()

    def _under_way(self, shares: dict[int, float]) -> tuple[float, float]:
        """How much the running tasks have done: in runs, and in what that was expected to cost."""
        begun = [(task, min(shares.get(task.ticket, 0.0), 0.99)) for task in self.running.values()]
        runs = sum(share for task, share in begun if not task.finer)
        return runs, sum(share * task.seconds for task, share in begun)
