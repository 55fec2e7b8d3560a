"""The formats of EBSD programs: which one a file has, and the two of text, .ctf and .ang."""

import re
from collections.abc import Callable
from itertools import islice
from pathlib import Path

import numpy as np

from gbensemble.arguments import Array
from gbensemble.crystal.orientations import EULER_ANGLES
from gbensemble.crystal.symmetry import CTF_CLASSES, laue_class
from gbensemble.errors import InputError
from gbensemble.inputs.dream3d import read_dream3d
from gbensemble.inputs.hdf5 import read_hdf5
from gbensemble.inputs.map_tables import places_of
from gbensemble.inputs.points import (
    Choices,
    Crop,
    Phase,
    Points,
    dummy_points,
    edax_points,
    phase_of,
)
from gbensemble.inputs.quantities import is_gap, split_quantity
from gbensemble.inputs.text import first_lines, open_text, other_format, read_numbers, read_start

_HEAD_LINES = 5000
_BINARY_ENDINGS = (".osc", ".crc", ".cpr", ".oip", ".oipx", ".ebsp", ".up1", ".up2", ".bcf")
# An .ang file has no header over its columns. The sixth is the image quality.
_PHASE_PLACE = 7
_ANG_PLACES = {"phi1": 0, "Phi": 1, "phi2": 2, "x": 3, "y": 4, "ci": 6, "phase": _PHASE_PLACE}
_NO_PHASE = r"0|-1|-?|none|(un|not?|non)[ _-]?indexed|(no|zero)[ _]solutions?"


def read_ebsd(path: Path, choices: Choices) -> Points | None:
    """None for a file of no such format."""
    if not (read := _reader(path)):
        return None
    if choices.position_column or choices.y_column or choices.orientation_column:
        raise InputError(
            f"{path.name}: this format fixes its columns, and all three Euler angles are used. "
            "Leave --position-column, --y-column and --orientation-column out."
        )
    return read(path, choices)


def _reader(path: Path) -> Callable[[Path, Choices], Points] | None:
    """A file's start tells its format, and else its name."""
    import h5py

    ending = Path(path.name.lower().removesuffix(".gz")).suffix
    if ending == ".dream3d":
        return read_dream3d
    if h5py.is_hdf5(path) or ending in (".h5", ".hdf5", ".h5oina"):
        return read_hdf5
    _refuse_other_formats(path)
    start = "\n".join(first_lines(path, 200)).lower()
    if "channel text file" in start:
        return _read_ctf
    if re.search(r"^#\s*symmetry\s+\S", start, re.M) and "latticeconstants" in start:
        return _read_ang
    return {".ctf": _read_ctf, ".ang": _read_ang}.get(ending)


def _refuse_other_formats(path: Path) -> None:
    kind = other_format(read_start(path))
    if kind is None and path.suffix.lower() in _BINARY_ENDINGS:
        kind = f"an EBSD program's own binary format ({path.suffix})"
    if kind:
        raise InputError(
            f"{path.name}: this is {kind}, which is not read. Export .ctf or .ang, or columns of "
            "x, y and the orientation as CSV."
        )


def _separator(line: str) -> str:
    return next((mark for mark in "\t;," if line.count(mark) >= 4), " ")


def _cells(line: str, separator: str) -> list[str]:
    return [cell.strip(' "') for cell in line.split(None if separator == " " else separator)]


def _phase(name: str, symmetry: str, lattice: str) -> Phase:
    """`lattice` starts with the three lengths and the three angles."""
    numbers = re.findall(r"\d+(?:\.\d*|,\d*)?" if ";" in lattice else r"\d+\.?\d*", lattice)
    return phase_of(name, symmetry, [float(number.replace(",", ".")) for number in numbers[:6]])


def _read_ctf(path: Path, choices: Choices) -> Points:
    head = first_lines(path, _HEAD_LINES)
    header, separator, places = _ctf_columns(path, head)
    values = read_numbers(path, header + 2, separator, places, crop=choices.crop)
    angles = np.column_stack([values[name] for name in EULER_ANGLES])
    angles[~(values["phase"] > 0)] = np.nan
    angles[dummy_points(angles, choices.orientation_unit, choices)] = np.nan
    unit = _ctf_unit(path, angles, choices)
    return Points(
        values["x"],
        values["y"],
        np.radians(angles) if unit == "deg" else angles,
        choices.position_unit or "um",
        f"a .ctf file, with Euler angles in {unit}",
        values["phase"],
        declared=_ctf_phases(head[:header]),
        stated_shape=_stated_shape(head[:header], "YCells", "XCells"),
        x_along_a_star=True,
        z=values.get("z"),
    )


def _stated_shape(head: list[str], rows: str, columns: str) -> tuple[int, int] | None:
    """The numbers of rows and columns, if the header has them under these keys."""
    in_y, in_x = (
        [int(number) for number in re.findall(rf"\b{key}\W+(\d{{1,9}})", "\n".join(head), re.I)]
        for key in (rows, columns)
    )
    return (max(in_y), max(in_x)) if in_y and in_x else None


def _ctf_columns(path: Path, head: list[str]) -> tuple[int, str, dict[str, int]]:
    """The line that heads the columns, counted from 0, its separator, and each column's place."""
    for number, line in enumerate(head):
        separator = _separator(line)
        places = places_of(_cells(line, separator))
        if set(places) >= {"phase", "x", "y", *EULER_ANGLES}:
            return number, separator, places
    raise InputError(
        f"{path.name}: no line heads the columns Phase, X, Y and Euler1 to Euler3, as in a "
        ".ctf file. Export it again."
    )


def _ctf_phases(lines: list[str]) -> dict[float, Phase]:
    """A phase's line has three lattice lengths, three angles, its name, and its Laue class."""
    tabbed = r"^[^\t]*;[^\t]*\t[^\t]*;[^\t]*\t([^\t]*)\t\s*(\d+)"
    resaved = r'^(?:"?[\d.,]+"?[;\t, ]+){6}"?(.*?)"?[;\t, ]+(\d+)(?:[;\t, ]|$)'
    described = (re.match(tabbed, line) or re.match(resaved, line) for line in lines)
    declared = {}
    for number, found in enumerate(filter(None, described), 1):
        name, code = found[1].strip() or str(number), int(found[2][:9])
        symmetry = CTF_CLASSES.get(code, f"Laue class {code}") if code else ""
        declared[float(number)] = _phase(name, symmetry, found[0])
    return declared


def _ctf_unit(path: Path, angles: Array, choices: Choices) -> str:
    largest = np.nan_to_num(abs(angles)).max(initial=0)
    unit_is_taken = choices.orientation_unit or not choices.conventions.confidence
    if 0 < largest < 2 * np.pi + 5e-3 and not unit_is_taken:
        raise InputError(
            f"{path.name}: a .ctf file is in degrees, but Euler angles up to {largest:g} look like "
            "radians. Give --orientation-unit rad, or deg."
        )
    return choices.orientation_unit or "deg"


def _read_ang(path: Path, choices: Choices) -> Points:
    head = first_lines(path, _HEAD_LINES)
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
    header, declared = head[:first], _ang_phases(head[:first])
    places = {name: place for name, place in _ANG_PLACES.items() if place < width}
    rows = (_cells(line, separator) for line in head[first:] if not line.startswith("#"))
    if any(_is_name(cells[_PHASE_PLACE]) for cells in rows if len(cells) > _PHASE_PLACE):
        places.pop("phase", None)
        values = read_numbers(path, first + 1, separator, places, ragged=True)
        values["phase"], declared = _named_phases(path, first, separator, declared)
    else:
        values = read_numbers(path, first + 1, separator, places, crop=choices.crop)
        if "phase" in values and not _are_phases(values["phase"]):
            values["phase"] = _later_phases(path, first, separator, width, choices.crop)
    is_astar = choices.conventions.revised_maps and any(
        re.search(r"\bACOM\b", line) for line in header
    )
    shape = _stated_shape(header, "NROWS", "NCOLS_(?:ODD|EVEN)")
    return edax_points(values, declared, "an .ang file", choices, shape, "nm" if is_astar else "um")


def _is_name(cell: str) -> bool:
    return bool(re.search("[a-z]", cell, re.I)) and not (split_quantity(cell) or is_gap(cell))


def _are_phases(column: Array) -> bool:
    return bool(np.isin(np.nan_to_num(column), np.arange(-1, 100)).all())


def _later_phases(path: Path, first: int, separator: str, width: int, crop: Crop) -> Array:
    """Some programs write the fit before the phase, and some write no phase."""
    later = {str(place): place for place in range(_PHASE_PLACE + 1, width)}
    positions = {name: _ANG_PLACES[name] for name in "xy"}
    columns = read_numbers(path, first + 1, separator, positions | later, crop=crop)
    return next(filter(_are_phases, map(columns.__getitem__, later)), np.zeros(columns["x"].size))


def _named_phases(
    path: Path, first: int, separator: str, declared: dict[float, Phase]
) -> tuple[Array, dict[float, Phase]]:
    """Each point's phase as a number, where the file has its name. And the phases by number."""
    numbers = {phase.name.lower(): number for number, phase in declared.items()}
    # A name may hold spaces, so the declared ones are tried before the words up to a number.
    known = "|".join(map(re.escape, sorted(numbers, key=len, reverse=True))) or "$^"
    name_at_start = re.compile(rf"(?:{known})(?!\S)|\S*(?: [a-z(]\S*)*")
    with open_text(path) as file:
        lines = (line for line in islice(file, first, None) if not line.startswith("#"))
        rows = (_cells(line.strip(), separator) for line in lines if line.strip(" \t\n,;"))
        rests = (" ".join(cells[_PHASE_PLACE:]).lower() for cells in rows)
        names = [name_at_start.findall(rest)[0] for rest in rests]

    indexed = {name for name in set(names) if not re.fullmatch(_NO_PHASE, name)}
    if len(indexed) == len(declared) == 1:  # it may go by its formula
        numbers[min(indexed)] = min(declared)
    for name in sorted(indexed - set(numbers)):
        numbers[name] = max(declared, default=0.0) + 1
        declared = declared | {numbers[name]: Phase(name, None)}
    return np.array([numbers[name] if name in indexed else -1.0 for name in names]), declared


def _ang_phases(head: list[str]) -> dict[float, Phase]:
    """The name and symmetry of each phase, by number. Some files do not number them."""
    phases: dict[int, dict[str, str]] = {}
    number = 1
    for line in head:
        found = re.match(
            r'[\s"]*#\s*(phase|materialname|symmetry|latticeconstants)\b[\s:;,]*(.*)', line, re.I
        )
        if not found:
            continue
        key, value = found[1].lower(), found[2].strip(' \t;,"')
        if key == "phase" and value.isdecimal():
            number = int(value[:9])
        elif key != "phase":
            number += key in phases.get(number, {})
            phases.setdefault(number, {})[key] = value
    return {
        float(number): _phase(
            fields.get("materialname") or str(number),
            laue_class(fields.get("symmetry", "")[:20]),
            fields.get("latticeconstants", ""),
        )
        for number, fields in phases.items()
    }
