"""The ROS2 step of `numpy_backend`, for several runs at once, one to a SIMD lane.

With y = γ h k / dx, m = dx² / (γh) and M = m W − dx² WA, the two stages are

    M y1 = Δμ(θ)        M y2 = Δμ(θ + y1 dx) − 2γ m W y1

and θ gains (y1 + y2 / (2γ²)) dx. M is pentadiagonal, with a = α / dx² as its outer band, so LDLᵀ
needs only the first band of L and 1 / D. A step is four passes along x, in alternate directions.
All arrays are (row, lane).
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gbensemble.model import Array
from gbensemble.solver import control
from gbensemble.solver.control import GAMMA, Rules
from gbensemble.solver.jit import inlined, kernel
from gbensemble.solver.lookup import CENTRE, REACH, J, Pieces, find_piece
from gbensemble.solver.simd import (
    Lanes,
    Vector,
    first_lane,
    fma,
    fms,
    if_above,
    lanes_above,
    load,
    magnitude,
    splat,
    store,
)

_next_step, _record = inlined(control.next_step), inlined(control.record)
_adapt = inlined(control.adapt)

# The rows of Work.numbers, which carry one number a lane between scalar and vector code.
_H, _ALPHA, _ACCEPTED, _ERROR, _CHANGE, _LEAST_J2, _SLOPE = range(7)


class Work(NamedTuple):
    theta: Array
    first: Array  # y1, and after the last pass the change in θ
    second: Array
    band: Array
    inverse_pivot: Array
    held_pieces: Array  # each cell's own piece of J, on consecutive rows
    numbers: Array


def allocate(nodes: int, width: int, pieces: Pieces) -> Work:
    rows = [nodes] * 5 + [(nodes - 1) * (7 if pieces.quintic else 5), 7]
    # Rows start on cache lines, and a gap keeps the arrays from sharing cache sets.
    sizes = [(count * width + 4095) // 512 * 512 + 72 for count in rows]
    memory = np.zeros(sum(sizes) + 8)
    starts = np.cumsum([-memory.ctypes.data % 64 // 8, *sizes[:-1]])
    views = zip(starts, rows, strict=True)
    return Work(*(memory[at : at + count * width].reshape(count, width) for at, count in views))


def load_run(work: Work, lane: int, theta: Array) -> None:
    work.theta[:, lane] = theta
    work.held_pieces[:, lane] = -1.0  # a negative reach, so nothing of the last run is used


@inlined
def _flux(
    work: Work, pieces: Pieces, cell: int, slope: Vector, lanes: Lanes
) -> tuple[Vector, Vector]:
    """J and J2 on one cell."""
    held = work.held_pieces
    size = 7 if pieces.quintic else 5
    at = cell * size
    s = slope - load(held, at + CENTRE, lanes)
    strays = lanes_above(magnitude(s), load(held, at + REACH, lanes))
    if strays:
        store(work.numbers, _SLOPE, slope)
        while strays:
            lane = np.uint64(first_lane(strays))
            strays &= strays - 1
            row, shift = find_piece(pieces, work.numbers[_SLOPE, lane])
            held[np.uint64(at), lane] = pieces.rows[row, CENTRE] + shift
            for field in range(1, 5):
                held[np.uint64(at + field), lane] = pieces.rows[row, field]
            if pieces.quintic:
                for field in range(5, 7):
                    held[np.uint64(at + field), lane] = pieces.rows[row, field]
        s = slope - load(held, at + CENTRE, lanes)

    # Horner's rule, for the polynomial and its derivative together.
    value = derivative = load(held, at + size - 1, lanes)
    value = fma(value, s, load(held, at + size - 2, lanes))
    if pieces.quintic:
        for term in (J + 2, J + 1):
            derivative = fma(derivative, s, value)
            value = fma(value, s, load(held, at + term, lanes))
    return fma(value, s, load(held, at + J, lanes)), fma(derivative, s, value)


@inlined
def _committed(work: Work, node: int, accepted: Vector, lanes: Lanes) -> Vector:
    """Add the last step's change to θ at a node, in the lanes that accepted it."""
    old = load(work.theta, node, lanes)
    new = if_above(accepted, 0.0, old + load(work.first, node, lanes), old)
    store(work.theta, node, new)
    return new


@inlined
def _factor(
    work: Work, pieces: Pieces, rules: Rules, mass: Vector, a: Vector, lanes: Lanes
) -> Vector:
    """Factor M and sweep the first stage forwards. Returns the least pivot."""
    cells, per_dx = work.theta.shape[0] - 1, 1 / rules.dx
    accepted = load(work.numbers, _ACCEPTED, lanes)
    ahead = _committed(work, 1, accepted, lanes)
    slope = (ahead - _committed(work, 0, accepted, lanes)) * per_dx
    bend = slope * (1 - rules.ghost)
    zero = splat(0.0, lanes)
    least_pivot = least_j2 = splat(np.inf, lanes)
    # What rows i − 1 and i − 2 hand on. `outer` is the second band of L.
    mu1 = stiff1 = upper1 = band1 = outer1 = outer2 = z1 = z2 = zero
    two_a = a + a
    inner_mass = mass + two_a

    for i in range(cells):
        j, j2 = _flux(work, pieces, i, slope, lanes)
        least_j2 = if_above(least_j2, j2, j2, least_j2)
        stiff, diagonal, coupling = j2 + two_a, inner_mass, two_a
        if i < cells - 1:
            behind, ahead = ahead, _committed(work, i + 2, accepted, lanes)
            next_slope = (ahead - behind) * per_dx
        else:
            next_slope = slope * rules.ghost
            stiff, coupling = fms(a, rules.ghost, stiff), a
        if i == 0:
            stiff, diagonal, coupling = fms(a, rules.ghost, stiff), mass * 0.5, a
        next_bend = next_slope - slope
        mu = fms(a, next_bend - bend, j)

        pivot = fms(band1, upper1, fms(outer2, a, diagonal + (stiff + stiff1)))
        if i == 0 and rules.held:
            pivot = splat(np.inf, lanes)  # an infinite mass never moves
        least_pivot = if_above(least_pivot, pivot, pivot, least_pivot)
        inverse = 1.0 / pivot
        upper = fms(outer1, upper1, zero - (stiff + coupling))
        z = fms(band1, z1, fms(outer2, z2, mu - mu1))
        band1, outer1, outer2 = upper * inverse, a * inverse, outer1
        store(work.band, i, band1)
        store(work.inverse_pivot, i, inverse)
        store(work.first, i, z)
        slope, bend, mu1, stiff1, upper1, z1, z2 = next_slope, next_bend, mu, stiff, upper, z, z1

    pivot = fms(band1, upper1, fms(outer2, a, fma(mass, 0.5, stiff1)))
    if rules.held:
        pivot = splat(np.inf, lanes)
    store(work.inverse_pivot, cells, 1.0 / pivot)
    store(work.first, cells, fms(band1, z1, fms(outer2, z2, zero - mu1)))
    store(work.numbers, _LEAST_J2, least_j2)
    return if_above(least_pivot, pivot, pivot, least_pivot)


@inlined
def _substitute(
    work: Work, swept: Array, i: int, a: Vector, y1: Vector, y2: Vector, lanes: Lanes
) -> Vector:
    """Row i of the back substitution, from the solution at i + 1 and i + 2."""
    scaled = fms(a, y2, load(swept, i, lanes)) * load(work.inverse_pivot, i, lanes)
    return fms(load(work.band, i, lanes), y1, scaled)


@inlined
def _solve_first(work: Work, a: Vector, lanes: Lanes) -> None:
    y1 = y2 = splat(0.0, lanes)
    for i in range(work.theta.shape[0] - 1, -1, -1):
        y1, y2 = _substitute(work, work.first, i, a, y1, y2, lanes), y1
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
        mu = fms(a, next_bend - bend, _flux(work, pieces, i, slope, lanes)[0])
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
        y1, y2 = _substitute(work, work.second, i, a, y1, y2, lanes), y1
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

        for node in range(work.theta.shape[0]):
            _committed(work, node, load(numbers, _ACCEPTED, lanes), lanes)
        store(numbers, _ACCEPTED, splat(0.0, lanes))

    return kernel(advance, f"_x{width}")
