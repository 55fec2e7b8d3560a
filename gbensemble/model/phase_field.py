"""The multi-phase field of Steinbach and Pezzolla (Physica D 134, 1999), on a mesh.

Each grain g has a share u_g ≥ 0 of each node, and the shares add up to 1. With lengths in cells:

    L u = (4 × the four nearest + the four diagonal − 20 u) / 6
    ψ_g = Σ_{h ≠ g} γ_gh (L u_h + c u_h)            F = 2 / (c η) dx Σ_nodes Σ_g u_g ψ_g

A step is u_g − r dt ψ_g / k, projected back onto the shares. It is taken for the n grains that are
present in the 3 by 3 nodes around, with r = min(1, 3 / n). A boundary then moves at γ times its
curvature.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from gbensemble.model import Array

if TYPE_CHECKING:
    from gbensemble.model.energy import EnergyDensity

WIDTH = 5  # η, the width of a boundary in cells
BARRIER = 2 - 2 * math.cos(math.pi / WIDTH)  # c, with which a flat boundary has just that width
DRAG = (BARRIER * WIDTH**2 / math.pi**2) ** 2  # k, by which the mesh would slow a boundary
ENERGY_FACTOR = 2 / (BARRIER * WIDTH)  # with which a flat boundary has just the energy γ
# dt γ / k for the highest γ. It is stable where up to so many grains meet, and r keeps it so.
STEP, FULL_SPEED_GRAINS = 0.24, 3
# Where γ_gh > γ_gj + γ_jh, grain j would creep along that boundary as a film. So at a node where j
# is present, γ_gh is at most the larger of those two plus this share of the smaller.
WETTING_CAP = 0.8
_SAMPLES = 2**16 + 1


@dataclass(frozen=True)
class BoundaryEnergy:
    """γ against misorientation: φ, but no less than the share `least` of its highest value."""

    density: EnergyDensity
    least: float

    @cached_property
    def angles(self) -> Array:
        """From 0 to half of φ's period, so close that γ is straight between them."""
        return np.linspace(0, self.density.period / 2, _SAMPLES)

    @cached_property
    def highest(self) -> float:
        return float(self.density(self.angles).max())

    @property
    def floor(self) -> float:
        return self.least * self.highest

    def __call__(self, misorientation: ArrayLike) -> Array:
        return np.asarray(np.maximum(self.density(misorientation), self.floor))

    def longest_step(self, dx: float) -> float:
        return STEP * DRAG * dx**2 / self.highest
