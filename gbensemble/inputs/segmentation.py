"""Cuts a map into grains: neighbours of like orientation are one, and wide gaps are inert."""

import math
from typing import Any, NamedTuple

import numpy as np

from gbensemble.arguments import Array
from gbensemble.errors import InputError
from gbensemble.inputs import maps
from gbensemble.inputs.points import is_indexed
from gbensemble.inputs.scans import Rows
from gbensemble.microstructure import regions

# A map of one angle in which this share of the neighbours are just alike has been cut already.
_CUT_ALREADY = 0.5


class Cutting(NamedTuple):
    """The settings of these names."""

    segment_angle: float = 5.0
    min_points: int = 4
    max_gap: int = 5
    tiles: tuple[int, ...] = ()


def inert_points(rows: Rows, lattice: maps.Lattice, cutting: Cutting) -> tuple[Any, Any]:
    """Which points are of other phases, but for specks. And which others are in wide gaps."""
    foreign = np.zeros(lattice.shape, bool)
    if rows.points.foreign is not None:
        foreign[lattice.places] = rows.points.foreign
    foreign = regions.label(foreign, False, cutting.min_points) > 0
    gaps = ~is_indexed(rows.angles)
    return foreign, _wide_parts(gaps, lattice, cutting.max_gap + 1) & ~foreign


def _wide_parts(gaps: Any, lattice: maps.Lattice, across: int) -> Any:
    """The parts that a disc or ball of so many points can reach, and the corners that it cannot."""
    from scipy import ndimage, signal

    sides = [max(round(across / step), 1) for step in lattice.steps]
    if len(sides) == 3:  # a few slices cannot show how deep a pore is
        sides[0] = min(sides[0], len(gaps))
    if any(np.greater(sides, gaps.shape)) or gaps.sum() < math.prod(sides) / 2:
        return np.zeros_like(gaps)
    disc = sum(np.ix_(*(((np.arange(n) + 0.5) / n * 2 - 1) ** 2 for n in sides))) <= 1
    fits = signal.fftconvolve(gaps * 1.0, disc * 1.0, "valid") > np.sum(disc) - 0.5
    reached = signal.fftconvolve(fits * 1.0, disc * 1.0) > 0.5
    around = np.ones((3,) * gaps.ndim, bool)
    return ndimage.binary_dilation(reached, around, math.ceil(0.25 * across), mask=gaps)


class Segmentation:
    """Within it, points are numbered row after row."""

    def __init__(
        self, rows: Rows, lattice: maps.Lattice, between: maps.Between, cutting: Cutting, inert: Any
    ) -> None:
        self.file, self.shape, self.lattice, self.between = (
            rows.file,
            lattice.shape,
            lattice,
            between,
        )
        self.angles, self.inert = rows.angles.reshape(inert.size, -1), inert.ravel()
        self.segment_angle, self.min_points = cutting.segment_angle, cutting.min_points
        shifts = maps.rows_at(rows.points, lattice)[1] if lattice.hexagonal else None
        self.pairs = _neighbours(self.shape, shifts)
        self.indexed = is_indexed(self.angles)

        one, other = self.pairs[:, self.indexed[self.pairs].all(axis=0)]
        alike = np.count_nonzero(self.angles[one, 0] == self.angles[other, 0])
        self.is_cut_already = self.angles.shape[1] == 1 and alike >= _CUT_ALREADY * one.size

    def grains(self, across_gaps: bool) -> tuple[Any, Any, str]:
        """Each point's grain from 1, whether it was measured as part of it, and what was done.

        A grain reaches `across_gaps` of unindexed points and specks, but not in an older store.
        """
        region = self._regions(self.indexed, across_gaps)
        sizes = np.bincount(region, self.indexed)
        specks = sizes[(sizes > 0) & (sizes < self.min_points)]
        members = self.indexed & (sizes[region] >= self.min_points)
        if not members.any():
            raise InputError(
                f"{self.file}: no {self.min_points} neighbouring points are alike, so it has no "
                "grain. Check the unit of its angles, or change --segment-angle or --min-points."
            )
        if across_gaps and specks.size:
            region = self._regions(members, across_gaps)

        kept = np.bincount(region, members) > 0
        ids = (np.cumsum(kept) * kept)[region]
        ids = self._spread(ids) if across_gaps else ids[self._nearest(members)]
        said = self._in_words(int(kept.sum()), specks)
        return ids.reshape(self.shape), members.reshape(self.shape), said

    def as_given(self, grains: Array) -> tuple[Any, Any, str]:
        """As `grains`, where the file gives each of its points an id."""
        given = np.zeros(self.shape)
        given[self.lattice.places] = grains
        ids = np.zeros(self.indexed.size, int)
        ids[self.indexed] = np.unique(given.ravel()[self.indexed], return_inverse=True)[1] + 1
        said = f"its FeatureIds are {ids.max():,} grains"
        return self._spread(ids).reshape(self.shape), self.indexed.reshape(self.shape), said

    def _nearest(self, known: Any) -> Any:
        """For each point, the nearest of the known ones."""
        numbers = np.where(known, np.arange(known.size), np.nan).reshape(*self.shape, 1)
        return maps.filled(numbers, self.lattice).ravel().astype(np.intp)

    def _regions(self, known: Any, across_gaps: bool) -> Any:
        """Each point's region of like neighbours. A gap is like the nearest known point."""
        pairs = self.pairs if across_gaps else self.pairs[:, known[self.pairs].all(axis=0)]
        nearest = self._nearest(known | self.inert)
        pairs = pairs[:, known[nearest[pairs]].all(axis=0)]
        one, other = nearest[pairs]
        apart = abs(self.between(self.angles[one], self.angles[other]))
        joined = apart == 0 if self.is_cut_already else apart < np.radians(self.segment_angle)
        return regions.components(pairs[0, joined], pairs[1, joined], known.size)

    def _spread(self, ids: Any) -> Any:
        """Each point without a grain gets that of a neighbour, so that grains stay in one piece.

        Inert points spread too, and then get the id 0.
        """
        ids[self.inert] = inert_id = ids.max() + 1
        pairs = self.pairs[:, (ids[self.pairs] == 0).any(axis=0)]
        takers, givers = np.hstack([pairs, pairs[::-1]])
        while (open_pairs := (ids[takers] == 0) & (ids[givers] > 0)).any():
            ids[takers[open_pairs]] = ids[givers[open_pairs]]
        return ids * (ids != inert_id)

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
