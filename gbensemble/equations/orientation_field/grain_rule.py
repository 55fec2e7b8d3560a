"""Grains and boundaries, by the paper's rule."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbensemble.arguments import Array
from gbensemble.errors import InputError

GRAIN_ANGLE, GRAIN_SLOPE = 10.0, 0.1745  # the paper's rule: 10° over one boundary width
# Until grains fill this share of the bar, the rule counts zero crossings of the slope. It finds as
# many with φ = 0.
FORMED = 0.5


class GrainRule(NamedTuple):
    """What counts as a grain. The default is the rule by which the solver counts."""

    min_size: float = 0.0
    angle: float | None = None  # in degrees, or None for the equation's own

    @property
    def slope(self) -> float:
        return GRAIN_SLOPE * ((self.angle or GRAIN_ANGLE) / GRAIN_ANGLE)


USUAL_RULE = GrainRule()


def grain_rule(min_size: float, grain_angle: float | None, usual: float = GRAIN_ANGLE) -> GrainRule:
    """From a user's values. `usual` is the equation's own angle."""
    if not min_size >= 0:
        raise InputError(f"min_size: {min_size} is not a size. Use 0 or more.")
    if grain_angle is None or grain_angle == usual:
        return GrainRule(min_size)
    if not 0 < grain_angle < np.inf:
        raise InputError(f"grain_angle: {grain_angle} is not an angle. Give degrees, above 0.")
    return GrainRule(min_size, grain_angle)


def in_grain(theta: Array, dx: Array | float, steepest: float = GRAIN_SLOPE) -> NDArray[np.bool_]:
    return abs(np.diff(theta) / dx) <= steepest


def count_grains(theta: Array, dx: Array | float) -> NDArray[np.int64]:
    """The number of maximal runs of cells with |u| ≤ 10°, along the last axis."""
    return count_segments(in_grain(theta, dx))


def grain_share(theta: Array, dx: Array | float) -> Array:
    """The share of the bar that is grain, along the last axis."""
    return np.asarray(np.average(in_grain(theta, dx), -1, dx * np.ones(theta.shape[-1] - 1)))


def count_segments(inside: NDArray[np.bool_]) -> NDArray[np.int64]:
    """The number of maximal runs of true cells, along the last axis."""
    count: NDArray[np.int64] = inside[..., 0] + (inside[..., 1:] > inside[..., :-1]).sum(axis=-1)
    return count


def segments(cells: NDArray[np.bool_]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first and the last node of each maximal run of true cells."""
    padded = np.concatenate(([False], cells, [False]))
    changes = np.flatnonzero(padded[1:] != padded[:-1])
    return changes[::2], changes[1::2]
