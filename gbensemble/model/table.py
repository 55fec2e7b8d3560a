"""A table of boundary energy against misorientation."""

from dataclasses import dataclass

import numpy as np

from gbensemble.model import Array

# With the highest energy here, α = 0.37 behaves as the paper describes.
SCALED_PEAK = 2.1
# A last angle with at most this share of the highest energy turns a crystal into itself.
SAME_CRYSTAL = 0.02
# Two rows have a gap between them if they are further apart than twice the usual spacing. Up to the
# first of these angles they have none, and from the second they always have.
_NO_GAP, _ALWAYS_A_GAP = np.radians([8, 15])


@dataclass(frozen=True, eq=False)
class EnergyTable:
    """Energies, not yet scaled, at angles in radians that rise from 0 to Θ."""

    angles: Array
    energies: Array
    origins: tuple[str, ...]  # where each point came from, such as "line 14"
    name: str
    unit: str = ""
    credit: str = ""
    reading: str = ""  # which columns and units were used, in words

    @property
    def default_scale(self) -> float:
        return float(self.energies.max() / SCALED_PEAK)

    @property
    def ends_at_same_crystal(self) -> bool:
        """Whether a turn by the last angle leaves no boundary, as 90° does about a cube's edge."""
        return bool(self.energies[-1] <= SAME_CRYSTAL * self.energies.max())

    @property
    def gaps(self) -> Array:
        """The ranges of angles in which no row holds a fit in place, as (gap, first or last)."""
        spacings = np.diff(self.angles)
        is_gap = spacings > np.clip(2 * np.median(spacings), _NO_GAP, _ALWAYS_A_GAP) + 1e-9
        return np.column_stack([self.angles[:-1], self.angles[1:]])[is_gap]

    def same_values(self, other: "EnergyTable") -> bool:
        """Whether both hold the same points, whatever their names."""
        same_angles = np.array_equal(self.angles, other.angles)
        return same_angles and np.array_equal(self.energies, other.energies)

    def describe(self, point: int) -> str:
        """A point's angle and origin, for a message."""
        return f"{np.degrees(self.angles[point]):.6g}° ({self.origins[point]})"
