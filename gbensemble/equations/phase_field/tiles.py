"""How the compiled phase field lies in memory: tiles of 4 by 4 nodes, with a list of grains each.

A tile lists each grain that has a field in it or next to it, by rising id. The 16 fields of one
grain in one tile are one vector, row by row. A tile of one grain costs nothing.

Where a side is no multiple of 4, its last tile overlaps the one before. Both compute the nodes that
they have in common. So all tiles are whole, and no edge needs code of its own.
"""

from typing import Any, NamedTuple

import numpy as np

SIDE = 4
NODES = SIDE * SIDE
DIRECTIONS = 9  # a tile and those around it, row by row
# The fields begin with so many zeros. A link to their middle stands for a grain that is not listed.
MARGIN, ABSENT = 4 * NODES, 2 * NODES


class Mesh(NamedTuple):
    """The last three arrays are (tile, direction)."""

    order: Any  # (row, column): the tiles of each row, in the order in which they are stepped
    corners: Any  # (tile, y or x): its first node
    neighbours: Any  # the tile that holds the nodes beyond it. At a mirror, that is itself.
    shifts: Any  # reading that tile so many lanes off puts those nodes at the side that faces it
    seen: Any  # the lanes of this tile that the neighbour reads, as bits


class Lists(NamedTuple):
    """Arrays begin with the slot in a tile's list, so that unused slots take no real memory."""

    counts: Any  # (tile)
    grains: Any  # (slot, tile), counted from 0
    links: Any  # (slot, tile, direction): where in the fields to read that grain
    watched: Any  # (slot, tile): the lanes that a tile reads which does not list that grain
    energies: Any  # (pair of slots, tile): γ
    fields: Any  # (even or odd step, slot × tile × lane), between two margins


def mesh_of(shape: tuple[int, ...], periodic: bool) -> Mesh:
    """For so many nodes along y and x, which must be 4 or more."""
    along_y, along_x = (_along_side(nodes, periodic) for nodes in shape)
    first_y, next_y, shift_y, seen_y = (values[:, None, :, None] for values in along_y)
    first_x, next_x, shift_x, seen_x = (values[None, :, None, :] for values in along_x)

    def by_tile(values: Any, dtype: Any) -> Any:
        return values.astype(dtype).reshape(first_y.size * first_x.size, -1)

    whole_row, whole_column = 0x000F, 0x1111
    rows_seen = np.where(seen_y < 0, 0xFFFF, whole_row << SIDE * seen_y.clip(min=0))
    columns_seen = np.where(seen_x < 0, 0xFFFF, whole_column << seen_x.clip(min=0))
    return Mesh(
        np.arange(first_y.size * first_x.size, dtype=np.uint32).reshape(first_y.size, -1),
        by_tile(np.stack(np.broadcast_arrays(first_y, first_x), -1), np.int32),
        by_tile(next_y * first_x.size + next_x, np.int32),
        by_tile(SIDE * shift_y + shift_x, np.int8),
        by_tile(rows_seen & columns_seen, np.uint16),
    )


def _along_side(nodes: int, periodic: bool) -> tuple[Any, ...]:
    """As `Mesh`, with the directions before, here and after. `seen` is a line, or −1 for all."""
    firsts = np.minimum(np.arange(0, nodes, SIDE), nodes - SIDE)
    tiles = np.arange(firsts.size)
    wanted = firsts[:, None] + [-1, 0, SIDE]  # the node that is read in each direction
    neighbours: Any = tiles[:, None] + [-1, 0, 1]
    if periodic:
        wanted, neighbours = wanted % nodes, neighbours % tiles.size
    else:
        wanted[0, 0], wanted[-1, -1] = 1, nodes - 2
        neighbours = neighbours.clip(0, tiles[-1])
    lines = wanted - firsts[neighbours]
    seen = lines[neighbours, [2, 1, 0]]
    seen[:, 1] = -1
    if not periodic:  # beyond a mirror is the tile itself, or in a corner the one beside it
        seen[0, 0] = seen[-1, -1] = -1
    return firsts[:, None], neighbours, lines - [SIDE - 1, 0, 0], seen


def empty_lists(tiles: int, slots: int) -> Lists:
    """With room for so many grains in each tile."""
    length = MARGIN + slots * tiles * NODES + MARGIN
    return Lists(
        np.zeros(tiles, np.int32),
        np.zeros((slots, tiles), np.int32),
        np.zeros((slots, tiles, DIRECTIONS), np.uint32),
        np.zeros((slots, tiles), np.uint16),
        np.zeros((slots * (slots - 1) // 2, tiles), np.float32),
        aligned_zeros(2 * length).reshape(2, length),
    )


def aligned_zeros(size: int) -> Any:
    """Single floats, so placed that each vector lies within one line of the cache."""
    values = np.zeros(size + NODES, np.float32)
    first = -values.ctypes.data % (4 * NODES) // 4
    return values[first : first + size]
