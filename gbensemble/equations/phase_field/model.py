"""The multi-phase field of Steinbach and Pezzolla (Physica D 134, 1999), on a mesh.

Each grain g has a phase field u_g ≥ 0, and at each node these add up to 1. With lengths in cells:

    m_g = the mean of u_g around the node, with the weights (1, 4, 1) / 6 along each axis
    L u_g = 6 (m_g − u_g)
    ψ_g = Σ_{h ≠ g} γ_gh (L u_h + c u_h)            F = 2 / (c η) dx Σ_nodes Σ_g u_g ψ_g

Only the n grains with m_g > 0.01 are present at a node, and the others get u_g = 0. Their traces
still count in ψ: without them, a junction with a cheap boundary moves 40 % too fast. A step is
u_g − r dt ψ_g / k, projected back onto the simplex. A boundary then moves at γ times its curvature.
By Gershgorin's bound on the node's matrix, the step is stable with

    r = min(1, 3 / min(n, 2 + 2 max_g Σ_{h ≠ g} (1 − γ_gh / γ_max)))

A grain that is the largest at no node has vanished. Every few steps, and before each snapshot, what
is left of it goes to the others. Else it could live on within a junction, and come back.

Before it was revised, the step took any m_g > 0 for present, had r = min(1, 3 / n), capped γ in one
pass, and kept vanished grains. Older stores go on in that way.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gbensemble.arguments import Array
from gbensemble.crystal.orientations import least_turn
from gbensemble.energy.density import EnergyDensity
from gbensemble.equations.phase_field.settings import PhaseFieldSettings
from gbensemble.equations.problem import Problem

WIDTH = 5  # η, the width of a boundary in cells
BARRIER = 2 - 2 * math.cos(math.pi / WIDTH)  # c, with which a flat boundary has just that width
DRAG = (BARRIER * WIDTH**2 / math.pi**2) ** 2  # k, by which the mesh would slow a boundary
ENERGY_FACTOR = 2 / (BARRIER * WIDTH)  # with which a flat boundary has just the energy γ
# dt γ / k for the highest γ. It is stable where up to so many grains meet, and r keeps it so.
STEP, FULL_SPEED_GRAINS = 0.24, 3
# Where γ_gh > γ_gj + γ_jh, grain j would creep along that boundary as a film. So at a node where j
# is present, γ_gh is at most the larger of those two plus this share of the smaller.
WETTING_CAP = 0.8
# Up to this m_g a grain is absent. Such traces would spread along cheap boundaries.
TRACE = 0.01
_SAMPLES = 2**16 + 1


@dataclass(frozen=True)
class BoundaryEnergy:
    """γ against misorientation: φ, but no less than the share `least` of φ's highest value.

    If φ ends at zero energy, at Θ, then d and Θ − d are the same two crystals on two boundary
    planes. The phase field knows no plane, so with `cheaper_plane` it takes the lower of the two.
    """

    density: EnergyDensity
    least: float
    cheaper_plane: bool = True
    wrap: float = 0.0  # a measured θ repeats after this turn, unless it is 0

    @cached_property
    def period(self) -> float:
        """The turn of either crystal after which γ repeats."""
        return self.density.crystal_period if self.cheaper_plane else self.density.period

    @cached_property
    def angles(self) -> Array:
        """From 0 to half the period, so close that γ is straight between them."""
        return np.linspace(0, self.period / 2, _SAMPLES)

    @cached_property
    def floor(self) -> float:
        return self.least * self.density.highest

    @cached_property
    def highest(self) -> float:
        """γ_max."""
        return float(self(self.angles).max())

    def angle_in_table(self, misorientation: ArrayLike) -> Array:
        """The angle from 0 to Θ at which φ gives this boundary its energy."""
        folded = least_turn(np.asarray(misorientation), (self.wrap,) if self.wrap else ())
        angle = abs(self.density.fold(folded))
        if self.period == self.density.period:
            return angle
        other = self.period - angle
        return np.where(self.density(other) < self.density(angle), other, angle)

    def __call__(self, misorientation: ArrayLike) -> Array:
        return np.asarray(np.maximum(self.density(self.angle_in_table(misorientation)), self.floor))

    def time_to_rest(self, area: float) -> float:
        """A bound for a plane, whose last boundaries may be nearly flat and at the floor."""
        return 100 * area / self.floor

    def longest_step(self, dx: float) -> float:
        return STEP * DRAG * dx**2 / self.highest


def boundary_energy(problem: Problem[PhaseFieldSettings], density: EnergyDensity) -> BoundaryEnergy:
    """γ for one of a problem's models."""
    settings = problem.settings
    is_folded = problem.conventions.revised_solvers and not settings.has_crystals
    wrap = math.radians(settings.wrap) if is_folded and settings.scan else 0.0
    return BoundaryEnergy(density, settings.least_energy, is_folded, wrap)
