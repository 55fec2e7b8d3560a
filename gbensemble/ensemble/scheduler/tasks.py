"""Cuts a plan into tasks, by their expected cost.

A task is some blocks of one store. Large tasks keep the SIMD lanes full, and small ones keep all
workers busy to the end. So each task takes a share of the work that is left: they start large, and
shrink to single blocks.
"""

from collections import deque
from itertools import count
from typing import NamedTuple

import numpy as np

from gbensemble.energy.names import in_order
from gbensemble.ensemble.mesh_check import finer_seconds
from gbensemble.ensemble.plan.part import Part
from gbensemble.ensemble.plan.whole import Plan
from gbensemble.store.layout import runs_in_memory
from gbensemble.study.study import expected_seconds

# A task takes at most 1 / (this × threads) of the work that is left.
_TASKS_A_THREAD = 2
# These bound what a kill can cost, and how long the progress bar stands still.
_MOST_SECONDS, _MOST_RUNS = 15.0, 128
# Reading and writing a block, whether or not there is anything to compute.
_BLOCK_SECONDS = 0.002


class _Block(NamedTuple):
    first: int
    alpha: float
    seconds: float


class Task(NamedTuple):
    part: Part
    rows: list[int]  # whole blocks, in rising order
    seconds: float
    finer: bool = False  # then the rows are any, and are done again at dx / 2
    ticket: int = 0  # tells it from the others of its sweep


class Tasks:
    """The work of a plan that has not been handed out yet."""

    def __init__(self, plan: Plan, mesh_check: bool = False) -> None:
        queues = [(part, _queues(part)) for part in plan.parts]
        dearest_last = sorted(queues, key=lambda entry: sum(map(_seconds, entry[1])))
        self._waiting = [(part, blocks) for part, blocks in dearest_last if blocks]
        self.seconds = sum(_seconds(queue) for _, blocks in queues for queue in blocks)
        self.blocks = sum(len(queue) for _, blocks in queues for queue in blocks)
        checks = [
            Task(part, rows, finer_seconds(part.study, part.runs.take(rows)), finer=True)
            for part in (plan.parts if mesh_check else ())
            for rows in part.unchecked
        ]
        self.checks = sorted(checks, key=lambda task: task.seconds)
        self.total_seconds = self.seconds + sum(task.seconds for task in checks)
        # The checks come last and are small, so the tasks before them need not shrink as far.
        self._padding = min(self.total_seconds - self.seconds, self.seconds / 8)
        self._tickets = count()

    def take(self, threads: int) -> Task | None:
        """The next task: α by α from the top, so that pairs are complete early. Checks go last."""
        task = self._next(threads)
        return task and task._replace(ticket=next(self._tickets))

    def _next(self, threads: int) -> Task | None:
        if not self._waiting:
            return self.checks.pop() if self.checks else None
        part, queues = self._waiting[-1]
        queue = max(queues, key=lambda blocks: blocks[0].alpha)
        size = part.chunks["status"][0]
        left = self.seconds + self._padding
        budget = min(left / (_TASKS_A_THREAD * max(threads, 1)), _MOST_SECONDS)
        most_blocks = min(_MOST_RUNS, runs_in_memory(part.study)) // size

        taken = deque([queue.popleft()])
        while queue and len(taken) < most_blocks and _seconds(taken) + queue[0].seconds <= budget:
            taken.append(queue.popleft())
        if not queue:
            queues.remove(queue)
        if not queues:
            self._waiting.pop()
        self.seconds -= _seconds(taken)
        firsts = sorted(block.first for block in taken)
        rows = [
            row for first in firsts for row in range(first, min(first + size, part.wanted.size))
        ]
        return Task(part, rows, _seconds(taken))


def _seconds(blocks: deque[_Block]) -> float:
    return sum(block.seconds for block in blocks)


def _queues(part: Part) -> list[deque[_Block]]:
    """The blocks with work in them, from large α to small: a queue for each model."""
    firsts = np.arange(0, part.wanted.size, part.chunks["status"][0])
    costs = np.where(part.wanted, expected_seconds(part.study, part.runs), 0.0)
    seconds = np.add.reduceat(costs, firsts) + _BLOCK_SECONDS
    busy = np.add.reduceat(part.wanted | (part.finished & part.check), firsts) > 0
    queues = []
    for model in reversed(in_order(part.runs.model[firsts])):
        its_blocks = busy & (part.runs.model[firsts] == model)
        columns = firsts[its_blocks], part.runs.alpha[firsts[its_blocks]], seconds[its_blocks]
        blocks = map(_Block, *(column.tolist() for column in columns))
        queues.append(deque(sorted(blocks, key=lambda block: -block.alpha)))
    return [queue for queue in queues if queue]
