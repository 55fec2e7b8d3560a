"""Measured points: what a user says of their file, and which of them count."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbensemble.arguments import Array
from gbensemble.conventions import TODAY, Conventions
from gbensemble.crystal.orientations import EULER_ANGLES
from gbensemble.errors import InputError

Crop = tuple[tuple[float, float], ...]  # the ranges along x, y and any z
TURN = {"rad": 2 * np.pi, "deg": 360.0}


MIN_CONFIDENCE = 0.1


@dataclass(frozen=True)
class Choices:
    """What the user says about a file: the settings of these names."""

    position_column: str | None = None
    orientation_column: str | None = None
    position_unit: str | None = None
    orientation_unit: str | None = None
    y_column: str | None = None
    symmetry: str | None = None
    phase: str | None = None
    min_confidence: float = MIN_CONFIDENCE
    wrap: float = 360.0  # with 0, an angle of any size may be meant
    boundary_width: float | None = None
    crop: Crop = ()
    is_map: bool = False  # whether the file must be one, as for a plane
    conventions: Conventions = TODAY  # whose rules of reading apply


class Phase(NamedTuple):
    name: str
    symmetry: str | None  # its Laue class, or else as the file names it
    lattice: tuple[float, ...] = ()  # three lengths in Å, and three angles in degrees


def phase_of(name: str, symmetry: str, lattice: list[float]) -> Phase:
    """From what a file's header says."""
    if symmetry == "monoclinic" and [angle == 90 for angle in lattice[3:]] != [True, False, True]:
        symmetry = "monoclinic about another axis than b"
    return Phase(name, symmetry or None, tuple(lattice))


@dataclass(frozen=True)
class Points:
    x: Array
    y: Array | None
    angles: Array  # (point, 1) or (point, 3), in radians. An unindexed point has NaN.
    unit: str | None  # of x and y
    reading: str  # which columns and units were used, in words
    phases: Array | None = None  # each point's number
    confidence: Array | None = None
    declared: Mapping[float, Phase] = field(default_factory=dict)  # in the header, by number
    lines: NDArray[np.intp] | None = None
    stated_shape: tuple[int, int] | None = None  # the header's numbers of rows and columns
    x_along_a_star: bool = False  # Oxford's frame for the crystal. Others have X along a.
    z: Array | None = None
    grains: Array | None = None  # each point's id, if the file has been cut into grains
    foreign: NDArray[np.bool_] | None = None  # the points that were left out for their phase

    def take(self, chosen: NDArray[np.bool_]) -> "Points":
        along: Any = {n: v[chosen] for n, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **along, stated_shape=None)


def within(crop: Crop, *positions: Any) -> Any:
    """Which of the points at this x, y and perhaps z are in the crop, up to rounding."""
    inside = np.ones(np.shape(positions[0]), bool)
    for (low, high), along in zip(crop, positions, strict=False):
        if along is not None:
            slack = 1e-6 * abs(along)
            inside &= ~((along < low - slack) | (along > high + slack))
    return inside


def cropped(file: str, points: Points, crop: Crop) -> Points:
    """The points within a crop, which must hold some."""
    positions = [along for along in (points.x, points.y, points.z) if along is not None]
    if len(crop) > len(positions):
        raise InputError(f"crop: {file} has no {'xyz'[len(positions)]}. Leave that range out.")
    inside = within(crop, *positions)
    if not inside.any():
        raise empty_crop(file, [(along.min(), along.max()) for along in positions])
    return points.take(inside)


def empty_crop(file: str, ranges: Sequence[Sequence[float]]) -> InputError:
    """The error for a crop that misses a map with these ranges."""
    whole = ",".join(f"{low:g}:{high:g}" for low, high in ranges)
    return InputError(f"crop: no point of {file} is in it. Give a part of {whole}.")


def dummy_points(angles: Array, unit: str | None, choices: Choices) -> NDArray[np.bool_]:
    """Which points, of (point, angle), hold a mark for "not indexed", such as 4π or −999.

    A mark is one value of two turns or more, where all others are within one turn.
    """
    sizes = abs(np.nan_to_num(angles))
    if choices.wrap and choices.conventions.maps_in_2d:
        largest = sizes.max(initial=0)
        turn = TURN[unit or ("rad" if abs(largest - 4 * np.pi) < 5e-3 else "deg")]
        beyond = sizes > 1.001 * turn
        if largest > 1.999 * turn and np.ptp(angles[beyond]) < 5e-3 and not beyond.all():
            return np.asarray(beyond.any(axis=1))
    return np.zeros(len(angles), bool)


# Other phases with no more than this share of the points are taken for errors of indexing.
_STRAYS = 0.02


def is_indexed(angles: Any) -> Any:
    """For angles as (..., angle)."""
    return np.isfinite(angles).all(axis=-1)


def _without(points: Points, unwanted: Any) -> Points:
    return replace(points, angles=np.where(unwanted[:, None], np.nan, points.angles))


def confident(file: str, points: Points, least: float) -> tuple[Points, list[str]]:
    """The points with the doubtful ones unindexed, and what was done, in words."""
    if (confidence := points.confidence) is None:
        return points, []
    points = _without(points, confidence < 0)
    indexed = confidence[is_indexed(points.angles)]
    doubtful = int((indexed < least).sum())
    if not doubtful:
        return points, []
    if np.nanmax(indexed) == 0:  # some programs write no other value
        return points, ["its confidence is 0 throughout, and is ignored"]
    if doubtful == indexed.size:
        raise InputError(
            f"{file}: no point has a confidence of {least:g}, and the highest is "
            f"{indexed.max():g}. "
            "Lower --min-confidence."
        )
    said = f"{doubtful:,} point{'s' * (doubtful > 1)} of confidence under {least:g} left out"
    return _without(points, confidence < least), [said]


def of_one_phase(file: str, points: Points, wanted: str | None) -> tuple[Points, Phase | None]:
    """The points with those of other phases unindexed, and the phase, if the file has any."""
    indexed = is_indexed(points.angles)
    if not indexed.any():
        raise InputError(f"{file}: no point is indexed. Check the file.")
    if points.phases is None:
        if wanted is not None:
            raise InputError(f"{file}: it has no column of phases. Leave --phase out.")
        return points, None

    numbers, counts = np.unique(points.phases[indexed], return_counts=True)
    found = {float(n): points.declared.get(n, Phase(f"{n:g}", None)) for n in numbers}
    listed = ", ".join(
        f"{number:g}{'' if phase.name == f'{number:g}' else f' {phase.name}'}: {count:,} points"
        for (number, phase), count in zip(found.items(), counts[:8], strict=False)
    )
    if wanted is not None:
        named = [n for n, phase in found.items() if phase.name.lower() == wanted.strip().lower()]
        matches = [n for n in found if f"{n:g}" == wanted.strip()] or named
        if len(matches) != 1:
            raise InputError(
                f"{file}: {'several phases' if matches else 'no indexed points'} are of the phase "
                f"{wanted!r} ({listed}). Give --phase one of those numbers."
            )
        (number,) = matches
    elif (strays := counts.sum() - counts.max()) > _STRAYS * counts.sum():
        raise InputError(
            f"{file}: it holds several phases ({listed}), and the model has one. Pick one phase "
            "with --phase, by its number or name. The others are then inert in the phase field, "
            "and else count as unindexed."
        )
    else:
        number = float(numbers[counts.argmax()])
        if strays:
            warnings.warn(
                f"{file}: {strays:,} of {counts.sum():,} points are of another phase than "
                f"{found[number].name}, and hold no grain of their own.",
                stacklevel=2,
            )
    foreign = indexed & (points.phases != number)
    return replace(_without(points, points.phases != number), foreign=foreign), found[number]


def edax_points(
    values: Mapping[str, Array],
    declared: Mapping[float, Phase],
    source: str,
    choices: Choices,
    stated_shape: tuple[int, int] | None,
    length_unit: str = "um",
) -> Points:
    """`values` has x, y and the Euler angles, and perhaps ci and phase."""
    angles = np.column_stack([values[name] for name in EULER_ANGLES])
    angles[np.isclose(angles, 4 * np.pi, atol=1e-2).all(axis=1)] = np.nan
    numbers = values.get("phase", np.zeros(len(angles)))
    unindexed = ~(numbers >= 0) | (values.get("ci", 0.0) < 0)
    # Beside other phases, 0 is none unless the header declares it.
    if (numbers > 0).any() and (0 not in declared or not choices.conventions.confidence):
        unindexed |= numbers == 0
    angles[unindexed] = np.nan
    angles[dummy_points(angles, choices.orientation_unit, choices)] = np.nan
    if len(declared) == 1 and np.unique(numbers[~unindexed]).size == 1:  # it may be called 0 or 1
        numbers = np.full(numbers.size, next(iter(declared)))
    unit = choices.orientation_unit or ("deg" if (abs(angles) > 4 * np.pi).any() else "rad")
    return Points(
        values["x"],
        values["y"],
        np.radians(angles) if unit == "deg" else angles,
        choices.position_unit or length_unit,
        f"{source}, with Euler angles in {unit}",
        numbers,
        values.get("ci"),
        declared,
        stated_shape=stated_shape,
    )
