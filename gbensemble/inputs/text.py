"""From a file to text, and to columns of plain numbers if it has a million lines."""

import codecs
import gzip
import re
import tempfile
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd

from gbensemble import limits
from gbensemble.arguments import Array
from gbensemble.errors import InputError

# Formats that users try and that are not read: how such a file begins, and what it is called.
_OTHER_FORMATS = {
    rb"\s*# vtk DataFile|\s*(<\?xml[^>]*>\s*)?<VTKFile": "a VTK file",
    rb"CDF[\x01\x02\x05]": "a netCDF file",
    rb"\x93NUMPY": "a NumPy array",
    rb"MATLAB \d": "a MATLAB file",
    rb"%PDF-": "a PDF file",
    rb"\x89PNG|\xff\xd8\xff|II\*\x00|MM\x00\*": "an image",
}


def _begins_as_hdf5(start: bytes) -> bool:
    """It may follow a block of the user's own."""
    return any(start.startswith(b"\x89HDF\r\n\x1a\n", at) for at in (0, 512, 1024, 2048, 4096))


def is_hdf5(path: Path) -> bool:
    """Such a file may be of any size, as it can hold each point's diffraction pattern."""
    return _begins_as_hdf5(read_start(path))


def other_format(start: bytes) -> str | None:
    """What a file that begins so is called, if it is of a known format that is not read."""
    if _begins_as_hdf5(start):
        return "an HDF5 file"
    start = start[:500].removeprefix(codecs.BOM_UTF8)
    return next((name for form, name in _OTHER_FORMATS.items() if re.match(form, start)), None)


def read_bytes(path: Path) -> bytes:
    """All of a file that is within the limit."""
    try:
        with path.open("rb") as file:
            small = path.stat().st_size <= limits.FILE_BYTES
            content = file.read(limits.FILE_BYTES + 1) if small else b""
    except OSError as error:
        raise _unreadable(path, error) from None
    if not small or len(content) > limits.FILE_BYTES:
        raise _too_large(path, limits.FILE_BYTES)
    return content


def _encodings(content: bytes) -> list[str]:
    head = content[:200]
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ["utf-32"]
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    if head.count(0) > len(head) / 3:
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    return ["utf-8-sig", "cp1252"]


def decode(content: bytes, name: str) -> str:
    """Text with "\\n" line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    for encoding in _encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = text.replace("\ufeff", "").rstrip("\x1a")
            return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{name}: not a text file in a known encoding. Save it as UTF-8, or as .xlsx.")


def read_start(path: Path) -> bytes:
    """The first bytes of a file that may be as large as a map."""
    try:
        size = path.stat().st_size
        with path.open("rb") as file:
            start = file.read(65_536)
    except OSError as error:
        raise _unreadable(path, error) from None
    if size > limits.MAP_BYTES and not _begins_as_hdf5(start):
        raise _too_large(path, limits.MAP_BYTES)
    return start


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """The file itself or, if it is compressed with gzip, a temporary copy that is not."""
    if not read_start(path).startswith(b"\x1f\x8b"):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, path.stem if path.suffix.lower() == ".gz" else path.name)
        with gzip.open(path) as packed, plain.open("wb") as file:
            try:
                while piece := packed.read(1_000_000):
                    if file.tell() + len(piece) > limits.MAP_BYTES:
                        raise _too_large(path, limits.MAP_BYTES)
                    file.write(piece)
            except (EOFError, gzip.BadGzipFile, zlib.error):
                raise InputError(f"{path.name}: it cannot be unpacked. Copy it again.") from None
        yield plain


def open_text(path: Path) -> TextIO:
    """A file that may be too large to decode at once. Its start decides the encoding."""
    start = read_start(path)
    encodings = _encodings(start)
    try:
        codecs.getincrementaldecoder(encodings[0])().decode(start)
    except UnicodeError:
        encodings = encodings[-1:]
    return path.open(encoding=encodings[0], errors="replace")


def first_lines(path: Path, count: int) -> list[str]:
    """So many lines, or as many as the first megabyte holds."""
    with open_text(path) as file:
        try:
            return file.read(1_000_000).split("\n")[:count]
        except UnicodeError:
            return []


def _unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: {error.strerror}. Give the path of a readable file.")


def _too_large(path: Path, limit: int) -> InputError:
    return InputError(
        f"{path}: over the limit of {limits.format_bytes(limit)} a file. "
        "Save only the rows and columns that are needed."
    )


def read_numbers(
    path: Path, first_line: int, separator: str, places: dict[str, int], ragged: bool = False
) -> dict[str, Array]:
    """Columns of plain numbers, quickly. They start on this line, and may have decimal commas.

    Lines that are `ragged` may differ in how many cells follow the wanted ones.
    """
    sample = first_lines(path, first_line + 200)[first_line - 1 :]
    decimal = "," if separator != "," and any("," in line for line in sample) else "."
    width = len(sample[0].split()) if separator == " " and sample and not ragged else 0
    # Between spaces a missing cell shifts the others, which shows in the last column.
    wanted = places | ({"last": width - 1} if width else {})
    with open_text(path) as file, warnings.catch_warnings(action="ignore"):
        for _ in range(first_line - 1):
            file.readline()
        try:
            frame = pd.read_csv(
                file,
                sep=r"\s+" if separator == " " else separator,
                header=None,
                usecols=set(wanted.values()),
                dtype=dict.fromkeys(places.values(), float),
                decimal=decimal,
                comment="#",
                skipinitialspace=True,
                nrows=limits.MAP_POINTS + 1,
            )
        except ValueError:
            raise _bad_line(path, first_line, separator, wanted) from None
    if len(frame) > limits.MAP_POINTS:
        raise InputError(
            f"{path.name}: over the limit of {limits.MAP_POINTS:,} points. Crop the map."
        )
    if not set(wanted.values()) <= set(frame.columns):
        raise _bad_line(path, first_line, separator, wanted)
    frame = frame.dropna(how="all")
    values = {key: np.array(frame[place], float) for key, place in places.items()}
    # Any value but a position may be missing. A last column that is read may be missing too.
    placed = all((abs(values[key]) < 1e100).all() for key in ("x", "y") if key in values)
    finite = not any((abs(column) > 1e100).any() for column in values.values())
    shifted = width and width - 1 not in places.values() and frame[width - 1].isna().any()
    if shifted or not placed or not finite:
        raise _bad_line(path, first_line, separator, wanted)
    return values


def _bad_line(path: Path, first_line: int, separator: str, places: dict[str, int]) -> InputError:
    """Look for the line that pandas could not read, as it does not say which."""
    with open_text(path) as file:
        for number, line in enumerate(islice(file, first_line - 1, None), first_line):
            cells = line.split(None if separator == " " else separator)
            if not line.strip(" \t\n,;") or line.startswith("#"):
                continue
            for key, place in places.items():
                cell = "".join(cells[place : place + 1]).strip(' \n"')
                sound = re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d\d?)?|(?i:nan)", cell)
                if not sound and not (key == "last" and cell):
                    what = f"{cell[:30]!r} is no plain number" if cell else "a cell is missing"
                    return InputError(
                        f"{path.name}, line {number}: {what}. Correct the line, or remove it."
                    )
    return InputError(
        f"{path.name}: its rows are no plain numbers with one decimal mark. Export it again."
    )
