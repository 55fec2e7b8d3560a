"""The driver for the phase field, which takes one run at a time in equal steps."""

import math
from dataclasses import replace
from itertools import count
from typing import Any, cast

import numpy as np

from gbensemble.model import Array
from gbensemble.model.phase_field import DRAG, ENERGY_FACTOR, BoundaryEnergy
from gbensemble.model.plane import Plane
from gbensemble.model.polycrystal import Polycrystal
from gbensemble.solver import driver
from gbensemble.solver.control import CLOCK, EQUILIBRIUM
from gbensemble.solver.phase_field import numba_backend, numpy_backend
from gbensemble.solver.stepper import Measures, Stepper

_PLACES = 16  # the grains that a tile has room for at first
# More steps at once reuse the cache better, and fewer take a grain off its lists sooner.
_STEPS_AT_ONCE = 32


class _Stepper(Stepper):
    """One lane."""

    def __init__(self, energy: BoundaryEnergy, plane: Plane, backend: str, places: int) -> None:
        self.energy, self.plane, self.backend, self.places = energy, plane, backend, places
        self.clocks = np.zeros(1, CLOCK)
        self.surveyed: tuple[Polycrystal, Array] | None = None  # since the last step
        self.steps_a_call = _STEPS_AT_ONCE if backend == "numba" else 1

    def load(self, lane: int, start: Polycrystal) -> None:
        self.start, given = start, (start, self.energy, self.plane.periodic)
        self.field: numba_backend.Field | numpy_backend.Field
        if self.backend == "numba":
            self.field = numba_backend.Field(*given, self.places)
        else:
            self.field = numpy_backend.Field(*given)

    def _survey(self) -> tuple[Polycrystal, Array]:
        if self.surveyed is None:
            ids, densities = self.field.survey()
            self.surveyed = replace(self.start, grain=ids), densities
        return self.surveyed

    def read(self, lane: int) -> Polycrystal:
        return self._survey()[0]

    def measure(self, lane: int) -> Measures:
        grains, densities = self._survey()
        total = self.plane.mean(densities) * math.prod(self.plane.cells)
        return Measures(ENERGY_FACTOR * self.plane.dx * total, grains.ids.size, 1.0)

    def advance(self) -> None:
        clock, dx, self.surveyed = self.clocks[0], self.plane.dx, None
        time_left = clock["target"] - clock["t"]
        steps_left = math.ceil(time_left / self.energy.longest_step(dx) * (1 - 1e-12))
        step, steps = time_left / steps_left, min(steps_left, self.steps_a_call)
        has_boundary = self.field.advance(step / (DRAG * dx**2), steps)
        clock["t"] = clock["target"] if steps == steps_left else clock["t"] + steps * step
        clock["steps"] = clock["attempts"] = clock["steps"] + steps
        if not has_boundary:
            clock["status"] = EQUILIBRIUM
        clock["running"] = has_boundary and steps < steps_left


class Solver(driver.Solver):
    def compile(self) -> None:
        if self.backend == "numba":
            start = Polycrystal(np.ones((4, 4), np.int32), np.zeros(1))
            field = numba_backend.Field(start, self._energy, False, _PLACES)
            field.advance(0.0, 1)
            field.survey()

    @property
    def _energy(self) -> BoundaryEnergy:
        return BoundaryEnergy(self.density, self.rules.least_energy)

    def _first_step(self, alpha: float) -> float:
        return 0.0  # the stepper needs none

    def _share_done(self, t: float) -> float:
        """A step gets a little cheaper as boundaries go."""
        return float((t / self.times[-1]) ** 0.75)

    def _profiles(self, stepper: Stepper, lane: int) -> dict[str, Any]:
        grains = cast(Polycrystal, stepper.read(lane))
        ids = grains.grain[:: self.refine, :: self.refine]
        return {"grain": ids} | ({} if grains.symmetry else {"theta": grains.orientations[ids - 1]})

    def _solve(
        self, batch: list[driver.Run], out: dict[str, Any], checkpoint: driver.Checkpoint
    ) -> None:
        plane = cast(Plane, self.space.finer(self.refine))
        for run in batch:
            for doublings in count():
                stepper = _Stepper(self._energy, plane, self.backend, _PLACES << doublings)
                try:
                    self._drive(stepper, [run], out, checkpoint)
                    break
                except numba_backend.ListIsFull:
                    run.due = 0  # it begins again with more room, and comes to the same bits
