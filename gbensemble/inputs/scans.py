"""Line scans of orientation against position, such as an EBSD trace."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from gbensemble import limits
from gbensemble.errors import InputError
from gbensemble.inputs.columns import Role, read_columns
from gbensemble.inputs.quantities import ANGLE_UNITS, LENGTH_UNITS
from gbensemble.inputs.sheet import read_sheet, too_many_rows
from gbensemble.model import Array


class Scan(NamedTuple):
    x: Array  # in boundary widths, from 0
    theta: Array  # in radians, unwrapped
    reading: str


def read_scan(
    path: Path,
    position_column: str | None = None,
    orientation_column: str | None = None,
    position_unit: str | None = None,
    orientation_unit: str | None = None,
    boundary_width: float | None = None,
    wrap: float = 360.0,
) -> Scan:
    """`boundary_width` is in metres, and is one unit of position if it is not given."""
    position, orientation = read_columns(
        read_sheet(path, limits.CELLS + 1),
        Role("position", r"(?<![a-z])(pos|dist|x(?![a-z]))", tuple(LENGTH_UNITS), position_column),
        Role("orientation", r"orient|angle|theta|θ|phi|φ|euler", ANGLE_UNITS, orientation_column),
    )
    if len(position.lines) > limits.CELLS + 1:
        raise too_many_rows(path.name, limits.CELLS + 1)
    theta, angle_unit = orientation.radians(orientation_unit, "--orientation-unit", table=False)
    if position_unit and position.unit and position_unit != position.unit:
        raise InputError(
            f"{path.name}: {position.label} is in {position.unit}, but --position-unit says "
            f"{position_unit}. Correct one of them."
        )
    unit = position.unit or position_unit
    x = position.values(LENGTH_UNITS, LENGTH_UNITS[unit or "m"])
    if boundary_width is None:
        scale = f"1 {unit or 'unit'} taken as one boundary width (--boundary-width changes that)"
    elif unit is None:
        raise InputError(f"{path.name}: the positions have no unit. Give --position-unit.")
    else:
        x *= 10.0 ** LENGTH_UNITS[unit] / boundary_width
        scale = f"in {unit}, with boundaries {boundary_width:g} m wide"

    order = np.argsort(x, kind="stable")
    x, theta, lines = x[order], theta[order], np.array(position.lines)[order]
    repeat = np.diff(x, prepend=-np.inf) == 0
    for row in np.flatnonzero(repeat & (theta != np.roll(theta, 1))):
        raise InputError(
            f"{path.name}, line {lines[row]}: this position has another orientation on line "
            f"{lines[row - 1]}. Keep one."
        )
    return Scan(
        x[~repeat] - x[0],
        np.unwrap(theta[~repeat], period=np.radians(wrap)) if wrap else theta[~repeat],
        f"positions from {position.label}, {scale}; "
        f"orientations from {orientation.label} in {angle_unit}",
    )
