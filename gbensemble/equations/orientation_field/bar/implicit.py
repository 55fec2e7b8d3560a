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

from gbensemble.equations.jit import inlined, kernel
from gbensemble.equations.orientation_field import control
from gbensemble.equations.orientation_field.bar import iteration
from gbensemble.equations.orientation_field.bar.banded import (
    above_first_row,
    commit_all,
    committed,
    factor_row,
    substitute,
)
from gbensemble.equations.orientation_field.bar.iteration import (
    FIRST_STAGE,
    RESTART,
    SECOND_STAGE_PUSH,
    Scales,
)
from gbensemble.equations.orientation_field.bar.lane_meshes import Extent, by_place, extent_of
from gbensemble.equations.orientation_field.bar.points import (
    Iteration,
    Problem,
    ghost_slope,
    line_at,
    move_points,
    or_ghost,
)
from gbensemble.equations.orientation_field.control import GAMMA, Clock, Rules
from gbensemble.equations.simd import (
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
_holding_stiffness, _is_lost = inlined(iteration.holding_stiffness), inlined(iteration.is_lost)
_error_ratio, _early_time = inlined(iteration.error_ratio), inlined(iteration.early_time)
_points_ahead = inlined(iteration.points_ahead)


class _Outcome(NamedTuple):
    """What an iteration has found in each lane."""

    ratio: Vector  # of the error, and infinite if the system could not be solved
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


class _Cell(NamedTuple):
    """A cell at the start of the step."""

    theta: Vector  # at its right node
    slope: Vector
    per_size: Vector
    bending: Vector  # a / w at its left node


@inlined
def _next_cell(
    problem: Problem, extent: Extent, i: int, last: _Cell, a: Vector, accepted: Vector, lanes: Lanes
) -> _Cell:
    """Go on from the `last` cell to the cell i, and add the last step to θ on the way."""
    work, lines, meshes, _, rules, _ = problem
    theta = committed(work, work.second, i + 1, accepted, lanes)
    per_size = load(meshes.per_size, i, lanes)
    slope = (theta - last.theta) * (per_size * (1 / rules.dx))
    slope = or_ghost(lines, rules, extent, i, slope, last.slope, lanes)
    return _Cell(theta, slope, per_size, a * load(meshes.per_span, i, lanes))


@inlined
def _cell_terms(
    problem: Problem,
    extent: Extent,
    i: int,
    cells: tuple[_Cell, _Cell, _Cell],
    integrated: bool,
    lanes: Lanes,
) -> tuple[Vector, Vector, Vector, Vector]:
    """μ, s and the line's curvature on the cell i, and c at its right node."""
    (behind, here, ahead), lines, ghost = cells, problem.lines, problem.rules.ghost
    flux = line_at(lines, i, (behind.slope, here.slope, ahead.slope), integrated, lanes)
    flux = fms(ahead.bending, ahead.slope - here.slope, flux)
    mu = fma(here.bending, here.slope - behind.slope, flux) * here.per_size
    curvature = load(lines.curvature, i, lanes)
    stiff = curvature + (here.bending + ahead.bending)
    coupling = ahead.bending - load(lines.cross, i + 1, lanes) if integrated else ahead.bending

    if i == 0:
        stiff = fms(here.bending - load(lines.cross, 0, lanes), ghost, stiff)
    if i + 1 >= extent.least:
        stiff = by_place(extent, i + 1, stiff, fms(coupling, ghost, stiff), 0.0)
        coupling = by_place(extent, i + 1, coupling, 0.0, 0.0)
        curvature = by_place(extent, i, curvature, 0.0, 0.0)
        mu = by_place(extent, i, mu, load(lines.cut_flux, 1, lanes), 0.0)
    stiff = stiff * (here.per_size * here.per_size)
    return mu, stiff, curvature, coupling * (here.per_size * ahead.per_size)


@inlined
def _node_terms(
    problem: Problem, extent: Extent, this: Iteration, i: int, rise_of_mu: Vector, lanes: Lanes
) -> tuple[Vector, Vector]:
    """m W and the right side at the node i. A held end has an infinite mass."""
    rules, mass = problem.rules, this.mass * load(problem.meshes.span, i, lanes)
    if i == 0:
        mass = mass * 0.5
    if i >= extent.least:
        mass = by_place(extent, i, mass, mass * 0.5, 0.0)
    right = rise_of_mu * rules.dx
    pushed = fma(mass * SECOND_STAGE_PUSH, load(problem.work.first, i, lanes), right)
    right = if_above(this.stage, FIRST_STAGE, pushed, right)

    if i == 0 and rules.held:
        mass = splat(np.inf, lanes)
    if i >= extent.least:
        mass = by_place(extent, i, mass, splat(np.inf, lanes) if rules.held else mass, 1.0)
        right = by_place(extent, i, right, right, 0.0)
    return mass, right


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

    The pass waits on its divisions, so it also adds the last step to θ, and forms the system.
    """
    work, lines, zero = problem.work, problem.lines, splat(0.0, lanes)
    end = _Cell(committed(work, work.second, 0, accepted, lanes), zero, zero, zero)
    here = _next_cell(problem, extent, 0, end, this.a, accepted, lanes)
    behind = _Cell(zero, ghost_slope(lines, problem.rules, 0, here.slope, lanes), zero, zero)
    last_mu, last_coupling = load(lines.cut_flux, 0, lanes), zero
    above, least_curvature = above_first_row(lanes), zero

    for i in range(extent.most + 1):
        ahead = _next_cell(problem, extent, i + 1, here, this.a, accepted, lanes)
        cells = behind, here, ahead
        mu, stiff, curvature, coupling = _cell_terms(problem, extent, i, cells, integrated, lanes)
        mass, right = _node_terms(problem, extent, this, i, mu - last_mu, lanes)
        couplings = last_coupling, coupling
        above, _ = factor_row(work, work.second, i, mass, stiff, couplings, right, above)
        least_curvature = smaller(curvature, least_curvature)
        behind, here, last_mu, last_coupling = here, ahead, mu, coupling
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
def _judge(
    problem: Problem, clocks: Any, squares: Vector, largest_error: Vector, lanes: Lanes
) -> tuple[Vector, Vector]:
    """Each lane's ratio of error, and how far its points are to follow the iteration's change.

    Those of a lost step go straight back to θ, which saves the next try a restart.
    """
    _, _, meshes, _, rules, scales = problem
    ratios = moving = splat(0.0, lanes)
    for lane in range(len(lanes)):
        clock = clocks[lane]
        if clock["running"] and clock["stage"] != RESTART:
            mean = math.sqrt(in_lane(squares, lane) / (meshes.length[0, lane] + 1))
            ratio = _error_ratio(clock["alpha"], rules, scales, mean, in_lane(largest_error, lane))
            ratio /= clock["leeway"]
            ahead = 0.0 if _is_lost(clock, scales, ratio) else _points_ahead(clock, scales)
            ratios, moving = with_lane(ratios, lane, ratio), with_lane(moving, lane, ahead)
    return ratios, moving


@inlined
def _iterate(
    problem: Problem, extent: Extent, clocks: Any, accepted: Vector, integrated: bool, lanes: Lanes
) -> _Outcome:
    """Solve the system that is linearised about the cells' points, and move them towards that."""
    this = _begin_iteration(problem.rules, problem.scales, clocks, lanes)
    least_pivot, least_j2 = _factor(problem, extent, this, accepted, integrated, lanes)
    squares, largest_error, change = _solve(problem, extent, this, lanes)
    squares = if_above(least_pivot, 0.0, squares, np.inf)
    ratio, moving = _judge(problem, clocks, squares, largest_error, lanes)
    gap, energy, steepest = move_points(problem, extent, this, moving, integrated, lanes)
    return _Outcome(ratio, change, least_j2, gap, energy, steepest)


@inlined
def _conclude(problem: Problem, clock: Clock, lane: int, outcome: _Outcome) -> bool:
    """Let a lane iterate again, or end its step. Returns whether a step has been accepted."""
    _, _, meshes, _, rules, scales = problem
    ratio, gap = in_lane(outcome.ratio, lane), in_lane(outcome.gap, lane)
    energy = in_lane(outcome.energy, lane) / meshes.length[0, lane]
    lost = _is_lost(clock, scales, ratio)
    ended, accepted = _after_iteration(clock, rules, scales, gap, ratio, energy, lost)
    if lost:
        clock["stage"] = FIRST_STAGE  # `_judge` has seen to the restart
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
