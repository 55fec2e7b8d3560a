"""A table of special boundaries: axis, angle and energy, and perhaps a mobility and a name."""

import math
import re
from pathlib import Path

import numpy as np

from gbensemble.errors import InputError
from gbensemble.inputs.columns import Column, Role, refuse_thousands, take_column
from gbensemble.inputs.indices import SpecialRow, parse_indices
from gbensemble.inputs.quantities import ANGLE_UNITS, ENERGY_UNITS
from gbensemble.inputs.sheet import SEPARATORS, Row, Sheet, read_sheet
from gbensemble.text import printable

_MOST_ROWS = 100
_ROLES = {
    "axis": Role("axis", r"axis|direction|^[uvtwhkil]$|uvt?w|hki?l", (), None),
    "angle": Role("angle", r"^(?!.*axis).*(angle|orient|theta|θ|ω)", ANGLE_UNITS, None),
    "energy": Role("energy", r"energ|gamma|γ", tuple(ENERGY_UNITS), None),
    "mobility": Role("mobility", r"mobil", (), None),
    "name": Role("name", r"name|label", (), None),
}
_EXAMPLE = "Head the columns axis, angle (deg), energy (J/m2), and perhaps mobility and name."


def read_special(path: Path) -> list[SpecialRow]:
    """An axis is one cell, such as 1 1 1, or has a column for each index."""
    sheet, names, rows, places = _under_header(path)

    def column(role: str) -> Column:
        place = places[role][0]
        return take_column(sheet.name, names, rows, _ROLES[role], place, gaps=role == "mobility")

    def text(row: Row, role: str) -> str:
        return " ".join(cell for at in places[role] for cell in row.cells[at : at + 1])

    angle, energy = column("angle"), column("energy")
    refuse_thousands(sheet, angle, energy)
    if not angle.unit and abs(angle.values({})).max() <= 2 * math.pi:
        raise InputError(f"{sheet.name}: its angles could be degrees or radians. {_EXAMPLE}")
    degrees = np.degrees(angle.radians(angle.unit or "deg", "", table=False)[0]).round(10)
    mobilities = column("mobility").values({}) if places["mobility"] else np.ones(len(rows))
    numbers = np.c_[degrees, energy.values(ENERGY_UNITS), np.nan_to_num(mobilities, nan=1)]
    found = []
    for row, (turn, cost, mobility) in zip(rows, numbers.tolist(), strict=True):
        subject, name = (
            f"the axis {text(row, 'axis')[:30]!r}",
            re.sub("[:;]", " ", text(row, "name")),
        )
        try:
            axis, subject = parse_indices(text(row, "axis")), "this boundary"
            found.append(SpecialRow(axis, turn, cost, mobility, printable(name)[:60]).checked())
        except ValueError as error:
            raise InputError(f"{sheet.name}, line {row.line}: {subject} {error}.") from None
    return found


def _under_header(path: Path) -> tuple[Sheet, list[str], list[Row], dict[str, list[int]]]:
    """The sheet, its headings, the rows under them, and the places of each role's columns.

    An axis has commas or spaces of its own, so the headings must tell the separator.
    """
    sheets = (read_sheet(path, _MOST_ROWS, separator) for separator in SEPARATORS)
    for sheet, index, header in ((one, *row) for one in sheets for row in enumerate(one.rows)):
        places = {
            key: [at for at, name in enumerate(header.cells) if role.matches(name)]
            for key, role in _ROLES.items()
        }
        needed = [places[key] for key in ("axis", "angle", "energy")]
        if all(needed) and len({at[0] for at in needed}) == 3:
            rows = [row for row in sheet.rows[index + 1 :] if not row.comment]
            if not rows:
                raise InputError(f"{sheet.name}: it has no row under its headings. Add one.")
            if long := [row for row in rows if len(row.cells) > len(header.cells)]:
                raise InputError(
                    f"{sheet.name}, line {long[0].line}: it has more cells than headings. Write "
                    'an axis as one cell, such as 111 or "1 1 1", and name each column.'
                )
            return sheet, header.cells, rows, places
    raise InputError(f"{path.name}: no line names an axis, an angle and an energy. {_EXAMPLE}")
