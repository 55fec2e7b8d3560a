"""The compiled steps of the phase field. `numpy_backend` has the same arithmetic, more plainly."""

from typing import Any

from gbensemble.equations.jit import inlined, kernel
from gbensemble.equations.phase_field.lists import (
    LANES,
    Material,
    insert,
    offset,
    pair,
    remove,
    renew,
    slot_of,
    spread,
)
from gbensemble.equations.phase_field.model import BARRIER, FULL_SPEED_GRAINS, TRACE, WETTING_CAP
from gbensemble.equations.phase_field.tiles import NODES, SIDE, Lists, Mesh
from gbensemble.equations.simd import (
    Vector,
    fma,
    fms,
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

# A tile's work has a vector of each of these for each grain, and after them γ for each pair.
_FIELD, _PRESENT, _DRIVE, _POTENTIAL, _SORTED, _KINDS = range(6)
_ALL_LANES = 2**NODES - 1
_BELOW_ALL = -4.0  # what stands for an absent grain in the projection

# From a tile and the one beside it: what each node has on that side.
_north = shuffler(
    [lane - SIDE if lane >= SIDE else 2 * NODES - SIDE + lane for lane in range(NODES)]
)
_south = shuffler([lane + SIDE for lane in range(NODES)])
_west = shuffler([lane - 1 if lane % SIDE else NODES + lane + SIDE - 1 for lane in range(NODES)])
_east = shuffler(
    [lane + 1 if (lane + 1) % SIDE else NODES + lane - SIDE + 1 for lane in range(NODES)]
)


def work_size(grains: int) -> int:
    """How many floats the work of a tile with so many grains takes."""
    return (_KINDS * grains + grains * (grains - 1) // 2) * NODES


_SMALL_WORK = work_size(5)


@inlined
def _along_y(now: Any, links: Any, column: int) -> Vector:
    middle = load_at(now, links[3 + column], LANES)
    north = _north(middle, load_at(now, links[column], LANES))
    south = _south(middle, load_at(now, links[6 + column], LANES))
    return fma(middle, 4.0, north + south)


@inlined
def _around(lists: Lists, now: Any, slot: int, tile: int) -> Vector:
    """A grain's fields in the 3 by 3 nodes, weighed by (1, 4, 1) along each axis: 6 L u + 36 u."""
    links = lists.links[slot, tile]
    middle = _along_y(now, links, 1)
    west, east = _west(middle, _along_y(now, links, 0)), _east(middle, _along_y(now, links, 2))
    return fma(middle, 4.0, west + east)


@inlined
def _get(work: Any, kind: int, slot: int, count: int) -> Vector:
    return load_at(work, (kind * count + slot) * NODES, LANES)


@inlined
def _put(work: Any, kind: int, slot: int, count: int, values: Vector) -> None:
    store_at(work, (kind * count + slot) * NODES, values)


@inlined
def _trace(material: Material) -> float:
    """The most that `_around` gives for an absent grain."""
    return 36 * TRACE if material.revised else 0.0


@inlined
def _cap_once(work: Any, count: int) -> int:
    """Cap γ for each present grain j in turn. Returns the lanes in which that changed any."""
    changed = 0
    for j in range(count):
        j_is_present = _get(work, _PRESENT, j, count)
        for g in range(count):
            for h in range(count):
                if h < g and j != g and j != h:
                    to_j = _get(work, _KINDS, pair(g, j), count)
                    from_j = _get(work, _KINDS, pair(j, h), count)
                    cap = fma(smaller(to_j, from_j), WETTING_CAP, larger(to_j, from_j))
                    energy = _get(work, _KINDS, pair(g, h), count)
                    capped = if_above(j_is_present, 0.0, smaller(energy, cap), energy)
                    _put(work, _KINDS, pair(g, h), count, capped)
                    changed |= lanes_above(energy, capped)
    return changed


@inlined
def _potentials(
    lists: Lists, material: Material, now: Any, tile: int, count: int, work: Any
) -> Vector:
    """Fill the work with u, presence as 1 or 0, γ and ψ. Returns n, the present grains."""
    zero = present_grains = near_grains = like(load_at(now, 0, LANES), 0.0)
    for g in range(count):
        field, around = load_at(now, offset(lists, g, tile), LANES), _around(lists, now, g, tile)
        present = if_above(around, _trace(material), 1.0, zero)
        _put(work, _FIELD, g, count, field)
        _put(work, _PRESENT, g, count, present)
        _put(work, _DRIVE, g, count, fma(around, 1 / 6, field * (BARRIER - 6)))
        present_grains = present_grains + present
        near_grains = if_above(around, 0.0, near_grains + 1.0, near_grains)
    for row in range(count * (count - 1) // 2):
        _put(work, _KINDS, row, count, like(zero, lists.energies[row, tile]))

    # Where at most three grains are near, a second pass changes none of their energies.
    unsettled = lanes_above(near_grains, 3.0) if count > 3 and material.revised else 0
    while _cap_once(work, count) & unsettled:
        pass

    for g in range(count):
        potential = zero
        for h in range(count):
            if h != g:
                energy = _get(work, _KINDS, pair(g, h), count)
                potential = fma(energy, _get(work, _DRIVE, h, count), potential)
        _put(work, _POTENTIAL, g, count, potential)
    return present_grains


@inlined
def _gershgorin(work: Any, count: int, highest: float) -> Vector:
    """2 + 2 max_g Σ_{h ≠ g} (1 − γ_gh / γ_max), over the present grains."""
    zero = largest = like(_get(work, _FIELD, 0, count), 0.0)
    for g in range(count):
        row_sum = zero
        for h in range(count):
            if h != g:
                shortfall = fma(_get(work, _KINDS, pair(g, h), count), -1 / highest, 1.0)
                row_sum = fma(shortfall, _get(work, _PRESENT, h, count), row_sum)
        largest = larger(largest, row_sum * _get(work, _PRESENT, g, count))
    return fma(largest, 2.0, 2.0)


@inlined
def _lowering(work: Any, count: int) -> Vector:
    """What the projection takes off each moved field."""
    for g in range(count):  # an insertion sort in each lane, with the largest first
        value = _get(work, _FIELD, g, count)
        for earlier in range(count):
            if earlier < g:
                there = _get(work, _SORTED, earlier, count)
                _put(work, _SORTED, earlier, count, larger(value, there))
                value = smaller(value, there)
        _put(work, _SORTED, g, count, value)
    excess = _get(work, _SORTED, 0, count) - 1.0
    lowering = excess
    for g in range(1, count):
        excess = excess + _get(work, _SORTED, g, count)
        lowering = larger(lowering, excess * (1 / (g + 1)))
    return lowering


@inlined
def _step_junction(
    lists: Lists,
    material: Material,
    now: Any,
    after: Any,
    tile: int,
    count: int,
    rate: float,
    work: Any,
) -> int:
    """Step a tile of any number of grains. Returns the watched lanes that they have reached."""
    crowding = _potentials(lists, material, now, tile, count, work)
    rates = like(crowding, rate)
    if count > FULL_SPEED_GRAINS and not material.revised:
        rates = smaller(rates, rates * FULL_SPEED_GRAINS / crowding)
    elif count > FULL_SPEED_GRAINS and lanes_above(crowding, FULL_SPEED_GRAINS):
        crowding = smaller(crowding, _gershgorin(work, count, material.highest))
        rates = if_above(crowding, FULL_SPEED_GRAINS, rates * FULL_SPEED_GRAINS / crowding, rates)
    for g in range(count):
        moved = fms(rates, _get(work, _POTENTIAL, g, count), _get(work, _FIELD, g, count))
        _put(
            work, _FIELD, g, count, if_above(_get(work, _PRESENT, g, count), 0.0, moved, _BELOW_ALL)
        )

    lowering, reached = _lowering(work, count), 0
    for g in range(count):
        field = larger(_get(work, _FIELD, g, count) - lowering, 0.0)
        store_at(after, offset(lists, g, tile), field)
        reached |= lanes_above(field, 0.0) & lists.watched[g, tile]
    return reached


@inlined
def _step_boundary(
    lists: Lists, material: Material, now: Any, after: Any, tile: int, rate: float
) -> int:
    """Step a tile of two grains. One has what the other has not, so the projection is a clip."""
    field, around = load_at(now, offset(lists, 0, tile), LANES), _around(lists, now, 0, tile)
    drive = fma(around, 1 / 6, fma(field, BARRIER - 6, -BARRIER / 2))
    field = smaller(larger(fma(drive, rate * lists.energies[0, tile], field), 0.0), 1.0)
    field = if_above(around, _trace(material), field, 0.0)
    field = if_above(36 - _trace(material), around, field, 1.0)
    store_at(after, offset(lists, 0, tile), field)
    store_at(after, offset(lists, 1, tile), 1.0 - field)
    first, second = lanes_above(field, 0.0), lanes_above(1.0, field)
    return int(first & lists.watched[0, tile] | second & lists.watched[1, tile])


@inlined
def _step_row(
    lists: Lists, mesh: Mesh, material: Material, row: int, step: int, rate: float, work: Any
) -> bool:
    """Take one row of tiles through one step. False if a list is full."""
    now, after = lists.fields[step % 2], lists.fields[1 - step % 2]
    small = on_stack(_SMALL_WORK)
    for tile in mesh.order[row]:
        count = lists.counts[tile]
        if count == 1:
            continue
        # With a constant count, the compiler unrolls all loops and keeps the work in registers.
        if count == 2:
            reached = _step_boundary(lists, material, now, after, tile, rate)
        elif count == 3:
            reached = _step_junction(lists, material, now, after, tile, 3, rate, small)
        elif count == 4:
            reached = _step_junction(lists, material, now, after, tile, 4, rate, small)
        else:
            reached = _step_junction(lists, material, now, after, tile, count, rate, work)
        if reached and not spread(lists, mesh, material, after, tile):
            return False
    return True


@kernel
def advance(
    lists: Lists, mesh: Mesh, material: Material, work: Any, rate: float, taken: int, steps: int
) -> bool:
    """Take more steps after those `taken`. False if a list is full, which spoils the fields.

    The steps go down the plane together, each just behind the one before, so that a row is still in
    the cache for all but the first. Each begins a row further down, and wraps around at the end.
    """
    rows = len(mesh.order)
    for front in range(rows + 2 * (steps - 1)):
        for step in range(steps):
            rows_done = front - 2 * step
            if 0 <= rows_done < rows:
                row = (step + rows_done) % rows
                if not _step_row(lists, mesh, material, row, taken + step, rate, work):
                    return False
    return True


@kernel
def drop_vanished(lists: Lists, now: Any, leads: Any) -> None:
    """Share out each grain that is the largest at no node. `leads` is false for all at first."""
    for tile in range(lists.counts.size):
        for slot in range(lists.counts[tile]):
            if not leads[lists.grains[slot, tile]]:
                field, beaten = load_at(now, offset(lists, slot, tile), LANES), 0
                for other in range(lists.counts[tile]):
                    beaten |= lanes_above(load_at(now, offset(lists, other, tile), LANES), field)
                leads[lists.grains[slot, tile]] = beaten != _ALL_LANES
    for tile in range(lists.counts.size):
        for slot in range(lists.counts[tile]):
            if not leads[lists.grains[slot, tile]]:
                rest = 1.0 - load_at(now, offset(lists, slot, tile), LANES)
                for other in range(lists.counts[tile]):
                    at = offset(lists, other, tile)
                    store_at(now, at, load_at(now, at, LANES) / rest)
                store_at(now, offset(lists, slot, tile), like(rest, 0.0))


@kernel
def prune(lists: Lists, mesh: Mesh, material: Material, now: Any) -> bool:
    """Take each grain off the lists of the tiles that it has left. False if no boundary is left."""
    has_boundary = False
    for tile in range(lists.counts.size):
        if lists.counts[tile] == 1:
            continue
        for slot in range(lists.counts[tile] - 1, -1, -1):
            held = lanes_above(load_at(now, offset(lists, slot, tile), LANES), 0.0)
            if not held and not lanes_above(_around(lists, now, slot, tile), 0.0):
                remove(lists, tile, slot)
                renew(lists, mesh, material, tile)
        has_boundary |= lists.counts[tile] > 1
    return has_boundary


@kernel
def load(lists: Lists, mesh: Mesh, material: Material, ids: Any) -> bool:
    """Give each node wholly to the grain of its id, in empty lists. False if a list is full."""
    for tile in range(lists.counts.size):
        top, left = mesh.corners[tile]
        for lane in range(NODES):
            grain = ids[top + lane // SIDE, left + lane % SIDE] - 1
            if slot_of(lists, tile, grain) < 0 and insert(lists, tile, grain) < 0:
                return False
            for fields in lists.fields:
                fields[offset(lists, slot_of(lists, tile, grain), tile) + lane] = 1.0
    for tile in range(lists.counts.size):
        renew(lists, mesh, material, tile)
    for tile in range(lists.counts.size):
        if not spread(lists, mesh, material, lists.fields[0], tile):
            return False
    return True


@kernel
def measure(
    lists: Lists, mesh: Mesh, material: Material, now: Any, work: Any, ids: Any, densities: Any
) -> None:
    """Write at each node the id of its largest field, and Σ u_g ψ_g."""
    for tile in range(lists.counts.size):
        count = lists.counts[tile]
        _potentials(lists, material, now, tile, count, work)
        largest = slot = density = like(load_at(now, 0, LANES), 0.0)
        for g in range(count):
            field = _get(work, _FIELD, g, count)
            slot = if_above(field, largest, g, slot)
            largest = larger(field, largest)
            density = fma(field, _get(work, _POTENTIAL, g, count), density)
        store_at(work, 0, slot)
        store_at(work, NODES, density)
        for lane in range(NODES):
            y, x = mesh.corners[tile, 0] + lane // SIDE, mesh.corners[tile, 1] + lane % SIDE
            ids[y, x] = lists.grains[int(work[lane]), tile] + 1
            densities[y, x] = work[NODES + lane]
