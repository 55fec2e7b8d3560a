"""Takes a batch of runs through their snapshots, on either back end."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np

from gbensemble.model import Array
from gbensemble.model.density import EnergyDensity
from gbensemble.model.starts import refined
from gbensemble.solver import control
from gbensemble.solver.bar import long_bars
from gbensemble.solver.control import CLOCK, FAILED, PENDING, REACHED_END, Clock, Rules
from gbensemble.solver.stepper import Stepper, work_through


@dataclass
class _Run:
    """A run on its way: its row of the results, where it was left, and the snapshot that is due."""

    row: int
    theta: Array
    clock: Clock
    due: int = 0


@dataclass(frozen=True)
class Solver:
    density: EnergyDensity
    rules: Rules
    times: Array  # from 0 to t_end
    method: str = "rosenbrock"
    backend: str = "numba"
    refine: int = 1  # profiles are given and kept on a mesh so many times as coarse as `rules.dx`

    def stepper(self, runs: int, nodes: int) -> Stepper:
        """Lanes for so many runs. Only the back end that is used is imported."""
        steppers = import_module(f"gbensemble.solver.bar.{self.backend}_backend").STEPPERS
        stepper: Stepper = steppers[self.method](self.density, self.rules, runs, nodes)
        return stepper

    def compile(self) -> None:
        """Put every kernel that a batch may need into the disk cache."""
        for runs in (1, 2):
            stepper: Any = self.stepper(runs, 3)
            stepper.load(0, np.zeros(3))
            stepper.measure(np.zeros(3), 1.0)
            if self.backend == "numba":
                stepper.budget = 0  # no lane is running, so none would end the call
                stepper.advance()

    def solve(
        self,
        starts: Array,
        alphas: Array,
        runs: Sequence[int],
        out: dict[str, Any],
        checkpoint: Callable[[], None] = lambda: None,
    ) -> int:
        """Solve the rows `runs` of `starts` and `alphas` into the same rows of the arrays in `out`.

        `out` holds the dataset's variables by name, with or without "theta". `checkpoint` is called
        several times a second, and may raise. Returns the number of steps tried.
        """
        nodes = (starts.shape[1] - 1) * self.refine + 1
        # The longest runs go first, which leaves fewer lanes idle at the end. They are those of
        # large α with cusps, and of small α without.
        rows = sorted(runs, key=lambda row: alphas[row], reverse=not self.density.cusped)
        batch = unfinished = [_Run(row, starts[row], self._new_clock(alphas[row])) for row in rows]
        with np.errstate(all="ignore"):  # an overflow ends as a failed run
            if self.method == "implicit" and nodes - 1 >= long_bars.LONG:
                tighter = replace(self, rules=long_bars.window_rules(self.rules))
                in_windows = long_bars.LongBars(
                    self.density, self.rules, len(batch), nodes, tighter.stepper, checkpoint
                )
                unfinished = self._drive(in_windows, nodes, batch, out, checkpoint)
                del in_windows  # its work arrays are large
            if unfinished:
                self._drive(
                    self.stepper(len(unfinished), nodes), nodes, unfinished, out, checkpoint
                )
        return sum(int(run.clock["attempts"]) for run in batch)

    def _drive(
        self,
        stepper: Stepper,
        nodes: int,
        runs: list[_Run],
        out: dict[str, Any],
        checkpoint: Callable[[], None],
    ) -> list[_Run]:
        """Take runs to their ends. Returns those that the stepper hands back on the way."""
        handed_back = []

        def begin(lane: int, run: _Run) -> None:
            fresh = run.theta.size < nodes
            stepper.load(lane, refined(run.theta, self.refine) if fresh else run.theta)
            stepper.clocks[lane] = run.clock

        def goes_on(lane: int, run: _Run) -> bool:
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

        work_through(stepper, runs, begin, goes_on, checkpoint)
        return handed_back

    def _new_clock(self, alpha: float) -> Clock:
        clock = np.zeros(1, CLOCK)[0]
        clock["alpha"] = alpha
        stable = control.explicit_step(alpha, 0.0, self.rules.dx)
        if self.method == "implicit" and alpha > 0:
            clock["h"] = min(stable, self.times[-1])
        else:
            clock["h"] = min(stable / 100, 1e-7)
        if self.method == "explicit":
            clock["h_min"] = 1e-15 * min(self.times[-1], 1.0)
        else:
            clock["h_min"] = max(1e-12 * clock["h"], 1e-100)
        return clock

    def _snapshot(
        self, stepper: Stepper, lane: int, run: int, due: int, out: dict[str, Any]
    ) -> bool:
        """Write down a lane that has stopped running, and restart it if its run goes on."""
        clock, theta = stepper.clocks[lane], stepper.read(lane)
        measures = stepper.measure(theta, float(clock["alpha"]))
        theta = theta[:: self.refine]
        if not np.isfinite(measures.energy) and clock["status"] != FAILED:
            clock["status"], clock["failure"] = FAILED, control.STALLED
        if clock["status"] == PENDING and due == self.times.size - 1:
            clock["status"] = REACHED_END

        # A run that has stopped holds its final state from here on. A failed one holds nothing.
        failed, going = clock["status"] == FAILED, clock["status"] == PENDING
        when = due if going else slice(0 if failed else due, None)
        for name, value in {"theta": theta, **measures._asdict()}.items():
            if name in out:
                out[name][run, when] = np.nan if failed else value
        if going:
            clock["target"], clock["running"] = self.times[due + 1], 1
            return True
        out["theta_final"][run] = np.nan if failed else theta
        out["t_final"][run] = np.nan if failed else clock["t"]
        for name in ("steps", "failure", "status"):
            out[name][run] = clock[name]
        return False
