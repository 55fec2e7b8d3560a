"""The fully implicit step of `iteration`, for several runs at once, one to a SIMD lane.

Each lane has its own stage and iteration. An iteration is three passes along x for all of them: to
factor, to substitute back, and to move the cells' points. With μ linearised about those points, a
stage's change y − θ solves

    M (y − θ) = dx Δμ(θ) + m W (b − θ)

for the matrix M of `banded`. The change is left in `second`, and the first stage's in `first`.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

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
from gbensemble.solver.bar.iteration import FIRST_STAGE, RESTART, SECOND_STAGE_PUSH, Scales
from gbensemble.solver.bar.points import Lines, line_at, move_points
from gbensemble.solver.control import GAMMA, Rules
from gbensemble.solver.jit import inlined, kernel
from gbensemble.solver.lookup import Pieces
from gbensemble.solver.simd import (
    Lanes,
    Vector,
    fma,
    fms,
    if_above,
    in_lane,
    larger,
    load,
    magnitude,
    splat,
    store,
    with_lane,
)

_record, _holding_stiffness = inlined(control.record), inlined(iteration.holding_stiffness)
_begin_step, _after_iteration = inlined(iteration.begin_step), inlined(iteration.after_iteration)
_error_ratio, _early_time = inlined(iteration.error_ratio), inlined(iteration.early_time)


class _Iteration(NamedTuple):
    """What each lane's clock asks of an iteration."""

    stage: Vector
    mass: Vector
    a: Vector
    k: Vector
    slack: Vector


@inlined
def _begin_iteration(rules: Rules, scales: Scales, clocks: Any, lanes: Lanes) -> _Iteration:
    stage = mass = a = k = slack = splat(0.0, lanes)
    for lane in range(len(lanes)):
        clock = clocks[lane]
        if clock["stage"] <= FIRST_STAGE and clock["iteration"] == 0:
            _begin_step(clock, rules, scales, _early_time(clock["alpha"], rules, scales))
        # Only a lane without a run is idle, so its points may go where they like.
        stage = with_lane(stage, lane, clock["stage"] if clock["running"] else RESTART)
        own_mass = rules.dx**2 / GAMMA / (clock["trial"] if clock["running"] else 1e-30)
        own_a = clock["alpha"] / rules.dx**2
        mass, a = with_lane(mass, lane, own_mass), with_lane(a, lane, own_a)
        k = with_lane(k, lane, _holding_stiffness(own_a, own_mass, scales))
        slack = with_lane(slack, lane, clock["slack"])
    return _Iteration(stage, mass, a, k, slack)


@inlined
def _pushed(work: Work, node: int, force: Vector, push: Vector, lanes: Lanes) -> Vector:
    """A row of the right side. `push` is 0 in the lanes that are not in their second stage."""
    return if_above(push, 0.0, fma(push, load(work.first, node, lanes), force), force)


@inlined
def _factor(
    work: Work,
    lines: Lines,
    rules: Rules,
    this: _Iteration,
    accepted: Vector,
    integrated: bool,
    lanes: Lanes,
) -> tuple[Vector, Vector]:
    """Factor M and sweep forwards. Returns the least pivot, and the least curvature of a cell.

    The pass waits on its divisions, so it also adds the last step to θ, and forms the right side.
    """
    cells, per_dx = work.theta.shape[0] - 1, 1 / rules.dx
    theta = committed(work, work.second, 1, accepted, lanes)
    slope = (theta - committed(work, work.second, 0, accepted, lanes)) * per_dx
    behind = slope * rules.ghost + load(lines.cut_slope, 0, lanes)
    last_mu = load(lines.cut_flux, 0, lanes)
    least_curvature, above = splat(np.inf, lanes), above_first_row(lanes)
    inner_push = if_above(this.stage, FIRST_STAGE, this.mass * SECOND_STAGE_PUSH, 0.0)
    push = end_push = inner_push * 0.5

    for i in range(cells):
        if i < cells - 1:
            last_theta, theta = theta, committed(work, work.second, i + 2, accepted, lanes)
            ahead = (theta - last_theta) * per_dx
        else:
            ahead = slope * rules.ghost + load(lines.cut_slope, 1, lanes)
        flux = line_at(work, lines, i, behind, slope, ahead, integrated, lanes)
        mu = fms(this.a, (ahead - slope) - (slope - behind), flux)
        right = _pushed(work, i, (mu - last_mu) * rules.dx, push, lanes)

        curvature = load(lines.curvature, i, lanes)
        above = factor_row(
            work, rules, i, this.mass, this.a, curvature, right, above, integrated, lanes
        )
        store(work.second, i, above.z1)
        least_curvature = if_above(least_curvature, curvature, curvature, least_curvature)
        behind, slope, last_mu, push = slope, ahead, mu, inner_push

    mu = load(lines.cut_flux, 1, lanes)
    right = _pushed(work, cells, (mu - last_mu) * rules.dx, end_push, lanes)
    swept, least_pivot = factor_last_row(work, rules, this.mass, right, above, lanes)
    store(work.second, cells, swept)
    return least_pivot, least_curvature


@inlined
def _solve(
    work: Work, this: _Iteration, integrated: bool, lanes: Lanes
) -> tuple[Vector, Vector, Vector]:
    """Substitute back. Returns the sum of squared errors, the largest, and the largest change."""
    y1 = y2 = squares = largest_error = largest_change = splat(0.0, lanes)
    for i in range(work.theta.shape[0] - 1, -1, -1):
        y1, y2 = substitute(work, work.second, i, this.a, y1, y2, integrated, lanes), y1
        # Adding 0 keeps this from compiling to a masked store, which is slow in AVX2.
        first = if_above(this.stage, FIRST_STAGE, load(work.first, i, lanes), y1) + 0.0
        store(work.first, i, first)
        store(work.second, i, y1)
        error = fms(first, 1 / GAMMA, y1)
        squares = fma(error, error, squares)
        largest_error = larger(magnitude(error), largest_error)
        largest_change = larger(magnitude(y1), largest_change)
    return if_above(np.inf, squares, squares, np.inf), largest_error, largest_change  # NaN too


@functools.cache
def implicit_kernel(width: int, integrated: bool) -> Callable[..., None]:
    """The kernel for so many lanes, and for one scheme."""
    lanes = (0,) * width

    def advance(
        work: Work,
        lines: Lines,
        pieces: Pieces,
        rules: Rules,
        scales: Scales,
        clocks: Any,
        budget: int,
    ) -> None:
        """Step all running lanes until one stops running, or for `budget` iterations."""
        accepted, stopped = splat(0.0, lanes), False
        for _ in range(budget):
            # All lanes at once: solve the system that is linearised about each cell's point.
            this = _begin_iteration(rules, scales, clocks, lanes)
            least_pivot, least_j2 = _factor(work, lines, rules, this, accepted, integrated, lanes)
            squares, largest_error, change = _solve(work, this, integrated, lanes)
            squares = if_above(least_pivot, 0.0, squares, np.inf)  # a bad pivot fails the step

            # Move those points towards the solution. The gap that is left measures convergence.
            moving = if_above(this.stage, RESTART, least_pivot, 0.0)
            gap, energy = move_points(
                work,
                lines,
                pieces,
                rules,
                scales,
                moving,
                this.k,
                this.slack,
                this.a,
                integrated,
                lanes,
            )

            # Lane by lane: iterate again, or end the step by accepting or rejecting it.
            accepted = splat(0.0, lanes)
            for lane in range(width):
                clock = clocks[lane]
                if not clock["running"]:
                    continue
                mean_error = math.sqrt(in_lane(squares, lane) / work.theta.shape[0])
                worst = in_lane(largest_error, lane)
                ratio = _error_ratio(clock["alpha"], rules, scales, mean_error, worst)
                reached = in_lane(gap, lane), ratio, in_lane(energy, lane)
                ended, is_accepted = _after_iteration(clock, rules, scales, *reached)
                if ended:
                    h = clock["trial"]
                    speed = in_lane(change, lane) / h
                    _record(clock, rules, h, is_accepted, speed, in_lane(least_j2, lane))
                accepted = with_lane(accepted, lane, 1.0 if is_accepted else 0.0)
                stopped |= not clock["running"]
            if stopped:
                break
        commit_all(work, work.second, accepted, lanes)

    return kernel(advance, f"_implicit_x{width}_{integrated}")
