"""The fully implicit step of `iteration`, for several runs at once, one to a SIMD lane.

Each lane has its own stage and round. A round is three passes along x for all of them: to factor,
to substitute back, and to move the cells' points. The last two in one loop run out of registers.
With μ linearised about the cells' points, a stage's change y − θ solves

    M (y − θ) = dx Δμ(θ) + m W (b − θ)

for the matrix M of `banded`. The change is left in `second`, and the first stage's in `first`.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gbensemble.solver import control
from gbensemble.solver.bar import iteration
from gbensemble.solver.bar.banded import (
    Work,
    above_first_row,
    commit_all,
    committed,
    factor_last_row,
    factor_row,
    substitute,
)
from gbensemble.solver.bar.iteration import (
    FIRST_STAGE,
    RESTART,
    ROOT_ROUNDS,
    ROOT_TOLERANCE,
    SECOND_STAGE_PUSH,
    Scales,
)
from gbensemble.solver.control import GAMMA, Rules
from gbensemble.solver.jit import inlined, kernel
from gbensemble.solver.lookup import Pieces, flux_at, flux_on_cell
from gbensemble.solver.simd import (
    Lanes,
    Vector,
    first_lane,
    fma,
    fms,
    if_above,
    lanes_above,
    larger,
    load,
    magnitude,
    splat,
    store,
)

_record, _holding_stiffness = inlined(control.record), inlined(iteration.holding_stiffness)
_begin_step, _after_round = inlined(iteration.begin_step), inlined(iteration.after_round)
_error_ratio, _early_time = inlined(iteration.error_ratio), inlined(iteration.early_time)

# A cell's rows of Work.points: the line p = offset + stiffness × u, and the v at which it meets J.
_OFFSET, _STIFFNESS, _V, POINTS = range(4)
# The rows of Work.numbers.
_SCRATCH, _MASS, _A, _STAGE, _ACCEPTED, _K, _OLD_V, _PREDICTED = range(8)
_GAP, _SQUARES, _LARGEST_ERROR, _CHANGE, _LEAST_J2, _NEAR = range(8, 14)
CUT_SLOPE, CUT_FLUX = 14, 16  # `equation.Cuts`: a row for the left end, and the next for the right


@inlined
def _pushed(work: Work, node: int, force: Vector, push: Vector, lanes: Lanes) -> Vector:
    """A row of the right side. `push` is 0 in the lanes that are not in their second stage."""
    return if_above(push, 0.0, fma(push, load(work.first, node, lanes), force), force)


@inlined
def _factor(work: Work, rules: Rules, mass: Vector, a: Vector, lanes: Lanes) -> Vector:
    """Factor M and sweep forwards. Returns the least pivot."""
    cells, per_dx = work.theta.shape[0] - 1, 1 / rules.dx
    stage, accepted = load(work.numbers, _STAGE, lanes), load(work.numbers, _ACCEPTED, lanes)
    ahead = committed(work, work.second, 1, accepted, lanes)
    slope = (ahead - committed(work, work.second, 0, accepted, lanes)) * per_dx
    bend = slope * (1 - rules.ghost) - load(work.numbers, CUT_SLOPE, lanes)
    mu1 = load(work.numbers, CUT_FLUX, lanes)
    least_j2, above = splat(np.inf, lanes), above_first_row(lanes)
    inner_push = if_above(stage, FIRST_STAGE, mass * SECOND_STAGE_PUSH, 0.0)
    push = end_push = inner_push * 0.5

    for i in range(cells):
        if i < cells - 1:
            behind, ahead = ahead, committed(work, work.second, i + 2, accepted, lanes)
            next_slope = (ahead - behind) * per_dx
        else:
            next_slope = slope * rules.ghost + load(work.numbers, CUT_SLOPE + 1, lanes)
        j2 = load(work.points, POINTS * i + _STIFFNESS, lanes)
        j = fma(j2, slope, load(work.points, POINTS * i + _OFFSET, lanes))
        least_j2 = if_above(least_j2, j2, j2, least_j2)
        next_bend = next_slope - slope
        mu = fms(a, next_bend - bend, j)
        right = _pushed(work, i, (mu - mu1) * rules.dx, push, lanes)
        above = factor_row(work, rules, i, mass, a, j2, right, above, lanes)
        store(work.second, i, above.z1)
        slope, bend, mu1, push = next_slope, next_bend, mu, inner_push

    mu = load(work.numbers, CUT_FLUX + 1, lanes)
    right = _pushed(work, cells, (mu - mu1) * rules.dx, end_push, lanes)
    swept, least_pivot = factor_last_row(work, rules, mass, a, right, above, lanes)
    store(work.second, cells, swept)
    store(work.numbers, _LEAST_J2, least_j2)
    return least_pivot


@inlined
def _root(
    pieces: Pieces, scales: Scales, v: float, u: float, p: float, k: float
) -> tuple[float, float, float]:
    """Solve J(v) + k (v − u) = p by Newton's method within a bracket. Returns v, J and J2.

    A cusp can give several roots. Starting from the old v finds the one that the cell meets first.
    """
    low, high = u + (p - scales.largest_j) / k, u + (p + scales.largest_j) / k
    v = min(max(v, low), high)
    j, j2 = flux_at(pieces, v)
    for _ in range(ROOT_ROUNDS):
        excess = j + k * (v - u) - p
        if not abs(excess) > ROOT_TOLERANCE * k:
            break
        low, high = (low, v) if excess > 0 else (v, high)
        v -= excess / (k + max(j2, 0.0))
        if not low < v < high:
            v = (low + high) / 2
        j, j2 = flux_at(pieces, v)
    return v, j, j2


@inlined
def _move_point(
    work: Work, pieces: Pieces, scales: Scales, cell: int, u: Vector, near: Vector, lanes: Lanes
) -> None:
    """Give a cell its next v, and its line there."""
    at, points, numbers = POINTS * cell, work.points, work.numbers
    predicted = fma(load(points, at + _STIFFNESS, lanes), u, load(points, at + _OFFSET, lanes))
    # J is looked up at |u|: the sign of a grain's slope flickers, and its piece would too.
    j, j2 = flux_on_cell(work.held_pieces, numbers, pieces, cell, magnitude(u), lanes)
    j, j2 = if_above(0.0, u, 0.0 - j, j), larger(j2, -scales.concavity)
    unsettled = lanes_above(magnitude(j - predicted), near)
    if unsettled:
        store(numbers, _OLD_V, load(points, at + _V, lanes))
        store(numbers, _PREDICTED, predicted)
    store(points, at + _OFFSET, fms(j2, u, j))
    store(points, at + _STIFFNESS, j2)
    store(points, at + _V, u)
    while unsettled:
        _move_unsettled(work, pieces, scales, np.uint64(at), np.uint64(first_lane(unsettled)))
        unsettled &= unsettled - 1


@inlined
def _move_unsettled(work: Work, pieces: Pieces, scales: Scales, at: Any, lane: Any) -> None:
    """Take one lane's v from u, where `_move_point` put it, to the root."""
    points, numbers = work.points, work.numbers
    offset, stiffness, point = at, at + np.uint64(_STIFFNESS), at + np.uint64(_V)
    u, p = points[point, lane], numbers[_PREDICTED, lane]
    v, j, j2 = _root(pieces, scales, numbers[_OLD_V, lane], u, p, numbers[_K, lane])
    j2 = max(j2, -scales.concavity)
    points[offset, lane], points[stiffness, lane], points[point, lane] = j - j2 * v, j2, v
    numbers[_GAP, lane] = max(numbers[_GAP, lane], abs(v - u))


@inlined
def _reached(work: Work, node: int, moving: Vector, lanes: Lanes) -> Vector:
    """θ at a node, with the round's change in the lanes that are moving."""
    change = if_above(moving, 0.0, load(work.second, node, lanes), 0.0)
    return load(work.theta, node, lanes) + change


@inlined
def _move_points(
    work: Work, pieces: Pieces, rules: Rules, scales: Scales, least_pivot: Vector, lanes: Lanes
) -> None:
    """Move each cell's point for the slope that the round gave it, and measure the gap."""
    numbers, per_dx = work.numbers, 1 / rules.dx
    stage = load(numbers, _STAGE, lanes)
    moving = if_above(stage, RESTART, least_pivot, 0.0)  # elsewhere, v goes to the slope of θ
    near = load(numbers, _NEAR, lanes) * load(numbers, _K, lanes)
    near = if_above(moving, 0.0, near, np.inf)
    store(numbers, _GAP, splat(0.0, lanes))

    behind = _reached(work, 0, moving, lanes)
    for cell in range(work.theta.shape[0] - 1):
        ahead = _reached(work, cell + 1, moving, lanes)
        _move_point(work, pieces, scales, cell, (ahead - behind) * per_dx, near, lanes)
        behind = ahead


@inlined
def _solve(work: Work, a: Vector, least_pivot: Vector, lanes: Lanes) -> None:
    """Substitute back, and measure the error and the change."""
    numbers, stage = work.numbers, load(work.numbers, _STAGE, lanes)
    y1 = y2 = squares = largest_error = largest_change = splat(0.0, lanes)

    for i in range(work.theta.shape[0] - 1, -1, -1):
        y1, y2 = substitute(work, work.second, i, a, y1, y2, lanes), y1
        # Adding 0 keeps this from compiling to a masked store, which is slow in AVX2.
        first = if_above(stage, FIRST_STAGE, load(work.first, i, lanes), y1) + 0.0
        store(work.first, i, first)
        store(work.second, i, y1)
        error = fms(first, 1 / GAMMA, y1)
        squares = fma(error, error, squares)
        largest_error = larger(magnitude(error), largest_error)
        largest_change = larger(magnitude(y1), largest_change)

    squares = if_above(np.inf, squares, squares, np.inf)  # NaN too
    store(numbers, _SQUARES, if_above(least_pivot, 0.0, squares, np.inf))
    store(numbers, _LARGEST_ERROR, largest_error)
    store(numbers, _CHANGE, largest_change)


@inlined
def _judge(work: Work, rules: Rules, scales: Scales, clock: control.Clock, lane: int) -> bool:
    """Take one lane on to its next round. Returns whether a step has ended and stands."""
    numbers = work.numbers
    mean_error = math.sqrt(numbers[_SQUARES, lane] / work.theta.shape[0])
    ratio = _error_ratio(clock["alpha"], rules, scales, mean_error, numbers[_LARGEST_ERROR, lane])
    ended, accepted = _after_round(clock, scales, numbers[_GAP, lane], ratio)
    if ended:
        h = clock["trial"]
        _record(clock, rules, h, accepted, numbers[_CHANGE, lane] / h, numbers[_LEAST_J2, lane])
    return accepted


@functools.cache
def implicit_kernel(width: int) -> Callable[..., None]:
    """The kernel for so many lanes."""
    lanes = (0,) * width

    def advance(
        work: Work, pieces: Pieces, rules: Rules, scales: Scales, clocks: Any, budget: int
    ) -> None:
        """Step all running lanes until one stops running, or for `budget` rounds."""
        numbers = work.numbers
        for _ in range(budget):
            for lane in range(width):
                clock = clocks[lane]
                if clock["stage"] <= FIRST_STAGE and clock["round"] == 0:
                    _begin_step(clock, rules, _early_time(clock["alpha"], rules, scales))
                # Only a lane without a run is idle, so its points may go where they like.
                numbers[_STAGE, lane] = clock["stage"] if clock["running"] else RESTART
                h = clock["trial"] if clock["running"] else 1e-30
                numbers[_MASS, lane] = rules.dx**2 / GAMMA / h
                numbers[_NEAR, lane] = scales.near * clock["slack"]
                numbers[_A, lane] = clock["alpha"] / rules.dx**2
                numbers[_K, lane] = _holding_stiffness(
                    numbers[_A, lane], numbers[_MASS, lane], scales
                )
            mass, a = load(numbers, _MASS, lanes), load(numbers, _A, lanes)
            least_pivot = _factor(work, rules, mass, a, lanes)
            _solve(work, a, least_pivot, lanes)
            _move_points(work, pieces, rules, scales, least_pivot, lanes)

            stopped = False
            for lane in range(width):
                clock, accepted = clocks[lane], False
                if clock["running"]:
                    accepted = _judge(work, rules, scales, clock, lane)
                    stopped |= not clock["running"]
                numbers[_ACCEPTED, lane] = 1.0 if accepted else 0.0
            if stopped:
                break

        commit_all(work, work.second, _ACCEPTED, lanes)

    return kernel(advance, f"_implicit_x{width}")
