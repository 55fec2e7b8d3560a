"""Measured starts: a line scan of orientation, or an EBSD map with a start for each row."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gbensemble.errors import InputError
from gbensemble.inputs import maps
from gbensemble.inputs.ebsd import read_ebsd
from gbensemble.inputs.points import Choices, Points, read_points
from gbensemble.inputs.quantities import LENGTH_UNITS
from gbensemble.model import Array
from gbensemble.model.crystal import SYMMETRIES, disorientations
from gbensemble.model.grains import GRAIN_SLOPE


class Scan(NamedTuple):
    x: Array  # in boundary widths, from 0
    theta: Array  # in radians, unwrapped: (point), or (row, point) for a map
    reading: str
    sharp: bool = False  # whether a large jump between distant points is a boundary
    rows_in_block: int = 1

    def on_mesh(self, nodes: Array) -> Array:
        """θ at these nodes, for each row."""
        rows = [np.interp(nodes, *self._corners(theta)) for theta in np.atleast_2d(self.theta)]
        return np.reshape(rows, (*self.theta.shape[:-1], nodes.size))

    def _corners(self, theta: Array) -> tuple[Array, Array]:
        """The points, and the ends of a boundary one width wide halfway across each jump."""
        jumps = np.flatnonzero(
            self.sharp & (abs(np.diff(theta)) > GRAIN_SLOPE) & (np.diff(self.x) > 1 + 1e-9)
        )
        middles, places = (self.x[jumps] + self.x[jumps + 1]) / 2, np.repeat(jumps + 1, 2)
        ends, levels = np.c_[middles - 0.5, middles + 0.5], np.c_[theta[jumps], theta[jumps + 1]]
        return np.insert(self.x, places, ends.ravel()), np.insert(theta, places, levels.ravel())


def read_scan(
    path: Path,
    position_column: str | None = None,
    orientation_column: str | None = None,
    position_unit: str | None = None,
    orientation_unit: str | None = None,
    boundary_width: float | None = None,
    wrap: float = 360.0,
    symmetry: str | None = None,
) -> Scan:
    """`boundary_width` is in metres. Without it, a width is one step between Euler angles or in a
    map, and one unit of position in other scans.
    """
    choices = Choices(position_column, orientation_column, position_unit, orientation_unit)
    points = read_ebsd(path, choices) or read_points(path, choices)
    if not np.isfinite(points.angles).all(axis=1).any():
        raise InputError(f"{path.name}: no point is indexed. Check the file.")
    lattice = None if points.y is None else maps.lattice_of(points.x, points.y)
    x, angles, layout = (
        _as_map(path.name, points, lattice) if lattice else _as_line(path.name, points)
    )
    euler = angles.shape[2] == 3
    facts = [layout, *([f"phase {points.phase}"] if points.phase else [])]
    if unindexed := _unindexed(angles, lattice):
        facts.append(f"{unindexed:,} unindexed, given a neighbour's orientation")
    angles = maps.filled(angles)

    between: maps.Between = partial(_turn, period=np.radians(wrap))
    if euler:
        symmetry = _symmetry(path.name, points.symmetry, symmetry)
        between = partial(disorientations, symmetry=symmetry)
        steps = between(angles[:, :-1].reshape(-1, 3), angles[:, 1:].reshape(-1, 3))
        theta = np.cumsum(np.c_[np.zeros(len(angles)), steps.reshape(len(angles), -1)], axis=1)
        facts.append(f"{symmetry} symmetry")
    else:
        theta = np.unwrap(angles[..., 0], period=np.radians(wrap)) if wrap else angles[..., 0]
    if (euler and wrap != 360) or (symmetry and not euler):
        unused, other = ("wrap", "symmetry") if euler else ("symmetry", "wrap")
        warnings.warn(
            f"{path.name}: --{unused} has no effect on its angles. --{other} has.", stacklevel=2
        )

    step = float(np.median(np.diff(x))) if euler or lattice else None
    x, scale = _in_widths(path.name, x, points.unit, step, boundary_width)
    reading = f"{', '.join(facts)}; {points.reading}; {scale}"
    if lattice:
        return Scan(
            x, theta, reading, boundary_width is not None, maps.rows_in_block(angles, between)
        )
    return Scan(x, theta[0], reading, boundary_width is not None)


def _turn(first: Array, second: Array, period: float) -> Array:
    turn = (second - first)[:, 0]
    return np.asarray(turn - period * np.rint(turn / period) if period else turn)


def _unindexed(angles: Array, lattice: maps.Lattice | None) -> int:
    """Every other row of a hexagonal grid is one point short, and that is no gap."""
    missing: Any = ~np.isfinite(angles).all(axis=2)
    if lattice and lattice.hexagonal:
        for rows in (slice(0, None, 2), slice(1, None, 2)):
            missing[rows, -1] &= not missing[rows, -1].all()
    return int(missing.sum())


def _as_map(file: str, points: Points, lattice: maps.Lattice) -> tuple[Array, Array, str]:
    """The positions along a row, the angles as (row, point, angle), and the layout in words."""
    rows, columns = int(lattice.rows.max()) + 1, int(lattice.columns.max()) + 1
    angles = np.full((rows, columns, points.angles.shape[1]), np.nan)
    angles[lattice.rows, lattice.columns] = points.angles
    lost = np.nan_to_num(angles[lattice.rows, lattice.columns]) != np.nan_to_num(points.angles)
    if lost.any():
        raise InputError(
            f"{file}: the point at x = {points.x[lost.any(axis=1)][0]:g} in row "
            f"{lattice.rows[lost.any(axis=1)][0]} has two orientations. Export one map or slice."
        )
    grid = "hexagonal" if lattice.hexagonal else "square"
    step = f"{lattice.step:.4g} {points.unit or ''}".strip()
    layout = f"{points.x.size:,} points in {rows:,} rows of a {grid} grid, step {step}"
    return np.arange(columns, dtype=float) * lattice.step, angles, layout


def _as_line(file: str, points: Points) -> tuple[Array, Array, str]:
    """As `_as_map`, with one row."""
    x = points.x if points.y is None else maps.distances_along(points.x, points.y)
    if x is None:
        raise InputError(
            f"{file}: its points are scattered, and lie neither on a line nor in the rows of a "
            "grid. Export a line scan, or a map on a square or hexagonal grid."
        )
    order = np.argsort(x, kind="stable")
    x, angles = x[order], points.angles[order]
    repeat, known = np.diff(x, prepend=-np.inf) == 0, np.nan_to_num(angles)
    if (clashes := np.flatnonzero(repeat & (known != np.roll(known, 1, axis=0)).any(axis=1))).size:
        if points.lines is None:
            raise InputError(
                f"{file}: the position {x[clashes[0]]:g} has two orientations. Keep one."
            )
        line, other = points.lines[order][[clashes[0], clashes[0] - 1]]
        raise InputError(
            f"{file}, line {line}: this position has another orientation on line {other}. "
            "Keep one, or for a map give a column y."
        )
    if (~repeat).sum() < 2:
        raise InputError(f"{file}: all its points are at one position. Check the columns.")
    return x[~repeat], angles[None, ~repeat], f"{(~repeat).sum():,} points on a line"


def _symmetry(file: str, stated: str | None, given: str | None) -> str:
    if stated in SYMMETRIES:
        if given and given != stated:
            warnings.warn(
                f"{file}: it says {stated}, so --symmetry {given} is not used.", stacklevel=2
            )
        return str(stated)
    if given is None:
        cause = f"its symmetry, {stated}, is not supported" if stated else "it names no symmetry"
        raise InputError(
            f"{file}: {cause}, and Euler angles need one. Give --symmetry: {', '.join(SYMMETRIES)}."
        )
    return given


def _in_widths(
    file: str, x: Array, unit: str | None, step: float | None, boundary_width: float | None
) -> tuple[Array, str]:
    """The positions in boundary widths from the first, and that scale in words."""
    if boundary_width is None:
        one = "one step" if step else f"1 {unit or 'unit'}"
        scaled = np.round((x - x[0]) / step, 9) if step else x - x[0]
        return scaled, f"{one} taken as one boundary width (--boundary-width changes that)"
    if unit is None:
        raise InputError(f"{file}: the positions have no unit. Give --position-unit.")
    x = x * (float(LENGTH_UNITS[unit]) / boundary_width)
    return x - x[0], f"in {unit}, with boundaries {boundary_width:g} m wide"
