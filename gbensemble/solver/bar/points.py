"""The cells' points v of `iteration`, and the lines through them, for compiled code.

About the points, the flux P_j = m_b + m_a of a cell is linear in its own slope and its neighbours':

    p_j = offset_j + curvature_j u_j + cross_j u_{j−1} + cross_{j+1} u_{j+1}
"""

from typing import NamedTuple

import numpy as np

from gbensemble.model import Array
from gbensemble.model.schemes import Derivatives
from gbensemble.solver.bar.banded import Work
from gbensemble.solver.bar.iteration import ROOT_ROUNDS, ROOT_TOLERANCE, Scales
from gbensemble.solver.bar.schemes import derivatives
from gbensemble.solver.control import Rules
from gbensemble.solver.jit import inlined
from gbensemble.solver.lookup import Pieces, Sample, flux_at, sample
from gbensemble.solver.simd import (
    Lanes,
    Vector,
    first_lane,
    fma,
    fms,
    if_above,
    in_lane,
    lanes_above,
    larger,
    load,
    magnitude,
    splat,
    store,
    with_lane,
)


class Lines(NamedTuple):
    """As (cell, lane). `cross` is in `Work`."""

    point: Array
    offset: Array
    curvature: Array
    cut_slope: Array  # `equation.Cuts`, as (left or right end, lane)
    cut_flux: Array


@inlined
def line_at(
    work: Work,
    lines: Lines,
    cell: int,
    behind: Vector,
    slope: Vector,
    ahead: Vector,
    integrated: bool,
    lanes: Lanes,
) -> Vector:
    """p on a cell, from its slope and its neighbours'."""
    p = fma(load(lines.curvature, cell, lanes), slope, load(lines.offset, cell, lanes))
    if integrated:
        p = fma(load(work.cross, cell, lanes), behind, p)
        p = fma(load(work.cross, cell + 1, lanes), ahead, p)
    return p


@inlined
def _root(pieces: Pieces, scales: Scales, v: float, u: float, p: float, k: float) -> float:
    """Solve J(v) + k (v − u) = p by Newton's method within a bracket.

    A cusp can give several roots. Starting from the old v finds the one that the cell meets first.
    """
    low, high = u + (p - scales.largest_j) / k, u + (p + scales.largest_j) / k
    v = min(max(v, low), high)
    for _ in range(ROOT_ROUNDS):
        j, j2 = flux_at(pieces, v)
        excess = j + k * (v - u) - p
        if not abs(excess) > ROOT_TOLERANCE * k:
            break
        low, high = (low, v) if excess > 0 else (v, high)
        v -= excess / (k + max(j2, 0.0))
        if not low < v < high:
            v = (low + high) / 2
    return v


@inlined
def _roots(
    pieces: Pieces, scales: Scales, unsettled: int, old: Vector, u: Vector, p: Vector, k: Vector
) -> Vector:
    """The root in each lane that is unsettled, and u in the others."""
    v = u
    while unsettled:
        lane = first_lane(unsettled)
        unsettled &= unsettled - 1
        own = in_lane(old, lane), in_lane(u, lane), in_lane(p, lane), in_lane(k, lane)
        v = with_lane(v, lane, _root(pieces, scales, *own))
    return v


@inlined
def _reached(work: Work, node: int, moving: Vector, lanes: Lanes) -> Vector:
    """θ at a node, with the round's change in the lanes that are moving."""
    change = if_above(moving, 0.0, load(work.second, node, lanes), 0.0)
    return load(work.theta, node, lanes) + change


@inlined
def _ghost(lines: Lines, rules: Rules, end: int, slope: Vector, lanes: Lanes) -> Vector:
    """The slope beyond the left or right end."""
    return slope * rules.ghost + load(lines.cut_slope, end, lanes)


@inlined
def _draw_line(
    work: Work,
    lines: Lines,
    scales: Scales,
    cell: int,
    points: tuple[Vector, Vector, Vector],
    left: Derivatives,
    right: Derivatives,
    integrated: bool,
) -> None:
    """Store a cell's line, from its point between its neighbours', and m at its two nodes."""
    behind, point, ahead = points
    curvature = larger(left.bb + right.aa, -scales.concavity)
    offset = fms(curvature, point, left.b + right.a)
    if integrated:
        offset = fms(right.ab, ahead, fms(left.ab, behind, offset))
        store(work.cross, cell, left.ab)
    store(lines.point, cell, point)
    store(lines.offset, cell, offset)
    store(lines.curvature, cell, curvature)


@inlined
def move_points(
    work: Work,
    lines: Lines,
    pieces: Pieces,
    rules: Rules,
    scales: Scales,
    moving: Vector,
    k: Vector,
    slack: Vector,
    integrated: bool,
    lanes: Lanes,
) -> Vector:
    """Give each cell its next point and line. Returns the gap, the largest |v − u|.

    In the lanes that are not `moving`, v goes to the slope of θ. A cell's line needs the next
    cell's point, so it is drawn one turn of the loop later.
    """
    cells, per_dx, held = work.theta.shape[0] - 1, 1 / rules.dx, work.held
    near = if_above(moving, 0.0, scales.near * slack * k, np.inf)
    gap = splat(0.0, lanes)

    # At the slopes u that the round gave: this cell, and m at its left node.
    theta = _reached(work, 1, moving, lanes)
    slope = (theta - _reached(work, 0, moving, lanes)) * per_dx
    behind = _ghost(lines, rules, 0, slope, lanes)
    here = sample(held, 1, pieces, slope, integrated, lanes)
    left = derivatives(sample(held, 0, pieces, behind, integrated, lanes), here, integrated, lanes)
    # At the points v: the last cell, and m at its left node.
    last, last_node, before_last, last_moved = here, left, slope, 1

    for cell in range(cells):
        if cell < cells - 1:
            last_theta, theta = theta, _reached(work, cell + 2, moving, lanes)
            slope = (theta - last_theta) * per_dx
        else:
            slope = _ghost(lines, rules, 1, here.slope, lanes)
        ahead = sample(held, cell + 2, pieces, slope, integrated, lanes)
        right = derivatives(here, ahead, integrated, lanes)

        p = line_at(work, lines, cell, behind, here.slope, ahead.slope, integrated, lanes)
        misfit = p - (left.b + right.a)
        point, node, moved = here, left, lanes_above(magnitude(misfit), near)
        if moved:
            old = load(lines.point, cell, lanes)
            v = _roots(pieces, scales, moved, old, here.slope, here.j + misfit, k)
            point = sample(held, cell + 1, pieces, v, integrated, lanes)
            gap = larger(magnitude(v - here.slope), gap)
        if moved or last_moved:  # else the points beside this node are the slopes
            if cell == 0:
                ghost = _ghost(lines, rules, 0, point.slope, lanes)
                last = sample(held, 0, pieces, ghost, integrated, lanes)
            node = derivatives(last, point, integrated, lanes)
        if cell > 0:
            points = before_last, last.slope, point.slope
            _draw_line(work, lines, scales, cell - 1, points, last_node, node, integrated)
        before_last, last, last_node, last_moved = last.slope, point, node, moved
        behind, here, left = here.slope, ahead, right

    ghost = _ghost(lines, rules, 1, last.slope, lanes)
    beyond: Sample = sample(held, cells + 1, pieces, ghost, integrated, lanes)
    node = derivatives(last, beyond, integrated, lanes)
    points = before_last, last.slope, ghost
    _draw_line(work, lines, scales, cells - 1, points, last_node, node, integrated)
    store(work.cross, cells, node.ab)
    return gap
