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

from gbensemble.arguments import Array
from gbensemble.equations.jit import inlined
from gbensemble.equations.simd import Lanes, Vector, fms, if_above, load, smaller, splat, store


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
    """What the rows above add to row i of the system, and to the next, as they are eliminated."""

    diagonal: Vector
    upper: Vector  # M[i, i+1]
    right: Vector
    next_diagonal: Vector
    next_right: Vector
    least_pivot: Vector  # of those rows


@inlined
def above_first_row(lanes: Lanes) -> Above:
    """Nothing, as row 0 has no rows above it."""
    zero = splat(0.0, lanes)
    return Above(zero, zero, zero, zero, zero, splat(np.inf, lanes))


@inlined
def factor_row(
    work: Work,
    swept: Array,
    i: int,
    mass: Vector,
    stiff: Vector,
    couplings: tuple[Vector, Vector],
    right: Vector,
    above: Above,
) -> tuple[Above, Vector]:
    """Eliminate row i, and leave z / D of the forward sweep in `swept`. Also returns 1 / D.

    `stiff` is s of the cell i, and `couplings` are c at its nodes. An infinite mass never moves.
    """
    here, ahead = couplings
    pivot = (mass + (here + here) + stiff) + above.diagonal
    upper, z = above.upper - (stiff + (here + ahead)), right + above.right
    inverse = 1.0 / pivot
    band, outer = upper * inverse, ahead * inverse
    store(work.band, i, band)
    store(work.outer, i, outer)
    store(swept, i, z * inverse)
    return Above(
        # The next row waits for this one's division, so it does not wait for `band` as well.
        diagonal=fms(inverse, upper * upper, stiff + above.next_diagonal),
        upper=fms(outer, upper, 0.0),
        right=fms(band, z, above.next_right),
        next_diagonal=fms(outer, ahead, 0.0),
        next_right=fms(outer, z, 0.0),
        least_pivot=smaller(pivot, above.least_pivot),
    ), inverse


@inlined
def substitute(work: Work, swept: Array, i: int, y1: Vector, y2: Vector, lanes: Lanes) -> Vector:
    """Row i of the back substitution, from the solution at i + 1 and i + 2. `swept` holds z / D."""
    rest = fms(load(work.outer, i, lanes), y2, load(swept, i, lanes))
    return fms(load(work.band, i, lanes), y1, rest)
