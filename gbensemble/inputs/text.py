"""From a file to bytes, and from bytes to text."""

import codecs
import gzip
import re
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from gbensemble import limits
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
