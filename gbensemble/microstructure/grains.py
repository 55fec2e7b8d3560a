"""A map of grains, each with one orientation. The phase field starts from one, and gives one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbensemble.arguments import Array
from gbensemble.microstructure.regions import Labels, components, neighbour_pairs


@dataclass(frozen=True, eq=False)
class Polycrystal:
    """`orientations` has a row for each id from 1, even for a grain that has gone.

    That is one angle θ or, for crystals of a `symmetry`, Bunge's three Euler angles.
    """

    grain: Labels  # the id at each node, as (y, x)
    orientations: Array
    symmetry: str | None = None
    periods: tuple[float, ...] = ()  # the turns of θ that give the same crystal again

    @classmethod
    def of_regions(cls, theta: Array, periodic: bool) -> "Polycrystal":
        """With a grain for each connected region of one θ."""
        one, other = neighbour_pairs(theta.shape, periodic)
        alike = theta.flat[one] == theta.flat[other]
        grain = components(one[alike], other[alike], theta.size).reshape(theta.shape) + 1
        return cls.of_nodes(grain, theta)

    @classmethod
    def of_nodes(
        cls, grain: Labels, theta: Array, periods: tuple[float, ...] = ()
    ) -> "Polycrystal":
        """From the id and the θ of each node."""
        orientations = np.zeros(grain.max())
        orientations[grain - 1] = theta
        return cls(grain, orientations, periods=periods)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.grain.shape

    @property
    def ids(self) -> NDArray[np.intp]:
        """Those of the grains that are on the map, in rising order."""
        return np.flatnonzero(np.bincount(self.grain.ravel()))

    def misorientations(self, one: Any, other: Any) -> Array:
        """The least turn between the grains of two arrays of ids: their disorientation."""
        first, second = self.orientations[one - 1], self.orientations[other - 1]
        if self.symmetry is None:
            return least_turn(second - first, self.periods)
        from gbensemble.crystal.rotations import (
            disorientations,  # SciPy's rotations are slow to import
        )

        return abs(disorientations(first, second, self.symmetry))


def least_turn(angles: Array, periods: tuple[float, ...]) -> Array:
    """The size of each angle, once it is folded by each of these periods in turn."""
    for period in periods:
        angles = angles - period * np.rint(angles / period)
    return abs(angles)
