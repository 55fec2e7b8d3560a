"""The phase field with a whole plane of fields for each grain. It is slow, and is for reading."""

from typing import Any

import numpy as np

from gbensemble.arguments import Array, Labels
from gbensemble.equations.phase_field.model import (
    BARRIER,
    FULL_SPEED_GRAINS,
    TRACE,
    WETTING_CAP,
    BoundaryEnergy,
)
from gbensemble.microstructure.grains import Microstructure


class Field:
    """`fields` is (grain, y, x), for the ids from 1."""

    def __init__(self, start: Microstructure, energy: BoundaryEnergy, revised: bool = True) -> None:
        self.revised, self.highest = revised, energy.highest
        ids = np.arange(start.count)
        self.fields = (start.labels == 1 + ids[:, None, None]).astype(float)
        self.edges: Any = "wrap" if start.grid.periodic else "reflect"
        one, other = np.repeat(ids, ids.size), np.tile(ids, ids.size)
        self.energies = energy(start.orientations.misorientations(one, other)).reshape(
            ids.size, ids.size
        )
        np.fill_diagonal(self.energies, 0)

    def advance(self, rate: float, steps: int) -> bool:
        """Take steps with dt / (k dx²) = `rate`. False if no boundary is left."""
        for _ in range(steps):
            grains, present, energies, potentials = self._potentials()
            crowding = present.sum(axis=0)
            if self.revised:
                crowding = np.minimum(crowding, gershgorin(energies / self.highest, present))
            slowing = np.minimum(1, FULL_SPEED_GRAINS / crowding)
            moved = np.take_along_axis(self.fields, grains, 0) - slowing * rate * potentials
            np.put_along_axis(self.fields, grains, projected(np.where(present, moved, -np.inf)), 0)
        if self.revised:
            leads = (self.fields == self.fields.max(axis=0)).any(axis=(1, 2))
            self.fields[~leads] = 0
            self.fields /= self.fields.sum(axis=0)
        return bool(np.count_nonzero(self.fields.any(axis=(1, 2))) > 1)

    def measure(self) -> tuple[Labels, Array]:
        """At each node: the id of its largest field, and Σ u_g ψ_g."""
        grains, _, _, potentials = self._potentials()
        densities = (np.take_along_axis(self.fields, grains, 0) * potentials).sum(axis=0)
        return self.fields.argmax(axis=0).astype(np.int32) + 1, densities

    def _potentials(self) -> tuple[Any, Any, Array, Array]:
        """A list for each node, as (slot, y, x): its grains, which are present, γ and ψ."""
        wide = np.pad(self.fields, ((0, 0), (1, 1), (1, 1)), self.edges)
        along_y = wide[:, :-2] + 4 * wide[:, 1:-1] + wide[:, 2:]
        around = along_y[..., :-2] + 4 * along_y[..., 1:-1] + along_y[..., 2:]
        drives = around / 6 + (BARRIER - 6) * self.fields  # L u + c u

        longest = (around > 0).sum(axis=0).max()
        grains = np.argsort(around == 0, axis=0, kind="stable")[:longest]  # the near ones first
        present = np.take_along_axis(around, grains, 0) > (36 * TRACE if self.revised else 0)
        energies = self.energies[grains[:, None], grains[None, :]]
        energies = (without_wetting if self.revised else capped_once)(energies, present)
        potentials = (energies * np.take_along_axis(drives, grains, 0)).sum(axis=1)
        return grains, present, energies, potentials


def without_wetting(energies: Array, present: Any) -> Array:
    """γ as (g, h, y, x), capped until nothing changes. So the grains' order does not matter."""
    while not np.array_equal(capped := capped_once(energies, present), energies):
        energies = capped
    return energies


def capped_once(energies: Array, present: Any) -> Array:
    """γ as (g, h, y, x), capped for each present grain j in turn."""
    for j in range(len(present)):
        to_j, from_j = energies[:, j, None], energies[None, j]
        cap = np.maximum(to_j, from_j) + WETTING_CAP * np.minimum(to_j, from_j)
        energies = np.where(present[j], np.minimum(energies, cap), energies)
    return energies


def gershgorin(relative_energies: Array, present: Any) -> Array:
    """2 + 2 max_g Σ_{h ≠ g} (1 − γ_gh / γ_max), over the present grains of each node."""
    is_pair = (
        present[:, None] & present[None, :] & ~np.eye(len(present), dtype=bool)[..., None, None]
    )
    return np.asarray(2 + 2 * (is_pair * (1 - relative_energies)).sum(axis=1).max(axis=0))


def projected(values: Array) -> Array:
    """The nearest fields along the first axis: all are lowered alike, and cut off at 0."""
    sums_of_largest = np.cumsum(-np.sort(-values, axis=0), axis=0)
    counts = np.arange(1, len(values) + 1)[:, None, None]
    return np.asarray(np.maximum(values - ((sums_of_largest - 1) / counts).max(axis=0), 0))
