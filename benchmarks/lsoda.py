"""The peer: SciPy's LSODA with a compiled rate and the exact banded Jacobian, on guided ends.

It shares only the fitted polynomials with the package, so it also serves as an independent solver.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from scipy.integrate import LSODA

from gbensemble.arguments import Array
from gbensemble.energy.density import EnergyDensity
from gbensemble.equations.orientation_field.bar import discretisation
from gbensemble.equations.orientation_field.grains import count_grains

_BUCKETS = 4096
_CLOSE = 1e-4  # between slopes as close as this, the quotients would cancel
_compiled = numba.njit(fastmath={"contract", "arcp"}, error_model="numpy", cache=True)
_inlined = numba.njit(inline="always")


class Outcome(NamedTuple):
    theta: Array
    t_final: float
    steps: int


class Table(NamedTuple):
    """φ, its two derivatives and its integral on [0, Θ], with an index that beats bisection."""

    edges: Array
    first_piece: Any  # in each of _BUCKETS equal stretches
    area: Array  # coefficients, as (piece, power from the highest)
    phi: Array
    j: Array
    j2: Array
    period: float
    area_of_period: float


def lookup_table(density: EnergyDensity) -> Table:
    pieces = density.pieces
    buckets = np.linspace(0, pieces.x[-1], _BUCKETS + 1)
    first = np.minimum(np.searchsorted(pieces.x, buckets, "right") - 1, pieces.x.size - 2)
    return Table(
        np.r_[pieces.x[:-1], np.inf],
        first,
        *(pieces.derivative(order).c.T.copy() for order in (-1, 0, 1, 2)),
        density.period,
        2 * float(pieces.integrate(0, pieces.x[-1])),
    )


@_inlined
def _locate(slope: float, table: Table) -> tuple[Any, float, float, float]:
    """The piece, the distance from its edge, the folded slope's sign, and the periods taken off."""
    periods = np.rint(slope / table.period)
    folded = slope - table.period * periods
    size = abs(folded)
    bucket = np.uint64(size * (2 * _BUCKETS / table.period) if size < table.period else 0)
    piece = np.uint64(table.first_piece[bucket])
    while size > table.edges[piece + np.uint64(1)]:
        piece += np.uint64(1)
    return piece, size - table.edges[piece], -1.0 if folded < 0 else 1.0, periods


@_inlined
def _polynomial(coefficients: Array, piece: Any, distance: float) -> float:
    value = 0.0
    for term in range(coefficients.shape[1]):
        value = value * distance + coefficients[piece, term]
    return value


@_compiled
def evaluate(u: Array, table: Table, coefficients: Array, odd: bool) -> Array:
    values = np.empty_like(u)
    for cell in range(u.size):
        piece, distance, sign, _ = _locate(u[cell], table)
        values[cell] = (sign if odd else 1.0) * _polynomial(coefficients, piece, distance)
    return values


@_compiled
def _mean_slopes(u: Array, table: Table) -> tuple[Array, Array, Array]:
    """m_a and m_b between each two slopes, for m = (Φ(b) − Φ(a)) / (b − a). And J on the cells."""
    area, phi, j = np.empty((3, u.size))
    for cell in range(u.size):
        piece, distance, sign, periods = _locate(u[cell], table)
        area[cell] = sign * _polynomial(table.area, piece, distance)
        area[cell] += periods * table.area_of_period
        phi[cell] = _polynomial(table.phi, piece, distance)
        j[cell] = sign * _polynomial(table.j, piece, distance)
    m_a, m_b = np.empty((2, u.size - 1))
    for a in range(u.size - 1):
        b, d = a + 1, u[a + 1] - u[a]
        if abs(d) < _CLOSE:
            m_a[a], m_b[a] = j[a] / 3 + j[b] / 6, j[a] / 6 + j[b] / 3
        else:
            m = (area[b] - area[a]) / d
            m_a[a], m_b[a] = (m - phi[a]) / d, (phi[b] - m) / d
    return m_a, m_b, j


@_compiled
def _slopes(theta: Array, dx: float) -> Array:
    """With a ghost cell at each end, which is a mirror."""
    u = np.empty(theta.size + 1)
    for cell in range(theta.size - 1):
        u[cell + 1] = (theta[cell + 1] - theta[cell]) / dx
    u[0], u[-1] = -u[1], -u[-2]
    return u


@_compiled
def rate(theta: Array, alpha: float, dx: float, table: Table, integrated: bool) -> Array:
    n, u = theta.size - 1, _slopes(theta, dx)
    if integrated:
        m_a, m_b, _ = _mean_slopes(u, table)
        mu = m_b[:-1] + m_a[1:]
    else:
        mu = evaluate(u[1:-1], table, table.j, True)
    for cell in range(n):
        mu[cell] -= alpha / dx**2 * (u[cell + 2] - 2 * u[cell + 1] + u[cell])
    change = np.empty(n + 1)
    for cell in range(n - 1):
        change[cell + 1] = (mu[cell + 1] - mu[cell]) / dx
    change[0], change[n] = 2 * mu[0] / dx, -2 * mu[-1] / dx
    return change


@_compiled
def _well_curvatures(u: Array, table: Table, integrated: bool) -> tuple[Array, Array]:
    """How the wells' part of μ changes with a cell's own slope, and with that across a node."""
    j2, across = evaluate(u, table, table.j2, False), np.zeros(u.size - 1)
    if not integrated:
        return j2[1:-1], across
    m_a, m_b, j = _mean_slopes(u, table)
    own = np.zeros(u.size)
    for a in range(u.size - 1):
        b, d = a + 1, u[a + 1] - u[a]
        if abs(d) < _CLOSE:
            across[a] = (j2[a] + j2[b]) / 12
            own[a : b + 1] += 2 * across[a]
        else:
            across[a] = (m_b[a] - m_a[a]) / d
            own[a] += (2 * m_a[a] - j[a]) / d
            own[b] += (j[b] - 2 * m_b[a]) / d
    return own[1:-1], across


@_compiled
def jacobian(
    theta: Array, alpha: float, dx: float, table: Table, integrated: bool, rows: int
) -> Array:
    """Packed as LSODA wants it: entry (i, j) at [2 + i − j, j]."""
    n = theta.size - 1
    own, across = _well_curvatures(_slopes(theta, dx), table, integrated)
    packed = np.zeros((n + 1, rows)).T
    for cell in range(n):
        # How μ changes with the slopes to the left, on the cell and to the right.
        left, right = across[cell] - alpha / dx**2, across[cell + 1] - alpha / dx**2
        middle = own[cell] + 2 * alpha / dx**2
        if cell == 0:
            left, middle = 0.0, middle - left
        if cell == n - 1:
            middle, right = middle - right, 0.0
        by_node = (-left, left - middle, middle - right, right)
        for node in range(max(cell - 1, 0), min(cell + 2, n) + 1):
            change = by_node[node - cell + 1] / dx**2
            packed[2 + cell - node, node] += change * (2 if cell == 0 else 1)
            packed[3 + cell - node, node] -= change * (2 if cell == n - 1 else 1)
    return packed


def solve(
    theta: Array,
    alpha: float,
    density: EnergyDensity,
    dx: float = 0.1,
    atol: float = 1e-4,
    t_end: float = 1000.0,
    tolerance: float = 1e-3,
    scheme: str = "integrated",
) -> Outcome:
    """Step until max |Δθ| / h < tolerance. No snapshots are kept, which favours this solver."""
    table, integrated, rows = lookup_table(density), scheme == "integrated", _jacobian_rows()
    solver = LSODA(
        lambda _, y: rate(y, alpha, dx, table, integrated),
        0.0,
        theta,
        t_end,
        rtol=1e-12,  # θ has no natural zero, so only an absolute tolerance makes sense
        atol=atol,
        jac=lambda _, y: jacobian(y, alpha, dx, table, integrated, rows),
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
    scheme: str = "integrated",
) -> list[tuple[int, float]]:
    """The grains and F at each of these times."""
    found, ends = [], discretisation.BOUNDARIES["guided"]
    for span in np.diff(times, prepend=0.0):
        theta = solve(theta, alpha, density, dx, atol, span, 0, scheme).theta
        energy = discretisation.energy(theta, alpha, density, dx, ends, scheme == "integrated")
        found.append((int(count_grains(theta, dx)), float(energy)))
    return found


def _jacobian_rows() -> int:
    """Before 1.16, SciPy's LSODA wants two spare rows under the five bands."""
    import scipy

    return 5 if np.lib.NumpyVersion(scipy.__version__) >= "1.16.0" else 7
