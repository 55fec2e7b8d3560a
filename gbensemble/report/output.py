"""Writing a figure, page or table without harm to a file that is already there."""

import mmap
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gbensemble.errors import InputError

# Figures and pages carry this in their metadata.
MARK = "Made by gbensemble"
_SIGNS = (MARK.encode(), b"gbensemble_version", b"model,alpha,seed,")
_HEADER_WITHOUT_ALPHA = re.compile(rb"model,seed,[\w,]+,data\r?\n")


def check_target(path: Path, suffixes: tuple[str, ...], *, replace: bool = True) -> None:
    """Only a file that this package wrote is ever replaced."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: unknown kind of file. End its name in {' or '.join(suffixes)}.")
    if not path.exists() or (path.is_file() and path.stat().st_size == 0):
        return
    ours = False
    if path.is_file():
        with (
            path.open("rb") as file,
            mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
        ):
            ours = any(content.find(sign) >= 0 for sign in _SIGNS)
            ours |= bool(_HEADER_WITHOUT_ALPHA.match(content[:1000]))
    if not ours:
        raise InputError(f"{path} exists, and gbens did not write it. Choose another name.")
    if not replace:
        raise InputError(f"{path} exists. Choose another name, or replace it with --overwrite.")


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Yields a temporary path, which becomes `path` once it is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
