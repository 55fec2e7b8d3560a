"""Takes a batch of runs through their snapshots, in the lanes of either back end."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gbensemble.arguments import Array
from gbensemble.energy.density import EnergyDensity
from gbensemble.equations.orientation_field import control
from gbensemble.equations.orientation_field.control import (
    CLOCK,
    FAILED,
    PENDING,
    REACHED_END,
    Clock,
    Rules,
)
from gbensemble.equations.orientation_field.grain_rule import USUAL_RULE
from gbensemble.equations.orientation_field.space import Profile, Space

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


# Called several times a second, and may raise. It gets the share that is done of a lone run.
Checkpoint = Callable[[float], None]


@dataclass
class Run:
    """A run on its way: its row of the results, where it was left, and the snapshot that is due."""

    row: int
    theta: Profile
    clock: Clock
    due: int = 0


@dataclass(frozen=True)
class Solver(ABC):
    density: EnergyDensity
    rules: Rules
    times: Array  # from 0 to t_end
    space: Space  # on which θ is given and kept
    method: str
    backend: str
    refine: int  # the solver's mesh is so many times as fine
    threads: int = 1  # that one run may use
    counts_stored: bool = False  # whether grains are counted on `space`, and not the solver's mesh

    @abstractmethod
    def compile(self) -> None:
        """Put every kernel that a batch may need into the disk cache."""

    @abstractmethod
    def _first_step(self, alpha: float) -> float: ...

    @abstractmethod
    def _solve(self, batch: list[Run], out: dict[str, Any], checkpoint: Checkpoint) -> None: ...

    def solve(
        self,
        starts: Sequence[Profile] | Array,
        alphas: Array,
        runs: Sequence[int],
        out: dict[str, Any],
        checkpoint: Checkpoint = lambda share: None,
    ) -> int:
        """Solve the rows `runs` of `starts` and `alphas` into the same rows of the arrays in `out`.

        `out` holds the dataset's variables by name, with or without "theta". Returns the number of
        steps tried.
        """
        # The longest runs go first, which leaves fewer lanes idle at the end. They are those of
        # large α with cusps, and of small α without.
        rows = sorted(runs, key=lambda row: alphas[row], reverse=not self.density.cusped)
        batch = [Run(row, starts[row], self._new_clock(alphas[row])) for row in rows]
        with np.errstate(all="ignore"):  # an overflow ends as a failed run
            self._solve(batch, out, checkpoint)
        return sum(int(run.clock["attempts"]) for run in batch)

    def _drive(
        self,
        stepper: Stepper,
        runs: list[Run],
        out: dict[str, Any],
        checkpoint: Checkpoint,
    ) -> list[Run]:
        """Take runs to their ends. Returns those that the stepper hands back on the way."""
        handed_back = []

        def begin(lane: int, run: Run) -> None:
            fresh = self.refine > 1 and run.theta.shape == self.space.shape
            stepper.load(lane, self.space.refined(run.theta, self.refine) if fresh else run.theta)
            stepper.clocks[lane] = run.clock

        def goes_on(lane: int, run: Run) -> bool:
            clock = stepper.clocks[lane]
            if clock["status"] == PENDING and clock["t"] < clock["target"]:
                run.theta, run.clock = stepper.read(lane), clock.copy()
                run.clock["running"] = 1
                handed_back.append(run)
                return False
            if self._snapshot(stepper, lane, run.row, run.due, out):
                run.due += 1
                return True
            run.clock = clock.copy()
            return False

        def report() -> None:
            checkpoint(self._share_done(float(stepper.clocks["t"][0])) if len(runs) == 1 else 0.0)

        work_through(stepper, runs, begin, goes_on, report)
        return handed_back

    def _share_done(self, t: float) -> float:
        """Steps lengthen as time goes on, so the work is taken to grow as its root."""
        return math.sqrt(t / self.times[-1])

    def _variables(self, profile: Profile) -> dict[str, Any]:
        """What is kept of a profile, by the names of the variables."""
        return {"theta": profile}

    def _new_clock(self, alpha: float) -> Clock:
        clock = np.zeros(1, CLOCK)[0]
        clock["alpha"], clock["mesh_until"] = alpha, math.inf
        clock["h"] = self._first_step(alpha)
        if self.method == "explicit":
            clock["h_min"] = 1e-15 * min(self.times[-1], 1.0)
        else:
            clock["h_min"] = max(1e-12 * clock["h"], 1e-100)
        return clock

    def _snapshot(
        self, stepper: Stepper, lane: int, run: int, due: int, out: dict[str, Any]
    ) -> bool:
        """Write down a lane that has stopped running, and restart it if its run goes on."""
        clock, measures = stepper.clocks[lane], stepper.measure(lane)
        stored = stepper.read_every(lane, self.refine)
        profiles = self._variables(stored)
        if self.counts_stored and self.refine > 1:
            measures = Measures(measures.energy, *self.space.count(stored, USUAL_RULE))
        if not np.isfinite(measures.energy) and clock["status"] != FAILED:
            clock["status"], clock["failure"] = FAILED, control.STALLED
        if clock["status"] == PENDING and due == self.times.size - 1:
            clock["status"] = REACHED_END

        # A run that has stopped holds its final state from here on. A failed one holds nothing.
        failed, going = clock["status"] == FAILED, clock["status"] == PENDING
        when = due if going else slice(0 if failed else due, None)
        for name, value in (profiles | measures._asdict()).items():
            if name in out:
                out[name][run, when] = np.nan if failed else value
        if going:
            clock["target"], clock["running"] = self.times[due + 1], 1
            return True
        for name, value in profiles.items():
            out[f"{name}_final"][run] = np.nan if failed else value
        out["t_final"][run] = np.nan if failed else clock["t"]
        for name in ("steps", "failure", "status"):
            out[name][run] = clock[name]
        return False
