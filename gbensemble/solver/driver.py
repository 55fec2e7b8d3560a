"""Takes a batch of runs through their snapshots, on either back end."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Protocol

import numpy as np

from gbensemble.model import Array
from gbensemble.model.density import EnergyDensity
from gbensemble.solver import control
from gbensemble.solver.control import FAILED, PENDING, REACHED_END, Rules


class Stepper(Protocol):
    """A back end: some lanes, each with a profile and a clock."""

    clocks: Any

    def load(self, lane: int, theta: Array) -> None: ...

    def read(self, lane: int) -> Array: ...

    def measure(self, theta: Array, alpha: float) -> tuple[float, int]:
        """F and the number of grains."""

    def advance(self) -> None:
        """Step the running lanes for a moment, and no further than their targets."""


@dataclass(frozen=True)
class Solver:
    density: EnergyDensity
    rules: Rules
    times: Array  # from 0 to t_end
    method: str = "rosenbrock"
    backend: str = "numba"

    def stepper(self, runs: int, nodes: int) -> Stepper:
        """Lanes for so many runs. Only the back end that is used is imported."""
        steppers = import_module(f"gbensemble.solver.{self.backend}_backend").STEPPERS
        stepper: Stepper = steppers[self.method](self.density, self.rules, runs, nodes)
        return stepper

    def compile(self) -> None:
        """Put every kernel that a batch may need into the disk cache."""
        for runs in (1, 2):
            stepper = self.stepper(runs, 3)
            stepper.load(0, np.zeros(3))
            stepper.measure(np.zeros(3), 1.0)
            if self.backend == "numba":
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
        stepper = self.stepper(len(runs), starts.shape[1])
        clocks = stepper.clocks
        # The longest runs go first, which leaves fewer lanes idle at the end. They are those of
        # large α for CED, and of small α for SED.
        waiting = sorted(runs, key=lambda run: alphas[run], reverse=self.density.model == "sed")
        free = list(range(clocks.size))
        busy: dict[int, tuple[int, int]] = {}  # lane → its run, and the snapshot that is due
        attempts = 0
        with np.errstate(all="ignore"):  # an overflow ends as a failed run
            while waiting or busy:
                while waiting and free:
                    lane, run = free.pop(), waiting.pop()
                    stepper.load(lane, starts[run])
                    self._wind(clocks, lane, alphas[run])
                    busy[lane] = run, 0
                for lane in np.flatnonzero(clocks["running"] == 0).tolist():
                    if lane not in busy:
                        continue
                    run, due = busy.pop(lane)
                    if self._snapshot(stepper, lane, run, due, out):
                        busy[lane] = run, due + 1
                    else:
                        attempts += int(clocks["attempts"][lane])
                        free.append(lane)
                checkpoint()
                if busy and not (waiting and free):
                    stepper.advance()
        return attempts

    def _wind(self, clocks: Any, lane: int, alpha: float) -> None:
        clocks[lane] = 0
        clock = clocks[lane]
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

    def _snapshot(
        self, stepper: Stepper, lane: int, run: int, due: int, out: dict[str, Any]
    ) -> bool:
        """Write down a lane that has stopped running, and restart it if its run goes on."""
        clock, theta = stepper.clocks[lane], stepper.read(lane)
        energy, grains = stepper.measure(theta, float(clock["alpha"]))
        if not np.isfinite(energy) and clock["status"] != FAILED:
            clock["status"], clock["failure"] = FAILED, control.STALLED
        if clock["status"] == PENDING and due == self.times.size - 1:
            clock["status"] = REACHED_END

        # A run that has stopped holds its final state from here on. A failed one holds nothing.
        failed, going = clock["status"] == FAILED, clock["status"] == PENDING
        when = due if going else slice(0 if failed else due, None)
        for name, value in (("theta", theta), ("energy", energy), ("grain_count", grains)):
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
