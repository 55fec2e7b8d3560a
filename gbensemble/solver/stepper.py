"""What a back end offers, and how its lanes are kept busy."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gbensemble.model.space import Profile

Job = TypeVar("Job")


class Measures(NamedTuple):
    """What is kept of a profile at each snapshot, under the names of the dataset's variables."""

    energy: float
    grain_count: int
    grain_share: float


class Stepper(ABC):
    """Some lanes, each with a profile and a clock."""

    clocks: Any

    @abstractmethod
    def load(self, lane: int, profile: Profile, /) -> None: ...

    @abstractmethod
    def read(self, lane: int) -> Profile: ...

    def read_every(self, lane: int, step: int) -> Profile:
        """θ at every so many nodes."""
        theta = self.read(lane)
        return theta[(slice(None, None, step),) * theta.ndim]

    @abstractmethod
    def measure(self, lane: int) -> Measures: ...

    @abstractmethod
    def advance(self) -> None:
        """Step the running lanes for a moment, and no further than their targets."""


def work_through(
    stepper: Stepper,
    jobs: Sequence[Job],
    begin: Callable[[int, Job], None],
    goes_on: Callable[[int, Job], bool],
    checkpoint: Callable[[], None],
) -> None:
    """Give each job a lane as one comes free, the last job first, and advance until all are done.

    `begin` loads a job into a lane. `goes_on` is asked whenever a lane is not running, and either
    sets it running again or says that its job is done.
    """
    waiting, free = list(jobs), list(range(stepper.clocks.size))
    busy: dict[int, Job] = {}
    while waiting or busy:
        while waiting and free:
            lane = free.pop()
            busy[lane] = waiting.pop()
            begin(lane, busy[lane])
        for lane in np.flatnonzero(stepper.clocks["running"] == 0).tolist():
            if lane in busy and not goes_on(lane, busy[lane]):
                del busy[lane]
                free.append(lane)
        checkpoint()
        if busy and not (waiting and free):
            stepper.advance()
