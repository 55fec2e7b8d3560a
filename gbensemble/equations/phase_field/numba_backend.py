"""The compiled phase field: its arrays, and making room when a tile's list is full."""

from typing import Any

import numpy as np

from gbensemble.arguments import Array, Labels
from gbensemble.equations.phase_field import kernels, tiles
from gbensemble.equations.phase_field.lists import Material
from gbensemble.equations.phase_field.model import BoundaryEnergy
from gbensemble.microstructure.grains import Microstructure


class ListIsFull(Exception):
    """More grains have met in one tile than it has slots."""


def _material(start: Microstructure, energy: BoundaryEnergy, revised: bool) -> Material:
    orientations, operations = (
        np.array(a, float, order="C") for a in start.orientations.for_kernel()
    )
    energies = energy(energy.angles)
    return Material(
        orientations, operations, energies, energy.period, energy.wrap, energy.highest, revised
    )


class Field:
    """As that of `numpy_backend`, with room for so many grains in each tile."""

    def __init__(
        self, start: Microstructure, energy: BoundaryEnergy, slots: int, revised: bool = True
    ) -> None:
        self.shape = start.grid.shape
        self.mesh = tiles.mesh_of(start.grid.shape, start.grid.periodic)
        self.material, self.taken = _material(start, energy, revised), 0
        self.lists = tiles.empty_lists(len(self.mesh.corners), slots)
        self.work = tiles.aligned_zeros(kernels.work_size(slots))
        ids = np.array(start.labels, np.int32, order="C")
        if not kernels.load(self.lists, self.mesh, self.material, ids):
            raise ListIsFull

    @property
    def _now(self) -> Any:
        return self.lists.fields[self.taken % 2]

    def advance(self, rate: float, steps: int) -> bool:
        arrays = self.lists, self.mesh, self.material
        self._sort_rows()
        if not kernels.advance(*arrays, self.work, rate, self.taken, steps):
            raise ListIsFull
        self.taken += steps
        if self.material.revised:
            leads = np.zeros(len(self.material.orientations), bool)
            kernels.drop_vanished(self.lists, self._now, leads)
        return kernels.prune(*arrays, self._now)

    def _sort_rows(self) -> None:
        """Tiles with as many grains go together, so that the CPU can foresee its branches."""
        counts = self.lists.counts.reshape(self.mesh.order.shape).astype(np.uint8)
        firsts = np.arange(0, counts.size, counts.shape[1])
        self.mesh.order[:] = firsts[:, None] + np.argsort(counts, axis=1, kind="stable")

    def measure(self) -> tuple[Labels, Array]:
        ids, densities = np.empty(self.shape, np.int32), np.empty(self.shape, np.float32)
        kernels.measure(self.lists, self.mesh, self.material, self._now, self.work, ids, densities)
        return ids, densities  # type: ignore[return-value]
