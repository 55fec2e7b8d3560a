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
    above_first_row,
    commit_all,
    committed,
    factor_row,
    substitute,
)
from gbensemble.solver.bar.iteration import FIRST_STAGE, RESTART, SECOND_STAGE_PUSH, Scales
from gbensemble.solver.bar.lane_meshes import Extent, by_place, extent_of
from gbensemble.solver.bar.points import (
    Iteration,
    Problem,
    ghost_slope,
    line_at,
    move_points,
    or_ghost,
)
from gbensemble.solver.control import GAMMA, Clock, Rules
from gbensemble.solver.jit import inlined, kernel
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
    smaller,
    splat,
    store,
    with_lane,
)

_record, _pause_for_mesh = inlined(control.record), inlined(iteration.pause_for_mesh)
_begin_step, _after_iteration = inlined(iteration.begin_step), inlined(iteration.after_iteration)
_holding_stiffness = inlined(iteration.holding_stiffness)
_error_ratio, _early_time = inlined(iteration.error_ratio), inlined(iteration.early_time)


class _Outcome(NamedTuple):
    """What an iteration has found in each lane."""

    squared_errors: Vector  # weighed by w, and infinite if the system could not be solved
    largest_error: Vector
    largest_change: Vector
    least_j2: Vector
    gap: Vector
    energy: Vector
    steepest: Vector


@inlined
def _begin_iteration(rules: Rules, scales: Scales, clocks: Any, lanes: Lanes) -> Iteration:
    stage = mass = a = k = slack = splat(0.0, lanes)
    for lane in range(len(lanes)):
        clock = clocks[lane]
        if clock["stage"] <= FIRST_STAGE and clock["iteration"] == 0:
            _begin_step(clock, rules, _early_time(clock["alpha"], rules, scales))
        # Only a lane without a run is idle, so its points may go where they like.
        stage = with_lane(stage, lane, clock["stage"] if clock["running"] else RESTART)
        step = clock["trial"] if clock["running"] else 1e-30
        its_mass, its_a = rules.dx**2 / GAMMA / step, clock["alpha"] / rules.dx**2
        mass, a = with_lane(mass, lane, its_mass), with_lane(a, lane, its_a)
        k = with_lane(k, lane, _holding_stiffness(its_a, its_mass, scales))
        slack = with_lane(slack, lane, clock["slack"])
    return Iteration(stage, mass, a, k, slack)


@inlined
def _factor(
    problem: Problem,
    extent: Extent,
    this: Iteration,
    accepted: Vector,
    integrated: bool,
    lanes: Lanes,
) -> tuple[Vector, Vector]:
    """Factor M and sweep forwards. Returns the least pivot, and the least curvature of a cell.

    The pass waits on its divisions, so it also adds the last step to θ, and forms the right side.
    """
    work, lines, meshes, _, rules, _ = problem
    per_dx, zero, above = 1 / rules.dx, splat(0.0, lanes), above_first_row(lanes)
    theta, per_size = (
        committed(work, work.second, 1, accepted, lanes),
        load(meshes.per_size, 0, lanes),
    )
    slope = (theta - committed(work, work.second, 0, accepted, lanes)) * (per_size * per_dx)
    behind, last_mu = ghost_slope(lines, rules, 0, slope, lanes), load(lines.cut_flux, 0, lanes)
    bending, here, least_curvature = this.a * load(meshes.per_span, 0, lanes), zero, zero

    for i in range(extent.most + 1):
        # μ on the cell i, and its row of M as if the bar had no ends.
        last_theta, theta = theta, committed(work, work.second, i + 2, accepted, lanes)
        next_per_size = load(meshes.per_size, i + 1, lanes)
        next_bending = this.a * load(meshes.per_span, i + 1, lanes)
        ahead = (theta - last_theta) * (next_per_size * per_dx)
        ahead = or_ghost(lines, rules, extent, i + 1, ahead, slope, lanes)
        flux = line_at(lines, i, behind, slope, ahead, integrated, lanes)
        mu = fma(bending, slope - behind, fms(next_bending, ahead - slope, flux)) * per_size
        curvature, mass = load(lines.curvature, i, lanes), this.mass * load(meshes.span, i, lanes)
        stiff = curvature + (bending + next_bending)
        coupling = next_bending - load(lines.cross, i + 1, lanes) if integrated else next_bending

        if i == 0:
            stiff, mass = fms(bending - load(lines.cross, 0, lanes), rules.ghost, stiff), mass * 0.5
        if i + 1 >= extent.least:
            stiff = by_place(extent, i + 1, stiff, fms(coupling, rules.ghost, stiff), zero)
            coupling = by_place(extent, i + 1, coupling, zero, zero)
            curvature = by_place(extent, i, curvature, zero, zero)
            mu = by_place(extent, i, mu, load(lines.cut_flux, 1, lanes), last_mu)
            mass = by_place(extent, i, mass, mass * 0.5, zero)
        right = (mu - last_mu) * rules.dx
        pushed = fma(mass * SECOND_STAGE_PUSH, load(work.first, i, lanes), right)
        right = if_above(this.stage, FIRST_STAGE, pushed, right)
        if i == 0 and rules.held:
            mass = splat(np.inf, lanes)
        if i >= extent.least:
            mass = by_place(extent, i, mass, splat(np.inf, lanes) if rules.held else mass, 1.0)
            right = by_place(extent, i, right, right, zero)

        stiff, coupling = stiff * (per_size * per_size), coupling * (per_size * next_per_size)
        above = factor_row(work, i, mass, stiff, here, coupling, right, above)
        store(work.second, i, above.z1 * above.inverse1)
        least_curvature = smaller(curvature, least_curvature)
        behind, slope, last_mu = slope, ahead, mu
        per_size, bending, here = next_per_size, next_bending, coupling
    return above.least_pivot, least_curvature


@inlined
def _solve(
    problem: Problem, extent: Extent, this: Iteration, lanes: Lanes
) -> tuple[Vector, Vector, Vector]:
    """Substitute back. Returns the sum of squared errors, the largest, and the largest change."""
    work = problem.work
    y1 = y2 = squares = largest_error = largest_change = splat(0.0, lanes)
    for i in range(extent.most, -1, -1):
        y1, y2 = substitute(work, work.second, i, y1, y2, lanes), y1
        # Adding 0 keeps this from compiling to a masked store, which is slow in AVX2.
        first = if_above(this.stage, FIRST_STAGE, load(work.first, i, lanes), y1) + 0.0
        store(work.first, i, first)
        store(work.second, i, y1)
        error = fms(first, 1 / GAMMA, y1)
        if i > extent.least:
            error = by_place(extent, i, error, error, 0.0)
        squares = fma(error * load(problem.meshes.span, i, lanes), error, squares)
        largest_error = larger(magnitude(error), largest_error)
        largest_change = larger(magnitude(y1), largest_change)
    return if_above(np.inf, squares, squares, np.inf), largest_error, largest_change  # NaN too


@inlined
def _iterate(
    problem: Problem, extent: Extent, clocks: Any, accepted: Vector, integrated: bool, lanes: Lanes
) -> _Outcome:
    """Solve the system that is linearised about the cells' points, and move them towards that."""
    this = _begin_iteration(problem.rules, problem.scales, clocks, lanes)
    least_pivot, least_j2 = _factor(problem, extent, this, accepted, integrated, lanes)
    squares, largest_error, change = _solve(problem, extent, this, lanes)
    squares = if_above(least_pivot, 0.0, squares, np.inf)
    moving = if_above(this.stage, RESTART, least_pivot, 0.0)
    gap, energy, steepest = move_points(problem, extent, this, moving, integrated, lanes)
    return _Outcome(squares, largest_error, change, least_j2, gap, energy, steepest)


@inlined
def _conclude(problem: Problem, clock: Clock, lane: int, outcome: _Outcome) -> bool:
    """Let a lane iterate again, or end its step. Returns whether a step has been accepted."""
    _, _, meshes, _, rules, scales = problem
    length = meshes.length[0, lane]
    mean_error = math.sqrt(in_lane(outcome.squared_errors, lane) / (length + 1))
    largest_error, gap = in_lane(outcome.largest_error, lane), in_lane(outcome.gap, lane)
    ratio = _error_ratio(clock["alpha"], rules, scales, mean_error, largest_error)
    energy = in_lane(outcome.energy, lane) / length
    ended, accepted = _after_iteration(clock, rules, scales, gap, ratio, energy)
    if ended:
        speed = in_lane(outcome.largest_change, lane) / clock["trial"]
        _record(clock, rules, clock["trial"], accepted, speed, in_lane(outcome.least_j2, lane))
    if accepted:
        _pause_for_mesh(clock, scales, in_lane(outcome.steepest, lane))
    return accepted


@functools.cache
def implicit_kernel(width: int, integrated: bool) -> Callable[..., None]:
    """The kernel for so many lanes, and for one scheme."""
    lanes = (0,) * width

    def advance(problem: Problem, clocks: Any, budget: int) -> None:
        """Step all running lanes until one stops running, or for about `budget` cell iterations."""
        extent = extent_of(problem.meshes, clocks, lanes)
        accepted, stopped = splat(0.0, lanes), False
        for _ in range(-(-budget // extent.most)):
            outcome = _iterate(problem, extent, clocks, accepted, integrated, lanes)
            accepted = splat(0.0, lanes)
            for lane in range(width):
                if clocks[lane]["running"]:
                    is_accepted = _conclude(problem, clocks[lane], lane, outcome)
                    accepted = with_lane(accepted, lane, 1.0 if is_accepted else 0.0)
                    stopped |= not clocks[lane]["running"]
            if stopped:
                break
        commit_all(problem.work, problem.work.second, extent.most + 1, accepted, lanes)

    return kernel(advance, f"_implicit_x{width}_{integrated}")
