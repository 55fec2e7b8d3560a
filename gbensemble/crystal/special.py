"""Special misorientations, such as those of the cubic coincidence site lattices (CSL).

A misorientation is a quaternion (x, y, z, w) in the crystal's frame.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement
from typing import Self

import numpy as np
from scipy.spatial.transform import Rotation

from gbensemble.arguments import Array
from gbensemble.crystal.rotations import operations_of

# A boundary under this angle is a low-angle one. Brandon's limit is this angle over √Σ.
LOW_ANGLE = math.radians(15)
_HIGHEST_SIGMA = 29
_SAME_LATTICE = math.radians(1)
IDEAL_C_OVER_A = math.sqrt(8 / 3)


@dataclass(frozen=True, eq=False)
class Special:
    """One misorientation, and all that are within Brandon's limit of it."""

    equivalents: Array  # under the symmetry of either crystal, and in either order
    sigma: int

    @classmethod
    def of(cls, turn: Rotation, symmetry: str, sigma: int) -> Self:
        operations = Rotation.from_quat(operations_of(symmetry))
        both_senses = [
            (operations * sense * operation).as_quat()
            for sense in (turn, turn.inv())
            for operation in operations
        ]
        turns = np.concatenate(both_senses)
        turns *= np.sign(turns @ [1, math.e, math.pi, math.sqrt(17)])[:, None]  # q is −q
        return cls(turns[np.unique(turns.round(8) + 0.0, axis=0, return_index=True)[1]], sigma)

    @classmethod
    def about(cls, axis: Array, angle: float, symmetry: str) -> Self:
        """With the Σ of the coincidence lattice within 1° of it, and else with 3."""
        turn = Rotation.from_rotvec(angle * axis)
        lattices = coincidences() if symmetry == "cubic" else ()
        near = (one.sigma for one in lattices if one.distances(turn.as_quat()) < _SAME_LATTICE)
        return cls.of(turn, symmetry, next(near, 3))

    @property
    def angle(self) -> float:
        """Its disorientation."""
        return float(self.distances(np.array([0.0, 0, 0, 1])))

    @property
    def limit(self) -> float:
        return LOW_ANGLE / math.sqrt(self.sigma)

    def distances(self, turns: Array) -> Array:
        """The least rotation from each of these misorientations to this one."""
        return np.asarray(2 * np.arccos(abs(turns @ self.equivalents.T).max(axis=-1).clip(max=1)))

    def deviations(self, turns: Array, disorientations: Array) -> Array:
        """The distances over Brandon's limit. Any that is over 1 may be given as infinite."""
        near = abs(disorientations - self.angle) < self.limit
        deviations = np.full(near.shape, np.inf)
        deviations[near] = self.distances(turns[near]) / self.limit
        return deviations


@cache
def coincidences() -> tuple[Special, ...]:
    """The cubic ones by rising Σ, from Σ3 to Σ29.

    Each is a quaternion of whole numbers, and Σ is the odd part of its squared length.
    """
    found: dict[tuple[int, float], Special] = {}
    for z, y, x, w in combinations_with_replacement(range(11), 4):
        square = w * w + x * x + y * y + z * z
        is_disorientation = 2 * w * w >= (w + x) ** 2 and w >= x + y + z
        if math.gcd(w, x, y, z) == 1 and is_disorientation:
            sigma = square // (square & -square)
            if 1 < sigma <= _HIGHEST_SIGMA:
                special = Special.of(Rotation.from_quat([x, y, z, w]), "cubic", sigma)
                found.setdefault((sigma, round(special.angle, 6)), special)
    return tuple(found[key] for key in sorted(found))


def sigmas(turns: Array, disorientations: Array) -> Array:
    """The lowest Σ within whose limit each cubic misorientation is, or 0."""
    found = np.zeros(disorientations.shape, int)
    for lattice in reversed(coincidences()):
        found[lattice.deviations(turns, disorientations) < 1] = lattice.sigma
    return found


def direction(indices: tuple[float, ...], c_over_a: float = IDEAL_C_OVER_A) -> Array:
    """The unit vector of a cubic [u v w], or of a hexagonal [u v t w] with X along a."""
    if len(indices) == 4:
        u, v, t, w = indices
        indices = u - (v + t) / 2, (v - t) * math.sqrt(3) / 2, w * c_over_a
    return np.asarray(np.divide(indices, np.linalg.norm(indices)))


def symmetry_of(indices: tuple[float, ...]) -> str:
    """The symmetry in which a direction has so many indices."""
    return "hexagonal" if len(indices) == 4 else "cubic"
