"""The paper's forward Euler scheme, compiled.

It has no serial sweep along x, so here the SIMD lanes hold neighbouring cells of one run. That
keeps them full even for a single run, which is how so slow a scheme is mostly used.
"""

from typing import Any, NamedTuple

import numpy as np

from gbensemble.arguments import Array
from gbensemble.equations.jit import inlined, kernel
from gbensemble.equations.orientation_field import control
from gbensemble.equations.orientation_field.bar.schemes import derivatives
from gbensemble.equations.orientation_field.control import Rules
from gbensemble.equations.orientation_field.lookup import Pieces, Sample, held_rows, sample
from gbensemble.equations.simd import (
    Vector,
    if_above,
    in_lane,
    larger,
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
    """The fields of `Sample` along x, padded to whole vectors, with the piece that each is on."""

    slope: Array
    area: Array
    phi: Array
    j: Array
    j2: Array
    held: Array


class Work(NamedTuple):
    theta: Array
    cells: Samples  # with a ghost cell at each end, like `flux`
    nodes: Samples
    m_a: Array
    m_b: Array
    bend: Array
    flux: Array
    rate: Array


def allocate(theta: Array, pieces: Pieces, rules: Rules) -> Work:
    vectors = theta.size // _WIDTH + 2
    held = np.full((vectors * held_rows(pieces, rules.integrated), _WIDTH), -1.0)
    cells, nodes = (
        Samples._make([*np.zeros((5, vectors * _WIDTH)), held.copy()]) for _ in range(2)
    )
    return Work(theta.copy(), cells, nodes, *np.zeros((5, vectors * _WIDTH)))


@inlined
def _largest(values: Vector) -> float:
    largest: float = in_lane(values, 0)
    for lane in range(1, _WIDTH):
        largest = max(largest, in_lane(values, lane))
    return largest


@inlined
def _evaluate(
    samples: Samples, count: int, pieces: Pieces, integrated: bool
) -> tuple[float, float]:
    """Fill in the values at the first `count` slopes. Returns the least and the largest J2."""
    for spare in range(count, samples.slope.size):
        samples.slope[spare] = samples.slope[0]
    least, largest = splat(np.inf, _LANES), splat(-np.inf, _LANES)
    for vector in range(samples.slope.size // _WIDTH):
        slope = load(samples.slope, vector, _LANES)
        found = sample(samples.held, vector, pieces, slope, integrated, _LANES)
        if integrated:
            store(samples.area, vector, found.area)
            store(samples.phi, vector, found.phi)
        store(samples.j, vector, found.j)
        store(samples.j2, vector, found.j2)
        least, largest = if_above(least, found.j2, found.j2, least), larger(found.j2, largest)
    return -_largest(0.0 - least), _largest(largest)


@inlined
def _sample_from(samples: Samples, first: int) -> Sample:
    """The values of so many cells as a vector holds."""
    return Sample(
        load(samples.slope[first:], 0, _LANES),
        load(samples.area[first:], 0, _LANES),
        load(samples.phi[first:], 0, _LANES),
        load(samples.j[first:], 0, _LANES),
        load(samples.j2[first:], 0, _LANES),
    )


@inlined
def _integrate(work: Work) -> None:
    """Put m_b + m_a in the place of each cell's J."""
    for vector in range(work.m_a.size // _WIDTH - 1):
        left = _sample_from(work.cells, vector * _WIDTH)
        node = derivatives(left, _sample_from(work.cells, vector * _WIDTH + 1), True, _LANES)
        store(work.m_a, vector, node.a)
        store(work.m_b, vector, node.b)
    for i in range(work.theta.size - 1):
        work.cells.j[i + 1] = work.m_b[i] + work.m_a[i + 1]


@inlined
def _rate(work: Work, pieces: Pieces, rules: Rules, alpha: float) -> tuple[float, float]:
    """Fill in dθ/dt. Returns the least J2 on cells, and the largest on cells and nodes."""
    theta, slope, bend, flux = work.theta, work.cells.slope, work.bend, work.flux
    cells, per_dx = theta.size - 1, 1 / rules.dx
    for i in range(cells):
        slope[i + 1] = (theta[i + 1] - theta[i]) * per_dx
    slope[0], slope[cells + 1] = rules.ghost * slope[1], rules.ghost * slope[cells]
    for i in range(cells + 1):
        work.nodes.slope[i] = (slope[i + 1] + slope[i]) * 0.5
        bend[i] = (slope[i + 1] - slope[i]) * per_dx
    least, on_cells = _evaluate(work.cells, cells + 2, pieces, rules.integrated)
    on_nodes = _evaluate(work.nodes, cells + 1, pieces, False)[1]
    if rules.integrated:
        _integrate(work)

    share = 0.0 if rules.j2_form else 1.0
    for i in range(cells):
        flux[i + 1] = share * work.cells.j[i + 1] - alpha * per_dx * (bend[i + 1] - bend[i])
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
        speed = _largest(if_above(np.inf, poison, fastest, np.inf))  # infinite for a NaN
        finite = speed < np.inf
        clock["h"] = _explicit_step(clock["alpha"], largest_j2, rules.dx) if finite else 0.0
        h = _next_step(clock)
        for i in range(work.theta.size):
            work.theta[i] += h * work.rate[i]
        _record(clock, rules, h, finite, speed, least_j2)
        if not clock["running"]:
            break
