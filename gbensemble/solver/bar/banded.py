"""The linear system that both implicit methods solve, for several runs at once, one to a SIMD lane.

The matrix is M = m W − dx² WA for the Jacobian A, with m = dx² / (γh). With a = α / dx², the node i
couples the slopes beside it by c_i = a − m_ab, and the cell j has the stiffness
s_j = m_bb + m_aa + 2a. Then

    M[i, i] = m w_i + s_{i−1} + s_i + 2 c_i
    M[i, i+1] = −(s_i + c_i + c_{i+1})      M[i, i+2] = c_{i+1}

At an end, c goes into s by way of the ghost slope. A kernel factors M = LDLᵀ row by row within its
own pass along x. All arrays are (row, lane).
"""

from typing import NamedTuple

import numpy as np

from gbensemble.model import Array
from gbensemble.solver.control import Rules
from gbensemble.solver.jit import inlined
from gbensemble.solver.simd import Lanes, Vector, fma, fms, if_above, load, splat, store


class Work(NamedTuple):
    theta: Array
    first: Array  # the first stage
    second: Array
    cross: Array  # m_ab, which is 0 for the paper's stencil
    band: Array  # the first band of L. The second is c / D.
    inverse_pivot: Array  # 1 / D
    held: Array  # each cell's piece of φ, with a ghost cell at each end


def aligned_arrays(width: int, rows: list[int]) -> list[Array]:
    """Zeroed arrays with so many rows each, for `width` lanes."""
    # Rows start on cache lines, and a gap keeps the arrays from sharing cache sets.
    sizes = [(count * width + 4095) // 512 * 512 + 72 for count in rows]
    memory = np.zeros(sum(sizes) + 8)
    starts = np.cumsum([-memory.ctypes.data % 64 // 8, *sizes[:-1]])
    views = zip(starts, rows, strict=True)
    return [memory[at : at + count * width].reshape(count, width) for at, count in views]


@inlined
def committed(work: Work, change: Array, node: int, accepted: Vector, lanes: Lanes) -> Vector:
    """Add the last step's change to θ at a node, in the lanes that accepted it."""
    # Choosing between the new θ and the old would compile to a masked store, which is slow in AVX2.
    new = load(work.theta, node, lanes) + if_above(accepted, 0.0, load(change, node, lanes), 0.0)
    store(work.theta, node, new)
    return new


@inlined
def commit_all(work: Work, change: Array, accepted: Vector, lanes: Lanes) -> None:
    """Add the last changes before a kernel returns. Until then that is part of the next pass."""
    for node in range(work.theta.shape[0]):
        committed(work, change, node, accepted, lanes)


@inlined
def coupling(work: Work, node: int, a: Vector, integrated: bool, lanes: Lanes) -> Vector:
    """c at a node."""
    return a - load(work.cross, node, lanes) if integrated else a


class Above(NamedTuple):
    """What rows i − 1 and i − 2 hand to row i. `outer` is the second band of L, `inverse` 1 / D."""

    stiff1: Vector
    coupling1: Vector
    upper1: Vector
    inverse1: Vector
    outer1: Vector
    outer2: Vector
    z1: Vector
    z2: Vector
    least_pivot: Vector


@inlined
def above_first_row(lanes: Lanes) -> Above:
    """Nothing, as row 0 has no rows above it."""
    zero = splat(0.0, lanes)
    return Above(zero, zero, zero, zero, zero, zero, zero, zero, splat(np.inf, lanes))


@inlined
def factor_row(
    work: Work,
    rules: Rules,
    i: int,
    mass: Vector,
    a: Vector,
    curvature: Vector,
    right: Vector,
    above: Above,
    integrated: bool,
    lanes: Lanes,
) -> Above:
    """Factor row i, and sweep its right side forwards into `z1`.

    `curvature` is m_bb + m_aa of the cell i.
    """
    stiff1, coupling1, upper1, inverse1, outer1, outer2, z1, z2, least_pivot = above
    here = coupling(work, i, a, integrated, lanes)
    ahead = coupling(work, i + 1, a, integrated, lanes)
    stiff, diagonal, both = curvature + (a + a), mass + (here + here), here + ahead
    if i == work.theta.shape[0] - 2:
        stiff, both = fms(ahead, rules.ghost, stiff), here
    if i == 0:
        stiff, diagonal, both = fms(here, rules.ghost, stiff), mass * 0.5, ahead

    # Each row waits for the last one's division, so only one operation stands between the two.
    pivot = fms(inverse1, upper1 * upper1, fms(outer2, coupling1, diagonal + (stiff + stiff1)))
    if i == 0 and rules.held:
        pivot = splat(np.inf, lanes)  # an infinite mass never moves
    inverse = 1.0 / pivot
    upper = fms(outer1, upper1, 0.0 - (stiff + both))
    store(work.band, i, upper * inverse)
    store(work.inverse_pivot, i, inverse)
    z = fms(upper1 * inverse1, z1, fms(outer2, z2, right))
    least_pivot = if_above(least_pivot, pivot, pivot, least_pivot)
    return Above(stiff, here, upper, inverse, ahead * inverse, outer1, z, z1, least_pivot)


@inlined
def factor_last_row(
    work: Work, rules: Rules, mass: Vector, right: Vector, above: Above, lanes: Lanes
) -> tuple[Vector, Vector]:
    """As `factor_row`. Returns the swept right side, and the least pivot of all rows."""
    stiff1, coupling1, upper1, inverse1, _, outer2, z1, z2, least_pivot = above
    band1 = upper1 * inverse1
    pivot = fms(band1, upper1, fms(outer2, coupling1, fma(mass, 0.5, stiff1)))
    if rules.held:
        pivot = splat(np.inf, lanes)
    store(work.inverse_pivot, work.theta.shape[0] - 1, 1.0 / pivot)
    z = fms(band1, z1, fms(outer2, z2, right))
    return z, if_above(least_pivot, pivot, pivot, least_pivot)


@inlined
def substitute(
    work: Work,
    swept: Array,
    i: int,
    a: Vector,
    y1: Vector,
    y2: Vector,
    integrated: bool,
    lanes: Lanes,
) -> Vector:
    """Row i of the back substitution, from the solution at i + 1 and i + 2."""
    outer = coupling(work, i + 1, a, integrated, lanes)
    scaled = fms(outer, y2, load(swept, i, lanes)) * load(work.inverse_pivot, i, lanes)
    return fms(load(work.band, i, lanes), y1, scaled)
