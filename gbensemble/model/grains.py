"""Grains and boundaries, by the paper's rule."""

import numpy as np
from numpy.typing import NDArray

from gbensemble.model import Array

GRAIN_SLOPE = 0.1745  # 10° over one boundary width


def in_grain(theta: Array, dx: float) -> NDArray[np.bool_]:
    return abs(np.diff(theta) / dx) <= GRAIN_SLOPE


def count_grains(theta: Array, dx: float) -> NDArray[np.int64]:
    """The number of maximal runs of cells with |u| ≤ 10°, along the last axis."""
    return count_segments(in_grain(theta, dx))


def grain_share(theta: Array, dx: float) -> Array:
    """The share of the bar that is grain, along the last axis."""
    return np.asarray(in_grain(theta, dx).mean(axis=-1))


def count_segments(inside: NDArray[np.bool_]) -> NDArray[np.int64]:
    """The number of maximal runs of true cells, along the last axis."""
    count: NDArray[np.int64] = inside[..., 0] + (inside[..., 1:] > inside[..., :-1]).sum(axis=-1)
    return count


def segments(cells: NDArray[np.bool_]) -> tuple[NDArray[np.intp], ...]:
    """The row, first node and last node of each maximal run of true cells in (row, cell)."""
    change = np.diff(cells.astype(np.int8), prepend=0, append=0)
    row, first = np.nonzero(change == 1)
    return row, first, np.nonzero(change == -1)[1]
