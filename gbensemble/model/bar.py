"""The bar: θ along one line."""

import numpy as np
from numpy.typing import NDArray

from gbensemble import limits
from gbensemble.model import Array, profiles
from gbensemble.model.grains import GrainRule, count_segments, in_grain, segments
from gbensemble.model.space import Columns, Count, Space


class Bar(Space):
    """Its equation is in `equation`."""

    name, dims, most_cells = "bar", ("x",), limits.CELLS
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

    def grains(self, theta: Array, rule: GrainRule) -> Columns:
        start, stop = segments(self._in_grains(theta, rule))
        area = np.cumsum(theta) - theta / 2  # the trapezoid rule, up to each node
        return {
            "position": (start + stop) / 2 * self.dx,
            "size": (stop - start) * self.dx,
            "orientation": (area[stop] - area[start]) / (stop - start),
        }

    def boundaries(self, theta: Array, rule: GrainRule) -> Columns:
        inside = self._in_grains(theta, rule)
        start, stop = segments(~inside)
        slopes = np.where(inside, 0.0, self.slope(theta))
        rising, falling = (f.reduceat(slopes, start) for f in (np.maximum, np.minimum))
        return {
            "position": (start + stop) / 2 * self.dx,
            "width": (stop - start) * self.dx,
            "slope": np.where(rising >= -falling, rising, falling),
            "misorientation": theta[stop] - theta[start],
        }
