"""A table of boundary energies against misorientation, and its troughs and peaks."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from gbensemble.arguments import Array

# With the highest energy here, α = 0.37 behaves as the paper describes.
SCALED_PEAK = 2.1
# A last angle with at most this share of the highest energy turns a crystal into itself.
SAME_CRYSTAL = 0.02
# Two rows have a gap between them if they are further apart than twice the usual spacing. Up to the
# first of these angles they have none, and from the second they always have.
_NO_GAP, _ALWAYS_A_GAP = np.radians([8, 15])


@dataclass(frozen=True, eq=False)
class EnergyTable:
    """Energies, not yet scaled, at angles in radians that rise from 0 to Θ."""

    angles: Array
    energies: Array
    origins: tuple[str, ...]  # where each point came from, such as "line 14"
    name: str
    unit: str = ""
    credit: str = ""
    reading: str = ""  # which columns and units were used, in words

    @property
    def default_scale(self) -> float:
        return float(self.energies.max() / SCALED_PEAK)

    @property
    def ends_at_same_crystal(self) -> bool:
        """Whether a turn by the last angle leaves no boundary, as 90° does about a cube's edge."""
        return bool(self.energies[-1] <= SAME_CRYSTAL * self.energies.max())

    @property
    def gaps(self) -> Array:
        """The ranges of angles in which no row holds a fit in place, as (gap, first or last)."""
        spacings = np.diff(self.angles)
        is_gap = spacings > np.clip(2 * np.median(spacings), _NO_GAP, _ALWAYS_A_GAP) + 1e-9
        return np.column_stack([self.angles[:-1], self.angles[1:]])[is_gap]

    def same_values(self, other: "EnergyTable") -> bool:
        """Whether both hold the same points, whatever their names."""
        same_angles = np.array_equal(self.angles, other.angles)
        return same_angles and np.array_equal(self.energies, other.energies)

    def describe(self, point: int) -> str:
        """A point's angle and origin, for a message."""
        return f"{np.degrees(self.angles[point]):.6g}° ({self.origins[point]})"


@dataclass(frozen=True)
class Trough:
    """Points `first` to `last` of a table: equal to each other, lower than their neighbours."""

    first: int
    last: int
    angle: float
    energy: float


def find_troughs(table: EnergyTable) -> list[Trough]:
    """A flat trough stands at its middle, which by symmetry is 0 or Θ if it touches either."""
    angles, energies = table.angles, table.energies
    firsts = np.flatnonzero(np.diff(energies, prepend=np.inf))
    lasts = np.r_[firsts[1:], energies.size] - 1
    levels = np.r_[np.inf, energies[firsts], np.inf]
    low = (levels[1:-1] < levels[:-2]) & (levels[1:-1] < levels[2:])
    middles = (angles[firsts] + angles[lasts]) / 2
    middles[[0, -1]] = angles[[0, -1]]
    return [
        Trough(int(first), int(last), float(middle), float(energies[first]))
        for first, last, middle in zip(firsts[low], lasts[low], middles[low], strict=True)
    ]


def peak_between(table: EnergyTable, left: Trough, right: Trough) -> int:
    """The highest point between two troughs: the first, on a tie."""
    return left.last + int(table.energies[left.last : right.first].argmax())


def barriers(table: EnergyTable) -> Array:
    """The rise from each trough to the peak on its left and on its right, as (trough, 2).

    It is infinite on a side where the next well is only the trough's own mirror image.
    """
    troughs = find_troughs(table)
    peaks = [table.energies[peak_between(table, *pair)] for pair in pairwise(troughs)]
    return _rises(np.array([t.energy for t in troughs]), np.r_[np.inf, peaks, np.inf])


def depths(table: EnergyTable) -> Array:
    """The lower barrier of each trough. A lone trough is as deep as the table is high."""
    return np.asarray(barriers(table).min(axis=1).clip(max=np.ptp(table.energies)))


def _rises(floors: Array, peaks: Array) -> Array:
    return np.column_stack([peaks[:-1] - floors, peaks[1:] - floors])


def without_shallow_troughs(table: EnergyTable, min_depth: float) -> EnergyTable:
    """Merge troughs shallower than `min_depth` into their neighbours, the shallowest first.

    The troughs that stay, and the peaks between them, keep their values. On the flanks, points
    that are out of order are pooled into their mean, so that each flank is monotone.
    """
    kept = find_troughs(table)
    count = len(kept)
    floors = np.array([trough.energy for trough in kept])
    peaks = np.r_[np.inf, [table.energies[peak_between(table, *p)] for p in pairwise(kept)], np.inf]
    while (rises := _rises(floors, peaks)).min() < min_depth:
        trough, side = divmod(int(rises.argmin()), 2)
        del kept[trough]
        floors, peaks = np.delete(floors, trough), np.delete(peaks, trough + side)
    if len(kept) == count:
        return table

    end = table.angles.size - 1
    energies = table.energies.copy()
    # An end that is no well becomes the maximum that the fits expect there.
    if kept[0].first > 0:
        energies[0] = energies[: kept[0].first].max()
    if kept[-1].last < end:
        energies[end] = energies[kept[-1].last :].max()
    anchors = {0, end, *(peak_between(table, *pair) for pair in pairwise(kept))}
    anchors |= {point for trough in kept for point in (trough.first, trough.last)}
    points = [(table.angles[0], energies[0], table.origins[0])]
    for start, stop in pairwise(sorted(anchors)):
        points += _pooled_flank(replace(table, energies=energies), start, stop)
        points.append((table.angles[stop], energies[stop], table.origins[stop]))
    angles, levels, origins = zip(*points, strict=True)
    return replace(table, angles=np.array(angles), energies=np.array(levels), origins=origins)


def _pooled_flank(table: EnergyTable, start: int, stop: int) -> list[tuple[float, float, str]]:
    from scipy.optimize import isotonic_regression

    if stop - start < 2:
        return []
    ends = table.energies[[start, stop]]
    fit = isotonic_regression(table.energies[start + 1 : stop], increasing=ends[1] > ends[0])
    angles, origins = table.angles[start + 1 : stop], table.origins[start + 1 : stop]
    return [
        (angles[first:after].mean(), fit.x[first], origins[first])
        for first, after in pairwise(fit.blocks)
        if ends.min() < fit.x[first] < ends.max()
    ]
