"""Measured points, from columns of text: positions, and one angle or three Euler angles."""

import re
import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gbensemble import limits
from gbensemble.arguments import Array
from gbensemble.crystal.orientations import EULER_ANGLES
from gbensemble.errors import InputError
from gbensemble.inputs.columns import (
    Column,
    Role,
    check_rows,
    numeric_places,
    refuse_thousands,
    split_header,
    take_column,
    two_columns,
)
from gbensemble.inputs.points import TURN, Choices, Points, dummy_points
from gbensemble.inputs.quantities import ANGLE_UNITS, LENGTH_UNITS, plain
from gbensemble.inputs.sheet import HEAD_ROWS, Row, Sheet, read_sheet, sheet_of, too_many_rows
from gbensemble.inputs.text import first_lines, read_numbers, read_start

# Larger files of named columns go through pandas, which is quick but takes only plain numbers.
_SMALL_BYTES = 1_000_000
_STEPS = r"point.?to.?point|p2p|neighbou?r"
_ORIENTATION = rf"^(?!.*({_STEPS})).*(orient|angle|theta|θ|phi|φ|euler|origin|^e[123]$)"
_MAP_HINT = (
    " For a map, give --y-column too. For Euler angles, head the columns x, y, phi1, Phi and phi2."
)


def read_points(path: Path, choices: Choices) -> Points:
    """A text file or a workbook."""
    position = Role(
        "position", r"(?<![a-z])(pos|dist|x(?![a-z]))", tuple(LENGTH_UNITS), choices.position_column
    )
    orientation = Role(
        "orientation", _ORIENTATION, ANGLE_UNITS, choices.orientation_column, _MAP_HINT
    )
    head = first_lines(path, 2 * HEAD_ROWS)
    start = read_start(path, _SMALL_BYTES)
    if len(start) == _SMALL_BYTES and not start.startswith(b"PK"):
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
    if "angle" in columns and choices.conventions.revised_maps:
        check_not_euler(path.name, columns["angle"].header, names)
    return _from_columns(columns, choices)


def _columns(
    sheet: Sheet, names: list[str], rows: list[Row], places: dict[str, int]
) -> dict[str, Column]:
    columns = {}
    for key, place in places.items():
        placed = key in ("x", "y", "z")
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
        for key in ("x", "y", "z", "phase", "ci")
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
    if "angle" in columns and choices.conventions.revised_maps:
        check_not_euler(path.name, columns["angle"].header, names)
    unit = _length_unit(columns["x"], choices)
    units = {key: columns[key].unit or unit for key in "yz" if key in columns}
    crop = choices.crop if set(units.values()) <= {unit} else ()  # it is in the unit of x
    values = read_numbers(path, rows[0].line, sheet.separator, places, crop=crop)
    for key, its_unit in units.items():
        values[key] *= float(LENGTH_UNITS[its_unit or "m"] / LENGTH_UNITS[unit or "m"])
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
    if stated is None and choices.conventions.maps_in_2d:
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
    positions = " and ".join(labels[key] for key in "xyz" if key in labels)
    orientations = ", ".join(labels[key] for key in (*EULER_ANGLES, "angle") if key in labels)
    reading = f"positions from {positions}; orientations from {orientations} in {angle_unit}"
    more = values.get("phase"), values.get("ci")
    return Points(
        values["x"], values.get("y"), angles, unit, reading, *more, lines=lines, z=values.get("z")
    )


_EULER = r"(bunge|euler)?(angle)?"


# What the other columns are called, without their unit, spaces or underscores.
_NAMES = {
    "x": r"(pos(ition)?)?x(pos(ition)?|coord(inate)?)?",
    "y": r"(pos(ition)?)?y(pos(ition)?|coord(inate)?)?",
    "z": r"(pos(ition)?)?z(pos(ition)?|coord(inate)?)?",
    "phi1": rf"{_EULER}(phi1|φ1)|(euler(angle)?|e)1",
    "Phi": rf"{_EULER}(phi|φ)|(euler(angle)?|e)2",
    "phi2": rf"{_EULER}(phi2|φ2)|(euler(angle)?|e)3",
    "phase": r"phase(id|index|no)?",
    "ci": r"ci|confidenceindex",
}


# More names for x and y: with any ending, such as x_px, and ParaView's.
_POSITION_NAMES = {
    "x": r"(pos(ition)?|coord(inate)?s?)[ _.:-]?x|x[ _.:-]\w+|(points|coordinates)[ _:]?0",
    "y": r"(pos(ition)?|coord(inate)?s?)[ _.:-]?y|y[ _.:-]\w+|(points|coordinates)[ _:]?1",
}


# Such as EulerAngles_0, Euler[1] or ea2.
_NUMBERED_EULER = r"(?:euler|bunge|^eul|^ea?(?![a-z]))[a-z]*[ _]?[a-z]*[ _.:#(\[-]*(\d)(?!\d)"
_ANY_EULER = rf"euler|bunge|(phi|φ)[ _]?[12]|{_NUMBERED_EULER}"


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


def choose_columns(
    file: str,
    names: list[str],
    rows: list[Row],
    position: Role,
    orientation: Role,
    choices: Choices,
) -> dict[str, int]:
    """The columns to read, or none for a plain scan of one position and one angle."""
    width = len(names) or max((len(row.cells) for row in rows), default=0)
    places = places_of(names)
    if choices.conventions.maps_in_2d:
        places = _other_positions(names) | places
    if choices.conventions.revised_maps and not set(EULER_ANGLES) <= set(places):
        places |= _numbered_euler_angles(names)

    euler = {name: places.pop(name) for name in EULER_ANGLES if name in places}
    angles = _matching(orientation, names, width)
    if not (angle_places := _angle_places(file, euler, angles, orientation, choices)):
        return {}
    places |= angle_places

    positions = _matching(position, names, width)
    user_named_another_x = position.choice and positions != [places.get("x")]
    if "x" not in places or user_named_another_x:
        places.pop("y", None)  # it belongs with the x that is not used
        if len(positions) != 1 and ("angle" not in places or choices.y_column):
            raise InputError(
                f"{file}: cannot tell which column holds positions. Give --position-column."
            )
        if not positions:
            return {}
        places["x"] = positions[0]

    if choices.y_column:
        places["y"] = _named_y(file, choices.y_column, names, width, places)
    elif choices.is_map and "y" not in places:
        spare = set(numeric_places(names, rows)) - set(places.values())
        if len(spare) == 1:
            places["y"] = spare.pop()
    if "y" not in places or places.get("z") in (places["x"], places["y"]):
        places.pop("z", None)  # only a map has slices
    plain_scan = "angle" in places and not {"y", "phase", "ci"} & set(places)
    return {} if plain_scan else places


def _matching(role: Role, names: list[str], width: int) -> list[int]:
    """The columns that could have this role."""
    if role.choice and role.choice.isdecimal():
        return [int(role.choice) - 1] if 1 <= int(role.choice) <= width else []
    return [place for place, name in enumerate(names) if role.matches(name)]


def _other_positions(names: list[str]) -> dict[str, int]:
    """x and y, if both are there under one of their rarer names."""
    bare = [re.sub(r"\s*[(\[/].*", "", plain(name)) for name in names]
    found = {
        key: [place for place, name in enumerate(bare) if re.fullmatch(form, name)]
        for key, form in _POSITION_NAMES.items()
    }
    if any(len(places) != 1 for places in found.values()):
        return {}
    return {key: places[0] for key, places in found.items()}


def _numbered_euler_angles(names: list[str]) -> dict[str, int]:
    """The three, if their headings count them from 0 or from 1."""
    matches = (re.search(_NUMBERED_EULER, plain(name)) for name in names)
    found = sorted((int(match[1]), place) for place, match in enumerate(matches) if match)
    if [number for number, _ in found] not in ([0, 1, 2], [1, 2, 3]):
        return {}
    return dict(zip(EULER_ANGLES, (place for _, place in found), strict=True))


def check_not_euler(file: str, heading: str, names: list[str]) -> None:
    """Refuse to take one of several Euler angles for the whole orientation."""
    euler = [name for name in names if re.search(rf"{_ANY_EULER}|^(phi|φ)\b", plain(name))]
    cause = f"{file}: {heading} is one Euler angle, and alone it misses boundaries."
    if heading in euler and len(euler) > 1:
        raise InputError(
            f"{cause} Head all three phi1, Phi and phi2, leave --orientation-column out, and give "
            "--symmetry."
        )
    if re.search(_ANY_EULER, plain(heading)):
        warnings.warn(f"{cause} Unless all crystals share an axis, export all three.", stacklevel=2)


def _angle_places(
    file: str, euler: dict[str, int], angles: list[int], orientation: Role, choices: Choices
) -> dict[str, int]:
    """The three Euler angles, or else the one column that may be the orientation, or else none."""
    if len(euler) == 3 and not orientation.choice:
        return euler
    if len(euler) == 3 and set(angles) & set(euler.values()):
        raise InputError(
            f"{file}: {orientation.choice} is one of three Euler angles, and alone it misses "
            "boundaries. Leave --orientation-column out to use all three, and give --symmetry."
        )
    if len(angles) == 1:
        return {"angle": angles[0]}
    if choices.y_column:
        raise InputError(
            f"{file}: cannot tell which column holds angles. Give --orientation-column."
        )
    return {}


def _named_y(file: str, choice: str, names: list[str], width: int, taken: dict[str, int]) -> int:
    found = _matching(Role("y", "", (), choice), names, width)
    if len(found) != 1 or any(found == [place] for key, place in taken.items() if key not in "yz"):
        raise InputError(
            f"{file}: {choice!r} names no column of its own for y. Give --y-column another name, "
            f"or a number from 1 to {width}."
        )
    return found[0]
