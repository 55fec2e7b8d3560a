"""Takes a batch of runs through their snapshots, in the lanes of either back end."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gbensemble.arguments import Array
from gbensemble.energy.density import EnergyDensity
from gbensemble.equations.base import Checkpoint
from gbensemble.equations.orientation_field.control import CLOCK, Clock, Rules
from gbensemble.equations.orientation_field.grains import grains_of
from gbensemble.equations.variables import FAILED, PENDING, REACHED_END, STALLED
from gbensemble.grid import Grid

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
    def load(self, lane: int, profile: Array, /) -> None: ...

    @abstractmethod
    def read(self, lane: int) -> Array: ...

    def read_every(self, lane: int, step: int) -> Array:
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


@dataclass
class Run:
    """A run on its way: its row of the results, where it was left, and the snapshot that is due."""

    row: int
    theta: Array
    clock: Clock
    due: int = 0


@dataclass(frozen=True)
class Solver(ABC):
    density: EnergyDensity
    rules: Rules
    times: Array  # from 0 to t_end
    space: Grid  # on which θ is given and kept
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
        starts: Sequence[Array] | Array,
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
        self, stepper: Stepper, runs: list[Run], out: dict[str, Any], checkpoint: Checkpoint
    ) -> list[Run]:
        """Take runs to their ends. Returns those that the stepper hands back on the way."""
        handed_back = []

        def begin(lane: int, run: Run) -> None:
            fresh = self.refine > 1 and run.theta.shape == self.space.shape
            stepper.load(lane, refined(self.space, run.theta, self.refine) if fresh else run.theta)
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
            # Steps lengthen as time goes on, so the work is taken to grow as its root.
            done = math.sqrt(stepper.clocks["t"][0] / self.times[-1])
            checkpoint(done if len(runs) == 1 else 0.0)

        work_through(stepper, runs, begin, goes_on, report)
        return handed_back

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
        if self.counts_stored and self.refine > 1:
            grains = grains_of(self.space, stored)
            measures = Measures(measures.energy, grains.count, grains.share)
        if not np.isfinite(measures.energy) and clock["status"] != FAILED:
            clock["status"], clock["failure"] = FAILED, STALLED
        if clock["status"] == PENDING and due == self.times.size - 1:
            clock["status"] = REACHED_END

        # A run that has stopped holds its final state from here on. A failed one holds nothing.
        failed, going = clock["status"] == FAILED, clock["status"] == PENDING
        when = due if going else slice(0 if failed else due, None)
        for name, value in {"theta": stored, **measures._asdict()}.items():
            if name in out:
                out[name][run, when] = np.nan if failed else value
        if going:
            clock["target"], clock["running"] = self.times[due + 1], 1
            return True
        out["theta_final"][run] = np.nan if failed else stored
        out["t_final"][run] = np.nan if failed else clock["t"]
        for name in ("steps", "failure", "status"):
            out[name][run] = clock[name]
        return False


def refined(grid: Grid, theta: Array, refine: int) -> Array:
    """θ on a grid so many times finer, straight between its own nodes."""
    for axis in range(theta.ndim):
        closed = np.append(theta, theta.take([0], axis), axis) if grid.periodic else theta
        theta = np.apply_along_axis(_refined_line, axis, closed, refine)
        theta = np.delete(theta, -1, axis) if grid.periodic else theta
    return theta


def _refined_line(theta: Array, refine: int) -> Array:
    between = theta[:-1, None] + np.diff(theta)[:, None] * (np.arange(refine) / refine)
    return np.append(between, theta[-1])
