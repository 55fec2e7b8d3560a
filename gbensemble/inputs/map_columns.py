"""Which columns of a file hold a map's positions, angles, phases and confidence."""

import re
import warnings

from gbensemble import formats
from gbensemble.errors import InputError
from gbensemble.inputs.choices import Choices
from gbensemble.inputs.columns import (
    numeric_places,
)
from gbensemble.inputs.header import Role
from gbensemble.inputs.quantities import plain
from gbensemble.inputs.sheet import Row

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


# More names for x and y: with any ending, such as x_px, and ParaView's.
_POSITION_NAMES = {
    "x": r"(pos(ition)?|coord(inate)?s?)[ _.:-]?x|x[ _.:-]\w+|(points|coordinates)[ _:]?0",
    "y": r"(pos(ition)?|coord(inate)?s?)[ _.:-]?y|y[ _.:-]\w+|(points|coordinates)[ _:]?1",
}


EULER_ANGLES = ("phi1", "Phi", "phi2")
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
    if choices.store_format >= formats.MAPS_IN_2D:
        places = _other_positions(names) | places
    if choices.is_revised and not set(EULER_ANGLES) <= set(places):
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
    if len(found) != 1 or any(found == [place] for key, place in taken.items() if key != "y"):
        raise InputError(
            f"{file}: {choice!r} names no column of its own for y. Give --y-column another name, "
            f"or a number from 1 to {width}."
        )
    return found[0]
