"""Round particles that do not overlap, placed at random."""

import math

import numpy as np
from scipy.spatial import KDTree

from gbensemble.arguments import Array, Labels
from gbensemble.errors import InputError
from gbensemble.grid import Grid

# Placing one after another jams at 55 % of a plane and 38 % of a volume, and slows long before.
MOST_SHARE = {2: 0.4, 3: 0.25}
_ROUNDS = 2000


def particle_count(grid: Grid, share: float, diameter: float) -> int:
    """How many particles take this share of the grid."""
    one = math.pi * diameter**grid.ndim / (2 * grid.ndim)
    return round(share * float(grid.extents.prod()) / one)


def with_particles(labels: Labels, grid: Grid, seed: int, share: float, diameter: float) -> Labels:
    """The labels with 0 in each particle. One that crosses an edge goes on at the other."""
    count, rng = particle_count(grid, share, diameter), np.random.default_rng([seed, 1])
    centres = _centres(grid.extents, count, diameter, rng) / grid.dx
    labels, radius = labels.copy(), diameter / grid.dx / 2
    for centre in centres:
        near, squares = [], []
        for place, nodes, cells in zip(centre, grid.shape, grid.cells, strict=True):
            apart = (np.arange(nodes) - place + cells / 2) % cells - cells / 2
            near.append(np.flatnonzero(abs(apart) < radius))
            squares.append(apart[near[-1]] ** 2)
        labels[np.ix_(*near)] *= sum(np.ix_(*squares)) >= radius**2
    return labels


def _centres(extents: Array, count: int, diameter: float, rng: np.random.Generator) -> Array:
    """Random sequential addition, with many candidates at a time."""
    centres = np.empty((0, extents.size))
    for _ in range(_ROUNDS):
        tried = np.vstack([centres, rng.uniform(0, extents, (count + 16, extents.size))])
        overlaps = KDTree(tried, boxsize=extents).query_pairs(diameter, output_type="ndarray")
        is_free = np.ones(len(tried), bool)
        is_free[overlaps[overlaps[:, 0] < len(centres), 1]] = False
        is_free[overlaps[is_free[overlaps[:, 0]], 1]] = False  # of two new ones, the later
        centres = tried[is_free][:count]
        if len(centres) == count:
            return centres
    raise InputError(
        f"particles: only {len(centres):,} of {count:,} found room without overlap. Lower "
        "--particles or --particle-size."
    )
