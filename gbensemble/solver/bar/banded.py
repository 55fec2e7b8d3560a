"""The linear system that both implicit methods solve, for several runs at once, one to a SIMD lane.

The matrix is M = m W − dx² WA for the Jacobian A and the nodes' weights W, with m = dx² / (γh).
Lengths are in units of dx. A node couples the slopes beside it by c. A cell has the stiffness s:

    c_i = (a / w_i − w_i m_ab) / (h_{i−1} h_i)        a = α / dx²
    s_j = (w_j m_bb + w_{j+1} m_aa + a / w_j + a / w_{j+1}) / h_j²

    M[i, i] = m W_i + s_{i−1} + s_i + 2 c_i
    M[i, i+1] = −(s_i + c_i + c_{i+1})      M[i, i+2] = c_{i+1}

At an end, c goes into s by way of the ghost slope, and is then 0. A kernel factors M = LDLᵀ row by
row within its own pass along x. All arrays are (row, lane).
"""

from typing import NamedTuple

import numpy as np

from gbensemble.model import Array
from gbensemble.solver.jit import inlined
from gbensemble.solver.simd import Lanes, Vector, fms, if_above, load, splat, store


class Work(NamedTuple):
    theta: Array
    first: Array  # the first stage
    second: Array
    band: Array  # the first band of L
    outer: Array  # and its second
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
def commit_all(work: Work, change: Array, nodes: int, accepted: Vector, lanes: Lanes) -> None:
    """Add the last changes before a kernel returns. Until then that is part of the next pass."""
    for node in range(nodes):
        committed(work, change, node, accepted, lanes)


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
    i: int,
    mass: Vector,
    stiff: Vector,
    here: Vector,
    ahead: Vector,
    right: Vector,
    above: Above,
) -> Above:
    """Factor row i, and sweep its right side forwards into `z1`. An infinite mass never moves.

    `stiff` is s of the cell i, and `here` and `ahead` are c at its two nodes.
    """
    stiff1, coupling1, upper1, inverse1, outer1, outer2, z1, z2, least_pivot = above
    diagonal = (mass + (here + here)) + (stiff + stiff1)
    # Each row waits for the last one's division, so only one operation stands between the two.
    pivot = fms(inverse1, upper1 * upper1, fms(outer2, coupling1, diagonal))
    inverse = 1.0 / pivot
    upper, outer = fms(outer1, upper1, 0.0 - (stiff + (here + ahead))), ahead * inverse
    store(work.band, i, upper * inverse)
    store(work.outer, i, outer)
    z = fms(upper1 * inverse1, z1, fms(outer2, z2, right))
    least_pivot = if_above(least_pivot, pivot, pivot, least_pivot)
    return Above(stiff, here, upper, inverse, outer, outer1, z, z1, least_pivot)


@inlined
def substitute(work: Work, swept: Array, i: int, y1: Vector, y2: Vector, lanes: Lanes) -> Vector:
    """Row i of the back substitution, from the solution at i + 1 and i + 2. `swept` holds z / D."""
    rest = fms(load(work.outer, i, lanes), y2, load(swept, i, lanes))
    return fms(load(work.band, i, lanes), y1, rest)
