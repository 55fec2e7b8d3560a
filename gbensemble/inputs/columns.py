"""Finds the header of a sheet, and takes two columns of numbers from under it."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gbensemble.errors import InputError
from gbensemble.inputs.quantities import (
    plain,
    split_quantity,
    to_float,
    unit_named,
    unit_within,
)
from gbensemble.inputs.sheet import HEAD_ROWS, Row, Sheet
from gbensemble.model import Array

_UNCERTAINTY = re.compile(r"err|std|uncert|(?<![a-z])(sd|dev)|±|\+/?-")
_OTHER_ANGLE_UNIT = re.compile(
    r"[(\[]\s*([a-zμ/ .]+)[)\]]|(?<![a-z])(grad|gon|[mμu]rad|turn|rev|arcmin|arcsec)s?(?![a-z])"
)


class Role(NamedTuple):
    """A column that is looked for."""

    name: str
    pattern: str  # what its header may say
    units: tuple[str, ...]
    choice: str | None  # the user's word: a header, or a number from 1

    def matches(self, header: str) -> bool:
        text = plain(header)
        if self.choice is not None:
            return plain(self.choice) in (text, re.sub(r"\s*[(\[].*", "", text))
        return bool(re.search(self.pattern, text)) and not _UNCERTAINTY.search(text)


@dataclass(frozen=True)
class Column:
    file: str
    label: str
    header: str
    lines: list[int]
    digits: list[str]
    typed_units: list[str | None]
    unit: str | None  # from the header, or else the one that the cells agree on

    def values(self, powers: dict[str, int], base: int = 0) -> Array:
        """The numbers in units of 10^base, given each unit's power of ten."""
        units = (typed or self.unit or "" for typed in self.typed_units)
        pairs = zip(self.digits, units, strict=True)
        values = np.array([to_float(d, powers.get(unit, base) - base) for d, unit in pairs])
        if not np.isfinite(values).all():
            line = self.lines[int(np.isfinite(values).argmin())]
            raise InputError(f"{self.file}, line {line}: the number is too large. Correct it.")
        return values

    def radians(self, given: str | None, option: str, *, table: bool) -> tuple[Array, str]:
        """The angles in radians, and the unit that they were in."""
        values = self.values({})
        if given and self.unit and given != self.unit:
            raise InputError(
                f"{self.file}: {self.label} is in {self.unit}, but {option} says {given}. "
                "Correct one of them."
            )
        unit = given or self.unit or self._evident_unit(values, option, table)
        degrees = np.array([(typed or unit) == "deg" for typed in self.typed_units])
        return np.where(degrees, np.radians(values), values), unit

    def _evident_unit(self, values: Array, option: str, table: bool) -> str:
        largest = abs(values).max()
        if other := _OTHER_ANGLE_UNIT.search(plain(self.header)):
            cause = f"line {self.lines[0] - 1}: unknown angle unit {other[1] or other[2]!r}"
        elif largest > 2 * np.pi + 5e-3:
            return "deg"
        elif table and min(abs(largest - np.pi), abs(largest - np.pi / 2)) < 5e-3:
            return "rad"
        else:
            line = self.lines[int(abs(values).argmax())]
            cause = f"line {line}: angles up to {largest:g} could be degrees or radians"
        raise InputError(f"{self.file}, {cause}. Give {option} deg or {option} rad.")


def read_columns(sheet: Sheet, first: Role, second: Role) -> tuple[Column, Column]:
    names, rows = _split_header(sheet, (first, second))
    if len(rows) < 3:
        raise InputError(
            f"{sheet.name}: too few rows of numbers ({len(rows)}). "
            f"Give at least 3, each with {first.name} and {second.name}."
        )
    for row in rows:
        if names and any(map(split_quantity, row.cells[len(names) :])):
            raise InputError(
                f"{sheet.name}, line {row.line}: {len(row.cells)} cells under {len(names)} "
                "headings. Name each column, and use semicolons between decimal commas."
            )
    places = _choose(sheet.name, names, rows, first, second)
    one, two = (
        _column(sheet.name, names, rows, role, place)
        for role, place in zip((first, second), places, strict=True)
    )
    _refuse_thousands(sheet, one, two)
    return one, two


def _split_header(sheet: Sheet, roles: tuple[Role, Role]) -> tuple[list[str], list[Row]]:
    """The column names, if there are any, and the rows of data."""
    best: tuple[int, list[str], int] = (-1, [], 0)
    head = sheet.rows[:HEAD_ROWS]
    for index, row in enumerate(head):
        if not row.comment and 2 <= row.numbers == sum(map(bool, row.cells)):
            break  # no header comes after a row of plain numbers
        below = [other for other in head[index + 1 : index + 20] if not other.comment]
        if row.numbers or not below:
            continue
        start, units = index + 1, []
        if not below[0].numbers and any(map(unit_named, below[0].cells)) and len(below) > 1:
            start, units = head.index(below[0]) + 1, below.pop(0).cells
        names = _names(row, len(below[0].cells)) if sheet.separator == " " else row.cells
        if len(names) < 2 or not below[0].numbers:
            continue
        names = [f"{name} {''.join(units[i : i + 1])}".strip() for i, name in enumerate(names)]
        known = len({i for role in roles for i, name in enumerate(names) if role.matches(name)})
        # A comment is the header only if it reads like one, as NumPy's savetxt writes it.
        fits = len(names) == len(below[0].cells)
        if row.comment:
            plausible = fits and known >= 2 and head[index + 1] is below[0]
        else:
            plausible = fits or known > 0
        if plausible and min(known, 2) >= best[0]:
            best = min(known, 2), names, start

    _, names, start = best
    rows = [row for row in sheet.rows[start:] if not row.comment]

    def is_prose(row: Row) -> bool:
        alone = len(row.cells) == 1 or (sheet.separator == " " and len(row.cells) > row.numbers + 1)
        return row.text[:1].isalpha() and alone

    while rows and not names and (is_prose(rows[0]) or not rows[0].numbers):
        del rows[0]
    while rows and is_prose(rows[-1]):
        del rows[-1]
    return names, rows


def _names(row: Row, count: int) -> list[str]:
    """The names in a header that is split by spaces, which names may hold too."""
    for cells in (row.cells, re.split(r"\s{2,}", row.text), re.split(r"(?<=[)\]])\s+", row.text)):
        if len(cells) == count:
            return cells
    return []


def _choose(file: str, names: list[str], rows: list[Row], *roles: Role) -> list[int]:
    width = max(len(names), *(len(row.cells) for row in rows))
    listing = ", ".join(map(repr, names)) if names else f"{width} columns and no header"
    places: list[int | None] = []
    for role in roles:
        found = [place for place, name in enumerate(names) if role.matches(name)]
        if role.choice and role.choice.isdecimal() and 1 <= int(role.choice) <= width:
            found = [int(role.choice) - 1]
        if len(found) > 1 or (role.choice and not found):
            problem = "several columns could be" if found else f"no column {role.choice!r} for"
            raise InputError(
                f"{file}: {problem} the {role.name} (it has {listing}). "
                f"Give --{role.name}-column a name, or a number from 1."
            )
        places.append(found[0] if found else None)

    spare = [
        place
        for place in range(width)
        if place not in places
        and not _UNCERTAINTY.search(plain("".join(names[place : place + 1])))
        and any(split_quantity("".join(row.cells[place : place + 1])) for row in rows)
    ]
    if width == 2 and places == [None, None]:
        spare = [0, 1]
    if (None in places and len(spare) != places.count(None)) or places[0] == places[1] is not None:
        options = " and ".join(f"--{role.name}-column" for role in roles)
        raise InputError(
            f"{file}, line {rows[0].line}: cannot tell which columns hold {roles[0].name} and "
            f"{roles[1].name} (it has {listing}). Give {options} a name, or a number from 1."
        )
    return [spare.pop(0) if place is None else place for place in places]


def _column(file: str, names: list[str], rows: list[Row], role: Role, place: int) -> Column:
    header = "".join(names[place : place + 1])
    digits, units = [], []
    for row in rows:
        cell = "".join(row.cells[place : place + 1])
        quantity = split_quantity(cell)
        if quantity is None or quantity[1] not in (None, *role.units):
            problem = f"{cell[:40]!r} is not a number in a known unit" if cell else "is empty"
            raise InputError(
                f"{file}, line {row.line}: the {role.name} {problem}. "
                "Correct it, or start the line with # to skip it."
            )
        digits.append(quantity[0])
        units.append(quantity[1])

    lines = [row.line for row in rows]
    unit = unit_within(header, role.units)
    typed = set(units) - {None}
    if unit is None and len(typed) > 1 and None in units:
        raise InputError(
            f"{file}, line {lines[units.index(None)]}: the {role.name} has no unit, and other rows "
            "differ in theirs. Add it."
        )
    label = f"column {place + 1}" + (f" ({header!r})" if header else "")
    return Column(
        file, label, header, lines, digits, units, unit or next(filter(None, units), None)
    )


def _refuse_thousands(sheet: Sheet, *columns: Column) -> None:
    """1,234 is a decimal only where the rest of the file, or its semicolons, say so."""
    cells = [pair for column in columns for pair in zip(column.lines, column.digits, strict=True)]
    doubtful: dict[str, tuple[int, str]] = {}
    certain = set()
    for line, digits in cells:
        for mark in ",.":
            if mark in digits and re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", digits):
                doubtful.setdefault(mark, (line, digits))
            elif mark in digits:
                certain.add(mark)
    customary = {","} if sheet.separator == ";" and "," in doubtful else {"."}
    for mark in doubtful.keys() - (certain or customary):
        line, digits = doubtful[mark]
        raise InputError(
            f"{sheet.name}, line {line}: {digits} could be a decimal or thousands. "
            "Use one decimal mark, and no thousands separator."
        )
