"""The mesh, and the profiles that runs start from."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gbensemble import limits
from gbensemble.errors import InputError
from gbensemble.model import Array

# A random start has one slope for each such length, whatever the mesh.
RANDOM_SPACING = 0.1


class Layer(NamedTuple):
    centre: float
    width: float
    slope: float


def count_cells(length: float, dx: float, name: str = "length") -> int:
    """Along a side, which errors call by this name."""
    ratio = length / dx
    if ratio > limits.CELLS + 0.5:
        raise InputError(
            f"{name} {length:g} at dx {dx:g} makes {ratio:,.0f} cells, over the limit of "
            f"{limits.CELLS:,}. Use a shorter {name} or a larger dx."
        )
    cells = round(ratio)
    if cells < 2:
        raise InputError(f"{name} {length:g} holds fewer than 2 cells. Use a dx below {dx:g}.")
    if abs(ratio - cells) > 1e-9 * cells:
        raise InputError(
            f"{name} {length:.12g} is no multiple of dx {dx:.12g}. Try {name} {cells * dx:.12g}."
        )
    return cells


def mesh(cells: int, dx: float) -> Array:
    """The nodes, rounded so that x == 0.3 is true where it should be."""
    return np.round(np.arange(cells + 1) * float(dx), 10 - math.floor(math.log10(dx)))


def refined(theta: Array, refine: int) -> Array:
    """One profile on a mesh so many times finer, straight between its own nodes."""
    between = theta[:-1, None] + np.diff(theta)[:, None] * (np.arange(refine) / refine)
    return np.append(between, theta[-1])


def random_start(seeds: Iterable[int], cells: int, dx: float, amplitude: float) -> Array:
    """θ(0) = 0 and slopes uniform in ±amplitude, as (run, node)."""
    count = math.ceil(cells * dx / RANDOM_SPACING * (1 - 1e-12))
    if count > 10 * limits.CELLS:
        raise InputError(f"length {cells * dx:g} is too long for a random start. Use 1e6 or less.")
    corners, nodes = mesh(count, RANDOM_SPACING), mesh(cells, dx)
    seeds = list(seeds)
    profiles = np.empty((len(seeds), cells + 1))
    for profile, seed in zip(profiles, seeds, strict=True):
        slopes = np.random.default_rng(seed).uniform(-amplitude, amplitude, count)
        profile[:] = np.interp(nodes, corners, np.r_[0.0, np.cumsum(slopes * RANDOM_SPACING)])
    return profiles


def layered_start(x: Array, layers: Sequence[Layer], smooth: float = 0.0) -> Array:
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
