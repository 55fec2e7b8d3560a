"""The linear system that both implicit methods solve, for several runs at once, one to a SIMD lane.

With m = dx² / (γh) and a = α / dx², the matrix is M = m W − dx² WA for the Jacobian A. It is
pentadiagonal with a as its outer band, so LDLᵀ needs only the first band of L and 1 / D. A kernel
factors it row by row within its own pass along x. All arrays are (row, lane).
"""

from typing import NamedTuple

import numpy as np

from gbensemble.model import Array
from gbensemble.solver.control import Rules
from gbensemble.solver.jit import inlined
from gbensemble.solver.lookup import Pieces
from gbensemble.solver.simd import Lanes, Vector, fma, fms, if_above, load, splat, store

_NUMBERS = 20


class Work(NamedTuple):
    theta: Array
    first: Array  # the first stage
    second: Array
    band: Array
    inverse_pivot: Array
    held_pieces: Array  # each cell's own piece of J, on consecutive rows
    points: Array  # what else a method keeps for each cell, likewise
    numbers: Array  # these carry one number a lane between scalar and vector code


def allocate(nodes: int, width: int, pieces: Pieces, points: int) -> Work:
    """The arrays for `width` lanes, with so many `points` a cell."""
    cells = nodes - 1
    rows = [nodes] * 5 + [cells * (7 if pieces.quintic else 5), cells * points, _NUMBERS]
    # Rows start on cache lines, and a gap keeps the arrays from sharing cache sets.
    sizes = [(count * width + 4095) // 512 * 512 + 72 for count in rows]
    memory = np.zeros(sum(sizes) + 8)
    starts = np.cumsum([-memory.ctypes.data % 64 // 8, *sizes[:-1]])
    views = zip(starts, rows, strict=True)
    return Work(*(memory[at : at + count * width].reshape(count, width) for at, count in views))


def load_run(work: Work, lane: int, theta: Array) -> None:
    """Put a new run into a lane."""
    work.theta[:, lane] = theta
    work.held_pieces[:, lane] = -1.0  # a negative reach, so nothing of the last run is used


@inlined
def committed(work: Work, change: Array, node: int, accepted: Vector, lanes: Lanes) -> Vector:
    """Add the last step's change to θ at a node, in the lanes that accepted it."""
    # Choosing between the new θ and the old would compile to a masked store, which is slow in AVX2.
    new = load(work.theta, node, lanes) + if_above(accepted, 0.0, load(change, node, lanes), 0.0)
    store(work.theta, node, new)
    return new


@inlined
def commit_all(work: Work, change: Array, row: int, lanes: Lanes) -> None:
    """Before a kernel returns: add the changes that this row of `numbers` accepts, and clear it."""
    for node in range(work.theta.shape[0]):
        committed(work, change, node, load(work.numbers, row, lanes), lanes)
    store(work.numbers, row, splat(0.0, lanes))


class Above(NamedTuple):
    """What rows i − 1 and i − 2 hand to row i. `outer` is the second band of L, `inverse` 1 / D."""

    stiff1: Vector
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
    return Above(zero, zero, zero, zero, zero, zero, zero, splat(np.inf, lanes))


@inlined
def factor_row(
    work: Work,
    rules: Rules,
    i: int,
    mass: Vector,
    a: Vector,
    j2: Vector,
    right: Vector,
    above: Above,
    lanes: Lanes,
) -> Above:
    """Factor row i, left of a cell with this J2, and sweep its right side forwards into `z1`."""
    stiff1, upper1, inverse1, outer1, outer2, z1, z2, least_pivot = above
    two_a = a + a
    stiff, diagonal, coupling = j2 + two_a, mass + two_a, two_a
    if i == work.theta.shape[0] - 2:
        stiff, coupling = fms(a, rules.ghost, stiff), a
    if i == 0:
        stiff, diagonal, coupling = fms(a, rules.ghost, stiff), mass * 0.5, a

    # Each row waits for the last one's division, so only one operation stands between the two.
    pivot = fms(inverse1, upper1 * upper1, fms(outer2, a, diagonal + (stiff + stiff1)))
    if i == 0 and rules.held:
        pivot = splat(np.inf, lanes)  # an infinite mass never moves
    inverse = 1.0 / pivot
    upper = fms(outer1, upper1, 0.0 - (stiff + coupling))
    store(work.band, i, upper * inverse)
    store(work.inverse_pivot, i, inverse)
    z = fms(upper1 * inverse1, z1, fms(outer2, z2, right))
    least_pivot = if_above(least_pivot, pivot, pivot, least_pivot)
    return Above(stiff, upper, inverse, a * inverse, outer1, z, z1, least_pivot)


@inlined
def factor_last_row(
    work: Work, rules: Rules, mass: Vector, a: Vector, right: Vector, above: Above, lanes: Lanes
) -> tuple[Vector, Vector]:
    """As `factor_row`. Returns the swept right side, and the least pivot of all rows."""
    stiff1, upper1, inverse1, _, outer2, z1, z2, least_pivot = above
    band1 = upper1 * inverse1
    pivot = fms(band1, upper1, fms(outer2, a, fma(mass, 0.5, stiff1)))
    if rules.held:
        pivot = splat(np.inf, lanes)
    store(work.inverse_pivot, work.theta.shape[0] - 1, 1.0 / pivot)
    z = fms(band1, z1, fms(outer2, z2, right))
    return z, if_above(least_pivot, pivot, pivot, least_pivot)


@inlined
def substitute(
    work: Work, swept: Array, i: int, a: Vector, y1: Vector, y2: Vector, lanes: Lanes
) -> Vector:
    """Row i of the back substitution, from the solution at i + 1 and i + 2."""
    scaled = fms(a, y2, load(swept, i, lanes)) * load(work.inverse_pivot, i, lanes)
    return fms(load(work.band, i, lanes), y1, scaled)
