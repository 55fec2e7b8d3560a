"""The control of the fully implicit step. Both back ends use it: numba compiles these functions.

The step is SDIRK2 (Alexander 1977). With τ = γh it solves y = b + τ f(y) twice: for y1 with b = θ,
and for y2, the new θ, with b = θ + (y1 − θ)(1 − γ) / γ.

Newton's method would cycle, as J is nearly a jump at a cusp. So each cell keeps its own point v,
as in the primal-dual active set method (Blank, Butz and Garcke 2011). An iteration solves the
linear system for the slopes u, with a line p through the points in place of the flux P(u) = m_b +
m_a.

- Only the line's diagonal is bounded from below, by −concavity. A bound on m_ab as well would drag
  every moving boundary, and leave several per cent too many grains.
- Where p is near P(u), v becomes u. Elsewhere v moves to the root of
  J(v) + k (v − u) = J(u) + p − P(u), where k stands for how stiffly the neighbours hold the cell.
- A stage has converged when each v is close to its u.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gbensemble.energy.density import EnergyDensity
from gbensemble.equations.orientation_field.bar.discretisation import INTEGRATED_GAIN
from gbensemble.equations.orientation_field.control import GAMMA, Clock, Rules

# What a run's next iteration is for. A restart only puts each v at the slope of θ.
RESTART, FIRST_STAGE, SECOND_STAGE = range(3)
SECOND_STAGE_PUSH = (1 - GAMMA) / GAMMA
ROOT_ITERATIONS, ROOT_TOLERANCE = 60, 1e-5
_MOST_ITERATIONS = 12
_ROUNDING = 1e-11  # the share by which F may seem to rise
# A stage converges with a misfit in J of about k × close. That must stay under this share of J's
# largest value, or on very fine meshes whole grains would converge outside their cusp, and chatter.
_FIRMEST = 0.4
# On the paper's stencil that misfit also holds a boundary that is about to slip, unseen by the
# step's error. So a step of more than so many early times converges more closely, down to this
# share.
_LONG_STEP, _LEAST_SLACK = 7, 0.2
# In a short step the misfit has little time to act, so on a graded mesh that may be larger.
_SHORT_STEP, _MOST_SLACK = 16, 8

# A step's usual error in θ at the paper's α: its root mean square, and its largest value.
_MEAN_ERROR, _LARGEST_ERROR = 7e-4, 1.4e-2
_PAPERS_ALPHA = 0.37
# A step aims at this share of the usual error. But the error leaps as boundaries snap from well to
# well, so on a graded mesh so many times the usual is accepted. With the paper's stencil that would
# let F rise.
_AIM, _MOST_ERROR = 0.36, 4.0
# Most of the error in the end is from taking φ as linear over the second stage. Where all wells are
# wider than this, a graded mesh's first stage sends the points ahead, to θ + so many times y1 − θ.
# That gains enough for a higher aim. It would overshoot narrower wells.
_WIDE_WELLS, _AHEAD, _AIM_AHEAD = 0.025, 2.7, 0.6
# The next step over this one: its bounds, and its value if the iteration has failed.
_LEAST_GROWTH, _MOST_GROWTH, _AFTER_FAILURE = 0.2, 2.0, 0.4
# Cusps of the paper's width have a `close` just over this. Narrower ones need smaller errors.
_USUAL_CLOSE = 0.0025
# Under this fineness the paper's stencil starts to pin boundaries. Whether one slips then turns on
# small errors, so the bounds tighten, down to this share.
_UNPINNED, _TIGHTEST = 550, 0.1
# The least fineness at which this method is both faster than ROS2 and as accurate as it must be.
_WORTHWHILE, _ON_STENCIL, _ON_STENCIL_WITH_CUSPS = 100, 380, 35
# Steeper slopes are of boundaries. So is any at which J2 < 0, as fine patterns grow from those.
_FLAT = 0.1


class Scales(NamedTuple):
    """What the iteration needs to know of φ."""

    concavity: float  # the largest −J2 outside the cusps
    largest_j: float  # with a margin, as it brackets a root
    close: float  # a gap between v and u that is small beside the sharpest well
    near: float  # a misfit in J, over k, that needs no root
    strictness: float  # scales the error that a step may make
    firmest: float  # the most that bending adds to k
    strength: float  # the range of φ, over that at the default scale
    flat: float  # the slope from which a graded mesh needs its finest cells
    ahead: float  # how far the first stage sends the points, where 1 is to y1
    aim: float  # a step's error over the usual one: what it aims at,
    most_error: float  # and what is accepted


def scales_of(density: EnergyDensity, rules: Rules) -> Scales:
    """Measure φ on each of its pieces. A tighter step tolerance tightens the iteration too."""
    edges = density.pieces.x
    slopes = edges[:-1] + np.diff(edges) * np.linspace(1e-9, 1 - 1e-9, 9)[:, None]
    j, j2 = density(slopes, 1), density(slopes, 2)
    well_width = float(abs(j).max() / j2.max()) if j2.max() > 0 else math.inf
    goes_ahead = rules.grading and well_width > _WIDE_WELLS
    close = min(1.3 * well_width, 0.008)
    strictness = rules.step_tolerance / 1e-3 * min(math.sqrt(close / _USUAL_CLOSE), 1.0)
    close *= math.sqrt(rules.step_tolerance / 1e-3)
    return Scales(
        concavity=-float(j2[:, ~density.cusps].min(initial=0.0)),
        largest_j=1.5 * float(abs(j).max()),
        close=close,
        near=close / (3 if density.cusped else 2),
        strictness=strictness,
        firmest=_FIRMEST * float(abs(j).max()) / close,
        strength=density.strength,
        flat=float(slopes[j2 < 0].min(initial=_FLAT)),
        ahead=_AHEAD if goes_ahead else 1.0,
        aim=_AIM_AHEAD if goes_ahead else _AIM,
        most_error=_MOST_ERROR if rules.grading else 1.0,
    )


def is_worthwhile(density: EnergyDensity, alpha: float, dx: float, integrated: bool) -> bool:
    """Whether a run should take this method and not ROS2."""
    on_stencil = _ON_STENCIL_WITH_CUSPS if density.cusped else _ON_STENCIL
    return density.fineness(alpha, dx) > (_WORTHWHILE if integrated else on_stencil)


def holding_stiffness(a: Any, mass: Any, scales: Scales) -> Any:
    """k, from a = α / dx² and m = dx² / τ. Below the concavity of φ the iterations would cycle."""
    return np.minimum(a, scales.firmest) + mass / 4 + scales.concavity


def early_time(alpha: float, rules: Rules, scales: Scales) -> float:
    """A time before boundaries form: 0.001 at the paper's α. It keeps the first steps from 0."""
    return 1e-3 * max(alpha, rules.dx**2) / (_PAPERS_ALPHA * scales.strength**2)


def begin_step(clock: Clock, rules: Rules, early: float) -> None:
    """Choose the step to try. Only a run that may stop needs its time resolved finely."""
    share = 0.02 if rules.tolerance > 0 else 0.1
    h = min(clock["h"], share * clock["t"] + early)
    left = clock["target"] - clock["t"]
    if left <= 1.000001 * h:
        h = left
    elif left < 2 * h:
        h = left / 2  # and no sliver before the snapshot
    clock["trial"], clock["slack"], clock["leeway"] = h, 1.0, 1.0
    if rules.grading:
        # The first steps' errors lie at the kinks of the initial θ, where α θ_xxxx soon damps them.
        # So they may be larger, the further off the early time and the next snapshot are.
        clock["leeway"] = max(min(early, clock["target"]) / (clock["t"] + h), 1.0)
    if rules.grading and h < _SHORT_STEP * early:
        clock["slack"] = min(math.sqrt(_SHORT_STEP * early / h), _MOST_SLACK)
    if not rules.integrated and h > _LONG_STEP * early:
        clock["slack"] = max(math.sqrt(_LONG_STEP * early / h), _LEAST_SLACK)


def error_ratio(
    alpha: float, rules: Rules, scales: Scales, mean_error: float, largest_error: float
) -> float:
    """An error over a step's usual one. θ is measured against the width of a boundary."""
    width_squared = max(alpha / scales.strength, rules.dx**2)
    fineness = width_squared / rules.dx**2 * (INTEGRATED_GAIN if rules.integrated else 1)
    unpinned = min(fineness / _UNPINNED, 1.0)
    allowed = max(unpinned**4, _TIGHTEST) * math.sqrt(width_squared / _PAPERS_ALPHA)
    allowed *= scales.strictness
    return float(max(mean_error / _MEAN_ERROR, largest_error / _LARGEST_ERROR) / allowed)


def points_ahead(clock: Clock, scales: Scales) -> float:
    """The points go to θ plus so many times an iteration's change. Misfits count as much less."""
    return scales.ahead if clock["stage"] == FIRST_STAGE and clock["iteration"] == 0 else 1.0


def is_lost(clock: Clock, scales: Scales, ratio: float) -> bool:
    """Whether a step cannot be saved by more iterations. Only its second stage shows its error.

    A `ratio` that is not finite stands for a pivot that was not positive, or an overflow.
    """
    return not ratio < math.inf or (clock["stage"] == SECOND_STAGE and ratio > scales.most_error)


def after_iteration(
    clock: Clock, rules: Rules, scales: Scales, gap: float, ratio: float, energy: float, lost: bool
) -> tuple[bool, bool]:
    """Take a run on to its next iteration. Returns whether a step has ended, and is accepted.

    `gap` is the largest |v − u|, and `energy` is F over the length after this iteration.
    """
    if clock["stage"] == RESTART:
        clock["stage"], clock["energy"] = FIRST_STAGE, energy
        return False, False

    clock["iteration"] += 1
    # The bound widens with each iteration, which ends a cycle between two nearly equal answers.
    converged = not lost and gap < scales.close * clock["slack"] * clock["iteration"]
    if not (converged or lost) and clock["iteration"] < _MOST_ITERATIONS:
        return False, False
    clock["iteration"] = 0
    if converged and clock["stage"] == FIRST_STAGE:
        clock["stage"] = SECOND_STAGE
        return False, False

    # On a coarse mesh the integrated scheme's stages can converge on a root that lies uphill.
    accepted = converged
    if rules.integrated and not rules.is_window:
        accepted &= energy - clock["energy"] <= _ROUNDING * (abs(energy) + scales.strength)
    if accepted:
        clock["energy"] = energy

    growth = _AFTER_FAILURE
    if accepted or (lost and ratio < math.inf):
        growth = max((scales.aim / (ratio + 1e-8)) ** (1 / 3), _LEAST_GROWTH)
    h = clock["trial"] * growth
    if growth >= 1:  # a step cut short by a snapshot says nothing against the longer one
        h = max(min(h, clock["h"] * (1.0 if clock["rejected"] else _MOST_GROWTH)), clock["h"])
    clock["h"], clock["rejected"] = h, not accepted
    clock["stage"] = FIRST_STAGE if accepted else RESTART
    return True, accepted


def pause_for_mesh(clock: Clock, scales: Scales, steepest: float) -> None:
    """After an accepted step, stop a run whose graded mesh is due to be chosen again.

    That is at once if a boundary has reached coarse cells, among which this slope is the steepest.
    """
    if steepest > scales.flat:
        clock["mesh_until"] = -math.inf
    if clock["t"] >= clock["mesh_until"]:
        clock["running"] = 0
