"""Measured initial conditions: a line scan of orientation, or an EBSD map, row by row or whole."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from gbensemble import limits
from gbensemble.arguments import Array, DatasetScan, ScanSource
from gbensemble.conventions import Conventions
from gbensemble.crystal.rotations import disorientations, share_about_one_axis, theta_along_rows
from gbensemble.crystal.symmetry import SYMMETRIES
from gbensemble.errors import InputError
from gbensemble.inputs import maps
from gbensemble.inputs.datasets import read_dataset
from gbensemble.inputs.ebsd import read_ebsd
from gbensemble.inputs.map_tables import read_points
from gbensemble.inputs.points import (
    MIN_CONFIDENCE,
    Choices,
    Phase,
    Points,
    confident,
    cropped,
    is_indexed,
    of_one_phase,
)
from gbensemble.inputs.quantities import LENGTH_UNITS
from gbensemble.microstructure.grains import GRAIN_SLOPE

_NO_PLANE_OF_CRYSTALS = (
    "it has Euler angles, and the paper's equation has one angle. Turns about different axes do "
    "not add up to 0 around a junction, so no θ gives all its misorientations. Grow it with "
    "--equation phase-field, or leave height out to run each row as a bar."
)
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
    z: Array | None = None  # of a volume's slices
    shifts: Array | float = 0.0  # then, how far along x each row begins
    sharp_in_y: bool = False
    turned: bool = False  # then a whole map's rows run along the file's y, and so does `x` here
    origin: tuple[float, ...] = ()  # a whole map's first x and y in the file, in boundary widths
    warnings: tuple[str, ...] = ()  # those that reading it gave
    settings: Mapping[str, Any] = field(default_factory=dict)  # those that the file decides
    phase: str = ""  # its name

    @property
    def sample_origins(self) -> list[tuple[float, ...]]:
        """As `origin`, for each part of a map that is a seed."""
        return []

    @property
    def seed_count(self) -> int:
        """How many rows or parts it has that are each a seed."""
        return (
            len(self.theta) if self.y is None and self.theta.ndim == 2 else len(self.sample_origins)
        )

    @property
    def sides(self) -> tuple[float, ...]:
        """The length and, for a whole map, the height and any depth."""
        sides = [float(along[-1]) for along in (self.x, self.y, self.z) if along is not None]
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


@dataclass(frozen=True, eq=False)
class Rows:
    """A file's points in the rows of a map, or in the one row of a line scan."""

    file: str
    choices: Choices
    points: Points
    lattice: maps.Lattice | None  # none for a line
    phase: Phase | None
    x: Array  # along a row, in the file's unit
    angles: Array  # (any slice, row, point, angle), with NaN for an unindexed point
    facts: list[str]  # what was done, for the user

    @property
    def has_euler_angles(self) -> bool:
        return bool(self.angles.shape[-1] == 3)


def read_rows(path: ScanSource, choices: Choices) -> Rows:
    """Read a file, leave out the points that do not count, and arrange the others."""
    file, points = path.name, _read_points(path, choices)
    if points.confidence is None and choices.min_confidence not in (0, MIN_CONFIDENCE):
        warnings.warn(f"{file}: it has no confidence, so --min-confidence is unused.", stacklevel=2)
    points, left_out = confident(file, points, choices.min_confidence)
    points, phase = of_one_phase(file, points, choices.phase)
    points, lattice = _on_lattice(file, points, choices.conventions)
    if choices.is_map:
        maps.require_grid(file, lattice)
    x, angles, layout = _as_map(file, points, lattice) if lattice else _as_line(file, points)
    facts = [layout, *([f"phase {phase.name}"] if phase else []), *left_out]
    return Rows(file, choices, points, lattice, phase, x, angles, facts)


def _read_points(path: ScanSource, choices: Choices) -> Points:
    if isinstance(path, DatasetScan):
        points = read_dataset(path, choices)
    elif path.is_file() and path.stat().st_size > limits.MAP_BYTES and not choices.crop:
        raise InputError(
            f"{path}: over the limit of {limits.format_bytes(limits.MAP_BYTES)} a file. Take a "
            "part, with --crop."
        )
    else:
        points = read_ebsd(path, choices) or read_points(path, choices)
    if choices.crop:
        points = cropped(path.name, points, choices.crop)
    if points.x.size > limits.MAP_POINTS:
        raise InputError(f"crop: it holds over {limits.MAP_POINTS:,} points. Take a smaller part.")
    return points


def read_scan(path: ScanSource, choices: Choices) -> Scan:
    """Read θ for the paper's equation: along a line, along each row of a map, or in a plane."""
    rows, in_2d = read_rows(path, choices), choices.conventions.maps_in_2d
    if rows.angles.ndim > 3:
        raise InputError(
            f"{rows.file}: it is a volume, which the paper's equation cannot take. Grow it with "
            "--equation phase-field, or --crop one slice."
        )
    if choices.is_map and rows.has_euler_angles:
        raise InputError(f"{rows.file}: {_NO_PLANE_OF_CRYSTALS}")
    keeps_blank_rows = choices.is_map or not choices.conventions.confidence
    measured = is_indexed(rows.angles).any(axis=1) | keeps_blank_rows
    facts = rows.facts + gaps_in_words(rows, measured)

    symmetry, between = crystal_of(rows)
    if rows.lattice and in_2d:
        angles = maps.filled(rows.angles, rows.lattice)
    else:
        angles = maps.filled_along_rows(rows.angles)
    theta, on_theta = _theta(rows, angles, measured, symmetry)

    step = float(np.median(np.diff(rows.x))) if symmetry or rows.lattice else None
    x, scale = in_widths(rows, step)
    reading = f"{', '.join(facts + on_theta)}; {rows.points.reading}; {scale}"
    sharp = choices.boundary_width is not None or (rows.has_euler_angles and in_2d)

    if not rows.lattice:
        if not sharp:
            _warn_of_spread_jumps(rows.file, x, theta[0])
        return Scan(x, theta[0], reading, sharp)
    if choices.is_map:
        placing = maps.placing(rows.points, rows.lattice, x[-1] / float(np.ptp(rows.x)))
        return Scan(x, theta, reading, sharp, sharp_in_y=sharp or in_2d, **placing)
    blank = frozenset(np.flatnonzero(~measured).tolist())
    return Scan(x, theta, reading, sharp, maps.rows_in_block(angles[measured], between), blank)


def crystal_of(rows: Rows) -> tuple[str | None, maps.Between]:
    """The symmetry of Euler angles, and a function for the angle between two orientations."""
    choices, has_euler = rows.choices, rows.has_euler_angles
    if (has_euler and choices.wrap != 360) or (choices.symmetry and not has_euler):
        unused, other = ("wrap", "symmetry") if has_euler else ("symmetry", "wrap")
        warnings.warn(
            f"{rows.file}: --{unused} has no effect on its angles. --{other} has.", stacklevel=2
        )
    if not has_euler:
        return None, partial(_turn_between, period=np.radians(choices.wrap))
    symmetry = _symmetry(rows.file, rows.phase and rows.phase.symmetry, choices.symmetry)
    return symmetry, partial(disorientations, symmetry=symmetry)


def _theta(
    rows: Rows, angles: Array, measured: Any, symmetry: str | None
) -> tuple[Array, list[str]]:
    """θ as (row, point) from angles without gaps, and how well it describes them, in words."""
    conventions, period = rows.choices.conventions, np.radians(rows.choices.wrap)
    if not symmetry and rows.choices.is_map:
        return maps.without_wraps(rows.file, angles[..., 0], period, conventions), []
    if not symmetry:
        return np.unwrap(angles[..., 0], period=period) if period else angles[..., 0], []
    if not conventions.confidence:
        return _sum_of_steps(angles, symmetry), [f"{symmetry} symmetry"]
    theta = np.zeros(angles.shape[:2])
    theta[measured], turns = theta_along_rows(angles[measured], symmetry, conventions.maps_in_2d)
    return theta, [f"{symmetry} symmetry", *_on_axes(rows.file, turns)]


def _warn_of_spread_jumps(file: str, x: Array, theta: Array) -> None:
    jumps = abs(np.diff(theta))
    if lost := int(((jumps > GRAIN_SLOPE) & (jumps <= GRAIN_SLOPE * np.diff(x))).sum()):
        warnings.warn(
            f"{file}: in {lost:,} place{'s' * (lost > 1)} θ jumps by over 10° between points so "
            "far apart that it makes no boundary. With --boundary-width, each such jump is one.",
            stacklevel=2,
        )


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


def _on_lattice(
    file: str, points: Points, conventions: Conventions
) -> tuple[Points, maps.Lattice | None]:
    """The points, and a map's grid. If that is hexagonal in columns, x and y are swapped."""
    if _is_volume(points):
        return points, _not_too_sparse(file, maps.lattice_of_volume(file, points))
    lattice = _lattice_if_map(file, points, conventions)
    if lattice is None or points.y is None:
        return points, None
    in_columns = lattice.hexagonal and lattice.row_step < lattice.step / 2
    if in_columns and conventions.revised_maps:
        swapped = replace(points, x=points.y, y=points.x)
        if (turned := _lattice_if_map(file, swapped, conventions)) and turned.hexagonal:
            return swapped, turned._replace(turned=True)
    _warn_of_another_shape(file, points.stated_shape, lattice)
    return points, lattice


def _is_volume(points: Points) -> bool:
    """Whether it has several points at one x and y. A map's z may also be its surface's height."""
    if points.y is None or points.z is None or not np.ptp(points.z) > 0:
        return False
    return bool(np.unique(points.x + 1j * points.y).size <= 0.75 * points.x.size)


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


def _lattice_if_map(file: str, points: Points, conventions: Conventions) -> maps.Lattice | None:
    """None for points that are no map."""
    if points.y is None or not (lattice := maps.lattice_of(points.x, points.y, conventions)):
        return None
    if lattice.filled < _STAIRCASE and maps.distances_along(points.x, points.y) is not None:
        return None
    return _not_too_sparse(file, lattice)


def _not_too_sparse(file: str, lattice: maps.Lattice) -> maps.Lattice:
    if lattice.filled < _SPARSEST or lattice.rows.size / lattice.filled > limits.START_VALUES:
        raise InputError(
            f"{file}: its points lie on a grid, but fill only {100 * lattice.filled:.2g}% of its "
            "box. Crop it to a rectangle."
        )
    return lattice


def _turn_between(first: Array, second: Array, period: float) -> Array:
    turn = (second - first)[:, 0]
    return np.asarray(turn - period * np.rint(turn / period) if period else turn)


def gaps_in_words(rows: Rows, measured: Any, inert: Any = False) -> list[str]:
    """What becomes of the unindexed points in the `measured` rows that are not inert, in words."""
    file, lattice = rows.file, rows.lattice
    missing: Any = ~is_indexed(rows.angles) & np.logical_not(inert)
    if lattice and lattice.hexagonal:  # every other row is one point short, and that is no gap
        for lines in (slice(0, None, 2), slice(1, None, 2)):
            missing[lines, -1] &= not missing[lines, -1].all()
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


def _as_map(file: str, points: Points, lattice: maps.Lattice) -> tuple[Array, Array, str]:
    """The positions along a row, the angles as (row, point, angle), and the layout in words."""
    *slices, rows, columns = lattice.shape
    angles = np.full((*lattice.shape, points.angles.shape[1]), np.nan)
    angles[lattice.places] = points.angles
    lost = np.nan_to_num(angles[lattice.places]) != np.nan_to_num(points.angles)
    if lost.any():
        raise InputError(
            f"{file}: the point at x = {points.x[lost.any(axis=1)][0]:g} in row "
            f"{lattice.rows[lost.any(axis=1)][0]} has two orientations. Export one map, or give "
            "each slice its z."
        )
    lines = "columns" if lattice.turned else "rows"
    layout = f"{points.x.size:,} points in {rows:,} {lines} {_grid_in_words(lattice, points.unit)}"
    if slices:
        apart = f"{lattice.slice_step:.4g} {points.unit or ''}".strip()
        layout += f", in {slices[0]:,} slices {apart} apart"
    return np.arange(columns, dtype=float) * lattice.step, angles, layout


def _grid_in_words(lattice: maps.Lattice, unit: str | None) -> str:
    step, row_step = (f"{n:.4g} {unit or ''}".strip() for n in (lattice.step, lattice.row_step))
    regular = lattice.step * (np.sqrt(3) / 2 if lattice.hexagonal else 1)
    if abs(lattice.row_step / regular - 1) < 0.02:
        return f"of a {'hexagonal' if lattice.hexagonal else 'square'} grid, step {step}"
    grid = "hexagonal" if lattice.hexagonal else "rectangular"
    return f"{row_step} apart on a {grid} grid, step {step}"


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
            "Keep one, or for a map give a column y, or name it with --y-column."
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


def in_widths(rows: Rows, step: float | None) -> tuple[Array, str]:
    """The positions in boundary widths from the first, and that scale in words.

    Without `boundary_width`, a width is this step, or else one unit of position.
    """
    file, x, unit, boundary_width = rows.file, rows.x, rows.points.unit, rows.choices.boundary_width
    if boundary_width is None:
        one = "one step" if step else f"1 {unit or 'unit'}"
        scaled = np.round((x - x[0]) / step, 9) if step else x - x[0]
        return scaled, f"{one} taken as one boundary width (--boundary-width changes that)"
    if unit is None:
        raise InputError(f"{file}: the positions have no unit. Give --position-unit.")
    x = x * (float(LENGTH_UNITS[unit]) / boundary_width)
    return x - x[0], f"in {unit}, with boundaries {boundary_width:g} m wide"
