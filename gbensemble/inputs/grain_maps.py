"""A measured map, cut into grains for the phase field."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gbensemble.arguments import Array
from gbensemble.crystal import rotations
from gbensemble.crystal.orientations import Crystals
from gbensemble.errors import InputError
from gbensemble.grid import Grid
from gbensemble.inputs import maps, scans
from gbensemble.inputs.points import Choices, Phase, is_indexed
from gbensemble.inputs.quantities import LENGTH_UNITS
from gbensemble.microstructure import regions
from gbensemble.microstructure.grains import Microstructure

_ONLY_THE_ANGLE = (
    "a boundary's energy sees only its disorientation angle, and not its axis or plane"
)


# A map of one angle in which this share of the neighbours are just alike has been cut already.
_CUT_ALREADY = 0.5


class Segmentation:
    """For angles as (row, point, angle). Within it, points are numbered row after row."""

    def __init__(
        self,
        angles: Array,
        lattice: maps.Lattice,
        shifts: Array,
        between: maps.Between,
        segment_angle: float,
        min_points: int,
    ) -> None:
        self.shape, self.lattice, self.between = angles.shape[:2], lattice, between
        self.angles = angles.reshape(-1, angles.shape[2])
        self.segment_angle, self.min_points = segment_angle, min_points
        self.pairs = _neighbours(self.shape, shifts if lattice.hexagonal else None)
        self.indexed = is_indexed(self.angles)

        one, other = self.pairs[:, self.indexed[self.pairs].all(axis=0)]
        alike = np.count_nonzero(self.angles[one, 0] == self.angles[other, 0])
        self.is_cut_already = angles.shape[2] == 1 and alike >= _CUT_ALREADY * one.size

    def grains(self, file: str, across_gaps: bool) -> tuple[Any, Any, str]:
        """Each point's grain from 1, whether it was measured as part of it, and what was done.

        A grain reaches `across_gaps` of unindexed points and specks, but not in an older store.
        """
        region = self._regions(self.indexed, across_gaps)
        sizes = np.bincount(region, self.indexed)
        specks = sizes[(sizes > 0) & (sizes < self.min_points)]
        members = self.indexed & (sizes[region] >= self.min_points)
        if not members.any():
            raise InputError(
                f"{file}: no {self.min_points} neighbouring points are alike, so it has no grain. "
                "Check the unit of its angles, or change --segment-angle or --min-points."
            )
        if across_gaps and specks.size:
            region = self._regions(members, across_gaps)

        kept = np.bincount(region, members) > 0
        ids = (np.cumsum(kept) * kept)[region]
        ids = self._spread(ids) if across_gaps else ids[self._nearest(members)]
        said = self._in_words(int(kept.sum()), specks)
        return ids.reshape(self.shape), members.reshape(self.shape), said

    def _nearest(self, known: Any) -> Any:
        """For each point, the nearest of the known ones."""
        numbers = np.where(known, np.arange(known.size), np.nan).reshape(*self.shape, 1)
        return maps.filled(numbers, self.lattice).ravel().astype(np.intp)

    def _regions(self, known: Any, across_gaps: bool) -> Any:
        """Each point's region of like neighbours. A gap is like the nearest known point."""
        pairs = self.pairs if across_gaps else self.pairs[:, known[self.pairs].all(axis=0)]
        one, other = self._nearest(known)[pairs]
        apart = abs(self.between(self.angles[one], self.angles[other]))
        joined = apart == 0 if self.is_cut_already else apart < np.radians(self.segment_angle)
        return regions.components(pairs[0, joined], pairs[1, joined], known.size)

    def _spread(self, ids: Any) -> Any:
        """Each point without a grain gets that of a neighbour, so that grains stay in one piece."""
        pairs = self.pairs[:, (ids[self.pairs] == 0).any(axis=0)]
        takers, givers = np.hstack([pairs, pairs[::-1]])
        while (open_pairs := (ids[takers] == 0) & (ids[givers] > 0)).any():
            ids[takers[open_pairs]] = ids[givers[open_pairs]]
        return ids

    def _in_words(self, grains: int, specks: Any) -> str:
        how = f"cut at {self.segment_angle:g}° into"
        if self.is_cut_already:
            how = "its regions of one angle are"
        said = f"{how} {grains:,} grain{'s' * (grains > 1)}"
        if specks.size:
            said += (
                f", and {specks.size:,} speck{'s' * (specks.size > 1)} of under {self.min_points} "
                f"points ({specks.sum():,.0f} in all) went to the nearest grain"
            )
        return said


def _neighbours(shape: tuple[int, ...], shifts: Array | None) -> Any:
    """Each two points that touch, as (2, pair). A hexagonal grid's rows begin at `shifts`."""
    one, other = regions.neighbour_pairs(shape, periodic=False)
    if shifts is not None:  # a point also touches the next or the last one of the row after it
        places = np.arange(shape[0] * shape[1]).reshape(shape)
        to_the_next = (np.diff(shifts) < 0)[:, None]
        one = np.append(one, np.where(to_the_next, places[:-1, :-1], places[:-1, 1:]))
        other = np.append(other, np.where(to_the_next, places[1:, 1:], places[1:, :-1]))
    return np.array([one, other])


@dataclass(frozen=True, eq=False)
class GrainMap(scans.Scan):
    """`theta` holds each point's grain: its mean θ or, with Euler angles, its id from 1."""

    crystals: Crystals | None = None

    def microstructure(self, grid: Grid) -> Microstructure:
        """Its grains on this grid."""
        at_nodes = self.on_mesh(**grid.coordinates)
        if self.crystals is None:
            return Microstructure.of_regions(grid, at_nodes)
        return Microstructure(grid, at_nodes.astype(np.int32), self.crystals)

    def _by_rows(self, x: Array, y: Array | None) -> Array:
        """Each node is like the nearest point in the nearest row."""
        assert y is not None
        assert self.y is not None
        columns = _nearest(self.x, x - np.reshape(self.shifts, (-1, 1)))
        return np.asarray(np.take_along_axis(self.theta, columns, axis=1)[_nearest(self.y, y)])


def _nearest(places: Array, wanted: Array) -> Any:
    """A tie goes to the later place, however the positions were rounded."""
    return np.searchsorted(places[:-1] + 0.4999 * np.diff(places), wanted)


def read_grain_map(path: Path, choices: Choices, segment_angle: float, min_points: int) -> GrainMap:
    """Read a map, and cut it into grains by the settings of those names."""
    rows, is_revised = scans.read_rows(path, choices), choices.conventions.revised_maps
    points, lattice = rows.points, maps.require_grid(rows.file, rows.lattice)
    facts = rows.facts + scans.gaps_in_words(rows, np.ones(len(rows.angles), bool))
    symmetry, between = scans.crystal_of(rows)
    facts += [f"{symmetry} symmetry"] if symmetry else []

    shifts = maps.rows_at(points, lattice)[1]
    cutter = Segmentation(rows.angles, lattice, shifts, between, segment_angle, min_points)
    ids, members, cutting = cutter.grains(rows.file, across_gaps=is_revised)
    means = _mean_orientations(rows.angles, ids * members, symmetry, between, is_revised)
    if points.x_along_a_star and is_revised and (cell := _oblique_cell(rows.phase, symmetry)):
        means = rotations.with_x_along_a(means, np.radians(cell))
        facts.append("Euler angles turned from Oxford's X along a* to X along a")
    if symmetry and is_revised:  # so that a rounding error under 0 is not nearly 360°
        means = (means + 1e-14) % (2 * np.pi)

    (x, scale), width = scans.in_widths(rows, lattice.step), choices.boundary_width
    if width is None and points.unit:
        width = float(f"{lattice.step * float(LENGTH_UNITS[points.unit]):.9g}")
    parts = [", ".join(facts), cutting, points.reading, scale, *[_ONLY_THE_ANGLE] * bool(symmetry)]
    return GrainMap(
        x,
        ids.astype(float) if symmetry else means[ids - 1],
        "; ".join(parts),
        **maps.placing(points, lattice, x[-1] / rows.x[-1]),
        settings={"symmetry": symmetry, "boundary_width": width},
        crystals=Crystals(means, symmetry, _crystal(rows.phase)) if symmetry else None,
    )


def _oblique_cell(phase: Phase | None, symmetry: str | None) -> tuple[float, ...]:
    """The angles of the unit cell in degrees, if a and a* differ in it."""
    if symmetry in ("hexagonal", "6/m", "-3"):
        return 90, 90, 120
    cell = phase.lattice[3:] if phase and symmetry in ("monoclinic", "triclinic") else ()
    return cell if len(cell) == 3 and 2 * max(cell) < sum(cell) < 360 else ()


def _mean_orientations(
    angles: Array, ids: Any, symmetry: str | None, between: maps.Between, from_centre: bool
) -> Array:
    """The mean orientation of each id from 1, over the points that have it.

    Among equivalent orientations, each point takes the one that is nearest a guess. In a bent
    grain that guess must be central. An older store took the grain's first point.
    """
    places, grains, measured = np.argwhere(ids), ids[ids > 0] - 1, angles[ids > 0]
    order = np.arange(grains.size)
    if from_centre:
        centres = np.column_stack([regions.means(grains + 1, along) for along in places.T])
        order = np.argsort(((places - centres[grains]) ** 2).sum(axis=1), kind="stable")
    means = measured[order[np.unique(grains[order], return_index=True)[1]]]
    for _ in range(2 if from_centre else 1):
        if symmetry:
            means = rotations.mean_orientations(measured, grains, symmetry, means)
        else:
            means = means + regions.means(grains + 1, between(means[grains], measured))[:, None]
    return np.asarray(means if symmetry else means[:, 0])


def _crystal(phase: Phase | None) -> str:
    name, _, lattice = phase or Phase("unnamed", None)
    return "\t".join([" ".join(name.split()), *(f"{number:g}" for number in lattice)])
