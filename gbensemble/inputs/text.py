"""From a file to text, and to columns of plain numbers if it has a million lines."""

import codecs
import gzip
import io
import re
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, TextIO

import chardet
import fsspec
import numpy as np
import pandas as pd

from gbensemble import limits
from gbensemble.arguments import Array
from gbensemble.errors import InputError
from gbensemble.inputs.points import Crop, empty_crop, within

# Formats that users try and that are not read: how such a file begins, and what it is called.
_OTHER_FORMATS = {
    rb"\s*# vtk DataFile|\s*(<\?xml[^>]*>\s*)?<VTKFile": "a VTK file",
    rb"CDF[\x01\x02\x05]": "a netCDF file",
    rb"\x93NUMPY": "a NumPy array",
    rb"MATLAB \d": "a MATLAB file",
    rb"\x89HDF": "an HDF5 file",
    rb"\x1f\x8b": "a gzip file whose name does not end in .gz",
    rb"%PDF-": "a PDF file",
    rb"\x89PNG|\xff\xd8\xff|II\*\x00|MM\x00\*": "an image",
}
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


_ROWS_AT_ONCE = 250_000


def other_format(start: bytes) -> str | None:
    """What a file that begins so is called, if it is of a known format that is not read."""
    start = start[:500].removeprefix(codecs.BOM_UTF8)
    return next((name for form, name in _OTHER_FORMATS.items() if re.match(form, start)), None)


@contextmanager
def open_bytes(path: Path) -> Iterator[Any]:
    """A file, which is unpacked on the way if its name says that it is compressed."""
    try:
        with fsspec.filesystem("file").open(str(path), compression="infer") as file:
            yield file
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise InputError(
            f"{path.name}: it cannot be unpacked. Copy it again or, if it is not compressed, take "
            f"{path.suffix} off its name."
        ) from None
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"{path}: {cause}. Give the path of a readable file.") from None


def read_start(path: Path, size: int = 65_536) -> bytes:
    """The first bytes of a file that may be as large as a map."""
    with open_bytes(path) as file:
        return bytes(file.read(size))


def read_bytes(path: Path) -> bytes:
    """All of a file that is within the limit."""
    with open_bytes(path) as file:
        content: bytes = file.read(limits.FILE_BYTES + 1)
    if len(content) > limits.FILE_BYTES:
        raise _too_large(path, limits.FILE_BYTES)
    return content


def _encoding(content: bytes) -> str:
    return chardet.detect(content, include_encodings=_ENCODINGS)["encoding"] or "utf-8"


def decode(content: bytes, name: str) -> str:
    """Text with "\\n" line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    text = content.decode(_encoding(content), errors="replace")
    if "\0" in text:
        raise InputError(
            f"{name}: not a text file in a known encoding. Save it as UTF-8, or as .xlsx."
        )
    return re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x1a"))


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """A file that may be too large to decode at once. Its start decides the encoding."""
    with open_bytes(path) as file:
        yield io.TextIOWrapper(file, _encoding(read_start(path)), errors="replace")


def first_lines(path: Path, count: int) -> list[str]:
    """So many lines, or as many as the first megabyte holds."""
    with open_text(path) as file:
        return file.read(1_000_000).split("\n")[:count]


def _too_large(path: Path, limit: int) -> InputError:
    return InputError(
        f"{path}: over the limit of {limits.format_bytes(limit)} a file. "
        "Save only the rows and columns that are needed."
    )


def read_numbers(
    path: Path,
    first_line: int,
    separator: str,
    places: dict[str, int],
    ragged: bool = False,
    crop: Crop = (),
) -> dict[str, Array]:
    """Columns of plain numbers, quickly. They start on this line, and may have decimal commas.

    Lines that are `ragged` may differ in how many cells follow the wanted ones. Points outside
    a `crop` are left out on the way, so that any map can be read in part.
    """
    sample = first_lines(path, first_line + 200)[first_line - 1 :]
    decimal = "," if separator != "," and any("," in line for line in sample) else "."
    # Between spaces a missing cell shifts the others, which shows in the last column.
    width = len(sample[0].split()) if separator == " " and sample and not ragged else 0
    last = {"last": width - 1} if width and width - 1 not in places.values() else {}
    try:
        frame = _read_frame(path, first_line, separator, decimal, places | last, crop)
    except InputError:
        raise
    except (ValueError, KeyError):
        raise _bad_line(path, first_line, separator, places | last) from None
    if len(frame) > limits.MAP_POINTS:
        raise InputError(
            f"{path.name}: over the limit of {limits.MAP_POINTS:,} points. Take a part, with "
            "--crop."
        )
    lacks_a_cell = frame.filter(["x", "y", "last"]).isna().any(axis=None)  # angles may be missing
    if lacks_a_cell or (frame[list(places)].abs() > 1e100).any(axis=None):
        raise _bad_line(path, first_line, separator, places | last)
    return {key: np.array(frame[key], float) for key in places}


def _read_frame(
    path: Path, first_line: int, separator: str, decimal: str, places: dict[str, int], crop: Crop
) -> pd.DataFrame:
    """The columns at these places, under their keys and without empty rows."""
    with open_text(path) as file, warnings.catch_warnings(action="ignore"):
        for _ in range(first_line - 1):
            file.readline()
        pieces = pd.read_csv(
            file,
            sep=r"\s+" if separator == " " else separator,
            header=None,
            usecols=set(places.values()),
            dtype={place: float for key, place in places.items() if key != "last"},
            decimal=decimal,
            comment="#",
            skipinitialspace=True,
            chunksize=_ROWS_AT_ONCE,
        )
        kept, ends = [], []
        for piece in pieces:
            frame = pd.DataFrame({key: piece[at] for key, at in places.items()}).dropna(how="all")
            positions = frame.filter(["x", "y", "z"])
            ends += [positions.min(), positions.max()]
            kept.append(frame[within(crop, *positions.to_numpy().T)])
            if sum(map(len, kept)) > limits.MAP_POINTS:
                break
    if crop and not sum(map(len, kept)):
        raise empty_crop(path.name, pd.DataFrame(ends).agg(["min", "max"]).to_numpy().T.tolist())
    return pd.concat(kept)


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
