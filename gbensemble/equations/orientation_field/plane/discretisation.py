"""The plane: θ as (y, x), with F = ∫ φ(|∇θ|) + (α/2) (Δθ)² dA.

θ lives on nodes, ∇θ on cells (from their four corners), and Δ is the five-point stencil. φ is
averaged over five points in the square around each node, where ∇θ is bilinear between the four
cells. With one point, F would ripple as a boundary moves, and drag it.
"""

import numpy as np

from gbensemble.arguments import Array
from gbensemble.energy.density import EnergyDensity
from gbensemble.grid import Grid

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


class Plane(Grid):
    """A grid with the operators of that F. Its edges are mirrors, unless it is periodic."""

    def with_ghosts(self, theta: Array) -> Array:
        """With one more node beyond each edge."""
        return np.pad(theta, 1, "wrap" if self.periodic else "reflect")

    def gradients(self, theta: Array) -> Array:
        """∇θ as (point, component, y, x)."""
        around = np.lib.stride_tricks.sliding_window_view(self.with_ghosts(theta), (3, 3))
        return np.tensordot(STENCILS / self.dx, around, ((2, 3), (2, 3)))

    def divergence(self, flux: Array) -> Array:
        """At the nodes, from vectors at the points. It is minus the adjoint of `gradients`."""
        weights, (rows, columns) = self.weights(), self.shape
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
