"""A table of boundary energy against misorientation."""

from dataclasses import dataclass

import numpy as np

from gbensemble.model import Array

# With the highest energy here, α = 0.37 behaves as the paper describes.
SCALED_PEAK = 2.1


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
        return bool(self.energies[-1] <= 0.02 * self.energies.max())

    def same_values(self, other: "EnergyTable") -> bool:
        """Whether both hold the same points, whatever their names."""
        same_angles = np.array_equal(self.angles, other.angles)
        return same_angles and np.array_equal(self.energies, other.energies)

    def describe(self, point: int) -> str:
        """A point's angle and origin, for a message."""
        return f"{np.degrees(self.angles[point]):.6g}° ({self.origins[point]})"
