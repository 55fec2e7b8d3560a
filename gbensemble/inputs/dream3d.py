"""DREAM.3D's files, of the versions 7 and 8: a block of voxels, or a single slice."""

import math
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from gbensemble import limits
from gbensemble.arguments import Array
from gbensemble.errors import InputError
from gbensemble.inputs.hdf5 import opened
from gbensemble.inputs.points import Choices, Crop, Phase, Points, empty_crop, phase_of, within

# By their codes in `CrystalStructures`.
_SYMMETRIES = [
    "hexagonal",
    "cubic",
    "6/m",
    "m-3",
    "triclinic",
    "monoclinic",
    "orthorhombic",
    "4/m",
    "tetragonal",
    "-3",
    "trigonal",
]
# Version 8 has a unit, but it says metres wherever nobody has set it.
_UNITS = {5: "nm", 6: "um", 7: "mm"}
_EULER, _IDS = r"(avg)?euler.*", "featureids|grainids"


def read_dream3d(path: Path, choices: Choices) -> Points:
    """The first image geometry that has orientations."""
    with opened(path, "DREAM.3D's") as file:
        version = np.ravel(file.attrs["FileVersion"]).astype(str)[0]
        if version[:1] not in ("7", "8"):
            raise InputError(f"its file version is {version}. Save it with DREAM.3D 6 or NX.")
        container, cells = _first_block(path.name, file)
        axes, slices = _axes(container, choices.crop)

        def of_cells(names: str) -> Any:
            array = _named(cells, names)
            return (
                None
                if array is None
                else np.asarray(array[slices], float).reshape(-1, *array.shape[3:]).squeeze()
            )

        grains, angles, phases = of_cells(_IDS), of_cells(_EULER), of_cells("phases")
        if angles is None:  # they are kept for each grain
            angles = np.asarray(_beside(container, cells, _EULER), float)[grains.astype(int)]
        good = of_cells("mask|goodvoxels") if grains is None else grains
        for marks in (marks for marks in (good, phases) if marks is not None):
            angles[marks <= 0] = np.nan
        unit = choices.position_unit or _UNITS.get(
            int(np.ravel(container.attrs.get("Units", 6))[0]), "um"
        )
        z, y, x = (along.ravel() for along in np.meshgrid(*axes[::-1], indexing="ij"))
        return Points(
            x,
            y,
            np.radians(angles) if choices.orientation_unit == "deg" else angles,
            unit,
            f"DREAM.3D's file version {version}, with positions taken in {unit}",
            phases,
            of_cells("confidence ?index") if grains is None else None,
            _phases(container, cells),
            z=z,
            grains=grains,
        )


def _named(group: Any, names: str) -> Any:
    """The first array in a group whose name fits, or None."""
    return next((group[name] for name in group if re.fullmatch(names, name, re.IGNORECASE)), None)


def _groups(container: Any) -> list[Any]:
    return [member for member in container.values() if hasattr(member, "keys")]


def _beside(container: Any, cells: Any, names: str) -> Any:
    """The first such array among those for grains or for phases, or None."""
    arrays = (_named(group, names) for group in _groups(container) if group != cells)
    return next((array for array in arrays if array is not None), None)


def _first_block(name: str, file: Any) -> tuple[Any, Any]:
    """Its container, and the group of its voxels' arrays."""
    blocks, containers = [], _groups(file.get("DataContainers") or file["DataStructure"])
    for container in containers:
        for cells in _groups(container):
            euler, ids = _named(cells, _EULER), _named(cells, _IDS)
            by_grain = ids is not None and _beside(container, cells, _EULER) is not None
            if getattr(ids if by_grain else euler, "ndim", 0) == 4:
                blocks.append((container, cells))
    if not blocks:
        raise InputError("it has no image geometry with EulerAngles. Save it with those.")
    if blocks[1:]:
        warnings.warn(
            f"{name}: it holds {len(blocks)} geometries, and only {blocks[0][0].name} is read.",
            stacklevel=2,
        )
    return blocks[0]


def _axes(container: Any, crop: Crop) -> tuple[list[Array], tuple[slice, ...]]:
    """The voxels' x, y and z within the crop, and the slices that read those from an array."""
    geometry = container.get("_SIMPL_GEOMETRY")
    counts, origin, steps = (
        _as_written(np.asarray(geometry[key] if geometry else container.attrs[f"_{key}"]))
        for key in ("DIMENSIONS", "ORIGIN", "SPACING")
    )
    if not (steps > 0).all() or counts.max() > limits.MAP_POINTS:
        raise ValueError(f"it has {counts.tolist()} voxels, with steps of {steps.tolist()}")
    axes = [
        first + step * np.arange(n) for n, first, step in zip(counts, origin, steps, strict=True)
    ]
    inside = [np.flatnonzero(within(crop[axis : axis + 1], axes[axis])) for axis in range(3)]
    if not (voxels := math.prod(map(len, inside))):
        raise empty_crop("it", [(along[0], along[-1]) for along in axes])
    if voxels > limits.MAP_POINTS:
        raise InputError(
            f"its {voxels:,} voxels are over the limit of {limits.MAP_POINTS:,}. Take a part, with "
            f"--crop, of {','.join(f'{along[0]:g}:{along[-1]:g}' for along in axes)}."
        )
    slices = tuple(slice(places[0], places[-1] + 1) for places in inside)
    return [along[part] for along, part in zip(axes, slices, strict=True)], slices[::-1]


def _phases(container: Any, cells: Any) -> dict[float, Phase]:
    codes = _beside(container, cells, "crystalstructures")
    names = _beside(container, cells, "materialname|phasename")
    lattices = _beside(container, cells, "latticeconstants")
    declared = {}
    for number, code in enumerate([] if codes is None else np.ravel(codes)):
        name = str(number) if names is None else np.ravel(names.asstr(errors="replace")[()])[number]
        lattice = [] if lattices is None else _as_written(lattices[number]).tolist()
        symmetry = _SYMMETRIES[code] if code < len(_SYMMETRIES) else ""
        declared[float(number)] = phase_of(name, symmetry, lattice)
    return declared


def _as_written(numbers: Any) -> Any:
    """Single floats as the numbers that they print as: 0.35, and not 0.349999994."""
    return numbers.astype(str).astype(float) if numbers.dtype.kind == "f" else numbers
