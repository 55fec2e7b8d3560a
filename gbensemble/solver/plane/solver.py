"""The driver for planes, which are solved one at a time."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from gbensemble.model.plane import Plane
from gbensemble.solver import driver
from gbensemble.solver.plane.bdf2 import PlaneStepper


class Solver(driver.Solver):
    def compile(self) -> None:
        small = replace(self, space=Plane((3, 3), self.space.dx), times=np.array([0, 1e-9]))
        ends = ("theta_final", "t_final", "steps", "failure", "status")
        small.solve(np.zeros((1, 4, 4)), np.ones(1), [0], {name: [None] for name in ends})

    def _first_step(self, alpha: float) -> float:
        """Short beside the times in which φ forms a boundary, and in which α smooths one."""
        time = min(alpha / self.density.strength**2, 0.2 / alpha)
        return 5e-5 * time * self.rules.step_tolerance / 1e-3

    def _solve(
        self, batch: list[driver.Run], out: dict[str, Any], checkpoint: driver.Checkpoint
    ) -> None:
        plane = cast(Plane, self.space.finer(self.refine))
        stepper = PlaneStepper(self.density, self.rules, plane, self.backend, self.threads)
        self._drive(stepper, batch, out, checkpoint)
