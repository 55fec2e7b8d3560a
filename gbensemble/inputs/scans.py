"""Measured starts: a line scan of orientation, or an EBSD map, row by row or whole."""

import warnings
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gbensemble import formats, limits
from gbensemble.arguments import Array
from gbensemble.crystal.rotations import (
    SYMMETRIES,
    disorientations,
    share_about_one_axis,
    theta_along_rows,
)
from gbensemble.equations.orientation_field.grain_rule import GRAIN_SLOPE
from gbensemble.errors import InputError
from gbensemble.inputs import maps
from gbensemble.inputs.ebsd import read_ebsd
from gbensemble.inputs.map_tables import read_points
from gbensemble.inputs.points import Choices, Phase, Points, confident, is_indexed, of_one_phase
from gbensemble.inputs.quantities import LENGTH_UNITS
from gbensemble.inputs.text import unpacked

MIN_CONFIDENCE = 0.1
# Points on a line can lie in the rows of a grid too, as a staircase. They fill less than this.
_STAIRCASE = 0.55
_SPARSEST = 0.02
# With less than this share of the misorientation about one axis, one angle describes a map poorly.
_ONE_AXIS = 2 / 3


@dataclass(frozen=True, eq=False)
class Scan:
    x: Array  # in boundary widths, from 0
    theta: Array  # in radians, unwrapped: (point), or (row, point) for a map
    reading: str
    sharp: bool = False  # whether a large jump between distant points is a boundary
    rows_in_block: int = 1
    blank_rows: frozenset[int] = frozenset()  # those with no indexed point, which are not run
    y: Array | None = None  # of the rows, if the map is one start
    shifts: Array | float = 0.0  # then, how far along x each row begins
    sharp_in_y: bool = False
    turned: bool = False  # then a whole map's rows run along the file's y, and so does `x` here
    origin: tuple[float, ...] = ()  # a whole map's first x and y in the file, in boundary widths
    warnings: tuple[str, ...] = ()  # those that reading it gave

    @property
    def sides(self) -> tuple[float, ...]:
        """The length and, for a whole map, the height."""
        sides = [float(along[-1]) for along in (self.x, self.y) if along is not None]
        return tuple(sides[::-1] if self.turned else sides)

    def on_mesh(self, x: Array, y: Array | None = None) -> Array:
        """θ at these nodes: for each row, or with `y` between the rows too."""
        if self.turned and y is not None:
            return self._by_rows(y, x).T.copy()
        return self._by_rows(x, y)

    def _by_rows(self, x: Array, y: Array | None) -> Array:
        measured = np.atleast_2d(self.theta)
        shifted = zip(measured, np.broadcast_to(self.shifts, len(measured)), strict=True)
        rows = np.array([np.interp(x - shift, *self._corners(theta)) for theta, shift in shifted])
        if y is None or self.y is None:
            return rows.reshape(*self.theta.shape[:-1], x.size)
        return Scan(self.y, rows.T, "", self.sharp_in_y).on_mesh(y).T.copy()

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
    *,
    boundary_width: float | None = None,
    wrap: float = 360.0,
    symmetry: str | None = None,
    phase: str | None = None,
    min_confidence: float = MIN_CONFIDENCE,
    store_format: int = formats.FORMAT_VERSION,
    whole: bool = False,
    **columns: Any,
) -> Scan:
    """Read a file as a store of this format does. `whole` takes a map whole, for a plane.

    `boundary_width` is in metres. Without it, a width is one step between Euler angles or in a
    map, and one unit of position in other scans. `columns` are fields of `Choices`.
    """
    file, in_2d = path.name, store_format >= formats.MAPS_IN_2D
    choices = Choices(**columns, is_map=whole, angles_repeat=wrap > 0, store_format=store_format)
    points, chosen, doubts = counted_points(path, choices, min_confidence, phase)

    # Arrange the points in rows, and fill the gaps. `facts` tells the user what was done.
    points, lattice = on_lattice(file, points, store_format)
    if whole:
        maps.check(file, points, lattice)
    x, angles, layout = as_map(file, points, lattice) if lattice else _as_line(file, points)
    keeps_blank_rows = whole or store_format < formats.CONFIDENCE
    measured = is_indexed(angles).any(axis=1) | keeps_blank_rows
    facts = [layout, *([f"phase {chosen.name}"] if chosen else []), *doubts]
    facts += gaps_in_words(file, angles, measured, lattice)
    angles = maps.filled(angles, lattice) if lattice and in_2d else maps.filled_along_rows(angles)

    # Turn the orientations into θ. `between` gives the angle between any two of them.
    euler, period = angles.shape[2] == 3, np.radians(wrap)
    warn_of_unused(file, euler, wrap, symmetry)
    between: maps.Between = partial(turn_between, period=period)
    if euler:
        symmetry = symmetry_of(file, chosen.symmetry if chosen else None, symmetry)
        between = partial(disorientations, symmetry=symmetry)
        theta, on_axes = _from_euler_angles(file, angles, measured, symmetry, store_format)
        facts += [f"{symmetry} symmetry", *on_axes]
    elif whole:
        theta = maps.without_wraps(file, angles[..., 0], period, store_format)
    else:
        theta = np.unwrap(angles[..., 0], period=period) if wrap else angles[..., 0]

    # Turn the positions into boundary widths.
    step = float(np.median(np.diff(x))) if euler or lattice else None
    length = float(np.ptp(x))
    x, scale = in_widths(file, x, points.unit, step, boundary_width)
    reading = f"{', '.join(facts)}; {points.reading}; {scale}"
    sharp = boundary_width is not None or (euler and in_2d)

    if not lattice:  # a line scan
        if not sharp:
            _warn_of_spread_jumps(file, x, theta[0])
        return Scan(x, theta[0], reading, sharp)
    if whole:  # a plane
        placing = maps.placing(points, lattice, x[-1] / length)
        return Scan(x, theta, reading, sharp, sharp_in_y=sharp or in_2d, **placing)
    blank = frozenset(np.flatnonzero(~measured).tolist())
    return Scan(x, theta, reading, sharp, maps.rows_in_block(angles[measured], between), blank)


def counted_points(
    path: Path, choices: Choices, min_confidence: float, phase: str | None
) -> tuple[Points, Phase | None, list[str]]:
    """The points, with NaN for those that do not count. And their phase, and what was left out."""
    with unpacked(path) as plain:
        points = read_ebsd(plain, choices) or read_points(plain, choices)
    if points.confidence is None and min_confidence not in (0, MIN_CONFIDENCE):
        warnings.warn(
            f"{path.name}: it has no confidence, so --min-confidence is unused.", stacklevel=2
        )
    points, doubts = confident(path.name, points, min_confidence)
    return *of_one_phase(path.name, points, phase), doubts


def warn_of_unused(file: str, euler: bool, wrap: float, symmetry: str | None) -> None:
    if (euler and wrap != 360) or (symmetry and not euler):
        unused, other = ("wrap", "symmetry") if euler else ("symmetry", "wrap")
        warnings.warn(
            f"{file}: --{unused} has no effect on its angles. --{other} has.", stacklevel=2
        )


def _warn_of_spread_jumps(file: str, x: Array, theta: Array) -> None:
    jumps = abs(np.diff(theta))
    if lost := int(((jumps > GRAIN_SLOPE) & (jumps <= GRAIN_SLOPE * np.diff(x))).sum()):
        warnings.warn(
            f"{file}: in {lost:,} place{'s' * (lost > 1)} θ jumps by over 10° between points so "
            "far apart that it makes no boundary. With --boundary-width, each such jump is one.",
            stacklevel=2,
        )


def _from_euler_angles(
    file: str, angles: Array, measured: Any, symmetry: str, store_format: int
) -> tuple[Array, list[str]]:
    """θ as (row, point), and how well one angle describes the boundaries, in words."""
    if store_format < formats.CONFIDENCE:
        return _sum_of_steps(angles, symmetry), []
    theta = np.zeros(angles.shape[:2])
    true_steps = store_format >= formats.MAPS_IN_2D
    theta[measured], rotations = theta_along_rows(angles[measured], symmetry, true_steps)
    return theta, _on_axes(file, rotations)


def _sum_of_steps(angles: Array, symmetry: str) -> Array:
    before, after = angles[:, :-1].reshape(-1, 3), angles[:, 1:].reshape(-1, 3)
    steps = disorientations(before, after, symmetry)
    return np.cumsum(np.c_[np.zeros(len(angles)), steps.reshape(len(angles), -1)], axis=1)


def _on_axes(file: str, rotations: Array) -> list[str]:
    """How well one angle describes these boundaries."""
    if not len(rotations):
        return []
    share = share_about_one_axis(rotations)
    if share < _ONE_AXIS:
        warnings.warn(
            f"{file}: only {share:.0%} of its misorientation is about one axis, where random axes "
            "give 33%. The model has one angle, so when a grain goes, the new boundary's angle is "
            "not the true one. Take the results for a bar with these grain sizes and angles, and "
            "not as a forecast for this sample.",
            stacklevel=2,
        )
    return [f"{share:.0%} of its misorientation about one axis"]


def on_lattice(file: str, points: Points, store_format: int) -> tuple[Points, maps.Lattice | None]:
    """The points, and a map's grid. If that is hexagonal in columns, x and y are swapped."""
    lattice = _lattice_if_map(file, points, store_format)
    if lattice is None or points.y is None:
        return points, None
    in_columns = lattice.hexagonal and lattice.row_step < lattice.step / 2
    if in_columns and store_format >= formats.REVISED_MAPS:
        swapped = replace(points, x=points.y, y=points.x)
        if (turned := _lattice_if_map(file, swapped, store_format)) and turned.hexagonal:
            return swapped, turned._replace(turned=True)
    _warn_of_another_shape(file, points.stated_shape, lattice)
    return points, lattice


def _warn_of_another_shape(
    file: str, stated: tuple[int, int] | None, lattice: maps.Lattice
) -> None:
    found = int(lattice.rows.max()) + 1, int(lattice.columns.max()) + 1
    for name, in_header, in_file in zip(("rows", "columns"), stated or found, found, strict=True):
        if in_header and in_header != in_file:
            warnings.warn(
                f"{file}: its header has {in_header:,} {name}, and the file {in_file:,}. Unless it "
                "was cropped on purpose, copy or export it again.",
                stacklevel=2,
            )


def _lattice_if_map(file: str, points: Points, store_format: int) -> maps.Lattice | None:
    """None for points that are no map."""
    if points.y is None or not (lattice := maps.lattice_of(points.x, points.y, store_format)):
        return None
    if lattice.filled < _STAIRCASE and maps.distances_along(points.x, points.y) is not None:
        return None
    if lattice.filled < _SPARSEST or points.x.size / lattice.filled > limits.START_VALUES:
        raise InputError(
            f"{file}: its points lie on a grid, but fill only {100 * lattice.filled:.2g}% of its "
            "box. Crop it to a rectangle."
        )
    return lattice


def turn_between(first: Array, second: Array, period: float) -> Array:
    turn = (second - first)[:, 0]
    return np.asarray(turn - period * np.rint(turn / period) if period else turn)


def gaps_in_words(
    file: str, angles: Array, measured: Any, lattice: maps.Lattice | None
) -> list[str]:
    """What becomes of the unindexed points, in words."""
    missing: Any = ~is_indexed(angles)
    if lattice and lattice.hexagonal:  # every other row is one point short, and that is no gap
        for rows in (slice(0, None, 2), slice(1, None, 2)):
            missing[rows, -1] &= not missing[rows, -1].all()
    missing = missing[measured]
    if missing.mean() > 1 / 3:
        warnings.warn(
            f"{file}: {missing.mean():.0%} of the points in its rows are unindexed or absent. They "
            "take a neighbour's orientation, so grains come out too large.",
            stacklevel=2,
        )
    facts = []
    if missing.any():
        facts.append(f"{missing.sum():,} unindexed or absent, given a neighbour's orientation")
    if blank := int((~measured).sum()):
        facts.append(f"{blank:,} row{'s' * (blank > 1)} with no indexed point left out")
    return facts


def as_map(file: str, points: Points, lattice: maps.Lattice) -> tuple[Array, Array, str]:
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
    lines = "columns" if lattice.turned else "rows"
    layout = f"{points.x.size:,} points in {rows:,} {lines} {_grid_in_words(lattice, points.unit)}"
    return np.arange(columns, dtype=float) * lattice.step, angles, layout


def _grid_in_words(lattice: maps.Lattice, unit: str | None) -> str:
    step, row_step = (f"{n:.4g} {unit or ''}".strip() for n in (lattice.step, lattice.row_step))
    regular = lattice.step * (np.sqrt(3) / 2 if lattice.hexagonal else 1)
    if abs(lattice.row_step / regular - 1) < 0.02:
        return f"of a {'hexagonal' if lattice.hexagonal else 'square'} grid, step {step}"
    grid = "hexagonal" if lattice.hexagonal else "rectangular"
    return f"{row_step} apart on a {grid} grid, step {step}"


def _as_line(file: str, points: Points) -> tuple[Array, Array, str]:
    """As `as_map`, with one row."""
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
            "Keep one, or for a map give a column y, or name it with --y-column."
        )
    if (~repeat).sum() < 2:
        raise InputError(f"{file}: all its points are at one position. Check the columns.")
    return x[~repeat], angles[None, ~repeat], f"{(~repeat).sum():,} points on a line"


def symmetry_of(file: str, stated: str | None, given: str | None) -> str:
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


def in_widths(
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
