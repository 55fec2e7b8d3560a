"""The plane: θ as (y, x), with F = ∫ φ(|∇θ|) + (α/2) (Δθ)² dA.

θ lives on nodes, ∇θ on cells (from their four corners), and Δ is the five-point stencil. φ is
averaged over five points in the square around each node, where ∇θ is bilinear between the four
cells. With one point, F would ripple as a boundary moves, and drag it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from gbensemble import limits
from gbensemble.arguments import Array
from gbensemble.equations.orientation_field.grain_rule import GrainRule
from gbensemble.equations.orientation_field.profiles import RANDOM_SPACING
from gbensemble.equations.orientation_field.space import Columns, Count, Profile, Space
from gbensemble.microstructure import regions
from gbensemble.microstructure.contacts import contacts
from gbensemble.microstructure.regions import Labels

if TYPE_CHECKING:
    from gbensemble.energy.density import EnergyDensity

LEAST_AREA = 0.25  # of a grain
# (x, y) from a node, in cells. No two line up along an axis or a diagonal. A quarter turn leaves
# them as they are, which lets a cosine transform diagonalise the mirrored plane too.
POINTS = ((0.0, 0.0), (0.2, 0.4), (-0.4, 0.2), (-0.2, -0.4), (0.4, -0.2))
_MEAN, _SLOPE, _BEND = np.array([[0.25, 0.5, 0.25], [-0.5, 0, 0.5], [1, -2, 1]])
# dx ∇θ at each point from the nodes around it, as (point, component, row, column).
STENCILS = np.array(
    [
        (
            np.outer(_MEAN + y * _SLOPE, _SLOPE + x * _BEND),
            np.outer(_SLOPE + y * _BEND, _MEAN + x * _SLOPE),
        )
        for x, y in POINTS
    ]
)


class Plane(Space):
    """Its edges are mirrors, unless it is periodic."""

    name, solver, dims, most_cells = "plane", "plane", ("y", "x"), limits.PLANE_CELLS
    # Curvature drives a boundary far harder than its neighbours on a bar do, so less mesh will do.
    fine_enough = 35
    methods: ClassVar[tuple[str, ...]] = ("implicit",)
    solved_in_batches = False
    shares_run_among_threads = True
    stored_by_snapshot = True

    def side_weights(self) -> list[Array]:
        """The share of a cell that belongs to each node, along y and along x."""
        edge = 1.0 if self.periodic else 0.5
        return [np.r_[edge, np.ones(nodes - 2), edge] for nodes in self.shape]

    def mean(self, values: Any) -> float:
        """Over the area. That of θ is conserved."""
        along_y, along_x = self.side_weights()
        return float(np.einsum("j,ji,i", along_y, values, along_x) / np.prod(self.cells))

    def with_ghosts(self, theta: Array) -> Array:
        """With one more node beyond each edge."""
        return np.pad(theta, 1, "wrap" if self.periodic else "reflect")

    def gradients(self, theta: Array) -> Array:
        """∇θ as (point, component, y, x)."""
        around = np.lib.stride_tricks.sliding_window_view(self.with_ghosts(theta), (3, 3))
        return np.tensordot(STENCILS / self.dx, around, ((2, 3), (2, 3)))

    def divergence(self, flux: Array) -> Array:
        """At the nodes, from vectors at the points. It is minus the adjoint of `gradients`."""
        weights, (rows, columns) = np.outer(*self.side_weights()), self.shape
        shares = np.tensordot(STENCILS / (-self.dx * len(POINTS)), flux * weights, ((0, 1), (0, 1)))
        total = np.zeros((rows + 2, columns + 2))
        for row, column in np.ndindex(3, 3):
            total[row : row + rows, column : column + columns] += shares[row, column]
        first, last = (-2, 1) if self.periodic else (2, -3)  # the nodes that the ghosts stand for
        for side in (total, total.T):
            side[first] += side[0]
            side[last] += side[-1]
        return np.asarray(total[1:-1, 1:-1] / weights)

    def laplacian(self, theta: Array) -> Array:
        wide = self.with_ghosts(theta)
        neighbours = wide[2:, 1:-1] + wide[:-2, 1:-1] + wide[1:-1, 2:] + wide[1:-1, :-2]
        return np.asarray((neighbours - 4 * theta) / self.dx**2)

    def energy(self, theta: Array, alpha: float, density: EnergyDensity) -> float:
        """F."""
        phi = density(np.linalg.norm(self.gradients(theta), axis=1)).mean(axis=0)
        return self.mean(phi + alpha / 2 * self.laplacian(theta) ** 2) * float(self.extents.prod())

    def rate(self, theta: Array, alpha: float, density: EnergyDensity) -> Array:
        """θ_t = div(J(|∇θ|) ∇θ / |∇θ|) − α Δ²θ, the exact gradient flow of that F."""
        gradients = self.gradients(theta)
        slopes = np.linalg.norm(gradients, axis=1, keepdims=True).clip(min=1e-100)
        flux = density(slopes, 1) / slopes * gradients
        return self.divergence(flux) - alpha * self.laplacian(self.laplacian(theta))

    def noise(self, seeds: list[int], amplitude: float) -> Array:
        raster, reach = self._raster(), amplitude * RANDOM_SPACING / 2
        shape = [nodes.size for nodes in raster]
        drawn = (np.random.default_rng(seed).uniform(-reach, reach, shape) for seed in seeds)
        return np.array([self.sampled(values, raster) for values in drawn])

    def _corners(self, theta: Array) -> list[Array]:
        """θ at each cell's lower left, lower right, upper left and upper right."""
        if self.periodic:
            theta = np.pad(theta, [(0, 0)] * (theta.ndim - 2) + [(0, 1)] * 2, "wrap")
        halves = slice(None, -1), slice(1, None)
        return [theta[..., rows, columns] for rows in halves for columns in halves]

    def slope(self, theta: Array) -> Array:
        """|∇θ|, from the differences along the two diagonals."""
        a, b, c, d = self._corners(theta)
        return np.asarray(np.sqrt(((d - a) ** 2 + (c - b) ** 2) / 2) / self.dx)

    def labels(self, theta: Profile, rule: GrainRule) -> Labels:
        least_cells = max(LEAST_AREA, rule.min_size**2) / self.dx**2 * (1 - 1e-9)
        return regions.label(self.slope(theta) <= rule.slope, self.periodic, least_cells)

    def count(self, theta: Profile, rule: GrainRule) -> Count:
        labels = self.labels(theta, rule)
        return Count(int(labels.max()), np.count_nonzero(labels) / labels.size)

    def orientations(self, theta: Profile, labels: Labels) -> Array:
        return regions.means(labels, sum(self._corners(theta), np.zeros(1)) / 4)

    def filled(self, theta: Profile, labels: Labels) -> Labels:
        """Each cell in the grain nearest to it, or in the larger of two that are as near."""
        cells = np.bincount(labels.ravel())[1:]
        precedence = np.lexsort((self.orientations(theta, labels), cells))
        return regions.filled(labels, self.periodic, precedence)

    def at_nodes(self, theta: Profile, labels: Labels) -> Labels:
        def of_cells_around(cells: Labels) -> Labels:
            wide = np.pad(cells, (1, 0), "wrap") if self.periodic else np.pad(cells, 1)
            return np.asarray(
                np.max([wide[1:, 1:], wide[1:, :-1], wide[:-1, 1:], wide[:-1, :-1]], 0)
            )

        in_grain, nearest = of_cells_around(labels), of_cells_around(self.filled(theta, labels))
        return np.where(in_grain > 0, in_grain, nearest)

    def areas(self, labels: Labels, count: int) -> Array:
        """That of each label from 1 to `count`."""
        return np.asarray(np.bincount(labels.ravel(), minlength=count + 1)[1:] * self.dx**2)

    def _centres(self, labels: Labels) -> Array:
        return regions.centres(labels, self.periodic) * self.dx

    def _misorientations(self, theta: Profile, labels: Labels, pairs: Any) -> Array:
        one, other = self.orientations(theta, labels)[pairs - 1]
        return np.asarray(abs(other - one))

    def _orientation_columns(self, theta: Profile, labels: Labels) -> Columns:
        return {"orientation": self.orientations(theta, labels)}

    def grains(self, theta: Profile, labels: Labels) -> Columns:
        count, filled = int(labels.max()), self.filled(theta, labels)
        (y, x), area = self._centres(labels), self.areas(labels, count)
        pairs, _, lengths = contacts(filled, self.periodic)

        def of_each_grain(labelled: Any, weights: Array | None = None) -> Any:
            return np.bincount(labelled.ravel(), weights, count + 1)[1:]

        return {
            "x": x,
            "y": y,
            "area": area,
            "size": np.sqrt(area),
            **self._orientation_columns(theta, labels),
            "neighbours": of_each_grain(np.unique(pairs, axis=1)),
            "grain": np.arange(1, count + 1),
            "full_area": self.areas(filled, count),
            "perimeter": of_each_grain(pairs, np.tile(lengths, 2)) * self.dx,
        }

    def boundaries(self, theta: Profile, labels: Labels) -> Columns:
        pairs, middles, lengths = contacts(self.filled(theta, labels), self.periodic)
        return {
            "x": middles[1] * self.dx,
            "y": middles[0] * self.dx,
            "misorientation": self._misorientations(theta, labels, pairs),
            "grain_a": pairs[0],
            "grain_b": pairs[1],
            "length": lengths * self.dx,
        }
