"""The nodes along one side, and θ on finer ones."""

import math

import numpy as np

from gbensemble import limits
from gbensemble.arguments import Array
from gbensemble.errors import InputError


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
