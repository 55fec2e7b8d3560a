"""Follows grains from one snapshot to the next, by the overlap of their cells.

It takes labelled cells, however they were made, on a bar or in a plane.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbensemble.model import Array
from gbensemble.model.regions import Labels

SURVIVED, SHRANK, MERGED = "survived", "shrank", "merged"
# The end of a grain speeds up, so its area's trend may overstate its life by this factor.
_LATE_TREND = 2.0


class End(NamedTuple):
    """How a grain went between two snapshots."""

    grain: int
    fate: str
    into: int | None = None


class Grains(NamedTuple):
    """Those of one snapshot. Each array has an entry for each label from 1."""

    time: float
    labels: Labels
    ids: NDArray[np.int32]
    areas: Array  # in cells
    orientations: Array
    growth_rates: Array  # since the snapshot before, or 0 for a new grain
    turning_rates: Array
    ids_used: int
    ends: list[End]  # of the grains that the snapshot before had, and this one has not
    holders: Any = None  # for `follow_ids`: the id of the grain that holds each of the solver's

    def ids_of(self, labels: Any) -> Any:
        """The label 0 stands for no grain, and so does the id 0."""
        return np.r_[0, self.ids].astype(np.int32)[labels]


class _Overlaps(NamedTuple):
    """An entry for each old and new grain that share cells. Both are counted from 0."""

    old: NDArray[np.intp]
    new: NDArray[np.intp]
    cells: Array


def follow(before: Grains | None, time: float, labels: Labels, orientations: Array) -> Grains:
    """The grains of a snapshot, with the ids that they had in the one before, if there is one."""
    count = orientations.size
    areas = np.bincount(labels.ravel(), minlength=count + 1)[1:].astype(float)
    ids, growth, turning = np.zeros(count, np.int32), np.zeros(count), np.zeros(count)
    now = Grains(time, labels, ids, areas, orientations, growth, turning, 0, [])
    used, ends = 0, []
    if before is not None:
        overlaps = _overlaps(before.labels, labels, count)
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


def follow_ids(
    before: Grains | None, time: float, labels: Labels, of_ids: Labels, areas: Array
) -> Grains:
    """As `follow`, where the solver has ids of its own. `of_ids` has the label of each.

    A label may join several of those. It goes on as the grain that its largest part was in, by
    their `areas`.
    """
    holders = np.arange(of_ids.size) if before is None else before.holders
    holders = np.pad(holders, (0, max(of_ids.size - holders.size, 0)))
    used = of_ids.size - 1 if before is None else before.ids_used
    ids, taken = np.zeros(of_ids.max() + 1, np.int32), {0}
    for part in np.argsort(-areas, kind="stable")[: np.count_nonzero(areas)].tolist():
        wanted = int(holders[part]) or part
        if of_ids[part] and not ids[of_ids[part]] and wanted not in taken:
            ids[of_ids[part]] = wanted
            taken.add(wanted)
    born = np.flatnonzero(ids == 0)[1:]  # by a split
    ids[born] = used + 1 + np.arange(born.size)

    ends = []
    for lost in sorted(set([] if before is None else before.ids.tolist()) - taken):
        left = np.flatnonzero((holders[: of_ids.size] == lost) & (of_ids > 0))
        into = int(ids[of_ids[left[areas[left].argmax()]]]) if left.size else None
        ends.append(End(lost, MERGED if into else SHRANK, into))
    unused = np.zeros(ids.size - 1)
    return Grains(time, labels, ids[1:], *[unused] * 4, used + born.size, ends, ids[of_ids])  # type: ignore


def _overlaps(old: Labels, new: Labels, count: int) -> _Overlaps:
    both = old.ravel().astype(np.int64) * (count + 1) + new.ravel()
    changes = np.flatnonzero(both[1:] != both[:-1]) + 1
    edges = np.concatenate(([0], changes, [both.size]))  # of stretches of like cells, which are few
    distinct, which = np.unique(both[edges[:-1]], return_inverse=True)
    cells = np.bincount(which, edges[1:] - edges[:-1])
    was, is_now = np.divmod(distinct, count + 1)
    in_both = (was > 0) & (is_now > 0)
    return _Overlaps(was[in_both] - 1, is_now[in_both] - 1, cells[in_both].astype(float))


def _matches(before: Grains, now: Grains, overlaps: _Overlaps) -> tuple[list[int], list[int]]:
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


def _ends(before: Grains, now: Grains, overlaps: _Overlaps, earlier: dict[int, int]) -> list[End]:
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


def _was_vanishing(before: Grains, grain: int, taker: int | None, by_time: float) -> bool:
    """Whether its area was heading for 0 by that time, and sooner than its angle to the taker."""
    area_gone = _time_to_zero(before.areas[grain], before.growth_rates[grain])
    angle_gone = np.inf
    if taker is not None:
        angle = before.orientations[grain] - before.orientations[taker]
        angle_gone = _time_to_zero(angle, before.turning_rates[grain] - before.turning_rates[taker])
    return bool(area_gone < min(_LATE_TREND * (by_time - before.time), angle_gone))


def _time_to_zero(value: float, rate: float) -> float:
    return -value / rate if value * rate < 0 else np.inf
