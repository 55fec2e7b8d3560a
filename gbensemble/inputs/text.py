"""From a file to bytes, and from bytes to text."""

import codecs
from pathlib import Path

from gbensemble import limits
from gbensemble.errors import InputError


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            small = path.stat().st_size <= limits.FILE_BYTES
            content = file.read(limits.FILE_BYTES + 1) if small else b""
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the path of a readable file.") from None
    if not small or len(content) > limits.FILE_BYTES:
        raise InputError(
            f"{path}: over the limit of {limits.format_bytes(limits.FILE_BYTES)} a file. "
            "Save only the rows and columns that are needed."
        )
    return content


def decode(content: bytes, name: str) -> str:
    """Text with "\\n" line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    head = content[:200]
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif head.count(0) > len(head) / 3:
        encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    else:
        encodings = ["utf-8", "cp1252"]
    for encoding in encodings:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = text.replace("\ufeff", "").rstrip("\x1a")
            return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{name}: not a text file in a known encoding. Save it as UTF-8, or as .xlsx.")
