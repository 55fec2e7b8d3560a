"""The space that some sides and a mesh make."""

import math

from gbensemble.errors import InputError
from gbensemble.model.bar import Bar
from gbensemble.model.mesh import count_cells
from gbensemble.model.plane import Plane
from gbensemble.model.space import Space


def space_of(cells: tuple[int, ...], dx: float, periodic: bool = False) -> Space:
    """A bar for one number of cells, and a plane for two, along y and x."""
    return (Bar if len(cells) == 1 else Plane)(cells, dx, periodic)


def checked_space(length: float, height: float | None, dx: float, periodic: bool) -> Space:
    """Likewise from a user's values."""
    sides = {"length": length} if height is None else {"height": height, "length": length}
    if height and (cells := math.prod(side / dx for side in sides.values())) > Plane.most_cells + 1:
        raise InputError(
            f"a plane of {length:g} by {height:g} at dx {dx:g} has {cells:,.0f} cells, over the "
            f"limit of {Plane.most_cells:,}. Use a smaller plane, with more seeds."
        )
    return space_of(
        tuple(count_cells(side, dx, name) for name, side in sides.items()), dx, periodic
    )
