"""The driver for bars: a batch goes through a back end's lanes, and long bars through windows."""

from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from gbensemble.equations.base import Checkpoint
from gbensemble.equations.orientation_field import control, driver
from gbensemble.equations.orientation_field.bar import long_bars
from gbensemble.equations.orientation_field.bar.graded import Graded
from gbensemble.equations.orientation_field.driver import Stepper

# On a graded mesh the first step is so many times forward Euler's. See `iteration.begin_step`.
_GRADED_START = 16


class Solver(driver.Solver):
    def stepper(self, runs: int, nodes: int) -> Stepper:
        """Lanes for so many runs. Only the back end that is used is imported."""
        steppers = import_module(
            f"gbensemble.equations.orientation_field.bar.{self.backend}_backend"
        ).STEPPERS
        stepper: Stepper = steppers[self.method](self.density, self.rules, runs, nodes)
        return Graded(stepper, runs, nodes) if self.rules.grading else stepper

    def compile(self) -> None:
        for runs in (1, 2):
            stepper = self.stepper(runs, 3)
            stepper.load(0, np.zeros(3))
            stepper.clocks[0] = self._new_clock(1.0)
            stepper.clocks[0]["target"], stepper.clocks[0]["running"] = 1e-30, 1
            stepper.measure(0)
            stepper.advance()

    def _first_step(self, alpha: float) -> float:
        stable = control.explicit_step(alpha, 0.0, self.rules.dx)
        if self.method == "implicit" and alpha > 0:
            return min(stable * (_GRADED_START if self.rules.grading else 1), float(self.times[-1]))
        return min(stable / 100, 1e-7)

    def _solve(self, batch: list[driver.Run], out: dict[str, Any], checkpoint: Checkpoint) -> None:
        nodes = self.space.finer(self.refine).nodes
        if self.method == "implicit" and nodes - 1 >= long_bars.LONG:
            tighter = replace(self, rules=long_bars.window_rules(self.rules))
            in_windows = long_bars.LongBars(
                self.density, self.rules, len(batch), nodes, tighter.stepper, lambda: checkpoint(0)
            )
            batch = self._drive(in_windows, batch, out, checkpoint)
            del in_windows  # its work arrays are large
        if batch:
            self._drive(self.stepper(len(batch), nodes), batch, out, checkpoint)
