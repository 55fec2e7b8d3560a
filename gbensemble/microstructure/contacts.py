"""Where regions touch, and how long each contact is, or in a volume how large.

On the mesh a contact is a staircase of cell sides, which is up to 41 % longer than the line that it
stands for. So each side counts only with its projection onto the contact's direction, which is
averaged over the sides nearby. Positions are (z, y, x) in cells, from the corner of the first.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbensemble.arguments import Array, Labels
from gbensemble.microstructure import regions

# The direction is a Gaussian mean over so many cells. Fewer would follow the steps of a shallow
# staircase, and more would cut corners.
_SMOOTHING = 2.0
# A volume has too many sides for that. There a contact counts as flat within blocks of this side.
_BLOCK = 5


class Contacts(NamedTuple):
    """In a plane, two regions that touch in two separate places have two."""

    pairs: NDArray[np.intp]  # their labels, as (lower or higher, contact)
    middles: Array  # (axis, contact)
    sizes: Array  # lengths or areas


class _Sides(NamedTuple):
    """The sides between two cells of different regions."""

    pairs: NDArray[np.intp]  # (side, lower or higher label)
    middles: Array  # (side, axis)
    normals: Array  # likewise, towards the higher label


def contacts(labels: Labels, periodic: bool) -> Contacts:
    """The label 0 touches nothing."""
    from scipy import sparse, spatial

    sides = _sides(labels, periodic)
    if not (count := len(sides.pairs)):
        return Contacts(np.empty((2, 0), np.intp), np.empty((labels.ndim, 0)), np.empty(0))
    if labels.ndim == 3:
        return _faces(sides, labels.shape, periodic)
    tree = spatial.KDTree(sides.middles, boxsize=labels.shape if periodic else None)
    near = tree.sparse_distance_matrix(tree, 3 * _SMOOTHING + 0.01, output_type="ndarray")
    near = near[(sides.pairs[near["i"]] == sides.pairs[near["j"]]).all(axis=1)]
    one, other, distance = near["i"], near["j"], near["v"]

    def among(chosen: Any, weights: Array) -> Any:
        return sparse.csr_array((weights[chosen], (one[chosen], other[chosen])), (count, count))

    weights = np.exp(-0.5 * (distance / _SMOOTHING) ** 2)
    contact = sparse.csgraph.connected_components(among(distance < 1.01, weights), False)[1]
    normals = among(contact[one] == contact[other], weights) @ sides.normals
    sizes = np.linalg.norm(normals, axis=1)
    projections = abs((normals * sides.normals).sum(axis=1)) / sizes.clip(min=1e-12)

    first = np.unique(contact, return_index=True)[1]
    pairs, lengths = sides.pairs[first].T, np.bincount(contact, projections)
    middles = _middles(sides.middles, contact, labels.shape, periodic)
    order = np.lexsort(pairs[::-1])
    return Contacts(pairs[:, order], middles[:, order], lengths[order].astype(float))


def _faces(sides: _Sides, shape: tuple[int, ...], periodic: bool) -> Contacts:
    """The square of a flat patch's area is the sum of the squares of its three projections."""
    base = int(sides.pairs.max()) + 1
    codes, face = np.unique(sides.pairs @ [base, 1], return_inverse=True)
    blocks = np.ravel_multi_index(tuple((sides.middles // _BLOCK).astype(int).T), shape)
    patches, patch = np.unique(face * math.prod(shape) + blocks, return_inverse=True)
    projections = [np.bincount(patch, abs(along)) for along in sides.normals.T]
    areas = np.bincount(patches // math.prod(shape), np.linalg.norm(projections, axis=0))
    middles = [
        regions.means_around(face + 1, along, side) if periodic else regions.means(face + 1, along)
        for along, side in zip(sides.middles.T, shape, strict=True)
    ]
    return Contacts(np.array(np.divmod(codes, base)), np.array(middles), areas.astype(float))


def _sides(labels: Labels, periodic: bool) -> _Sides:
    pairs, middles, normals = [], [], []
    for axis, direction in enumerate(np.eye(labels.ndim)):
        next_one = np.roll(labels, -1, axis)
        differs = (labels != next_one) & (labels > 0) & (next_one > 0)
        if not periodic:
            differs.swapaxes(0, axis)[-1] = False
        here, there = labels[differs], next_one[differs]
        pairs.append(np.sort(np.c_[here, there]).astype(np.intp))
        middles.append((np.argwhere(differs) + 0.5 + 0.5 * direction) % labels.shape)
        normals.append(np.outer(np.sign(there - here), direction))
    return _Sides(np.vstack(pairs), np.vstack(middles), np.vstack(normals))


def _middles(places: Array, contact: Any, shape: tuple[int, ...], periodic: bool) -> Array:
    in_order = places[np.argsort(contact, kind="stable")]
    of_each = np.split(in_order, np.cumsum(np.bincount(contact))[:-1])
    return np.array(
        [[_middle(points[:, axis], shape[axis], periodic) for points in of_each] for axis in (0, 1)]
    )


def _middle(places: Array, side: int, periodic: bool) -> float:
    """The mean of places along one axis. Around a periodic one, it is cut in their widest gap."""
    places = np.sort(places)
    gaps = np.diff(places, prepend=places[-1] - side)
    if periodic and gaps.max() > 1:
        places[: gaps.argmax()] += side
    return float(np.round(places.mean(), 9) % side)
