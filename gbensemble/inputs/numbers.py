"""Columns of plain numbers, from files of a million lines."""

import re
import warnings
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from gbensemble import limits
from gbensemble.errors import InputError
from gbensemble.inputs.text import first_lines, open_text
from gbensemble.model import Array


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
