"""Follows grains from one snapshot to the next, by the overlap of their cells.

It takes labelled cells, however they were made, on a bar or in a plane.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbensemble.arguments import Array, Labels
from gbensemble.microstructure import regions

SURVIVED, SHRANK, MERGED = "survived", "shrank", "merged"
# The end of a grain speeds up, so its area's trend may overstate its life by this factor.
_LATE_TREND = 2.0


class End(NamedTuple):
    """How a grain went between two snapshots."""

    grain: int
    fate: str
    into: int | None = None


class Tracked(NamedTuple):
    """The grains of one snapshot. Each array has an entry for each label from 1."""

    time: float
    labels: Labels
    ids: NDArray[np.int32]
    areas: Array  # in cells
    orientations: Array
    growth_rates: Array  # since the snapshot before, or 0 for a new grain
    turning_rates: Array
    ids_used: int
    ends: list[End]  # of the grains that the snapshot before had, and this one has not
    fields: Any = None  # for `follow_fields`: the solver's own id at each node

    def ids_of(self, labels: Any) -> Any:
        """The label 0 stands for no grain, and so does the id 0."""
        return np.r_[0, self.ids].astype(np.int32)[labels]


class _Overlaps(NamedTuple):
    """An entry for each old and new grain that share cells. Both are counted from 0."""

    old: NDArray[np.intp]
    new: NDArray[np.intp]
    cells: Array


def follow(before: Tracked | None, time: float, labels: Labels, orientations: Array) -> Tracked:
    """The grains of a snapshot, with the ids that they had in the one before, if there is one."""
    count = orientations.size
    areas = np.bincount(labels.ravel(), minlength=count + 1)[1:].astype(float)
    ids, growth, turning = np.zeros(count, np.int32), np.zeros(count), np.zeros(count)
    now = Tracked(time, labels, ids, areas, orientations, growth, turning, 0, [])
    used, ends = 0, []
    if before is not None:
        was, is_now, cells = regions.overlaps(before.labels, labels)
        overlaps = _Overlaps(was - 1, is_now - 1, cells)
        old, new = _matches(before, now, overlaps)
        ids[new] = before.ids[old]
        growth[new] = (areas[new] - before.areas[old]) / (time - before.time)
        turning[new] = (orientations[new] - before.orientations[old]) / (time - before.time)
        used = before.ids_used
    born = np.flatnonzero(ids == 0)
    ids[born] = used + 1 + np.arange(born.size)
    if before is not None:
        ends = _ends(before, now, overlaps, dict(zip(new, old, strict=True)))
    return now._replace(ids_used=used + born.size, ends=ends)


def follow_fields(before: Tracked | None, time: float, labels: Labels, fields: Labels) -> Tracked:
    """As `follow`, where `fields` says which phase field is the largest at each node.

    A grain takes the id of its field. Of the pieces of a field that has pinched in two, the largest
    goes on under that id, and the others get new ones.
    """
    field_of = regions.largest_overlaps(labels, fields)
    areas = np.bincount(labels.ravel())[1:].astype(float)
    ids, used = np.zeros(areas.size, np.int32), int(fields.max())
    ends: list[End] = []
    taken: set[int] = set()  # the fields whose id no new grain may have
    if before is not None:
        ids, ends = _inherited_ids(before, labels, fields)
        taken = set(regions.overlaps(before.fields, before.labels)[0].tolist())
        used = max(before.ids_used, used)
    for label in sorted(np.flatnonzero(ids == 0), key=lambda label: -areas[label]):
        if field_of[label] in taken:
            ids[label] = used = used + 1
        else:
            ids[label] = field_of[label]
            taken.add(field_of[label])
    unused = np.zeros(areas.size)
    return Tracked(time, labels, ids, areas, unused, unused, unused, used, ends, fields)


def _inherited_ids(before: Tracked, labels: Labels, fields: Labels) -> tuple[Labels, list[End]]:
    """Each label's earlier id or 0, and the grains that have ended."""
    stayed = (before.fields == fields) & (labels > 0) & (before.labels > 0)
    old, new, cells = regions.overlaps(before.labels * stayed, labels)
    largest_first = np.argsort(-cells, kind="stable")
    pairs = list(zip(old[largest_first].tolist(), new[largest_first].tolist(), strict=True))

    # Between distant snapshots a field may have left all its nodes. It is still the same grain.
    has_stayed = np.bincount(fields[stayed], minlength=max(before.ids_used, fields.max()) + 1) > 0
    moved_from = regions.largest_overlaps(before.fields * ~has_stayed[before.fields], before.labels)
    moved_to = regions.largest_overlaps(fields * ~has_stayed[fields], labels)
    pairs += [
        (one, other) for one, other in zip(moved_from, moved_to, strict=False) if one and other
    ]

    ids, living = np.zeros(labels.max(), np.int32), set()
    successors: dict[int, int] = {}
    for one, other in pairs:
        grain = int(before.ids[one - 1])
        successors.setdefault(grain, other - 1)
        if grain not in living and not ids[other - 1]:
            ids[other - 1] = grain
            living.add(grain)
    ends = [
        End(grain, MERGED, int(ids[successors[grain]]))
        if grain in successors
        else End(grain, SHRANK)
        for grain in sorted(set(before.ids.tolist()) - living)
    ]
    return ids, ends


def _matches(before: Tracked, now: Tracked, overlaps: _Overlaps) -> tuple[list[int], list[int]]:
    """The old and the new grains that are the same. Those that are most alike are paired first.

    Likeness is the share of their union that two have in common. So where grains merge the largest
    keeps its id, and where one splits its largest part does. Orientations break ties.
    """
    old, new, cells = overlaps
    likeness = cells / (before.areas[old] + now.areas[new] - cells)
    order = np.lexsort((now.orientations[new], before.orientations[old], -likeness))
    matches, taken = {}, set()
    for one, other in zip(old[order].tolist(), new[order].tolist(), strict=True):
        if one not in matches and other not in taken:
            matches[one] = other
            taken.add(other)
    return list(matches), list(matches.values())


def _ends(before: Tracked, now: Tracked, overlaps: _Overlaps, earlier: dict[int, int]) -> list[End]:
    """`earlier` gives the old grain for each new one that has one."""
    old, new, cells = overlaps
    covered = np.bincount(old, cells, before.ids.size) / before.areas
    most_last = np.lexsort((now.orientations[new], cells))
    takers = dict(zip(old[most_last].tolist(), new[most_last].tolist(), strict=True))
    ends = []
    for lost in sorted(set(range(before.ids.size)) - set(earlier.values())):
        grain = int(before.ids[lost])
        # Where most of its cells are now in no grain, its area has gone and no boundary has faded.
        if covered[lost] < 0.5 or _was_vanishing(before, lost, earlier.get(takers[lost]), now.time):
            ends.append(End(grain, SHRANK))
        else:
            ends.append(End(grain, MERGED, int(now.ids[takers[lost]])))
    return ends


def _was_vanishing(before: Tracked, grain: int, taker: int | None, by_time: float) -> bool:
    """Whether its area was heading for 0 by that time, and sooner than its angle to the taker."""
    area_gone = _time_to_zero(before.areas[grain], before.growth_rates[grain])
    angle_gone = np.inf
    if taker is not None:
        angle = before.orientations[grain] - before.orientations[taker]
        angle_gone = _time_to_zero(angle, before.turning_rates[grain] - before.turning_rates[taker])
    return bool(area_gone < min(_LATE_TREND * (by_time - before.time), angle_gone))


def _time_to_zero(value: float, rate: float) -> float:
    return -value / rate if value * rate < 0 else np.inf
