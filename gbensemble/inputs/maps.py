"""How measured points lie, on a line or on a grid, and the θ of a whole map."""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbensemble.arguments import Array
from gbensemble.conventions import Conventions
from gbensemble.crystal.rotations import SAME_GRAIN
from gbensemble.errors import InputError
from gbensemble.inputs.points import Points, is_indexed
from gbensemble.microstructure import regions

# Takes two arrays of orientations, and gives the signed angle from each to its partner.
Between = Callable[[Array, Array], Array]
_MOST_ROWS_PER_PRESENT = 10


class Lattice(NamedTuple):
    """Each point's row and column. A row that the file leaves out has its number too."""

    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    step: float  # along a row
    hexagonal: bool
    row_step: float  # the usual distance between two rows
    turned: bool = False  # whether its rows run along the file's y
    slices: NDArray[np.intp] | None = None  # in a volume
    slice_step: float = 0.0

    @property
    def places(self) -> tuple[Any, ...]:
        """Each point's place in an array of (any slice, row, column)."""
        return (*([] if self.slices is None else [self.slices]), self.rows, self.columns)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(int(along.max()) + 1 for along in self.places)

    @property
    def steps(self) -> tuple[float, ...]:
        """The distance between points along each axis of such an array, over that along a row."""
        rows = max(self.row_step / self.step, self.hexagonal)
        return (*([] if self.slices is None else [self.slice_step / self.step]), rows, 1.0)

    @property
    def filled(self) -> float:
        """The share of the grid's box that has a point."""
        return float(self.rows.size / math.prod(self.shape))


def lattice_of(x: Array, y: Array, conventions: Conventions) -> Lattice | None:
    """None unless the points lie in two or more rows of a grid."""
    rows = _rows(x, y) if conventions.maps_in_2d else _rows_of_equal_y(y)
    if rows is None:
        return None
    order = np.lexsort((x, rows))
    gaps = np.diff(x[order])[np.diff(rows[order]) == 0]
    if not (gaps := gaps[gaps > 0]).size:
        return None
    # Positions are rounded in files, so the step is the mean of the gaps that are one step.
    usual = _usual(gaps)
    step = float(gaps[abs(gaps - usual) < 0.3 * usual].mean())
    places, hexagonal = _places(x, rows, step)
    if abs(places - np.rint(places)).max() > 0.25:  # positions with few digits, or no grid
        step = _fitted_step(x[order], rows[order], float(gaps[gaps < 1.75 * usual].mean()))
        places, hexagonal = _places(x, rows, step)
        if abs(places - np.rint(places)).max() > 0.3:
            return None
    row_step = float(np.ptp(y) / rows.max())
    return Lattice(rows, np.rint(places).astype(np.intp), step, hexagonal, row_step)


def lattice_of_volume(file: str, points: Points) -> Lattice:
    """The points must lie in a rectangular grid, whose steps may differ between the axes."""
    places, steps = [], []
    for name, along in zip("xyz", (points.x, points.y, points.z), strict=True):
        offsets = np.asarray(along) - np.asarray(along).min()
        gaps = np.diff(np.unique(offsets))
        if not (gaps := gaps[gaps > 1e-3 * gaps.max(initial=0)]).size:
            raise InputError(
                f"{file}: all its points have one {name}. Head the two others x and y."
            )
        steps.append(float(offsets.max() / np.rint(gaps / _usual(gaps)).sum()))
        places.append(np.rint(offsets / steps[-1]).astype(np.intp))
        if abs(offsets / steps[-1] - places[-1]).max() > 0.25:
            raise InputError(
                f"{file}: its {name} is not evenly spaced, and a volume needs a rectangular grid. "
                "Resample it, or --crop one slice."
            )
    (columns, rows, slices), (step, row_step, slice_step) = places, steps
    return Lattice(rows, columns, step, False, row_step, slices=slices, slice_step=slice_step)


def _usual(gaps: Array) -> float:
    """The gap between neighbours, where some gaps are larger for points that are absent."""
    return float(np.quantile(gaps, 0.25, method="lower"))


def _rows(x: Array, y: Array) -> NDArray[np.intp] | None:
    """Each point's row. Within one, y may scatter by a share of the distance between points."""
    levels, scatter = np.unique(y), 0.3 * _spacing(x, y)
    gaps = np.diff(levels)
    rows = np.searchsorted((levels[:-1] + gaps / 2)[gaps > scatter], y)
    counts = np.bincount(rows)
    heights = np.bincount(rows, y) / counts
    if not 2 <= counts.size <= y.size / 2 or abs(y - heights[rows]).max() > scatter:
        return None

    steps = np.diff(heights) / _usual(np.diff(heights))
    evenly_spaced = abs(steps - np.rint(steps)).max() < 0.25 and steps.min() > 0.5
    if not evenly_spaced or steps.sum() > _MOST_ROWS_PER_PRESENT * counts.size:
        return rows  # separate traces
    return np.asarray(np.r_[0, np.cumsum(np.rint(steps))].astype(np.intp)[rows])


def _spacing(x: Array, y: Array) -> float:
    """The usual distance from a point to the nearest other, in one patch of the map."""
    from scipy.spatial import KDTree

    distances = np.hypot(x - x[x.size // 2], y - y[x.size // 2])
    patch = np.argpartition(distances, min(2000, x.size) - 1)[:2000]
    points = np.unique(np.column_stack([x[patch], y[patch]]), axis=0)
    return float(np.median(KDTree(points).query(points, 2)[0][:, 1]))


def _rows_of_equal_y(y: Array) -> NDArray[np.intp] | None:
    """`_rows`, for older stores. They know no absent row, and y differs only by rounding."""
    levels = np.unique(y)
    if levels.size < 2 or levels.size > y.size / 2:
        return None
    gaps = np.diff(levels)
    return np.searchsorted((levels[:-1] + gaps / 2)[gaps > 1e-3 * gaps.max()], y)


def _places(x: Array, rows: NDArray[np.intp], step: float) -> tuple[Array, bool]:
    """Each point's column, not yet rounded, and whether every other row is shifted."""
    places = (x - x.min()) / step
    hexagonal = bool(np.mean(abs(places - np.rint(places)) > 0.3) > 0.2)
    shifted = hexagonal & (rows % 2 != rows[x.argmin()] % 2)
    return places - 0.5 * shifted, hexagonal


def _fitted_step(x: Array, rows: NDArray[np.intp], guess: float) -> float:
    """The step of fewest digits that fits the fullest row nearly as well as any. x is in order."""
    x = x[rows == np.bincount(rows).argmax()]
    columns = np.r_[0, np.cumsum(np.rint(np.diff(x) / guess))]
    if not columns[-1]:
        return guess
    best = float(np.polyfit(columns, x, 1)[0])
    shortened = (float(f"{best:.{digits}g}") for digits in range(1, 8))
    allowed = 1.1 * np.ptp(x - best * columns)
    return next((step for step in shortened if np.ptp(x - step * columns) <= allowed), best)


def distances_along(x: Array, y: Array) -> Array | None:
    """Each point's place on the straight line through all of them, or None if there is none."""
    if np.ptp(y) == 0:
        return x
    first, last = (x.argmin(), x.argmax()) if np.ptp(x) > 0 else (y.argmin(), y.argmax())
    across, up = x[last] - x[first], y[last] - y[first]
    along = ((x - x[first]) * across + (y - y[first]) * up) / np.hypot(across, up)
    aside = ((y - y[first]) * across - (x - x[first]) * up) / np.hypot(across, up)
    # A trace across pixels is a staircase.
    straight = abs(aside).max() <= min(np.median(np.diff(np.sort(along))), 0.1 * np.ptp(along))
    return np.asarray(along) if straight else None


def filled(angles: Array, lattice: Lattice) -> Array:
    """(row, point, angle), with each unindexed point like the nearest indexed one."""
    from scipy.ndimage import distance_transform_edt

    missing = ~is_indexed(angles)
    if not missing.any():
        return angles
    steps = (*(1.001 * step for step in lattice.steps[:-1]), 1)  # a tie goes to its row
    nearest = distance_transform_edt(missing, steps, return_distances=False, return_indices=True)
    return np.asarray(angles[tuple(nearest)])


def filled_along_rows(angles: Array) -> Array:
    """Fill each gap from its own row alone, for a line scan or an older store.

    A row with no indexed point is like the nearest row that has one.
    """
    indexed = is_indexed(angles)
    rows = _nearest(indexed.any(axis=1))
    return np.array([angles[row, _nearest(indexed[row])] for row in rows])


def _nearest(known: NDArray[np.bool_]) -> NDArray[np.intp]:
    places = np.flatnonzero(known)
    return places[np.searchsorted((places[:-1] + places[1:]) / 2, np.arange(known.size))]


def rows_in_block(angles: Array, between: Between) -> int:
    """How many neighbouring rows to count as one observation.

    It is about twice the distance at which rows are a tenth as likely to share a grain as
    neighbouring points are, beyond chance. A single crystal is one block.
    """
    count, rng = len(angles), np.random.default_rng(0)
    columns = rng.integers(0, angles.shape[1], (2, 2000))

    def same_grain(rows: Any, other_rows: Any, other_columns: Any) -> float:
        turns = between(angles[rows, columns[0]], angles[other_rows, other_columns])
        return float(np.mean(abs(turns) < SAME_GRAIN))

    chance = same_grain(rng.integers(0, count, 2000), rng.integers(0, count, 2000), columns[1])
    for lag in np.unique(np.geomspace(1, max(count - 1, 1), 40).round().astype(int)).tolist():
        rows = rng.integers(0, max(count - lag, 1), 2000)
        if (
            lag < count
            and chance < 0.7
            and same_grain(rows, rows + lag, columns[0]) < chance + 0.1 * (1 - chance)
        ):
            return int(min(2 * lag - 1, max(lag, count // 2)))
    return count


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
    in_file, z = tuple(origin[::-1] if lattice.turned else origin), None
    if lattice.slices is not None and points.z is not None:
        z = np.arange(lattice.shape[0]) * lattice.slice_step * widths_per_unit
        in_file += (float(f"{points.z.min() * widths_per_unit:.12g}"),)
    return {"y": y, "z": z, "shifts": shifts, "turned": lattice.turned, "origin": in_file}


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


def without_wraps(file: str, angles: Array, period: float, conventions: Conventions) -> Array:
    """Orientations repeat and θ does not, so whole periods are added to keep neighbours close."""
    if not period:
        return angles
    if not conventions.maps_in_2d:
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
