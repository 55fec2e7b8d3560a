"""Compiled code that keeps each tile's list of grains, and what follows from it, up to date."""

import math
from typing import Any

from gbensemble.equations.jit import inlined, subroutine
from gbensemble.equations.phase_field.model import WETTING_CAP
from gbensemble.equations.phase_field.pairs import Material, properties
from gbensemble.equations.phase_field.tiles import ABSENT, FULL, NODES, Lists, Mesh
from gbensemble.equations.simd import Vector, if_above, lanes_above, like, load_at, store_at

LANES = (0,) * NODES


@inlined
def offset(mesh: Mesh, block: int, sheet: int) -> int:
    """Where in the fields that sheet of that block begins."""
    return (block * len(mesh.sheets) + sheet) * NODES


@inlined
def pair(one: int, other: int) -> int:
    """The row of `energies` for two slots."""
    later, earlier = max(one, other), min(one, other)
    return later * (later - 1) // 2 + earlier


@inlined
def slot_of(lists: Lists, tile: int, grain: int) -> int:
    """A grain's slot in a tile's list, or −1."""
    for slot in range(lists.counts[tile]):
        if lists.grains[slot, tile] == grain:
            return slot
    return -1


@inlined
def held(mesh: Mesh, now: Any, block: int) -> int:
    """The nodes at which a block's field is above 0, as bits."""
    nodes = 0
    for sheet in range(len(mesh.sheets)):
        nodes |= lanes_above(load_at(now, offset(mesh, block, sheet), LANES), 0.0) << sheet * NODES
    return nodes


@inlined
def cover_of(mesh: Mesh, tile: int, sheet: int) -> Vector:
    """6^d Σ_h m_h in a tile with walls, and 0 at its inert nodes."""
    return load_at(mesh.cover, mesh.walls[tile] + sheet * NODES, LANES)


@inlined
def _fill(lists: Lists, mesh: Mesh, tile: int, block: int, field: float) -> None:
    """Give a block this field at all the tile's nodes that are not inert."""
    for sheet in range(len(mesh.sheets)):
        cover = cover_of(mesh, tile, sheet)
        values = if_above(cover, 0.0, field, 0.0) if mesh.walls[tile] else like(cover, field)
        for fields in lists.fields:
            store_at(fields, offset(mesh, block, sheet), values)


@inlined
def _new_block(lists: Lists, mesh: Mesh, tile: int, field: float) -> int:
    block = int(lists.spare[lists.spare[0]])
    lists.spare[0] -= 1
    _fill(lists, mesh, tile, block, field)
    return block


@inlined
def _free(lists: Lists, block: int) -> None:
    lists.spare[0] += 1
    lists.spare[lists.spare[0]] = block


@subroutine
def set_links(lists: Lists, mesh: Mesh, tile: int, grain: int, towards: int) -> None:
    """Renew a grain's links from one tile to another, or to all around it if `towards` is −1."""
    slot = slot_of(lists, tile, grain)
    if slot < 0 or lists.blocks[slot, tile] == FULL:
        return
    block, absent, watched = lists.blocks[slot, tile], offset(mesh, ABSENT, 0), 0
    for direction in range(lists.links.shape[1]):
        neighbour = mesh.neighbours[tile, direction]
        if towards < 0 or neighbour == towards:
            there, link = slot_of(lists, neighbour, grain), absent
            if there >= 0:
                link = (
                    offset(mesh, lists.blocks[there, neighbour], 0) + mesh.shifts[tile, direction]
                )
            lists.links[block, direction] = link
        if lists.links[block, direction] == absent:
            watched |= mesh.seen[tile, direction]
    lists.watched[block] = watched


@subroutine
def _relink(lists: Lists, mesh: Mesh, tile: int, grain: int) -> None:
    """What must follow when a grain has got or lost a block in a tile."""
    for neighbour in mesh.neighbours[tile]:
        set_links(lists, mesh, neighbour, grain, -1 if neighbour == tile else tile)


@subroutine
def set_properties(lists: Lists, material: Material, tile: int) -> None:
    for one in range(lists.counts[tile]):
        for other in range(one):
            grains = lists.grains[one, tile], lists.grains[other, tile]
            energy, mobility = properties(material, grains[0], grains[1])
            lists.energies[pair(one, other), tile] = energy
            if len(lists.mobilities):
                lists.mobilities[pair(one, other), tile] = mobility
    _mark_capped(lists, tile)


@inlined
def _mark_capped(lists: Lists, tile: int) -> None:
    """Cap γ as if all of a tile's grains were present. What stays as it is then, always does."""
    count, lowest = lists.counts[tile], lists.lowest
    for row in range(count * (count - 1) // 2):
        lowest[row], lists.may_be_capped[row, tile] = lists.energies[row, tile], False
    has_changed = True
    while has_changed:
        has_changed = False
        for g in range(count):
            for h in range(g):
                cap = _lowest_cap(lowest, count, g, h)
                if cap < lowest[pair(g, h)]:
                    lowest[pair(g, h)] = cap
                    has_changed = lists.may_be_capped[pair(g, h), tile] = True


@inlined
def _lowest_cap(energies: Any, count: int, g: int, h: int) -> float:
    cap = math.inf
    for j in range(count):
        if j != g and j != h:
            to_j, from_j = energies[pair(g, j)], energies[pair(h, j)]
            cap = min(cap, max(to_j, from_j) + WETTING_CAP * min(to_j, from_j))
    return cap


@subroutine
def insert(lists: Lists, mesh: Mesh, material: Material, tile: int, grain: int) -> bool:
    """List a grain, with no field yet. False if the list is full, or the pool is empty."""
    slot = int(lists.counts[tile])
    if slot == len(lists.grains) or lists.spare[0] < 2:
        return False
    if slot == 1 and lists.blocks[0, tile] == FULL:
        lists.blocks[0, tile] = _new_block(lists, mesh, tile, 1.0)
        _relink(lists, mesh, tile, lists.grains[0, tile])
    while slot > 0 and lists.grains[slot - 1, tile] > grain:
        lists.grains[slot, tile] = lists.grains[slot - 1, tile]
        lists.blocks[slot, tile] = lists.blocks[slot - 1, tile]
        slot -= 1
    lists.grains[slot, tile], lists.blocks[slot, tile] = grain, _new_block(lists, mesh, tile, 0.0)
    lists.counts[tile] += 1
    _relink(lists, mesh, tile, grain)
    set_properties(lists, material, tile)
    return True


@subroutine
def remove(lists: Lists, mesh: Mesh, material: Material, tile: int, slot: int) -> None:
    grain = lists.grains[slot, tile]
    _free(lists, lists.blocks[slot, tile])
    lists.counts[tile] -= 1
    for later in range(slot, lists.counts[tile]):
        lists.grains[later, tile] = lists.grains[later + 1, tile]
        lists.blocks[later, tile] = lists.blocks[later + 1, tile]
    _relink(lists, mesh, tile, grain)
    set_properties(lists, material, tile)
    settle(lists, mesh, tile)


@subroutine
def settle(lists: Lists, mesh: Mesh, tile: int) -> None:
    """A tile of one grain is not stepped, and needs a block only if it may have inert nodes."""
    if lists.counts[tile] == 1 and mesh.walls[tile]:
        _fill(lists, mesh, tile, lists.blocks[0, tile], 1.0)
    elif lists.counts[tile] == 1:
        _free(lists, lists.blocks[0, tile])
        lists.blocks[0, tile] = FULL
        _relink(lists, mesh, tile, lists.grains[0, tile])


@subroutine
def spread(lists: Lists, mesh: Mesh, material: Material, now: Any, tile: int) -> bool:
    """List this tile's grains in the neighbours that they now touch. False if there is no room."""
    for slot in range(lists.counts[tile]):
        grain, block = lists.grains[slot, tile], lists.blocks[slot, tile]
        nodes = held(mesh, now, block) & lists.watched[block]
        if not nodes:
            continue
        for direction in range(lists.links.shape[1]):
            neighbour = mesh.neighbours[tile, direction]
            is_read = nodes & mesh.seen[tile, direction] != 0
            is_new = is_read and slot_of(lists, neighbour, grain) < 0
            if is_new and not insert(lists, mesh, material, neighbour, grain):
                return False
    return True
