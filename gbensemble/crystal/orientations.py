"""The orientations of some grains: one angle for each, or whole crystals."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gbensemble.arguments import Array
from gbensemble.crystal import rotations

EULER_ANGLES = ("phi1", "Phi", "phi2")


@dataclass(frozen=True, eq=False)
class Angles:
    """Turns by θ about one axis."""

    values: Array  # (grain), in radians
    periods: tuple[float, ...] = ()  # the turns that give the same crystal again

    def take(self, grains: Any) -> Self:
        return replace(self, values=self.values[grains])

    def misorientations(self, one: Any, other: Any) -> Array:
        """The least turn between the grains at two arrays of indices."""
        return least_turn(self.values[other] - self.values[one], self.periods)

    def columns(self, name: str = "orientation") -> dict[str, Array]:
        """The angles by name, as a table has them."""
        return {name: self.values}

    def for_kernel(self) -> tuple[Array, Array]:
        """θ as (grain, 1), and no symmetry operation."""
        return self.values[:, None], np.empty((0, 4))


@dataclass(frozen=True, eq=False)
class Crystals:
    """The crystals of one phase."""

    values: Array  # Bunge's Euler angles as (grain, 3), in radians
    symmetry: str
    phase: str = ""  # its name and lattice, with tabs between them

    def take(self, grains: Any) -> Self:
        return replace(self, values=self.values[grains])

    def misorientations(self, one: Any, other: Any) -> Array:
        """The disorientation between the grains at two arrays of indices."""
        return abs(rotations.disorientations(self.values[one], self.values[other], self.symmetry))

    def columns(self, name: str = "") -> dict[str, Array]:
        """The Euler angles, which have names of their own."""
        return dict(zip(EULER_ANGLES, self.values.T, strict=True))

    def for_kernel(self) -> tuple[Array, Array]:
        """The crystals and their symmetry operations, as quaternions (x, y, z, w)."""
        return rotations.rotations_of(self.values).as_quat(), rotations.operations_of(self.symmetry)


Orientations = Angles | Crystals


def least_turn(angles: Array, periods: tuple[float, ...]) -> Array:
    """The size of each angle, once it is folded by each of these periods in turn."""
    for period in periods:
        angles = angles - period * np.rint(angles / period)
    return abs(angles)
