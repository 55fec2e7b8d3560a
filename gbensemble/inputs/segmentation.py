"""Cuts a map into grains: neighbouring points of like orientation are one."""

from typing import Any

import numpy as np

from gbensemble.arguments import Array
from gbensemble.errors import InputError
from gbensemble.inputs import maps
from gbensemble.inputs.points import is_indexed
from gbensemble.microstructure import regions

# A map of one angle in which this share of the neighbours are just alike has been cut already.
_CUT_ALREADY = 0.5


class Segmentation:
    """For angles as (row, point, angle). Within it, points are numbered row after row."""

    def __init__(
        self,
        angles: Array,
        lattice: maps.Lattice,
        shifts: Array,
        between: maps.Between,
        segment_angle: float,
        min_points: int,
    ) -> None:
        self.shape, self.lattice, self.between = angles.shape[:2], lattice, between
        self.angles = angles.reshape(-1, angles.shape[2])
        self.segment_angle, self.min_points = segment_angle, min_points
        self.pairs = _neighbours(self.shape, shifts if lattice.hexagonal else None)
        self.indexed = is_indexed(self.angles)

        one, other = self.pairs[:, self.indexed[self.pairs].all(axis=0)]
        alike = np.count_nonzero(self.angles[one, 0] == self.angles[other, 0])
        self.is_cut_already = angles.shape[2] == 1 and alike >= _CUT_ALREADY * one.size

    def grains(self, file: str, across_gaps: bool) -> tuple[Any, Any, str]:
        """Each point's grain from 1, whether it was measured as part of it, and what was done.

        A grain reaches `across_gaps` of unindexed points and specks, but not in an older store.
        """
        region = self._regions(self.indexed, across_gaps)
        sizes = np.bincount(region, self.indexed)
        specks = sizes[(sizes > 0) & (sizes < self.min_points)]
        members = self.indexed & (sizes[region] >= self.min_points)
        if not members.any():
            raise InputError(
                f"{file}: no {self.min_points} neighbouring points are alike, so it has no grain. "
                "Check the unit of its angles, or change --segment-angle or --min-points."
            )
        if across_gaps and specks.size:
            region = self._regions(members, across_gaps)

        kept = np.bincount(region, members) > 0
        ids = (np.cumsum(kept) * kept)[region]
        ids = self._spread(ids) if across_gaps else ids[self._nearest(members)]
        said = self._in_words(int(kept.sum()), specks)
        return ids.reshape(self.shape), members.reshape(self.shape), said

    def _nearest(self, known: Any) -> Any:
        """For each point, the nearest of the known ones."""
        numbers = np.where(known, np.arange(known.size), np.nan).reshape(*self.shape, 1)
        return maps.filled(numbers, self.lattice).ravel().astype(np.intp)

    def _regions(self, known: Any, across_gaps: bool) -> Any:
        """Each point's region of like neighbours. A gap is like the nearest known point."""
        pairs = self.pairs if across_gaps else self.pairs[:, known[self.pairs].all(axis=0)]
        one, other = self._nearest(known)[pairs]
        apart = abs(self.between(self.angles[one], self.angles[other]))
        joined = apart == 0 if self.is_cut_already else apart < np.radians(self.segment_angle)
        return regions.components(pairs[0, joined], pairs[1, joined], known.size)

    def _spread(self, ids: Any) -> Any:
        """Each point without a grain gets that of a neighbour, so that grains stay in one piece."""
        pairs = self.pairs[:, (ids[self.pairs] == 0).any(axis=0)]
        takers, givers = np.hstack([pairs, pairs[::-1]])
        while (open_pairs := (ids[takers] == 0) & (ids[givers] > 0)).any():
            ids[takers[open_pairs]] = ids[givers[open_pairs]]
        return ids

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
