"""Finds the header of a sheet, and the rows of data under it."""

import re
import warnings
from typing import NamedTuple

from gbensemble.inputs.quantities import plain, unit_named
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


def _best_header(sheet: Sheet, roles: tuple[Role, ...]) -> tuple[list[str], int]:
    """The last of the lines that name the most roles: its names, and where the data begin."""
    best: tuple[list[str], int] = ([], 0)
    most_known, head = -1, sheet.rows[:HEAD_ROWS]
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
        plausible = (fits and known >= 2) if row.comment else (fits or known > 0)
        if plausible and min(known, 2) >= most_known:
            best, most_known = (names, start), min(known, 2)
    return best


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
