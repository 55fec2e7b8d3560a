"""The driver for the phase field, which takes one run at a time in equal steps."""

import math
from dataclasses import replace
from itertools import count
from typing import Any, cast

import numpy as np

from gbensemble.arguments import Array
from gbensemble.equations.orientation_field import driver
from gbensemble.equations.orientation_field.control import CLOCK, EQUILIBRIUM
from gbensemble.equations.orientation_field.driver import Measures, Stepper
from gbensemble.equations.orientation_field.grain_rule import USUAL_RULE
from gbensemble.equations.phase_field import numba_backend, numpy_backend
from gbensemble.equations.phase_field.grains import PolycrystalPlane
from gbensemble.equations.phase_field.model import DRAG, ENERGY_FACTOR, BoundaryEnergy
from gbensemble.microstructure.grains import Polycrystal

_PLACES = 16  # the grains that a tile has room for at first
# More steps at once reuse the cache better, and fewer take a grain off its lists sooner.
_STEPS_AT_ONCE = 32
# A run is at rest if no node has changed its grain, and F has hardly fallen, while t doubled. That
# must have been time enough for the cheapest boundary to sweep so many nodes, were it curved.
_NODES_TO_SWEEP, _LEAST_FALL = 100, 1e-6


class _Stepper(Stepper):
    """One lane."""

    def __init__(self, solver: "Solver", start: Polycrystal, places: int) -> None:
        self.plane = cast(PolycrystalPlane, solver.space.finer(solver.refine))
        self.backend, self.places, self.revised = solver.backend, places, solver.rules.revised
        self.energy = solver.boundary_energy(start)
        self.clocks = np.zeros(1, CLOCK)
        self.surveyed: tuple[Polycrystal, Array] | None = None  # since the last step
        self.steps_a_call = _STEPS_AT_ONCE if self.revised or self.backend == "numba" else 1
        self.next_rest_check = _NODES_TO_SWEEP * self.plane.dx**2 / self.energy.floor
        self.last_checked: tuple[Any, float] = None, math.inf  # the ids and F at that check

    def load(self, lane: int, start: Polycrystal) -> None:
        self.start, given = start, (start, self.energy, self.plane.periodic)
        self.field: numba_backend.Field | numpy_backend.Field
        if self.backend == "numba":
            self.field = numba_backend.Field(*given, self.places, self.revised)
        else:
            self.field = numpy_backend.Field(*given, self.revised)

    def _survey(self) -> tuple[Polycrystal, Array]:
        if self.surveyed is None:
            ids, densities = self.field.survey()
            self.surveyed = replace(self.start, grain=ids), densities
        return self.surveyed

    def read(self, lane: int) -> Polycrystal:
        return self._survey()[0]

    def read_every(self, lane: int, step: int) -> Polycrystal:
        grains = self.read(lane)
        return replace(grains, grain=grains.grain[::step, ::step])

    def measure(self, lane: int) -> Measures:
        return Measures(self._free_energy(), *self.plane.count(self.read(lane), USUAL_RULE))

    def _free_energy(self) -> float:
        total = self.plane.mean(self._survey()[1]) * math.prod(self.plane.cells)
        return ENERGY_FACTOR * self.plane.dx * total

    def advance(self) -> None:
        clock, dx, self.surveyed = self.clocks[0], self.plane.dx, None
        time_left = clock["target"] - clock["t"]
        steps_left = math.ceil(time_left / self.energy.longest_step(dx) * (1 - 1e-12))
        step, steps = time_left / steps_left, min(steps_left, self.steps_a_call)
        has_boundary = self.field.advance(step / (DRAG * dx**2), steps)
        clock["t"] = clock["target"] if steps == steps_left else clock["t"] + steps * step
        clock["steps"] = clock["attempts"] = clock["steps"] + steps
        goes_on = has_boundary and not (self.revised and self._has_come_to_rest(clock["t"]))
        if not goes_on:
            clock["status"] = EQUILIBRIUM
        clock["running"] = goes_on and steps < steps_left

    def _has_come_to_rest(self, t: float) -> bool:
        """Whether boundaries are left that no longer move, as flat ones."""
        if t < self.next_rest_check:
            return False
        earlier_ids, earlier_energy = self.last_checked
        ids, energy = self.last_checked = self.read(0).grain, self._free_energy()
        self.next_rest_check = 2 * t
        return np.array_equal(ids, earlier_ids) and earlier_energy - energy <= _LEAST_FALL * energy


class Solver(driver.Solver):
    def compile(self) -> None:
        if self.backend == "numba":
            start = Polycrystal(np.ones((4, 4), np.int32), np.zeros(1))
            field = numba_backend.Field(start, self.boundary_energy(start), False, _PLACES)
            field.advance(0.0, 1)
            field.survey()

    def boundary_energy(self, start: Polycrystal) -> BoundaryEnergy:
        cheaper_plane = self.rules.revised and start.symmetry is None
        return BoundaryEnergy(self.density, self.rules.least_energy, cheaper_plane)

    def _first_step(self, alpha: float) -> float:
        return 0.0  # the stepper needs none

    def _share_done(self, t: float) -> float:
        """A step gets a little cheaper as boundaries go."""
        return float((t / self.times[-1]) ** 0.75)

    def _variables(self, grains: Polycrystal) -> dict[str, Any]:
        ids = grains.grain
        return {"grain": ids} | ({} if grains.symmetry else {"theta": grains.orientations[ids - 1]})

    def _solve(
        self, batch: list[driver.Run], out: dict[str, Any], checkpoint: driver.Checkpoint
    ) -> None:
        for run in batch:
            for doublings in count():
                stepper = _Stepper(self, run.theta, _PLACES << doublings)
                try:
                    self._drive(stepper, [run], out, checkpoint)
                    break
                except numba_backend.ListIsFull:
                    run.due = 0  # it begins again with more room, and comes to the same bits
