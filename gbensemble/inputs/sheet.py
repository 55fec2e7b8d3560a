"""From a text file or a workbook to rows of cells."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from gbensemble import limits
from gbensemble.errors import InputError
from gbensemble.inputs.quantities import split_quantity, unit_named
from gbensemble.inputs.text import decode, other_format, read_bytes

# Titles, comments and the header come within this many rows.
HEAD_ROWS = 500
SEPARATORS = "\t;,| "
_COMMENT = re.compile(r'[\s"]*(?:#(?![A-Z/0]+[!?]|N/A)|%|//|!)[#%\s]*')  # not Excel's #N/A, #REF!
_RULE = re.compile(r'[-=_~*+:|#—–─═\s,;"]+')  # a line drawn under a header
_OPEN_CELL = re.compile(r'(?:^|[\t;,| ])"[^"]*$')
_NUMBERS_ONLY = re.compile(r"[-+\d.,;|eE\s]+")
_UNSAVED = "=a formula with no saved value"
_WORD = re.compile(r'"([^"]*)"|(\S+)')


class Row(NamedTuple):
    line: int
    cells: list[str]
    text: str
    comment: bool

    @property
    def numbers(self) -> int:
        return sum(split_quantity(cell) is not None for cell in self.cells)


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: list[Row]  # none is blank, and none ends in an empty cell
    separator: str  # a space stands for any white space, and "" for a workbook


def read_sheet(path: Path, max_rows: int, separators: str = SEPARATORS) -> Sheet:
    """All of a text file or a workbook."""
    content = read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        return Sheet(path.name, _workbook_rows(content, path.name, max_rows), "")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path.name}: an old or encrypted Excel file. Save it as .xlsx or CSV.")
    if kind := other_format(content):
        raise InputError(f"{path.name}: this is {kind}, which is not read. Export CSV or .xlsx.")
    return sheet_of(path.name, io.StringIO(decode(content, path.name)), max_rows, separators)


def sheet_of(name: str, text: Iterable[str], max_rows: int, separators: str = SEPARATORS) -> Sheet:
    """Lines of text, split by the separator that makes the most of them into numbers."""
    filled = (
        (number, line.strip("\n")) for number, line in enumerate(text, 1) if line.strip(" \t\n,;")
    )
    kept = list(islice(filled, max_rows + HEAD_ROWS + 1))
    if len(kept) > max_rows + HEAD_ROWS:
        raise too_many_rows(name, max_rows)
    kept = _with_whole_cells(kept)

    def fit(separator: str) -> tuple[int, int]:
        rows = [row for row in _rows(kept[: 2 * HEAD_ROWS], separator) if not row.comment]
        numeric = [row for row in rows if row.numbers >= 2]
        return len(numeric), -sum(sum(map(bool, row.cells)) - row.numbers for row in numeric)

    try:
        separator = max(separators, key=fit)
        # If no row is sound, go by the marks, to name the faulty cell.
        if separators[1:] and fit(separator)[0] == 0:
            separator = next((mark for mark in "\t;,|" if kept and mark in kept[-1][1]), " ")
        return Sheet(name, list(_rows(kept, separator)), separator)
    except csv.Error:
        raise InputError(f"{name}: a line is too long for a table. Check the file.") from None


def too_many_rows(name: str, max_rows: int) -> InputError:
    """The error for a file that is too long."""
    return InputError(f"{name}: over the limit of {max_rows:,} rows. Thin the data.")


def _with_whole_cells(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Join the lines that a line break within a quoted cell has parted."""
    joined: list[tuple[int, str]] = []
    for number, line in lines:
        last = joined[-1][1] if joined else ""
        parted = last.count('"') % 2 and _OPEN_CELL.search(last) and not _COMMENT.match(last)
        if parted and not _NUMBERS_ONLY.fullmatch(line):
            joined[-1] = joined[-1][0], f"{last} {line}"
        else:
            joined.append((number, line))
    return joined


def _rows(lines: list[tuple[int, str]], separator: str) -> Iterator[Row]:
    for number, line in lines:
        comment = _COMMENT.match(line)
        text = line[comment.end() :] if comment else line.partition(" # ")[0]
        if separator == " ":
            cells = _words(text)
        elif '"' in text:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        else:
            cells = text.split(separator)
        if (cells := _trimmed(cells)) and not _RULE.fullmatch(text):
            yield Row(number, cells, text.strip(' \t,;"'), bool(comment))


def _words(text: str) -> list[str]:
    """Split at white space, but keep a unit with the number or the name before it."""
    cells: list[str] = []
    for quoted, word in _WORD.findall(text):
        if cells and word and (word[0] in "([" or unit_named(word)) and not unit_named(cells[-1]):
            cells[-1] += " " + word
        else:
            cells.append(quoted or word)
    return cells


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _workbook_rows(content: bytes, name: str, max_rows: int) -> list[Row]:
    """The rows of the one worksheet that holds a table."""
    import openpyxl

    tables: dict[str, list[Row]] = {}
    hidden: dict[str, list[Row]] = {}
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(part.file_size for part in archive.infolist()) > 5 * limits.FILE_BYTES:
                raise InputError(f"{name}: too large once unpacked. Save the table alone.")
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=saved)
                for saved in (True, False)
            )
            for sheet, written in zip(values.worksheets, formulas.worksheets, strict=True):
                rows = _worksheet_rows(sheet, written, name, max_rows)
                if sum(row.numbers + _unsaved(row) >= 2 for row in rows[:HEAD_ROWS]) >= 2:
                    (tables if sheet.sheet_state == "visible" else hidden)[sheet.title] = rows
    except InputError:
        raise
    except Exception:  # a damaged workbook raises zip, XML, key and value errors alike
        raise InputError(f"{name}: not a readable .xlsx file. Save it again, or as CSV.") from None
    if tables and hidden:
        warnings.warn(f"{name}: the hidden sheet {', '.join(hidden)} is not read.", stacklevel=2)
    tables = tables or hidden
    if len(tables) > 1:
        raise InputError(f"{name}: the sheets {', '.join(tables)} all hold tables. Keep only one.")
    rows = next(iter(tables.values()), [])
    if lost := [row for row in rows if _unsaved(row) and row.numbers < 2 and not row.comment]:
        raise InputError(
            f"{name}, row {lost[0].line}: its formulas have no saved values. Open the file in a "
            "spreadsheet program, and save it again."
        )
    return rows


def _worksheet_rows(sheet: Any, written: Any, name: str, max_rows: int) -> list[Row]:
    """`written` is the same sheet, with formulas in the place of their values."""
    sheet.reset_dimensions()  # some writers state them wrongly
    written.reset_dimensions()
    rows = []
    for number, both in enumerate(zip(sheet.iter_rows(), written.iter_rows(), strict=True), 1):
        cells = _trimmed([_cell_text(*cell) for cell in zip(*both, strict=True)])
        if cells and not _RULE.fullmatch(" ".join(cells)):
            comment = _COMMENT.match(cells[0])
            cells[0] = cells[0][comment.end() if comment else 0 :]
            rows.append(Row(number, cells, " ".join(cells), bool(comment)))
        if len(rows) > max_rows + HEAD_ROWS:
            raise too_many_rows(name, max_rows)
    return rows


def _cell_text(saved: Any, written: Any) -> str:
    if saved.value is not None:
        return str(saved.value)
    # A formula whose saved value is empty text has the type "str".
    return _UNSAVED if written.data_type == "f" and saved.data_type == "n" else ""


def _unsaved(row: Row) -> int:
    return row.cells.count(_UNSAVED)
