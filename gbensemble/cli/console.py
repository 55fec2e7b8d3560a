"""Results on stdout, as tables or JSON."""

import io
import json
import math
import os
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

from gbensemble.text import printable


class _Outlet(io.FileIO):
    def write(self, content: Any) -> int:
        try:
            return super().write(content)
        except BrokenPipeError:
            return len(content)


def forgiving(stream: TextIO) -> TextIO:
    """The stream prints ? for a sign that it lacks, and goes on after a `| head` has left."""
    if os.name != "posix":  # a console of Windows is no plain file
        stream.reconfigure(errors="replace")  # type: ignore[attr-defined]
        return stream
    outlet = io.BufferedWriter(_Outlet(stream.fileno(), "w", closefd=False))
    return io.TextIOWrapper(outlet, stream.encoding, "replace", line_buffering=True)


def print_line(text: object) -> None:
    """On one line, so that a command or a path can be copied."""
    print(printable(str(text)))


def print_table(
    title: str, headings: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = ()
) -> None:
    """The columns numbered in `left` are aligned to the left."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    # In a pipe there is no width to fit, and a row stays on one line.
    width = None if sys.stdout.isatty() else 250
    console = Console(markup=False, highlight=False, emoji=False, width=width)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for index, heading in enumerate(headings):
        table.add_column(
            printable(heading), justify="left" if index in left else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*map(printable, row))
    if title:
        console.print(printable(title), style="bold")
    console.print(table)
    console.print()


def print_text(text: str) -> None:
    """A paragraph, wrapped on a terminal."""
    text = printable(text)
    print(
        textwrap.fill(text, min(shutil.get_terminal_size().columns, 100))
        if sys.stdout.isatty()
        else text
    )


def print_json(value: Any) -> None:
    """Strict JSON, from plain or NumPy values."""
    print(json.dumps(_strict(value), indent=2))


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def note(message: str) -> None:
    """A line on stderr."""
    print(printable(message), file=sys.stderr, flush=True)
