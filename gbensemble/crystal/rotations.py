"""Crystal orientations: the least rotation between two, their mean, and θ along a line."""

import math
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from gbensemble.arguments import Array
from gbensemble.crystal.symmetry import SYMMETRIES

# A direction in the sample to which no simple axis is perpendicular.
_UP = np.array([1, np.sqrt(2), np.pi])
_AT_ONCE = 100_000
# Neighbours that differ by less than this are in one grain.
SAME_GRAIN = np.radians(5)
# A grain is looked for among so many before it in its row. Beyond the one on the other side of a
# lamella it must match more closely, as a chance match gives a boundary a wrong sign.
_GRAINS_BACK, _CLOSE_MATCH = 8, np.radians(3)
# Between two equivalent rotations whose sizes are as close as this, noise would choose.
_TIE = np.radians(4)


def operations_of(symmetry: str) -> Array:
    """The rotations that leave such a crystal as it is, as quaternions (x, y, z, w)."""
    axis = "Y" if symmetry == "monoclinic" else "Z"
    return np.atleast_2d(Rotation.create_group(SYMMETRIES[symmetry].rotations, axis).as_quat())


def least_rotations(first: Array, second: Array, symmetry: str) -> tuple[Array, Array]:
    """The least rotation from each orientation to its partner, and how much larger the next is.

    Orientations are Bunge's Euler angles, as (point, 3) in radians. A rotation is a vector along
    its axis in the sample's frame, which is the same for any symmetric equivalent.
    """
    operations = operations_of(symmetry)
    vectors, margins = np.empty((len(first), 3)), np.empty(len(first))
    for at in range(0, len(first), _AT_ONCE):
        part = slice(at, at + _AT_ONCE)
        one, other = rotations_of(first[part]), rotations_of(second[part])
        between = one.inv() * other  # in the crystal's frame
        cosines = abs(between.as_quat() @ operations.T)
        nearest = cosines.argmax(axis=1)
        least = between * Rotation.from_quat(operations[nearest]).inv()
        vectors[part] = one.apply(least.as_rotvec())
        cosines[np.arange(nearest.size), nearest] = -1
        margins[part] = 2 * np.arccos(cosines.max(axis=1)) - np.linalg.norm(vectors[part], axis=1)
    return vectors, margins


def disorientations(first: Array, second: Array, symmetry: str) -> Array:
    """The least rotations as angles, which are positive if the axis points along (1, √2, π)."""
    return _signed(least_rotations(first, second, symmetry)[0])


def standard_axes(turns: Rotation, symmetry: str) -> Array:
    """The axis of each misorientation's least rotation. A cubic one has x ≥ y ≥ z ≥ 0."""
    operations = Rotation.from_quat(operations_of(symmetry))
    nearest = abs(turns.as_quat() @ operations.as_quat().T).argmax(axis=1)
    axes = (turns * operations[nearest].inv()).as_rotvec()
    axes /= np.linalg.norm(axes, axis=1, keepdims=True).clip(min=1e-300)
    matrices = np.concatenate([operations.as_matrix(), -operations.as_matrix()])
    best = (axes @ ([3, 1, 0.5] @ matrices).T).argmax(axis=1)
    return np.asarray(np.einsum("nij,nj->ni", matrices[best], axes))


def _signed(vectors: Array) -> Array:
    return np.asarray(np.copysign(np.linalg.norm(vectors, axis=1), vectors @ _UP))


def theta_along_rows(euler: Array, symmetry: str, true_steps: bool = True) -> tuple[Array, Array]:
    """θ from 0 in each row of (row, point, 3). And the rotation across each boundary.

    Each step is the disorientation. Where a row comes back to an orientation, the step's sign
    takes θ nearest to what it was there. Older stores, without `true_steps`, went right back.
    """
    rows = max(1, _AT_ONCE // euler.shape[1])
    firsts = range(0, len(euler), rows)
    parts = [_theta_of(euler[at : at + rows], symmetry, true_steps) for at in firsts]
    thetas, rotations = zip(*parts, strict=True)
    return np.concatenate(thetas), np.concatenate(rotations)


def _theta_of(euler: Array, symmetry: str, true_steps: bool) -> tuple[Array, Array]:
    """The rows are taken end to end, and cut into grains."""
    points, width = euler.reshape(-1, 3), euler.shape[1]
    steps, margins = least_rotations(np.roll(points, 1, axis=0), points, symmetry)
    begins_row = np.arange(len(points)) % width == 0
    begins_grain = begins_row | (np.linalg.norm(steps, axis=1) >= SAME_GRAIN)
    entries, grain = np.flatnonzero(begins_grain), np.cumsum(begins_grain) - 1
    exits = np.r_[entries[1:], len(points)] - 1
    within = _within_grains(steps, entries, grain)

    jumps = _signed(steps[entries])
    tied = np.flatnonzero(margins[entries] < _TIE)
    order = _order(points[entries[tied] - 1], points[entries[tied]], symmetry)
    jumps[tied] = np.copysign(jumps[tied], order)
    earlier, turns = _returns(points[entries], points[exits], entries // width, symmetry)

    at_entry, across = np.zeros(entries.size), within[exits]
    for this in np.flatnonzero(~begins_row[entries]).tolist():
        left_at = at_entry[this - 1] + across[this - 1]
        at_entry[this] = left_at + jumps[this]
        if (match := earlier[this]) >= 0:
            back_at = at_entry[match] + across[match] + turns[this]
            towards_it = left_at + math.copysign(jumps[this], back_at - left_at)
            at_entry[this] = towards_it if true_steps else back_at
    return (at_entry[grain] + within).reshape(-1, width), steps[begins_grain & ~begins_row]


def _returns(entries: Array, exits: Array, rows: Any, symmetry: str) -> tuple[Any, Array]:
    """For each grain: an earlier one of its row and orientation, or −1, and the turn from that.

    `entries` and `exits` are the Euler angles of each grain's first and last point.
    """
    earlier, turns = np.full(rows.size, -1), np.zeros(rows.size)
    for back in range(_GRAINS_BACK, 1, -1):  # the nearest match wins
        later = np.flatnonzero(rows[back:] == rows[:-back]) + back
        apart = disorientations(exits[later - back], entries[later], symmetry)
        same = abs(apart) < (SAME_GRAIN if back == 2 else _CLOSE_MATCH)
        earlier[later[same]], turns[later[same]] = later[same] - back, apart[same]
    return earlier, turns


def _within_grains(steps: Array, entries: Any, grain: Any) -> Array:
    """How far each point has turned since its grain began, about that grain's main axis.

    A sum of signed angles would let noise add up along the grain.
    """
    total = np.cumsum(steps, axis=0)
    turned = total - total[entries][grain]
    spread = np.add.reduceat(turned[:, :, None] * turned[:, None, :], entries)
    axes = np.linalg.eigh(spread).eigenvectors[:, :, -1]
    axes *= np.copysign(1.0, axes @ _UP)[:, None]
    return np.asarray((turned * axes[grain]).sum(axis=1))


def _order(first: Array, second: Array, symmetry: str) -> Array:
    """A sign for a twin, which turns either way: positive if `second` is further from a mark."""
    mark = np.broadcast_to(_UP, first.shape)  # as Euler angles, an orientation of no symmetry
    one, other = (abs(disorientations(mark, euler, symmetry)) for euler in (first, second))
    return np.asarray(other - one)


def mean_orientations(euler: Array, groups: Any, symmetry: str, guesses: Array) -> Array:
    """The mean of the Euler angles in each group, counted from 0, as seen from a guess at it."""
    turns = least_rotations(guesses[groups], euler, symmetry)[0]
    totals = np.column_stack([np.bincount(groups, along) for along in turns.T])
    mean_turns = Rotation.from_rotvec(totals / np.bincount(groups)[:, None])
    return euler_angles_of(mean_turns * rotations_of(guesses))


def with_x_along_a(euler: Array, cell_angles: Array) -> Array:
    """From Oxford's frame for a crystal (X along a*, Z along c) to EDAX's (X along a, Z along c*).

    `cell_angles` are α, β and γ of the unit cell, in radians.
    """
    cos_alpha, cos_beta, cos_gamma = np.cos(cell_angles)
    metric = [[1, cos_gamma, cos_beta], [cos_gamma, 1, cos_alpha], [cos_beta, cos_alpha, 1]]
    _, b, c = np.linalg.cholesky(metric)  # the axes in EDAX's frame
    a_star = np.cross(b, c) / np.linalg.norm(np.cross(b, c))
    to_oxfords = Rotation.from_matrix([a_star, np.cross(c, a_star), c])
    return euler_angles_of(rotations_of(euler) * to_oxfords)


def euler_angles_of(rotations: Rotation) -> Array:
    """The inverse of `rotations_of`."""
    x, y, z, w = rotations.as_quat().T  # SciPy's own way back warns where Φ is 0
    apart, together = np.arctan2(y, x), np.arctan2(z, w)
    tilt = 2 * np.arctan2(np.hypot(x, y), np.hypot(z, w))
    return np.asarray(np.column_stack([together + apart, tilt, together - apart]) % (2 * np.pi))


def share_about_one_axis(rotations: Array) -> float:
    """The most of the squared angles that is about one axis: 1 if all is, and ⅓ at random."""
    spread = rotations.T @ rotations
    return float(np.linalg.eigvalsh(spread)[-1] / np.trace(spread))


def rotations_of(euler: Array) -> Rotation:
    """As `Rotation.from_euler("ZXZ", euler)`, but ten times as fast."""
    first, tilt, second = euler.T / 2
    apart, together = first - second, first + second
    parts = np.cos(apart), np.sin(apart), np.sin(together), np.cos(together)
    sizes = np.sin(tilt), np.sin(tilt), np.cos(tilt), np.cos(tilt)
    return Rotation.from_quat(np.multiply(parts, sizes).T)
