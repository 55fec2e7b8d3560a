"""Connected regions of cells in a plane or a volume, whose opposite edges may be joined.

Regions are labelled from 1, and a cell in none is 0. Results have an entry for each, from 0.
Positions are (y, x) in cells, from the corner of the first.
"""

import math
from collections import defaultdict
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbensemble.arguments import Array, Labels


def label(cells: NDArray[np.bool_], periodic: bool, least_cells: float) -> Labels:
    """The regions of true cells that share sides, if they have so many."""
    from scipy import ndimage

    labels, count = ndimage.label(cells)
    if periodic:
        across = np.hstack([labels[[0, -1]], labels[:, [0, -1]].T])
        one, other = across[:, across.all(axis=0)]
        labels = components(one, other, count + 1)[labels]
    return renumbered(labels, np.bincount(labels.ravel()) >= least_cells)


def pieces(ids: Labels, periodic: bool) -> Labels:
    """The regions of one id whose nodes share sides or corners, in the order of their ids.

    The id 0 is in no region.
    """
    # Two stretches of one id along x touch only if the first node of one touches the other.
    begins = np.ones(ids.shape, bool)
    begins[..., 1:] = ids[..., 1:] != ids[..., :-1]
    stretch, firsts = np.cumsum(begins, dtype=np.int32) - 1, np.nonzero(begins)
    links = []
    for offset in product((-1, 0, 1), repeat=ids.ndim):
        moved = [place + step for place, step in zip(firsts, offset, strict=True)]
        beside = np.ravel_multi_index(moved, ids.shape, "wrap" if periodic else "clip")
        alike = ids.ravel()[beside] == ids[firsts]
        links.append([np.flatnonzero(alike), stretch[beside[alike]]])
    one, other = np.hstack(links)
    piece = components(one, other, firsts[0].size)

    id_of_piece = np.empty(piece.max() + 1, np.int32)
    id_of_piece[piece] = ids[firsts]
    label_of_piece = np.argsort(np.argsort(id_of_piece, kind="stable")).astype(np.int32) + 1
    label_of_piece = (label_of_piece - np.sum(id_of_piece == 0, dtype=np.int32)).clip(min=0)
    return np.asarray(label_of_piece[piece][stretch].reshape(ids.shape))


def overlaps(one: Labels, other: Labels) -> tuple[Any, Any, Any]:
    """Each two labels above 0 that have cells in common, and how many."""
    base = int(other.max()) + 1
    both = one.ravel().astype(np.int64) * base + other.ravel()
    changes = np.flatnonzero(both[1:] != both[:-1]) + 1
    edges = np.concatenate(([0], changes, [both.size]))  # of stretches of like cells, which are few
    distinct, which = np.unique(both[edges[:-1]], return_inverse=True)
    cells = np.bincount(which, edges[1:] - edges[:-1])
    first, second = np.divmod(distinct, base)
    in_both = (first > 0) & (second > 0)
    return first[in_both], second[in_both], cells[in_both]


def largest_overlaps(labels: Labels, other: Labels) -> Any:
    """For each label from 1, the label of `other` that has most of its cells."""
    first, second, cells = overlaps(labels, other)
    largest, by_size = np.zeros(labels.max() + 1, int), np.argsort(cells, kind="stable")
    largest[first[by_size]] = second[by_size]
    return largest[1:]


def neighbour_pairs(shape: tuple[int, ...], periodic: bool) -> tuple[Any, Any]:
    """Each two cells that share a side, as places in the flattened array."""
    places = np.arange(math.prod(shape), dtype=np.int32).reshape(shape)
    axes = range(len(shape))
    if periodic:
        ones, others = [places for _ in axes], [np.roll(places, 1, axis) for axis in axes]
    else:
        ones, others = ([np.delete(places, end, axis) for axis in axes] for end in (-1, 0))
    return np.concatenate(ones, axis=None), np.concatenate(others, axis=None)


def touching(labels: Labels, periodic: bool) -> tuple[Any, Any]:
    """Each two labels above 0 whose cells share a side, once."""
    pairs = []
    for axis in range(labels.ndim):
        before = np.roll(labels, 1, axis)
        differs = (labels != before) & (labels > 0) & (before > 0)
        differs.swapaxes(0, axis)[0] &= periodic
        pairs.append(np.sort([labels[differs], before[differs]], axis=0))
    base = int(labels.max()) + 1
    lower, higher = np.hstack(pairs).astype(np.int64)
    return np.divmod(np.unique(lower * base + higher), base)


def components(one: Any, other: Any, count: int) -> Labels:
    """For `count` things, of which these pairs are joined: each one's group, counted from 0."""
    from scipy import sparse

    links = sparse.coo_array((np.ones(len(one), bool), (one, other)), shape=(count, count))
    return np.asarray(sparse.csgraph.connected_components(links, directed=False)[1], np.int32)


def means(labels: Any, values: Any) -> Array:
    """The mean of the values in each region."""
    totals = np.bincount(labels.ravel(), np.broadcast_to(values, labels.shape).ravel())
    return np.asarray(totals[1:] / np.bincount(labels.ravel())[1:])


def means_around(labels: Any, values: Any, period: float) -> Array:
    """The mean in each region of values that repeat, and lie within about half a period."""
    angles = 2 * np.pi / period * values
    roughly = np.arctan2(means(labels, np.sin(angles)), means(labels, np.cos(angles)))
    roughly *= period / (2 * np.pi)
    offsets = (values - np.r_[0, roughly][labels] + period / 2) % period - period / 2
    return np.asarray(np.round(roughly + means(labels, offsets), 9) % period)


def centres(labels: Labels, periodic: bool) -> Array:
    """The centroids, as (y or x, region). A region that an edge cuts is put together first."""
    places = np.indices(labels.shape) + 0.5
    if not periodic:
        return np.array([means(labels, along) for along in places])
    places += _shifts_that_join(labels)
    sides = np.reshape(labels.shape, (2, 1))
    return np.asarray(np.round([means(labels, along) for along in places], 9) % sides)


def _shifts_that_join(labels: Labels) -> Array:
    """How far to move each cell, by whole sides, so that no edge cuts its region.

    A region that runs all the way round has no centre along that axis, and is not moved along it.
    """
    from scipy import ndimage

    pieces, count = ndimage.label(labels > 0)
    beyond = defaultdict(list)  # for each piece: those across an edge, and the way to them
    for axis, way in enumerate(np.diag(labels.shape)):
        across = np.unique(pieces.take([-1, 0], axis).swapaxes(0, axis), axis=1)
        for last, first in across[:, across.all(axis=0)].T.tolist():
            beyond[last].append((first, way))
            beyond[first].append((last, -way))

    shifts, placed = np.zeros((count + 1, 2)), set()
    for root in beyond:
        if root in placed:
            continue
        region, runs_round = [root], np.zeros(2, bool)
        for piece in region:  # it grows on the way
            for other, way in beyond[piece]:
                if other in region:
                    runs_round |= shifts[other] != shifts[piece] + way
                else:
                    shifts[other] = shifts[piece] + way
                    region.append(other)
        shifts[region] *= ~runs_round
        placed.update(region)
    return shifts.T[:, pieces]


def filled(labels: Labels, periodic: bool, precedence: Any = None) -> Labels:
    """Each cell in the region that is nearest to it.

    Of several that are equally near, it joins the one that comes last in `precedence`, which lists
    the regions from 0, by default by size. So the result does not depend on which way up it is.
    """
    from scipy.ndimage import distance_transform_edt

    if precedence is None:
        precedence = np.argsort(np.bincount(labels.ravel())[1:], kind="stable")
    if precedence.size < 2:
        return np.full_like(labels, precedence.size)
    if labels.all():
        return labels
    # No cell is further from a region across an edge than from one within the plane.
    distances = distance_transform_edt(labels == 0)
    reach = int(distances.max()) + 1
    ranks = np.r_[0, np.argsort(precedence) + 1].astype(np.int32)[labels]
    wide = np.pad(ranks, reach, "wrap" if periodic else "constant")
    inner = (slice(reach, -reach),) * 2
    if periodic:
        distances = distance_transform_edt(wide == 0)[inner]

    outside = labels == 0
    places = np.arange(wide.size).reshape(wide.shape)[inner][outside]
    ranks[outside] = _highest_on_circles(wide, places, np.rint(distances[outside] ** 2), reach)
    return np.asarray((precedence + 1).astype(np.int32)[ranks - 1])


def spread(labels: Labels, vacant: NDArray[np.bool_], periodic: bool) -> Labels:
    """The regions, grown layer by layer into the vacant cells. The larger region wins a tie.

    Unlike `filled`, it crosses no other cell, and costs only as much as the vacant ones are many.
    """
    labels, places = labels.copy(), np.argwhere(vacant)
    sizes = np.bincount(labels.ravel())
    sizes[0] = 0
    steps = np.vstack([np.eye(labels.ndim, dtype=int), -np.eye(labels.ndim, dtype=int)])
    while len(places):
        around = tuple((places + steps[:, None]).T)
        beside = labels.flat[
            np.ravel_multi_index(around, labels.shape, "wrap" if periodic else "clip")
        ]
        takers = beside[np.arange(len(places)), sizes[beside].argmax(axis=1)]
        if not takers.any():
            break
        labels[tuple(places.T)] = takers
        places = places[takers == 0]
    return labels


def _highest_on_circles(values: Labels, places: Any, squared_radii: Array, reach: int) -> Labels:
    """For each place in the flattened values: the highest one at exactly that distance from it."""
    rows, columns = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    order = np.argsort(rows**2 + columns**2)
    squares, steps = (rows**2 + columns**2)[order], (rows * values.shape[1] + columns)[order]
    radii = squared_radii.astype(int)
    bounds = np.searchsorted(squares, np.arange(radii.max() + 2))
    first, counts = bounds[radii], bounds[radii + 1] - bounds[radii]

    highest, active = np.zeros(places.size, np.int32), np.arange(places.size)
    for point in range(0, counts.max(), 4):  # a circle's points come in fours
        active = active[counts[active] > point]
        four = places[active] + steps[first[active] + point + np.arange(4)[:, None]]
        highest[active] = np.maximum(highest[active], values.ravel()[four].max(axis=0))
    return highest


def renumbered(labels: Labels, is_kept: Any) -> Labels:
    """The labels that are kept, counted from 1, and 0 for the others."""
    is_kept = np.r_[False, is_kept[1:]]
    return np.asarray((np.cumsum(is_kept) * is_kept).astype(np.int32)[labels])
