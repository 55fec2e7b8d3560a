"""The ROS2 step of `numpy_backend`, for several runs at once, one to a SIMD lane.

With y = γ h k / dx, and m and M as in `banded` on a uniform mesh, the two stages are

    M y1 = Δμ(θ)        M y2 = Δμ(θ + y1 dx) − 2γ m W y1

and θ gains (y1 + y2 / (2γ²)) dx, which is left in `first`. A step is four passes along x, in
alternate directions.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from gbensemble.arguments import Array
from gbensemble.equations.jit import inlined, kernel
from gbensemble.equations.orientation_field import control
from gbensemble.equations.orientation_field.bar.banded import (
    Work,
    above_first_row,
    commit_all,
    committed,
    factor_row,
    substitute,
)
from gbensemble.equations.orientation_field.bar.discretisation import Derivatives
from gbensemble.equations.orientation_field.bar.schemes import derivatives
from gbensemble.equations.orientation_field.control import GAMMA, Rules
from gbensemble.equations.orientation_field.lookup import Pieces, Sample, sample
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
    splat,
    store,
    with_lane,
)

_next_step, _record = inlined(control.next_step), inlined(control.record)
_adapt = inlined(control.adapt)


@inlined
def _first_cell(
    work: Work, pieces: Pieces, rules: Rules, slope: Vector, integrated: bool, lanes: Lanes
) -> tuple[Sample, Derivatives, Vector]:
    """The first cell's values, and m and the change of slope at the left end."""
    ghost = sample(work.held, 0, pieces, slope * rules.ghost, integrated, lanes)
    here = sample(work.held, 1, pieces, slope, integrated, lanes)
    return here, derivatives(ghost, here, integrated, lanes), slope - ghost.slope


@inlined
def _factor(
    work: Work,
    inverse_pivots: Array,
    pieces: Pieces,
    rules: Rules,
    mass: Vector,
    a: Vector,
    accepted: Vector,
    integrated: bool,
    lanes: Lanes,
) -> tuple[Vector, Vector]:
    """Factor M and sweep the first stage forwards. Returns the least pivot and the least J2."""
    cells, per_dx = work.theta.shape[0] - 1, 1 / rules.dx
    theta = committed(work, work.first, 1, accepted, lanes)
    slope = (theta - committed(work, work.first, 0, accepted, lanes)) * per_dx
    here, left, bend = _first_cell(work, pieces, rules, slope, integrated, lanes)
    end_mass = splat(np.inf, lanes) if rules.held else mass * 0.5
    last_mu = zero = splat(0.0, lanes)
    least_j2, above = splat(np.inf, lanes), above_first_row(lanes)

    for i in range(cells):
        if i < cells - 1:
            last_theta, theta = theta, committed(work, work.first, i + 2, accepted, lanes)
            slope = (theta - last_theta) * per_dx
        else:
            slope = slope * rules.ghost
        ahead = sample(work.held, i + 2, pieces, slope, integrated, lanes)
        right, next_bend = derivatives(here, ahead, integrated, lanes), slope - here.slope
        mu, stiff = fms(a, next_bend - bend, left.b + right.a), left.bb + right.aa + (a + a)
        row_mass, on_left, on_right = mass, a - left.ab, a - right.ab
        if i == 0:
            row_mass, stiff, on_left = end_mass, fms(on_left, rules.ghost, stiff), zero
        if i == cells - 1:
            stiff, on_right = fms(on_right, rules.ghost, stiff), zero
        couplings, rate = (on_left, on_right), mu - last_mu
        above, inverse = factor_row(work, work.first, i, row_mass, stiff, couplings, rate, above)
        store(inverse_pivots, i, inverse)
        least_j2 = if_above(least_j2, here.j2, here.j2, least_j2)
        here, left, bend, last_mu = ahead, right, next_bend, mu

    couplings, rate = (zero, zero), 0.0 - last_mu
    above, inverse = factor_row(work, work.first, cells, end_mass, zero, couplings, rate, above)
    store(inverse_pivots, cells, inverse)
    return above.least_pivot, least_j2


@inlined
def _solve_first(work: Work, lanes: Lanes) -> None:
    y1 = y2 = splat(0.0, lanes)
    for i in range(work.theta.shape[0] - 1, -1, -1):
        y1, y2 = substitute(work, work.first, i, y1, y2, lanes), y1
        store(work.first, i, y1)


@inlined
def _staged(work: Work, rules: Rules, node: int, lanes: Lanes) -> Vector:
    """θ + y1 dx at a node."""
    return fma(load(work.first, node, lanes), rules.dx, load(work.theta, node, lanes))


@inlined
def _sweep_second(
    work: Work,
    inverse_pivots: Array,
    pieces: Pieces,
    rules: Rules,
    mass: Vector,
    a: Vector,
    integrated: bool,
    lanes: Lanes,
) -> None:
    """Evaluate the rate at the stage profile, and sweep the second stage forwards."""
    cells, per_dx = work.theta.shape[0] - 1, 1 / rules.dx
    theta = _staged(work, rules, 1, lanes)
    slope = (theta - _staged(work, rules, 0, lanes)) * per_dx
    here, left, bend = _first_cell(work, pieces, rules, slope, integrated, lanes)
    last_mu = band1 = outer1 = outer2 = z1 = z2 = splat(0.0, lanes)
    drag = end_drag = mass * GAMMA
    inner_drag = drag + drag

    for i in range(cells):
        if i < cells - 1:
            last_theta, theta = theta, _staged(work, rules, i + 2, lanes)
            slope = (theta - last_theta) * per_dx
        else:
            slope = slope * rules.ghost
        ahead = sample(work.held, i + 2, pieces, slope, integrated, lanes)
        right, next_bend = derivatives(here, ahead, integrated, lanes), slope - here.slope
        mu = fms(a, next_bend - bend, left.b + right.a)
        z = fms(band1, z1, fms(outer2, z2, fms(drag, load(work.first, i, lanes), mu - last_mu)))
        store(work.second, i, z * load(inverse_pivots, i, lanes))
        outer = load(work.outer, i, lanes)
        band1, outer1, outer2, z1, z2 = load(work.band, i, lanes), outer, outer1, z, z1
        here, left, bend, last_mu, drag = ahead, right, next_bend, mu, inner_drag

    last = fms(end_drag, load(work.first, cells, lanes), 0.0 - last_mu)
    z = fms(band1, z1, fms(outer2, z2, last))
    store(work.second, cells, z * load(inverse_pivots, cells, lanes))


@inlined
def _finish(work: Work, rules: Rules, lanes: Lanes) -> tuple[Vector, Vector]:
    """Solve the second stage, and leave the change in θ. Returns its error and its size."""
    last = work.theta.shape[0] - 1
    y1 = y2 = last_gap = error = largest = splat(0.0, lanes)
    for i in range(last, -1, -1):
        y1, y2 = substitute(work, work.second, i, y1, y2, lanes), y1
        first = load(work.first, i, lanes)
        gain = fma(y1, 1 / (2 * GAMMA**2), first)
        change = gain * rules.dx
        store(work.first, i, change)
        largest = larger(magnitude(change), largest)
        gap = fms(first, 1 / GAMMA, gain)
        if i < last:
            error = larger(magnitude(gap - last_gap), error)
        last_gap = gap
    # A NaN anywhere has spread to y1, and goes on from there into the error.
    return fma(y1, 0.0, error), largest


@functools.cache
def rosenbrock_kernel(width: int, integrated: bool) -> Callable[..., None]:
    """The kernel for so many lanes, and for one scheme."""
    lanes = (0,) * width

    def advance(
        work: Work, inverse_pivots: Array, pieces: Pieces, rules: Rules, clocks: Any, budget: int
    ) -> None:
        """Step all running lanes until one stops running, or for `budget` steps."""
        steps = alpha = accepted = splat(0.0, lanes)
        stopped = False
        for _ in range(budget):
            # Gather each lane's step. An idle lane takes one that is too small to do any harm.
            for lane in range(width):
                clock = clocks[lane]
                steps = with_lane(steps, lane, _next_step(clock) if clock["running"] else 1e-30)
                alpha = with_lane(alpha, lane, clock["alpha"])
            mass, a = rules.dx**2 / GAMMA / steps, alpha / rules.dx**2

            # All lanes at once: both stages of ROS2, with one factorisation.
            least_pivot, least_j2 = _factor(
                work, inverse_pivots, pieces, rules, mass, a, accepted, integrated, lanes
            )
            _solve_first(work, lanes)
            _sweep_second(work, inverse_pivots, pieces, rules, mass, a, integrated, lanes)
            error, change = _finish(work, rules, lanes)
            error = if_above(least_pivot, 0.0, error, np.inf)

            # Lane by lane: accept or reject the step, and choose the next.
            accepted = splat(0.0, lanes)
            for lane in range(width):
                clock, h = clocks[lane], in_lane(steps, lane)
                if not clock["running"]:
                    continue
                is_accepted = _adapt(clock, rules, h, in_lane(error, lane))
                _record(
                    clock, rules, h, is_accepted, in_lane(change, lane) / h, in_lane(least_j2, lane)
                )
                accepted = with_lane(accepted, lane, 1.0 if is_accepted else 0.0)
                stopped |= not clock["running"]
            if stopped:
                break
        commit_all(work, work.first, work.theta.shape[0], accepted, lanes)

    return kernel(advance, f"_x{width}_{integrated}")
