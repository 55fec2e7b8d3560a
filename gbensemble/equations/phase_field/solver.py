"""Takes one run through its snapshots, on either back end."""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from gbensemble.arguments import Labels
from gbensemble.equations.base import Batch
from gbensemble.equations.phase_field import numba_backend, numpy_backend
from gbensemble.equations.phase_field.grains import grains_of
from gbensemble.equations.phase_field.model import DRAG, ENERGY_FACTOR, longest_step
from gbensemble.equations.phase_field.properties import (
    BoundaryEnergy,
    PhaseFields,
    Properties,
    described,
    properties_of,
    slowest_speed,
)
from gbensemble.equations.problem import Recipe
from gbensemble.equations.variables import EQUILIBRIUM, NO_FAILURE, REACHED_END
from gbensemble.grid import Grid
from gbensemble.microstructure.grains import USUAL_RULE, Microstructure

_SLOTS = {2: 16, 3: 24}  # the grains that a tile has room for at first, in 2 and 3 dimensions
# More steps at once reuse the cache better, and fewer take a grain off its lists sooner.
_STEPS_AT_ONCE = 32
# A run is at rest if no node has changed its grain, and F has hardly fallen, while t doubled. That
# must have been time enough for the slowest boundary to sweep so many nodes, were it curved.
_NODES_TO_SWEEP, _LEAST_FALL = 100, 1e-6
_SERIES = ("energy", "grain_count", "grain_share")
_CLOCK = ("t", "steps", "next_rest_check", "checked_energy")


def compile_kernels(energy: BoundaryEnergy, ndim: int) -> None:
    """Put them into the disk cache."""
    start = Microstructure.of_regions(Grid((3,) * ndim, 1.0), np.zeros((4,) * ndim))
    field = numba_backend.Field(start, Properties(energy), 16)
    field.advance(0.0, 1)
    field.measure()


def solve(problem: PhaseFields, recipe: Recipe, batch: Batch, row: int) -> None:
    """If more grains meet in a tile than it has room for, the run begins again with more."""
    for doublings in count():
        with suppress(numba_backend.ListIsFull):
            slots = _SLOTS[problem.space.ndim] << doublings
            return _Run(problem, recipe, batch, row, slots).finish()


class _Run:
    def __init__(
        self, problem: PhaseFields, recipe: Recipe, batch: Batch, row: int, slots: int
    ) -> None:
        self.problem, self.batch, self.row, self.refine = problem, batch, row, recipe.refine
        self.start = _refined(batch.starts[row], recipe.refine)
        orientations = described(problem, recipe.model, self.start.orientations)
        properties = properties_of(problem, recipe.model, orientations)
        self.revised, self.dx = problem.conventions.revised_solvers, self.start.grid.dx
        self.longest_step = longest_step(self.start.grid, properties.by_angle.highest)

        given = replace(self.start, orientations=orientations), properties
        self.field: numba_backend.Field | numpy_backend.Field
        if problem.settings.backend == "numba":
            self.field = numba_backend.Field(*given, slots, self.revised, batch.threads)
        else:
            self.field = numpy_backend.Field(*given, self.revised)

        self.t, self.steps, self.is_at_rest = 0.0, 0, False
        self.next_rest_check = (
            _NODES_TO_SWEEP * self.dx**2 / slowest_speed(problem, properties.by_angle)
        )
        self.checked_ids, self.checked_energy = np.zeros(0, np.int32), math.inf  # at the last check
        self.snapshots, self.series = 0, np.full((problem.times.size, len(_SERIES)), np.nan)
        if batch.saved and (state := batch.saved.load(row)):
            self._restore(state)

    def finish(self) -> None:
        """Advance to each snapshot, and write it into the run's row of the results."""
        times, out, saved = self.problem.times, self.batch.out, self.batch.saved
        while self.snapshots < times.size:
            while self.t < times[self.snapshots] and not self.is_at_rest:
                if saved and saved.is_due():
                    saved.save(self.row, self._state())
                self._advance(times[self.snapshots])
            snapshot = self._snapshot()
            after = (
                times.size if self.is_at_rest else self.snapshots + 1
            )  # at rest it stays as it is
            self.series[self.snapshots : after] = [snapshot.pop(name) for name in _SERIES]
            for name in snapshot.keys() & out.keys():
                out[name][self.row, self.snapshots : after] = snapshot[name]
            self.snapshots = after

        ends = {f"{name}_final": values for name, values in snapshot.items()}
        ends |= dict(zip(_SERIES, self.series.T, strict=True))
        ends |= {"t_final": self.t, "steps": self.steps, "failure": NO_FAILURE}
        ends["inert_share"] = self.problem.space.mean(self.batch.starts[self.row].labels == 0)
        ends["euler"] = self.start.orientations.values
        ends["status"] = EQUILIBRIUM if self.is_at_rest else REACHED_END
        for name in ends.keys() & out.keys():
            out[name][self.row] = ends[name]

    def _state(self) -> dict[str, Any]:
        names = (*_CLOCK, "snapshots", "series", "checked_ids")
        return self.field.state() | {name: getattr(self, name) for name in names}

    def _restore(self, state: dict[str, Any]) -> None:
        self.field.restore(state)
        self.series, self.checked_ids = state["series"], state["checked_ids"]
        for name in (*_CLOCK, "snapshots"):
            setattr(self, name, state[name].item())

    def _heed(self) -> None:
        """Report how far the run is, which may stop it. Steps get cheaper as boundaries go."""
        self.batch.checkpoint((self.t / self.problem.times[-1]) ** 0.75)

    def _advance(self, target: float) -> None:
        """Take some of the equal steps that lead to that time."""
        steps_left = math.ceil((target - self.t) / self.longest_step * (1 - 1e-12))
        step, steps = (target - self.t) / steps_left, min(steps_left, _STEPS_AT_ONCE)
        has_boundary = self.field.advance(step / (DRAG * self.dx**2), steps, self._heed)
        self.t = target if steps == steps_left else self.t + steps * step
        self.steps += steps
        self.is_at_rest = not has_boundary or (self.revised and self._has_come_to_rest())

    def _has_come_to_rest(self) -> bool:
        """Whether boundaries are left that no longer move, as flat or pinned ones."""
        if self.t < self.next_rest_check:
            return False
        ids, energy = self._ids_and_energy()
        has_fallen = self.checked_energy - energy > _LEAST_FALL * energy
        is_same = np.array_equal(ids, self.checked_ids) and not has_fallen
        self.checked_ids, self.checked_energy, self.next_rest_check = ids, energy, 2 * self.t
        return is_same

    def _ids_and_energy(self) -> tuple[Labels, float]:
        (ids, densities), grid = self.field.measure(), self.start.grid
        total = grid.mean(densities) * math.prod(grid.cells)
        return ids, ENERGY_FACTOR * self.dx ** (grid.ndim - 1) * total

    def _snapshot(self) -> dict[str, Any]:
        """What is kept of the present state, by the names of the variables."""
        ids, energy = self._ids_and_energy()
        solved = replace(self.start, labels=ids)
        kept = ids[(slice(None, None, self.refine),) * ids.ndim]
        stored = replace(solved, grid=self.problem.space, labels=kept)
        counted = stored if self.problem.counts_stored else solved
        self._heed()  # in a large volume, each of these parts takes seconds
        grains = grains_of(counted, USUAL_RULE, self.problem.conventions)
        theta = {} if self.problem.settings.has_crystals else stored.angles_at_nodes()
        measured = {"energy": energy, "grain_count": grains.count, "grain_share": grains.share}
        return {"grain": stored.labels, **theta, **measured}


def _refined(start: Microstructure, refine: int) -> Microstructure:
    """Each node of a finer grid is like the nearest one."""
    if refine == 1:
        return start
    finer = start.grid.finer(refine)
    sides = zip(finer.shape, start.grid.shape, strict=True)
    nearest = [(np.arange(fine) + refine // 2) // refine % coarse for fine, coarse in sides]
    return replace(start, grid=finer, labels=start.labels[np.ix_(*nearest)])
