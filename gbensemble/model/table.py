"""A table of boundary energy against misorientation, checked and put in order."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gbensemble import limits
from gbensemble.errors import InputError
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

    def same_values(self, other: "EnergyTable") -> bool:
        """Whether both hold the same points, whatever their names."""
        same_angles = np.array_equal(self.angles, other.angles)
        return same_angles and np.array_equal(self.energies, other.energies)

    def describe(self, point: int) -> str:
        """A point's angle and origin, for a message."""
        return f"{np.degrees(self.angles[point]):.6g}° ({self.origins[point]})"


def make_table(
    angles: ArrayLike,
    energies: ArrayLike,
    name: str = "arrays",
    origins: Sequence[str] | None = None,
    **notes: str,
) -> EnergyTable:
    """Sort the rows, drop exact repeats, and add (0, 0) to a table that starts above 0."""
    try:
        angle, energy = np.array(angles, dtype=float), np.array(energies, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name}: angles and energies must be numbers.") from None
    if angle.ndim != 1 or angle.shape != energy.shape:
        raise InputError(f"{name}: give angles and energies as two lists of the same length.")
    if angle.size > limits.TABLE_ROWS:
        raise InputError(
            f"{name}: {angle.size:,} rows, over the limit of {limits.TABLE_ROWS:,}. Thin the table."
        )
    where = np.array(origins or [f"row {row + 1}" for row in range(angle.size)], dtype=object)
    for wrong, cause in (
        (~np.isfinite(angle + energy), "a value is not a finite number. Correct or remove it"),
        (angle < 0, "the angle is negative. Give misorientations from 0 upwards"),
        (angle > 2 * np.pi + 1e-2, "the angle is beyond a full turn. Check its unit"),
        (energy < 0, "the energy is negative. Give the excess over the perfect crystal"),
    ):
        if wrong.any():
            raise InputError(f"{name}, {where[wrong.argmax()]}: {cause}.")

    order = np.argsort(angle, kind="stable")
    angle, energy, where = angle[order], energy[order], where[order]
    repeat = np.diff(angle, prepend=-1.0) < 1e-12
    for row in np.flatnonzero(repeat):
        if energy[row] != energy[row - 1]:
            raise InputError(
                f"{name}, {where[row]}: {np.degrees(angle[row]):.6g}° appears twice, with energies "
                f"{energy[row - 1]:g} ({where[row - 1]}) and {energy[row]:g}. Keep one."
            )
    angle, energy, labels = angle[~repeat], energy[~repeat], tuple(where[~repeat])
    if angle.size < 3:
        raise InputError(f"{name}: too few rows ({angle.size}). Give at least 3 different angles.")
    if angle[0] > 0:
        angle, energy, labels = np.r_[0.0, angle], np.r_[0.0, energy], ("added", *labels)
    if np.ptp(energy) == 0:
        raise InputError(f"{name}: all energies are equal, so there is no well. Check the column.")
    return EnergyTable(angle, energy, labels, name, **notes)
