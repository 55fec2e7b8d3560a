"""The mesh of each lane, for compiled code. Lengths are in units of dx.

Lanes may have different numbers of cells. A pass along x goes as far as the longest. Beyond its own
end a lane has cells of no weight, whose values are replaced by 0. So its bits do not depend on the
other lanes.
"""

from typing import Any, NamedTuple

from gbensemble.arguments import Array
from gbensemble.equations.jit import inlined
from gbensemble.equations.simd import Lanes, Vector, if_above, load


class Meshes(NamedTuple):
    """The first three are (row, lane), with 0 beyond a lane's end. The others are (1, lane)."""

    per_size: Array  # 1 / h of each cell
    span: Array  # w of each node
    per_span: Array
    cells: Array  # how many
    length: Array  # the sum of their sizes
    finest: Array  # the size of the cells that are meant for boundaries


class Extent(NamedTuple):
    """The numbers of cells in the lanes."""

    each: Vector
    least: int  # of those that are running
    most: int


@inlined
def extent_of(meshes: Meshes, clocks: Any, lanes: Lanes) -> Extent:
    least, most = len(meshes.span), 2
    for lane in range(len(lanes)):
        if clocks[lane]["running"]:
            cells = int(meshes.cells[0, lane])
            least, most = min(least, cells), max(most, cells)
    return Extent(load(meshes.cells, 0, lanes), least, most)


@inlined
def by_place(extent: Extent, index: int, within: Vector, at_end: Vector, beyond: Vector) -> Vector:
    """Choose for a cell or a node. At the end is the ghost cell, or the last node."""
    return if_above(extent.each, index, within, if_above(index, extent.each, beyond, at_end))
