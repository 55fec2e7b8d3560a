"""The orientations of some grains: one angle for each, or whole crystals."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.spatial.transform import Rotation

from gbensemble.arguments import Array
from gbensemble.crystal import rotations, special
from gbensemble.crystal.special import Special

EULER_ANGLES = ("phi1", "Phi", "phi2")


@dataclass(frozen=True, eq=False)
class Angles:
    """Turns by θ about one axis."""

    values: Array  # (grain), in radians
    periods: tuple[float, ...] = ()  # the turns that give the same crystal again
    axis: tuple[float, ...] = ()  # [u v w], if the crystals are known to be cubic and share it

    def take(self, grains: Any) -> Self:
        return replace(self, values=self.values[grains])

    def misorientations(self, one: Any, other: Any) -> Array:
        """The least turn between the grains at two arrays of indices."""
        return least_turn(self.values[other] - self.values[one], self.periods)

    def columns(self, name: str = "orientation") -> dict[str, Array]:
        """The angles by name, as a table has them."""
        return {name: self.values}

    @property
    def crystals(self) -> "Crystals | None":
        """The whole crystals, if the axis is known."""
        if not self.axis:
            return None
        turns = Rotation.from_rotvec(np.outer(self.values, special.direction(self.axis)))
        return Crystals(rotations.euler_angles_of(turns), "cubic")

    def are_twins(self, one: Any, other: Any) -> Any:
        """Whether each two grains are twins, or None if that cannot be told."""
        return self.crystals and self.crystals.are_twins(one, other)

    def boundary_columns(self, one: Any, other: Any) -> dict[str, Any]:
        """What a table says of the boundaries between these grains, beyond their angles."""
        return {"twin": self.are_twins(one, other)} if self.axis else {}


@dataclass(frozen=True, eq=False)
class Crystals:
    """The crystals of one phase."""

    values: Array  # Bunge's Euler angles as (grain, 3), in radians
    symmetry: str
    phase: str = ""  # its name and lattice, with tabs between them
    twins: tuple[Special, ...] = ()  # beside a cubic crystal's Σ3

    def take(self, grains: Any) -> Self:
        return replace(self, values=self.values[grains])

    def misorientations(self, one: Any, other: Any) -> Array:
        """The disorientation between the grains at two arrays of indices."""
        return abs(rotations.disorientations(self.values[one], self.values[other], self.symmetry))

    def columns(self, name: str = "") -> dict[str, Array]:
        """The Euler angles, which have names of their own."""
        return dict(zip(EULER_ANGLES, self.values.T, strict=True))

    @property
    def crystals(self) -> Self:
        return self

    @property
    def c_over_a(self) -> float:
        """The ratio in the lattice of a hexagonal phase, or else the ideal one."""
        lengths = [float(number) for number in self.phase.split("\t")[1:4]]
        return lengths[2] / lengths[0] if lengths[2:] and lengths[0] else special.IDEAL_C_OVER_A

    def between(self, one: Any, other: Any) -> Rotation:
        """The misorientations between these grains, in the crystal's frame."""
        first, second = (rotations.rotations_of(self.values[grains]) for grains in (one, other))
        return first.inv() * second

    def are_twins(self, one: Any, other: Any) -> Any:
        """Whether each two grains are twins, or None if no kind of twin is known."""
        kinds = self.twins + (special.coincidences()[:1] if self.symmetry == "cubic" else ())
        if not kinds or not len(one):
            return np.zeros(0, bool) if kinds else None
        turns, angles = self.between(one, other).as_quat(), self.misorientations(one, other)
        return np.any([kind.deviations(turns, angles) < 1 for kind in kinds], axis=0)

    def boundary_columns(self, one: Any, other: Any) -> dict[str, Any]:
        """Σ, whether it is a twin, and the disorientation's axis in the crystal's frame."""
        sigma, axes = np.zeros(len(one), int), np.zeros((len(one), 3))
        if len(one):
            between = self.between(one, other)
            axes = rotations.standard_axes(between, self.symmetry)
            if self.symmetry == "cubic":
                sigma = special.sigmas(between.as_quat(), self.misorientations(one, other))
        twins = self.are_twins(one, other)
        columns = {"sigma": sigma} | ({} if twins is None else {"twin": twins})
        return columns | dict(zip(("axis_x", "axis_y", "axis_z"), axes.T, strict=True))


Orientations = Angles | Crystals


def least_turn(angles: Array, periods: tuple[float, ...]) -> Array:
    """The size of each angle, once it is folded by each of these periods in turn."""
    for period in periods:
        angles = angles - period * np.rint(angles / period)
    return abs(angles)
