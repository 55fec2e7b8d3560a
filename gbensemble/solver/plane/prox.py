"""The proximal operator of φ: p is q, scaled so as to minimise φ(|p|) + (ρ/2) |p − q|²."""

import math
from functools import lru_cache

import numpy as np
from scipy.optimize import isotonic_regression

from gbensemble.model import Array
from gbensemble.model.energy import EnergyDensity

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
