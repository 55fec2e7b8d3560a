"""The bar: θ along one line."""

import numpy as np
from numpy.typing import NDArray

from gbensemble import limits
from gbensemble.arguments import Array
from gbensemble.equations.orientation_field import profiles
from gbensemble.equations.orientation_field.grain_rule import (
    GrainRule,
    count_segments,
    in_grain,
    segments,
)
from gbensemble.equations.orientation_field.space import Columns, Count, Space
from gbensemble.microstructure.regions import Labels


class Bar(Space):
    """Its equation is in `equation`."""

    name, solver, dims, most_cells = "bar", "bar", ("x",), limits.CELLS
    methods = ("implicit", "rosenbrock", "explicit")
    fine_enough = 550
    solved_in_batches = True
    shares_run_among_threads = False
    stored_by_snapshot = False

    def noise(self, seeds: list[int], amplitude: float) -> Array:
        return profiles.random_slopes(seeds, self.cells[0], self.dx, amplitude)

    def slope(self, theta: Array) -> Array:
        return np.diff(theta) / self.dx

    def _in_grains(self, theta: Array, rule: GrainRule) -> NDArray[np.bool_]:
        inside = in_grain(theta, self.dx, rule.slope)
        if rule.min_size:
            start, stop = segments(inside)
            large_enough = (stop - start) * self.dx >= rule.min_size - 1e-9
            inside[inside] = np.repeat(large_enough, stop - start)
        return inside

    def count(self, theta: Array, rule: GrainRule) -> Count:
        inside = self._in_grains(theta, rule)
        return Count(int(count_segments(inside)), float(inside.mean()))

    def labels(self, theta: Array, rule: GrainRule) -> Labels:
        inside = self._in_grains(theta, rule)
        begins = inside.copy()
        begins[1:] &= ~inside[:-1]
        return np.asarray(np.cumsum(begins, dtype=np.int32) * inside)

    def orientations(self, theta: Array, labels: Labels) -> Array:
        start, stop = segments(labels > 0)
        area = np.cumsum(theta) - theta / 2  # the trapezoid rule, up to each node
        return np.asarray((area[stop] - area[start]) / (stop - start))

    def at_nodes(self, theta: Array, labels: Labels) -> Labels:
        start, stop = segments(labels > 0)
        halfway_to_next = (stop[:-1] + start[1:]) / 2
        nearest = np.searchsorted(halfway_to_next, np.arange(theta.size)) + min(start.size, 1)
        return np.asarray(nearest, np.int32)

    def grains(self, theta: Array, labels: Labels) -> Columns:
        start, stop = segments(labels > 0)
        return {
            "position": (start + stop) / 2 * self.dx,
            "size": (stop - start) * self.dx,
            "orientation": self.orientations(theta, labels),
            "grain": labels[start],
        }

    def boundaries(self, theta: Array, labels: Labels) -> Columns:
        inside, with_ends = labels > 0, np.r_[0, labels, 0]
        start, stop = segments(~inside)
        slopes = np.where(inside, 0.0, self.slope(theta))
        rising, falling = (f.reduceat(slopes, start) for f in (np.maximum, np.minimum))
        return {
            "position": (start + stop) / 2 * self.dx,
            "width": (stop - start) * self.dx,
            "slope": np.where(rising >= -falling, rising, falling),
            "misorientation": theta[stop] - theta[start],
            "grain_a": with_ends[start],
            "grain_b": with_ends[stop + 1],
        }
