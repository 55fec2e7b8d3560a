"""Results on stdout, as tables or JSON."""

import json
import math
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any


def print_table(
    title: str, headings: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = ()
) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    # In a pipe there is no width to fit, and a row stays on one line.
    width = None if sys.stdout.isatty() else 250
    console = Console(markup=False, highlight=False, emoji=False, width=width)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for index, heading in enumerate(headings):
        table.add_column(heading, justify="left" if index in left else "right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    if title:
        console.print(title, style="bold")
    console.print(table)
    console.print()


def print_text(text: str) -> None:
    print(
        textwrap.fill(text, min(shutil.get_terminal_size().columns, 100))
        if sys.stdout.isatty()
        else text
    )


def print_json(value: Any) -> None:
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
    print(message, file=sys.stderr, flush=True)
