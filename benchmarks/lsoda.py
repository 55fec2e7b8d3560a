"""The peer: SciPy's LSODA with a compiled rate and the exact banded Jacobian, on guided ends.

It shares only the fitted polynomials with the package, so it also serves as an independent solver.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from scipy.integrate import LSODA

from gbensemble.model import Array, equation
from gbensemble.model.density import EnergyDensity
from gbensemble.model.grains import count_grains

_BUCKETS = 4096


class Outcome(NamedTuple):
    theta: Array
    t_final: float
    steps: int


def lookup_table(density: EnergyDensity, order: int) -> tuple[Any, ...]:
    """A derivative's pieces with a uniform index, which is faster than bisection."""
    pieces = density.pieces.derivative(order)
    buckets = np.linspace(0, pieces.x[-1], _BUCKETS + 1)
    first = np.minimum(np.searchsorted(pieces.x, buckets, "right") - 1, pieces.x.size - 2)
    return np.r_[pieces.x[:-1], np.inf], pieces.c.T.copy(), first, density.period


@numba.njit(fastmath={"contract", "arcp"}, error_model="numpy")
def evaluate(slopes: Array, table: tuple[Any, ...], odd: bool) -> Array:
    edges, coefficients, first, period = table
    values = np.empty_like(slopes)
    for cell in range(slopes.size):
        folded = slopes[cell] - period * np.rint(slopes[cell] / period)
        size = abs(folded)
        piece = np.uint64(first[np.uint64(size * (2 * _BUCKETS / period) if size < period else 0)])
        while size > edges[piece + np.uint64(1)]:
            piece += np.uint64(1)
        value = 0.0
        for term in range(coefficients.shape[1]):
            value = value * (size - edges[piece]) + coefficients[piece, term]
        values[cell] = -value if odd and folded < 0 else value
    return values


@numba.njit(fastmath=True, error_model="numpy")
def rate(theta: Array, alpha: float, dx: float, table: tuple[Any, ...]) -> Array:
    n = theta.size - 1
    u = np.empty(n + 2)
    for j in range(n):
        u[j + 1] = (theta[j + 1] - theta[j]) / dx
    u[0], u[-1] = -u[1], -u[-2]
    mu = evaluate(u[1:-1], table, True)
    for j in range(n):
        mu[j] -= alpha / dx**2 * (u[j + 2] - 2 * u[j + 1] + u[j])
    change = np.empty(n + 1)
    for j in range(n - 1):
        change[j + 1] = (mu[j + 1] - mu[j]) / dx
    change[0], change[n] = 2 * mu[0] / dx, -2 * mu[-1] / dx
    return change


@numba.njit(fastmath=True, error_model="numpy")
def jacobian(theta: Array, alpha: float, dx: float, table: tuple[Any, ...], rows: int) -> Array:
    """Packed as LSODA wants it: entry (i, j) at [2 + i − j, j]."""
    n = theta.size - 1
    j2 = evaluate((theta[1:] - theta[:-1]) / dx, table, False)
    a = alpha / dx**4
    packed = np.zeros((n + 1, rows)).T
    for j in range(n + 1):
        left = j2[j - 1] / dx**2 if j > 0 else j2[0] / dx**2
        right = j2[j] / dx**2 if j < n else j2[n - 1] / dx**2
        packed[0, j] = packed[4, j] = -a
        packed[1, j], packed[2, j], packed[3, j] = (
            4 * a + left,
            -6 * a - left - right,
            4 * a + right,
        )
    # Guided ends are mirrors: θ(−x) = θ(x).
    for row, column in ((1, 1), (0, 2), (3, n - 1), (4, n - 2)):
        packed[row, column] *= 2
    packed[2, 1] -= a
    packed[2, n - 1] -= a
    return packed


def solve(
    theta: Array,
    alpha: float,
    density: EnergyDensity,
    dx: float = 0.1,
    atol: float = 1e-4,
    t_end: float = 1000.0,
    tolerance: float = 1e-3,
) -> Outcome:
    """Step until max |Δθ| / h < tolerance. No snapshots are kept, which favours this solver."""
    j, j2 = lookup_table(density, 1), lookup_table(density, 2)
    rows = _jacobian_rows()
    solver = LSODA(
        lambda _, y: rate(y, alpha, dx, j),
        0.0,
        theta,
        t_end,
        rtol=1e-12,  # θ has no natural zero, so only an absolute tolerance makes sense
        atol=atol,
        jac=lambda _, y: jacobian(y, alpha, dx, j2, rows),
        lband=2,
        uband=2,
    )
    steps = 0
    while solver.status == "running":
        before = solver.y
        solver.step()
        steps += 1
        if abs(solver.y - before).max() < tolerance * solver.step_size:
            break
    if solver.status == "failed":
        raise RuntimeError(f"LSODA failed at t = {solver.t}")
    return Outcome(solver.y, solver.t, steps)


def through(
    theta: Array,
    alpha: float,
    density: EnergyDensity,
    dx: float,
    times: list[float],
    atol: float = 1e-6,
) -> list[tuple[int, float]]:
    """The grains and F at each of these times."""
    found = []
    for span in np.diff(times, prepend=0.0):
        theta = solve(theta, alpha, density, dx, atol, span, tolerance=0).theta
        energy = equation.energy(theta, alpha, density, dx, equation.BOUNDARIES["guided"])
        found.append((int(count_grains(theta, dx)), float(energy)))
    return found


def _jacobian_rows() -> int:
    """Before 1.16, SciPy's LSODA wants two spare rows under the five bands."""
    import scipy

    return 5 if np.lib.NumpyVersion(scipy.__version__) >= "1.16.0" else 7
