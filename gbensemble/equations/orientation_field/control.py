"""The step control of one run. Both back ends use it: numba compiles these same functions."""

import math
from typing import Any, NamedTuple

import numpy as np

from gbensemble.equations.variables import (
    EQUILIBRIUM,
    FAILED,
    ILL_POSED,
    NO_FAILURE,
    OUT_OF_STEPS,
    PENDING,
    STALLED,
)

GAMMA = 1 - 1 / math.sqrt(2)

CLOCK = np.dtype(
    [
        ("alpha", "f8"),
        ("t", "f8"),
        ("target", "f8"),  # the next snapshot time
        ("h", "f8"),  # the step that the error allows
        ("h_min", "f8"),
        ("rejected", "i8"),  # whether the last attempt was
        ("trial", "f8"),  # the step that the implicit method is trying, and how far it has got
        ("stage", "i8"),
        ("iteration", "i8"),
        ("slack", "f8"),  # scales the misfit with which that step may converge
        ("leeway", "f8"),  # and the error that it may make
        ("energy", "f8"),  # F over the bar's length, which that step must not raise
        ("mesh_until", "f8"),  # when a graded mesh is due to be chosen again
        ("speed", "f8"),  # max |Δθ| / h of the last accepted step
        ("steps", "i8"),
        ("attempts", "i8"),
        ("status", "i8"),
        ("failure", "i8"),
        ("running", "i8"),  # cleared at the target and when the run stops
    ]
)
Clock = Any  # one record of CLOCK


class Rules(NamedTuple):
    """What all runs of a batch share, as plain numbers."""

    dx: float
    ghost: float
    held: bool
    integrated: bool  # else the paper's stencil
    tolerance: float
    step_tolerance: float
    max_steps: int
    allow_ill_posed: bool
    j2_form: bool
    is_window: bool = False  # cut out of a longer bar, which may feed it energy
    grading: int = 0  # 0 for a uniform mesh, 1 for a graded one, 2 for that with its cells halved
    revised: bool = True  # false for the runs of an older store: see `Conventions`


def next_step(clock: Clock) -> float:
    """The step to try: capped so that the time of equilibrium is resolved, and landing on time."""
    h: float = min(clock["h"], 0.02 * clock["t"] + 1e-3)
    left: float = clock["target"] - clock["t"]
    return left if left <= 1.000001 * h else h


def explicit_step(alpha: float, largest_j2: float, dx: float) -> float:
    """Three quarters of the paper's stability limit for forward Euler."""
    return 0.75 * dx**4 / max(8 * alpha + 2 * max(largest_j2, 0.0) * dx**2, 1e-300)


def adapt(clock: Clock, rules: Rules, h: float, error: float) -> bool:
    """Set the next Rosenbrock step from this one's error, and say whether this one is accepted.

    An error that is not finite stands for a pivot that was not positive, or an overflow.
    """
    ratio = error / rules.step_tolerance
    accepted = ratio <= 1
    if ratio < math.inf:
        factor = min(max(0.8 / math.sqrt(ratio + 1e-8), 0.2), 1.0 if clock["rejected"] else 3.0)
    else:
        factor = 0.25
    clock["rejected"] = not accepted
    # A step cut short by a snapshot says nothing against the longer one.
    clock["h"] = max(h * factor, clock["h"]) if factor >= 1 else h * factor
    return accepted


def record(
    clock: Clock, rules: Rules, h: float, accepted: bool, speed: float, least_j2: float
) -> None:
    """Count an attempt, move the clock if it is accepted, and stop the run if it should stop.

    `speed` is max |Δθ| / h over the attempt, and `least_j2` the least J2 at its start.
    """
    clock["attempts"] += 1
    if accepted:
        clock["steps"], clock["speed"] = clock["steps"] + 1, speed
        landed = h >= clock["target"] - clock["t"]
        clock["t"] = clock["target"] if landed else clock["t"] + h

    if clock["alpha"] == 0 and least_j2 < 0 and not rules.allow_ill_posed:
        clock["failure"] = ILL_POSED
    elif accepted and speed < rules.tolerance:
        clock["status"] = EQUILIBRIUM
    elif not clock["h"] > max(clock["h_min"], 1e-15 * clock["t"]):
        clock["failure"] = STALLED
    elif clock["attempts"] > rules.max_steps:
        clock["failure"] = OUT_OF_STEPS
    if clock["failure"] != NO_FAILURE:
        clock["status"] = FAILED
    if clock["status"] != PENDING or clock["t"] >= clock["target"]:
        clock["running"] = 0
