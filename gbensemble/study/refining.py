"""The solver's mesh for `refine` = auto. It follows from φ, α and the bar, and from no seed."""

import math

from gbensemble import limits
from gbensemble.model.density import EnergyDensity
from gbensemble.model.schemes import INTEGRATED_GAIN
from gbensemble.study.settings import Settings

# The fineness at which each scheme has let go of the boundaries, on every table that was tried.
_ENOUGH = {"integrated": 550, "paper": INTEGRATED_GAIN * 550}
# A run's cost grows about as the square of this.
_MOST_REFINE = 32
# A mesh under this share of that fineness pins in any case, so refining it would buy nothing.
_WORTH_REFINING = 1 / 16


def needed_refinement(settings: Settings, density: EnergyDensity, alpha: float) -> float:
    """How many times finer than dx the mesh must be. No mesh is fine enough for α = 0."""
    fineness = density.fineness(alpha, settings.dx)
    return math.sqrt(_ENOUGH[settings.scheme] / fineness) if fineness > 0 else math.inf


def affordable_refinement(needed: float, cells: int) -> int:
    """What is needed, as far as the limits allow."""
    most = min(_MOST_REFINE, limits.CELLS // cells)
    if (most / needed) ** 2 < _WORTH_REFINING:
        return 1
    return min(math.ceil(needed), most)
