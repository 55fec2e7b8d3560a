"""Connected regions of cells in a plane, whose opposite edges may be joined.

Regions are labelled from 1, and a cell in none is 0. Results have an entry for each, from 0.
Positions are (y, x) in cells, from the corner of the first.
"""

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
    """The centroids, as (y or x, region)."""
    places: Any = zip(np.indices(labels.shape, sparse=True), labels.shape, strict=True)
    return np.array([_middles(labels, at + 0.5, side, periodic) for at, side in places])


def _middles(labels: Any, places: Array, side: int, periodic: bool) -> Array:
    """A region that an edge cuts is first gathered about its mean on a circle."""
    if not periodic:
        return means(labels, places)
    turn = 2 * np.pi * places / side
    rough = np.arctan2(means(labels, np.sin(turn)), means(labels, np.cos(turn))) * side / 2 / np.pi
    from_rough = (places - np.r_[0, rough][labels] + side / 2) % side - side / 2
    return np.asarray(np.round(rough + means(labels, from_rough), 9) % side)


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
    along = zip(np.vstack(places).T, labels.shape, strict=True)
    middles = [_middles(border.ravel() + 1, at, side, periodic) for at, side in along]
    return Borders(pairs - 1, np.array(middles))


def _grown(labels: Labels, periodic: bool) -> Labels:
    from scipy.ndimage import distance_transform_edt

    # No cell is further from a region across an edge than from one within the plane.
    reach = int(distance_transform_edt(labels == 0).max()) + 1 if periodic else 0
    wide = np.pad(labels, reach, "wrap")
    nearest = distance_transform_edt(wide == 0, return_distances=False, return_indices=True)
    rows, columns = (slice(reach, reach + side) for side in labels.shape)
    return np.asarray(wide[tuple(nearest)][rows, columns])
