"""The phase field's compiled passes over all tiles."""

from typing import Any

from gbensemble.equations.jit import inlined, kernel
from gbensemble.equations.phase_field.junctions import (
    FIELD,
    POTENTIAL,
    get,
)
from gbensemble.equations.phase_field.lists import (
    LANES,
    held,
    insert,
    offset,
    remove,
    set_links,
    set_properties,
    settle,
    slot_of,
    spread,
)
from gbensemble.equations.phase_field.pairs import Material
from gbensemble.equations.phase_field.steps import (
    Scratch,
    gather,
    step_in_plane,
    step_in_volume,
    sum_around,
)
from gbensemble.equations.phase_field.tiles import NODES, SIDE, Lists, Mesh
from gbensemble.equations.simd import (
    fma,
    if_above,
    lanes_above,
    larger,
    like,
    load_at,
    store_at,
)


@kernel
def advance_plane(
    lists: Lists,
    mesh: Mesh,
    material: Material,
    scratch: Scratch,
    rate: float,
    taken: int,
    steps: int,
) -> bool:
    """Take more steps after those `taken`. False if a list is full, which spoils the fields.

    The steps go down the plane together, each just behind the one before, so that a row is still in
    the cache for all but the first. Each begins a row further down, and wraps around at the end.
    """
    rows = len(mesh.order)
    for front in range(rows + 2 * (steps - 1)):
        for step in range(steps):
            rows_done = front - 2 * step
            if not 0 <= rows_done < rows:
                continue
            now, after = lists.fields[(taken + step) % 2], lists.fields[1 - (taken + step) % 2]
            for tile in mesh.order[(step + rows_done) % rows]:
                if lists.counts[tile] < 2:
                    continue
                reached = step_in_plane(lists, mesh, material, now, after, tile, rate, scratch)
                if reached and not spread(lists, mesh, material, after, tile):
                    return False
    return True


@kernel
def step_volume(
    lists: Lists,
    mesh: Mesh,
    material: Material,
    scratch: Scratch,
    rate: float,
    taken: int,
    rows: Any,
    has_reached: Any,
) -> None:
    """Take some rows of tiles through one step. No list changes, so threads can share a step."""
    now, after = lists.fields[taken % 2], lists.fields[1 - taken % 2]
    for tile in rows.flat:
        has_reached[tile] = (
            step_in_volume(lists, mesh, material, now, after, tile, rate, scratch) != 0
        )


@kernel
def spread_from(lists: Lists, mesh: Mesh, material: Material, now: Any, tiles: Any) -> bool:
    """List these tiles' grains wherever they now touch. False if there is no room."""
    for tile in tiles:  # noqa: SIM110, as numba has no generator for `all`
        if not spread(lists, mesh, material, now, tile):
            return False
    return True


@inlined
def _leads(lists: Lists, mesh: Mesh, now: Any, tile: int, slot: int) -> bool:
    """Whether a grain is the largest at any node of a tile."""
    for sheet in range(len(mesh.sheets)):
        field = load_at(now, offset(mesh, lists.blocks[slot, tile], sheet), LANES)
        ahead = lanes_above(field, 0.0)
        for other in range(lists.counts[tile]):
            theirs = load_at(now, offset(mesh, lists.blocks[other, tile], sheet), LANES)
            ahead &= ~lanes_above(theirs, field)
        if ahead:
            return True
    return False


@kernel
def drop_vanished(lists: Lists, mesh: Mesh, now: Any, leads: Any) -> None:
    """Share out each grain that is the largest at no node. `leads` is false for all at first."""
    for tile in range(lists.counts.size):
        for slot in range(lists.counts[tile]):
            if not leads[lists.grains[slot, tile]]:
                leads[lists.grains[slot, tile]] = _leads(lists, mesh, now, tile, slot)
    for tile in range(lists.counts.size):
        for slot in range(lists.counts[tile]):
            for sheet in range(0 if leads[lists.grains[slot, tile]] else len(mesh.sheets)):
                own = offset(mesh, lists.blocks[slot, tile], sheet)
                rest = 1.0 - load_at(now, own, LANES)
                for other in range(lists.counts[tile]):
                    at = offset(mesh, lists.blocks[other, tile], sheet)
                    store_at(now, at, load_at(now, at, LANES) / rest)
                store_at(now, own, like(rest, 0.0))


@kernel
def prune(lists: Lists, mesh: Mesh, material: Material, now: Any, sums: Any) -> bool:
    """Take each grain off the lists of the tiles that it has left. False if no boundary is left."""
    has_boundary = False
    for tile in range(lists.counts.size):
        for slot in range(lists.counts[tile] - 1, -1, -1):
            if lists.counts[tile] > 1 and not held(mesh, now, lists.blocks[slot, tile]):
                sum_around(lists, mesh, now, tile, slot, sums)
                if not held(mesh, sums, slot):
                    remove(lists, mesh, material, tile, slot)
        has_boundary |= lists.counts[tile] > 1
    return has_boundary


@inlined
def _node(mesh: Mesh, tile: int, node: int) -> tuple[int, int, int]:
    """The z, y and x of one of a tile's nodes."""
    z, y, x = mesh.corners[tile, :3]
    return z + node // NODES, y + node // SIDE % SIDE, x + node % SIDE


@kernel
def load(lists: Lists, mesh: Mesh, material: Material, ids: Any) -> bool:
    """Give each node wholly to the grain of its id, in empty lists. False if there is no room."""
    for tile in mesh.order.flat:
        for node in range(len(mesh.sheets) * NODES):
            grain = ids[_node(mesh, tile, node)] - 1
            if grain < 0:
                continue
            if slot_of(lists, tile, grain) < 0 and not insert(lists, mesh, material, tile, grain):
                return False
            block = lists.blocks[slot_of(lists, tile, grain), tile]
            for fields in lists.fields:
                fields[offset(mesh, block, 0) + node] = 1.0
    for tile in mesh.order.flat:
        if not spread(lists, mesh, material, lists.fields[0], tile):
            return False
    for tile in mesh.order.flat:
        settle(lists, mesh, tile)
    return True


@kernel
def link_all(lists: Lists, mesh: Mesh, material: Material) -> None:
    """Work out all that follows from the tiles' grains and blocks."""
    for tile in mesh.order.flat:
        set_properties(lists, material, tile)
        for slot in range(lists.counts[tile]):
            set_links(lists, mesh, tile, lists.grains[slot, tile], -1)


@kernel
def measure(
    lists: Lists,
    mesh: Mesh,
    material: Material,
    now: Any,
    scratch: Scratch,
    ids: Any,
    densities: Any,
) -> None:
    """Write at each node the id of its largest field or 0, and Σ u_g ψ_g."""
    work, sums, near, _ = scratch
    for slot in range(near.size):
        near[slot] = slot
    for tile in range(lists.counts.size):
        count = lists.counts[tile]
        for slot in range(count if count > 1 else 0):
            sum_around(lists, mesh, now, tile, slot, sums)
        for sheet in range(len(mesh.sheets)):
            gather(lists, mesh, material, now, tile, sheet, count, scratch)
            largest = density = like(load_at(now, 0, LANES), 0.0)
            leader = largest - 1.0
            for g in range(count):
                field = get(work, FIELD, g, count)
                leader = if_above(field, largest, g, leader)
                largest = larger(field, largest)
                density = fma(field, get(work, POTENTIAL, g, count), density)
            store_at(work, 0, leader)
            store_at(work, NODES, density)
            for lane in range(NODES):
                node, slot = _node(mesh, tile, sheet * NODES + lane), int(work[lane])
                ids[node] = 0 if slot < 0 else lists.grains[slot, tile] + 1
                densities[node] = work[NODES + lane]
