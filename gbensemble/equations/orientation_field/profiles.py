"""Profiles θ(x) that runs start from: random slopes, and layers."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gbensemble import limits
from gbensemble.arguments import Array
from gbensemble.errors import InputError
from gbensemble.grid import mesh

# A random start has one slope for each such length, whatever the mesh.
RANDOM_SPACING = 0.1


class Layer(NamedTuple):
    centre: float
    width: float
    slope: float


def random_slopes(seeds: Iterable[int], cells: int, dx: float, amplitude: float) -> Array:
    """θ(0) = 0 and slopes uniform in ±amplitude, as (run, node)."""
    count = math.ceil(cells * dx / RANDOM_SPACING * (1 - 1e-12))
    if count > 10 * limits.CELLS:
        raise InputError(f"length {cells * dx:g} is too long for random slopes. Use 1e6 or less.")
    corners, nodes = mesh(count, RANDOM_SPACING), mesh(cells, dx)
    seeds = list(seeds)
    profiles = np.empty((len(seeds), cells + 1))
    for profile, seed in zip(profiles, seeds, strict=True):
        slopes = np.random.default_rng(seed).uniform(-amplitude, amplitude, count)
        profile[:] = np.interp(nodes, corners, np.r_[0.0, np.cumsum(slopes * RANDOM_SPACING)])
    return profiles


def layers_profile(x: Array, layers: Sequence[Layer], smooth: float = 0.0) -> Array:
    """Flat grains joined by layers. With `smooth`, the slope turns on as tanh(x / smooth)."""

    def ramp(distance: Array) -> Array:
        if smooth == 0:
            return np.maximum(distance, 0.0)
        return smooth / 2 * np.logaddexp(0.0, 2 * distance / smooth)

    theta = np.zeros_like(x)
    for centre, width, slope in layers:
        if centre - width / 2 < -1e-9 or centre + width / 2 > x[-1] + 1e-9:
            raise InputError(
                f"layer {centre:g}:{width:g}:{slope:g} reaches outside the bar, 0 to {x[-1]:g}. "
                "Move it, or use a longer length."
            )
        inside = np.minimum(x - centre, width / 2 + 40 * smooth)  # keeps the far grain exactly flat
        theta += slope * (ramp(inside + width / 2) - ramp(inside - width / 2))
    return theta
