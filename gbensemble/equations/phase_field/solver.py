"""Takes one run through its snapshots, on either back end."""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from gbensemble.arguments import Labels
from gbensemble.equations.base import Batch, Checkpoint
from gbensemble.equations.phase_field import numba_backend, numpy_backend
from gbensemble.equations.phase_field.grains import grains_of
from gbensemble.equations.phase_field.model import (
    DRAG,
    ENERGY_FACTOR,
    BoundaryEnergy,
    boundary_energy,
)
from gbensemble.equations.phase_field.settings import PhaseFieldSettings
from gbensemble.equations.problem import Problem, Recipe
from gbensemble.equations.variables import EQUILIBRIUM, NO_FAILURE, REACHED_END
from gbensemble.grid import Grid
from gbensemble.microstructure.grains import USUAL_RULE, Microstructure

_SLOTS = 16  # the grains that a tile has room for at first
# More steps at once reuse the cache better, and fewer take a grain off its lists sooner.
_STEPS_AT_ONCE = 32
# A run is at rest if no node has changed its grain, and F has hardly fallen, while t doubled. That
# must have been time enough for the cheapest boundary to sweep so many nodes, were it curved.
_NODES_TO_SWEEP, _LEAST_FALL = 100, 1e-6


def compile_kernels(energy: BoundaryEnergy) -> None:
    """Put them into the disk cache."""
    start = Microstructure.of_regions(Grid((3, 3), 1.0), np.zeros((4, 4)))
    field = numba_backend.Field(start, energy, _SLOTS)
    field.advance(0.0, 1)
    field.measure()


def solve(problem: Problem[PhaseFieldSettings], recipe: Recipe, batch: Batch, row: int) -> None:
    """If more grains meet in a tile than it has room for, the run begins again with more."""
    for doublings in count():
        with suppress(numba_backend.ListIsFull):
            run = _Run(problem, recipe, batch.starts[row], _SLOTS << doublings)
            return run.write(batch.out, row, batch.checkpoint)


class _Run:
    def __init__(
        self,
        problem: Problem[PhaseFieldSettings],
        recipe: Recipe,
        start: Microstructure,
        slots: int,
    ) -> None:
        self.problem = problem
        self.refine = recipe.refine
        self.start = _refined(start, recipe.refine)
        self.energy = boundary_energy(problem, problem.density(recipe.model))
        self.revised, self.dx = problem.conventions.revised_solvers, self.start.grid.dx
        self.field: numba_backend.Field | numpy_backend.Field
        if problem.settings.backend == "numba":
            self.field = numba_backend.Field(self.start, self.energy, slots, self.revised)
        else:
            self.field = numpy_backend.Field(self.start, self.energy, self.revised)
        self.t, self.steps, self.is_at_rest = 0.0, 0, False
        self.next_rest_check = _NODES_TO_SWEEP * self.dx**2 / self.energy.floor
        self.last_checked: tuple[Any, float] = None, math.inf  # the ids and F at that check

    def write(self, out: dict[str, Any], row: int, checkpoint: Checkpoint) -> None:
        """Advance to each snapshot, and write it into this row of the results."""
        times = self.problem.times
        for due, time in enumerate(times):
            while self.t < time and not self.is_at_rest:
                checkpoint((self.t / times[-1]) ** 0.75)  # steps get cheaper as boundaries go
                self._advance(time)
            snapshot = self._snapshot()
            when = slice(due, None) if self.is_at_rest else due  # it then stays as it is
            for name in snapshot.keys() & out.keys():
                out[name][row, when] = snapshot[name]
            if self.is_at_rest:
                break
        status = EQUILIBRIUM if self.is_at_rest else REACHED_END
        ends = {f"{name}_final": values for name, values in snapshot.items()}
        ends |= {"t_final": self.t, "steps": self.steps, "failure": NO_FAILURE, "status": status}
        for name in ends.keys() & out.keys():
            out[name][row] = ends[name]

    def _advance(self, target: float) -> None:
        """Take some of the equal steps that lead to that time."""
        steps_left = math.ceil((target - self.t) / self.energy.longest_step(self.dx) * (1 - 1e-12))
        step, steps = (target - self.t) / steps_left, min(steps_left, _STEPS_AT_ONCE)
        has_boundary = self.field.advance(step / (DRAG * self.dx**2), steps)
        self.t = target if steps == steps_left else self.t + steps * step
        self.steps += steps
        self.is_at_rest = not has_boundary or (self.revised and self._has_come_to_rest())

    def _has_come_to_rest(self) -> bool:
        """Whether boundaries are left that no longer move, as flat ones."""
        if self.t < self.next_rest_check:
            return False
        earlier_ids, earlier_energy = self.last_checked
        ids, energy = self.last_checked = self._ids_and_energy()
        self.next_rest_check = 2 * self.t
        return np.array_equal(ids, earlier_ids) and earlier_energy - energy <= _LEAST_FALL * energy

    def _ids_and_energy(self) -> tuple[Labels, float]:
        (ids, densities), grid = self.field.measure(), self.start.grid
        return ids, ENERGY_FACTOR * self.dx * (grid.mean(densities) * math.prod(grid.cells))

    def _snapshot(self) -> dict[str, Any]:
        """What is kept of the present state, by the names of the variables."""
        ids, energy = self._ids_and_energy()
        solved = replace(self.start, labels=ids)
        stored = replace(
            solved, grid=self.problem.space, labels=ids[:: self.refine, :: self.refine]
        )
        counted = stored if self.problem.counts_stored else solved
        grains = grains_of(counted, USUAL_RULE, self.problem.conventions)
        theta = {} if self.problem.settings.has_crystals else stored.angles_at_nodes()
        measured = {"energy": energy, "grain_count": grains.count, "grain_share": grains.share}
        return {"grain": stored.labels, **theta, **measured}


def _refined(start: Microstructure, refine: int) -> Microstructure:
    """Each node of a finer grid is like the nearest one."""
    finer = start.grid.finer(refine)
    sides = zip(finer.shape, start.grid.shape, strict=True)
    nearest = [(np.arange(fine) + refine // 2) // refine % coarse for fine, coarse in sides]
    return replace(start, grid=finer, labels=start.labels[np.ix_(*nearest)])
