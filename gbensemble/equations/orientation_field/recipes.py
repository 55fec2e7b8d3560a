"""The solver's mesh for `refine` = auto. It follows from φ, α and the space, and from no seed."""

import math

from gbensemble.energy.density import EnergyDensity
from gbensemble.equations.orientation_field.bar.discretisation import INTEGRATED_GAIN
from gbensemble.equations.orientation_field.bar.grains import Bar
from gbensemble.equations.orientation_field.space import Space
from gbensemble.study.settings import Settings

# A run's cost grows about as the square of this.
_MOST_REFINE = 32
# A mesh under this share of the needed fineness pins in any case, so it is not refined.
_WORTH_REFINING = 1 / 16


def needed_refinement(
    settings: Settings, space: Space, density: EnergyDensity, alpha: float
) -> float:
    """How many times finer than dx the mesh must be. No mesh is fine enough for α = 0."""
    if not settings.solves.has_alpha:  # then a boundary is as many cells wide on any mesh
        return 1.0
    fineness = density.fineness(alpha, settings.dx)
    as_on_a_bar = settings.initial_condition.straight_boundaries
    enough = Bar.fine_enough if as_on_a_bar else space.fine_enough
    enough *= INTEGRATED_GAIN if settings.scheme == "paper" else 1
    return math.sqrt(enough / fineness) if fineness > 0 else math.inf


def affordable_refinement(needed: float, space: Space) -> int:
    """What is needed, as far as the limits allow."""
    most = min(_MOST_REFINE, space.most_refine)
    if (most / needed) ** 2 < _WORTH_REFINING:
        return 1
    return min(math.ceil(needed), most)
