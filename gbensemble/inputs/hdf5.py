"""EBSD maps in HDF5: EDAX's .h5 and Oxford's .h5oina. Both keep a scan in a group EBSD."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gbensemble import limits
from gbensemble.arguments import Array
from gbensemble.crystal.symmetry import CTF_CLASSES, laue_class
from gbensemble.errors import InputError
from gbensemble.inputs.points import Choices, Phase, Points, edax_points, phase_of
from gbensemble.inputs.text import open_bytes

_EDAX_COLUMNS = {"phi1": "Phi1", "Phi": "Phi", "phi2": "Phi2", "x": "X Position", "y": "Y Position"}
_EDAX_OPTIONAL = {"ci": "CI", "phase": "Phase"}
_EDAX_NO_POSITION = -1e6  # it puts a point without data at x = y = −1111111
_MORE_IF_CROPPED = 10  # times as many points. They are all read, and then cropped.
_WAY_OUT = "Export .ctf or .ang, or columns of x, y and the orientation as CSV."


def read_hdf5(path: Path, choices: Choices) -> Points:
    """The first scan in the file."""
    with opened(path, "EDAX's or Oxford's") as file:
        scan = _first_scan(path.name, file)
        name = "Data/Euler" if "Euler" in scan["Data"] else "Data/Phi1"
        points = scan[name].size // (3 if name == "Data/Euler" else 1)
        most = limits.MAP_POINTS * (_MORE_IF_CROPPED if choices.crop else 1)
        if points > most:
            way_out = "Export a part." if choices.crop else "Take a part, with --crop."
            raise InputError(f"its {points:,} points are over the limit of {most:,}. {way_out}")
        return (_read_oxford if name == "Data/Euler" else _read_edax)(scan, choices)


@contextmanager
def opened(path: Path, layout: str) -> Iterator[Any]:
    """An HDF5 file that should be laid out as this program's. Any error within names the file."""
    import h5py

    with open_bytes(path) as content:
        try:
            with h5py.File(content, "r") as file:
                yield file
        except InputError as error:
            raise InputError(f"{path.name}: {error}") from None
        except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
            cause = str(error).strip("'\"")[:120]
            raise InputError(
                f"{path.name}: this HDF5 file is damaged, or is not laid out as {layout} "
                f"({cause}). {_WAY_OUT}"
            ) from None


def _first_scan(name: str, file: Any) -> Any:
    paths: list[str] = []
    file.visit(paths.append)
    scans = [path.removesuffix("/Data") for path in paths if f"/{path}".endswith("/EBSD/Data")]
    scans.sort(key=lambda path: path.count("/"))
    if not scans:
        raise InputError(
            f"this is an HDF5 file with no EBSD scan of EDAX's or Oxford's. {_WAY_OUT}"
        )
    if scans[1:]:
        warnings.warn(
            f"{name}: it holds {len(scans)} scans, and only {scans[0].removesuffix('/EBSD')} "
            "is read. To use another, export it by itself.",
            stacklevel=2,
        )
    return file[scans[0]]


def _column(data: Any, name: str) -> Array:
    return np.asarray(data[name][()], float).ravel()


def _text(group: Any, name: str) -> str:
    value = np.ravel(group[name][()])[0] if name in group else ""
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def _read_edax(scan: Any, choices: Choices) -> Points:
    data = scan["Data"]
    names = _EDAX_COLUMNS | {key: name for key, name in _EDAX_OPTIONAL.items() if name in data}
    table = np.array([_column(data, name) for name in names.values()])
    values = dict(zip(names, table, strict=True))
    placed = (values["x"] > _EDAX_NO_POSITION) & (values["y"] > _EDAX_NO_POSITION)
    phases = scan.get("Header/Phase", {})
    declared = {float(number): _edax_phase(number, phases[number]) for number in phases}
    kept = {key: column[placed] for key, column in values.items()}
    shape = _stated_shape(scan, "Header/nRows", "Header/nColumns")
    return edax_points(kept, declared, "EDAX's HDF5", choices, shape)


def _stated_shape(scan: Any, rows: str, columns: str) -> tuple[int, int] | None:
    if rows not in scan or columns not in scan:
        return None
    return int(_column(scan, rows)[0]), int(_column(scan, columns)[0])


def _edax_phase(number: str, group: Any) -> Phase:
    constants = (f"Lattice Constant {name}" for name in ("a", "b", "c", "alpha", "beta", "gamma"))
    lattice = [float(_text(group, name)) for name in constants if name in group]
    symmetry = laue_class(_text(group, "Symmetry") or _text(group, "LGsymID"))
    return phase_of(_text(group, "MaterialName") or number, symmetry, lattice)


def _read_oxford(scan: Any, choices: Choices) -> Points:
    """By Oxford Instruments' specification: radians, µm, and the phase 0 for no solution."""
    data, header = scan["Data"], scan["Header"]
    indexing, source = scan, "Oxford's HDF5"
    if choices.conventions.revised_maps and "Data Processing/Data/Euler" in scan.parent:
        indexing = scan.parent["Data Processing"]
        source += f", from the cleaned data in {indexing.name.lstrip('/')} and not the raw ones"
    angles = _column(indexing, "Data/Euler").reshape(-1, 3)
    numbers = _column(indexing if "Data/Phase" in indexing else scan, "Data/Phase")
    if "X" in data and "Y" in data:
        x, y = _column(data, "X"), _column(data, "Y")
    else:
        rows, columns = np.divmod(np.arange(numbers.size), int(_text(header, "X Cells")))
        x, y = columns * float(_text(header, "X Step")), rows * float(_text(header, "Y Step"))
    angles[~(numbers > 0)] = np.nan
    placed, unit = np.isfinite(x + y), choices.orientation_unit or "rad"
    phases = indexing.get("Header/Phases") or header.get("Phases", {})
    return Points(
        x[placed],
        y[placed],
        np.radians(angles[placed]) if unit == "deg" else angles[placed],
        choices.position_unit or "um",
        f"{source}, with Euler angles in {unit}",
        numbers[placed],
        declared={float(number): _oxford_phase(number, phases[number]) for number in phases},
        stated_shape=_stated_shape(header, "Y Cells", "X Cells"),
        x_along_a_star=True,
    )


def _oxford_phase(number: str, group: Any) -> Phase:
    code = int(_text(group, "Laue Group"))
    lengths, angles = (_column(group, f"Lattice {name}") for name in ("Dimensions", "Angles"))
    lattice = np.round([*lengths, *np.degrees(angles)], 4).tolist()
    symmetry = CTF_CLASSES.get(code, f"Laue class {code}")
    return phase_of(_text(group, "Phase Name") or number, symmetry, lattice)
