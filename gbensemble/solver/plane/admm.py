"""What a back end offers for solving θ = b + τ f(θ), by ADMM (Boyd et al. 2011).

G takes θ to ∇θ at the points, and each point has a multiplier λ. An iteration does two things:

1. With q = ∇θ + λ at each point, p is the proximal point of q. Then λ = q − p.
2. It solves (1/τ + α Δ² + ρ GᵀG) θ = b/τ + ρ Gᵀ(p − λ), by a transform and its inverse.

Then θ goes on by a share of its last change, which is the `momentum`. That saves a third of the
iterations.
"""

from typing import Any, Protocol

import numpy as np

from gbensemble.model import Array
from gbensemble.model.plane import POINTS, Plane


class Admm(Protocol):
    """Its arrays have its own float type, and are changed in place."""

    theta: Any
    multipliers: Any

    def prepare(self, b: Any, tau: float, rho: float, inverse: Any, lines: Array) -> None:
        """Set the system: with `lines` from `prox`, and the `inverse` of its matrix."""

    def iterate(self, momentum: float) -> float:
        """Take θ one iteration further. Returns the sum of the squares of its change."""

    def survey(self, alpha: float) -> tuple[float, float]:
        """F, and the steepest slope."""


def eigenvalues(plane: Plane) -> tuple[Array, Array]:
    """Those of Δ² and of GᵀG, for the cosines or, on a periodic plane, the waves."""
    turn = 2 * np.pi if plane.periodic else np.pi
    y, x = (
        np.sin(turn * np.arange(nodes) / cells / 2) ** 2
        for nodes, cells in zip(plane.shape, plane.cells, strict=True)
    )
    y = y[:, None]
    on_cells = 4 * (x * (1 - y) + y * (1 - x)) / plane.dx**2
    to_points = sum((1 - (1 - 4 * a**2) * x) * (1 - (1 - 4 * b**2) * y) for a, b in POINTS)
    return (4 * (x + y) / plane.dx**2) ** 2, on_cells * to_points / len(POINTS)
