"""The ROS2 step of `numpy_backend`, for several runs at once, one to a SIMD lane.

With y = γ h k / dx, and m and M as in `banded`, the two stages are

    M y1 = Δμ(θ)        M y2 = Δμ(θ + y1 dx) − 2γ m W y1

and θ gains (y1 + y2 / (2γ²)) dx, which is left in `first`. A step is four passes along x, in
alternate directions.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from gbensemble.solver import control
from gbensemble.solver.bar.banded import (
    Work,
    above_first_row,
    commit_all,
    committed,
    factor_last_row,
    factor_row,
    substitute,
)
from gbensemble.solver.control import GAMMA, Rules
from gbensemble.solver.jit import inlined, kernel
from gbensemble.solver.lookup import Pieces, flux_on_cell
from gbensemble.solver.simd import (
    Lanes,
    Vector,
    fma,
    fms,
    if_above,
    load,
    magnitude,
    splat,
    store,
)

_next_step, _record = inlined(control.next_step), inlined(control.record)
_adapt = inlined(control.adapt)

# The rows of Work.numbers.
_SCRATCH, _H, _ALPHA, _ACCEPTED, _ERROR, _CHANGE, _LEAST_J2 = range(7)


@inlined
def _factor(
    work: Work, pieces: Pieces, rules: Rules, mass: Vector, a: Vector, lanes: Lanes
) -> Vector:
    """Factor M and sweep the first stage forwards. Returns the least pivot."""
    cells, per_dx = work.theta.shape[0] - 1, 1 / rules.dx
    accepted = load(work.numbers, _ACCEPTED, lanes)
    ahead = committed(work, work.first, 1, accepted, lanes)
    slope = (ahead - committed(work, work.first, 0, accepted, lanes)) * per_dx
    bend = slope * (1 - rules.ghost)
    mu1, least_j2, above = splat(0.0, lanes), splat(np.inf, lanes), above_first_row(lanes)

    for i in range(cells):
        j, j2 = flux_on_cell(work.held_pieces, work.numbers, pieces, i, slope, lanes)
        least_j2 = if_above(least_j2, j2, j2, least_j2)
        if i < cells - 1:
            behind, ahead = ahead, committed(work, work.first, i + 2, accepted, lanes)
            next_slope = (ahead - behind) * per_dx
        else:
            next_slope = slope * rules.ghost
        next_bend = next_slope - slope
        mu = fms(a, next_bend - bend, j)
        above = factor_row(work, rules, i, mass, a, j2, mu - mu1, above, lanes)
        store(work.first, i, above.z1)
        slope, bend, mu1 = next_slope, next_bend, mu

    swept, least_pivot = factor_last_row(work, rules, mass, a, 0.0 - mu1, above, lanes)
    store(work.first, cells, swept)
    store(work.numbers, _LEAST_J2, least_j2)
    return least_pivot


@inlined
def _solve_first(work: Work, a: Vector, lanes: Lanes) -> None:
    y1 = y2 = splat(0.0, lanes)
    for i in range(work.theta.shape[0] - 1, -1, -1):
        y1, y2 = substitute(work, work.first, i, a, y1, y2, lanes), y1
        store(work.first, i, y1)


@inlined
def _sweep_second(
    work: Work, pieces: Pieces, rules: Rules, mass: Vector, a: Vector, lanes: Lanes
) -> None:
    """Evaluate the rate at the stage profile, and sweep the second stage forwards."""
    cells, dx, per_dx = work.theta.shape[0] - 1, rules.dx, 1 / rules.dx
    behind = fma(load(work.first, 0, lanes), dx, load(work.theta, 0, lanes))
    ahead = fma(load(work.first, 1, lanes), dx, load(work.theta, 1, lanes))
    slope = (ahead - behind) * per_dx
    bend = slope * (1 - rules.ghost)
    mu1 = band1 = outer1 = outer2 = z1 = z2 = zero = splat(0.0, lanes)
    drag = end_drag = mass * GAMMA
    inner_drag = drag + drag

    for i in range(cells):
        if i < cells - 1:
            behind = ahead
            ahead = fma(load(work.first, i + 2, lanes), dx, load(work.theta, i + 2, lanes))
            next_slope = (ahead - behind) * per_dx
        else:
            next_slope = slope * rules.ghost
        next_bend = next_slope - slope
        j = flux_on_cell(work.held_pieces, work.numbers, pieces, i, slope, lanes)[0]
        mu = fms(a, next_bend - bend, j)
        z = fms(band1, z1, fms(outer2, z2, fms(drag, load(work.first, i, lanes), mu - mu1)))
        store(work.second, i, z)
        band1 = load(work.band, i, lanes)
        outer1, outer2 = a * load(work.inverse_pivot, i, lanes), outer1
        slope, bend, mu1, z1, z2, drag = next_slope, next_bend, mu, z, z1, inner_drag

    last = fms(end_drag, load(work.first, cells, lanes), zero - mu1)
    store(work.second, cells, fms(band1, z1, fms(outer2, z2, last)))


@inlined
def _finish(work: Work, rules: Rules, a: Vector, least_pivot: Vector, lanes: Lanes) -> None:
    """Solve the second stage, and leave the change in θ, its size and its error."""
    last = work.theta.shape[0] - 1
    y1 = y2 = gap1 = error = largest = splat(0.0, lanes)
    for i in range(last, -1, -1):
        y1, y2 = substitute(work, work.second, i, a, y1, y2, lanes), y1
        first = load(work.first, i, lanes)
        gain = fma(y1, 1 / (2 * GAMMA**2), first)
        change = gain * rules.dx
        store(work.first, i, change)
        size = magnitude(change)
        largest = if_above(size, largest, size, largest)
        gap = fms(first, 1 / GAMMA, gain)
        if i < last:
            size = magnitude(gap - gap1)
            error = if_above(size, error, size, error)
        gap1 = gap
    # A NaN anywhere has spread to y1, and goes on from there into the error.
    error = fma(y1, 0.0, error)
    store(work.numbers, _ERROR, if_above(least_pivot, 0.0, error, np.inf))
    store(work.numbers, _CHANGE, largest)


@functools.cache
def rosenbrock_kernel(width: int) -> Callable[..., None]:
    """The kernel for so many lanes."""
    lanes = (0,) * width

    def advance(work: Work, pieces: Pieces, rules: Rules, clocks: Any, budget: int) -> None:
        """Step all running lanes until one stops running, or for `budget` steps."""
        numbers = work.numbers
        for _ in range(budget):
            for lane in range(width):
                running = clocks[lane]["running"]
                numbers[_H, lane] = _next_step(clocks[lane]) if running else 1e-30
                numbers[_ALPHA, lane] = clocks[lane]["alpha"]
            mass = rules.dx**2 / GAMMA / load(numbers, _H, lanes)
            a = load(numbers, _ALPHA, lanes) / rules.dx**2

            least_pivot = _factor(work, pieces, rules, mass, a, lanes)
            _solve_first(work, a, lanes)
            _sweep_second(work, pieces, rules, mass, a, lanes)
            _finish(work, rules, a, least_pivot, lanes)

            stopped = False
            for lane in range(width):
                clock, h, accepted = clocks[lane], numbers[_H, lane], False
                if clock["running"]:
                    accepted = _adapt(clock, rules, h, numbers[_ERROR, lane])
                    speed = numbers[_CHANGE, lane] / h
                    _record(clock, rules, h, accepted, speed, numbers[_LEAST_J2, lane])
                    stopped |= not clock["running"]
                numbers[_ACCEPTED, lane] = 1.0 if accepted else 0.0
            if stopped:
                break

        commit_all(work, work.first, _ACCEPTED, lanes)

    return kernel(advance, f"_x{width}")
