"""Finds the header of a sheet, and takes columns of numbers with their units from under it."""

import re
import warnings
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from gbensemble.arguments import Array
from gbensemble.errors import InputError
from gbensemble.inputs.quantities import (
    is_gap,
    plain,
    split_quantity,
    to_float,
    unit_named,
    unit_within,
)
from gbensemble.inputs.sheet import HEAD_ROWS, Row, Sheet

UNCERTAINTY = re.compile(r"err|std|uncert|(?<![a-z])(sd|dev)|±|\+/?-")


class Role(NamedTuple):
    """A column that is looked for."""

    name: str
    pattern: str  # what its header may say
    units: tuple[str, ...]
    choice: str | None  # the user's word: a header, or a number from 1
    hint: str = ""  # more advice, for when the column cannot be told

    def matches(self, header: str) -> bool:
        """Whether a header names this column."""
        text = plain(header)
        if self.choice is not None:
            return plain(self.choice) in (text, re.sub(r"\s*[(\[].*", "", text))
        return bool(re.search(self.pattern, text)) and not UNCERTAINTY.search(text)


def split_header(sheet: Sheet, roles: tuple[Role, ...]) -> tuple[list[str], list[Row]]:
    """The column names, if there are any, and the rows of data."""
    names, start = _best_header(sheet, roles)
    rows = [row for row in sheet.rows[start:] if not row.comment]

    def is_prose(row: Row) -> bool:
        alone = len(row.cells) == 1 or (sheet.separator == " " and len(row.cells) > row.numbers + 1)
        return row.text[:1].isalpha() and alone

    skipped = [row for row in sheet.rows[:start] if not row.comment]
    while rows and not names and (is_prose(rows[0]) or not rows[0].numbers):
        skipped.append(rows.pop(0))
    while rows and is_prose(rows[-1]):
        skipped.append(rows.pop())
    if like_data := [row for row in skipped if row.numbers >= 2]:
        warnings.warn(
            f"{sheet.name}, {lines_of(like_data)}: read as text, and not as data. "
            "If it is data, give it the same columns as the other rows.",
            stacklevel=2,
        )
    return names, rows


class _Header(NamedTuple):
    names: list[str]  # with any units from the line under them
    start: int  # the row at which the data begin
    fits: bool  # whether it has a name for each cell of that row


def _best_header(sheet: Sheet, roles: tuple[Role, ...]) -> tuple[list[str], int]:
    """The last of the lines that name the most roles: its names, and where the data begin."""
    best, most_named, head = _Header([], 0, False), -1, sheet.rows[:HEAD_ROWS]
    for index, row in enumerate(head):
        if _is_plain_numbers(row):
            break
        if (header := _as_header(head, index, sheet.separator)) is None:
            continue
        named = min(sum(any(role.matches(name) for role in roles) for name in header.names), 2)
        # A comment is the header only if it reads like one, as NumPy's savetxt writes it.
        is_plausible = (header.fits and named == 2) if row.comment else (header.fits or named > 0)
        if is_plausible and named >= most_named:
            best, most_named = header, named
    return best.names, best.start


def _is_plain_numbers(row: Row) -> bool:
    return not row.comment and 2 <= row.numbers == sum(map(bool, row.cells))


def _as_header(rows: list[Row], index: int, separator: str) -> _Header | None:
    """The row at this index, if it holds names and numbers follow it."""
    below = [row for row in rows[index + 1 : index + 20] if not row.comment]
    if rows[index].numbers or not below:
        return None
    has_units = not below[0].numbers and any(map(unit_named, below[0].cells)) and len(below) > 1
    units, data = (below[0].cells, below[1]) if has_units else ([], below[0])
    names = _names(rows[index], len(data.cells)) if separator == " " else rows[index].cells
    if len(names) < 2 or not data.numbers:
        return None
    names = [f"{name} {''.join(units[i : i + 1])}".strip() for i, name in enumerate(names)]
    start = rows.index(below[0]) + 1 if has_units else index + 1
    return _Header(names, start, len(names) == len(data.cells))


def lines_of(rows: list[Row]) -> str:
    """Such as "lines 4, 9", for a message."""
    listed = ", ".join(str(row.line) for row in rows[:8])
    more = f" and {len(rows) - 8:,} more" if len(rows) > 8 else ""
    return f"line{'s' * (len(rows) > 1)} {listed}{more}"


def _names(row: Row, count: int) -> list[str]:
    """The names in a header that is split by spaces, which names may hold too."""
    if row.comment and len(cells := re.split(r"\s*#\s*", row.text)) == count:
        return cells  # each name has a comment mark of its own
    for cells in (row.cells, re.split(r"\s{2,}", row.text), re.split(r"(?<=[)\]])\s+", row.text)):
        if len(cells) == count:
            return cells
    return []


_OTHER_ANGLE_UNIT = re.compile(
    r"[(\[]\s*([a-zμ/ .]+)[)\]]|(?<![a-z])(grad|gon|[mμu]rad|turn|rev|arcmin|arcsec)s?(?![a-z])"
)


@dataclass(frozen=True)
class Column:
    file: str
    label: str
    header: str
    lines: list[int]
    digits: list[str]
    typed_units: list[str | None]
    unit: str | None  # from the header, or else the one that the cells agree on

    def values(self, factors: dict[str, Decimal], base: Decimal = Decimal(1)) -> Array:
        """The numbers in units of `base`, given each unit's size. A gap is NaN."""
        units = (typed or self.unit or "" for typed in self.typed_units)
        pairs = zip(self.digits, units, strict=True)
        values = np.array([to_float(d, factors.get(unit, base) / base) for d, unit in pairs])
        if (too_large := abs(values) > 1e100).any():
            line = self.lines[int(too_large.argmax())]
            raise InputError(f"{self.file}, line {line}: the number is too large. Correct it.")
        return values

    def radians(self, given: str | None, option: str, *, table: bool) -> tuple[Array, str]:
        """The angles in radians, and the unit that they were in."""
        values = self.values({})
        unit = self.angle_unit(values, given, option, table=table)
        degrees = np.array([(typed or unit) == "deg" for typed in self.typed_units])
        return np.where(degrees, np.radians(values), values), unit

    def angle_unit(self, values: Array, given: str | None, option: str, *, table: bool) -> str:
        """The unit that the file or the user states, or else the one that the values show.

        `values` are the column's numbers. Of a large file, the column itself holds only the first.
        """
        if given and self.unit and given != self.unit:
            raise InputError(
                f"{self.file}: {self.label} is in {self.unit}, but {option} says {given}. "
                "Correct one of them."
            )
        return given or self.unit or self._evident_unit(values, option, table)

    def _evident_unit(self, values: Array, option: str, table: bool) -> str:
        sizes = abs(np.nan_to_num(values))
        largest = sizes.max()
        if other := _OTHER_ANGLE_UNIT.search(plain(self.header)):
            cause = f"line {self.lines[0] - 1}: unknown angle unit {other[1] or other[2]!r}"
        elif largest > 2 * np.pi + 5e-3:
            return "deg"
        elif table and min(abs(largest - np.pi), abs(largest - np.pi / 2)) < 5e-3:
            return "rad"
        else:
            row = int(sizes.argmax())
            where = f"line {self.lines[row]}" if row < len(self.lines) else self.label
            cause = f"{where}: angles up to {largest:g} could be degrees or radians"
        raise InputError(f"{self.file}, {cause}. Give {option} deg or {option} rad.")


def read_columns(sheet: Sheet, first: Role, second: Role) -> tuple[Column, Column]:
    """Two columns of a sheet."""
    return two_columns(sheet, *split_header(sheet, (first, second)), first, second)


def two_columns(
    sheet: Sheet, names: list[str], rows: list[Row], first: Role, second: Role
) -> tuple[Column, Column]:
    """As `read_columns`, from the result of `split_header`."""
    check_rows(sheet, names, rows, f"{first.name} and {second.name}")
    places = _choose(sheet.name, names, rows, first, second)
    rows = _without_other_series(sheet.name, rows, places, second.name)
    check_rows(sheet, [], rows, f"{first.name} and {second.name}")
    one, two = (
        take_column(sheet.name, names, rows, role, place)
        for role, place in zip((first, second), places, strict=True)
    )
    refuse_thousands(sheet, one, two)
    return one, two


def check_rows(sheet: Sheet, names: list[str], rows: list[Row], needed: str) -> None:
    """There must be enough of them, and their cells must stand under their headings."""
    if len(rows) < 3:
        raise InputError(
            f"{sheet.name}: too few rows of numbers ({len(rows)}). "
            f"Give at least 3, each with {needed}."
        )
    for row in rows:
        if names and any(map(split_quantity, row.cells[len(names) :])):
            raise InputError(
                f"{sheet.name}, line {row.line}: {len(row.cells)} cells under {len(names)} "
                "headings. Name each column, and use semicolons between decimal commas."
            )
    short = [row for row in rows if 2 <= len(row.cells) < len(names)]
    if short and sheet.separator == " ":
        warnings.warn(
            f"{sheet.name}, {lines_of(short)}: fewer cells than headings, so the last columns are "
            "taken to be empty. If another one is, write - in its place.",
            stacklevel=2,
        )


def _without_other_series(file: str, rows: list[Row], places: list[int], name: str) -> list[Row]:
    """Leave out the rows that only a longer column, beside ours, has a value in."""

    def belongs_to_another(row: Row) -> bool:
        ours = ["".join(row.cells[place : place + 1]) for place in places]
        return is_gap(ours[1]) and row.numbers > (split_quantity(ours[0]) is not None)

    if others := [row for row in rows if belongs_to_another(row)]:
        warnings.warn(f"{file}, {lines_of(others)}: left out, for an empty {name}.", stacklevel=2)
    return [row for row in rows if not belongs_to_another(row)] if others else rows


def numeric_places(names: list[str], rows: list[Row]) -> list[int]:
    """The columns that hold a number, and are not headed as an uncertainty."""
    numeric: set[int] = set()
    for row in rows:
        cells = enumerate(row.cells)
        numeric.update([at for at, cell in cells if at not in numeric and split_quantity(cell)])
    uncertain = {place for place, name in enumerate(names) if UNCERTAINTY.search(plain(name))}
    return sorted(numeric - uncertain)


def _choose(file: str, names: list[str], rows: list[Row], first: Role, second: Role) -> list[int]:
    """The two roles' columns. A role that no header names takes the numeric column that is left."""
    width = max(len(names), *(len(row.cells) for row in rows))
    named = [_named_column(file, names, width, role) for role in (first, second)]
    if width == 2 and named == [None, None]:
        return [0, 1]
    spare = [place for place in numeric_places(names, rows) if place not in named]
    is_unclear = None in named and len(spare) != named.count(None)
    is_one_column = named[0] is not None and named[0] == named[1]
    if is_unclear or is_one_column:
        raise InputError(
            f"{file}, line {rows[0].line}: cannot tell which columns hold {first.name} and "
            f"{second.name} (it has {_listing(names, width)}). Give --{first.name}-column and "
            f"--{second.name}-column a name, or a number from 1.{second.hint}"
        )
    return [spare.pop(0) if place is None else place for place in named]


def _named_column(file: str, names: list[str], width: int, role: Role) -> int | None:
    """The one column that the user or its header gives this role, if there is one."""
    if role.choice and role.choice.isdecimal() and 1 <= int(role.choice) <= width:
        return int(role.choice) - 1
    found = [place for place, name in enumerate(names) if role.matches(name)]
    if len(found) > 1 or (role.choice and not found):
        problem = "several columns could be" if found else f"no column {role.choice!r} for"
        raise InputError(
            f"{file}: {problem} the {role.name} (it has {_listing(names, width)}). "
            f"Give --{role.name}-column a name, or a number from 1."
        )
    return found[0] if found else None


def _listing(names: list[str], width: int) -> str:
    return ", ".join(map(repr, names[:40])) if names else f"{width} columns and no header"


def take_column(
    file: str, names: list[str], rows: list[Row], role: Role, place: int, *, gaps: bool = False
) -> Column:
    """The column at a place. With `gaps`, its cells may be empty."""
    header = "".join(names[place : place + 1])
    digits, units = [], []
    for row in rows:
        cell = "".join(row.cells[place : place + 1])
        quantity = split_quantity(cell) or (("nan", None) if gaps and is_gap(cell) else None)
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


def refuse_thousands(sheet: Sheet, *columns: Column) -> None:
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
