"""How the compiled phase field lies in memory: tiles, with a list of grains each.

A *sheet* is 4 by 4 nodes, and the 16 fields of one grain in it are one vector, row by row. A tile
is one sheet in a plane, and four in a volume. It lists each grain that has a field in it or next to
it, by rising id. The fields of one grain in one tile are a *block*, which comes from a pool. A tile
within a grain has no block of its own, and is not stepped.

Where a side is no multiple of 4, its last tile overlaps the one before. Both compute the nodes that
they have in common. So all tiles are whole, and no edge needs code of its own.
"""

import math
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from gbensemble.equations.phase_field.model import around

SIDE = 4
NODES = SIDE * SIDE  # of a sheet
# The pool begins with three blocks of zeros and three of ones. The middle one of each stands for a
# grain that is not listed, and for one that fills a tile. A link may read into those beside it.
ABSENT, FULL, RESERVED = 1, 4, 6
# A volume is stepped in strips of so many rows of tiles, so that the layer below is in the cache.
_STRIP = 8


class Mesh(NamedTuple):
    """A direction is a tile or one around it, in the order of z, y and x."""

    sheets: tuple[int, ...]  # as long as a tile has sheets. The compiler knows a tuple's length.
    order: Any  # (row, column): the tiles of each row, in the order in which they are stepped
    corners: Any  # (tile, z or y or x): its first node
    neighbours: Any  # (tile, direction): the tile with the nodes beyond it; at a mirror, itself
    shifts: Any  # (tile, direction): reading so many lanes off puts those nodes at the near side
    seen: Any  # (tile, direction): the nodes of this tile that the neighbour reads, as bits
    walls: Any  # (tile): where its block of `cover` begins, or 0 if no inert node is near
    cover: Any  # 6^d Σ_h m_h at each node of those tiles, and 0 at an inert one


class Lists(NamedTuple):
    counts: Any  # (tile)
    grains: Any  # (slot, tile), counted from 0
    blocks: Any  # (slot, tile)
    energies: Any  # (pair of slots, tile): γ
    may_be_capped: Any  # (pair of slots, tile): whether γ would fall, were all its grains present
    lowest: Any  # (pair of slots): room to work that out
    mobilities: Any  # (pair of slots, tile), or no rows if all are 1
    links: Any  # (block, direction): where in the fields to read that grain
    watched: Any  # (block): the nodes that a tile reads which does not list that grain, as bits
    fields: Any  # (even or odd step, block × node)
    spare: Any  # how many blocks are unused, and then a stack of those


def mesh_of(is_solid: Any, periodic: bool) -> Mesh:
    """For 4 or more nodes along each side."""
    ndim = is_solid.ndim
    firsts, neighbours, shifts, seen = zip(
        *(_along_side(n, periodic) for n in is_solid.shape), strict=True
    )
    counts = [len(along) for along in firsts]
    lanes = np.indices((SIDE,) * ndim).reshape(ndim, -1)  # each node's place in its tile

    def by_tile(along_axes: Any, combine: Any, dtype: Any) -> Any:
        """From (tile along an axis, direction along it) for each axis, to (tile, direction)."""
        spread = []
        for axis, values in enumerate(along_axes):
            shape = [1] * 2 * ndim
            shape[axis], shape[ndim + axis] = values.shape
            spread.append(values.astype(dtype).reshape(shape))
        return reduce(combine, spread).reshape(math.prod(counts), -1)

    def as_bits(lines: Any, axis: int) -> Any:
        is_read = (lanes[axis] == lines[..., None]) | (lines[..., None] < 0)
        return (is_read.astype(np.int64) << np.arange(SIDE**ndim)).sum(axis=-1)

    axes = range(ndim)
    corners = np.stack(np.meshgrid(*firsts, indexing="ij"), -1).reshape(-1, ndim)
    return Mesh(
        (0,) * (SIDE**ndim // NODES),
        _order(counts),
        np.pad(corners, [(0, 0), (3 - ndim, 0)]).astype(np.int32),
        by_tile([neighbours[a] * math.prod(counts[a + 1 :]) for a in axes], np.add, np.int32),
        by_tile([shifts[a] * SIDE ** (ndim - 1 - a) for a in axes], np.add, np.int8),
        by_tile([as_bits(seen[a], a) for a in axes], np.bitwise_and, np.int64),
        *_walls(is_solid, periodic, corners, lanes),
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
    return firsts, neighbours, lines - [SIDE - 1, 0, 0], seen


def _order(counts: list[int]) -> Any:
    rows = np.arange(math.prod(counts), dtype=np.uint32).reshape(-1, *counts[-2:])
    strips = np.split(rows, range(_STRIP, counts[-2], _STRIP), axis=1)
    return np.concatenate([strip.reshape(-1, counts[-1]) for strip in strips])


def _walls(is_solid: Any, periodic: bool, corners: Any, lanes: Any) -> tuple[Any, Any]:
    """The `walls` and the `cover` of a mesh."""
    walls, size = np.zeros(len(corners), np.int32), lanes.shape[1]
    if is_solid.all():
        return walls, aligned_zeros(size)
    cover = around(is_solid.astype(np.uint8), periodic, is_solid.ndim) * is_solid
    in_tiles = np.lib.stride_tricks.sliding_window_view(cover, (SIDE,) * cover.ndim)
    in_tiles = in_tiles[tuple(corners.T)].reshape(-1, size)
    is_near = in_tiles.min(axis=1) < 6**cover.ndim
    walls[is_near] = size * np.arange(1, is_near.sum() + 1)
    blocks = aligned_zeros(size * (1 + int(is_near.sum())))
    blocks[size:] = in_tiles[is_near].ravel()
    return walls, blocks


def empty_lists(mesh: Mesh, slots: int, with_mobilities: bool) -> Lists:
    """With room for so many grains in a tile, and for half as many on average.

    What is never used takes no real memory.
    """
    (tiles, directions), size = mesh.neighbours.shape, len(mesh.sheets) * NODES
    pairs, blocks = slots * (slots - 1) // 2, RESERVED + tiles * slots // 2 + 1
    fields = aligned_zeros(2 * blocks * size).reshape(2, -1)
    fields[:, (FULL - 1) * size : RESERVED * size] = 1
    lists = Lists(
        np.zeros(tiles, np.int32),
        np.zeros((slots, tiles), np.int32),
        np.zeros((slots, tiles), np.uint32),
        np.zeros((pairs, tiles), np.float32),
        np.zeros((pairs, tiles), bool),
        np.zeros(pairs),
        np.zeros((pairs * with_mobilities, tiles), np.float32),
        np.zeros((blocks, directions), np.uint32),
        np.zeros(blocks, np.int64),
        fields,
        np.zeros(blocks, np.int32),
    )
    free_from(lists, RESERVED)
    return lists


def free_from(lists: Lists, first: int) -> None:
    """Make this block and all later ones the spare ones, but for the last, which links may read."""
    unused = np.arange(len(lists.spare) - 2, first - 1, -1)
    lists.spare[: unused.size + 1] = np.r_[unused.size, unused]


def aligned_zeros(size: int) -> Any:
    """Single floats, so placed that each vector lies within one line of the cache."""
    values = np.zeros(size + NODES, np.float32)
    first = -values.ctypes.data % (4 * NODES) // 4
    return values[first : first + size]
