"""The two text formats of EBSD programs: Oxford's .ctf and EDAX's .ang."""

import re
from pathlib import Path

import numpy as np

from gbensemble.errors import InputError
from gbensemble.inputs.numbers import read_numbers
from gbensemble.inputs.points import (
    EULER_ANGLES,
    Choices,
    Points,
    only_phase,
    places_of,
)
from gbensemble.inputs.text import first_lines

_HEAD_LINES = 5000
# Each format's codes for the Laue classes.
_CTF_CLASSES = {
    1: "triclinic",
    2: "monoclinic",
    3: "orthorhombic",
    4: "4/m",
    5: "tetragonal",
    6: "-3",
    7: "trigonal",
    8: "6/m",
    9: "hexagonal",
    10: "m-3",
    11: "cubic",
}
_ANG_CLASSES = {
    1: "triclinic",
    2: "monoclinic",
    20: "monoclinic",
    22: "orthorhombic",
    4: "4/m",
    42: "tetragonal",
    3: "-3",
    32: "trigonal",
    6: "6/m",
    62: "hexagonal",
    23: "m-3",
    43: "cubic",
}
# An .ang file has no header over its columns. The sixth is the image quality.
_ANG_PLACES = {"phi1": 0, "Phi": 1, "phi2": 2, "x": 3, "y": 4, "ci": 6, "phase": 7}


def read_ebsd(path: Path, choices: Choices) -> Points | None:
    """None for a file of neither format. Its first lines tell, and else its name."""
    head = first_lines(path, _HEAD_LINES)
    start, suffix = "\n".join(head[:200]).lower(), path.suffix.lower()
    if "channel text file" in start or suffix == ".ctf":
        read = _read_ctf
    elif suffix == ".ang" or (
        re.search(r"^#\s*symmetry\s+\d", start, re.M) and "latticeconstants" in start
    ):
        read = _read_ang
    else:
        return None
    if choices.position_column or choices.orientation_column:
        raise InputError(
            f"{path.name}: this format fixes its columns, and all three Euler angles are used. "
            "Leave --position-column and --orientation-column out."
        )
    return read(path, head, choices)


def _separator(line: str) -> str:
    return next((mark for mark in "\t;," if line.count(mark) >= 4), " ")


def _cells(line: str, separator: str) -> list[str]:
    return [cell.strip(' "') for cell in line.split(None if separator == " " else separator)]


def _read_ctf(path: Path, head: list[str], choices: Choices) -> Points:
    for header, line in enumerate(head):  # noqa: B007
        separator = _separator(line)
        places = places_of(_cells(line, separator))
        if set(places) >= {"phase", "x", "y", *EULER_ANGLES}:
            break
    else:
        raise InputError(
            f"{path.name}: no line heads the columns Phase, X, Y and Euler1 to Euler3, as in a "
            ".ctf file. Export it again."
        )
    values = read_numbers(path, header + 2, separator, places)
    angles = np.column_stack([values[name] for name in EULER_ANGLES])
    angles[~(values["phase"] > 0)] = np.nan
    # A phase's line: its three lattice lengths and three angles, its name, and its Laue class.
    lattice = r'^(?:"?[\d.,]+"?[;\t, ]+){6}"?(.*?)"?[;\t, ]+(\d+)(?:[;\t, ]|$)'
    tabbed = r"^[^\t]*;[^\t]*\t[^\t]*;[^\t]*\t([^\t]*)\t\s*(\d+)"
    described = (re.match(tabbed, line) or re.match(lattice, line) for line in head[:header])
    phases = dict(enumerate(filter(None, described), 1))
    names = {number: found[1].strip() for number, found in phases.items()}
    phase = only_phase(path.name, values["phase"], angles, names)
    code = int(phases[phase][2][:9]) if phase in phases else None
    unit = choices.orientation_unit or "deg"
    return Points(
        values["x"],
        values["y"],
        np.radians(angles) if unit == "deg" else angles,
        choices.position_unit or "um",
        f"a .ctf file, with Euler angles in {unit}",
        names.get(phase) or str(phase),
        _CTF_CLASSES.get(code, f"Laue class {code}") if code else None,
    )


def _read_ang(path: Path, head: list[str], choices: Choices) -> Points:
    numeric = (at for at, line in enumerate(head) if re.match(r'[\s"]*[-+]?[.,]?\d', line))
    first = next(numeric, None)
    line = "" if first is None else head[first]
    separator = " " if len(line.split()) >= 5 and not re.search(r";|, ", line) else _separator(line)
    width = len(_cells(line, separator))
    if first is None or width < 5:
        raise InputError(
            f"{path.name}: no line holds three Euler angles, x and y, as in an .ang file. "
            "Export it again."
        )
    places = {name: place for name, place in _ANG_PLACES.items() if place < width}
    values = read_numbers(path, first + 1, separator, places)
    angles = np.column_stack([values[name] for name in EULER_ANGLES])
    angles[np.isclose(angles, 4 * np.pi, atol=1e-2).all(axis=1)] = np.nan
    numbers = values.get("phase", np.zeros(len(angles)))
    # A file of one phase calls it 0 or 1. Beside other phases, 0 is none.
    unindexed = ~(numbers >= 0) | ((numbers == 0) & (numbers > 0).any())
    angles[unindexed | (values.get("ci", 0.0) < 0)] = np.nan

    phases = _ang_phases(head[:first])
    names = {number: own.get("materialname", "") or str(number) for number, own in phases.items()}
    phase = only_phase(path.name, numbers, angles, names)
    phase = next(iter(phases)) if len(phases) == 1 else phase
    code = phases.get(phase, {}).get("symmetry", "")[:9]
    unit = choices.orientation_unit or ("deg" if (abs(angles) > 4 * np.pi).any() else "rad")
    return Points(
        values["x"],
        values["y"],
        np.radians(angles) if unit == "deg" else angles,
        choices.position_unit or "um",
        f"an .ang file, with Euler angles in {unit}",
        names.get(phase, str(phase)),
        _ANG_CLASSES.get(int(code), f"symmetry {code}") if code.isdecimal() else None,
    )


def _ang_phases(head: list[str]) -> dict[int, dict[str, str]]:
    """The name and symmetry of each phase, by number. Some files do not number them."""
    phases: dict[int, dict[str, str]] = {}
    number = 1
    for line in head:
        found = re.match(r'[\s"]*#\s*(phase|materialname|symmetry)\b[\s:;,]*(.*)', line, re.I)
        if not found:
            continue
        key, value = found[1].lower(), found[2].strip(' \t;,"')
        if key == "phase" and value.isdecimal():
            number = int(value[:9])
        elif key != "phase":
            number += key in phases.get(number, {})
            phases.setdefault(number, {})[key] = value
    return phases
