"""The cells' points v of `iteration`, and the lines through them, for compiled code.

About the points, the flux P of a cell is linear in its own slope and its neighbours':

    h_j p_j = offset_j + curvature_j u_j + cross_j u_{j−1} + cross_{j+1} u_{j+1}
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbensemble.arguments import Array
from gbensemble.equations.jit import inlined
from gbensemble.equations.orientation_field.bar.banded import Work
from gbensemble.equations.orientation_field.bar.discretisation import Derivatives
from gbensemble.equations.orientation_field.bar.iteration import (
    ROOT_ITERATIONS,
    ROOT_TOLERANCE,
    Scales,
)
from gbensemble.equations.orientation_field.bar.lane_meshes import Extent, Meshes, by_place
from gbensemble.equations.orientation_field.bar.schemes import derivatives, integrated_energy
from gbensemble.equations.orientation_field.control import Rules
from gbensemble.equations.orientation_field.lookup import (
    Pieces,
    Sample,
    flux_at,
    hold_piece,
    sample,
    sample_held,
)
from gbensemble.equations.simd import (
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
    """As (cell, lane)."""

    point: Array
    offset: Array
    curvature: Array
    cross: Array  # w m_ab at the nodes, which is 0 for the paper's stencil
    cut_slope: Array  # `equation.Cuts`, as (left or right end, lane)
    cut_flux: Array
    # For each cell that has not converged in this iteration: its last v, J(u) plus its misfit (or
    # infinity in a lane that has converged), and its number.
    old_point: Array
    wanted: Array
    unconverged: NDArray[np.int64]


class Problem(NamedTuple):
    """All that the implicit kernel works on, but for the clocks."""

    work: Work
    lines: Lines
    meshes: Meshes
    pieces: Pieces
    rules: Rules
    scales: Scales


class Iteration(NamedTuple):
    """What each lane's clock asks of an iteration."""

    stage: Vector
    mass: Vector
    a: Vector
    k: Vector
    slack: Vector


@inlined
def line_at(
    lines: Lines, cell: int, slopes: tuple[Vector, Vector, Vector], integrated: bool, lanes: Lanes
) -> Vector:
    """h p on a cell, from its slope between its neighbours'."""
    behind, slope, ahead = slopes
    p = fma(load(lines.curvature, cell, lanes), slope, load(lines.offset, cell, lanes))
    if integrated:
        p = fma(load(lines.cross, cell, lanes), behind, p)
        p = fma(load(lines.cross, cell + 1, lanes), ahead, p)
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
def _changed_theta(work: Work, node: int, moving: Vector, lanes: Lanes) -> Vector:
    """θ at a node, plus `moving` times the iteration's change. A lane with 0 may hold NaN."""
    change = if_above(moving, 0.0, load(work.second, node, lanes) * moving, 0.0)
    return load(work.theta, node, lanes) + change


@inlined
def ghost_slope(lines: Lines, rules: Rules, end: int, slope: Vector, lanes: Lanes) -> Vector:
    """The slope beyond the left or right end."""
    return slope * rules.ghost + load(lines.cut_slope, end, lanes)


@inlined
def or_ghost(
    lines: Lines, rules: Rules, extent: Extent, cell: int, slope: Vector, last: Vector, lanes: Lanes
) -> Vector:
    """A cell's slope, or the ghost's in a lane that ends here. `last` is the slope before it."""
    if cell < extent.least:
        return slope
    return by_place(extent, cell, slope, ghost_slope(lines, rules, 1, last, lanes), 0.0)


@inlined
def _spanned(a: Sample, b: Sample, span: Vector, integrated: bool, lanes: Lanes) -> Derivatives:
    """The derivatives of w m at the node between two cells."""
    m = derivatives(a, b, integrated, lanes)
    return Derivatives(span * m.a, span * m.b, span * m.aa, span * m.bb, span * m.ab)


@inlined
def _draw_line(
    lines: Lines,
    cell: int,
    points: tuple[Vector, Vector, Vector],
    left: Derivatives,
    right: Derivatives,
    least_curvature: Vector,
    integrated: bool,
) -> None:
    """Store a cell's line, from its point between its neighbours', and w m at its two nodes."""
    behind, point, ahead = points
    curvature = larger(left.bb + right.aa, least_curvature)
    offset = fms(curvature, point, left.b + right.a)
    if integrated:
        offset = fms(right.ab, ahead, fms(left.ab, behind, offset))
        store(lines.cross, cell, left.ab)
    store(lines.offset, cell, offset)
    store(lines.curvature, cell, curvature)


@inlined
def _point(lines: Lines, rules: Rules, extent: Extent, cell: int, lanes: Lanes) -> Vector:
    """v on a cell, or on the ghost cell beyond an end."""
    if cell < 0:
        return ghost_slope(lines, rules, 0, load(lines.point, 0, lanes), lanes)
    point, last = load(lines.point, cell, lanes), load(lines.point, max(cell - 1, 0), lanes)
    return or_ghost(lines, rules, extent, cell, point, last, lanes)


@inlined
def _redraw(
    problem: Problem, extent: Extent, first: int, last: int, integrated: bool, lanes: Lanes
) -> None:
    """Draw the lines of the cells from `first` to `last` again, through the stored points."""
    work, lines, meshes, pieces, rules, scales = problem
    v = _point(lines, rules, extent, first - 1, lanes)
    behind = sample(work.held, first, pieces, v, integrated, lanes)
    v = _point(lines, rules, extent, first, lanes)
    here = sample(work.held, first + 1, pieces, v, integrated, lanes)
    span = load(meshes.span, first, lanes)
    left = _spanned(behind, here, span, integrated, lanes)
    for cell in range(first, last + 1):
        v = _point(lines, rules, extent, cell + 1, lanes)
        ahead = sample(work.held, cell + 2, pieces, v, integrated, lanes)
        next_span = load(meshes.span, cell + 1, lanes)
        right = _spanned(here, ahead, next_span, integrated, lanes)
        points, least = (behind.slope, here.slope, ahead.slope), -0.5 * scales.concavity
        _draw_line(lines, cell, points, left, right, (span + next_span) * least, integrated)
        behind, here, left, span = here, ahead, right, next_span
    store(lines.cross, last + 1, left.ab)


class _Reached(NamedTuple):
    """A cell after the iteration's change: θ at its right node, and its slope u."""

    theta: Vector
    slope: Vector


@inlined
def _reach(
    problem: Problem,
    extent: Extent,
    cell: int,
    last: _Reached,
    moving: Vector,
    integrated: bool,
    lanes: Lanes,
) -> _Reached:
    """Go on from the `last` cell to this one, and have it hold the piece of φ for its slope."""
    work, lines, meshes, pieces, rules, _ = problem
    theta = _changed_theta(work, cell + 1, moving, lanes)
    slope = (theta - last.theta) * (load(meshes.per_size, cell, lanes) * (1 / rules.dx))
    slope = or_ghost(lines, rules, extent, cell, slope, last.slope, lanes)
    hold_piece(work.held, cell + 1, pieces, slope, integrated, lanes)
    return _Reached(theta, slope)


@inlined
def _node_energy(
    meshes: Meshes, extent: Extent, node: int, cells: tuple[Sample, Sample], a: Vector, lanes: Lanes
) -> Vector:
    """The integrated scheme's part of F / dx at the node between two cells."""
    span, per_span = load(meshes.span, node, lanes), load(meshes.per_span, node, lanes)
    energy = integrated_energy(cells[0], cells[1], a * 0.5, span, per_span)
    if node >= extent.least:
        return by_place(extent, node, energy, energy * 0.5, 0.0)
    return energy


@inlined
def _list_if_unconverged(
    lines: Lines, count: int, cell: int, j: Vector, misfit: Vector, near: Vector, lanes: Lanes
) -> int:
    """Add a cell to the `count` that are listed, if its misfit is too large. Returns the count."""
    if not lanes_above(magnitude(misfit), near):
        return count
    lines.unconverged[count] = cell
    store(lines.old_point, count, load(lines.point, cell, lanes))
    store(lines.wanted, count, if_above(magnitude(misfit), near, j + misfit, np.inf))
    return count + 1


@inlined
def _follow_slopes(
    problem: Problem,
    extent: Extent,
    this: Iteration,
    moving: Vector,
    integrated: bool,
    lanes: Lanes,
) -> tuple[int, Vector, Vector]:
    """Move each point to its slope u, and draw its line, as if all cells had converged.

    Those whose old line misses the true flux are listed in `unconverged`. Returns their count, for
    the integrated scheme F / dx, and the steepest slope beside a cell that is not the finest.
    """
    work, lines, meshes, pieces, rules, scales = problem
    near = if_above(moving, 0.0, this.slack * moving * this.k * scales.near, np.inf)
    two_finest, zero = load(meshes.finest, 0, lanes) * 2.0, splat(0.0, lanes)

    # A cell needs φ `behind`, `here` and `ahead`, and w m at the nodes on its `left` and `right`.
    # Each is computed once, and handed on to the next cell. These are the first cell's.
    front = _Reached(_changed_theta(work, 0, moving, lanes), zero)
    front = _reach(problem, extent, 0, front, moving, integrated, lanes)
    here = sample_held(work.held, 1, pieces, front.slope, integrated, lanes)
    ghost = ghost_slope(lines, rules, 0, here.slope, lanes)
    behind = sample(work.held, 0, pieces, ghost, integrated, lanes)
    span = load(meshes.span, 0, lanes)
    left = _spanned(behind, here, span, integrated, lanes)
    count, steepest, energy = 0, zero, zero
    if integrated:
        energy = _node_energy(meshes, extent, 0, (behind, here), this.a, lanes) * 0.5
    # The `front` runs two cells ahead, so that no arithmetic waits for the search for a piece.
    front = _reach(problem, extent, 1, front, moving, integrated, lanes)

    for cell in range(extent.most):
        slope = front.slope
        front = _reach(problem, extent, cell + 2, front, moving, integrated, lanes)
        ahead = sample_held(work.held, cell + 2, pieces, slope, integrated, lanes)
        next_span = load(meshes.span, cell + 1, lanes)
        right = _spanned(here, ahead, next_span, integrated, lanes)
        if integrated:
            energy = energy + _node_energy(meshes, extent, cell + 1, (here, ahead), this.a, lanes)

        slopes = behind.slope, here.slope, ahead.slope
        on_old_line = line_at(lines, cell, slopes, integrated, lanes)
        misfit = (on_old_line - (left.b + right.a)) * load(meshes.per_size, cell, lanes)
        count = _list_if_unconverged(lines, count, cell, here.j, misfit, near, lanes)

        store(lines.point, cell, here.slope)
        least_curvature = (span + next_span) * (-0.5 * scales.concavity)
        _draw_line(lines, cell, slopes, left, right, least_curvature, integrated)
        steeper = larger(magnitude(here.slope), steepest)
        steepest = if_above(span + next_span, two_finest, steeper, steepest)
        behind, here, left, span = here, ahead, right, next_span
    store(lines.cross, extent.most, left.ab)
    return count, energy, steepest


@inlined
def move_points(
    problem: Problem,
    extent: Extent,
    this: Iteration,
    moving: Vector,
    integrated: bool,
    lanes: Lanes,
) -> tuple[Vector, Vector, Vector]:
    """Give each cell its next point and line, for the slopes u of θ plus `moving` times the change.

    Returns the largest |v − u| as it counts, and the last two results of `_follow_slopes`.
    """
    count, energy, steepest = _follow_slopes(problem, extent, this, moving, integrated, lanes)

    lines, gap = problem.lines, splat(0.0, lanes)
    for entry in range(count):
        cell, wanted = lines.unconverged[entry], load(lines.wanted, entry, lanes)
        u, old = load(lines.point, cell, lanes), load(lines.old_point, entry, lanes)
        unconverged = lanes_above(np.inf, wanted)
        v = _roots(problem.pieces, problem.scales, unconverged, old, u, wanted, this.k)
        store(lines.point, cell, v)
        gap = larger(magnitude(v - u), gap)

    # A point bears on its neighbours' lines too. Stretches that touch are drawn as one.
    entry = 0
    while entry < count:
        first = last = lines.unconverged[entry]
        while entry < count and lines.unconverged[entry] <= last + 4:
            last = lines.unconverged[entry]
            entry += 1
        _redraw(
            problem, extent, max(first - 1, 0), min(last + 1, extent.most - 1), integrated, lanes
        )
    return gap / larger(moving, 1.0), energy, steepest
