"""The compiled phase field: its arrays, and making room when a tile's list is full."""

from typing import Any

import numpy as np

from gbensemble.arguments import Array
from gbensemble.equations.phase_field import kernels, tiles
from gbensemble.equations.phase_field.lists import Material
from gbensemble.equations.phase_field.model import BoundaryEnergy
from gbensemble.microstructure.grains import Polycrystal
from gbensemble.microstructure.regions import Labels


class ListIsFull(Exception):
    """More grains have met in one tile than it has places."""


def _material(start: Polycrystal, energy: BoundaryEnergy, revised: bool) -> Material:
    orientations, operations = start.orientations[:, None], np.empty((0, 4))
    if start.symmetry:
        from gbensemble.crystal import rotations  # SciPy's rotations are slow to import

        orientations = rotations.rotations_of(start.orientations).as_quat()
        operations = rotations.operations_of(start.symmetry)
    orientations, operations = np.array(orientations, float), np.array(operations, order="C")
    (wrap,) = start.periods or (0.0,)
    energies = energy(energy.angles)
    return Material(
        orientations, operations, energies, energy.period, wrap, energy.highest, revised
    )


class Field:
    """As that of `numpy_backend`, with room for so many grains in each tile."""

    def __init__(
        self,
        start: Polycrystal,
        energy: BoundaryEnergy,
        periodic: bool,
        places: int,
        revised: bool = True,
    ) -> None:
        self.shape, self.mesh = start.shape, tiles.mesh_of(start.shape, periodic)
        self.material, self.taken = _material(start, energy, revised), 0
        self.lists = tiles.empty_lists(len(self.mesh.corners), places)
        self.work = tiles.aligned_zeros(kernels.work_size(places))
        ids = np.array(start.grain, np.int32, order="C")
        if not kernels.load(self.lists, self.mesh, self.material, ids):
            raise ListIsFull

    @property
    def _now(self) -> Any:
        return self.lists.shares[self.taken % 2]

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

    def survey(self) -> tuple[Labels, Array]:
        ids, densities = np.empty(self.shape, np.int32), np.empty(self.shape, np.float32)
        kernels.survey(self.lists, self.mesh, self.material, self._now, self.work, ids, densities)
        return ids, densities  # type: ignore[return-value]
