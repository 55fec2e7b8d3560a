"""The compiled parts of an iteration. The lanes of a vector hold neighbouring nodes of a row.

A `wide` array has a ghost node beyond each edge, and rows that are long enough for whole vectors.
Along one axis, let m, s and b be the mean, slope and bend of three nodes, as in `discretisation`.
Then, with the letter for x first, dx ∇θ at the point (x, y) is

    (sm + x bm + y ss + x y bs,  ms + x ss + y mb + x y sb)
"""

import math
from typing import Any, NamedTuple

from gbensemble.equations.jit import inlined, kernel
from gbensemble.equations.orientation_field.lookup import Pieces, density_at
from gbensemble.equations.orientation_field.plane.admm import BITS, LOWEST
from gbensemble.equations.orientation_field.plane.discretisation import POINTS
from gbensemble.equations.orientation_field.plane.transforms import dct, r2r_separable_hartley
from gbensemble.equations.simd import Lanes, Vector, fma, fms, load_at, on_lines, store_at, total

_POINTS = len(POINTS)
KEPT_ROWS = 9  # of a scratch array, for `keep_shares`. It has one more for each point.


class Work(NamedTuple):
    """The arrays of the iterations. The first five are wide."""

    theta: Any
    change: Any  # of θ in the last iteration
    right_side: Any
    source: Any  # the part of that which is the same in each iteration
    inverse: Any  # of the matrix, which is diagonal between the transforms
    is_node: Any  # 1 or 0 for each column of a wide array
    multipliers: Any  # λ as (row, vector, point, component, lane)
    weights_y: Any
    weights_x: Any  # with zeros to fill the last vector


class Terms(NamedTuple):
    """The terms of the formula above, or the weights with which each enters a sum."""

    sm: Vector
    bm: Vector
    ms: Vector
    mb: Vector
    ss: Vector
    bs: Vector
    sb: Vector


@inlined
def _differences(before: Vector, at: Vector, after: Vector) -> tuple[Vector, Vector, Vector]:
    """m, s and b."""
    bend = (after - at) - (at - before)
    return fma(bend, 0.25, at), (after - before) * 0.5, bend


@inlined
def _shares(mean: Vector, slope: Vector, bend: Vector) -> tuple[Vector, Vector, Vector]:
    """The adjoint of `_differences`."""
    outer = fma(mean, 0.25, bend)
    return fma(slope, -0.5, outer), fma(outer, -2.0, mean), fma(slope, 0.5, outer)


@inlined
def _along_x(wide: Any, at: int, lanes: Lanes) -> tuple[Vector, Vector, Vector]:
    before, after = load_at(wide, at, lanes), load_at(wide, at + 2, lanes)
    return _differences(before, load_at(wide, at + 1, lanes), after)


@inlined
def terms_at(wide: Any, row: int, column: int, scale: float, lanes: Lanes) -> Terms:
    """For the nodes from (row, column) on, times `scale`."""
    pitch = wide.shape[1]
    m0, s0, b0 = _along_x(wide, row * pitch + column, lanes)
    m1, s1, b1 = _along_x(wide, (row + 1) * pitch + column, lanes)
    m2, s2, b2 = _along_x(wide, (row + 2) * pitch + column, lanes)
    _, ms, mb = _differences(m0, m1, m2)
    sm, ss, sb = _differences(s0, s1, s2)
    bm, bs, _ = _differences(b0, b1, b2)
    return Terms(sm * scale, bm * scale, ms * scale, mb * scale, ss * scale, bs * scale, sb * scale)


@inlined
def plus_gradient(t: Terms, point: int, along_x: Vector, along_y: Vector) -> tuple[Vector, Vector]:
    """A vector, plus the gradient at one of the points."""
    x, y = POINTS[point]
    return (
        fma(t.bs, x * y, fma(t.ss, y, fma(t.bm, x, t.sm + along_x))),
        fma(t.sb, x * y, fma(t.mb, y, fma(t.ss, x, t.ms + along_y))),
    )


@inlined
def plus_flux(t: Terms, point: int, along_x: Vector, along_y: Vector) -> Terms:
    """The adjoint of that."""
    x, y = POINTS[point]
    return Terms(
        t.sm + along_x,
        fma(along_x, x, t.bm),
        t.ms + along_y,
        fma(along_y, y, t.mb),
        fma(along_y, x, fma(along_x, y, t.ss)),
        fma(along_x, x * y, t.bs),
        fma(along_y, x * y, t.sb),
    )


@inlined
def keep_shares(t: Terms, weight: Vector, scratch: Any, column: int) -> None:
    """The adjoint of `terms_at` along y. `add_shares` does the rest, once a row is complete."""
    zero, pitch = weight * 0.0, scratch.shape[1]
    means, slopes = _shares(zero, t.ms, t.mb), _shares(t.sm, t.ss, t.sb)
    bends = _shares(t.bm, t.bs, zero)
    for row in range(3):
        shares = _shares(means[row], slopes[row], bends[row])
        for side in range(3):
            store_at(scratch, (3 * row + side) * pitch + column + side, shares[side] * weight)


@inlined
def add_shares(scratch: Any, wide: Any, first_row: int, lanes: Lanes) -> None:
    """Add what `keep_shares` has kept to three rows."""
    pitch = wide.shape[1]
    for row in range(3):
        for column in range(0, pitch, len(lanes)):
            at, here = 3 * row * pitch + column, (first_row + row) * pitch + column
            outer = load_at(scratch, at, lanes) + load_at(scratch, at + 2 * pitch, lanes)
            middle = load_at(scratch, at + pitch, lanes) + load_at(wide, here, lanes)
            store_at(wide, here, outer + middle)


@inlined
def _add_gradients(theta: Any, row: int, field: Any, dx: float, lanes: Lanes) -> None:
    """Turn λ into q, in one row of the multipliers."""
    for vector in range(len(field)):
        t = terms_at(theta, row, vector * len(lanes), 1 / dx, lanes)
        for point in range(_POINTS):
            at_x = 2 * (_POINTS * vector + point) * len(lanes)
            at_y = at_x + len(lanes)
            old_x, old_y = load_at(field, at_x, lanes), load_at(field, at_y, lanes)
            new_x, new_y = plus_gradient(t, point, old_x, old_y)
            store_at(field, at_x, new_x)
            store_at(field, at_y, new_y)


@inlined
def _look_up(q: Any, lines: Any, shares: Any, lanes: Lanes) -> None:
    """|p| / |q| for a row. In a loop of their own, many look-ups are under way at once."""
    for at in range(0, q.size // 2, len(lanes)):
        q_x, q_y = load_at(q, 2 * at, lanes), load_at(q, 2 * at + len(lanes), lanes)
        store_at(shares, at, on_lines(lines, fma(q_x, q_x, q_y * q_y), LOWEST, BITS))


@inlined
def _apply_prox(q: Any, shares: Any, vector: int, zero: Vector, lanes: Lanes) -> Terms:
    """Turn q into λ at the points of one vector of nodes, and sum up their p − λ."""
    sums = Terms(zero, zero, zero, zero, zero, zero, zero)
    for point in range(_POINTS):
        at = (_POINTS * vector + point) * len(lanes)
        q_x, q_y = load_at(q, 2 * at, lanes), load_at(q, 2 * at + len(lanes), lanes)
        share = load_at(shares, at, lanes)
        store_at(q, 2 * at, fms(share, q_x, q_x))
        store_at(q, 2 * at + len(lanes), fms(share, q_y, q_y))
        passed = fma(share, 2.0, -1.0)
        sums = plus_flux(sums, point, q_x * passed, q_y * passed)
    return sums


@kernel
def pull(bands: Any, scratch: Any, work: Work, lines: Any, dx: float, lanes: Lanes) -> None:
    """An iteration's first part, for these bands of rows. It adds Gᵀ(p − λ) to the right side."""
    shares = scratch[KEPT_ROWS:]
    for band in range(len(bands)):
        for row in range(bands[band, 0], bands[band, 1]):
            q = work.multipliers[row]
            _add_gradients(work.theta, row, q, dx, lanes)
            _look_up(q, lines, shares, lanes)
            for vector in range(len(q)):
                column = vector * len(lanes)
                weight = load_at(work.weights_x, column, lanes) * work.weights_y[row]
                keep_shares(
                    _apply_prox(q, shares, vector, weight * 0.0, lanes), weight, scratch, column
                )
            add_shares(scratch, work.right_side, row, lanes)


@inlined
def _ghosts_stand_for(nodes: int, periodic: bool) -> tuple[int, int]:
    return (nodes, 1) if periodic else (2, nodes - 1)


@inlined
def fill_ghosts(wide: Any, columns: int, periodic: bool) -> None:
    """Copy into each ghost the node that it stands for."""
    rows = wide.shape[0] - 2
    first, last = _ghosts_stand_for(columns, periodic)
    for row in range(1, rows + 1):
        wide[row, 0], wide[row, columns + 1] = wide[row, first], wide[row, last]
    first, last = _ghosts_stand_for(rows, periodic)
    for column in range(columns + 2):
        wide[0, column], wide[rows + 1, column] = wide[first, column], wide[last, column]


@inlined
def fold_ghosts(wide: Any, columns: int, periodic: bool) -> None:
    """The adjoint of `fill_ghosts`. Then the nodes on a mirror are divided by their weight."""
    rows, gain = wide.shape[0] - 2, 1.0 if periodic else 2.0
    first, last = _ghosts_stand_for(rows, periodic)
    for column in range(columns + 2):
        wide[first, column] += wide[0, column]
        wide[last, column] += wide[rows + 1, column]
        wide[1, column] *= gain
        wide[rows, column] *= gain
    first, last = _ghosts_stand_for(columns, periodic)
    for row in range(1, rows + 1):
        wide[row, first] += wide[row, 0]
        wide[row, last] += wide[row, columns + 1]
        wide[row, 1] *= gain
        wide[row, columns] *= gain


@kernel
def with_ghosts(wide: Any, columns: int, periodic: bool) -> None:
    """`fill_ghosts`, for Python."""
    fill_ghosts(wide, columns, periodic)


@inlined
def _transform(values: Any, axes: Any, periodic: bool, threads: int) -> None:
    """In place. Either is its own inverse, but for a factor."""
    if periodic:
        r2r_separable_hartley(values, values, axes, 1.0, threads)
    else:
        dct(values, values, axes, 1, 1.0, False, threads)


@kernel
def solve(
    work: Work, nodes: Any, axes: Any, momentum: float, periodic: bool, threads: int, lanes: Lanes
) -> float:
    """The second part of an iteration. `nodes` is the right side without its ghosts.

    It sets the right side up for the next iteration, and returns the squares of θ's change.
    """
    theta, side, columns = work.theta, work.right_side, nodes.shape[1]
    fold_ghosts(side, columns, periodic)
    _transform(nodes, axes, periodic, threads)
    for at in range(0, side.size, len(lanes)):
        store_at(side, at, load_at(side, at, lanes) * load_at(work.inverse, at, lanes))
    _transform(nodes, axes, periodic, threads)

    squares = 0.0
    for row in range(len(theta)):
        in_row = load_at(work.is_node, 0, lanes) * 0.0
        for column in range(0, theta.shape[1], len(lanes)):
            at = row * theta.shape[1] + column
            old, last = load_at(theta, at, lanes), load_at(work.change, at, lanes)
            change = fma(last, momentum, load_at(side, at, lanes) - old)
            change = change * load_at(work.is_node, column, lanes)
            in_row = fma(change, change, in_row)
            store_at(theta, at, old + change)
            store_at(work.change, at, change)
            store_at(side, at, load_at(work.source, at, lanes))
        squares += total(in_row) if 0 < row < len(theta) - 1 else 0.0
    fill_ghosts(theta, columns, periodic)
    return squares


@kernel
def measure(
    work: Work, pieces: Pieces, alpha: float, dx: float, squares: Any, lanes: Lanes
) -> tuple[float, float]:
    """F, and the steepest slope. `squares` is room for one vector at each point."""
    theta, energy, steepest, width = work.theta, 0.0, 0.0, len(lanes)
    for row in range(work.weights_y.size):
        for column in range(0, work.weights_x.size, width):
            t = terms_at(theta, row, column, 1 / dx, lanes)
            for point in range(_POINTS):
                along_x, along_y = plus_gradient(t, point, t.sm * 0.0, t.sm * 0.0)
                store_at(squares, point * width, fma(along_x, along_x, along_y * along_y))
            for lane in range(width):
                weight = work.weights_y[row] * work.weights_x[column + lane]
                if weight == 0:
                    break
                j, i, phi = row + 1, column + lane + 1, 0.0
                for point in range(_POINTS):
                    slope = math.sqrt(squares[point * width + lane])
                    phi, steepest = phi + density_at(pieces, slope), max(steepest, slope)
                bend = -4.0 * theta[j, i] + theta[j - 1, i] + theta[j + 1, i]
                bend = (bend + theta[j, i - 1] + theta[j, i + 1]) / dx**2
                energy += weight * (phi / _POINTS + alpha / 2 * bend**2)
    return energy * dx**2, steepest
