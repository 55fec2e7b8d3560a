"""A map as the start of a plane, which needs one θ that holds in all its rows."""

import warnings
from typing import Any

import numpy as np

from gbensemble import formats
from gbensemble.errors import InputError
from gbensemble.inputs.maps import Lattice
from gbensemble.inputs.points import Points
from gbensemble.model import Array, regions
from gbensemble.model.crystal import SAME_GRAIN


def check(file: str, points: Points, lattice: Lattice | None) -> None:
    """Refuse points that give a plane no θ."""
    if points.angles.shape[1] > 1:
        raise InputError(
            f"{file}: it has Euler angles, and the paper's equation has one angle. Turns about "
            "different axes do not add up to 0 around a junction, so no θ gives all its "
            "misorientations. Grow it with --equation phase-field, or leave height out to run each "
            "row as a bar."
        )
    require_grid(file, lattice)


def require_grid(file: str, lattice: Lattice | None) -> Lattice:
    """Refuse points that are no map."""
    if lattice is None:
        raise InputError(
            f"{file}: a plane needs a map, and its points lie in no grid. Give columns x, y and "
            "one angle, name y with --y-column, or run a bar."
        )
    return lattice


def placing(points: Points, lattice: Lattice, widths_per_unit: float) -> dict[str, Any]:
    """The fields of a `Scan` that say where a whole map's points are."""
    y, shifts = rows_at(points, lattice) * widths_per_unit
    along_y: Any = points.y
    origin = [float(f"{along.min() * widths_per_unit:.12g}") for along in (points.x, along_y)]
    in_file = tuple(origin[::-1] if lattice.turned else origin)
    return {"y": y, "shifts": shifts, "turned": lattice.turned, "origin": in_file}


def rows_at(points: Points, lattice: Lattice) -> Array:
    """Each row's y from the first, and how far along x it begins, as on a hexagonal grid."""
    present, row_of = np.unique(lattice.rows, return_inverse=True)
    counts, rows = np.bincount(row_of), np.arange(present[-1] + 1)
    y: Any = points.y
    heights = np.interp(rows, present, np.bincount(row_of, y) / counts)
    shifts = np.zeros(rows.size)
    if lattice.hexagonal:
        measured = np.bincount(row_of, points.x - lattice.columns * lattice.step) / counts
        for parity in (0, 1):  # an absent row begins as the next but one does
            alike = present % 2 == parity
            shifts[parity::2] = np.interp(rows[parity::2], present[alike], measured[alike])
    return np.array([heights - heights.min(), shifts - shifts.min()])


def without_wraps(file: str, angles: Array, period: float, store_format: int) -> Array:
    """Orientations repeat and θ does not, so whole periods are added to keep neighbours close."""
    if not period:
        return angles
    if store_format < formats.MAPS_IN_2D:
        return angles if np.ptp(angles) > period else _cut_in_widest_gap(angles, period)

    theta = np.unwrap(np.unwrap(angles, period=period, axis=1), period=period, axis=0)
    if _long_steps(theta, period):  # no θ takes the short way across every boundary
        levels = _grain_means(angles, period)
        levels = _cut_in_widest_gap(levels, period)
        theta = angles + period * np.rint((levels - angles) / period)
    if long := _long_steps(theta, period):
        warnings.warn(
            f"{file}: {long:,} pairs of neighbouring points differ by over half of --wrap. A plane "
            "has one θ, so those boundaries go the long way round.",
            stacklevel=2,
        )
    return theta


def _long_steps(theta: Array, period: float) -> int:
    return sum(int((abs(np.diff(theta, axis=axis)) > period * 0.500001).sum()) for axis in (0, 1))


def _cut_in_widest_gap(angles: Array, period: float) -> Array:
    """For angles within one period: those below the widest gap on their circle go on top."""
    known = np.unique(angles)
    first_after_cut = known[np.diff(known, prepend=known[-1] - period).argmax()]
    return np.where(angles < first_after_cut, angles + period, angles)


def _grain_means(angles: Array, period: float) -> Array:
    """At each point its grain's mean orientation, so that the cut goes through no grain."""
    one, other = regions.neighbour_pairs(angles.shape, periodic=False)
    on_circle = np.exp(2j * np.pi / period * angles.ravel())
    turns = abs(np.angle(on_circle[one] / on_circle[other])) * period / (2 * np.pi)
    same = turns < SAME_GRAIN
    grain = regions.components(one[same], other[same], angles.size)
    totals = np.bincount(grain, on_circle.real) + 1j * np.bincount(grain, on_circle.imag)
    return np.asarray((np.angle(totals) * period / (2 * np.pi))[grain].reshape(angles.shape))
