"""What a back end offers for solving θ = b + τ f(θ), by ADMM (Boyd et al. 2011).

G takes θ to ∇θ at the points, and each point has a multiplier λ. An iteration does two things:

1. With q = ∇θ + λ at each point, p is the proximal point of q. Then λ = q − p.
2. It solves (1/τ + α Δ² + ρ GᵀG) θ = b/τ + ρ Gᵀ(p − λ), by a transform and its inverse.

Then θ goes on by a share of its last change, which is the `momentum`. That saves a third of the
iterations.
"""

import math
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
from scipy.optimize import isotonic_regression

from gbensemble.arguments import Array
from gbensemble.energy.density import EnergyDensity
from gbensemble.equations.orientation_field.plane.discretisation import POINTS, Plane


class Admm(Protocol):
    """Its arrays have its own float type, and are changed in place."""

    theta: Any
    multipliers: Any

    def prepare(self, b: Any, tau: float, rho: float, inverse: Any, lines: Array) -> None:
        """Set the system: with `lines` from `prox`, and the `inverse` of its matrix."""

    def iterate(self, momentum: float) -> float:
        """Take θ one iteration further. Returns the sum of the squares of its change."""

    def measure(self, alpha: float) -> tuple[float, float]:
        """F, and the steepest slope."""


def eigenvalues(plane: Plane) -> tuple[Array, Array]:
    """The eigenvalues of Δ² and of GᵀG, for the cosines or, on a periodic plane, the waves."""
    turn = 2 * np.pi if plane.periodic else np.pi
    y, x = (
        np.sin(turn * np.arange(nodes) / cells / 2) ** 2
        for nodes, cells in zip(plane.shape, plane.cells, strict=True)
    )
    y = y[:, None]
    on_cells = 4 * (x * (1 - y) + y * (1 - x)) / plane.dx**2
    to_points = sum((1 - (1 - 4 * a**2) * x) * (1 - (1 - 4 * b**2) * y) for a, b in POINTS)
    return (4 * (x + y) / plane.dx**2) ** 2, on_cells * to_points / len(POINTS)


# The table goes over |q|², from 2 ** LOWEST to 2 ** _HIGHEST, with 2 ** BITS rows to an octave.
LOWEST, _HIGHEST, BITS = -30, 14, 8
EDGES = np.ldexp(
    1 + np.arange(2**BITS) / 2**BITS, np.arange(LOWEST, _HIGHEST + 1)[:, None]
).ravel()[: 1 - 2**BITS]
# φ is flattened where J2 is under −ρ times this, since the iterations would not converge there.
_CONCAVE = 0.45
# The iterations that a step needs go as ρ. Under this, for φ of the default strength, they go up
# again, as the multipliers in the wells converge slowly.
_USUAL_RHO = 128


@lru_cache(maxsize=32)
def prox_lines(density: EnergyDensity, rho: float) -> Array:
    """|p| / |q| = a + b |q|² between each two of EDGES, as rows (a, b)."""
    p, j = _flattened(density, rho)
    share = np.interp(np.sqrt(EDGES), np.r_[0, p + j / rho], np.r_[0, p]) / np.sqrt(EDGES)
    share[-2:] = 1.0  # a slope beyond the table feels no φ, which averages out there
    return lines_through(share)


def lines_through(values: Array) -> Array:
    """The rows for any values at EDGES."""
    rise = np.diff(values) / np.diff(EDGES)
    return np.column_stack([values[:-1] - rise * EDGES[:-1], rise])


def _flattened(density: EnergyDensity, rho: float) -> tuple[Array, Array]:
    """Slopes, and J at them. Maxwell's rule of equal areas keeps φ as it is beyond a flattening."""
    p = _slopes(density)
    lifted = density(p, 1) + _CONCAVE * rho * p
    rising = isotonic_regression(lifted, weights=np.gradient(p)).x.clip(min=0)
    return p, rising - _CONCAVE * rho * p


@lru_cache(maxsize=8)
def _slopes(density: EnergyDensity) -> Array:
    """Enough of them to follow each piece of φ, over its first periods."""
    edges = density.pieces.x
    within = (edges[:-1] + np.diff(edges) * np.linspace(0, 1, 33)[:, None]).ravel()
    images = np.r_[within, -within] + density.period * np.arange(4)[:, None]
    spread = np.geomspace(1e-9, 1.1 * np.sqrt(EDGES[-1]), 60_000)
    return np.unique(np.r_[spread, images[images > 1e-9]])


def penalty(density: EnergyDensity, steepest: float, share: float) -> float:
    """The least ρ that flattens φ by under this share of its range, up to the steepest slope.

    It is a power of √2, so that there are few tables.
    """
    p, spread, stiffest = _up_to_each_slope(density)
    reached = min(int(np.searchsorted(p, 1.1 * steepest + 0.1)), p.size - 1)
    least = min(max(stiffest[reached], density.strength), _USUAL_RHO * density.strength)
    first = round(2 * math.log2(least))
    for rho in (2 ** (power / 2) for power in range(first, first + 30)):
        if _flattening(density, rho)[reached] <= share * spread[reached] + 1e-9:
            break
    return float(rho)


@lru_cache(maxsize=8)
def _up_to_each_slope(density: EnergyDensity) -> tuple[Array, Array, Array]:
    """Slopes, and up to each the range of φ and its largest J2."""
    p, highest = _slopes(density), np.maximum.accumulate
    return p, highest(density(p)) + highest(-density(p)), highest(density(p, 2))


@lru_cache(maxsize=64)
def _flattening(density: EnergyDensity, rho: float) -> Array:
    """The most by which this ρ changes φ, up to each slope."""
    p, j = _flattened(density, rho)
    return np.maximum.accumulate(abs(np.cumsum((j - density(p, 1)) * np.gradient(p))))
