"""What a back end offers, and how its lanes are kept busy."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from gbensemble.model.space import Profile

Job = TypeVar("Job")


class Measures(NamedTuple):
    """What is kept of a profile at each snapshot, under the names of the dataset's variables."""

    energy: float
    grain_count: int
    grain_share: float


class Stepper(Protocol):
    """Some lanes, each with a profile and a clock."""

    clocks: Any

    def load(self, lane: int, profile: Profile, /) -> None: ...

    def read(self, lane: int) -> Profile: ...

    def measure(self, profile: Profile, alpha: float, /) -> Measures: ...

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
