"""Measured points, from columns of text: positions, and one angle or three Euler angles."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbensemble import limits
from gbensemble.errors import InputError
from gbensemble.inputs.columns import Column, check_rows, refuse_thousands, take_column, two_columns
from gbensemble.inputs.header import Role, split_header
from gbensemble.inputs.numbers import read_numbers
from gbensemble.inputs.quantities import ANGLE_UNITS, LENGTH_UNITS, plain
from gbensemble.inputs.sheet import HEAD_ROWS, Row, Sheet, read_sheet, sheet_of, too_many_rows
from gbensemble.inputs.text import first_lines
from gbensemble.model import Array

# Larger files of named columns go through pandas, which is quick but takes only plain numbers.
_SMALL_BYTES = 1_000_000
_STEPS = r"point.?to.?point|p2p|neighbou?r"
_ORIENTATION = rf"^(?!.*({_STEPS})).*(orient|angle|theta|θ|phi|φ|euler|origin|^e[123]$)"
_EULER = r"(bunge|euler)?(angle)?"
# What the other columns are called, without their unit, spaces or underscores.
_NAMES = {
    "x": r"(pos(ition)?)?x(pos(ition)?|coord(inate)?)?",
    "y": r"(pos(ition)?)?y(pos(ition)?|coord(inate)?)?",
    "phi1": rf"{_EULER}(phi1|φ1)|(euler(angle)?|e)1",
    "Phi": rf"{_EULER}(phi|φ)|(euler(angle)?|e)2",
    "phi2": rf"{_EULER}(phi2|φ2)|(euler(angle)?|e)3",
    "phase": r"phase(id|index|no)?",
    "ci": r"ci|confidenceindex",
}
EULER_ANGLES = ("phi1", "Phi", "phi2")
_MAP_HINT = " For Euler angles, head the columns x, y, phi1, Phi and phi2."


class Phase(NamedTuple):
    name: str
    symmetry: str | None  # its Laue class, or else as the file names it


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


@dataclass(frozen=True)
class Choices:
    """What the user says about a file's columns."""

    position_column: str | None = None
    orientation_column: str | None = None
    position_unit: str | None = None
    orientation_unit: str | None = None
    first_rules: bool = False  # see `scans.read_scan`


def places_of(names: list[str]) -> dict[str, int]:
    """Where the columns of a map are, as far as these headings name them."""
    bare = [
        re.sub(r"[(\[/].*|[ _](deg\w*|rad\w*|°|[uμnm]?m)$|[ _\\]", "", plain(name))
        for name in names
    ]
    found = {
        key: [at for at, name in enumerate(bare) if re.fullmatch(form, name)]
        for key, form in _NAMES.items()
    }
    return {key: places[0] for key, places in found.items() if len(places) == 1}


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
        if rows and (places := _choose(path.name, names, position, orientation)):
            return _from_large(path, sheet, names, rows, places, choices)

    sheet = read_sheet(path, limits.CELLS + 1)
    names, rows = split_header(sheet, (position, orientation))
    if places := _choose(path.name, names, position, orientation):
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
    return _from_columns(columns, choices)


def _choose(file: str, names: list[str], position: Role, orientation: Role) -> dict[str, int]:
    """The columns to read, or none for a plain scan of one position and one angle."""
    places = places_of(names)

    def chosen(role: Role) -> list[int]:
        if role.choice and role.choice.isdecimal():
            return [int(role.choice) - 1] if 1 <= int(role.choice) <= len(names) else []
        return [place for place, name in enumerate(names) if role.matches(name)]

    euler = [places.pop(name) for name in EULER_ANGLES if name in places]
    if len(euler) == 3 and orientation.choice and set(chosen(orientation)) & set(euler):
        raise InputError(
            f"{file}: {orientation.choice} is one of three Euler angles, and alone it misses "
            "boundaries. Leave --orientation-column out to use all three, and give --symmetry."
        )
    if len(euler) == 3 and not orientation.choice:
        places |= dict(zip(EULER_ANGLES, euler, strict=True))
    elif len(chosen(orientation)) == 1:
        places["angle"] = chosen(orientation)[0]
    else:
        return {}
    if "x" not in places or (position.choice and chosen(position) != [places["x"]]):
        places.pop("y", None)
        found = chosen(position)
        if len(found) != 1 and "angle" not in places:
            raise InputError(
                f"{file}: cannot tell which column holds positions. Give --position-column."
            )
        if not found:
            return {}
        places["x"] = found[0]
    plain_scan = "angle" in places and not {"y", "phase", "ci"} & set(places)
    return {} if plain_scan else places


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
    angle_unit = _angle_unit(parts, {key: part.values({}) for key, part in parts.items()}, choices)
    angles = [
        part.radians(part.unit or angle_unit, "--orientation-unit", table=False)[0]
        for part in parts.values()
    ]
    return _assemble(columns, values, np.column_stack(angles), unit, angle_unit, np.array(x.lines))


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
    values = read_numbers(path, rows[0].line, sheet.separator, places)
    unit = _length_unit(columns["x"], choices)
    if "y" in columns and (y_unit := columns["y"].unit):
        values["y"] *= float(LENGTH_UNITS[y_unit] / LENGTH_UNITS[unit or "m"])
    parts = {key: columns[key] for key in (*EULER_ANGLES, "angle") if key in columns}
    angle_unit = _angle_unit(parts, values, choices)
    angles = [
        np.radians(values[key]) if (part.unit or angle_unit) == "deg" else values[key]
        for key, part in parts.items()
    ]
    return _assemble(columns, values, np.column_stack(angles), unit, angle_unit, None)


def _angle_unit(parts: dict[str, Column], values: dict[str, Array], choices: Choices) -> str:
    """Three Euler angles share a unit: the one that is stated, or that the largest shows."""
    key = max(parts, key=lambda key: (bool(parts[key].unit), np.nan_to_num(abs(values[key])).max()))
    given = choices.orientation_unit
    return parts[key].angle_unit(values[key], given, "--orientation-unit", table=False)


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
