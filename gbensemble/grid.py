"""A grid of square cells, in any number of dimensions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self

import numpy as np

from gbensemble import limits
from gbensemble.arguments import Array
from gbensemble.errors import InputError

_NAMES = {1: "bar", 2: "plane", 3: "volume"}
_MOST_CELLS = {1: limits.CELLS, 2: limits.PLANE_CELLS, 3: limits.VOLUME_CELLS}
# Each dimension, and the setting that is its side.
SIDES = {"x": "length", "y": "height", "z": "depth"}


@dataclass(frozen=True)
class Grid:
    """Arrays on it end in the axes `dims`."""

    cells: tuple[int, ...]
    dx: float
    periodic: bool = False  # then the last node of a side is its first, and is not kept

    @classmethod
    def of_sides(cls, sides: Sequence[float], dx: float, periodic: bool) -> Self:
        """From a user's length, and any height and depth."""
        name, most = _NAMES[len(sides)], _MOST_CELLS[len(sides)]
        if sides[1:] and (cells := math.prod(side / dx for side in sides)) > most + 1:
            size = " by ".join(f"{side:g}" for side in sides)
            raise InputError(
                f"a {name} of {size} at dx {dx:g} has {cells:,.0f} cells, over the limit of "
                f"{most:,}. Use a smaller {name} with more seeds, or --crop a map."
            )
        named = zip(sides, SIDES.values(), strict=False)
        return cls(
            tuple(count_cells(side, dx, called) for side, called in named)[::-1], dx, periodic
        )

    @property
    def ndim(self) -> int:
        return len(self.cells)

    @property
    def dims(self) -> tuple[str, ...]:
        return ("z", "y", "x")[-self.ndim :]

    @property
    def name(self) -> str:
        """What a message calls it."""
        return _NAMES[self.ndim]

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of nodes along each side."""
        return tuple(count + (not self.periodic) for count in self.cells)

    @property
    def nodes(self) -> int:
        return math.prod(self.shape)

    @property
    def extents(self) -> Array:
        return np.multiply(self.cells, self.dx)

    @property
    def coordinates(self) -> dict[str, Array]:
        """The nodes' positions along each side."""
        along = zip(self.dims, self.shape, strict=True)
        return {dim: mesh(nodes - 1, self.dx) for dim, nodes in along}

    @property
    def most_cells(self) -> int:
        return _MOST_CELLS[self.ndim]

    @property
    def most_refine(self) -> int:
        """How many times finer it can be, within the limit of cells."""
        return int((self.most_cells / math.prod(self.cells)) ** (1 / self.ndim) + 1e-9)

    def finer(self, refine: int) -> Self:
        """The same space, with cells so many times as small."""
        cells = tuple(count * refine for count in self.cells)
        return replace(self, cells=cells, dx=self.dx / refine)

    def side_weights(self) -> list[Array]:
        """The share of a cell that belongs to each node, along each side."""
        edge = 1.0 if self.periodic else 0.5
        return [np.r_[edge, np.ones(nodes - 2), edge] for nodes in self.shape]

    def weights(self) -> Array:
        """The share of a cell that belongs to each node."""
        return reduce(np.multiply.outer, self.side_weights())

    def mean(self, values: Any) -> float:
        """The mean over the space, of values at the nodes."""
        (first, *others), axes = self.side_weights(), "".join(self.dims)
        total = np.einsum(",".join([axes[0], axes, *axes[1:]]), first, values, *others)
        return float(total / np.prod(self.cells))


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
        raise InputError(
            f"{name} {length:g} holds fewer than 2 cells. Give {2 * dx:g} or more, or a smaller dx."
        )
    if abs(ratio - cells) > 1e-9 * cells:
        raise InputError(
            f"{name} {length:.12g} is no multiple of dx {dx:.12g}. Try {name} {cells * dx:.12g}."
        )
    return cells


def mesh(cells: int, dx: float) -> Array:
    """The nodes, rounded so that x == 0.3 is true where it should be."""
    return np.round(np.arange(cells + 1) * float(dx), 10 - math.floor(math.log10(dx)))
