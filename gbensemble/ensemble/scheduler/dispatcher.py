"""Keeps a pool busy with a sweep's tasks, and reports how far they are."""

import time
from collections import defaultdict
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from gbensemble.ensemble.plan.part import Part
from gbensemble.ensemble.scheduler import heartbeat
from gbensemble.ensemble.scheduler.progress import Forecast, Progress
from gbensemble.ensemble.scheduler.tasks import Task, Tasks
from gbensemble.ensemble.scheduler.workers import Pool
from gbensemble.store.mesh_check import Record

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
            heartbeat.listening(pool.token, pool.client if progress.shown else None) as shares,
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
