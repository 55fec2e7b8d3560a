"""A map as the start of a plane, which needs one θ that holds in all its rows."""

import warnings
from typing import Any

import numpy as np

from gbensemble.errors import InputError
from gbensemble.inputs.maps import Lattice
from gbensemble.inputs.points import Points
from gbensemble.model import Array


def check(file: str, points: Points, lattice: Lattice | None) -> None:
    """Refuse points that cannot start a plane."""
    if points.angles.shape[1] > 1:
        raise InputError(
            f"{file}: it has Euler angles, and a plane has one angle. Turns about different axes "
            "do not add up to 0 around a junction, so no θ gives all its misorientations. Export "
            "x, y and one angle, or leave height out to run each row as a bar."
        )
    if lattice is None:
        raise InputError(
            f"{file}: a plane needs a map, and its points lie in no grid. Give columns x, y and "
            "one angle, or leave height out."
        )


def rows_at(points: Points, lattice: Lattice) -> Array:
    """Each row's y from the first, and how far along x it begins, as on a hexagonal grid."""
    y: Any = points.y
    shifts, counts = points.x - lattice.columns * lattice.step, np.bincount(lattice.rows)
    means = np.array([np.bincount(lattice.rows, values) / counts for values in (y, shifts)])
    means[1] *= lattice.hexagonal
    return np.asarray(means - means.min(axis=1, keepdims=True))


def without_wraps(file: str, angles: Array, period: float) -> Array:
    """Orientations repeat and θ does not, so their circle is cut in the widest gap between them."""
    if not period or np.ptp(angles) > period:
        return angles
    known = np.unique(angles)
    first_after_cut = known[np.diff(known, prepend=known[-1] - period).argmax()]
    theta = np.where(angles < first_after_cut, angles + period, angles)
    if long := sum(int((abs(np.diff(theta, axis=axis)) > period / 2).sum()) for axis in (0, 1)):
        warnings.warn(
            f"{file}: {long:,} pairs of neighbouring points differ by over half of --wrap. A plane "
            "has one θ, so those boundaries go the long way round.",
            stacklevel=2,
        )
    return theta
