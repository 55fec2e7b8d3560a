"""The paper's forward Euler scheme, compiled.

It has no serial sweep along x, so here the SIMD lanes hold neighbouring cells of one run. That
keeps them full even for a single run, which is how so slow a scheme is mostly used.
"""

from typing import Any, NamedTuple

import numpy as np

from gbensemble.model import Array
from gbensemble.solver import control
from gbensemble.solver.control import Rules
from gbensemble.solver.jit import inlined, kernel
from gbensemble.solver.lookup import CENTRE, REACH, J, Pieces, find_piece
from gbensemble.solver.simd import (
    Vector,
    first_lane,
    fma,
    if_above,
    lanes_above,
    load,
    magnitude,
    splat,
    store,
)

_next_step, _record = inlined(control.next_step), inlined(control.record)
_explicit_step = inlined(control.explicit_step)

_WIDTH = 8
_LANES = (0,) * _WIDTH


class Samples(NamedTuple):
    """Slopes, padded to whole vectors, with the piece that each is on and its J and J2."""

    slope: Array
    held_pieces: Array  # (vector × field, lane)
    j: Array
    j2: Array


class Work(NamedTuple):
    theta: Array
    cells: Samples
    nodes: Samples
    bend: Array
    flux: Array  # with a ghost cell at each end
    rate: Array
    extremes: Array


def allocate(theta: Array) -> Work:
    padded = -(-theta.size // _WIDTH) * _WIDTH
    cells, nodes = (
        Samples(
            np.zeros(padded), np.full((7 * padded // _WIDTH, _WIDTH), -1.0), *np.zeros((2, padded))
        )
        for _ in range(2)
    )
    bend, flux = np.zeros((2, theta.size + 1))
    return Work(theta.copy(), cells, nodes, bend, flux, np.zeros(padded), np.zeros(_WIDTH))


@inlined
def _largest(work: Work, values: Vector) -> float:
    store(work.extremes, 0, values)
    largest: float = work.extremes[0]
    for lane in range(1, _WIDTH):
        largest = max(largest, work.extremes[lane])
    return largest


@inlined
def _evaluate(work: Work, samples: Samples, count: int, pieces: Pieces) -> tuple[float, float]:
    """Fill in J and J2 for the first `count` slopes. Returns the least and the largest J2."""
    held = samples.held_pieces
    for spare in range(count, samples.slope.size):
        samples.slope[spare] = samples.slope[0]
    least, largest = splat(np.inf, _LANES), splat(-np.inf, _LANES)
    for vector in range(samples.slope.size // _WIDTH):
        at, slope = 7 * vector, load(samples.slope, vector, _LANES)
        distance = magnitude(slope - load(held, at + CENTRE, _LANES))
        strays = lanes_above(distance, load(held, at + REACH, _LANES))
        while strays:
            lane = first_lane(strays)
            strays &= strays - 1
            row, shift = find_piece(pieces, samples.slope[vector * _WIDTH + lane])
            for field in range(7):
                held[at + field, lane] = pieces.rows[row, field]
            held[at + CENTRE, lane] += shift
        s = slope - load(held, at + CENTRE, _LANES)
        j, j2 = load(held, at + J + 4, _LANES), splat(0.0, _LANES)
        for term in range(J + 3, J - 1, -1):
            j, j2 = fma(j, s, load(held, at + term, _LANES)), fma(j2, s, j)
        store(samples.j, vector, j)
        store(samples.j2, vector, j2)
        least, largest = if_above(least, j2, j2, least), if_above(j2, largest, j2, largest)
    return -_largest(work, 0.0 - least), _largest(work, largest)


@inlined
def _rate(work: Work, pieces: Pieces, rules: Rules, alpha: float) -> tuple[float, float]:
    """Fill in dθ/dt. Returns the least J2 on cells, and the largest on cells and nodes."""
    theta, slope, bend, flux = work.theta, work.cells.slope, work.bend, work.flux
    cells, per_dx = theta.size - 1, 1 / rules.dx
    for i in range(cells):
        slope[i] = (theta[i + 1] - theta[i]) * per_dx
    for i in range(cells - 1):
        work.nodes.slope[i + 1] = (slope[i + 1] + slope[i]) * 0.5
        bend[i + 1] = (slope[i + 1] - slope[i]) * per_dx
    for node, cell, outwards in ((0, 0, -1.0), (cells, cells - 1, 1.0)):
        work.nodes.slope[node] = slope[cell] * (rules.ghost + 1) * 0.5
        bend[node] = slope[cell] * (rules.ghost - 1) * outwards * per_dx
    least, on_cells = _evaluate(work, work.cells, cells, pieces)
    on_nodes = _evaluate(work, work.nodes, cells + 1, pieces)[1]

    share = 0.0 if rules.j2_form else 1.0
    for i in range(cells):
        flux[i + 1] = share * work.cells.j[i] - alpha * per_dx * (bend[i + 1] - bend[i])
    flux[0], flux[cells + 1] = -flux[1], -flux[cells]
    for i in range(cells + 1):
        work.rate[i] = (flux[i + 1] - flux[i]) * per_dx
    if rules.j2_form:
        for i in range(cells + 1):
            work.rate[i] += work.nodes.j2[i] * bend[i]
    if rules.held:
        work.rate[0] = work.rate[cells] = 0.0
    return least, max(on_cells, on_nodes)


@kernel
def advance(work: Work, pieces: Pieces, rules: Rules, clocks: Any, budget: int) -> None:
    """Step one run until it stops running, or for `budget` steps."""
    clock = clocks[0]
    for _ in range(budget):
        least_j2, largest_j2 = _rate(work, pieces, rules, clock["alpha"])
        fastest = poison = splat(0.0, _LANES)
        for vector in range(work.rate.size // _WIDTH):
            size = magnitude(load(work.rate, vector, _LANES))
            fastest, poison = if_above(size, fastest, size, fastest), poison + size
        speed = _largest(work, if_above(np.inf, poison, fastest, np.inf))  # infinite for a NaN
        finite = speed < np.inf
        clock["h"] = _explicit_step(clock["alpha"], largest_j2, rules.dx) if finite else 0.0
        h = _next_step(clock)
        for i in range(work.theta.size):
            work.theta[i] += h * work.rate[i]
        _record(clock, rules, h, finite, speed, least_j2)
        if not clock["running"]:
            break
