"""Measured points, from columns of text: positions, and one angle or three Euler angles."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbensemble import formats, limits
from gbensemble.errors import InputError
from gbensemble.inputs.choices import TURN, Choices, dummy_points
from gbensemble.inputs.columns import (
    Column,
    check_rows,
    refuse_thousands,
    take_column,
    two_columns,
)
from gbensemble.inputs.header import Role, split_header
from gbensemble.inputs.map_columns import EULER_ANGLES, check_not_euler, choose_columns
from gbensemble.inputs.numbers import read_numbers
from gbensemble.inputs.quantities import ANGLE_UNITS, LENGTH_UNITS, plain
from gbensemble.inputs.sheet import HEAD_ROWS, Row, Sheet, read_sheet, sheet_of, too_many_rows
from gbensemble.inputs.text import first_lines
from gbensemble.model import Array

# Larger files of named columns go through pandas, which is quick but takes only plain numbers.
_SMALL_BYTES = 1_000_000
_STEPS = r"point.?to.?point|p2p|neighbou?r"
_ORIENTATION = rf"^(?!.*({_STEPS})).*(orient|angle|theta|θ|phi|φ|euler|origin|^e[123]$)"
_MAP_HINT = (
    " For a map, give --y-column too. For Euler angles, head the columns x, y, phi1, Phi and phi2."
)


class Phase(NamedTuple):
    name: str
    symmetry: str | None  # its Laue class, or else as the file names it
    lattice: tuple[float, ...] = ()  # three lengths in Å, and three angles in degrees


def phase_of(name: str, symmetry: str, lattice: list[float]) -> Phase:
    """From what a file's header says."""
    if symmetry == "monoclinic" and [angle == 90 for angle in lattice[3:]] != [True, False, True]:
        symmetry = "monoclinic about another axis than b"
    return Phase(name, symmetry or None, tuple(lattice))


@dataclass(frozen=True)
class Points:
    x: Array
    y: Array | None
    angles: Array  # (point, 1) or (point, 3), in radians. An unindexed point has NaN.
    unit: str | None  # of x and y
    reading: str  # which columns and units were used, in words
    phases: Array | None = None  # each point's number
    confidence: Array | None = None
    declared: Mapping[float, Phase] = field(default_factory=dict)  # in the header, by number
    lines: NDArray[np.intp] | None = None
    stated_shape: tuple[int, int] | None = None  # the header's numbers of rows and columns
    x_along_a_star: bool = False  # Oxford's frame for the crystal. Others have X along a.


def read_points(path: Path, choices: Choices) -> Points:
    """A text file or a workbook."""
    position = Role(
        "position", r"(?<![a-z])(pos|dist|x(?![a-z]))", tuple(LENGTH_UNITS), choices.position_column
    )
    orientation = Role(
        "orientation", _ORIENTATION, ANGLE_UNITS, choices.orientation_column, _MAP_HINT
    )
    head = first_lines(path, 2 * HEAD_ROWS)
    if path.stat().st_size > _SMALL_BYTES and not "".join(head[:1]).startswith("PK"):
        sheet = sheet_of(path.name, head[:-1], 2 * HEAD_ROWS)
        names, rows = split_header(sheet, (position, orientation))
        if rows and (
            places := choose_columns(path.name, names, rows, position, orientation, choices)
        ):
            return _from_large(path, sheet, names, rows, places, choices)

    sheet = read_sheet(path, limits.CELLS + 1)
    names, rows = split_header(sheet, (position, orientation))
    if places := choose_columns(path.name, names, rows, position, orientation, choices):
        check_rows(sheet, names, rows, "a position and an orientation")
        columns = _columns(sheet, names, rows, places)
    else:
        columns = dict(
            zip(("x", "angle"), two_columns(sheet, names, rows, position, orientation), strict=True)
        )
    if len(rows) > limits.CELLS + 1:
        raise too_many_rows(path.name, limits.CELLS + 1)
    if "angle" in columns and re.search(_STEPS, plain(columns["angle"].header)):
        raise InputError(
            f"{path.name}: {columns['angle'].label} holds the steps between neighbours, without "
            "their signs, and no orientations. Export the point-to-origin column, or Euler angles."
        )
    if "angle" in columns and choices.is_revised:
        check_not_euler(path.name, columns["angle"].header, names)
    return _from_columns(columns, choices)


def _columns(
    sheet: Sheet, names: list[str], rows: list[Row], places: dict[str, int]
) -> dict[str, Column]:
    columns = {}
    for key, place in places.items():
        placed = key in ("x", "y")
        units = tuple(LENGTH_UNITS) if placed else ANGLE_UNITS
        role = Role("position" if placed else key, "", units, None)
        columns[key] = take_column(sheet.name, names, rows, role, place, gaps=not placed)
    refuse_thousands(sheet, *columns.values())
    return columns


def _from_columns(columns: dict[str, Column], choices: Choices) -> Points:
    x = columns["x"]
    unit = _length_unit(x, choices)
    base = LENGTH_UNITS[unit or "m"]
    values: dict[str, Array] = {
        key: columns[key].values(LENGTH_UNITS, base)
        for key in ("x", "y", "phase", "ci")
        if key in columns
    }
    parts = {key: columns[key] for key in (*EULER_ANGLES, "angle") if key in columns}
    written = np.column_stack([part.values({}) for part in parts.values()])
    angle_unit, dummies = _unit_and_dummies(list(parts.values()), written, choices)
    angles = np.column_stack(
        [
            part.radians(part.unit or angle_unit, "--orientation-unit", table=False)[0]
            for part in parts.values()
        ]
    )
    angles[dummies] = np.nan
    return _assemble(columns, values, angles, unit, angle_unit, np.array(x.lines))


def _from_large(
    path: Path,
    sheet: Sheet,
    names: list[str],
    rows: list[Row],
    places: dict[str, int],
    choices: Choices,
) -> Points:
    check_rows(sheet, names, rows, "a position and an orientation")
    columns = _columns(sheet, names, rows, places)  # of the first rows, for their units
    if "angle" in columns and choices.is_revised:
        check_not_euler(path.name, columns["angle"].header, names)
    values = read_numbers(path, rows[0].line, sheet.separator, places)
    unit = _length_unit(columns["x"], choices)
    if "y" in columns and (y_unit := columns["y"].unit):
        values["y"] *= float(LENGTH_UNITS[y_unit] / LENGTH_UNITS[unit or "m"])
    parts = {key: columns[key] for key in (*EULER_ANGLES, "angle") if key in columns}
    angles = np.column_stack([values[key] for key in parts])
    angle_unit, dummies = _unit_and_dummies(list(parts.values()), angles, choices)
    in_degrees = [(part.unit or angle_unit) == "deg" for part in parts.values()]
    angles = np.where(in_degrees, np.radians(angles), angles)
    angles[dummies] = np.nan
    return _assemble(columns, values, angles, unit, angle_unit, None)


def _unit_and_dummies(
    parts: list[Column], written: Array, choices: Choices
) -> tuple[str, NDArray[np.bool_]]:
    """Three Euler angles share a unit: the one that is stated, or that the largest shows.

    `written` holds their numbers as (point, angle).
    """
    units = {part.unit for part in parts} - {None}
    stated = choices.orientation_unit or min(map(str, units), default=None)
    dummies = dummy_points(written, stated, choices)
    if stated is None and dummies.any() and np.nanmax(abs(written)) < TURN["deg"]:
        return "rad", dummies  # only a program that writes radians marks a point with 4π

    sizes = np.where(dummies[:, None], 0.0, abs(np.nan_to_num(written)))
    if stated is None and choices.store_format >= formats.MAPS_IN_2D:
        _refuse_unit_by_strays(parts[0].file, sizes)
    place = max(range(len(parts)), key=lambda at: (bool(parts[at].unit), sizes[:, at].max()))
    given = choices.orientation_unit
    unit = parts[place].angle_unit(sizes[:, place], given, "--orientation-unit", table=False)
    return unit, dummies


def _refuse_unit_by_strays(file: str, sizes: Array) -> None:
    """A few points of one value must not turn all the others into degrees."""
    beyond = sizes > 1.001 * TURN["rad"]
    if 0 < beyond.mean() < 0.05 and np.ptp(sizes[beyond]) == 0 and np.ptp(sizes[~beyond]) > 0.1:
        raise InputError(
            f"{file}: its angles look like radians, but for the value {sizes.max():g}, which may "
            "mark unindexed points. Give --orientation-unit rad or --orientation-unit deg."
        )


def _length_unit(x: Column, choices: Choices) -> str | None:
    if choices.position_unit and x.unit and choices.position_unit != x.unit:
        raise InputError(
            f"{x.file}: {x.label} is in {x.unit}, but --position-unit says "
            f"{choices.position_unit}. Correct one of them."
        )
    return x.unit or choices.position_unit


def _assemble(
    columns: dict[str, Column],
    values: dict[str, Array],
    angles: Array,
    unit: str | None,
    angle_unit: str,
    lines: NDArray[np.intp] | None,
) -> Points:
    """Some programs count phases from 0. Others give it to unindexed points, with dummy angles."""
    if "phase" in values:
        in_phase_0 = values["phase"] == 0
        if np.allclose(np.sin(np.nan_to_num(angles[in_phase_0])), 0, atol=1e-4):
            angles[in_phase_0] = np.nan
        angles[~(values["phase"] >= 0)] = np.nan
    labels = {key: column.label for key, column in columns.items()}
    positions = " and ".join(labels[key] for key in ("x", "y") if key in labels)
    orientations = ", ".join(labels[key] for key in (*EULER_ANGLES, "angle") if key in labels)
    reading = f"positions from {positions}; orientations from {orientations} in {angle_unit}"
    more = values.get("phase"), values.get("ci")
    return Points(values["x"], values.get("y"), angles, unit, reading, *more, lines=lines)
