"""How a tilt axis, special boundaries and tiles are written as settings."""

import math
import re
from pathlib import Path
from typing import Any

from gbensemble.equations.values import is_list, join
from gbensemble.inputs.indices import SpecialRow, parse_indices

NO_AXIS = "none"


def as_axis(value: Any) -> str:
    """Such as "1,1,0", or "none"."""
    text = ",".join(map(str, value)) if is_list(value) else str(value)
    return NO_AXIS if text.strip().lower() == NO_AXIS else join(parse_indices(text))


def axis_indices(axis: str) -> tuple[float, ...]:
    """The inverse of `as_axis`."""
    return () if axis == NO_AXIS else parse_indices(axis)


def as_special(value: Any) -> str:
    """The rows of a file as one text, so that a store and a printed command can hold them.

    That is axis:degrees:energy:mobility:name for each, with semicolons between them.
    """
    if re.match(r"[-\d.,]+(:[^:]+){3}:", str(value)):
        rows = special_rows(value)
    else:
        from gbensemble.inputs.special import read_special

        rows = read_special(Path(value).expanduser())
    return ";".join(f"{join(row.axis)}:{join(row[1:4], ':')}:{row.name}" for row in rows)


def special_rows(text: str) -> list[SpecialRow]:
    """The inverse of `as_special`."""
    rows = []
    for axis, degrees, energy, mobility, name in (row.split(":") for row in text.split(";")):
        numbers = float(degrees), float(energy), float(mobility)
        rows.append(SpecialRow(parse_indices(axis), *numbers, name).checked())
    return rows


def as_tiles(value: Any) -> str:
    """Such as "2x5"."""
    text = "x".join(map(str, value)) if is_list(value) else re.sub(r"\s", "", str(value)).lower()
    text = re.sub("[×*,]", "x", text)
    if not re.fullmatch(r"[1-9]\d{0,2}(x[1-9]\d{0,2}){1,2}", text):
        raise ValueError("is malformed. Write the parts along x, y and any z, such as 2x5")
    if math.prod(tile_counts(text)) < 2:
        raise ValueError("is the whole map. Leave it out")
    return text


def tile_counts(tiles: str | None) -> tuple[int, ...]:
    """The inverse of `as_tiles`."""
    return tuple(map(int, tiles.split("x"))) if tiles else ()
