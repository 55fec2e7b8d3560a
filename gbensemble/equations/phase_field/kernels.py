"""The compiled steps of the phase field. `numpy_backend` has the same arithmetic, more plainly."""

from typing import Any, NamedTuple

from gbensemble.equations.jit import inlined, kernel
from gbensemble.equations.phase_field.junctions import (
    DRIVE,
    ENERGY,
    FIELD,
    POTENTIAL,
    PRESENT,
    SORTED,
    UNROLLED,
    before,
    get,
    move,
    put,
    set_potentials,
    work_size,
)
from gbensemble.equations.phase_field.lists import (
    LANES,
    cover_of,
    held,
    insert,
    offset,
    pair,
    remove,
    set_links,
    set_properties,
    settle,
    slot_of,
    spread,
)
from gbensemble.equations.phase_field.model import BARRIER, TRACE
from gbensemble.equations.phase_field.pairs import Material
from gbensemble.equations.phase_field.tiles import NODES, SIDE, Lists, Mesh
from gbensemble.equations.simd import (
    Vector,
    fma,
    if_above,
    lanes_above,
    larger,
    like,
    load_at,
    on_stack,
    shuffler,
    smaller,
    store_at,
)

_ALL_LANES = 2**NODES - 1
_SMALL_WORK, _SMALL_SUMS = work_size(UNROLLED), 4 * NODES

# From a sheet and the one beside it: what each node has on that side.
_north = shuffler(
    [lane - SIDE if lane >= SIDE else 2 * NODES - SIDE + lane for lane in range(NODES)]
)
_south = shuffler([lane + SIDE for lane in range(NODES)])
_west = shuffler([lane - 1 if lane % SIDE else NODES + lane + SIDE - 1 for lane in range(NODES)])
_east = shuffler(
    [lane + 1 if (lane + 1) % SIDE else NODES + lane - SIDE + 1 for lane in range(NODES)]
)


class Scratch(NamedTuple):
    """What one thread works in."""

    work: Any  # for `junctions`
    sums: Any  # 6^d m of a tile's grains, as (slot × sheet × lane)
    near: Any  # in a volume: the slots of the grains that are near one sheet


@inlined
def _along_y(now: Any, links: Any, first: int, shift: int) -> Vector:
    middle = load_at(now, links[first + 3] + shift, LANES)
    north = _north(middle, load_at(now, links[first] + shift, LANES))
    south = _south(middle, load_at(now, links[first + 6] + shift, LANES))
    return fma(middle, 4.0, north + south)


@inlined
def _in_sheet(now: Any, links: Any, layer: int, sheet: int) -> Vector:
    """A grain's fields in 3 by 3 nodes, weighed by (1, 4, 1) along each axis."""
    first, shift = 9 * layer, sheet * NODES
    middle = _along_y(now, links, first + 1, shift)
    west = _west(middle, _along_y(now, links, first, shift))
    east = _east(middle, _along_y(now, links, first + 2, shift))
    return fma(middle, 4.0, west + east)


@inlined
def _sum_around(lists: Lists, mesh: Mesh, now: Any, tile: int, slot: int, sums: Any) -> None:
    """Put 6^d m of one grain into the sums."""
    links = lists.links[lists.blocks[slot, tile]]
    if len(mesh.sheets) == 1:
        store_at(sums, slot * NODES, _in_sheet(now, links, 0, 0))
        return
    below, middle = _in_sheet(now, links, 0, SIDE - 1), _in_sheet(now, links, 1, 0)
    for sheet in range(SIDE):
        above = _in_sheet(now, links, 1 + (sheet + 1) // SIDE, (sheet + 1) % SIDE)
        store_at(sums, offset(mesh, slot, sheet), fma(middle, 4.0, below + above))
        below, middle = middle, above


@inlined
def _whole(mesh: Mesh) -> float:
    """6^d, the sum around a node within a grain."""
    return 36.0 if len(mesh.sheets) == 1 else 216.0


@inlined
def _trace(mesh: Mesh, material: Material) -> float:
    """The largest sum around a node of a grain that is absent there."""
    return _whole(mesh) * TRACE if material.revised else 0.0


@inlined
def _slot(mesh: Mesh, near: Any, grain: int) -> int:
    """The slot of one of a sheet's grains. In a plane, those are all of its tile's."""
    return grain if len(mesh.sheets) == 1 else int(near[grain])


@inlined
def _gather(
    lists: Lists,
    mesh: Mesh,
    material: Material,
    now: Any,
    tile: int,
    sheet: int,
    count: int,
    work: Any,
    sums: Any,
    near: Any,
) -> Vector:
    """Fill the work up to ψ, with 6^d m of the present grains in SORTED. Returns n."""
    zero = present_grains = near_grains = like(load_at(now, 0, LANES), 0.0)
    own_weight = like(zero, BARRIER - 6)
    if mesh.walls[tile]:
        cover = cover_of(mesh, tile, sheet)
        own_weight = fma(cover, -6 / _whole(mesh), BARRIER)
    for g in range(count):
        slot = _slot(mesh, near, g)
        field = load_at(now, offset(mesh, lists.blocks[slot, tile], sheet), LANES)
        around = load_at(sums, offset(mesh, slot, sheet), LANES)
        present = if_above(around, _trace(mesh, material), 1.0, zero)
        put(work, FIELD, g, count, field)
        put(work, PRESENT, g, count, present)
        put(work, DRIVE, g, count, fma(around, 6 / _whole(mesh), field * own_weight))
        put(work, SORTED, g, count, around * present)
        present_grains = present_grains + present
        near_grains = if_above(around, 0.0, near_grains + 1.0, near_grains)
        for h in range(before(g, count)):
            if h < g:
                energy = lists.energies[slot * (slot - 1) // 2 + _slot(mesh, near, h), tile]
                put(work, ENERGY, g * (g - 1) // 2 + h, count, like(zero, energy))
    set_potentials(work, count, near_grains, material.revised)
    return present_grains


@inlined
def _mobility(lists: Lists, mesh: Mesh, tile: int, count: int, work: Any, near: Any) -> Vector:
    """Σ M_gh m_g m_h / Σ m_g m_h over the present pairs, or 0 where there is none."""
    weights = weighted = like(get(work, FIELD, 0, count), 0.0)
    for g in range(count):
        for h in range(before(g, count)):
            if h < g:
                weight = get(work, SORTED, g, count) * get(work, SORTED, h, count)
                mobility = lists.mobilities[pair(_slot(mesh, near, g), _slot(mesh, near, h)), tile]
                weights, weighted = weights + weight, fma(weight, mobility, weighted)
    return weighted / larger(weights, 1e-9)


@inlined
def _keep(lists: Lists, mesh: Mesh, after: Any, block: int, sheet: int, field: Vector) -> int:
    """Store a stepped field. Returns the watched lanes that it has reached."""
    store_at(after, offset(mesh, block, sheet), field)
    return int(lanes_above(field, 0.0) & lists.watched[block] >> sheet * NODES)


@inlined
def _step_junction(
    lists: Lists,
    mesh: Mesh,
    material: Material,
    now: Any,
    after: Any,
    tile: int,
    sheet: int,
    count: int,
    rate: float,
    work: Any,
    sums: Any,
    near: Any,
) -> int:
    """Step a sheet of any number of grains. Returns the watched lanes that they have reached."""
    crowding = _gather(lists, mesh, material, now, tile, sheet, count, work, sums, near)
    rates = like(crowding, rate)
    if len(lists.mobilities):
        rates = rates * _mobility(lists, mesh, tile, count, work, near)
    lowering, reached = move(work, count, rates, crowding, material), 0
    if mesh.walls[tile]:  # an inert node loses all
        lowering = if_above(cover_of(mesh, tile, sheet), 0.0, lowering, 1e9)
    for g in range(count):
        field = larger(get(work, FIELD, g, count) - lowering, 0.0)
        reached |= _keep(lists, mesh, after, lists.blocks[_slot(mesh, near, g), tile], sheet, field)
    return reached


@inlined
def _step_boundary(
    lists: Lists,
    mesh: Mesh,
    material: Material,
    now: Any,
    after: Any,
    tile: int,
    sheet: int,
    slots: tuple[int, int],
    rate: float,
    sums: Any,
) -> int:
    """Step a sheet of two grains. One has what the other has not, so the projection is a clip."""
    first, second = lists.blocks[slots[0], tile], lists.blocks[slots[1], tile]
    field = load_at(now, offset(mesh, first, sheet), LANES)
    around = load_at(sums, offset(mesh, slots[0], sheet), LANES)
    speed, trace = rate * lists.energies[pair(*slots), tile], _trace(mesh, material)
    if len(lists.mobilities):
        speed *= lists.mobilities[pair(*slots), tile]
    own_weight, most, solid = (
        like(field, BARRIER - 6),
        like(field, _whole(mesh) - trace),
        like(field, 1.0),
    )
    if mesh.walls[tile]:
        cover = cover_of(mesh, tile, sheet)
        own_weight, most = fma(cover, -6 / _whole(mesh), BARRIER), cover - trace
        solid = if_above(cover, 0.0, solid, 0.0)
    drive = fma(around, 6 / _whole(mesh), fma(field, own_weight, -BARRIER / 2))
    field = smaller(larger(fma(drive, speed, field), 0.0), 1.0)
    field = if_above(most, around, if_above(around, trace, field, 0.0), solid)
    reached = _keep(lists, mesh, after, first, sheet, field)
    return reached | _keep(lists, mesh, after, second, sheet, solid - field)


@inlined
def _step_in_plane(
    lists: Lists,
    mesh: Mesh,
    material: Material,
    now: Any,
    after: Any,
    tile: int,
    rate: float,
    scratch: Scratch,
) -> int:
    """With a constant count, the compiler unrolls all loops and keeps the work in registers."""
    count, (work, many_sums, near) = lists.counts[tile], scratch
    small, sums = on_stack(_SMALL_WORK), on_stack(_SMALL_SUMS)
    if count == 2:
        _sum_around(lists, mesh, now, tile, 0, sums)
        return _step_boundary(lists, mesh, material, now, after, tile, 0, (0, 1), rate, sums)
    if count == 3:
        for slot in range(3):
            _sum_around(lists, mesh, now, tile, slot, sums)
        return _step_junction(
            lists, mesh, material, now, after, tile, 0, 3, rate, small, sums, near
        )
    if count == 4:
        for slot in range(4):
            _sum_around(lists, mesh, now, tile, slot, sums)
        return _step_junction(
            lists, mesh, material, now, after, tile, 0, 4, rate, small, sums, near
        )
    for slot in range(count):
        _sum_around(lists, mesh, now, tile, slot, many_sums)
    return _step_junction(
        lists, mesh, material, now, after, tile, 0, count, rate, work, many_sums, near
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
                reached = _step_in_plane(lists, mesh, material, now, after, tile, rate, scratch)
                if reached and not spread(lists, mesh, material, after, tile):
                    return False
    return True


@inlined
def _step_sheet(
    lists: Lists,
    mesh: Mesh,
    material: Material,
    now: Any,
    after: Any,
    tile: int,
    sheet: int,
    rate: float,
    scratch: Scratch,
) -> int:
    """In a volume. Only the grains that are near this sheet take part, and the others get 0."""
    (work, sums, near), small, count = scratch, on_stack(_SMALL_WORK), 0
    for slot in range(lists.counts[tile]):
        at, around = (
            offset(mesh, lists.blocks[slot, tile], sheet),
            load_at(sums, offset(mesh, slot, sheet), LANES),
        )
        store_at(after, at, like(around, 0.0))
        near[count] = slot
        count += lanes_above(around, 0.0) != 0
    if count == 1:
        at = offset(mesh, lists.blocks[near[0], tile], sheet)
        store_at(after, at, load_at(now, at, LANES))
    if count < 2:
        return 0
    if count == 2:
        slots = near[0], near[1]
        return _step_boundary(lists, mesh, material, now, after, tile, sheet, slots, rate, sums)
    if count == 3:
        return _step_junction(
            lists, mesh, material, now, after, tile, sheet, 3, rate, small, sums, near
        )
    if count == 4:
        return _step_junction(
            lists, mesh, material, now, after, tile, sheet, 4, rate, small, sums, near
        )
    if count == 5:
        return _step_junction(
            lists, mesh, material, now, after, tile, sheet, 5, rate, small, sums, near
        )
    if count == 6:
        return _step_junction(
            lists, mesh, material, now, after, tile, sheet, 6, rate, small, sums, near
        )
    return _step_junction(
        lists, mesh, material, now, after, tile, sheet, count, rate, work, sums, near
    )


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
    sums = on_stack(_SMALL_SUMS)
    for tile in rows.flat:
        reached = 0
        if lists.counts[tile] == 2:
            _sum_around(lists, mesh, now, tile, 0, sums)
            for sheet in range(SIDE):
                reached |= _step_boundary(
                    lists, mesh, material, now, after, tile, sheet, (0, 1), rate, sums
                )
        elif lists.counts[tile] > 2:
            for slot in range(lists.counts[tile]):
                _sum_around(lists, mesh, now, tile, slot, scratch.sums)
            for sheet in range(SIDE):
                reached |= _step_sheet(
                    lists, mesh, material, now, after, tile, sheet, rate, scratch
                )
        has_reached[tile] = reached != 0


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
                _sum_around(lists, mesh, now, tile, slot, sums)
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
    work, sums, near = scratch
    for slot in range(near.size):
        near[slot] = slot
    for tile in range(lists.counts.size):
        count = lists.counts[tile]
        for slot in range(count if count > 1 else 0):
            _sum_around(lists, mesh, now, tile, slot, sums)
        for sheet in range(len(mesh.sheets)):
            _gather(lists, mesh, material, now, tile, sheet, count, work, sums, near)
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
