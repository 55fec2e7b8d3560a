"""How fine a run's graded mesh must be at its time, and for how long that holds."""

import math

import numpy as np

from gbensemble.model import Array
from gbensemble.solver.bar import iteration
from gbensemble.solver.bar.grading import Grading
from gbensemble.solver.bar.iteration import Scales
from gbensemble.solver.control import Rules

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
