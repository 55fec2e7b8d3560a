"""A measured map that is cut into grains, as the start of the phase field."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gbensemble.errors import InputError
from gbensemble.formats import FORMAT_VERSION
from gbensemble.inputs import maps, scans, whole_maps
from gbensemble.inputs.choices import Choices
from gbensemble.inputs.indexed_points import is_indexed
from gbensemble.inputs.points import Phase
from gbensemble.inputs.quantities import LENGTH_UNITS
from gbensemble.model import Array, crystal, regions

_ONLY_THE_ANGLE = (
    "a boundary's energy sees only its disorientation angle, and not its axis or plane"
)
# A map of one angle in which this share of the neighbours are just alike has been cut already.
_CUT_ALREADY = 0.5


@dataclass(frozen=True, eq=False)
class GrainMap(scans.Scan):
    """`theta` holds each point's grain: its mean θ or, with Euler angles, its id from 1."""

    euler: Array | None = None  # (id, angle)
    symmetry: str | None = None
    crystal: str = ""  # the phase's name and lattice, with tabs between them
    boundary_width: float | None = None  # in metres, if the file has a unit

    def on_mesh(self, x: Array, y: Array | None = None) -> Array:
        """Each node is like the nearest point in the nearest row."""
        assert y is not None
        assert self.y is not None
        columns = _nearest(self.x, x - np.reshape(self.shifts, (-1, 1)))
        return np.asarray(np.take_along_axis(self.theta, columns, axis=1)[_nearest(self.y, y)])


def _nearest(places: Array, wanted: Array) -> Any:
    """A tie goes to the later place, however the positions were rounded."""
    return np.searchsorted(places[:-1] + 0.4999 * np.diff(places), wanted)


def read_grain_map(
    path: Path,
    *,
    segment_angle: float,
    min_points: int,
    boundary_width: float | None,
    wrap: float,
    symmetry: str | None,
    phase: str | None,
    min_confidence: float,
    **columns: Any,
) -> GrainMap:
    """The arguments are the settings of those names. `columns` are fields of `Choices`."""
    file, choices = path.name, Choices(**columns, is_map=True, angles_repeat=wrap > 0)
    points, chosen, doubts = scans.counted_points(path, choices, min_confidence, phase)
    lattice = whole_maps.require_grid(file, scans.lattice_if_map(file, points, FORMAT_VERSION))
    x, angles, layout = scans.as_map(file, points, lattice)
    y, shifts = whole_maps.rows_at(points, lattice)
    facts = [layout, *([f"phase {chosen.name}"] if chosen else []), *doubts]
    facts += scans.gaps_in_words(file, angles, np.ones(len(angles), bool), lattice)

    # Cut it into grains. `between` gives the angle between any two orientations.
    has_euler, period = angles.shape[2] == 3, np.radians(wrap)
    scans.warn_of_unused(file, has_euler, wrap, symmetry)
    between: maps.Between = partial(scans.turn_between, period=period)
    symmetry = scans.symmetry_of(file, chosen and chosen.symmetry, symmetry) if has_euler else None
    if symmetry:
        between = partial(crystal.disorientations, symmetry=symmetry)
        facts.append(f"{symmetry} symmetry")
    pairs = _neighbours(angles, shifts if lattice.hexagonal else None)
    ids, cutting = _segmented(file, angles, pairs, between, segment_angle, min_points)

    # Give each grain its mean orientation, and each other point the nearest grain.
    means = _mean_orientations(angles[ids > 0], ids[ids > 0] - 1, symmetry, between)
    filled = maps.filled(np.where(ids > 0, ids, np.nan)[..., None], lattice)[..., 0]
    theta = filled if symmetry else means[filled.astype(int) - 1]

    in_widths, scale = scans.in_widths(file, x, points.unit, lattice.step, boundary_width)
    if boundary_width is None and points.unit:
        boundary_width = float(f"{lattice.step * float(LENGTH_UNITS[points.unit]):.9g}")
    parts = [", ".join(facts), cutting, points.reading, scale, *[_ONLY_THE_ANGLE] * has_euler]
    factor = in_widths[-1] / x[-1]
    return GrainMap(
        in_widths,
        theta,
        "; ".join(parts),
        y=y * factor,
        shifts=shifts * factor,
        euler=means if symmetry else None,
        symmetry=symmetry,
        crystal=_crystal(chosen) if symmetry else "",
        boundary_width=boundary_width,
    )


def _neighbours(angles: Array, shifts: Array | None) -> tuple[Any, Any]:
    """Each two indexed points that touch. On a hexagonal grid, rows begin at these `shifts`."""
    shape = angles.shape[:2]
    one, other = regions.neighbour_pairs(shape, periodic=False)
    if shifts is not None:  # a point also touches the next or the last one of the row after it
        places = np.arange(shape[0] * shape[1]).reshape(shape)
        to_the_next = (np.diff(shifts) < 0)[:, None]
        one = np.append(one, np.where(to_the_next, places[:-1, :-1], places[:-1, 1:]))
        other = np.append(other, np.where(to_the_next, places[1:, 1:], places[1:, :-1]))
    indexed = is_indexed(angles).ravel()
    both = indexed[one] & indexed[other]
    return one[both], other[both]


def _segmented(
    file: str,
    angles: Array,
    pairs: tuple[Any, Any],
    between: maps.Between,
    segment_angle: float,
    min_points: int,
) -> tuple[Any, str]:
    """Each point's grain from 1, or 0 if it is unindexed or in a speck. And what was done."""
    (one, other), points = pairs, angles.reshape(-1, angles.shape[2])
    apart = abs(between(points[one], points[other]))
    joined, how = apart < np.radians(segment_angle), f"cut at {segment_angle:g}° into"
    if angles.shape[2] == 1 and np.count_nonzero(apart == 0) >= _CUT_ALREADY * apart.size:
        joined, how = apart == 0, "its regions of one angle are"
    region = regions.components(one[joined], other[joined], len(points))
    sizes = np.bincount(region, is_indexed(points))
    kept, specks = sizes >= min_points, sizes[(sizes > 0) & (sizes < min_points)]
    if not kept.any():
        raise InputError(
            f"{file}: no {min_points} neighbouring points are alike, so it has no grain. Check the "
            "unit of its angles, or change --segment-angle or --min-points."
        )
    said = f"{how} {kept.sum():,} grain{'s' * int(kept.sum() > 1)}"
    if specks.size:
        said += (
            f", and {specks.size:,} speck{'s' * (specks.size > 1)} of under {min_points} points "
            f"({specks.sum():,.0f} in all) went to the nearest grain"
        )
    return (np.cumsum(kept) * kept)[region].reshape(angles.shape[:2]), said


def _mean_orientations(
    angles: Array, grains: Any, symmetry: str | None, between: maps.Between
) -> Array:
    if symmetry:
        return crystal.mean_orientations(angles, grains, symmetry)
    marks = angles[np.unique(grains, return_index=True)[1]]
    return np.asarray(marks[:, 0] + regions.means(grains + 1, between(marks[grains], angles)))


def _crystal(phase: Phase | None) -> str:
    name, _, lattice = phase or Phase("unnamed", None)
    return "\t".join([" ".join(name.split()), *(f"{number:g}" for number in lattice)])
