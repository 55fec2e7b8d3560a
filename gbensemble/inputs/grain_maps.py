"""A measured map that is cut into grains, as the initial condition of the phase field."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gbensemble.arguments import Array
from gbensemble.crystal import rotations
from gbensemble.crystal.orientations import Crystals
from gbensemble.grid import Grid
from gbensemble.inputs import maps, scans
from gbensemble.inputs.points import Choices, Phase
from gbensemble.inputs.quantities import LENGTH_UNITS
from gbensemble.inputs.segmentation import Segmentation
from gbensemble.microstructure import regions
from gbensemble.microstructure.grains import Microstructure

_ONLY_THE_ANGLE = (
    "a boundary's energy sees only its disorientation angle, and not its axis or plane"
)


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
