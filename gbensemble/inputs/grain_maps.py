"""A measured map, cut into grains for the phase field."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

import numpy as np

from gbensemble.arguments import Array, ScanSource
from gbensemble.crystal import rotations
from gbensemble.crystal.orientations import Crystals
from gbensemble.errors import InputError
from gbensemble.grid import Grid
from gbensemble.inputs import maps, scans
from gbensemble.inputs.datasets import maps_in
from gbensemble.inputs.points import Choices, Phase
from gbensemble.inputs.quantities import LENGTH_UNITS
from gbensemble.inputs.segmentation import Cutting, Segmentation, inert_points
from gbensemble.microstructure import regions
from gbensemble.microstructure.grains import Microstructure

# A tile is empty if grains cover less than this share of what they do in the fullest one.
_EMPTY = 0.5
_FEW_GRAINS = 20  # in a tile. With fewer, its edges decide how they grow.


@dataclass(frozen=True, eq=False)
class GrainMap(scans.Scan):
    """`theta` holds each point's grain: its mean θ or, with Euler angles, its id from 1.

    An inert point has NaN or the id 0. Its first axis is for the maps of a Dataset's seeds.
    """

    crystals: Crystals | None = None
    tiles: tuple[int, ...] = ()  # how many along x, y and any z

    @property
    def sides(self) -> tuple[float, ...]:
        """The length, the height and any depth of one tile."""
        return tuple(
            side / parts for side, parts in zip_longest(super().sides, self.tiles, fillvalue=1)
        )

    @property
    def sample_origins(self) -> list[tuple[float, ...]]:
        origins = [tuple(np.add(self.origin, corner).tolist()) for _, corner in self._samples()]
        return origins if origins[1:] else []

    def microstructures(self, grid: Grid, corner: Any = (0, 0, 0)) -> tuple[Microstructure, ...]:
        """The grains of each map or tile, on a grid that begins at this x, y and z in it."""
        nodes = zip(reversed(grid.coordinates.values()), corner, strict=False)
        samples = self.sampled(*(along + first for along, first in nodes))
        if self.crystals is None:
            return tuple(Microstructure.of_regions(grid, theta) for theta in samples)
        return tuple(Microstructure(grid, ids.astype(np.int32), self.crystals) for ids in samples)

    def on_mesh(self, x: Array, y: Array | None = None) -> Array:
        """The first map or tile of a plane at these nodes."""
        return next(self.sampled(x, self.y if y is None else y))  # type: ignore[arg-type]

    def sampled(self, *nodes: Array) -> Iterator[Array]:
        """Each map or tile at this x, y and any z from its corner, by the nearest point."""
        for values, corner in self._samples():
            x, y, *z = (along + first for along, first in zip(nodes, corner, strict=True))
            yield self._at(values, y, x).T.copy() if self.turned else self._at(values, x, y, *z)

    def _samples(self) -> list[tuple[Array, Array]]:
        """Each one's map and its corner in that. The tiles are counted along x first."""
        places = np.ndindex(*(self.tiles + (1,) * (len(self.sides) - len(self.tiles)))[::-1])
        corners = [np.multiply(place[::-1], self.sides) for place in places]
        return [(values, corner) for values in self.theta for corner in corners]

    def _at(self, values: Array, x: Array, y: Array, z: Array | None = None) -> Array:
        assert self.y is not None
        rows = _nearest(self.y, y)
        columns = _nearest(self.x, x - np.broadcast_to(self.shifts, self.y.shape)[rows, None])
        slices = values if z is None or self.z is None else values[_nearest(self.z, z)]
        return np.asarray(slices[..., rows[:, None], columns])


def _nearest(places: Array, wanted: Array) -> Any:
    """A tie goes to the later place, however the positions were rounded."""
    return np.searchsorted(places[:-1] + 0.4999 * np.diff(places), wanted)


def read_grain_map(scan: ScanSource, choices: Choices, cutting: Cutting) -> GrainMap:
    """Read a map, or one for each seed of a Dataset, and cut it into grains and tiles."""
    first, *others = (_read_one(one, choices, cutting) for one in maps_in(scan))
    if others and cutting.tiles:
        raise InputError(f"tiles: {scan} has a map for each seed already. Leave the tiles out.")
    if others:
        return _joined([first, *others])
    return _in_tiles(scan.name, first, cutting.tiles) if cutting.tiles else first


def _read_one(scan: ScanSource, choices: Choices, cutting: Cutting) -> GrainMap:
    rows, is_revised = scans.read_rows(scan, choices), choices.conventions.revised_maps
    points, lattice = rows.points, maps.require_grid(rows.file, rows.lattice)
    inert, on_inert = _inert(rows, lattice, cutting)
    facts = (
        rows.facts + scans.gaps_in_words(rows, np.ones(len(rows.angles), bool), inert) + on_inert
    )
    symmetry, between = scans.crystal_of(rows)
    facts += [f"{symmetry} symmetry"] if symmetry else []

    cutter = Segmentation(rows, lattice, between, cutting, inert)
    given = points.grains
    ids, members, how = cutter.grains(is_revised) if given is None else cutter.as_given(given)
    means = _mean_orientations(rows.angles, ids * members, symmetry, between, is_revised)
    if points.x_along_a_star and is_revised and (cell := _oblique_cell(rows.phase, symmetry)):
        means = rotations.with_x_along_a(means, np.radians(cell))
        facts.append("Euler angles turned from Oxford's X along a* to X along a")
    if symmetry and is_revised:  # so that a rounding error under 0 is not nearly 360°
        means = (means + 1e-14) % (2 * np.pi)

    (x, scale), width = scans.in_widths(rows, lattice.step), choices.boundary_width
    if width is None and points.unit:
        width = float(f"{lattice.step * float(LENGTH_UNITS[points.unit]):.9g}")
    return GrainMap(
        x,
        (ids.astype(float) if symmetry else np.r_[np.nan, means][ids])[None],
        "; ".join([", ".join(facts), how, points.reading, scale]),
        **maps.placing(points, lattice, x[-1] / rows.x[-1]),
        settings={"symmetry": symmetry, "boundary_width": width},
        phase=rows.phase.name if rows.phase else "",
        crystals=Crystals(means, symmetry, _crystal(rows.phase)) if symmetry else None,
    )


def _inert(rows: scans.Rows, lattice: maps.Lattice, cutting: Cutting) -> tuple[Any, list[str]]:
    """Which points are inert, and how many, in words."""
    if not rows.choices.conventions.inert_nodes:
        return np.zeros(lattice.shape, bool), []
    foreign, gaps = inert_points(rows, lattice, cutting)
    kinds = {"as other phases": foreign, f"in gaps over {cutting.max_gap} steps across": gaps}
    said = [f"{100 * mask.mean():.3g} % inert {kind}" for kind, mask in kinds.items() if mask.any()]
    return foreign | gaps, said


def _joined(several: list[GrainMap]) -> GrainMap:
    """Maps of Euler angles on one grid. Each one's ids follow those of the one before."""
    first, ids = several[0], []
    euler: list[Array] = []
    assert first.crystals
    for one in several:
        assert one.crystals
        ids.append(np.where(one.theta > 0, one.theta + sum(len(each) for each in euler), 0))
        euler.append(one.crystals.values)
    return replace(
        first,
        theta=np.concatenate(ids),
        crystals=replace(first.crystals, values=np.concatenate(euler)),
        reading=f"{len(several)} maps, which are the seeds, and the first has {first.reading}",
    )


def _in_tiles(file: str, whole: GrainMap, tiles: tuple[int, ...]) -> GrainMap:
    if len(tiles) > len(whole.sides):
        raise InputError(f"tiles: {file} is a plane. Give two numbers, such as 2x5.")
    tiled = replace(whole, tiles=tiles)
    if min(tiled.sides) < 2:
        raise InputError(f"tiles: they would be under 2 widths across in {file}. Use fewer.")
    covered, grains = [], []
    for values in tiled.sampled(*(np.arange(0.5, side) for side in tiled.sides)):
        in_grains = values[values > 0] if tiled.crystals else values[~np.isnan(values)]
        covered.append(in_grains.size)
        grains.append(np.unique(in_grains).size)
    is_empty = np.less(covered, _EMPTY * max(covered))
    if (usual := np.mean(grains, where=~is_empty)) < _FEW_GRAINS:
        warnings.warn(
            f"{file}: a tile holds only {usual:.0f} grains on average, so its mirrored edges "
            "decide much of their growth. Use fewer --tiles.",
            stacklevel=2,
        )
    empty = np.flatnonzero(is_empty).tolist()
    said = f"cut into {len(covered)} tiles, which are the seeds, counted from 0 along x first"
    if empty:
        said += (
            f", and left out as empty: tile{'s' * (len(empty) > 1)} {', '.join(map(str, empty))}"
        )
    return replace(tiled, blank_rows=frozenset(empty), reading=f"{whole.reading}; {said}")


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
