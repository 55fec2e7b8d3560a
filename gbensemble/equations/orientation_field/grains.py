"""Grains by the paper's rule: regions of cells in which θ is nearly flat."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbensemble.arguments import Array, Labels
from gbensemble.crystal.orientations import Angles
from gbensemble.grid import Grid
from gbensemble.microstructure import regions, tracking
from gbensemble.microstructure.grains import (
    DARKEST,
    GRAIN_SLOPE,
    USUAL_RULE,
    Columns,
    GrainRule,
    Microstructure,
)
from gbensemble.microstructure.tracking import Tracked

LEAST_AREA = 0.25  # of a grain in a plane
_BLACK_SLOPE = 1.0  # in a picture, a boundary darkens from the grain rule's slope up to this one


def grains_of(grid: Grid, theta: Array, rule: GrainRule = USUAL_RULE) -> Microstructure:
    """The grains of one profile."""
    if grid.ndim == 1:
        labels = _labels_on_a_bar(theta, grid.dx, rule)
        start, stop = segments(labels > 0)
        area = np.cumsum(theta) - theta / 2  # the trapezoid rule, up to each node
        return BarGrains(grid, labels, Angles((area[stop] - area[start]) / (stop - start)), theta)
    least_cells = max(LEAST_AREA, rule.min_size**2) / grid.dx**2 * (1 - 1e-9)
    labels = regions.label(slope(grid, theta) <= rule.slope, grid.periodic, least_cells)
    means = regions.means(labels, sum(_corners(grid, theta), np.zeros(1)) / 4)
    return PlaneGrains(grid, labels, Angles(means), theta)


def slope(grid: Grid, theta: Array) -> Array:
    """θ_x, or |∇θ| from the differences along a cell's diagonals. θ may have leading axes."""
    if grid.ndim == 1:
        return np.diff(theta) / grid.dx
    a, b, c, d = _corners(grid, theta)
    return np.asarray(np.sqrt(((d - a) ** 2 + (c - b) ** 2) / 2) / grid.dx)


def _corners(grid: Grid, theta: Array) -> list[Array]:
    """θ at each cell's lower left, lower right, upper left and upper right."""
    if grid.periodic:
        theta = np.pad(theta, [(0, 0)] * (theta.ndim - 2) + [(0, 1)] * 2, "wrap")
    halves = slice(None, -1), slice(1, None)
    return [theta[..., rows, columns] for rows in halves for columns in halves]


def _labels_on_a_bar(theta: Array, dx: float, rule: GrainRule) -> Labels:
    inside = in_grain(theta, dx, rule.slope)
    if rule.min_size:
        start, stop = segments(inside)
        large_enough = (stop - start) * dx >= rule.min_size - 1e-9
        inside[inside] = np.repeat(large_enough, stop - start)
    begins = inside.copy()
    begins[1:] &= ~inside[:-1]
    return np.asarray(np.cumsum(begins, dtype=np.int32) * inside)


@dataclass(frozen=True, eq=False)
class _OnCells(Microstructure):
    """Labels belong to cells, and a boundary is the cells that have none."""

    theta: Array

    @property
    def share(self) -> float:
        return float(np.count_nonzero(self.labels) / self.labels.size)

    def angles_at_nodes(self) -> dict[str, Array]:
        return {"theta": self.theta}

    def follow(self, before: Tracked | None, time: float) -> Tracked:
        return tracking.follow(before, time, self.labels, self.orientations.values)


class BarGrains(_OnCells):
    def at_nodes(self) -> Labels:
        start, stop = segments(self.labels > 0)
        halfway_to_next = (stop[:-1] + start[1:]) / 2
        nearest = np.searchsorted(halfway_to_next, np.arange(self.theta.size)) + min(start.size, 1)
        return np.asarray(nearest, np.int32)

    def grains(self) -> Columns:
        start, stop = segments(self.labels > 0)
        return {
            "position": (start + stop) / 2 * self.grid.dx,
            "size": (stop - start) * self.grid.dx,
            "orientation": self.orientations.values,
            "grain": self.labels[start],
        }

    def boundaries(self) -> Columns:
        inside, with_ends = self.labels > 0, np.r_[0, self.labels, 0]
        start, stop = segments(~inside)
        slopes = np.where(inside, 0.0, slope(self.grid, self.theta))
        rising, falling = (f.reduceat(slopes, start) for f in (np.maximum, np.minimum))
        return {
            "position": (start + stop) / 2 * self.grid.dx,
            "width": (stop - start) * self.grid.dx,
            "slope": np.where(rising >= -falling, rising, falling),
            "misorientation": self.theta[stop] - self.theta[start],
            "grain_a": with_ends[start],
            "grain_b": with_ends[stop + 1],
        }


class PlaneGrains(_OnCells):
    def areas(self, labels: Labels) -> Array:
        cells = np.bincount(labels.ravel(), minlength=self.count + 1)
        return np.asarray(cells[1:] * self.grid.dx**2)

    def filled(self) -> Labels:
        precedence = np.lexsort((self.orientations.values, np.bincount(self.labels.ravel())[1:]))
        return regions.filled(self.labels, self.grid.periodic, precedence)

    def at_nodes(self) -> Labels:
        def of_cells_around(cells: Labels) -> Labels:
            wide = np.pad(cells, (1, 0), "wrap") if self.grid.periodic else np.pad(cells, 1)
            return np.asarray(
                np.max([wide[1:, 1:], wide[1:, :-1], wide[:-1, 1:], wide[:-1, :-1]], 0)
            )

        in_grain, nearest = of_cells_around(self.labels), of_cells_around(self.filled())
        return np.where(in_grain > 0, in_grain, nearest)

    def centres(self) -> Array:
        return regions.centres(self.labels, self.grid.periodic) * self.grid.dx

    def _from_first_node(self, places: Array) -> Array:
        return places

    def picture(self, colours: Callable[[Array], Array], shown: Any) -> Array:
        slopes = slope(self.grid, self.theta)[shown]
        light = np.interp(slopes, [GRAIN_SLOPE, _BLACK_SLOPE], [1.0, DARKEST])
        return np.asarray(colours(self.theta[shown]) * light[..., None])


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
