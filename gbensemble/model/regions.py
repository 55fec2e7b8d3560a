"""Connected regions of cells in a plane, whose opposite edges may be joined.

Regions are labelled from 1, and a cell in none is 0. Results have an entry for each, from 0.
Positions are (y, x) in cells, from the corner of the first.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbensemble.model import Array

Labels = NDArray[np.int32]


class Borders(NamedTuple):
    pairs: NDArray[np.intp]  # (2, border)
    middles: Array  # (y or x, border)


def label(cells: NDArray[np.bool_], periodic: bool, least_cells: float) -> Labels:
    """The regions of true cells that share sides, if they have so many."""
    from scipy import ndimage, sparse

    labels, count = ndimage.label(cells)
    if periodic:
        across = np.hstack([labels[[0, -1]], labels[:, [0, -1]].T])
        one, other = across[:, across.all(axis=0)]
        links = sparse.coo_array((np.ones(one.size), (one, other)), shape=(count + 1,) * 2)
        labels = sparse.csgraph.connected_components(links, directed=False)[1][labels]
    kept = np.bincount(labels.ravel()) >= least_cells
    kept[0] = False
    return np.asarray((np.cumsum(kept) * kept).astype(np.int32)[labels])


def means(labels: Any, values: Any) -> Array:
    """The mean of the values in each region."""
    totals = np.bincount(labels.ravel(), np.broadcast_to(values, labels.shape).ravel())
    return np.asarray(totals[1:] / np.bincount(labels.ravel())[1:])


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


def _middle(places: Array, side: int, periodic: bool) -> float:
    """The mean of places along one axis. Around a periodic one, it is cut in their widest gap."""
    places = np.sort(places)
    gaps = np.diff(places, prepend=places[-1] - side)
    if periodic and gaps.max() > 1:
        places[: gaps.argmax()] += side
    return float(np.round(places.mean(), 9) % side)


def borders(labels: Labels, periodic: bool) -> Borders:
    """Where two regions meet, once each other cell has joined the region nearest it."""
    if labels.max() < 2:
        return Borders(np.empty((2, 0), np.intp), np.empty((2, 0)))
    grown, sides, places = _grown(labels, periodic), [], []
    for axis in (0, 1):
        next_one = np.roll(grown, -1, axis)
        differs = grown != next_one
        if not periodic:
            differs.swapaxes(0, axis)[-1] = False
        sides.append(np.sort([grown[differs], next_one[differs]], axis=0))
        places.append(np.argwhere(differs) + 0.5 + 0.5 * np.eye(2)[axis])
    pairs, border = np.unique(np.hstack(sides), axis=1, return_inverse=True)
    by_border = np.vstack(places)[np.argsort(border.ravel(), kind="stable")]
    middles = [
        [_middle(points[:, axis], labels.shape[axis], periodic) for axis in (0, 1)]
        for points in np.split(by_border, np.cumsum(np.bincount(border.ravel()))[:-1])
    ]
    return Borders(pairs - 1, np.transpose(middles))


def _grown(labels: Labels, periodic: bool) -> Labels:
    from scipy.ndimage import distance_transform_edt

    # No cell is further from a region across an edge than from one within the plane.
    reach = int(distance_transform_edt(labels == 0).max()) + 1 if periodic else 0
    wide = np.pad(labels, reach, "wrap")
    nearest = distance_transform_edt(wide == 0, return_distances=False, return_indices=True)
    rows, columns = (slice(reach, reach + side) for side in labels.shape)
    return np.asarray(wide[tuple(nearest)][rows, columns])
