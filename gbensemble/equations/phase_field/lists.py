"""Compiled code that keeps each tile's list of grains, and what follows from it, up to date."""

import math
from typing import Any, NamedTuple

from gbensemble.equations.jit import inlined, subroutine
from gbensemble.equations.phase_field.tiles import ABSENT, DIRECTIONS, MARGIN, NODES, Lists, Mesh
from gbensemble.equations.simd import lanes_above, like, load_at, store_at

LANES = (0,) * NODES


class Material(NamedTuple):
    """What γ of any two grains follows from. A table of all pairs would be too large."""

    orientations: Any  # (grain, 1) of θ, or (grain, 4) of quaternions (x, y, z, w)
    operations: Any  # the crystal's symmetry as quaternions, or no rows for θ
    energies: Any  # γ at even steps of the misorientation, from 0 to half its period
    period: float
    wrap: float  # θ is folded by this first, unless it is 0
    highest: float  # γ_max
    revised: bool  # which step is taken: see `model`


@inlined
def offset(lists: Lists, slot: int, tile: int) -> int:
    """Where the fields of that slot in that tile's list begin."""
    return int(MARGIN + (slot * lists.counts.size + tile) * NODES)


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
def _move(lists: Lists, tile: int, source: int, target: int) -> None:
    lists.grains[target, tile] = lists.grains[source, tile]
    for fields in lists.fields:
        store_at(
            fields, offset(lists, target, tile), load_at(fields, offset(lists, source, tile), LANES)
        )


@inlined
def fill(lists: Lists, tile: int, slot: int, field: float) -> None:
    """Give the grain at that slot this field of all the tile's nodes."""
    for fields in lists.fields:
        store_at(fields, offset(lists, slot, tile), like(load_at(fields, 0, LANES), field))


@subroutine
def insert(lists: Lists, tile: int, grain: int) -> int:
    """List a grain, with no field yet. Returns its slot, or −1 if the list is full."""
    slot = int(lists.counts[tile])
    if slot == len(lists.grains):
        return -1
    while slot > 0 and lists.grains[slot - 1, tile] > grain:
        _move(lists, tile, slot - 1, slot)
        slot -= 1
    lists.grains[slot, tile] = grain
    fill(lists, tile, slot, 0.0)
    lists.counts[tile] += 1
    return slot


@subroutine
def remove(lists: Lists, tile: int, slot: int) -> None:
    lists.counts[tile] -= 1
    for later in range(slot, lists.counts[tile]):
        _move(lists, tile, later + 1, later)
    if lists.counts[tile] == 1:  # it is no longer stepped
        fill(lists, tile, 0, 1.0)


@inlined
def _disorientation(one: Any, other: Any, operations: Any) -> float:
    """For two quaternions."""
    (ax, ay, az, aw), (bx, by, bz, bw) = one[:4], other[:4]
    x = aw * bx - ax * bw - ay * bz + az * by
    y = aw * by + ax * bz - ay * bw - az * bx
    z = aw * bz - ax * by + ay * bx - az * bw
    w = aw * bw + ax * bx + ay * by + az * bz
    cosine = 0.0
    for turn in operations:
        cosine = max(cosine, abs(x * turn[0] + y * turn[1] + z * turn[2] + w * turn[3]))
    return 2 * math.acos(min(cosine, 1.0))


@inlined
def _energy(material: Material, one: int, other: int) -> float:
    first, second = material.orientations[one], material.orientations[other]
    angle = second[0] - first[0]
    if material.wrap:
        angle -= material.wrap * math.floor(angle / material.wrap + 0.5)
    if len(material.operations):
        angle = _disorientation(first, second, material.operations)
    periods = angle / material.period
    position = 2 * abs(periods - math.floor(periods + 0.5)) * (material.energies.size - 1)
    row = min(int(position), material.energies.size - 2)
    low, high = material.energies[row], material.energies[row + 1]
    return float(low + (position - row) * (high - low))


@subroutine
def set_energies(lists: Lists, material: Material, tile: int) -> None:
    for one in range(lists.counts[tile]):
        for other in range(one):
            grains = lists.grains[one, tile], lists.grains[other, tile]
            lists.energies[pair(one, other), tile] = _energy(material, grains[0], grains[1])


@subroutine
def set_links(lists: Lists, mesh: Mesh, tile: int) -> None:
    for slot in range(lists.counts[tile]):
        watched = 0
        for direction in range(DIRECTIONS):
            neighbour = mesh.neighbours[tile, direction]
            there = slot_of(lists, neighbour, lists.grains[slot, tile])
            link = offset(lists, there, neighbour) + mesh.shifts[tile, direction]
            if there < 0:
                link = ABSENT
                watched |= mesh.seen[tile, direction]
            lists.links[slot, tile, direction] = link
        lists.watched[slot, tile] = watched


@subroutine
def renew(lists: Lists, mesh: Mesh, material: Material, tile: int) -> None:
    """What must follow any change to a tile's list."""
    set_energies(lists, material, tile)
    for direction in range(DIRECTIONS):
        set_links(lists, mesh, mesh.neighbours[tile, direction])


@subroutine
def spread(lists: Lists, mesh: Mesh, material: Material, now: Any, tile: int) -> bool:
    """List this tile's grains in the neighbours that they now touch. False if one is full."""
    for slot in range(lists.counts[tile]):
        grain = lists.grains[slot, tile]
        held = lanes_above(load_at(now, offset(lists, slot, tile), LANES), 0.0)
        for direction in range(DIRECTIONS):
            neighbour = mesh.neighbours[tile, direction]
            if held & mesh.seen[tile, direction] and slot_of(lists, neighbour, grain) < 0:
                if insert(lists, neighbour, grain) < 0:
                    return False
                renew(lists, mesh, material, neighbour)
    return True
