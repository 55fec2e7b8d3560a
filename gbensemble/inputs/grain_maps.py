"""A measured map that is cut into grains, as the start of the phase field."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gbensemble.arguments import Array
from gbensemble.crystal import rotations
from gbensemble.inputs import maps, scans
from gbensemble.inputs.points import Choices, Phase
from gbensemble.inputs.quantities import LENGTH_UNITS
from gbensemble.inputs.segmentation import Segmentation
from gbensemble.microstructure import regions

_ONLY_THE_ANGLE = (
    "a boundary's energy sees only its disorientation angle, and not its axis or plane"
)


@dataclass(frozen=True, eq=False)
class GrainMap(scans.Scan):
    """`theta` holds each point's grain: its mean θ or, with Euler angles, its id from 1."""

    euler: Array | None = None  # (id, angle)
    symmetry: str | None = None
    crystal: str = ""  # the phase's name and lattice, with tabs between them
    boundary_width: float | None = None  # in metres, if the file has a unit

    def _by_rows(self, x: Array, y: Array | None) -> Array:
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
    points, found = scans.on_lattice(file, points, choices.store_format)
    lattice = maps.require_grid(file, found)
    x, angles, layout = scans.as_map(file, points, lattice)
    facts = [layout, *([f"phase {chosen.name}"] if chosen else []), *doubts]
    facts += scans.gaps_in_words(file, angles, np.ones(len(angles), bool), lattice)

    # Cut it into grains. `between` gives the angle between any two orientations.
    has_euler, period = angles.shape[2] == 3, np.radians(wrap)
    scans.warn_of_unused(file, has_euler, wrap, symmetry)
    between: maps.Between = partial(scans.turn_between, period=period)
    symmetry = scans.symmetry_of(file, chosen and chosen.symmetry, symmetry) if has_euler else None
    if symmetry:
        between = partial(rotations.disorientations, symmetry=symmetry)
        facts.append(f"{symmetry} symmetry")
    shifts = maps.rows_at(points, lattice)[1]
    cutter = Segmentation(angles, lattice, shifts, between, segment_angle, min_points)
    ids, members, cutting = cutter.grains(file, across_gaps=choices.is_revised)

    means = _mean_orientations(angles, ids * members, symmetry, between, choices.is_revised)
    if points.x_along_a_star and choices.is_revised and (cell := _oblique_cell(chosen, symmetry)):
        means = rotations.with_x_along_a(means, np.radians(cell))
        facts.append("Euler angles turned from Oxford's X along a* to X along a")
    if symmetry and choices.is_revised:  # so that a rounding error under 0 is not nearly 360°
        means = (means + 1e-14) % (2 * np.pi)
    theta = ids.astype(float) if symmetry else means[ids - 1]

    in_widths, scale = scans.in_widths(file, x, points.unit, lattice.step, boundary_width)
    if boundary_width is None and points.unit:
        boundary_width = float(f"{lattice.step * float(LENGTH_UNITS[points.unit]):.9g}")
    parts = [", ".join(facts), cutting, points.reading, scale, *[_ONLY_THE_ANGLE] * has_euler]
    return GrainMap(
        in_widths,
        theta,
        "; ".join(parts),
        **maps.placing(points, lattice, in_widths[-1] / x[-1]),
        euler=means if symmetry else None,
        symmetry=symmetry,
        crystal=_crystal(chosen) if symmetry else "",
        boundary_width=boundary_width,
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
