"""The cells' points v of `iteration`, and the lines through them, for compiled code.

About the points, the flux P_j = m_b + m_a of a cell is linear in its own slope and its neighbours':

    p_j = offset_j + curvature_j u_j + cross_j u_{j−1} + cross_{j+1} u_{j+1}
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbensemble.model import Array
from gbensemble.model.schemes import Derivatives
from gbensemble.solver.bar.banded import Work
from gbensemble.solver.bar.iteration import ROOT_ITERATIONS, ROOT_TOLERANCE, Scales
from gbensemble.solver.bar.schemes import derivatives, integrated_energy
from gbensemble.solver.control import Rules
from gbensemble.solver.jit import inlined
from gbensemble.solver.lookup import Pieces, flux_at, sample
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
    # For each cell that has not converged in this iteration: its last v, J(u) plus its misfit (or
    # infinity in a lane that has converged), and its number.
    old_point: Array
    wanted: Array
    unconverged: NDArray[np.int64]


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
    for _ in range(ROOT_ITERATIONS):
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
    pieces: Pieces, scales: Scales, unconverged: int, old: Vector, u: Vector, p: Vector, k: Vector
) -> Vector:
    """The root in each lane that is unconverged, and u in the others."""
    v = u
    while unconverged:
        lane = first_lane(unconverged)
        unconverged &= unconverged - 1
        values = in_lane(old, lane), in_lane(u, lane), in_lane(p, lane), in_lane(k, lane)
        v = with_lane(v, lane, _root(pieces, scales, *values))
    return v


@inlined
def _reached(work: Work, node: int, moving: Vector, lanes: Lanes) -> Vector:
    """θ at a node, with the iteration's change in the lanes that are moving."""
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
    store(lines.offset, cell, offset)
    store(lines.curvature, cell, curvature)


@inlined
def _point(lines: Lines, rules: Rules, cell: int, lanes: Lanes) -> Vector:
    """v on a cell, or on the ghost cell beyond an end."""
    if cell < 0:
        return _ghost(lines, rules, 0, load(lines.point, 0, lanes), lanes)
    if cell == lines.unconverged.size:
        return _ghost(lines, rules, 1, load(lines.point, cell - 1, lanes), lanes)
    return load(lines.point, cell, lanes)


@inlined
def _redraw(
    work: Work,
    lines: Lines,
    pieces: Pieces,
    rules: Rules,
    scales: Scales,
    first: int,
    last: int,
    integrated: bool,
    lanes: Lanes,
) -> None:
    """Draw the lines of the cells from `first` to `last` again, through the stored points."""
    held = work.held
    behind = sample(held, first, pieces, _point(lines, rules, first - 1, lanes), integrated, lanes)
    here = sample(held, first + 1, pieces, _point(lines, rules, first, lanes), integrated, lanes)
    left = derivatives(behind, here, integrated, lanes)
    for cell in range(first, last + 1):
        v = _point(lines, rules, cell + 1, lanes)
        ahead = sample(held, cell + 2, pieces, v, integrated, lanes)
        right = derivatives(here, ahead, integrated, lanes)
        points = behind.slope, here.slope, ahead.slope
        _draw_line(work, lines, scales, cell, points, left, right, integrated)
        behind, here, left = here, ahead, right
    store(work.cross, last + 1, left.ab)


@inlined
def _follow_slopes(
    work: Work,
    lines: Lines,
    pieces: Pieces,
    rules: Rules,
    scales: Scales,
    moving: Vector,
    near: Vector,
    bending: Vector,
    integrated: bool,
    lanes: Lanes,
) -> tuple[int, Vector]:
    """Move each point to its slope u, and draw its line, as if all cells had converged.

    Those whose misfit is over `near` in some lane are listed in `unconverged`. Returns their count,
    and for the integrated scheme F over the length.
    """
    cells, per_dx, held, count = lines.unconverged.size, 1 / rules.dx, work.held, 0
    theta = _reached(work, 1, moving, lanes)
    slope = (theta - _reached(work, 0, moving, lanes)) * per_dx
    behind = _ghost(lines, rules, 0, slope, lanes)
    here = sample(held, 1, pieces, slope, integrated, lanes)
    ghost = sample(held, 0, pieces, behind, integrated, lanes)
    left = derivatives(ghost, here, integrated, lanes)
    energy = integrated_energy(ghost, here, bending) * 0.5 if integrated else splat(0.0, lanes)

    for cell in range(cells):
        if cell < cells - 1:
            last_theta, theta = theta, _reached(work, cell + 2, moving, lanes)
            slope = (theta - last_theta) * per_dx
        else:
            slope = _ghost(lines, rules, 1, here.slope, lanes)
        ahead = sample(held, cell + 2, pieces, slope, integrated, lanes)
        right = derivatives(here, ahead, integrated, lanes)
        if integrated:
            weight = 1.0 if cell < cells - 1 else 0.5
            energy = fma(integrated_energy(here, ahead, bending), weight, energy)

        p = line_at(work, lines, cell, behind, here.slope, ahead.slope, integrated, lanes)
        misfit = p - (left.b + right.a)
        if lanes_above(magnitude(misfit), near):
            lines.unconverged[count] = cell
            store(lines.old_point, count, load(lines.point, cell, lanes))
            store(lines.wanted, count, if_above(magnitude(misfit), near, here.j + misfit, np.inf))
            count += 1
        store(lines.point, cell, here.slope)
        points = behind, here.slope, ahead.slope
        _draw_line(work, lines, scales, cell, points, left, right, integrated)
        behind, here, left = here.slope, ahead, right
    store(work.cross, cells, left.ab)
    return count, energy * (1 / cells)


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
    a: Vector,
    integrated: bool,
    lanes: Lanes,
) -> tuple[Vector, Vector]:
    """Give each cell its next point and line. Returns the largest |v − u|, and the energy at u.

    In the lanes that are not `moving`, v goes to the slope of θ.
    """
    near = if_above(moving, 0.0, scales.near * slack * k, np.inf)
    count, energy = _follow_slopes(
        work, lines, pieces, rules, scales, moving, near, a * 0.5, integrated, lanes
    )

    gap = splat(0.0, lanes)
    for entry in range(count):
        cell, wanted = lines.unconverged[entry], load(lines.wanted, entry, lanes)
        u, old = load(lines.point, cell, lanes), load(lines.old_point, entry, lanes)
        v = _roots(pieces, scales, lanes_above(np.inf, wanted), old, u, wanted, k)
        store(lines.point, cell, v)
        gap = larger(magnitude(v - u), gap)

    # A point bears on its neighbours' lines too. Stretches that touch are drawn as one.
    entry, last_cell = 0, lines.unconverged.size - 1
    while entry < count:
        first = last = lines.unconverged[entry]
        while entry < count and lines.unconverged[entry] <= last + 4:
            last = lines.unconverged[entry]
            entry += 1
        first, last = max(first - 1, 0), min(last + 1, last_cell)
        _redraw(work, lines, pieces, rules, scales, first, last, integrated, lanes)
    return gap, energy
