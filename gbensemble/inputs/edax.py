"""What EDAX's columns mean, in an .ang file and in HDF5 alike."""

from collections.abc import Mapping

import numpy as np

from gbensemble import formats
from gbensemble.inputs.choices import Choices, dummy_points
from gbensemble.inputs.map_columns import EULER_ANGLES
from gbensemble.inputs.points import Phase, Points
from gbensemble.model import Array


def edax_points(
    values: Mapping[str, Array],
    declared: Mapping[float, Phase],
    source: str,
    choices: Choices,
    stated_shape: tuple[int, int] | None,
    length_unit: str = "um",
) -> Points:
    """`values` has x, y and the Euler angles, and perhaps ci and phase."""
    angles = np.column_stack([values[name] for name in EULER_ANGLES])
    angles[np.isclose(angles, 4 * np.pi, atol=1e-2).all(axis=1)] = np.nan
    numbers = values.get("phase", np.zeros(len(angles)))
    unindexed = ~(numbers >= 0) | (values.get("ci", 0.0) < 0)
    # Beside other phases, 0 is none unless the header declares it.
    if (numbers > 0).any() and (0 not in declared or choices.store_format < formats.CONFIDENCE):
        unindexed |= numbers == 0
    angles[unindexed] = np.nan
    angles[dummy_points(angles, choices.orientation_unit, choices)] = np.nan
    if len(declared) == 1 and np.unique(numbers[~unindexed]).size == 1:  # it may be called 0 or 1
        numbers = np.full(numbers.size, next(iter(declared)))
    unit = choices.orientation_unit or ("deg" if (abs(angles) > 4 * np.pi).any() else "rad")
    return Points(
        values["x"],
        values["y"],
        np.radians(angles) if unit == "deg" else angles,
        choices.position_unit or length_unit,
        f"{source}, with Euler angles in {unit}",
        numbers,
        values.get("ci"),
        declared,
        stated_shape=stated_shape,
    )
