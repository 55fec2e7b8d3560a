"""From crystal orientations along a line to steps in θ."""

import numpy as np
from scipy.spatial.transform import Rotation

from gbensemble.model import Array

# The Laue classes whose rotations do not depend on how a program sets the crystal's a axis, with
# SciPy's name for each group.
SYMMETRIES = {
    "cubic": "O",
    "hexagonal": "D6",
    "tetragonal": "D4",
    "orthorhombic": "D2",
    "triclinic": "C1",
    "m-3": "T",
    "6/m": "C6",
    "4/m": "C4",
    "-3": "C3",
}
# A direction in the sample to which no simple axis is perpendicular.
_UP = np.array([1, np.sqrt(2), np.pi])
_AT_ONCE = 100_000


def disorientations(first: Array, second: Array, symmetry: str) -> Array:
    """The least rotation from each orientation to its partner, as a signed angle in radians.

    Orientations are Bunge's Euler angles, as (point, 3) in radians. The angle is positive if the
    rotation's axis, in the sample's frame, points along (1, √2, π). That holds for any symmetric
    equivalent, and the way back has the other sign, so a wild point leaves no lasting step.
    """
    group = Rotation.create_group(SYMMETRIES[symmetry])
    operations = np.atleast_2d(group.as_quat())
    angles = np.empty(len(first))
    for at in range(0, len(first), _AT_ONCE):
        part = slice(at, at + _AT_ONCE)
        one, other = _rotations(first[part]), _rotations(second[part])
        between = one.inv() * other  # in the crystal's frame
        nearest = abs(between.as_quat() @ operations.T).argmax(axis=1)
        least = one.apply((between * Rotation.from_quat(operations[nearest]).inv()).as_rotvec())
        angles[part] = np.copysign(np.linalg.norm(least, axis=1), least @ _UP)
    return angles


def _rotations(euler: Array) -> Rotation:
    """As `Rotation.from_euler("ZXZ", euler)`, but ten times as fast."""
    first, tilt, second = euler.T / 2
    apart, together = first - second, first + second
    parts = np.cos(apart), np.sin(apart), np.sin(together), np.cos(together)
    sizes = np.sin(tilt), np.sin(tilt), np.cos(tilt), np.cos(tilt)
    return Rotation.from_quat(np.multiply(parts, sizes).T)
