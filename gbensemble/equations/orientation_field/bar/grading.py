"""How fine a graded mesh must be, choosing its nodes, and taking θ to it.

A mesh is some of the nodes of the finest uniform one, as their numbers. Lengths are in its cells.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gbensemble.arguments import Array
from gbensemble.equations.orientation_field.bar import iteration
from gbensemble.equations.orientation_field.bar.iteration import Scales
from gbensemble.equations.orientation_field.control import Rules

Nodes = Any  # an array of rising whole numbers, from 0 to the bar's number of cells


class Grading(NamedTuple):
    """A cell is *steep* if |θ′| is over `rise`, or |θ″| over `bend`."""

    rise: float
    bend: float
    margin: float  # up to this distance from a steep cell, cells are the finest
    finest: int
    coarsest: float
    parts: int  # each cell is then cut into so many


def find_steep(nodes: Nodes, theta: Array, grading: Grading, edges: Nodes) -> int:
    """Write where each stretch of steep cells begins and ends into `edges`. Returns how many."""
    count, last_rise, was_steep = 0, 0.0, False
    for cell in range(nodes.size - 1):
        rise = (theta[cell + 1] - theta[cell]) / (nodes[cell + 1] - nodes[cell])
        span = (nodes[cell + 1] - nodes[max(cell - 1, 0)]) / 2
        is_flat = abs(rise) <= grading.rise and abs(rise - last_rise) <= grading.bend * span
        if is_flat == was_steep:  # a stretch ends or begins. NaN is not flat.
            edges[count], count = nodes[cell], count + 1
        last_rise, was_steep = rise, not is_flat
    if was_steep:
        edges[count], count = nodes[-1], count + 1
    return count


def choose_nodes(edges: Nodes, end: int, grading: Grading, chosen: Nodes) -> int:
    """Write the nodes from 0 to `end` into `chosen`, for these steep stretches. Returns how many.

    Sizes are powers of 2, and a cell begins at a multiple of its size, so most nodes stay. Beyond
    the margin a cell is at most as large as its distance from that, and likewise from an end.
    """
    place, count, passed, chosen[0] = 0, 1, 0, 0
    while place < end:
        while passed < edges.size and edges[passed + 1] <= place:
            passed += 2
        # Cells may be coarse between the margins of the stretch behind and of the one ahead.
        behind = edges[passed - 1] + grading.margin if passed > 0 else -math.inf
        ahead = edges[passed] - grading.margin if passed < edges.size else math.inf

        size = 1
        while place & size == 0:  # `place` is a multiple of twice this size
            larger = 2 * size
            from_steep = min(place - behind, ahead - place - larger)
            from_end = min(place, end - place - larger)
            allowed = max(min(from_steep, grading.coarsest), grading.finest)
            if from_end < 0 or larger > min(allowed, max(from_end, grading.parts)):
                break
            size = larger

        stop, part = place + size, max(size // grading.parts, 1)
        while place < stop:
            place += part
            chosen[count], count = place, count + 1
    return count


def resample(
    nodes: Nodes, theta: Array, others: Nodes, keep_mean: bool, work: Array, values: Array
) -> None:
    """Write θ at other nodes into `values`. `work` has two rows as long as `nodes`.

    It takes a natural cubic spline, since straight lines would add bending energy.
    """
    curvature, ratio, last = work[0], work[1], nodes.size - 1
    curvature[0] = ratio[0] = curvature[last] = 0.0
    size = nodes[1] - nodes[0]
    rise, area = (theta[1] - theta[0]) / size, (theta[1] + theta[0]) * size
    for node in range(1, last):  # the Thomas algorithm, for θ″ / 6
        next_size = nodes[node + 1] - nodes[node]
        next_rise = (theta[node + 1] - theta[node]) / next_size
        inverse = 1 / (2 * (size + next_size) - size * ratio[node - 1])
        ratio[node] = next_size * inverse
        curvature[node] = (next_rise - rise - size * curvature[node - 1]) * inverse
        area += (theta[node + 1] + theta[node]) * next_size
        size, rise = next_size, next_rise
    for node in range(last - 1, 0, -1):
        curvature[node] -= ratio[node] * curvature[node + 1]

    cell, values[0], new_area = 0, theta[0], 0.0
    for other in range(1, others.size):
        while nodes[cell + 1] < others[other]:
            cell += 1
        from_left, to_right = others[other] - nodes[cell], nodes[cell + 1] - others[other]
        value = theta[cell + 1]
        if to_right:
            size = from_left + to_right
            bow = curvature[cell] * (size + to_right) + curvature[cell + 1] * (size + from_left)
            value -= (theta[cell + 1] - theta[cell] + bow * from_left) * to_right / size
        values[other] = value
        new_area += (value + values[other - 1]) * (others[other] - others[other - 1])
    if keep_mean:
        shift = (area - new_area) / (2 * nodes[last])
        for other in range(others.size):
            values[other] += shift


# In boundary widths √α: the margin of finest cells, and the inverse of a steep cell's least u_x.
# A narrower margin leaves the grains as they are, but moves the time at which a run comes to rest.
_MARGIN, _BEND = 0.4, 0.3
_UNSTABLE = 1e-6  # if J2 < 0 at so small a slope, flat grains break up, and no cell may be coarse
# For so many early times, but not beyond this time, boundaries are still forming. Cells of twice
# the finest will do for that, if θ is rough: its slope changes by over so much in each width. Where
# a smooth θ breaks up, the mesh's own errors would choose the pattern.
_FORMING, _FORMED_BY, _ROUGH = 100, 0.02, 1.0
# By the time t, α θ_xxxx has smoothed θ over about (αt)^¼. A cell is at most this share of that,
# and at most so many of the finest.
_SMOOTHED, _COARSEST = 0.7, 64
_LIFE = 2.0  # a mesh is looked at again when t has grown by this factor


def formed_at(alpha: float, rules: Rules, scales: Scales) -> float:
    """The time from which boundaries need the finest cells."""
    return min(_FORMING * iteration.early_time(alpha, rules, scales), _FORMED_BY)


def mean_bend(theta: Array, dx: float) -> float:
    """The mean of |u_x|, for θ on the finest mesh."""
    return float(abs(np.diff(theta, 2)).mean()) / dx**2


def grading_at(
    t: float, alpha: float, initial_bend: float, rules: Rules, scales: Scales
) -> tuple[Grading, float]:
    """The rule for a run's mesh, and the time until which it holds."""
    dx, parts = rules.dx, rules.grading
    smoothed = math.sqrt(math.sqrt(alpha * t)) / dx
    finest, coarsest, until = parts, min(_SMOOTHED * smoothed, _COARSEST * parts), _LIFE * t

    kinks_gone = (2 * parts * dx) ** 4 / alpha  # from cells of twice the finest
    formed = formed_at(alpha, rules, scales)
    width = math.sqrt(alpha / scales.strength)
    is_rough = initial_bend * width > _ROUGH or not rules.revised
    if t < kinks_gone:
        coarsest, until = 0, kinks_gone
    elif t < formed and is_rough and scales.flat > _UNSTABLE:
        finest, until = 2 * parts, min(max(until, formed / 4), formed)

    rise, bend, margin = scales.flat * dx, _BEND / width * dx**2, _MARGIN * width / dx
    return Grading(rise, bend, margin, finest, float(coarsest), parts), until
