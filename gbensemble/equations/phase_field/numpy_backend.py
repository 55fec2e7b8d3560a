"""The phase field with a whole array for each grain. It is slow, and is for reading."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gbensemble.arguments import Array, Labels
from gbensemble.equations.phase_field.model import (
    BARRIER,
    FULL_SPEED_GRAINS,
    TRACE,
    WETTING_CAP,
    around,
)
from gbensemble.equations.phase_field.properties import Properties
from gbensemble.microstructure.grains import Microstructure


class Field:
    """`fields` is (grain, ...), for the ids from 1, in any number of dimensions."""

    def __init__(self, start: Microstructure, properties: Properties, revised: bool = True) -> None:
        self.grid, self.revised, self.highest = start.grid, revised, properties.by_angle.highest
        ids = np.arange(start.count)
        self.fields = np.equal.outer(ids + 1, start.labels).astype(float)
        self.is_solid = start.labels > 0
        one, other = np.repeat(ids, ids.size), np.tile(ids, ids.size)
        pairs = properties.columns(start.orientations, one, other)
        self.energies, self.mobilities = (
            pairs[name].reshape(ids.size, ids.size) for name in ("energy", "mobility")
        )
        np.fill_diagonal(self.energies, 0)

    def advance(self, rate: float, steps: int, heed: Callable[[], None] = lambda: None) -> bool:
        """Take steps with dt / (k dx²) = `rate`, and `heed` often. False if no boundary is left."""
        for _ in range(steps):
            heed()
            grains, means, energies, potentials = self._potentials()
            present = means > 0
            crowding = present.sum(axis=0)
            if self.revised:
                crowding = np.minimum(crowding, gershgorin(energies / self.highest, present))
            slowing = np.minimum(1, FULL_SPEED_GRAINS / crowding)
            mobility = mean_over_pairs(self.mobilities[grains[:, None], grains[None, :]], means)
            before = np.take_along_axis(self.fields[:, self.is_solid], grains, 0)
            moved = np.where(present, before - slowing * mobility * rate * potentials, -np.inf)
            self.fields[(grains, *np.nonzero(self.is_solid))] = projected(moved)
        if self.revised:
            solid = self.fields[:, self.is_solid]
            solid[~(solid == solid.max(axis=0)).any(axis=1)] = 0
            self.fields[:, self.is_solid] = solid / solid.sum(axis=0)
        return bool(np.count_nonzero(self.fields.reshape(len(self.fields), -1).any(axis=1)) > 1)

    def measure(self) -> tuple[Labels, Array]:
        """At each node: the id of its largest field or 0 if it is inert, and Σ u_g ψ_g."""
        grains, _, _, potentials = self._potentials()
        fields, densities = (
            np.take_along_axis(self.fields[:, self.is_solid], grains, 0),
            np.zeros(self.grid.shape),
        )
        densities[self.is_solid] = (fields * potentials).sum(axis=0)
        return (self.fields.argmax(axis=0).astype(np.int32) + 1) * self.is_solid, densities

    def state(self) -> dict[str, Any]:
        """The arrays from which `restore` goes on, to the same bits."""
        return {"fields": self.fields}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.fields = state["fields"]

    def _potentials(self) -> tuple[Any, Array, Array, Array]:
        """A list for each solid node, as (slot, node): its grains, m or 0 if absent, γ and ψ."""
        sums = around(self.fields, self.grid.periodic, self.grid.ndim)[:, self.is_solid]
        means = sums / 6**self.grid.ndim
        fields = self.fields[:, self.is_solid]
        drives = 6 * (means - fields * means.sum(axis=0)) + BARRIER * fields  # L u + c u

        longest = (means > 0).sum(axis=0).max()
        grains = np.argsort(means == 0, axis=0, kind="stable")[:longest]  # the near ones first
        means = np.take_along_axis(means, grains, 0)
        present = means > (TRACE if self.revised else 0)
        energies = self.energies[grains[:, None], grains[None, :]]
        energies = (without_wetting if self.revised else capped_once)(energies, present)
        potentials = (energies * np.take_along_axis(drives, grains, 0)).sum(axis=1)
        return grains, means * present, energies, potentials


def without_wetting(energies: Array, present: Any) -> Array:
    """γ as (g, h, node), capped until nothing changes. So the grains' order does not matter."""
    while not np.array_equal(capped := capped_once(energies, present), energies):
        energies = capped
    return energies


def capped_once(energies: Array, present: Any) -> Array:
    """γ as (g, h, node), capped for each present grain j in turn."""
    for j in range(len(present)):
        to_j, from_j = energies[:, j, None], energies[None, j]
        cap = np.maximum(to_j, from_j) + WETTING_CAP * np.minimum(to_j, from_j)
        energies = np.where(present[j], np.minimum(energies, cap), energies)
    return energies


def gershgorin(relative_energies: Array, present: Any) -> Array:
    """2 + 2 max_g Σ_{h ≠ g} (1 − γ_gh / γ_max), over the present grains of each node."""
    return np.asarray(2 + 2 * (_pairs(present) * (1 - relative_energies)).sum(axis=1).max(axis=0))


def mean_over_pairs(mobilities: Array, means: Array) -> Array:
    """Σ M_gh m_g m_h / Σ m_g m_h. It is 0 where one grain is alone, and nothing moves."""
    weights = _pairs(means)
    return np.asarray(
        (mobilities * weights).sum(axis=(0, 1)) / weights.sum(axis=(0, 1)).clip(1e-300)
    )


def _pairs(values: Any) -> Any:
    """The product for each two different slots, as (g, h, node)."""
    return values[:, None] * values[None, :] * ~np.eye(len(values), dtype=bool)[..., None]


def projected(values: Array) -> Array:
    """The nearest fields along the first axis: all are lowered alike, and cut off at 0."""
    sums_of_largest = np.cumsum(-np.sort(-values, axis=0), axis=0)
    counts = np.arange(1, len(values) + 1)[:, None]
    return np.asarray(np.maximum(values - ((sums_of_largest - 1) / counts).max(axis=0), 0))
